"""The marketplace on SimPy: one process lets agents in, and the platform clears the rounds.

The clock counts rounds, not time, so that no delay is ever rounded: round k clears at k, and those
who arrived for it are let in at k - 1/2. The processes keep nothing of their own: a new
environment can take up from any `State`.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Generator, Sequence
from functools import partial

import numpy as np
import simpy

from market_sim.market.occasion import Occasion
from market_sim.market.parts import without_withheld
from market_sim.simulation.agents import AgentBatch, Visits, join_visits
from market_sim.simulation.batch_kernels import rows_of
from market_sim.simulation.facts import facts_of
from market_sim.simulation.policies.base import PastRound, Policy, PolicyContext
from market_sim.simulation.prepared import PreparedScenario
from market_sim.simulation.settlement import leavers, settle
from market_sim.simulation.state import (
    EXPIRED,
    SERVED,
    WAITING,
    Cleared,
    Deviant,
    Ended,
    Observer,
    State,
)
from market_sim.simulation.world import World
from market_sim.support import limits
from market_sim.support.arrays import Bools, Ints

_HISTORY = 100
Process = Generator[simpy.Event, None, None]


class Marketplace:
    """Plays rounds in one world, and tells its observers what happens.

    The main run starts with nobody there and goes on to the end. A counterfactual is another
    Marketplace over the same world, started from a snapshot, in which one agent deviates.
    """

    def __init__(
        self,
        prepared: PreparedScenario,
        world: World,
        observers: Sequence[Observer],
        deviant: Deviant | None = None,
        snapshot: State | None = None,
        until: Callable[[State], bool] | None = None,
    ) -> None:
        """Play starts from `snapshot`, and stops after the first round at which `until` holds."""
        self._prepared, self._world, self._observers = prepared, world, observers
        self._calendar, self._deviant, self._until = world.calendar, deviant, until
        self._state = snapshot or opening_state(prepared)
        self._returning = [p for p in world.populations if "return_after" in p.group.quantities]
        self._left = np.zeros(len(self._state.waiting.visits), bool)
        """Between rounds, which of `state.waiting` have left."""
        self._env = simpy.Environment(self._state.round)
        self._done = self._env.event()

    def run(self, after: Cleared | None = None) -> None:
        """Play. `after` is the snapshot's round, if that has been cleared already."""
        if after:
            self._send_off(after)
        mechanism = self._prepared.mechanism
        if mechanism.is_compiled and not self._state.round:
            # An empty market loads the kernels, so that no round's time includes that.
            mechanism.allocate(AgentBatch.nobody(self._prepared.task_names).market(()))
        try:
            self._env.process(self._platform(max(self._state.round + bool(after), 1)))
            self._env.process(self._arrivals())
            self._env.run(until=self._done)
        except Exception as copy:
            # SimPy raises a copy, made from the arguments alone, and chains the original to it.
            original = copy.__cause__ or copy
            raise original from original.__cause__

    def _arrivals(self) -> Process:
        # The step after the last round is for those who come between it and the end.
        for round in range(self._state.round + 1, self._calendar.rounds + 2):
            yield self._env.timeout(round - 0.5 - self._env.now)
            self._admit(round)
        self._end_unserved(self._state.waiting, WAITING)
        self._done.succeed()

    def _platform(self, first_round: int) -> Process:
        for round in range(first_round, self._calendar.rounds + 1):
            yield self._env.timeout(round - self._env.now)
            for observer in self._observers:
                observer.before_round(self._state)
            self._clear(round)
            if self._until and self._until(self._state):
                self._done.succeed()
                return

    def _admit(self, round: int) -> None:
        """Let in the newcomers and the returning agents who are in time for `round`."""
        state = self._state
        state.round = round
        block, begin, end, all_can_wait = self._world.drawn(round)
        if not all_can_wait:
            block = self._patient(block.slice(begin, end))
            begin, end = 0, len(block.visits)
        parts = [batch := state.waiting.merged(self._left, block, begin, end)]
        # An agent who leaves without a round may be back before this one, more than once.
        while len(state.away) and (due := self._due(state.away, round)).any():
            limits.RETURNS.check(len(parts) + 1, remedy="Lengthen patience or return_after")
            back, state.away = state.away[due], state.away[~due]
            groups = ((each, back[back["group"] == each.number]) for each in self._returning)
            parts.append(
                self._patient(AgentBatch.join([p.with_types(v) for p, v in groups if len(v)]))
            )
        state.waiting = batch = AgentBatch.join(parts).in_order() if parts[1:] else batch
        self._world.check_size(batch)

    def _due(self, away: Visits, round: int) -> Bools:
        result: Bools = (away["first_round"] <= round) & (away["arrived"] <= self._calendar.end)
        return result

    def _patient(self, batch: AgentBatch) -> AgentBatch:
        """Those of `batch` whose patience lasts until the next round. The others leave."""
        gone = batch.visits["last_round"] < self._state.round
        gone &= batch.visits["deadline"] <= self._calendar.end  # a later deadline does not count
        if gone.any():
            self._end_unserved(batch.take(gone.nonzero()[0]), EXPIRED)
        return batch.take((~gone).nonzero()[0])

    def _clear(self, round: int) -> None:
        """Collect reports, run the mechanism, value its outcome and send off those who leave."""
        state, prepared, calendar = self._state, self._prepared, self._calendar
        batch, occasion = state.waiting, occasion_of(prepared, self._world, round)
        reported, part = batch, None
        if calls := self._policy_calls(occasion):
            reported = batch._replace(prices=batch.prices.copy())
            for policy, context, _, bids in calls:
                reported.prices[bids] = policy.report(context)
        reports, facts = reported.prices, facts_of(self._world, batch.visits)
        market = whole = reported.market(prepared.group_names, facts, occasion)
        if calls and np.count_nonzero(np.isnan(reports)):
            part = without_withheld(whole)
            market, batch = part.market, _note_delays(batch, part.agents, round)
            reported = batch._replace(prices=reports)

        began = time.perf_counter()
        allocation = state.auctioneer.allocate(market)
        seconds = time.perf_counter() - began
        took_part = len(allocation.done), len(allocation.bid)
        if part:
            allocation = part.widened(allocation, whole)

        single_requester = prepared.mechanism.single_requester
        payoffs, totals = settle(batch, allocation, single_requester, round, calendar.end)
        cleared = Cleared(round, batch, reports, allocation, totals, payoffs, seconds, *took_part)
        for observer in self._observers:
            observer.cleared(cleared)
        for policy, context, rows, bids in calls:
            if policy.learns:
                policy.learn(context, reports[bids], payoffs.take(rows))
        state.previous = reported
        if prepared.has_policies or self._deviant:  # only policies read it
            state.history = (*state.history[1 - _HISTORY :], _public_record(cleared))
        self._send_off(cleared)

    def _policy_calls(self, occasion: Occasion) -> list[tuple[Policy, PolicyContext, Ints, Ints]]:
        """Each policy in use but the truthful one, with its agents' rows and their bids' rows."""
        prepared, state, deviant = self._prepared, self._state, self._deviant
        if not (deviant or prepared.lying):
            return []
        batch = state.waiting
        users = [
            (group, policy, (batch.visits["group"] == group).nonzero()[0])
            for group, policy in prepared.lying
        ]
        if deviant and len(deviating := self._deviating(batch.visits)):
            users = [(group, policy, rows[rows != deviating[0]]) for group, policy, rows in users]
            users.append((deviant.group, deviant.policy, deviating))
        context = partial(policy_context, prepared, self._world, state, occasion)
        return [
            (policy, context(group, policy, rows), rows, batch.bids_of(rows))
            for group, policy, rows in users
            if len(rows)
        ]

    def _deviating(self, visits: Visits) -> Ints:
        """The row of the deviant's visit, if it is among `visits` and began after the warm-up."""
        assert self._deviant
        groups, after = len(self._prepared.groups), self._calendar.measured_after
        key = np.array([self._deviant.agent * groups + self._deviant.group])
        return rows_of(visits, key, groups, after, self._state.round)

    def _send_off(self, cleared: Cleared) -> None:
        """End the visits of the winners, the rejected, and those who can wait no longer."""
        # They are cut out of the batch when the next round's newcomers are merged into it.
        self._state.waiting, self._left = cleared.batch, cleared.payoffs.leaves
        if self._keeps_track() and self._left.any():
            self._book_returns(leavers([cleared], self._calendar)[0], cleared.round + 1)

    def _keeps_track(self) -> bool:
        """Whether anyone comes back, or is remembered by a policy."""
        return bool(self._returning) or any(self._state.memory.values())

    def _end_unserved(self, batch: AgentBatch, status: int) -> None:
        visits, count = batch.visits, len(batch.visits)
        is_job, values = visits["is_provider"] == 0, np.full(count, np.nan)
        values[is_job] = batch.prices[batch.first_bid[:-1][is_job]]
        ended = Ended(
            visits,
            np.full(count, status),
            visits["deadline"] if status == EXPIRED else np.full(count, np.nan),
            self._state.round - visits["first_round"],
            values,
            np.zeros(count),
            np.zeros(count),
        )
        for observer in self._observers:
            observer.ended(ended)
        if status == EXPIRED and self._keeps_track():
            self._book_returns(ended, self._state.round)

    def _book_returns(self, ended: Ended, next_round: int) -> None:
        """Book the next visit of each agent who comes back, and forget those who do not."""
        state = self._state
        for_good = np.ones(len(ended.visits), bool)
        for population in self._returning:
            rows = (ended.visits["group"] == population.number).nonzero()[0]
            visits = ended.visits.take(rows)
            who, free = (visits["agent"], visits["visit"]), ended.left[rows]
            if "service_time" in population.group.quantities:
                free = free + population.draw("service_time", *who) * (ended.status[rows] == SERVED)
            visits["arrived"] = self._calendar.snap(free + population.draw("return_after", *who))
            visits["first_round"] = np.maximum(
                self._calendar.first_round(visits["arrived"]), next_round
            )
            visits["visit"] += 1
            visits["delay"] = 0
            # Those due back after the end are kept too, for a branch that plays on.
            in_time = visits["arrived"] <= self._prepared.overtime.end
            if "lifetime" in population.group.quantities or population.group.offers:
                in_time &= visits["first_round"] <= self._calendar.last_round(visits["retires"])
            for_good[rows] = ~in_time
            state.away = join_visits([state.away, visits[in_time]])
        for (group, _), memory in state.memory.items():
            if memory:
                gone = for_good & (ended.visits["group"] == group)
                for agent in ended.visits["agent"][gone].tolist():
                    memory.pop(agent, None)


def opening_state(prepared: PreparedScenario, round: int = 0) -> State:
    """Nobody is there after `round`, and the mechanism remembers nothing."""
    nobody = AgentBatch.nobody(prepared.task_names)
    return State(round, nobody, nobody.visits, nobody, prepared.mechanism.start())


def occasion_of(prepared: PreparedScenario, world: World, round: int) -> Occasion:
    calendar, seed = world.calendar, prepared.scenario.seed
    return Occasion(round, calendar.rounds, calendar.interval, seed, world.replication)


def policy_context(
    prepared: PreparedScenario,
    world: World,
    state: State,
    occasion: Occasion,
    group: int,
    policy: Policy,
    rows: Ints,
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
        occasion,
        prepared.group_names,
        partial(facts_of, world),
    )


def _note_delays(batch: AgentBatch, took_part: Ints, round: int) -> AgentBatch:
    """To a mechanism, an agent has not arrived until it first takes part."""
    visits = batch.visits.copy()
    waited = visits["first_round"] + visits["delay"] == round
    waited[took_part] = False
    visits["delay"] += waited
    return batch._replace(visits=visits)


def _public_record(round: Cleared) -> PastRound:
    """What every agent gets to know of a cleared round."""
    done, hired, income, payments = round.totals[:4]
    cancelled = bool(round.allocation.cancelled)
    return PastRound(
        round.round, round.jobs, round.providers, done, hired, cancelled, income, payments
    )
