"""The search for one agent's best report.

Utility is mostly a step function of the report, so a fixed grid misses narrow gains. The search
walks along lines through the space of reports, trying the breakpoints that other prices imply and
the gaps between them, and bisecting wherever the outcome changes.
"""

from __future__ import annotations

import heapq
import itertools
import math
import random
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from market_sim.incentives.bidder import (
    WIDE,
    Bidder,
    Report,
    Trial,
    default_trials,
    differ,
    gain_over,
)
from market_sim.incentives.noise import FINALS
from market_sim.incentives.properties import ROUNDING
from market_sim.support.arrays import Floats
from market_sim.support.errors import InputError
from market_sim.support.limits import MAX_PRICE
from market_sim.support.text import counted

RESOLUTION = 2.0**-22
"""Bisection stops at this share of the price."""
Line = Callable[[float], Report]


def best_report(bidder: Bidder, budget: int, thorough: bool = False) -> Report:
    """The best of at most `budget` lies, or the truth if none gains more than rounding.

    A `thorough` search also looks for gains on luck that its first few draws did not bring.
    """
    bidder.attempt(bidder.truth)
    limit = len(bidder.trials) + budget
    if len(bidder.truth) == 1:
        walk_one_price(bidder, bidder.truth, 0, budget)
    else:
        _several_asks(bidder, limit)
    by_chance = any(trial.by_chance for trial in bidder.trials.values())
    best = _best_in_expectation(bidder, thorough) if by_chance else _best(bidder)
    return best if best != bidder.truth and bidder.gains(best) else bidder.truth


def _best(bidder: Bidder) -> Report:
    """The report that has earned most so far. The truth, which was tried first, wins a tie."""
    trials, truthful = bidder.trials, bidder.trials[bidder.truth]
    best = max(trials, key=lambda report: gain_over(trials[report], truthful))
    return best if gain_over(trials[best], truthful) else bidder.truth


def _best_in_expectation(bidder: Bidder, thorough: bool) -> Report:
    """A few draws may flatter a report, so the most promising are compared on many more."""
    trials, truth = bidder.trials, bidder.truth
    by_utility = {trial.utility: report for report, trial in reversed(trials.items())}
    ranked = (by_utility[utility] for utility in sorted(by_utility, reverse=True))
    shortlist = [report for report in ranked if gain_over(trials[report], trials[truth])][:4]
    if thorough:
        # A fault that strikes rarely is likeliest to reward a report at the edge of an outcome.
        reports = sorted(trials)
        pairs = (pair for pair in itertools.pairwise(reports) if differ(*(trials[r] for r in pair)))
        edges = sorted({reports[0], reports[-1], *itertools.chain(*pairs)})
        shortlist += [edges[int(place)] for place in _spread(np.arange(float(len(edges))), 8)]
    if not shortlist:
        return truth

    def best_first(reports: Iterable[Report]) -> list[Report]:
        return sorted(dict.fromkeys([truth, *reports]), key=lambda r: -bidder.expected(r).utility)

    finalists = best_first(shortlist)[:3]
    if not thorough or finalists[0] == truth or bidder.market.round_context.is_timeline:
        return finalists[0]
    # Expected utility is smooth, and luck mostly flatters a lie that goes too far.
    nearer = np.linspace(truth, finalists[0], 4)[1:3]
    bidder.test_draws = FINALS
    return best_first([*finalists, *map(tuple, nearer.tolist())])[0]


def walk_one_price(bidder: Bidder, base: Report, bid: int, budget: int) -> None:
    """Try up to `budget` reports that differ from `base` only in the price of `bid`."""
    rivals = np.concatenate([bidder.rival_prices(), base, bidder.truth[bid : bid + 1]])
    before, after = base[:bid], base[bid + 1 :]
    _walk(bidder, lambda t: (*before, t, *after), rivals, bidder.implied_prices(bid), budget)


def _several_asks(bidder: Bidder, limit: int) -> None:
    truth, count = bidder.truth, len(bidder.truth)
    rivals, nothing = bidder.rival_prices(), np.zeros(0)
    rng = random.Random(count)

    def share(part: float) -> int:
        return int((limit - len(bidder.trials)) * part)

    # One ask moves, with the others true, or else out of the running.
    alone = list(itertools.product((truth, (bidder.ceiling,) * count), range(count)))
    each = share(0.4 / len(alone))
    for base, bid in alone:
        walk_one_price(bidder, base, bid, each)

    # All asks move together: scaled, shifted, and level in every order.
    low, high = min(truth), max(truth) or 1.0
    lesser = max((ask for ask in truth if ask <= high * RESOLUTION), default=0.0)
    lines: list[tuple[Line, Floats]] = [
        *(_scaled(truth, top, rivals) for top in (high, lesser) if top),
        (
            lambda t: tuple(min(t + ask - low, MAX_PRICE) for ask in truth),
            np.subtract.outer(rivals + low, truth).ravel(),
        ),
    ]
    orders = list(itertools.permutations(range(count))) if count <= 3 else _orders(count, rng)
    lines += [(_level(order), rivals) for order in orders]
    each = share(0.45 / len(lines))
    for line, breakpoints in lines:
        _walk(bidder, line, breakpoints, nothing, each)

    # Each ask falls in a gap of its own, which also covers the orders that were left out.
    edges = _edges(bidder, np.concatenate([rivals, truth])).tolist()
    for _ in range(min(share(0.7), 3 * (2 * len(edges)) ** min(count, 4))):
        bidder.attempt(tuple(_random_ask(ask, edges, rng) for ask in truth))

    for bid in range(count):
        if (best := _best(bidder)) != truth:
            walk_one_price(bidder, best, bid, share(1 / (count - bid)))


def _scaled(truth: Report, top: float, rivals: Floats) -> tuple[Line, Floats]:
    """The asks up to `top` keep their ratios, and any larger ones stay true."""
    factors = [top / ask for ask in truth if top * RESOLUTION < ask <= top]
    return (
        lambda t: tuple(t * (ask / top) if ask <= top else ask for ask in truth),
        np.outer(rivals, factors).ravel(),
    )


def _orders(count: int, rng: random.Random) -> list[tuple[int, ...]]:
    """Too many to try: each bundle comes first once, with the rest in some order."""
    orders = []
    for first in range(min(count, 12)):
        ranks = rng.sample(range(1, count), count - 1)
        orders.append((*ranks[:first], 0, *ranks[first:]))
    return orders


def _level(ranks: tuple[int, ...]) -> Line:
    return lambda t: tuple(min(t * (1 + rank * 16 * RESOLUTION), MAX_PRICE) for rank in ranks)


def _random_ask(truth: float, edges: list[float], rng: random.Random) -> float:
    kind, gap = rng.random(), rng.randrange(len(edges) - 1)
    if kind < 0.2:
        return truth if kind < 0.1 else edges[gap]
    return edges[gap] + (edges[gap + 1] - edges[gap]) * rng.random()


def _edges(bidder: Bidder, breakpoints: Floats) -> Floats:
    inside = breakpoints[(breakpoints > 0) & (breakpoints < bidder.ceiling)]
    return np.unique(np.concatenate([[0.0], inside, bidder.ceilings]))


def _gaps(edges: Floats) -> Floats:
    return (edges[1:] + edges[:-1]) / 2


def _spread(points: Floats, most: int) -> list[float]:
    if len(points) > most:
        points = points[np.linspace(0, len(points) - 1, max(most, 0)).round().astype(int)]
    return list(points.tolist())


def _walk(bidder: Bidder, line: Line, plain: Floats, implied: Floats, budget: int) -> None:
    """Try `line(t)` for up to `budget` values of t. The `plain` breakpoints matter most."""
    limit = len(bidder.trials) + budget
    coarse, edges = _edges(bidder, plain), _edges(bidder, np.concatenate([plain, implied]))
    probes = np.sort(np.concatenate([edges, _gaps(edges)]))
    if len(probes) <= 0.7 * budget:
        first = probes.tolist()
    else:
        first = _spread(np.r_[0.0, _gaps(coarse), bidder.ceiling], math.ceil(0.45 * budget))
        first += _spread(coarse[1:-1], int(0.6 * budget) - len(first))
        first += _spread(_gaps(edges), int(0.6 * budget) - len(first))
    first = sorted(set(first))
    seen = {t: bidder.attempt(line(t)) for t in first}
    open_spans: list[tuple[float, float, float, float, int]] = []

    def consider(low: float, high: float, depth: int) -> None:
        a, b = seen[low], seen[high]
        moves = differ(a, b)
        if high - low <= max(2 * RESOLUTION * high, ROUNDING * bidder.scale):
            return
        # First the edge of a win, where a price that follows the report is best; last the
        # changes that the agent does not feel, between which a gain may yet hide.
        if moves and (a.won != b.won or a.allocation != b.allocation):
            heapq.heappush(open_spans, (0, -max(a.utility, b.utility), low, high, depth))
        elif a.allocation != b.allocation or (moves and depth < 2):
            heapq.heappush(open_spans, (1 + depth, 0.0, low, high, depth))

    for low, high in itertools.pairwise(first):
        consider(low, high, 0)
    while open_spans and len(bidder.trials) < limit:
        _, _, low, high, depth = heapq.heappop(open_spans)
        middle = _split(low, high, probes, edges, bidder.scale)
        if not low < middle < high:  # beside a denormal number, a relative step goes nowhere
            middle = (low + high) / 2
        seen[middle] = bidder.attempt(line(middle))
        consider(low, middle, depth + 1)
        consider(middle, high, depth + 1)


def _split(low: float, high: float, probes: Floats, edges: Floats, scale: float) -> float:
    begin, end = probes.searchsorted(low, "right"), probes.searchsorted(high)
    if begin < end:
        return float(probes[(begin + end) // 2])
    # The change is most likely at a breakpoint itself: one trial beside it shows that.
    if low > 0 and low in edges:
        return low * (1 + RESOLUTION)
    if high in edges:
        return high * (1 - RESOLUTION)
    if high > WIDE * (low or scale):  # halving would take a trial for each power of two
        return math.sqrt(low or scale) * math.sqrt(high)
    return (low + high) / 2


def simplified(bidder: Bidder, report: Report) -> Report:
    """A report that earns as much and is easier to read: near the truth, and in round numbers."""
    found, truthful = bidder.attempt(report), bidder.attempt(bidder.truth)
    slack = min(found.rounding, found.utility - truthful.utility) / 2
    enough = found.utility - slack

    def is_as_good(trial: Trial) -> bool:
        return trial.utility >= enough and not trial.by_chance

    as_good = (other for other, trial in bidder.trials.items() if is_as_good(trial))
    report = min(as_good, key=lambda other: math.dist(other, bidder.truth), default=report)
    for bid, price in enumerate(report):
        for candidate in (bidder.truth[bid], *round_numbers_near(price, 9)):
            simpler = (*report[:bid], candidate, *report[bid + 1 :])
            if is_as_good(bidder.clear(simpler)):
                report = simpler
                break
    return report


def round_numbers_near(price: float, most_digits: int) -> Iterator[float]:
    """`price` rounded each way to one significant digit, then to two, and so on."""
    for digits in range(1, most_digits + 1) if price else ():
        places = digits - 1 - math.floor(math.log10(price))
        near = round(price, places)
        yield min(near, MAX_PRICE)
        if near != price:
            yield min(round(near + math.copysign(10.0**-places, price - near), places), MAX_PRICE)


def curve_columns(bidder: Bidder, bid: int) -> dict[str, Any]:
    """The agent's utility as one price moves and any others stay true. Bisection finds steps."""
    truth = bidder.truth
    if bid >= len(truth):
        raise InputError(f"'{bidder.id}' has {counted(len(truth), 'bid')}. Count from 0.", ("bid",))
    budget = default_trials(bidder.mechanism) // 2
    bidder.search_draws = range(200)  # so that chance does not make a figure of its own
    bidder.attempt(truth)
    walk_one_price(bidder, truth, bid, budget)

    end = _end_of_curve(bidder, bid)
    for price in np.linspace(0, end, budget // 10 + 2).tolist():
        bidder.attempt((*truth[:bid], price, *truth[bid + 1 :]))
    reports = sorted(report for report in bidder.trials if report[bid] <= end)
    return {
        "report": [report[bid] for report in reports],
        "utility": [bidder.trials[report].utility for report in reports],
        "won": [bidder.trials[report].won for report in reports],
        "truthful": [report == truth for report in reports],
    }


def _end_of_curve(bidder: Bidder, bid: int) -> float:
    """Far beyond the last step and the rivals' prices there is nothing to see."""
    trials, truth = bidder.trials, bidder.truth
    pairs = itertools.pairwise(sorted(trials))
    steps = [after[bid] for before, after in pairs if differ(trials[before], trials[after])]
    best = max(sorted(trials), key=lambda report: gain_over(trials[report], trials[truth]))
    # Prices on a larger scale are left out, unless the first step or the best lie is among them.
    needed = max(truth[bid], best[bid], *steps[:1])
    horizon = min(bidder.ceilings[bidder.ceilings >= needed], default=needed)
    marks = [truth[bid], *steps, *bidder.rival_prices()]
    return float(1.5 * max(mark for mark in marks if mark <= horizon) or horizon / 2)
