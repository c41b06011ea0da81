"""Valuations and capacities in market files and outcomes, and what is said when they are wrong."""

import pickle
import re
from pathlib import Path

import pytest
import valued
from helpers import refusal, saved

import market_sim as ms
from market_sim.market.valuations import VALUATIONS
from market_sim.mechanisms.catalogue import MECHANISMS

FAULTS = {
    "1 / 0": "raised ZeroDivisionError",
    "-0.5": "gave -0.5",
    "float('nan')": "gave",
    "float('inf')": "gave",
    "10**400": "gave",
    "'half'": "gave 'half'",
    "None": "gave",
    "1 / next(CALLS)": "It must be deterministic",
}
PLUGIN = """
import itertools
import market_sim as ms
CALLS = itertools.count(1)

@ms.valuation("faulty")
def faulty(job, providers):
    return {}
"""
ON_A_MARKET = [("clear", "market.yaml"), ("audit", "market.yaml"), ("explore", "market.yaml")]
SEARCHES = [(name, "--valuation", "faulty") for name in ("check", "falsify", "prove")]


@pytest.fixture(autouse=True)
def _forget_plugins(monkeypatch, tmp_path):
    monkeypatch.setattr(VALUATIONS, "_added", {})
    monkeypatch.setattr(MECHANISMS, "_added", {})
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))


def data_of(valuation=None, **facts):
    bids = [{"tasks": ["a"], "ask": ask} for ask in (1, 2, 3)]
    return {
        **({"valuation": valuation} if valuation else {}),
        "jobs": [{"id": "J", "tasks": ["a"], "value": 20}],
        "providers": [{"id": "P", "bids": bids, **facts}, {"id": "Q", "bids": bids[2:], **facts}],
    }


def market_of(valuation=None, **facts):
    return ms.Market.from_dict(data_of(valuation, **facts))


def assert_is_told_and_replays(cli, command, mechanism, fault):
    Path("faulty.py").write_text(PLUGIN.format(fault))
    saved(data_of("faulty"), "market.yaml")
    flags = "-m", mechanism, "--plugin", "faulty.py"
    ran = cli(*command, *flags)
    assert ran.status == 2 and "Traceback" not in ran.err, ran
    assert ran.err.count("valuation 'faulty'") == 1 and FAULTS[fault] in ran.err
    again = cli("clear", re.search(r"saved in (\S+)", ran.err)[1], *flags)
    assert again.status == 2 and FAULTS[fault] in again.err


@pytest.mark.parametrize("fault", FAULTS)
def test_what_is_not_a_share_is_refused(cli, fault):
    assert_is_told_and_replays(cli, ON_A_MARKET[0], "vcg-mm", fault)
    told = refusal(ms.welfare_bound, market_of("faulty"))
    assert "valuation 'faulty'" in told and FAULTS[fault] in told
    assert ms.load_market(re.search(r"saved in (\S+)", told)[1]) == market_of("faulty")


@pytest.mark.parametrize("command", [*ON_A_MARKET, *SEARCHES], ids=lambda each: each[0])
@pytest.mark.parametrize(
    ("mechanism", "fault"), [("pay-as-bid-sm", "1 / 0"), ("vcg-mm", "1 / next(CALLS)")]
)
def test_every_command_names_a_faulty_valuation(cli, in_process, command, mechanism, fault):
    assert_is_told_and_replays(cli, command, mechanism, fault)


@pytest.mark.slow
@pytest.mark.parametrize("command", ["check", "prove"])
def test_a_fault_on_a_worker_is_told_in_the_same_way(cli, command):
    command = command, "--valuation", "faulty", "--workers", 2
    assert_is_told_and_replays(cli, command, "pay-as-bid-sm", "1 / 0")


def test_a_hidden_attribute_must_be_read_with_get():
    ms.valuation("own")(lambda job, providers: providers[0].attributes["quality"])
    market = market_of("own", hidden={"quality": 0.5})
    assert ms.clear(market, "pay-as-bid-sm").shares == {"J": 0.5}
    told = refusal(ms.clear, market, "vcg-sm")
    assert "valuation 'own'" in told and ".get(" in told


@pytest.mark.parametrize("needs", [1, 5])
@pytest.mark.parametrize("call", [ms.clear, ms.audit, ms.explore, ms.explain])
def test_a_misspelt_attribute_is_refused_even_if_nobody_is_hired(call, needs):
    market = market_of(
        {"threshold": {"attribute": "qualty", "needs": needs}}, attributes={"quality": 9}
    )
    assert "'P' has no number as its 'qualty'" in refusal(call, market, "vcg-sm")
    assert "'qualty'" in refusal(ms.welfare_bound, market)


def test_a_mechanism_may_clear_a_market_whose_qualities_are_hidden_from_it():
    ms.mechanism("wrapper", single_requester=True)(lambda market: ms.clear(market, "vcg-sm"))
    market = market_of(valued.DIMINISHING, hidden={"quality": 0.5})
    assert ms.clear(market, "wrapper").welfare == 20 * 0.5 - 1


@pytest.mark.parametrize("capacity", [0, -1, 1.5, "two", True, [2]])
def test_a_capacity_is_a_whole_number_from_one(capacity):
    assert "providers[0].capacity" in refusal(market_of, capacity=capacity)


def test_a_job_has_no_capacity():
    data = data_of()
    data["jobs"][0]["capacity"] = 2
    assert "capacity" in refusal(ms.Market.from_dict, data)


@pytest.mark.parametrize(
    ("bids", "is_declared", "told"),
    [
        ([0, 1, 2], True, "with a capacity of 2"),
        ([1, 1], True, "hired twice"),
        ([0, 3], True, "has no bid 3"),
        ([], True, "has no bid"),
        ([0, 1], False, "Declare capacity=True"),
    ],
)
def test_bad_hires_are_refused(bids, is_declared, told):
    def hire(market):
        return ms.Outcome(market, ["J"], {"P": (bids, 9)})

    ms.mechanism("hire", single_requester=True, capacity=is_declared)(hire)
    with pytest.raises(ms.MechanismError, match=told):
        ms.clear(market_of(capacity=2), "hire")


@pytest.mark.parametrize("valuation", [None, valued.THRESHOLD, valued.CROWDED], ids=str)
def test_a_market_keeps_its_model_as_data_as_a_file_and_as_a_pickle(valuation):
    valued.register()
    market = market_of(valuation, capacity=2, hidden={"quality": 0.75})
    assert market.to_dict() == data_of(valuation, capacity=2, hidden={"quality": 0.75})
    for other in (ms.load_market(saved(market.to_dict())), pickle.loads(pickle.dumps(market))):
        assert other == market and ms.clear(other, "vcg-mm") == ms.clear(market, "vcg-mm")
    assert market != market_of("diminishing", capacity=2, hidden={"quality": 0.75})


def test_a_plug_in_may_take_the_name_of_a_built_in_valuation(recwarn):
    ms.valuation("threshold")(lambda job, providers: 0.25)
    market = pickle.loads(pickle.dumps(market_of("threshold")))
    assert ms.clear(market, "vcg-sm").welfare == ms.welfare_bound(market) == 4
