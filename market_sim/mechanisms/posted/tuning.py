"""The posted prices that would have served some agents best, among those of a grid.

Each of the 196 pairs is a replay of the whole run so far, so this is `rule.match` compiled.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from market_sim.market.bundles import Bundles
from market_sim.support.arrays import Bools, Floats, Ints
from market_sim.support.jit import kernel, routine

_FEE_QUANTILES, _PAY_QUANTILES = np.linspace(0.05, 0.9, 14), np.linspace(0.05, 0.95, 14)
Reports = Sequence[tuple[int, int, int, bool, tuple[str, ...], float]]
"""Each agent's arrival, place, deadline, whether it is a job, tasks and price, in order."""


def best_prices(reports: Reports, rounds: int, has_fees: bool) -> tuple[float, float]:
    """The fee and the pay with the most welfare among those with no deficit, if there are any."""
    return _best_prices(tuple(reports), rounds, has_fees)


@lru_cache(maxsize=8)  # most of the lies that a search tries leave the same agents to learn from
def _best_prices(reports: Reports, rounds: int, has_fees: bool) -> tuple[float, float]:
    is_job = np.array([each[3] for each in reports])
    rates = np.array([each[5] / len(each[4]) for each in reports])
    fees = np.unique(np.quantile(rates[is_job], _FEE_QUANTILES))
    pays = np.unique(np.quantile(rates[~is_job], _PAY_QUANTILES))
    fees, pays = fees.repeat(len(pays)), np.tile(pays, len(fees))
    value, cost, tasks_done, tasks_hired = replay(reports, rounds, fees, pays)
    has_deficit = (fees * tasks_done if has_fees else value) < pays * tasks_hired
    best = np.lexsort((cost - value, has_deficit))[0]
    return float(fees[best]), float(pays[best])


def replay(reports: Reports, rounds: int, fees: Floats, pays: Floats) -> Floats:
    """For each pair of prices: the done jobs' value, the hires' cost, and the tasks of each."""
    arrival, _, deadline, is_job, tasks, price = zip(*reports, strict=True)
    names = list(dict.fromkeys(task for bundle in tasks for task in bundle))
    bundles = Bundles.of(names, map(Counter, tasks))
    stays = np.array(arrival, np.int64), np.array(deadline, np.int64)
    agents = *stays, np.array(is_job), np.array(price, float), bundles.sizes
    offers = bundles.start, bundles.task, bundles.count
    return _replay(agents, offers, len(names), rounds, fees, pays)


@kernel
def _replay(
    agents: tuple[Ints, Ints, Bools, Floats, Ints],
    offers: tuple[Ints, Ints, Ints],
    types: int,
    rounds: int,
    fees: Floats,
    pays: Floats,
) -> Floats:
    """Return the four totals of `replay`, with the shape (4, pairs). No argument is changed."""
    arrival, deadline, is_job, price, size = agents
    totals, present = np.zeros((4, len(fees))), np.empty(len(price), np.int64)
    by_task, following = np.zeros((3, types), np.int64), np.empty((2, len(offers[1])), np.int64)
    for pair in range(len(fees)):
        won, count, coming = np.zeros(len(price), np.bool_), 0, 0
        for round in range(1, rounds + 1):
            while coming < len(price) and arrival[coming] <= round:
                if is_job[coming]:
                    accepts = price[coming] >= fees[pair] * size[coming]
                else:
                    accepts = price[coming] <= pays[pair] * size[coming]
                present[count] = coming
                count, coming = count + accepts, coming + 1
            if not count:
                continue
            _match(present[:count], is_job, offers, by_task, following, won)
            staying = 0
            for a in present[:count]:
                if won[a]:
                    totals[1 - is_job[a], pair] += price[a]
                    totals[3 - is_job[a], pair] += size[a]
                elif deadline[a] > round:
                    present[staying] = a
                    staying += 1
            count = staying
    return totals


@routine
def _match(
    present: Ints,
    is_job: Bools,
    offers: tuple[Ints, Ints, Ints],
    by_task: Ints,
    following: Ints,
    won: Bools,
) -> None:
    """Mark a round's winners in `won`. `by_task` and `following` are only room to work in."""
    start, task, count = offers
    supply, left_over, first = by_task[0], by_task[1], by_task[2]
    for a in present:
        for e in range(start[a], start[a + 1]):
            supply[task[e]] = left_over[task[e]] = 0
    # The queue's entries are chained by task, each with the next entry and its own provider.
    for a in present[::-1]:
        for e in range(start[a], start[a] if is_job[a] else start[a + 1]):
            following[0, e], following[1, e], first[task[e]] = first[task[e]], a, e
            supply[task[e]] += count[e]
    for job in present:
        is_covered = is_job[job]
        for e in range(start[job], start[job + 1]):
            is_covered = is_covered and supply[task[e]] >= count[e]
        while is_covered and not won[job]:
            hire = len(won)
            for e in range(start[job], start[job + 1]):
                if left_over[task[e]] < count[e]:
                    while won[following[1, first[task[e]]]]:
                        first[task[e]] = following[0, first[task[e]]]
                    hire = min(hire, following[1, first[task[e]]])
            winner = hire if hire < len(won) else job
            won[winner] = True
            for e in range(start[winner], start[winner + 1]):
                left_over[task[e]] += -count[e] if winner == job else count[e]
                supply[task[e]] -= count[e] if winner == job else 0
