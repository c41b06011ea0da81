"""The clock auction, compiled. reference.py is the plain version.

The reference tightens every price in a group at every knock-out. But while the weights stay the
same, knock-outs come in the order of their ratios, so only the last one before a member leaves the
group sets that member's price. This kernel therefore tightens prices once per phase.

`demand` and `supply` have the shape (task types,). They are the two sides' `total`, so `_leave`
keeps them up to date. Step numbers are those of docs/mechanisms.md.
"""

from __future__ import annotations

import heapq
import math
from typing import Any, NamedTuple

import numpy as np

from market_sim.market.market import Layout
from market_sim.support.arrays import Bools, Floats, Ints
from market_sim.support.jit import in_place, kernel, routine

# The reference has these too: a kernel's cache would not notice a change in another file.
STRIDE = 32
PASSES = 3
TOLERANCE = 1e-12

NONE = -1
# An agent's fate: it is still in, or the reason why it left. fast.py puts these in words.
IN, UNWANTED, OPENING, SHORTAGE, IDLE, SPARE, DEFICIT, POOR = range(8)
AGENT = np.dtype(
    [
        ("bid", np.int64),
        ("start", np.int64),  # its bundle's entries are start:stop
        ("stop", np.int64),
        ("report", np.float64),
        ("weight", np.float64),
        ("price", np.float64),  # a fee or a cap
        ("setter", np.int64),  # whose knock-out set that price
        ("fate", np.int64),
        ("turn", np.int64),  # when it left, among all who did
        ("ratio", np.float64),  # its report / weight then
        ("restored", np.bool_),  # a job that was put back
    ],
    align=True,
)


class Side(NamedTuple):
    """The jobs or the providers: an AGENT record for each, and the entries of their bundles.

    Entry e is `amount[e]` of task `task[e]`.
    """

    agents: Any
    task: Ints
    amount: Ints
    total: Ints
    """For each type of task, how much the agents who are still in want or offer."""
    turns: Ints
    """How many agents have left so far. Both sides share this array of one item."""


@kernel
def clear_by_clock(
    market: Layout, values: Floats, asks: Floats, single_requester: bool
) -> tuple[Bools, Floats, Ints, Floats]:
    """Run the auction, and return an Allocation's `done`, `fee`, `bid` and `payment`."""
    jobs, providers = _run(market, values, asks, single_requester)
    done, fee = np.zeros(len(jobs), np.bool_), np.zeros(len(jobs))
    bid, payment = np.full(len(providers), NONE), np.zeros(len(providers))
    # Only rounding can put a price on the wrong side of a report.
    for i, job in enumerate(jobs):
        done[i] = job.fate == IN or job.restored
        if done[i] and not single_requester:
            fee[i] = min(job.price, job.report)
    for j, provider in enumerate(providers):
        if provider.fate == IN:
            bid[j], payment[j] = provider.bid, max(provider.price, provider.report)
    return done, fee, bid, payment


@kernel
def records(
    market: Layout, values: Floats, asks: Floats, single_requester: bool
) -> tuple[Any, Any]:
    """Run the auction for someone who wants the reasons: see `_run`."""
    return _run(market, values, asks, single_requester)


@routine
def _run(market: Layout, values: Floats, asks: Floats, single_requester: bool) -> tuple[Any, Any]:
    """Run the auction, and return an AGENT record for each job and for each provider.

    `values` has the shape (jobs,), and `asks` (bids,). No argument is changed.
    """
    demand, supply = np.zeros((2, market.task_types), np.int64)
    turns = np.zeros(1, np.int64)
    jobs = Side(np.zeros(len(values), AGENT), market.job_task, market.job_count, demand, turns)
    providers = Side(
        np.zeros(len(market.first_bid) - 1, AGENT), market.bid_task, market.bid_count, supply, turns
    )
    sizes = np.zeros(len(values), np.int64)
    for i in range(len(values)):
        job = jobs.agents[i]
        job.start, job.stop, job.report = market.job_start[i], market.job_start[i + 1], values[i]
        job.setter = NONE
        for e in range(job.start, job.stop):
            demand[jobs.task[e]] += jobs.amount[e]
            sizes[i] += jobs.amount[e]
    best_first = np.argsort(-values / sizes, kind="mergesort")

    _assign_bundles(market, asks, providers, demand)
    _open(providers)
    _end_shortage(jobs, supply)
    jobs_in, providers_in = _still_in(jobs.agents), _still_in(providers.agents)
    cuts = np.empty((len(providers.task), 3), np.int64)
    last_cut = np.full(market.task_types, NONE)
    worst = len(best_first) - 1
    while True:
        _shed_providers(providers, providers_in, demand, cuts, last_cut)
        _drop_leavers(providers.agents, providers_in)
        drop, fate = _jobs_to_drop(jobs, jobs_in, sizes, providers, providers_in, single_requester)
        if drop == 0:
            break
        for _ in range(drop):
            while jobs.agents[best_first[worst]].fate != IN:
                worst -= 1
            last = best_first[worst]
            _leave(jobs, last, fate, values[last] / sizes[last])
        _drop_leavers(jobs.agents, jobs_in)
        rate = values[last] / sizes[last]
        for i in jobs_in:
            fee = rate * sizes[i]
            if fee > jobs.agents[i].price:
                jobs.agents[i].price, jobs.agents[i].setter = fee, last
    if single_requester and jobs_in:
        _put_back(jobs, best_first, supply)
    return jobs.agents, providers.agents


@in_place
def _leave(side: Side, who: int, fate: int, ratio: float) -> None:
    """Record why and when an agent leaves, and take its bundle out of its side's `total`."""
    agent = side.agents[who]
    agent.fate, agent.turn, agent.ratio = fate, side.turns[0], ratio
    side.turns[0] += 1
    for e in range(agent.start, agent.stop):
        side.total[side.task[e]] -= side.amount[e]


@routine
def _still_in(agents: Any) -> list[int]:
    return [who for who in range(len(agents)) if agents[who].fate == IN]


@routine
def _drop_leavers(agents: Any, members: list[int]) -> None:
    """Remove from `members`, in place, the agents who have left."""
    kept = 0
    for who in members:
        if agents[who].fate == IN:
            members[kept] = who
            kept += 1
    del members[kept:]


@in_place
def _assign_bundles(market: Layout, asks: Floats, providers: Side, want: Ints) -> None:
    """Step 1: set each provider's `bid`, `start`, `stop` and `report`, and add up the supply.

    `want` is the demand. A provider with one bid has no choice, so it is visited only once.
    """
    agents, task, amount, have, _ = providers
    for turn in range(PASSES):
        for j in range(len(agents)):
            provider, best = agents[j], 0.0
            first, end = market.first_bid[j], market.first_bid[j + 1]
            if turn and end - first == 1:
                continue
            for e in range(provider.start, provider.stop):
                have[task[e]] -= amount[e]
            for b in range(first, end):
                score = 0.0
                for e in range(market.bid_start[b], market.bid_start[b + 1]):
                    t = task[e]
                    if want[t]:
                        score += min(amount[e], want[t]) * (want[t] / (want[t] + have[t])) ** 8
                if score > best * (1 + TOLERANCE):
                    best, provider.bid, provider.report = score, b - first, asks[b]
                    provider.start, provider.stop = market.bid_start[b], market.bid_start[b + 1]
            for e in range(provider.start, provider.stop):
                have[task[e]] += amount[e]
    for j in range(len(agents)):
        if agents[j].start == agents[j].stop:
            _leave(providers, j, np.int64(UNWANTED), 0.0)


@in_place
def _open(providers: Side) -> None:
    """Step 2: knock out the provider with the highest ask, which becomes every provider's cap."""
    agents, worst = providers.agents, NONE
    for j in range(len(agents)):
        if agents[j].fate == IN and (worst == NONE or agents[j].report >= agents[worst].report):
            worst = j
    if worst != NONE:
        _leave(providers, worst, np.int64(OPENING), agents[worst].report)
        for provider in agents:
            provider.price, provider.setter = agents[worst].report, worst


@routine
def _end_shortage(jobs: Side, supply: Ints) -> None:
    """Step 3: knock out jobs until no task is short, and raise the other jobs' fees in place.

    The weights are fixed within a phase, so one heap gives the order of its knock-outs. Shortages
    only fall, so a job that needs no short task has left the group for good. Its fee is set by the
    knock-out that ended the last of its shortages, or else by the last one of the phase.
    """
    agents, task, amount, demand, _ = jobs
    shortage = 0
    for t in range(len(demand)):
        shortage += max(demand[t] - supply[t], 0)
    group = _still_in(agents)
    ended_by = np.full(len(demand), NONE)  # the job whose knock-out ended a task's shortage
    while shortage:
        weighed, kept = shortage, 0
        heap = [(0.0, 0)][:0]
        for i in group:
            job, weight = agents[i], 0
            for e in range(job.start, job.stop):
                weight += amount[e] * max(demand[task[e]] - supply[task[e]], 0)
            if weight and job.fate == IN:
                job.weight, group[kept] = weight, i
                kept += 1
                heap.append((job.report / weight, -i))
        del group[kept:]
        heapq.heapify(heap)

        last = NONE
        while shortage * STRIDE > weighed * (STRIDE - 1):
            ratio, i = heapq.heappop(heap)
            before = shortage
            for e in range(agents[-i].start, agents[-i].stop):
                short = demand[task[e]] - supply[task[e]]
                shortage -= min(max(short, 0), amount[e])
                if 0 < short <= amount[e]:
                    ended_by[task[e]] = -i
            if shortage < before:
                last = -i
                _leave(jobs, last, np.int64(SHORTAGE), ratio)

        for i in group:
            job, setter = agents[i], NONE
            for e in range(job.start, job.stop):
                other = last if demand[task[e]] > supply[task[e]] else ended_by[task[e]]
                if other != NONE and (setter == NONE or agents[other].turn > agents[setter].turn):
                    setter = other
                    if other == last:
                        break
            fee = agents[setter].ratio * job.weight
            if job.fate == IN and fee > job.price:
                job.price, job.setter = fee, setter


@routine
def _shed_providers(
    providers: Side, members: list[int], demand: Ints, cuts: Ints, last_cut: Ints
) -> None:
    """Step 4: knock out providers until none can be spared, and lower the others' caps in place.

    `members` lists the providers who are in. The demand is fixed here, so the weights are too.
    Supply only falls, so a provider who cannot be spared never can be again in this call. Its cap
    is set by the knock-out that made it indispensable.

    Two arrays are written to find that knock-out afterwards. Row e of `cuts` (bid entries, 3) logs
    the removal of entry e: its provider, the task's surplus before, and the task's previous cut.
    `last_cut` (task types,) has each task's latest cut.

    The test for being spare is written out each time, because a routine takes half as long again.
    """
    agents, task, amount, supply, _ = providers
    group, size = np.empty(len(members), np.int64), 0
    j: Any
    for j in members:
        provider, overlap, spare = agents[j], 0, True
        for e in range(provider.start, provider.stop):
            overlap += min(amount[e], demand[task[e]])
            spare &= supply[task[e]] - amount[e] >= demand[task[e]]
        if overlap == 0:
            _leave(providers, j, np.int64(IDLE), 0.0)
        elif spare:
            provider.weight = math.sqrt(overlap)
            provider.ratio, group[size] = provider.report / provider.weight, j
            size += 1
    group = group[:size]

    # Few are knocked out before the rest are needed, so only the worst are ever put in order.
    spares, batch = group.copy(), 16
    while size:
        worst = [(0.0, 0)][:0]
        for j in spares[:size]:
            if len(worst) < batch:
                heapq.heappush(worst, (agents[j].ratio, j))
            elif agents[j].ratio >= worst[0][0]:
                heapq.heapreplace(worst, (agents[j].ratio, j))
        ranked = [heapq.heappop(worst)[1] for _ in range(len(worst))]
        while ranked:
            j = ranked.pop()
            provider, spare = agents[j], True
            for e in range(provider.start, provider.stop):
                spare &= supply[task[e]] - amount[e] >= demand[task[e]]
            if spare:
                for e in range(provider.start, provider.stop):
                    t = task[e]
                    cuts[e, 0], cuts[e, 1], cuts[e, 2] = j, supply[t] - demand[t], last_cut[t]
                    last_cut[t] = e
                _leave(providers, j, np.int64(SPARE), provider.ratio)
        # Only those who can still be spared go on to the next, larger batch.
        candidates, size, batch = size, 0, 16 * batch
        for j in spares[:candidates]:
            provider, spare = agents[j], agents[j].fate == IN
            for e in range(provider.start, provider.stop):
                spare &= supply[task[e]] - amount[e] >= demand[task[e]]
            spares[size] = j
            size += spare

    for j in group:
        provider, setter = agents[j], NONE
        if provider.fate != IN:
            continue
        for e in range(provider.start, provider.stop):
            if supply[task[e]] - amount[e] < demand[task[e]]:
                cut = last_cut[task[e]]
                while cuts[cut, 1] < amount[e]:
                    cut = cuts[cut, 2]
                if setter == NONE or agents[cuts[cut, 0]].turn < agents[setter].turn:
                    setter = cuts[cut, 0]
        cap = agents[setter].ratio * provider.weight
        if cap < provider.price:
            provider.price, provider.setter = cap, setter


@routine
def _jobs_to_drop(
    jobs: Side,
    jobs_in: list[int],
    sizes: Ints,
    providers: Side,
    providers_in: list[int],
    single_requester: bool,
) -> tuple[int, int]:
    """Steps 5 and 6: return how many jobs to knock out next, and their fate. Nothing is changed.

    `sizes` (jobs,) has the number of tasks in each job.
    """
    caps = income = 0.0
    demanded = poor = 0
    for j in providers_in:
        caps += providers.agents[j].price
    for i in jobs_in:
        income += jobs.agents[i].report if single_requester else jobs.agents[i].price
        demanded += sizes[i]
    if caps > income * (1 + TOLERANCE):
        return 1 + int(len(jobs_in) * (1 - income / caps) / STRIDE + 1e-9), DEFICIT
    if single_requester:
        for i in jobs_in:
            poor += jobs.agents[i].report / sizes[i] * (1 + TOLERANCE) < caps / demanded
    return 1 + poor // STRIDE if poor else 0, POOR


@in_place
def _put_back(jobs: Side, best_first: Ints, supply: Ints) -> None:
    """Step 7: mark as `restored` each job that fits the spare supply, and add it to the demand."""
    agents, task, amount, demand, _ = jobs
    for i in best_first:
        fits = agents[i].fate != IN
        for e in range(agents[i].start, agents[i].stop):
            fits &= demand[task[e]] + amount[e] <= supply[task[e]]
        if fits:
            agents[i].restored = True
            for e in range(agents[i].start, agents[i].stop):
                demand[task[e]] += amount[e]
