"""The standing auction's round and its replay, compiled. reference.py is the plain version.

Reports are kept apart from the `FloorArrays`, in an array of their own. Of the routines that play a
round, only `_screen` and `_knock_out` are given it to read, and all they can do is send an agent
away. Nothing but `replay`, whose agents have all left, is given a deadline.

Agents are numbered jobs first. An *offer* is a job or a bid, and those are numbered alike. Step
numbers are those of docs/mechanisms.md.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from market_sim.mechanisms.standing.settings import Settings
from market_sim.support.arrays import Bools, Floats, Ints
from market_sim.support.jit import in_place, kernel, routine

# The clock has these too: a kernel's cache would not notice a change in another file.
PASSES = 3
TOLERANCE = 1e-12

NONE = -1
# An agent's fate in a round. Those up to UNAFFORDABLE wait. fast.py puts them in words.
NEW, IN, UNCOVERED, UNAFFORDABLE, TRADED, LAPSED, REFUSED, KNOCKED_OUT = range(8)
AGENT = np.dtype(
    [
        ("fate", np.int64),
        ("offer", np.int64),  # the job itself, or the provider's assigned bid
        ("price", np.float64),  # a fee or a cap
        ("weight", np.float64),
    ]
)
DEMAND, SUPPLY, LEFTOVER, LACK = range(4)
Trades = tuple[Bools, Floats, Ints, Floats]


class Book(NamedTuple):
    """Who wants and offers what, with no report.

    Agent a has the offers first[a]:first[a + 1]. Offer o has `amount[e]` of task `task[e]`, for e
    in start[o]:start[o + 1].
    """

    jobs: int
    first: Ints
    start: Ints
    task: Ints
    amount: Ints


class FloorArrays(NamedTuple):
    """All that the steps which set prices and match can see."""

    book: Book
    agents: Any
    """An AGENT record for each."""
    own_values: Floats
    """The jobs' values if they are a single requester's own, and so not reports. Else empty."""
    usual_demand: Floats
    totals: Ints
    """(4, task types): the DEMAND and SUPPLY of those who are in, and the matching's LEFTOVER and
    LACK. It is all 0 between rounds."""


@kernel
def clear_round(
    book: Book,
    agents: Any,
    arrival: Ints,
    own_values: Floats,
    usual_demand: Floats,
    reports: Floats,
    settings: Settings,
    balance: float,
) -> float:
    """Play one round, and return the new balance. Only `agents` is changed.

    `arrival` (agents,) puts each side in order.
    """
    floor = FloorArrays(
        book, agents, own_values, usual_demand, np.zeros((4, len(usual_demand)), np.int64)
    )
    jobs = np.argsort(arrival[: book.jobs], kind="mergesort")
    providers = np.argsort(arrival[book.jobs :], kind="mergesort") + book.jobs
    return _play(floor, _in(agents, jobs), _in(agents, providers), reports, settings, balance)


@kernel
def replay(
    book: Book,
    order: Ints,
    arrival: Ints,
    deadline: Ints,
    own_values: Floats,
    usual_demand: Floats,
    reports: Floats,
    settings: Settings,
    savings: float,
) -> tuple[float, float]:
    """Play the agents again, in `order` of arrival. Return the welfare and the platform's gain."""
    agents = np.zeros(len(arrival), AGENT)
    floor = FloorArrays(
        book, agents, own_values, usual_demand, np.zeros((4, len(usual_demand)), np.int64)
    )
    jobs, providers = np.empty(len(order), np.int64), np.empty(len(order), np.int64)
    m = n = next = 0
    welfare, balance = 0.0, savings
    while next < len(order):
        round = arrival[order[next]]
        for side in (jobs[:m], providers[:n]):
            for a in side:
                if deadline[a] < round:
                    agents[a].fate = LAPSED
        m, n = len(_in(agents, jobs[:m])), len(_in(agents, providers[:n]))
        while next < len(order) and arrival[order[next]] == round:
            if order[next] < book.jobs:
                jobs[m], m = order[next], m + 1
            else:
                providers[n], n = order[next], n + 1
            next += 1
        balance = _play(floor, jobs[:m].copy(), providers[:n].copy(), reports, settings, balance)
        for side in (jobs[:m], providers[:n]):
            for a in side:
                if agents[a].fate == TRADED:
                    welfare += reports[agents[a].offer] * (1 if a < book.jobs else -1)
    return welfare, balance - savings


@kernel
def in_one_book(wanted: Any, first_bid: Ints, offered: Any) -> tuple[Ints, Ints, Ints, Ints]:
    """Return the arrays of a Book, from the `start`, `task` and `count` of jobs and bids."""
    jobs = len(wanted[0]) - 1
    return (
        np.concatenate((np.arange(jobs), first_bid + jobs)),
        np.concatenate((wanted[0][:-1], offered[0] + len(wanted[1]))),
        np.concatenate((wanted[1], offered[1])),
        np.concatenate((wanted[2], offered[2])),
    )


@kernel
def with_new_demand(book: Book, is_new: Bools, arrived: Floats, task_types: int) -> Floats:
    """Return `arrived`, which may lack the latest task types, plus what the new jobs want."""
    total = np.zeros(task_types)
    for t in range(len(arrived)):
        total[t] = arrived[t]
    for job in range(book.jobs):
        for e in range(book.start[job], book.start[job + 1]):
            total[book.task[e]] += book.amount[e] * is_new[job]
    return total


@kernel
def carry_over(
    book: Book, agents: Any, is_new: Bools, keys: Ints, last: tuple[Book, Any, Ints, Bools]
) -> Bools:
    """Give the `agents` who were waiting their bundle and price, and return who has left since.

    `keys` (agents,) tells agents apart. `last` has the book, the agents and the keys of the round
    before, and who took part in it. Only `agents` is changed.

    One who is not new has lapsed, unless it was waiting and still offers its bundle. Bids for the
    same bundle cannot be told apart, so all of them must be there.
    """
    old_book, old_agents, old_keys, took_part = last
    gone, waiting = took_part.copy(), {}
    for old in range(len(old_agents)):
        if old_agents[old].fate < TRADED:
            waiting[old_keys[old]] = old
    for a in range(len(agents)):
        if is_new[a]:
            continue
        agents[a].fate = LAPSED
        if keys[a] not in waiting:
            continue
        old = waiting[keys[a]]
        assigned, twins, offer = old_agents[old].offer, 0, NONE
        for o in range(old_book.first[old], old_book.first[old + 1]):
            twins += _same_bundle(old_book, o, old_book, assigned)
        for o in range(book.first[a + 1] - 1, book.first[a] - 1, -1):
            if _same_bundle(book, o, old_book, assigned):
                twins, offer = twins - 1, o
        if twins == 0:
            agents[a].fate, agents[a].offer, agents[a].price = IN, offer, old_agents[old].price
        gone[old] = twins != 0
    return gone


@kernel
def decided(book: Book, agents: Any, single_requester: bool) -> tuple[Trades, Bools, int, int]:
    """Return a played round's `done`, `fee`, `bid` and `payment`, who is rejected, and how many
    jobs and providers wait. Nothing is changed.
    """
    jobs, providers = book.jobs, len(agents) - book.jobs
    done, fee = np.zeros(jobs, np.bool_), np.zeros(jobs)
    bid, payment = np.full(providers, NONE), np.zeros(providers)
    rejected, jobs_waiting, providers_waiting = np.empty(len(agents), np.bool_), 0, 0
    for a, agent in enumerate(agents):
        rejected[a] = agent.fate > TRADED
        if agent.fate < TRADED:
            jobs_waiting += a < jobs
            providers_waiting += a >= jobs
        elif agent.fate == TRADED and a < jobs:
            done[a], fee[a] = True, 0.0 if single_requester else agent.price
        elif agent.fate == TRADED:
            bid[a - jobs], payment[a - jobs] = agent.offer - book.first[a], agent.price
    return (done, fee, bid, payment), rejected, jobs_waiting, providers_waiting


@in_place
def _same_bundle(book: Book, offer: int, other_book: Book, other: int) -> bool:
    low, high = other_book.start[other], other_book.start[other + 1]
    if book.start[offer + 1] - book.start[offer] != high - low:
        return False
    for e in range(book.start[offer], book.start[offer + 1]):
        found = False
        for f in range(low, high):
            found |= other_book.task[f] == book.task[e] and other_book.amount[f] == book.amount[e]
        if not found:
            return False
    return True


@routine
def _in(agents: Any, members: Ints) -> Ints:
    """Move those who are still in to the front of `members`, and return that part."""
    kept = 0
    for a in members:
        if agents[a].fate <= UNAFFORDABLE:
            members[kept], kept = a, kept + 1
    return members[:kept]


@in_place
def _size(book: Book, offer: int) -> int:
    size = 0
    for e in range(book.start[offer], book.start[offer + 1]):
        size += book.amount[e]
    return size


@in_place
def _add(book: Book, total: Ints, offer: int, sign: int) -> None:
    for e in range(book.start[offer], book.start[offer + 1]):
        total[book.task[e]] += sign * book.amount[e]


@routine
def _play(
    floor: FloorArrays,
    jobs: Ints,
    providers: Ints,
    reports: Floats,
    settings: Settings,
    balance: float,
) -> float:
    """Steps 1 to 6. `jobs` and `providers` list those who are in, and are overwritten."""
    book, agents, _, _, totals = floor
    demand, supply = totals[DEMAND], totals[SUPPLY]
    for i in jobs:
        if agents[i].fate == NEW:
            agents[i].offer, agents[i].price = i, settings.fee * _size(book, i)
        agents[i].fate = IN
        _add(book, demand, i, np.int64(1))
    jobs = _screen(book, agents, demand, jobs, reports)
    _assign_bundles(floor, providers, settings)
    providers = _screen(book, agents, supply, providers, reports)

    group = np.empty(max(len(jobs), len(providers)), np.int64)
    for k in range(len(jobs)):
        group[k] = jobs[k]
    members = _jobs_in_excess(floor, group[: len(jobs)], settings.job_buffer)
    while len(members):
        _knock_out(book, agents, demand, members, reports)
        members = _jobs_in_excess(floor, members, settings.job_buffer)
    # On a tie, rounding can put a price just past a report.
    jobs = _screen(book, agents, demand, _in(agents, jobs), reports)
    for k in range(len(providers)):
        group[k] = providers[k]
    members = _spare(floor, group[: len(providers)], settings.provider_buffer)
    for j in members:
        agents[j].weight = math.pow(_size(book, agents[j].offer), settings.power)
    while len(members):
        _knock_out(book, agents, supply, members, reports)
        members = _spare(floor, members, settings.provider_buffer)
    providers = _screen(book, agents, supply, _in(agents, providers), reports)
    return _match(floor, jobs, providers, balance)


@routine
def _screen(book: Book, agents: Any, total: Ints, members: Ints, reports: Floats) -> Ints:
    """Send away those whose report refuses their price, and return the others."""
    for a in members:
        agent = agents[a]
        report = reports[agent.offer]
        if report < agent.price if a < book.jobs else report > agent.price:
            agent.fate = REFUSED
            _add(book, total, agent.offer, np.int64(-1))
    return _in(agents, members)


@in_place
def _knock_out(book: Book, agents: Any, total: Ints, group: Ints, reports: Floats) -> None:
    """Send away the member with the worst report ÷ weight, which tightens the others' prices."""
    sign = 1 if group[0] < book.jobs else -1
    worst, least = NONE, math.inf
    for a in group:
        keenness = sign * reports[agents[a].offer] / agents[a].weight
        if keenness <= least:
            worst, least = a, keenness
    agents[worst].fate = KNOCKED_OUT
    _add(book, total, agents[worst].offer, np.int64(-1))
    for a in group:
        agents[a].price = sign * max(sign * agents[a].price, least * agents[a].weight)


@in_place
def _assign_bundles(floor: FloorArrays, providers: Ints, settings: Settings) -> None:
    """Step 2: give each newcomer an `offer` and a `price`, and add up the supply."""
    book, agents, _, usual_demand, totals = floor
    supply = totals[SUPPLY]
    for j in providers:
        if agents[j].fate == NEW:
            agents[j].offer = NONE
        else:
            _add(book, supply, agents[j].offer, np.int64(1))
    for turn in range(PASSES):
        for j in providers:
            provider, best = agents[j], -1.0
            if provider.fate != NEW or (turn and book.first[j + 1] - book.first[j] == 1):
                continue
            if provider.offer != NONE:
                _add(book, supply, provider.offer, np.int64(-1))
            for o in range(book.first[j], book.first[j + 1]):
                score = 0.0
                for e in range(book.start[o], book.start[o + 1]):
                    t = book.task[e]
                    want = totals[DEMAND, t] + usual_demand[t] / 2
                    if want:
                        score += min(book.amount[e], want) * (want / (want + supply[t])) ** 8
                if score > best * (1 + TOLERANCE):
                    best, provider.offer = score, o
            _add(book, supply, provider.offer, np.int64(1))
    for j in providers:
        provider = agents[j]
        if provider.fate == NEW:
            provider.price = settings.cap * math.pow(_size(book, provider.offer), settings.power)
        provider.fate = IN


@routine
def _jobs_in_excess(floor: FloorArrays, group: Ints, buffer: float) -> Ints:
    """Step 3: weigh and keep those who need a task that is too short. Shortages only fall."""
    book, agents, _, _, totals = floor
    kept = 0
    for i in group:
        weight = 0.0
        for e in range(book.start[i], book.start[i + 1]):
            t = book.task[e]
            weight += book.amount[e] * max(totals[DEMAND, t] - totals[SUPPLY, t] - buffer, 0.0)
        if weight and agents[i].fate == IN:
            agents[i].weight, group[kept], kept = weight, i, kept + 1
    return group[:kept]


@routine
def _spare(floor: FloorArrays, group: Ints, buffer: float) -> Ints:
    """Step 4: keep those who can be spared. The supply only falls, so nobody rejoins them."""
    book, agents, _, _, totals = floor
    kept = 0
    for j in group:
        is_spare, o = agents[j].fate == IN, agents[j].offer
        for e in range(book.start[o], book.start[o + 1]):
            t = book.task[e]
            is_spare &= totals[SUPPLY, t] - totals[DEMAND, t] - book.amount[e] >= buffer
        if is_spare:
            group[kept], kept = j, kept + 1
    return group[:kept]


@routine
def _match(floor: FloorArrays, jobs: Ints, providers: Ints, balance: float) -> float:
    """Steps 5 and 6: mark those who trade, clear the `totals`, and return the new balance.

    From here on, DEMAND is that of the later jobs, and SUPPLY that of the providers not yet hired.
    """
    book, agents, own_values, _, totals = floor
    if len(own_values):
        _best_first(floor, jobs)
    matched = np.empty(len(jobs) + len(providers), np.int64)
    count, affordable, running = 0, 0, balance
    for i in jobs:
        _add(book, totals[DEMAND], i, np.int64(-1))
        entries, lacking, can_cover = range(book.start[i], book.start[i + 1]), 0, True
        for e in entries:
            t = book.task[e]
            can_cover &= book.amount[e] <= totals[LEFTOVER, t] + totals[SUPPLY, t]
        if not can_cover:
            agents[i].fate = UNCOVERED
            continue
        for e in entries:
            t = book.task[e]
            taken = min(book.amount[e], totals[LEFTOVER, t])
            totals[LEFTOVER, t] -= taken
            totals[LACK, t] = book.amount[e] - taken
            lacking += totals[LACK, t]
        agents[i].fate, matched[count], count = UNAFFORDABLE, i, count + 1
        running += own_values[i] if len(own_values) else agents[i].price
        while lacking:
            j = _best_fit(floor, providers)
            for e in range(book.start[agents[j].offer], book.start[agents[j].offer + 1]):
                t = book.task[e]
                taken = min(book.amount[e], totals[LACK, t])
                totals[SUPPLY, t] -= book.amount[e]
                totals[LEFTOVER, t] += book.amount[e] - taken
                totals[LACK, t] -= taken
                lacking -= taken
            agents[j].fate, matched[count], count = UNAFFORDABLE, j, count + 1
            running -= agents[j].price
        if running >= 0:
            affordable, balance = count, running
    for a in matched[:affordable]:
        agents[a].fate = TRADED
    for j in providers:
        for e in range(book.start[agents[j].offer], book.start[agents[j].offer + 1]):
            totals[SUPPLY, book.task[e]] = totals[LEFTOVER, book.task[e]] = 0
    return balance


@in_place
def _best_first(floor: FloorArrays, jobs: Ints) -> None:
    """Sort `jobs` in place by the platform's own value per task, keeping the order of equals."""
    agents = floor.agents
    for k in range(len(jobs)):
        i, place = jobs[k], k
        agents[i].weight = floor.own_values[i] / _size(floor.book, i)
        while place and agents[jobs[place - 1]].weight < agents[i].weight:
            jobs[place], place = jobs[place - 1], place - 1
        jobs[place] = i


@in_place
def _best_fit(floor: FloorArrays, providers: Ints) -> int:
    """The earliest free provider whose bundle best serves the LACK, and then the later jobs."""
    book, agents, _, _, totals = floor
    best, best_fit = NONE, 0.0
    for j in providers:
        if agents[j].fate != IN:
            continue
        now = later = size = 0
        for e in range(book.start[agents[j].offer], book.start[agents[j].offer + 1]):
            t, n = book.task[e], book.amount[e]
            taken = min(n, totals[LACK, t])
            now, size = now + taken, size + n
            later += min(n - taken, max(totals[DEMAND, t] - totals[LEFTOVER, t], 0))
        if now and (now + later / 2) / size > best_fit:
            best, best_fit = j, (now + later / 2) / size
            if now == size:  # nobody can do better
                break
    return best
