"""Paired deviations: what a sampled agent gets when it alone switches policy, in the same world."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from market_sim.experiments.branches import Branches
from market_sim.experiments.earnings import Account, AgentKey, Earnings
from market_sim.experiments.policy_range import PolicyRange, policy_range
from market_sim.inputs.schema import Deviation
from market_sim.simulation.agents import Visits, agent_id
from market_sim.simulation.calendar import Calendar
from market_sim.simulation.marketplace import Marketplace
from market_sim.simulation.policies.base import Policy
from market_sim.simulation.prepared import PreparedScenario, policy_for
from market_sim.simulation.random_streams import RandomStreams
from market_sim.simulation.state import Cleared, Deviant, Ended, Observer, State
from market_sim.simulation.world import ExtendedWorld, World
from market_sim.support import limits
from market_sim.support.arrays import Bools
from market_sim.support.errors import DoesNotApplyError, within
from market_sim.support.text import shown, suggestion


class PreparedDeviation(NamedTuple):
    """A deviation of the scenario: so many `agents` of a group each try `policy`, alone."""

    group: int
    policy: Policy
    agents: int


def prepare_deviations(
    prepared: PreparedScenario,
) -> tuple[dict[int, PreparedDeviation], dict[int, PolicyRange], dict[int, DoesNotApplyError]]:
    """Find each deviation's group and make its policy.

    Returns the deviations, the ranges to search, and the reason for each deviation that is left
    out, all by their places in the scenario. One with a range stands at its lower end so far.
    """
    deviations, ranges, left_out = {}, {}, {}
    for d, wanted in enumerate(prepared.scenario.deviations):
        try:
            with within("deviations", d):
                deviations[d], span = _prepare(prepared, wanted)
        except DoesNotApplyError as error:
            left_out[d] = error
        else:
            if span:
                ranges[d] = span
    return deviations, ranges, left_out


def _prepare(
    prepared: PreparedScenario, wanted: Deviation
) -> tuple[PreparedDeviation, PolicyRange | None]:
    with within("group"):
        group = find_group(prepared, wanted.group)
    limits.SAMPLED_AGENTS.check(wanted.agents, ("agents",))
    with within("policy"):
        choices = [wanted.policy]
        if span := policy_range(wanted.policy):
            choices = [span.at(value) for value in span.values(span.low, span.high, 11)]
        policy, *_ = (
            policy_for(prepared.groups[group], each, prepared.mechanism) for each in choices
        )
    return PreparedDeviation(group, policy, wanted.agents), span


def find_group(prepared: PreparedScenario, name: str) -> int:
    if name not in (names := prepared.group_names):
        problem = f"there is no group {shown(name)}. {suggestion(name, names)}"
        raise DoesNotApplyError(problem).because("there is no such group")
    return names.index(name)


def cluster_rounds(prepared: PreparedScenario, deviations: Iterable[PreparedDeviation]) -> int:
    """How many consecutive rounds make one independent sample of gains."""
    whole, replications = prepared.calendar.rounds + 1, prepared.scenario.replications
    groups = prepared.groups
    if prepared.mechanism.has_memory or any("return_after" in g.quantities for g in groups):
        return whole
    waits = [group.typical("patience").max() for group in groups if "patience" in group.quantities]
    policies = [*prepared.policies, *(deviation.policy for deviation in deviations)]
    if not waits and not any(policy.looks_back for policy in policies):
        return 1
    if replications >= 10:
        return whole
    # Batch means: long stretches, each several times the longest stay.
    stay = 1 + max(waits, default=0.0) / prepared.calendar.interval
    return int(np.ceil(min(max(3 * stay, whole * replications / 40), whole)))


def _counts(visits: Visits, calendar: Calendar) -> Bools:
    """Which visits count towards a gain: those that begin after the warm-up, by the last round."""
    measured = visits["arrived"] > calendar.measured_after
    result: Bools = measured & (visits["first_round"] <= calendar.rounds)
    return result


class Counterfactuals(Observer):
    """Measures what each sampled agent gains by deviating, in one replication.

    It watches the main run, which is the baseline. Just before a sampled agent's first round, it
    copies the state and plays a branch from there in which that agent alone switches policy. Every
    draw has an address, so the branch meets the same arrivals and the same luck. The gain is what
    the agent earns in the branch, less what it earns in the baseline.

    A lie such as holding out pays at the end of a stay. So both the branch and the baseline play
    on past the end of the run, unlogged, until the agent's visit is over.
    """

    def __init__(
        self,
        prepared: PreparedScenario,
        world: World,
        deviations: Mapping[int, PreparedDeviation],
        replication: int,
    ) -> None:
        self._prepared, self._deviations = prepared, deviations
        self._plays_on = prepared.overtime is not prepared.calendar
        self._world = ExtendedWorld(world, prepared.overtime) if self._plays_on else world
        self._pending: dict[AgentKey, list[int]] = {}
        """For each sampled agent who has yet to take part, the deviations that it is to try."""
        self._weights: dict[int, float] = {}
        eligible = _eligible(prepared, world, {each.group for each in deviations.values()})
        for d, (group, _, agents) in deviations.items():
            share, extra = divmod(agents, prepared.scenario.replications)
            streams = world.populations[group].streams
            sample = _sample(eligible[group], share + (replication < extra), streams)
            # Unweighted, the agents of a replication with few arrivals would count for too much.
            self._weights[d] = len(eligible[group]) / max(len(sample), 1)
            for agent in sample:
                self._pending.setdefault(AgentKey(group, agent), []).append(d)
        self._sampled = sorted((d, who) for who, ds in self._pending.items() for d in ds)
        self._baseline = Earnings(prepared, list(self._pending))
        self._baseline_settled = False
        self._branches = Branches(prepared, self._world)
        self._deviant: dict[tuple[int, AgentKey], Account] = {}

    def before_round(self, state: State) -> None:
        for _, who in self._baseline.among(state.waiting.visits) if self._pending else ():
            for d in self._pending.pop(who, ()):
                earnings = Earnings(self._prepared, [who])
                self._branches.add(earnings, Deviant(*who, self._deviations[d].policy))
                self._deviant[d, who] = earnings.accounts[who]
        self._branches.before_round(state)
        if self._plays_on and state.round == self._prepared.calendar.rounds:
            last_rounds = state.waiting.visits["last_round"]
            present = self._baseline.among(state.waiting.visits)
            if any(last_rounds[row] > state.round for row, _ in present):
                # The main run stops after this round, so a branch where nobody switches takes over.
                self._branches.play(state, self._baseline, None)
                self._baseline_settled = True

    def cleared(self, round: Cleared) -> None:
        self._branches.cleared(round)
        if not self._baseline_settled:
            self._baseline.cleared(round)

    def ended(self, visits: Ended) -> None:
        if not self._baseline_settled:
            self._baseline.ended(visits)

    def columns(self) -> dict[str, Any]:
        """The rows of the `gains` table."""
        rows = []
        for d, who in self._sampled:
            baseline = self._baseline.accounts[who]
            # An agent who never took part in a round earns nothing either way.
            deviant = self._deviant.get((d, who), Account())
            gain = deviant.utility - baseline.utility
            rounding = max(deviant.rounding, baseline.rounding)
            group = self._prepared.group_names[who.group]
            rows.append(
                {
                    "deviation": d,
                    "group": group,
                    "policy": self._deviations[d].policy.label,
                    "agent": agent_id(group, who.agent),
                    "round": baseline.first_round,
                    "baseline_utility": baseline.utility,
                    "utility": deviant.utility,
                    "weight": self._weights[d],
                    "gain": gain if abs(gain) > rounding else 0.0,
                    "cut": deviant.cut or baseline.cut,
                }
            )
        return {key: [row[key] for row in rows] for key in (rows[0] if rows else ())}


class _Returners(Observer):
    """Notes which agents have a visit that counts."""

    def __init__(self, prepared: PreparedScenario) -> None:
        self.agents: list[set[int]] = [set() for _ in prepared.groups]
        self._calendar = prepared.calendar

    def cleared(self, round: Cleared) -> None:
        self._note(round.batch.visits)

    def ended(self, visits: Ended) -> None:
        self._note(visits.visits)

    def _note(self, visits: Visits) -> None:
        counted = visits[_counts(visits, self._calendar)]
        for group, agent in counted[["group", "agent"]].tolist():
            self.agents[group].add(agent)


def _eligible(
    prepared: PreparedScenario, world: World, groups: set[int]
) -> dict[int, Sequence[int]]:
    """The agents of each group who begin a visit after the warm-up, and by the last round.

    That includes earlier arrivals who come back then. Only playing the run once more shows them.
    """
    calendar = prepared.calendar
    eligible: dict[int, Sequence[int]] = {}
    for group in groups:
        count = world.populations[group].arrivals.count
        eligible[group] = range(
            count(calendar.measured_after), count(calendar.time(calendar.rounds))
        )
    returning = [group for group in groups if "return_after" in prepared.groups[group].quantities]
    if returning and prepared.scenario.warm_up:
        # Only a run can tell who of the earlier arrivals comes back.
        returners = _Returners(prepared)
        Marketplace(prepared, world, [returners]).run()
        eligible |= {group: sorted(returners.agents[group]) for group in returning}
    return eligible


def _sample(agents: Sequence[int], size: int, streams: RandomStreams) -> list[int]:
    """Choose `size` of the agents by Floyd's algorithm, which never lists them all."""
    size, zero = min(size, len(agents)), np.zeros(1, np.int64)
    draws = streams.uniform("sample", zero, zero, np.array([size])).tolist()
    chosen: set[int] = set()
    for top, u in enumerate(draws, len(agents) - size):
        pick = int(u * (top + 1))
        chosen.add(top if pick in chosen else pick)
    return [agents[place] for place in sorted(chosen)]
