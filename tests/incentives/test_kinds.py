"""Each kind of lie: on cases worked by hand, and against brute force."""

import json
import random
from collections import Counter

import brute_force
import pytest
from helpers import market_of, markets, refusal, run, saved, scenario, shipped_market
from hypothesis import given, settings
from stays import random_timeline

import market_sim as ms
from market_sim.incentives.bidder import reporters
from market_sim.incentives.lies import KINDS
from market_sim.incentives.manipulation import Manipulation, Trade
from market_sim.incentives.referee import Referee
from market_sim.incentives.search import prices_to_try
from market_sim.mechanisms.catalogue import MECHANISMS


def lies_in(market, mechanism, kind, **options):
    found = ms.audit(market, mechanism, lies=[kind], progress=False, **options)
    return {lie.agents: lie for lie in found.lies}


def test_two_names_are_each_paid_what_the_whole_bundle_was():
    market = market_of([("xy", 30)], [[("xy", 2)], [("xy", 10)]])
    lie = lies_in(market, "vcg-sm", "split", trials=60)["P1",]
    assert (lie.kind, lie.truthful_utility, lie.utility, lie.gain) == ("split", 8, 18, 10)
    assert ms.clear(lie.market, "vcg-sm").providers == {"P1": (0, 10), "P1-2": (0, 10)}
    assert str(lie).startswith(
        "P1 takes two names: P1 offers {x} for 0, and P1-2 offers {y} for 0."
    )


def test_two_losers_both_gain_by_asking_nothing(cli):
    saved(market_of([("xy", 30)], [[("x", 6)], [("y", 6)], [("xy", 10)]]).to_dict(), "m.yaml")
    words = ("audit", "m.yaml", "-m", "vcg-sm", "--lies", "pair,split", "--trials", 20)
    status, out, _ = cli(*words, "--json")
    lie = json.loads(out)["lies"][0]
    assert status == 1 and json.loads(out)["deviations"] == []
    assert ms.clear(ms.Market.from_dict(lie.pop("market")), "vcg-sm").payments == 20
    amounts = {"truthful_utility": 0, "utility": 8, "gain": 8, "gains": [4, 4]}
    assert lie == {"kind": "pair", "agents": ["P1", "P2"], **amounts}
    assert "P1 gains 4, and P2 gains 4" in " ".join(cli(*words).out.split())


def test_arriving_late_pays_under_omz():
    stays = [(1, 5, 2), (2, 2, 4), (4, 4, 5), (6, 6, 1), (7, 7, 3)]
    data = {"rounds": 8, "jobs": [], "providers": []}
    for n, (arrival, deadline, ask) in enumerate(stays, 1):
        job = {"id": f"J{n}", "tasks": [f"t{n}"], "value": 1, "arrival": 1, "deadline": 8}
        bids = [{"tasks": [f"t{n}"], "ask": ask}]
        data["jobs"].append(job)
        data["providers"].append(
            {"id": f"P{n}", "bids": bids, "arrival": arrival, "deadline": deadline}
        )
    market, omz = ms.Market.from_dict(data), {"omz": {"budget": 16, "threshold": 0.5}}
    (lie,) = lies_in(market, omz, "time").values()
    assert (lie.agents, lie.truthful_utility, lie.utility) == (("P1",), 0, 6)
    assert lie.market.providers[0].arrival == 5 and lie.market.to_dict()["rounds"] == 8
    assert not lies_in(market, omz, "price")


@ms.mechanism("combination-lock", single_requester=True)
class CombinationLock:
    """Pays 9 in round 3 to one who asked much in round 1 and little in round 2."""

    def __init__(self):
        self.asks = []

    def clear(self, market):
        self.asks += [each.bids[0].ask for each in market.providers]
        is_open = len(self.asks) == 3 and self.asks[0] > 5 and self.asks[1] < 1
        return ms.Outcome(market, [], {"P1": (0, 9)} if is_open else {})


def test_prices_are_searched_round_by_round():
    data = market_of([("a", 10)], [[("a", 3)]]).to_dict()
    data["providers"][0]["deadline"] = 3
    found = ms.audit(ms.Market.from_dict(data), "combination-lock", progress=False)
    assert found.deviations == [] and [lie.gain for lie in found.lies] == [6] and found.violated
    assert ms.clear(found.lies[0].market, "combination-lock").payments == 9


@ms.mechanism("first-bid", single_requester=True)
def first_bid(market):
    """Hires everyone for its first bid, at 10."""
    return ms.Outcome(market, [], {each.id: (0, 10) for each in market.providers})


def test_a_gain_must_hold_when_a_hire_costs_the_cheapest_bundle_that_contains_it():
    # Hired for a at 5, P1 could always have done ab at 2, and thrown b away.
    assert not lies_in(market_of([], [[("a", 5), ("ab", 2)]]), "first-bid", "bundle")
    lie = lies_in(market_of([], [[("a", 5), ("b", 2)]]), "first-bid", "bundle")["P1",]
    assert (lie.truthful_utility, lie.utility) == (5, 8)


def test_a_shill_that_wins_is_discarded_and_a_part_costs_the_whole():
    assert not lies_in(market_of([], [[("a", 5)]]), "first-bid", "split")
    assert lies_in(market_of([], [[("ab", 5)]]), "first-bid", "split")["P1",].utility == 15


def test_parts_that_win_in_different_rounds_are_discarded():
    @ms.mechanism("one-a-round", single_requester=True)
    def one_a_round(market):
        return ms.Outcome(market, [], {each.id: (0, 10) for each in market.providers[:1]})

    data = market_of([], [[("ab", 5)]]).to_dict()
    data["providers"][0]["deadline"] = 2
    assert not lies_in(ms.Market.from_dict(data), "one-a-round", "split")


def test_a_divided_job_has_its_value_only_if_both_parts_are_done():
    @ms.mechanism("only-a")
    def only_a(market):
        return ms.Outcome(market, {job.id: 1 for job in market.jobs if job.tasks == ("a",)})

    @ms.mechanism("bulk-costs-more")
    def bulk_costs_more(market):
        return ms.Outcome(market, {job.id: len(job.tasks) ** 2 for job in market.jobs})

    market = market_of([("ab", 9)], [[("ab", 1)]])
    assert not lies_in(market, "only-a", "split")
    lie = lies_in(market, "bulk-costs-more", "split")["J1",]
    assert (lie.truthful_utility, lie.utility) == (5, 7)


def test_under_chance_a_finding_is_an_expectation_with_an_interval():
    @ms.mechanism("raffle", single_requester=True)
    def raffle(market, context):
        """Each name draws a payment from 0 to 20."""
        draws = context.rng.uniform(0, 20, len(market.providers)).tolist()
        return ms.Outcome(
            market, [], {p.id: (0, d) for p, d in zip(market.providers, draws, strict=True)}
        )

    found = lies_in(market_of([], [[("ab", 1)]]), "raffle", "split", trials=6)
    assert 0 < found["P1",].ci_low < 10 < found["P1",].ci_high
    assert "on average" in str(found["P1",])
    # The second name takes the first's luck here, which is as good as any other.
    assert not lies_in(market_of([], [[("a", 1)], [("a", 1)]]), "raffle", "pair", trials=6)


@pytest.mark.parametrize("kind", brute_force.KINDS)
def test_the_audit_finds_what_brute_force_finds_and_nothing_false(kind):
    cases = [("pay-as-bid-sm", seed) for seed in range(4 if kind == "pair" else 1)] + [
        ("clock-sm", 1)
    ]
    total = sum((brute_force.compare(kind, *case) for case in cases), Counter())
    assert total["found"] == total["gains on the grid"] > 0 == total["false"]


@pytest.mark.parametrize("mechanism", ["clock-sm", "clock-mm"])
@settings(max_examples=15)
@given(markets(jobs=3, providers=4))
def test_no_pair_both_gain_in_a_round_of_the_clock(mechanism, market):
    assert all(
        lie.needs_side_payments for lie in lies_in(market, mechanism, "pair", trials=40).values()
    )


@pytest.mark.parametrize("kind", ["stay", "time", "bundle", "split", "pair"])
def test_playing_on_from_the_liars_arrival_gives_what_the_whole_timeline_does(kind):
    timeline, mechanism = random_timeline(5, (10, 10), busiest=4), MECHANISMS.find("standing-mm")
    quick, whole = Referee(timeline, mechanism), Referee(timeline, mechanism, shortcuts=False)
    rng, compared = random.Random(0), 0
    for _ in range(8):
        liars = tuple(sorted(rng.sample(reporters(timeline, mechanism), KINDS[kind].liar_count)))
        for manipulation in KINDS[kind].manipulations(quick, liars)[:2]:
            results = {}
            for _, prices in zip(range(2), prices_to_try(manipulation, results), strict=False):
                results[prices] = quick.judge(manipulation, prices)
                assert results[prices][:3] == whole.judge(manipulation, prices)[:3]
                compared += any(results[prices].lying)
    assert compared


def test_price_lies_are_in_both_lists_and_a_lone_round_has_no_time():
    found = ms.audit(shipped_market("budget-check"), "imc-ss", lies="price,time")
    (lie,) = found.to_dict()["lies"]
    assert (lie["kind"], lie["agents"], lie["gain"]) == ("price", ["P3"], found.deviations[0].gain)
    assert ms.clear(ms.Market.from_dict(lie["market"]), "imc-ss").providers == {"P3": (0, 11)}
    assert "No `time` lie was tried" in str(found)


def test_logged_rounds_are_audited_for_other_kinds_too():
    results = run(scenario("clock-sm", duration=3))
    lies = ms.audit(results, lies=["split"], rounds=2, trials=20, progress=False).to_dict()["lies"]
    assert lies and all(lie["kind"] == "split" and 1 <= lie["round"] <= 3 for lie in lies)


def test_an_unknown_kind_is_refused():
    market = shipped_market("budget-check")
    assert "Did you mean 'split'?" in refusal(ms.audit, market, "imc-ss", lies=["splt"])
    assert "expected kinds of lie" in refusal(ms.falsify, "imc-ss", lies=[])


def test_a_lie_that_changes_bids_is_never_valued_as_if_it_had_not():
    class Careless(Manipulation):
        def disguise(self, agent):
            return [agent._replace(bids=agent.bids[1:])]

    market, hired = market_of([("b", 9)], [[("a", 1), ("b", 5)]]), [Trade((0,), 3.0, 1)]
    assert Manipulation(market, (1,)).worth(hired) == (2,)
    with pytest.raises(NotImplementedError, match="Careless changes bids"):
        Careless(market, (1,)).worth(hired)
