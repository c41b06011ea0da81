"""The figures' numbers, colours and layout, and the user's settings."""

import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import ROOT, run, scenario
from matplotlib.colors import to_hex
from scipy import stats

import market_sim as ms
from market_sim.analysis.charts import style
from market_sim.analysis.report_sections import report_sections
from market_sim.analysis.results import run_of

pytestmark = pytest.mark.filterwarnings("error")
LIES = [
    {"group": "workers", "policy": {"scale": 2}, "agents": 12},
    {"group": "clients", "policy": {"scale": 0.5}, "agents": 12},
]


@pytest.fixture(autouse=True)
def _closing_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    sweep = {"platform.mechanism": ["imc-mm", "pay-as-bid-mm"], "tasks": [1, 2]}
    data = scenario(workers={"patience": 2}, duration=6, replications=3, sweep=sweep)
    return run(data | {"deviations": LIES}, tmp_path_factory.mktemp("figures") / "out")


@pytest.mark.parametrize("name", ["deviation_gains", "sweep", "surplus"])
def test_a_narrow_figure_keeps_its_words_inside_and_its_legend_below(results, name):
    ax = getattr(ms.figures, name)(results)
    figure = ax.figure
    legend = [text.get_text() for text in ax.get_legend().get_texts()] if ax.get_legend() else []
    figure.set_layout_engine("none")
    style.narrow(figure)
    figure.draw_without_rendering()
    drawn = figure.get_tightbbox()
    assert figure.get_figwidth() == 3.6 and 0 <= drawn.x0 < drawn.x1 <= 3.6
    assert ax.bbox.width / figure.dpi > 1.2
    assert [text.get_text() for box in figure.legends for text in box.get_texts()] == legend
    assert all(box.get_window_extent().y1 <= ax.get_tightbbox().y0 for box in figure.legends)


def test_each_figure_of_a_report_has_its_own_alternative_text(results):
    texts = [cell.alt for section in report_sections(results) for cell in section.cells]
    assert len(set(texts)) == len(texts) > 10
    assert all(text.endswith(".") and ". " not in text and "{" not in text for text in texts)


def keys_of(ax):
    """Each entry of the legend, with its colour and marker."""
    box = ax.get_legend()
    pairs = zip(box.get_texts(), box.legend_handles, strict=True)
    return {text.get_text(): (to_hex(key.get_color()), key.get_marker()) for text, key in pairs}


def rows_of(ax):
    """From the top, each row's mean, interval, and colour and marker."""
    means, intervals = {}, {}
    for line in ax.lines[:-1]:  # the last is the line at 0
        drawn = line.get_xydata()[~np.isnan(line.get_xydata()).any(axis=1)]
        if line.get_linestyle() == "None":
            means |= {y: (x, (to_hex(line.get_color()), line.get_marker())) for x, y in drawn}
        elif len(drawn):
            intervals[drawn[0, 1]] = drawn[:, 0].tolist()
    return [(means[y][0], intervals.get(y), means[y][1]) for y in ax.get_yticks()]


def test_a_band_is_students_interval_across_replications(results):
    means = results.rounds.groupby(["point", "replication"])["welfare"].mean()
    band = ms.figures.sweep(results).collections[1].get_paths()[0].vertices
    for tasks, point in ((1, 2), (2, 3)):
        expected = stats.ttest_1samp(means[point], 0).confidence_interval()
        assert np.unique(band[band[:, 0] == tasks, 1]) == pytest.approx(list(expected))


def test_gains_are_grouped_by_lie_with_the_tables_intervals_and_verdicts(results):
    ax = ms.figures.deviation_gains(results, points=[0, 3])
    table = results.deviations.set_index(["deviation", "point"])
    table = table.loc[[(0, 0), (0, 3), (1, 0), (1, 3)]]
    drawn = [[mean, *interval] for mean, interval, _ in rows_of(ax)]
    assert drawn == table[["mean_gain", "ci_low", "ci_high"]].to_numpy().tolist()
    words = {text.get_position()[1]: text.get_text() for text in ax.texts if not text.get_gid()}
    first, second = table["verdict"][0], table["verdict"][1]
    expected = ["workers → scale(2)", *first, "clients → scale(0.5)", *second]
    assert [words[row] for row in sorted(words)] == expected
    numbers = [float(t.get_text().replace("\N{MINUS SIGN}", "-")) for t in ax.texts if t.get_gid()]
    assert numbers == pytest.approx(table["mean_gain"].tolist(), abs=0.005)
    labels = [label.get_text() for label in ax.get_yticklabels()]
    assert labels == ["imc-mm, tasks 1", "pay-as-bid-mm, tasks 2"] * 2


def test_on_a_log_axis_an_interval_below_zero_does_not_move_the_mean():
    rare = {"arrivals": {"poisson": 2}}
    results = run(scenario(clients=rare, duration=2, replications=2, sweep={"tasks": [1, 2]}))
    assert (results.summary("welfare")["ci_low"] < 0).any()
    ax = plt.subplots(subplot_kw={"yscale": "log"})[1]
    (line,) = ms.figures.sweep(results, ax=ax).lines
    assert line.get_ydata() == pytest.approx(
        results.rounds.groupby("point")["welfare"].mean().tolist()
    )


def test_one_replication_has_a_dot_and_no_interval():
    results = run(scenario(duration=2))
    ((mean, interval, _),) = rows_of(ms.figures.by_point(results))
    assert mean == pytest.approx(results.rounds["welfare"].mean()) and interval is None


def test_the_distribution_of_gains_is_weighted_and_has_a_panel_for_each_lie(results):
    panels = ms.figures.gain_distribution(results).figure.axes
    assert [ax.get_title("left") for ax in panels] == ["workers → scale(2)", "clients → scale(0.5)"]
    assert results.gains.query("deviation == 0 and point == 3")["weight"].nunique() > 1
    for (deviation, point), own in results.gains.groupby(["deviation", "point"]):
        gains, shares = panels[deviation].lines[point].get_xydata()[1:].T
        assert set(gains) == set(own["gain"])
        expected = [np.average(own["gain"] <= gain, weights=own["weight"]) for gain in gains]
        assert shares == pytest.approx(expected)
    ax = plt.subplots()[1]
    assert ms.figures.gain_distribution(results, ax=ax) is ax and len(keys_of(ax)) == 8


def test_waiting_counts_the_unserved_in_the_whole(results):
    visits = results.visits.query("point == 2 and not (rounds == 0 and status == 'waiting')")
    lines = ms.figures.waiting(results, point=2).lines
    for line, (_, own) in zip(lines, visits.groupby("group"), strict=True):
        waits = (own["left"] - own["arrived"]).where(own["status"] == "served")
        times, shares = line.get_xydata()[1:].T
        assert shares == pytest.approx([(waits <= time + 1e-8).mean() for time in times])
    assert 0 < lines[1].get_ydata()[-1] < 1


def test_the_budget_check_tests_the_upper_line_and_cancelling_widens_the_gap():
    cheap = {"value": {"uniform": [0, 14]}}
    results = run(scenario(clients=cheap, duration=8, sweep={"tasks": [2, 3]}))
    rounds = results.rounds
    bound = rounds["detail_payment_bound"]
    assert (rounds["cancelled"] == (bound > rounds["detail_nu"])).all()
    assert (rounds["payments"] <= bound + 1e-9).all()
    assert rounds.query("cancelled")["payments"].unique().tolist() == [0]
    ax = ms.figures.payment_bound(results)
    assert list(keys_of(ax)) == ["imc-mm, p", "imc-mm, p'"]
    for line, column in zip(ax.lines, ("payments", "detail_payment_bound"), strict=True):
        assert line.get_ydata() == pytest.approx(rounds.groupby("point")[column].mean().tolist())
    cells = {cell.figure: cell for section in report_sections(results) for cell in section.cells}
    assert "cancelled rounds widen the gap" in cells["payment_bound"].caption


def test_a_group_keeps_its_look_whatever_its_name_and_the_point():
    data = scenario(workers={"patience": 1}, duration=4)
    data["requesters"] = {"zoo": data["requesters"]["clients"]}
    data["providers"] |= {
        "agency": data["providers"]["workers"] | {"policy": "bandit", "return_after": 1}
    }
    results = run(data | {"sweep": {"providers.agency.arrivals.poisson": [5, 0]}})
    everyone = keys_of(ms.figures.waiting(results))
    assert len({colour for colour, _ in everyone.values()}) == 3
    assert keys_of(ms.figures.waiting(results, point=1)) == {
        name: everyone[name] for name in ("workers", "zoo")
    }
    rows = [look for *_, look in rows_of(ms.figures.group_utility(results))]
    assert rows == [everyone[name] for name in ("zoo", "agency", "workers")]
    assert list(keys_of(ms.figures.learning(results)).values()) == [everyone["agency"]]


@pytest.mark.parametrize("palette", [{}, {"axes.prop_cycle": "cycler(color=['red', 'blue'])"}])
def test_a_mechanism_keeps_its_look_in_every_figure(results, palette):
    with plt.rc_context(palette):
        look = keys_of(ms.figures.sweep(results))["pay-as-bid-mm"]
        curve = ms.utility_curve(results.market(1), "pay-as-bid-mm", results.market(1).job_ids[0])
        line = ms.figures.utility_curve(curve, colours_of=results).lines[0]
        assert to_hex(line.get_color()) == look[0] and (not palette or look[0] == "#0000ff")
        assert rows_of(ms.figures.by_point(results, points=[3]))[0][2] == look
        assert rows_of(ms.figures.deviation_gains(results, points=[2]))[0][2] == look
        assert [*keys_of(ms.figures.gain_distribution(results, points=[3])).values()] == [look]
        assert keys_of(ms.figures.cancellations(results, point=2))["pay-as-bid-mm"] == look


@pytest.mark.parametrize("palette", [{}, {"axes.prop_cycle": "cycler(color=['red'])"}])
def test_no_two_mechanisms_or_groups_share_a_colour_and_a_marker(results, palette):
    names = [*(f"plug-in-{n}" for n in range(60)), *(f"imc-mm(a={n})" for n in range(30))]
    with plt.rc_context(palette):
        assert len(set(style.mechanism_looks(run_of(results), *names).values())) == 92
        both = style.mechanism_looks(run_of(results)) | style.group_looks(run_of(results))
        assert len(set(both.values())) == 4


def test_the_users_settings_are_obeyed_and_left_as_they_were(results):
    settings = {
        "figure.figsize": (9, 5), "lines.linewidth": 4, "axes.titlesize": 19, "legend.fontsize": 7,
        "ytick.labelsize": 13, "axes.grid": True, "grid.color": "red", "axes.spines.left": False,
        "axes.titlelocation": "right",
    }  # fmt: skip
    with plt.style.context(["dark_background", settings]):
        before = dict(plt.rcParams)
        sweep, gains = ms.figures.sweep(results), ms.figures.deviation_gains(results)
        assert dict(plt.rcParams) == before
    for ax in (sweep, gains):
        assert ax.figure.get_size_inches().tolist() == [9, 5] and ax.lines[1].get_linewidth() == 4
        (title,) = (t for t in ax.findobj(plt.Text) if t.get_text() == ax.get_title("right"))
        assert (title.get_fontsize(), ax.get_yticklabels()[0].get_fontsize()) == (19, 13)
        grid = [*ax.get_xgridlines(), *ax.get_ygridlines()]
        assert {(line.get_visible(), line.get_color()) for line in grid} == {(True, "red")}
        assert ax.spines["top"].get_visible() and not ax.spines["left"].get_visible()
    assert sweep.get_legend().get_texts()[0].get_fontsize() == 7
    assert {to_hex(each.get_color()) for each in (*gains.texts, gains.lines[-1])} == {"#ffffff"}


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_no_legend_covers_the_users_axes_or_leaves_the_figure(results, layout):
    figure, axes = plt.subplots(1, 2, figsize=(10, 3), layout=layout)
    ms.figures.sweep(results, ax=axes[0])
    ms.figures.waiting(results, ax=axes[1])
    figure.draw_without_rendering()
    for box in (ax.get_legend().get_window_extent() for ax in axes):
        assert not any(box.overlaps(ax.bbox) for ax in axes) and box.x1 <= figure.bbox.x1


def test_long_labels_say_what_differs():
    costs = [{"lognormal": {"median": median, "sigma": 0.5}} for median in (2, 4)]
    results = run(scenario(duration=1, sweep={"providers.workers.cost": costs}))
    labels = [label.get_text() for label in ms.figures.by_point(results).get_yticklabels()]
    assert labels == ["workers.cost median: 2", "workers.cost median: 4"]


def test_seaborn_and_pyplot_wait_until_a_figure_is_drawn():
    code = (
        "import sys, market_sim.figures, market_sim.analysis.report_sections;"
        "print(sorted({'seaborn', 'matplotlib.pyplot'} & set(sys.modules)))"
    )
    ran = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=ROOT)
    assert ran.stdout == "[]\n"
