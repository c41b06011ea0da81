import dataclasses
import itertools
import sys
import types
from pathlib import Path

import pytest
from helpers import CLOCKS, IMC, ROOT, market_of
from planted import CASES, FAULTS, Fault, auction, plant

import market_sim as ms
from market_sim.incentives import falsify, market_search
from market_sim.incentives.lies import price as price_lies
from market_sim.incentives.random_markets import draw_markets
from market_sim.incentives.shrink import shrink
from market_sim.mechanisms.catalogue import MECHANISMS


def agents(market):
    return len(market.jobs) + len(market.providers)


def said(found):
    return " ".join(str(found).split())


@pytest.mark.parametrize("mechanism", [*IMC, "pay-as-bid-sm", "pay-as-bid-mm"])
@pytest.mark.parametrize("seed", range(3))
def test_breaks_what_is_not_truthful(mechanism, seed):
    market = ms.falsify(mechanism, seed=seed, seconds=1e6).market
    assert agents(market) <= 8
    assert all(job.value.is_integer() for job in market.jobs)
    assert ms.audit(market, mechanism).deviations


@pytest.mark.parametrize("mechanism", [*CLOCKS, "vcg-sm", "vcg-mm"])
def test_finds_nothing_against_what_is_truthful(mechanism):
    found = ms.falsify(mechanism, markets=60 if mechanism in CLOCKS else 2, seconds=1e6)
    assert found.market is None and found.reports_tried > 0


def planted(change):
    def faulty(market):
        outcome = ms.clear(market, "clock-mm")
        return ms.Outcome(market, *change(outcome.jobs, outcome.providers))

    ms.mechanism("planted")(faulty)
    return ms.falsify("planted", seconds=1e6).findings


@pytest.mark.parametrize("factor", [0.99, 1.01])
def test_catches_a_payment_one_percent_off(factor):
    assert planted(
        lambda fees, hires: (fees, {id: (b, p * factor) for id, (b, p) in hires.items()})
    ).violated


def test_catches_a_deficit():
    ms.mechanism("free")(
        lambda m: ms.Outcome(m, list((o := ms.clear(m, "clock-mm")).jobs), o.providers)
    )
    findings = ms.falsify("free", seconds=1e6).findings
    assert not findings.budget_balanced


def test_catches_an_uncovered_job():
    assert not planted(lambda fees, hires: (fees, dict(list(hires.items())[1:]))).feasible


def test_the_pytest_helper_shows_the_counterexample():
    ms.testing.assert_truthful("clock-mm", markets=5)
    with pytest.raises(AssertionError, match=r"lying pays(.|\n)*ms.Market.from_dict"):
        ms.testing.assert_truthful("pay-as-bid-sm")


def test_the_file_replays_and_is_never_replaced(cli):
    command = (
        "falsify",
        "--mechanism",
        "imc-ss",
        "--seed",
        1,
        "--seconds",
        1e6,
        "--out",
        "found.yaml",
    )
    assert cli(*command).status == 1
    assert cli("audit", "found.yaml", "--mechanism", "imc-ss").status == 1
    assert cli("clear", "found.yaml", "--mechanism", "imc-ss", "--explain").status == 0
    assert cli(*command[:-1], "found.csv").status == 2
    Path("found.yaml").write_text("mine")
    assert cli(*command).status == 2 and Path("found.yaml").read_text() == "mine"


# The first four faults are planted in both auctions; the others take turns, to save time.
QUICK_CASES = [
    (name, single_requester)
    for name, single_requester in CASES
    if (place := list(FAULTS).index(name)) < 4 or FAULTS[name].fee or place % 2 == single_requester
]
# The fewest agents with which a fault shows, where it takes a crowd. A double auction gives up one
# trade, and so needs two more at most.
CROWDS = {
    "payment shaded from 25 providers": 26,
    "payment 1% short from 150 providers": 151,
    "payment shaded from 60 jobs": 61,
    "payment shaded from 30 trades": 60,
    "own ask paid past the 64th provider": 66,
    "at most 20 providers hired": 42,
    "fee shaded from 40 jobs": 41,
}


@pytest.mark.parametrize(("fault", "single_requester"), QUICK_CASES)
def test_breaks_each_planted_fault_within_the_pytest_helpers_markets(fault, single_requester):
    found = ms.falsify(plant(fault, single_requester), markets=200, seconds=1e6)
    assert agents(found.market) <= CROWDS.get(fault, 3) + 2
    saved = ms.Market.from_dict(found.market.to_dict())
    liar = [lie.agent for lie in found.findings.deviations[:1]] or ["P1"]
    assert ms.audit(saved, "planted", agents=liar).violated
    assert not ms.audit(saved, plant(None, single_requester), agents=liar).violated


@pytest.mark.parametrize("single_requester", [True, False])
def test_the_sound_auction_passes_and_the_pass_says_what_it_covered(single_requester):
    drawn = draw_markets(0, MECHANISMS.find(plant(None, single_requester)))
    markets = [each.market for each in itertools.islice(drawn, 70)]
    traded = [bool(auction(market, single_requester, Fault()).jobs) for market in markets]
    large = [did for did, market in zip(traded, markets, strict=True) if agents(market) > 40]
    found = ms.falsify("planted", markets=70, seconds=1e6)
    assert found.market is None and found.markets_traded == sum(traded) > 15
    assert f"Something traded in {sum(traded)} markets." in said(found)
    assert f"over 40 agents {len(large)} {sum(large)}" in said(found)


def test_mcafee_passes():
    ms.load_plugin(ROOT / "docs/examples/mcafee.py")
    found = ms.falsify("mcafee", seed=1, markets=40, seconds=1e6)
    assert found.market is None and found.markets_traded > 10


def test_a_seed_gives_the_same_markets_of_every_size_and_scale():
    def draw(seed):
        drawn = draw_markets(seed, MECHANISMS.find("clock-mm"))
        return [each.market for each in itertools.islice(drawn, 200)]

    markets = draw(0)
    assert markets == draw(0) != draw(1)
    assert max(map(agents, markets[:6])) > 40 and max(map(agents, markets)) > 300
    assert min(m.asks.max() for m in markets) < 1e-3 and max(m.asks.min() for m in markets) > 1e6
    assert max(len(market.bid_bundles.names) for market in markets) == 12
    assert all(ms.Market.from_dict(market.to_dict()) == market for market in markets[:30])


def test_a_counterexample_is_round_and_shows_every_digit_that_matters():
    found = ms.falsify(plant("payment capped at 500", True), seconds=1e6)
    assert agents(found.market) == 2
    assert {*found.market.values, *found.market.asks} <= {*range(100, 1001, 100)}
    near_tie = market_of([("a", 1.00000001)], [[("a", 1)]])
    assert "1.00000001" in str(dataclasses.replace(found, market=near_tie))


def test_a_search_without_trade_or_time_is_no_pass(cli):
    ms.mechanism("idle")(ms.Outcome)
    with pytest.raises(AssertionError, match="idle: undecided"):
        ms.testing.assert_truthful("idle", markets=6)
    found = ms.falsify("idle", markets=6)
    assert (found.markets_traded, found.status) == (0, "undecided")
    status, out, _ = cli("falsify", "--mechanism", "idle", "--markets", 6)
    assert status == 5 and "Only 0 of the markets had a trade" in " ".join(out.split())
    status, out, _ = cli("falsify", "--mechanism", "clock-sm", "--seconds", 1e-9)
    assert status == 5 and "Give it more with --seconds" in " ".join(out.split())
    assert cli("falsify", "-m", "clock-sm", "--lies", "attribute", "--markets", 6).status == 5
    assert cli("falsify", "--mechanism", "clock-sm", "--markets", 6).status == 0


@pytest.mark.parametrize(
    "cost",
    [lambda market: 2.0 ** agents(market), lambda market: market.values.max()],
    ids=["tries every allocation", "raises a price in steps of 1"],
)
def test_a_plug_in_is_spared_the_markets_that_it_would_never_finish(cost):
    spent = []

    @ms.mechanism("slow", single_bid=True)
    def slow(market):
        # It pretends to work only while its lines are counted, to keep this test quick.
        for _ in range(int(cost(market)) if sys.gettrace() is not tracer else 0):
            pass
        spent.append(cost(market))
        return auction(market, False, Fault())

    tracer, drawn = sys.gettrace(), itertools.islice(draw_markets(0, MECHANISMS.find("slow")), 36)
    assert max(cost(each.market) for each in drawn) > 1e8
    found = ms.falsify("slow", markets=36, seconds=1e6)
    assert max(spent) < 2e7 and "The mechanism was too slow on" in said(found)


def test_the_time_limit_stops_the_search_within_a_market(monkeypatch):
    clearings = []

    @ms.mechanism("a-second-each")
    def counting(market):
        clearings.append(market)
        return ms.Outcome(market)

    for module in (falsify, market_search):
        monkeypatch.setattr(module, "time", types.SimpleNamespace(monotonic=lambda: len(clearings)))
    assert ms.falsify("a-second-each", seconds=1000).markets_tried > 1
    assert len(clearings) == 1 + 1000  # the first is start-up, which is not counted


def test_a_gain_that_the_audit_misses_is_still_reported(monkeypatch):
    monkeypatch.setattr(price_lies, "best_lie", lambda bidder, _: (bidder, bidder.truth, 0))
    found = ms.falsify("pay-as-bid-sm", markets=3, seconds=1e6)
    assert found.findings.deviations and "`audit` misses the gain" in said(found)


def test_a_crash_on_a_smaller_market_does_not_lose_the_counterexample():
    @ms.mechanism("fragile", single_requester=True)
    def fragile(market):
        assert market.jobs and market.providers
        return ms.clear(market, "pay-as-bid-sm")

    assert ms.falsify("fragile", seconds=1e6).findings.deviations


def test_the_released_fields_keep_their_places():
    found = ms.Falsification("mine", 3, 40, None, None)
    assert (found.markets_tried, found.reports_tried) == (3, 40)
    assert "no violation found in 3 markets and 40 reports" in str(found)


def test_shrinking_does_not_scale_prices_far_up():
    asked = []
    market = market_of([("a", 1.23456789)], [[("a", 0.5)]])
    assert shrink(market, asked.append, None) == market
    assert 1000 < max(each.values.max(initial=0) for each in asked) <= 10_000
