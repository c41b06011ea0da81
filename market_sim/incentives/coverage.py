"""What came of examining one market, and the tally of many: how much a search has shown."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from enum import Enum
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from market_sim.incentives.counterexample import Counterexample
from market_sim.incentives.random_markets import MEDIUM, SMALL, Drawn, Prices, Tasks
from market_sim.market.facts import AttributeReads
from market_sim.mechanisms.mechanism import Mechanism
from market_sim.support.display import Block, Table
from market_sim.support.text import counted, joined, number, shown

BROKEN, NOT_FOUND, UNDECIDED = "broken", "not_found", "undecided"
"""What a search can say of a property."""
_SIZES = (f"up to {SMALL} agents", f"{SMALL + 1} to {MEDIUM} agents", f"over {MEDIUM} agents")


class Extent(NamedTuple):
    """The most of each thing in one market, or in any of several."""

    agents: int = 0
    jobs: int = 0
    providers: int = 0
    task_types: int = 0
    rounds: int = 0
    highest_price: float = 0.0
    lowest_price: float = math.inf

    def including(self, other: Extent) -> Extent:
        most = map(max, self[:-1], other[:-1])
        return Extent._make([*most, min(self.lowest_price, other.lowest_price)])


class LeftOut(Enum):
    """Why a market that was drawn is not counted."""

    UNSUITED = "the mechanism is not meant for it, or failed on it"
    REFUSED = "a solver could not clear it exactly"
    PASSED_OVER = "nothing traded in it, or lies on it would have needed too many draws"


class Examined(NamedTuple):
    """What came of one market."""

    left_out: LeftOut | None = None
    kinds: tuple[str, ...] = ()
    """Its size, and the kinds of its tasks and prices, in words."""
    extent: Extent = Extent()
    is_timeline: bool = False
    was_cut_down: bool = False
    traded: bool = False
    tried: int = 0
    """The lies that were cleared."""
    doubts: int = 0
    """Those that seemed to pay by chance, and could not be confirmed."""
    by_chance: bool = False
    reads: AttributeReads | None = None
    found: Mapping[str, Counterexample] = MappingProxyType({})

    @classmethod
    def of(cls, drawn: Drawn) -> Examined:
        market = drawn.market
        jobs, providers = len(market.values), len(market.provider_ids)
        size = _SIZES[(jobs + providers > SMALL) + (jobs + providers > MEDIUM)]
        prices = np.concatenate([market.values, market.asks])
        extent = Extent(
            jobs + providers,
            jobs,
            providers,
            len(np.union1d(market.job_bundles.task, market.bid_bundles.task)),
            market.round_context.rounds,
            float(prices.max(initial=0.0)),
            float(prices.min(initial=math.inf)),
        )
        kinds = (size, *(kind.value for kind in (drawn.tasks, drawn.prices) if kind))
        return cls(None, kinds, extent, market.round_context.is_timeline)


@dataclass
class Coverage:
    """A tally of the markets tried, by size and kind, and of those in which anything traded."""

    is_users: bool = False
    """Whether the markets came from the user's source."""
    drawn: int = 0
    markets: int = 0
    """Those that were not left out."""
    traded: int = 0
    tried: int = 0
    doubts: int = 0
    timelines: int = 0
    cut_down: int = 0
    by_chance: bool = False
    extent: Extent = field(default_factory=Extent)
    reads: AttributeReads = field(default_factory=AttributeReads)
    left_out: Counter[LeftOut] = field(default_factory=Counter)
    by_kind: Counter[str] = field(default_factory=Counter)
    traded_by_kind: Counter[str] = field(default_factory=Counter)

    def add(self, market: Examined) -> None:
        self.drawn += 1
        self.by_chance |= market.by_chance
        if market.reads:
            self.reads.include(market.reads)
        if market.left_out:
            self.left_out[market.left_out] += 1
            return
        self.markets += 1
        self.traded += market.traded
        self.tried += market.tried
        self.doubts += market.doubts
        self.timelines += market.is_timeline
        self.cut_down += market.was_cut_down
        self.extent = self.extent.including(market.extent)
        self.by_kind.update(market.kinds)
        self.traded_by_kind.update(market.kinds if market.traded else ())

    def described(self) -> Iterator[Block]:
        most = self.extent
        if self.markets:
            yield (
                f"The markets had up to {counted(most.jobs, 'job')}, "
                f"{counted(most.providers, 'provider')} and "
                f"{counted(most.task_types, 'task type')}, and prices from "
                f"{number(most.lowest_price, 2)} to {number(most.highest_price, 2)}. "
                f"In those of over {SMALL} agents, a sample of the agents was audited."
            )
            ours = (*(kind.value for kind in Tasks), *(kind.value for kind in Prices))
            rows = [
                [kind, number(self.by_kind[kind]), number(self.traded_by_kind[kind])]
                for kind in (_SIZES if self.is_users else (*_SIZES, *ours))
            ]
            yield Table(["kind of market", "tried", "with trade"], rows)
        if self.timelines:
            yield f"{self.timelines:,} of them were timelines, of up to {most.rounds:,} rounds."
        if unsuited := self.left_out[LeftOut.UNSUITED]:
            yield f"The mechanism's `assumes` refused {counted(unsuited, 'other market')}."
        if self.cut_down:
            yield too_slow_on(self.cut_down)
        if refused := self.left_out[LeftOut.REFUSED]:
            yield (
                f"The solver could not clear {counted(refused, 'market')} exactly. "
                "The table leaves such markets out."
            )
        if self.doubts:
            yield unconfirmed(self.doubts)


def too_slow_on(markets: int) -> str:
    return (
        f"The mechanism was too slow on {counted(markets, 'market')}, so fewer agents or lower "
        "prices were used there."
    )


def unconfirmed(lies: int) -> str:
    return (
        f"{counted(lies, 'lie')} seemed to pay, and could not be confirmed: a rare outcome of the "
        "mechanism's luck may outweigh the gain."
    )


def lacking_attributes(
    mechanism: Mechanism, reads: AttributeReads, can_take_scenario: bool = True
) -> str:
    """If the mechanism asked for attributes that the markets lack, a sentence with the remedy."""
    optional = {name for name, fact in mechanism.attributes.items() if fact is None}
    names = sorted((reads.missed - reads.found - optional) | reads.raised)
    if names:
        what = f"the attribute{'s' if len(names) > 1 else ''} {joined(map(shown, names))}"
    elif reads.opened_none and not (mechanism.attributes or reads.found):
        names, what = ["NAME"], "attributes"
    else:
        return ""
    other_way = " Or take the markets from a scenario (--from)." if can_take_scenario else ""
    return (
        f"The mechanism reads {what}, which the markets lack. Declare a range in ms.mechanism, as "
        f"in attributes={{{shown(names[0])}: {{'uniform': [0, 1]}}}}, or None in place of the "
        f"range if it is optional and read with .get.{other_way}"
    )
