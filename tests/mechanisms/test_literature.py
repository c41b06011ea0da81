"""The four mechanisms from the literature: worked examples, and payments against bisection."""

import ast
import itertools
import math
from collections import Counter

import pytest
from helpers import ROOT, SCENARIOS, market_of, refusal, run, scenario
from hypothesis import given, settings
from hypothesis import strategies as st

import market_sim as ms

OMZ = {"omz": {"budget": 16, "threshold": 0.5}}


def payments(outcome, providers):
    hires = outcome.providers
    return [hires[f"P{j}"].payment if f"P{j}" in hires else 0 for j in range(1, providers + 1)]


def test_msensing_pays_as_in_its_worked_example():
    jobs = zip("123456", (3, 8, 6, 8, 10, 9), strict=True)
    market = market_of(jobs, [[("1345", 8)], [("235", 6)], [("346", 6)], [("3", 5)]])
    assert payments(ms.clear(market, "msensing"), 4) == [9, 8, 9, 0]


def arrivals_of_omz(first):
    stays = [first, {"arrival": 2}, {"arrival": 4}, {"arrival": 6}, {"arrival": 7}]
    return ms.Market.from_dict(
        {
            "rounds": 8,
            "jobs": [
                {"id": f"J{i}", "tasks": [t], "value": 1, "deadline": 8}
                for i, t in enumerate("abcde")
            ],
            "providers": [
                {"id": f"P{j}", "bids": [{"tasks": [task], "ask": cost}], **stay}
                for j, task, cost, stay in zip(itertools.count(1), "abcde", (2, 4, 5, 1, 3), stays)
            ],
        }
    )


def test_omz_pays_as_in_its_worked_example_and_more_to_one_who_comes_late():
    outcome = ms.clear(arrivals_of_omz({"deadline": 5}), OMZ)
    assert payments(outcome, 5) == [2, 0, 0, 4, 4] and set(outcome.rejected) == {"P2", "P3"}
    late = arrivals_of_omz({"deadline": 5, "reports": {round: [None] for round in range(1, 5)}})
    assert ms.clear(late, OMZ).providers["P1"].payment == 8
    assert ms.clear(arrivals_of_omz({"arrival": 5}), OMZ).providers["P1"].payment == 8


def test_sbba_makes_one_trade_at_8_with_either_provider():
    market = market_of([("a", 9), ("a", 8)], [[("a", 3)], [("a", 4)]])
    outcomes = [ms.clear(market, "sbba", seed=seed) for seed in range(400)]
    assert all(each.jobs == {"J1": 8} and each.payments == 8 for each in outcomes)
    hired = Counter(id for each in outcomes for id in each.providers)
    assert hired.total() == 400 and abs(hired["P1"] - 200) < 40  # four standard deviations


def test_sbba_makes_every_efficient_trade_when_the_next_ask_can_be_the_price():
    market = market_of([("a", 9), ("a", 8), ("b", 9)], [[("a", 3)], [("a", 4)], [("a", 7)]])
    outcome = ms.clear(market, "sbba")
    assert outcome.jobs == {"J1": 7, "J2": 7} and payments(outcome, 3) == [7, 7, 0]


def test_sbba_makes_a_single_trade_only_if_a_rival_provider_sets_the_price():
    assert not ms.clear(market_of([("a", 9), ("a", 8)], [[("a", 4)]]), "sbba").jobs
    outcome = ms.clear(market_of([("a", 9)], [[("a", 4)], [("a", 3)]]), "sbba")
    assert outcome.jobs == {"J1": 4} and payments(outcome, 2) == [0, 4]


def test_proportional_share_stops_at_the_first_ask_above_its_share():
    market = market_of([(task, 1) for task in "abc"], [[("a", 1)], [("b", 2)], [("c", 3)]])
    # Half the budget is 5. Two get shares of 2.5, and a third's would be 5/3.
    assert payments(ms.clear(market, {"proportional-share": {"budget": 10}}), 3) == [2.5, 2.5, 0]


def value_of(jobs, bundles):
    supply = Counter(itertools.chain(*bundles))
    best = {task: sorted((v for t, v in jobs if t == task), reverse=True) for task in supply}
    return sum(sum(best[task][:count]) for task, count in supply.items())


def hired_by_the_rule(value, asks, budget):
    """The allocation rules as they are stated, with V worked out anew each time."""
    taken = []
    while True:
        so_far = value(taken)
        adds = {i: value([*taken, i]) - so_far for i in range(len(asks)) if i not in taken}
        if not (rest := [i for i in adds if adds[i] > 0]):
            return taken
        if budget is None:
            best = max(rest, key=lambda i: adds[i] - asks[i])
            stop = adds[best] <= asks[best]
        else:
            best = min(rest, key=lambda i: asks[i] / adds[i])
            stop = asks[best] > budget / 2 * adds[best] / (so_far + adds[best])
        if stop:
            return taken
        taken.append(best)


def highest_winning_ask(wins):
    low, high = 0.0, 1000.0
    for _ in range(36):
        middle = (low + high) / 2
        low, high = (middle, high) if wins(middle) else (low, middle)
    return low


def assert_critical_prices(outcome, value, asks, budget):
    hired = hired_by_the_rule(value, asks, budget)
    assert set(outcome.providers) == {f"P{i + 1}" for i in hired}
    assert outcome.income == value(hired)
    for i in hired:

        def wins(ask, i=i):
            return i in hired_by_the_rule(value, [*asks[:i], ask, *asks[i + 1 :]], budget)

        assert outcome.providers[f"P{i + 1}"].payment == pytest.approx(
            highest_winning_ask(wins), abs=1e-6
        )


JOBS = st.lists(st.tuples(st.sampled_from("abc"), st.integers(0, 12)), max_size=6)
BIDS = st.lists(st.tuples(st.text("abc", min_size=1, max_size=3), st.integers(0, 9)), max_size=5)


@settings(max_examples=120)
@given(JOBS, BIDS, st.none() | st.integers(0, 60))
def test_payments_are_the_critical_prices_of_the_stated_rule(jobs, bids, budget):
    mechanism = "msensing" if budget is None else {"proportional-share": {"budget": budget}}
    outcome = ms.clear(market_of(jobs, [[bid] for bid in bids]), mechanism)
    assert budget is None or outcome.payments <= budget * (1 + 1e-12)
    asks = [ask for _, ask in bids]
    assert_critical_prices(
        outcome, lambda taken: value_of(jobs, (bids[i][0] for i in taken)), asks, budget
    )


@settings(max_examples=25)
@given(JOBS, BIDS, st.integers(1, 7), st.integers(0, 80), st.data())
def test_omz_pays_critical_prices_and_keeps_to_its_budget(jobs, bids, rounds, budget, data):
    timeline = market_of(jobs, [[bid] for bid in bids]).to_dict() | {"rounds": rounds}
    for job in timeline["jobs"]:
        job["deadline"] = rounds
    for provider in timeline["providers"]:
        provider["arrival"] = data.draw(st.integers(1, rounds))
    omz = {"omz": {"budget": budget, "threshold": 1}}
    outcome = ms.clear(ms.Market.from_dict(timeline), omz)
    assert outcome.payments <= budget * (1 + 1e-12)
    for provider in (each for each in timeline["providers"] if each["id"] in outcome.providers):
        (bid,), id = provider["bids"], provider["id"]
        truth = bid["ask"]

        def wins(ask, bid=bid, id=id):
            bid["ask"] = ask
            return id in ms.clear(ms.Market.from_dict(timeline), omz).providers

        assert outcome.providers[id].payment == pytest.approx(highest_winning_ask(wins), abs=1e-6)
        bid["ask"] = truth


@settings(max_examples=40)
@given(st.lists(st.integers(0, 12), max_size=4), st.lists(st.integers(0, 12), max_size=4))
def test_sbba_keeps_nothing_and_loses_at_most_one_efficient_trade(values, asks):
    outcome = ms.clear(market_of([("a", v) for v in values], [[("a", a)] for a in asks]), "sbba")
    efficient = sum(
        v >= a for v, a in zip(sorted(values, reverse=True), sorted(asks), strict=False)
    )
    assert outcome.platform_utility == 0 and efficient - len(outcome.jobs) in (0, 1)
    assert all(fee <= values[int(id[1:]) - 1] for id, fee in outcome.jobs.items())
    assert all(hire.payment >= asks[int(id[1:]) - 1] for id, hire in outcome.providers.items())


@pytest.mark.parametrize("name", ["msensing", "proportional-share", "omz", "sbba"])
def test_falsify_finds_nothing_in_markets_that_trade(name):
    found = ms.falsify(name, markets=6, seconds=1e9, progress=False)
    assert found.market is None and found.markets_traded


def test_they_use_the_public_interface_alone():
    files = list((ROOT / "market_sim/mechanisms/literature").glob("*.py"))
    assert files
    for file in files:
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and not node.module.endswith(".literature.teams"):
                assert not node.module.startswith("market_sim"), file
            if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "ms":
                assert node.attr in ms.__all__, file


def test_a_market_that_a_mechanism_is_not_meant_for_is_refused():
    message = refusal(ms.clear, market_of([("ab", 9)], [[("ab", 1)]]), "msensing")
    assert (
        "msensing is not meant for this market" in message and "Every job is of one task" in message
    )
    assert "not meant for the market of round 1" in refusal(
        run, scenario("msensing", workers={"bids": 1})
    )
    assert "must be above 0" in refusal(run, scenario({"omz": {"budget": 1, "threshold": 0}}))


def test_the_shipped_budget_sweep_gives_both_mechanisms_the_same_agents_and_budgets():
    results = run(SCENARIOS / "online-budget.yaml", overrides={"replications": 1})
    spent = results.rounds.groupby(["point", "replication"])["payments"].sum().unstack()
    assert (spent.max(axis=1) <= [50, 100, 200, 400] * 2).all() and (spent > 0).all(axis=None)
    assert results.rounds.groupby("point")["round"].max().tolist() == [64] * 4 + [1] * 4
    offers = results.bids.drop_duplicates(["point", "replication", "agent"])
    worlds = offers.set_index(["replication", "agent", "point"])["true_price"].unstack()
    assert (worlds.nunique(axis=1, dropna=False) == 1).all()

    assert "Totals per replication" in str(results)
    ax = ms.figures.sweep(results, "payments", totals=True)
    assert [line.get_ydata().tolist() for line in ax.lines] == [
        pytest.approx(spent.mean(axis=1)[points].tolist()) for points in (slice(4), slice(4, 8))
    ]
    legend = [text.get_text() for text in ax.get_legend().get_texts()]
    assert legend == ["omz(threshold=1)", "proportional-share"] and ax.get_xlabel() == "budget"


DIMINISHING = {"diminishing": {"attribute": "quality"}}


def valued(valuation, jobs, bids, qualities=(), family="attributes"):
    data = market_of(jobs, [[bid] for bid in bids]).to_dict() | {"valuation": valuation}
    for provider, quality in zip(data["providers"], qualities, strict=False):
        provider[family] = {"quality": quality}
    return ms.Market.from_dict(data)


def expected_value(jobs, bids, qualities, taken):
    """V under `diminishing`, from its definition."""

    def chance(task):
        return 1 - math.prod(1 - qualities[i] for i in taken if task in bids[i][0])

    return sum(value * sum(map(chance, set(tasks))) / len(set(tasks)) for tasks, value in jobs)


# Quarters, and jobs of one or two tasks, keep the sums exact, so that a tie is a tie for both.
WIDE_JOBS = st.lists(
    st.tuples(st.text("abc", min_size=1, max_size=2), st.integers(0, 24)), min_size=1, max_size=5
)
QUALITIES = st.lists(st.sampled_from([0.5, 0.25, 0.75, 1, 0]), min_size=5, max_size=5)


@settings(max_examples=80)
@given(WIDE_JOBS, BIDS, QUALITIES, st.none() | st.integers(0, 60))
def test_payments_are_critical_prices_where_returns_diminish(jobs, bids, qualities, budget):
    def value(taken):
        return expected_value(jobs, bids, qualities, taken)

    mechanism = "msensing" if budget is None else {"proportional-share": {"budget": budget}}
    outcome = ms.clear(valued(DIMINISHING, jobs, bids, qualities), mechanism)
    asks = [ask for _, ask in bids]
    hired = hired_by_the_rule(value, asks, budget)
    assert_critical_prices(outcome, value, asks, budget)
    assert outcome.payments <= (outcome.income if budget is None else budget) * (1 + 1e-12)
    served = [expected_value([(tasks, 1)], bids, qualities, hired) > 0 for tasks, _ in jobs]
    assert list(outcome.jobs) == [f"J{i}" for i, is_served in enumerate(served, 1) if is_served]


@settings(max_examples=60)
@given(WIDE_JOBS, BIDS)
def test_msensing_pays_critical_prices_even_where_returns_increase(jobs, bids):
    def value(taken):
        offered = {task for i in taken for task in bids[i][0]}
        return sum(value for tasks, value in jobs if set(tasks) <= offered)

    outcome = ms.clear(valued("threshold", jobs, bids), "msensing")
    assert_critical_prices(outcome, value, [ask for _, ask in bids], None)


def test_msensing_runs_a_deficit_where_returns_increase():
    market = valued("threshold", [("a", 2), ("b", 2), ("ab", 10)], [("a", 1), ("b", 1)])
    outcome = ms.clear(market, "msensing")
    # Each is paid what it would add after the other, so the joint job is paid for twice.
    assert payments(outcome, 2) == [12, 12] and outcome.income == 14


def test_msensing_runs_a_deficit_where_quality_is_hidden():
    seen, hidden = (
        ms.clear(valued(DIMINISHING, [("a", 10)], [("a", 1)], [0.5], family), "msensing")
        for family in ("attributes", "hidden")
    )
    assert (seen.payments, seen.income) == (5, 5) and (hidden.payments, hidden.income) == (10, 5)


def test_proportional_share_overspends_where_returns_increase():
    jobs = [("a", 1), ("b", 1), ("c", 1), ("abc", 17)]
    market = valued("threshold", jobs, [("a", 1), ("b", 1), ("c", 1)])
    # Taken last, each would add 18 of 20, and so have a share of 9.
    assert payments(ms.clear(market, {"proportional-share": {"budget": 20}}), 3) == [9, 9, 9]


def test_proportional_share_rewards_a_higher_ask_where_returns_increase():
    jobs = [("a", 4), ("b", 4), ("c", 1), ("bc", 26)]
    truth, lie = (valued("threshold", jobs, [("a", 0), ("b", ask), ("c", 5)]) for ask in (16, 22))
    mechanism = {"proportional-share": {"budget": 56}}
    # At 16, P2 comes second, with a share of 28 × 4/8. At 22 it follows P3, with 28 × 30/35.
    assert [payments(ms.clear(market, mechanism), 3)[1] for market in (truth, lie)] == [0, 24]
    assert [each.gain for each in ms.audit(truth, mechanism, agents=["P2"]).deviations] == [8]


def test_omz_posts_its_prices_and_learns_its_threshold_from_the_valuation():
    data = valued(DIMINISHING, [("a", 8), ("b", 8)], [("a", 1), ("a", 1), ("b", 1)], [0.5] * 3)
    data = data.to_dict() | {"rounds": 2}
    data["jobs"][1]["deadline"] = data["providers"][2]["arrival"] = 2
    outcome = ms.clear(ms.Market.from_dict(data), {"omz": {"budget": 24, "threshold": 1}})
    # The first stage's 12 would buy a value of 4 + 2, so the threshold halves.
    assert payments(outcome, 3) == [4, 2, 8] and outcome.shares == {"J1": 0.75, "J2": 0.5}


@pytest.mark.slow
def test_omz_keeps_its_claims_where_returns_increase():
    found = ms.falsify("omz", valuation="threshold", markets=6, seconds=1e9, progress=False)
    assert found.market is None and found.markets_traded


def test_no_price_lie_is_found_against_msensing_where_returns_diminish():
    options = {"valuation": DIMINISHING, "markets": 4, "seconds": 1e9, "progress": False}
    found, control = (ms.falsify(name, **options) for name in ("msensing", "pay-as-bid-sm"))
    assert found.market is None and found.markets_traded and control.market is not None


def test_overstating_quality_pays_under_msensing():
    workers = {"arrivals": {"per_round": 4}, "bids": 1, "attributes": {"quality": 0.5}}
    deviations = [{"group": "workers", "policy": {"misstate": {"quality": 1.3}}, "agents": 40}]
    data = scenario("msensing", workers=workers, deviations=deviations)
    data["platform"]["valuation"] = DIMINISHING
    assert run(data).deviations["ci_low"].item() > 0


@pytest.mark.slow
@pytest.mark.parametrize("valuation", [None, {"threshold": {"needs": 2}}, "diminishing"], ids=str)
@pytest.mark.parametrize(("name", "values"), [("msensing", None), ("proportional-share", [5, 10])])
def test_the_auctions_of_one_round_are_proved_on_symbols(name, values, valuation):
    sizes = {"jobs": 2, "providers": 2, "tasks": 1}
    proof = ms.prove(name, **sizes, values=values, valuation=valuation, workers=1, progress=False)
    assert {each.status for each in proof.properties.values()} == {"proved"}
