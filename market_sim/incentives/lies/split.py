"""One agent takes two names: it divides its job, a bundle or its capacity, or adds a shill."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from market_sim.incentives.bidder import Report
from market_sim.incentives.manipulation import (
    Agent,
    Manipulation,
    Tasks,
    Trade,
    Trades,
    Worth,
    agent_at,
    both_ways,
    interleaved,
    of_own_trade,
    offer_in_words,
    parts_of,
    price_lie,
    prices_of,
    subsets,
)
from market_sim.incentives.search import Kind
from market_sim.market.agents import Bid, Job, Provider
from market_sim.market.allocation import Allocation, share_of
from market_sim.market.facts import with_facts
from market_sim.market.market import Market
from market_sim.market.shares import hired_for
from market_sim.mechanisms.mechanism import Mechanism

_MOST_SHILLS = 12


def manipulations(market: Market, liars: tuple[int, ...], _: Mechanism) -> Iterator[Manipulation]:
    agent = agent_at(market, liars[0])
    own = [agent.tasks] if isinstance(agent, Job) else [bid.tasks for bid in agent.bids]
    # A shill never has to deliver, so it can name any tasks.
    named = [*own, *market.job_bundles.spelled[:50], *market.bid_bundles.spelled[:50]]
    singles = [(task,) for tasks in named for task in tasks]
    shills = dict.fromkeys(tuple(sorted(tasks)) for tasks in (*own, *singles[:8], *named, *singles))
    return interleaved(
        (Divided(market, liars, k, two) for k, tasks in enumerate(own) for two in parts_of(tasks)),
        (Shill(market, liars, tasks) for tasks in itertools.islice(shills, _MOST_SHILLS)),
        (
            SharedCapacity(market, liars, bids, capacity)
            for bids in (subsets(range(len(own))) if agent.capacity > 1 else ())
            for capacity in range(1, min(agent.capacity - 1, len(bids)) + 1)
        ),
    )


@dataclass(frozen=True, eq=False)
class _TwoNames(Manipulation):
    kind = "split"

    @cached_property
    def _second_id(self) -> str:
        taken = {*self.truth.job_ids, *self.truth.provider_ids}
        ids = (f"{self.agents[0].id}-{number}" for number in itertools.count(2))
        return next(id for id in ids if id not in taken)

    def honest_worth(self, trades: Trades) -> Worth:
        return of_own_trade(self.agents[0], trades[0])

    def told(self, prices: Report) -> str:
        names = ", and ".join(f"{name.id} {offer_in_words(name)}" for name in self.priced(prices))
        return f"{self.agents[0].id} takes two names: {names}."


def _named(agent: Agent, id: str, tasks: Tasks, price: float) -> Agent:
    """One of the agent's names. It has the agent's stay and attributes."""
    if isinstance(agent, Job):
        return agent._replace(id=id, tasks=tasks, value=price)
    return agent._replace(id=id, bids=(Bid(tasks, price),))


@dataclass(frozen=True, eq=False)
class Divided(_TwoNames):
    """Each name has one of the `parts` of a job or of one `bid`, and nothing else."""

    bid: int
    parts: tuple[Tasks, Tasks]

    def disguise(self, agent: Agent) -> list[Agent]:
        each_task = prices_of(agent)[self.bid] / sum(map(len, self.parts))
        names = zip((agent.id, self._second_id), self.parts, strict=True)
        return [_named(agent, id, tasks, each_task * len(tasks)) for id, tasks in names]

    def share(self, name: int, allocation: Allocation) -> float:
        """One part alone is worth nothing, unless a valuation says that it is."""
        if allocation.done[self.places].all():
            return super().share(name, allocation)
        if not self.truth.valuation:
            return 0.0
        part = set(self.parts[name])
        return share_of(self.truth, self.liars[0], allocation, self.places[name], part)

    def worth(self, trades: Trades) -> Worth | None:
        (agent,), won = self.agents, [trade for trade in trades if trade]
        if len({trade.round for trade in won}) > 1:
            return None
        transfer = sum(trade.transfer for trade in won)
        if isinstance(agent, Job):
            return (transfer + (agent.value * won[0].share if won else 0.0),) * 2
        hired = [t for part, trade in zip(self.parts, trades, strict=True) if trade for t in part]
        return both_ways(agent, [(self.bid, tuple(hired))], transfer) if won else (0.0, 0.0)


@dataclass(frozen=True, eq=False)
class SharedCapacity(_TwoNames):
    """The first name has these `bids` and so much `capacity`, and the second has the rest."""

    bids: tuple[int, ...]
    capacity: int

    @cached_property
    def _lots(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        every = range(len(prices_of(self.agents[0])))
        return self.bids, tuple(k for k in every if k not in self.bids)

    def disguise(self, agent: Agent) -> list[Agent]:
        assert isinstance(agent, Provider)
        ids, capacities = (
            (agent.id, self._second_id),
            (self.capacity, agent.capacity - self.capacity),
        )
        return [
            with_facts(hired_for(agent, bids)._replace(id=id), capacity=capacity)
            for id, bids, capacity in zip(ids, self._lots, capacities, strict=True)
        ]

    def worth(self, trades: Trades) -> Worth | None:
        won = [(lot, trade) for lot, trade in zip(self._lots, trades, strict=True) if trade]
        if len({trade.round for _, trade in won}) > 1:
            return None
        bids = tuple(sorted(lot[k] for lot, trade in won for k in trade.bids))
        together = Trade(bids, sum(trade.transfer for _, trade in won), 1) if won else None
        return of_own_trade(self.agents[0], together)


@dataclass(frozen=True, eq=False)
class Shill(_TwoNames):
    """A second name wants or offers these `tasks`, only to move prices. It must not win."""

    tasks: Tasks

    def disguise(self, agent: Agent) -> list[Agent]:
        return [agent, _named(agent, self._second_id, self.tasks, prices_of(agent)[0])]

    def worth(self, trades: Trades) -> Worth | None:
        return None if trades[1] else self.honest_worth(trades)

    def told(self, prices: Report) -> str:
        (agent,), (name, shill) = self.agents, self.priced(prices)
        own = f"{agent.id} {price_lie(agent, name)}"
        return f"{own}, and adds a shill, {shill.id}, which {offer_in_words(shill)} and loses."


KIND = Kind("split", "an agent takes a second name", manipulations, markets=400)
