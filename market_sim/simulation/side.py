"""What requesters and providers do alike: they arrive, report, learn, leave and come back."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from market_sim.inputs.group_keys import Quitting
from market_sim.simulation.agents import AgentBatch, Visits, join_visits
from market_sim.simulation.batch_kernels import rows_of
from market_sim.simulation.platform import PlatformAgent
from market_sim.simulation.policies.base import Policy, PolicyContext
from market_sim.simulation.population import Population
from market_sim.simulation.settlement import unserved
from market_sim.simulation.state import EXPIRED, Cleared, Ended, Lesson, forget, policy_context
from market_sim.support import limits
from market_sim.support.arrays import Bools, Floats, Ints


class _Reported(NamedTuple):
    """A policy that has reported for some agents, and is to be told how they fared."""

    group: int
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
        self._reported: list[_Reported] = []
        self._yet_to_learn: list[tuple[int, Ints]] = []
        """The latest round's winners who learn when their work is finished, by group."""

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
        self._reported = []
        platform, batch = self.platform, self._state.waiting
        for group, policy, rows in self._followers(batch.visits):
            if platform.given:
                rows = rows[~np.isin(rows, list(platform.given))]
            if len(rows):
                context = policy_context(
                    platform.prepared, self._world, self._state, group, policy, batch.take(rows)
                )
                platform.submit(bids := batch.bids_of(rows), policy.report(context))
                if context.stated:
                    row_of = dict(
                        zip(context.batch.visits["agent"].tolist(), rows.tolist(), strict=True)
                    )
                    platform.stated |= {
                        row_of[agent]: said for agent, said in context.stated.items()
                    }
                if policy.learns:
                    self._reported.append(_Reported(group, policy, context, rows, bids))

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
        """Tell each policy that learns what the round brought its agents. Work delays that."""
        self._yet_to_learn = []
        for group, policy, context, rows, bids in self._reported:
            reports, payoffs = cleared.reports[bids], cleared.payoffs.take(rows)
            if not cleared.work:
                policy.learn(context, reports, payoffs)
                continue
            finished = cleared.work.finished[rows]
            lesson = Lesson(group, policy, context.batch, reports, payoffs, finished)
            winners, losers = (
                lesson.take(w.nonzero()[0]) for w in (payoffs.bid >= 0, payoffs.bid < 0)
            )
            if len(losers.finished):
                policy.learn(context._replace(batch=losers.batch), losers.reports, losers.payoffs)
            self.platform.deliveries.hold_for_policy(winners)
            self._yet_to_learn.append((group, winners.batch.visits["agent"]))

    def plan_returns(self, cleared: Cleared) -> None:
        """Book the next visits of those whose visits the round has ended."""
        is_tracked = self._returning or (self._state.memory and self._remembered())
        if not (is_tracked and cleared.payoffs.leaves.any()):
            return
        ended = self.platform.leavers(cleared)
        if work := cleared.work:  # a winner is free when its work is over, and where that ends
            rows, visits = cleared.payoffs.leaves.nonzero()[0], ended.visits.copy()
            visits["place"] = work.ends_at[rows]
            ended = ended._replace(visits=visits, left=np.fmax(ended.left, work.finished[rows]))
        self._book(ended, cleared.round + 1)
        self._yet_to_learn = []

    def _book(self, ended: Ended, next_round: int) -> None:
        """Book the next visit of each agent who comes back. Policies forget the others."""
        is_gone = np.ones(len(ended.visits), bool)
        for population in self._returning:
            rows = (ended.visits["group"] == population.number).nonzero()[0]
            visits, comes = self._next_visits(population, own := ended.take(rows), next_round)
            if rule := population.group.spec.quit:
                comes &= ~self._quits(population.number, rule, own, comes)
            self._state.away = join_visits([self._state.away, visits[comes]])
            is_gone[rows] = ~comes
        for group in self._remembered():
            gone = ended.visits["agent"][is_gone & (ended.visits["group"] == group)]
            for agents in (agents for own, agents in self._yet_to_learn if own == group):
                gone = np.setdiff1d(gone, agents)
            forget(self._state, group, gone.tolist())

    def _quits(self, group: int, rule: Quitting, ended: Ended, comes: Bools) -> Bools:
        """Who has had too little from its last visits. `comes` says who would otherwise be back."""
        recent, quits = self._state.recent, np.zeros(len(comes), bool)
        visits = zip(ended.visits["agent"].tolist(), ended.utility.tolist(), comes, strict=True)
        for row, (agent, utility, is_due_back) in enumerate(visits):
            last = (*recent.pop((group, agent), ()), utility)[-rule.after :]
            if len(last) == rule.after and math.fsum(last) < rule.below * rule.after:
                quits[row] = True
            elif is_due_back:
                recent[group, agent] = last
        if quits.any():
            self.platform.note_quitting(ended.visits[quits])
        return quits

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

    def _remembered(self) -> set[int]:
        """The groups of this side of whose agents some policy remembers anything."""
        memory = self._state.memory
        return {group for (group, _), own in memory.items() if own and self._is_own(group)}
