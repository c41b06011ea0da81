"""Outcomes as the page holds them: each distinct one once, and with few rows."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from market_sim.market.allocation import Allocation, Detail, utilities
from market_sim.market.market import Market
from market_sim.market.timeline import allocation_over, play
from market_sim.mechanisms.mechanism import Mechanism
from market_sim.support.arrays import Floats, Ints, without_rounding
from market_sim.support.text import exact, number_or_text, printable

MOST_WINNERS = 20
_MOST_DETAILS = 8
_LONGEST_NAME = 80


def label(text: str) -> str:
    """A user's text, without control characters, and cut in the middle if it is very long."""
    text, half = printable(text), _LONGEST_NAME // 2
    return text if len(text) <= _LONGEST_NAME else f"{text[:half]}…{text[1 - half :]}"


class OutcomeBook:
    """One mechanism's outcomes on a market and on lies about it. The truthful one is number 0.

    An *offer* is a job or a bid. Offers are numbered jobs first.
    """

    def __init__(self, market: Market, mechanism: Mechanism) -> None:
        self.market, self.mechanism = market, mechanism
        self.outcomes: list[dict[str, Any]] = []
        self.by_chance = False
        self._numbers: dict[str, int] = {}
        allocation, cancelled = self._clear(market)
        self._truthful = self._trades(allocation)
        self._enter(allocation, cancelled, None)

    def add(self, lied: Market, agent: int) -> int:
        """Clear `lied`, in which `agent` may have lied, and give the number of its outcome."""
        return self._enter(*self._clear(lied), agent)

    def _clear(self, market: Market) -> tuple[Allocation, list[int]]:
        """The allocation, and the rounds that were cancelled."""
        if not market.occasion.is_timeline:
            allocation = self.mechanism.allocate(market)
            return allocation, [1] * bool(allocation.cancelled)
        # A whole timeline's allocation does not say which of its rounds were cancelled.
        self.mechanism.check_bids(market)
        rounds = list(play(market, self.mechanism.start().allocate))
        cancelled = [round.number for round in rounds if round.allocation.cancelled]
        return allocation_over(market, rounds), cancelled

    def _trades(self, allocation: Allocation) -> tuple[Ints, Floats, Ints]:
        """For each agent, its winning offer or -1, its fee or payment, and its round or 0."""
        jobs, bid = len(allocation.done), allocation.bid
        done = np.where(allocation.done, np.arange(jobs), -1)
        hired = np.where(bid >= 0, jobs + self.market.first_bid[:-1] + bid, -1)
        rounds = allocation.won_in
        return (
            np.concatenate([done, hired]),
            np.concatenate([allocation.fee, allocation.payment]),
            np.zeros(jobs + len(bid), np.int64) if rounds is None else rounds,
        )

    def _enter(self, allocation: Allocation, cancelled: list[int], agent: int | None) -> int:
        self.by_chance |= bool(allocation.by_chance)
        offers, money, rounds = trades = self._trades(allocation)
        changed = np.any([a != b for a, b in zip(trades, self._truthful, strict=True)], axis=0)
        winners = np.flatnonzero(offers >= 0)
        # If some must be left out, the liar stays, and then those whom the lie touches.
        # The two sides take turns, so that neither crowds the other out.
        turn = np.arange(len(winners)) - (winners >= len(allocation.done)) * allocation.done.sum()
        order = np.lexsort((turn, ~changed[winners], winners != agent))
        listed = np.sort(winners[order[:MOST_WINNERS]])
        worth = utilities(self.market, allocation, self.mechanism.single_requester)
        outcome = {
            "cancelled": cancelled,
            "winners": [
                [int(offers[i]), exact(money[i]), int(rounds[i]), int(changed[i])] for i in listed
            ],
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
