"""What a page holds is what `clear` gives, and bad input is refused."""

from pathlib import Path

import pytest
from helpers import SCENARIOS, market_of, refusal, shipped_market
from pages import contents_in, lied, true_utility

import market_sim as ms
from market_sim.analysis.explorer import sliders
from market_sim.mechanisms.catalogue import MECHANISMS

BUDGET_CHECK = SCENARIOS / "markets/budget-check.yaml"


@pytest.fixture(autouse=True)
def _forget_mechanisms(monkeypatch):
    monkeypatch.setattr(MECHANISMS, "_added", {})


def assert_equal_to_clear(market, contents):
    offers, checked = contents["offers"], 0
    for slider in contents["sliders"]:
        id = offers[str(slider["offer"])]["name"]
        for mechanism, curve in zip(contents["mechanisms"], slider["curves"], strict=True):
            for stop, report in enumerate(slider["reports"] if curve else ()):
                outcome = ms.clear(lied(market, id, slider["bid"], report), mechanism["name"])
                shown, plain = mechanism["outcomes"][curve["outcomes"][stop]], outcome.to_dict()
                expected = {}
                for side, money in (("jobs", "fee"), ("providers", "payment")):
                    for name, trade in plain[side].items():
                        expected[name] = [trade[money], trade.get("round", 0)]
                assert {offers[str(r[0])]["name"]: r[1:3] for r in shown["winners"]} == expected
                totals = [outcome.income, outcome.payments, outcome.platform_utility]
                assert [shown["income"], shown["payments"], shown["platform"]] == totals
                assert contents["timeline"] or bool(shown["cancelled"]) == outcome.cancelled
                values = sum(job.value for job in market.jobs if job.id in outcome.jobs)
                bids = dict(market.providers)
                costs = sum(bids[name][hire.bid].ask for name, hire in outcome.providers.items())
                assert shown["welfare"] == pytest.approx(values - costs)
                utility = true_utility(market, id, outcome)
                assert curve["utilities"][stop] == utility
                gain = utility - curve["utilities"][slider["truth"]]
                assert curve["gains"][stop] == pytest.approx(gain, abs=1e-9)
                checked += 1
    assert checked > 20


@pytest.mark.parametrize(
    ("name", "mechanism", "against", "agents"),
    [
        ("budget-check", "imc-sm", None, None),
        ("mm-queue-jumping", "imc-mm", "clock-sm", ["J3", "P1"]),
        ("sm-bundle-steering", "imc-sm", "pay-as-bid-sm", ["P1"]),
        ("waiting-pays", "clock-sm", None, ["P1"]),
    ],
)
def test_every_outcome_is_that_of_clear(name, mechanism, against, agents):
    market = shipped_market(name)
    page = ms.explore(market, mechanism, against=against, agents=agents)
    assert_equal_to_clear(market, contents_in(page))


def test_chance_shows_the_draw_that_clear_does():
    @ms.mechanism("explored-lottery", single_requester=True)
    def lottery(market, context):
        return ms.Outcome(market, providers={"P1": (0, context.rng.random())})

    market = ms.Market.from_dict({**market_of([], [[("a", 1)]]).to_dict(), "seed": 5})
    contents = contents_in(ms.explore(market, "explored-lottery"))
    assert [each["byChance"] for each in contents["mechanisms"]] == [True, False]
    paid = ms.clear(market, "explored-lottery").payments
    assert [outcome["payments"] for outcome in contents["mechanisms"][0]["outcomes"]] == [paid]


def test_a_refused_report_has_no_outcome():
    @ms.mechanism("explored-cap", single_requester=True, assumes=lambda m: max(m.asks) <= 11)
    def capped(market):
        return ms.Outcome(market)

    (slider,) = contents_in(ms.explore(BUDGET_CHECK, "explored-cap", agents="P3"))["sliders"]
    refused = [outcome is None for outcome in slider["curves"][0]["outcomes"]]
    assert any(refused) and refused == [report > 11 for report in slider["reports"]]


def test_a_gain_between_round_numbers_is_found():
    @ms.mechanism("explored-gap", single_requester=True)
    def gap(market):
        mine, rival = (provider.bids[0].ask for provider in market.providers)
        return ms.Outcome(market, providers={"P1": (0, 9)} if rival <= mine < 7.124 else {})

    market = market_of([], [[("a", 2)], [("a", 7.1234)]])
    (slider,) = contents_in(ms.explore(market, "explored-gap", agents=["P1"]))["sliders"]
    curve = slider["curves"][0]
    assert 7.1234 <= slider["reports"][curve["best"]] < 7.124 and curve["gains"][curve["best"]] == 7


def test_a_timeline_names_its_cancelled_rounds():
    data = shipped_market("budget-check").to_dict()
    for agent in (*data["jobs"], *data["providers"]):
        agent["arrival"] = 2
    contents = contents_in(ms.explore(ms.Market.from_dict(data), "imc-sm", agents=["P1"]))
    assert contents["mechanisms"][0]["outcomes"][0]["cancelled"] == [2]


def test_a_large_market_keeps_the_liar_and_says_what_is_left_out(monkeypatch):
    monkeypatch.setattr(sliders, "MOST_SLIDERS", 1)
    with pytest.warns(ms.InputWarning, match="only 1 of 3 prices .* --agent"):
        contents = contents_in(ms.explore(BUDGET_CHECK, "imc-sm"))
    assert [contents["offers"][str(s["offer"])]["name"] for s in contents["sliders"]] == ["P3"]
    assert "--agent" in contents["leftOut"]


def test_a_long_table_keeps_the_liar_and_counts_the_rest():
    market = market_of([("a", 90)] * 15, [[("a", 20 - j)] for j in range(18)])
    contents = contents_in(ms.explore(market, "clock-sm", agents=["P18"]))
    (slider,), truthful = contents["sliders"], ms.clear(market, "clock-sm")
    outcome = contents["mechanisms"][0]["outcomes"][slider["curves"][0]["outcomes"][0]]
    assert len(outcome["winners"]) == 20 and slider["offer"] in [r[0] for r in outcome["winners"]]
    assert outcome["unlisted"] == len(truthful.jobs) + len(truthful.providers) - 20


@pytest.mark.parametrize(
    ("options", "names"),
    [
        ("-m imc-ss", ["imc-ss", "clock-sm"]),
        ("-m clock-mm", ["clock-mm", "imc-mm"]),
        ("-m imc-sm -m imc-mm", ["imc-sm", "imc-mm"]),
        ("-m explored-fee --param fee=9 --against imc-sm", ["explored-fee(fee=9)", "imc-sm"]),
        ("-m imc-sm --against explored-fee(fee=9)", ["imc-sm", "explored-fee(fee=9)"]),
    ],
)
def test_the_command_chooses_the_mechanisms(options, names, cli):
    @ms.mechanism("explored-fee", single_requester=True)
    def retainer(market, fee=1):
        return ms.Outcome(market, providers={"P1": (0, fee)})

    ran = cli("explore", BUDGET_CHECK, "--agent", "P3", *options.split())
    assert ran == (0, "budget-check.html\n", "Open it in a browser.\n")
    assert [each["name"] for each in contents_in(Path(ran.out.strip()))["mechanisms"]] == names


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-m imc-mm --against clock-mm", "compares two mechanisms"),
        ("--against clok-sm", "Did you mean 'clock-sm'?"),
        ("--agent P9", "there is no agent 'P9'"),
        ("--agent J1", "'J1' cannot lie"),
        ("--out notes.html", "explore did not write it"),
        ("--out .", "this is a folder"),
        ("--out notes.html/page.html", "cannot write here"),
    ],
)
def test_bad_input_gets_one_message(options, message, cli):
    Path("notes.html").write_text("mine")
    status, out, err = cli("explore", BUDGET_CHECK, "-m", "imc-sm", *options.split())
    assert (status, out, err.count("\n")) == (2, "", 1) and message in err
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]


def test_an_earlier_page_is_replaced():
    for mechanism in ("imc-sm", "imc-mm"):
        page = ms.explore(BUDGET_CHECK, mechanism, agents=["P1"], out="class/page.html")
        assert contents_in(page)["mechanisms"][0]["name"] == mechanism


def test_a_page_of_an_earlier_release_is_replaced_but_not_a_page_of_another_command():
    opening = '<!DOCTYPE html>\n<html lang="en" data-made-by="market-sim {}">\n'
    for command in ("explore", "report"):
        Path(f"{command}.html").write_text(opening.format(command))
    assert contents_in(ms.explore(BUDGET_CHECK, "imc-sm", agents=["P1"], out="explore.html"))
    assert "did not write it" in refusal(ms.explore, BUDGET_CHECK, "imc-sm", out="report.html")


def test_python_refuses_what_cannot_be_explored():
    assert "expected a Market" in refusal(ms.explore, 3, "imc-sm")
    assert "expected agents' ids" in refusal(ms.explore, BUDGET_CHECK, "imc-sm", agents=[])
    assert "Add a provider" in refusal(ms.explore, market_of([("a", 1)], []), "imc-sm")
    data = shipped_market("budget-check").to_dict()
    long = ms.Market.from_dict({**data, "rounds": 101})
    assert "too large" in refusal(ms.explore, long, "imc-sm")
    assert "too slow" in refusal(ms.explore, market_of([], [[("a", 1)]] * 61), "vcg-sm")
    later = ms.Market.from_dict({**data, "round": 2})
    assert "remembers" in refusal(ms.explore, later, "imc-sm", against="standing-sm")
