"""The commands run, equilibrium, report and export."""

from __future__ import annotations

import contextlib
import re
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

import market_sim as ms
from market_sim.cli.options import (
    FolderArgument,
    Overrides,
    Plugins,
    load_plugins,
    parse_overrides,
    path_argument,
    path_option,
)
from market_sim.cli.statuses import INTERRUPTED
from market_sim.support.errors import InputError, RunError
from market_sim.support.text import printable, shown

if TYPE_CHECKING:
    from market_sim.experiments.plan import Plan


ScenarioArgument = Annotated[Path, path_argument("SCENARIO", "A YAML or JSON file.")]
Out = Annotated[Path | None, path_option(metavar="DIR", help="By default, results/NAME.")]
Seed = Annotated[int | None, Option(metavar="N", help="Replace the scenario's seed.")]
Workers = Annotated[
    int | None, Option(metavar="N", help="Processes. By default a long run uses every core.")
]
WithReport = Annotated[bool, Option("--report", help="Write the report too.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")]


def run(
    scenario: ScenarioArgument,
    out: Out = None,
    seed: Seed = None,
    overrides: Overrides = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    unit: Annotated[
        str | None,
        Option(metavar="POINT:REPLICATION", help="Replay only this unit, and save nothing."),
    ] = None,
    plugin: Plugins = None,
    with_report: WithReport = False,
) -> None:
    """Run a scenario and print a summary.

    The same command resumes a run that was stopped. Exits with 3 if part of the run failed.
    """
    from market_sim.experiments.plan import load_plan

    load_plugins(plugin)
    plan = load_plan(scenario, _changes(overrides, seed))
    if unit is not None:
        return _replay(plan, unit)
    return _run(plan, scenario, out, workers, scheduler, with_report)


def equilibrium(
    scenario: ScenarioArgument,
    out: Out = None,
    seed: Seed = None,
    overrides: Overrides = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    plugin: Plugins = None,
    with_report: WithReport = False,
) -> None:
    """Find where a market settles once agents adapt, and what that costs.

    The scenario's `equilibrium` key lists the policies that are open to each group. The same
    command resumes a search that was stopped.
    """
    from market_sim.experiments.plan import load_plan

    load_plugins(plugin)
    plan = load_plan(scenario, _changes(overrides, seed), seeks_equilibria=True)
    _run(plan, scenario, out, workers, scheduler, with_report)


def _changes(overrides: list[str] | None, seed: int | None) -> list[tuple[str, Any]]:
    """What --set and --seed change in the scenario."""
    changes = parse_overrides(overrides)
    if seed is not None:
        changes.append(("seed", seed))
    return changes


def _run(
    plan: Plan,
    scenario: Path,
    out: Path | None,
    workers: int | None,
    scheduler: str | None,
    with_report: bool,
) -> None:
    from market_sim.experiments.description import describe_run
    from market_sim.experiments.runner import run_plan
    from market_sim.inputs.documents import read_document
    from market_sim.storage.folder import ResultsFolder, default_folder

    description = describe_run(plan)
    out = out or default_folder(description.manifest)
    try:
        run_plan(plan, ResultsFolder(out, description), workers, scheduler, progress=True)
    except KeyboardInterrupt:
        print(
            printable(f"Stopped. Run the same command again to resume in {out}."), file=sys.stderr
        )
        raise Exit(INTERRUPTED) from None
    except RunError:
        with contextlib.suppress(InputError):
            print(ms.Results(out), end="\n\n", flush=True)
        raise
    except InputError as error:
        if error.field[:1] in (("requesters",), ("providers",), ("equilibrium",)):
            with read_document(scenario).locating():
                raise
        raise
    try:
        print(results := ms.Results(out), flush=True)
    except BrokenPipeError:  # as under `| head`, whose user still wants the report
        if with_report:
            _report(results)
        raise
    if with_report:
        print(printable(f"\nThe report is {out / _report(results).name}"))
    else:
        report_command = f"market-sim report {shlex.quote(str(out))}"
        print(printable(f"\nThe tables are in {out}. For figures: {report_command}"))
    if plan.points[0].game and not plan.seeks_equilibria:
        print(printable(f"For its equilibria: market-sim equilibrium {shlex.quote(str(scenario))}"))
    if note := plan.points[0].prepared.scenario.note:
        print(f"\n{printable(note)}")


def _replay(plan: Plan, text: str) -> None:
    """Play the one unit that --unit names, save nothing, and print the traceback if it fails."""
    from market_sim.experiments.batches import failure_of, play_unit
    from market_sim.experiments.runner import with_searches_done

    match = re.fullmatch(r"([0-9]{1,9}):([0-9]{1,9})", text)
    point, replication = map(int, match.groups()) if match else (len(plan.points), 0)
    replications = [each.prepared.scenario.replications for each in plan.points]
    if point >= len(replications) or replication >= replications[point]:
        last = "{}:{}".format(*plan.unit(plan.units - 1))
        raise InputError(f"--unit {shown(text)} is not in this scenario. Use 0:0 to {last}.")
    unit = plan.first_units[point] + replication
    if plan.points[point].ranges:
        plan = with_searches_done(plan)
    try:
        play_unit(plan, unit, lambda table, columns: None)
    except InputError:
        raise
    except Exception as error:
        failure = failure_of(unit, error)
        print(printable(failure.traceback), end="", file=sys.stderr)
        raise RunError(failure.message) from None
    print(f"Point {point}, replication {replication} ran to its end.")


def report(folder: FolderArgument, plugin: Plugins = None) -> None:
    """Write a web page, a notebook, figures and LaTeX tables into a results folder."""
    load_plugins(plugin)
    _report(ms.load_results(folder))
    for name in ("report.html", "report.ipynb", "figures", "tables"):
        if (folder / name).exists():
            print(printable(str(folder / name)))


def export(
    folder: FolderArgument,
    out: Annotated[
        Path | None, path_option(metavar="DIR", help="By default, csv/ in the folder.")
    ] = None,
) -> None:
    """Write a results folder's tables as CSV."""
    for file in ms.export(folder, out or folder / "csv"):
        print(printable(str(file)))


def _report(results: ms.Results) -> Path:
    if sys.stderr.isatty():
        print("Drawing the report's figures, which takes some seconds.", file=sys.stderr)
    return ms.report(results)
