"""What a mechanism declares for the searches: attributes, strategic sides and assumptions."""

import random

import pytest
from helpers import market_of, refusal

import market_sim as ms
from market_sim.incentives.fitting import forms_of
from market_sim.mechanisms.catalogue import MECHANISMS

QUALITY = {"quality": {"uniform": [0.2, 1]}}
SELLERS = {"single_requester": True, "single_bid": True}


def by_quality(market):
    """Hires everyone who asks at most 10 for each unit of quality, at that price."""
    prices = {each.id: 10 * each.attributes["quality"] for each in market.providers}
    hires = {id: (0, prices[id]) for id, (bid,) in market.providers if bid.ask <= prices[id]}
    return ms.Outcome(market, [], hires)


def with_quality(market, quality):
    data = market.to_dict()
    for each in data["providers"]:
        each["attributes"] = {"quality": quality}
    return ms.Market.from_dict(data)


def test_a_stated_quality_is_overstated_up_to_the_end_of_its_range():
    market = with_quality(market_of([], [[("a", 3)]]), 0.5)
    ms.mechanism("measured", attributes=QUALITY, **SELLERS)(by_quality)
    assert not ms.audit(market, "measured").lies
    assert "No lie was tried" in str(ms.audit(market, "measured", lies=["attribute"]))

    ms.mechanism("stated", attributes=QUALITY, reported=["quality"], **SELLERS)(by_quality)
    (lie,) = ms.audit(market, "stated").lies
    assert (lie.kind, lie.truthful_utility, lie.utility) == ("attribute", 2, 7)
    assert lie.how == "P1 states its quality as 1 in place of 0.5, and asks its true 3."
    assert ms.clear(lie.market, "stated").payments == 10
    assert not ms.audit(market, "stated", lies=["price"]).lies
    assert not ms.audit(with_quality(market, 1), "stated").lies


def test_two_attributes_are_misstated_together_and_names_too():
    declared = {"badge": {"choice": ["none", "gold"]}, "years": {"integers": [0, 9]}}

    @ms.mechanism("veterans", attributes=declared, reported=["badge", "years"], **SELLERS)
    def veterans(market):
        fit = (p for p in market.providers if p.attributes == {"badge": "gold", "years": 9})
        return ms.Outcome(market, [], {each.id: (0, 5) for each in fit})

    data = market_of([], [[("a", 3)]]).to_dict()
    data["providers"][0]["attributes"] = {"badge": "none", "years": 2}
    (lie,) = ms.audit(ms.Market.from_dict(data), "veterans").lies
    assert "its badge as gold in place of none, its years as 9 in place of 2" in lie.how


def test_padding_counts_only_while_no_job_needs_the_extra_task():
    @ms.mechanism("by-size", **SELLERS)
    def by_size(market):
        """Hires the first provider for every job that its bundle covers, at 2 a listed task."""
        id, (bid,) = market.providers[0]
        done = [job.id for job in market.jobs if set(job.tasks) <= set(bid.tasks)]
        return ms.Outcome(market, done, {id: (0, 2 * len(bid.tasks))} if done else {})

    (lie,) = ms.audit(market_of([("a", 9)], [[("a", 1)]]), "by-size", lies="padding").lies
    assert (lie.kind, lie.truthful_utility, lie.utility) == ("padding", 1, 5)
    assert not ms.audit(market_of([("b", 9)], [[("a", 1)]]), "by-size", lies="padding").lies


@pytest.mark.parametrize(
    ("strategic", "liars"), [(None, {"J1", "P1"}), ("providers", {"P1"}), ("requesters", {"J1"})]
)
def test_only_the_strategic_side_is_tried_unless_another_is_named(strategic, liars):
    ms.mechanism("as-bid", strategic=strategic)(lambda market: ms.clear(market, "pay-as-bid-mm"))
    market = market_of([("a", 9)], [[("a", 1)]])
    found = ms.audit(market, "as-bid", trials=30)
    assert {lie.agent for lie in found.deviations} == liars
    assert (f"Only {strategic} were tried" in str(found)) == bool(strategic)
    assert ms.audit(market, "as-bid", agents=["J1"], trials=30).deviations


def test_assumes_takes_parameters_and_timelines_are_cut_to_suit_it():
    def is_brief(market, notice):
        return all(each.deadline - each.arrival < notice for each in market.providers)

    ms.mechanism("brief", assumes=is_brief)(lambda market, other=0, notice=9: ms.Outcome(market))
    data = market_of([], [[("a", 1)]]).to_dict()
    data["providers"][0]["deadline"] = 3
    market = ms.Market.from_dict(data)
    assert ms.clear(market, "brief").payments == 0
    assert "is not meant for" in refusal(ms.clear, market, {"brief": {"notice": 2}})
    forms = forms_of(market, MECHANISMS.find("brief"), True, random.Random(0))
    assert [form.providers[0].deadline for form in forms][:3] == [3, 2, 1]


def test_declared_attributes_are_drawn_for_everyone_and_optional_ones_are_not():
    declared = QUALITY | {"zone": {"choice": ["north", "south"]}, "mood": None}
    ms.mechanism("reader", attributes=declared)(ms.Outcome)
    market, mechanism = market_of([("a", 1)] * 20, [[("a", 1)]] * 20), MECHANISMS.find("reader")
    (form,) = forms_of(market, mechanism, False, random.Random(0))
    drawn = [each.attributes for each in (*form.jobs, *form.providers)]
    assert all(each.keys() == {"quality", "zone"} and 0.2 <= each["quality"] <= 1 for each in drawn)
    assert {each["zone"] for each in drawn} == {"north", "south"}
    (own,) = forms_of(with_quality(market, 7), mechanism, False, random.Random(0))
    assert {each.attributes["quality"] for each in own.providers} == {7}


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"attributes": ["quality"]}, "attributes: expected names with quantities"),
        ({"attributes": {"q": {"uniform": [2, 1]}}}, "attributes.q.uniform: expected [lowest"),
        ({"attributes": {"q": {"column": "x"}}}, "attributes.q: random markets have no columns"),
        ({"reported": ["q"]}, "reported: 'q' has no range"),
        ({"attributes": {"q": None}, "reported": "q"}, "reported: 'q' has no range"),
        ({"reported": 3}, "reported: expected names"),
        ({"claims": ["attribute"]}, "needs an attribute that is `reported`"),
        ({"strategic": "provider"}, "Did you mean 'providers'?"),
        ({"strategic": "requesters", "single_requester": True}, "makes no report"),
        ({"assumes": lambda market, notise: True}, "Did you mean 'notice'?"),
    ],
)
def test_a_bad_declaration_is_refused(options, said):
    def register():
        ms.mechanism("bad", **options)(lambda market, notice=1: ms.Outcome(market))

    assert said in refusal(register)
