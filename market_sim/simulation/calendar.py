"""When rounds clear, and which round a time belongs to."""

from __future__ import annotations

import numpy as np

from market_sim.market.round_context import as_ratio
from market_sim.support.arrays import Floats, Ints

TOLERANCE = 1e-9
"""Times closer than this share of an interval are the same time."""
_NEVER = 2.0**60


class Calendar:
    """The rounds of a run. Round k clears at k × interval, from k = 1 up to the duration."""

    def __init__(self, interval: float, duration: float, warm_up: float = 0.0) -> None:
        self.interval, self.duration, self._warm_up = interval, duration, warm_up
        self._ratio = as_ratio(interval)
        limits = self.snap(np.array([duration, warm_up]))
        self.rounds, self.warm_up_rounds = map(int, self.last_round(limits))
        self.end = float(limits[0]) + TOLERANCE * interval
        self.measured_after = float(limits[1]) + TOLERANCE * interval if warm_up else -np.inf
        """Arrivals after this time count in summaries."""

    def doubled(self) -> Calendar:
        """The same calendar with twice as many rounds."""
        return Calendar(self.interval, self.time(2 * self.rounds), self._warm_up)

    def time(self, round: int) -> float:
        return round * self._ratio[0] / self._ratio[1]

    def times(self, rounds: Ints | Floats) -> Floats:
        return rounds * self._ratio[0] / self._ratio[1]

    def snap(self, times: Floats) -> Floats:
        """`times`, with those that are a round's time but for rounding made exactly that."""
        ticks = times / self.interval
        nearest = np.rint(ticks)
        return np.where(abs(ticks - nearest) <= _slack(ticks), self.times(nearest), times)

    def first_round(self, times: Floats) -> Ints:
        """The first round at or after each time."""
        ticks = np.minimum(times / self.interval, _NEVER)
        return np.maximum(np.ceil(ticks - _slack(ticks)), 1).astype(np.int64)

    def last_round(self, times: Floats) -> Ints:
        """The last round at or before each time; 0 before the first."""
        ticks = np.minimum(times / self.interval, _NEVER)
        return np.floor(ticks + _slack(ticks)).astype(np.int64)


def _slack(ticks: Floats) -> Floats:
    return TOLERANCE + 1e-15 * ticks
