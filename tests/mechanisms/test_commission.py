"""The commission platform against a naive version that asks every provider in turn."""

import math
import random

import pytest
from helpers import market_of, refusal

import market_sim as ms


def distance(job, provider):
    here, there = job.attributes, provider.attributes
    if here.keys() <= {"fare"}:
        return 0
    if not there:
        return math.inf
    if "x" in here:
        return (here["x"] - there["x"]) ** 2 + (here["y"] - there["y"]) ** 2
    lat, other, turn = map(math.radians, (here["lat"], there["lat"], here["lon"] - there["lon"]))
    haversine = math.sin((lat - other) / 2) ** 2
    return haversine + math.cos(lat) * math.cos(other) * math.sin(turn / 2) ** 2


def naive(market, fare, rate, surge, cap):
    fees, hires, assignment = {}, {}, {}
    for job in market.jobs:
        demand = sum(other.tasks == job.tasks for other in market.jobs)
        bidders = [p for p in market.providers if job.tasks in [bid.tasks for bid in p.bids]]
        if not bidders:
            continue
        multiplier = sorted([1, 1 + surge * (demand / len(bidders) - 1), cap])[1]
        price = job.attributes.get(fare, fare) * multiplier
        for provider in sorted(bidders, key=lambda provider: distance(job, provider)):
            ask, k = min((b.ask, k) for k, b in enumerate(provider.bids) if b.tasks == job.tasks)
            if job.value >= price and provider.id not in hires and ask <= (1 - rate) * price:
                fees[job.id], hires[provider.id] = price, (k, (1 - rate) * price)
                assignment[job.id] = [provider.id]
                break
    return ms.Outcome(market, fees, hires, assignment=assignment)


def random_market(rng, places):
    """Whole prices and a small grid make ties common. Now and then an agent has no place."""
    names = "abc"[: rng.randint(1, 3)]

    def place():
        if places == "nowhere" or rng.random() < 0.1:
            return {}
        if places == "on a grid":
            return {"x": rng.randint(-3, 3), "y": rng.randint(0, 4)}
        return {"lat": rng.uniform(-89, 89), "lon": rng.uniform(-180, 180)}

    def job(i):
        wanted = {"tasks": [rng.choice(names)], "value": rng.randint(0, 30)}
        return {"id": f"J{i}", **wanted, "attributes": {"fare": rng.randint(0, 12), **place()}}

    def provider(j):
        count = rng.randint(1, 3)
        bids = [{"tasks": [rng.choice(names)], "ask": rng.randint(0, 9)} for _ in range(count)]
        return {"id": f"P{j}", "bids": bids, "attributes": place()}

    jobs, providers = (range(rng.randint(0, rng.choice((4, 30)))) for _ in range(2))
    return ms.Market.from_dict(
        {"jobs": list(map(job, jobs)), "providers": list(map(provider, providers))}
    )


@pytest.mark.parametrize("places", ["nowhere", "on a grid", "on the earth"])
def test_it_agrees_with_asking_every_provider(places):
    trades = 0
    for seed in range(80):
        rng = random.Random(seed)
        market = random_market(rng, places)
        choices = {"fare": (8, "fare"), "rate": (0, 0.25, 0.25, 1), "surge": (0, 0.5, 2)}
        given = {key: rng.choice(each) for key, each in (choices | {"cap": (1, 1.5, 3)}).items()}
        ours, expected = ms.clear(market, {"commission": given}), naive(market, **given)
        assert (ours.jobs, ours.providers) == (expected.jobs, expected.providers)
        assert ours.assignment == expected.assignment
        trades += len(ours.jobs)
    assert trades > 80


def test_the_manuals_example():
    market = market_of([("a", 20), ("a", 9), ("a", 15)], [[("a", 8)], [("a", 7)]])
    outcome = ms.clear(market, {"commission": {"fare": 8, "surge": 0.5}})
    assert (outcome.jobs, outcome.providers) == ({"J1": 10}, {"P2": (0, 7.5)})
    assert not outcome.rejected


def test_a_provider_gains_by_waiting_for_a_better_job():
    jobs = [
        {"id": f"J{n}", "tasks": ["a"], "value": 20, "arrival": n, "attributes": {"fare": 4 * n}}
        for n in (1, 2)
    ]
    driver = {"id": "P", "bids": [{"tasks": ["a"], "ask": 1}], "deadline": 2}
    market = ms.Market.from_dict({"rounds": 2, "jobs": jobs, "providers": [driver]})
    (lie,) = ms.audit(market, {"commission": {"fare": "fare"}}, trials=60).deviations
    assert (lie.agent, lie.truthful_utility, lie.utility) == ("P", 2, 5)


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({}, "the parameter 'fare' is missing"),
        ({"fare": -1}, "fare (-1) must be a number from 0 up"),
        ({"fare": True}, "fare (True) must be"),
        ({"fare": [8]}, "fare ([8]) must be"),
        ({"fare": math.nan}, "fare (nan) must be"),
        ({"fare": "tariff"}, "has no attribute 'tariff'"),
        ({"fare": 8, "rate": 25}, "Write it like 0.25"),
        ({"fare": 8, "rate": "25%"}, "expected a number"),
        ({"fare": 8, "surge": -1}, "surge (-1) must be 0 or more"),
        ({"fare": 8, "cap": 0.5}, "cap (0.5) 1 or more"),
    ],
)
def test_bad_arguments_are_refused(given, said):
    assert said in refusal(ms.clear, market_of([("a", 9)], [[("a", 1)]]), {"commission": given})


@pytest.mark.parametrize("fare", [-2, "free"])
def test_a_jobs_own_fare_must_be_an_amount(fare):
    data = market_of([("a", 9)], [[("a", 1)]]).to_dict()
    data["jobs"][0]["attributes"] = {"tariff": fare}
    said = refusal(ms.clear, ms.Market.from_dict(data), {"commission": {"fare": "tariff"}})
    assert "the tariff of J1 is" in said


def test_bundles_are_refused():
    market = market_of([("a", 9)], [[("ab", 1)]])
    assert "of one task" in refusal(ms.clear, market, {"commission": {"fare": 8}})
