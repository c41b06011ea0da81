"""The environments for learning agents, against the libraries' own tests and against `ms.run`."""

import copy
import importlib.util
import pickle

import gymnasium
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import run
from pettingzoo.test import parallel_api_test, parallel_seed_test

import market_sim as ms

POLICIES = ["truthful", {"scale": 1.3}, {"noise": 0.3}, "bandit", {"delay": 1}]
LASTING = {"arrivals": {"initial": 4}, "return_after": {"exponential": 1}, "patience": 2}
WORK = {
    "clients": {"work_time": {"exponential": 3}},
    "workers": {
        "hidden": {"wage": {"uniform": [1, 6]}},
        "cost": {"formula": "wage"},
        "reliability": 0.7,
        "quit": {"below": 0.5, "after": 4},
        "lifetime": {"uniform": [10, 60]},
    },
}


def market(mechanism="clock-mm", clients=(), workers=(), **keys):
    return {
        "seed": 5,
        "duration": 30,
        "tasks": 1,
        "platform": {"mechanism": mechanism},
        "requesters": {"clients": {**LASTING, "value": {"uniform": [5, 15]}, **dict(clients)}},
        "providers": {"workers": {**LASTING, "cost": {"uniform": [0, 8]}, **dict(workers)}},
        **keys,
    }


def following(data, group, policy):
    data = copy.deepcopy(data)
    data["requesters" if group == "clients" else "providers"][group]["policy"] = policy
    return data


def play(env, choose, seed=None):
    """Each step of an episode, as (actions' observations, rewards, terminated, truncated)."""
    seen, steps = env.reset(seed=seed)[0], []
    while env.agents:
        after, *rest, _ = env.step({id: choose(seen[id]) for id in env.agents})
        steps.append((seen, *rest))
        seen = after
    return steps


def totals(steps):
    return pd.DataFrame([rewards for _, rewards, _, _ in steps]).sum().to_dict()


def utilities(results, group, replication=0):
    visits = results.visits.query(f"group == '{group}' and replication == {replication}")
    return visits.groupby("agent", observed=True)["utility"].sum().to_dict()


def assert_same_tables(ours, theirs, replication=0):
    for name in ("rounds", "bids", "visits"):
        frames = (
            getattr(each, name).query(f"replication == {replication}") for each in (ours, theirs)
        )
        pd.testing.assert_frame_equal(
            *(
                f.drop(columns=["seconds", "policy"], errors="ignore").reset_index(drop=True)
                for f in frames
            ),
            check_exact=True,
        )


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("actions", [None, POLICIES])
@pytest.mark.parametrize("keys", [{}, WORK])
def test_pettingzoo_accepts_it(keys, actions):
    def make():
        return ms.parallel_env(market(**keys), "workers", actions=actions)

    parallel_api_test(make(), num_cycles=40)
    parallel_seed_test(make, num_cycles=40)
    assert make().possible_agents == [f"workers-{n}" for n in range(4)]


@pytest.mark.filterwarnings("ignore:.*(symmetric and normalized|render modes)")
@pytest.mark.parametrize("actions", [None, POLICIES])
def test_gymnasium_accepts_it(actions):
    check_env(env := ms.gym_env(market(**WORK), "workers", actions=actions))
    assert env.observation_space.shape == (len(env.fields),)


@pytest.mark.parametrize(
    ("mechanism", "group", "keys"),
    [
        ("clock-mm", "clients", {}),
        ("imc-sm", "workers", {"workers": {"bids": 2, "size": {"integers": [1, 2]}}}),
        ("pay-as-bid-mm", "workers", WORK),
        ("pay-as-bid-mm", "clients", WORK),
        ({"posted-mm": {"fee": 7, "pay": 5}}, "workers", WORK),
    ],
)
@pytest.mark.parametrize("action", [None, 2, 3, 4])
def test_a_fixed_action_is_that_policy_in_a_run(mechanism, group, keys, action):
    data = market(mechanism, **keys)
    env = ms.parallel_env(data, group, actions=action and POLICIES)
    steps = play(env, lambda seen: action or 1.3)
    expected = run(following(data, group, POLICIES[action or 1]))
    assert expected.rounds["jobs_done"].sum() > 3
    assert_same_tables(env.results(), expected)
    assert totals(steps) == pytest.approx(utilities(expected, group), abs=1e-9)


def test_each_reset_plays_the_next_replication_of_the_seed():
    env, expected = ms.parallel_env(market(), "workers"), run(market(seed=9, replications=2))
    for replication, seed in ((0, 9), (1, None), (0, 9)):
        play(env, lambda seen: 1, seed)
        assert_same_tables(env.results(), expected, replication)


def test_in_gymnasium_the_others_of_the_group_keep_their_policy():
    env = ms.gym_env(following(market(), "workers", {"scale": 2}), "workers")
    env.reset()
    rewards = [env.step(np.array([0.5], np.float32))[1] for _ in range(30)]
    bids = env.results().bids.query("side == 'provider'")
    factors = (
        (bids["reported_price"] / bids["true_price"]).groupby(bids["agent"], observed=True).mean()
    )
    assert factors.tolist() == [0.5, 2, 2, 2]
    assert sum(rewards) == pytest.approx(utilities(env.results(), "workers")["workers-0"])


def test_those_who_stop_are_terminated_and_the_rest_truncated():
    workers = {**WORK["workers"], "arrivals": {"initial": 12}}
    env = ms.parallel_env(market(clients=WORK["clients"], workers=workers), "workers")
    steps = play(env, lambda seen: 1)
    terminated = {id for _, _, ended, _ in steps for id in ended if ended[id]}
    truncated = {id for id, is_cut in steps[-1][3].items() if is_cut}
    visits = env.results().visits
    assert set(visits.query("quit")["agent"]) < terminated  # the rest have retired
    assert truncated == set(env.possible_agents) - terminated
    assert not any(any(cut.values()) for *_, cut in steps[:-1])


def test_one_who_is_away_at_the_end_is_truncated():
    env = ms.gym_env(market(workers={"return_after": 1000}), "workers")
    env.reset()
    ends = [env.step(1)[2:4] for _ in range(30)]
    assert ends == [(False, False)] * 29 + [(False, True)]


def one_worker(work_time, **worker):
    own = {"arrivals": {"initial": 1}, "return_after": 0, "cost": 2, "patience": 1, **worker}
    jobs = {"arrivals": {"per_round": 1}, "value": 9, "work_time": work_time}
    return market("pay-as-bid-sm", duration=6, requesters={"c": jobs}, providers={"w": own})


def test_work_is_rewarded_when_it_is_finished_or_at_the_end():
    env = ms.gym_env(one_worker(3.5), "w")
    seen, steps = env.reset()[0], []
    for _ in range(6):
        here = seen[env.fields.index("present")]
        seen, reward, *_ = env.step(2 if here else "ignored")
        steps.append((here, reward, seen[env.fields.index("last_utility")]))
    # Hired at 1, it is done at 4.5. Hired again at 5, it is still at work when the run ends.
    assert steps == [(1, 0, 0), (0, 0, 0), (0, 0, 0), (0, 2, 2), (1, 0, 2), (0, 2, 2)]


def test_an_observation_has_the_documented_fields():
    env = ms.gym_env(one_worker(0, hidden={"wage": 7}, attributes={"rank": 3, "car": "van"}), "w")
    env.reset()
    assert dict(zip(env.fields, env.step(1.5)[0].tolist(), strict=True)) == {
        "present": 1, "price": 2, "highest_price": 2, "bids": 1, "tasks": 1, "rounds_left": 0,
        "visit": 1, "last_action": 1.5, "last_won": 1, "last_transfer": 3, "last_utility": 1,
        "round": 2, "jobs": 1, "providers": 1, "jobs_done": 1, "providers_hired": 1,
        "cancelled": 0, "income": 9, "payments": 3, "attribute_rank": 3, "hidden_wage": 7,
    }  # fmt: skip


def test_nothing_is_seen_of_a_losing_rival_or_of_unfinished_work():
    def seen(rival, reliability):
        data = one_worker(3.5, reliability=reliability)
        data["platform"]["pay"] = "on_delivery"
        data["providers"]["rivals"] = {"arrivals": {"per_round": 1}, "cost": rival}
        env = ms.gym_env(data, "w")
        env.reset()
        facts = env.fields.index("payments") + 1
        return [(step[0][:facts].tolist(), step[1]) for step in (env.step(1) for _ in range(4))]

    assert seen(20, 1) == seen(30, 1) != seen(1, 1)
    assert seen(20, 1)[:3] == seen(20, 0)[:3] and seen(20, 1)[3] != seen(20, 0)[3]


@pytest.mark.parametrize("twin", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("mechanism", ["clock-mm", {"posted-mm": {"fee": 7, "pay": 5}}])
def test_a_copy_plays_on_alone_with_the_same_luck(twin, mechanism):
    env = twin(ms.parallel_env(market(mechanism, **WORK), "workers", actions=POLICIES))
    env.reset()
    for _ in range(5):
        env.step(dict.fromkeys(env.agents, 3))
    other, rewards = twin(env), []
    for each in (other, env):
        rewards.append([])
        while each.agents:
            rewards[-1].append(each.step(dict.fromkeys(each.agents, 3))[1])
    assert rewards[0] == rewards[1] and len(rewards[0]) > 5
    assert_same_tables(other.results(), env.results())


@pytest.mark.parametrize("kind", ["Sync", pytest.param("Async", marks=pytest.mark.slow)])
def test_it_runs_in_a_vector_wrapper(kind):
    env = ms.gym_env(market(), "workers", actions=POLICIES)
    options = {"context": "spawn"} if kind == "Async" else {}
    many = getattr(gymnasium.vector, f"{kind}VectorEnv")(
        [lambda: copy.deepcopy(env)] * 2, **options
    )
    many.reset(seed=7)
    total = sum(many.step(np.array([1, 1]))[1] for _ in range(30))
    many.close()
    env.reset(seed=8)
    assert total[1] == pytest.approx(sum(env.step(1)[1] for _ in range(30))) != total[0]


def after_a_win(fields):
    """It reads its own past, the public record and a hidden fact."""
    won, hired, wage = map(fields.index, ("last_won", "providers_hired", "hidden_wage"))
    return lambda seen: int(seen[won] + (seen[hired] > 1) + (seen[wage] > 3))


def test_a_registered_policy_acts_as_it_did_in_the_environment():
    data = market("pay-as-bid-mm", **WORK)
    env = ms.parallel_env(data, "workers", actions=POLICIES)
    play(env, act := after_a_win(env.fields))
    env.unwrapped.register_policy("after-a-win", act)
    assert_same_tables(env.results(), run(following(data, "workers", "after-a-win")))


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_registered_policy_is_judged_as_a_deviation(workers):
    ms.gym_env(market(), "workers").register_policy("marks-up", lambda seen: 1.3)
    lies = [{"group": "workers", "policy": each, "agents": 8} for each in ("marks-up", POLICIES[1])]
    data = market("pay-as-bid-mm", deviations=lies, replications=2)
    ours, theirs = ms.run(data, workers=workers, progress=False).deviations["mean_gain"]
    assert ours == pytest.approx(theirs) and ours != 0


def test_the_folder_of_an_earlier_training_does_not_pass_for_this_one(tmp_path):
    table = np.ones(1)
    ms.gym_env(market(), "workers").register_policy("tabular", lambda seen: table[0])
    run(data := following(market(), "workers", "tabular"), tmp_path / "out")
    run(data, tmp_path / "out")
    table[0] = 2
    with pytest.raises(ms.InputError, match="code has changed"):
        run(data, tmp_path / "out")


@pytest.mark.parametrize(
    ("data", "group", "actions", "message"),
    [
        (market(), "worker", None, "Did you mean 'workers'"),
        (market(workers={"arrivals": {"poisson": 2}}), "workers", None, "agents who last"),
        (market(workers={"return_after": None}), "workers", None, "agents who last"),
        (market("clock-sm"), "clients", None, "values are the platform's own"),
        (market(sweep={"duration": [5, 6]}), "workers", None, "plays one point"),
        (market(), "workers", [], "the list is empty"),
        (market(), "workers", ["truthful", "scal"], r"actions\[1\].*Did you mean 'scale'"),
    ],
)
def test_what_cannot_be_controlled_is_refused(data, group, actions, message):
    with pytest.raises(ms.InputError, match=message):
        ms.parallel_env(data, group, actions=actions)


@pytest.mark.parametrize(
    ("actions", "bad"),
    [*((None, bad) for bad in (-1, 11, np.nan, "1", [1, 2], None)), (POLICIES, 5), (POLICIES, 0.5)],
)
def test_an_action_outside_the_space_changes_nothing(actions, bad):
    env = ms.parallel_env(market(), "workers", actions=actions)
    with pytest.raises(ms.InputError, match=r"Call reset\(\) first"):
        env.step({})
    env.reset()
    good = dict.fromkeys(env.agents, 1)
    other = copy.deepcopy(env)
    for given, message in (
        (good | {"workers-2": bad}, r"workers-2.*is not an action\. Give a"),
        ({}, "has no action"),
        (good | {"workers-9": 1}, "workers-9"),
    ):
        with pytest.raises(ms.InputError, match=message):
            env.step(given)
    assert env.step(good)[1] == other.step(good)[1]


def test_a_step_after_the_end_and_a_trained_agent_that_fails_are_refused():
    play(env := ms.parallel_env(market(), "workers"), lambda seen: 1)
    with pytest.raises(ms.InputError, match="the episode is over"):
        env.step({})
    for act, message in (
        (lambda seen: -1, "is not an action"),
        (lambda seen: 1 / 0, "raised Zero"),
    ):
        env.register_policy("faulty", act)
        with pytest.raises(ms.RunError, match=message):
            run(following(market(), "workers", "faulty"))


def test_without_the_extra_it_says_what_to_install(monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(ms.InputError, match=r"pip install 'market-sim\[rl\]'"):
        ms.gym_env(market(), "workers")
