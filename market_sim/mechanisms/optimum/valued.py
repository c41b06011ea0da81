"""The optimum under a valuation, which may be any function: every set of hires is tried.

A market falls into *blocks* that share no task. In each, a job's shares are a table over the
choices of its own providers, and the welfare is the sum of those tables, less the costs.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from market_sim.market.agents import Job, Provider
from market_sim.market.market import Market
from market_sim.market.shares import hired_for
from market_sim.market.timeline import stay_of
from market_sim.support import limits
from market_sim.support.arrays import Floats

Share = Callable[[Job, Sequence[Provider]], float]
Pick = tuple[int, ...]
"""For each provider of a block, the number of its `Choice`."""
_CELLS_A_SHARE = 16
"""A table of sums is far cheaper than a call of the valuation, and may be this much larger."""
_NEAR_BEST = 256


class TooManySets(Exception):
    """The market has more sets of hires than can be tried."""


class Choice(NamedTuple):
    """One way to hire a provider. The first of a provider's choices has no bids."""

    round: int
    bids: tuple[int, ...]
    hired: Provider
    tasks: frozenset[str]


class ValuedBlock:
    """Some jobs and providers, with the welfare of every way to hire the providers."""

    def __init__(self, market: Market, jobs: list[int], providers: list[int]) -> None:
        self.jobs, self.providers, self._market = jobs, providers, market
        self._wanted = {task for i in jobs for task in market.jobs[i].tasks}
        self._serving = {
            i: [
                axis
                for axis, j in enumerate(providers)
                if any(set(bid.tasks) & {*market.jobs[i].tasks} for bid in market.providers[j].bids)
            ]
            for i in jobs
        }
        self.choices: list[list[Choice]] = []
        self._shares: dict[int, Floats] = {}

    def size(self) -> float:
        """The work of `fill`, in calls of the valuation."""
        counts = [1 + len(self._rounds(j)) * self._subsets(j) for j in self.providers]
        calls = sum(math.prod(counts[axis] for axis in axes) for axes in self._serving.values())
        return float(min(max(calls, math.prod(counts) // _CELLS_A_SHARE), 10**18))

    def fill(self, jobs: Sequence[Job], providers: Sequence[Provider], share: Share) -> None:
        """Work out the shares. `jobs` and `providers` are the market's, as `share` may see them."""
        self.choices = [list(self._choices(j, providers[j])) for j in self.providers]
        for i, axes in self._serving.items():
            job, rounds = jobs[i], rounds_of(self._market, i)
            serving = [
                [each if each.tasks & {*job.tasks} else None for each in self.choices[axis]]
                for axis in axes
            ]
            # On a timeline, a job is done in the round that serves it best.
            shares = [
                max(
                    (share(job, [c.hired for c in some if c and c.round == r]) for r in rounds),
                    default=0.0,
                )
                for some in itertools.product(*serving)
            ]
            self._shares[i] = np.reshape(shares, self._shape(axes))

    def share(self, job: int, pick: Pick) -> float:
        table = self._shares[job]
        return float(
            table[tuple(k if n > 1 else 0 for k, n in zip(pick, table.shape, strict=True))]
        )

    def welfare(self, pick: Pick, without: int | None = None) -> Fraction:
        """Exactly, and apart from the agent `without`. Agents are numbered jobs first."""
        market, total = self._market, Fraction()
        for i in (i for i in self.jobs if i != without):
            total += Fraction(market.values[i]) * Fraction(self.share(i, pick))
        for j, choices, k in zip(self.providers, self.choices, pick, strict=True):
            if len(market.values) + j != without:
                total -= sum(Fraction(bid.ask) for bid in choices[k].hired.bids)
        return total

    def best(self, without: int | None = None) -> Pick:
        """The hires with the most welfare. Of equals, those that do without later providers."""
        market, shape = self._market, [len(each) for each in self.choices]
        values, costs = np.zeros(shape), np.zeros(shape)
        for i in (i for i in self.jobs if i != without):
            values += market.values[i] * self._shares[i]
        for axis, (j, choices) in enumerate(zip(self.providers, self.choices, strict=True)):
            own = np.array([sum(bid.ask for bid in each.hired.bids) for each in choices], float)
            if len(market.values) + j == without:
                own[1:] = np.inf
            costs += own.reshape(self._shape([axis]))
        totals = (values - costs).ravel("F")
        # Floats find the best but for their rounding, and fractions settle the rest.
        near = (totals >= totals.max() - 1e-13 * values.max()).nonzero()[0]
        near = near[np.argsort(-totals[near], kind="stable")[:_NEAR_BEST]]
        picks = (tuple(map(int, np.unravel_index(n, shape, "F"))) for n in np.sort(near))
        return max(picks, key=lambda pick: self.welfare(pick, without))

    def _shape(self, axes: list[int]) -> list[int]:
        return [len(each) if axis in axes else 1 for axis, each in enumerate(self.choices)]

    def _rounds(self, provider: int) -> range:
        return rounds_of(self._market, len(self._market.values) + provider)

    def _useful(self, provider: int) -> list[int]:
        own, valuation = self._market.providers[provider], self._market.round_context.valuation
        if own.capacity > 1 and valuation and valuation.plugin:
            return list(range(len(own.bids)))  # it sees every hired bid, and may count any
        return [k for k, bid in enumerate(own.bids) if self._wanted.intersection(bid.tasks)]

    def _subsets(self, provider: int) -> int:
        bids, capacity = len(self._useful(provider)), self._market.providers[provider].capacity
        return sum(math.comb(bids, size) for size in range(1, min(capacity, bids) + 1))

    def _choices(self, j: int, provider: Provider) -> Iterator[Choice]:
        yield Choice(0, (), hired_for(provider, ()), frozenset())
        useful = self._useful(j)
        for round in self._rounds(j):
            for size in range(1, min(provider.capacity, len(useful)) + 1):
                for bids in itertools.combinations(useful, size):
                    hired = hired_for(provider, bids)
                    tasks = frozenset(task for bid in hired.bids for task in bid.tasks)
                    yield Choice(round, bids, hired, tasks)


def rounds_of(market: Market, agent: int) -> range:
    return stay_of(market, agent) if market.round_context.is_timeline else range(1, 2)


def blocks_of(market: Market) -> list[ValuedBlock]:
    """Those with a job and a provider, not yet filled. Raises TooManySets if that is too much."""
    agents = [[job.tasks] for job in market.jobs] + [
        [b.tasks for b in p.bids] for p in market.providers
    ]
    wanted = dict.fromkeys(task for job in market.jobs for task in job.tasks)
    node = {task: len(agents) + t for t, task in enumerate(wanted)}
    links = [(a, node[t]) for a, own in enumerate(agents) for ts in own for t in ts if t in node]
    size, ends = len(agents) + len(node), np.array(links, np.int64).reshape(-1, 2).T
    graph = sparse.coo_array((np.ones(len(links)), tuple(ends)), (size, size))
    members: dict[int, tuple[list[int], list[int]]] = {}
    for agent, label in enumerate(connected_components(graph, directed=False)[1][: len(agents)]):
        is_provider = agent >= len(market.jobs)
        members.setdefault(label, ([], []))[is_provider].append(
            agent - is_provider * len(market.jobs)
        )
    most = limits.VALUED_SETS.value
    # Each provider at least doubles the sets, so a large block need not be looked into.
    if any(len(own) > math.log2(most * _CELLS_A_SHARE) for _, own in members.values()):
        raise TooManySets
    blocks = [ValuedBlock(market, *each) for each in members.values() if all(each)]
    if sum(block.size() for block in blocks) > most:
        raise TooManySets
    return blocks


TOO_MANY_SETS = (
    "the market has too many sets of hires to try them all. Use fewer providers, or raise "
    f"{limits.PREFIX}{limits.VALUED_SETS.variable}"
)
