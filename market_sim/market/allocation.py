"""Who wins and what money moves, as arrays; and what that is worth to everyone."""

from __future__ import annotations

from collections.abc import Mapping, Set
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from market_sim.market.agents import Provider
from market_sim.market.market import Market
from market_sim.market.shares import as_valued, hired_for, true_shares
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
    """For each provider, the first of its bids that it was hired for, or NOT_HIRED."""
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
    more_bids: Mapping[int, tuple[int, ...]] = MappingProxyType({})
    """For each provider who was hired for several bids, those after the first."""

    def bids_of(self, provider: int) -> tuple[int, ...]:
        """All that a hired provider was hired for."""
        return self.bid.item(provider), *self.more_bids.get(provider, ())

    @property
    def winners(self) -> tuple[object, ...]:
        """Something to compare or to hash, which says who wins what."""
        return self.done.tobytes(), self.bid.tobytes(), *self.more_bids.items()


class Utilities(NamedTuple):
    """What an allocation is worth to each requester, each provider and the platform."""

    requesters: Floats
    providers: Floats
    shares: Floats
    """For each job, the share of its value that it gets."""
    costs: Floats
    """For each provider, the true cost of the bundles that it was hired for."""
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


def hired_bids(market: Market, allocation: Allocation) -> Ints:
    """The numbers of all the bids that won, in order."""
    first = (market.first_bid[:-1] + allocation.bid)[allocation.bid >= 0]
    if not allocation.more_bids:
        return first
    more = [market.first_bid[j] + k for j, own in allocation.more_bids.items() for k in own]
    return np.sort(np.concatenate([first, more]))


def hires_of(market: Market, allocation: Allocation, round: int | None = None) -> list[Provider]:
    """As a valuation sees them. On a timeline, those of one `round`."""
    hired = allocation.bid >= 0
    if allocation.won_in is not None:
        hired = hired & (allocation.won_in[len(allocation.done) :] == round)
    providers = hired.nonzero()[0].tolist()
    return [as_valued(hired_for(market.providers[j], allocation.bids_of(j))) for j in providers]


def shares_of(truth: Market, allocation: Allocation) -> Floats:
    """For each job, the share of its value that it gets. Without a valuation, that is 1 or 0."""
    shares, won_in = allocation.done.astype(float), allocation.won_in
    if truth.round_context.valuation:
        done = allocation.done.nonzero()[0]
        rounds = np.zeros(len(done), np.int64) if won_in is None else won_in[done]
        for round in np.unique(rounds).tolist():
            jobs, hires = done[rounds == round], hires_of(truth, allocation, round)
            shares[jobs] = true_shares(truth, (truth.jobs[i] for i in jobs), hires)
    return shares


def share_of(
    truth: Market, job: int, allocation: Allocation, place: int, only: Set[str] | None = None
) -> float:
    """What a true `job` gets of its value, if it is done as the job at `place` of an allocation.

    If it asked there for `only` some of its tasks, nobody does the others for it.
    """
    if not truth.round_context.valuation:
        return 1.0
    round = None if allocation.won_in is None else allocation.won_in.item(place)
    hires = hires_of(truth, allocation, round)
    if only is not None:
        hires = [_without(each, set(truth.jobs[job].tasks) - only) for each in hires]
    return true_shares(truth, [truth.jobs[job]], hires)[0]


def _without(provider: Provider, tasks: Set[str]) -> Provider:
    bids = (b._replace(tasks=tuple(t for t in b.tasks if t not in tasks)) for b in provider.bids)
    return provider._replace(bids=tuple(bid for bid in bids if bid.tasks))


def utilities(truth: Market, allocation: Allocation, single_requester: bool) -> Utilities:
    """What `allocation` is worth at the prices of `truth`, whatever was reported to get it."""
    done, fee, bid, payment = allocation.done, allocation.fee, allocation.bid, allocation.payment
    values = truth.values * (shares := shares_of(truth, allocation))
    costs = np.where(bid >= 0, truth.asks[truth.first_bid[:-1] + bid], 0.0)
    for j, more in allocation.more_bids.items():
        costs[j] += truth.asks[truth.first_bid[j] + np.array(more)].sum()
    value, payments = float(values.sum()), float(payment.sum())
    income = value if single_requester else float(fee.sum())
    return Utilities(
        requesters=np.zeros(len(done)) if single_requester else values - fee,
        providers=payment - costs,
        shares=shares,
        costs=costs,
        income=income,
        payments=payments,
        platform=income - payments,
        welfare=value - float(costs.sum()),
    )
