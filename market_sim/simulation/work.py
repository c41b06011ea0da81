"""What follows a round's hires: who does which job, how long that takes, and who delivers.

Every draw has an address, so all of it can be worked out at the hire, and is booked to that round.
`deliveries.py` keeps it from the agents and the mechanism until the work is finished.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from market_sim.market.allocation import Allocation
from market_sim.market.assignment import tasks_done
from market_sim.market.market import Market
from market_sim.simulation.agents import AgentBatch, Visits
from market_sim.simulation.world import World
from market_sim.support.arrays import Bools, Floats, Ints
from market_sim.support.jit import kernel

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


class _Stops(NamedTuple):
    """A row for each task type that a provider does of a job."""

    provider: Ints
    job: Ints
    task: Ints


def work_of(
    world: World, batch: AgentBatch, market: Market, allocation: Allocation, now: float
) -> Work:
    """`market` is the `batch`, and `allocation` is of all its agents."""
    visits, jobs = batch.visits, len(allocation.done)
    finished, quality = np.full((2, len(visits)), np.nan)
    failed, ends_at = np.zeros(len(visits), bool), visits["place"]
    finished[:jobs][allocation.done] = now
    if not len(hires := (allocation.bid >= 0).nonzero()[0] + jobs):
        return Work(finished, failed, quality, ends_at, hires, hires)

    hired, stops = visits.take(hires), _stops(world, batch, market, allocation)
    # The last stop of each job on a provider's round is where the job's own time is spent.
    is_last = np.ones(len(stops.job), bool)
    is_last[:-1] = (stops.job[1:] != stops.job[:-1]) | (stops.provider[1:] != stops.provider[:-1])
    provider, job = stops.provider[is_last], stops.job[is_last]
    work_time = world.draw("work_time", visits.take(job), np.nan)
    busy = np.zeros(len(visits))
    if world.sites and len(job):
        busy, ends_at = _travel(world, visits, stops, is_last, np.isnan(work_time))
    busy += np.bincount(provider, np.fmax(work_time, 0.0), len(visits))

    busy = busy[hires] + world.draw("service_time", hired, 0.0)
    finished[hires], failed[hires] = world.calendar.snap(now + busy), world.fails(hired)
    quality[hires] = np.where(failed[hires], np.nan, world.draw("delivers", hired, np.nan))
    np.maximum.at(finished, job, finished[provider])
    failed[job[failed[provider]]] = True
    return Work(finished, failed, quality, ends_at, provider, job)


def _stops(world: World, batch: AgentBatch, market: Market, allocation: Allocation) -> _Stops:
    """In the order in which each provider makes them."""
    if allocation.assignment is None:
        places, sites = _NO_POINTS, _NO_POINTS
        if world.sites:
            places = np.ascontiguousarray(world.sites.in_space(batch.visits["place"]))
            sites = world.sites.points
        offers = batch.first_bid, batch.bundles.start, batch.bundles.task, batch.bundles.count
        rows = _assign(offers, allocation.done, allocation.bid, places, sites)
    else:
        rows = np.array(tasks_done(market, allocation), np.int64).reshape(-1, 3)
    return _Stops(*rows[rows[:, 0].argsort(kind="stable")].T)


def _travel(
    world: World, visits: Visits, stops: _Stops, is_last: Bools, is_a_drive: Bools
) -> tuple[Floats, Floats]:
    """For each agent, its time on the road, and where it ends.

    `is_a_drive` says for each last stop whether the job's time is that of the way to its end.
    """
    sites = world.sites
    assert sites
    destinations = world.destinations(visits.take(stops.job))
    goes_on = is_last & ~np.isnan(destinations[:, 0])
    site = sites.points[stops.task]
    end = np.where(goes_on[:, None], sites.in_space(destinations), site)
    is_first = np.ones(len(site), bool)
    is_first[1:] = stops.provider[1:] != stops.provider[:-1]
    start = np.concatenate([end[:1], end[:-1]])
    start[is_first] = sites.in_space(visits["place"][stops.provider[is_first]])

    way = sites.distance(start, site)
    way[is_last] += np.where(is_a_drive, sites.distance(site, end)[is_last], 0.0)
    # One who has no place has no speed, and its NaN is no time.
    time = np.fmax(way / world.draw("speed", visits.take(stops.provider), np.inf), 0.0)
    ends_at = visits["place"].copy()
    moves = goes_on & ~np.isnan(ends_at[stops.provider, 0])
    # Of a provider's several destinations, NumPy keeps the last.
    ends_at[stops.provider[moves]] = destinations[moves]
    return np.asarray(np.bincount(stops.provider, time, len(visits)), float), ends_at


@kernel
def _assign(
    offers: tuple[Ints, Ints, Ints, Ints], done: Bools, bid: Ints, places: Floats, sites: Floats
) -> Any:
    """Return the rows (provider, job, task) of `_Stops`, in the order of the jobs.

    Jobs in order take each task from the hires who have any left: in order, or if there are
    `sites`, the nearest first. `offers` is a batch's first_bid, and its bundles' start, task and
    count. `places` has a point for each agent, or NaN. No argument is changed.
    """
    first_bid, start, task, count = offers
    jobs, size = len(done), 0
    owner, entry = np.empty(len(task), np.int64), np.empty(len(task), np.int64)
    for j in range(len(bid)):
        if bid[j] >= 0:
            hired = first_bid[jobs + j] + bid[j]
            for e in range(start[hired], start[hired + 1]):
                owner[size], entry[size] = jobs + j, e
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
