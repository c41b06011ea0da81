import csv
import html
import re
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pandas as pd
import pytest
from helpers import ROOT, SCENARIOS, figures_drawn_by, lively, run, scenario, shipped_market

import market_sim as ms
from market_sim.analysis.report_sections import report_sections

ODD = "_\"é' <script>alert(1)</script> $a_{ $ *b*"


def figures(folder):
    names = {file.stem for file in Path(folder, "figures").glob("*.png")}
    for kind in ("pdf", "svg"):
        assert names == {file.stem for file in Path(folder, "figures").glob(f"*.{kind}")}
    page = Path(folder, "report.html").read_text("utf-8")
    assert page.count("data:image/png") == page.count("<figcaption><b>Figure") == len(names)
    return names


@pytest.mark.parametrize(
    ("name", "smaller", "expected"),
    [
        (
            "single-bid",
            {"duration": 30},
            {
                "volume",
                "prices",
                "queue",
                "surplus",
                "group_utility",
                "waiting",
                "efficiency",
                "utility_curve",
            },
        ),
        (
            "overbidding",
            {"duration": 4, "deviations.0.agents": 30, "deviations.1.agents": 30},
            {"deviation_gains", "by_point_welfare", "cancellations"},
        ),
        ("learners", {"duration": 20, "warm_up": 5}, {"learning_0", "learning_1"}),
        ("welfare", {"duration": 1}, {"sweep_welfare", "payment_bound", "efficiency"}),
        ("deliveries", {}, {"volume", "waiting"}),
    ],
)
@pytest.mark.slow
def test_each_kind_of_shipped_scenario(name, smaller, expected, monkeypatch):
    results = run(SCENARIOS / f"{name}.yaml", "out", overrides={"replications": 2, **smaller})
    cells = [cell for section in report_sections(results) for cell in section.cells]
    assert {cell.figure for cell in cells} >= expected
    monkeypatch.chdir("out")
    assert figures_drawn_by((cell.code for cell in cells), ms=ms, results=results) == len(cells)


@pytest.mark.slow
def test_one_round_with_no_trade_has_no_empty_panel():
    page = ms.report(run(scenario(providers={}, duration=1), "out")).read_text("utf-8")
    assert figures("out") == {"queue"} and "Why nothing trades" in page


def odd_run():
    data = lively(policy="bandit", name=ODD, tasks=[ODD, "=1+1"], duration=6)
    data["providers"] = {ODD: data["providers"]["workers"]}
    data["deviations"] = [{"group": ODD, "policy": {"scale": 2}, "agents": 2}]
    return run(data, "out")


@pytest.mark.slow
def test_names_stay_text_and_the_notebook_runs_after_a_move(monkeypatch, few_figures):
    page = ms.report(odd_run()).read_text("utf-8")
    assert not re.search(r"<script|(src|href)=.(?!data:|#)|url\(|@import", page)
    assert str(Path.cwd()) not in page + Path("out/report.ipynb").read_text("utf-8")
    assert figures("out") >= {"deviation_gains", "learning_0"} and "The policy scale: Mult" in page
    assert html.unescape(re.search("<h1.*?>(.*?)<", page)[1]) == ODD
    assert page.index('class="answer"') < page.index("<img") < page.index("<h2>Methods")
    assert f"market-sim {ms.__version__}" in page.partition("<h2>Methods")[2]
    assert r"\textless{}script" in Path("out/tables/deviations.tex").read_text("utf-8")
    shutil.move("out", "moved")
    notebook = nbformat.read("moved/report.ipynb", 4)
    nbformat.validate(notebook)
    assert not any(
        "<script" in cell.source for cell in notebook.cells if cell.cell_type == "markdown"
    )
    monkeypatch.chdir("moved")
    code = (cell.source for cell in notebook.cells if cell.cell_type == "code")
    assert figures_drawn_by(code) == len(figures(".")) + 1  # and the plot to change


@pytest.mark.parametrize("name", ["group_utility", "waiting", "learning", "deviation_gains"])
def test_figures_draw_names_as_text_on_the_given_axes(name):
    figure, ax = plt.subplots()
    assert getattr(ms.figures, name)(odd_run(), ax=ax) is ax
    figure.canvas.draw()
    texts = [text for text in figure.findobj(plt.Text) if "<script>" in text.get_text()]
    assert texts and not any(text.get_parse_math() for text in texts)
    plt.close(figure)


def test_a_figure_draws_the_tables_numbers():
    results = run(
        scenario(
            replications=3, sweep={"platform.mechanism": ["imc-mm", "clock-mm"], "tasks": [1, 2]}
        )
    )
    means = results.rounds.groupby("point").welfare.mean()
    imc, clock = ms.figures.sweep(results).lines
    assert [*imc.get_ydata(), *clock.get_ydata()] == pytest.approx(list(means))
    assert ms.figures.by_point(results).lines[0].get_color() == imc.get_color() != clock.get_color()
    done = results.rounds.query("point == 3").groupby("round").jobs_done.mean()
    assert list(ms.figures.volume(results, point=3).lines[0].get_ydata()) == pytest.approx(
        list(done)
    )
    plt.close("all")


def test_long_labels_do_not_break_a_sweeps_lines():
    costs = [{"lognormal": {"median": median, "sigma": 0.5}} for median in (2, 4)]
    results = run(scenario(duration=2, sweep={"providers.workers.cost": costs, "tasks": [1, 2, 3]}))
    assert [len(line.get_xdata()) for line in ms.figures.sweep(results).lines] == [3, 3]
    plt.close("all")


@pytest.mark.slow
def test_an_edited_notebook_is_kept_a_plugin_needs_no_kernel_and_any_folder_will_do(
    monkeypatch, few_figures
):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(Path.cwd()))
    out = Path("at-12:30 #1?%20")
    ms.load_plugin(ROOT / "docs/examples/mcafee.py")
    run(scenario("mcafee", {"size": 1}, {"size": 1, "bids": 1}, tasks=1, duration=3), out)
    (out / "report.ipynb").write_text("my work")
    with pytest.warns(ms.InputWarning, match="kept as report-edited.ipynb"):
        ms.report(f"~/{out}")
    assert (out / "report-edited.ipynb").read_text() == "my work"
    assert "utility_curve" in figures(out)


def test_the_utility_curve_is_from_a_point_where_a_lie_pays():
    lie = {"group": "workers", "policy": {"shift": 3}, "agents": 600}
    sweep = {"platform.mechanism": ["clock-mm", "pay-as-bid-mm"]}
    waiting = {"patience": 1, "arrivals": {"poisson": 4}}
    results = run(scenario(workers=waiting, replications=10, deviations=[lie], sweep=sweep))
    assert list(results.deviations["verdict"] == "profitable") == [False, True]
    cells = {cell.figure: cell for section in report_sections(results) for cell in section.cells}
    assert "'pay-as-bid-mm'" in cells["utility_curve"].code


def test_objects_display_as_escaped_html():
    data = shipped_market("budget-check").to_dict()
    data["providers"][2]["id"] = ODD
    market = ms.Market.from_dict(data)
    for thing in (market, ms.clear(market, "pay-as-bid-sm"), ms.audit(market, "imc-ss"), odd_run()):
        assert "&lt;script&gt;" in thing._repr_html_() and "$" not in thing._repr_html_()


def test_export_keeps_numbers_exact_and_formulas_as_text(cli):
    data = scenario("clock-mm", tasks=["=1+1"])
    data["providers"] = {"@home": data["providers"]["workers"]}
    results = run(data, "out")
    assert cli("export", "out").status == 0
    with open("out/csv/bids.csv", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert {row["group"] for row in rows} == {"clients", "'@home"}
    assert all(row["tasks"].startswith("'=1+1") for row in rows)
    assert [float(row["transfer"]) for row in rows] == list(results.bids.transfer)
    assert len(pd.read_csv("out/csv/visits.csv")) == len(results.visits)
    assert cli("export", "out").status == 2
