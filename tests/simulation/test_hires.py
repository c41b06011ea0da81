"""Work that takes time and can fail: its accounts, its trips, and who may know of it when."""

import itertools
import json
import math
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_tables, market_of, run, saved, scenario
from hypothesis import given, settings
from hypothesis import strategies as st

import market_sim as ms
from market_sim.experiments import scheduling
from market_sim.experiments.plan import load_plan
from market_sim.market.assignment import MISASSIGNED, is_workable, tasks_done
from market_sim.market.outcome import allocation_of
from market_sim.simulation import collectors
from market_sim.storage import writer

pytestmark = pytest.mark.filterwarnings("ignore::market_sim.InputWarning")
PLACE = {"x": {"uniform": [0, 4]}, "y": {"uniform": [0, 4]}}
LOGGED = ("rounds", "bids", "visits", "deliveries")


@ms.mechanism("unforgiving")
class Unforgiving:
    """Never hires again a provider that has failed."""

    def __init__(self):
        self.failed = set()

    def observe(self, deliveries):
        self.failed |= {each.provider for each in deliveries if not each.delivered}

    def clear(self, market):
        data = market.to_dict()
        data["providers"] = [p for p in data["providers"] if p["id"] not in self.failed]
        outcome = ms.clear(ms.Market.from_dict(data), "pay-as-bid-mm")
        return ms.Outcome(market, outcome.jobs, outcome.providers)


@ms.policy("once_bitten")
class OnceBitten:
    def __init__(self):
        self.markup = 1.2

    def report(self, view):
        return [price * self.markup for price in view.prices]

    def learn(self, feedback):
        self.markup += 0.5 * (feedback.utility < 0) + 0.1 * feedback.won


def couriers(mechanism="pay-as-bid-mm", policy="truthful", pay="on_delivery", **keys):
    """A small city that uses every key of lasting agents and of work."""
    clients = {"arrivals": {"poisson": 3}, "size": {"integers": [1, 2]}, "patience": 1}
    clients |= {"location": PLACE, "destination": PLACE, "hidden": {"hurry": {"uniform": [0, 1]}}}
    workers = {
        "arrivals": {"initial": 12},
        "location": PLACE,
        "hidden": {"wage": {"uniform": [1, 4]}},
        "cost": {"formula": "wage * noise", "noise": {"uniform": [0.9, 1.1]}},
        "speed": 2,
        "reliability": {"uniform": [0.5, 0.9]},
        "delivers": {"uniform": [0, 1]},
        "return_after": 0,
        "quit": {"below": 0, "after": 3},
        "policy": policy,
    }
    sites = {"points": {"a": [1, 1], "b": [3, 3]}}
    data = scenario(mechanism, clients, workers, **{"duration": 10, "sites": sites, **keys})
    workers = data["providers"]["workers"]
    del data["tasks"], workers["size"], workers["bids"]
    data["platform"]["pay"] = pay
    return data


def assert_same_logs(results, expected):
    for table in LOGGED:
        pd.testing.assert_frame_equal(
            getattr(results, table), getattr(expected, table), check_exact=True
        )


def finished(sim):
    while not sim.done:
        sim.step()
    return sim.results()


# The accounts


@pytest.mark.parametrize("pay", ["on_hire", "on_delivery"])
@pytest.mark.parametrize("mechanism", ["clock-mm", "clock-sm"])
def test_the_utilities_add_up_to_the_welfare_in_every_round(mechanism, pay):
    results = run(couriers(mechanism, {"scale": 1.1}, pay, duration=20))
    rounds = results.rounds.set_index("round")
    utilities = rounds[["platform_utility", "provider_utility", "requester_utility"]]
    assert list(utilities.sum(axis=1)) == pytest.approx(list(rounds["welfare"]))

    won = results.visits.query("status in ('served', 'failed')")
    jobs, hires = (won[won["side"] == side] for side in ("requester", "provider"))

    def by_round(amounts):
        totals = amounts.groupby(won["left"]).sum().reindex(rounds["time"], fill_value=0)
        return pytest.approx(list(totals), abs=1e-9)

    values = jobs["true_price"] * (jobs["status"] == "served")
    assert list(rounds["welfare"]) == by_round(pd.concat([values, -hires["true_price"]]))
    assert list(rounds["provider_utility"]) == by_round(hires["utility"])
    assert list(rounds["requester_utility"]) == by_round(jobs["utility"])
    assert list(rounds["jobs_failed"]) == by_round(jobs["status"] == "failed")
    assert 0 < rounds["jobs_failed"].sum() < rounds["jobs_done"].sum() == len(jobs)

    failures = hires.merge(results.deliveries.query("not delivered"), on=["agent", "visit"])
    fees = jobs.query("status == 'failed'")["transfer"]
    assert set(failures["transfer"] > 0) == {pay == "on_hire"}
    assert fees.any() == (pay == "on_hire" and mechanism == "clock-mm")


@pytest.mark.parametrize(
    ("mechanism", "policy"),
    [("clock-mm", {"scale": 1.2}), ("pay-as-bid-mm", "bandit"), ("unforgiving", "once_bitten")],
    ids=str,
)
def test_a_deviation_to_the_groups_own_policy_gains_exactly_nothing(mechanism, policy):
    lies = [{"group": "workers", "policy": own, "agents": 5} for own in (policy, {"scale": 3})]
    results = run(couriers(mechanism, policy, duration=7, deviations=lies))
    same, other = (results.gains.query(f"deviation == {d}") for d in (0, 1))
    assert same["utility"].equals(same["baseline_utility"]) and same["utility"].any()
    assert not same["gain"].any() and other["gain"].any()
    assert_same_logs(results, run(couriers(mechanism, policy, duration=7)))


def test_a_learner_deviates_from_the_middle_of_a_run_with_work_under_way():
    lies = [{"group": "workers", "policy": "once_bitten", "agents": 8}]
    data = couriers("unforgiving", "once_bitten", duration=7, deviations=lies)
    data["providers"]["workers"]["arrivals"] = {"poisson": 2}
    gains = run(data).gains
    assert gains["utility"].equals(gains["baseline_utility"])
    assert gains.query("round > 2")["utility"].any()


# Trips and assignments, worked by hand


@ms.mechanism("as_told")
def as_told(market, assignment=None, sits_out=()):
    """Completes every job, and hires every provider for its first bid."""
    hires = {p.id: (0, 1) for p in market.providers if p.id not in sits_out}
    jobs = [job.id for job in market.jobs]
    return ms.Outcome(market, jobs, hires, assignment=assignment) if jobs else ms.Outcome(market)


def by_hand(jobs, providers, **arguments):
    """Each agent is a group of its own, and they come in the order given."""
    groups = {}
    for place, (name, keys) in enumerate((jobs | providers).items()):
        Path(f"{name}.csv").write_text(f"at\n{0.1 + place / 100}\n")
        price = {"value": 10} if name in jobs else {"cost": 1, "return_after": 0}
        groups[name] = {"arrivals": {"trace": f"{name}.csv", "time": "at"}, **price, **keys}
    has_places = any("location" in keys for keys in groups.values())
    return {
        "duration": 1,
        **({"sites": {"points": {"a": [0, 0], "b": [12, 0]}}} if has_places else {"tasks": 1}),
        "platform": {"mechanism": {"as_told": arguments} if arguments else "as_told"},
        "requesters": {name: groups[name] for name in jobs},
        "providers": {name: groups[name] for name in providers},
    }


def at(x, y, **keys):
    return {"location": {"x": x, "y": y}, **keys}


def done(data):
    """For each provider, its jobs and the time that they took."""
    return {
        row.agent[:-2]: ([job[:-2] for job in row.jobs], pytest.approx(row.finished - row.started))
        for row in run(data).deliveries.itertuples()
    }


def later_places(data):
    visits = run(data | {"duration": 32}).visits.query("visit == 1")
    return {
        row.group: (row.arrived, row.attribute_x, row.attribute_y) for row in visits.itertuples()
    }


@pytest.mark.parametrize(
    ("job", "provider", "time", "end"),
    [
        ({}, {"speed": 2}, 5 / 2, (3, 4)),
        ({"work_time": 3}, {"speed": 2, "service_time": 0.25}, 5 / 2 + 3 + 0.25, (3, 4)),
        ({"destination": {"x": 0, "y": -8}}, {"speed": 2}, (5 + 8) / 2, (0, -8)),
        ({"destination": {"x": 0, "y": -8}, "work_time": 1}, {"speed": 2}, 5 / 2 + 1, (0, -8)),
        ({"destination": {"x": 0, "y": -8}, "work_time": 1}, {}, 1, (0, -8)),
        ({"destination": {"x": 0, "y": -8}}, {"speed": 2, "reliability": 0}, 6.5, (0, -8)),
    ],
)
def test_a_trip_goes_by_the_jobs_site_and_ends_at_its_destination(job, provider, time, end):
    data = by_hand({"j": at(1, 1, **job)}, {"p": at(3, 4, **provider)})
    assert done(data) == {"p": (["j"], time)}
    assert later_places(data) == {"p": (1 + time, *end)}


def test_on_the_earth_a_trip_is_measured_along_the_surface_in_km():
    job = {"location": {"lat": 0, "lon": 0}, "destination": {"lat": 90, "lon": 0}}
    data = by_hand({"j": job}, {"p": {"location": {"lat": 0, "lon": 1}, "speed": 100}})
    assert done(data) == {"p": (["j"], 91 * math.pi / 180 * 6371.0088 / 100)}


@pytest.mark.parametrize(
    ("assignment", "jobs", "time"),
    [(None, ["j", "k"], 5 + 5 + 13), ({"k-0": ["p-0"], "j-0": ["p-0"]}, ["k", "j"], 13 + 12 + 5)],
)
def test_a_provider_does_its_jobs_in_turn_each_from_where_the_last_ended(assignment, jobs, time):
    both = {"j": at(0, 0, destination={"x": 0, "y": -5}), "k": at(12, 0)}
    data = by_hand(both, {"p": at(0, 5, speed=1, offers="all")}, assignment=assignment)
    assert done(data) == {"p": (jobs, time)}
    assert later_places(data) == {"p": (1 + time, 0, -5)}


def test_a_job_takes_the_hire_that_is_nearest_to_its_own_place_and_the_earlier_in_a_tie():
    providers = {"near_site": at(0, 1), "first": at(4, 2), "second": at(4, -2)}
    data = by_hand({"j": at(4, 0, work_time=1), "k": at(-1, 0, work_time=2)}, providers)
    assert done(data) == {"near_site": (["k"], 2), "first": (["j"], 1), "second": ([], 0)}


def test_without_places_jobs_in_order_take_the_hires_in_order_and_wait_for_the_last():
    jobs = {"j": {"size": 3, "work_time": 1, "return_after": 0}, "k": {"work_time": 4}}
    data = by_hand(jobs, {"p": {"size": 2}, "q": {"size": 2}})
    assert done(data) == {"p": (["j"], 1), "q": (["j", "k"], 5)}
    visits = run(data | {"duration": 6}, overrides={"platform.mechanism": "pay-as-bid-mm"}).visits
    assert visits.query("group == 'j' and visit == 1")["arrived"].item() == 6


def test_a_job_fails_with_any_of_its_own_providers_and_with_no_other():
    providers = {"p": {}, "q": {"reliability": 0, "delivers": 1}, "r": {"delivers": -2}}
    assignment = {"j-0": ["p-0", "q-0"], "k-0": ["r-0"]}
    results = run(by_hand({"j": {}, "k": {}}, providers, assignment=assignment))
    statuses = results.visits.query("visit == 0").set_index("group")["status"].to_dict()
    assert statuses == {"j": "failed", **dict.fromkeys("kpqr", "served")}
    assert list(results.deliveries["quality"].fillna(9)) == [9, 9, -2]
    assert results.rounds["welfare"].item() == 10 - 3


def test_an_assignment_names_the_right_agents_when_others_withhold():
    ms.policy("absent")(lambda view: [None] * len(view.prices))
    ms.policy("far_only")(lambda view: [None, view.prices[1]])
    jobs = {"shy": at(0, 0, policy="absent"), "j": at(12, 0), "k": at(0, 0)}
    providers = {"away": at(0, 0, policy="absent"), "p": at(0, 3, speed=1)}
    providers["q"] = at(0, 5, speed=1, policy="far_only")
    for assignment in (None, {"k-0": ["p-0"], "j-0": ["q-0"]}):
        data = by_hand(jobs, providers, assignment=assignment)
        assert done(data) == {"p": (["k"], 3), "q": (["j"], 13)}


@pytest.mark.parametrize(
    ("assignment", "said"),
    [
        (["p-0"], "`assignment` is ['p-0'], not a dictionary"),
        ({"x": ["p-0"]}, "'x' is assigned, but is not a completed job"),
        ({"j-0": "p-0"}, "'j-0' is assigned to 'p-0', not a list of ids"),
        ({"j-0": ["r-0"]}, "'j-0' is assigned to 'r-0', which is not a hire"),
        ({"j-0": ["p-0"]}, "'k-0' is completed, and `assignment` gives it no provider"),
        ({"j-0": ["p-0"], "k-0": []}, "'k-0' is completed, and `assignment` gives it no provider"),
        ({"j-0": ["p-0"], "k-0": ["p-0"]}, MISASSIGNED),
    ],
)
def test_an_invalid_assignment_stops_the_run_and_says_why(assignment, said):
    jobs, providers = {"j": {"work_time": 1}, "k": {}}, {"p": {}, "q": {}, "r": {}}
    with pytest.raises(ms.RunError, match="invalid outcome") as caught:
        run(by_hand(jobs, providers, assignment=assignment, sits_out=["r-0"]))
    assert said in str(caught.value)


def can_be_divided(jobs, offers, teams):
    """Tries every way to give each wanted task to one of its job's providers."""
    wanted = zip(jobs, teams, strict=True)
    ways = ([(p, task) for p in team] for tasks, team in wanted for task in tasks)
    have = Counter((p, task) for p, tasks in enumerate(offers) for task in tasks)
    return any(Counter(way) <= have for way in itertools.product(*ways))


def test_an_assignment_is_workable_exactly_when_brute_force_can_divide_the_tasks():
    rng, seen = np.random.default_rng(0), Counter()
    for _ in range(300):
        jobs, offers = (
            ["".join(rng.choice(list("aab"), rng.integers(1, most))) for _ in range(3)]
            for most in (3, 4)
        )
        teams = [rng.permutation(3)[: rng.integers(1, 4)].tolist() for _ in jobs]
        market = market_of([(tasks, 1) for tasks in jobs], [[(tasks, 1)] for tasks in offers])
        assignment = {f"J{i}": [f"P{p + 1}" for p in team] for i, team in enumerate(teams, 1)}
        allocation = allocation_of(as_told(market, assignment), market)
        is_possible = can_be_divided(jobs, offers, teams)
        assert is_workable(market, allocation) == is_possible
        left = [Counter(tasks) for tasks in offers]
        for tasks, team in zip(jobs, teams, strict=True):
            for task in tasks:
                left[next((p for p in team if left[p][task] > 0), team[0])][task] -= 1
        seen[is_possible, all(min(own.values()) >= 0 for own in left)] += 1
        if is_possible:
            rows, names = tasks_done(market, allocation), market.job_bundles.names
            pairs = [(3 + p, job) for job, team in enumerate(teams) for p in team]
            assert list(dict.fromkeys(row[:2] for row in rows)) == pairs
            assert {(job, names[task]) for _, job, task in rows} == {
                (job, task) for job, tasks in enumerate(jobs) for task in tasks
            }
    # Some are impossible, some are easy, and for some it is not enough to take tasks in order.
    assert min(seen[False, False], seen[True, True], seen[True, False]) >= 5


# Who knows what, and when


def all_that_shows(market):
    agents = (*market.jobs, *market.providers)
    parts = [market, repr(market), market.to_dict(), *(each.attributes for each in agents)]
    parts += [getattr(each, "hidden", "") for each in agents]
    return " ".join(map(str, parts))


@pytest.fixture
def shown():
    """All that the mechanism `nosy` could read in each market that it was given."""
    texts = []

    @ms.mechanism("nosy")
    def nosy(market):
        texts.append(all_that_shows(market))
        return ms.clear(market, "pay-as-bid-mm")

    return texts


def assert_only_public(texts):
    assert any("badge" in text for text in texts)
    assert not [w for w in ("hidden", "wage", "hurry", "reliability") if w in " ".join(texts)]


def test_no_mechanism_sees_a_hidden_fact_in_a_run_or_in_its_logged_markets(shown):
    lies = [{"group": "workers", "policy": {"delay": 1}, "agents": 2}]
    data = couriers("nosy", duration=3, deviations=lies)
    data["providers"]["workers"] |= {"attributes": {"badge": 1}, "patience": 2}
    results, sim = run(data), ms.Simulation(data)
    assert "wage" in all_that_shows(sim.market) and results.visits["hidden_wage"].any()
    ms.clear(sim.market, "nosy")
    ms.clear(results.market(2, true_prices=True), "nosy")
    sim.step()
    assert_only_public(shown)


@pytest.mark.parametrize("stay", [{}, {"arrival": 2, "deadline": 3}], ids=["market", "timeline"])
def test_no_mechanism_sees_a_hidden_fact_of_a_market_file(shown, stay):
    job = {"id": "J", "tasks": ["a"], "value": 9, "hidden": {"hurry": 1}, **stay}
    facts = {"hidden": {"wage": 2}, "attributes": {"badge": 1}, **stay}
    providers = [{"id": id, "bids": [{"tasks": ["a"], "ask": 2}], **facts} for id in "PQ"]
    Path("market.json").write_text(json.dumps({"jobs": [job], "providers": providers}))
    market = ms.load_market("market.json")
    assert "wage" in all_that_shows(market) and ms.clear(market, "nosy").jobs
    ms.audit(market, "nosy", lies="all", trials=3, progress=False)
    assert_only_public(shown)


def test_a_policy_sees_its_own_hidden_facts_and_no_others():
    views = []

    @ms.policy("by_wage")
    def by_wage(view):
        views.append(view)
        return [view.hidden["wage"]] * len(view.prices)

    results = run(couriers(policy="by_wage", duration=4))
    bids = results.bids.query("side == 'provider'").merge(results.visits, on=["agent", "visit"])
    assert bids["reported_price"].equals(bids["hidden_wage"]) and bids["agent"].nunique() == 12
    assert {tuple(sorted(view.hidden)) for view in views} == {("reliability", "wage")}
    assert {tuple(sorted(view.attributes)) for view in views} == {("x", "y")}


def test_the_history_and_a_step_show_the_amounts_that_were_agreed():
    history = {}

    @ms.policy("historian")
    def historian(view):
        history.update({past.round: past for past in view.history})
        return view.prices

    sim = ms.Simulation(couriers(policy="historian"))
    outcomes = [sim.step() for _ in range(10)]
    rounds = sim.results().rounds
    for past in history.values():
        outcome = outcomes[past.round - 1]
        assert past.payments == pytest.approx(sum(h.payment for h in outcome.providers.values()))
        assert past.income == pytest.approx(sum(outcome.jobs.values()))
        assert past.jobs_done == len(outcome.jobs)
    failed = rounds.query("jobs_failed > 0")
    assert set(failed["round"]) & history.keys()
    for row in failed.itertuples():
        outcome = outcomes[row.round - 1]
        assert outcome.payments > row.payments and outcome.welfare > row.welfare


@pytest.fixture
def diary():
    """What `diarist` is told as a mechanism and as a policy, each with the next round to clear."""
    entries, clock = {"observe": [], "learn": []}, [1]

    @ms.mechanism("diarist")
    class Mechanism:
        def observe(self, deliveries):
            entries["observe"].append((clock[0], deliveries))

        def clear(self, market):
            clock[0] = market.round_context.round + 1
            return ms.clear(market, "pay-as-bid-mm")

    @ms.policy("diarist")
    class Policy:
        def report(self, view):
            self.who = view.side, view.hidden["mark"], view.visit
            return view.prices

        def learn(self, feedback):
            if feedback.won:
                entries["learn"].append((*self.who, clock[0], feedback.utility))

    return entries


def test_observe_hears_of_each_hire_once_just_before_the_first_round_after_its_finish(diary):
    data = couriers("diarist")
    data["requesters"]["quick"] = {"arrivals": {"per_round": 1}, "value": 30, "work_time": 0}
    data["providers"]["instant"] = {"arrivals": {"per_round": 1}, "cost": 0}
    hires = run(data).deliveries.sort_values("finished", kind="stable")
    assert (hires["finished"] == hires["started"]).any() and (hires["finished"] > 10).any()
    expected = {}
    for row in hires.itertuples():
        if (round := max(math.ceil(row.finished), row.round + 1)) <= 10:
            quality = None if math.isnan(row.quality) else row.quality
            told = row.agent, tuple(row.jobs), row.delivered, quality, row.finished
            expected.setdefault(round, []).append(told)
    assert diary["observe"] == sorted(expected.items())


@pytest.mark.parametrize("comes_back", [True, False])
def test_a_served_agent_learns_once_when_its_work_is_finished(diary, comes_back):
    data = couriers("diarist", "diarist", duration=8.5)
    clients, workers = data["requesters"]["clients"], data["providers"]["workers"]
    for keys in (clients, workers):
        keys |= {"policy": "diarist", "hidden": keys["hidden"] | {"mark": {"uniform": [0, 1]}}}
    if comes_back:
        clients["return_after"] = 0.5
    else:
        del workers["return_after"], workers["quit"]
        workers["arrivals"] = {"per_round": 4}
    results = run(data)
    hires = results.deliveries
    ends = hires.explode("jobs").groupby(["jobs", "started"])["finished"].max().to_dict()
    ends |= hires.set_index(["agent", "started"])["finished"].to_dict()
    won = results.visits.query("status in ('served', 'failed')")
    expected = [
        (row.side, row.hidden_mark, row.visit, math.ceil(ends[row.agent, row.left]), row.utility)
        for row in won.itertuples()
        if ends[row.agent, row.left] <= 8.5
    ]
    assert sorted(diary["learn"]) == sorted(expected) and 0 < len(expected) < len(won)


def test_a_run_without_the_keys_has_no_observe_no_deliveries_and_no_new_columns(diary):
    workers = {"service_time": 1, "return_after": 0}
    results = run(scenario("diarist", workers=workers, duration=4), "out")
    assert results.rounds["jobs_done"].any() and not diary["observe"]
    assert not list(Path("out").rglob("deliveries*")) and results.deliveries.empty
    assert "jobs_failed" not in results.rounds and "quit" not in results.visits
    assert "deliveries.csv" not in [file.name for file in ms.export(results, "csv")]


# The same tables, however they are made


@settings(max_examples=3)
@given(st.integers(0, 99), st.integers(1, 5), st.sampled_from(["once_bitten", "bandit"]))
def test_stepping_equals_a_run_and_copies_are_independent_with_work_under_way(seed, pause, policy):
    data = couriers("unforgiving", policy, seed=seed, duration=7.5)
    sim, expected = ms.Simulation(data), run(data)
    for _ in range(pause):
        sim.step()
    assert (expected.deliveries.query(f"round <= {pause}")["finished"] > pause + 1).any()
    twin, liar = sim.copy(), sim.copy()
    while not liar.done:
        liar.step({each.id: [0.1] * len(each.bids) for each in liar.market.providers})
    for each in (twin, sim):
        assert_same_logs(finished(each), expected)


def test_the_size_of_a_chunk_changes_no_table(monkeypatch):
    data = couriers(policy="bandit", duration=14.5)
    data["providers"]["workers"] |= {"patience": {"uniform": [0, 2]}, "return_after": 0.3}
    expected = run(data)
    assert set(expected.visits.query("quit")["status"]) == {"served", "expired"}
    for rows in (1, 150):
        monkeypatch.setattr(collectors, "CHUNK_ROWS", rows)
        assert_same_logs(run(data), expected)


def study():
    lies = [{"group": "workers", "policy": {"scale": 2}, "agents": 4}]
    sweep = {"platform.pay": ["on_hire", "on_delivery"]}
    return couriers("unforgiving", "once_bitten", replications=3, sweep=sweep, deviations=lies)


@pytest.mark.slow
def test_two_workers_give_the_same_tables():
    results, expected = run(study(), workers=2), run(study())
    assert_same_tables(results, expected)
    assert_same_logs(results, expected)


@pytest.mark.slow
def test_a_stopped_run_resumes_to_the_same_tables(monkeypatch):
    commit, left = writer.TableWriter._flush, iter(range(25))

    def until_stopped(self):
        if next(left, None) is None:
            raise KeyboardInterrupt
        commit(self)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(scheduling.Schedule, "_seconds", lambda self: 0)
        patch.setattr(writer.TableWriter, "_flush", until_stopped)
        run(study(), "out")
    assert list(Path("out/parts").rglob("deliveries*"))
    results, expected = run(study(), "out"), run(study())
    assert_same_tables(results, expected)
    assert_same_logs(results, expected)


@pytest.mark.parametrize("values", [[None, 0.5], [0.5, None]], ids=str)
def test_in_a_sweep_only_the_points_with_work_have_deliveries(values):
    results = run(scenario(duration=4, sweep={"providers.workers.reliability": values}))
    for point, value in enumerate(values):
        alone = run(scenario(duration=4, workers={"reliability": value} if value else {}))
        assert alone.deliveries.empty == (value is None)
        for table in LOGGED:
            own, expected = (
                getattr(results, table).query(f"point == {point}"),
                getattr(alone, table),
            )
            pd.testing.assert_frame_equal(
                own[expected.columns].drop(columns="point").reset_index(drop=True),
                expected.drop(columns="point"),
                check_dtype=False,
            )


def test_the_export_has_the_deliveries(cli):
    assert cli("run", saved(couriers()), "--out", "out", "--workers", 1).status == 0
    assert cli("export", "out", "--out", "csv").status == 0
    table, expected = pd.read_csv("csv/deliveries.csv"), ms.load_results("out").deliveries
    columns = "point replication round agent visit jobs started finished delivered quality"
    assert list(table.columns) == columns.split() and len(table)
    expected = expected.assign(jobs=expected["jobs"].map("|".join))
    pd.testing.assert_frame_equal(table.fillna({"jobs": ""}), expected, check_dtype=False)


def test_facts_that_are_drawn_ahead_are_those_that_each_agent_would_draw():
    clients = load_plan(couriers()).points[0].prepared.world(0).populations[0]
    columns = clients.group.destination_columns
    for agents in ([0, 3], [511], [512], [384, 895], [383], [5, 9000], [2], [], range(40)):
        agents = np.array(agents, np.int64)
        expected = np.stack([clients.fact(column, agents) for column in columns], axis=1)
        np.testing.assert_array_equal(clients.numbers(columns, agents), expected, strict=True)
