"""Clearing a market as lied, and setting what the liars get against what the truth gets them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from market_sim.incentives.bidder import Report
from market_sim.incentives.manipulation import Manipulation, Trade, Trades, Worth
from market_sim.incentives.noise import SEARCH, on_draw
from market_sim.incentives.properties import ROUNDING
from market_sim.market.allocation import Allocation
from market_sim.market.market import Market
from market_sim.market.timeline import PlayedRound, allocation_over, play, stay_of
from market_sim.mechanisms.mechanism import Auctioneer, Mechanism, OutsideAssumptions


class Result(NamedTuple):
    """What a manipulation brings at some prices. Under chance, these are means over some draws."""

    honest: Worth = ()
    lying: Worth = ()
    """Empty if the lie cannot be made, or is discarded."""
    gain: float = -math.inf
    """The least gain of any entry, or their sum if they are pooled. Rounding counts as 0."""
    outcome: Hashable = None
    """Where this differs between two reports, a breakpoint lies. None if there was no clearing."""
    by_chance: bool = False
    trades: Trades = ()
    """On one draw, what the liars win with the truth, and then what their names win."""

    @property
    def promise(self) -> tuple[float, float]:
        """Of two lies with the same gain, the one that helps somebody is nearer to paying."""
        return self.gain, sum(self.lying) - sum(self.honest)


class Referee:
    """Judges manipulations in one true market. The mechanism is a black box to it."""

    def __init__(self, truth: Market, mechanism: Mechanism, shortcuts: bool = True) -> None:
        """Without `shortcuts`, a timeline is played whole each time, as `clear` plays it."""
        self.truth, self.mechanism = truth, mechanism
        self._shortcuts = shortcuts and truth.round_context.is_timeline
        self._playbacks: dict[int, _Playback] = {}
        self._honest: dict[Hashable, tuple[Trades, bool]] = {}

    def judge(self, manipulation: Manipulation, prices: Report, draws: range = SEARCH) -> Result:
        """On one draw of the mechanism's luck, or on all `draws` if it turns out to use any."""
        lied = manipulation.reporting(prices)
        first = self.on_draw(manipulation, lied, draws[0])
        if not first.by_chance:
            return first
        results = [first, *(self.on_draw(manipulation, lied, draw) for draw in draws[1:])]
        outcome = tuple(result.outcome for result in results)
        if not all(result.lying for result in results):
            return Result(outcome=outcome, by_chance=True)
        honest, lying = np.mean([result[:2] for result in results], axis=0).tolist()
        gain = _gain(manipulation, honest, lying, [0.0] * len(honest))
        return Result(tuple(honest), tuple(lying), gain, outcome, by_chance=True)

    def on_draw(self, manipulation: Manipulation, lied: Market, draw: int) -> Result:
        if (manipulation.liars, draw) not in self._honest:
            allocation = self._clear(self.truth, manipulation.liars, manipulation.liars, draw)
            own = _trades(Manipulation(self.truth, manipulation.liars), allocation)
            self._honest[manipulation.liars, draw] = own, allocation.by_chance
        own, by_chance = self._honest[manipulation.liars, draw]
        try:
            allocation = self._clear(lied, manipulation.liars, manipulation.places, draw)
        except OutsideAssumptions:
            return Result()
        trades, by_chance = _trades(manipulation, allocation), by_chance or allocation.by_chance
        outcome = hash((*allocation.winners, *trades))
        if (lying := manipulation.worth(trades)) is None or manipulation.is_spoiled(
            lied, allocation
        ):
            return Result(outcome=outcome, by_chance=by_chance)
        honest = manipulation.honest_worth(own)
        # Rounding follows the money of whoever is counted, and no other price.
        if len(manipulation.liars) > 1:
            money = [_money(both) for both in zip(own, trades, strict=True)]
        else:
            money = [_money([*own, *trades])] * len(honest)
        gain = _gain(manipulation, honest, lying, money)
        return Result(honest, lying, gain, outcome, by_chance, (*own, *trades))

    def _clear(
        self, market: Market, liars: Sequence[int], places: Sequence[int], draw: int
    ) -> Allocation:
        market = on_draw(market, draw)
        if not self._shortcuts or draw not in SEARCH:
            return self.mechanism.allocate(market, check_cover=False)
        if draw not in self._playbacks:
            self._playbacks[draw] = _Playback(on_draw(self.truth, draw), self.mechanism)
        return self._playbacks[draw].allocation(market, liars, places)


def _trades(manipulation: Manipulation, allocation: Allocation) -> Trades:
    """What each of its names wins."""
    jobs = len(allocation.done)

    def trade(name: int, place: int) -> Trade | None:
        round = 1 if allocation.won_in is None else int(allocation.won_in[place])
        if place < jobs:
            if not allocation.done[place]:
                return None
            share = manipulation.share(name, allocation)
            return Trade((0,), -float(allocation.fee[place]), round, share)
        if allocation.bid[j := place - jobs] < 0:
            return None
        return Trade(allocation.bids_of(j), float(allocation.payment[j]), round)

    return list(itertools.starmap(trade, enumerate(manipulation.places)))


def _money(trades: Trades) -> float:
    return max((abs(trade.transfer) for trade in trades if trade), default=0.0)


def _gain(
    manipulation: Manipulation,
    honest: Sequence[float],
    lying: Sequence[float],
    money: Sequence[float],
) -> float:
    gains = [after - before for before, after in zip(honest, lying, strict=True)]
    slack = [
        max(ROUNDING * moved, 4 * math.ulp(max(abs(before), abs(after))))
        for moved, before, after in zip(money, honest, lying, strict=True)
    ]
    if manipulation.is_pooled:
        gains, slack = [sum(gains)], [sum(slack)]
    return min(gain if abs(gain) > most else 0.0 for gain, most in zip(gains, slack, strict=True))


class _Playback:
    """A truthful timeline, with a copy of the auctioneer from just before each liar arrives.

    A lie is then tried without playing the rounds that it cannot change.
    """

    def __init__(self, timeline: Market, mechanism: Mechanism) -> None:
        self._timeline, self._mechanism = timeline, mechanism
        self._after: dict[int, tuple[Auctioneer, PlayedRound | None]] = {
            0: (mechanism.start(), None)
        }

    def allocation(self, lied: Market, liars: Sequence[int], places: Sequence[int]) -> Allocation:
        """The trades from the `liars`' true arrival until their names, at `places`, have gone."""
        first = min(stay_of(self._timeline, liar).start for liar in liars)
        auctioneer, before = self._played(min(first - 1, lied.round_context.rounds))
        if before and len(places) > len(liars):  # a second name moves later agents down the list
            moved = {a + 1 if a > liars[-1] else a: first for a, first in before.staying.items()}
            before = before._replace(staying=moved)
        last_arrival, rounds = max(stay_of(lied, place).start for place in places), []
        with self._mechanism.watch(lied):
            for round in play(lied, partial(auctioneer.copy().allocate, check_cover=False), before):
                rounds.append(round)
                if round.number >= last_arrival and round.staying.keys().isdisjoint(places):
                    break
        return allocation_over(lied, rounds)

    def _played(self, rounds: int) -> tuple[Auctioneer, PlayedRound | None]:
        if rounds not in self._after:
            done = max(number for number in self._after if number < rounds)
            auctioneer, before = self._after[done]
            auctioneer = auctioneer.copy()
            with self._mechanism.watch(self._timeline):
                more = play(self._timeline, partial(auctioneer.allocate, check_cover=False), before)
                *_, last = itertools.islice(more, rounds - done)
            self._after[rounds] = auctioneer, last
        return self._after[rounds]
