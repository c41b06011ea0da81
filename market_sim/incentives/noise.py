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
from market_sim.support.arrays import Floats, Ints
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
FINALS = range(72, 1000)
"""In an audit of one round, the best of those are compared again over these."""
PROPERTY_DRAWS = range(32)
FRESH = FINALS.stop
"""A lie is confirmed on the draws from this one on."""
STAGES = (100, 300, 1_000, 3_000, 10_000, 30_000, 100_000)
"""After each of so many fresh draws, a lie that is unlikely to be confirmed is given up."""
LEAST_DRAWS = 10_000
"""No lie is confirmed on fewer, so that an outcome with a chance of 1 in 1,000 is sure to show."""
DRAWS = 200_000
"""An audit uses fewer draws than this, so that audits under other seeds share none."""
RISK = 1e-7
"""The chance of confirming a lie that does not pay. A search puts thousands forward."""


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


def on_draw(market: Market, draw: int) -> Market:
    return with_seed(market, market.round_context.seed + draw) if draw else market


class MeanGain(NamedTuple):
    """A lie's mean gain over some draws, and what may be wrong with it."""

    mean: float
    error: float
    """The standard error."""
    unseen: float
    """The most by which outcomes that no draw showed may lower the true mean."""
    draws: int

    @classmethod
    def of(cls, truthful: Floats, lying: Floats, largest_price: float, rarest: int) -> MeanGain:
        """`rarest` is how many of the draws had the liars' rarest outcome.

        A lie may gain a little nearly always, while the truth wins much once in a long while. An
        auction that is truthful in expectation makes up for a chance of p with an amount of about
        1 / p times a price. So an unseen draw may be worth the largest price divided by the chance
        of the rarest outcome, or as much as any draw that was seen.
        """
        gains, count = lying - truthful, len(lying)
        seen = max(float(abs(each).max()) for each in (truthful, lying, gains))
        stake = max(seen, largest_price * count / rarest)
        error = float(gains.std(ddof=1)) / math.sqrt(count)
        return cls(float(gains.mean()), error, -math.log(RISK) / count * stake, count)

    def margin(self, draws: int | None = None) -> float:
        """Half the width of its interval, or what that would be after so many `draws`."""
        from scipy.special import stdtrit

        share = self.draws / (draws or self.draws)
        student = float(stdtrit(self.draws - 1, 1 - RISK)) * self.error * math.sqrt(share)
        return math.hypot(student, self.unseen * share)

    def is_worth_more_draws(self, most: int) -> bool:
        """Whether so many draws in all may confirm it."""
        if self.draws >= LEAST_DRAWS:  # more are costly, and need good grounds
            return self.mean - self.error > self.margin(most)
        # A search of many markets allows no more than LEAST_DRAWS, and had better try another.
        if most == LEAST_DRAWS and self.mean <= (2 * self.error if self.draws >= 1000 else 0):
            return False
        return self.mean + 2 * self.error > self.margin(most)


def rarest_outcome(bids: Ints, transfers: Floats, largest_price: float) -> int:
    """How many draws had one agent's rarest outcome. `bids` has its winning bid, or -1.

    Wins of one bid are different outcomes if a gap of over the largest price parts their money.
    """
    counts = []
    for bid in np.unique(bids):
        amounts = np.sort(transfers[bids == bid])
        gaps = (np.diff(amounts) > largest_price).nonzero()[0] + 1
        counts.append(int(np.diff([0, *gaps, len(amounts)]).min()))
    return min(counts)


def check_repeatable(mechanism: Mechanism, market: Market, times: int) -> None:
    """Clear the market again so many times. Our own mechanisms are spared all but once."""

    def answer() -> tuple[object, ...]:
        allocation = mechanism.allocate(market, check_cover=False)
        return *allocation.winners, allocation.fee.tobytes(), allocation.payment.tobytes()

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
