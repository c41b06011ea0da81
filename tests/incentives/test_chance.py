"""Auditing mechanisms that draw random numbers."""

import random

import numpy as np
import pytest
from helpers import ROOT, market_of, run, scenario

import market_sim as ms
from market_sim.incentives.noise import rarest_outcome

MARKET = market_of([("a", 20)], [[("a", 2)], [("a", 5)]])


@ms.mechanism("random-price", single_requester=True, single_bid=True, claims=["truthful"])
def random_price(market, context, bonus=0):
    """A price from U(0, 10) is offered to each provider. The flaw is a bonus on the ask."""
    prices = context.rng.uniform(0, 10, len(market.providers))
    offers = zip(market.providers, prices, strict=True)
    hires = {id: (0, price + bonus * bid.ask) for (id, (bid,)), price in offers if bid.ask <= price}
    return ms.Outcome(market, [], hires)


def test_the_seed_and_the_round_address_the_luck():
    paid = [ms.clear(MARKET, "random-price", seed=seed).payments for seed in (1, 1, 2)]
    assert paid[0] == paid[1] != paid[2]
    workers = {"arrivals": {"per_round": 1}, "bids": 1, "cost": 0}
    results = run(scenario("random-price", workers=workers, replications=2))
    assert results.rounds["payments"].is_unique
    replayed = ms.clear(results.market(7, replication=1), "random-price").payments
    assert replayed == results.rounds.query("round == 7")["payments"].iloc[1]


def test_a_truthful_lottery_is_not_accused():
    assert not any(ms.audit(MARKET, "random-price", seed=seed).deviations for seed in range(4))


def test_a_planted_flaw_is_caught_and_its_interval_holds_the_closed_form():
    def expected(ask, cost):
        return (10 - ask) / 10 * ((10 + ask) / 2 + ask - cost)

    found = ms.audit(MARKET, {"random-price": {"bonus": 1}}, agents=["P1"])
    (lie,) = found.deviations
    assert 0 < lie.ci_low <= expected(lie.report[0], 2) - expected(2, 2) <= lie.ci_high
    assert found.to_dict()["deviations"][0]["ci_low"] == lie.ci_low


@pytest.mark.parametrize(("mu", "seeds"), [(0.01, 2), (0.001, 1)])
@pytest.mark.slow
def test_a_truth_whose_worth_is_a_rare_bonus_is_not_beaten(mu, seeds):
    ms.load_plugin(ROOT / "tests/data/cases/lotteries.py")
    market = ms.load_market(ROOT / "tests/data/cases/two-sellers.yaml")
    for seed in range(seeds):
        assert not ms.audit(market, {"resampling": {"mu": mu}}, seed=seed, trials=60).lies


def test_a_bonus_that_no_draw_shows_leaves_the_lie_unconfirmed():
    # A raised ask loses, which shows. It wins the bonus only once in a million draws.
    ms.load_plugin(ROOT / "tests/data/cases/lotteries.py")
    market = market_of([("a", 10_000)], [[("a", 2)], [("a", 3)]])
    found = ms.audit(market, "resampling", agents=["P1"], trials=60)
    assert not found.lies and found.to_dict()["unconfirmed"] == [["P1"]]
    assert "could not be confirmed" in " ".join(str(found).split())


def test_a_rare_outcome_that_is_seen_often_enough_does_not_protect_a_flaw():
    @ms.mechanism("mostly-as-bid", single_requester=True, claims=["truthful"])
    def mostly_as_bid(market, context):
        ask = market.providers[0].bids[0].ask
        wins = ask <= 20 and context.rng.random() < 0.98
        return ms.Outcome(market, [], {"P1": (0, ask)} if wins else {})

    (lie,) = ms.audit(MARKET, "mostly-as-bid", agents=["P1"], trials=60).deviations
    assert 0 < lie.ci_low < 0.98 * (lie.report[0] - 2) < lie.ci_high


def test_outcomes_differ_by_the_bid_that_wins_and_by_a_gap_in_the_money():
    bids, paid = np.array([0, 0, 0, 0, 0, -1, -1, -1]), np.array([1, 2, 3, 50, 51, 0, 0, 0])
    assert (rarest_outcome(bids, paid, 10), rarest_outcome(bids, paid, 47)) == (2, 3)


def test_a_mechanism_with_its_own_generator_is_told_to_use_the_context():
    own = random.Random(1)

    @ms.mechanism("own-dice", single_requester=True, claims=["truthful"])
    def own_dice(market):
        price = own.choice((6, 9))
        return ms.Outcome(
            market, [], {id: (0, price) for id, (bid, *_) in market.providers if bid.ask <= price}
        )

    for seed in range(20):
        with pytest.raises(ms.MechanismError, match=r"two outcomes.*context\.rng"):
            ms.audit(MARKET, "own-dice", seed=seed)
