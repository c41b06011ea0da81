"""Who wins and what money moves, as arrays; and what that is worth to everyone."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from market_sim.market.market import Market
from market_sim.support.arrays import Bools, Floats, Ints

Detail = float | bool | str | None
NOT_HIRED = -1


class Allocation(NamedTuple):
    """A mechanism's decision. `done` and `fee` have an item for each job, `bid` and `payment` for
    each provider.
    """

    done: Bools
    fee: Floats
    bid: Ints
    """For each provider, which of its bids it was hired for, or NOT_HIRED."""
    payment: Floats
    cancelled: bool = False
    details: Mapping[str, Detail] = MappingProxyType({})
    rejected: Bools | None = None
    """For each job and then each provider, whether it is sent away. None if nobody is."""
    by_chance: bool = False
    """Whether the mechanism drew from `context.rng`."""
    won_in: Ints | None = None
    """On a timeline, for each job and then each provider, the round in which it won, or 0."""
    assignment: Ints | None = None
    """A row (job, provider) for each job that a provider does, if the mechanism says so."""


class Utilities(NamedTuple):
    """What an allocation is worth to each requester, each provider and the platform."""

    requesters: Floats
    providers: Floats
    costs: Floats
    """For each provider, the true cost of the bundle that it was hired for."""
    income: float
    payments: float
    platform: float
    welfare: float


def no_trade(
    market: Market, cancelled: bool = False, details: Mapping[str, Detail] | None = None
) -> Allocation:
    """An allocation in which nobody wins. Its arrays are new, so that a caller can fill them in."""
    m, n = len(market.values), len(market.first_bid) - 1
    nobody = np.empty(n, np.int64)
    nobody.fill(NOT_HIRED)  # np.full takes several times as long on a few agents
    money = market.values.dtype  # in a proof it is symbols
    fees, payments = np.zeros(m, money), np.zeros(n, money)
    return Allocation(np.zeros(m, bool), fees, nobody, payments, cancelled, details or {})


def utilities(truth: Market, allocation: Allocation, single_requester: bool) -> Utilities:
    """What `allocation` is worth at the prices of `truth`, whatever was reported to get it."""
    done, fee, bid, payment = allocation.done, allocation.fee, allocation.bid, allocation.payment
    values = np.where(done, truth.values, 0.0)
    costs = np.where(bid >= 0, truth.asks[truth.first_bid[:-1] + bid], 0.0)
    value, payments = float(values.sum()), float(payment.sum())
    income = value if single_requester else float(fee.sum())
    return Utilities(
        requesters=np.zeros(len(done)) if single_requester else values - fee,
        providers=payment - costs,
        costs=costs,
        income=income,
        payments=payments,
        platform=income - payments,
        welfare=value - float(costs.sum()),
    )
