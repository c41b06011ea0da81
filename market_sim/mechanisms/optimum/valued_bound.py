"""The bound on welfare under a valuation: the optimum, or for a built-in one a relaxation.

Under `threshold`, a job's share is at most each task's total quality divided by what it needs.
Under `diminishing`, a task's part of the value is at most its total quality. Both are linear, and
as in `bound.py` the solver only suggests prices, whose surplus is a bound whatever they are.
"""

from __future__ import annotations

import math
from collections import defaultdict
from fractions import Fraction
from functools import partial

import numpy as np
from scipy import sparse

from market_sim.market.facts import attributes_of
from market_sim.market.market import Market, largest_price
from market_sim.market.shares import as_valued, check_every_quality
from market_sim.market.valuations import Valuation, threshold
from market_sim.mechanisms.optimum.solver import solve_lp
from market_sim.mechanisms.optimum.valued import TOO_MANY_SETS, TooManySets, blocks_of, rounds_of
from market_sim.support.errors import InputError

_ROUND = 2**24
"""Floats add up amounts of this size and this fineness exactly."""


def valued_bound(market: Market, valuation: Valuation) -> float:
    jobs, providers = list(map(as_valued, market.jobs)), list(map(as_valued, market.providers))
    check_every_quality(market)
    try:
        blocks = blocks_of(market)
    except TooManySets:
        if valuation.plugin:
            problem = f"there is no bound under the valuation '{valuation.label}', since"
            raise InputError(f"{problem} {TOO_MANY_SETS}.") from None
        return _relaxed(market, valuation)
    best, value = Fraction(), 0.0
    for block in blocks:
        block.fill(jobs, providers, partial(valuation.steady_share, market=market))
        best += block.welfare(pick := block.best())
        value += sum(market.values[i] * block.share(i, pick) for i in block.jobs)
    if best.denominator <= _ROUND and value <= _ROUND:
        return float(best)
    # An outcome's welfare is added up in floats, and its rounding must not pass the bound.
    return float(best) + (len(jobs) + len(market.asks)) * math.ulp(value)


def _relaxed(market: Market, valuation: Valuation) -> float:
    """Each *demand* wants a unit of quality of some tasks, in one round. Quality is not used up."""
    is_threshold, unit = valuation.code is threshold, largest_price(market) or 1.0
    needs = valuation.arguments.get("needs", 1) * (1 - 1e-12)
    supply_row: dict[tuple[str, int], int] = defaultdict(lambda: len(supply_row))
    demands: list[tuple[float, list[list[int]]]] = []
    """Each with its value and, for each round that it can be met in, the supplies that it needs."""
    for i, job in enumerate(market.jobs):
        tasks = list(dict.fromkeys(job.tasks))
        parts = [tasks] if is_threshold else [[task] for task in tasks]
        for part in parts:
            ways = [[supply_row[task, r] for task in part] for r in rounds_of(market, i)]
            demands.append((job.value / len(parts) / unit, ways))
    offers: list[tuple[int, float, float, list[int]]] = []
    """Each bid in each round, with its provider, its cost, its quality and its supplies."""
    for j, each in enumerate(map(as_valued, market.providers)):
        quality = attributes_of(each).get(valuation.attribute or "", 1.0) / needs
        for r in rounds_of(market, len(market.jobs) + j):
            for bundle, ask in each.bids:
                rows = [supply_row[t, r] for t in dict.fromkeys(bundle) if (t, r) in supply_row]
                offers.append((j, ask / unit, min(max(quality, 0.0), 1.0), rows))
    capacities = [each.capacity for each in market.providers]
    prices = iter(_prices(demands, offers, capacities, len(supply_row)))

    surplus, earned = 0.0, np.zeros(len(supply_row))
    for value, ways in demands:
        gains = [0.0]
        for rows in ways:
            earned[rows] += (paid := [next(prices) for _ in rows])
            gains.append(value - sum(paid))
        surplus += max(gains)
    gains_of = defaultdict[int, list[float]](list)
    for j, cost, quality, rows in offers:
        gains_of[j].append(max(quality * earned[rows].sum() - cost, 0.0))
    surplus += sum(sum(sorted(own)[-capacities[j] :]) for j, own in gains_of.items())
    # Rounding follows the values, which may be far larger than what is left of them.
    rounding = (len(demands) + len(offers)) * 4 * math.ulp(float(market.values.sum()))
    return float(surplus * unit * (1 + 1e-12)) + (rounding if market.values.any() else 0.0)


def _prices(
    demands: list[tuple[float, list[list[int]]]],
    offers: list[tuple[int, float, float, list[int]]],
    capacities: list[int],
    supplies: int,
) -> list[float]:
    """What each demand should pay for each supply that it needs, in the order of `demands`.

    The variables are the supplies, the offers, and the ways to meet a demand. The rows hold each
    supply to its offers, each provider to its capacity and each demand to one way, and last, each
    way to its supplies.
    """
    entries = [(s, s, 1.0) for s in range(supplies)]
    cost, room = [0.0] * supplies, [*[0.0] * supplies, *capacities, *[1.0] * len(demands)]
    for j, ask, quality, rows in offers:
        entries += [(supplies + j, len(cost), 1.0), *((s, len(cost), -quality) for s in rows)]
        cost.append(ask)
    first_price = len(room)
    for d, (value, ways) in enumerate(demands):
        for rows in ways:
            entries.append((supplies + len(capacities) + d, len(cost), 1.0))
            for s in rows:
                entries += [(len(room), len(cost), 1.0), (len(room), s, -1.0)]
                room.append(0.0)
            cost.append(-value)
    if len(room) == first_price:
        return []
    row, column, amount = np.array(entries).T
    matrix = sparse.csc_array(
        (amount, (row.astype(int), column.astype(int))), (len(room), len(cost))
    )
    bounds = [(0, None)] * supplies + [(0, 1)] * len(offers)
    bounds += [(0, None)] * (len(cost) - len(bounds))
    result = solve_lp(matrix.nnz, c=cost, A_ub=matrix, b_ub=room, bounds=bounds)
    if result.status != 0:
        raise InputError(f"cannot find this market's LP bound: {result.message}.")
    return list(np.maximum(-result.ineqlin.marginals[first_price:], 0))
