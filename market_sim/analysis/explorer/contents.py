"""Everything that a page shows, as plain data. Its script only looks things up in this."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from market_sim.analysis.explorer.sliders import (
    MovingPrice,
    OneDrawBidder,
    digits_of,
    saying,
    stops_for,
)
from market_sim.incentives.bidder import Bidder, differ, gain_over, reporters
from market_sim.market.allocation import Allocation, Detail, shares_of, utilities
from market_sim.market.facts import attributes_of
from market_sim.market.market import Market, agents_of, owners, size_in_words, spell
from market_sim.market.shares import as_valued
from market_sim.market.timeline import allocation_over, play, stay_of
from market_sim.mechanisms.mechanism import Mechanism, OutsideAssumptions
from market_sim.support.arrays import Floats, Ints, without_rounding
from market_sim.support.text import exact, number_or_text, printable

Data = dict[str, Any]
_MOST_LISTED = 40
"""The offers in the table of the market, other than those that have a slider."""
MOST_WINNERS = 20
_MOST_DETAILS = 8
_LONGEST_NAME = 80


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
    winners = {offer for book in books for offer in book.offers}
    return {
        "size": size_in_words(market),
        "valuation": market.valuation and label(market.valuation),
        "attribute": (name := _valued_attribute(market)) and label(name),
        "timeline": market.round_context.is_timeline,
        "seed": str(market.round_context.seed),  # it may have more digits than a script's number
        "offers": _offers(market, sorted(listed | winners)),
        "listed": sorted(listed),
        "unlisted": count - len(listed),
        "mechanisms": [
            {
                "name": label(book.mechanism.label),
                "singleRequester": book.mechanism.single_requester,
                "capacity": book.mechanism.capacity,
                "byChance": book.by_chance,
                "outcomes": book.outcomes,
            }
            for book in books
        ],
        "sliders": sliders,
        "opening": max(range(len(sliders)), key=lambda place: _best_gains(sliders[place])),
    }


def _valued_attribute(market: Market) -> str | None:
    return valuation.attribute if (valuation := market.round_context.valuation) else None


def _best_gains(slider: Data) -> list[float]:
    return [
        curve["gains"][curve["best"]] if curve and curve["best"] is not None else 0
        for curve in slider["curves"]
    ]


def _slider(market: Market, books: Sequence[OutcomeBook], price: MovingPrice) -> Data:
    agent, bid = price
    bidders = {
        book: OneDrawBidder(market, book.mechanism, agent)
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
        if not is_job:
            provider = as_valued(market.providers[agent - jobs])
            if provider.capacity > 1 and len(provider.bids) > 1:
                offers[offer]["capacity"] = provider.capacity
            if (
                quality := attributes_of(provider).get(_valued_attribute(market) or "")
            ) is not None:
                offers[offer]["quality"] = label(number_or_text(quality))
        if market.round_context.is_timeline:
            stay = stay_of(market, agent)
            offers[offer]["stay"] = [stay.start, stay.stop - 1]
    return offers


def label(text: str) -> str:
    """A user's text, without control characters, and cut in the middle if it is very long."""
    text, half = printable(text), _LONGEST_NAME // 2
    return text if len(text) <= _LONGEST_NAME else f"{text[:half]}…{text[1 - half :]}"


class OutcomeBook:
    """One mechanism's outcomes on a market and on lies about it. The truthful one is number 0.

    Each distinct one is held once, and with few rows.
    An *offer* is a job or a bid. Offers are numbered jobs first.

    A winner's row has its first offer, its money, its round, and whether the lie changes its trade.
    A job's share follows under a valuation, and a provider's further offers if it has won any.
    """

    def __init__(self, market: Market, mechanism: Mechanism) -> None:
        self.market, self.mechanism = market, mechanism
        self.outcomes: list[dict[str, Any]] = []
        self.offers: set[int] = set()
        """Those that the outcomes name."""
        self.by_chance = False
        self._numbers: dict[str, int] = {}
        allocation, cancelled = self._clear(market)
        self._truthful, self._more_bids = self._trades(allocation), allocation.more_bids
        self._enter(allocation, cancelled, None)

    def add(self, lied: Market, agent: int) -> int:
        """Clear `lied`, in which `agent` may have lied, and give the number of its outcome."""
        return self._enter(*self._clear(lied), agent)

    def _clear(self, market: Market) -> tuple[Allocation, list[int]]:
        """The allocation, and the rounds that were cancelled."""
        if not market.round_context.is_timeline:
            allocation = self.mechanism.allocate(market)
            return allocation, [1] if allocation.cancelled else []
        # A whole timeline's allocation does not say which of its rounds were cancelled.
        self.mechanism.check_bids(market)
        rounds = list(play(market, self.mechanism.start().allocate))
        cancelled = [round.number for round in rounds if round.allocation.cancelled]
        return allocation_over(market, rounds), cancelled

    def _trades(self, allocation: Allocation) -> tuple[Ints, Floats, Ints, Floats]:
        """For each agent, its first winning offer or -1, its money, its round and its share."""
        jobs, bid = len(allocation.done), allocation.bid
        done = np.where(allocation.done, np.arange(jobs), -1)
        hired = np.where(bid >= 0, jobs + self.market.first_bid[:-1] + bid, -1)
        rounds = allocation.won_in
        return (
            np.concatenate([done, hired]),
            np.concatenate([allocation.fee, allocation.payment]),
            np.zeros(jobs + len(bid), np.int64) if rounds is None else rounds,
            np.concatenate([shares_of(self.market, allocation), np.zeros(len(bid))]),
        )

    def _enter(self, allocation: Allocation, cancelled: list[int], agent: int | None) -> int:
        self.by_chance |= bool(allocation.by_chance)
        offers, money, rounds, shares = trades = self._trades(allocation)
        changed = np.any([a != b for a, b in zip(trades, self._truthful, strict=True)], axis=0)
        jobs, more = len(allocation.done), allocation.more_bids
        for j in {*more, *self._more_bids}:
            changed[jobs + j] |= more.get(j) != self._more_bids.get(j)

        def row(i: int) -> list[Any]:
            self.offers.add(first := int(offers[i]))
            own = [first, exact(money[i]), int(rounds[i]), int(changed[i])]
            if i < jobs:
                return [*own, exact(shares[i])] if self.market.valuation else own
            others = [first - int(allocation.bid[i - jobs]) + k for k in more.get(i - jobs, ())]
            self.offers.update(others)
            return [*own, others] if others else own

        winners = np.flatnonzero(offers >= 0)
        # If some must be left out, the liar stays, and then those whom the lie touches.
        # The two sides take turns, so that neither crowds the other out.
        turn = np.arange(len(winners)) - (winners >= len(allocation.done)) * allocation.done.sum()
        order = np.lexsort((turn, ~changed[winners], winners != agent))
        listed = np.sort(winners[order[:MOST_WINNERS]])
        worth = utilities(self.market, allocation, self.mechanism.single_requester)
        outcome = {
            "cancelled": cancelled,
            "winners": list(map(row, listed.tolist())),
            "unlisted": len(winners) - len(listed),
            "income": exact(worth.income),
            "payments": exact(worth.payments),
            "platform": exact(without_rounding(worth.platform, worth.payments)),
            "welfare": exact(worth.welfare),
            "details": _details(allocation.details),
        }
        place = self._numbers.setdefault(json.dumps(outcome), len(self.outcomes))
        if place == len(self.outcomes):
            self.outcomes.append(outcome)
        return place


def _details(details: Mapping[str, Detail]) -> list[list[str]]:
    return [
        [label(key), label(number_or_text(value))]
        for key, value in details.items()
        if value is not None
    ][:_MOST_DETAILS]
