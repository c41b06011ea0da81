"""Runs with valuations, capacities and stated attributes, against independent code."""

import random
from collections import Counter
from pathlib import Path

import pandas as pd
import pytest
from helpers import refusal, run, saved
from test_naive import assert_gains_are_naive, assert_run_is_naive
from valued_runs import DIMINISHING, OVERSTATE, QUALITY, THRESHOLD, valued

import market_sim as ms

pytestmark = pytest.mark.filterwarnings("ignore::market_sim.InputWarning")
KEYS = ["round", "agent", "visit"]


def mixed(seed):
    """Every valuation meets every mechanism in turn, and the other keys are drawn."""
    choose = random.Random(seed).choice
    valuation = [DIMINISHING, THRESHOLD, {"root-of-skill": {"power": 0.7}}, None][seed % 4]
    mechanism = ["vcg-sm", "cheap-bids-mm", "pay-as-bid-mm"][seed % 3]
    workers = choose([{}, {"policy": OVERSTATE}, {"attributes": {}, "hidden": QUALITY}])
    if mechanism != "vcg-sm" or valuation:  # without one, VCG would start its solver
        workers |= choose([{"capacity": 2}, {"capacity": {"integers": [1, 3]}, "bids": 3}, {}])
    else:
        mechanism, workers = "cheap-bids-mm", workers | {"capacity": 2}
    workers |= choose([{}, {"arrivals": {"initial": 4}, "return_after": 0, "patience": 1}])
    if mechanism == "vcg-sm":  # which tries every set of hires
        workers |= {
            "bids": 2,
            "arrivals": {"initial": 4} if "patience" in workers else {"per_round": 3},
        }
    clients, has_work = choose([{}, {"patience": 1}]), choose([True, False])
    if has_work:
        workers |= {"reliability": 0.6} | choose([{}, {"delivers": {"uniform": [0.1, 1]}}])
        clients |= {"work_time": 0.6}
        if "delivers" in workers and valuation == DIMINISHING:
            valuation = {"diminishing": {"attribute": "delivered_quality"}}
    data = valued(mechanism, valuation, workers, clients, seed=seed)
    data["platform"] |= {"pay": choose(["on_hire", "on_delivery"])} if has_work else {}
    return data


def assert_accounts_agree(results):
    rounds, visits = results.rounds.set_index("round"), results.visits.set_index(KEYS[1:])
    utilities = rounds[["platform_utility", "provider_utility", "requester_utility"]]
    assert list(utilities.sum(axis=1)) == pytest.approx(list(rounds["welfare"]))

    assert not results.bids.query("not won")["transfer"].any()
    won = results.bids.query("won")
    sums = won.groupby(KEYS[1:])[["true_price", "transfer"]].sum()
    assert sums.to_numpy() == pytest.approx(visits.loc[sums.index, list(sums)].to_numpy())
    # Each of a paid provider's winning bids has its ask, and the same on top.
    paid = won.query("side == 'provider' and transfer != 0")
    rest = (paid["transfer"] - paid["reported_price"]).groupby([paid[key] for key in KEYS])
    assert (rest.max() - rest.min() < 1e-9).all()
    if "share" in won:
        worth = won["true_price"] * won["share"].where(won["side"] == "requester", -1)
        welfare = worth.groupby(won["round"]).sum().reindex(rounds.index, fill_value=0)
        assert list(welfare) == pytest.approx(list(rounds["welfare"]))
        assert results.bids["share"].notna().equals(results.bids.eval("won and side != 'provider'"))


def assert_rounds_clear_again(results, mechanism):
    for round, bids in results.bids.groupby("round"):
        outcome, won = ms.clear(results.market(round), mechanism), bids.query("won")
        assert set(outcome.jobs) | set(outcome.providers) == set(won["agent"])
        if not len(results.deliveries):
            row = results.rounds.set_index("round").loc[round]
            paid = sum(hire.payment for hire in outcome.providers.values())
            assert paid == pytest.approx(row["payments"])
            if "share" in won and "stated_quality" not in won:  # a replay takes reports as true
                shares = won.dropna(subset="share").set_index("agent")["share"].to_dict()
                assert outcome.shares == pytest.approx(shares)


def test_runs_are_as_the_naive_simulator_has_them_and_their_tables_agree():
    reached = Counter()
    for data in map(mixed, range(24)):
        results = run(data)
        assert_run_is_naive(data, results)
        assert_accounts_agree(results)
        assert_rounds_clear_again(results, data["platform"]["mechanism"])
        shares = results.bids.get("share", pd.Series([], dtype=float))
        events = {
            "a share above 1": (shares > 1).any(),
            "a done job gets nothing": (shares == 0).any(),
            "a job fails": (results.visits["status"] == "failed").any(),
            "several bids win": results.bids.query("won").duplicated(KEYS).any(),
            "a quality is stated": "stated_quality" in results.bids,
        }
        reached.update({event: int(happened) for event, happened in events.items()})
    assert all(reached.values()), reached


@pytest.mark.parametrize("seed", [0, 1, 10])
def test_stepping_equals_running(seed):
    data = mixed(seed)
    data["providers"]["workers"] |= {"attributes": QUALITY, "hidden": {}, "policy": OVERSTATE}
    sim, expected = ms.Simulation(data), run(data)
    while not sim.done:
        assert sim.copy().step().to_dict() == sim.step().to_dict()
    for table in ("rounds", "bids", "visits", "deliveries"):
        pd.testing.assert_frame_equal(getattr(sim.results(), table), getattr(expected, table))


@ms.policy("hides-the-first", side="provider")
def hides_the_first(view):
    stated = {"quality": view.attributes.get("quality", 1) * 1.4}
    return {"prices": [None, *view.prices[1:]], "attributes": stated}


@pytest.mark.parametrize("mechanism", ["vcg-sm", "cheap-bids-mm"])
def test_several_bids_win_beside_one_that_is_withheld(mechanism):
    workers = {"bids": 3, "capacity": 2, "policy": "hides-the-first"}
    results = run(valued(mechanism, workers=workers, clients={"arrivals": {"per_round": 6}}))
    won = results.bids.query("won and side == 'provider'")
    assert set(won["bid"]) == {1, 2} and won.groupby(KEYS).size().max() == 2
    assert_accounts_agree(results)
    assert_rounds_clear_again(results, mechanism)


def test_a_provider_travels_to_every_job_that_shares_a_task():
    place = {"x": {"uniform": [0, 4]}, "y": {"uniform": [0, 4]}}
    data = valued(workers={"location": place, "speed": 2, "capacity": 2}, clients={"size": 1})
    del data["tasks"], data["providers"]["workers"]["size"]
    data["requesters"]["clients"] |= {"location": place, "destination": place}
    data["sites"] = {"points": {"a": [1, 1], "b": [3, 3]}}
    assert any(len(hire.jobs) > 1 for hire in assert_run_is_naive(data).hires)


# Stated attributes


@ms.policy("boasts", side="provider")
def boasts(view, factor=1.4):
    return {"attributes": {"quality": view.attributes.get("quality", 1) * factor}}


def test_in_a_mix_only_the_liars_state_a_quality():
    results = run(valued(workers={"policy": {"mix": ["truthful", OVERSTATE]}}))
    bids = results.bids.merge(results.visits[[*KEYS[1:], "policy", "attribute_quality"]])
    liars = bids["policy"].str.startswith("misstate")
    assert liars.any() and bids["stated_quality"].notna().equals(liars.astype(bool))
    assert list(bids["stated_quality"][liars]) == list(1.4 * bids["attribute_quality"][liars])


@pytest.mark.parametrize("own", ["truthful", OVERSTATE], ids=str)
def test_the_gains_of_misstating_are_as_the_naive_simulator_has_them(own):
    policies = [{"misstate": {"quality": 0.8}}, {"scale": 99}]
    lies = [{"group": "workers", "policy": policy, "agents": 4} for policy in policies]
    data = valued(workers={"policy": own, "capacity": 2}, duration=1, deviations=lies)
    assert assert_gains_are_naive(data).groupby("deviation")["gain"].any().all()


def test_a_users_policy_states_as_misstate_does_and_a_factor_of_one_gains_nothing():
    policies = [OVERSTATE, "boasts", {"misstate": {"quality": 1}}, {"boasts": 1}]
    lies = [{"group": "workers", "policy": policy, "agents": 8} for policy in policies]
    gains = run(valued(duration=2, deviations=lies)).gains
    gains = gains.pivot(index="agent", columns="deviation", values="gain")
    assert gains[0].any() and list(gains[0]) == list(gains[1]) and not gains[[2, 3]].any().any()
    tables = (run(valued(workers={"policy": policy})).bids for policy in policies[:2])
    pd.testing.assert_frame_equal(*tables)


@ms.policy("answers", example={"answer": None})
def answers(view, answer):
    return answer or view.prices


@pytest.mark.parametrize(
    "answer",
    [
        {"attributes": 3},
        {"attributes": {"quality": [1]}},
        {"attributes": {"quality": "high"}},
        {"attributes": {"quality": 1}, "price": [1, 2]},
        {"attributes": {"quality": 1}, "prices": [1]},
        {"attributes": {"quality": 1}, "prices": 3},
        {"quality": 1},
    ],
    ids=str,
)
def test_a_bad_answer_is_blamed_on_the_policy(answer):
    with pytest.raises(ms.RunError, match="policy 'answers") as caught:
        run(valued(workers={"policy": {"answers": {"answer": answer}}}))
    assert "internal" not in str(caught.value)


def test_a_hidden_quality_can_be_stated_and_is_still_valued_as_it_is():
    policy = {"answers": {"answer": {"attributes": {"quality": 1}}}}
    hidden = {"attributes": {}, "hidden": QUALITY}
    told, untold = (run(valued(workers=hidden | keys)) for keys in ({"policy": policy}, {}))
    pd.testing.assert_frame_equal(told.rounds, untold.rounds)


def test_an_attribute_that_the_group_lacks_or_hides_is_refused():
    assert "quality" in refusal(run, valued(workers={"policy": {"misstate": {"qualty": 2}}}))
    hidden = {"attributes": {}, "hidden": QUALITY, "policy": OVERSTATE}
    assert "Add it under `attributes`" in refusal(run, valued(workers=hidden))
    assert "the valuation reads 'quality'" in refusal(run, valued(workers={"attributes": {}}))


@ms.valuation("gives")
def gives(job, providers, share):
    return 1 / 0 if share == "error" else share


@pytest.mark.parametrize("mechanism", ["vcg-sm", "pay-as-bid-sm"])
@pytest.mark.parametrize("share", ["error", -1])
def test_a_valuation_that_fails_gets_one_message_and_its_market_is_saved(cli, mechanism, share):
    data = valued(mechanism, {"gives": {"share": share}})
    status, out, err = cli("run", saved(data), "--out", "out", "--workers", 1)
    assert status == 3 and (out + err).count("valuation 'gives(") == 1 and "Traceback" not in err
    (file,) = Path("out/failures").iterdir()
    assert "valuation 'gives(" in refusal(ms.clear, ms.load_market(file), mechanism)
