"""Running a scenario, and writing a report or CSV files from its results."""

from __future__ import annotations

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from market_sim.analysis.cautions import of_cut_stays
from market_sim.analysis.export import export_csv
from market_sim.analysis.results import Results, is_given, load_results, run_of
from market_sim.experiments.description import describe_run
from market_sim.experiments.plan import Source, load_plan
from market_sim.experiments.runner import run_plan
from market_sim.storage.folder import ResultsFolder
from market_sim.support.checks import as_path
from market_sim.support.errors import InputError, RunError, warn
from market_sim.support.text import shown

PathLike = str | os.PathLike[str]


def run(
    scenario: Source,
    out: PathLike | None = None,
    *,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Results:
    """Run a scenario, or resume it if `out` holds an unfinished run of it.

    Args:
        scenario: The path of a scenario file, or a dict with the same keys.
        out: The folder to write the results to. Without it, they are written to a temporary folder,
            which is deleted with the returned object unless that object has been reported, exported
            or pickled.
        seed: A seed to use instead of the scenario's.
        overrides: New values for keys of the scenario, by paths such as "platform.mechanism".
        workers: How many processes to use. By default, a long run uses every core.
        scheduler: The address of a Dask scheduler, to run on its cluster.
        progress: Whether to show progress on standard error.

    Returns:
        The run's `Results`.

    Raises:
        InputError: The scenario or an argument is not valid.
        RunError: Some replications failed. The error's `results` has the others.

    Examples:
        >>> shorter = {"duration": 20, "replications": 2}
        >>> ms.run("quickstart.yaml", overrides=shorter, progress=False)
        <Results of 'quickstart': 1 point, 2 replications>
    """
    return _results(scenario, out, seed, overrides, workers, scheduler, progress, False)


def equilibrium(
    scenario: Source,
    out: PathLike | None = None,
    *,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Results:
    """Find the mixes of policies at which no agent gains by switching, and what they deliver.

    Args:
        scenario: A scenario as `run` takes it, with the key `equilibrium`.
        out: The folder to write the results to, or to resume in. The default is a temporary one.
        seed: A seed to use instead of the scenario's.
        overrides: New values for keys of the scenario, by paths such as "equilibrium.agents".
        workers: How many processes to use. By default, a long step uses every core.
        scheduler: The address of a Dask scheduler, to run on its cluster.
        progress: Whether to show progress on standard error.

    Returns:
        `Results` with the tables `shares`, `regret` and `outcomes`. Its other tables are those of
            the scenario as it is written.

    Raises:
        InputError: The scenario or an argument is not valid.
        RunError: A mechanism or a policy failed.

    Examples:
        >>> small = {"duration": 5, "equilibrium": {"sellers": ["truthful", {"shift": 1}]}}
        >>> small["equilibrium"]["agents"] = 500
        >>> results = ms.equilibrium("first-price.yaml", overrides=small, progress=False)
        >>> results.shares.query("share == 1")["policy"].tolist()
        ['shift(1)']
    """
    return _results(scenario, out, seed, overrides, workers, scheduler, progress, True)


def _results(
    scenario: Source,
    out: PathLike | None,
    seed: int | None,
    overrides: Mapping[str, Any] | None,
    workers: int | None,
    scheduler: str | None,
    progress: bool,
    seeks_equilibria: bool,
) -> Results:
    _check_scheduler(scheduler)
    changes = _as_overrides(overrides) | ({} if seed is None else {"seed": seed})
    plan = load_plan(scenario, changes.items(), seeks_equilibria)
    folder = Path(tempfile.mkdtemp(prefix="market-sim-")) if out is None else as_path(out, ("out",))

    def opened() -> Results:
        results = Results(folder)
        if out is None:
            run_of(results).make_temporary()
        return results

    try:
        run_plan(plan, ResultsFolder(folder, describe_run(plan)), workers, scheduler, progress)
    except RunError as error:
        with contextlib.suppress(InputError):
            error.results = opened()
        raise
    except BaseException:
        if out is None:
            shutil.rmtree(folder, ignore_errors=True)
        raise
    results = opened()
    if any(point.deviations for point in plan.points):
        # Someone who reads only the table would not see this in the summary.
        for warning in of_cut_stays(run_of(results).table("deviations"), " at point {}".format):
            warn(warning)
    return results


def _as_overrides(overrides: object) -> dict[str, Any]:
    if not is_given(overrides):
        return {}
    if not isinstance(overrides, Mapping) or not all(isinstance(path, str) for path in overrides):
        raise InputError(f"expected overrides such as {{'duration': 3}}, got {shown(overrides)}.")
    return dict(overrides)


def _check_scheduler(scheduler: object) -> None:
    # Dask also connects to a cluster object, such as a LocalCluster.
    usable = isinstance(scheduler, str) or hasattr(scheduler, "scheduler_address")
    if is_given(scheduler) and not usable:
        expected = "the address of a Dask scheduler, such as 'tcp://HOST:8786'"
        raise InputError(f"expected {expected}, got {shown(scheduler)}.", ("scheduler",))


def report(results: Results | PathLike) -> Path:
    """Write report.html, report.ipynb, figures/ and tables/ into the results folder.

    Args:
        results: A `Results` object, or the path of a results folder.

    Returns:
        The path of report.html.

    Examples:
        >>> ms.report("results/quickstart").name
        'report.html'
    """
    from market_sim.analysis.report import write_report

    opened = _opened(results)
    with _writing():
        return write_report(opened)


def export(results: Results | PathLike, out: PathLike | None = None) -> list[Path]:
    """Write each table as a CSV file.

    Args:
        results: A `Results` object, or the path of a results folder.
        out: The folder to write to. The default is csv/ in the results folder.

    Returns:
        The paths of the files.

    Raises:
        InputError: One of the files exists already. Nothing is overwritten.

    Examples:
        >>> files = ms.export("results/quickstart", "tables")
        >>> "rounds.csv" in [file.name for file in files]
        True
    """
    opened = _opened(results)
    folder = opened.folder / "csv" if out is None else as_path(out, ("out",))
    with _writing():
        return export_csv(run_of(opened), folder)


def _opened(results: Results | PathLike) -> Results:
    """Open the results if a path was given, and keep their folder even if it is temporary."""
    opened = results if isinstance(results, Results) else load_results(results)
    run_of(opened).keep()  # what is written there must outlast the object
    return opened


@contextlib.contextmanager
def _writing() -> Iterator[None]:
    """Turn a failure to write into an InputError."""
    try:
        yield
    except OSError as error:
        problem = f"cannot write: {error.strerror or error}. Check the folder and its free space."
        raise InputError(problem, file=error.filename and str(error.filename)) from error
