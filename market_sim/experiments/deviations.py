"""Paired deviations: what a sampled agent gets when it alone switches policy, in the same world."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from market_sim.incentives.properties import ROUNDING
from market_sim.simulation.chance import Chance
from market_sim.simulation.crowd import Visits, agent_id
from market_sim.simulation.marketplace import Marketplace
from market_sim.simulation.policies.base import Policy
from market_sim.simulation.setting import Setting, policy_for
from market_sim.simulation.state import SERVED, WAITING, Deviant, Ended, Observer, State
from market_sim.simulation.world import World
from market_sim.support import limits
from market_sim.support.errors import InputError, within
from market_sim.support.text import shown, suggestion

Who = tuple[int, int]
"""A group and an agent in it."""


class Deviation(NamedTuple):
    group: int
    policy: Policy
    agents: int


def prepare_deviations(setting: Setting) -> list[Deviation]:
    deviations, names = [], setting.group_names
    for d, wanted in enumerate(setting.scenario.deviations):
        with within("deviations", d):
            if wanted.group not in names:
                problem = (
                    f"there is no group {shown(wanted.group)}. {suggestion(wanted.group, names)}"
                )
                raise InputError(problem, ("group",))
            limits.SAMPLED_AGENTS.check(wanted.agents, ("agents",))
            group = names.index(wanted.group)
            with within("policy"):
                policy = policy_for(setting.groups[group], wanted.policy, setting.mechanism)
        deviations.append(Deviation(group, policy, wanted.agents))
    return deviations


def cluster_rounds(setting: Setting, deviations: list[Deviation]) -> int:
    """How many consecutive rounds make one independent sample of gains."""
    whole, replications = setting.calendar.rounds + 1, setting.scenario.replications
    groups = setting.groups
    if any("return_after" in group.quantities for group in groups):
        return whole
    waits = [group.typical("patience").max() for group in groups if "patience" in group.quantities]
    policies = [*setting.policies, *(deviation.policy for deviation in deviations)]
    if not waits and not any(policy.looks_back for policy in policies):
        return 1
    if replications >= 10:
        return whole
    # Batch means: long stretches, each several times the longest stay.
    stay = 1 + max(waits, default=0.0) / setting.calendar.interval
    return int(np.ceil(min(max(3 * stay, whole * replications / 40), whole)))


class Earnings(Observer):
    """What some agents earn on the visits that begin after the warm-up."""

    def __init__(self, setting: Setting, agents: list[Who]) -> None:
        self.utility = dict.fromkeys(agents, 0.0)
        self.turnover = dict.fromkeys(agents, 0.0)
        self.first_round: dict[Who, int] = {}
        self._after, self._groups = setting.calendar.measured_after, len(setting.groups)
        self._keys = np.sort([agent * self._groups + group for group, agent in agents])

    def among(self, visits: Visits) -> list[tuple[int, Who]]:
        keys = visits["agent"] * self._groups + visits["group"]
        found = self._keys.take(self._keys.searchsorted(keys), mode="clip") == keys
        rows = (found & (visits["arrived"] > self._after)).nonzero()[0].tolist()
        return [(row, divmod(int(keys[row]), self._groups)[::-1]) for row in rows]

    def ended(self, visits: Ended) -> None:
        for row, who in self.among(visits.visits):
            self.first_round.setdefault(who, int(visits.visits["first_round"][row]))
            if visits.status[row] == SERVED:
                self.utility[who] += float(visits.utility[row])
                self.turnover[who] += float(visits.true_price[row] + abs(visits.transfer[row]))


class Counterfactuals(Earnings):
    """Watches the main run, and branches off when a sampled agent first takes part."""

    def __init__(
        self, setting: Setting, world: World, deviations: list[Deviation], replication: int
    ) -> None:
        self._setting, self._world, self._deviations = setting, world, deviations
        self._pending: dict[Who, list[int]] = {}
        self._weights: list[float] = []
        eligible = _eligible(setting, world, {deviation.group for deviation in deviations})
        for d, (group, _, agents) in enumerate(deviations):
            share, extra = divmod(agents, setting.scenario.replications)
            chance = world.populations[group].chance
            sample = _sample(eligible[group], share + (replication < extra), chance)
            # Or agents of thin replications, who meet fewer rivals, would count for too much.
            self._weights.append(len(eligible[group]) / max(len(sample), 1))
            for agent in sample:
                self._pending.setdefault((group, agent), []).append(d)
        self._sampled = sorted((d, who) for who, ds in self._pending.items() for d in ds)
        self._deviant: dict[tuple[int, Who], tuple[float, float]] = {}
        super().__init__(setting, list(self._pending) or [(0, -1)])

    def before_round(self, state: State) -> None:
        for _, who in self.among(state.waiting.visits) if self._pending else ():
            for d in self._pending.pop(who, ()):
                earned = Earnings(self._setting, [who])
                deviant = Deviant(*who, self._deviations[d].policy)
                Marketplace(self._setting, self._world, [earned], deviant, state.snapshot()).run()
                self._deviant[d, who] = earned.utility[who], earned.turnover[who]

    def columns(self) -> dict[str, Any]:
        """The rows of the `gains` table."""
        rows = []
        for d, who in self._sampled:
            # An agent who never took part in a round earns nothing either way.
            utility, turnover = self._deviant.get((d, who), (0.0, 0.0))
            gain = utility - self.utility[who]
            group = self._setting.group_names[who[0]]
            rows.append(
                {
                    "deviation": d,
                    "group": group,
                    "policy": self._deviations[d].policy.label,
                    "agent": agent_id(group, who[1]),
                    "round": self.first_round[who],
                    "baseline_utility": self.utility[who],
                    "utility": utility,
                    "weight": self._weights[d],
                    "gain": gain
                    if abs(gain) > ROUNDING * max(turnover, self.turnover[who])
                    else 0.0,
                }
            )
        return {key: [row[key] for row in rows] for key in (rows[0] if rows else ())}


class _Returners(Observer):
    def __init__(self, setting: Setting) -> None:
        self.agents: list[set[int]] = [set() for _ in setting.groups]
        self._after = setting.calendar.measured_after

    def ended(self, visits: Ended) -> None:
        late = visits.visits["arrived"] > self._after
        late &= (visits.status != WAITING) | (visits.rounds > 0)
        for group, agent in visits.visits[late][["group", "agent"]].tolist():
            self.agents[group].add(agent)


def _eligible(setting: Setting, world: World, groups: set[int]) -> dict[int, Sequence[int]]:
    """The agents of each group who arrive after the warm-up, and by the last round."""
    calendar = setting.calendar
    eligible: dict[int, Sequence[int]] = {}
    for group in groups:
        count = world.populations[group].arrivals.count
        eligible[group] = range(
            count(calendar.measured_after), count(calendar.time(calendar.rounds))
        )
    returning = [group for group in groups if "return_after" in setting.groups[group].quantities]
    if returning and setting.scenario.warm_up:
        # Only a run can tell who of the earlier arrivals comes back.
        returners = _Returners(setting)
        Marketplace(setting, world, [returners]).run()
        eligible |= {group: sorted(returners.agents[group]) for group in returning}
    return eligible


def _sample(agents: Sequence[int], size: int, chance: Chance) -> list[int]:
    """By Floyd's algorithm, since there may be far more agents than are sampled."""
    size, zero = min(size, len(agents)), np.zeros(1, np.int64)
    draws = chance.uniform("sample", zero, zero, np.array([size])).tolist()
    chosen: set[int] = set()
    for top, u in enumerate(draws, len(agents) - size):
        pick = int(u * (top + 1))
        chosen.add(top if pick in chosen else pick)
    return [agents[place] for place in sorted(chosen)]
