"""An audit of a results folder, point by point."""

import json

import numpy as np
import pytest
from helpers import run, scenario
from scipy import stats

import market_sim as ms
from market_sim.experiments.intervals import share_interval


@pytest.fixture
def results():
    """Paid its ask, a lone provider of cost 1 can gain 8 on a job worth 9, and none at 0."""
    clients = {"arrivals": {"per_round": 1}, "size": 1}
    workers = {"arrivals": {"per_round": 1}, "bids": 1, "cost": 1}
    sweep = {"requesters.clients.value": [9, 0]}
    return run(
        scenario("pay-as-bid-sm", clients, workers, tasks=1, duration=10, sweep=sweep), "out"
    )


def test_points_are_told_apart_and_the_pooled_sample_stays(results):
    findings = ms.audit(results, rounds=20, trials=30)
    (pooled,), (paying, other) = findings.sample, findings.by_point
    assert (pooled["rounds"], pooled["share_gaining"]) == (20, 0.5)
    certain = 0.025 ** (1 / 10)
    assert paying == pytest.approx(
        {"point": 0, "mechanism": "pay-as-bid-sm", "rounds": 10, "agents": 10}
        | {"share_gaining": 1, "ci_low": certain, "ci_high": 1}
        | {"mean_gain": 8, "gain_ci_low": 8, "gain_ci_high": 8, "max_gain": 8}
    )
    assert other == pytest.approx(
        {"point": 1, "mechanism": "pay-as-bid-sm", "rounds": 10, "agents": 10}
        | {"share_gaining": 0, "ci_low": 0, "ci_high": 1 - certain}
        | {"mean_gain": None, "gain_ci_low": None, "gain_ci_high": None, "max_gain": 0}
    )
    assert "100% (69.2% to 100%)" in str(findings) and "0% (0% to 30.8%)" in str(findings)


def test_a_point_with_no_sampled_round_claims_nothing(results, cli):
    out = cli("audit", "out", "--rounds", 1, "--trials", 5, "--json").out
    missed = next(row for row in json.loads(out)["by_point"] if not row["rounds"])
    assert "NaN" not in out and missed["share_gaining"] is missed["ci_high"] is None
    assert "no round of 1 point" in cli("audit", "out", "--rounds", 1, "--trials", 5).out


def test_a_share_of_independent_draws_has_nearly_the_exact_interval():
    exact = stats.binomtest(30, 400).proportion_ci()
    interval = share_interval(1.0 * (np.arange(400) < 30), np.ones(400), 400)
    assert interval == pytest.approx((0.075, exact.low, exact.high), abs=5e-4)


@pytest.mark.parametrize("struck", [0.05, 0.3])
def test_a_share_keeps_its_level_when_gainers_come_in_rounds(struck):
    chance, covered = np.random.default_rng(0), 0
    for _ in range(500):
        gainers = chance.binomial(20, 0.5 * (chance.random(20) < struck))
        _, low, high = share_interval(1.0 * gainers, np.full(20, 20.0), 400)
        covered += low <= struck / 2 <= high
    assert covered >= 460
