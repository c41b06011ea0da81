"""Keeping a slow plug-in away from a market that it would never finish.

A running plug-in cannot be stopped. One that tries every allocation needs ages for 100 agents, and
so does one that raises a price in steps of 1 to a billion. So each market is approached in steps.
"""

from __future__ import annotations

import contextlib
import math
import time

from market_sim.incentives.falsification.random_markets import SMALL, agent_count
from market_sim.market.market import Market, build_market, largest_price, repriced
from market_sim.mechanisms.mechanism import Mechanism, OutsideAssumptions

_SLOW = 0.1
"""Seconds of processor time for one clearing, which a busy machine does not stretch."""
_NOTICEABLE = 0.01
_GROWTH = 1.3


def affordable(market: Market, mechanism: Mechanism) -> Market:
    """`market` itself, or the nearest step towards it that `mechanism` clears quickly."""
    return _fewer_agents(_lower_prices(market, mechanism), mechanism)


def _lower_prices(market: Market, mechanism: Mechanism) -> Market:
    """Prices are too high if they make a few of the agents much slower to clear."""
    steps = math.ceil(math.log10(largest_price(market) or 1)) - 2
    if steps <= 0:
        return market
    few = _first(market, SMALL)
    limit = max(5 * _seconds(_scaled(few, -steps), mechanism, 0.0), _NOTICEABLE)
    for exponent in range(1 - steps, 1):
        if _seconds(_scaled(few, exponent), mechanism, limit) > limit:
            return _scaled(market, exponent - 1)
    return market


def _fewer_agents(market: Market, mechanism: Mechanism) -> Market:
    agents, quick = agent_count(market), SMALL
    while quick < agents:
        more = math.ceil(quick * _GROWTH)
        if _seconds(_first(market, more), mechanism, _SLOW) > _SLOW:
            return _first(market, quick)
        quick = more
    return market


def _seconds(market: Market, mechanism: Mechanism, limit: float) -> float:
    """A time over `limit` is taken again, since an import or a garbage collection may be in it."""
    least = math.inf
    for _ in range(2):
        began = time.thread_time()
        with contextlib.suppress(OutsideAssumptions):
            mechanism.allocate(market, check_cover=False)
        least = min(least, time.thread_time() - began)
        if least <= limit:
            break
    return least


def _scaled(market: Market, exponent: int) -> Market:
    return repriced(market, market.values * 10.0**exponent, market.asks * 10.0**exponent)


def _first(market: Market, agents: int) -> Market:
    """So many of the market's agents, with the two sides in about the same proportion."""
    share = agents / agent_count(market)
    if share >= 1:
        return market
    jobs = min(math.ceil(share * len(market.values)), agents - 1)
    return build_market(market.jobs[:jobs], market.providers[: agents - jobs], market.occasion)
