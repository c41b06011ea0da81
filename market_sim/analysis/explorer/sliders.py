"""Which prices get a slider, and the reports at which each one stops.

A slider takes about a thousand clearings, so a large market has few. It stops at round numbers,
and on each side of a change in outcome.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from typing import NamedTuple

from market_sim.incentives.bidder import Bidder, Report, Trial, differ, gain_over, reporters
from market_sim.incentives.price_search import curve_columns, simplified
from market_sim.market.market import Market, size_in_words
from market_sim.mechanisms.mechanism import Mechanism
from market_sim.support.arrays import lengths
from market_sim.support.errors import InputError
from market_sim.support.limits import MAX_PRICE

MOST_SLIDERS = 40
MOST_OFFERS = 20_000
"""The most jobs and bids in a market."""
MOST_OFFERS_TO_SOLVE = 60
"""The same, under a mechanism that solves for the optimum at every report."""
MOST_ROUNDS = 100
_WORK = 4_000
"""The sliders times the cost of a clearing, in which a job or a bid counts as 1."""
_ROUND_COST, _PYTHON_COST = 80, 5
_GLANCES = (0.0, 0.5, 0.9, 1.1, 1.5, 2.0)
"""The multiples of a true price that are tried, to see whether it deserves a slider."""
_GLANCED_PER_SLIDER, _GLANCED_PER_SOLVED_SLIDER = 50, 4
_GRID = 50
"""The most steps between round numbers."""
_MOST_CHANGES = 16
"""For each mechanism, the most changes in outcome that get stops of their own."""
_NEAR = 1 / 200
"""A stop beside a change is within this share of the slider's length."""
_NEARLY_ALL = 0.95


class MovingPrice(NamedTuple):
    """A job's value, or one of a provider's asks. Agents are numbered jobs first."""

    agent: int
    bid: int


def check_size(market: Market, mechanism: Mechanism) -> None:
    offers = len(market.values) + len(market.asks)
    if mechanism.uses_solver and offers > MOST_OFFERS_TO_SOLVE:
        raise InputError(
            f"{mechanism.name} is too slow to explore on more than {MOST_OFFERS_TO_SOLVE} jobs and "
            f"bids, and this market has {offers:,}. Explore a part of it, or use a clock mechanism."
        )
    if offers > MOST_OFFERS or _rounds(market) > MOST_ROUNDS:
        raise InputError(
            f"this market ({size_in_words(market)}) is too large to explore: a page takes up to "
            f"{MOST_OFFERS:,} jobs and bids, and {MOST_ROUNDS} rounds. Explore a part of it, or "
            "use `audit`."
        )


def prices_of(market: Market, agents: Sequence[int]) -> list[MovingPrice]:
    bids = [1] * len(market.values) + lengths(market.first_bid).tolist()
    return [MovingPrice(agent, bid) for agent in agents for bid in range(bids[agent])]


def most_promising(
    market: Market, mechanisms: Sequence[Mechanism], prices: list[MovingPrice]
) -> list[MovingPrice]:
    """As many of `prices` as there is time for: those where a lie pays at a glance, or winners'."""
    most = _affordable(market, mechanisms)
    if len(prices) <= most:
        return prices
    truthful = mechanisms[0].allocate(market)
    jobs, hired = len(truthful.done), (truthful.bid >= 0).nonzero()[0].tolist()
    won = {(i, 0) for i in truthful.done.nonzero()[0].tolist()}
    won |= {(jobs + j, bid) for j in hired for bid in truthful.bids_of(j)}
    ranked = sorted(prices, key=lambda price: price not in won)

    def gain(price: MovingPrice) -> float:
        mechanism = next(each for each in mechanisms if price.agent in reporters(market, each))
        bidder = OneDrawBidder(market, mechanism, price.agent)
        lies = (min(bidder.truth[price.bid] * factor, MAX_PRICE) for factor in _GLANCES)
        trials = (bidder.attempt(saying(bidder, price.bid, lie)) for lie in lies)
        return max(gain_over(trial, bidder.attempt(bidder.truth)) for trial in trials)

    glanced = _GLANCED_PER_SOLVED_SLIDER if mechanisms[0].uses_solver else _GLANCED_PER_SLIDER
    return sorted(sorted(ranked[: most * glanced], key=gain, reverse=True)[:most])


def _rounds(market: Market) -> int:
    return market.round_context.rounds if market.round_context.is_timeline else 1


def _affordable(market: Market, mechanisms: Sequence[Mechanism]) -> int:
    """This goes by size and not by the clock, so that a market always gives the same page."""
    offers = len(market.values) + len(market.asks)
    slowness = max(
        3 * offers if each.uses_solver else 1 if each.is_compiled else _PYTHON_COST
        for each in mechanisms
    )
    cost = offers * slowness + _ROUND_COST * _rounds(market)
    return min(max(_WORK // cost, 1), MOST_SLIDERS)


class OneDrawBidder(Bidder):
    """A bidder who meets only the luck of the market's own seed, as `clear` does."""

    def clear(self, report: Report, afresh: bool = True) -> Trial:
        self.search_draws = range(1)
        return super().clear(report, afresh)._replace(by_chance=False)


def saying(bidder: Bidder, bid: int, price: float) -> Report:
    """The report in which one price moves, and the others stay true."""
    return (*bidder.truth[:bid], price, *bidder.truth[bid + 1 :])


def stops_for(bidders: Sequence[Bidder], bid: int) -> list[float]:
    """The prices to offer for one bid, in order. `bidders` is one agent under each mechanism."""
    curves = [_searched(bidder, bid) for bidder in bidders]
    end = min(max(map(_end, bidders, curves, [bid] * len(bidders))), MAX_PRICE)
    stops = {bidders[0].truth[bid], *_grid(end)}
    for bidder, curve in zip(bidders, curves, strict=True):
        trials = {price: trial for price, trial in curve.items() if price <= end}
        stops.update(_beside_changes(trials, end * _NEAR))
        stops.update(_missed_lie(bidder, bid, trials, stops))
    return sorted(stop for stop in stops if stop <= MAX_PRICE)


def digits_of(price: float) -> int:
    """How many significant digits it takes to write `price`."""
    return len(Decimal(repr(price)).normalize().as_tuple().digits)


def _searched(bidder: Bidder, bid: int) -> dict[float, Trial]:
    prices = curve_columns(bidder, bid)["report"]
    return {price: bidder.attempt(saying(bidder, bid, price)) for price in prices}


def _end(bidder: Bidder, curve: dict[float, Trial], bid: int) -> float:
    """A loss that only deepens with the report would squeeze all else into a corner."""
    pairs = itertools.pairwise(curve)
    changes = [high for low, high in pairs if curve[low].allocation != curve[high].allocation]
    best = max(curve, key=lambda price: gain_over(curve[price], bidder.attempt(bidder.truth)))
    last = max(bidder.truth[bid], best, *changes, *bidder.rival_prices().tolist())
    return min(1.5 * last or math.inf, max(curve))


def _grid(end: float) -> list[float]:
    """Multiples of 1, 2 or 5 times a power of ten, from 0 to `end` or just beyond."""
    least = Decimal(repr(end or 1.0)) / _GRID
    steps = (Decimal(factor).scaleb(least.adjusted()) for factor in (1, 2, 5, 10))
    step = next(step for step in steps if step >= least)
    return [float(step * count) for count in range(math.ceil(least * _GRID / step) + 1)]


def _beside_changes(trials: dict[float, Trial], near: float) -> Iterator[float]:
    groups = itertools.groupby(trials, lambda price: trials[price].allocation)
    stretches = [list(prices) for _, prices in groups]

    def is_unfelt(change: tuple[list[float], list[float]]) -> bool:
        before, after = trials[change[0][-1]], trials[change[1][0]]
        return before.won == after.won and not differ(before, after)

    for before, after in sorted(itertools.pairwise(stretches), key=is_unfelt)[:_MOST_CHANGES]:
        yield _rounded(before[-1], max(before[0], before[-1] - near))
        yield _rounded(after[0], min(after[-1], after[0] + near))


def _rounded(price: float, limit: float) -> float:
    """`price` in as few digits as can be, moved towards `limit` and no further."""
    written, rounding = Decimal(repr(price)), ROUND_CEILING if limit > price else ROUND_FLOOR
    first = Decimal(repr(max(price, limit))).adjusted()
    for place in range(first, first - 17, -1):
        candidate = float(written.quantize(Decimal(1).scaleb(place), rounding))
        if min(price, limit) <= candidate <= max(price, limit):
            return candidate
    return price


def _missed_lie(
    bidder: Bidder, bid: int, trials: dict[float, Trial], stops: set[float]
) -> list[float]:
    """The best lie that the search met, if rounding has lost much of its gain."""

    def gain(price: float) -> float:
        return gain_over(bidder.attempt(saying(bidder, bid, price)), bidder.attempt(bidder.truth))

    best = max(trials, key=gain)
    if not gain(best) or max(map(gain, stops)) >= _NEARLY_ALL * gain(best):
        return []
    return [simplified(bidder, saying(bidder, bid, best))[bid]]
