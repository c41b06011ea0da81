"""Drawing from a global generator gets one warning, and nothing else gets any."""

import contextlib
import itertools
import random
import threading
import time
import warnings
from pathlib import Path
from random import shuffle

import numba
import numpy as np
import pandas as pd
import pytest
from helpers import SCENARIOS, run, saved, scenario, shipped_market

import market_sim as ms
from market_sim.experiments import scheduling
from market_sim.support.plugins import global_draws

DATA = scenario("pay-as-bid-mm", workers={"policy": "drawing"}, duration=10, replications=2)


def warnings_of(function, *arguments):
    with warnings.catch_warnings(record=True, action="always") as caught:
        function(*arguments)
    return [str(each.message) for each in caught if each.category is ms.InputWarning]


@contextlib.contextmanager
def another_thread(work):
    stop = threading.Event()

    def repeat():
        while not stop.wait(0.0005):
            work()

    (thread := threading.Thread(target=repeat)).start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def draw_from_both():
    random.random()
    np.random.random()


def import_and_draw():
    import numpy.random as chance

    chance.normal()


@numba.njit
def compiled_draw():
    return np.random.random()


@numba.njit
def compiled_plain_draw():
    return random.random()


@pytest.mark.parametrize(
    ("draw", "generator"),
    [
        (lambda: random.gauss(0, 1), "random"),
        (lambda: shuffle([1, 2, 3]), "random"),
        (lambda: np.random.normal(), "numpy.random"),
        (import_and_draw, "numpy.random"),
        (lambda: pd.Series([1, 2, 3]).sample(), "numpy.random"),
        (compiled_draw, "numba"),
        (compiled_plain_draw, "numba"),
    ],
)
def test_a_policy_that_draws_is_named_once(draw, generator, monkeypatch):
    monkeypatch.setattr(scheduling.Schedule, "_seconds", lambda self: 0)  # several batches
    ms.policy("drawing")(lambda view: (draw(), view.prices)[1])
    ms.mechanism("innocent")(lambda market: ms.Outcome(market))
    with another_thread(lambda: None):
        [message] = warnings_of(run, {**DATA, "platform": {"mechanism": "innocent"}})
    assert message.startswith(f"policy 'drawing' draws from the global generator of `{generator}`")
    assert "view.rng" in message


def test_a_single_late_draw_is_noticed():
    lessons = itertools.count()

    @ms.policy("drawing")
    class Learner:
        def report(self, view):
            return view.prices

        def learn(self, feedback):
            if next(lessons) == 150:
                random.random()

    assert len(warnings_of(run, DATA)) == 1


def test_own_generators_are_not_blamed_for_the_draws_of_another_thread():
    @ms.policy("drawing")
    def careful(view):
        time.sleep(0.0005)
        random.Random(1).random()
        np.random.default_rng(1).random()
        return [price * view.rng.random() for price in view.prices]

    with another_thread(draw_from_both):
        assert warnings_of(run, DATA) == []


def test_a_library_that_draws_as_it_is_imported_is_no_cause_for_a_warning(monkeypatch):
    Path("drawing_library.py").write_text("import random\nrandom.random()")
    monkeypatch.syspath_prepend(".")
    ms.mechanism("importing")(lambda market: __import__("drawing_library") and ms.Outcome(market))
    assert warnings_of(ms.clear, shipped_market("walk-through"), "importing") == []


@pytest.mark.parametrize("command", ["clear", "audit", "falsify", "run", "replay", "logged audit"])
def test_every_command_warns_of_a_mechanism_that_draws(command, cli):
    ms.mechanism("inner")(lambda market: ms.Outcome(market, details={"x": np.random.rand() < 2}))
    ms.mechanism("outer")(lambda market: ms.clear(market, "inner"))
    market, data = SCENARIOS / "markets/walk-through.yaml", saved(scenario("inner", duration=2))
    if command == "logged audit":
        cli("run", data, "--out", "out")
    status, _, err = cli(
        *{
            "clear": ("clear", market, "-m", "inner", "--explain"),
            "audit": ("audit", market, "-m", "outer", "--trials", 3),
            "falsify": ("falsify", "-m", "inner", "--markets", 2),
            "run": ("run", data),
            "replay": ("run", data, "--unit", "0:0"),
            "logged audit": ("audit", "out", "--rounds", 1, "--trials", 2),
        }[command]
    )
    assert status == (5 if command == "falsify" else 0)  # nothing trades, so that is undecided
    assert err.count("warning: mechanism 'inner' draws") == 1
    assert "draw from context.rng" in err.replace("`", "")


def test_the_generators_are_read_a_few_times_however_many_rounds_there_are(monkeypatch):
    reads, states = itertools.count(), global_draws._states
    monkeypatch.setattr(global_draws, "_states", lambda: (next(reads), states())[1])
    run(scenario("pay-as-bid-mm"))
    assert next(reads) == 0
    ms.mechanism("idle")(lambda market: ms.Outcome(market))
    run(scenario("idle", duration=500))
    assert 0 < next(reads) < 40
