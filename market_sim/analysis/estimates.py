"""Writing an estimate for people."""

from __future__ import annotations

import math
from typing import Any

from market_sim.analysis.totals import Frame
from market_sim.support.text import number


def estimate(mean: float, low: float, high: float, signed: bool = False) -> str:
    """Write "mean ± half-width", with only the digits that the interval leaves meaningful."""
    sign, half = "+" if signed and mean > 0 else "", max(high - mean, mean - low)
    if not half > 1e-9 * abs(mean):
        return sign + number(mean, 4)
    if not 1e-5 < half < 1e12:
        return f"{sign}{number(mean, 4)} ± {number(half, 2)}"
    places = max(1 - math.floor(math.log10(half)), 0)
    return f"{sign}{round(mean, places) + 0.0:,.{places}f} ± {half:,.{places}f}"


def estimates(frame: Frame) -> list[str]:
    """Spell each row's `mean` with its interval."""
    return list(map(estimate, frame["mean"], frame["ci_low"], frame["ci_high"]))


def gain_interval(deviation: Any) -> str:
    """Spell the interval of a row of `deviations`, which need not be symmetric."""
    low, high = deviation.ci_low, deviation.ci_high
    return "n/a" if math.isnan(low) else f"{number(low, 3)} to {number(high, 3)}"
