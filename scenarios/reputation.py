"""Three ways to hire workers who may fail. Each pays the ask, so none claims to be truthful."""

from collections import Counter

import market_sim as ms

TRAITS = {"single_requester": True, "single_bid": True, "claims": ["individually_rational"]}


def hire(market, chance):
    """Give each job, of one task, to the free worker who is expected to add the most."""
    free, hires, assignment = list(market.providers), {}, {}
    for job in market.jobs:
        able = [each for each in free if each.bids[0].tasks == job.tasks]
        gains = [chance(each) * job.value - each.bids[0].ask for each in able]
        if gains and max(gains) > 0:
            free.remove(best := able[gains.index(max(gains))])
            hires[best.id], assignment[job.id] = (0, best.bids[0].ask), [best.id]
    return ms.Outcome(market, list(assignment), hires, assignment=assignment)


@ms.mechanism("blind", **TRAITS)
def blind(market):
    """Takes every worker to be average, and so hires the cheapest."""
    return hire(market, lambda worker: 0.5)


@ms.mechanism("learning", **TRAITS)
class Learning:
    """Judges each worker by its record, which starts at one success in two."""

    def __init__(self):
        self.tried, self.delivered = Counter(), Counter()

    def observe(self, deliveries):
        for delivery in deliveries:
            self.tried[delivery.provider] += 1
            self.delivered[delivery.provider] += delivery.delivered

    def clear(self, market):
        return hire(market, lambda w: (self.delivered[w.id] + 1) / (self.tried[w.id] + 2))


@ms.mechanism("knowing", attributes={"certified": {"uniform": [0, 1]}}, **TRAITS)
def knowing(market):
    """Reads each worker's true chance from a public certificate."""
    return hire(market, lambda worker: worker.attributes["certified"])
