"""The kernel of imc-ss: Algorithms 1 to 4.

Each provider has one bid, so a bid's number is its provider's. A bid's *overlap* is the number of
needed tasks that it offers, and its *ratio* is its ask divided by that. Throughout, `need`,
`demand` and `largest` (each task's largest offer) have the shape (task types,). `out` (providers,)
marks those who can no longer be chosen.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from market_sim.market.market import Layout
from market_sim.support.arrays import Bools, Floats, Ints
from market_sim.support.jit import in_place, kernel, routine

NONE = -1
Heap = Floats
"""Rows of (ratio, provider) in heap order. A row that is used up holds (inf, NONE).

heapq's lists would count references at each call, which takes longer than the work.
"""


class Bids(NamedTuple):
    """The providers' bids. Bid j asks `ask[j]`, and its entries are `start[j]:start[j + 1]`.

    Entry e offers `amount[e]` of task `task[e]`.
    """

    start: Ints
    task: Ints
    amount: Ints
    ask: Floats


@kernel
def clear_by_ratio(
    market: Layout, job_order: Ints, asks: Floats
) -> tuple[Bools, Ints, Ints, Floats, Ints, Ints]:
    """Select the jobs, hire the providers, and price the winners. No argument is changed.

    `job_order` (jobs,) lists the best job first, and `asks` has the shape (providers,). The results
    are:

    - `selected` (jobs,): whether the job passes Algorithm 1.
    - `monopolist` (jobs,): a provider without whom a skipped job cannot be done, or NONE.
    - `winners`: the hired providers, in the order of hiring.
    - `price`, `rival`, `overlap` (providers, 2): the price, the provider who set it, and the
      winner's overlap at that step. Column 0 is for p, and column 1 for p'.
    """
    bids = Bids(market.bid_start, market.bid_task, market.bid_count, asks)
    supply, largest, supplier = np.zeros((3, market.task_types), np.int64)
    for j in range(len(asks)):
        for e in range(bids.start[j], bids.start[j + 1]):
            t = bids.task[e]
            supply[t] += bids.amount[e]
            if bids.amount[e] > largest[t]:
                largest[t], supplier[t] = bids.amount[e], j

    # With single bids Algorithm 2 only adds up supply, so a task's largest supplier decides.
    demand = np.zeros(market.task_types, np.int64)
    selected = np.ones(len(job_order), np.bool_)
    monopolist = np.full(len(job_order), NONE)
    for i in job_order:
        for e in range(market.job_start[i], market.job_start[i + 1]):
            t = market.job_task[e]
            if demand[t] + market.job_count[e] > supply[t] - largest[t]:
                selected[i], monopolist[i] = False, supplier[t] if supply[t] else NONE
        if selected[i]:
            for e in range(market.job_start[i], market.job_start[i + 1]):
                demand[market.job_task[e]] += market.job_count[e]

    winners, shared = _hire(bids, demand, largest)
    price, rival, overlap = _price(bids, demand, winners, shared)
    return selected, monopolist, winners, price, rival, overlap


@in_place
def _overlap(bids: Bids, j: int, need: Ints) -> int:
    total = 0
    for e in range(bids.start[j], bids.start[j + 1]):
        total += min(bids.amount[e], need[bids.task[e]])
    return total


@in_place
def _supply(bids: Bids, j: int, need: Ints) -> None:
    """Subtract provider j's bundle from `need` in place, stopping at zero."""
    for e in range(bids.start[j], bids.start[j + 1]):
        need[bids.task[e]] = max(need[bids.task[e]] - bids.amount[e], 0)


@routine
def _heap(bids: Bids, need: Ints, out: Bools) -> Heap:
    """Build a heap of the useful bids."""
    heap, size = np.empty((len(out) + 1, 2)), 1
    heap[0, 0], heap[0, 1] = np.inf, NONE  # so that it is never empty
    for j in range(len(out)):
        overlap = 0 if out[j] else _overlap(bids, j, need)
        if overlap:
            heap[size, 0], heap[size, 1] = bids.ask[j] / overlap, j
            size += 1
    heap = heap[:size]
    for place in range(size // 2, -1, -1):
        _sink(heap, place, heap[place, 0], heap[place, 1])
    return heap


@in_place
def _sink(heap: Heap, place: int, ratio: float, j: float) -> None:
    """Replace the row at `place`, and move it down to where it belongs."""
    while 2 * place + 1 < len(heap):
        child = 2 * place + 1
        if child + 1 < len(heap) and _is_before(heap, child + 1, heap[child, 0], heap[child, 1]):
            child += 1
        if not _is_before(heap, child, ratio, j):
            break
        heap[place, 0], heap[place, 1] = heap[child, 0], heap[child, 1]
        place = child
    heap[place, 0], heap[place, 1] = ratio, j


@in_place
def _is_before(heap: Heap, place: int, ratio: float, j: float) -> bool:
    """The lower ratio comes first, and the earlier provider wins a tie."""
    return bool(heap[place, 0] < ratio or (heap[place, 0] == ratio and heap[place, 1] < j))


@in_place
def _best(heap: Heap, bids: Bids, need: Ints, out: Bools) -> tuple[float, int]:
    """Find the lowest ratio and its provider, or NONE, updating `heap` in place.

    Needs only fall, so a stored ratio is never above the true one. Once the top of the heap is up
    to date, it is therefore the lowest, and the rest need no refreshing.
    """
    while heap[0, 1] != NONE:
        j = int(heap[0, 1])
        overlap = 0 if out[j] else _overlap(bids, j, need)
        if overlap == 0:
            _sink(heap, np.int64(0), np.inf, float(NONE))
        elif bids.ask[j] / overlap == heap[0, 0]:
            return heap[0, 0], j
        else:
            _sink(heap, np.int64(0), bids.ask[j] / overlap, float(j))
    return 0.0, NONE


@routine
def _hire(bids: Bids, demand: Ints, largest: Ints) -> tuple[Ints, int]:
    """Run Algorithm 3. Returns the winners in order, and the number of *shared* steps.

    A step is shared if all earlier ones are, and if, just after it, each wanted task that it
    supplied is still needed at least as much as any one bid offers. So after each shared step,
    every overlap is what it was at the start. The real run shares these steps with all the runs
    that `_price` makes without a winner. No argument is changed.
    """
    need, out = demand.copy(), np.zeros(len(bids.ask), np.bool_)
    heap = _heap(bids, need, out)
    winners = np.empty(len(out), np.int64)
    hired = shared = 0
    while True:
        j = _best(heap, bids, need, out)[1]
        if j == NONE:
            return winners[:hired], shared
        _supply(bids, j, need)
        ample = shared == hired
        for e in range(bids.start[j], bids.start[j + 1]):
            ample &= demand[bids.task[e]] == 0 or need[bids.task[e]] >= largest[bids.task[e]]
        out[j], winners[hired] = True, j
        hired += 1
        shared += ample


@routine
def _price(bids: Bids, demand: Ints, winners: Ints, shared: int) -> tuple[Floats, Ints, Ints]:
    """Run Algorithm 4, and return `price`, `rival` and `overlap` as `clear_by_ratio` describes
    them.

    Each winner is priced by a selection without it. No argument is changed. Three things save work:

    - Every run starts after the `shared` steps. Leaving out a winner only raises needs, so no
      overlap shrinks in those steps, and the run hires their other winners in the same order.
      They cannot set a higher price than the next step, which exists because the missing winner is
      still useful and is no monopoly. For p, its overlap is the same there, and the lowest ratio is
      taken over fewer bids. For p', no loser has been hired, so the best loser is the same.
    - Until a winner's turn, the run without it is the real run, whose choices `real_best` records.
    - A run stops once the winner's overlap is zero, since later steps would give a price of zero.
    """
    n = len(bids.ask)
    price, rival, overlap = np.zeros((n, 2)), np.full((n, 2), NONE), np.zeros((n, 2), np.int64)
    need, out, won = demand.copy(), np.zeros(n, np.bool_), np.zeros(n, np.bool_)
    for step in range(len(winners)):
        won[winners[step]] = True
        if step < shared:
            out[winners[step]] = True
            _supply(bids, winners[step], need)
    need_after_shared = need.copy()
    everyone, losers = _heap(bids, need, out), _heap(bids, need, won)
    real_best = [((0.0, 0), (0.0, 0))][:0]

    for step in range(len(winners)):
        j = winners[step]
        run_need, run_out = need_after_shared.copy(), out.copy()
        run_out[j] = True
        run_everyone, run_losers = everyone.copy(), losers.copy()
        if step < shared:
            for e in range(bids.start[j], bids.start[j + 1]):
                run_need[bids.task[e]] += bids.amount[e] * (demand[bids.task[e]] > 0)
        turn, own = 0, _overlap(bids, j, run_need)
        while own:
            if turn < len(real_best):
                best = real_best[turn]
            else:
                best = (
                    _best(run_everyone, bids, run_need, run_out),
                    _best(run_losers, bids, run_need, run_out),
                )
            for column in range(2):
                ratio, k = best[column]
                if k != NONE and (ratio * own > price[j, column] or rival[j, column] == NONE):
                    price[j, column], rival[j, column], overlap[j, column] = ratio * own, k, own
            run_out[best[0][1]] = True
            _supply(bids, best[0][1], run_need)
            turn, own = turn + 1, _overlap(bids, j, run_need)
        if step >= shared:
            real_best.append((_best(everyone, bids, need, out), _best(losers, bids, need, out)))
            out[j] = True
            _supply(bids, j, need)
    return price, rival, overlap
