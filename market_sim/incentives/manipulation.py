"""A manipulation: the shape that every kind of lie has, and the parts that the kinds share."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from market_sim.incentives.bidder import Report
from market_sim.market.agents import Job, Provider
from market_sim.market.allocation import Allocation, share_of
from market_sim.market.market import Market, agents_of, build_market, repriced, spell
from market_sim.support.arrays import Ints
from market_sim.support.text import exact

Agent = Job | Provider
Worth = tuple[float, ...]
"""An outcome's true utility. One entry will do for one liar, and a pair has one for each.

Where the true cost of a trade is open to doubt, there is an entry for each reading, and a lie must
pay under all of them. Hired for {a} out of true bids of 5 for {a, b} and 3 for {a, c}, a provider
may be said to bear 5 or 3: see `both_ways`.
"""
Tasks = tuple[str, ...]
_MOST_PARTS = 30


class Trade(NamedTuple):
    """What one of a manipulation's `names` wins."""

    bids: tuple[int, ...]
    """Which of that name's bids won. These are its bids as lied, and not the true ones."""
    transfer: float
    """A payment, or minus a fee."""
    round: int
    share: float = 1.0
    """What the true job gets of its value, if this name is a job's."""


Trades = Sequence[Trade | None]


@dataclass(frozen=True, eq=False)
class Manipulation:
    """One way for some agents to lie, with its prices left open for the search to choose.

    As it stands, the liars only change their prices. A kind of lie sets `kind`, and overrides
    `disguise` and `told`. If it changes a provider's bids, it overrides `worth` too, and
    `honest_worth` if that is needed to give both as many entries. The lie pays only if it beats the
    truth in every entry.

    A subclass is a frozen dataclass with `eq=False`, since searches use it as a dictionary's key.
    """

    truth: Market
    liars: tuple[int, ...]
    """Their places among the jobs and then the providers, in rising order."""
    kind: ClassVar[str]
    """What a finding of this manipulation is called."""
    is_pooled: ClassVar[bool] = False
    """Whether it is enough to beat the truth in the sum of those entries."""

    def disguise(self, agent: Agent) -> list[Agent]:
        """The liar as the mechanism is to see it, at the prices that the search starts from.

        Each agent in the list is one of the liar's *names*. There are two if it opens an account.
        """
        return [agent]

    def worth(self, trades: Trades) -> Worth | None:
        """What the trades of the `names` are truly worth. None discards the lie."""
        if not self._keeps_bids:
            raise NotImplementedError(f"{type(self).__name__} changes bids, and must value them")
        return self.honest_worth(trades)

    def share(self, name: int, allocation: Allocation) -> float:
        """What a true job gets of its value, if the one of the `names` with this number is done."""
        liar = self.liars[min(name, len(self.liars) - 1)]
        return share_of(self.truth, liar, allocation, self.places[name])

    def is_spoiled(self, lied: Market, allocation: Allocation) -> bool:
        """Whether this outcome of the market as lied discards the lie, whatever the liars win."""
        return False

    def honest_worth(self, trades: Trades) -> Worth:
        """What the liars' own trades are worth when they tell the truth."""
        return tuple(map(utility, self.agents, trades))

    def told(self, prices: Report) -> str:
        """The lie as a sentence."""
        said = zip(self.agents, self.priced(prices), strict=True)
        return ", and ".join(f"{agent.id} {price_lie(agent, name)}" for agent, name in said) + "."

    def as_report(self, prices: Report) -> tuple[tuple[float | None, ...], tuple[int, ...] | None]:
        """For an audit's table of prices, the one report that is made, and its rounds."""
        return (), None

    def openings(self) -> Iterable[Report]:
        """Prices that are worth trying first, besides the obvious ones."""
        return ()

    def directions(self) -> list[Sequence[int]]:
        """The sets of prices that the search moves together."""
        count = len(self.start)
        alone: list[Sequence[int]] = [[i] for i in range(count)]
        return [*alone, range(count)] if count > 1 else alone

    @cached_property
    def agents(self) -> list[Agent]:
        """The liars as they really are."""
        return [agent_at(self.truth, liar) for liar in self.liars]

    @cached_property
    def names(self) -> list[Agent]:
        """The liars as the mechanism sees them. One who takes a second name is there twice."""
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
        """The open prices, as `disguise` set them."""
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
    def _keeps_bids(self) -> bool:
        """Whether a trade of the `names` is one that the liars could have made as they are."""
        return list(map(_bundles_of, self.names)) == list(map(_bundles_of, self.agents))

    @cached_property
    def _disguised(self) -> Market:
        if all(name is agent for name, agent in itertools.zip_longest(self.names, self.agents)):
            return self.truth
        names = dict(zip(self.liars, map(self.disguise, self.agents), strict=True))
        everyone = [n for i, a in enumerate(agents_of(self.truth)) for n in names.get(i, [a])]
        return build_market(
            (each for each in everyone if isinstance(each, Job)),
            (each for each in everyone if isinstance(each, Provider)),
            self.truth.round_context,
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


def _bundles_of(agent: Agent) -> list[Tasks]:
    """A job has none: it is worth its true value, whatever more it asks for."""
    return [] if isinstance(agent, Job) else [bid.tasks for bid in agent.bids]


def prices_of(agent: Agent) -> Report:
    return (agent.value,) if isinstance(agent, Job) else tuple(bid.ask for bid in agent.bids)


def utility(agent: Agent, trade: Trade | None) -> float:
    if trade is None:
        return 0.0
    if isinstance(agent, Job):
        return agent.value * trade.share + trade.transfer
    return trade.transfer - sum(agent.bids[k].ask for k in trade.bids)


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
    offers = " or ".join(f"{spell(b.tasks)} for {in_full([b.ask])}" for b in name.bids)
    is_limited = len(name.bids) > 1 and name.capacity > 1
    return f"offers {offers}" + (f", up to {name.capacity} of them" if is_limited else "")


def interleaved(*streams: Iterable[Manipulation]) -> Iterator[Manipulation]:
    """One from each in turn, so that a search which stops early has tried some of every sort."""
    return filter(None, itertools.chain.from_iterable(itertools.zip_longest(*streams)))


def subsets(bids: range) -> list[tuple[int, ...]]:
    """Every way to keep some bids; of many bids, only one alone or all but one."""
    sizes = range(1, len(bids)) if len(bids) <= 5 else (1, len(bids) - 1)
    return [kept for size in sizes for kept in itertools.combinations(bids, size)]


def parts_of(tasks: Tasks) -> Iterator[tuple[Tasks, Tasks]]:
    """Ways to divide a bundle in two: all of them, or of a large one the likeliest to matter."""
    whole = Counter(tasks)
    amounts = (sorted({0, 1, n // 2, n - 1, n}) for n in whole.values())
    every = (Counter(dict(zip(whole, c, strict=True))) for c in itertools.product(*amounts))
    halves = [Counter(tasks[: len(tasks) // 2])]
    singles = (Counter([task]) for task in whole)
    seen = {(), tuple(sorted(tasks))}
    for part in itertools.islice(itertools.chain(halves, singles, every), _MOST_PARTS):
        for one, other in ((+part, whole - part), (whole - part, +part)):
            if (key := tuple(sorted(one.elements()))) not in seen:
                seen.add(key)
                yield tuple(one.elements()), tuple(other.elements())


def both_ways(provider: Provider, hired: Sequence[tuple[int, Tasks]], payment: float) -> Worth:
    """Each lot of `hired` tasks costs what its own true bid does, or the cheapest that contains it.

    Several lots need as many different bids.
    """
    costs = [
        [each.ask if Counter(lot) <= Counter(each.tasks) else np.inf for each in provider.bids]
        for _, lot in hired
    ]
    cheapest = min(costs[0])
    if len(hired) > 1:
        from scipy.optimize import linear_sum_assignment

        cheapest = sum(np.array(costs)[linear_sum_assignment(costs)].tolist())
    return payment - sum(provider.bids[k].ask for k, _ in hired), payment - cheapest


def of_own_trade(agent: Agent, trade: Trade | None) -> Worth:
    """Both ways to count a trade that an agent makes as it really is."""
    if trade is None or isinstance(agent, Job):
        return (utility(agent, trade),) * 2
    return both_ways(agent, [(k, agent.bids[k].tasks) for k in trade.bids], trade.transfer)
