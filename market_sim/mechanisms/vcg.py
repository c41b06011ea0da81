"""VCG: the welfare optimum with Clarke payments. Truthful and efficient, but may run a deficit."""

from __future__ import annotations

import time

import numpy as np

from market_sim.market.allocation import Allocation, no_trade
from market_sim.market.market import Market, largest_price, owners
from market_sim.mechanisms.optimum import NotSolved, Programme
from market_sim.support.arrays import Bools
from market_sim.support.errors import MechanismError

TIME_LIMIT = 120.0


def allocate(
    market: Market, *, single_requester: bool, time_limit: float = TIME_LIMIT
) -> Allocation:
    try:
        return _clarke(market, single_requester, time.monotonic() + time_limit)
    except TimeoutError:
        problem = (
            f"did not find the exact optima within its time limit of {time_limit:g} s. Raise it "
            "(--time-limit, or platform.time_limit in a scenario), or use a clock mechanism"
        )
    except NotSolved as error:
        problem = f"could not solve this market exactly: {error}"
    raise MechanismError("vcg-sm" if single_requester else "vcg-mm", problem, market)


def _clarke(market: Market, single_requester: bool, deadline: float) -> Allocation:
    m, owner = len(market.values), owners(market)
    programme = Programme(market)
    agent = np.concatenate([np.arange(m), m + owner])  # whose each variable is
    without: dict[int, Bools] = {}
    best = programme.optimum(programme.usable, deadline)
    while True:
        reporters = [a for a in agent[best].tolist() if a >= m or not single_requester]
        for a in reporters:
            if a not in without:
                without[a] = programme.optimum(programme.usable & (agent != a), deadline)
        # In a near tie the solver may have kept the worse choice; a later solve can show that.
        better = max(without.values(), key=programme.welfare, default=best)
        if programme.welfare(better) <= programme.welfare(best) + 1e-13 * largest_price(market):
            break
        best = better

    allocation = no_trade(market)
    if not best[:m].any():
        return allocation
    allocation.done[:] = best[:m]
    for variable in best.nonzero()[0].tolist():
        a = int(agent[variable])
        if a not in without:
            continue
        # A winner keeps what its presence adds to welfare.
        adds = max(programme.welfare(best.astype(float) - without[a]), 0.0)
        if a < m:
            allocation.fee[a] = max(market.values[a] - adds, 0.0)
        else:
            allocation.bid[a - m] = variable - m - market.first_bid[a - m]
            allocation.payment[a - m] = market.asks[variable - m] + adds
    return allocation
