"""What a cleared round is worth to each agent and to all, and whose visit it ends.

This is `market.allocation.utilities` for a batch of agents, compiled since every round needs it.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from market_sim.market.allocation import Allocation
from market_sim.simulation.agents import AgentBatch
from market_sim.simulation.calendar import Calendar
from market_sim.simulation.policies.base import Payoffs
from market_sim.simulation.state import (
    EXPIRED,
    FAILED,
    REJECTED,
    SERVED,
    Cleared,
    Ended,
    RoundTotals,
)
from market_sim.support.arrays import Bools, Floats, Ints
from market_sim.support.jit import in_place, kernel, routine

_NOBODY = np.zeros(0, bool)


def settle(
    batch: AgentBatch, allocation: Allocation, single_requester: bool, round: int, end: float
) -> tuple[Payoffs, RoundTotals]:
    """Value `allocation` at the true prices of `batch`. The run ends at the time `end`."""
    payoffs, totals = _settle(
        (batch.visits, batch.first_bid, batch.prices),
        allocation[:4],
        _NOBODY if allocation.rejected is None else allocation.rejected,
        bool(single_requester),
        round,
        end,
    )
    return Payoffs(*payoffs), RoundTotals(*totals)


def with_whole_costs(batch: AgentBatch, allocation: Allocation) -> AgentBatch:
    """What to `settle` if a provider has won several bids: its first bears the cost of them all."""
    if not allocation.more_bids:
        return batch
    prices = batch.prices.copy()
    for j, more in allocation.more_bids.items():
        first = batch.first_bid[len(allocation.done) + j]
        prices[first + allocation.bid[j]] += batch.prices[first + np.array(more)].sum()
    return batch._replace(prices=prices)


def as_delivered(
    batch: AgentBatch, allocation: Allocation, shares: Floats, unpaid: Bools | None
) -> tuple[AgentBatch, Allocation]:
    """What to `settle` if jobs get these `shares` of their values, and some move no money."""
    jobs, prices = len(allocation.done), batch.prices.copy()
    prices[:jobs] *= shares
    if unpaid is not None:
        money = np.where(unpaid, 0.0, np.concatenate([allocation.fee, allocation.payment]))
        allocation = allocation._replace(fee=money[:jobs], payment=money[jobs:])
    return batch._replace(prices=prices), allocation


class Joined(NamedTuple):
    """Some cleared rounds, with a row for each agent in each of them."""

    batch: AgentBatch
    reports: Floats
    payoffs: Payoffs
    rejected: Bools
    round: Ints
    failed: Bools | None
    more_bids: list[tuple[int, int]]
    """A row and one of its bids, for each winning bid after a provider's first."""

    @classmethod
    def of(cls, rounds: Sequence[Cleared]) -> Joined:
        sizes = [len(each.batch.visits) for each in rounds]
        rejected, more_bids = np.zeros(sum(sizes), bool), list[tuple[int, int]]()
        for each, end in zip(rounds, itertools.accumulate(sizes), strict=True):
            if (own := each.allocation.rejected) is not None:
                rejected[end - len(own) : end] = own
            for j, bids in each.allocation.more_bids.items():
                more_bids += [(end - len(each.allocation.bid) + j, bid) for bid in bids]
        fields = range(len(Payoffs._fields))
        return cls(
            AgentBatch.join([each.batch for each in rounds]),
            np.concatenate([each.reports for each in rounds]),
            Payoffs._make(np.concatenate([each.payoffs[i] for each in rounds]) for i in fields),
            rejected,
            np.array([each.round for each in rounds]).repeat(sizes),
            rounds[0].work and np.concatenate([each.work.failed for each in rounds if each.work]),
            more_bids,
        )

    @property
    def left_in(self) -> Ints:
        """The round of each of the `leavers`."""
        return self.round.compress(self.payoffs.leaves)


def leavers(rounds: Joined, calendar: Calendar) -> Ended:
    """The visits that these rounds end."""
    batch, rows = rounds.batch, rounds.payoffs.leaves.nonzero()[0]
    visits, round = batch.visits.take(rows), rounds.round[rows]
    bid, transfer, utility, _ = rounds.payoffs.take(rows)
    status = np.where(bid >= 0, SERVED, EXPIRED)
    status[rounds.rejected[rows]] = REJECTED
    if rounds.failed is not None:  # a provider who fails was hired all the same
        status[rounds.failed[rows] & (visits["is_provider"] == 0)] = FAILED
    # A job's value is always known, and a provider's cost only if it was hired.
    prices = batch.prices[batch.first_bid[rows] + np.maximum(bid, 0)]
    for row, other in rounds.more_bids:
        prices[rows.searchsorted(row)] += batch.prices[batch.first_bid[row] + other]
    return Ended(
        visits,
        status,
        np.where(status == EXPIRED, visits["deadline"], calendar.times(round)),
        round + 1 - visits["first_round"],
        np.where((bid >= 0) | (visits["is_provider"] == 0), prices, np.nan),
        transfer,
        utility,
    )


def unserved(batch: AgentBatch, status: int, next_round: int) -> Ended:
    """Visits that end between rounds: EXPIRED, or still WAITING when the run ends."""
    visits, count = batch.visits, len(batch.visits)
    is_job, values = visits["is_provider"] == 0, np.full(count, np.nan)
    values[is_job] = batch.prices[batch.first_bid[:-1][is_job]]
    left = visits["deadline"] if status == EXPIRED else np.full(count, np.nan)
    rounds, nothing = next_round - visits["first_round"], np.zeros(count)
    return Ended(visits, np.full(count, status), left, rounds, values, nothing, nothing)


@kernel
def _settle(
    agents: tuple[Any, Ints, Floats],
    allocation: tuple[Bools, Floats, Ints, Floats],
    rejected: Bools,
    single_requester: bool,
    round: int,
    end: float,
) -> tuple[Any, Any]:
    """Return the fields of Payoffs, each (agents,), and those of RoundTotals. Nothing is changed.

    `agents` are a batch's visits, first_bid and prices, and `allocation` is done, fee, bid and
    payment. `rejected` is (agents,), or empty.
    """
    visits, first_bid, prices = agents
    done, fee, hired_for, payment = allocation
    start, jobs, count = np.int64(0), len(done), len(visits)
    winning_bid, leaves = np.empty(count, np.int64), np.empty(count, np.bool_)
    transfer, utility, price = np.empty(count), np.zeros(count), np.zeros(count)
    jobs_done = providers_hired = 0
    for a in range(count):
        # A job counts as its requester's only bid.
        winning_bid[a] = (0 if done[a] else -1) if a < jobs else hired_for[a - jobs]
        won = winning_bid[a] >= 0
        if won:
            price[a] = prices[first_bid[a] + winning_bid[a]]
        if a < jobs:
            jobs_done += won
            transfer[a] = 0.0 - fee[a]
            utility[a] = 0.0 if single_requester else price[a] - fee[a]
        else:
            providers_hired += won
            transfer[a] = payment[a - jobs]
            utility[a] = transfer[a] - price[a]
        # A deadline after the end of the run does not count.
        expires = visits[a]["last_round"] <= round and visits[a]["deadline"] <= end
        leaves[a] = won or expires or (len(rejected) > 0 and rejected[a])
    value, payments = _sum(price, start, jobs), _sum(transfer, jobs, count)
    income = value if single_requester else 0.0 - _sum(transfer, start, jobs)
    utilities = _sum(utility, jobs, count), _sum(utility, start, jobs)
    welfare = value - _sum(price, jobs, count)
    totals = (jobs_done, providers_hired, income, payments, income - payments, *utilities, welfare)
    return (winning_bid, transfer, utility, leaves), totals


@routine
def _sum(items: Floats, low: int, high: int) -> float:
    """Add up items[low:high] in NumPy's order, so that a round agrees with `clear` to the last bit.

    That is by halves down to 128 items. It uses a stack, since numba cannot cache recursion.
    """
    if high - low <= 128:
        return _short_sum(items, low, high)
    spans, sums = [(low, high)], [0.0][:0]
    while spans:
        low, high = spans.pop()
        if low < 0:  # both halves are done
            sums.append(sums.pop() + sums.pop())
        elif high - low <= 128:
            sums.append(_short_sum(items, low, high))
        else:
            middle = low + (high - low) // 16 * 8
            spans += [(-1, -1), (middle, high), (low, middle)]
    return sums[0]


@in_place
def _short_sum(items: Floats, low: int, high: int) -> float:
    """Add up items[low:high] in eight strands, and then the rest."""
    whole = (high - low) // 8 * 8
    a = b = c = d = e = f = g = h = 0.0
    for i in range(low, low + whole, 8):
        a, b, c, d = a + items[i], b + items[i + 1], c + items[i + 2], d + items[i + 3]
        e, f, g, h = e + items[i + 4], f + items[i + 5], g + items[i + 6], h + items[i + 7]
    total = ((a + b) + (c + d)) + ((e + f) + (g + h))
    for i in range(low + whole, high):
        total += items[i]
    return total
