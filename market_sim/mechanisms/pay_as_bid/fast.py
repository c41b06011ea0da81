"""Pay-as-bid: the control that shows an audit or a learner is able to find a gain.

Jobs come up by value per task. A job uses what earlier hires have left over, then hires by the
lowest ask per needed task, and is kept only if its value covers those asks.
"""

from __future__ import annotations

import numpy as np

from market_sim.market.allocation import NOT_HIRED, Allocation
from market_sim.market.market import Layout, Market, layout, owners
from market_sim.support.arrays import Bools, Floats, Ints, lengths, offsets
from market_sim.support.jit import kernel, routine


def allocate(market: Market, *, single_requester: bool) -> Allocation:
    arrays, values, asks = layout(market), market.values, market.asks
    job_order = (-values / market.job_bundles.sizes).argsort(kind="stable")
    # For each task, the bids that offer it, in the order of the best ratio that they could have.
    floor = asks / market.bid_bundles.sizes
    entry_bid = np.arange(len(asks)).repeat(lengths(arrays.bid_start))
    offers = entry_bid[np.lexsort((floor[entry_bid], arrays.bid_task))]
    first_offer = offsets(np.bincount(arrays.bid_task, minlength=arrays.task_types))
    done, hired = _greedy(
        arrays, values, asks, floor, owners(market), job_order, offers, first_offer
    )
    return Allocation(
        done,
        values * (done & (not single_requester)),
        np.where(hired >= 0, hired - market.first_bid[:-1], NOT_HIRED),
        np.where(hired >= 0, asks[hired], 0.0),
    )


@kernel
def _greedy(
    market: Layout,
    values: Floats,
    asks: Floats,
    floor: Floats,
    owner: Ints,
    job_order: Ints,
    offers: Ints,
    first_offer: Ints,
) -> tuple[Bools, Ints]:
    """Return `done` (jobs,), and `hired` (providers,) with each one's winning bid or -1.

    `values` and `job_order` have the shape (jobs,), and `asks`, `floor` and `owner` (bids,). The
    bids that offer task t are `offers[first_offer[t]:first_offer[t + 1]]`. No argument is changed.

    A bid's `floor` is its ask per task if all its tasks are needed, so its ratio is never lower.
    Each task's offers are sorted by floor, so the search stops at a floor above the best ratio.
    """
    done = np.zeros(len(values), np.bool_)
    hired = np.full(len(market.first_bid) - 1, -1)
    need = np.zeros(market.task_types, np.int64)  # negative where hires have tasks left over
    for i in job_order:
        _add(need, market.job_start, market.job_task, market.job_count, i, np.int64(1))
        cost, team = 0.0, [0][:0]
        while cost <= values[i] * (1 + 1e-12):
            done[i], best = True, (np.inf, -1)
            for t in market.job_task[market.job_start[i] : market.job_start[i + 1]]:
                if need[t] <= 0:
                    continue
                done[i] = False
                for b in offers[first_offer[t] : first_offer[t + 1]]:
                    if floor[b] > best[0]:
                        break
                    if hired[owner[b]] < 0:
                        overlap = 0
                        for e in range(market.bid_start[b], market.bid_start[b + 1]):
                            overlap += min(market.bid_count[e], max(need[market.bid_task[e]], 0))
                        if (asks[b] / overlap, b) < best:
                            best = (asks[b] / overlap, b)
            b = best[1]
            if b < 0:
                break
            hired[owner[b]] = b
            team.append(b)
            cost += asks[b]
            _add(need, market.bid_start, market.bid_task, market.bid_count, b, np.int64(-1))
        if not done[i]:
            _add(need, market.job_start, market.job_task, market.job_count, i, np.int64(-1))
            for b in team:
                hired[owner[b]] = -1
                _add(need, market.bid_start, market.bid_task, market.bid_count, b, np.int64(1))
    return done, hired


@routine
def _add(need: Ints, start: Ints, task: Ints, count: Ints, bundle: int, sign: int) -> None:
    """Add `sign` times a bundle to `need` (task types,), in place."""
    for e in range(start[bundle], start[bundle + 1]):
        need[task[e]] += sign * count[e]
