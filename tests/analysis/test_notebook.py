"""A report's notebook: its cells run, and give the numbers that the report gives."""

import json
import os
import sysconfig
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pandas as pd
import pytest
import seaborn as sns
from helpers import ROOT, run, scenario
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from pytest import approx
from scipy import stats

import market_sim as ms
from market_sim.analysis import report_exercises
from market_sim.analysis.cell_runner import Code, run_cells
from market_sim.analysis.report_exercises import exercises
from market_sim.analysis.results import run_of

ODD = "_\"é' $a_{ $ \\"
TWO = {"platform.mechanism": ["imc-mm", "clock-mm"]}
LIE = {"group": "workers", "policy": {"scale": 2}, "agents": 4}


def worked(results, monkeypatch):
    """The variables that are left when every cell has run."""
    monkeypatch.chdir(results.folder)
    names = {"ms": ms, "results": ms.load_results(".")}
    with plt.rc_context(), pd.option_context("display.html.use_mathjax", True):
        for cell in exercises(run_of(names["results"])):
            exec(cell.code, names)
        (figure,) = map(plt.figure, plt.get_fignums())
        figure.draw_without_rendering()
    plt.close("all")
    return names


def test_the_cells_leave_out_the_warm_up_and_pair_by_replication(monkeypatch):
    plt.close("all")
    data = scenario(duration=6, warm_up=2.5, replications=3, sweep=TWO, deviations=[LIE])
    names = worked(run(data, "out"), monkeypatch)
    results, changed = names["results"], names["changed"]
    means = names["runs"].groupby("point")["welfare"].mean()
    assert list(means) == approx(list(results.summary("welfare")["mean"]))
    assert names["visits"]["arrived"].min() > 2.5 > results.visits["arrived"].min()
    assert set(changed.visits["policy"]) == {"truthful", "scale(1.25)"} and changed.gains.empty
    before, after = (
        each.rounds.query("point == 1 and round > 2").groupby("replication")["welfare"].mean()
        for each in (results, changed)
    )
    low, high = stats.ttest_rel(after, before).confidence_interval()
    gap = names["paired"](results, changed).loc[1]
    assert [gap["difference"], gap["plus_or_minus"]] == approx([(low + high) / 2, (high - low) / 2])


@pytest.mark.parametrize(
    "sweep",
    [
        None,
        {f"providers.{ODD}.bids": [1, 2]} | TWO,
        {f"providers.{ODD}.policy": ["truthful", {"scale": 2}]},
        {"deviations[0].agents": [1, 2], "seed": [1, 2], f"providers.{ODD}.policy": ["truthful"]},
    ],
)
def test_the_second_run_keeps_any_sweep(sweep, monkeypatch):
    plt.close("all")
    data = scenario(duration=2, sweep=sweep, deviations=[LIE | {"group": ODD}])
    data["providers"] = {ODD: data["providers"]["workers"]}
    names = worked(run(data, "out"), monkeypatch)
    pd.testing.assert_frame_equal(names["changed"].points, names["results"].points)


def test_a_run_with_a_plugin_asks_for_its_file(monkeypatch):
    plt.close("all")
    ms.load_plugin(ROOT / "docs/examples/mcafee.py")
    data = scenario("mcafee", {"size": 1}, {"size": 1, "bids": 1}, tasks=1, duration=3)
    names = worked(run(data, "out"), monkeypatch)
    assert names["plugins"] == [] and "changed" not in names


def test_large_tables_are_not_read_for_a_report(monkeypatch):
    logged = run_of(run(scenario(duration=2)))
    assert [cell.is_run for cell in exercises(logged)][-2:] == [True, False]
    monkeypatch.setattr(report_exercises, "_MOST_ROWS", 10)
    assert not any(cell.is_run for cell in exercises(logged))


@pytest.mark.slow
def test_cells_are_drawn_in_the_callers_style_or_by_its_matplotlibrc(monkeypatch):
    def background():
        out = Path(f"out-{len(os.listdir())}")
        out.mkdir()
        run_cells("import matplotlib.pyplot as plt", [[Code("plt.figure()", "a", False)]], out, out)
        return list(np.round(plt.imread(out / "a.png")[0, 0, :3]))

    with sns.axes_style("white", {"figure.facecolor": "red"}):
        assert background() == [1, 0, 0]
    Path("matplotlibrc").write_text("figure.facecolor: blue")
    monkeypatch.setattr("market_sim.analysis.cell_runner._style", dict)  # as in a command
    assert background() == [0, 0, 1]


@pytest.mark.slow
def test_cells_find_libraries_in_the_order_that_jupyter_does(monkeypatch):
    first, second = (str(Path(name).absolute()) for name in ("z", "a"))
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([first, second]))
    for name in ("random", "seaborn", "market_sim"):
        Path(f"{name}.py").write_text("raise SystemExit('the folder hid a library')")
    cell = "Path('path.json').write_text(json.dumps(sys.path))"
    run_cells("import json, sys; from pathlib import Path", [[Code(cell, "a")]], Path(), Path())
    path = json.loads(Path("path.json").read_text())
    order = [first, second, *map(sysconfig.get_path, ("stdlib", "purelib"))]
    assert [folder for folder in path if folder in order] == order
    assert path[-1] == str(Path(ms.__file__).parents[1]) and not {"", os.getcwd()} & set(path)


@pytest.mark.slow
def test_the_notebook_runs_in_a_jupyter_kernel(monkeypatch, few_figures):
    ms.report(run(scenario(duration=4, replications=2, sweep=TWO, deviations=[LIE]), "out"))
    monkeypatch.chdir("out")
    saved, notebook = (nbformat.read("report.ipynb", 4) for _ in range(2))
    # No registered kernel is used, because it might belong to another environment.
    manager = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    manager.transport = "ipc"
    inline = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    NotebookClient(notebook, km=manager).execute(cleanup_kc=True, env=inline)

    def shown(cell):
        data = [output.get("data", {}) for output in cell.get("outputs", ())]
        tables = [each["text/html"] for each in data if "dataframe" in each.get("text/html", "")]
        return tables, sum("image/png" in each for each in data)

    pairs = zip(saved.cells, notebook.cells, strict=True)
    differ = [old.source for old, new in pairs if shown(old) != shown(new)]
    assert len(differ) == 1 and "ms.run(" in differ[0]
    assert sum(len(shown(cell)[0]) for cell in saved.cells) == 9
