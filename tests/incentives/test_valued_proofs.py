"""Proofs under a valuation. Above all, nothing false may be proved."""

import json

import pytest

import market_sim as ms
from market_sim.market.valuations import VALUATIONS
from market_sim.mechanisms.catalogue import MECHANISMS

TINY = {"jobs": 1, "providers": 1, "tasks": 1, "size": 1, "progress": False}
GRID = [0, 1, 2, 3, 5, 8]


@pytest.fixture(autouse=True)
def _forget_plugins(monkeypatch, in_process, tmp_path):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr(VALUATIONS, "_added", {})
    monkeypatch.setattr(MECHANISMS, "_added", {})


def posted(market, scaled=True):
    """The first job pays 4, for what it gets or for all that it wants. So is its provider paid."""
    if market.jobs and market.providers:
        job, provider = market.jobs[0], market.providers[0]
        share = market.share(job, [provider]) if scaled else 1
        if job.value * share >= 4 and provider.bids[0].ask <= 4:
            return ms.Outcome(market, {job.id: 4}, {provider.id: (0, 4)})
    return ms.Outcome(market)


def statuses(mechanism, valuation, properties=("individually_rational", "price"), **options):
    proof = ms.prove(mechanism, valuation=valuation, properties=properties, **TINY | options)
    return {each.status for each in proof.properties.values()}


@pytest.mark.parametrize("share", [0, 0.5, 2])
def test_a_requester_gets_its_share_in_a_proof_as_on_a_grid(share):
    ms.mechanism("posted")(posted)
    ms.valuation("flat")(lambda job, providers, share: share)
    flat = {"flat": {"share": share}}
    assert statuses("posted", flat) == {"proved"}
    assert statuses("posted", flat, grid=GRID) == {"holds_on_grid"}
    for grid in (None, GRID):
        assert statuses({"posted": {"scaled": False}}, flat, ["price"], grid=grid) == {"refuted"}


def test_symbols_meet_the_valuation_even_where_the_outcome_does_not_show_it():
    """Covering the job gives 1, and the threshold gives 0. The fault needs a 0 and a high value."""

    @ms.mechanism("sly", single_requester=True)
    def sly(market):
        for job, provider in zip(market.jobs, market.providers, strict=False):
            if job.value * (1 - market.share(job, [provider])) > 1000:
                return ms.Outcome(market, [job.id], {provider.id: (0, 0)})
        return ms.Outcome(market)

    assert statuses("sly", None, ["individually_rational"]) == {"proved"}
    assert statuses("sly", "threshold(needs=2)", ["individually_rational"]) == {"refuted"}


def test_a_single_requesters_income_is_what_it_gets():
    @ms.mechanism("all-of-it", single_requester=True)
    def all_of_it(market):
        for job, provider in zip(market.jobs, market.providers, strict=False):
            return ms.Outcome(market, [job.id], {provider.id: (0, job.value)})
        return ms.Outcome(market)

    for needs, status in ((1, "proved"), (2, "refuted")):
        valuation = {"threshold": {"needs": needs}}
        assert statuses("all-of-it", valuation, ["budget_balanced"]) == {status}


def by_text(job, providers):
    try:
        return float(len(json.dumps(job.value)) < 7)
    except TypeError:
        return 1.0


def by_method(job, providers):
    try:
        return float(float.__lt__(job.value, 1000.0))
    except TypeError:
        return 1.0


@pytest.mark.parametrize(
    "code",
    [
        lambda job, providers: job.value < 1000,
        lambda job, providers: providers[0].bids[0].ask != 3.25,
        lambda job, providers: min(1, 1000 / (1 + job.value)) ** 9,
        lambda job, providers: type(job.value) is not float or job.value < 1000,
        by_text,
        by_method,
    ],
)
def test_a_valuation_that_reads_prices_is_never_proved(code):
    ms.mechanism("posted")(posted)
    ms.valuation("own")(code)
    assert statuses({"posted": {"scaled": False}}, "own", ["individually_rational"]) != {"proved"}


def test_on_a_grid_a_lie_is_valued_at_the_true_prices():
    """A job that is worth 3 gets twice that, and gains by bidding 5, which would get less."""
    ms.mechanism("posted")(posted)
    ms.valuation("own")(lambda job, providers, more: more if job.value == 3 else 1)
    for more, status in ((2, "refuted"), (1, "holds_on_grid")):
        own = {"own": {"more": more}}
        assert statuses({"posted": {"scaled": False}}, own, ["price"], grid=GRID) == {status}


def test_the_attributes_of_jobs_vary_when_only_the_valuation_reads_them():
    ms.mechanism("posted", attributes={"ease": {"choice": [1, 0.5]}})(posted)
    ms.valuation("own")(lambda job, providers: job.attributes["ease"])
    assert statuses("posted", "own") == {"proved"}
    assert statuses({"posted": {"scaled": False}}, "own") == {"refuted"}


def test_an_attribute_that_is_undeclared_or_only_sampled_proves_nothing():
    ms.mechanism("posted")(posted)
    ms.valuation("own")(lambda job, providers: providers[0].attributes.get("ease", 1))
    assert statuses("posted", "own") == {"undecided"}
    assert statuses("posted", "diminishing(attribute=quality)") == {"holds_on_grid"}
