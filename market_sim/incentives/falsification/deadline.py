"""Ending a search when its time is up, even in the middle of a market."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Iterator

from market_sim.market.market import Market
from market_sim.support.errors import MechanismError


class OutOfTime(Exception):
    """The search's time ran out."""


class Deadline:
    """Its `watch` is a mechanism's, and lets no clearing begin after the time `at`."""

    def __init__(self, at: float = math.inf) -> None:
        self.at = at

    @contextlib.contextmanager
    def watch(self, market: Market) -> Iterator[None]:
        if time.monotonic() >= self.at:
            raise OutOfTime
        try:
            yield
        except MechanismError as error:
            error.market = market  # one round alone does not replay what a class remembers
            raise
