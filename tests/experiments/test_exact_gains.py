"""Who is sampled for a deviation, what each gains, and what the verdict is then given."""

import itertools
import math
from collections import Counter
from functools import cache
from pathlib import Path

import naive
import numpy as np
import pytest
from handmade import results_of, rows
from helpers import refusal, scenario
from pytest import approx

from market_sim.experiments.deviations import Counterfactuals, cluster_rounds
from market_sim.experiments.plan import load_plan
from market_sim.experiments.verdicts import Sample, Stakes, judge
from market_sim.simulation.marketplace import Marketplace

pytestmark = pytest.mark.filterwarnings("ignore::market_sim.InputWarning")


def lies(policy, agents, *groups):
    return [{"group": group, "policy": policy, "agents": agents} for group in groups]


def gains_of(data, replication=0):
    """The rows that a replication adds to the `gains` table."""
    (point,) = load_plan(data).points
    world = point.prepared.world(replication)
    watcher = Counterfactuals(point.prepared, world, point.deviations, replication)
    Marketplace(point.prepared, world, [watcher]).run()
    columns = watcher.columns()
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def small(clients=(), workers=(), mechanism="pay-as-bid-mm", **keys):
    clients = {"arrivals": {"per_round": 1}, "size": 1, **dict(clients)}
    workers = {"arrivals": {"per_round": 2}, "size": 1, "bids": 1, **dict(workers)}
    return scenario(mechanism, clients, workers, **{"tasks": 1, "duration": 2, **keys})


BUSY, HOLDING_OUT = {"arrivals": {"per_round": 2}}, lies({"hold_out": 99}, 9, "workers")
STAYS = {
    "one round": small(deviations=lies({"scale": 0.9}, 9, "workers", "clients")),
    "followed": small(
        {"patience": 1},
        {"patience": 2},
        duration=3,
        deviations=lies({"scale": 1.1}, 9, "workers") + lies({"scale": 0.9}, 9, "clients"),
    ),
    "one more round": small(BUSY, {"patience": 1}, "clock-mm", deviations=HOLDING_OUT),
    "cut": small(BUSY, {"patience": 3}, "clock-mm", deviations=HOLDING_OUT),
    "followed with a surplus": small(
        {},
        {"patience": 1, "policy": {"scale": 1.2}},
        duration=3,
        deviations=lies({"scale": 1.3}, 9, "workers"),
    ),
    "returning": small(
        BUSY,
        {"arrivals": {"initial": 4}, "return_after": {"uniform": [0, 3]}, "patience": 1},
        duration=4,
        warm_up=1,
        deviations=lies({"scale": 1.5}, 9, "workers", "clients"),
    ),
    "not back in time": small(
        BUSY,
        {"arrivals": {"initial": 6}, "return_after": {"choice": [1, 99]}},
        duration=4,
        warm_up=1,
        deviations=lies({"scale": 1.5}, 9, "workers"),
    ),
    "no round": small(
        {},
        {"arrivals": {"poisson": 3}, "patience": 0.4},
        duration=3,
        warm_up=1,
        deviations=lies({"scale": 1.5}, 99, "workers"),
    ),
}


@cache
def naive_gains(name):
    data, expected = STAYS[name], {}
    visits = [visit for visit in naive.play(data) if visit.arrived > data.get("warm_up", -1)]
    for d, lie in enumerate(data["deviations"]):
        for visit in (visit for visit in visits[::-1] if visit.group == lie["group"]):
            (truth, truth_cut), (utility, cut) = (
                naive.earnings(data, 0, visit.id, policy) for policy in (None, lie["policy"])
            )
            expected[d, visit.id] = {
                "deviation": d,
                "group": visit.group,
                "policy": "{}({})".format(*next(iter(lie["policy"].items()))),
                "agent": visit.id,
                "round": visit.first_round,
                "baseline_utility": truth,
                "utility": utility,
                "weight": 1,
                "gain": utility - truth,
                "cut": cut or truth_cut,
            }
    return [expected[key] for key in sorted(expected)]


@pytest.mark.parametrize("name", STAYS)
def test_everyone_can_be_sampled_and_gains_what_the_naive_simulator_says(name):
    expected = naive_gains(name)
    assert any(row["gain"] for row in expected)
    assert gains_of(STAYS[name]) == list(map(approx, expected))


def test_a_trace_cuts_those_who_could_have_waited():
    Path("jobs.csv").write_text("at\n1\n2\n")
    clients = {"arrivals": {"trace": "jobs.csv", "time": "at"}, "value": 0}
    data = small(clients, {"patience": 1}, deviations=lies({"scale": 2}, 4, "workers"))
    assert [row["cut"] for row in gains_of(data)] == [False, False, True, True]


@pytest.mark.parametrize(("shift", "gain"), [(0.9e-6, 0), (1.1e-6, 1.1e-6), (-1.1e-6, -1.1e-6)])
def test_a_gain_is_more_than_a_billionth_of_the_money_paid(shift, gain):
    # On each of two visits, the provider costs 500 and is paid 500.
    workers = {"arrivals": {"initial": 1}, "cost": 500, "return_after": 0}
    data = small({"value": 900}, workers, deviations=lies({"shift": shift / 2}, 1, "workers"))
    (row,) = gains_of(data)
    assert row["utility"] == approx(shift) and row["gain"] == approx(gain)


@pytest.mark.parametrize(("less", "gain"), [(4, 0), (5, 5)])
def test_a_gain_is_more_than_the_last_digits_of_a_huge_utility(less, gain):
    # Floats of this size are 1 apart. The job pays what it bids, which is 100 or a little less.
    clients = {"value": 1.5 * 2**52, "policy": {"shift": 100 - 1.5 * 2**52}}
    lie = lies({"shift": 100 - less - 1.5 * 2**52}, 1, "clients")
    (row,) = gains_of(small(clients, duration=1, deviations=lie))
    assert (row["utility"] - row["baseline_utility"], row["gain"]) == (less, gain)


def test_the_sample_is_shared_among_replications_and_weighted():
    data = small(replications=3, deviations=lies("truthful", 7, "workers"))
    weights = [[row["weight"] for row in gains_of(data, replication)] for replication in (0, 1)]
    assert weights == [[4 / 3] * 3, [2, 2]]
    data["deviations"][0]["agents"] = 1
    assert [row["weight"] for row in gains_of(data)] == [4] and gains_of(data, 1) == []


def test_every_agent_is_as_likely_to_be_sampled():
    workers = {"arrivals": {"per_round": 3}}
    data = small(
        {}, workers, duration=1, replications=90, deviations=lies("truthful", 180, "workers")
    )
    (point,), drawn = load_plan(data).points, Counter()
    for replication in range(90):
        world = point.prepared.world(replication)
        watcher = Counterfactuals(point.prepared, world, point.deviations, replication)
        drawn[tuple(watcher.columns()["agent"])] += 1
    # Each of the three pairs is expected 30 times, with a standard deviation of 4.5.
    assert [len(pair) for pair in drawn] == [2, 2, 2] and min(drawn.values()) >= 18


@pytest.mark.parametrize(
    ("workers", "lie", "keys", "rounds"),
    [
        ({}, "truthful", {}, 1),
        ({"return_after": 1}, "truthful", {}, 401),
        ({"patience": 2}, "truthful", {"replications": 10}, 401),
        ({"patience": 2}, "truthful", {"replications": 9}, math.ceil(9 * 401 / 40)),
        ({"patience": 20}, "truthful", {"interval": 2}, 3 * (1 + 10)),
        ({"patience": 900}, "truthful", {}, 401),
        ({}, "bandit", {"duration": 40}, 3),
        ({"policy": "bandit"}, "truthful", {"duration": 40}, 3),
    ],
)
def test_how_many_rounds_make_an_independent_sample(workers, lie, keys, rounds):
    data = small({}, workers, **{"duration": 400, **keys}, deviations=lies(lie, 1, "workers"))
    (point,) = load_plan(data).points
    assert cluster_rounds(point.prepared, point.deviations.values()) == rounds


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"group": "worker"}, "[0].group: there is no group 'worker'. Did you mean 'workers'?"),
        ({"agents": 10**9}, "[0].agents: "),
        ({"policy": "fib"}, "[0].policy: "),
    ],
)
def test_a_bad_deviation_is_located(change, words):
    data = small(deviations=[{"group": "workers", "policy": "truthful", **change}])
    assert f"deviations{words}" in refusal(load_plan, data)


def test_a_verdict_is_given_its_own_sample_clusters_and_stakes():
    groups = [{"name": name, "policy": "truthful"} for name in ("clients", "workers", "absent")]
    tried = rows("group policy", ("workers", "up"), ("clients", "truthful"), ("clients", "up"))
    tried.append({"group": "workers", "policy": "shift(0)", "own_policy": True})
    point = {"groups": groups, "deviations": tried, "rounds": 4, "cluster_rounds": 2}
    gains = rows(
        "deviation replication round gain weight cut",
        *[(0, 0, 1, 0.1, 1, True), (0, 0, 2, 0.2, 1, None), (0, 0, 3, -0.1, 1, False)],
        *[(0, 0, 4, 0, 1, False), (0, 1, 1, 0.3, 2, False), (0, 1, 4, 0, 2, False)],
        *[(d, 0, 1, 0, 1, False) for d in (1, 2, 3)],
        point=1,
    )
    bids = rows(
        "point side group true_price won transfer",
        (1, "provider", "workers", 70, False, 0),
        (1, "provider", "workers", 3, True, 40),
        (1, "requester", "clients", 20, True, -30),
        (1, "requester", "clients", 9, False, 0),
        (2, "requester", "clients", 999, False, 0),
        reported_price=500,
    )
    points = [{}, point | {"replications": 2}, point]
    results = results_of(points, unfinished=0, gains=[*gains, {"point": 2, "weight": 1}], bids=bids)
    mine, *others = results.deviations.to_dict("records")
    sample = Sample(
        np.array([0.1, 0.2, -0.1, 0, 0.3, 0]),
        np.array([1, 1, 1, 1, 2, 2]),
        np.array([0, 0, 1, 1, 2, 3]),
        np.arange(6) == 0,
    )
    expected = judge(sample, Stakes(40, 70), 4, False)._asdict()
    assert mine == approx({"point": 1, "deviation": 0, **tried[0], **expected})
    assert [(row["verdict"], row["unseen_gain"], row["unseen_loss"]) for row in others[:4]] == [
        ("unprofitable", 0, 0),
        ("inconclusive", 40, 30),
        ("unprofitable", 0, 0),
        ("inconclusive", 999, 0),
    ]


@pytest.mark.parametrize(("stretch", "clusters"), [(1, 5 * 3), (3, 5)])
def test_no_cluster_spans_two_replications(stretch, clusters):
    group, lie = {"name": "G", "policy": "truthful"}, {"group": "G", "policy": "up"}
    point = {"groups": [group], "deviations": [lie], "rounds": 3, "cluster_rounds": stretch}
    gains = rows("replication round", *itertools.product(range(5), (1, 2, 3)), weight=1)
    results = results_of([point | {"replications": 5}], unfinished=0, gains=gains)
    assert results.deviations.clusters[0] == clusters


@pytest.mark.parametrize(("listed", "gain"), [({}, 0), ({"largest_listed_value": 0.5}, 0.5)])
def test_with_no_trade_only_a_listed_value_is_at_stake(listed, gain):
    group, lie = {"name": "G", "policy": "truthful"}, {"group": "G", "policy": "up"}
    results = results_of(
        [{"groups": [group], "deviations": [lie], **listed}],
        unfinished=0,
        gains=[{"round": 1, "weight": 1}],
        bids=[{"side": "provider", "group": "G", "true_price": 0.25}],
    )
    assert results.deviations.loc[0, ["unseen_gain", "unseen_loss"]].tolist() == [gain, 0.25]
