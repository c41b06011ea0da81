"""A provider withholds bids, capacity or part of a bundle, or a job asks for extra tasks."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from market_sim.incentives.bidder import Report
from market_sim.incentives.manipulation import (
    Agent,
    Manipulation,
    Tasks,
    Trades,
    Worth,
    agent_at,
    both_ways,
    interleaved,
    of_own_trade,
    offer_in_words,
    parts_of,
    subsets,
)
from market_sim.incentives.search import Kind
from market_sim.market.agents import Bid, Job, Provider
from market_sim.market.facts import with_facts
from market_sim.market.market import Market
from market_sim.mechanisms.mechanism import Mechanism

_MOST_EXTRA_TYPES = 6


def manipulations(
    market: Market, liars: tuple[int, ...], mechanism: Mechanism
) -> Iterator[Manipulation]:
    agent = agent_at(market, liars[0])
    if isinstance(agent, Job):
        offered = Counter(task for tasks in market.bid_bundles.spelled for task in set(tasks))
        names = [name for name, _ in offered.most_common(_MOST_EXTRA_TYPES)]
        extras = (c for n in (1, 2) for c in itertools.combinations_with_replacement(names, n))
        return (ExtraTasks(market, liars, extra) for extra in extras)
    whole = [(k, bid.tasks) for k, bid in enumerate(agent.bids)]
    parts = [(k, part) for k, tasks in whole for part, _ in parts_of(tasks)]
    withheld = (tuple(whole[k] for k in kept) for kept in subsets(range(len(whole))))
    alone = ((part,) for part in parts)
    among = ((*whole[:k], (k, part), *whole[k + 1 :]) for k, part in parts if len(whole) > 1)
    lower = range(1, min(agent.capacity, len(whole))) if mechanism.capacity else ()
    return interleaved(
        (LessCapacity(market, liars, capacity) for capacity in lower),
        *((FewerTasks(market, liars, each) for each in sort) for sort in (withheld, alone, among)),
    )


@dataclass(frozen=True, eq=False)
class _OtherBundles(Manipulation):
    kind = "bundle"

    def honest_worth(self, trades: Trades) -> Worth:
        return of_own_trade(self.agents[0], trades[0])

    def told(self, prices: Report) -> str:
        (agent,), (name,) = self.agents, self.priced(prices)
        return f"{agent.id} {offer_in_words(name)}, where truthfully it {offer_in_words(agent)}."


@dataclass(frozen=True, eq=False)
class ExtraTasks(_OtherBundles):
    """A job asks for tasks that it will throw away. It keeps its true value."""

    extra: Tasks

    def disguise(self, agent: Agent) -> list[Agent]:
        assert isinstance(agent, Job)
        return [agent._replace(tasks=agent.tasks + self.extra)]


@dataclass(frozen=True, eq=False)
class FewerTasks(_OtherBundles):
    """A provider offers only these tasks, each lot out of the true bid with that number."""

    offered: tuple[tuple[int, Tasks], ...]

    def disguise(self, agent: Agent) -> list[Agent]:
        assert isinstance(agent, Provider)
        bids = tuple(Bid(tasks, agent.bids[k].ask) for k, tasks in self.offered)
        return [agent._replace(bids=bids)]

    def worth(self, trades: Trades) -> Worth:
        (agent,), (trade,) = self.agents, trades
        assert isinstance(agent, Provider)
        if not trade:
            return 0.0, 0.0
        return both_ways(agent, [self.offered[k] for k in trade.bids], trade.transfer)


@dataclass(frozen=True, eq=False)
class LessCapacity(_OtherBundles):
    """A provider lets fewer of its bids win than it could do."""

    capacity: int

    def disguise(self, agent: Agent) -> list[Agent]:
        return [with_facts(agent, capacity=self.capacity)]


KIND = Kind("bundle", "an agent offers fewer tasks or asks for more", manipulations, markets=200)
