"""The part of a market that a mechanism gets to see, when some agents or bids are not in it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from market_sim.market.allocation import Allocation, no_trade
from market_sim.market.market import Market
from market_sim.support.arrays import Floats, Ints, gather, lengths, offsets


class Part(NamedTuple):
    """A market made of some of a larger one, with the places that its members have there."""

    market: Market
    jobs: Ints
    providers: Ints
    bids: Ints
    agents: Ints
    """The jobs and then the providers, numbered as the agents of the larger market."""

    def write_winners(self, allocation: Allocation, whole: Market, into: Allocation) -> None:
        """Copy the winners of this part's `allocation` into an allocation of the `whole`."""
        done, hired = allocation.done, (allocation.bid >= 0).nonzero()[0]
        into.done[self.jobs[done]], into.fee[self.jobs[done]] = True, allocation.fee[done]
        providers = self.providers[hired]
        bids = self.bids[self.market.first_bid[hired] + allocation.bid[hired]]
        into.bid[providers] = bids - whole.first_bid[providers]
        into.payment[providers] = allocation.payment[hired]

    def more_bids_in_whole(
        self, allocation: Allocation, whole: Market
    ) -> dict[int, tuple[int, ...]]:
        more = {}
        for j, own in allocation.more_bids.items():
            provider, bids = self.providers.item(j), self.market.first_bid[j] + np.array(own)
            more[provider] = tuple((self.bids[bids] - whole.first_bid[provider]).tolist())
        return more

    def assignment_in_whole(self, allocation: Allocation) -> Ints | None:
        if (pairs := allocation.assignment) is None:
            return None
        return np.stack([self.jobs[pairs[:, 0]], self.providers[pairs[:, 1]]], axis=1)

    def widened(self, allocation: Allocation, whole: Market) -> Allocation:
        """This part's `allocation` as one of the `whole`, in which all the others lose."""
        wide = no_trade(whole, allocation.cancelled, allocation.details)
        self.write_winners(allocation, whole, wide)
        if allocation.assignment is not None or allocation.more_bids:
            more = self.more_bids_in_whole(allocation, whole)
            wide = wide._replace(assignment=self.assignment_in_whole(allocation), more_bids=more)
        if allocation.rejected is None:
            return wide
        rejected = np.zeros(len(wide.done) + len(wide.bid), bool)
        rejected[self.agents] = allocation.rejected
        return wide._replace(rejected=rejected)


def part_of(whole: Market, jobs: Ints, providers: Ints, values: Floats, asks: Floats) -> Part:
    """These jobs and providers, in this order, at these prices.

    A price of NaN withholds its job or bid, and an agent with no price left is left out.
    """
    first_bid, bids = gather(whole.first_bid, providers)
    wanted, offered = ~np.isnan(values), ~np.isnan(asks)
    counts = lengths(offsets(offered.astype(np.int64))[first_bid])
    jobs, providers, bids = jobs[wanted], providers[counts > 0], bids[offered]
    agents = np.concatenate([jobs, providers + len(whole.values)])
    market = Market(
        [whole.job_ids[i] for i in jobs.tolist()],
        whole.job_bundles.take(jobs),
        values[wanted],
        [whole.provider_ids[j] for j in providers.tolist()],
        offsets(counts[counts > 0]),
        whole.bid_bundles.take(bids),
        asks[offered],
        whole.facts.take(agents.tolist()),
        whole.round_context,
    )
    return Part(market, jobs, providers, bids, agents)


def without_withheld(market: Market) -> Part:
    """What is left of a market in which NaN stands for each price that is withheld."""
    jobs, providers = np.arange(len(market.values)), np.arange(len(market.provider_ids))
    return part_of(market, jobs, providers, market.values, market.asks)
