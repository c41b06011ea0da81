"""A kind of lie, and the search for prices at which one of its manipulations pays.

The order in which prices are tried never depends on the budget, so a longer search finds whatever
a shorter one does.
"""

from __future__ import annotations

import itertools
import random
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from market_sim.incentives.bidder import TRIALS, Report, default_trials, reporters
from market_sim.incentives.manipulation import Manipulation
from market_sim.incentives.noise import SHORTLIST
from market_sim.incentives.random_markets import MANY_ROUNDS
from market_sim.incentives.referee import Referee, Result
from market_sim.market.market import Market
from market_sim.market.shares import price_ceiling
from market_sim.mechanisms.mechanism import Mechanism
from market_sim.support.arrays import Floats
from market_sim.support.limits import MAX_PRICE

QUICK = 60
"""The lies tried for each agent or pair where many markets are searched. No audit tries fewer."""
_SHORTLISTED = 3
_MOST_MANIPULATIONS = 48
_TINY = 8
"""VCG enumerates a market of so few agents, which is as quick as any other mechanism."""
_NUDGE = 2.0**-10
_STEPS_ON_A_LINE = 8
_MOST_REPEATS = 200
_MOST_CORNERS = 16


class Candidate(NamedTuple):
    """A lie that paid during a search. It is a finding only once it has been confirmed."""

    manipulation: Manipulation
    prices: Report
    is_plain: bool = False
    """Whether the search has already made the prices as round as they can be."""


class Searched(NamedTuple):
    """What one search brought: the lies that seem to pay, best first, and how many were tried."""

    candidates: Sequence[Candidate]
    tried: int
    withheld: Sequence[Candidate] = ()
    """Those that pay still more by holding bids back, if an audit of prices asked for them."""


@dataclass(frozen=True)
class Kind:
    """A kind of lie. Its name is also that of the claim that no such lie pays."""

    name: str
    summary: str
    """It completes the sentence "It never pays if …"."""
    propose: Callable[[Market, tuple[int, ...], Mechanism], Iterator[Manipulation]]
    """The manipulations of some liars in a true market, the likeliest to pay first."""
    liar_count: int = 1
    """How many agents lie together: 1 or 2."""
    needs_timeline: bool = False
    is_in_all: bool = True
    """Whether `--lies all` asks for it. `check` tries every kind."""
    markets: int = 100
    """The markets with a trade in which `check` tries it by default."""
    needs_reported: bool = False
    """Whether it applies only to a mechanism with `reported` attributes."""

    def applies_to(self, mechanism: Mechanism) -> bool:
        return bool(mechanism.reported) or not self.needs_reported

    def manipulations(self, referee: Referee, liars: tuple[int, ...]) -> list[Manipulation]:
        if self.needs_timeline and not referee.truth.round_context.is_timeline:
            return []
        proposed = self.propose(referee.truth, liars, referee.mechanism)
        return list(itertools.islice(proposed, _MOST_MANIPULATIONS))

    def search(self, referee: Referee, liars: tuple[int, ...], trials: int | None) -> Searched:
        """Look for the best lie in so many `trials`. None stands for an audit's default."""
        if not trials:
            is_tiny = len(reporters(referee.truth, referee.mechanism)) <= _TINY
            trials = TRIALS if is_tiny else default_trials(referee.mechanism)
            if self.liar_count > 1:
                trials = max(trials // 3, QUICK)
        return _search(referee, self.manipulations(referee, liars), trials)

    def screen(self, referee: Referee, liars: tuple[int, ...]) -> Searched:
        """Glance at one of many markets, and stop at the first lie that pays."""
        # Under a slow solver, a glance at many markets finds more than a long look at a few.
        budget = QUICK // 4 if referee.mechanism.uses_solver else QUICK
        if referee.truth.round_context.rounds > MANY_ROUNDS:  # stays are long, and many are tried
            budget = QUICK // 4
        likeliest = self.manipulations(referee, liars)[: budget // 3]
        return _search(referee, likeliest, budget, stop_at_first=True)

    def find_again(self, referee: Referee, liars: tuple[int, ...], to_confirm: bool) -> Searched:
        """Look in a market that is being shrunk. A lie `to_confirm` gets a longer look."""
        budget = 4 * QUICK if to_confirm else QUICK
        manipulations = self.manipulations(referee, liars)
        return _search(referee, manipulations, budget, stop_at_first=not to_confirm)


def _search(
    referee: Referee,
    manipulations: Sequence[Manipulation],
    budget: int,
    stop_at_first: bool = False,
) -> Searched:
    """The manipulations take turns to try their next prices."""
    results: dict[Manipulation, dict[Report, Result]] = {each: {} for each in manipulations}
    turns = deque((each, prices_to_try(each, results[each])) for each in manipulations)
    paying: list[tuple[Result, Candidate]] = []
    tried = 0
    while turns and tried < budget:
        manipulation, proposals = turns.popleft()
        if (prices := next(proposals, None)) is None:
            continue
        own = results[manipulation]
        own[prices] = result = referee.judge(manipulation, prices)
        tried += result.outcome is not None
        if result.gain > 0:
            paying.append((result, Candidate(manipulation, prices)))
            if stop_at_first and not result.by_chance:
                break
        # A manipulation is given up if the mechanism is meant for none of its first few markets.
        if len(own) < 3 or any(each.outcome is not None for each in own.values()):
            turns.append((manipulation, proposals))
    paying.sort(key=lambda pair: pair[0].promise, reverse=True)
    # A few draws may flatter a lie, so it must also pay on many others.
    best = [
        each
        for result, each in paying[:_SHORTLISTED]
        if not result.by_chance or referee.judge(each.manipulation, each.prices, SHORTLIST).gain > 0
    ]
    return Searched(best, tried)


def extremes(manipulation: Manipulation) -> tuple[Report, Report]:
    """The prices that are likeliest to win, and those that are likeliest to lose."""
    ceiling = price_ceiling(manipulation.truth)
    keen = tuple(ceiling if is_job else 0.0 for is_job, _ in manipulation.offers)
    return keen, tuple(ceiling - price for price in keen)


def prices_to_try(manipulation: Manipulation, results: Mapping[Report, Result]) -> Iterator[Report]:
    """Each is new, and must be in `results` before the next is asked for."""
    repeats = 0
    for prices in _proposals(manipulation, results):
        repeats = repeats + 1 if prices in results else 0
        if not repeats:
            yield prices
        elif repeats > _MOST_REPEATS:
            return


def _proposals(manipulation: Manipulation, results: Mapping[Report, Result]) -> Iterator[Report]:
    rng, start, (keen, shy) = random.Random(0), manipulation.start, extremes(manipulation)
    yield start
    yield keen
    yield tuple(_nudged(price, to) for price, to in zip(start, shy, strict=True))
    yield from manipulation.openings()
    levels = list(zip(start, keen, shy, strict=True))
    corners = itertools.product(*levels) if len(start) <= 2 else ()
    yield from corners or (tuple(map(rng.choice, levels)) for _ in range(_MOST_CORNERS // 2))

    breakpoints = cache(lambda size: _breakpoints(manipulation, size))
    directions = manipulation.directions()

    def anywhere(slot: int) -> float:
        if rng.random() < 0.4:
            return rng.choice(levels[slot])
        return float(rng.choice(breakpoints(manipulation.offers[slot][1])))

    # Lines start from the truth, then from the best prices so far, and from anywhere.
    for turn in itertools.count():
        slots, luck = directions[turn % len(directions)], rng.random()
        if turn < min(len(directions), 3) or luck < 0.15:
            base = start
        elif luck < 0.45:
            base = max(results, key=lambda prices: results[prices].promise)
        else:
            base = tuple(map(anywhere, range(len(start))))
        points = breakpoints(manipulation.offers[slots[0]][1])
        yield from _walk(_line(base, slots), points, results, rng)


def _nudged(price: float, towards: float) -> float:
    return min(price * (1 + _NUDGE if towards > price else 1 - _NUDGE), MAX_PRICE)


def _line(base: Report, slots: Sequence[int]) -> Callable[[float], Report]:
    return lambda to: tuple(to if slot in slots else price for slot, price in enumerate(base))


def _breakpoints(manipulation: Manipulation, size: int) -> Floats:
    """Where an offer of `size` tasks ties with another, whole or per task; beside and between."""
    market, ceiling = manipulation.truth, price_ceiling(manipulation.truth)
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
