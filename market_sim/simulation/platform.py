"""The platform agent: it lets agents in, collects their bids, clears the round and settles it."""

from __future__ import annotations

import time
from collections.abc import Generator, Mapping, Sequence
from typing import Any

import numpy as np
import simpy

from market_sim.inputs.schema import ON_DELIVERY
from market_sim.market.allocation import Allocation, shares_of
from market_sim.market.market import in_round, repriced
from market_sim.market.parts import without_withheld
from market_sim.mechanisms.rules import Clearing
from market_sim.simulation.agents import AgentBatch, Visits
from market_sim.simulation.deliveries import Deliveries
from market_sim.simulation.policies.base import PastRound, Payoffs, Stated
from market_sim.simulation.prepared import PreparedScenario
from market_sim.simulation.settlement import (
    Joined,
    as_delivered,
    leavers,
    settle,
    unserved,
    with_whole_costs,
)
from market_sim.simulation.state import (
    WAITING,
    Cleared,
    Deviant,
    Ended,
    Observer,
    RoundTotals,
    State,
)
from market_sim.simulation.work import Work, delivered_shares, work_of
from market_sim.simulation.world import World
from market_sim.support.arrays import Floats, Ints

Process = Generator[simpy.Event, Any, None]
_HISTORY = 100
"""How many past rounds a policy can see."""


class PlatformAgent:
    """Runs the rounds. Each has three events, which both sides wait for.

    | event | at | its value | the sides then |
    |---|---|---|---|
    | `opening` | k - 1/2 | the round's number, k | `admit` those who have come since round k - 1 |
    | `call_for_bids` | k | | `submit` the reports that are not the truth |
    | `result` | k | the `Cleared` round | learn, and leave or go on waiting |

    Work that has finished since round k - 1 is announced by `deliveries`, before the opening.

    SimPy's clock only orders these events. It counts rounds, so that no delay is ever rounded, and
    the opening at k - 1/2 admits all who come by round k. Agents' own times, such as when they
    arrived, are in the scenario's unit, and the `Calendar` turns those into rounds.
    """

    def __init__(
        self,
        env: simpy.Environment,
        prepared: PreparedScenario,
        world: World,
        state: State,
        observers: Sequence[Observer],
        deviant: Deviant | None,
    ) -> None:
        self.prepared, self.world, self.state, self.deviant = prepared, world, state, deviant
        self._env, self._observers = env, observers
        self.is_open = False
        """Whether everyone is in for `state.round`, and it has yet to clear."""
        self.given: Mapping[int, Floats] = {}
        """Reports, by row of `state.waiting`, that the user gives in place of those agents' own."""
        self.stated: Stated = {}
        """By row, the attributes that agents state for this round."""
        self.deliveries = Deliveries(env, prepared, world, state)
        self._arrivals: list[tuple[AgentBatch, int, int]] = []
        self._gave_up: list[tuple[int, Ended]] = []
        self._submitted: list[tuple[Ints, Floats]] = []
        self._leavers: Ended | None = None
        if prepared.mechanism.is_compiled and not state.round:
            # An empty market loads the kernels, so that no round's time includes that.
            prepared.mechanism.allocate(state.waiting.market(()))
        round = state.round + 1 if state.is_cleared else state.round
        self.opening = env.timeout(round - 0.5 - env.now, round)
        self.call_for_bids = env.timeout(round - env.now)
        self.result = env.event()

    def operate(self) -> Process:
        """The platform's life. One opening follows the last round, for those who come too late."""
        env = self._env
        while True:
            round = yield self.opening
            self._gather(round)
            if round > self.world.calendar.rounds:
                self._tell(unserved(self.state.waiting, WAITING, round))
                return
            yield self.call_for_bids
            cleared = self._clear()
            # The sides answer each event before the platform does, and then wait for the next
            # one. So the next round's events are made before this round's result is announced.
            self.opening, self.call_for_bids = env.timeout(0.5, round + 1), env.timeout(1)
            self.result.succeed(cleared)
            yield self.result
            self.result = env.event()

    def admit(self, batch: AgentBatch, begin: int, end: int) -> None:
        """Let in the rows begin:end of `batch`, which is in the order of a round."""
        if self._arrivals and self._arrivals[-1][0] is batch and self._arrivals[-1][2] == begin:
            begin = self._arrivals.pop()[1]  # both sides' newcomers are then copied in one go
        self._arrivals.append((batch, begin, end))

    def note_giving_up(self, ended: Ended, returns: int) -> None:
        """Take note of visits that ended before the round could take them.

        `returns` is how often these agents have come back since the last round. The log has both
        sides' newcomers first, then those who came back once, and so on.
        """
        self._gave_up.append((returns, ended))

    def note_quitting(self, visits: Visits) -> None:
        for observer in self._observers:
            observer.quit(visits)

    def submit(self, bids: Ints, reports: Floats) -> None:
        """Take reports for these bids of `state.waiting`. All others are the true prices."""
        self._submitted.append((bids, reports))

    def leavers(self, cleared: Cleared) -> Ended:
        """The visits that the latest round has ended."""
        self._leavers = self._leavers or leavers(Joined.of([cleared]), self.world.calendar)
        return self._leavers

    def _gather(self, round: int) -> None:
        """Join those who were admitted to those who still wait."""
        state, self.is_open = self.state, True
        if self._gave_up:
            for _, ended in sorted(self._gave_up, key=lambda each: each[0]):
                self._tell(ended)
            self._gave_up = []
        for batch, begin, end in self._arrivals:
            left = (
                np.zeros(len(state.waiting.visits), bool)
                if state.has_left is None
                else state.has_left
            )
            state.waiting, state.has_left = state.waiting.merged(left, batch, begin, end), None
        state.round, self._arrivals = round, []
        self.world.check_size(state.waiting)

    def _clear(self) -> Cleared:
        """Clear the round on the reports, and keep what the next one needs to know of it."""
        state, batch = self.state, self.state.waiting
        for row, report in self.given.items():
            self.submit(batch.bids_of(np.array([row])), report)
        reports = batch.prices.copy() if self._submitted else batch.prices
        for bids, report in self._submitted:
            reports[bids] = report
        cleared = OpenRound(self.prepared, self.world, state).clear(
            reports, state.auctioneer.allocate, self.stated
        )
        for observer in self._observers:
            observer.cleared(cleared)
        if cleared.work and self.prepared.mechanism.observes:
            self.deliveries.hold_for_mechanism(cleared)
        state.waiting, state.has_left = cleared.batch, cleared.payoffs.leaves
        state.previous = (
            batch if reports is batch.prices else cleared.batch._replace(prices=reports)
        )
        if self.prepared.has_policies or self.deviant:  # only policies read it
            state.history = (*state.history[1 - _HISTORY :], _public_record(cleared))
        self.is_open, self._submitted, self.stated, self._leavers = False, [], {}, None
        return cleared

    def _tell(self, ended: Ended) -> None:
        for observer in self._observers:
            observer.ended(ended)


class OpenRound:
    """The agents who are in for a round. It can be cleared on any reports, and changes no state."""

    def __init__(self, prepared: PreparedScenario, world: World, state: State) -> None:
        self._number, self._batch = state.round, state.waiting
        self._prepared, self._world = prepared, world
        facts, round_context = world.facts_of(self._batch.visits), world.round_context(state.round)
        self.market = self._batch.market(prepared.group_names, facts, round_context)
        """At true prices."""
        self._values = self.market.values

    def clear(self, reports: Floats, allocate: Clearing, stated: Stated) -> Cleared:
        """Run the mechanism on `reports`, and value its outcome at the true prices.

        There is a report for each true price. NaN withholds that job or bid from the mechanism.
        """
        batch, market, part = self._batch, self.market, None
        if stated:
            market = in_round(market, market.facts.with_stated(stated), market.round_context)
        if reports is not batch.prices:
            values, asks = reports[: len(self._values)], reports[len(self._values) :]
            if values.tobytes() != self._values.tobytes():  # IMC ranks the same array only once
                self._values = values
            market = repriced(market, self._values, asks)
            if np.count_nonzero(np.isnan(reports)):
                part = without_withheld(market)
                batch = _note_delays(batch, part.agents, self._number)

        began = time.perf_counter()
        allocation = allocate(part.market if part else market)
        seconds = time.perf_counter() - began
        took_part = len(allocation.done), len(allocation.bid)
        if part:
            allocation = part.widened(allocation, market)

        totals, payoffs, *rest = self._settle(batch, allocation)
        round = self._number, batch, reports, allocation
        return Cleared._make([*round, totals, payoffs, seconds, *took_part, *rest, stated])

    def _settle(
        self, batch: AgentBatch, allocation: Allocation
    ) -> tuple[RoundTotals, Payoffs, Work | None, RoundTotals, Floats | None]:
        """What comes of an allocation: the `totals`, `payoffs`, `work`, `agreed` and `shares`."""
        prepared, world, round = self._prepared, self._world, self._number
        single_requester, end = prepared.mechanism.single_requester, world.calendar.end
        priced = with_whole_costs(batch, allocation)
        payoffs, agreed = settle(priced, allocation, single_requester, round, end)
        if not (prepared.has_work or prepared.valuation):
            return agreed, payoffs, None, agreed, None
        work, unpaid, truth = None, None, self.market
        if prepared.valuation:
            truth = in_round(truth, world.facts_of(batch.visits, True), truth.round_context)
        if prepared.has_work:
            work = work_of(world, batch, truth, allocation, world.calendar.time(round))
            work, shares = delivered_shares(truth, allocation, work)
            unpaid = work.failed if prepared.scenario.platform.pay == ON_DELIVERY else None
        else:
            shares = shares_of(truth, allocation)
        totals = agreed
        if prepared.valuation or (work and work.failed.any()):
            delivered = as_delivered(priced, allocation, shares, unpaid)
            payoffs, totals = settle(*delivered, single_requester, round, end)
        known = agreed if work else totals
        return totals, payoffs, work, known, shares if prepared.valuation else None


def _note_delays(batch: AgentBatch, took_part: Ints, round: int) -> AgentBatch:
    """To a mechanism, an agent has not arrived until it first takes part."""
    visits = batch.visits.copy()
    waited = visits["first_round"] + visits["delay"] == round
    waited[took_part] = False
    visits["delay"] += waited
    return batch._replace(visits=visits)


def _public_record(round: Cleared) -> PastRound:
    """What every agent gets to know of a cleared round."""
    done, hired, income, payments = round.agreed[:4]
    cancelled = bool(round.allocation.cancelled)
    return PastRound(
        round.round, round.jobs, round.providers, done, hired, cancelled, income, payments
    )
