"""Making a candidate certain, and easy to read, before anyone is told of it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache

import numpy as np

from market_sim.incentives.bidder import Report
from market_sim.incentives.findings import Finding
from market_sim.incentives.manipulation import Manipulation, Worth
from market_sim.incentives.noise import OFTEN, Expectation, check_repeatable, confirmed, is_real
from market_sim.incentives.price_search import round_numbers_near
from market_sim.incentives.properties import ROUNDING
from market_sim.incentives.referee import Referee
from market_sim.incentives.search import Candidate
from market_sim.market.market import repriced
from market_sim.mechanisms.mechanism import Mechanism, OutsideAssumptions
from market_sim.support.arrays import Floats


def confirm(referee: Referee, candidates: Iterable[Candidate]) -> Finding | None:
    """The first of the candidates that is certain to pay."""
    plain = (each if each.is_plain else _plainer(referee, each) for each in candidates)
    return next(filter(None, (_confirmed(each, referee.mechanism) for each in plain)), None)


def _confirmed(candidate: Candidate, mechanism: Mechanism) -> Finding | None:
    """Clear the truth and the lie afresh and whole, as a user would. None if the gain is gone."""
    manipulation, prices, interval, _ = candidate
    referee = Referee(manipulation.truth, mechanism, shortcuts=False)
    lied = manipulation.reporting(prices)
    result = referee.judge(manipulation, prices)
    if not result.lying:
        return None
    for market in (manipulation.truth, lied):
        check_repeatable(mechanism, market, OFTEN)
    honest, lying = result.honest, result.lying
    if interval:
        honest, lying = (interval.truthful_utility,), (interval.utility,)
    elif result.by_chance:
        if not (expected := _expected(referee, manipulation, prices)):
            return None
        honest, lying, interval = expected
    elif not (
        result.gain > 0 and _is_more_than_noise(manipulation, prices, mechanism, result.gain)
    ):
        return None

    gains = [after - before for before, after in zip(honest, lying, strict=True)]
    if is_pair := len(manipulation.liars) > 1:
        before, after = math.fsum(honest), math.fsum(lying)
        gains = [
            g if abs(g) > ROUNDING * abs(u) else 0.0 for g, u in zip(gains, lying, strict=True)
        ]
    else:  # the way of counting that flatters the lie least
        before, after = honest[(way := gains.index(min(gains)))], lying[way]
    report, rounds = manipulation.as_report(prices)
    return Finding(
        manipulation.kind,
        tuple(agent.id for agent in manipulation.agents),
        before,
        after,
        after - before,
        lied,
        manipulation.told(prices),
        tuple(gains) if is_pair else None,
        ci_low=interval and interval.ci_low,
        ci_high=interval and interval.ci_high,
        report=report,
        rounds=rounds,
    )


class _Discarded(Exception):
    """On some draw, a shill won or the lie could not be made."""


def _expected(
    referee: Referee, manipulation: Manipulation, prices: Report
) -> tuple[Worth, Worth, Expectation] | None:
    """Mean utilities on fresh draws, if each gain that the lie needs is surely above 0."""
    lied, used = manipulation.reporting(prices), []

    @cache
    def worth(draws: range) -> Floats:
        """By the truth or the lie, then by draw, then by entry of `Worth`."""
        results = [referee.on_draw(manipulation, lied, draw) for draw in draws]
        if not all(result.lying for result in results):
            raise _Discarded
        return np.array([result[:2] for result in results]).swapaxes(0, 1)

    def interval_of(count: Callable[[Floats], Floats]) -> Expectation | None:
        def truth(draws: range) -> Floats:
            used.append(draws)
            return count(worth(draws)[0])

        stake = max(abs(price) for price in manipulation.start)
        return confirmed(truth, lambda draws: count(worth(draws)[1]), stake)

    def entry(i: int) -> Callable[[Floats], Floats]:
        return lambda amounts: amounts[:, i]

    try:
        entries = worth(range(1)).shape[2]
        counts = [entry(i) for i in range(entries) if not manipulation.is_pooled]
        if len(manipulation.liars) > 1:
            counts.append(lambda amounts: amounts.sum(axis=1))
        intervals = []
        for count in counts:
            if not (interval := interval_of(count)):
                return None
            intervals.append((interval, used[-1]))
    except _Discarded:
        return None
    if len(manipulation.liars) > 1:
        interval, draws = intervals[-1]
        honest, lying = worth(draws).mean(axis=1).tolist()
        return tuple(honest), tuple(lying), interval
    least = min((interval for interval, _ in intervals), key=lambda e: e.ci_low + e.ci_high)
    return (least.truthful_utility,), (least.utility,), least


def _is_more_than_noise(
    manipulation: Manipulation, prices: Report, mechanism: Mechanism, gain: float
) -> bool:
    truth = manipulation.truth
    sides = np.cumsum([len(truth.values), len(truth.asks)])

    def gain_at(every: Floats) -> float:
        values, asks, lie = np.split(every, sides)
        other = replace(manipulation, truth=repriced(truth, values, asks))
        try:
            return Referee(other.truth, mechanism).judge(other, tuple(lie.tolist())).gain
        except OutsideAssumptions:
            return 0.0

    return is_real(gain, np.concatenate([truth.values, truth.asks, prices]), gain_at)


def _plainer(referee: Referee, candidate: Candidate) -> Candidate:
    """Prices that gain as much: true ones where the lie does not need others, or else rounder."""
    manipulation, prices = candidate.manipulation, candidate.prices
    result = referee.judge(manipulation, prices)
    if result.by_chance or result.gain <= 0:
        return candidate

    def is_as_good(other: Report) -> bool:
        again = referee.judge(manipulation, other)
        return again.gain >= result.gain * (1 - ROUNDING) and not again.by_chance

    for slot, start in enumerate(manipulation.start):
        for price in (start, *round_numbers_near(prices[slot], 5)):
            other = (*prices[:slot], price, *prices[slot + 1 :])
            if other == prices or is_as_good(other):
                prices = other
                break
    return candidate._replace(prices=prices)
