"""The requester agents. On each visit, a requester brings one job and bids for it to be done."""

from __future__ import annotations

from market_sim.simulation.platform import Process
from market_sim.simulation.population import Population
from market_sim.simulation.side import MarketSide
from market_sim.simulation.state import Ended
from market_sim.support.arrays import Floats


class RequesterAgents(MarketSide):
    """All the requesters, as one SimPy process.

    A requester's true price is its job's value. If the job is done, it gets that value and pays a
    fee. Under a mechanism for a single requester the jobs are the platform's own, and no policy
    may change their values.
    """

    is_provider = False

    def live(self) -> Process:
        """Each pass is a round, for all requesters. The comments follow one of them."""
        platform = self.platform
        while True:
            # It arrives with a job, for the first time or again. If its patience runs out before
            # the round, it gives up at once.
            self.arrive((yield platform.opening))

            # In each round that it is there, its policy turns the job's value into a bid.
            yield platform.call_for_bids
            self.report()

            # Its visit ends if its job is done or rejected, or cannot wait for another round, as
            # `settlement.settle` works out. Otherwise it stays in `state.waiting`.
            cleared = yield platform.result

            # If its job was matched, it learns how that went when its last provider has finished.
            self.learn(cleared)

            # If its group has a `return_after`, it comes back that much later, unless it quits.
            self.plan_returns(cleared)

    def free_at(self, population: Population, ended: Ended) -> Floats:
        """A requester has nothing more to do once it has left, and its job is finished."""
        return ended.left
