"""Making a candidate certain, and easy to read, before anyone is told of it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from market_sim.incentives.bidder import Report
from market_sim.incentives.expectation import Expectation, confirmed
from market_sim.incentives.lies.ploy import Ploy, Worth
from market_sim.incentives.lies.referee import Referee
from market_sim.incentives.lies.search import Candidate
from market_sim.incentives.manipulation import Manipulation
from market_sim.incentives.noise import is_real
from market_sim.incentives.properties import ROUNDING
from market_sim.incentives.repeatability import OFTEN, check_repeatable
from market_sim.market.market import repriced
from market_sim.mechanisms.mechanism import Mechanism, OutsideAssumptions
from market_sim.support.arrays import Floats
from market_sim.support.limits import MAX_PRICE


def first_certain(referee: Referee, candidates: Iterable[Candidate]) -> Manipulation | None:
    certified = (
        certify(each.ploy, _plainer(referee, each), referee.mechanism) for each in candidates
    )
    return next(filter(None, certified), None)


def certify(ploy: Ploy, prices: Report, mechanism: Mechanism) -> Manipulation | None:
    """Clear the truth and the lie afresh and whole, as a user would. None if the gain is gone."""
    referee, lied = Referee(ploy.truth, mechanism, shortcuts=False), ploy.reporting(prices)
    result = referee.judge(ploy, prices)
    if not result.lying:
        return None
    for market in (ploy.truth, lied):
        check_repeatable(mechanism, market, OFTEN)
    honest, lying, interval = result.honest, result.lying, None
    if result.by_chance:
        if not (expected := _expected(referee, ploy, prices)):
            return None
        honest, lying, interval = expected
    elif not (result.gain > 0 and _is_more_than_noise(ploy, prices, mechanism, result.gain)):
        return None

    gains = [after - before for before, after in zip(honest, lying, strict=True)]
    if is_pair := len(ploy.liars) > 1:
        before, after = math.fsum(honest), math.fsum(lying)
        gains = [g * (abs(g) > ROUNDING * abs(u)) for g, u in zip(gains, lying, strict=True)]
    else:  # the way of counting that flatters the lie least
        before, after = honest[(way := gains.index(min(gains)))], lying[way]
    return Manipulation(
        ploy.kind,
        tuple(agent.id for agent in ploy.agents),
        before,
        after,
        after - before,
        lied,
        ploy.told(prices),
        tuple(gain + 0.0 for gain in gains) if is_pair else None,
        ci_low=interval and interval.ci_low,
        ci_high=interval and interval.ci_high,
    )


class _Discarded(Exception):
    """On some draw, a shill won or the lie could not be made."""


def _expected(
    referee: Referee, ploy: Ploy, prices: Report
) -> tuple[Worth, Worth, Expectation] | None:
    """Mean utilities on fresh draws, if each gain that the lie needs is surely above 0."""
    lied, used = ploy.reporting(prices), []

    @cache
    def worth(draws: range) -> Floats:
        """By the truth or the lie, then by draw, then by entry of `Worth`."""
        results = [referee.on_draw(ploy, lied, draw) for draw in draws]
        if not all(result.lying for result in results):
            raise _Discarded
        return np.array([result[:2] for result in results]).swapaxes(0, 1)

    def confirm(count: Callable[[Floats], Floats]) -> Expectation | None:
        def truth(draws: range) -> Floats:
            used.append(draws)
            return count(worth(draws)[0])

        stake = max(abs(price) for price in ploy.start)
        return confirmed(truth, lambda draws: count(worth(draws)[1]), stake)

    def entry(i: int) -> Callable[[Floats], Floats]:
        return lambda amounts: amounts[:, i]

    try:
        entries = worth(range(1)).shape[2]
        counts = [entry(i) for i in range(entries) if not ploy.is_pooled]
        counts += [lambda amounts: amounts.sum(axis=1)] * (len(ploy.liars) > 1)
        intervals = []
        for count in counts:
            if not (interval := confirm(count)):
                return None
            intervals.append((interval, used[-1]))
    except _Discarded:
        return None
    if len(ploy.liars) > 1:
        interval, draws = intervals[-1]
        honest, lying = worth(draws).mean(axis=1).tolist()
        return tuple(honest), tuple(lying), interval
    least = min((interval for interval, _ in intervals), key=lambda e: e.ci_low + e.ci_high)
    return (least.truthful_utility,), (least.utility,), least


def _is_more_than_noise(ploy: Ploy, prices: Report, mechanism: Mechanism, gain: float) -> bool:
    truth = ploy.truth
    sides = np.cumsum([len(truth.values), len(truth.asks)])

    def gain_at(every: Floats) -> float:
        values, asks, lie = np.split(every, sides)
        other = replace(ploy, truth=repriced(truth, values, asks))
        try:
            return Referee(other.truth, mechanism).judge(other, tuple(lie.tolist())).gain
        except OutsideAssumptions:
            return 0.0

    return is_real(gain, np.concatenate([truth.values, truth.asks, prices]), gain_at)


def _plainer(referee: Referee, candidate: Candidate) -> Report:
    """Prices that gain as much: true ones where the lie does not need others, or else rounder."""
    ploy, prices, result = candidate
    if result.by_chance:
        return prices

    def is_as_good(other: Report) -> bool:
        again = referee.judge(ploy, other)
        return again.gain >= result.gain * (1 - ROUNDING) and not again.by_chance

    for slot, start in enumerate(ploy.start):
        for price in (start, *_rounded(prices[slot])):
            other = (*prices[:slot], price, *prices[slot + 1 :])
            if other == prices or is_as_good(other):
                prices = other
                break
    return prices


def _rounded(price: float) -> Iterator[float]:
    for digits in range(1, 6) if price else ():
        places = digits - 1 - math.floor(math.log10(price))
        near = round(price, places)
        beyond = round(near + math.copysign(10.0**-places, price - near), places)
        yield from (min(each, MAX_PRICE) for each in (near, beyond))
