"""Markets whose agents come and go, and logged runs played again as such."""

import json
from pathlib import Path

import pytest
import yaml
from helpers import ROOT, lively, run, scenario, shipped_market
from hypothesis import given, settings
from hypothesis import strategies as st

import market_sim as ms

FILE = """\
rounds: 8
jobs:
  - {id: J1, tasks: [a], value: 9, arrival: 1, deadline: 3}
providers:
  - {id: P1, bids: [{tasks: [a], ask: 4}], arrival: 2, deadline: 5, attributes: {quality: 0.9}}
  - {id: P2, bids: [{tasks: [a], ask: 5}], deadline: 3, reports: {1: [7], 2: [7]}}
"""


def timeline(text=FILE):
    return ms.Market.from_dict(yaml.safe_load(text))


def test_a_timeline_is_played_round_by_round_with_its_reports(cli):
    Path("t.yaml").write_text(FILE)
    outcome = json.loads(cli("clear", "t.yaml", "-m", "clock-sm", "--json").out)
    assert outcome["providers"]["P1"]["payment"] == pytest.approx(7)  # P2's lie sets the price
    assert outcome["providers"]["P1"]["round"] == outcome["jobs"]["J1"]["round"] == 2
    told = cli("clear", "t.yaml", "-m", "clock-sm", "--explain").out
    assert "Round 1\n" in told and "P2 reports 7." in told and "Arriving: P1." in told
    assert timeline(yaml.safe_dump(timeline().to_dict())) == timeline()
    alone = ms.clear(shipped_market("walk-through"), "imc-ss").to_dict()
    assert "round" not in alone["providers"]["P1"]


def test_a_round_lists_agents_by_arrival_and_hides_those_who_sit_it_out():
    seen = []

    @ms.mechanism("watcher")
    def watcher(market, context):
        stays = [(each.id, each.arrival, each.deadline) for each in market.providers]
        seen.append((context.round, context.rounds, stays))
        return ms.Outcome(market, rejected=["P2"] * (context.round == 2))

    outcome = ms.clear(timeline(FILE.replace("rounds: 8", "rounds: 3")), "watcher")
    assert outcome.rejected == ["P2"] and seen == [
        (1, 3, [("P2", 1, 3)]),
        (2, 3, [("P2", 1, 3), ("P1", 2, 5)]),
        (3, 3, [("P1", 2, 5)]),
    ]
    seen.clear()
    ms.clear(timeline(FILE.replace("1: [7]", "1: [null]")), "watcher")
    assert seen[:2] == [(1, 8, []), (2, 8, [("P2", 2, 3), ("P1", 2, 5)])]


def test_the_bound_with_hindsight_pairs_only_those_who_meet():
    assert ms.welfare_bound(timeline()) == pytest.approx(5)
    assert ms.welfare_bound(timeline(FILE.replace("arrival: 2", "arrival: 4"))) == pytest.approx(4)


def test_the_audit_finds_a_lie_over_time_that_no_single_round_has():
    market = shipped_market("waiting-pays")
    lie = next(lie for lie in ms.audit(market, "clock-sm").deviations if lie.agent == "P1")
    assert (lie.truthful_utility, lie.utility) == (1, 6)
    data = market.to_dict()
    data["providers"][0]["reports"] = dict.fromkeys(lie.rounds, lie.report)
    assert ms.clear(ms.Market.from_dict(data), "clock-sm").providers["P1"].payment == pytest.approx(
        8
    )


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("deadline: 5", "deadline: 1", "line 5: providers[0].deadline: 1 is before the arrival, 2"),
        ("2: [7]", "4: [7]", "round 4 is outside its stay, from round 1 to round 3"),
        ("2: [7]", "2: [7, 8]", "does not fit an agent with 1 price"),
        ("2: [7]", "2: [-7]", "providers[1].reports.2"),
        ("arrival: 2", "arrival: 0", "providers[0].arrival"),
        ("rounds: 8", "rounds: 1e12", "Set `rounds` to fewer"),
    ],
)
def test_a_bad_timeline_gets_one_message(old, new, said, cli):
    Path("t.yaml").write_text(FILE.replace(old, new))
    status, out, err = cli("clear", "t.yaml", "-m", "clock-sm")
    assert (status, out) == (2, "") and said in err and len(err.splitlines()) == 1


def assert_replays(results, mechanism, replication=0):
    bids = results.bids.query(f"won and point == 0 and replication == {replication}")
    logged = {
        f"{row.agent}/{row.visit}".removesuffix("/0"): (row.round, row.bid, row.transfer)
        for row in bids.itertuples()
    }
    market = ms.Market.from_dict(json.loads(json.dumps(results.timeline(replication).to_dict())))
    outcome = ms.clear(market, mechanism).to_dict()
    played = {id: (won["round"], 0, -won["fee"]) for id, won in outcome["jobs"].items()}
    played |= {id: (w["round"], w["bid"], w["payment"]) for id, w in outcome["providers"].items()}
    assert played == logged
    return logged


@settings(max_examples=12)
@given(
    st.sampled_from(["clock-mm", "imc-sm", "pay-as-bid-mm"]),
    st.sampled_from(["truthful", {"hold_out": 6}, {"delay": 1}, "cheapest_only", {"noise": 0.3}]),
    st.sampled_from([1, 0.3, 2.5]),
    st.integers(0, 99),
)
def test_a_logged_run_gives_the_same_trades_as_a_timeline(mechanism, policy, interval, seed):
    data = lively(mechanism, policy, interval=interval, seed=seed, duration=8, replications=2)
    assert_replays(run(data), mechanism, replication=1)


@pytest.mark.parametrize("mechanism", ["sbba", {"omz": {"budget": 300, "threshold": 4}}])
def test_so_it_does_with_chance_with_memory_and_with_agents_who_tie_in_the_queue(mechanism):
    workers = {"arrivals": {"per_round": 3}, "size": 1, "bids": 1, "cost": 2, "patience": 2}
    clients = {"size": 1, "patience": 1}
    data = scenario(mechanism, clients, workers | {"return_after": 0}, replications=2, duration=8)
    assert len(assert_replays(run(data), mechanism, replication=1)) > 10


def test_a_format_1_folder_gives_a_timeline_too():
    results = ms.load_results(ROOT / "tests/data/results-v1")
    assert assert_replays(results, results.points["mechanism"][0])
    late = results.market(results.rounds["round"].max())
    assert all(1 < each.deadline >= each.arrival for each in late.providers)


def test_an_outcome_says_that_its_prices_are_not_the_reported_ones():
    job = {"id": "J", "tasks": ["a"], "value": 9}
    liar = {"id": "P", "bids": [{"tasks": ["a"], "ask": 1}], "reports": {1: [2]}}
    timeline = ms.Market.from_dict({"rounds": 1, "jobs": [job], "providers": [liar]})
    assert "In some rounds, P reported others" in str(ms.clear(timeline, "pay-as-bid-sm"))


def test_the_explanation_of_a_plug_in_has_its_details():
    @ms.mechanism("tells-its-price")
    def tells(market):
        return ms.Outcome(market, details={"price": 2.5, "phase": "sample", "unset": None})

    market = shipped_market("budget-check")
    assert ms.explain(market, "tells-its-price").endswith("\n  price: 2.5\n  phase: sample")


def test_a_lie_over_a_stay_is_not_told_as_one_in_a_single_round():
    market = shipped_market("waiting-pays")
    told = str(ms.audit(market, "clock-sm", lies=["stay"], progress=False))
    assert "price, over a stay: " in told
