"""Whether the hires can do the completed jobs, in all and as an outcome assigns them."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from market_sim.market.allocation import Allocation, hired_bids
from market_sim.market.bundles import Bundles
from market_sim.market.market import Market

MISASSIGNED = "the providers cannot cover the jobs to which they are assigned"
_Shares = dict[tuple[int, int], Counter[int]]
"""By job and provider, the tasks that the provider does of the job."""
_Tasks = Mapping[int, Counter[int]]


def uncovered_task(market: Market, allocation: Allocation) -> str | None:
    """A task of which the completed jobs want more than the hired bundles have."""
    if market.round_context.valuation:  # under which tasks need not be covered
        return None
    jobs = market.job_bundles.take(allocation.done.nonzero()[0])
    bids = market.bid_bundles.take(hired_bids(market, allocation))
    types = len(jobs.names)
    short = np.bincount(jobs.task, jobs.count, types) > np.bincount(bids.task, bids.count, types)
    return jobs.names[int(short.argmax())] if short.any() else None


def is_workable(market: Market, allocation: Allocation) -> bool:
    """Whether the allocation's assignment, if it has one, can be carried out."""
    if allocation.assignment is None or market.round_context.valuation:
        return True
    return _divided(market, allocation) is not None


def tasks_done(market: Market, allocation: Allocation) -> list[tuple[int, int, int]]:
    """The rows (provider, job, task) of a workable assignment. Providers count on from the jobs.

    A provider whose tasks are not needed still goes to the job.
    """
    shares, first_task = _divided(market, allocation), market.job_bundles.start
    assert shares is not None
    return [
        (len(market.values) + provider, job, task)
        for (job, provider), tasks in shares.items()
        for task in tasks or [market.job_bundles.task.item(first_task[job])]
    ]


def _divided(market: Market, allocation: Allocation) -> _Shares | None:
    assert allocation.assignment is not None
    pairs: list[tuple[int, int]] = [(job, each) for job, each in allocation.assignment.tolist()]
    wanted = {job: _tasks_of(market.job_bundles, job) for job, _ in pairs}
    offered = {each: Counter[int]() for _, each in pairs}
    for each, tasks in offered.items():
        for bid in allocation.bids_of(each):
            tasks += _tasks_of(market.bid_bundles, market.first_bid[each] + bid)
    lacking, left, shares = dict(wanted), dict(offered), {}
    for job, provider in pairs:
        shares[job, provider] = taken = lacking[job] & left[provider]
        lacking[job], left[provider] = lacking[job] - taken, left[provider] - taken
    # An earlier job may have taken what only a later one's providers offer.
    return _by_flow(pairs, wanted, offered) if any(lacking.values()) else shares


def _tasks_of(bundles: Bundles, number: int) -> Counter[int]:
    own = slice(bundles.start[number], bundles.start[number + 1])
    return Counter(dict(zip(bundles.task[own].tolist(), bundles.count[own].tolist(), strict=True)))


def _by_flow(pairs: Sequence[tuple[int, int]], wanted: _Tasks, offered: _Tasks) -> _Shares | None:
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import maximum_flow

    source, sink, limits = 0, 1, {}
    node: dict[tuple[str, int, int], int] = defaultdict(lambda: len(node) + 2)

    def link(job: int, provider: int, task: int) -> tuple[int, int]:
        return node["job", job, task], node["provider", provider, task]

    for job, provider in pairs:
        for task, count in wanted[job].items():
            want, offer = link(job, provider, task)
            limits[source, want] = limits[want, offer] = count
            limits[offer, sink] = offered[provider][task]
    ends = tuple(np.array(list(limits), np.int32).T)
    network = csr_array((np.array(list(limits.values()), np.int32), ends), (len(node) + 2,) * 2)
    best = maximum_flow(network, source, sink)
    if best.flow_value < sum(tasks.total() for tasks in wanted.values()):
        return None
    return {
        (job, each): +Counter({task: int(best.flow[link(job, each, task)]) for task in wanted[job]})
        for job, each in pairs
    }
