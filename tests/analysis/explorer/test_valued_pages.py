"""A page about a market with a valuation and capacities."""

import pytest
from pages import contents_in, lied, overflow_of

import market_sim as ms

MARKET = {
    "valuation": {"diminishing": {"attribute": "quality"}},
    "jobs": [{"id": "J", "tasks": ["a", "b"], "value": 20}],
    "providers": [
        {
            "id": "P",
            "capacity": 2,
            "attributes": {"quality": 0.5},
            "bids": [{"tasks": ["a"], "ask": 1}, {"tasks": ["b"], "ask": 2}],
        }
    ],
}


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    out = tmp_path_factory.mktemp("page") / "valued.html"
    return ms.explore(ms.Market.from_dict(MARKET), "vcg-mm", against="pay-as-bid-mm", out=out)


def test_each_stop_has_the_bids_and_the_share_that_clear_gives(page):
    contents, market = contents_in(page), ms.Market.from_dict(MARKET)
    slider, outcomes = contents["sliders"][2], contents["mechanisms"][0]["outcomes"]
    seen = set()
    for report, number in zip(slider["reports"], slider["curves"][0]["outcomes"], strict=True):
        outcome = ms.clear(lied(market, "P", 1, report), "vcg-mm")
        job, (first, paid, _, changed, *more) = outcomes[number]["winners"]
        bids = [offer - 1 for offer in (first, *(more[0] if more else ()))]
        assert (bids, paid) == (outcome.providers["P"].bids, outcome.payments)
        assert job[4] == outcome.shares["J"] and changed == (bids != [0, 1])
        seen.add(len(bids))
    assert seen == {1, 2}


def test_the_tables_show_every_winning_bid_and_the_share(page, visit):
    tab = visit(page, width=360)

    def rows(table):
        found = tab.locator(table).first.locator("tr").all()
        return [row.locator("th, td").all_text_contents() for row in found]

    assert rows(".hired")[1] == ["P", "{a} and {b}", "1 + 2", "10"]
    assert rows(".jobs") == [
        ["Job done", "Tasks", "Value", "Share", "Fee"],
        ["J", "{a, b}", "20", "0.5", "3"],
    ]
    assert rows(".offers >> nth=1")[:2] == [
        ["Provider", "Tasks", "Capacity", "quality", "Cost"],
        ["P", "{a}", "2", "0.5", "1"],
    ]
    assert tab.inner_text("body").count("one bid at most") == 1
    assert overflow_of(tab) == 0
