"""Choosing the best value for each deviation that has a range, before the run judges it."""

from __future__ import annotations

import math
import warnings
from collections.abc import Generator
from dataclasses import replace
from typing import Any

from market_sim.experiments.deviations import PreparedDeviation
from market_sim.experiments.plan import Plan
from market_sim.experiments.trials import SEARCH_WORLDS, Measure, Measured, TrialRun, run_searches
from market_sim.simulation.prepared import policy_for
from market_sim.storage.writer import table_of_rows

_VALUES = 11
"""Tried across the range, and then again between the neighbours of the best."""
Rows = list[dict[str, Any]]


def with_best_lies(plan: Plan, measure: Measure) -> tuple[Plan, dict[str, Any]]:
    """The plan with the best value in place of each range, and the `searches` table."""
    wanted = [(p, d) for p, point in enumerate(plan.points) for d in point.ranges]
    if not wanted:
        return plan, {}
    found = run_searches((_search(plan, *each) for each in wanted), measure)
    points = [replace(point, deviations=dict(point.deviations)) for point in plan.points]
    for (p, d), (best, _) in zip(wanted, found, strict=True):
        points[p].deviations[d] = best
    table = table_of_rows("searches", [row for _, rows in found for row in rows])
    return replace(plan, points=points), {"searches": table}


def _search(
    plan: Plan, point: int, number: int
) -> Generator[list[TrialRun], list[Measured], tuple[PreparedDeviation, Rows]]:
    prepared, span = plan.points[point].prepared, plan.points[point].ranges[number]
    wanted = plan.points[point].deviations[number]
    group, own = prepared.groups[wanted.group], prepared.policies[wanted.group]
    tried: dict[float, PreparedDeviation] = {}
    rows: dict[float, dict[str, Any]] = {}

    def merit(value: float) -> tuple[bool, float]:
        # The group's own policy is no lie. Chosen, it would be called unprofitable for certain.
        gain = rows[value]["mean_gain"]
        return not tried[value].policy.acts_like(own), -math.inf if math.isnan(gain) else gain

    low, high = span.low, span.high
    for count in (_VALUES, _VALUES + 2):
        values = [value for value in span.values(low, high, count) if value not in tried]
        with warnings.catch_warnings(action="ignore"):  # the plan has given them already
            for value in values:
                policy = policy_for(group, span.at(value), prepared.mechanism)
                tried[value] = wanted._replace(policy=policy)
        if values:
            replications, lies = prepared.scenario.replications, [tried[v] for v in values]
            (result,) = yield [
                TrialRun(point, SEARCH_WORLDS, replications, prepared.policies, lies)
            ]
            rows |= zip(values, result["deviations"], strict=True)
        values = sorted(rows)
        best = max(values, key=merit)
        place = values.index(best)
        low, high = values[max(place - 1, 0)], values[min(place + 1, len(values) - 1)]
    about = {"point": point, "deviation": number, "policy": span.label}
    return tried[best], [
        rows[value] | about | {"value": value, "chosen": value == best} for value in values
    ]
