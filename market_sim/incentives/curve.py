"""One agent's utility as a function of its report."""

from __future__ import annotations

from typing import Any

import numpy as np

from market_sim.incentives.audit import default_trials
from market_sim.incentives.bidder import Bidder
from market_sim.incentives.search import walk_one_price
from market_sim.support.errors import InputError
from market_sim.support.text import counted


def curve_columns(bidder: Bidder, bid: int) -> dict[str, Any]:
    """One price moves and any others stay true. Steps are located by bisection."""
    truth = bidder.truth
    if bid >= len(truth):
        raise InputError(f"'{bidder.id}' has {counted(len(truth), 'bid')}. Count from 0.", ("bid",))
    budget = default_trials(bidder.mechanism) // 2
    bidder.attempt(truth)
    walk_one_price(bidder, truth, bid, budget)

    # Far beyond the last step and the rivals' prices there is nothing to see.
    reports = sorted(bidder.trials)
    steps = np.abs(np.diff([bidder.trials[report].utility for report in reports])) > bidder.rounding
    last_step = reports[steps.nonzero()[0][-1] + 1][bid] if steps.any() else 0.0
    end = 1.5 * max(last_step, truth[bid], *bidder.rival_prices()) or bidder.largest
    for price in np.linspace(0, end, budget // 10 + 2).tolist():
        bidder.attempt((*truth[:bid], price, *truth[bid + 1 :]))
    reports = sorted(report for report in bidder.trials if report[bid] <= end)
    return {
        "report": [report[bid] for report in reports],
        "utility": [bidder.trials[report].utility for report in reports],
        "won": [bidder.trials[report].won for report in reports],
        "truthful": [report == truth for report in reports],
    }
