"""The provider agents. On each visit, a provider offers bundles of tasks, and may win with one."""

from __future__ import annotations

import numpy as np

from market_sim.simulation.platform import Process
from market_sim.simulation.population import Population
from market_sim.simulation.side import MarketSide
from market_sim.simulation.state import SERVED, Ended
from market_sim.support.arrays import Floats


class ProviderAgents(MarketSide):
    """All the providers, as one SimPy process.

    A provider's true prices are the costs of its bundles. If it is hired, it bears the cost of that
    bundle and gets a payment. Bundles, costs and patience are drawn anew for each visit. Its
    attributes and hidden facts last, and so does its place, unless a job takes it elsewhere.
    """

    is_provider = True

    def live(self) -> Process:
        """Each pass is a round, for all providers. The comments follow one of them."""
        platform = self.platform
        while True:
            # It arrives with its bundles, for the first time or again. If its patience runs out
            # before the round, it gives up at once.
            self.arrive((yield platform.opening))

            # In each round that it is there, its policy turns its costs into asks.
            yield platform.call_for_bids
            self.report()

            # Its visit ends if it is hired or rejected, or cannot wait for another round, as
            # `settlement.settle` works out. Otherwise it stays in `state.waiting`.
            cleared = yield platform.result

            # If it was hired, it does its jobs, which may take time and may fail (`work.py`).
            # It then learns how it fared only when that work is finished.
            self.learn(cleared)

            # If its group has a `return_after`, it comes back that long after it is free, unless
            # it has earned so little that it quits.
            self.plan_returns(cleared)

    def free_at(self, population: Population, ended: Ended) -> Floats:
        """A provider who was hired is busy for its `service_time`. Any other is free at once.

        In a run with work, that time is part of the work, and `left` is already the end of it.
        """
        if "service_time" not in population.group.quantities or self.platform.prepared.has_work:
            return ended.left
        busy = population.draw("service_time", ended.visits["agent"], ended.visits["visit"])
        free: Floats = ended.left + np.where(ended.status == SERVED, busy, 0.0)
        return free
