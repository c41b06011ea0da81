"""V(S), the value of a set of providers, and the greedy order in which they join it.

Providers go by their places in the list that a team is drawn from.
"""

import copy
import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Self

import market_sim as ms


def can_be_valued(market: ms.Market) -> bool:
    """Every job is of one task, or the market has a valuation."""
    return bool(market.valuation) or all(len(job.tasks) == 1 for job in market.jobs)


class Counted:
    """A set S without a valuation. V(S) is the value of the best jobs that it can do."""

    diminishes = True

    def __init__(self, jobs: Sequence[ms.Job], providers: Sequence[ms.Provider]) -> None:
        self.offers = [Counter(each.bids[0].tasks).items() for each in providers]
        self.jobs: dict[str, list[ms.Job]] = {task: [] for own in self.offers for task, _ in own}
        for job in jobs:
            if job.tasks[0] in self.jobs:
                self.jobs[job.tasks[0]].append(job)
        for own in self.jobs.values():
            own.sort(key=lambda job: -job.value)
        self.left = {task: [job.value for job in own] for task, own in self.jobs.items()}

    def gains(self, i: int) -> list[float]:
        """What provider i adds, job by job."""
        return [value for task, n in self.offers[i] for value in self.left[task][:n]]

    def adds(self, i: int) -> float:
        """V_i(S), summed task by task."""
        return sum([sum(self.left[task][:n]) for task, n in self.offers[i]])

    def plus(self, i: int) -> Self:
        team = copy.copy(self)
        team.left = self.left | {task: self.left[task][n:] for task, n in self.offers[i]}
        return team

    def done(self) -> list[str]:
        """The ids of the jobs that S does."""
        jobs, left = self.jobs, self.left
        return [job.id for t in jobs for job in jobs[t][: len(jobs[t]) - len(left[t])]]


class Valued:
    """A set S under a valuation. V(S) is the sum of each job's value times its share."""

    diminishes = False  # as far as we know

    def __init__(
        self, market: ms.Market, jobs: Sequence[ms.Job], providers: Sequence[ms.Provider]
    ) -> None:
        self.market, self.jobs, self.providers = market, jobs, providers
        wanting = defaultdict(list)
        for j, job in enumerate(jobs):
            for task in job.tasks:
                wanting[task].append(j)
        self.serves = [sorted({j for t in p.bids[0].tasks for j in wanting[t]}) for p in providers]
        self.serving = [frozenset[int]()] * len(jobs)
        # Every team that grows from this one uses these, since reruns meet the same sets again.
        self.shares: dict[tuple[int, frozenset[int]], float] = {}

    def share(self, j: int, serving: frozenset[int]) -> float:
        if (share := self.shares.get((j, serving))) is None:
            providers = [self.providers[i] for i in sorted(serving)]
            share = self.shares[j, serving] = self.market.share(self.jobs[j], providers)
        return share

    def gains(self, i: int) -> list[float]:
        """What provider i adds, job by job."""
        share, serving = self.share, self.serving
        return [
            self.jobs[j].value * (share(j, serving[j] | {i}) - share(j, serving[j]))
            for j in self.serves[i]
        ]

    def adds(self, i: int) -> float:
        """V_i(S)."""
        return sum(self.gains(i))

    def plus(self, i: int) -> Self:
        team = copy.copy(self)
        team.serving = list(self.serving)
        for j in self.serves[i]:
            team.serving[j] |= {i}
        return team

    def done(self) -> list[str]:
        """The ids of the jobs that get a share from S."""
        return [job.id for j, job in enumerate(self.jobs) if self.share(j, self.serving[j]) > 0]


Team = Counted | Valued


def nobody(market: ms.Market, jobs: Sequence[ms.Job], providers: Sequence[ms.Provider]) -> Team:
    """The empty set of these providers, for these jobs."""
    return Valued(market, jobs, providers) if market.valuation else Counted(jobs, providers)


class Contender(NamedTuple):
    """A provider's place in the queue, as it was when S had `size` members."""

    rank: float
    provider: int
    adds: float
    size: int


class Step(NamedTuple):
    """The set S taken so far, V(S), and the best of the rest, if any of them adds something."""

    team: Team
    value: float
    size: int
    best: Contender | None
    others: list[Contender]


Rank = Callable[[int, float], float]
"""From a provider and what it adds. The lowest is best, and adding less must not lower it."""


def greedy(team: Team, providers: int, rank: Rank) -> Iterator[Step]:
    """Takes the best provider at each step, and the earlier of equals. The last step has none."""
    unranked = [Contender(0.0, i, 0.0, -1) for i in range(providers)]
    return without_best(Step(team, 0.0, 0, None, unranked), rank)


def without_best(step: Step, rank: Rank) -> Iterator[Step]:
    """The steps from this one on, as they would be had its best provider stayed away."""
    team, value, size, _, queue = step

    def ranked(i: int) -> Contender:
        added = team.adds(i)
        return Contender(rank(i, added) if added > 0 else math.inf, i, added, size)

    while True:
        if team.diminishes and size:
            # A rank can only have got worse, so the head is the best once it is up to date.
            queue = list(queue)
            while queue and queue[0].size != size:
                heapq.heapreplace(queue, ranked(queue[0].provider))
        else:
            queue = [each if each.size == size else ranked(each.provider) for each in queue]
            heapq.heapify(queue)
        best = heapq.heappop(queue) if queue and queue[0].adds > 0 else None
        yield Step(team, value, size, best, queue)
        if not best:
            return
        team, value, size = team.plus(best.provider), value + best.adds, size + 1
