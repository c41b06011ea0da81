"""Sweeps, searches, verdicts and analysis of runs with a valuation or with capacities."""

import json
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest
from helpers import COMMAND, assert_same_tables, refusal, run, saved
from valued_runs import DIMINISHING, OVERSTATE, QUALITY, THRESHOLD, valued

import market_sim as ms
from market_sim.analysis.diagnostics import why_little_trades
from market_sim.analysis.logged_markets import Place
from market_sim.analysis.replay import Replay
from market_sim.experiments import batches
from market_sim.market.valuations import VALUATIONS
from market_sim.mechanisms.catalogue import MECHANISMS

pytestmark = pytest.mark.filterwarnings("ignore::market_sim.InputWarning")
PLUGIN = """
import market_sim as ms

@ms.valuation("from-a-file")
def from_a_file(job, providers, most=2):
    return min(sum(each.attributes["quality"] for each in providers), most) / most
"""


@pytest.fixture
def plugin(monkeypatch):
    monkeypatch.setattr(VALUATIONS, "_added", dict(VALUATIONS._added))
    Path("worth.py").write_text(PLUGIN)
    ms.load_plugin("worth.py")


@pytest.mark.parametrize(
    ("path", "values", "valuations"),
    [
        ("platform.valuation", [THRESHOLD, "root-of-skill", None], None),
        (
            "platform.valuation.threshold.needs",
            [0.3, 0.9],
            [{"threshold": {"attribute": "quality", "needs": needs}} for needs in (0.3, 0.9)],
        ),
    ],
)
def test_each_point_of_a_sweep_is_as_a_run_of_its_own(path, values, valuations):
    results = run(valued("pay-as-bid-sm", THRESHOLD, sweep={path: values}), "out")
    for point, valuation in enumerate(valuations or values):
        alone = run(valued("pay-as-bid-sm", valuation))
        assert list(results.rounds.query(f"point == {point}").welfare) == list(alone.rounds.welfare)
        assert results.market(2, point=point) == alone.market(2)
    assert results.summary("welfare")["mean"].is_unique
    assert "Jobs are valued by" in str(ms.load_results("out"))


def test_the_best_lie_about_quality_is_the_largest_where_quality_is_paid_for():
    lie = {"group": "workers", "policy": {"misstate": {"quality": {"search": [1, 2]}}}}
    results = run(valued("cheap-bids-mm", duration=6, deviations=[lie | {"agents": 12}]))
    assert list(results.searches.query("chosen")["value"]) == [2]
    assert not results.searches.query("value == 1")["mean_gain"].any()
    # This mechanism pays a hire its stated quality on top, so doubling that gains the true one.
    gains = results.gains.merge(results.visits, on=["replication", "agent"])
    hired = gains["status"] == "served"
    assert list(gains["gain"]) == pytest.approx(list(gains["attribute_quality"] * hired))


@pytest.mark.slow
def test_in_an_equilibrium_everyone_overstates_a_quality_that_is_paid_for():
    game = {"workers": ["truthful", OVERSTATE], "agents": 100}
    data = valued("cheap-bids-mm", workers={"cost": 1}, duration=30, equilibrium=game)
    shares = ms.equilibrium(data, workers=1, progress=False).shares.query("equilibrium == 0")
    assert list(shares["share"]) == [0, 1]


@pytest.mark.parametrize("returns", [{}, {"return_after": 0, "hidden": {"wage": 1}}], ids=str)
def test_the_stakes_cover_shares_above_one_and_several_winning_bids(returns):
    lies = [
        {"group": group, "policy": {"scale": 1.01}, "agents": 2} for group in ("workers", "clients")
    ]
    workers = {"bids": 4, "capacity": 4, "cost": 4} | returns
    data = valued(
        "cheap-bids-mm", "root-of-skill", workers, {"value": 5} | returns, deviations=lies
    )
    results = run(data)
    for row in results.deviations.itertuples():
        visits = results.visits.query(f"group == '{row.group}'")
        money = pd.concat(
            [visits["transfer"].abs(), visits["utility"] - visits["transfer"]], axis=1
        )
        most = money.max(axis=1).groupby(visits["agent"]).sum().max()
        assert most > 8 and min(row.unseen_gain, row.unseen_loss) >= most


@pytest.mark.parametrize("valuation", [DIMINISHING, THRESHOLD, "root-of-skill"], ids=str)
def test_no_mechanism_beats_the_bound_and_vcg_meets_it(valuation):
    sweep = {
        "platform.mechanism": ["vcg-sm", "cheap-bids-mm"],
        "providers.workers.policy": ["truthful", OVERSTATE],
    }
    results = run(valued("vcg-sm", valuation, {"capacity": 2}, duration=2, sweep=sweep))
    for shares in (results.efficiency(), results.efficiency(hindsight=True)):
        assert (shares["mean"] <= 1).all() and shares["mean"][2] < 0.99
    assert results.efficiency()["mean"][0] == pytest.approx(1)


def test_the_bound_with_hindsight_holds_for_agents_who_wait_and_hide_their_quality():
    workers = {"arrivals": {"per_round": 2}, "patience": 1, "attributes": {}, "hidden": QUALITY}
    results = run(valued("vcg-sm", DIMINISHING, workers, {"patience": 1}, duration=3))
    assert 0 < results.efficiency(hindsight=True)["mean"].item() <= 1


def test_there_is_no_bound_where_deliveries_are_valued():
    results = run(valued("vcg-sm", "root-of-skill", {"delivers": {"uniform": [0, 9]}}))
    assert "there is no bound" in refusal(results.efficiency)
    assert "there is no bound" in refusal(results.efficiency, hindsight=True)


def test_the_summary_says_when_a_mechanism_ignores_capacity():
    ignoring, heeding = (
        str(run(valued(mechanism, None, {"capacity": 2}))).replace("\n", " ")
        for mechanism in ("pay-as-bid-mm", "cheap-bids-mm")
    )
    assert "capacit" in ignoring and "capacit" not in heeding


def diagnosis(*arguments):
    return why_little_trades(run(valued(*arguments, tasks=1))._run, 0)


def test_under_a_valuation_a_job_needs_no_cover_unless_the_mechanism_counts_tasks():
    dear, large = {"cost": 99, "size": 1}, {"size": 9}
    assert "100% had providers for some" in diagnosis("vcg-sm", DIMINISHING, dear, large)
    assert "100% found no supply" in diagnosis("pay-as-bid-sm", DIMINISHING, dear, large)


def test_the_supply_counts_as_many_bids_as_can_win():
    dear, large = {"cost": 99, "size": 1, "capacity": 2}, {"size": 8}
    assert "100% had supply" in diagnosis("cheap-bids-mm", None, dear, large)
    assert "100% found no supply" in diagnosis("pay-as-bid-mm", None, dear, large)


def test_a_job_that_fails_for_its_quality_is_not_blamed_on_reliability():
    said = diagnosis("pay-as-bid-sm", {"threshold": {"needs": 9}}, {}, {"work_time": 1})
    assert "got none of their value" in said and "did not deliver" not in said


@ms.mechanism("remembers-nothing-sm", single_requester=True)
class RemembersNothing:
    def clear(self, market):
        return ms.clear(market, "pay-as-bid-sm")


@pytest.mark.parametrize("work", [{"reliability": 0.5}, {"delivers": 0.2}], ids=str)
def test_a_replay_takes_income_as_the_valuation_has_it_if_all_is_delivered(work):
    name = "remembers-nothing-sm"
    results = run(valued(name, "root-of-skill", work))
    ledger = Replay(results._run, MECHANISMS.find(name)).before(Place(0, 0, 4)).ledger
    assert ledger.income == pytest.approx(
        run(valued(name, "root-of-skill")).rounds.income[:3].sum()
    )


def test_the_valuations_are_listed_and_the_schema_has_the_keys(cli):
    listed = cli("list").out
    assert all(name in listed for name in ("threshold", "diminishing", "root-of-skill", "misstate"))
    schema = json.loads(cli("schema").out)["$defs"]
    assert "valuation" in schema["Platform"]["properties"]
    assert "capacity" in schema["Providers"]["properties"]
    assert "capacity" not in schema["Requesters"]["properties"]


@pytest.mark.slow
def test_a_users_valuation_runs_on_workers_resumes_and_is_in_the_checksums(plugin, monkeypatch):
    lies = [{"group": "workers", "policy": OVERSTATE, "agents": 8}]
    data = valued("vcg-sm", {"from-a-file": {"most": 1.5}}, replications=4, deviations=lies)
    expected = run(data)
    assert_same_tables(run(data, "two", workers=2), expected)
    assert "valuation from-a-file" in Path("two/manifest.json").read_text()

    play = batches.play_unit
    with monkeypatch.context() as patch, pytest.raises(ms.RunError):
        patch.setattr(
            batches, "play_unit", lambda p, n, *rest: play(p, n, *rest) if n < 2 else 1 / 0
        )
        run(data, "out")
    Path("other.py").write_text(PLUGIN.replace("/ most", "/ 3"))
    shutil.copytree("out", "copy")
    command = [*COMMAND, "run", saved(data), "--out", "copy", "--plugin", "other.py"]
    changed = subprocess.run(command, capture_output=True, text=True, check=False)
    assert "a plug-in's code has changed" in changed.stderr
    assert_same_tables(run(data, "out"), expected)


@pytest.mark.slow
def test_a_folder_opens_and_reports_without_its_valuation(plugin, cli, few_figures):
    lies = [{"group": "workers", "policy": {"scale": 2}, "agents": 8}]
    expected = run(valued("vcg-sm", "from-a-file", deviations=lies), "out")
    market, summary = expected.market(1).to_dict(), str(expected)
    del VALUATIONS._added["from-a-file"]
    results = ms.load_results("out")
    assert str(results) == summary and results.market(1).to_dict() == market
    assert cli("report", "out").status == cli("export", "out").status == 0
    assert "--plugin" in refusal(results.efficiency)
    status, _, err = cli("audit", "out")
    assert status == 2 and "--plugin" in err
