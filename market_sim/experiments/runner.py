"""Running a plan into a results folder, or resuming it there."""

from __future__ import annotations

import contextlib
import itertools
import multiprocessing
import os
import shlex
import sys
import tempfile
from concurrent.futures import CancelledError
from functools import partial
from pathlib import Path
from typing import Any

from market_sim.experiments.batches import Failure
from market_sim.experiments.best_lie import with_best_lies
from market_sim.experiments.cluster import Cluster
from market_sim.experiments.description import describe_run
from market_sim.experiments.equilibrium import equilibrium_tables
from market_sim.experiments.plan import Plan
from market_sim.experiments.scheduling import BatchPool, Executor, Schedule
from market_sim.experiments.trials import Trials
from market_sim.experiments.verdicts import judged_deviations
from market_sim.inputs.market_files import save_market
from market_sim.market.market import Market
from market_sim.storage.folder import FAILURES, TRIALS, ResultsFolder
from market_sim.support.checks import as_whole
from market_sim.support.errors import InputError, RunError, warn
from market_sim.support.plugins.global_state import watching_state
from market_sim.support.plugins.loading import plugin_file
from market_sim.support.progress import Progress
from market_sim.support.text import counted, printable
from market_sim.workers.processes import cores
from market_sim.workers.serialization import SerializationError, note_scripts, pack

_FAILURES_SHOWN = 3


@watching_state()
def run_plan(
    plan: Plan,
    folder: ResultsFolder,
    workers: int | None,
    scheduler: str | None,
    progress: bool,
    doing: str = "Running",
) -> None:
    """Play the units of `plan` that `folder` does not have yet, and finish the folder.

    Raises RunError if any unit failed. The units that finished are kept, whatever happens.
    """
    if workers is not None:
        workers = as_whole(workers, ("workers",), least=1)
        if scheduler:
            raise InputError(
                "a cluster has its own workers. Give --workers or --scheduler, not both."
            )
    note_scripts()
    out = folder.path

    def note(message: str) -> None:
        if progress:
            print(printable(message), file=sys.stderr)

    if folder.is_complete():
        return note(f"{out} has these results already, so nothing is run.")
    try:
        with contextlib.ExitStack() as stack:
            stack.enter_context(folder.locked())
            if folder.is_complete():
                return None

            def connect() -> Cluster | None:
                if not scheduler:
                    return None
                return stack.enter_context(contextlib.closing(Cluster(plan, scheduler)))

            cluster = connect()  # first, so that a wrong address leaves nothing behind
            missing = folder.begin()
            if plan.seeks_equilibria or any(point.ranges for point in plan.points):
                if (out / TRIALS).exists():
                    note(f"Resuming the search in {out}.")
                plan = _after_searches(plan, folder, workers, scheduler, progress)
                cluster = connect()  # its workers need the plan as it now is
            if (done := plan.units - sum(map(len, missing))) > 0:
                note(f"Resuming {out}: {done:,} of {counted(plan.units, 'replication')} are done.")
            with Progress(doing, sum(map(plan.rounds, missing)), progress) as bar:
                schedule = Schedule(plan, folder, missing, bar)
                _play(plan, schedule, workers, cluster)
            failures = [_record(plan, out, f, n) for n, f in enumerate(sorted(schedule.failures))]
            folder.finish(failures, judged_deviations)
    except (OSError, CancelledError) as error:
        cause = getattr(error, "strerror", None) or str(error) or "the cluster went away"
        problem = f"the run stopped: {cause}. What had finished is kept in {out}"
        raise RunError(printable(f"{problem}. Run the same command again to resume.")) from error
    if failures:
        raise RunError(_report(plan, out, failures))
    return None


def with_searches_done(plan: Plan) -> Plan:
    """The plan with the best value in place of each range, found in this process and not saved."""
    with tempfile.TemporaryDirectory(prefix="market-sim-") as scratch:
        run = partial(run_plan, workers=1, scheduler=None, progress=False)
        return with_best_lies(plan, Trials(plan, Path(scratch), run))[0]


def _after_searches(
    plan: Plan, folder: ResultsFolder, workers: int | None, scheduler: str | None, progress: bool
) -> Plan:
    """Find the best lies and the equilibria, record them, and return the plan with those lies."""
    steps = itertools.count(1)

    def run(trials: Plan, place: ResultsFolder) -> None:
        run_plan(trials, place, workers, scheduler, progress, f"Searching, step {next(steps)}")

    measure = Trials(plan, folder.path / TRIALS, run)
    plan, found = with_best_lies(plan, measure)
    if plan.seeks_equilibria:
        found |= equilibrium_tables(plan, measure)
    folder.amend(describe_run(plan, found))
    return plan


def _play(plan: Plan, schedule: Schedule, workers: int | None, cluster: Executor | None) -> None:
    """Play the schedule on the cluster, on a pool of processes, or in this process."""
    if cluster:
        return schedule.play_on(cluster)
    if multiprocessing.current_process().daemon:
        if (workers or 1) > 1:
            warn(
                "running on one core, because a daemonic process, such as a worker of a "
                "multiprocessing.Pool, may not start others. Leave `workers` out there."
            )
        workers = 1
    if workers is None:
        schedule.play_here(until_pool_pays=cores() > 1)
    size = min(workers or cores(), schedule.units_left)
    if size > 1:
        try:
            with contextlib.closing(BatchPool(pack(plan), size)) as pool:
                schedule.play_on(pool)
        except SerializationError as error:
            if workers:
                raise
            warn(f"running on one core, because {error}")
    return schedule.play_here(until_pool_pays=False)


def _record(plan: Plan, out: Path, failure: Failure, number: int) -> dict[str, Any]:
    """The manifest's entry for a failure. The markets of the first few failures are saved."""
    point, replication = plan.unit(failure.unit)
    record = {"point": point, "replication": replication, "message": failure.message}
    if failure.market is not None and number < _FAILURES_SHOWN:
        record["market"] = f"{FAILURES}/point-{point}-replication-{replication}.yaml"
        with contextlib.suppress(InputError):
            save_market(Market.from_dict(failure.market), out / str(record["market"]))
    return record


def _report(plan: Plan, out: Path, failures: list[dict[str, Any]]) -> str:
    """The message that lists the first failures, each with the command that replays it."""
    files = dict.fromkeys(filter(None, map(plugin_file, plan.plugins.values())))
    plugins = [word for file in files for word in ("--plugin", os.path.relpath(file))]
    if (prepared := plan.points[failures[0]["point"]].prepared).first_world:
        saved = f" The market is saved in {out / m}." if (m := failures[0].get("market")) else ""
        problem = f"A trial under {prepared.mechanism.label} failed: {failures[0]['message']}"
        return printable(f"{problem}{saved}\nThe same command goes on from there.")
    lines = [f"{len(failures):,} of {counted(plan.units, 'replication')} failed."]
    for failure in failures[:_FAILURES_SHOWN]:
        unit = f"{failure['point']}:{failure['replication']}"
        command = ["market-sim", "run", str(out / "scenario.yaml"), "--unit", unit, *plugins]
        lines.append(
            f"Point {failure['point']}, replication {failure['replication']}: {failure['message']}"
        )
        if "market" in failure:
            lines.append(f"  The market is saved in {out / failure['market']}")
        lines.append(f"  Replay it with: {shlex.join(command)}")
    if len(failures) > _FAILURES_SHOWN:
        lines.append(f"The others are listed in {out / 'manifest.json'}.")
    kept = f"The rest are kept in {out}. " if len(failures) < plan.units else ""
    lines.append(f"{kept}The same command runs the failed ones again.")
    return printable("\n".join(lines))
