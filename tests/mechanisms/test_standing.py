"""The standing auction: against its reference, against liars, and on cases worked by hand."""

import json
import random
from collections import Counter
from dataclasses import replace

import pytest
from helpers import assert_same_tables, lively, refusal, run, saved, scenario
from hypothesis import given, settings
from hypothesis import strategies as st
from stays import random_course, random_timeline, try_lies

import market_sim as ms
from market_sim.market.facts import known_facts
from market_sim.market.market import agents_of
from market_sim.market.timeline import play, records_of
from market_sim.mechanisms.catalogue import MECHANISMS

STANDING = ("standing-sm", "standing-mm")
FIXED = {"fee": 6, "cap": 5, "power": 1, "job_buffer": 1, "provider_buffer": 1}
SETTINGS = st.fixed_dictionaries(
    {
        "fee": st.integers(0, 12),
        "cap": st.integers(0, 12),
        "power": st.sampled_from([0, 0.6, 1]),
        "job_buffer": st.sampled_from([0, 1, 4, "unlimited"]),
        "provider_buffer": st.sampled_from([0, 1, 4, "unlimited"]),
    }
)


def timeline_of(jobs, providers):
    """From [(tasks, value, arrival, deadline)] and [(tasks, ask, arrival, deadline)]."""
    return {
        "jobs": [
            {"id": f"J{i}", "tasks": list(tasks), "value": value, "arrival": a, "deadline": d}
            for i, (tasks, value, a, d) in enumerate(jobs, 1)
        ],
        "providers": [
            {"id": f"P{j}", "bids": [{"tasks": list(t), "ask": ask}], "arrival": a, "deadline": d}
            for j, (t, ask, a, d) in enumerate(providers, 1)
        ],
    }


def cleared(data, name="standing-mm", **changes):
    market, mechanism = ms.Market.from_dict(data), {name: FIXED | changes}
    outcome = ms.clear(market, mechanism)
    assert outcome.to_dict() == ms.clear(market, mechanism, reference=True).to_dict()
    return outcome


def with_liars(timeline, seed):
    rng = random.Random(seed)
    records = [
        record | random_course(rng, agent) if rng.random() < 0.2 else record
        for record, agent in zip(records_of(timeline), agents_of(timeline), strict=True)
    ]
    return replace(timeline, facts=known_facts(records))


def rounds_of(timeline, mechanism):
    return [
        mechanism.outcome(round.part.market, round.allocation).to_dict()
        for round in play(timeline, mechanism.start().allocate)
    ]


@pytest.mark.parametrize("name", STANDING)
@settings(max_examples=60)
@given(seed=st.integers(0, 10**6), given=SETTINGS)
def test_the_kernel_agrees_with_the_reference_at_given_settings(name, seed, given):
    timeline = with_liars(random_timeline(seed, (1, 8)), seed)
    mechanism = MECHANISMS.find(name).with_arguments(given)
    assert rounds_of(timeline, mechanism) == rounds_of(timeline, mechanism.by_reference())


@pytest.mark.parametrize("name", STANDING)
@pytest.mark.parametrize(("seed", "given"), [(1, {}), (2, {"cap": 4}), (3, {"profit": 1})])
def test_the_kernel_learns_what_the_reference_learns(name, seed, given):
    timeline = with_liars(random_timeline(seed, (11, 11), busiest=4), seed)
    mechanism = MECHANISMS.find(name).with_arguments(given)
    rounds = rounds_of(timeline, mechanism)
    assert rounds == rounds_of(timeline, mechanism.by_reference())
    assert rounds[0]["details"]["cap"] is None
    assert rounds[-1]["details"]["cap"] == given.get("cap", rounds[-1]["details"]["cap"]) > 0


@pytest.mark.parametrize("model", ["sm", "mm"])
def test_no_course_of_lying_gains_although_some_do_under_the_clock(model):
    standing, clock = (
        sum((try_lies(f"{family}-{model}", seed) for seed in range(6)), Counter())
        for family in ("standing", "clock")
    )
    assert standing["courses"] > 500 and standing["that lose"] > 30
    assert standing["that gain"] == standing["who lose money"] == 0
    assert standing["with a balance below 0"] == 0
    assert clock["that gain"] > 0


@pytest.mark.parametrize("seed", range(4))
def test_nothing_depends_on_the_report_or_the_deadline_of_an_agent_who_is_still_in(seed):
    timeline, mechanism = random_timeline(seed, (12, 12)), MECHANISMS.find("standing-mm")

    def decisions(market, until):
        return [
            (each["details"], each.get("rejected"), each["income"], each["payments"])
            for each in rounds_of(market, mechanism)[:until]
        ]

    rounds = list(play(timeline, mechanism.start().allocate))
    waiting = [(n, round.number) for round in rounds for n in round.staying]
    assert waiting
    for number, until in waiting[:: len(waiting) // 5 + 1]:
        agent, records = agents_of(timeline)[number], records_of(timeline)
        keenest = (1e6,) if isinstance(agent, ms.Job) else (0.0,) * len(agent.bids)
        reports = dict.fromkeys(range(agent.arrival, 13), keenest)
        records[number] = records[number] | {"reports": reports, "deadline": 12}
        other = replace(timeline, facts=known_facts(records))
        assert decisions(other, until) == decisions(timeline, until)


def test_agents_wait_at_their_prices_and_a_knock_out_tightens_them_for_good():
    # With a buffer of 1, P3 is one too many. Its ask of 4 becomes the others' cap. Then P2 is too.
    providers = [("a", 1, 1, 3), ("a", 3, 1, 3), ("a", 4, 1, 3), ("a", 6, 1, 3)]
    outcome = cleared(timeline_of([("a", 9, 2, 2), ("a", 5, 2, 2)], providers))
    assert (outcome.jobs, outcome.providers) == ({"J1": 6}, {"P1": (0, 3)})
    assert set(outcome.rejected) == {"J2", "P2", "P3", "P4"}


def test_a_round_may_spend_what_earlier_rounds_saved_and_no_more():
    # Each job pays 6. P2 and P3 have two tasks, and so a cap of 7, where P1 has 3.5.
    jobs = [("a", 9, round, round) for round in range(1, 5)]
    providers = [("a", 1, 1, 1), *(("ab", 1, round, round) for round in (2, 3, 4))]
    outcome = cleared(timeline_of(jobs, providers), cap=3.5)
    assert list(outcome.jobs) == ["J1", "J2", "J3"] and outcome.platform_utility == 0.5


def test_a_single_requester_serves_the_best_value_first_and_charges_no_fee():
    jobs = [("a", 7, 1, 1), ("a", 9, 1, 1), ("a", 5, 1, 1)]
    outcome = cleared(timeline_of(jobs, [("a", 2, 1, 1)]), "standing-sm")
    assert (outcome.jobs, outcome.providers) == ({"J2": 0}, {"P1": (0, 5)})
    assert list(outcome.rejected) == ["J3"]


def test_an_agent_who_sits_a_round_out_has_left():
    data = timeline_of([("a", 9, 3, 3)], [("a", 1, 1, 3)])
    assert cleared(data).providers == {"P1": (0, 5)}
    data["providers"][0]["reports"] = {2: [None]}
    assert not cleared(data).providers and list(cleared(data).rejected) == ["P1"]


def test_explain_says_why_each_agent_trades_waits_or_is_rejected(cli):
    providers = [("a", 1, 1, 3), ("a", 3, 1, 3), ("a", 6, 1, 3), ("z", 1, 1, 1)]
    saved(timeline_of([("a", 9, 2, 2), ("a", 5, 2, 2), ("b", 9, 1, 2)], providers), "m.yaml")
    parameters = [word for pair in FIXED.items() for word in ("--param", "{}={}".format(*pair))]
    status, out, _ = cli("clear", "m.yaml", "-m", "standing-mm", "--explain", *parameters)
    assert status == 0
    for said in (
        "J3, worth 9, waits at a fee of 6: the providers who are in cannot cover it",
        "J2, worth 5, is rejected: it is worth less than its fee, 6",
        "J1, worth 9, is done for its fee of 6",
    ):
        assert said in out
    assert "are no prices to go by" in cli("clear", "m.yaml", "-m", "standing-sm", "--explain").out
    assert json.loads(cli("clear", "m.yaml", "-m", "standing-sm", "--json").out)["rejected"]


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"power": 2}, "Give a number from 0 to 1"),
        ({"profit": 1.5}, "Give a number from 0 to 1"),
        ({"fee": -1}, "fee"),
        ({"job_buffer": 0.5}, "unlimited"),
        ({"provider_buffer": "none"}, "unlimited"),
        ({"caps": 1}, "Did you mean 'cap'?"),
    ],
)
def test_a_bad_setting_is_refused_before_the_run_with_its_line(given, said, cli, tmp_path):
    status, _, err = cli("run", saved(scenario({"standing-mm": given})), "--out", "out")
    assert status == 2 and said in err and "scenario.yaml, line" in err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("name", STANDING)
@pytest.mark.slow
def test_a_run_logs_its_settings_and_is_the_same_as_a_timeline_and_on_two_workers(name):
    deviations = [{"group": "workers", "policy": {"hold_out": 6}, "agents": 10}]
    data = lively(name, replications=2, deviations=deviations)
    results = run(data)
    rounds = results.rounds[results.rounds["replication"] == 1]
    assert rounds["detail_cap"].isna().iloc[0] and rounds["detail_cap"].nunique() > 1
    assert rounds["detail_balance"].tolist() == pytest.approx(rounds["platform_utility"].cumsum())
    assert (rounds["detail_balance"] >= 0).all() and rounds["detail_providers_queued"].any()
    replayed = ms.clear(results.timeline(replication=1), name)
    assert replayed.payments == pytest.approx(rounds["payments"].sum())
    assert len(replayed.jobs) == rounds["jobs_done"].sum() > 0
    if name == "standing-mm":  # workers are slow to start, and the two share their code
        assert_same_tables(results, run(data, workers=2))


def test_no_sampled_agent_gains_by_holding_out_and_no_logged_round_has_a_lie():
    deviations = [{"group": "workers", "policy": {"hold_out": 6}, "agents": 80}]
    gains = {}
    for name in ("clock-mm", "standing-mm"):
        results = run(scenario(name, {"patience": 2}, {"patience": 4}, deviations=deviations))
        gains[name] = results.gains["gain"]
    assert gains["standing-mm"].max() == 0 > gains["standing-mm"].min()
    assert gains["clock-mm"].max() > 0
    assert not ms.audit(results, rounds=3, trials=30, progress=False).violated
    assert "cannot be audited alone" in refusal(ms.audit, results.market(3), "standing-mm")
