"""Where each point's market settles: the search on paired deviations, and its fresh judgement."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator, Sequence
from typing import Any

import numpy as np

from market_sim.experiments.deviations import PreparedDeviation
from market_sim.experiments.game import Found, GameSearch, Profile, distinct, together
from market_sim.experiments.intervals import ratio_interval
from market_sim.experiments.plan import Plan
from market_sim.experiments.trials import (
    FRESH_WORLDS,
    SEARCH_WORLDS,
    Measure,
    Measured,
    TrialRun,
    run_searches,
)
from market_sim.simulation.policies.base import TRUTHFUL, Policy
from market_sim.simulation.policies.mix import Mix
from market_sim.storage.columns import EQUILIBRIUM_TABLES
from market_sim.storage.writer import table_of_rows
from market_sim.support.arrays import Floats, without_rounding
from market_sim.support.errors import InputError
from market_sim.support.text import shown

_ROUGH = 8
"""The rough sample is this many times smaller than the fine one."""
_FEWEST_WORLDS, _MOST_WORLDS = 10, 2000
_NOISE = 1.5
"""A mix is found on one sample and judged on another, so its regret has the noise of both."""
Row = dict[str, Any]
_OWN_POLICY = {"mean_gain": 0.0, "ci_low": 0.0, "ci_high": 0.0, "cut_matters": False}


def equilibrium_tables(plan: Plan, measure: Measure) -> dict[str, Any]:
    """The tables `shares`, `regret` and `outcomes`."""
    found = run_searches((_Analysis(plan, p).run() for p in range(len(plan.points))), measure)
    return {
        name: table_of_rows(name, [row for rows in found for table, row in rows if table == name])
        for name in EQUILIBRIUM_TABLES
    }


class _Analysis:
    """The game of one point, played by trials."""

    def __init__(self, plan: Plan, point: int) -> None:
        game, self._prepared = plan.points[point].game, plan.points[point].prepared
        assert game
        self._point, self._game = point, game
        self._choices = [(group, each) for group, own in game.policies.items() for each in own]
        """The group and the policy of each item of a profile."""
        self._agents_a_world = min(map(self._count_agents, game.policies))

    def _count_agents(self, group: int) -> float:
        """About how many of the group can be sampled in one world."""
        prepared, calendar = self._prepared, self._prepared.calendar
        returns = "return_after" in prepared.groups[group].quantities
        after, counts = -np.inf if returns else calendar.measured_after, []
        for replication in range(3):
            count = prepared.world(replication).populations[group].arrivals.count
            counts.append(count(calendar.time(calendar.rounds)) - count(after))
        return max(sum(counts) / len(counts), 0.1)

    def run(self) -> Generator[list[TrialRun], list[Measured], list[tuple[str, Row]]]:
        """Return the rows of the tables, each with its table's name."""
        lists = list(self._game.policies.values())
        truths = [next((i for i, p in enumerate(own) if p.is_honest), None) for own in lists]
        search = GameSearch([len(own) for own in lists], truths)
        first = [truth or 0 for truth in truths]
        if None in truths:  # such a group begins with its best response to the truth
            (result,) = yield [trial := self._trial(None, SEARCH_WORLDS, _ROUGH)]
            parts = np.split(self._gains(trial, result), np.cumsum([len(own) for own in lists]))
            first = [
                int(g.argmax()) if t is None else t for g, t in zip(parts, truths, strict=False)
            ]
        running = search.run(search.pure(first))
        try:
            queries = next(running)
            while True:
                trials = [
                    self._trial(profile, SEARCH_WORLDS, 1 if is_fine else _ROUGH)
                    for profile, is_fine in queries
                ]
                queries = running.send(list(map(self._gains, trials, (yield trials))))
        except StopIteration as end:
            found: list[Found] = end.value
        found = distinct((yield from together(map(self._confirmed, found))))
        trials = [self._trial(each.profile, FRESH_WORLDS) for each in found]
        *results, truthful = yield [
            *trials,
            self._trial(None, FRESH_WORLDS)._replace(deviations=[]),
        ]
        return [
            (table, {"point": self._point, "equilibrium": number, **row})
            for number, each in enumerate(zip(found, trials, results, strict=True))
            for table, row in self._rows(*each, truthful)
        ]

    def _confirmed(self, found: Found) -> Generator[list[TrialRun], list[Measured], Found]:
        """Put each group back at the truth, unless fresh worlds confirm that it gains by lying.

        The search follows any gain in its sample, and so may have followed noise. Lying is
        confirmed if telling the truth at this profile loses, or if some lie pays while the group
        tells the truth. Only the second can hold for a mix in which the truth has a share.
        """
        for truth in self._truths():
            if found.profile[truth] == 1:
                continue
            (result,) = yield [trial := self._trial(found.profile, FRESH_WORLDS)]
            if self._switches(trial, result)[truth]["ci_high"] < 0:
                continue
            own = [i for i, each in enumerate(self._choices) if each[0] == self._choices[truth][0]]
            honest = tuple(
                float(i == truth) if i in own else x for i, x in enumerate(found.profile)
            )
            (result,) = yield [trial := self._trial(honest, FRESH_WORLDS)]
            switches = self._switches(trial, result)
            if not any(switches[i]["ci_low"] > 0 for i in own):
                is_pure = set(honest) <= {0.0, 1.0}  # fresh worlds alone can judge such a profile
                found = found._replace(profile=honest, settled=found.settled or is_pure)
        return found

    def _truths(self) -> list[int]:
        """The place in a profile of each group's truthful policy, if it has one."""
        honest = [(group, i) for i, (group, each) in enumerate(self._choices) if each.is_honest]
        return sorted(dict(reversed(honest)).values())

    def _trial(self, profile: Profile | None, first_world: int, smaller: int = 1) -> TrialRun:
        """Measure each switch at `profile`, or where every strategic group tells the truth."""
        policies = list(self._prepared.policies)
        for group in self._game.policies:
            policies[group] = _mixed(self._shares(profile, group)) if profile else TRUTHFUL
        agents = max(self._game.agents // smaller, min(self._game.agents, 50))
        switches = [
            PreparedDeviation(group, policy, agents)
            for group, policy in self._choices
            if not policy.acts_like(policies[group])
        ]
        fewest = max(_FEWEST_WORLDS, self._prepared.scenario.replications) if smaller == 1 else 2
        worlds = max(min(math.ceil(agents / self._agents_a_world), _MOST_WORLDS), fewest)
        return TrialRun(self._point, first_world, worlds, policies, switches)

    def _shares(self, profile: Profile, group: int) -> list[tuple[Policy, float]]:
        pairs = zip(self._choices, profile, strict=True)
        return [(policy, share) for (own, policy), share in pairs if own == group]

    def _switches(self, trial: TrialRun, result: Measured) -> list[Row]:
        """A row of `deviations` for each item of a profile."""
        rows = {}
        for (group, policy, _), row in zip(trial.deviations, result["deviations"], strict=True):
            if not row["agents"]:
                problem = f"no agent of {shown(row['group'])} comes after the warm-up"
                raise InputError(f"{problem}. Check its arrivals.", ("equilibrium", row["group"]))
            rows[group, policy] = row
        return [rows.get(choice, _OWN_POLICY) for choice in self._choices]

    def _gains(self, trial: TrialRun, result: Measured) -> Floats:
        return np.array([row["mean_gain"] for row in self._switches(trial, result)])

    def _rows(
        self, found: Found, trial: TrialRun, result: Measured, truthful: Measured
    ) -> Iterator[tuple[str, Row]]:
        converged, switches = found.settled, self._switches(trial, result)
        for group in self._game.policies:
            name = self._prepared.group_names[group]
            for policy, share in self._shares(found.profile, group):
                yield "shares", {"group": name, "policy": policy.label, "share": share}
            pairs = zip(self._choices, switches, strict=True)
            own = {policy.label: row for (each, policy), row in pairs if each == group}
            # The truthful profile was not chosen on a sample, so it gets no allowance for noise.
            noise = 1.0 if trial.policies[group].is_honest else _NOISE
            converged &= not any(_pays(row, noise) for row in own.values())
            yield "regret", {"group": name, **_regret(own)}
        outcome: Row = {"converged": converged, "starts": found.starts}
        for name, there, honest in (
            ("welfare", result["welfare"], truthful["welfare"]),
            ("platform_utility", result["platform_utility"], truthful["platform_utility"]),
        ):
            outcome |= _mean(name, there) | _mean(f"truthful_{name}", honest)
            change = without_rounding(np.subtract(there, honest), np.array(honest))
            outcome |= _mean(f"{name}_change", change.tolist())
        yield "outcomes", outcome


def _mixed(shares: Sequence[tuple[Policy, float]]) -> Policy:
    policies, weights = zip(*(each for each in shares if each[1]), strict=True)
    return Mix(policies, weights) if len(policies) > 1 else next(iter(policies))


def _pays(switch: Row, noise: float) -> bool:
    return bool(switch["mean_gain"] > noise * (switch["mean_gain"] - switch["ci_low"]))


def _regret(switches: dict[str, Row]) -> Row:
    """The switches' intervals hold jointly, so the largest gain lies between their largest ends."""
    best = max(switches, key=lambda p: (switches[p]["mean_gain"], switches[p] is _OWN_POLICY))
    return {
        "policy": best,
        "gain": switches[best]["mean_gain"],
        **{
            end: float(np.max([r[end] for r in switches.values()])) for end in ("ci_low", "ci_high")
        },
        "cut_matters": any(row["cut_matters"] for row in switches.values()),
    }


def _mean(name: str, values: Sequence[float]) -> Row:
    interval = ratio_interval(np.array(values), np.ones(len(values)))
    return dict(zip((name, f"{name}_ci_low", f"{name}_ci_high"), interval, strict=True))
