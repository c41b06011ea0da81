"""Posted prices against a naive version of the rule, and how they set themselves."""

import math
import random
from collections import Counter

import numpy as np
import pytest
from helpers import market_of, markets, refusal, run, scenario
from hypothesis import given
from hypothesis import strategies as st

import market_sim as ms
from market_sim.mechanisms.posted import rule, tuning

POSTED = ("posted-sm", "posted-mm")


def naive_round(jobs, providers, fee, pay):
    """`fee` and `pay` give an agent's price per task. Returns those who win on each side."""
    queue = [p for p in providers if p.bids[0].ask <= pay(p) * len(p.bids[0].tasks)]
    left_over, done, hired = Counter(), [], []
    for job in jobs:
        wanted, on_offer = Counter(job.tasks), Counter(t for p in queue for t in p.bids[0].tasks)
        if job.value < fee(job) * len(job.tasks) or wanted - left_over - on_offer:
            continue
        for provider in list(queue):
            if set(provider.bids[0].tasks) & set(wanted - left_over):
                left_over += Counter(provider.bids[0].tasks)
                queue.remove(provider)
                hired.append(provider)
        left_over -= wanted
        done.append(job)
    return done, hired


def naive_run(timeline, fee, pay, one_round=naive_round):
    done, hired = [], []
    for round in range(1, timeline.round_context.rounds + 1):
        jobs, providers = (
            [each for each in side if each.arrival <= round <= each.deadline and each not in won]
            for side, won in ((timeline.jobs, done), (timeline.providers, hired))
        )
        winners = one_round(jobs, providers, fee, pay)
        done, hired = done + winners[0], hired + winners[1]
    return done, hired


def assert_pays(outcome, name, winners, fee, pay):
    done, hired = winners
    assert outcome.jobs == {j.id: fee(j) * len(j.tasks) * (name == "posted-mm") for j in done}
    assert outcome.providers == {p.id: (0, pay(p) * len(p.bids[0].tasks)) for p in hired}
    assert not outcome.rejected


def random_timeline(seed, rounds, busiest=3, longest=2):
    """Agents are listed by arrival. Some rounds have nobody."""
    rng, jobs, providers = random.Random(seed), [], []
    names = "abc"[: rng.randint(1, 3)]
    for round in range(1, rounds + 1):
        for i in range(rng.randint(0, 2 * busiest)):
            tasks = rng.choices(names, k=rng.randint(1, 3))
            deadline = min(round + rng.randint(0, longest), rounds)
            agent = {"id": f"A{round}-{i}", "arrival": round, "deadline": deadline}
            if rng.random() < 0.5:
                jobs.append(agent | {"tasks": tasks, "value": rng.randint(0, 24)})
            else:
                providers.append(agent | {"bids": [{"tasks": tasks, "ask": rng.randint(0, 12)}]})
    return ms.Market.from_dict({"rounds": rounds, "jobs": jobs, "providers": providers})


def reports_of(timeline):
    said = [(job, True, job.tasks, job.value) for job in timeline.jobs]
    said += [(provider, False, *provider.bids[0]) for provider in timeline.providers]
    return sorted((a.arrival, i, a.deadline, *rest) for i, (a, *rest) in enumerate(said))


def totals(done, hired):
    bids = [provider.bids[0] for provider in hired]
    sizes = [sum(len(each.tasks) for each in side) for side in (done, bids)]
    return [sum(job.value for job in done), sum(bid.ask for bid in bids), *sizes]


@pytest.mark.parametrize("name", POSTED)
@given(markets("imc-ss", jobs=6, providers=10), st.integers(0, 10), st.integers(0, 8))
def test_a_round_agrees_with_the_naive_rule(name, market, fee, pay):
    prices = (lambda _: fee), (lambda _: pay)
    outcome = ms.clear(market, {name: {"fee": fee, "pay": pay}})
    assert_pays(outcome, name, naive_round(market.jobs, market.providers, *prices), *prices)


@pytest.mark.parametrize("name", POSTED)
def test_a_timeline_agrees_with_the_naive_rule(name):
    prices = (lambda _: 4), (lambda _: 3)
    for seed in range(15):
        timeline = random_timeline(seed, 8)
        outcome = ms.clear(timeline, {name: {"fee": 4, "pay": 3}})
        assert_pays(outcome, name, naive_run(timeline, *prices), *prices)


def by_match(jobs, providers, fee, pay):
    jobs = [job for job in jobs if job.value >= fee * len(job.tasks)]
    queue = [p for p in providers if p.bids[0].ask <= pay * len(p.bids[0].tasks)]
    done, hired = rule.match(jobs, queue)
    return [jobs[i] for i in done], [queue[j] for j in hired]


def test_the_compiled_replay_agrees_with_the_rule():
    fees, pays = np.array([0.0, 4, 2, 9]), np.array([12.0, 3, 0, 5])
    for seed in range(25):
        timeline = random_timeline(seed, 8)
        pairs = zip(fees, pays, strict=True)
        expected = [totals(*naive_run(timeline, *pair, by_match)) for pair in pairs]
        assert tuning.replay(reports_of(timeline), 8, fees, pays).T.tolist() == expected


@pytest.mark.parametrize("has_fees", [True, False])
def test_it_picks_the_most_welfare_with_no_deficit(has_fees):
    timeline, scores = random_timeline(1, 5), {}
    values = [job.value / len(job.tasks) for job in timeline.jobs]
    asks = [bid.ask / len(bid.tasks) for _, (bid,) in timeline.providers]
    for fee in np.quantile(values, np.linspace(0.05, 0.9, 14)):
        for pay in np.quantile(asks, np.linspace(0.05, 0.95, 14)):
            value, cost, done, hired = totals(*naive_run(timeline, fee, pay, by_match))
            scores[fee, pay] = (fee * done if has_fees else value) >= pay * hired, value - cost
    assert scores[tuning.best_prices(reports_of(timeline), 5, has_fees)] == max(scores.values())


def test_if_every_pair_has_a_deficit_it_picks_the_most_welfare():
    jobs = [(1, i, 1, True, ("a",), 5.0) for i in range(2)]
    providers = [(1, 2, 1, False, ("a", "b", "b"), 6.0)]
    assert tuning.best_prices(jobs + providers, 1, True) == (5, 2)


@pytest.fixture
def choices(monkeypatch):
    """The rounds after which prices are chosen, each with made-up prices and who was replayed."""
    made = {}

    def choose(reports, rounds, has_fees):
        made[rounds] = 2 + rounds % 4, 2 + rounds % 5, reports
        return made[rounds][:2]

    monkeypatch.setattr(tuning, "best_prices", choose)
    return made


@pytest.mark.parametrize("name", POSTED)
@pytest.mark.parametrize("seed", range(4))
def test_an_agent_gets_the_best_price_announced_for_its_stay(name, seed, choices):
    timeline = random_timeline(seed, 24, busiest=2 + seed // 2)
    outcome = ms.clear(timeline, {name: {"notice": 3}})

    def announced(agent):
        stay = range(agent.arrival, agent.deadline + 1)
        latest = [max((t for t in choices if t + 3 <= round), default=0) for round in stay]
        assert max(latest) < agent.arrival
        return [choices[t] for t in latest if t]

    def fee(job):
        return min((each[0] for each in announced(job)), default=math.inf)

    def pay(provider):
        return max((each[1] for each in announced(provider)), default=-math.inf)

    assert outcome.jobs
    assert_pays(outcome, name, naive_run(timeline, fee, pay), fee, pay)

    written, due = outcome.to_dict(), 2
    won = {id: each["round"] for s in ("jobs", "providers") for id, each in written[s].items()}
    for round in range(1, 25):
        jobs, providers = (
            [each for each in side if won.get(each.id, each.deadline) <= round]
            for side in (timeline.jobs, timeline.providers)
        )
        assert (round in choices) == (round >= due and min(len(jobs), len(providers)) >= 5)
        if round in choices:
            due, prices = 1.5 * round, [j.value for j in jobs] + [p.bids[0].ask for p in providers]
            assert sorted(each.price for each in choices[round][2]) == sorted(prices)


def test_a_run_chooses_as_the_rounds_grow_by_half_and_logs_its_prices(choices):
    rounds = run(scenario({"posted-mm": {"notice": 2}}, workers={"bids": 1}, duration=20)).rounds
    assert list(choices) == [2, 3, 5, 8, 12, 18]
    fees = rounds.set_index("round")["detail_fee"]
    assert fees.loc[:3].isna().all() and not rounds["welfare"].iloc[:3].any()
    assert [fees[t + 2] for t in choices] == [each[0] for each in choices.values()]


def test_a_single_requester_needs_only_a_pay():
    market = market_of([("a", 2), ("a", 3)], [[("a", 1)]])
    outcome = ms.clear(market, {"posted-sm": {"pay": 3}})
    assert (outcome.jobs, outcome.providers) == ({"J2": 0}, {"P1": (0, 3)})


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({}, "give both a fee and a pay"),
        ({"pay": 3}, "give both a fee and a pay"),
        ({"fee": 4, "pay": 3, "notice": 2}, "Or give only a notice"),
        ({"fee": -1, "pay": 3}, "fee (-1) must be a finite number"),
        ({"fee": 4, "pay": math.inf}, "pay (inf) must be"),
        ({"fee": 4, "pay": "three"}, "pay ('three') must be"),
        *(({"notice": n}, "must be a whole number") for n in (0, 1.5, "2", True, math.inf)),
    ],
)
def test_bad_arguments_are_refused(given, said):
    assert said in refusal(ms.clear, market_of([], []), {"posted-mm": given})


def test_a_bad_pay_is_named_where_it_also_stands_for_the_fee():
    assert "pay (-1) must be" in refusal(ms.clear, market_of([], []), {"posted-sm": {"pay": -1}})


def test_markets_that_its_argument_does_not_cover_are_refused():
    said = refusal(ms.clear, random_timeline(0, 8), {"posted-mm": {"notice": 2}})
    assert "fewer than `notice` rounds" in said
    two_bids = market_of([("a", 9)], [[("a", 1), ("b", 1)]])
    assert "bid" in refusal(ms.clear, two_bids, {"posted-mm": {"fee": 4, "pay": 3}})
