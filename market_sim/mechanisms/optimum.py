"""The welfare optimum as an integer programme, and its linear relaxation, on HiGHS."""

from __future__ import annotations

import ctypes
import math
import os
import threading
import time
from typing import Any

import numpy as np
from scipy import optimize, sparse

from market_sim.market.market import Market, largest_price, owners
from market_sim.support.arrays import Bools, Floats, lengths

_STDOUT = threading.Lock()


class NotSolved(Exception):
    pass


class Programme:
    """One 0/1 variable for each job, then one for each bid."""

    def __init__(self, market: Market) -> None:
        jobs, bids = market.job_bundles, market.bid_bundles
        m, n = len(jobs), len(market.first_bid) - 1
        # Rows follow the jobs, not the names' numbers, so that ties break alike on a replay.
        wanted = list(dict.fromkeys(jobs.task.tolist()))
        row = np.full(len(jobs.names), -1)
        row[wanted] = np.arange(len(wanted))
        useful = row[bids.task] >= 0
        entry_bid = np.arange(len(bids)).repeat(lengths(bids.start))[useful]
        rows = [row[jobs.task], row[bids.task][useful], len(wanted) + owners(market)]
        columns = [
            np.arange(m).repeat(lengths(jobs.start)),
            m + entry_bid,
            m + np.arange(len(bids)),
        ]
        amounts = [jobs.count, -bids.count[useful], np.ones(len(bids))]
        self._matrix = sparse.csc_array(
            (np.concatenate(amounts), (np.concatenate(rows), np.concatenate(columns))),
            shape=(len(wanted) + n, m + len(bids)),
        )
        self._room = np.concatenate([np.zeros(len(wanted)), np.ones(n)])
        self._worth = np.concatenate([market.values, -market.asks])
        # HiGHS's tolerances are absolute, so bring the prices to one size, by an exact factor.
        self._cost = -np.ldexp(self._worth, 24 - math.frexp(largest_price(market))[1])
        self.usable = np.concatenate([np.ones(m, bool), np.zeros(len(bids), bool)])
        self.usable[m + entry_bid] = True

    def welfare(self, chosen: Bools | Floats) -> float:
        return math.fsum(self._worth * chosen)

    def optimum(self, allowed: Bools, deadline: float) -> Bools:
        """The best choice among the `allowed` variables. Raises NotSolved rather than guess."""
        chosen = self._solve(allowed, True, deadline - time.monotonic()) > 0.5
        if (self._matrix @ chosen > self._room).any():
            raise NotSolved("the solver's answer is infeasible once it is rounded")
        return chosen

    def bound(self) -> float:
        return max(self.welfare(self._solve(self.usable, False, math.inf)), 0.0)

    def _solve(self, allowed: Bools, whole: bool, seconds: float) -> Floats:
        if not allowed.any():
            return np.zeros(len(allowed))
        if seconds <= 0:
            raise TimeoutError
        result = _quiet_milp(
            self._cost,
            integrality=np.full(len(allowed), whole),
            bounds=optimize.Bounds(0, allowed.astype(float)),
            constraints=optimize.LinearConstraint(self._matrix, ub=self._room),
            # By default a gap of 1e-4 counts as optimal, which would distort Clarke payments.
            options={"mip_rel_gap": 0, "time_limit": seconds},
        )
        if result.status == 1:
            raise TimeoutError
        if result.status != 0:
            raise NotSolved(result.message)
        return np.asarray(result.x, np.float64)


def _quiet_milp(cost: Floats, **options: Any) -> Any:
    """HiGHS has a stray printf that no option turns off. It would land in the middle of --json."""
    if os.name != "posix":
        return optimize.milp(cost, **options)
    with _STDOUT, open(os.devnull, "w") as nowhere:
        stdout = os.dup(1)
        try:
            os.dup2(nowhere.fileno(), 1)
            return optimize.milp(cost, **options)
        finally:
            ctypes.CDLL(None).fflush(None)
            os.dup2(stdout, 1)
            os.close(stdout)


def welfare_bound(market: Market) -> float:
    """A welfare that no allocation exceeds: the optimum when jobs and bids can be split."""
    return Programme(market).bound()
