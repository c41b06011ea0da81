"""The prices to try for a ploy, in order of promise.

The order never depends on the budget, so a longer search finds whatever a shorter one does.
"""

from __future__ import annotations

import itertools
import random
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache

import numpy as np

from market_sim.incentives.bidder import Report
from market_sim.incentives.lies.ploy import Ploy
from market_sim.incentives.lies.referee import Result
from market_sim.support.arrays import Floats
from market_sim.support.limits import MAX_PRICE

_NUDGE = 2.0**-10
_STEPS_ON_A_LINE = 8
_MOST_REPEATS = 200
_MOST_CORNERS = 16


def ceiling_of(ploy: Ploy) -> float:
    """More than everything in the market together."""
    return min(2 * float(ploy.truth.values.sum() + ploy.truth.asks.sum()) or 2.0, MAX_PRICE)


def extremes(ploy: Ploy) -> tuple[Report, Report]:
    """The prices that are likeliest to win, and those that are likeliest to lose."""
    ceiling = ceiling_of(ploy)
    keen = tuple(ceiling * is_job for is_job, _ in ploy.offers)
    return keen, tuple(ceiling - price for price in keen)


def prices_to_try(ploy: Ploy, results: Mapping[Report, Result]) -> Iterator[Report]:
    """Each is new, and must be in `results` before the next is asked for."""
    repeats = 0
    for prices in _proposals(ploy, results):
        repeats = repeats + 1 if prices in results else 0
        if not repeats:
            yield prices
        elif repeats > _MOST_REPEATS:
            return


def _proposals(ploy: Ploy, results: Mapping[Report, Result]) -> Iterator[Report]:
    rng, start, (keen, shy) = random.Random(0), ploy.start, extremes(ploy)
    yield start
    yield keen
    yield from ploy.openings()
    yield tuple(_nudged(price, to) for price, to in zip(start, shy, strict=True))
    levels = list(zip(start, keen, shy, strict=True))
    corners = itertools.product(*levels) if len(start) <= 2 else ()
    yield from corners or (tuple(map(rng.choice, levels)) for _ in range(_MOST_CORNERS // 2))

    breakpoints = cache(lambda size: _breakpoints(ploy, size))
    directions = ploy.directions()

    def anywhere(slot: int) -> float:
        if rng.random() < 0.4:
            return rng.choice(levels[slot])
        return float(rng.choice(breakpoints(ploy.offers[slot][1])))

    # Lines start from the truth, then from the best prices so far, and from anywhere.
    for turn in itertools.count():
        slots, luck = directions[turn % len(directions)], rng.random()
        if turn < min(len(directions), 3) or luck < 0.15:
            base = start
        elif luck < 0.45:
            base = max(results, key=lambda prices: results[prices].promise)
        else:
            base = tuple(map(anywhere, range(len(start))))
        points = breakpoints(ploy.offers[slots[0]][1])
        yield from _walk(_line(base, slots), points, results, rng)


def _nudged(price: float, towards: float) -> float:
    return min(price * (1 + _NUDGE if towards > price else 1 - _NUDGE), MAX_PRICE)


def _line(base: Report, slots: Sequence[int]) -> Callable[[float], Report]:
    return lambda to: tuple(to if slot in slots else price for slot, price in enumerate(base))


def _breakpoints(ploy: Ploy, size: int) -> Floats:
    """Where an offer of `size` tasks ties with another, whole or per task; beside and between."""
    market, ceiling = ploy.truth, ceiling_of(ploy)
    prices = np.concatenate([market.values, market.asks])
    sizes = np.concatenate([market.job_bundles.sizes, market.bid_bundles.sizes])
    edges = np.unique(np.concatenate([[0, ceiling], prices, prices / sizes * size]))
    beside = np.outer(edges, [1 - _NUDGE, 1, 1 + _NUDGE]).ravel()
    points = np.unique(np.concatenate([beside, (edges[1:] + edges[:-1]) / 2]))
    return points[points <= ceiling]


def _walk(
    line: Callable[[float], Report],
    points: Floats,
    results: Mapping[Report, Result],
    rng: random.Random,
) -> Iterator[Report]:
    """Try the ends and a point between, and then bisect wherever the outcome changes."""
    first = sorted({float(points[0]), float(rng.choice(points)), float(points[-1])})
    yield from map(line, first)
    spans, steps = deque(itertools.pairwise(first)), 0
    while spans and steps < _STEPS_ON_A_LINE:
        low, high = spans.pop() if rng.random() < 0.5 else spans.popleft()
        if results[line(low)].outcome == results[line(high)].outcome:
            continue
        begin, end = int(points.searchsorted(low, "right")), int(points.searchsorted(high))
        if begin >= end and high - low <= 2 * _NUDGE * high:
            continue
        middle = float(points[(begin + end) // 2]) if begin < end else (low + high) / 2
        yield line(middle)
        spans += [(low, middle), (middle, high)]
        steps += 1
