"""The report and the page of a check, in a real browser."""

from pathlib import Path

import pytest
from helpers import market_of
from pages import overflow_of
from PIL import Image

from market_sim.analysis.report import as_page
from market_sim.analysis.report_contents import Contents
from market_sim.analysis.report_sections import Cell, ReportSection
from market_sim.incentives.counterexample import Counterexample
from market_sim.incentives.scorecard import PropertyResult, Scorecard, page_of
from market_sim.support.display import Table

ODD = "<u>`mine`</u> $a$ \"'&lt;\x1b"
SHOWN = ODD.replace("\x1b", "\\x1b")
HEADER = ["point", "mechanism", "group", "policy", "verdict", "mean gain", "joint 95% interval"]
ROW = ["0", "standing-mm", "workers", "hold_out(7)", "unprofitable", "-0.1", "-0.162 to -0.00506"]
COMMAND = "market-sim audit price.yaml --mechanism m --param 'motto=a  <u>b' --lies price"


@pytest.fixture
def report():
    Image.new("RGB", (1400, 700)).save("gains.png")
    Image.new("RGB", (720, 700)).save("gains.narrow.webp")
    contents = Contents(
        title=ODD,
        answer=ODD,
        findings={ODD: [f"{ODD} gains. `market-sim check` searches for more.", "W" * 99]},
        tables={
            "wide": (ODD, Table(HEADER, [ROW] * 3, 5)),
            "narrow": ("Means.", Table(["", "mean"], [["welfare", "1 ± 2"]])),
            "broad": ("Broad letters.", Table(["a", "b"], [["W" * 14, "中" * 14]], 2)),
            "odd": ("Names.", Table([ODD, "n"], [["W" * 99, "1"], ["`point`", "2"]])),
        },
        sections=[ReportSection("Does lying pay?", ODD, [Cell(ODD, "gains", ODD, f"Dots. {ODD}")])],
        methods=ODD,
        reproduction=[ODD],
        scenario=ODD,
    )
    Path("report.html").write_text(as_page(contents, Path()), "utf-8")
    return Path("report.html")


@pytest.fixture
def check():
    market = market_of([("abc", 1234567.125)], [[("abc", 0.1 + 0.2)]])
    exhibit = Counterexample(market, ODD, f"{ODD} fails in `assumes`.", Path("price.yaml"))
    results = {"price": PropertyResult(True, 9, 9, 9, exhibit)}
    card = Scorecard(ODD, results, {}, [], "", ["price", "pair_with_side_payments"])
    Path("check.html").write_text(page_of(card, {}, {exhibit.file: COMMAND}), "utf-8")
    return Path("check.html")


@pytest.fixture(params=["report", "check"])
def document(request):
    return request.getfixturevalue(request.param)


def test_the_contents_lead_to_every_section(document, visit):
    page = visit(document, 360)
    links, headings = page.locator("nav a"), page.locator("h2").all_text_contents()
    assert links.all_text_contents() == headings and len(headings) >= 3
    for link, heading in zip(links.all(), headings, strict=True):
        assert page.text_content(f"{link.get_attribute('href')} > h2") == heading


def test_our_code_is_marked_up_and_names_are_not(document, visit):
    page = visit(document)
    assert page.locator("code").all_text_contents() in (["market-sim check"], ["assumes"])
    assert page.title().endswith(SHOWN) and page.text_content("h1").endswith(SHOWN)
    assert page.text_content(".answer").startswith(SHOWN)
    assert page.locator("u").count() == 0 and "\x1b" not in page.content()


def test_nothing_scrolls_sideways_at_any_width(document, visit):
    page = visit(document)
    for width in (320, 360, 480, 600, 700, 768, 900, 1120, 1280):
        page.set_viewport_size({"width": width, "height": 800})
        hidden = page.eval_on_selector_all(
            ".rows, td, pre", "all => all.map(box => box.scrollWidth - box.clientWidth)"
        )
        assert (width, overflow_of(page), max(hidden)) == (width, 0, 0)
    page.add_style_tag(content="h1 { width: 2000px }")
    assert overflow_of(page) > 0


@pytest.mark.parametrize(("width", "labels"), [(360, HEADER), (1280, [])])
def test_only_a_table_without_room_becomes_labelled_blocks(width, labels, report, visit):
    wide, narrow, *_ = visit(report, width).locator("table").all()
    before = wide.locator("tbody tr").first.evaluate(
        "row => [...row.cells].map(cell => getComputedStyle(cell, '::before').content)"
    )
    assert len([each for each in before if each != "none"]) == len(labels)
    assert [cell.get_attribute("data-label") for cell in wide.locator("td").all()] == HEADER * 3
    assert wide.locator("thead").is_visible() == (not labels)
    assert narrow.locator("thead").is_visible()


@pytest.mark.parametrize(("width", "pixels"), [(360, 720), (1280, 1400)])
def test_a_figure_has_a_layout_for_the_screen_and_a_text(width, pixels, report, visit):
    image = visit(report, width).locator("img")
    assert image.evaluate("image => image.naturalWidth") == pixels
    assert image.get_attribute("alt") == f"Dots. {SHOWN}"


def test_a_click_selects_a_whole_command(check, visit):
    page = visit(check, 360)
    page.click(".command")
    assert page.evaluate("getSelection().toString()").strip() == COMMAND
