"""Making a candidate certain, and easy to read, before anyone is told of it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from market_sim.incentives.bidder import Report
from market_sim.incentives.findings import Finding
from market_sim.incentives.manipulation import Manipulation, Trades, Worth
from market_sim.incentives.noise import (
    FRESH,
    LEAST_DRAWS,
    OFTEN,
    STAGES,
    MeanGain,
    check_repeatable,
    is_real,
    rarest_outcome,
)
from market_sim.incentives.price_search import round_numbers_near
from market_sim.incentives.properties import ROUNDING
from market_sim.incentives.referee import Referee, Result
from market_sim.incentives.search import Candidate
from market_sim.market.market import largest_price, repriced
from market_sim.mechanisms.mechanism import Mechanism, OutsideAssumptions
from market_sim.support.arrays import Floats

_SELDOM = 30
Doubts = list[tuple[str, ...]]
"""For each lie that seemed to pay by chance and could not be confirmed, the ids of its liars."""


def confirm(
    referee: Referee,
    candidates: Iterable[Candidate],
    doubts: Doubts | None = None,
    most_draws: int = LEAST_DRAWS,
) -> Finding | None:
    """The first of the candidates that is certain to pay. Any `doubts` are added to that list."""
    for each in candidates:
        plain = each if each.is_plain else _plainer(referee, each)
        if found := _confirmed(plain, referee.mechanism, doubts, most_draws):
            return found
    return None


def _confirmed(
    candidate: Candidate, mechanism: Mechanism, doubts: Doubts | None, most_draws: int
) -> Finding | None:
    """Clear the truth and the lie afresh and whole, as a user would. None if the gain is gone."""
    manipulation, prices, _ = candidate
    referee = Referee(manipulation.truth, mechanism, shortcuts=False)
    lied, ids = manipulation.reporting(prices), tuple(agent.id for agent in manipulation.agents)
    result = referee.judge(manipulation, prices)
    if not result.lying:
        return None
    honest, lying, expected = result.honest, result.lying, None
    if result.by_chance:
        for expected in _expectations(referee, candidate, most_draws):
            if expected.is_certain:
                break
        else:
            if doubts is not None and expected and expected.is_in_doubt:
                doubts.append(ids)
            return None
        honest, lying = expected.honest, expected.lying
    for market in (manipulation.truth, lied):
        check_repeatable(mechanism, market, OFTEN)
    if not expected and not (
        result.gain > 0 and _is_more_than_noise(manipulation, prices, mechanism, result.gain)
    ):
        return None

    gains = [after - before for before, after in zip(honest, lying, strict=True)]
    if is_pair := len(manipulation.liars) > 1:
        before, after, way = math.fsum(honest), math.fsum(lying), -1
        gains = [
            g if abs(g) > ROUNDING * abs(u) else 0.0 for g, u in zip(gains, lying, strict=True)
        ]
    else:  # the way of counting that flatters the lie least
        before, after = honest[(way := gains.index(min(gains)))], lying[way]
    margin = expected.gains[way].margin() if expected else None
    report, rounds = manipulation.as_report(prices)
    return Finding(
        manipulation.kind,
        ids,
        before,
        after,
        after - before,
        lied,
        manipulation.told(prices),
        tuple(gains) if is_pair else None,
        ci_low=None if margin is None else after - before - margin,
        ci_high=None if margin is None else after - before + margin,
        report=report,
        rounds=rounds,
    )


class _Expectation(NamedTuple):
    """Mean utilities over some fresh draws, and each gain that the lie needs."""

    honest: Worth
    lying: Worth
    gains: list[MeanGain]
    """One for each entry of `Worth` that must gain, and last, for a pair, one for their sum."""
    rarest: int

    @property
    def draws(self) -> int:
        return self.gains[0].draws

    @property
    def is_certain(self) -> bool:
        return self.draws >= LEAST_DRAWS and all(each.mean > each.margin() for each in self.gains)

    @property
    def is_in_doubt(self) -> bool:
        """Whether it seems to pay, beyond the noise or but for an outcome that was seldom seen."""
        errors = 0 if self.rarest < _SELDOM else 3
        return all(each.mean > errors * each.error for each in self.gains)


def _expectations(referee: Referee, candidate: Candidate, most: int) -> Iterator[_Expectation]:
    """Over more and more fresh draws, while up to `most` of them may confirm the lie."""
    manipulation, results = candidate.manipulation, list[Result]()
    lied, top = manipulation.reporting(candidate.prices), largest_price(manipulation.truth)
    for count in (stage for stage in STAGES if stage <= most):
        for draw in range(FRESH + len(results), FRESH + count):
            results.append(referee.on_draw(manipulation, lied, draw))
            if not results[-1].lying:  # a shill won, or the lie could not be made
                return
        honest, lying = np.array([result[:2] for result in results]).transpose(1, 2, 0)
        rarest = min(
            _rarest([result.trades[name] for result in results], top)
            for name in range(len(results[0].trades))
        )
        sides = [] if manipulation.is_pooled else list(zip(honest, lying, strict=True))
        if len(manipulation.liars) > 1:
            sides.append((honest.sum(axis=0), lying.sum(axis=0)))
        gains = [MeanGain.of(before, after, top, rarest) for before, after in sides]
        means = (tuple(amounts.mean(axis=1).tolist()) for amounts in (honest, lying))
        yield _Expectation(next(means), next(means), gains, rarest)
        if not all(each.is_worth_more_draws(most) for each in gains):
            return


def _rarest(trades: Trades, top: float) -> int:
    seen: dict[tuple[int, ...], int] = {}
    bids = np.array([seen.setdefault(t.bids, len(seen)) if t else -1 for t in trades])
    return rarest_outcome(bids, np.array([trade.transfer if trade else 0 for trade in trades]), top)


def is_likely(referee: Referee, candidate: Candidate) -> bool:
    """Whether a lie pays plainly on a few fresh draws. That is cheap, and confirms nothing."""
    first_few = itertools.islice(_expectations(referee, candidate, LEAST_DRAWS), 3)
    return any(all(each.mean > 4 * each.error for each in seen.gains) for seen in first_few)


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
