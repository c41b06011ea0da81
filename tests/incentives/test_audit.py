import itertools
import random

import pytest
from helpers import IMC, SCENARIOS, market_of, refusal, run, scenario, shipped_market

import market_sim as ms
from market_sim.incentives.random_markets import random_market
from market_sim.mechanisms.catalogue import MECHANISMS


def utility(market, mechanism, agent, report):
    """By the public interface alone. None withholds a bid."""
    data = market.to_dict()
    for job in data["jobs"]:
        if job["id"] == agent:
            value, job["value"] = job["value"], report[0]
            fees = ms.clear(ms.Market.from_dict(data), mechanism).jobs
            return value - fees[agent] if agent in fees else 0
    own = next(provider for provider in data["providers"] if provider["id"] == agent)
    kept = [(bid, ask) for bid, ask in zip(own["bids"], report, strict=True) if ask is not None]
    own["bids"] = [{**bid, "ask": ask} for bid, ask in kept]
    hire = ms.clear(ms.Market.from_dict(data), mechanism).providers.get(agent)
    return hire.payment - kept[hire.bid][0]["ask"] if hire else 0


@pytest.mark.parametrize(
    ("name", "mechanism", "agent", "truthful", "best"),
    [
        ("budget-check", "imc-ss", "P3", 0, 7),
        ("budget-check", "imc-sm", "P3", 0, 7),
        ("mm-budget-check", "imc-mm", "P3", 0, 1),
        ("mm-queue-jumping", "imc-mm", "J3", 0, 20),
        ("sm-bundle-steering", "imc-sm", "P1", 1, 3),
        ("sm-job-selection", "imc-sm", "P1", 0, 3),
    ],
)
def test_finds_each_counterexample_with_no_hint(name, mechanism, agent, truthful, best):
    market = shipped_market(name)
    findings = ms.audit(market, mechanism).to_dict()
    assert (
        findings["feasible"] and findings["individually_rational"] and findings["budget_balanced"]
    )
    lie = next(lie for lie in findings["deviations"] if lie["agent"] == agent)
    assert (lie["truthful_utility"], lie["utility"], lie["gain"]) == (
        truthful,
        best,
        best - truthful,
    )
    assert utility(market, mechanism, agent, lie["report"]) == best


@pytest.mark.parametrize("mechanism", [*IMC, "pay-as-bid-mm"])
def test_finds_what_a_grid_finds_and_nothing_false(mechanism):
    chance, gains = random.Random(1), 0
    for _ in range(150 if mechanism == "imc-ss" else 25):
        market = random_market(chance, MECHANISMS.find(mechanism))
        found = {lie.agent: lie for lie in ms.audit(market, mechanism).deviations}
        for lie in found.values():
            assert utility(market, mechanism, lie.agent, lie.report) == lie.utility
        for id, bids in (provider for provider in market.providers if len(provider.bids) < 3):
            grid = [0.25 + step * len(bids) ** 2 / 2 for step in range(28 // len(bids) ** 2)]
            best = max(
                utility(market, mechanism, id, r) for r in itertools.product(grid, repeat=len(bids))
            )
            if best > utility(market, mechanism, id, [bid.ask for bid in bids]) + 1e-6:
                gains += 1
                assert found[id].utility >= best - 1e-4
    assert gains > 0


def test_a_narrow_gain_between_two_prices():
    market = market_of([("aa", 12)], [[("a", 1)], [("a", 11)], [("aa", 4)]])

    @ms.mechanism("narrow", single_requester=True)
    def narrow(market):
        ask = market.providers[2].bids[0].ask
        return ms.Outcome(market, ["J1"], {"P3": (0, 9 if 11 < ask < 11.001 else 4)})

    assert ms.audit(market, "narrow").deviations == []  # nothing in the market points there
    crowded = market_of([("aa", 12)], [[("a", 11.001)], [("a", 11)], [("aa", 4)]])
    assert [lie.gain for lie in ms.audit(crowded, "narrow").deviations] == [5]


def test_nothing_found_gives_the_count_and_claims_no_proof():
    findings = ms.audit(shipped_market("walk-through"), "clock-mm", agents=["P1"], trials=10)
    assert not findings.violated and 0 < findings.reports_tried <= 10
    assert f"in {findings.reports_tried} reports by 1 agent" in str(findings)
    assert "prov" not in str(findings)


def test_withheld_bids_are_reported_apart():
    # The clock gives P1 its wide bundle, at which it is knocked out first.
    market = market_of([("a", 30), ("b", 1)], [[("ab", 9), ("a", 1)], [("a", 4)], [("a", 5)]])
    assert "withholding" not in ms.audit(market, "clock-sm").to_dict()
    findings = ms.audit(market, "clock-sm", withhold=True)
    (lie,) = findings.withholding
    assert findings.deviations == [] and findings.violated
    assert lie.report[0] is None and lie.gain == utility(market, "clock-sm", "P1", lie.report) == 3


def test_the_search_ends_at_the_extremes_of_floats():
    market = market_of([("a", 1e100)], [[("a", 1e-300)], [("a", 1e100)], [("a", 5e-324)]])
    assert ms.audit(market, "imc-sm").reports_tried <= 3000


def test_a_deficit_is_a_finding():
    findings = ms.audit(market_of([("a", 9)], [[("a", 4)]]), "vcg-mm", trials=5)
    assert findings.feasible and not findings.budget_balanced and findings.violated


def test_a_single_requester_is_not_audited():
    assert "cannot lie" in refusal(
        ms.audit, shipped_market("walk-through"), "imc-ss", agents=["J1"]
    )


def test_a_random_mechanism_is_refused():
    chance = random.Random(0)
    ms.mechanism("dice")(lambda market: ms.Outcome(market, {}, {"P1": (0, chance.random())}))
    with pytest.raises(ms.MechanismError, match="deterministic"):
        ms.audit(shipped_market("budget-check"), "dice")


def test_threads_find_what_one_agent_at_a_time_finds():
    market = run(SCENARIOS / "multiple-bids.yaml", overrides={"duration": 1}).market(1)
    together = ms.audit(market, "imc-sm", trials=30).deviations
    alone = [
        lie
        for id, _ in market.providers
        for lie in ms.audit(market, "imc-sm", agents=[id], trials=30).deviations
    ]
    assert together and sorted(together) == sorted(alone)


def test_utility_curve_locates_the_step():
    market = shipped_market("walk-through")
    curve = ms.utility_curve(market, "imc-ss", "P1")
    assert curve.loc[curve.truthful, ["report", "utility"]].to_numpy().tolist() == [[4, 4]]
    assert curve.report[curve.won].max() == pytest.approx(8, rel=1e-5)
    assert list(curve.utility) == [utility(market, "imc-ss", "P1", [r]) for r in curve.report]


def test_a_results_folder_is_audited_at_true_types():
    results = run(scenario("imc-sm", workers={"policy": {"scale": 2}}, replications=2), "out")
    findings = ms.audit("out", rounds=5, trials=40)
    (sample,) = findings.sample
    assert sample["rounds"] == 5 and sample["max_gain"] == findings.deviations[0].gain
    assert sample["share_gaining"] == pytest.approx(
        len(findings.deviations) / findings.agents_audited
    )
    for lie in findings.deviations:
        truth = results.market(lie.round, lie.replication, lie.point, true_prices=True)
        assert utility(truth, "imc-sm", lie.agent, lie.report) == lie.utility
    assert ms.audit(results, "clock-sm", rounds=2, trials=20).deviations == []
