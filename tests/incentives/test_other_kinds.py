"""`falsify` with other kinds of lie, on timelines, and on users' own markets."""

import re
import shlex

import numpy as np
import pytest
from helpers import lively, market_of, refusal, saved, scenario

import market_sim as ms
from market_sim.experiments.plan import load_plan
from market_sim.experiments.scenario_markets import ScenarioMarkets
from market_sim.incentives.lies import STAY
from market_sim.incentives.market_search import Search, SearchGoal
from market_sim.market.timeline import play
from market_sim.mechanisms.catalogue import MECHANISMS


@pytest.mark.parametrize("kind", ["time", "bundle", "split"])
@pytest.mark.slow
def test_a_lie_against_the_clock_is_shrunk_saved_and_replayed(kind, cli):
    status, out, _ = cli("falsify", "-m", "clock-sm", "--lies", kind, "--out", "small.yaml")
    market = ms.load_market("small.yaml")
    assert status == 1 and len(market.jobs) + len(market.providers) <= 6
    audit, clear = (shlex.split(line) for line in re.findall(r"  market-sim (.*)", out))
    assert cli(*audit).status == 1 and clear[1] == "small-lie.yaml" and cli(*clear).status == 0


def test_holding_out_is_found_on_timelines_and_only_there():
    ms.testing.assert_truthful("clock-sm", lies=["price", "pair"], markets=8)
    (lie, *_) = ms.falsify("clock-sm", timelines=True, progress=False).findings.lies
    assert lie.kind == "price" and lie.market.to_dict()["rounds"] > 1
    with pytest.raises(AssertionError, match="split: "):
        ms.testing.assert_truthful("clock-sm", lies=["split"])


def test_the_standing_auction_meets_given_settings_and_learned_ones(monkeypatch):
    search, goal, met = (
        Search(MECHANISMS.find("standing-mm"), 0, stream=1),
        SearchGoal((), [STAY], True),
        set(),
    )

    def note(market, mechanism, allocation, kind):
        *_, round = play(market, mechanism.start().allocate)
        agents = len(market.jobs) + len(market.providers)
        met.add(
            (len(mechanism.arguments), agents >= 60, round.allocation.details["cap"] is not None)
        )
        return ()

    monkeypatch.setattr(search, "_lies", note)
    for _, drawn in zip(range(12), search.markets_for(goal), strict=False):
        search.examine(drawn, goal)
    assert {(5, False, True), (0, True, True)} <= met


@ms.mechanism("snob", single_requester=True, single_bid=True, claims=["truthful"])
def snob(market):
    """Pays a fixed price, except that it pays the ask for a task named luxury."""
    asks = {p.id: p.bids[0].ask if "luxury" in p.bids[0].tasks else 9 for p in market.providers}
    return ms.Outcome(
        market, [], {p.id: (0, asks[p.id]) for p in market.providers if p.bids[0].ask <= 9}
    )


def test_a_flaw_that_needs_the_users_kind_of_market_is_found_only_there(cli):
    assert ms.falsify("snob", markets=10, progress=False).market is None
    saved(scenario(tasks=["plain", "luxury"]))
    assert cli("falsify", "-m", "snob", "--from", "scenario.yaml", "--out", "s.yaml").status == 1
    assert ms.load_market("s.yaml").providers[0].bids[0].tasks == ("luxury",)
    found = ms.falsify(
        "snob", source=lambda rng: market_of([], [[(["luxury"], rng.uniform(1, 5))]])
    )
    assert found.findings.deviations


def test_a_source_that_fails_is_bad_input():
    assert "source: it gave 3" in refusal(ms.falsify, "snob", source=lambda rng: 3)
    assert "it raised ZeroDivisionError" in refusal(ms.falsify, "snob", source=lambda rng: 1 / 0)


@pytest.mark.parametrize("over_time", [False, True])
@pytest.mark.parametrize("make", [scenario, lively])
def test_a_scenarios_markets_have_its_prices_and_attributes(make, over_time):
    data = make("clock-mm")
    data["providers"]["workers"]["attributes"] = {"quality": {"uniform": [2, 3]}}
    source, rng = ScenarioMarkets(load_plan(data)), np.random.default_rng(0)
    markets = [source(rng, over_time) for _ in range(20)]
    for market in markets:
        assert ms.Market.from_dict(market.to_dict(full=True)) == market
        assert ("rounds" in market.to_dict()) == over_time
        assert all(10 <= job.value <= 50 for job in market.jobs)
        assert all(2 <= each.attributes["quality"] <= 3 for each in market.providers)
    assert sum(bool(market.jobs and market.providers) for market in markets) > 15
