"""The clock auction in plain Python, one knock-out at a time. docs/mechanisms.md has the steps.

Truthfulness rests on one invariant: groups, weights and the stopping rule never read the report of
an agent who is still in, nobody whose report counts comes back, and prices only tighten.
"""

from __future__ import annotations

import math
from collections import Counter

from market_sim.market.agents import Provider
from market_sim.market.market import Market
from market_sim.market.outcome import Outcome

STRIDE = 32
"""Work is redone once a gap has closed by 1/STRIDE, which keeps large markets near linear time."""
PASSES = 3
"""Providers choose their bundles again in the light of later ones' choices."""
TOLERANCE = 1e-12


class Clock:
    """The state of one auction: who is still in, and at what fee or cap."""

    def __init__(self, market: Market) -> None:
        self.job = {job.id: Counter(job.tasks) for job in market.jobs}
        self.value = {job.id: job.value for job in market.jobs}
        # An agent is in for as long as it has a price here.
        self.fee = dict.fromkeys(self.job, 0.0)
        self.cap: dict[str, float] = {}
        self.bid: dict[str, int] = {}
        self.bundle: dict[str, Counter[str]] = {}
        self.ask: dict[str, float] = {}
        for provider in market.providers * PASSES:
            self.choose_bundle(provider)

    def choose_bundle(self, provider: Provider) -> None:
        """Give a provider its bundle that best fills what the others leave scarce.

        No ask affects the choice.
        """
        id, best = provider.id, 0.0
        want, have = self.demand(), self.supply() - self.bundle.get(id, Counter())
        for k, bid in enumerate(provider.bids):
            bundle = Counter(bid.tasks)
            score = sum(
                n * (want[t] / (want[t] + have[t])) ** 8 for t, n in (bundle & want).items()
            )
            if score > best * (1 + TOLERANCE):
                best = score
                self.bid[id], self.bundle[id], self.ask[id] = k, bundle, bid.ask
                self.cap[id] = math.inf

    def demand(self) -> Counter[str]:
        return Counter(task for id in self.fee for task in self.job[id].elements())

    def supply(self) -> Counter[str]:
        return Counter(task for id in self.cap for task in self.bundle[id].elements())

    def rate(self, id: str) -> float:
        """Return a job's value per task."""
        return self.value[id] / self.job[id].total()

    def knock_out_provider(self, weights: dict[str, float]) -> None:
        """Remove the provider with the highest ask per weight, and lower the group's caps."""
        worst = max(reversed(weights), key=lambda id: self.ask[id] / weights[id])
        for id, weight in weights.items():
            self.cap[id] = min(self.cap[id], self.ask[worst] / weights[worst] * weight)
        del self.cap[worst]

    def knock_out_job(self, weights: dict[str, int]) -> None:
        """Remove the job with the lowest value per weight, and raise the group's fees."""
        worst = min(reversed(weights), key=lambda id: self.value[id] / weights[id])
        for id, weight in weights.items():
            self.fee[id] = max(self.fee[id], self.value[worst] / weights[worst] * weight)
        del self.fee[worst]

    def end_shortage(self) -> None:
        """Knock out jobs until the supply covers the demand."""
        weighed: Counter[str] = Counter()
        while shortage := self.demand() - self.supply():
            if not weighed or shortage.total() * STRIDE <= weighed.total() * (STRIDE - 1):
                weighed = shortage
            group = [id for id in self.fee if self.job[id] & shortage]
            self.knock_out_job(
                {id: sum(n * weighed[t] for t, n in self.job[id].items()) for id in group}
            )

    def shed_providers(self) -> None:
        """Knock out providers until none can be spared."""
        demand = self.demand()
        self.cap = {id: cap for id, cap in self.cap.items() if self.bundle[id] & demand}
        while True:
            surplus = self.supply() - demand
            spare = [id for id in self.cap if self.bundle[id] <= surplus]
            if not spare:
                return
            self.knock_out_provider(
                {id: math.sqrt((self.bundle[id] & demand).total()) for id in spare}
            )

    def jobs_to_drop(self, single_requester: bool) -> int:
        """Count the jobs to knock out next. Zero ends the auction."""
        caps = sum(self.cap.values())
        income = sum(self.value[id] if single_requester else self.fee[id] for id in self.fee)
        if caps > income * (1 + TOLERANCE):
            if len(self.fee) < STRIDE:  # the same answer, and `prove` cannot divide by a price
                return 1
            return 1 + int(len(self.fee) * (1 - income / caps) / STRIDE + 1e-9)
        if not single_requester:
            return 0
        cost = caps / self.demand().total()
        poor = sum(self.rate(id) * (1 + TOLERANCE) < cost for id in self.fee)
        return 1 + poor // STRIDE if poor else 0

    def put_back(self) -> None:
        """Restore the jobs that fit the hired providers' spare supply, best first."""
        for id in sorted(self.job, key=self.rate, reverse=True):
            if id not in self.fee and self.demand() + self.job[id] <= self.supply():
                self.fee[id] = 0.0


def clock(market: Market, *, single_requester: bool) -> Outcome:
    auction = Clock(market)
    if auction.cap:
        auction.knock_out_provider(dict.fromkeys(auction.cap, 1.0))
    auction.end_shortage()
    while auction.fee:
        auction.shed_providers()
        drop = auction.jobs_to_drop(single_requester)
        if not drop:
            break
        for _ in range(drop):
            auction.knock_out_job({id: auction.job[id].total() for id in auction.fee})
    if not auction.fee:
        return Outcome(market)

    # Only rounding can put a price on the wrong side of a report.
    hires = {id: (auction.bid[id], max(cap, auction.ask[id])) for id, cap in auction.cap.items()}
    if single_requester:
        auction.put_back()
        return Outcome(market, list(auction.fee), hires)
    return Outcome(market, {id: min(f, auction.value[id]) for id, f in auction.fee.items()}, hires)
