"""A run with a commission opens with what a switch would change."""

import pytest
from helpers import run

from market_sim.analysis.report_contents import findings
from market_sim.analysis.results import run_of
from market_sim.analysis.summary import Summary

COMMISSION, POSTED = {"commission": {"fare": 8}}, {"posted-mm": {"fee": 7, "pay": 6.5}}


def certain(*mechanisms, drivers=(), **keys):
    """In every round, each of two jobs that are worth 10 finds a driver whose cost is 1."""
    cars = {"arrivals": {"initial": 2}, "cost": 1, "return_after": 0, "service_time": 0.5}
    data = {
        "duration": 4,
        "replications": 2,
        "tasks": 1,
        "platform": {"mechanism": COMMISSION},
        "requesters": {"riders": {"arrivals": {"per_round": 2}, "value": 10}},
        "providers": {"drivers": cars | dict(drivers)},
        "sweep": {"platform.mechanism": list(mechanisms)},
        **keys,
    }
    return Summary(run_of(run(data)))


def test_each_party_is_told_its_change_from_the_commission():
    summary = certain(POSTED, COMMISSION, drivers={"patience": 9})
    assert summary.answer() == (
        "Compared with the commission, posted-mm is better for providers and customers but worse "
        "for the platform."
    )
    found = findings(summary)
    assert next(iter(found)) == "Should we switch?"
    platform, providers, customers, together, prices = found[
        "From commission(fare=8) to posted-mm(fee=7, pay=6.5)"
    ]
    assert platform == "For the platform, what it keeps falls from 4 to 1 per round (-3)."
    assert "over their costs rises from 10 to 11 per round (+1)." in providers
    assert "rate of earnings rises from 6 to 6.5 per provider and unit of time (+0.5)" in providers
    assert "over their fees rises from 4 to 6 per round (+2)." in customers
    assert "no clear change in the fill rate (0 points, from 100% to 100%)" in customers
    assert "no clear change in welfare" in together
    assert "pays 7 on average, against 8 today. Its providers get 6.5, against 6." in prices
    lies = " ".join(found["Lies under each design"])
    assert "compared no lie" in lies and "for one visit, and here drivers come back" in lies
    assert "for one visit" in summary.blocks()[-1]


def test_the_headline_has_a_fall_in_the_fill_rate_and_the_opening_has_the_note():
    groups = {name: {"arrivals": {"per_round": 1}, "value": v} for name, v in (("a", 8), ("b", 10))}
    dearer = {"posted-mm": {"fee": 9, "pay": 6}}
    summary = certain(COMMISSION, dearer, requesters=groups, note="The <fleet> is made up.")
    assert summary.answer().endswith("It serves fewer jobs: 50%, against 100%.")
    assert findings(summary)["Should we switch?"][-1] == "The <fleet> is made up."


def test_an_unsettled_lie_is_not_taken_for_an_unsettled_switch():
    lie = {"group": "riders", "policy": {"scale": 0.9}, "agents": 2}
    answer = certain(COMMISSION, POSTED, deviations=[lie]).answer()
    assert answer.endswith("The run does not settle whether the lies that were tried pay.")


def test_one_replication_settles_nothing():
    answer = certain(COMMISSION, POSTED, replications=1).answer()
    assert "no clear change" in answer and "add more" in answer and "better" not in answer


def test_agents_who_come_once_need_no_warning():
    once = {"arrivals": {"per_round": 2}, "return_after": None, "service_time": None}
    assert "one visit" not in str(findings(certain(COMMISSION, POSTED, drivers=once)))


@pytest.mark.parametrize("mechanisms", [(COMMISSION, {"posted-sm": {"pay": 6}}), (POSTED,)])
def test_without_a_like_design_beside_a_commission_there_is_no_switch(mechanisms):
    found = findings(certain(*mechanisms))
    assert "Should we switch?" not in found
    assert "for one visit" in " ".join(found["What limits these findings"])
