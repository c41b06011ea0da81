"""The kernel of imc-sm and imc-mm: Algorithms 1, 2, 6 and 7.

All four are one *sweep*: go through the bids from the lowest ask up, and take each whose provider
is free and whose bundle is still useful. The paper repeats the sweep for every job and every
provider left out. Here one sweep is kept, and a *replay* works out how it would differ with more
demand or without a provider. A replay visits only the bids at which the two could part ways.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from market_sim.market.market import Layout
from market_sim.support.arrays import Bools, Ints
from market_sim.support.jit import kernel, routine

NONE = -1
READS_KEPT = 24
MISSED_KEPT = 12


def _record(*fields: str) -> np.dtype[np.void]:
    return np.dtype([(field, np.int64) for field in fields])


# Bids are numbered in the sweep's order. A bid is *live* if its provider is free when it comes up.
BID = _record(
    "source",  # its number in the market
    "owner",
    "start",  # its entries are start:stop
    "stop",
    "next",  # the owner's next bid
    "queued",
)
ENTRY = _record(
    "bid",
    "task",
    "count",
    "need",  # what the task needs when this bid comes up; negative once it has too much
    "next",  # the task's entries in the next and the previous live bid
    "previous",
)
TASK = _record(
    "start",  # its entries are by_task[start:stop]
    "stop",
    "demand",
    "left",  # its need after the sweep
    "closer",  # the live entry that meets its demand, and the one after that
    "spare",
    "changed",  # the version of the kept sweep that last altered it
    "sure",  # a demand that is met whoever is left out
    "most",  # a demand that cannot be exceeded without `suspect`
    "suspect",  # the provider whose absence is the likeliest to leave it short
    # In a replay:
    "read",
    "extra",  # the added demand
    "delta",  # its need, less its need in the kept sweep
    "finish",  # the bid that meets its demand
)
PROVIDER = _record(
    "taken",  # its bid in the kept sweep; the number of bids if it has none
    "replayed",  # the same in a replay; NONE if it is left out
    "checked",  # the version at which the others were last seen to manage without it
    "reads",  # how many tasks that check depended on
)


class Sweep(NamedTuple):
    bids: Any
    entries: Any
    tasks: Any
    providers: Any
    by_task: Ints
    # Three stacks, each with its height at [0]. Lists would take most of a replay's time.
    read: Ints
    """The tasks that the replay looked at."""
    moved: Ints
    """The providers whose bid the replay changed."""
    queue: Ints
    """The bids to visit, as a binary heap."""


@kernel
def clear_by_ask(
    market: Layout, job_order: Ints, bid_order: Ints, owner: Ints, drop_last: bool
) -> tuple[Bools, Ints, Ints, Ints, Ints]:
    """Which jobs pass Algorithm 1, and for the others a provider that cannot be done without.

    Then, for each provider, three bids: the one it is hired for, and those that set p and p'.
    """
    sweep = _empty_sweep(market, bid_order, owner)
    _bound_supply(sweep)
    demand = np.zeros(market.task_types, np.int64)
    selected, monopolist = _select_jobs(sweep, market, job_order, demand)
    if drop_last:
        for i in job_order[::-1]:
            if selected[i]:
                for e in range(market.job_start[i], market.job_start[i + 1]):
                    demand[market.job_task[e]] -= market.job_count[e]
                break
    _catch_up(sweep, demand, np.int64(0))
    hired, rival, loser = _price(sweep)
    return selected, monopolist, hired, rival, loser


@routine
def _empty_sweep(market: Layout, bid_order: Ints, owner: Ints) -> Sweep:
    """The sweep of no demand, over the bids and tasks that some job could use."""
    wanted = np.zeros(market.task_types, np.bool_)
    for t in market.job_task:
        wanted[t] = True
    bids: Any = np.zeros(len(bid_order), BID)
    entries: Any = np.zeros(len(market.bid_task), ENTRY)
    tasks: Any = np.zeros(market.task_types, TASK)
    providers: Any = np.zeros(len(market.first_bid) - 1, PROVIDER)
    end = size = 0
    for source in bid_order:
        bid = bids[end]
        bid.source, bid.owner, bid.start = source, owner[source], size
        for e in range(market.bid_start[source], market.bid_start[source + 1]):
            if wanted[market.bid_task[e]]:
                entry = entries[size]
                entry.bid, entry.task, entry.count = end, market.bid_task[e], market.bid_count[e]
                tasks[entry.task].stop += 1
                size += 1
        bid.stop = size
        end += size > bid.start

    first = np.full(len(providers), end)
    for b in range(end - 1, -1, -1):
        bids[b].next = first[bids[b].owner]
        first[bids[b].owner] = b
    for provider in providers:
        provider.taken = provider.replayed = end
        provider.checked = NONE
    total = 0
    for task in tasks:
        total += task.stop
        task.start = task.stop = total
    by_task = np.empty(size, np.int64)
    for e in range(size - 1, -1, -1):
        tasks[entries[e].task].start -= 1
        by_task[tasks[entries[e].task].start] = e

    read, moved = np.zeros(len(tasks) + 1, np.int64), np.zeros(2 * len(providers) + 1, np.int64)
    queue = np.zeros(end + 1, np.int64)
    sweep = Sweep(bids[:end], entries, tasks, providers, by_task, read, moved, queue)
    for t in range(len(tasks)):
        _index(sweep, t)
    return sweep


@routine
def _bound_supply(sweep: Sweep) -> None:
    """Set each task's `sure` and `most`, which settle most jobs without a replay.

    While a task is needed, every provider's cheapest bid that offers it is taken. And no provider
    gives it more than its largest offer.
    """
    bids, entries, tasks, providers, by_task = sweep[:5]
    cheapest = np.full(len(providers), NONE)
    for b in range(len(bids) - 1, -1, -1):
        cheapest[bids[b].owner] = b
    offer = np.zeros(len(providers), np.int64)
    for task in tasks:
        largest = largest_sure = 0
        task.suspect = NONE
        for x in range(task.start, task.stop):
            entry = entries[by_task[x]]
            j = bids[entry.bid].owner
            task.most += max(entry.count - offer[j], 0)
            offer[j] = max(offer[j], entry.count)
            if entry.count > largest:
                largest, task.suspect = entry.count, j
            if cheapest[j] == entry.bid:
                task.sure += entry.count
                largest_sure = max(largest_sure, entry.count)
        task.most -= largest
        task.sure -= largest_sure
        for x in range(task.start, task.stop):
            offer[bids[entries[by_task[x]].bid].owner] = 0


@routine
def _index(sweep: Sweep, t: int) -> None:
    """Work out task t's needs and links from the bids that the kept sweep takes."""
    bids, entries, tasks, providers, by_task = sweep[:5]
    task = tasks[t]
    need, previous = task.demand, NONE
    task.closer = task.spare = NONE
    unlinked = task.start
    for x in range(task.start, task.stop):
        e = by_task[x]
        entry = entries[e]
        entry.need, entry.previous, entry.next = need, previous, NONE
        taken = providers[bids[entry.bid].owner].taken
        if entry.bid <= taken:
            for earlier in range(unlinked, x):
                entries[by_task[earlier]].next = e
            unlinked, previous = x, e
            if need > 0:
                task.closer = e
            elif task.spare == NONE:
                task.spare = e
            if entry.bid == taken:
                need -= entry.count
    task.left = need
    task.finish = NONE if task.closer == NONE else entries[task.closer].bid


@routine
def _push(stack: Ints, item: int) -> None:
    stack[0] += 1
    stack[stack[0]] = item


@routine
def _enqueue(queue: Ints, bids: Any, b: int) -> None:
    if 0 <= b < len(bids) and not bids[b].queued:
        bids[b].queued = 1
        queue[0] += 1
        x = queue[0]
        while x > 1 and queue[x >> 1] > b:
            queue[x] = queue[x >> 1]
            x >>= 1
        queue[x] = b


@routine
def _dequeue(queue: Ints) -> int:
    first, last = queue[1], queue[queue[0]]
    queue[0] -= 1
    x = 2
    while x <= queue[0]:
        x += x < queue[0] and queue[x + 1] < queue[x]
        if queue[x] >= last:
            break
        queue[x >> 1] = queue[x]
        x <<= 1
    queue[x >> 1] = last
    return int(first)


@routine
def _next_to_differ(entries: Any, task: Any, after: int) -> int:
    """The first live bid after entry `after` that `task.delta` could affect."""
    following = task.spare if after == NONE else entries[after].next
    if task.delta > 0:
        if following != NONE and entries[following].need > 0:
            following = task.spare
        if following != NONE and entries[following].need + task.delta > 0:
            return int(entries[following].bid)
        return NONE
    # With less need, the demand is met sooner: look back from where the kept sweep meets it.
    found, e = NONE, task.closer
    while e > after and entries[e].need - entries[e].count + task.delta <= 0:
        found, e = entries[e].bid, entries[e].previous
    return found


@routine
def _replay(sweep: Sweep, added: Ints, amounts: Ints, sign: int, left_out: int) -> int:
    """Replay with `sign × amounts` more of the tasks `added`. Gives a task left short, or NONE."""
    bids, entries, tasks, providers, _, read, moved, queue = sweep
    end = len(bids)
    for x in range(1, read[0] + 1):
        task = tasks[read[x]]
        task.read = task.extra = task.delta = 0
        task.finish = NONE if task.closer == NONE else entries[task.closer].bid
    for x in range(1, moved[0] + 1):
        providers[moved[x]].replayed = providers[moved[x]].taken
    read[0] = moved[0] = 0

    for x in range(len(added)):
        task = tasks[added[x]]
        task.read = 1
        _push(read, added[x])
        task.extra = task.delta = sign * amounts[x]
        _enqueue(queue, bids, _next_to_differ(entries, task, np.int64(NONE)))
    if left_out != NONE:
        _push(moved, left_out)
        providers[left_out].replayed = NONE
        _enqueue(queue, bids, providers[left_out].taken)

    while queue[0]:
        b = _dequeue(queue)
        bid = bids[b]
        bid.queued = 0
        provider = providers[bid.owner]
        free, takes = provider.replayed >= b, False
        for e in range(bid.start, bid.stop):
            takes |= free and entries[e].need + tasks[entries[e].task].delta > 0
        took = provider.taken == b
        if free and takes != (provider.replayed == b):
            _push(moved, bid.owner)
            provider.replayed = b if takes else end
        if takes and b < provider.taken:
            _enqueue(queue, bids, provider.taken)
        if free and not takes and b >= provider.taken:
            _enqueue(queue, bids, bid.next)
        for e in range(bid.start, bid.stop):
            entry = entries[e]
            task = tasks[entry.task]
            if not task.read:
                task.read = 1
                _push(read, entry.task)
            if takes and 0 < entry.need + task.delta <= entry.count:
                task.finish = b
            if takes != took:
                task.delta += entry.count if took else -entry.count
            if task.delta:
                _enqueue(queue, bids, _next_to_differ(entries, task, e))

    short = NONE
    for x in range(1, read[0] + 1):
        if tasks[read[x]].left + tasks[read[x]].delta > 0:
            short = read[x]
    return short


@routine
def _keep(sweep: Sweep, version: int) -> None:
    """Make the last replay the kept sweep."""
    bids, entries, tasks, providers, _, read, moved, _ = sweep
    for j in moved[1 : moved[0] + 1]:
        # Its bids between the old and the new one come alive, or cease to be.
        provider = providers[j]
        b, last = min(provider.taken, provider.replayed), max(provider.taken, provider.replayed)
        provider.taken = provider.replayed
        while b <= last and b < len(bids):
            for e in range(bids[b].start, bids[b].stop):
                if not tasks[entries[e].task].read:
                    tasks[entries[e].task].read = 1
                    _push(read, entries[e].task)
            b = bids[b].next
    for t in read[1 : read[0] + 1]:
        tasks[t].demand += tasks[t].extra
        tasks[t].changed = version
        _index(sweep, t)


@routine
def _catch_up(sweep: Sweep, demand: Ints, version: int) -> None:
    """Bring the kept sweep to `demand`."""
    added, amounts = np.empty(len(demand), np.int64), np.empty(len(demand), np.int64)
    size = 0
    for t in range(len(demand)):
        if demand[t] != sweep.tasks[t].demand:
            added[size], amounts[size] = t, demand[t] - sweep.tasks[t].demand
            size += 1
    _replay(sweep, added[:size], amounts[:size], np.int64(1), np.int64(NONE))
    _keep(sweep, version)


@routine
def _select_jobs(sweep: Sweep, market: Layout, job_order: Ints, demand: Ints) -> tuple[Bools, Ints]:
    """Algorithm 1. Adds the selected jobs to `demand`."""
    tasks = sweep.tasks
    selected = np.zeros(len(job_order), np.bool_)
    monopolist = np.full(len(job_order), NONE)
    reads = np.empty((len(sweep.providers), READS_KEPT), np.int64)
    missed = np.full(MISSED_KEPT, NONE)
    job_task, job_count = market.job_task.copy(), market.job_count.copy()
    all_sure, version = True, np.int64(1)
    for i in job_order:
        added = job_task[market.job_start[i] : market.job_start[i + 1]]
        amounts = job_count[market.job_start[i] : market.job_start[i + 1]]
        sure, possible = all_sure, True
        for x in range(len(added)):
            task = tasks[added[x]]
            sure &= demand[added[x]] + amounts[x] <= task.sure
            if demand[added[x]] + amounts[x] > task.most:
                possible, monopolist[i] = False, task.suspect
        if not possible:
            continue
        if not sure:
            if all_sure:
                _catch_up(sweep, demand, version)
                all_sure = False
            version += 2
            possible, monopolist[i] = _try_job(sweep, added, amounts, reads, missed, version)
        if possible:
            selected[i] = True
            for x in range(len(added)):
                demand[added[x]] += amounts[x]
    return selected, monopolist


@routine
def _try_job(
    sweep: Sweep, added: Ints, amounts: Ints, reads: Ints, missed: Ints, version: int
) -> tuple[bool, int]:
    """Keep the job if Algorithm 2 passes without each provider. If not, who is missed.

    Most jobs fail for want of the same few providers: `missed` has the latest, tried first.
    """
    tasks, providers = sweep.tasks, sweep.providers
    more, less, nobody = np.int64(1), np.int64(-1), np.int64(NONE)
    for x in range(len(missed)):
        j = missed[x]
        if j != NONE and _replay(sweep, added, amounts, more, j) != NONE:
            missed[x], missed[x // 2] = missed[x // 2], j
            return False, j
    for x in range(len(added)):
        task = tasks[added[x]]
        tight = task.demand + amounts[x] > task.sure
        if tight and _replay(sweep, added, amounts, more, task.suspect) != NONE:
            return False, task.suspect
    # A sweep that fails with everyone also fails without an unused provider, or the last one used.
    if _replay(sweep, added, amounts, more, nobody) != NONE:
        return False, NONE
    _keep(sweep, version)

    nothing = added[:0]
    for j in range(len(providers)):
        provider = providers[j]
        if provider.taken == len(sweep.bids):
            continue  # the sweep is the same without it
        stale = provider.checked == NONE or provider.reads > READS_KEPT
        for x in range(0 if stale else provider.reads):
            stale |= tasks[reads[j, x]].changed > provider.checked
        if not stale:
            continue
        short = _replay(sweep, nothing, nothing, more, j)
        if short != NONE:
            tasks[short].suspect = j
            for x in range(len(missed) - 1, 0, -1):
                missed[x] = missed[x - 1]
            missed[0] = j
            _replay(sweep, added, amounts, less, nobody)
            _keep(sweep, version + 1)
            return False, j
        provider.checked, provider.reads = version, sweep.read[0]
        for x in range(min(provider.reads, READS_KEPT)):
            reads[j, x] = sweep.read[x + 1]
    return True, NONE


@routine
def _useful_until(bid: Any, entries: Any, tasks: Any) -> int:
    """The replay's last step at which `bid` overlaps what is needed."""
    last = NONE
    for e in range(bid.start, bid.stop):
        last = max(last, tasks[entries[e].task].finish)
    return last


@routine
def _price(sweep: Sweep) -> tuple[Ints, Ints, Ints]:
    """Algorithm 7. Asks only rise along a sweep, so each maximum is that of the last step."""
    bids, entries, tasks, providers = sweep[:4]
    hired, rival, loser = np.full((3, len(providers)), NONE)
    losing = np.empty(len(bids), np.int64)
    losing_before = np.empty(len(bids), np.int64)
    size = 0
    for b in range(len(bids)):
        losing_before[b] = size
        if providers[bids[b].owner].taken == len(bids):
            losing[size] = b
            size += 1

    nothing = losing[:0]
    for j in range(len(providers)):
        if providers[j].taken == len(bids):
            continue
        _replay(sweep, nothing, nothing, np.int64(1), j)
        last_step = _useful_until(bids[providers[j].taken], entries, tasks)
        hired[j], rival[j] = bids[providers[j].taken].source, bids[last_step].source
        # Line 6 at that step; failing that, at the last step that had a useful loser.
        best, best_until = len(bids), NONE
        for x in range(size):
            b = losing[(losing_before[last_step] + x) % size]
            until = min(_useful_until(bids[b], entries, tasks), providers[bids[b].owner].replayed)
            if until > best_until or (until == best_until and b < best):
                best, best_until = b, until
            if until >= last_step:
                break
        if best_until != NONE:
            loser[j] = bids[best].source
    return hired, rival, loser
