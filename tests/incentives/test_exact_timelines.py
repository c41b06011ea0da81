"""The audit's checks over several rounds and under chance, on outcomes written by hand."""

import pytest
from helpers import market_of
from pytest import approx

import market_sim as ms
from market_sim.incentives.bidder import Bidder
from market_sim.incentives.lies.price import _times_to_lie
from market_sim.incentives.properties import check_properties
from market_sim.mechanisms.catalogue import find_mechanism
from market_sim.mechanisms.mechanism import MechanismChoice


def named(*choice):
    return find_mechanism(MechanismChoice(*choice))


def in_turn(rounds):
    """Each round has one job, worth 10, and one provider, whose cost is 0."""
    stays = [{"arrival": round} for round in range(1, rounds + 1)]
    jobs = [{"id": f"J{s['arrival']}", "tasks": ["a"], "value": 10} | s for s in stays]
    bids = [{"tasks": ["a"], "ask": 0}]
    providers = [{"id": f"P{s['arrival']}", "bids": bids} | s for s in stays]
    return ms.Market.from_dict({"rounds": rounds, "jobs": jobs, "providers": providers})


def problems(payments, remembers, budget=None):
    """The job of each round is done. Its provider gets that round's payment, if there is one."""

    def rule(market, context, budget=0.0):
        payment, round = payments[context.round - 1], context.round
        hires = {} if payment is None else {f"P{round}": (0, payment)}
        return ms.Outcome(market, [f"J{round}"], hires)

    class Rule:
        def __init__(self, budget=0.0):
            pass

        def clear(self, market, context):
            return rule(market, context)

    claims = ["budget_feasible"] * (budget is not None)
    ms.mechanism("scripted", single_requester=True, claims=claims)(Rule if remembers else rule)
    mechanism = named("scripted", {"budget": budget or 0})
    return check_properties(in_turn(len(payments)), mechanism)


@pytest.mark.parametrize(
    ("payments", "remembers", "deficit"),
    [
        ([5, 14], False, "payments of 14 exceed the income of 10 in round 2"),
        ([5, 14], True, None),
        ([5, 16], True, "payments of 21 exceed the income of 20 up to round 2"),
        ([12, 0], True, "payments of 12 exceed the income of 10 up to round 1"),
        ([15, 10, 12], True, "payments of 15 exceed the income of 10 up to round 1"),
        ([0, 11, 9], False, "payments of 11 exceed the income of 10 in round 2"),
    ],
)
def test_only_a_mechanism_with_memory_may_spend_what_it_saved(payments, remembers, deficit):
    assert problems(payments, remembers) == ({"budget_balanced": deficit} if deficit else {})


def test_a_hire_covers_only_the_jobs_of_its_own_round():
    assert problems([1, None], False) == {"feasible": "the completed jobs lack 1 of a in round 2"}


@pytest.mark.parametrize(
    ("payments", "remembers", "spent"),
    [
        ([1 / 3, 1 / 3], False, None),
        ([(1 + 0.9e-9) / 3, 0], True, None),
        ([0, 4 / 9, 5], False, "0.4444444444 exceed the budget of 0.3333333333 in round 2"),
        ([2 / 9, 2 / 9], True, "0.4444444444 exceed the budget of 0.3333333333 up to round 2"),
    ],
)
def test_a_budget_is_for_each_round_or_with_memory_for_all(payments, remembers, spent):
    found = {"budget_feasible": f"payments of {spent}"} if spent else {}
    assert problems(payments, remembers, budget=1 / 3) == found


def lone_provider(rounds):
    bids = [{"tasks": ["a"], "ask": 2}, {"tasks": ["b"], "ask": 2}]
    provider = {"id": "P", "bids": bids, "arrival": 1, "deadline": rounds}
    return ms.Market.from_dict({"rounds": rounds, "jobs": [], "providers": [provider]})


@pytest.mark.parametrize(
    ("rounds", "ends"), [(1, []), (3, [2, 1]), (5, [4, 3, 2, 1]), (7, [6, 4, 2])]
)
def test_an_agent_lies_up_to_a_round_or_in_the_next_one_alone(rounds, ends):
    bidder = Bidder(lone_provider(rounds), named("clock-sm"), 0)
    times = [range(1, end + 1) for end in ends] + [range(end + 1, end + 2) for end in ends]
    assert _times_to_lie(bidder) == times
    assert bidder.during(range(1, 2)).offering([0]).rounds == range(1, 2)


@pytest.mark.parametrize(
    ("offers", "rounds", "gain"), [([3, 9, 4], (1,), 6), ([3, 4, 9], (1, 2), 6)]
)
def test_the_best_time_to_hold_out_is_found(offers, rounds, gain):
    @ms.mechanism("offers", single_requester=True)
    def rule(market, context):
        offer = offers[context.round - 1]
        # In the round of the best offer, only a true ask is taken, so the lie must end before it.
        limit = 2 if offer == max(offers) else 2.5
        asks = {id: bids[0].ask for id, bids in market.providers}
        return ms.Outcome(market, [], {id: (0, offer) for id in asks if asks[id] <= limit})

    (lie,) = ms.audit(lone_provider(3), "offers", trials=200).deviations
    assert (lie.rounds, lie.gain) == (rounds, gain)


def test_a_fault_on_a_later_draw_is_found_with_its_seed():
    @ms.mechanism("unlucky", single_requester=True)
    def rule(market, context):
        return ms.Outcome(market, [], {"P1": (0, 5)} if context.rng.random() < 0.2 else {})

    market = market_of([], [[("a", 2)]])
    evidence = check_properties(market, named("unlucky"))["budget_balanced"]
    said, seed = evidence.removesuffix(")").split(" (with seed ")
    assert said == "payments of 5 exceed the income of 0"
    assert ms.clear(market, "unlucky").payments == 0
    assert ms.clear(market, "unlucky", seed=int(seed)).payments == 5


def test_under_chance_a_report_is_worth_its_mean_over_the_draws():
    offers = []

    @ms.mechanism("lottery", single_requester=True)
    def rule(market, context):
        offers.append(offer := context.rng.uniform(0, 10))
        return ms.Outcome(market, [], {"P1": (0, offer)} if market.asks[0] <= offer else {})

    market = market_of([], [[("a", 2)]])
    bidder = Bidder(market, named("lottery"), 0)
    trial = bidder.clear((5.0,))
    drawn = offers[:]
    assert len(set(drawn)) == len(drawn) == 8 and trial.won and trial.by_chance
    assert trial.utility == approx(sum(offer - 2 for offer in drawn if offer >= 5) / 8)
    assert trial.rounding == approx(1e-9 * max(drawn))
    never = bidder.clear((11.0,))
    assert (never.utility, never.won) == (0, False) and never.allocation != trial.allocation


@pytest.mark.parametrize(("mean", "gains"), [(0, False), (3, True)])
def test_a_lie_that_only_rolls_dice_counts_if_it_gains_in_expectation(mean, gains):
    @ms.mechanism("dice-for-liars", single_requester=True)
    def rule(market, context):
        bonus = 0 if market.asks[0] == 2 else mean + context.rng.uniform(-3, 3)
        return ms.Outcome(market, [], {"P1": (0, 5 + bonus)})

    market = market_of([], [[("a", 2)]])
    bidder = Bidder(market, named("dice-for-liars"), 0)
    assert bidder.gains((4.0,)) is gains and not bidder.gains(bidder.truth)
    found = ms.audit(market, "dice-for-liars", trials=10).deviations
    assert [lie.ci_low <= mean <= lie.ci_high for lie in found] == [True] * gains


def test_a_lie_throughout_a_stay_names_all_its_rounds():
    @ms.mechanism("pays-the-ask", single_requester=True, claims=["budget_feasible"])
    def rule(market, budget=9):
        asks = {id: bids[0].ask for id, bids in market.providers}
        return ms.Outcome(market, [], {id: (0, ask) for id, ask in asks.items() if ask <= budget})

    found = ms.audit(lone_provider(2), "pays-the-ask", trials=200)
    assert [lie.rounds for lie in found.deviations] == [(1, 2)] and found.budget_feasible is True
