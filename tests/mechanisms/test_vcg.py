"""VCG and the LP bound against exact fractions, on prices of mixed scales."""

import itertools
import random
from collections import Counter
from fractions import Fraction
from unittest import mock

import pytest
from helpers import market_of
from hypothesis import given, settings
from hypothesis import strategies as st

import market_sim as ms
from market_sim.mechanisms.optimum import shortlist

PRICES = st.one_of(
    st.integers(0, 4),
    st.integers(0, 9).map(lambda tenths: tenths / 10),
    st.builds(
        lambda digits, unit: digits * unit,
        st.integers(1, 5),
        st.sampled_from([1, 1 / 3, 1e-12, 1e-300, 1e9 / 7, 1e18, 1e99]),
    ),
)
OFFERS = st.tuples(st.text("ab", min_size=1, max_size=2), PRICES)
MARKETS = st.builds(
    market_of,
    st.lists(OFFERS.map(lambda job: (job[0], 2 * job[1])), min_size=1, max_size=3),
    st.lists(st.lists(OFFERS, min_size=1, max_size=2), min_size=2, max_size=4),
)


def solver_only():
    """As on a market that is too large to enumerate at the start."""
    return mock.patch.object(shortlist, "QUICK_STEPS", 0)


def allocations(market):
    """Each feasible one, as its rank under the documented rule, its jobs and its hires."""
    for bids in itertools.product(*([None, *range(len(p.bids))] for p in market.providers)):
        hires = {p.id: k for p, k in zip(market.providers, bids, strict=True) if k is not None}
        taken = [p.bids[hires[p.id]] for p in market.providers if p.id in hires]
        supply = Counter(task for bid in taken for task in bid.tasks)
        for done in itertools.product([False, True], repeat=len(market.jobs)):
            jobs = list(itertools.compress(market.jobs, done))
            if Counter(task for job in jobs for task in job.tasks) <= supply:
                worth = {job.id: Fraction(job.value) for job in jobs}
                worth |= {id: -Fraction(bid.ask) for id, bid in zip(hires, taken, strict=True)}
                left_out = [k is None for k in reversed(bids)]
                yield (
                    (sum(worth.values()), done, left_out, [-k for k in hires.values()]),
                    worth,
                    hires,
                )


def assert_is_vcg(market, outcome, rel):
    every = list(allocations(market))
    (welfare, *_), worth, hires = max(every, key=lambda allocation: allocation[0])
    assert {id: hire.bid for id, hire in outcome.providers.items()} == hires
    assert set(outcome.jobs) == worth.keys() - hires.keys()
    for id in worth:
        without = max(rank[0] for rank, winners, _ in every if id not in winners)
        received = outcome.providers[id].payment if id in hires else -outcome.jobs[id]
        assert received == pytest.approx(float(welfare - worth[id] - without), rel=rel, abs=0)


@settings(max_examples=100)
@given(MARKETS)
def test_small_markets_match_brute_force_to_the_last_digit(market):
    assert_is_vcg(market, ms.clear(market, "vcg-mm"), rel=0)


@settings(max_examples=60)
@given(MARKETS)
def test_the_solver_matches_brute_force(market):
    with solver_only():
        assert_is_vcg(market, ms.clear(market, "vcg-mm"), rel=1e-9)


@pytest.mark.parametrize("price", [int, lambda x: int(x) / 10, lambda x: 1.1 * int(x), float])
def test_the_solver_agrees_with_enumeration_among_many_ties(price):
    chance = random.Random(1)

    def offer(most):
        return chance.choices("ab", k=chance.randint(1, 2)), price(chance.uniform(0, most))

    jobs, providers = [offer(12) for _ in range(4)], [[offer(5), offer(5)] for _ in range(7)]
    market = market_of([("ab", 1e18), *jobs, *jobs], [*providers, *providers, [("a", 1e18)]])
    with mock.patch.object(shortlist, "QUICK_STEPS", 10**7):
        expected = ms.clear(market, "vcg-sm")
    with solver_only():
        outcome = ms.clear(market, "vcg-sm")
    assert len(outcome.jobs) > 2 and outcome.jobs == expected.jobs
    assert outcome.providers == {
        id: (bid, pytest.approx(paid, rel=1e-9)) for id, (bid, paid) in expected.providers.items()
    }


@pytest.fixture(params=[shortlist.QUICK_STEPS, 0], ids=["enumerated", "solved"])
def either_way(request, monkeypatch):
    monkeypatch.setattr(shortlist, "QUICK_STEPS", request.param)


def test_a_huge_ask_changes_nothing(either_way):
    market = market_of([("a", 20)], [[("a", 5)], [("a", 8)], [("a", 1e18)]])
    assert ms.clear(market, "vcg-sm").providers == {"P1": (0, 8)}
    assert ms.welfare_bound(market) == 15


def test_a_huge_value_leaves_the_payments_right(either_way):
    market = market_of([("a", 1e18), ("a", 0.5)], [[("a", 0.9)], [("a", 0.05)]])
    outcome = ms.clear(market, "vcg-mm")
    assert (outcome.jobs, outcome.providers) == ({"J1": 0.5}, {"P2": (0, 0.9)})


def test_ties_go_to_the_earlier_job_provider_and_bid(either_way):
    outcome = ms.clear(market_of([("a", 9)], [[("a", 4)], [("a", 4)]]), "vcg-sm")
    assert outcome.providers == {"P1": (0, 4)}
    outcome = ms.clear(market_of([("a", 9), ("a", 9)], [[("ab", 4), ("a", 4)]]), "vcg-sm")
    assert (list(outcome.jobs), outcome.providers) == (["J1"], {"P1": (0, 9)})
    free = ms.clear(market_of([("a", 9)] * 20, [[("a", 0)]] * 50), "vcg-sm")
    assert list(free.providers) == [f"P{j}" for j in range(1, 21)]


def test_what_cannot_be_told_apart_is_refused(monkeypatch):
    # Each pair of asks comes to its job's value, but for rounding, and they share no unit.
    chance = random.Random(0)
    asks = {(a, b): (chance.random(), chance.random()) for a, b in ("ab", "cd", "ef")}
    jobs = [(tasks, sum(pair)) for tasks, pair in asks.items()]
    bids = [[bid] for tasks, pair in asks.items() for bid in zip(tasks, pair, strict=True)]
    market = market_of(jobs, bids)
    with solver_only():
        assert_is_vcg(market, ms.clear(market, "vcg-mm"), rel=1e-9)
        monkeypatch.setattr(shortlist, "MOST_STEPS", 0)
        with pytest.raises(ms.MechanismError, match="less than the solver can see"):
            ms.clear(market, "vcg-mm")


@settings(max_examples=100)
@given(MARKETS)
def test_the_bound_is_never_below_the_optimum(market):
    assert ms.welfare_bound(market) >= max(rank[0] for rank, _, _ in allocations(market))


ONE_TASK = st.lists(st.tuples(st.text("a", min_size=1, max_size=3), PRICES), max_size=5)


@settings(max_examples=100)
@given(ONE_TASK, ONE_TASK)
def test_with_one_task_the_bound_is_the_area_between_demand_and_supply(jobs, bids):
    def each_task(offers):
        return sorted(Fraction(price) / len(tasks) for tasks, price in offers for _ in tasks)

    pairs = zip(reversed(each_task(jobs)), each_task(bids), strict=False)
    area = float(sum(max(value - ask, 0) for value, ask in pairs))
    bound = ms.welfare_bound(market_of(jobs, [[bid] for bid in bids]))
    assert bound == pytest.approx(area, rel=1e-12, abs=0)


def test_the_bound_settles_when_a_huge_ask_is_for_a_huge_bundle():
    providers = [[("aa", 4.4)], [("a" * 300_003, 1e15)], [("a" * 1001, 1e6)]]
    assert ms.welfare_bound(market_of([("aaa", 0.4), ("a", 3)], providers)) == pytest.approx(0.8)


def test_a_long_linear_programme_gives_the_same_bound(monkeypatch):
    monkeypatch.setattr("market_sim.mechanisms.optimum.solver._QUICK_ENTRIES", 0)
    assert ms.welfare_bound(market_of([("aa", 10)], [[("a", 1)]])) == 4


@pytest.mark.parametrize("mechanism", ["vcg-sm", "vcg-mm"])
@settings(max_examples=10)
@given(MARKETS)
def test_mixed_scales_give_the_audit_no_lie_and_no_loss(mechanism, market):
    findings = ms.audit(market, mechanism, trials=12)
    assert findings.deviations == [] and findings.individually_rational and findings.feasible
