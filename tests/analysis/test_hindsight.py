"""The bound with hindsight over a whole run, against the LP of the run as one timeline."""

import matplotlib.pyplot as plt
import pytest
from helpers import ROOT, refusal, run, scenario
from stays import random_timeline

import market_sim as ms
from market_sim.analysis import report_sections as sections
from market_sim.analysis.report_sections import report_sections
from market_sim.mechanisms.optimum import bound as windows


@pytest.mark.parametrize("seed", range(6))
def test_windows_never_fall_below_the_bound_and_stay_close_to_it(seed):
    timeline = random_timeline(seed, (40, 40))
    exact, whole = ms.welfare_bound(timeline), windows.run_bound(timeline)
    assert whole == (pytest.approx(exact), 1)
    cut = windows.run_bound(timeline, window_trades=200)
    assert cut.windows > 1 and exact * (1 - 1e-9) <= cut.welfare < exact * 1.05


def test_a_job_and_a_provider_who_never_meet_under_the_clock():
    alone = {"arrivals": {"per_round": 1}, "size": 1}
    data = scenario("clock-mm", alone | {"value": 9}, alone | {"cost": 2, "bids": 1}, tasks=1)
    (row,) = run(data).efficiency(hindsight=True).itertuples()
    assert (row.mean, row.bound, row.windows) == (0, pytest.approx(15 * 7), 1)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    sweep = {"platform.mechanism": ["clock-mm", "standing-mm"]}
    data = scenario("clock-mm", {"patience": 2}, {"patience": 3}, replications=2, sweep=sweep)
    return run(data, tmp_path_factory.mktemp("hindsight") / "out")


def test_the_share_is_all_welfare_over_all_bounds(results):
    shares = results.efficiency(hindsight=True)
    bound = sum(ms.welfare_bound(results.timeline(replication=r)) for r in (0, 1))
    assert shares["bound"].tolist() == pytest.approx([bound, bound])
    welfare = results.rounds.groupby("point")["welfare"].sum()
    assert shares["rounds"].tolist() == results.rounds.groupby("point").size().tolist()
    assert shares["mean"].tolist() == pytest.approx((welfare / bound).tolist())
    assert (shares["ci_low"] < shares["mean"]).all() and (shares["mean"] < shares["ci_high"]).all()
    assert "Leave this out" in refusal(results.efficiency, 5, hindsight=True)


def test_a_run_that_takes_several_windows_says_so(results, monkeypatch):
    monkeypatch.setattr(windows.run_bound, "__defaults__", (500,))
    with pytest.warns(UserWarning, match="windows of rounds"):
        assert (results.efficiency(points=[1], hindsight=True)["windows"] > 1).all()


def test_the_report_draws_the_learned_prices_and_uses_hindsight_when_agents_wait(results):
    code = [cell.code for section in report_sections(results) for cell in section.cells]
    assert [line for line in code if "learned_prices" in line or "efficiency" in line] == [
        "ms.figures.learned_prices(results, point=1);",
        "ms.figures.efficiency(results, hindsight=True);",
    ]
    fee, _ = ms.figures.learned_prices(results, point=1).lines
    logged = results.rounds.query("point == 1").groupby("round")["detail_fee"].mean()
    assert fee.get_ydata()[-5:].tolist() == pytest.approx(logged[-5:].tolist())
    assert not ms.figures.learned_prices(results, point=0).lines


def test_format_1_does_not_know_the_deadlines_of_patient_winners():
    old = ms.load_results(ROOT / "tests/data/results-v1")
    assert refusal(old.efficiency, hindsight=True).startswith("these results are in format 1, ")
    lead, cells = report_sections(old)[-1][1:]
    assert cells == [] and "Run the scenario again" in lead
    with pytest.warns(ms.InputWarning, match="Run the scenario again"):
        assert ms.figures.efficiency(old, rounds=1).get_xlabel() == "welfare ÷ LP bound"
    plt.close("all")


def test_the_figure_uses_hindsight_when_agents_wait_unless_told_otherwise(results):
    ax = ms.figures.efficiency(results, replications=1)
    welfare = results.rounds.query("replication == 0 and point == 0")["welfare"].sum()
    assert ax.lines[0].get_xdata()[0] == pytest.approx(
        welfare / ms.welfare_bound(results.timeline())
    )
    assert ms.figures.efficiency(results).get_xlabel() == "welfare ÷ bound with hindsight"
    for options in ({"rounds": 1}, {"rounds": 1, "hindsight": False}):
        with pytest.warns(ms.InputWarning, match="counts them again in every round"):
            assert ms.figures.efficiency(results, **options).get_xlabel() == "welfare ÷ LP bound"
    assert "goes with hindsight" in refusal(results.efficiency, replications=1)
    plt.close("all")


@pytest.mark.filterwarnings("error")
def test_arriving_between_rounds_is_not_waiting():
    results = run(scenario(duration=3))
    assert (results.visits["left"] > results.visits["arrived"]).any()
    assert report_sections(results)[-1].cells[0].code == "ms.figures.efficiency(results);"
    assert ms.figures.efficiency(results).get_xlabel() == "welfare ÷ LP bound"
    plt.close("all")


def test_a_report_bounds_as_many_replications_as_it_can_afford(results, monkeypatch):
    visits = results.visits.query("point == 0 and replication == 0 and rounds > 0")
    one = (visits["last_round"].clip(upper=15) - visits["first_round"] + 1).sum()
    monkeypatch.setattr(sections, "_MOST_FOR_HINDSIGHT", one)
    _, lead, (cell,) = report_sections(results)[-1]
    assert cell.code == "ms.figures.efficiency(results, hindsight=True, replications=1);"
    assert "only the first replication" in lead and "no interval" in lead
    monkeypatch.setattr(sections, "_MOST_FOR_HINDSIGHT", one - 1)
    _, lead, cells = report_sections(results)[-1]
    assert cells == [] and "ms.figures.efficiency(results, replications=1)" in lead


def test_points_share_a_bound_only_if_they_share_a_world(monkeypatch):
    sweep = {"platform.mechanism": ["clock-mm", "imc-mm"], "providers.workers.patience": [1, 3]}
    results = run(scenario(workers={"patience": 1}, duration=5, sweep=sweep))
    expected = [ms.welfare_bound(results.timeline(point=point)) for point in range(4)]
    solved, solve = [], windows.run_bound
    monkeypatch.setattr(windows, "run_bound", lambda world: solved.append(world) or solve(world))
    assert results.efficiency(hindsight=True)["bound"].tolist() == pytest.approx(expected)
    assert len(solved) == len(set(expected)) == 2
