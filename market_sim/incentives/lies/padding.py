"""A provider lists one or two tasks that it cannot do, and is not found out."""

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
    interleaved,
    offer_in_words,
)
from market_sim.incentives.search import Kind
from market_sim.market.agents import Provider
from market_sim.market.allocation import Allocation, hires_of, shares_of
from market_sim.market.market import Market, repriced
from market_sim.mechanisms.mechanism import Mechanism

_MOST_TYPES = 5


def manipulations(market: Market, liars: tuple[int, ...], _: Mechanism) -> Iterator[Manipulation]:
    """The extra tasks are of a type that nobody names, of its own types, or of the most wanted."""
    agent, known = agent_at(market, liars[0]), market.bid_bundles.names
    if not isinstance(agent, Provider):
        return iter(())
    unknown = next(name for n in itertools.count(1) if (name := f"t{n}") not in known)
    wanted = Counter(task for tasks in market.job_bundles.spelled for task in tasks)
    others = [*(name for name, _ in wanted.most_common()), *known]

    def paddings(k: int, own: Tasks) -> Iterator[Manipulation]:
        names = list(dict.fromkeys([unknown, own[0], *others[:2], *own, *others]))[:_MOST_TYPES]
        extras = (c for n in (1, 2) for c in itertools.combinations_with_replacement(names, n))
        return (Padded(market, liars, k, extra) for extra in extras)

    return interleaved(*(paddings(k, bid.tasks) for k, bid in enumerate(agent.bids)))


@dataclass(frozen=True, eq=False)
class Padded(Manipulation):
    """The provider's `bid` lists `extra` tasks. It costs what the true one does."""

    bid: int
    extra: Tasks
    kind = "padding"

    def disguise(self, agent: Agent) -> list[Agent]:
        assert isinstance(agent, Provider)
        bids = list(agent.bids)
        bids[self.bid] = bids[self.bid]._replace(tasks=bids[self.bid].tasks + self.extra)
        return [agent._replace(bids=tuple(bids))]

    def worth(self, trades: Trades) -> Worth:
        return self.honest_worth(trades)

    def is_spoiled(self, lied: Market, allocation: Allocation) -> bool:
        """It is found out if, with its true bundle, the done jobs of its round lack a task.

        Under a valuation, that is if any of them gets a smaller share than it was promised.
        """
        truth, (liar,), jobs = self.truth, self.liars, len(allocation.done)
        if self.bid not in allocation.bids_of(liar - jobs):
            return False
        if truth.valuation:
            padded = repriced(lied, truth.values, truth.asks)  # a valuation may read prices
            return bool((shares_of(truth, allocation) < shares_of(padded, allocation)).any())
        done, round = allocation.done, None
        if allocation.won_in is not None:
            done = allocation.won_in[:jobs] == (round := allocation.won_in.item(liar))
        needed = Counter(task for i in done.nonzero()[0] for task in truth.jobs[i].tasks)
        bids = (bid for each in hires_of(truth, allocation, round) for bid in each.bids)
        return not needed <= Counter(task for bid in bids for task in bid.tasks)

    def told(self, prices: Report) -> str:
        (agent,), (name,) = self.agents, self.priced(prices)
        return (
            f"{agent.id} {offer_in_words(name)}, where truthfully it {offer_in_words(agent)}. "
            "No job needs the tasks that it cannot do."
        )


KIND = Kind("padding", "a provider lists tasks that it cannot do", manipulations)
