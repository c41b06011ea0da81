"""A market's welfare problem as a programme in whole numbers."""

from __future__ import annotations

from fractions import Fraction

import numpy as np
from scipy import sparse

from market_sim.market.market import Market, owners
from market_sim.support.arrays import Bools, Ints, lengths


class Programme:
    """Maximise `worth @ x`, where `tasks @ x <= room` and each agent has at most one variable set.

    There is one variable for each job, then one for each bid. `worth` holds Python integers, in
    units of 1 / `denominator`, so that its sums are exact however far apart the prices are.

    Each bid of a provider with a capacity counts as an `agent` of its own. A further row of `tasks`
    holds that provider to its capacity, and `owner` says whose each variable really is.
    """

    def __init__(self, market: Market, most: Ints, original: Ints | None = None) -> None:
        """`most` is each provider's capacity.

        Variables with the same `original` are copies of one job or bid, of which one at most wins.
        """
        jobs, bids = market.job_bundles, market.bid_bundles
        self.jobs = m = len(jobs)
        original = np.arange(m + len(bids)) if original is None else original
        # A job that is never there has no copy, and its gap would push others among the providers.
        job = np.unique(original[:m], return_inverse=True)[1]
        self.owner = np.concatenate([job, m + (provider := owners(market))])
        limited, shared = (most > 1).nonzero()[0], m + (most[provider] > 1).nonzero()[0]
        self.agent = self.owner
        if len(limited):
            is_new = np.r_[True, self.owner[1:] != self.owner[:-1]]
            is_new[shared] |= np.diff(original, prepend=-1)[shared] != 0
            self.agent = is_new.cumsum() - 1
        # Rows follow the jobs, not the names' numbers, so that a replay is the same programme.
        wanted = list(dict.fromkeys(jobs.task.tolist()))
        row = np.full(len(jobs.names), -1)
        row[wanted] = np.arange(len(wanted))
        useful = row[bids.task] >= 0
        entry_bid = np.arange(len(bids)).repeat(lengths(bids.start))[useful]
        rows = np.concatenate([row[jobs.task], row[bids.task][useful]])
        columns = np.concatenate([np.arange(m).repeat(lengths(jobs.start)), m + entry_bid])
        amounts = np.concatenate([jobs.count, -bids.count[useful]]).astype(np.int64)
        rows = np.concatenate([rows, len(wanted) + limited.searchsorted(provider[shared - m])])
        entries = np.r_[amounts, np.ones_like(shared)], (rows, np.r_[columns, shared])
        self.room = np.concatenate([np.zeros(len(wanted), np.int64), most[limited]])
        self.tasks = sparse.csc_array(entries, (len(self.room), len(self.agent)))

        prices = np.concatenate([market.values, -market.asks]).tolist()
        ratios = [price.as_integer_ratio() for price in prices]
        self.denominator: int = max((below for _, below in ratios), default=1)
        self.worth = np.array([a * (self.denominator // b) for a, b in ratios], object)
        self.usable = np.arange(len(self.agent)) < m
        self.usable[m + entry_bid] = True

    def money(self, worth: int) -> Fraction:
        """Convert an amount of `worth` to the market's units, exactly."""
        return Fraction(worth, self.denominator)

    def welfare(self, chosen: Bools) -> Fraction:
        return self.money(self.worth[chosen].sum())

    def one_each(self, variables: Bools) -> sparse.csc_array:
        """Build the rows that allow each agent at most one of the marked `variables`."""
        agents, row = np.unique(self.agent[variables], return_inverse=True)
        entries = (np.ones(len(row), np.int64), (row, np.arange(len(row))))
        return sparse.csc_array(entries, (len(agents), len(row)))
