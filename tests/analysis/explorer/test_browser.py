"""The page in a real browser, opened from a file."""

from pathlib import Path

import pytest
from helpers import SCENARIOS, saved, shipped_market
from pages import lied, overflow_of, true_utility

import market_sim as ms
from market_sim.mechanisms.catalogue import MECHANISMS

BUDGET_CHECK = SCENARIOS / "markets/budget-check.yaml"


@pytest.fixture(autouse=True)
def _forget_mechanisms(monkeypatch):
    monkeypatch.setattr(MECHANISMS, "_added", {})


def texts(page, selector):
    return page.locator(selector).all_text_contents()


def report_on(page):
    return float(page.text_content("#report-value"))


def assert_shows_what_clear_gives(page, market, id, bid, mechanisms):
    told = lied(market, id, bid, report_on(page))
    cards = page.eval_on_selector_all(
        "#outcomes .card",
        """cards => cards.map(card => ["hired", "jobs", "money"].map(kind =>
            [...card.querySelectorAll(`.${kind} tbody tr`)].map(row =>
                [...row.cells].map(cell => cell.textContent.replace("−", "-")))))""",
    )
    earned = texts(page, ".sentence strong:first-of-type")
    for mechanism, (hired, jobs, money), utility in zip(mechanisms, cards, earned, strict=True):
        outcome = ms.clear(told, mechanism)
        paid = {name: hire.payment for name, hire in outcome.providers.items()}
        assert {row[0].strip(" *"): float(row[-1]) for row in hired} == pytest.approx(paid, 1e-5)
        fees = {row[0].strip(" *"): float(row[3]) if row[3:] else 0 for row in jobs}
        assert fees == pytest.approx(outcome.jobs, 1e-5)
        totals = [outcome.income, outcome.payments, outcome.platform_utility]
        assert [float(row[1]) for row in money[:3]] == pytest.approx(totals, 1e-5)
        expected = true_utility(market, id, outcome)
        assert float(utility.replace("−", "-")) == pytest.approx(expected, 1e-5)


def test_it_opens_on_the_best_lie_and_works_by_keyboard(visit):
    page = visit(ms.explore(BUDGET_CHECK, "imc-sm"))
    assert texts(page, ".sentence") == [
        "Asking 0.5 instead of 4, P3 earns 7 where the truth earns 0.",
        "Asking 0.5 instead of 4, P3 earns 7, the same as the truth.",
    ]
    assert texts(page, ".fate")[0].endswith("With the truth, the round is cancelled.")
    assert texts(page, ".found")[1].startswith("No tried report paid")

    def press(*keys):
        for key in keys:
            page.keyboard.press(key)
        return report_on(page)

    assert press("Tab", "Tab", "Home") == 0
    assert press("ArrowRight") < press("ArrowRight") < press("End")
    assert press("Tab", "Enter") == 4
    assert texts(page, "#outcomes .notice")[0].startswith("The round is cancelled")
    assert press("Tab", "Space") == 0.5
    assert press("Shift+Tab", "Shift+Tab", "Shift+Tab", "ArrowUp") == 11
    assert page.text_content("#who").startswith("P2") and page.is_disabled("#best")


@pytest.mark.parametrize("handle", ["#report", "svg >> nth=1"])
def test_dragging_shows_the_numbers_of_clear(handle, visit):
    market = shipped_market("mm-queue-jumping")
    page = visit(ms.explore(market, "imc-mm", against="pay-as-bid-mm", agents=["J3"]))
    box, reports = page.locator(handle).bounding_box(), []
    middle = box["y"] + box["height"] / 2
    page.mouse.move(box["x"] + 12, middle)
    page.mouse.down()
    for share in (0.2, 0.5, 0.9):
        page.mouse.move(box["x"] + share * box["width"], middle)
        reports.append(report_on(page))
        assert_shows_what_clear_gives(page, market, "J3", 0, ["imc-mm", "pay-as-bid-mm"])
    page.mouse.up()
    page.mouse.move(box["x"] + 12, middle)
    assert reports[0] < reports[1] < reports[2] == report_on(page)


def test_a_provider_picks_which_bid_moves(visit):
    market = shipped_market("sm-bundle-steering")
    id, bids = next(provider for provider in market.providers if len(provider.bids) > 1)
    page = visit(ms.explore(market, "imc-sm", agents=[id]), 360)
    for bid in range(len(bids)):
        page.select_option("#bid", index=bid)
        assert report_on(page) == bids[bid].ask
        page.press("#report", "End")
        assert_shows_what_clear_gives(page, market, id, bid, ["imc-sm", "clock-sm"])
    assert overflow_of(page) == 0


def test_a_requester_cannot_lie_on_a_single_requester_side(visit):
    page = visit(ms.explore(BUDGET_CHECK, "imc-mm", against="clock-sm", agents=["J1"]))
    assert texts(page, ".sentence")[1].startswith("Requesters cannot lie here.")
    assert page.locator("svg:visible").count() == 1


def test_chance_timelines_and_refusals_are_told(visit):
    @ms.mechanism("explored-dice", single_requester=True, assumes=lambda m: max(m.asks) <= 8)
    def dice(market, context):
        return ms.Outcome(market, details={"die": context.rng.random()})

    page = visit(ms.explore(shipped_market("waiting-pays"), "explored-dice", agents=["P1"]), 360)
    assert "one draw" in texts(page, "#verdicts .notice")[0]
    assert "all of its rounds" in page.text_content("#who")
    page.press("#report", "End")
    assert texts(page, ".badge")[0] == "Refused" and overflow_of(page) == 0


def test_names_stay_text_and_fit_a_phone(visit):
    names = [
        "</script><!--<script>",
        "<img src=x onerror=alert(1)>",
        "\"'$data\u2028&lt;",
        "W" * 99,
    ]
    data = shipped_market("budget-check").to_dict()
    for agent, name in zip([*data["jobs"], *data["providers"]], names, strict=True):
        agent["id"] = name
        for offer in agent.get("bids", [agent]):
            offer["tasks"] = ["<u>t</u>"] * len(offer["tasks"])

    @ms.mechanism("explored-echo", single_requester=True)
    def echo(market, word=""):
        return ms.Outcome(market, details={"<u>key": word})

    file = saved(data, "a&lt;'b.yaml")
    page = visit(ms.explore(file, "imc-mm", against={"explored-echo": {"word": names[1]}}), 360)
    shown = texts(page, "#market td:first-child")
    assert shown[:3] == names[:3] and set(shown[3]) == {"W", "…"}
    assert page.text_content("#about").startswith(Path(file).name)
    assert names[1] in texts(page, "h2")[1]
    for place, name in enumerate(shown):
        page.select_option("#agent", index=place)
        assert name in texts(page, ".sentence")[0] and overflow_of(page) == 0
    assert page.locator("img, u").count() == 0 and page.locator("script").count() == 2


@pytest.mark.parametrize("leave", ["back", "reload"])
def test_the_controls_name_what_is_shown_after_coming_back(leave, visit):
    market = shipped_market("sm-bundle-steering")
    page = visit(ms.explore(market, "imc-sm"))
    Path("elsewhere.html").write_text('<!DOCTYPE html><meta charset="utf-8">')
    opening = page.input_value("#agent")
    for place, (_, bids) in enumerate(market.providers):
        page.select_option("#agent", index=place)
        if len(bids) > 1:
            page.select_option("#bid", index=len(bids) - 1)
        elif page.input_value("#agent") == opening:
            continue
        page.press("#report", "End")
        if leave == "back":
            # It leaves a moment later, or the page could be gone before the call has returned.
            visit(Path("elsewhere.html")).evaluate("setTimeout(() => history.back(), 50)")
            page.wait_for_selector("#agent")
        else:
            page.reload()
        controls, shown = page.evaluate(
            """async () => {
                await new Promise(done => requestAnimationFrame(() => setTimeout(done)));
                return [["agent", "bid", "report"].map(id => Number(byId(id).value)),
                        [offerOf(state.slider).agent, state.slider.offer, state.stop]];
            }"""
        )
        assert controls == shown
