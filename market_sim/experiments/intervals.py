"""Confidence intervals for means and shares."""

from __future__ import annotations

import math

import numpy as np

from market_sim.support.arrays import Floats, Ints

LEVEL = 0.95


def ratio_interval(
    totals: Floats | Ints, counts: Floats | Ints, tests: int = 1
) -> tuple[float, float, float]:
    """The mean sum(totals) / sum(counts) of independent clusters, and its interval.

    The level is 95% jointly over `tests` intervals (Bonferroni). With equal counts this is
    Student's interval for the clusters' means.
    """
    from scipy.special import stdtrit

    present = (counts > 0) | (np.nan_to_num(totals) != 0)
    totals, counts = (np.asarray(part, float)[present] for part in (totals, counts))
    clusters = len(totals) if counts.any() else 0
    mean = float(totals.sum() / counts.sum()) if clusters else math.nan
    if clusters < 2:
        return mean, math.nan, math.nan
    spread = math.hypot(*(totals - mean * counts)) * math.sqrt(clusters / (clusters - 1))
    half = float(stdtrit(clusters - 1, 1 - (1 - LEVEL) / 2 / tests) * spread / counts.sum())
    return mean, mean - half, mean + half


def share_interval(
    successes: Floats | Ints, counts: Floats | Ints, draws: int
) -> tuple[float, float, float]:
    """The share sum(successes) / sum(counts) of independent clusters, and its 95% interval.

    The clusters hold `draws` observations in all. The interval is Clopper and Pearson's, for the
    number of independent draws that would be as precise (after Korn and Graubard). When all the
    draws agree, nothing shows how alike those of a cluster are, so a cluster counts as one draw.
    """
    from scipy.special import ndtri

    share, _, high = ratio_interval(successes, counts)
    risk, size = (1 - LEVEL) / 2, float(np.count_nonzero(counts))
    if not size:
        return math.nan, math.nan, math.nan
    if 0 < share < 1 and size > 1:
        variance = ((high - share) / float(ndtri(1 - risk))) ** 2
        size = min(share * (1 - share) / variance, draws) if variance else draws
    return share, 1 - share_ceiling(1 - share, size, risk), share_ceiling(share, size, risk)


def share_ceiling(share: float, size: float, risk: float) -> float:
    """Clopper and Pearson's upper limit for a share that was seen in `size` draws.

    If the true share were at this limit, a sample would show `share` or less with probability
    `risk`. For a share of 0 at a risk of 5%, the limit is about 3 / size.
    """
    from scipy.special import betaincinv

    if share >= 1:
        return 1.0
    return float(betaincinv(share * size + 1, (1 - share) * size, 1 - risk))
