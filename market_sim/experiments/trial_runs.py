"""Playing a search's trials, and keeping their results so that a stopped search can resume."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
from collections.abc import Callable, Sequence
from pathlib import Path

from market_sim.experiments.description import describe_run
from market_sim.experiments.plan import Plan
from market_sim.experiments.trials import Measured, TrialRun, measured, trial_plan
from market_sim.storage.folder import ResultsFolder, discard, remove
from market_sim.storage.reader import ResultsReader
from market_sim.support.errors import InputError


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
        file, plan = path.with_suffix(".json"), trial_plan(self._plan, trials)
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
