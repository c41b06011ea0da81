"""Work that is under way. Nobody learns how a hire went until a SimPy event says it is over."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from typing import Any

import numpy as np
import simpy

from market_sim.mechanisms.rules import Delivery
from market_sim.simulation.agents import agent_ids
from market_sim.simulation.prepared import PreparedScenario
from market_sim.simulation.state import Cleared, Lesson, State, forget, policy_context
from market_sim.simulation.world import World
from market_sim.support.arrays import Floats, Ints

_BEFORE_ROUND = 0.75
"""On SimPy's clock, which counts rounds. That is before the round opens, at 1/2."""


class Deliveries:
    """Holds back what is to be learned from each hire, until its work is finished.

    All that finishes between two rounds is one event. The news waits in `state.under_way`, so a
    marketplace that starts from a snapshot can make the same events again.
    """

    def __init__(
        self, env: simpy.Environment, prepared: PreparedScenario, world: World, state: State
    ) -> None:
        self._env, self._prepared, self._world, self._state = env, prepared, world, state
        for round in state.under_way:
            env.process(self._deliver(round))

    def hold_for_mechanism(self, cleared: Cleared) -> None:
        """Keep a `Delivery` for each hire of the round."""
        work = cleared.work
        assert work
        hires = (cleared.allocation.bid >= 0).nonzero()[0] + len(cleared.allocation.done)
        visits, names = cleared.batch.visits, self._prepared.group_names
        jobs: dict[int, list[str]] = {row: [] for row in hires.tolist()}
        for row, job in zip(
            work.provider.tolist(), agent_ids(names, visits[work.job]), strict=True
        ):
            jobs[row].append(job)
        deliveries = list(
            map(
                Delivery,
                agent_ids(names, visits[hires]),
                map(tuple, jobs.values()),
                (~work.failed[hires]).tolist(),
                [None if np.isnan(each) else each for each in work.quality[hires].tolist()],
                work.finished[hires].tolist(),
            )
        )
        for round, rows in self._by_round(work.finished[hires]):
            self._hold(round, *(deliveries[row] for row in rows))

    def hold_for_policy(self, lesson: Lesson) -> None:
        """Keep what a round has brought some winners."""
        for round, rows in self._by_round(lesson.finished):
            self._hold(round, lesson.take(rows))

    def _by_round(self, finished: Floats) -> Iterator[tuple[int, Ints]]:
        """Each round that is the first to know of some of this work, with those items."""
        rounds = np.maximum(self._world.calendar.first_round(finished), self._state.round + 1)
        rounds[finished > self._prepared.overtime.end] = 0
        return ((each, (rounds == each).nonzero()[0]) for each in set(rounds.tolist()) - {0})

    def _hold(self, round: int, *news: Delivery | Lesson) -> None:
        under_way = self._state.under_way
        if round not in under_way:
            self._env.process(self._deliver(round))
        under_way[round] = under_way.get(round, ()) + news

    def _deliver(self, round: int) -> Generator[simpy.Event, Any, None]:
        yield self._env.timeout(round - _BEFORE_ROUND - self._env.now)
        state, news = self._state, self._state.under_way.pop(round)
        for lesson in (each for each in news if isinstance(each, Lesson)):
            self._teach(lesson.take((lesson.finished <= self._world.calendar.end).nonzero()[0]))
        deliveries = [each for each in news if isinstance(each, Delivery)]
        if deliveries and round <= self._world.calendar.rounds:
            deliveries.sort(key=lambda each: each.time)
            state.auctioneer.observe(deliveries, state.waiting.market(self._prepared.group_names))

    def _teach(self, lesson: Lesson) -> None:
        group, policy, batch, reports, payoffs, _ = lesson
        if not len(batch.visits):
            return
        state = self._state
        context = policy_context(self._prepared, self._world, state, group, policy, batch)
        policy.learn(context, reports, payoffs)
        due_back = state.away["agent"][state.away["group"] == group]
        forget(state, group, np.setdiff1d(batch.visits["agent"], due_back).tolist())
