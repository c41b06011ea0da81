"""Searching many markets: for one violation, or for every kind at once."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from market_sim.api.mechanisms import NamedMechanism, under_valuation, using
from market_sim.incentives.audit import AS_DELIVERED
from market_sim.incentives.falsify import Falsification
from market_sim.incentives.falsify import falsify as search_markets
from market_sim.incentives.lies import DEFAULT_LIES, parse_kinds
from market_sim.incentives.market_search import Source
from market_sim.incentives.not_tried import DEFAULT_SECONDS, Origin
from market_sim.inputs.mechanism_choices import parse_mechanism
from market_sim.market.market import Market
from market_sim.market.valuations import VALUATIONS
from market_sim.support.checks import as_path, as_seconds, as_whole
from market_sim.support.errors import InputError, describe, warn
from market_sim.support.progress import Progress
from market_sim.support.text import shown

if TYPE_CHECKING:
    from market_sim.incentives.proving.proof import Proof
    from market_sim.incentives.scorecard import Scorecard

Shown = TypeVar("Shown", Falsification, "Scorecard", "Proof")
PathLike = str | os.PathLike[str]
MarketSource = PathLike | Mapping[str, Any] | Callable[[np.random.Generator], Market]
"""A scenario or its path, or a function from a NumPy generator to a market."""


def falsify(
    mechanism: NamedMechanism,
    *,
    lies: Iterable[str] = DEFAULT_LIES,
    source: MarketSource | None = None,
    valuation: NamedMechanism | None = None,
    timelines: bool = False,
    seed: int = 0,
    markets: int = 2000,
    seconds: float = 20,
    progress: bool = True,
) -> Falsification:
    """Search random markets of many sizes and prices for a violation, and shrink the first found.

    Args:
        mechanism: A name such as "clock-mm", or one with arguments: {"vcg-mm": {"time_limit": 9}}.
        lies: The kinds to try, out of "price", "time", "bundle", "split", "pair", "attribute" and
            "padding", or "all". The default is prices, and any attributes that are `reported`.
        source: Where to draw markets from: a scenario, or a function from a NumPy generator to a
            market. The default is a wide range of small and large ones.
        valuation: How jobs are valued, such as {"diminishing": {"attribute": "quality"}}. The
            default is the source's, or for random markets the mechanism's own.
        timelines: Whether to draw timelines. A mechanism with memory, and the kind "time", always
            get them.
        seed: The seed of the random markets.
        markets: The most markets to try.
        seconds: The longest to search. Shrinking comes on top of this.
        progress: Whether a long search shows its progress on standard error.

    Returns:
        A small counterexample with its audit, or else what the search covered. Its `status` is
        "undecided" if that is too little to call a pass.

    Examples:
        >>> ms.falsify("pay-as-bid-sm").findings.violated
        True
    """
    options = lies, source, valuation, timelines, seed, markets, seconds, progress
    return unless_interrupted(falsification(mechanism, *options))


def falsification(
    mechanism: NamedMechanism,
    lies: Iterable[str],
    source: MarketSource | None,
    valuation: NamedMechanism | None,
    timelines: bool,
    seed: int,
    markets: int,
    seconds: float,
    progress: bool = True,
) -> Falsification:
    """`falsify`, for the command too, which saves what was found before Ctrl-C."""
    seed, markets = as_whole(seed, ("seed",)), as_whole(markets, ("markets",), least=1)
    seconds, kinds = as_seconds(seconds, ("seconds",)), parse_kinds(lies)
    mechanism, drawn, origin = _opened(mechanism, source)
    if origin.has_failures:
        warn(AS_DELIVERED)
    with using(mechanism, or_example=True) as rule, Progress("Searching", 1, progress) as bar:
        rule = under_valuation(rule, valuation, source is None)
        return search_markets(rule, seed, markets, seconds, kinds, timelines, drawn, bar.update)


def check(
    mechanism: NamedMechanism,
    *,
    source: MarketSource | None = None,
    valuation: NamedMechanism | None = None,
    markets: int | None = None,
    seconds: float = DEFAULT_SECONDS,
    out: PathLike | None = None,
    seed: int = 0,
    workers: int | None = None,
    progress: bool = True,
) -> Scorecard:
    """Try to break every property of a mechanism, with every kind of lie.

    Args:
        mechanism: A name such as "clock-mm", or one with arguments: {"vcg-mm": {"time_limit": 9}}.
        source: Where to draw markets from: a scenario, or a function from a NumPy generator to a
            market. The default is a wide range of small and large ones.
        valuation: How jobs are valued, such as {"diminishing": {"attribute": "quality"}}. The
            default is the source's, or for random markets the mechanism's own.
        markets: How many markets with a trade each property must survive. By default, each has
            a count of its own.
        seconds: The longest to search, not counting start-up. What is left then is undecided.
        out: A folder for the counterexamples, and for a page that explains them. Without it, they
            are saved in a temporary folder, and there is no page.
        seed: The seed of the random markets.
        workers: How many processes to use. The default is one for each core.
        progress: Whether to show progress on standard error.

    Returns:
        For each property, its `status`, with the evidence. One that is "not_found" has only
        been searched, and may still fail elsewhere.

    Examples:
        >>> card = ms.check("pay-as-bid-sm", markets=5, workers=1, progress=False)
        >>> card.properties["price"].broken, card.violated  # it never claimed to be truthful
        (True, False)
    """
    folder = None if out is None else as_path(out, ("out",))
    options = source, valuation, markets, seconds, seed, workers, progress
    return unless_interrupted(check_into(folder, out is not None, mechanism, *options))


def unless_interrupted(result: Shown) -> Shown:
    """Ctrl-C stops a user's program too, once it has shown what was found."""
    if result.was_interrupted:
        print(result, file=sys.stderr)
        raise KeyboardInterrupt
    return result


def check_into(
    folder: Path | None,
    with_page: bool,
    mechanism: NamedMechanism,
    source: MarketSource | None,
    valuation: NamedMechanism | None,
    markets: int | None,
    seconds: float,
    seed: int,
    workers: int | None,
    progress: bool = True,
) -> Scorecard:
    """`check`, for the command too, which has a folder of its own even without a page."""
    from market_sim.incentives.check import check as check_all
    from market_sim.incentives.crew import Subject, patience_for
    from market_sim.workers.processes import cores
    from market_sim.workers.serialization import note_scripts

    seed, seconds = as_whole(seed, ("seed",)), as_seconds(seconds, ("seconds",))
    count = cores() if workers is None else as_whole(workers, ("workers",), least=1)
    wanted = None if markets is None else as_whole(markets, ("markets",), least=1)
    mechanism, drawn, origin = _opened(mechanism, source)
    note_scripts()
    with using(mechanism, or_example=True) as rule, Progress("Checking", 1, progress) as bar:
        rule = under_valuation(rule, valuation, source is None)
        code = {"source": source} if callable(source) else {}
        for each in VALUATIONS.added() if source else ():  # its markets may name any of them
            code |= each.plugins
        subject = Subject(rule, seed, drawn, patience_for(seconds), code)
        return check_all(subject, wanted, seconds, count, origin, folder, with_page, bar.update)


@dataclass(frozen=True)
class _UsersSource:
    """A user's function, whose faults become bad input."""

    function: Callable[[np.random.Generator], object]

    def __call__(self, rng: np.random.Generator, over_time: bool) -> Market:
        try:
            market = self.function(rng)
        except Exception as error:
            raise InputError(f"it raised {describe(error, self.function)}.", ("source",)) from error
        if not isinstance(market, Market):
            problem = f"it gave {shown(market)}. Return a market, from ms.Market.from_dict(data)."
            raise InputError(problem, ("source",))
        return market


def _opened(
    mechanism: NamedMechanism, source: MarketSource | None
) -> tuple[NamedMechanism, Source | None, Origin]:
    """A mechanism that is named without arguments takes those that the scenario gives it."""
    if source is None:
        return mechanism, None, Origin()
    if callable(source):
        return mechanism, _UsersSource(source), Origin("drawn from a source of the user's own")
    from market_sim.experiments.plan import load_plan
    from market_sim.experiments.scenario_markets import ScenarioMarkets

    choice, plan = parse_mechanism(mechanism), load_plan(source)
    for theirs in (point.prepared.mechanism for point in plan.points):
        if theirs.name == choice.name and choice.argument is None and theirs.arguments:
            mechanism = {theirs.name: dict(theirs.arguments)}
            break
    name = Path(source).name if isinstance(source, str | os.PathLike) else "a scenario"
    groups = (group for point in plan.points for group in point.prepared.groups)
    returning = dict.fromkeys(group.name for group in groups if "return_after" in group.quantities)
    can_fail = any(point.prepared.scenario.has_failures for point in plan.points)
    return mechanism, ScenarioMarkets(plan), Origin(f"drawn from {name}", list(returning), can_fail)
