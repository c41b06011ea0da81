"""Everything that a page shows, as plain data. Its script only looks things up in this."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from market_sim.analysis.explorer.choosing import MovingPrice
from market_sim.analysis.explorer.outcomes import OutcomeBook, label
from market_sim.analysis.explorer.stops import OneDrawBidder, digits_of, saying, stops_for
from market_sim.incentives.bidder import Bidder, differ, gain_over, reporters
from market_sim.market.market import Market, agents_of, owners, size_in_words, spell
from market_sim.market.timeline import stay_of
from market_sim.mechanisms.mechanism import Mechanism, OutsideAssumptions
from market_sim.support.text import exact

Data = dict[str, Any]
_MOST_LISTED = 40
"""The offers in the table of the market, other than those that have a slider."""


def contents_of(
    market: Market,
    mechanisms: Sequence[Mechanism],
    prices: Sequence[MovingPrice],
    on_progress: Callable[[int], None],
) -> Data:
    """A slider for each of `prices`, with the outcome at each stop under each mechanism."""
    books = [OutcomeBook(market, mechanism) for mechanism in mechanisms]
    sliders = []
    for price in prices:
        sliders.append(_slider(market, books, price))
        on_progress(len(sliders))
    count = len(market.values) + len(market.asks)
    listed = {*range(min(count, _MOST_LISTED)), *(slider["offer"] for slider in sliders)}
    winners = {row[0] for book in books for each in book.outcomes for row in each["winners"]}
    return {
        "size": size_in_words(market),
        "timeline": market.occasion.is_timeline,
        "seed": str(market.occasion.seed),  # it may have more digits than a script's number
        "offers": _offers(market, sorted(listed | winners)),
        "listed": sorted(listed),
        "unlisted": count - len(listed),
        "mechanisms": [
            {
                "name": label(book.mechanism.label),
                "singleRequester": book.mechanism.single_requester,
                "byChance": book.by_chance,
                "outcomes": book.outcomes,
            }
            for book in books
        ],
        "sliders": sliders,
        "opening": max(range(len(sliders)), key=lambda place: _best_gains(sliders[place])),
    }


def _best_gains(slider: Data) -> list[float]:
    return [
        curve["gains"][curve["best"]] if curve and curve["best"] is not None else 0
        for curve in slider["curves"]
    ]


def _slider(market: Market, books: Sequence[OutcomeBook], price: MovingPrice) -> Data:
    agent, bid = price
    bidders = {
        book: OneDrawBidder(market, book.mechanism, agent, wants_proof=False)
        for book in books
        if agent in reporters(market, book.mechanism)
    }
    stops = stops_for(list(bidders.values()), bid)
    jobs, truth = len(market.values), next(iter(bidders.values())).truth
    return {
        "offer": agent if agent < jobs else jobs + int(market.first_bid[agent - jobs]) + bid,
        "bid": bid,
        "bids": len(truth),
        "reports": list(map(exact, stops)),
        "truth": stops.index(truth[bid]),
        "curves": [
            _curve(book, bidders[book], bid, stops) if book in bidders else None for book in books
        ],
    }


def _curve(book: OutcomeBook, bidder: Bidder, bid: int, stops: list[float]) -> Data:
    """At each stop, the outcome's number, or None if it is refused, and what the agent earns."""
    reports = [saying(bidder, bid, stop) for stop in stops]
    outcomes: list[int | None] = []
    for report in reports:
        try:
            outcomes.append(book.add(bidder.reporting(report), bidder.agent))
        except OutsideAssumptions:
            outcomes.append(None)
    truthful, trials = bidder.attempt(bidder.truth), list(map(bidder.attempt, reports))
    gains = [trial.utility - truthful.utility if differ(trial, truthful) else 0 for trial in trials]
    # What is only the rounding error of a large price must not be shown as a lie that pays.
    gains = [
        gain if gain <= 0 or bidder.gains(report) else 0
        for gain, report in zip(gains, reports, strict=True)
    ]
    paying = [place for place, gain in enumerate(gains) if gain > 0]
    top = max((trials[place] for place in paying), key=lambda t: t.utility, default=truthful)

    def awkwardness(place: int) -> tuple[bool, int, float]:
        stop = stops[place]
        return stop == 0, digits_of(stop), abs(stop - bidder.truth[bid])

    as_good = (place for place in paying if not gain_over(top, trials[place]))
    return {
        "outcomes": outcomes,
        "utilities": [exact(trial.utility) for trial in trials],
        "gains": list(map(exact, gains)),
        "best": min(as_good, key=awkwardness, default=None),
    }


def _offers(market: Market, wanted: Sequence[int]) -> dict[int, Data]:
    jobs, agents, owner = len(market.values), agents_of(market), owners(market)
    offers = {}
    for offer in wanted:
        is_job = offer < jobs
        agent = offer if is_job else jobs + int(owner[offer - jobs])
        bundles, place = (
            (market.job_bundles, offer) if is_job else (market.bid_bundles, offer - jobs)
        )
        offers[offer] = {
            "agent": agent,
            "name": label(agents[agent].id),
            "isJob": is_job,
            "tasks": label(spell(bundles.spelled[place])),
            "price": exact((market.values if is_job else market.asks)[place]),
        }
        if market.occasion.is_timeline:
            stay = stay_of(market, agent)
            offers[offer]["stay"] = [stay.start, stay.stop - 1]
    return offers
