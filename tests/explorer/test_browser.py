"""The page in a real browser, opened from a file."""

import os
import shutil
from pathlib import Path

import pytest
from helpers import SCENARIOS, saved, shipped_market
from pages import lied, true_utility
from playwright.sync_api import sync_playwright

import market_sim as ms
from market_sim.analysis.report_page import _STYLE as REPORT_STYLE
from market_sim.mechanisms.catalogue import MECHANISMS
from market_sim.support.text import SCROLLING_CSS, scrolling_table

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
BUDGET_CHECK = SCENARIOS / "markets/budget-check.yaml"


@pytest.fixture(autouse=True)
def _forget_mechanisms(monkeypatch):
    monkeypatch.setattr(MECHANISMS, "_added", {})


@pytest.fixture(scope="module")
def tab():
    program = next(filter(None, map(shutil.which, BROWSERS)), None)
    if program is None:
        stop = pytest.fail if "MARKET_SIM_REQUIRE_BROWSER" in os.environ else pytest.skip
        stop("there is no chromium on PATH. Install it to test the explorer's page.")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=QUIET)
        yield browser.new_page()
        browser.close()


@pytest.fixture
def visit(tab):
    """Opens a page. Any request for something else, message or dialog then fails the test."""
    opened, requests, problems = [], [], []
    listeners = {
        "request": lambda request: requests.append(request.url),
        "console": lambda message: problems.append(message.text),
        "pageerror": lambda error: problems.append(error),
        "dialog": lambda dialog: (problems.append(dialog.message), dialog.dismiss()),
    }
    for event, listener in listeners.items():
        tab.on(event, listener)

    def open_page(path, width=1280):
        opened.append(path.resolve().as_uri())
        tab.set_viewport_size({"width": width, "height": 800})
        tab.goto(opened[-1])
        return tab

    yield open_page
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert (requests, problems) == (opened, [])


def texts(page, selector):
    return page.locator(selector).all_text_contents()


def report_on(page):
    return float(page.text_content("#report-value"))


def overflow_of(page):
    return page.evaluate("document.documentElement.scrollWidth - innerWidth")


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


@pytest.mark.parametrize(("width", "scrolls"), [(1280, False), (390, True)])
def test_a_reports_wide_table_fits_a_laptop_and_scrolls_alone_on_a_phone(tab, width, scrolls):
    table = scrolling_table(["x" * 10] * 10, []).replace("<table>", '<table width="1100">')
    tab.set_viewport_size({"width": width, "height": 800})
    tab.goto("about:blank")  # the last page may forbid other styles than its own
    tab.set_content(f"<!DOCTYPE html><style>{REPORT_STYLE}{SCROLLING_CSS}</style>{table}")
    assert tab.locator(".scrolls").evaluate("box => box.scrollWidth > box.clientWidth") is scrolls
    assert overflow_of(tab) == 0
