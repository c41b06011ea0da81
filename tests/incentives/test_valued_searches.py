"""The searches for lies under valuations and with capacities."""

import re
import shlex
from collections import Counter
from pathlib import Path

import brute_force
import pytest
import valued
from helpers import market_of, saved, scenario
from valued import CROWDED, DIMINISHING, THRESHOLD

import market_sim as ms
from market_sim.market.valuations import VALUATIONS
from market_sim.mechanisms.catalogue import MECHANISMS

KINDS = ("price", "bundle", "split", "padding", "pair")
QUIET = {"progress": False}
PLUGIN = """
import market_sim as ms

@ms.valuation("half")
def half(job, providers, part=0.5):
    return part
"""


@pytest.fixture(autouse=True)
def _forget_plugins(monkeypatch, tmp_path):
    monkeypatch.setattr(VALUATIONS, "_added", {})
    monkeypatch.setattr(MECHANISMS, "_added", {})
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    valued.register()


def posted(market, bonus=0):
    """Each bid that asks up to 2 is paid 2, the cheapest first. A lone one gets a `bonus`."""
    hires = {}
    for each in market.providers:
        cheap = sorted((bid.ask, k) for k, bid in enumerate(each.bids) if bid.ask <= 2)
        if won := [k for _, k in cheap[: each.capacity]]:
            hires[each.id] = won, 2 * len(won) + bonus * (each.capacity == 1 < len(each.bids))
    return ms.Outcome(market, [], hires)


def assert_agree(cases):
    total = sum((brute_force.compare(*case, **model) for case, model in cases), Counter())
    assert total["found"] == total["gains on the grid"] > 0 == total["false"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS[:3])
def test_an_audit_under_a_valuation_finds_what_brute_force_finds(kind):
    assert_agree([((kind, "pay-as-bid-mm", 0), {"valuation": DIMINISHING})])


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_so_it_does_with_capacities_and_a_users_valuation(kind):
    ms.mechanism("bonus-sm", single_requester=True, capacity=True)(lambda m: posted(m, 3))
    assert_agree(
        [
            ((kind, "pay-as-bid-mm", 1), {"valuation": CROWDED, "capacity": True}),
            ((kind, "bonus-sm", 2), {"capacity": True}),
        ]
    )


@pytest.mark.parametrize("valuation", [None, THRESHOLD, DIMINISHING, CROWDED], ids=str)
def test_vcg_is_not_accused_of_a_price_lie(valuation):
    data = brute_force.in_model(brute_force.tiny_market(3, "price"), 3, valuation, True)
    market = ms.Market.from_dict(data)
    for mechanism in ("vcg-sm", "vcg-mm"):
        assert ms.clear(market, mechanism).providers
        assert not ms.audit(market, mechanism, trials=15, **QUIET).lies
    assert ms.audit(market, "pay-as-bid-mm", trials=15, **QUIET).lies


def two_bids():
    bids = [{"tasks": ["a"], "ask": 1}, {"tasks": ["b"], "ask": 1.5}]
    return ms.Market.from_dict(
        {"jobs": [], "providers": [{"id": "P", "bids": bids, "capacity": 2}]}
    )


def test_a_reward_for_understating_a_capacity_is_found():
    ms.mechanism("posted", single_requester=True, capacity=True, claims=["truthful"])(posted)
    assert not ms.audit(two_bids(), "posted", lies=["bundle"], trials=40, **QUIET).lies
    faulty = {"posted": {"bonus": 3}}
    (lie,) = ms.audit(two_bids(), faulty, lies=["bundle"], trials=40, **QUIET).lies
    assert lie.gain == 3 - 0.5 and lie.market.providers[0].capacity == 1
    found = ms.falsify(faulty, lies=["bundle"], markets=60, **QUIET)
    assert [(len(each.bids), each.capacity) for each in found.market.providers] == [(2, 2)]


def test_two_names_share_a_capacity():
    ms.mechanism("one-each", single_requester=True, capacity=True)(posted)

    @ms.mechanism("first-only", single_requester=True)
    def first_only(market):
        return ms.Outcome(market, [], {each.id: (0, 2) for each in market.providers})

    assert not ms.audit(two_bids(), "one-each", lies=["split"], trials=60, **QUIET).lies
    (lie,) = ms.audit(two_bids(), "first-only", lies=["split"], trials=60, **QUIET).lies
    assert lie.gain == 0.5 and [each.capacity for each in lie.market.providers] == [1, 1]


def test_one_part_of_a_divided_job_is_worth_its_share():
    @ms.mechanism("only-a")
    def only_a(market):
        jobs = {job.id: 1 for job in market.jobs if job.tasks == ("a",)}
        return ms.Outcome(market, jobs, {"P": (0, 0)})

    data = {
        "jobs": [{"id": "J", "tasks": ["a", "b"], "value": 10}],
        "providers": [{"id": "P", "bids": [{"tasks": ["a", "b"], "ask": 0}]}],
    }
    for valuation, gains in ((None, []), ("threshold", []), ("diminishing", [10 / 2 - 1])):
        market = ms.Market.from_dict(data | {"valuation": valuation})
        lies = ms.audit(market, "only-a", lies=["split"], agents=["J"], trials=30, **QUIET).lies
        assert [lie.gain for lie in lies] == gains


@pytest.mark.parametrize(
    ("given", "label"),
    [
        ("diminishing", "diminishing"),
        ("diminishing(attribute=skill)", "diminishing(attribute=skill)"),
        ("{threshold: {needs: 0.5}}", "threshold(needs=0.5)"),
    ],
)
def test_a_counterexample_carries_the_valuation_that_was_named(cli, given, label):
    assert (
        cli("falsify", "-m", "pay-as-bid-sm", "--valuation", given, "--out", "f.yaml").status == 1
    )
    assert ms.load_market("f.yaml").valuation == label
    assert cli("audit", "f.yaml", "-m", "pay-as-bid-sm").status == 1


def test_a_mechanism_and_a_scenario_bring_their_own_valuations():
    ms.mechanism("own", single_requester=True, valuation=CROWDED)(
        lambda market: ms.Outcome(market, [], {p.id: (0, p.bids[0].ask) for p in market.providers})
    )
    data = scenario("pay-as-bid-sm", workers={"hidden": {"quality": {"uniform": [0, 1]}}})
    data["platform"]["valuation"] = DIMINISHING

    def valuation_of(mechanism, **options):
        return ms.falsify(mechanism, **options, **QUIET).market.valuation

    assert valuation_of("own") == CROWDED
    assert valuation_of("own", valuation="threshold") == "threshold"
    assert valuation_of("own", source=saved(data)) == "diminishing(attribute=quality)"


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        ("check", "--valuation", "half(part=0.25)", "--markets", 3),
        ("check", "--from", "scenario.yaml", "--markets", 3),
        ("prove", "--valuation", "{half: {part: 0.25}}", "--jobs", 1, "--providers", 1),
    ],
    ids=["check", "from", "prove"],
)
def test_a_users_valuation_reaches_the_workers_and_the_saved_commands(cli, monkeypatch, command):
    Path("half.py").write_text(PLUGIN)
    data = scenario("pay-as-bid-mm")
    data["platform"]["valuation"] = {"half": {"part": 0.25}}
    saved(data)
    ran = cli(*command, "-m", "pay-as-bid-mm", "--plugin", "half.py", "--workers", 2, "--out", "o")
    assert ran.status == 1 and "one core" not in ran.err, ran
    monkeypatch.chdir("o")
    assert Path("individually_rational.yaml").exists()
    for file in Path().glob("*.yaml"):
        replay = shlex.split(re.search("Replay it with: market-sim (.*)", file.read_text())[1])
        assert "../half.py" in replay and cli(*replay).status == (replay[0] == "audit")
        assert ms.load_market(file).valuation == "half(part=0.25)"


def test_a_price_above_all_the_values_is_tried_where_a_share_is_above_one():
    @ms.mechanism("pays-the-dear", single_requester=True)
    def pays_the_dear(market):
        (job,), (each,) = market.jobs, market.providers
        ask, worth = each.bids[0].ask, job.value * market.share(job, [each])
        if ask > worth:
            return ms.Outcome(market)
        return ms.Outcome(market, [job.id], {each.id: (0, 50 if ask <= 50 else ask)})

    ms.valuation("hundredfold")(lambda job, providers: 100)
    data = market_of([("a", 1)], [[("a", 1)]]).to_dict() | {"valuation": "hundredfold"}
    (lie,) = ms.audit(ms.Market.from_dict(data), "pays-the-dear", **QUIET).deviations
    assert lie.gain == pytest.approx(50)
