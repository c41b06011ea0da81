"""Trials: runs that a search asks for, of which only a few numbers are kept.

A trial plays a point of the plan in worlds of its own, with other policies and deviations. So what
a search chooses can be judged afterwards on agents that had no part in the choice.
"""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypedDict, TypeVar

import numpy as np

from market_sim.experiments.description import describe_run
from market_sim.experiments.deviations import PreparedDeviation
from market_sim.experiments.game import together
from market_sim.experiments.plan import Plan, Point
from market_sim.simulation.policies.base import Policy
from market_sim.storage.columns import INDEXED
from market_sim.storage.folder import ResultsFolder, discard, remove
from market_sim.storage.reader import ResultsReader
from market_sim.support.arrays import without_rounding
from market_sim.support.errors import InputError

Result = TypeVar("Result")
SEARCH_WORLDS, FRESH_WORLDS = 10**10, 2 * 10**10
"""The number of the first replication of each kind. The run's own count from 0."""


class TrialRun(NamedTuple):
    """A point's market, with a policy for each group and some deviations to measure."""

    point: int
    first_world: int
    replications: int
    policies: Sequence[Policy]
    deviations: Sequence[PreparedDeviation]

    @property
    def key(self) -> str:
        """Equal for trials of one plan that must give equal results."""
        deviations = [(each.group, each.policy.label, each.agents) for each in self.deviations]
        return ascii((*self[:3], [policy.label for policy in self.policies], deviations))


class Measured(TypedDict):
    """What is kept of a trial."""

    deviations: list[dict[str, Any]]
    """Its rows of the `deviations` table."""
    welfare: list[float]
    platform_utility: list[float]
    """For each replication, the mean per round after the warm-up."""


Measure = Callable[[Sequence[TrialRun]], list[Measured]]


def _trial_plan(plan: Plan, trials: Sequence[TrialRun]) -> Plan:
    """A plan with one point for each trial."""
    points = []
    for trial in trials:
        prepared = plan.points[trial.point].prepared
        prepared = replace(
            prepared,
            scenario=prepared.scenario.model_copy(update={"replications": trial.replications}),
            policies=list(trial.policies),
            first_world=trial.first_world,
        )
        deviations = dict(enumerate(trial.deviations))
        points.append(Point(plan.points[trial.point].data, [], prepared, deviations))
    return replace(plan, points=points, seeks_equilibria=False)


def measured(reader: ResultsReader) -> list[Measured]:
    """What is kept of each point of a finished `_trial_plan`."""
    names = ("welfare", "platform_utility")
    sums = [np.zeros((len(names), point["replications"])) for point in reader.points]
    for rounds in reader.scan("rounds", [*INDEXED, *names, "payments"]):
        point, replication, round = (rounds[name].to_numpy() for name in INDEXED)
        for number in np.unique(point).tolist():
            counts = (point == number) & (round > reader.points[number]["warm_up_rounds"])
            for total, values in zip(sums[number], map(rounds.column, names), strict=True):
                amounts = without_rounding(values.to_numpy(), rounds["payments"].to_numpy())
                # One round after another, so that the sum does not depend on the files' sizes.
                np.add.at(total, replication[counts], amounts[counts])
    rows = reader.read("deviations").to_pylist()
    results: list[Measured] = []
    for number, (about, total) in enumerate(zip(reader.points, sums, strict=True)):
        welfare, platform = (total / (about["rounds"] - about["warm_up_rounds"])).tolist()
        own = [row for row in rows if row["point"] == number]
        results.append({"deviations": own, "welfare": welfare, "platform_utility": platform})
    return results


def run_searches(
    searches: Iterable[Generator[list[TrialRun], list[Measured], Result]], measure: Measure
) -> list[Result]:
    """Run searches to their ends, measuring at once the trials that all of them want next."""
    running = together(searches)
    try:
        trials = next(running)
        while True:
            trials = running.send(measure(trials))
    except StopIteration as end:
        results: list[Result] = end.value
        return results


class Trials:
    """Plays each batch of trials as a run of its own, under `folder`.

    A search is a function of its trials' results. So on a resume it asks for the same trials again,
    and those that had finished are read back.
    """

    def __init__(
        self, plan: Plan, folder: Path, run: Callable[[Plan, ResultsFolder], None]
    ) -> None:
        self._plan, self._folder, self._run = plan, folder, run
        self._known: dict[str, Measured] = {}

    def __call__(self, trials: Sequence[TrialRun]) -> list[Measured]:
        if new := {trial.key: trial for trial in trials if trial.key not in self._known}:
            name = hashlib.sha256(ascii(list(new)).encode()).hexdigest()[:16]
            results = self._results(list(new.values()), self._folder / name)
            self._known |= zip(new, results, strict=True)
        return [self._known[trial.key] for trial in trials]

    def _results(self, trials: list[TrialRun], path: Path) -> list[Measured]:
        file, plan = path.with_suffix(".json"), _trial_plan(self._plan, trials)
        run = describe_run(plan)
        step = f"{run.manifest['fingerprint']} {path.name}"
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
            kept = json.loads(file.read_bytes())
            if kept["checksum"] == _checksum(step, kept["results"]):
                return list(kept["results"])
        if os.path.lexists(file):
            discard(file)
        folder = ResultsFolder(path, run)
        try:
            if folder.is_complete():  # only its parts had checksums, and they are gone
                remove(path)
        except (InputError, LookupError):
            discard(path)
        self._run(plan, folder)
        results = measured(ResultsReader(path))
        file.write_text(json.dumps({"checksum": _checksum(step, results), "results": results}))
        remove(path)
        return results


def _checksum(step: str, results: object) -> str:
    return hashlib.sha256(json.dumps([step, results]).encode()).hexdigest()
