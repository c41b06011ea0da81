"""The engine and its counterfactuals, against a simulator that is simple enough to trust."""

import math
import random
from collections import Counter
from pathlib import Path

import naive
import pytest
from helpers import run, scenario
from hypothesis import given, settings
from hypothesis import strategies as st

import market_sim as ms

STAYS = [
    {},
    {"patience": 2},
    {"patience": {"exponential": 3}},
    {"patience": {"uniform": [0, 3]}, "return_after": {"exponential": 2}},
    {"return_after": 0},
    {"return_after": 0.3, "lifetime": {"uniform": [0, 4]}},
    {"patience": 2, "return_after": 0, "lifetime": {"choice": [1, 2.5, 3]}},
]
POLICIES = ["truthful", {"scale": 1.3}, {"hold_out": 6}]


@st.composite
def scenarios(draw):
    def group(arrivals):
        kinds = [{"poisson": arrivals}, {"per_round": arrivals}, {"initial": 3 * arrivals}]
        return {"arrivals": draw(st.sampled_from(kinds)), **draw(st.sampled_from(STAYS))}

    clients, workers = group(2), group(4) | {"policy": draw(st.sampled_from(POLICIES))}
    if "return_after" in workers and draw(st.booleans()):
        workers["service_time"] = {"uniform": [0, 2]}
    return scenario(
        draw(st.sampled_from(["imc-mm", "clock-mm", "pay-as-bid-mm", "clock-sm"])),
        clients,
        workers,
        seed=draw(st.integers(0, 99)),
        duration=draw(st.sampled_from([3, 4.6, 6])),
        warm_up=draw(st.sampled_from([0, 1.5])),
    )


@ms.mechanism("wary-mm")
class Wary:
    """Marks up the asks of those whose last delivery was poor, so a record follows a provider."""

    def __init__(self):
        self.markup = {}

    def observe(self, deliveries):
        for each in deliveries:
            self.markup[each.provider] = 1 + (each.quality or 0) if each.delivered else 6

    def clear(self, market):
        data = market.to_dict()
        for provider in data["providers"]:
            for bid in provider["bids"]:
                bid["ask"] *= self.markup.get(provider["id"], 1)
        outcome = ms.clear(ms.Market.from_dict(data), "pay-as-bid-mm")
        return ms.Outcome(market, outcome.jobs, outcome.providers)


naive.REMEMBERING["wary-mm"] = Wary
PLACE = {"x": {"uniform": [0, 4]}, "y": {"uniform": [0, 4]}}
SITES = {"points": {"a": [1, 1], "b": [3, 1], "c": [2, 3.5]}}
NOISE = {"lognormal": {"median": 1, "sigma": 0.2}}


def scenario_with_work(seed):
    """Its choices come from one seed, since Hypothesis's own would seldom use many keys at once."""
    choose = random.Random(seed).choice

    def some(**choices):
        """Each key is there more often than not, so that the keys meet."""
        drawn = {key: choose([*own, *own, None]) for key, own in choices.items()}
        return {key: value for key, value in drawn.items() if value is not None}

    def stay(below):
        keys = choose(STAYS[:0:-1])
        rules = [{"below": below, "after": after} for after in (1, 2, 3)]
        return keys | (some(quit=rules) if "return_after" in keys else {})

    clients = {
        "arrivals": choose([{"per_round": 2}, {"poisson": 3}]),
        "hidden": {"need": {"uniform": [15, 40]}},
        **stay(below=4),
        **some(
            value=[{"formula": "need * sqrt(size) + whim", "whim": {"uniform": [0, 5]}}],
            work_time=[1, {"exponential": 0.8}, {"formula": "need / 30"}],
        ),
    }
    workers = {
        "arrivals": choose([{"initial": 8}, {"poisson": 3}]),
        "attributes": {"age": {"uniform": [0, 1]}},
        "hidden": {"wage": {"uniform": [0.5, 3]}, "skill": {"formula": "0.4 + age / 2"}},
        "policy": choose(POLICIES),
        **stay(below=0.3),
        **some(
            cost=[{"formula": "wage * size * noise", "noise": NOISE}],
            reliability=[0.6, {"beta": [3, 2]}, {"formula": "skill"}],
            delivers=[{"uniform": [0, 1]}, {"formula": "min(skill * noise, 1)", "noise": NOISE}],
        ),
    }
    if "return_after" in workers:
        workers |= some(service_time=[{"uniform": [0, 1]}])
    data = scenario(
        choose(["wary-mm", "pay-as-bid-mm", "clock-mm", "imc-mm", "pay-as-bid-sm"]),
        clients,
        workers,
        seed=seed,
        duration=choose([6, 4.6]),
        warm_up=choose([0, 1.5]),
    )
    data["platform"] |= some(pay=["on_delivery", "on_hire"])
    if choose([True, True, False]):
        clients, workers = data["requesters"]["clients"], data["providers"]["workers"]
        del data["tasks"], workers["size"], workers["bids"]
        data["sites"] = SITES
        clients |= {"size": {"integers": [1, 2]}} | some(location=[PLACE], destination=[PLACE])
        workers |= {"location": PLACE, "offers": choose(["all", "each"])}
        workers |= some(speed=[4, {"uniform": [2, 9]}], reach=[1.7, 3], cost_per_distance=[0.5])
    return data


WITH_WORK = st.integers(0, 10**6).map(scenario_with_work)


def assert_run_is_naive(data, results=None):
    results, expected = results or run(data), naive.simulate(data)
    visits = results.visits.set_index(["agent", "visit"]).to_dict("index")
    assert len(visits) == len(expected.visits)
    for visit in expected.visits:
        row = visits[visit.id, visit.number]
        assert (row["status"], row["rounds"]) == (visit.status, visit.rounds)
        assert row.get("quit", False) == visit.quit
        numbers = {key: getattr(visit, key) for key in ("arrived", "left", "transfer", "utility")}
        numbers |= visit.facts | dict(
            zip(("attribute_x", "attribute_y"), visit.place or (), strict=False)
        )
        assert {key: row[key] for key in numbers} == pytest.approx(numbers, nan_ok=True)
    for row, totals in zip(results.rounds.to_dict("records"), expected.rounds, strict=True):
        assert {key: row.get(key, 0) for key in totals} == pytest.approx(totals, abs=1e-9)
    for row, hire in zip(results.deliveries.itertuples(), expected.hires, strict=True):
        assert (row.round, row.agent, row.visit) == (hire.round, hire.provider, hire.visit.number)
        assert (tuple(row.jobs), row.delivered) == (hire.jobs, hire.delivered)
        quality = math.nan if hire.quality is None else hire.quality
        assert [row.started, row.finished, row.quality] == pytest.approx(
            [hire.round, hire.time, quality], nan_ok=True
        )
    return expected


@pytest.mark.filterwarnings("ignore::market_sim.InputWarning")
@settings(max_examples=40)
@given(scenarios())
def test_every_visit_is_as_the_naive_simulator_has_it(data):
    assert_run_is_naive(data)


@pytest.mark.filterwarnings("ignore::market_sim.InputWarning")
@settings(max_examples=settings.default.max_examples // 10)
@given(WITH_WORK)
def test_work_is_as_the_naive_simulator_has_it(data):
    assert_run_is_naive(data)


@pytest.mark.filterwarnings("ignore::market_sim.InputWarning")
def test_the_scenarios_with_work_reach_every_rule_and_agree_there():
    reached = Counter()
    for seed in range(20):
        visits, hires, _ = assert_run_is_naive(scenario_with_work(seed))
        homes = {visit.id: visit.place for visit in visits if not visit.number}
        teams = Counter((hire.round, job) for hire in hires for job in hire.jobs)
        events = {
            "a job fails": any(visit.status == "failed" for visit in visits),
            "a failure is paid": any(h.visit.transfer and not h.delivered for h in hires),
            "a failure is not paid": any(not (h.visit.transfer or h.delivered) for h in hires),
            "a provider quits": any(visit.quit and visit.is_provider for visit in visits),
            "a requester quits": any(visit.quit and not visit.is_provider for visit in visits),
            "a provider moves": any(visit.place != homes[visit.id] for visit in visits),
            "a trip has several jobs": any(h.ends_at and len(h.jobs) > 1 for h in hires),
            "a job has several providers": max(teams.values(), default=0) > 1,
            "work outlasts a round": any(hire.time > hire.round + 1 for hire in hires),
        }
        reached.update({event: int(happened) for event, happened in events.items()})
    assert all(reached.values()), reached


def assert_gains_are_naive(data, plays_on=True):
    gains = run(data).gains
    for row in gains.itertuples():
        lie = data["deviations"][row.deviation]["policy"]
        (baseline, baseline_cut), (utility, cut) = (
            naive.earnings(data, row.replication, row.agent, policy, plays_on)
            for policy in (None, lie)
        )
        assert [row.baseline_utility, row.utility] == pytest.approx([baseline, utility])
        assert row.gain == pytest.approx(utility - baseline, abs=1e-9)
        assert row.cut == (cut or baseline_cut)
    return gains


@pytest.mark.filterwarnings("ignore::market_sim.InputWarning")
@settings(max_examples=20)
@given(scenarios(), st.sampled_from(POLICIES[1:]))
def test_every_gain_is_as_the_naive_simulator_has_it(data, lie):
    groups = ["workers", "clients"][: 1 + data["platform"]["mechanism"].endswith("-mm")]
    lies = [{"group": group, "policy": lie, "agents": 3} for group in groups]
    assert_gains_are_naive(data | {"deviations": lies})


@pytest.mark.filterwarnings("ignore::market_sim.InputWarning")
def test_every_gain_with_work_is_as_the_naive_simulator_has_it():
    changed = []

    @settings(max_examples=settings.default.max_examples // 12)
    @given(WITH_WORK, st.sampled_from(POLICIES[1:]))
    def compare(data, lie):
        groups = ["workers", "clients"][: 1 + data["platform"]["mechanism"].endswith("-mm")]
        lies = [{"group": group, "policy": lie, "agents": 2} for group in groups]
        changed.append(assert_gains_are_naive(data | {"deviations": lies})["gain"].any())

    compare()
    assert any(changed)


def holding_out(**workers):
    lies = [{"group": "workers", "policy": {"hold_out": 1000}, "agents": 12}]
    workers = {"arrivals": {"per_round": 4}, **workers}
    return scenario("clock-mm", {}, workers, duration=3, deviations=lies)


@pytest.mark.filterwarnings("ignore::market_sim.InputWarning")
def test_play_goes_on_for_as_many_rounds_again_and_no_more():
    # Rounds 1 to 3 are logged, and 4 to 6 are not. Only those of round 3 can wait for round 7.
    gains = assert_gains_are_naive(holding_out(patience=4))
    assert list(gains.cut) == list(gains["round"] == 3)
    assert gains.utility[~gains.cut].any()


@pytest.mark.filterwarnings("ignore::market_sim.InputWarning")
def test_play_does_not_go_on_after_a_trace():
    Path("jobs.csv").write_text("at\n" + "1\n2\n3\n" * 4)
    data = holding_out(patience=1.5)
    data["requesters"]["clients"]["arrivals"] = {"trace": "jobs.csv", "time": "at"}
    gains = assert_gains_are_naive(data, plays_on=False)
    assert list(gains.cut) == list(gains["round"] == 3)


@pytest.mark.filterwarnings("ignore::market_sim.InputWarning")
def test_those_due_back_after_the_end_are_rivals_in_the_overtime():
    data = holding_out(arrivals={"initial": 12}, patience=4, return_after=2.5)
    assert assert_gains_are_naive(data).utility.any()
