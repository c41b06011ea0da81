"""A group's first arrivals, as a sorted sequence of times that can be read from anywhere."""

from __future__ import annotations

import bisect
from typing import Protocol

import numpy as np

from market_sim.inputs.group_keys import Batch, PerTask, Poisson, RandomBatch
from market_sim.inputs.groups import Group
from market_sim.market.quantities import Quantity
from market_sim.simulation.calendar import Calendar
from market_sim.simulation.random_streams import RandomStreams
from market_sim.support import limits
from market_sim.support.arrays import Floats, Ints
from market_sim.support.errors import Field, within

_CHUNK = 2048


class Arrivals(Protocol):
    """When each agent of a group first arrives. Agents are numbered in order of arrival."""

    def count(self, until: float) -> int:
        """How many have arrived at or before a time, which may be minus infinity."""

    def times(self, agents: Ints) -> Floats:
        """When some consecutive agents arrive."""


def arrivals_of(
    group: Group, task_types: int, calendar: Calendar, streams: RandomStreams
) -> Arrivals:
    source = group.spec.arrivals
    if isinstance(source, Poisson):
        return _Poisson(source, calendar, streams) if any(source.rates) else _Listed(np.zeros(0))
    if isinstance(source, RandomBatch):
        return _RandomBatches(
            source.agents, (*group.field, "arrivals", "per_round"), calendar, streams
        )
    if isinstance(source, Batch | PerTask):
        agents = _batch_size(source, task_types)
        return _EveryRound(agents, calendar) if source.every_round else _Listed(np.zeros(agents))
    return _Listed(calendar.snap(group.trace_times()))


def busiest_round(group: Group, task_types: int, interval: float, duration: float) -> float:
    """About how many of the group's agents first arrive in its busiest round."""
    source = group.spec.arrivals
    if isinstance(source, Poisson):
        reached = int(_step_starts(source)[:-1].searchsorted(duration))
        return max(source.rates[:reached]) * interval
    if isinstance(source, RandomBatch):
        return float(source.agents.at(np.linspace(0.01, 0.99, 99)).max())
    if isinstance(source, Batch | PerTask):
        return _batch_size(source, task_types)
    times = group.trace_times()
    rounds = np.ceil(times[(times >= 0) & (times <= duration)] / interval)
    return float(np.unique(rounds, return_counts=True)[1].max(initial=0))


def _batch_size(source: Batch | PerTask, task_types: int) -> int:
    return source.jobs * task_types if isinstance(source, PerTask) else source.agents


def _step_starts(source: Poisson) -> Floats:
    """When each rate begins, and when the list starts again."""
    return np.cumsum([0.0, *np.broadcast_to(source.step, len(source.rates))])


class _Listed:
    """Arrivals at given times, as in a trace. Those before time 0 never come."""

    def __init__(self, times: Floats) -> None:
        self._times = times
        self._before_start = int(times.searchsorted(0.0))

    def count(self, until: float) -> int:
        return max(int(self._times.searchsorted(until, "right")), self._before_start)

    def times(self, agents: Ints) -> Floats:
        return self._times[agents]


class _EveryRound:
    """The same number of arrivals at the instant of every round."""

    def __init__(self, agents: int, calendar: Calendar) -> None:
        self._agents, self._calendar = agents, calendar

    def count(self, until: float) -> int:
        rounds = int(self._calendar.last_round(np.array([max(until, 0.0)]))[0])
        return self._agents * min(rounds, self._calendar.rounds)

    def times(self, agents: Ints) -> Floats:
        return self._calendar.times(agents // max(self._agents, 1) + 1)


class _RandomBatches:
    """A drawn number of arrivals at the instant of every round."""

    def __init__(
        self, agents: Quantity, field: Field, calendar: Calendar, streams: RandomStreams
    ) -> None:
        self._agents, self._field, self._calendar, self._streams = agents, field, calendar, streams
        self._arrived = np.zeros(1, np.int64)
        """How many have come by each round, from round 0 for as far as has been asked."""

    def count(self, until: float) -> int:
        last = self._calendar.rounds
        round = min(int(self._calendar.last_round(np.array([max(until, 0.0)]))[0]), last)
        if round >= len(self._arrived):
            rounds = np.arange(len(self._arrived), min(2 * round, last) + 1)
            with within(*self._field):
                u = self._streams.uniform("arrivals", rounds, 0 * rounds)
                sizes = np.rint(self._agents.at(u))
            limits.ROUND_AGENTS.check(sizes.max(), remedy="Lower `per_round`")
            later = self._arrived[-1] + np.cumsum(sizes.astype(np.int64))
            self._arrived = np.concatenate([self._arrived, later])
        return int(self._arrived[round])

    def times(self, agents: Ints) -> Floats:
        return self._calendar.times(self._arrived.searchsorted(agents, "right"))


class _Poisson:
    """A process of rate 1, stretched by the inverse of the cumulative rate."""

    def __init__(self, source: Poisson, calendar: Calendar, streams: RandomStreams) -> None:
        self._rates, self._step = np.array(source.rates), source.step
        self._starts = _step_starts(source)
        self._levels = np.concatenate([[0.0], np.cumsum(self._rates * source.step)])
        self._calendar, self._streams = calendar, streams
        # Only each chunk's end is kept, so that memory does not follow the horizon.
        self._end_levels, self._end_times = [0.0], [-np.inf]
        self._recent: dict[int, Floats] = {}

    def count(self, until: float) -> int:
        while self._end_times[-1] <= until:
            self._chunk(len(self._end_times) - 1)
        chunk = bisect.bisect_right(self._end_times, until) - 1
        return chunk * _CHUNK + int(self._chunk(chunk).searchsorted(until, "right"))

    def times(self, agents: Ints) -> Floats:
        if not len(agents):
            return np.zeros(0)
        chunks = range(agents[0] // _CHUNK, agents[-1] // _CHUNK + 1)
        return np.concatenate([self._chunk(c) for c in chunks])[agents - chunks[0] * _CHUNK]

    def _chunk(self, chunk: int) -> Floats:
        if chunk not in self._recent:
            address = np.array([chunk]), np.zeros(1, np.int64), np.array([_CHUNK])
            gaps = -np.log(self._streams.uniform("arrivals", *address))
            levels = self._end_levels[chunk] + np.cumsum(gaps)
            with np.errstate(over="ignore"):
                cycles, rest = np.divmod(
                    np.minimum(levels, 1e200 * self._levels[-1]), self._levels[-1]
                )
            step = self._levels.searchsorted(rest, "right") - 1
            if isinstance(self._step, tuple):
                times = cycles * self._starts[-1] + self._starts[step]
            else:
                times = (cycles * len(self._rates) + step) * self._step
            times += (rest - self._levels[step]) / self._rates[step]
            if len(self._recent) >= 64:
                del self._recent[next(iter(self._recent))]
            beyond = 2 * self._calendar.end
            self._recent[chunk] = self._calendar.snap(np.minimum(times, beyond))
            if chunk == len(self._end_times) - 1:
                self._end_levels.append(float(levels[-1]))
                self._end_times.append(float(self._recent[chunk][-1]))
        return self._recent[chunk]
