"""Welfare, its bound and VCG under valuations and capacities, against every set of hires."""

import copy
import random

import pytest
import valued
from helpers import refusal
from hypothesis import given, settings
from hypothesis import strategies as st
from valued import CROWDED, DIMINISHING, THRESHOLD, optimum, small_market, worths

import market_sim as ms
from market_sim.market.valuations import VALUATIONS
from market_sim.mechanisms.optimum import shortlist

pytestmark = pytest.mark.filterwarnings("ignore:an agent arrives")
SEEDS = st.integers(0, 10**9)
EVERY = pytest.mark.parametrize("valuation", [None, THRESHOLD, DIMINISHING, CROWDED], ids=str)


@pytest.fixture(autouse=True)
def _own_valuations(monkeypatch):
    monkeypatch.setattr(VALUATIONS, "_added", {})
    valued.register()


def near(amount):
    return pytest.approx(amount, abs=1e-9)


def assert_is_vcg(data, seen):
    """`seen` is the market as the mechanism sees it."""
    market, best = ms.Market.from_dict(data), optimum(seen)
    outcome, single = (ms.clear(market, name).to_dict() for name in ("vcg-mm", "vcg-sm"))
    worth = worths(seen, outcome)
    assert sum(worth.values()) == near(best)
    for id, own in worth.items():
        money = outcome["providers"][id]["payment"] if id[0] == "P" else -outcome["jobs"][id]["fee"]
        assert money == near(best - own - optimum(seen, id))
    assert outcome["welfare"] == near(sum(worths(data, outcome).values()))
    assert single["providers"] == outcome["providers"]
    assert single["income"] == near(
        sum(v for id, v in worths(data, single).items() if id[0] == "J")
    )


@EVERY
@settings(max_examples=10)
@given(SEEDS)
def test_vcg_has_the_optimum_and_clarkes_payments(valuation, seed):
    data = small_market(seed, valuation)
    assert_is_vcg(data, data)


@pytest.mark.parametrize("valuation", [THRESHOLD, DIMINISHING, CROWDED], ids=str)
@settings(max_examples=8)
@given(SEEDS)
def test_vcg_cannot_see_a_hidden_quality_and_its_outcome_is_valued_by_it(valuation, seed):
    data = small_market(seed, valuation, "hidden")
    seen = copy.deepcopy(data)
    for each in seen["providers"]:
        del each["hidden"]
    assert_is_vcg(data, seen)


def test_the_solver_keeps_to_capacities(monkeypatch):
    monkeypatch.setattr(shortlist, "QUICK_STEPS", 0)
    for seed in range(3):
        data = small_market(seed, None)
        assert_is_vcg(data, data)


def test_a_market_too_large_to_enumerate_has_the_closed_form():
    """With one task in each offer, the cheapest units within the capacities meet the best jobs."""
    rng = random.Random(1)
    values = [rng.randint(1, 900) for _ in range(14)]
    asks = {f"P{j}": rng.sample(range(1, 900), 3) for j in range(12)}

    def best(without=None):
        units = sorted(ask for id in asks if id != without for ask in sorted(asks[id])[:2])
        return sum(max(v - ask, 0) for v, ask in zip(sorted(values)[::-1], units, strict=False))

    jobs = [{"id": f"J{i}", "tasks": ["a"], "value": value} for i, value in enumerate(values)]
    providers = [
        {"id": id, "capacity": 2, "bids": [{"tasks": ["a"], "ask": ask} for ask in own]}
        for id, own in asks.items()
    ]
    market = ms.Market.from_dict({"jobs": jobs, "providers": providers})
    outcome = ms.clear(market, "vcg-sm")
    assert outcome.welfare == best() == near(ms.welfare_bound(market))
    assert any(len(hire.bids) == 2 for hire in outcome.providers.values())
    for id, hire in outcome.providers.items():
        assert hire.payment == sum(asks[id][k] for k in hire.bids) + best() - best(id)


@EVERY
@pytest.mark.parametrize("rounds", [None, 2])
@settings(max_examples=8)
@given(SEEDS, st.sampled_from(["attributes", "hidden"]))
def test_no_bound_is_below_the_optimum_or_an_outcome(valuation, rounds, seed, family):
    data = small_market(seed, valuation, family, rounds, 3 if rounds else 4)
    market, best = ms.Market.from_dict(data), optimum(data)
    bounds = [ms.welfare_bound(market)]
    if valuation:
        assert bounds == [near(best)]
    if valuation in (THRESHOLD, DIMINISHING):
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("MARKET_SIM_MAX_VALUED_SETS", "1")
            bounds.append(ms.welfare_bound(market))
    assert min(bounds) >= best - 1e-12
    for mechanism in ("vcg-mm", "pay-as-bid-sm"):
        outcome = ms.clear(market, mechanism)
        assert outcome.welfare == near(sum(worths(data, outcome.to_dict()).values()))
        assert outcome.welfare <= min(bounds) + (0 if valuation else 1e-12)


def one_job(valuation, bids, value=10, **facts):
    bids = [{"tasks": [task], "ask": ask} for task, ask in bids]
    job = {"id": "J", "tasks": ["a"], "value": value}
    providers = [{"id": "P", "bids": bids, **facts}]
    return {"valuation": valuation, "jobs": [job], "providers": providers}


def test_a_bid_that_no_job_wants_may_count_in_a_users_valuation():
    market = ms.Market.from_dict(one_job(CROWDED, [("a", 1), ("z", 1)], capacity=2))
    assert ms.welfare_bound(market) == ms.clear(market, "vcg-sm").welfare == 13


@pytest.mark.parametrize("capacity", [1, 2])
def test_a_job_that_comes_too_late_does_not_lower_the_bound(capacity):
    data = one_job(None, [("a", 1), ("a", 2)], capacity=capacity) | {"rounds": 1}
    data["jobs"].insert(0, {"id": "late", "tasks": ["a"], "value": 5, "arrival": 2})
    assert ms.welfare_bound(ms.Market.from_dict(data)) == 9


def test_too_many_sets_bring_a_relaxation_or_a_refusal(monkeypatch):
    data = one_job(THRESHOLD, [("a", 1)], attributes={"quality": 1})
    assert ms.welfare_bound(ms.Market.from_dict(data)) == 0
    monkeypatch.setenv("MARKET_SIM_MAX_VALUED_SETS", "1")
    assert ms.welfare_bound(ms.Market.from_dict(data)) == near(10 / 1.25 - 1)
    with pytest.raises(ms.MechanismError, match="too many sets"):
        ms.clear(ms.Market.from_dict(data), "vcg-sm")
    own = ms.Market.from_dict(data | {"valuation": CROWDED})
    assert "there is no bound under the valuation 'crowded'" in refusal(ms.welfare_bound, own)


def test_the_relaxation_allows_for_rounding_beside_a_large_value(monkeypatch):
    monkeypatch.setenv("MARKET_SIM_MAX_VALUED_SETS", "1")
    for ask in (1e9 - n / 1000 for n in range(1, 12)):
        market = ms.Market.from_dict(one_job("diminishing", [("a", ask)], 1e9))
        assert 1e9 - ask <= ms.welfare_bound(market) < 0.02
