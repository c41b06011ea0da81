"""Stepping gives what a run gives, copies are independent, and bad calls change nothing."""

import copy
from pathlib import Path

import pandas as pd
import pytest
from helpers import lively, refusal, run, scenario
from hypothesis import given, settings
from hypothesis import strategies as st

import market_sim as ms
from market_sim.analysis.report_contents import reproduction
from market_sim.analysis.results import run_of

pytestmark = pytest.mark.filterwarnings("ignore::market_sim.InputWarning")
LOGGED = ("rounds", "bids", "visits")
PLACE = {"x": {"uniform": [0, 4]}, "y": {"uniform": [0, 4]}}


@ms.mechanism("thrifty")
class Thrifty:
    """Trades only after a round in which it did not, and sometimes by lot."""

    def __init__(self):
        self.traded = [False]

    def clear(self, market, context):
        rests = self.traded[-1] and context.rng.random() < 0.7
        outcome = ms.Outcome(market) if rests else ms.clear(market, "pay-as-bid-mm")
        self.traded.append(bool(outcome.jobs))
        return outcome


@ms.policy("sulky")
class Sulky:
    def __init__(self):
        self.losses = []

    def report(self, view):
        return [price * (1 + len(self.losses) * view.rng.random()) for price in view.prices]

    def learn(self, feedback):
        if not feedback.won:
            self.losses.append(feedback)


@st.composite
def scenarios(draw):
    mechanism = draw(st.sampled_from(["thrifty", "standing-mm", "clock-mm"]))
    policy = draw(st.sampled_from(["sulky", "bandit", {"delay": 1}, "truthful"]))
    data = lively(mechanism, policy, seed=draw(st.integers(0, 99)), duration=5.5, replications=2)
    clients, workers = data["requesters"]["clients"], data["providers"]["workers"]
    if draw(st.booleans()):
        clients["return_after"] = 0.2
    if draw(st.booleans()):
        Path("jobs.csv").write_text("at\n" + "".join(f"{i * 0.3:.1f}\n" for i in range(18)))
        clients["arrivals"] = {"trace": "jobs.csv", "time": "at"}
    if draw(st.booleans()):
        del data["tasks"], workers["size"]
        data["sites"] = {"random": 4, "width": 4, "height": 4}
        clients |= {"location": PLACE, "size": 1}
        workers |= {"location": PLACE, "reach": 2}
    return data


def finished(sim):
    while not sim.done:
        sim.step()
    return sim.results()


def assert_same(results, expected, where="point >= 0"):
    for table in LOGGED:
        own, other = getattr(results, table), getattr(expected, table).query(where)
        # A detail that only another replication gives has no column here.
        other = other.loc[:, other.columns.isin(own.columns) | other.notna().any()]
        pd.testing.assert_frame_equal(
            own, other.reset_index(drop=True), check_exact=True, check_dtype=False
        )


@settings(max_examples=20)
@given(scenarios(), st.integers(0, 1), st.integers(0, 5))
def test_stepping_equals_a_run_and_a_copy_never_touches_its_original(data, replication, pause):
    sim, expected = ms.Simulation(data, replication), run(data)
    welfare = [sim.step().welfare for _ in range(pause)]
    twin, liar = sim.copy(), copy.deepcopy(sim)
    while not liar.done:
        liar.step({each.id: [0.1] * len(each.bids) for each in liar.market.providers})
    for each in (sim, twin):
        assert_same(finished(each), expected, f"replication == {replication}")
    assert welfare == pytest.approx(list(sim.results().rounds["welfare"][:pause]))


def test_a_point_and_a_seed_can_be_chosen_and_deviations_are_left_out():
    lie = {"group": "workers", "policy": {"scale": 2}, "agents": 3}
    data = scenario(duration=3, sweep={"tasks": [1, 2]}, deviations=[lie])
    results = finished(ms.Simulation(data, point=1, seed=8))
    assert_same(results, run(data, seed=8), "point == 1")
    assert results.deviations.empty and "INCOMPLETE" in str(results)
    assert "no point 2" in refusal(ms.Simulation, data, point=2)


def test_reports_for_everyone_equal_a_policy_and_replace_the_groups_own():
    sim = ms.Simulation(lively(policy="sulky", duration=6))
    while not sim.done:
        market = sim.market
        outcome = sim.step({p.id: [2 * bid.ask for bid in p.bids] for p in market.providers})
        assert (sim.round, sim.time) == (market.round_context.round,) * 2
        assert set(outcome.providers) <= {each.id for each in market.providers}
    results, expected = sim.results(), run(lively(policy={"scale": 2}, duration=6))
    assert results.complete and results.rounds["jobs_done"].any()
    for table in ("rounds", "bids"):
        pd.testing.assert_frame_equal(getattr(results, table), getattr(expected, table))


def test_the_tables_so_far_are_those_of_a_run_that_ends_there():
    data = lively(duration=9)
    sim = ms.Simulation(data)
    assert sim.results().rounds.empty and (sim.round, sim.time) == (0, 0)
    markets = [(sim.market.to_dict(), sim.step())[0] for _ in range(4)]
    so_far = sim.results()
    pd.testing.assert_frame_equal(so_far.bids, run(data).bids.query("round <= 4"))
    assert (so_far.visits["status"] == "waiting").sum() == len(
        sim.market.jobs + sim.market.providers
    )
    assert [len(so_far.market(4).jobs), so_far.complete] == [len(markets[-1]["jobs"]), False]
    assert "4 rounds" in str(so_far)


def test_a_bad_call_gets_one_message_and_changes_nothing():
    data = scenario("clock-sm", workers={"bids": 2, "policy": "sulky"}, duration=2)
    sim = ms.Simulation(data)
    job, (first, second, *_) = sim.market.jobs[0], sim.market.providers
    for reports, said in [
        ({"workers-999": [1, 1]}, "'workers-999' is not there in round 1"),
        ({second.id: [1]}, f"reports.{second.id}: expected a list of 2 prices"),
        ({second.id: "12"}, "expected a list of 2 prices"),
        ({second.id: [1, -1]}, f"reports.{second.id}[1]"),
        ({second.id: [1, float("nan")]}, f"reports.{second.id}[1]"),
        ({job.id: [1]}, "single requester"),
    ]:
        assert said in refusal(sim.step, {first.id: [9, None], **reports})
    assert "prices by id" in refusal(sim.step, [1])
    finished(sim)
    assert "the run is over" in refusal(sim.step) and sim.copy().done
    assert_same(sim.results(), run(data))
    assert_same(sim.copy().results(), run(data))


def test_stepped_results_do_not_pass_for_the_scenarios_own():
    results = finished(ms.Simulation(data := scenario(duration=2)))
    assert "different scenario" in refusal(run, data, results.folder)
    assert reproduction(run_of(results))[0].startswith("A program stepped this run")


def test_a_round_that_failed_cannot_be_built_on():
    ms.policy("broken")(lambda view: 1 / (view.round - 2) ** 2)
    sim = ms.Simulation(scenario(workers={"policy": "broken", "bids": 1}))
    sim.step()
    before = sim.copy()
    with pytest.raises(RuntimeError, match="ZeroDivisionError"):
        sim.step()
    assert "round 2 stopped part-way" in refusal(sim.step)
    before.step({each.id: 1 for each in before.market.providers})
    assert before.round == 2
