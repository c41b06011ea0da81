"""Chance is separate from behaviour, and answers to the seed alone."""

import gc
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_tables, lively, run, scenario
from scipy import stats

from market_sim.market.quantities import parse_quantity
from market_sim.simulation import collectors, prepared
from market_sim.simulation.random_streams import RandomStreams


def test_draws_are_numpys_philox():
    chance = RandomStreams(7, 2, "workers")
    ours = chance.uniform("cost", np.array([5, 2**40]), np.array([0, 3]), np.array([6, 2]), round=9)
    words = [
        np.random.Philox(key=chance.key("cost"), counter=[0, agent, visit, 9]).random_raw(count)
        for agent, visit, count in [(5, 0, 6), (2**40, 3, 2)]
    ]
    assert list(ours) == list(((np.concatenate(words) >> 12) + 0.5) / 2**52)


@pytest.mark.parametrize(
    ("written", "distribution"),
    [
        ({"uniform": [2, 10]}, stats.uniform(2, 8)),
        ({"integers": [1, 5]}, stats.randint(1, 6)),
        ({"exponential": 3}, stats.expon(scale=3)),
        ({"normal": {"mean": 1, "sd": 2}}, stats.truncnorm(-0.5, np.inf, 1, 2)),
        ({"lognormal": {"median": 5, "sigma": 0.8}}, stats.lognorm(0.8, scale=5)),
        (
            {"choice": [1, 2, 5, 7], "weights": [3, 0, 1, 1]},
            stats.rv_discrete(values=([1, 5, 7], [0.6, 0.2, 0.2])),
        ),
    ],
)
def test_quantities_have_their_distributions(written, distribution):
    u = (np.arange(100) + 0.5) / 100
    assert parse_quantity(written).at(u) == pytest.approx(distribution.ppf(u))


def test_tasks_follow_their_weights_and_prices_their_sizes():
    clients = {
        "arrivals": {"per_round": 300},
        "tasks": {"weights": {"t1": 3, "t3": 1}},
        "value": None,
        "value_per_task": 2,
    }
    bids = run(scenario("clock-mm", clients, providers={})).bids
    counts = bids.tasks.explode().value_counts()
    assert set(counts.index) == {"t1", "t3"}
    assert stats.binomtest(counts["t1"], counts.sum(), 0.75).pvalue > 1e-4
    assert (bids.true_price == 2 * bids.tasks.map(len)).all()


def test_the_same_seed_gives_the_same_tables_however_they_are_chunked(monkeypatch):
    data = lively(
        policy="bandit",
        replications=2,
        deviations=[{"group": "clients", "policy": {"noise": 1}, "agents": 4}],
    )
    first = run(data)
    monkeypatch.setattr(prepared, "_TASKS_A_BLOCK", 1)
    monkeypatch.setattr(collectors, "CHUNK_ROWS", 1)
    assert_same_tables(first, run(data))


def types(results):
    bids = results.bids[results.bids.group != "extra"].drop_duplicates(["agent", "visit", "bid"])
    return bids.assign(tasks=bids.tasks.map(tuple)).set_index(["agent", "visit", "bid"])[
        ["tasks", "true_price"]
    ]


def first_arrivals(results):
    return (
        results.visits.query("visit == 0 and group != 'extra'").set_index("agent").arrived.to_dict()
    )


@pytest.mark.parametrize("change", ["mechanism", "policy", "group"])
def test_behaviour_changes_no_first_arrival_and_no_type(change):
    other = lively(
        "imc-mm" if change == "mechanism" else "clock-mm",
        {"noise": 1} if change == "policy" else "truthful",
    )
    if change == "group":
        other["requesters"] = {
            "extra": {"arrivals": {"poisson": 3}, "value": 20},
            **other["requesters"],
        }
    before, after = run(lively()), run(other)
    assert not before.rounds.equals(after.rounds)
    assert first_arrivals(before) == first_arrivals(after)
    shared = types(before).index.intersection(types(after).index)
    assert shared.get_level_values("visit").max() > 2
    pd.testing.assert_frame_equal(types(before).loc[shared], types(after).loc[shared])


def test_replications_and_seeds_differ():
    welfare = [
        run(scenario("clock-mm", seed=s, replications=3))
        .rounds.groupby("replication")
        .welfare.sum()
        for s in (1, 2)
    ]
    assert pd.concat(welfare).is_unique


@pytest.mark.parametrize("factor", [2.0**-20, 2.0**30])
@pytest.mark.parametrize(
    ("mechanism", "policy"),
    [("imc-mm", "bandit"), ("clock-mm", "truthful"), ("pay-as-bid-mm", "best_response")],
)
def test_scaling_money_scales_the_results_and_nothing_else(mechanism, policy, factor):
    def at(unit):
        data = lively(
            mechanism,
            policy,
            duration=6,
            deviations=[{"group": "clients", "policy": {"scale": 1.1}, "agents": 3}],
        )
        prices = {
            "requesters.clients.value.uniform": [10 * unit, 50 * unit],
            "providers.workers.cost.uniform": [0, 8 * unit],
        }
        return run(data, overrides=prices)

    small, large = at(1), at(factor)
    for table, money in [
        ("bids", ["true_price", "reported_price", "transfer"]),
        ("gains", ["baseline_utility", "utility", "gain"]),
    ]:
        expected = getattr(small, table)
        expected[money] *= factor
        pd.testing.assert_frame_equal(getattr(large, table), expected, check_exact=True)


def test_logged_history_does_not_change_afterwards():
    short, long = (run(lively(policy="bandit", duration=duration)) for duration in (6, 12))
    pd.testing.assert_frame_equal(short.bids, long.bids[long.bids["round"] <= 6])
    summary = str(short)
    short.rounds["welfare"] = 0
    assert str(short) == summary


def test_a_run_leaves_nothing_behind():
    data = lively(policy="bandit", duration=60)
    folder = run(data).folder
    gc.collect()
    assert not folder.exists()
    tracemalloc.start()
    for seed in range(4):
        run(data, seed=seed)
    gc.collect()
    kept = tracemalloc.take_snapshot().filter_traces(
        [tracemalloc.Filter(True, "*/market_sim/simulation/*")]
    )
    tracemalloc.stop()
    assert sum(trace.size for trace in kept.traces) < 50_000
