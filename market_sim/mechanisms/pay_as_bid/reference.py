"""Pay-as-bid in plain Python. `min` and `sorted` keep the earlier of equals, as the kernel does."""

from __future__ import annotations

from collections import Counter

from market_sim.market.market import Market
from market_sim.market.outcome import Outcome

TOLERANCE = 1e-12


def pay_as_bid(market: Market, *, single_requester: bool) -> Outcome:
    fees: dict[str, float] = {}
    hires: dict[str, tuple[int, float]] = {}
    spare: Counter[str] = Counter()
    for job in sorted(market.jobs, key=lambda job: -job.value / len(job.tasks)):
        wanted, supply, team, cost = Counter(job.tasks), spare, dict(hires), 0.0
        while (needed := wanted - supply) and cost <= job.value * (1 + TOLERANCE):
            offers = [
                (id, k, bid, overlap)
                for id, bids in market.providers
                for k, bid in enumerate(bids)
                if id not in team and (overlap := (Counter(bid.tasks) & needed).total())
            ]
            if not offers:
                break
            id, k, bid, _ = min(offers, key=lambda offer: offer[2].ask / offer[3])
            team[id], cost, supply = (k, bid.ask), cost + bid.ask, supply + Counter(bid.tasks)
        if not needed and cost <= job.value * (1 + TOLERANCE):
            fees[job.id] = 0.0 if single_requester else job.value
            hires, spare = team, supply - wanted
    return Outcome(market, fees, hires)
