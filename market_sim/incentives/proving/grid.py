"""Every combination of a few prices, for code that cannot run on symbols. It proves nothing."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from market_sim.incentives.bidder import strategic_agents
from market_sim.incentives.properties import ROUNDING
from market_sim.incentives.proving.claims import Violation
from market_sim.incentives.proving.paths import OpenMarket, UsesChance
from market_sim.incentives.proving.shapes import Sizes
from market_sim.market.allocation import Allocation, shares_of
from market_sim.market.assignment import is_workable
from market_sim.market.market import Market
from market_sim.mechanisms.mechanism import BUDGET_FEASIBLE, Mechanism, OutsideAssumptions
from market_sim.support.arrays import Bools, Floats

_GRIDS = ((0, 1, 2, 3, 5, 8, 13), (0, 1, 2, 3, 5), (1, 2, 3, 5), (1, 2, 4))
_MOST_CLEARINGS = 500_000
_MOST_SHOWN = 20


def default_grid(sizes: Sizes) -> tuple[float, ...]:
    """The finest that can be finished in a minute or so."""
    fine = (grid for grid in _GRIDS if sizes.shape_count(len(grid), len(grid)) <= _MOST_CLEARINGS)
    return tuple(map(float, next(fine, _GRIDS[-1])))


class GridOutcomes:
    """The outcomes of one open market. Each array has an axis for each unknown, and then agents."""

    def __init__(self, market: OpenMarket, mechanism: Mechanism, grid: Sequence[float]) -> None:
        self._market, self._mechanism, self._grid = market, mechanism, grid
        agents, shape = len(market.prices), (len(grid),) * market.unknowns
        self.cleared = np.zeros(shape, bool)
        """Whether the mechanism gave an outcome."""
        self._won, self._money = np.zeros((*shape, agents), bool), np.zeros((*shape, agents))
        self._prices, self._is_workable = np.zeros((*shape, agents)), np.ones(shape, bool)
        self._shares = np.zeros((*shape, agents))
        """How much of its price each agent gets or bears."""
        self._sorts: dict[tuple[object, ...], tuple[int, Allocation]] = {}
        """Each set of winners that occurs, with its number in `_sort`."""
        self._sort = np.zeros(shape, np.int64)
        for point in np.ndindex(shape):
            priced = market.at(grid[i] for i in point)
            try:
                allocation = mechanism.allocate(priced, check_cover=False)
            except OutsideAssumptions:
                continue
            if allocation.by_chance:
                raise UsesChance
            self.cleared[point], self._is_workable[point] = True, is_workable(priced, allocation)
            self._prices[point] = np.concatenate([priced.values, priced.asks])
            self._won[point] = np.concatenate([allocation.done, allocation.bid >= 0])
            self._shares[point] = np.concatenate(
                [shares_of(priced, allocation), allocation.bid >= 0]
            )
            sort = self._sorts.setdefault(allocation.winners, (len(self._sorts), allocation))
            self._sort[point] = sort[0]
            self._money[point] = np.concatenate([allocation.fee, allocation.payment])
        self._sides = np.where(np.arange(agents) < market.jobs, -1.0, 1.0)
        self._utility = self._sides * (self._money - self._shares * self._prices)

    def violations(self, name: str) -> Iterator[Violation]:
        if name not in ("price", "pair"):
            yield from map(Violation, map(self._at, np.argwhere(self._fails(name))[:_MOST_SHOWN]))
            return
        agents = strategic_agents(self._market.market, self._mechanism)
        for liars in itertools.combinations(agents, 1 if name == "price" else 2):
            for lie in itertools.product(range(len(self._grid)), repeat=len(liars)):
                for point in np.argwhere(self._pays(liars, lie))[:1]:
                    yield Violation(self._at(point), liars, tuple(self._grid[i] for i in lie))

    def _at(self, point: Sequence[int]) -> Market:
        return self._market.at(self._grid[i] for i in point)

    def _fails(self, name: str) -> Bools:
        market, jobs = self._market.market, self._market.jobs
        payments = self._money[..., jobs:].sum(axis=-1)
        if name == "feasible":
            bundles = [*market.job_bundles.spelled, *market.bid_bundles.spelled]
            tasks = [[each.count(task) for task in market.job_bundles.names] for each in bundles]
            counts = np.reshape(tasks, (len(bundles), len(market.job_bundles.names)))
            fails = ((self._won * self._sides) @ counts < 0).any(axis=-1) | ~self._is_workable
            fails &= not market.valuation
        elif name == "individually_rational":
            fails = (self._utility < -ROUNDING * np.maximum(self._money, self._prices)).any(axis=-1)
        elif name == BUDGET_FEASIBLE:
            fails = payments > self._mechanism.budget * (1 + ROUNDING)
        else:
            income = (
                self._shares * self._prices if self._mechanism.single_requester else self._money
            )
            fails = payments > income[..., :jobs].sum(axis=-1) * (1 + 2 * ROUNDING)
        return np.asarray(fails & self.cleared)

    @cached_property
    def _true_shares(self) -> Floats:
        """`_shares` for each set of winners, since a user's valuation may read the true prices."""
        shares = np.zeros((len(self._sorts), *self._shares.shape))
        for point in np.ndindex(self._sort.shape):
            truth = self._market.at(self._grid[i] for i in point)
            for sort, each in self._sorts.values():
                shares[sort, *point] = np.concatenate([shares_of(truth, each), each.bid >= 0])
        return shares

    def _pays(self, liars: tuple[int, ...], lie: tuple[int, ...]) -> Bools:
        """At which true prices each liar gains by these reports."""
        lied = [slice(None)] * self._market.unknowns
        for agent, report in zip(liars, lie, strict=True):
            lied[agent - self._market.first_unknown] = slice(report, report + 1)
        shares, money = self._shares[tuple(lied)], self._money[tuple(lied)]
        valuation = self._market.market.round_context.valuation
        if valuation and valuation.plugin and liars[0] < self._market.jobs and self._sorts:
            sorts = np.broadcast_to(self._sort[tuple(lied)], self._sort.shape)
            shares = np.take_along_axis(self._true_shares, sorts[None, ..., None], 0)[0]
        gain = self._sides * (money - shares * self._prices) - self._utility
        gains = (gain > ROUNDING * np.maximum(money, self._money))[..., list(liars)].all(axis=-1)
        return np.asarray(gains & self.cleared & self.cleared[tuple(lied)])
