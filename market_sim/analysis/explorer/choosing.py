"""Which prices get a slider. Each takes about a thousand clearings, so a large market has few."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from market_sim.analysis.explorer.stops import OneDrawBidder, saying
from market_sim.incentives.bidder import gain_over, reporters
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
    hired_for = np.concatenate([np.where(truthful.done, 0, -1), truthful.bid])
    ranked = sorted(prices, key=lambda price: hired_for[price.agent] != price.bid)

    def gain(price: MovingPrice) -> float:
        mechanism = next(each for each in mechanisms if price.agent in reporters(market, each))
        bidder = OneDrawBidder(market, mechanism, price.agent)
        lies = (min(bidder.truth[price.bid] * factor, MAX_PRICE) for factor in _GLANCES)
        trials = (bidder.attempt(saying(bidder, price.bid, lie)) for lie in lies)
        return max(gain_over(trial, bidder.attempt(bidder.truth)) for trial in trials)

    glanced = _GLANCED_PER_SOLVED_SLIDER if mechanisms[0].uses_solver else _GLANCED_PER_SLIDER
    return sorted(sorted(ranked[: most * glanced], key=gain, reverse=True)[:most])


def _rounds(market: Market) -> int:
    return market.occasion.rounds if market.occasion.is_timeline else 1


def _affordable(market: Market, mechanisms: Sequence[Mechanism]) -> int:
    """This goes by size and not by the clock, so that a market always gives the same page."""
    offers = len(market.values) + len(market.asks)
    slowness = max(
        3 * offers if each.uses_solver else 1 if each.is_compiled else _PYTHON_COST
        for each in mechanisms
    )
    cost = offers * slowness + _ROUND_COST * _rounds(market)
    return min(max(_WORK // cost, 1), MOST_SLIDERS)
