"""What it takes for `check` to say that nothing was found, and what it says otherwise."""

import json
import random
from pathlib import Path

import pytest
from hard_faults import CASES, FAULTY, QUALITY, SIMPLE, search, try_case
from helpers import ROOT, market_of, saved, scenario

import market_sim as ms
from market_sim.incentives import affordable, falsify, schedule
from market_sim.incentives.crew import Subject
from market_sim.incentives.guard import Guard
from market_sim.incentives.schedule import SearchSchedule
from market_sim.mechanisms.catalogue import MECHANISMS


def second_price(market):
    return FAULTY["second_price"](market, FAULTY["ask"], lambda winner, price: price)


def said(text):
    return " ".join(str(text).split())


def statuses(card):
    return {name: each.status for name, each in card.properties.items()}


@pytest.mark.parametrize("name", CASES)
def test_each_fault_of_the_kinds_that_papers_have_gets_its_status(name):
    assert try_case(name, 0, None if CASES[name][-1] == "broken" else 20)[0]


@pytest.mark.slow
def test_the_result_does_not_depend_on_the_order_in_which_tasks_end():
    mechanism = MECHANISMS.find("clock-sm")
    subject, names = Subject(mechanism, 0, None, 60, {}), ["feasible", "price", "bundle", "padding"]

    def checked(workers):
        plan, running, rng = SearchSchedule(names, {"price"}, 25), [], random.Random(workers)
        while not plan.is_finished:
            while len(running) < workers and (task := plan.next_task(True)):
                running.append(task)
            task = running.pop(rng.randrange(len(running)))
            guard = Guard(mechanism, 60, False, None)
            plan.record(task, task.run(subject, mechanism, guard), rng.random())
        return plan.searches

    alone = checked(1)
    assert alone == checked(7)
    assert alone["price"].coverage.traded == 25 and alone["bundle"].counterexample


@pytest.mark.slow
def test_one_worker_and_three_print_the_same(cli):
    words = ("check", "-m", "msensing", "--markets", 6, "--seed", 3, "--json")
    one, three = (cli(*words, "--workers", n, "--out", f"w{n}").out for n in (1, 3))
    assert one.replace("w1", "w3") == three and '"status": "broken"' in one
    assert all(f.read_text() == Path("w3", f.name).read_text() for f in Path("w1").glob("*.yaml"))


def test_a_check_that_is_starved_of_time_exits_with_5(cli):
    status, out, _ = cli("check", "-m", "pay-as-bid-sm", "--seconds", 1e-6, "--workers", 1)
    assert status == 5 and "leaves its claims undecided" in out and "0 of 400" in out
    assert "--seconds 180 should finish it" in said(out)


@pytest.mark.slow
def test_a_check_in_which_nothing_trades_exits_with_5(cli, in_process, monkeypatch):
    monkeypatch.setattr(schedule, "_FIRST_DRAWS", 3)
    ms.mechanism("idle")(lambda market: ms.Outcome(market))
    status, out, _ = cli("check", "-m", "idle", "--json")
    result = json.loads(out)
    assert status == 5 and {each["status"] for each in result["properties"].values()} == {
        "undecided"
    }
    assert "Too few markets had a trade" in result["undecided"]["price"]


@pytest.mark.parametrize(("pays_the_ask", "status"), [(False, "not_found"), (True, "broken")])
def test_price_follows_stay_if_no_lone_round_trades(pays_the_ask, status, in_process, monkeypatch):
    monkeypatch.setattr(schedule, "_FIRST_DRAWS", 5)

    @ms.mechanism("late-opener", **SIMPLE)
    class LateOpener:
        def clear(self, market, context):
            asks = {id: bid.ask for id, (bid,) in market.providers if bid.ask <= 6}
            hires = {id: (0, ask if pays_the_ask else 6) for id, ask in asks.items()}
            return ms.Outcome(market, [], hires if context.round > 1 else {})

    card = ms.check("late-opener", markets=2, out="out", progress=False)
    price, stay = card.properties["price"], card.properties["stay"]
    assert (price.traded, price.status, stay.status) == (0, status, status)
    assert price.counterexample == stay.counterexample and not card.undecided


def test_a_missing_attribute_leaves_the_claims_undecided_unless_it_is_optional(cli, in_process):
    ms.mechanism("trusting", **SIMPLE)(FAULTY["trusts_quality"])
    status, out, _ = cli("check", "-m", "trusting", "--markets", 2)
    assert status == 5 and "attributes={'quality': {'uniform': [0, 1]}}" in said(out)
    assert cli("falsify", "-m", "trusting", "--markets", 9).status == 5
    with pytest.raises(AssertionError, match="'quality'"):
        ms.testing.assert_truthful("trusting", markets=9)
    saved(scenario(workers={"attributes": QUALITY["attributes"], "bids": 1}, clients={"size": 1}))
    ms.testing.assert_truthful("trusting", markets=9, source="scenario.yaml")

    ms.mechanism("trusting", attributes={"quality": None}, **SIMPLE)(FAULTY["trusts_quality"])
    card = ms.check("trusting", markets=2, progress=False)
    assert not card.undecided
    assert "These optional attributes were not drawn: 'quality'." in card.not_tried


def test_a_misstated_attribute_breaks_the_claim_to_be_truthful(cli, in_process):
    ms.mechanism("stated", reported=["quality"], **QUALITY, **SIMPLE)(FAULTY["trusts_quality"])
    status, out, _ = cli("check", "-m", "stated", "--markets", 3, "--out", "out")
    assert status == 1 and "breaks what it claims: attribute." in out
    assert cli("audit", "out/attribute.yaml", "-m", "stated").status == 1
    drawn = [each.attributes for each in ms.load_market("out/attribute.yaml").providers]
    assert all(each.get("quality", 1) * 10 in range(2, 11) for each in drawn)
    with pytest.raises(AssertionError, match="states its quality"):
        ms.testing.assert_truthful("stated")


def test_it_says_what_it_did_not_try_and_that_claims_are_for_one_visit(in_process):
    source = ROOT / "tests/data/cases/one-regular.yaml"
    ms.mechanism("second", strategic="providers", **SIMPLE)(second_price)
    card = ms.check("second", source=source, markets=2, progress=False)
    limits, side, _, visits = card.to_dict()["not_tried"]
    assert "1 task type or" in limits and side.startswith("Only providers")
    assert "'regular' come back" in visits and "for one visit" in visits
    assert visits in said(card)


@pytest.mark.slow
def test_failures_and_losses_do_not_hide_a_lie(in_process):
    @ms.mechanism("three-faults", **SIMPLE)
    def three_faults(market):
        assert len(market.providers) % 3
        if len(market.providers) % 3 == 1:
            return FAULTY["second_price"](market, FAULTY["ask"], lambda winner, price: 0)
        return second_price(market)

    found = statuses(ms.check("three-faults", markets=12, progress=False))
    assert {found[name] for name in ("feasible", "individually_rational", "price")} == {"broken"}
    assert "undecided" not in found.values()


@pytest.mark.slow
def test_a_crash_on_some_markets_leaves_the_rest_to_be_checked():
    Path("crashy.py").write_text(
        "import os\nimport market_sim as ms\n@ms.mechanism('crashy')\ndef crashy(market):\n"
        "    if len(market.providers) > 60:\n        os._exit(1)\n"
        "    return ms.Outcome(market, [], "
        "{p.id: (0, 1e13) for p in market.providers[:1]})\n"
    )
    ms.load_plugin("crashy.py")
    card = ms.check("crashy", markets=8, progress=False)
    assert "crashed Python" in card.failures[0].evidence and card.violated
    assert card.properties["price"].traded == 8
    assert "undecided" not in statuses(card).values()


def test_ctrl_c_prints_and_saves_what_was_found(cli, in_process, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(schedule, "smaller", interrupted)
    status, out, _ = cli("check", "-m", "pay-as-bid-sm", "--out", "out")
    assert status == 130 and "The check was interrupted." in said(out)
    assert cli("audit", "out/price.yaml", "-m", "pay-as-bid-sm").status == 1
    with pytest.raises(KeyboardInterrupt):
        ms.check("pay-as-bid-sm", progress=False)

    monkeypatch.setattr(falsify, "smaller", interrupted)
    assert cli("falsify", "-m", "pay-as-bid-sm", "--out", "found.yaml").status == 130
    assert cli("audit", "found.yaml", "-m", "pay-as-bid-sm").status == 1


def test_a_sound_lottery_survives():
    ms.load_plugin(ROOT / "tests/data/cases/lotteries.py")
    assert search(MECHANISMS.find("lottery"), ["price"], 0, 6) == ("not_found", 6)


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_the_count_of_lines_ends_a_clearing_wherever_it_runs_out():
    finished = []

    @ms.mechanism("drops-generators")
    def drops_generators(market):
        for _ in range(500):
            next(n for n in range(3))
        finished.append(True)
        return ms.Outcome(market)

    market, mechanism = market_of([("a", 1)], [[("a", 1)]]), MECHANISMS.find("drops-generators")
    assert all(affordable._LineCount(n).is_exceeded_by(market, mechanism) for n in range(300, 320))
    assert not finished
