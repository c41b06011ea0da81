"""What follows a round's hires: who does which job, how long that takes, and who delivers.

Every draw has an address, so all of it can be worked out at the hire, and is booked to that round.
`deliveries.py` keeps it from the agents and the mechanism until the work is finished.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from market_sim.market.allocation import Allocation, hired_bids
from market_sim.market.assignment import tasks_done
from market_sim.market.market import Market, owners
from market_sim.market.shares import as_valued, hired_for, true_shares
from market_sim.market.valuations import DELIVERED
from market_sim.simulation.agents import AgentBatch
from market_sim.simulation.world import World
from market_sim.support.arrays import Bools, Floats, Ints, lengths
from market_sim.support.jit import kernel, routine

_NO_POINTS = np.zeros((0, 2))


class Work(NamedTuple):
    """What comes of a round's hires. The first four arrays have an item for each agent."""

    finished: Floats
    """When a hire is over, or the last of a job's hires. NaN for those who did not win."""
    failed: Bools
    quality: Floats
    """Of a provider's delivery, or NaN."""
    ends_at: Floats
    """Where each is afterwards."""
    provider: Ints
    job: Ints
    """Row `provider[i]` does the job at row `job[i]`. A provider's jobs are together, in turn."""


def work_of(
    world: World, batch: AgentBatch, market: Market, allocation: Allocation, now: float
) -> Work:
    """`market` is the `batch`, and `allocation` is of all its agents."""
    visits, ends_at = batch.visits, batch.visits["place"]
    if not len(hires := (allocation.bid >= 0).nonzero()[0] + len(allocation.done)):
        nobody = hires, np.zeros(0), np.zeros(0, bool), np.zeros(0)
        results = _results(allocation.done, len(visits), now, nobody, hires, hires)
        return Work(*results, ends_at, hires, hires)

    hired, stops = visits.take(hires), _stops(world, batch, market, allocation)
    provider, job = _turns(stops)
    served = visits.take(job)
    work_time = world.draw("work_time", served, np.nan)
    busy = world.draw("service_time", hired, 0.0)
    if (sites := world.sites) and len(job):
        destinations, ends_at = world.destinations(served), ends_at.copy()
        points = sites.in_space(ends_at), sites.points, sites.in_space(destinations)
        traveller, start, end = _legs(stops, points, work_time, destinations, ends_at)
        way = np.bincount(traveller, sites.distance(start, end), len(visits))[hires]
        busy = busy + way / world.draw("speed", hired, np.inf)
    busy = busy + np.bincount(provider, np.fmax(work_time, 0.0), len(visits))[hires]

    finished, quality = world.calendar.snap(now + busy), world.draw("delivers", hired, np.nan)
    own = hires, finished, world.fails(hired), quality
    results = _results(allocation.done, len(visits), now, own, provider, job)
    return Work(*results, ends_at, provider, job)


def delivered_shares(truth: Market, allocation: Allocation, work: Work) -> tuple[Work, Floats]:
    """The share of its value that each job gets, and the work with those jobs failed that get none.

    Under a valuation, `truth` has the hidden facts, and a job is valued on those who delivered.
    """
    done, jobs = allocation.done, len(allocation.done)
    if not truth.round_context.valuation:
        return work, np.where(work.failed[:jobs], 0.0, 1.0)
    hires = []
    for j in ((allocation.bid >= 0) & ~work.failed[jobs:]).nonzero()[0].tolist():
        quality = work.quality.item(jobs + j)
        hired = hired_for(truth.providers[j], allocation.bids_of(j))
        hires.append(as_valued(hired, {} if np.isnan(quality) else {DELIVERED: quality}))
    shares = np.zeros(jobs)
    shares[done] = true_shares(truth, itertools.compress(truth.jobs, done), hires)
    return work._replace(failed=np.concatenate([done & (shares == 0), work.failed[jobs:]])), shares


def _stops(world: World, batch: AgentBatch, market: Market, allocation: Allocation) -> Ints:
    """A row (provider, job, task) for each task type that a provider does of a job.

    Each provider's rows are together, in the order in which it does them.
    """
    rows: Ints
    if market.round_context.valuation:
        rows = _serving_all(market, allocation)
    elif allocation.assignment is None:
        places, sites = _NO_POINTS, _NO_POINTS
        if world.sites:
            places = np.ascontiguousarray(world.sites.in_space(batch.visits["place"]))
            sites = world.sites.points
        offers = batch.first_bid, batch.bundles.start, batch.bundles.task, batch.bundles.count
        hired = hired_bids(market, allocation) + len(allocation.done)
        rows = _assign(offers, allocation.done, hired, places, sites)
    else:
        rows = np.array(tasks_done(market, allocation), np.int64).reshape(-1, 3)
    return rows.take(rows[:, 0].argsort(kind="stable"), axis=0)


def _serving_all(market: Market, allocation: Allocation) -> Ints:
    """Under a valuation, a provider serves every done job that shares a task with its bundles."""
    jobs, hired = allocation.done.nonzero()[0], hired_bids(market, allocation)
    wanted, offered = market.job_bundles.take(jobs), market.bid_bundles.take(hired)
    providers = owners(market)[hired].repeat(lengths(offered.start)) + len(allocation.done)
    offering = defaultdict[int, set[int]](set)
    for provider, task in zip(providers.tolist(), offered.task.tolist(), strict=True):
        offering[task].add(provider)
    wants = zip(jobs.repeat(lengths(wanted.start)).tolist(), wanted.task.tolist(), strict=True)
    rows = [(provider, job, task) for job, task in wants for provider in offering[task]]
    return np.array(rows, np.int64).reshape(-1, 3)


@routine
def _ends_a_turn(stops: Ints, s: int) -> bool:
    """Whether stop `s` is its provider's last for that job, where the job's own time is spent."""
    return bool(
        s + 1 == len(stops) or stops[s + 1, 0] != stops[s, 0] or stops[s + 1, 1] != stops[s, 1]
    )


@kernel
def _turns(stops: Ints) -> tuple[Ints, Ints]:
    """Return the provider and the job of each turn, which is one provider's stops for one job."""
    provider, job, made = np.empty(len(stops), np.int64), np.empty(len(stops), np.int64), 0
    for s in range(len(stops)):
        if _ends_a_turn(stops, s):
            provider[made], job[made] = stops[s, 0], stops[s, 1]
            made += 1
    return provider[:made], job[:made]


@kernel
def _legs(
    stops: Ints,
    points: tuple[Floats, Floats, Floats],
    work_time: Floats,
    destinations: Floats,
    places: Floats,
) -> tuple[Ints, Floats, Floats]:
    """Return the provider, the start and the end of each leg that takes time to travel.

    `points` are the agents, the sites and the turns' destinations in space. `work_time` and
    `destinations` have an item for each turn, or NaN. Each provider is moved, in `places`, to the
    last destination that it reaches. Nothing else is changed.
    """
    agents, sites, ends = points
    traveller = np.empty(2 * len(stops), np.int64)
    legs, here = np.empty((2, len(traveller), sites.shape[1])), agents[0]
    made = turn = 0
    for s in range(len(stops)):
        provider, is_last = stops[s, 0], _ends_a_turn(stops, s)
        if s == 0 or provider != stops[s - 1, 0]:
            here = agents[provider]
        goes_on = is_last and not np.isnan(ends[turn, 0])
        # One who has no place makes no trips.
        for leg in range(0 if np.isnan(here[0]) else 1 + goes_on):
            there = ends[turn] if leg else sites[stops[s, 2]]
            if not leg or np.isnan(work_time[turn]):  # a work_time stands for the drive
                for axis in range(len(here)):
                    legs[0, made, axis], legs[1, made, axis] = here[axis], there[axis]
                traveller[made] = provider
                made += 1
            if leg:
                places[provider, 0], places[provider, 1] = destinations[turn]
            here = there
        turn += is_last
    return traveller[:made], legs[0, :made], legs[1, :made]


@kernel
def _results(
    done: Bools,
    agents: int,
    now: float,
    own: tuple[Ints, Floats, Bools, Floats],
    provider: Ints,
    job: Ints,
) -> tuple[Floats, Bools, Floats]:
    """Return `finished`, `failed` and `quality` of Work, each (agents,). Nothing is changed.

    `own` has the hires' rows, and the same three for the hires alone.
    """
    hires, ends, fails, delivers = own
    finished, failed, quality = np.empty(agents), np.empty(agents, np.bool_), np.empty(agents)
    for a in range(agents):
        finished[a] = now if a < len(done) and done[a] else np.nan
        failed[a], quality[a] = False, np.nan
    for h in range(len(hires)):
        finished[hires[h]], failed[hires[h]] = ends[h], fails[h]
        quality[hires[h]] = np.nan if fails[h] else delivers[h]
    for turn in range(len(job)):
        finished[job[turn]] = max(finished[job[turn]], finished[provider[turn]])
        failed[job[turn]] |= failed[provider[turn]]
    return finished, failed, quality


@kernel
def _assign(
    offers: tuple[Ints, Ints, Ints, Ints], done: Bools, hired: Ints, places: Floats, sites: Floats
) -> Any:
    """Return the rows (provider, job, task) of `_stops`, in the order of the jobs.

    Jobs in order take each task from the hires who have any left: in order, or if there are
    `sites`, the nearest first. `offers` is a batch's first_bid, and its bundles' start, task and
    count. `hired` has the numbers of the winning bids, in order. `places` has a point for each
    agent, or NaN. No argument is changed.
    """
    first_bid, start, task, count = offers
    jobs, size = len(done), 0
    owner, entry = np.empty(len(task), np.int64), np.empty(len(task), np.int64)
    agent = jobs
    for bid in hired:
        while first_bid[agent + 1] <= bid:
            agent += 1
        for e in range(start[bid], start[bid + 1]):
            owner[size], entry[size] = agent, e
            size += 1
    # The hires' entries are chained by task, and one that is used up leaves its chain.
    left, following = count[entry[:size]], np.empty(size, np.int64)
    first = np.full(task.max() + 1, -1, np.int64)
    for s in range(size - 1, -1, -1):
        following[s], first[task[entry[s]]] = first[task[entry[s]]], s

    stops, made = np.empty((size + start[jobs], 3), np.int64), 0
    for i in range(jobs):
        for e in range(start[i], start[i + 1] if done[i] else start[i]):
            t, lacking = task[e], count[e]
            while lacking and first[t] >= 0:
                best, before = first[t], -1
                if len(sites):
                    here = sites[t] if np.isnan(places[i, 0]) else places[i]
                    s, previous, least = first[t], -1, np.inf
                    while s >= 0:
                        square = 0.0
                        for axis in range(len(here)):
                            square += (places[owner[s], axis] - here[axis]) ** 2
                        if square < least:
                            best, before, least = s, previous, square
                        s, previous = following[s], s
                taken = min(lacking, left[best])
                lacking, left[best] = lacking - taken, left[best] - taken
                stops[made, 0], stops[made, 1], stops[made, 2] = owner[best], i, t
                made += 1
                if not left[best] and before < 0:
                    first[t] = following[best]
                elif not left[best]:
                    following[before] = following[best]
    return stops[:made]
