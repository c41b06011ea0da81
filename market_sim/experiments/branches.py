"""Playing counterfactuals, each for only as long as it differs from the main run.

If nothing is remembered and nobody comes back, a round hands on no more than who is still waiting.
A branch in which the same agents have left as in the main run is then *in step* with it: it has the
main run's next market, apart from the deviant's reports. It needs one clearing a round at most, and
no marketplace of its own until other agents leave.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from market_sim.experiments.earnings import AgentKey, Earnings
from market_sim.market.market import Market, repriced
from market_sim.mechanisms.rules import Clearing
from market_sim.simulation.facts import facts_of
from market_sim.simulation.marketplace import Marketplace, occasion_of, policy_context
from market_sim.simulation.policies.base import Policy
from market_sim.simulation.prepared import PreparedScenario
from market_sim.simulation.settlement import settle
from market_sim.simulation.state import Cleared, Deviant, Observer, State
from market_sim.simulation.world import World
from market_sim.support.arrays import Floats


class Branch(NamedTuple):
    """A deviant, and what it has earned so far."""

    earnings: Earnings
    deviant: Deviant


def is_forgetful(prepared: PreparedScenario) -> bool:
    """Whether a round hands on nothing but the agents who wait."""
    return not (
        prepared.mechanism.has_memory
        or any("return_after" in group.quantities for group in prepared.groups)
        or any(policy.looks_back for policy in prepared.policies)
    )


class Branches(Observer):
    """Watches the main run, and plays the branches that start from it."""

    def __init__(self, prepared: PreparedScenario, world: World) -> None:
        self._prepared, self._world = prepared, world
        self._is_forgetful = is_forgetful(prepared)
        self._in_step: list[Branch] = []
        self._before: State

    def add(self, earnings: Earnings, deviant: Deviant) -> None:
        """Start a branch at the coming round, which is the deviant's first."""
        self._in_step.append(Branch(earnings, deviant))

    def before_round(self, state: State) -> None:
        branches, self._in_step = self._in_step, []
        # After the last round the main run stops, and a branch may play on.
        can_follow = self._is_forgetful and state.round < self._prepared.calendar.rounds
        for branch in branches:
            if can_follow and not branch.deviant.policy.looks_back:
                self._in_step.append(branch)
            else:
                self.play(state, *branch)
        if self._in_step:
            self._before = state.snapshot()

    def play(
        self,
        state: State,
        earnings: Earnings,
        deviant: Deviant | None,
        after: Cleared | None = None,
    ) -> None:
        """Play from a copy of `state` until the visits that `earnings` counts are over.

        `after` is the round of `state`, if that has been cleared for this branch already.
        """
        snapshot, until = state.snapshot(), earnings.settled
        Marketplace(self._prepared, self._world, [earnings], deviant, snapshot, until).run(after)

    def cleared(self, round: Cleared) -> None:
        branches, self._in_step = self._in_step, []
        if not branches:
            return
        if np.isnan(round.reports).any():  # who sits out is part of what a round hands on
            for branch in branches:
                self.play(self._before, *branch)
            return
        occasion = occasion_of(self._prepared, self._world, round.round)
        facts = facts_of(self._world, round.batch.visits)
        market = round.batch.market(self._prepared.group_names, facts, occasion)
        jobs, mechanism = len(market.values), self._prepared.mechanism
        market = repriced(market, round.reports[:jobs], round.reports[jobs:])
        # Every branch clears this market at other prices, and some mechanisms do that faster.
        allocate: Clearing = self._before.auctioneer.allocate
        if mechanism.repricing:
            allocate = mechanism.allocator_for(market)
        for branch, row, lie in self._lies(round, branches, market):
            if lie is not None and np.isnan(lie).any():
                self.play(self._before, *branch)
            else:
                self._follow(branch, row, round, self._with(lie, row, round, market, allocate))

    def _lies(
        self, round: Cleared, branches: list[Branch], market: Market
    ) -> Iterator[tuple[Branch, int, Floats | None]]:
        """Each branch with its deviant's row and reports, or None if those are the main run's."""
        batch = round.batch
        agents = zip(batch.visits["group"].tolist(), batch.visits["agent"].tolist(), strict=True)
        row_of = {agent: row for row, agent in enumerate(agents)}
        followers: dict[tuple[int, Policy], list[Branch]] = {}
        for branch in branches:
            followers.setdefault((branch.deviant.group, branch.deviant.policy), []).append(branch)
        context = partial(
            policy_context, self._prepared, self._world, self._before, market.occasion
        )
        for (group, policy), some in followers.items():
            rows = np.array([row_of[branch.deviant[:2]] for branch in some])
            own = context(group, policy, rows)
            reports, first_bid = policy.report(own), own.batch.first_bid
            changed = np.logical_or.reduceat(
                reports != round.reports[batch.bids_of(rows)], first_bid[:-1]
            )
            for i, (branch, row) in enumerate(zip(some, rows.tolist(), strict=True)):
                yield branch, row, reports[first_bid[i] : first_bid[i + 1]] if changed[i] else None

    def _with(
        self, lie: Floats | None, row: int, round: Cleared, market: Market, allocate: Clearing
    ) -> Cleared:
        """The round as it clears with `lie` in place of the reports of the agent at `row`."""
        if lie is None:
            return round
        batch, reports, jobs = round.batch, round.reports.copy(), len(market.values)
        reports[batch.first_bid[row] : batch.first_bid[row + 1]] = lie
        values = reports[:jobs] if row < jobs else market.values  # the same array is ranked once
        allocation = allocate(repriced(market, values, reports[jobs:]))
        single_requester, end = self._prepared.mechanism.single_requester, self._world.calendar.end
        payoffs, totals = settle(batch, allocation, single_requester, round.round, end)
        return Cleared(round.round, batch, reports, allocation, totals, payoffs, *round[6:])

    def _follow(self, branch: Branch, row: int, main: Cleared, own: Cleared) -> None:
        """Close the branch, keep it in step, or play it on by itself."""
        leaves = own.payoffs.leaves
        if leaves[row]:
            branch.earnings.leave(AgentKey(*branch.deviant[:2]), own.batch.visits, own.payoffs, row)
        elif leaves.tobytes() == main.payoffs.leaves.tobytes():
            self._in_step.append(branch)
        else:
            self.play(self._before, *branch, after=own)
