"""What a check leaves open: why a property is undecided, and what no search tried."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from market_sim.incentives.audit import AS_DELIVERED
from market_sim.incentives.coverage import Extent, too_slow_on, unconfirmed
from market_sim.incentives.random_markets import MANY_ROUNDS, SMALL
from market_sim.incentives.schedule import PropertySearch
from market_sim.mechanisms.mechanism import Mechanism
from market_sim.support.text import counted, joined, number, shown

DEFAULT_SECONDS = 180
SELDOM_TRADES = (
    "Too few markets had a trade. Take them from a scenario in which the mechanism trades (--from)."
)
INTERRUPTED = "The check was interrupted."


class Origin(NamedTuple):
    """Where a check's markets come from."""

    words: str = "random"
    returning: Sequence[str] = ()
    """The groups of a scenario whose agents come back."""
    has_failures: bool = False


def out_of_time(seconds: float, needed: float) -> str:
    """`needed` is an estimate, which is rounded up. It may rest on very little."""
    enough = max(1.25 * needed, 2 * seconds, DEFAULT_SECONDS if seconds < DEFAULT_SECONDS else 0)
    return (
        f"Time ran out after {number(seconds)} seconds. The same search goes further with more: "
        f"--seconds {60 * math.ceil(enough / 60)} should finish it."
    )


def not_tried(
    mechanism: Mechanism, searches: Mapping[str, PropertySearch], origin: Origin, lacking: str
) -> Iterator[str]:
    """`lacking` is the sentence about attributes that the markets lack, if there is one."""
    every = [each.coverage for each in searches.values()]
    most = functools.reduce(Extent.including, (each.extent for each in every))
    yield (
        f"No market had more than {counted(most.agents, 'agent')}, "
        f"{counted(most.task_types, 'task type')} or {counted(most.rounds, 'round')}. Among over "
        f"{SMALL} agents only a sample lied, and never more than two lied together."
    )
    if cut_down := max(each.cut_down for each in every):
        yield too_slow_on(cut_down)
    if mechanism.strategic:
        yield f"Only {mechanism.strategic} lied, since only they are declared strategic."
    yield from [lacking] if lacking else _about_attributes(mechanism, origin)
    if origin.returning:
        yield (
            f"In this scenario, {joined(map(shown, origin.returning))} come back, and in the check "
            "nobody did. Its claims are for one visit: a lie on one visit may still pay on later "
            "ones. To measure that, run the scenario with deviations."
        )
    else:
        yield "No agent came back after its visit, so every claim is for one visit."
    if mechanism.valuation:
        yield f"Every market was valued by {mechanism.valuation.label}, and no other valuation."
    if origin.has_failures:
        yield AS_DELIVERED
    if mechanism.observes:
        yield "The mechanism was never told of a delivery, so its `observe` was not tried."
    if any(each.by_chance for each in every):
        yield (
            f"Under chance, no lie was tried over more than {MANY_ROUNDS} rounds, and a gain below "
            "about 0.2% of a market's largest price cannot be confirmed."
        )
    if doubts := sum(s.coverage.doubts for s in searches.values() if not s.counterexample):
        yield unconfirmed(doubts)


def _about_attributes(mechanism: Mechanism, origin: Origin) -> Iterator[str]:
    drawn = [name for name, fact in mechanism.attributes.items() if fact]
    if optional := [name for name in mechanism.attributes if name not in drawn]:
        yield f"These optional attributes were not drawn: {joined(map(shown, optional))}."
    if trusted := [name for name in drawn if name not in mechanism.reported]:
        yield f"Nobody misstated {joined(map(shown, trusted))}, which is not declared as reported."
    if not mechanism.attributes:
        is_random = origin == Origin()
        yield "No agent had any attributes." if is_random else "Nobody misstated an attribute."
