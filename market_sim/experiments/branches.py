"""Playing counterfactuals, each for only as long as it differs from the main run.

If nothing is remembered and nobody comes back, a round hands on no more than who is still waiting.
A branch in which the same agents have left as in the main run is then *in step* with it: it has the
main run's next market, apart from the deviant's reports. It needs one clearing a round at most, and
no marketplace of its own until other agents leave.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from market_sim.experiments.earnings import AgentKey, Earnings
from market_sim.mechanisms.rules import Clearing
from market_sim.simulation.marketplace import Marketplace
from market_sim.simulation.platform import OpenRound
from market_sim.simulation.policies.base import Policy
from market_sim.simulation.prepared import PreparedScenario
from market_sim.simulation.state import Cleared, Deviant, Observer, State, policy_context
from market_sim.simulation.world import World
from market_sim.support.arrays import Floats


class Branch(NamedTuple):
    """A deviant, and what it has earned so far."""

    earnings: Earnings
    deviant: Deviant


def is_forgetful(prepared: PreparedScenario) -> bool:
    """Whether a round hands on nothing but the agents who wait, and only prices are reported."""
    return not (
        prepared.mechanism.has_memory
        or any("return_after" in group.quantities for group in prepared.groups)
        or any(policy.looks_back or policy.misstates for policy in prepared.policies)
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
            policy = branch.deviant.policy
            if can_follow and not (policy.looks_back or policy.misstates):
                self._in_step.append(branch)
            else:
                self.play(state, *branch)
        if self._in_step:
            self._before = state.snapshot()

    def play(self, state: State, earnings: Earnings, deviant: Deviant | None) -> None:
        """Play from a copy of `state` until the visits that `earnings` counts are over."""
        branch = Marketplace(self._prepared, self._world, [earnings], deviant, state.snapshot())
        branch.run(until=earnings.settled)

    def cleared(self, round: Cleared) -> None:
        branches, self._in_step = self._in_step, []
        if not branches:
            return
        if np.isnan(round.reports).any():  # who sits out is part of what a round hands on
            for branch in branches:
                self.play(self._before, *branch)
            return
        mechanism, again = (
            self._prepared.mechanism,
            OpenRound(self._prepared, self._world, self._before),
        )
        # Every branch clears this market at other prices, and some mechanisms do that faster.
        allocate: Clearing = self._before.auctioneer.allocate
        if mechanism.repricing:
            allocate = mechanism.allocator_for(again.market)
        for branch, row, lie in self._lies(round, branches):
            if lie is None:
                self._follow(branch, row, round, round)
            elif np.count_nonzero(np.isnan(lie)):
                self.play(self._before, *branch)
            else:
                reports, first_bid = round.reports.copy(), round.batch.first_bid
                reports[first_bid[row] : first_bid[row + 1]] = lie
                self._follow(branch, row, round, again.clear(reports, allocate, {}))

    def _lies(
        self, round: Cleared, branches: list[Branch]
    ) -> Iterator[tuple[Branch, int, Floats | None]]:
        """Each branch with its deviant's row and reports, or None if those are the main run's."""
        batch = round.batch
        agents = zip(batch.visits["group"].tolist(), batch.visits["agent"].tolist(), strict=True)
        row_of = {agent: row for row, agent in enumerate(agents)}
        followers: dict[tuple[int, Policy], list[Branch]] = {}
        for branch in branches:
            followers.setdefault((branch.deviant.group, branch.deviant.policy), []).append(branch)
        for (group, policy), some in followers.items():
            rows = np.array([row_of[branch.deviant[:2]] for branch in some])
            liars = self._before.waiting.take(rows)
            own = policy_context(self._prepared, self._world, self._before, group, policy, liars)
            reports, first_bid = policy.report(own), own.batch.first_bid
            changed = np.logical_or.reduceat(
                reports != round.reports[batch.bids_of(rows)], first_bid[:-1]
            )
            for i, (branch, row) in enumerate(zip(some, rows.tolist(), strict=True)):
                yield branch, row, reports[first_bid[i] : first_bid[i + 1]] if changed[i] else None

    def _follow(self, branch: Branch, row: int, main: Cleared, own: Cleared) -> None:
        """Close the branch, keep it in step, or play it on by itself."""
        leaves = own.payoffs.leaves
        if leaves[row]:
            branch.earnings.leave(AgentKey(*branch.deviant[:2]), own.batch.visits, own.payoffs, row)
        elif leaves.tobytes() == main.payoffs.leaves.tobytes():
            self._in_step.append(branch)
        else:
            self.play(replace(self._before, has_left=leaves), *branch)
