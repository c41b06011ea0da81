"""What requesters and providers do alike: they arrive, report, learn, leave and come back."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from market_sim.simulation.agents import AgentBatch, Visits, join_visits
from market_sim.simulation.batch_kernels import rows_of
from market_sim.simulation.platform import PlatformAgent
from market_sim.simulation.policies.base import Policy, PolicyContext
from market_sim.simulation.population import Population
from market_sim.simulation.prepared import PreparedScenario
from market_sim.simulation.settlement import unserved
from market_sim.simulation.state import EXPIRED, Cleared, Ended, State
from market_sim.simulation.world import World
from market_sim.support import limits
from market_sim.support.arrays import Bools, Floats, Ints


class _Lesson(NamedTuple):
    """A policy that has reported for some agents, and is to be told how they fared."""

    policy: Policy
    context: PolicyContext
    rows: Ints
    bids: Ints


class MarketSide:
    """The agents of one side of the market. Each method acts for all of them at once."""

    is_provider: bool

    def __init__(self, platform: PlatformAgent) -> None:
        self.platform, self._state, self._world = platform, platform.state, platform.world
        deviant = platform.deviant
        own = [each for each in self._world.populations if self._is_own(each.number)]
        self._returning = [each for each in own if "return_after" in each.group.quantities]
        self._lying = [each for each in platform.prepared.lying if self._is_own(each[0])]
        self._deviant = deviant if deviant and self._is_own(deviant.group) else None
        self._lessons: list[_Lesson] = []

    def _is_own(self, group: int) -> bool:
        return self.platform.prepared.groups[group].is_provider == self.is_provider

    def free_at(self, population: Population, ended: Ended) -> Floats:
        """The time from which `return_after` counts, for these ended visits of one group.

        One who loses in its last round stays until its deadline, so that is when it `left`.
        """
        raise NotImplementedError

    def arrive(self, round: int) -> None:
        """Bring in the newcomers, and those who are due back, in time for `round`."""
        if not self._state.is_cleared:  # play starts from a snapshot that has them already
            return
        batch, begin, end, all_can_wait = self._world.newcomers(round, self.is_provider)
        if all_can_wait:
            self.platform.admit(batch, begin, end)
        else:
            self._enter(batch.slice(begin, end), round, returns=0)
        if self._returning:
            self._come_back(round)

    def _come_back(self, round: int) -> None:
        """An agent who gives up before the round may be back again before it, more than once."""
        state = self._state
        for returns in itertools.count(1):
            due = (state.away["first_round"] <= round) & (
                state.away["is_provider"] == self.is_provider
            )
            due &= state.away["arrived"] <= self._world.calendar.end
            if not due.any():
                return
            limits.RETURNS.check(returns + 1, remedy="Lengthen patience or return_after")
            back, state.away = state.away[due], state.away[~due]
            by_group = ((each, back[back["group"] == each.number]) for each in self._returning)
            batch = AgentBatch.join([each.draw_visits(own) for each, own in by_group if len(own)])
            self._enter(batch, round, returns)

    def _enter(self, batch: AgentBatch, round: int, returns: int) -> None:
        """Admit those whose patience lasts until `round`. The others give up without one."""
        gives_up = batch.visits["last_round"] < round
        # One whose deadline is after the end of the run is still waiting then.
        gives_up &= batch.visits["deadline"] <= self._world.calendar.end
        if gives_up.any():
            ended = unserved(batch.take(gives_up.nonzero()[0]), EXPIRED, round)
            self.platform.note_giving_up(ended, returns)
            self._book(ended, round)
            batch = batch.take((~gives_up).nonzero()[0])
        self.platform.admit(batch.in_order(), 0, len(batch.visits))

    def report(self) -> None:
        """Ask each policy for its agents' reports. Truthful agents need not say anything."""
        if not (self._lying or self._deviant):
            return
        self._lessons = []
        platform, batch = self.platform, self._state.waiting
        for group, policy, rows in self._followers(batch.visits):
            if platform.given:
                rows = rows[~np.isin(rows, list(platform.given))]
            if len(rows):
                context = policy_context(
                    platform.prepared, self._world, self._state, group, policy, rows
                )
                platform.submit(bids := batch.bids_of(rows), policy.report(context))
                if policy.learns:
                    self._lessons.append(_Lesson(policy, context, rows, bids))

    def _followers(self, visits: Visits) -> list[tuple[int, Policy, Ints]]:
        """Each group whose policy is not `truthful`, with that policy and its rows of `visits`."""
        followers = [
            (group, policy, (visits["group"] == group).nonzero()[0])
            for group, policy in self._lying
        ]
        if not (deviant := self._deviant):
            return followers
        # The deviant follows its own policy on the visits that begin after the warm-up.
        groups, after = len(self._world.populations), self._world.calendar.measured_after
        key = np.array([deviant.agent * groups + deviant.group])
        if not len(own := rows_of(visits, key, groups, after, self._state.round)):
            return followers
        others = [(group, policy, rows[rows != own[0]]) for group, policy, rows in followers]
        return [*others, (deviant.group, deviant.policy, own)]

    def learn(self, cleared: Cleared) -> None:
        """Tell each policy that learns what the round brought its agents."""
        for policy, context, rows, bids in self._lessons:
            policy.learn(context, cleared.reports[bids], cleared.payoffs.take(rows))

    def plan_returns(self, cleared: Cleared) -> None:
        """Book the next visits of those whose visits the round has ended."""
        is_tracked = self._returning or (self._state.memory and self._memories())
        if is_tracked and cleared.payoffs.leaves.any():
            self._book(self.platform.leavers(cleared), cleared.round + 1)

    def _book(self, ended: Ended, next_round: int) -> None:
        """Book the next visit of each agent who comes back. Policies forget the others."""
        is_gone = np.ones(len(ended.visits), bool)
        for population in self._returning:
            rows = (ended.visits["group"] == population.number).nonzero()[0]
            visits, comes = self._next_visits(population, ended.take(rows), next_round)
            self._state.away = join_visits([self._state.away, visits[comes]])
            is_gone[rows] = ~comes
        for group, memory in self._memories():
            gone = is_gone & (ended.visits["group"] == group)
            for agent in ended.visits["agent"][gone].tolist():
                memory.pop(agent, None)

    def _next_visits(
        self, population: Population, ended: Ended, next_round: int
    ) -> tuple[Visits, Bools]:
        """The visit that would follow each of these, and whether it takes place."""
        calendar, visits, group = self._world.calendar, ended.visits.copy(), population.group
        absence = population.draw("return_after", visits["agent"], visits["visit"])
        visits["arrived"] = calendar.snap(self.free_at(population, ended) + absence)
        visits["first_round"] = np.maximum(calendar.first_round(visits["arrived"]), next_round)
        visits["visit"] += 1
        visits["delay"] = 0
        # Those who are due after the end of the run are kept, for a counterfactual that plays on.
        comes = visits["arrived"] <= self.platform.prepared.overtime.end
        # An agent retires when its lifetime is over, or if it has no site in reach.
        if "lifetime" in group.quantities or group.offers:
            comes &= visits["first_round"] <= calendar.last_round(visits["retires"])
        return visits, comes

    def _memories(self) -> list[tuple[int, dict[int, object]]]:
        """What each policy of this side remembers, by agent, with the number of its group."""
        memory = self._state.memory
        return [(group, own) for (group, _), own in memory.items() if own and self._is_own(group)]


def policy_context(
    prepared: PreparedScenario, world: World, state: State, group: int, policy: Policy, rows: Ints
) -> PolicyContext:
    """What `policy` is given for the waiting agents at `rows`, who are all of `group`."""
    return PolicyContext(
        state.waiting.take(rows),
        prepared.groups[group].is_provider,
        state.round,
        world.calendar.time(state.round),
        world.populations[group].streams,
        state.memory.setdefault((group, policy.label), {}),
        state.history,
        state.previous,
        state.auctioneer,
        world.round_context(state.round),
        prepared.group_names,
        world.facts_of,
    )
