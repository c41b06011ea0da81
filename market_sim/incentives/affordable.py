"""Cutting a market down to what a mechanism in plain Python can clear many times over.

Work is counted in lines of Python that are run, so that every machine makes the same cuts.
"""

from __future__ import annotations

import contextlib
import math
import sys
from collections.abc import Callable
from pathlib import Path
from types import FrameType
from typing import Any

from market_sim.incentives.random_markets import SMALL, agent_count
from market_sim.market.market import Market, build_market, largest_price, repriced
from market_sim.mechanisms.mechanism import Mechanism, OutsideAssumptions

MOST_LINES, FEW_LINES = 50_000, 10_000
"""What one clearing may take: where a market is cleared tens of times, and where hundreds."""
_LINES_A_ROUND = 1000
ONE_OFF = ("_compile_for_args", "_find_and_load")
"""The functions in which numba compiles and Python imports. They say nothing about a market."""
_GROWTH = 1.3
_NOT_COUNTED = tuple(
    str(Path(__file__).parents[1] / name / "_")[:-1] for name in ("market", "support")
)
"""Our own folders that carry a market to a mechanism."""


def affordable(market: Market, mechanism: Mechanism, lines: int) -> Market:
    """`market` itself, or the nearest step towards it that is cleared in so many `lines`.

    One that tries every allocation needs ages for 100 agents, and so does one that raises a price
    in steps of 1 to a billion. A call into C cannot be stopped, so the size goes up in steps.
    """

    def is_slow(market: Market) -> bool:
        """A slow clearing is tried again, since a library may have been filling a cache."""
        most = lines + _LINES_A_ROUND * (market.round_context.rounds - 1)
        return all(_LineCount(most).is_exceeded_by(market, mechanism) for _ in range(2))

    return _fewer_agents(_lower_prices(market, is_slow), is_slow)


def _lower_prices(market: Market, is_slow: Callable[[Market], bool]) -> Market:
    """Prices are too high if a few of the agents are quick to clear only at lower ones."""
    steps = math.ceil(math.log10(largest_price(market) or 1)) - 2
    if steps <= 0:
        return market
    few = first_agents(market, SMALL)
    for exponent in range(0, -steps, -1):
        if not is_slow(_scaled(few, exponent)):
            return _scaled(market, exponent) if exponent else market
    return _scaled(market, -steps)


def _fewer_agents(market: Market, is_slow: Callable[[Market], bool]) -> Market:
    agents, quick = agent_count(market), SMALL
    # A timeline has only a few of its agents in each round, so it is safe to try whole.
    if agents > SMALL and market.round_context.is_timeline and not is_slow(market):
        return market
    while quick < agents:
        more = math.ceil(quick * _GROWTH)
        if is_slow(first_agents(market, more)):
            return first_agents(market, quick)
        quick = more
    return market


class _TooSlow(BaseException):
    """A plug-in's own `except Exception` must not catch this."""


class _LineCount:
    """Follows one clearing, and ends it after so many lines."""

    def __init__(self, lines: int) -> None:
        self._left, self._is_paused = lines, False

    def is_exceeded_by(self, market: Market, mechanism: Mechanism) -> bool:
        before = sys.gettrace()
        with contextlib.suppress(OutsideAssumptions, _TooSlow), mechanism.watch(market):
            sys.settrace(self._on_call)
            try:
                mechanism.unwatched.allocate(market, check_cover=False)
            finally:
                sys.settrace(before)
        return self._left < 0

    def _on_call(self, frame: FrameType, event: str, _: object) -> Any:
        if self._is_paused or frame.f_code.co_filename.startswith(_NOT_COUNTED):
            return None
        self._is_paused = frame.f_code.co_name in ONE_OFF
        return self._until_return if self._is_paused else self._on_line

    def _until_return(self, frame: FrameType, event: str, _: object) -> Any:
        self._is_paused = event != "return"
        return self._until_return

    def _on_line(self, frame: FrameType, event: str, _: object) -> Any:
        self._left -= 1
        # Python prints and drops an exception from the closing of a generator, which is no line.
        if self._left < 0 and event == "line":
            raise _TooSlow
        return self._on_line


def _scaled(market: Market, exponent: int) -> Market:
    return repriced(market, market.values * 10.0**exponent, market.asks * 10.0**exponent)


def first_agents(market: Market, agents: int) -> Market:
    """So many of the market's agents, with the two sides in about the same proportion."""
    share = agents / max(agent_count(market), 1)
    if share >= 1:
        return market
    jobs = min(math.ceil(share * len(market.values)), agents - 1)
    providers, round_context = market.providers[: agents - jobs], market.round_context
    if round_context.is_timeline:  # the rounds after the last of these has gone are dropped
        last = max(each.deadline for side in (market.jobs[:jobs], providers) for each in side)
        round_context = round_context._replace(rounds=min(last, round_context.rounds))
    return build_market(market.jobs[:jobs], providers, round_context)
