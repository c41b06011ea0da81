"""A quick look for a profitable lie, cheap enough for thousands of markets and for large ones."""

from __future__ import annotations

import contextlib
import random
from typing import NamedTuple

import numpy as np

from market_sim.incentives.bidder import Bidder, Report, reporters
from market_sim.incentives.falsification.random_markets import SMALL, agent_count
from market_sim.incentives.properties import ROUNDING
from market_sim.incentives.search import best_report
from market_sim.market.allocation import Allocation
from market_sim.market.market import Market, repriced
from market_sim.market.timeline import stay_of
from market_sim.mechanisms.mechanism import Mechanism, OutsideAssumptions
from market_sim.support.arrays import Bools, Floats

_TRIALS = 40
"""The lies tried for each price of an agent in a small market."""
_OFFSETS = (1e-2, -1e-2, 1e-7, -1e-7)


class Gain(NamedTuple):
    """In `market`, the agent with this number earns more by `report` than by the truth."""

    market: Market
    agent: int
    report: Report
    rounds: range | None
    """On a timeline, when it makes that report, if not throughout its stay."""


def agents_to_screen(
    market: Market, mechanism: Mechanism, allocation: Allocation, rng: random.Random
) -> list[int]:
    """Everyone in a small market; otherwise a few of each side."""
    jobs = len(market.values)
    if agent_count(market) <= SMALL:
        return list(reporters(market, mechanism))
    rates = market.asks / market.bid_bundles.sizes
    asks = np.minimum.reduceat(rates, market.first_bid[:-1]) if len(rates) else rates
    agents = [jobs + j for j in _sample(asks, allocation.bid >= 0, rng)]
    if not mechanism.single_requester:
        agents += _sample(-market.values / market.job_bundles.sizes, allocation.done, rng)
    return agents


def _sample(rates: Floats, won: Bools, rng: random.Random) -> list[int]:
    """The marginal winner and loser, another winner, and one more. A low rate is a strong offer."""
    ranked = rates.argsort(kind="stable")
    winners, losers = ranked[won[ranked]].tolist(), ranked[~won[ranked]].tolist()
    if not len(rates):
        return []
    # A slip in an index shows at the ends of a list.
    other = rng.choice((0, len(rates) - 1, rng.randrange(len(rates))))
    another_winner = rng.sample(winners, min(len(winners), 1))
    return list(dict.fromkeys([*winners[-1:], *losers[:1], *another_winner, other]))


def screen_agent(bidder: Bidder) -> tuple[Gain | None, int]:
    """A gain, and how many reports were tried. On a timeline, the agent also tries holding out."""
    gain, tried = screen(bidder), len(bidder.trials) - 1
    is_timeline = bidder.market.occasion.is_timeline
    if gain or not (is_timeline and (rounds := stay_of(bidder.market, bidder.agent)[:-1])):
        return gain, tried
    holder = bidder.during(rounds)
    return screen(holder), tried + len(holder.trials) - 1


def screen(bidder: Bidder) -> Gain | None:
    """A gain for this agent, at its true prices or at another that it might have had."""
    prices = len(bidder.truth)
    if prices == 1:
        _try_around_the_transfer(bidder)
    if agent_count(bidder.market) <= SMALL:
        budget = _TRIALS * prices // (4 if bidder.mechanism.uses_solver else 1)
    else:
        budget = 3 if prices == 1 else 16
    report = best_report(bidder, budget)
    if report != bidder.truth:
        return Gain(bidder.market, bidder.agent, report, bidder.rounds)
    # Only a report that is made throughout, with a sure result, could have been the truth.
    is_plain = bidder.rounds is None and not any(t.by_chance for t in bidder.trials.values())
    return _gain_at_another_truth(bidder) if prices == 1 and is_plain else None


def _transfer(bidder: Bidder, report: Report) -> float:
    """The payment or the fee of an agent that has one price, and wins with `report`."""
    utility = bidder.attempt(report).utility
    return bidder.truth[0] + (utility if bidder.is_provider else -utility)


def _try_around_the_transfer(bidder: Bidder) -> None:
    """A truthful mechanism pays or charges just the report at which winning turns to losing."""
    for report in (bidder.truth, (0.0 if bidder.is_provider else bidder.ceiling,)):
        if bidder.attempt(report).won:
            transfer = max(_transfer(bidder, report), 0.0)
            for price in (transfer * (1 + offset) for offset in _OFFSETS):
                bidder.attempt((min(price, bidder.ceiling),))
            return


def _gain_at_another_truth(bidder: Bidder) -> Gain | None:
    """Any report that was tried could have been the truth, and the others lies.

    A payment that is a cent off tempts only an agent whose cost lies within that cent. Chance
    seldom draws one, but the reports that were tried near the payment show what it would earn.
    """
    sign = 1 if bidder.is_provider else -1
    wins = {report: _transfer(bidder, report) for report, t in bidder.trials.items() if t.won}
    losses = [report for report in bidder.trials if report not in wins]
    if not wins:
        return None
    best = max(wins, key=lambda report: sign * wins[report])

    def earns(truth: Report, report: Report) -> float:
        return sign * (wins[report] - truth[0]) if report in wins else 0.0

    gains = []
    for truth in bidder.trials:
        lie = max([best, *losses[:1]], key=lambda report: earns(truth, report))
        gain = earns(truth, lie) - earns(truth, truth)
        money = max(truth[0], wins[best], gain)
        if gain > ROUNDING * money:
            # A price of 0 convinces nobody, so it comes last.
            gains.append((truth[0] > 0, gain / money, truth, lie))
    for *_, truth, lie in sorted(gains, reverse=True)[:2]:
        other = Bidder(_with_price(bidder, truth[0]), bidder.mechanism, bidder.agent)
        with contextlib.suppress(OutsideAssumptions):
            if other.gains(lie):
                return Gain(other.market, other.agent, lie, None)
    return None


def _with_price(bidder: Bidder, price: float) -> Market:
    market = bidder.market
    values, asks = market.values.copy(), market.asks.copy()
    if bidder.is_provider:
        asks[market.first_bid[bidder.agent - len(values)]] = price
    else:
        values[bidder.agent] = price
    return repriced(market, values, asks)
