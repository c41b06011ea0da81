"""Agents on a visit, with their private types, as immutable arrays."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from market_sim.market.bundles import Bundles
from market_sim.market.facts import NO_FACTS, Facts
from market_sim.market.market import Market, RunIds
from market_sim.market.round_context import ALONE, RoundContext
from market_sim.simulation import batch_kernels
from market_sim.support.arrays import Bools, Floats, Ints, join_offsets

VISIT = np.dtype(
    [
        ("is_provider", np.int64),
        ("group", np.int64),
        ("agent", np.int64),  # its place among its group's first arrivals
        ("visit", np.int64),
        ("arrived", np.float64),
        ("order", np.float64),  # its arrival, rounded so that simultaneous ones are equal
        ("tie", np.float64),  # a draw, which orders those
        ("deadline", np.float64),
        ("retires", np.float64),  # when the agent leaves for good, on whichever visit
        ("first_round", np.int64),
        ("last_round", np.int64),
        ("delay", np.int64),  # the rounds that it sat out before it first took part
        ("place", np.float64, 2),  # where it is on this visit, or NaN
    ]
)
Visits = np.ndarray[Any, Any]
"""An array of VISIT."""
_RAW = np.dtype((np.void, VISIT.itemsize))


def join_visits(parts: Sequence[Visits]) -> Visits:
    # As raw bytes: NumPy would compare the parts' fields one by one.
    return np.concatenate([part.view(_RAW) for part in parts]).view(VISIT)


def agent_id(group: str, agent: int) -> str:
    return f"{group}-{agent}"


def agent_ids(group_names: Sequence[str], visits: Visits) -> Iterator[str]:
    names = (group_names[group] for group in visits["group"].tolist())
    return map(agent_id, names, visits["agent"].tolist())


class AgentBatch(NamedTuple):
    """Some agents on a visit, as arrays.

    Visit i has the bundles and true prices first_bid[i]:first_bid[i + 1]. A job has one of each.
    """

    visits: Visits
    first_bid: Ints
    bundles: Bundles
    prices: Floats

    @classmethod
    def nobody(cls, task_names: Sequence[str]) -> AgentBatch:
        start, none = np.zeros(1, np.int64), np.zeros(0, np.int64)
        return cls(np.zeros(0, VISIT), start, Bundles(task_names, start, none, none), np.zeros(0))

    @classmethod
    def join(cls, parts: Sequence[AgentBatch]) -> AgentBatch:
        filled = [part for part in parts if len(part.visits)] or parts[:1]
        if len(filled) == 1:
            return filled[0]
        return cls(
            join_visits([part.visits for part in filled]),
            join_offsets([part.first_bid for part in filled]),
            Bundles.join([part.bundles for part in filled]),
            np.concatenate([part.prices for part in filled]),
        )

    def take(self, rows: Ints) -> AgentBatch:
        return self._like(batch_kernels.take(self._arrays(), np.ascontiguousarray(rows)))

    def bids_of(self, rows: Ints) -> Ints:
        """Where the prices of these agents are."""
        return batch_kernels.bids_of(self.first_bid, np.ascontiguousarray(rows))

    def merged(self, left: Bools, newer: AgentBatch, begin: int, end: int) -> AgentBatch:
        """Those who have not `left`, and begin:end of `newer`, in the order that both are in."""
        return self._like(batch_kernels.merge(self._arrays(), left, newer._arrays(), begin, end))

    def _arrays(self) -> batch_kernels.Arrays:
        visits, first_bid, bundles, prices = self
        return visits, first_bid, bundles.start, bundles.task, bundles.count, prices

    def _like(self, arrays: batch_kernels.Arrays) -> AgentBatch:
        words, first_bid, start, task, count, prices = arrays
        visits = np.frombuffer(words, VISIT)
        return AgentBatch(
            visits, first_bid, Bundles(self.bundles.names, start, task, count), prices
        )

    def slice(self, begin: int, end: int) -> AgentBatch:
        low, high = self.first_bid.item(begin), self.first_bid.item(end)
        first_bid = self.first_bid[begin : end + 1] - low
        bundles = self.bundles.slice(low, high)
        return AgentBatch(self.visits[begin:end], first_bid, bundles, self.prices[low:high])

    def in_order(self, *first: Ints) -> AgentBatch:
        """By `first`, then as a round lists them: requesters before providers, each by arrival."""
        visits = self.visits
        return self.take(
            np.lexsort((visits["tie"], visits["order"], visits["is_provider"], *first))
        )

    def market(
        self,
        group_names: Sequence[str],
        facts: Facts = NO_FACTS,
        round_context: RoundContext = ALONE,
    ) -> Market:
        """The market of a batch that is in order."""
        visits, prices = self.visits, self.prices
        jobs = int(visits["is_provider"].searchsorted(1))
        return Market(
            _Ids(visits, range(jobs), group_names),
            self.bundles.slice(0, jobs),
            prices[:jobs],
            _Ids(visits, range(jobs, len(visits)), group_names),
            self.first_bid[jobs:] - jobs,
            self.bundles.slice(jobs, len(prices)),
            prices[jobs:],
            facts,
            round_context,
        )


class _Ids(RunIds):
    """Spelled out only when they are read, which the built-in mechanisms never do."""

    def __init__(self, visits: Visits, rows: range, group_names: Sequence[str]) -> None:
        self._visits, self._rows, self._names = visits, rows, group_names
        self._keys: Ints | None = None

    def keys(self) -> Ints:
        if self._keys is None:  # the next round asks again
            self._keys = self._visits["agent"] * len(self._names) + self._visits["group"]
        return self._keys

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, place: Any) -> Any:
        visit = self._visits[self._rows[place]]
        return agent_id(self._names[visit["group"]], visit["agent"])

    def __iter__(self) -> Iterator[str]:
        return agent_ids(self._names, self._visits[self._rows.start : self._rows.stop])
