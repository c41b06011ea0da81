"""Trying a lie on a timeline without playing the rounds that it cannot change."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import partial

from market_sim.market.allocation import Allocation
from market_sim.market.market import Market
from market_sim.market.timeline import PlayedRound, allocation_over, play, stay_of
from market_sim.mechanisms.mechanism import Auctioneer, Mechanism


class Playback:
    """A truthful timeline, with a copy of the auctioneer from just before each liar arrives."""

    def __init__(self, timeline: Market, mechanism: Mechanism) -> None:
        self._timeline, self._mechanism = timeline, mechanism
        self._after: dict[int, tuple[Auctioneer, PlayedRound | None]] = {
            0: (mechanism.start(), None)
        }

    def allocation(self, lied: Market, liars: Sequence[int], places: Sequence[int]) -> Allocation:
        """The trades from the `liars`' true arrival until their names, at `places`, have gone."""
        first = min(stay_of(self._timeline, liar).start for liar in liars)
        auctioneer, before = self._played(min(first - 1, lied.occasion.rounds))
        if before:  # a second name moves everyone after it down the list
            moved = (before.staying > liars[-1]) * (len(places) - len(liars))
            before = before._replace(staying=before.staying + moved)
        last_arrival, rounds = max(stay_of(lied, place).start for place in places), []
        with self._mechanism.watch(lied):
            for round in play(lied, partial(auctioneer.copy().allocate, check_cover=False), before):
                rounds.append(round)
                if round.number >= last_arrival and set(places).isdisjoint(round.staying.tolist()):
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
