"""State in a global gets one warning on any number of workers. Proper memory gets none."""

import functools
from pathlib import Path

import pytest
from helpers import run, scenario
from test_global_draws import warnings_of

import market_sim as ms

DATA = scenario("mine", duration=6, replications=3)
COUNTING = """
import market_sim as ms

seen = []

@ms.mechanism("mine")
def mine(market):
    seen.append(1)
    return ms.Outcome(market, details={"seen": len(seen)})
"""


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_state_that_shows_only_in_the_details_is_noticed(workers):
    Path("counting.py").write_text(COUNTING)
    ms.load_plugin("counting.py")
    [message] = warnings_of(lambda: run(DATA, "out", workers=workers))
    assert message.startswith("mechanism 'mine' gave two answers") and "be a class" in message
    if workers == 1:  # the check has not disturbed the run
        assert list(ms.load_results("out").rounds["detail_seen"]) == list(range(1, 19))


def test_a_budget_that_runs_out_late_is_noticed():
    left = [17]

    @ms.mechanism("mine")
    def mine(market):
        left[0] -= 1
        return ms.clear(market, "pay-as-bid-mm") if left[0] >= 0 else ms.Outcome(market)

    assert len(warnings_of(run, DATA)) == 1


def test_state_that_a_class_shares_among_its_instances_is_noticed():
    @ms.mechanism("mine")
    class Mine:
        rounds = 0

        def clear(self, market):
            Mine.rounds += 1
            return ms.Outcome(market, details={"rounds": Mine.rounds})

    assert len(warnings_of(run, DATA)) == 1


def test_a_policy_with_a_global_is_noticed():
    asked = []
    ms.policy("mine")(lambda view: (asked.append(1), [len(asked)] * len(view.prices))[1])
    [message] = warnings_of(run, scenario(workers={"policy": "mine"}, duration=3))
    assert message.startswith("policy 'mine' gave two answers")


def test_proper_memory_seeded_chance_a_cache_and_a_log_get_no_warning():
    log, square = [], functools.cache(lambda n: n * n)

    @ms.mechanism("mine")
    class Mine:
        def __init__(self):
            self.rounds = 0

        def clear(self, market, context):
            self.rounds += 1
            log.append(market)
            details = {"n": square(self.rounds), "luck": context.rng.random()}
            return ms.Outcome(market, details=details)

    @ms.policy("mine")
    class Patient:
        def __init__(self):
            self.asked = 0

        def report(self, view):
            self.asked += 1
            return [price * self.asked * view.rng.random() for price in view.prices]

    workers = {"policy": "mine", "patience": 3}
    assert warnings_of(run, scenario("mine", workers=workers, duration=6, replications=3)) == []
    assert len(log) == 18


def test_the_second_calls_print_nothing_and_write_nothing(capfd):
    @ms.mechanism("mine")
    def mine(market):
        print("cleared")
        with open("log", "a") as log:
            log.write("x")
        return ms.Outcome(market)

    assert warnings_of(run, DATA) == []
    assert Path("log").read_text() == "x" * 18 and capfd.readouterr().out == "cleared\n" * 18
