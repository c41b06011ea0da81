from pathlib import Path

import pytest
from helpers import CLOCKS, IMC

import market_sim as ms


@pytest.mark.parametrize("mechanism", [*IMC, "pay-as-bid-sm", "pay-as-bid-mm"])
@pytest.mark.parametrize("seed", range(3))
def test_breaks_what_is_not_truthful(mechanism, seed):
    market = ms.falsify(mechanism, seed=seed, seconds=1e6).market
    assert len(market.jobs) + len(market.providers) <= 8
    assert all(job.value.is_integer() for job in market.jobs)
    assert ms.audit(market, mechanism).deviations


@pytest.mark.parametrize("mechanism", [*CLOCKS, "vcg-sm", "vcg-mm"])
def test_finds_nothing_against_what_is_truthful(mechanism):
    found = ms.falsify(mechanism, markets=80 if mechanism in CLOCKS else 3, seconds=1e6)
    assert found.market is None and found.reports_tried > 0


def planted(change):
    def faulty(market):
        outcome = ms.clear(market, "clock-mm")
        return ms.Outcome(market, *change(outcome.jobs, outcome.providers))

    ms.mechanism("planted")(faulty)
    return ms.falsify("planted", seconds=1e6).findings


@pytest.mark.parametrize("factor", [0.99, 1.01])
def test_catches_a_payment_one_percent_off(factor):
    assert planted(
        lambda fees, hires: (fees, {id: (b, p * factor) for id, (b, p) in hires.items()})
    ).violated


def test_catches_a_deficit():
    ms.mechanism("free")(
        lambda m: ms.Outcome(m, list((o := ms.clear(m, "clock-mm")).jobs), o.providers)
    )
    findings = ms.falsify("free", seconds=1e6).findings
    assert not findings.budget_balanced


def test_catches_an_uncovered_job():
    assert not planted(lambda fees, hires: (fees, dict(list(hires.items())[1:]))).feasible


def test_the_pytest_helper_shows_the_counterexample():
    ms.testing.assert_truthful("clock-mm", markets=5)
    with pytest.raises(AssertionError, match=r"lying pays(.|\n)*ms.Market.from_dict"):
        ms.testing.assert_truthful("pay-as-bid-sm")


def test_the_file_replays_and_is_never_replaced(cli):
    command = ("falsify", "--mechanism", "imc-ss", "--seed", 1, "--out", "found.yaml")
    assert cli(*command).status == 1
    assert cli("audit", "found.yaml", "--mechanism", "imc-ss").status == 1
    assert cli("clear", "found.yaml", "--mechanism", "imc-ss", "--explain").status == 0
    assert cli(*command[:-1], "found.csv").status == 2
    Path("found.yaml").write_text("mine")
    assert cli(*command).status == 2 and Path("found.yaml").read_text() == "mine"
