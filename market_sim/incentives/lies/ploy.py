"""The shape that every kind of lie has."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from market_sim.incentives.bidder import Report
from market_sim.market.agents import Job, Provider
from market_sim.market.market import Market, agents_of, build_market, repriced, spell
from market_sim.support.arrays import Ints
from market_sim.support.text import exact

Agent = Job | Provider
Worth = tuple[float, ...]
"""An outcome's true utility, in each of the ways that it can be counted, or for each of a pair."""


class Trade(NamedTuple):
    """What one name wins."""

    bid: int
    transfer: float
    """A payment, or minus a fee."""
    round: int


Trades = Sequence[Trade | None]


@dataclass(frozen=True, eq=False)
class Ploy:
    """One way for some agents to lie, with its prices left open for the search to choose.

    As it stands, the liars only change their prices. A kind of lie overrides `disguise`, `worth`
    and `told`. The lie pays only if it beats the truth in every entry of `Worth`.
    """

    truth: Market
    liars: tuple[int, ...]
    """In order, and numbered jobs first."""
    kind: ClassVar[str] = "price"
    is_pooled: ClassVar[bool] = False
    """Whether it is enough to beat the truth in the sum of those entries."""

    def disguise(self, agent: Agent) -> list[Agent]:
        """The names under which a liar appears, at the prices that the search starts from."""
        return [agent]

    def worth(self, trades: Trades) -> Worth | None:
        """What the trades of the `names` are truly worth. None discards the lie."""
        return self.honest_worth(trades)

    def honest_worth(self, trades: Trades) -> Worth:
        """What the liars' own trades are worth when they tell the truth."""
        return tuple(map(utility, self.agents, trades))

    def told(self, prices: Report) -> str:
        """The lie as a sentence."""
        said = zip(self.agents, self.priced(prices), strict=True)
        return ", and ".join(f"{agent.id} {price_lie(agent, name)}" for agent, name in said) + "."

    def openings(self) -> Iterable[Report]:
        """Prices that are worth trying first, besides the obvious ones."""
        return ()

    def directions(self) -> list[Sequence[int]]:
        """The sets of prices that the search moves together."""
        count = len(self.start)
        return [*([i] for i in range(count)), *[range(count)] * (count > 1)]

    @cached_property
    def agents(self) -> list[Agent]:
        """The liars as they really are."""
        return [agent_at(self.truth, liar) for liar in self.liars]

    @cached_property
    def names(self) -> list[Agent]:
        return [name for agent in self.agents for name in self.disguise(agent)]

    @cached_property
    def places(self) -> list[int]:
        """The numbers of the `names` in the market as lied. A second name is listed next."""
        extra = len(self.names) - len(self.liars)
        return [*self.liars, *range(self.liars[-1] + 1, self.liars[-1] + 1 + extra)]

    @cached_property
    def offers(self) -> list[tuple[bool, int]]:
        """For each open price, whether it is a job's, and how many tasks it is for."""
        return [
            (isinstance(name, Job), len(offer.tasks))
            for name in self.names
            for offer in ([name] if isinstance(name, Job) else name.bids)
        ]

    @cached_property
    def start(self) -> Report:
        return tuple(price for name in self.names for price in prices_of(name))

    def reporting(self, prices: Report) -> Market:
        """The market as the mechanism is told it."""
        market = self._disguised
        every = np.concatenate([market.values, market.asks])
        every[self._slots] = prices
        return repriced(market, every[: len(market.values)], every[len(market.values) :])

    def priced(self, prices: Report) -> list[Agent]:
        """The `names` at these prices."""
        return [agent_at(self.reporting(prices), place) for place in self.places]

    @cached_property
    def _disguised(self) -> Market:
        if all(name is agent for name, agent in itertools.zip_longest(self.names, self.agents)):
            return self.truth
        names = dict(zip(self.liars, map(self.disguise, self.agents), strict=True))
        everyone = [n for i, a in enumerate(agents_of(self.truth)) for n in names.get(i, [a])]
        return build_market(
            (each for each in everyone if isinstance(each, Job)),
            (each for each in everyone if isinstance(each, Provider)),
            self.truth.occasion,
        )

    @cached_property
    def _slots(self) -> Ints:
        """Where the open prices are, among the values and then the asks."""
        jobs = len(self._disguised.values)
        first = np.concatenate([np.arange(jobs), jobs + self._disguised.first_bid])
        return np.concatenate([np.arange(first[place], first[place + 1]) for place in self.places])


def agent_at(market: Market, number: int) -> Agent:
    jobs = len(market.values)
    return market.jobs[number] if number < jobs else market.providers[number - jobs]


def prices_of(agent: Agent) -> Report:
    return (agent.value,) if isinstance(agent, Job) else tuple(bid.ask for bid in agent.bids)


def utility(agent: Agent, trade: Trade | None) -> float:
    if trade is None:
        return 0.0
    if isinstance(agent, Job):
        return agent.value + trade.transfer
    return trade.transfer - agent.bids[trade.bid].ask


def in_full(prices: Iterable[float]) -> str:
    """Every digit is given, since a near-tie may be the point of a lie."""
    return " and ".join(f"{exact(price):,}" for price in prices)


def price_lie(agent: Agent, said: Agent) -> str:
    """Such as "asks 7 in place of 3"."""
    verb, truth = "bids" if isinstance(agent, Job) else "asks", in_full(prices_of(agent))
    if prices_of(said) == prices_of(agent):
        return f"{verb} its true {truth}"
    return f"{verb} {in_full(prices_of(said))} in place of {truth}"


def offer_in_words(name: Agent) -> str:
    """Such as "offers {t1} for 3"."""
    if isinstance(name, Job):
        return f"bids {in_full([name.value])} for {spell(name.tasks)}"
    return "offers " + " or ".join(f"{spell(b.tasks)} for {in_full([b.ask])}" for b in name.bids)


def interleaved(*streams: Iterable[Ploy]) -> Iterator[Ploy]:
    """One from each in turn, so that a search which stops early has tried some of every sort."""
    return filter(None, itertools.chain.from_iterable(itertools.zip_longest(*streams)))
