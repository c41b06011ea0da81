"""What carries over from round to round, and what observers are told. All of it is plain data."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from market_sim.market.allocation import Allocation
from market_sim.mechanisms.mechanism import Auctioneer
from market_sim.mechanisms.rules import Delivery
from market_sim.simulation.agents import AgentBatch, Visits
from market_sim.simulation.policies.base import PastRound, Payoffs, Policy, PolicyContext, Stated
from market_sim.simulation.prepared import PreparedScenario
from market_sim.simulation.work import Work
from market_sim.simulation.world import World
from market_sim.support.arrays import Bools, Floats, Ints
from market_sim.support.errors import PolicyError, describe

STATUSES = ("served", "expired", "waiting", "rejected", "failed")
SERVED, EXPIRED, WAITING, REJECTED, FAILED = range(5)


class Lesson(NamedTuple):
    """What a round has brought some agents of one group, whose policy learns."""

    group: int
    policy: Policy
    batch: AgentBatch
    reports: Floats
    payoffs: Payoffs
    finished: Floats
    """When the work of each is over, and it may be told."""

    def take(self, rows: Ints) -> Lesson:
        reports, payoffs = self.reports[self.batch.bids_of(rows)], self.payoffs.take(rows)
        return Lesson(*self[:2], self.batch.take(rows), reports, payoffs, self.finished[rows])


@dataclass
class State:
    """Everything that one round hands on to the next. A copy of it is enough to play on from."""

    round: int
    waiting: AgentBatch
    """Everyone who is in for that round."""
    has_left: Bools | None
    """Whose visits that round has ended. Their rows are dropped as the next one opens."""
    away: Visits
    """The next visits of those who are due back. Their deadlines are drawn when they come."""
    previous: AgentBatch
    """The agents of the round before, at their reported prices."""
    auctioneer: Auctioneer
    history: tuple[PastRound, ...] = ()
    memory: dict[tuple[int, str], dict[int, Any]] = field(default_factory=dict)
    """By group and policy, then by agent."""
    recent: dict[tuple[int, int], tuple[float, ...]] = field(default_factory=dict)
    """By group and agent, the utilities of the last visits of those who may quit."""
    under_way: dict[int, tuple[Delivery | Lesson, ...]] = field(default_factory=dict)
    """What unfinished work will make known, by the first round that may know it."""

    @property
    def is_cleared(self) -> bool:
        """Whether `round` has been played. Until then, `has_left` is None."""
        return self.has_left is not None

    def snapshot(self) -> State:
        """Only the dictionaries and the mechanism's memory change in place, and are copied."""
        auctioneer = self.auctioneer.copy()
        try:
            memory = copy.deepcopy(self.memory) if any(self.memory.values()) else {}
        except Exception as error:
            problem = f"a policy cannot be copied ({describe(error)}). Keep plain data in it."
            raise PolicyError(problem) from error
        return State(
            self.round,
            self.waiting,
            self.has_left,
            self.away,
            self.previous,
            auctioneer,
            self.history,
            memory,
            self.recent.copy(),
            self.under_way.copy(),
        )


def opening_state(prepared: PreparedScenario, round: int = 0) -> State:
    """Nobody is there after `round`, and the mechanism remembers nothing."""
    nobody = AgentBatch.nobody(prepared.task_names)
    return State(
        round, nobody, np.zeros(0, bool), nobody.visits, nobody, prepared.mechanism.start()
    )


def policy_context(
    prepared: PreparedScenario,
    world: World,
    state: State,
    group: int,
    policy: Policy,
    batch: AgentBatch,
) -> PolicyContext:
    """What `policy` is given for the agents of `batch`, who are all of `group`."""
    return PolicyContext(
        batch,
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
        {},
    )


def forget(state: State, group: int, agents: Sequence[int]) -> None:
    """Drop what any policy remembers of these agents, who have left for good."""
    for (own, _), memory in state.memory.items():
        for agent in agents if own == group and memory else ():
            memory.pop(agent, None)


class Deviant(NamedTuple):
    """An agent who uses another policy on every visit that begins after the warm-up."""

    group: int
    agent: int
    policy: Policy


class RoundTotals(NamedTuple):
    """What a round came to, at true prices. These are columns of the `rounds` table."""

    jobs_done: int
    providers_hired: int
    income: float
    payments: float
    platform_utility: float
    provider_utility: float
    requester_utility: float
    welfare: float


class Cleared(NamedTuple):
    """One round after the mechanism has run.

    `batch` has the agents at their true prices, and `reports` what they said for each price,
    with NaN for one that was withheld. `allocation` is what was agreed, while `totals` and
    `payoffs` are what comes of it, once any failures are counted.
    """

    round: int
    batch: AgentBatch
    reports: Floats
    allocation: Allocation
    totals: RoundTotals
    payoffs: Payoffs
    seconds: float
    jobs: int
    providers: int
    """How many of each side took part, and did not sit the round out."""
    work: Work | None
    """None in a run whose hires are all delivered at once."""
    agreed: RoundTotals
    """The totals as far as they are known at once."""
    shares: Floats | None
    """Under a valuation, what each job gets of its value."""
    stated: Stated


class Ended(NamedTuple):
    """Visits that are over, or cut short by the end of the run."""

    visits: Visits
    status: Ints
    left: Floats
    """When each ended, in the scenario's time."""
    rounds: Ints
    true_price: Floats
    transfer: Floats
    utility: Floats

    def take(self, rows: Ints) -> Ended:
        return Ended._make(column.take(rows) for column in self)


class Observer:
    """Something that watches a marketplace. It overrides the calls that it has a use for."""

    def before_round(self, state: State) -> None:
        """Everyone is in for `state.round`, and nobody has reported yet."""

    def cleared(self, round: Cleared) -> None:
        """The mechanism has decided a round. `settlement.leavers` has the visits that it ends."""

    def ended(self, visits: Ended) -> None:
        """Some visits are over between rounds, for lack of patience or at the end of the run."""

    def quit(self, visits: Visits) -> None:
        """After these visits, their agents quit. This is told before the next round clears."""
