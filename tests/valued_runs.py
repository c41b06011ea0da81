"""A small scenario with qualities, and a valuation and a mechanism of a user's own."""

import math
from collections import Counter

import naive
from helpers import scenario

import market_sim as ms

QUALITY = {"quality": {"uniform": [0.2, 0.7]}}
DIMINISHING = {"diminishing": {"attribute": "quality"}}
THRESHOLD = {"threshold": {"attribute": "quality", "needs": 0.6}}
OVERSTATE = {"misstate": {"quality": 1.4}}


@ms.valuation("root-of-skill")
def root_of_skill(job, providers, power=0.5):
    """Its shares can exceed 1."""
    facts = (each.attributes for each in providers)
    return sum(2 * f.get("quality", 1) * f.get("delivered_quality", 1) for f in facts) ** power


naive.VALUATIONS["root-of-skill"] = lambda tasks, team, power=0.5: math.pow(
    sum(2 * f.get("quality", 1) * f.get("delivered_quality", 1) for _, f in team), power
)


@ms.mechanism("cheap-bids-mm", capacity=True)
def cheap_bids(market):
    """Hires each provider's cheapest bids below 5, and does the jobs that they can serve."""
    hires, left = {}, Counter()
    for each in market.providers:
        cheap = sorted((bid.ask, k) for k, bid in enumerate(each.bids) if bid.ask < 5)
        if bids := sorted(k for _, k in cheap[: each.capacity]):
            hires[each.id] = bids, 5 * len(bids) + each.attributes.get("quality", 0)
            left.update(task for k in bids for task in each.bids[k].tasks)
    jobs = {}
    for job in market.jobs:
        if Counter(job.tasks) <= left:
            jobs[job.id], left = 7, left - Counter(job.tasks)
    return ms.Outcome(market, jobs, hires)


def valued(mechanism="vcg-sm", valuation=DIMINISHING, workers=(), clients=(), **keys):
    clients = {"arrivals": {"per_round": 2}, "size": {"integers": [1, 2]}, **dict(clients)}
    workers = {
        "arrivals": {"per_round": 4},
        "size": {"integers": [1, 2]},
        "bids": 2,
        "attributes": QUALITY,
        **dict(workers),
    }
    data = scenario(mechanism, clients, workers, **{"duration": 4, **keys})
    data["platform"] |= {"valuation": valuation} if valuation else {}
    return data
