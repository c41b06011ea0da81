"""Confidence intervals, and the verdict on a deviation."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from market_sim.support.arrays import Floats, Ints

FEWEST_CLUSTERS = 5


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
    half = float(stdtrit(clusters - 1, 1 - 0.025 / tests) * spread / counts.sum())
    return mean, mean - half, mean + half


def judge(
    gains: Floats, weights: Floats, cluster: Ints, tests: int, own_policy: bool
) -> dict[str, Any]:
    """A row of the `deviations` table. Gains in one `cluster` may depend on each other."""
    names, cluster = np.unique(cluster, return_inverse=True)
    totals, counts = np.bincount(cluster, gains * weights), np.bincount(cluster, weights)
    mean, low, high = ratio_interval(totals, counts, tests)
    enough = len(names) >= FEWEST_CLUSTERS
    if len(gains) and not gains.any() and (own_policy or len(gains) >= FEWEST_CLUSTERS):
        low, high, enough = 0.0, 0.0, True
    verdict = "profitable" if low > 0 else "unprofitable" if high <= 0 else "inconclusive"
    return {
        "agents": len(gains),
        "affected": int(np.count_nonzero(gains)),
        "clusters": len(names),
        "mean_gain": mean,
        "ci_low": low,
        "ci_high": high,
        "share_gaining": float(np.average(gains > 0, weights=weights)) if len(gains) else math.nan,
        "max_gain": float(gains.max()) if len(gains) else math.nan,
        "verdict": verdict if enough else "inconclusive",
    }
