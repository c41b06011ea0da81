"""The audit's checks at their boundaries, and its figures on rounds that were written by hand."""

import math
from functools import cache

import numpy as np
import pytest
from handmade import results_of
from helpers import market_of, refusal
from pytest import approx
from scipy import stats

import market_sim as ms
from market_sim.experiments.intervals import share_interval
from market_sim.incentives.audit import audit_market
from market_sim.incentives.bidder import Bidder, Trial, default_trials, differ, gain_over
from market_sim.incentives.lies import price as price_lies
from market_sim.incentives.lies.price import search_agent
from market_sim.incentives.noise import NOISE, is_real
from market_sim.incentives.properties import check_properties
from market_sim.mechanisms.catalogue import MECHANISMS


def registered(rule, **options):
    ms.mechanism("under-test", **options)(rule)
    return MECHANISMS.find("under-test")


def problems(market, fees, hires, **options):
    """Of an outcome that stays the same whatever the prices."""
    return check_properties(market, registered(lambda m: ms.Outcome(m, fees, hires), **options))


def test_jobs_need_the_tasks_of_the_bids_that_were_hired():
    market = market_of([("aab", 9), ("bc", 9), ("d", 9)], [[("ab", 0), ("aabbc", 0)], [("c", 0)]])
    assert problems(market, ["J1", "J2"], {"P1": (1, 0)}) == {}
    assert problems(market, ["J1", "J2"], {"P1": (0, 0)}) == {
        "feasible": "the completed jobs lack 1 of a, 1 of b, 1 of c"
    }


@pytest.mark.parametrize(
    ("fee", "payment", "found"),
    [
        (300, 100, {}),
        (300 + 2e-7, 100 - 0.9e-7, {}),
        (300 + 4e-7, 100, {"individually_rational": "J1 pays 300.0000004 for a job worth 300"}),
        (300, 100 - 2e-7, {"individually_rational": "P1 is paid 99.9999998 for a cost of 100"}),
        (200, 200, {}),
        (200, 200 + 3e-7, {}),
        (200, 200 + 5e-7, {"budget_balanced": "payments of 200.0000005 exceed the income of 200"}),
    ],
)
def test_a_loss_or_a_deficit_is_more_than_the_rounding_of_its_own_money(fee, payment, found):
    market = market_of([("a", 300), ("a", 1)], [[("b", 999), ("a", 100)], [("a", 999)]])
    assert problems(market, {"J1": fee}, {"P1": (1, payment)}) == found


def test_the_evidence_has_ten_digits_and_three_losers():
    market = market_of([("a", 1 / 3)], [[("a", 1 / 3)]] * 3)
    found = problems(market, {"J1": 4 / 9}, {f"P{j}": (0, 2 / 9) for j in (1, 2, 3)})
    paid = "is paid 0.2222222222 for a cost of 0.3333333333"
    assert found == {
        "individually_rational": "J1 pays 0.4444444444 for a job worth 0.3333333333, "
        f"P1 {paid}, P2 {paid} and 1 more",
        "budget_balanced": "payments of 0.6666666667 exceed the income of 0.4444444444",
    }


def test_a_single_requesters_income_is_the_value_of_its_completed_jobs():
    market = market_of([("a", 5), ("a", 9)], [[("a", 1)]])
    assert problems(market, ["J1"], {"P1": (0, 5)}, single_requester=True) == {}
    assert problems(market, ["J1"], {"P1": (0, 6)}, single_requester=True) == {
        "budget_balanced": "payments of 6 exceed the income of 5"
    }


@pytest.mark.parametrize("single_requester", [False, True])
@pytest.mark.parametrize("real", [False, True])
def test_beside_a_huge_trade_a_fault_counts_unless_it_shrinks_with_it(real, single_requester):
    def rule(market):
        huge = market.jobs[0].value
        error = 0.5 if real else 0.5 * huge / 1e18
        hires = {"P1": (0, huge), "P2": (0, 4 - error), "P3": (0, 2 * error)}
        return ms.Outcome(
            market, ["J1", "J2"] if single_requester else {"J1": huge, "J2": 4}, hires
        )

    market = market_of([("a", 1e18), ("a", 4)], [[("a", 1)], [("a", 4)], [("a", 0)]])
    found = {
        "individually_rational": "P2 is paid 3.5 for a cost of 4",
        "budget_balanced": "payments of 1e+18 exceed the income of 1e+18 by 0.5",
    }
    mechanism = registered(rule, single_requester=single_requester)
    assert check_properties(market, mechanism) == (found if real else {})


def test_a_loss_that_vanishes_with_the_huge_price_is_no_finding():
    def rule(market):
        return ms.Outcome(market, ["J1"], {"P1": (0, 3 if market.values[0] >= 1e18 else 4)})

    assert (
        check_properties(
            market_of([("a", 1e18)], [[("a", 4)]]), registered(rule, single_requester=True)
        )
        == {}
    )


@pytest.mark.parametrize(
    ("again", "real"), [(0, False), (0.24, False), (0.25, True), (1, True), (1.01, False)]
)
def test_a_small_finding_is_real_if_it_stays_within_a_factor_of_two(again, real):
    assert is_real(0.5, np.array([0.5 / NOISE]), lambda _: again) == real
    assert is_real(0.51, np.array([0.5 / NOISE]), lambda _: again)


def test_large_prices_are_brought_down_in_order_and_then_in_ratio():
    level, tried = 2**36, []
    prices = np.array([3, level, level * 2.0**10, level * 2.0**12])
    assert not is_real(1, prices, lambda tamed: tried.append(list(tamed / level)) or 0)
    in_order = [1 + math.log(2**10) / 256, 1 + math.log(2**12) / 256]
    assert tried == [approx([3 / level, 1, *large]) for large in (in_order, [0.25, 1])]


@pytest.mark.parametrize("again", [0, 0.1])
def test_with_no_large_price_the_finding_is_measured_as_it_is(again):
    assert is_real(1, np.full(300, 2.0**36), lambda prices: again * prices[0] / 2**36) == bool(
        again
    )


@pytest.mark.parametrize("roundings", [(0.25, 0), (0, 0.25)])
@pytest.mark.parametrize(("more", "gain"), [(0.25, 0), (0.5, 0.5), (-0.5, 0)])
def test_a_gain_is_more_than_the_rounding_of_either_trial(roundings, more, gain):
    trial, other = (Trial(u, True, 0, r) for u, r in zip((3 + more, 3), roundings, strict=True))
    assert gain_over(trial, other) == gain and differ(trial, other) == (abs(more) > 0.25)


def paid_as_asked(market):
    """J2 wins from a bid of 5, and pays it. P2 is hired for its last bid, up to an ask of 50."""
    value, bids = market.jobs[1].value, market.providers[1].bids
    hires = {"P2": (len(bids) - 1, bids[-1].ask)} if bids[-1].ask <= 50 else {}
    return ms.Outcome(market, {"J2": value} if value >= 5 else {}, hires)


def bidder(agent):
    providers = [[("a", 1), ("b", 2)], [("a", 3), ("b", 4), ("c", 6)], [("c", 7)]]
    return Bidder(market_of([("a", 10), ("b", 20)], providers), registered(paid_as_asked), agent)


def test_a_report_is_valued_at_the_true_prices():
    job, provider = bidder(1), bidder(3)
    assert (job.id, job.truth, provider.id, provider.truth) == ("J2", (20,), "P2", (3, 4, 6))
    trials = [
        job.clear((8,)),
        job.clear((4,)),
        provider.clear((0, 0, 9)),
        provider.clear((0, 0, 51)),
    ]
    assert [(t.utility, t.won, t.rounding) for t in trials] == [
        (12, True, approx(8e-9)),
        (0, False, 0),
        (3, True, approx(9e-9)),
        (0, False, 0),
    ]
    assert [t.allocation == trials[0].allocation for t in trials] == [True, False, True, False]
    assert bidder(0).truth == (10,)
    assert provider.clear((0, 0, 0)).rounding == 4 * math.ulp(6)
    assert job.gains((19.5,)) and not job.gains((20,)) and not job.gains((21,))


def test_withholding_takes_away_only_that_providers_bids():
    fewer = bidder(3).offering([0, 2])
    providers = [[("a", 1), ("b", 2)], [("a", 3), ("c", 6)], [("c", 7)]]
    assert fewer.market.to_dict() == market_of([("a", 10), ("b", 20)], providers).to_dict()
    assert fewer.truth == (3, 6) and bidder(3).offering([1]).clear((9,))[:2] == (5, True)


@pytest.mark.parametrize(
    ("value", "asks", "ceilings", "scale"),
    [
        (0, [0], [2], 1),
        (0.5, [0, 0.25, 0.75, 4], [11], 0.5),
        (1, [2, 2048, 2**22], [2 * 2051, 2 * (2051 + 2**22)], 2),
        (9, [3, 9], [42], 3),
        (1, [9, 2, 3, 4], [38], 3),
        (1e100, [1e100], [1e100], 1e100),
    ],
)
def test_the_search_reaches_past_all_the_prices_of_each_scale(value, asks, ceilings, scale):
    market = market_of([("a", value)], [[("a", ask)] for ask in asks])
    first = Bidder(market, registered(ms.Outcome), 1)
    assert (list(first.ceilings), first.ceiling, first.scale) == (ceilings, ceilings[-1], scale)


@pytest.mark.parametrize("real", [False, True])
def test_beside_a_huge_value_a_gain_counts_unless_it_shrinks_with_it(real):
    def rule(market):
        bonus = 0.5 if real else 0.5 * market.jobs[0].value / 1e18
        return ms.Outcome(market, ["J1"], {"P1": (0, 1 + bonus * (market.asks[0] > 1))})

    provider = Bidder(market_of([("a", 1e18)], [[("a", 1)]]), registered(rule), 1)
    assert provider.gains((2,)) == real


def test_each_best_lie_is_reported_the_largest_gain_first():
    def rule(market):
        fee, payment = (7 if market.values[0] >= 9 else 6), (5 if market.asks[0] > 1 else 2)
        return ms.Outcome(market, {"J1": fee}, {"P1": (0, payment)})

    registered(rule)
    findings = ms.audit(market_of([("a", 9)], [[("a", 1)], [("a", 2)]]), "under-test", trials=4)
    provider, job = findings.deviations
    assert provider[:2] + provider[3:6] == ("P1", "provider", 1, 4, 3) and provider.report > (1,)
    assert job[:2] + job[3:6] == ("J1", "requester", 2, 3, 1) and job.report < (9,)
    assert (findings.mechanism, findings.problems, findings.withholding) == ("under-test", {}, None)
    assert findings.agents_audited == 3 and 3 <= findings.reports_tried <= 3 * 4


@pytest.mark.parametrize(
    ("bids", "kept", "found"), [(2, 1, 1), (5, 2, 1), (6, 2, 0), (6, 1, 1), (6, 5, 1)]
)
def test_every_subset_of_five_bids_is_tried_and_of_more_only_the_extremes(bids, kept, found):
    def rule(market):
        tasks = "".join(bid.tasks[0] for bid in market.providers[0].bids)
        bonus = 3 if tasks == "abcdef"[bids - kept : bids] else 0
        return ms.Outcome(market, {}, {"P1": (0, 2 + bonus)})

    registered(rule)
    market = market_of([], [[(task, 1) for task in "abcdef"[:bids]]])
    findings = ms.audit(market, "under-test", trials=1, withhold=True)
    report = (None,) * (bids - kept) + (1,) * kept
    assert [lie[2:6] for lie in findings.withholding] == [(report, 1, 4, 3)] * found
    assert findings.deviations == []


@pytest.mark.parametrize(("alone", "found"), [((2, 3), []), ((6, 5), [5]), ((5, 6), [5])])
def test_withholding_counts_only_beyond_the_best_lie_about_prices(alone, found):
    def rule(market):
        first, *others = market.providers[0].bids
        best = 4 if others else alone[first.tasks == ("b",)]
        return ms.Outcome(market, {}, {"P1": (0, best if first.ask != 1 else 1)})

    registered(rule)
    market = market_of([], [[("a", 1), ("b", 1)]])
    findings = ms.audit(market, "under-test", trials=8, withhold=True)
    assert [lie.gain for lie in findings.deviations] == [3]
    assert [lie.gain for lie in findings.withholding] == found


def test_the_reports_tried_are_the_markets_that_were_cleared():
    seen = set()
    registered(lambda market: seen.add(str(market.providers[0])) or ms.Outcome(market))
    market = market_of([], [[("a", 1), ("b", 2)]])
    tried = ms.audit(market, "under-test", trials=8, withhold=True).reports_tried
    assert tried == len(seen) - 1 <= 8 + 2 * (4 + 1)


def test_bids_are_withheld_only_when_that_is_asked_for():
    offered = set()
    mechanism = registered(lambda market: offered.add(len(market.asks)) or ms.Outcome(market))
    market, done = market_of([("a", 1)], [[("a", 1), ("b", 2)]]), []
    assert (
        audit_market(
            market, mechanism, [0, 1], 4, on_progress=lambda count, _: done.append(count)
        ).withholding
        is None
    )
    assert search_agent(Bidder(market, mechanism, 1), 4).withheld == []
    assert offered == {2} and done == [1, 2]


def test_a_lie_is_given_in_round_numbers():
    registered(lambda m: ms.Outcome(m, {}, {"P1": (0, 5 if m.asks[0] > 1.5 else 2)}))
    (lie,) = ms.audit(market_of([], [[("a", 1.234567)]]), "under-test", trials=20).deviations
    assert lie.report == (2,)


def test_a_large_market_is_searched_on_threads_with_the_same_result():
    market = market_of([("a", 900)], [[("a", ask)] for ask in range(1, 200, 2)])
    (lie,) = ms.audit(market, "pay-as-bid-sm", agents=["P2", "P1"], trials=40).deviations
    assert (lie.agent, lie.gain) == ("P1", approx(2, rel=1e-4))


def test_a_solver_gets_fewer_trials_and_a_logged_round_a_third(monkeypatch):
    assert [default_trials(MECHANISMS.find(name)) for name in ("vcg-sm", "imc-sm")] == [60, 1000]
    budgets = []
    monkeypatch.setattr(
        price_lies, "best_report", lambda b, trials, **_: budgets.append(trials) or b.truth
    )
    audited(logged(("bonus", (1, 1))), trials=None)
    ms.audit(market_of([("a", 1)], [[("a", 1), ("b", 2)]]), "bonus", trials=9, withhold=True)
    assert budgets == [333, 9, 4, 4]


def test_a_mechanism_that_changes_its_mind_is_refused():
    payments = iter(range(1, 999))
    registered(lambda market: ms.Outcome(market, {}, {"P1": (0, next(payments))}))
    with pytest.raises(ms.MechanismError, match=r"under-test.* gave two outcomes") as caught:
        ms.audit(market_of([], [[("a", 1)]]), "under-test", trials=2)
    assert caught.value.market.provider_ids == ("P1",)


def test_who_can_be_audited():
    market = market_of([("a", 9)], [[("a", 1)], [("a", 2)]])
    registered(ms.Outcome, single_requester=True)
    assert ms.audit(market, "under-test", trials=1).agents_audited == 2
    assert ms.audit(market, "under-test", trials=1, agents=["P2"]).agents_audited == 1
    assert refusal(ms.audit, market, "under-test", agents=["P11"]) == (
        "there is no agent 'P11'. Did you mean 'P1'?"
    )
    assert refusal(ms.audit, market, "under-test", agents=["J1"]) == (
        "'J1' cannot lie: under under-test a job's value is not a report. Name a provider."
    )


def value_as_bonus(market):
    """A provider of cost 1 who asks for something else gains the value."""
    value = market.jobs[0].value
    hires = {id: (0, 1 + value * (bids[0].ask != 1)) for id, bids in market.providers}
    return ms.Outcome(market, {}, hires)


@cache
def logged(*points, cluster_rounds=1):
    """From (mechanism, (value, providers) of each round)."""
    bids = []
    for point, (_, *rounds) in enumerate(points):
        for round, (value, providers) in enumerate(rounds, 1):
            place = {"point": point, "round": round, "reported_price": 77}
            bids.append(place | {"agent": "J", "side": "requester", "true_price": value})
            bids += [place | {"agent": f"P{j}", "true_price": 1} for j in range(providers)]
    shared = {"cluster_rounds": cluster_rounds}
    described = [{"mechanism": name, "rounds": len(rounds), **shared} for name, *rounds in points]
    return results_of(described, bids=bids)


def audited(results, *mechanism, **options):
    for name in ("bonus", "other"):
        ms.mechanism(name, single_requester=True)(value_as_bonus)
    return ms.audit(results, *mechanism, **{"trials": 2, "progress": False, **options})


def test_an_agent_of_a_busy_round_stands_for_more():
    findings = audited(logged(("bonus", (0, 30), (8, 1), (2, 2), (3, 0)), cluster_rounds=2))
    pooled = {"mechanism": "bonus", "rounds": 4, "agents": 20 + 1 + 2, "max_gain": 8}
    pooled |= {"share_gaining": 3 / 33, "mean_gain": 4}
    _, low, high = share_interval(np.array([1, 2]), np.array([31, 2]), 23)
    # The two stretches gain 8 with one agent and 4 with two: 4 over and 4 under the mean.
    intervals = {"ci_low": low, "ci_high": high, "gain_ci_low": 0}
    intervals["gain_ci_high"] = 4 + stats.t.ppf(0.975, 1) * 8 / 3
    assert findings.sample == [approx(pooled)]
    assert findings.by_point == [approx({"point": 0, **pooled, **intervals})]
    assert findings.agents_audited == 23 and 23 <= findings.reports_tried <= 23 * 2
    assert findings.withholding is None and findings.problems == {
        "budget_balanced": "payments of 30 exceed the income of 0 (point 0, replication 0, round 1)"
    }
    assert [lie[5:] for lie in findings.deviations] == [(8, 0, 0, 2), (2, 0, 0, 3), (2, 0, 0, 3)]


def test_each_point_is_audited_under_its_own_mechanism_unless_one_is_named():
    results = logged(("bonus", (0.5, 1), (0.5, 1)), ("other", (0, 1)), ("bonus", (1, 0)))
    findings = audited(results)
    assert findings.mechanism == "bonus, other"
    figures = ("mechanism", "rounds", "share_gaining", "mean_gain", "max_gain")
    assert [[row[key] for key in figures] for row in findings.sample] == [
        ["bonus", 3, 1, 0.5, 0.5],
        ["other", 1, 0, 0, 0],
    ]
    assert [[row[key] for key in (*figures, "gain_ci_low")] for row in findings.by_point] == [
        ["bonus", 2, 1, 0.5, 0.5, 0.5],
        ["other", 1, 0, None, 0, None],
        ["bonus", 1, None, None, None, None],
    ]
    assert [row["point"] for row in audited(results, "other").by_point] == [1]
    registered(ms.Outcome)
    assert [row["point"] for row in audited(results, "under-test").by_point] == [0, 1, 2]


def test_the_seed_fixes_the_sampled_rounds_and_agents():
    results = logged(("bonus", *[(1, 30)] * 8))
    first, again, other = (
        [(lie.agent, lie.round) for lie in audited(results, rounds=1, seed=seed).deviations]
        for seed in (1, 1, 2)
    )
    assert first == again != other


def test_withholding_in_a_logged_round_is_located():
    def rule(market):
        return ms.Outcome(market, {}, {"P": (0, 5 if len(market.asks) == 1 else 1)})

    registered(rule)
    bids = [{"round": round, "agent": "P", "true_price": 1} for round in (1, 1, 2, 2)]
    results = results_of([{"mechanism": "under-test", "rounds": 2}], bids=bids)
    findings = audited(results, withhold=True)
    assert [tuple(lie) for lie in findings.withholding] == [
        ("P", "provider", (1, None), 0, 4, 4, 0, 0, round) for round in (1, 2)
    ]


def test_other_kinds_of_lie_in_logged_rounds_are_located_and_come_by_gain():
    findings = audited(logged(("bonus", (1, 2), (5, 2))), lies=["pair"], trials=60)
    assert [(lie.gain, lie.place["round"]) for lie in findings.lies] == [(10, 2), (2, 1)]
    assert findings.sample == findings.by_point == []


def test_the_time_limit_reaches_the_mechanism_of_a_logged_round():
    assert refusal(audited, logged(("bonus", (1, 1))), time_limit=-1).startswith("time_limit: ")


def test_a_folder_with_nothing_finished_cannot_be_audited():
    results = results_of([{}], unfinished=1)
    assert refusal(audited, results) == (
        f"{results.folder}: no replication has finished. Resume the run first."
    )
