"""A verdict is never more comforting than the sample allows."""

import math
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, SCENARIOS, run, scenario
from scipy import stats

import market_sim as ms
from market_sim.experiments.verdicts import Sample, Stakes, judge

CASES = ROOT / "tests/data/cases"


def judged(gains, stakes=(10, 10), *, weights=None, cluster=None, cut=0, tests=1, own=False):
    gains = np.array(gains, float)
    sample = Sample(
        gains,
        np.ones(len(gains)) if weights is None else np.array(weights, float),
        np.arange(len(gains)) if cluster is None else np.array(cluster),
        np.arange(len(gains)) < cut,
    )
    return judge(sample, Stakes(*stakes), tests, own)


def text_of(results):
    return " ".join(str(results).split())


def test_a_sample_with_no_gain_only_bounds_how_rare_gains_are():
    row, rarest = judged([0] * 200, (80, 10)), 1 - 0.05 ** (1 / 200)
    assert row.verdict == "inconclusive" and math.isnan(row.agents_needed)
    assert [row.ci_low, row.ci_high] == pytest.approx([-10 * rarest, 80 * rarest])
    assert row.share_gaining_high == pytest.approx(rarest)


@pytest.mark.parametrize("expected", [0.5, 1, 2, 3.1, 4.7, 8, 20])
def test_the_interval_keeps_its_level_when_every_gain_is_as_large_as_assumed(expected):
    covered = unprofitable = 0
    for gainers in range(60):
        row = judged([10] * gainers + [-0.01] * (200 - gainers))
        chance = stats.binom.pmf(gainers, 200, expected / 200)
        covered += chance * (row.ci_low <= expected / 200 * 10.01 - 0.01 <= row.ci_high)
        unprofitable += chance * (row.verdict == "unprofitable")
    assert covered >= 0.93 and unprofitable == 0


def test_with_many_affected_the_interval_is_close_to_students():
    gains = np.random.default_rng(0).normal(-1, 3, 2000)
    low, high = stats.ttest_1samp(gains, 0).confidence_interval()
    row = judged(gains, (20, 20))
    assert row.ci_low < low < high < row.ci_high and row.verdict == "unprofitable"
    assert row.ci_high - row.ci_low < 1.05 * (high - low)


def test_intervals_cover_jointly_when_a_cluster_shares_its_luck():
    chance, covered = np.random.default_rng(0), 0
    for _ in range(1000):
        cluster = np.repeat(np.arange(30), chance.integers(5, 15, 30))
        samples = (
            1 + chance.normal(size=30)[cluster] + chance.normal(size=len(cluster)) for _ in range(3)
        )
        rows = [judged(gains, (1, 1), cluster=cluster, tests=3) for gains in samples]
        covered += all(row.ci_low <= 1 <= row.ci_high for row in rows)
    assert 925 <= covered <= 975


@pytest.mark.parametrize("mean", [-0.1, 0.1])
def test_the_agents_said_to_be_needed_do_settle_it(mean):
    gains = [mean - 1, mean + 1] * 50
    first = judged(gains)
    assert first.verdict == "inconclusive"
    times = first.agents_needed / len(gains)
    assert judged(gains * math.ceil(times)).verdict != "inconclusive"
    assert judged(gains * int(times / 3)).verdict == "inconclusive"


def test_rare_gain_is_not_called_unprofitable():
    results = run(CASES / "rare-gain.yaml")
    row = results.deviations.iloc[0]
    assert row.affected == 0 and row.verdict == "inconclusive"
    assert row.ci_low < 0.08 and row.ci_high > 0.12  # the true mean gain is 0.10 ± 0.02
    assert "none of 200 gained, so at most 1.5% do" in text_of(results)
    assert "2,000 agents" in text_of(results) and "gains more than 80" in text_of(results)


def test_a_value_too_rare_to_turn_up_is_allowed_for():
    # Asking 50 more forgoes a markup of 0.05, and gains 50 on one job in 200: 0.2 on average.
    clients = {"arrivals": {"per_round": 1}, "size": 1}
    clients["value"] = {"choice": [2, 60, 999], "weights": [199, 1, 0]}
    workers = {"arrivals": {"per_round": 1}, "bids": 1, "cost": 1, "policy": {"shift": 0.05}}
    lies = [{"group": "workers", "policy": {"shift": 50}}]
    results = run(scenario("pay-as-bid-sm", clients, workers, tasks=1, deviations=lies))
    row = results.deviations.iloc[0]
    assert results.bids.true_price.max() == 2 and row.mean_gain == pytest.approx(-0.05)
    assert (row.verdict, row.unseen_gain) == ("inconclusive", 60)


def test_an_ask_that_never_wins_and_a_huge_report_widen_nothing_upwards():
    data = scenario("clock-mm", deviations=[{"group": "workers", "policy": {"scale": 1e9}}])
    alone = run(data).deviations.iloc[0]
    data["providers"]["dear"] = {"arrivals": {"per_round": 1}, "cost": 1e18}
    data["providers"]["sly"] = {"arrivals": {"per_round": 1}, "cost": 1, "policy": {"scale": 1e18}}
    assert 40 < alone.unseen_gain <= 50 and 40 < run(data).deviations.unseen_gain[0] <= 50


@pytest.mark.parametrize("policy", [{"scale": 1}, {"shift": 0}, {"noise": 0}], ids=str)
def test_the_truth_by_another_name_is_the_groups_own_policy(policy):
    row = run(scenario(deviations=[{"group": "workers", "policy": policy, "agents": 3}])).deviations
    assert row.loc[0, ["ci_low", "ci_high", "verdict"]].tolist() == [0, 0, "unprofitable"]


def test_holding_out_gains_its_whole_worth_in_a_short_run():
    results = run(
        CASES / "cut-short.yaml", overrides={"replications": 20, "deviations.0.agents": 800}
    )
    row = results.deviations.iloc[0]
    # Followed to their end, the agents gain 0.60 ± 0.07. Cut off at round 30, they gain 0.25.
    assert 0.25 < row.ci_low < 0.60 < row.ci_high and row.cut == 0


def test_cut_stays_are_counted_and_warned_of():
    Path("jobs.csv").write_text("at\n" + "".join(f"{1 + i // 8}\n" for i in range(48)))
    lies = [{"group": "workers", "policy": {"hold_out": 99}, "agents": 900}]
    data = scenario("clock-mm", {}, {"patience": 4}, duration=6, replications=15, deviations=lies)
    data["requesters"]["clients"]["arrivals"] = {"trace": "jobs.csv", "time": "at"}
    with pytest.warns(ms.InputWarning, match="could change the verdict"):
        results = run(data)
    cut = results.gains.cut.sum()
    assert results.deviations.loc[0, ["cut", "cut_matters"]].tolist() == [cut, True]
    assert f"Warning: the simulation ended during the stays of {cut} of" in text_of(results)


def test_a_few_cut_stays_cannot_change_a_clear_verdict():
    assert not judged([-1] * 1000, cut=90).cut_matters
    assert judged([-1] * 1000, cut=100).cut_matters


def test_those_still_waiting_are_warned_of():
    results = run(CASES / "still-waiting.yaml")
    clients = results.groups().iloc[0]
    assert clients.share_served < 0.923 < clients.share_served + clients.share_waiting
    assert "with 329 still waiting" in text_of(results)
    assert "Warning: 33.5% of the visits of clients were still waiting" in text_of(results)
    assert "still waiting" not in text_of(run(scenario()))


def test_verdicts_of_the_first_release_come_with_a_warning():
    assert "an earlier release measured" in text_of(ms.load_results(ROOT / "tests/data/results-v1"))


@pytest.mark.parametrize(
    ("name", "verdicts"),
    [("overbidding", ["profitable", "unprofitable"]), ("markups", ["unprofitable"] * 2)],
)
def test_doubling_keeps_its_verdict_on_a_smaller_sample(name, verdicts):
    group = "clients" if name == "overbidding" else "workers"
    lies = [{"group": group, "policy": {"scale": 2}, "agents": 1200}]
    results = run(SCENARIOS / f"{name}.yaml", overrides={"replications": 1, "deviations": lies})
    assert list(results.deviations.verdict) == verdicts
