"""A fact about an agent reaches the market, the policy, the tables, replay and shrinking."""

import copy
import math
import pickle
from pathlib import Path

import pandas as pd
import pytest
from helpers import lively, refusal, run, saved, scenario

import market_sim as ms
from market_sim.incentives.shrink import renumbered, shrink

MARKET = {
    "jobs": [{"id": "J", "tasks": ["a"], "value": 9, "attributes": {"city": "Oslo"}}],
    "providers": [
        {"id": "P", "bids": [{"tasks": ["a"], "ask": 4}], "attributes": {"x": -2, "quality": 0.5}},
        {"id": "Q", "bids": [{"tasks": ["a"], "ask": 5}]},
    ],
}
DRAWN = {
    "quality": {"uniform": [-1, 1]},
    "vehicle": {"choice": ["bike", "car"], "weights": [3, 1]},
    "city": "Oslo",
}


def test_agents_have_their_facts_and_stay_the_tuples_that_they_were():
    market = ms.Market.from_dict(MARKET)
    (job,), (first, second) = market.jobs, market.providers
    assert job == ("J", ("a",), 9) and first == ("P", ((("a",), 4),))
    assert (job.attributes, second.attributes) == ({"city": "Oslo"}, {})
    first.attributes["x"] = 7
    for same in (
        first,
        first._replace(id="R"),
        copy.deepcopy(first),
        pickle.loads(pickle.dumps(first)),
    ):
        assert same.attributes == {"x": -2, "quality": 0.5}
    assert market.to_dict() == MARKET and pickle.loads(pickle.dumps(market)) == market
    assert market != ms.Market.from_dict(MARKET | {"jobs": [job._asdict()]})


def test_the_mechanism_the_policy_the_table_and_the_replay_see_the_same():
    by_mechanism, by_policy = [], []

    @ms.mechanism("fact-spy")
    def mechanism(market):
        by_mechanism.append(
            {each.id: each.attributes for each in (*market.jobs, *market.providers)}
        )
        return ms.clear(market, "clock-mm")

    @ms.policy("fact-spy")
    def policy(view):
        by_policy.append(view.attributes)
        return view.prices

    data = lively("fact-spy", "fact-spy", duration=6)
    data["providers"]["workers"]["attributes"] = DRAWN
    results = run(data)
    visits = results.visits.set_index("agent").filter(like="attribute_")
    assert visits[visits.index.str.startswith("clients")].isna().all(axis=None)
    assert (visits.groupby("agent").nunique() <= 1).all(axis=None)  # an agent keeps its own
    logged = visits.groupby("agent").first().rename(columns=lambda c: c.partition("_")[2])
    for round, seen in enumerate(by_mechanism, 1):
        replayed = results.market(round)
        assert seen == {a.id: a.attributes for a in (*replayed.jobs, *replayed.providers)}
        assert seen == {id: logged.loc[id].dropna().to_dict() for id in seen}
    assert by_policy == [facts for seen in by_mechanism for facts in seen.values() if facts]


def test_attributes_follow_their_distributions_and_move_no_other_draw():
    workers = {"arrivals": {"per_round": 200}}
    plain = run(scenario("clock-mm", {}, workers))
    results = run(scenario("clock-mm", {}, workers | {"attributes": DRAWN}))
    pd.testing.assert_frame_equal(results.bids, plain.bids)
    drawn = results.visits.query("group == 'workers'")
    assert drawn.attribute_quality.mean() == pytest.approx(0, abs=0.04)
    assert (drawn.attribute_vehicle == "bike").mean() == pytest.approx(0.75, abs=0.03)
    assert drawn.attribute_quality.min() < -0.99 and set(drawn.attribute_city) == {"Oslo"}


def test_a_traces_columns_give_numbers_names_and_gaps():
    Path("jobs.csv").write_text("at,heat,zone\n2,-3.5,NA\n1,,north\n3,4,\n")
    columns = {"heat": {"column": "heat"}, "zone": {"column": "zone"}}
    clients = {"arrivals": {"trace": "jobs.csv", "time": "at"}, "attributes": columns}
    results = run(scenario(clients=clients, duration=3))
    assert [results.market(round).jobs[0].attributes for round in (1, 2, 3)] == [
        {"zone": "north"},
        {"heat": -3.5, "zone": "NA"},
        {"heat": 4},
    ]
    Path("jobs.csv").write_text("at,heat,zone\n1,3,a\n2,4,a\n3,warm,a\n")
    assert "line 4" in refusal(run, scenario(clients=clients))


def test_shrinking_keeps_each_agents_facts():
    def failing(market):
        return market if any(each.attributes.get("x") for each in market.providers) else None

    small = renumbered(shrink(ms.Market.from_dict(MARKET), failing, None, math.inf))
    assert small.jobs == () and [each.attributes["x"] for each in small.providers] == [-2]


@pytest.mark.parametrize("reader", ["mechanism", "policy"])
def test_reading_an_attribute_that_is_lacking_is_bad_input(reader, cli):
    ms.mechanism("picky")(lambda market: market.providers[0].attributes["qualty"])
    ms.policy("picky")(lambda view: view.attributes["qualty"])
    data = scenario("picky", {}, {"attributes": DRAWN})
    if reader == "policy":
        data = scenario("clock-mm", {}, {"attributes": DRAWN, "policy": "picky"})
    status, _, err = cli("run", saved(data))
    assert status == 2 and "no attribute 'qualty'. Did you mean 'quality'?" in err
    assert f"{reader} 'picky'" in err and not Path("results/scenario").exists()


def test_an_attribute_is_of_one_kind_in_all_groups():
    data = scenario("clock-mm", {"attributes": {"city": 3}}, {"attributes": DRAWN})
    assert "providers.workers.attributes.city: this is a name, and a number" in refusal(run, data)
