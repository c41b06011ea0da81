"""Telling a finding from noise: rounding, good luck, and two answers to one market.

Rounding. A mechanism may work out a small payment as the difference of two large totals, which is
then off by the last digits of those totals. A real gain, loss or deficit can be just as small. The
two differ when the large prices are brought down: the error shrinks, and the finding stays.

Luck. Draw d is the mechanism's luck under the market's seed plus d. A lie and the truth are always
compared on the same draws. Each stage has draws of its own, so what was chosen for its luck at
one stage has no advantage at the next.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from market_sim.market.market import Market, with_seed
from market_sim.mechanisms.mechanism import Mechanism
from market_sim.support.arrays import Floats
from market_sim.support.errors import MechanismError

NOISE = 2.0**-44
"""The error of a long sum of floats stays below this share of it: some 256 in the last place."""
_MARGIN = 256
OFTEN = 100
"""How often a finding is cleared again. Two clearings can agree by luck."""
SEARCH = range(8)
"""The search for a lie compares means over these draws."""
SHORTLIST = range(8, 72)
"""The reports that it puts forward are compared over these."""
PROPERTY_DRAWS = range(32)
_CONFIRMATIONS = (range(100, 200), range(200, 1_200), range(1_200, 11_200))
DRAWS = 20_000
"""An audit uses fewer draws than this, so that audits under other seeds share none."""
RISK = 1e-7
"""The chance of confirming a lie that does not pay. A search puts thousands forward."""
Utilities = Callable[[range], Floats]
"""From some draws to what one report earns on each."""


def is_real(
    amount: float, prices: Floats, measure: Callable[[Floats], float], noise: float = NOISE
) -> bool:
    """Whether a positive `amount` is more than noise. `measure` finds it anew at other prices."""
    if amount > noise * prices.sum():
        return True
    level = amount / noise / _MARGIN
    large = prices > level
    if not large.any():
        return measure(prices) > 0
    # One way keeps the order of all prices, and the other the ratios among the large ones.
    in_order = level * (1 + (np.log(prices[large]) - np.log(level)) / _MARGIN)
    in_ratio = prices[large] / prices.max() * level
    for lowered in (in_order, in_ratio):
        tamed = prices.copy()
        tamed[large] = lowered
        if amount / 2 <= measure(tamed) <= amount * 2:
            return True
    return False


class Expectation(NamedTuple):
    """Mean utilities on fresh draws, and an interval for their difference."""

    truthful_utility: float
    utility: float
    ci_low: float
    ci_high: float


def on_draw(market: Market, draw: int) -> Market:
    return with_seed(market, market.round_context.seed + draw) if draw else market


def confirmed(truth: Utilities, lie: Utilities, stake: float) -> Expectation | None:
    """The lie's gain, if its interval is above 0.

    A lie may gain a little nearly always, and lose much once in a long while. So the interval
    allows for a loss that no draw showed, as large as `stake` or as any utility that one did.
    """
    from scipy.special import stdtrit

    for draws in _CONFIRMATIONS:
        truthful, lying = truth(draws), lie(draws)
        gains, count = lying - truthful, len(draws)
        mean, error = float(gains.mean()), float(gains.std(ddof=1)) / math.sqrt(count)
        stake = max(stake, *(float(abs(each).max()) for each in (truthful, lying, gains)))
        unseen = -math.log(RISK) / count * stake
        half = math.hypot(float(stdtrit(count - 1, 1 - RISK)) * error, unseen)
        if mean > half:
            return Expectation(
                float(truthful.mean()), float(lying.mean()), mean - half, mean + half
            )
        # More draws cannot confirm a gain that is plainly absent, or too small for the last stage.
        least = -math.log(RISK) / len(_CONFIRMATIONS[-1]) * stake
        if mean <= (0 if draws is _CONFIRMATIONS[0] else 2 * error) or mean + 3 * error <= least:
            break
    return None


def check_repeatable(mechanism: Mechanism, market: Market, times: int) -> None:
    """Clear the market again so many times. Our own mechanisms are spared all but once."""

    def answer() -> tuple[bytes, ...]:
        allocation = mechanism.allocate(market, check_cover=False)
        parts = allocation.done, allocation.fee, allocation.bid, allocation.payment
        return tuple(part.tobytes() for part in parts)

    first = answer()
    if any(answer() != first for _ in range(times if mechanism.plugin else 1)):
        raise not_repeatable(mechanism, market)


def not_repeatable(mechanism: Mechanism, market: Market) -> MechanismError:
    problem = (
        "gave two outcomes for one market, so a lie cannot be compared with the truth. It must be "
        "deterministic, apart from what it draws from context.rng. Give it a parameter named "
        "`context` for chance, and make it a class for memory"
    )
    return MechanismError(mechanism.name, problem, market)
