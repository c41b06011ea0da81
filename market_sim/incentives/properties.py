"""Feasibility, individual rationality and budget balance.

These read only a market's and an outcome's public faces, and share no code with any mechanism.
"""

from __future__ import annotations

import math
from collections import Counter

from market_sim.market.market import Market
from market_sim.market.outcome import Outcome
from market_sim.support.text import listed, number

PROPERTIES = ("feasible", "individually_rational", "budget_balanced")
ROUNDING = 1e-9
"""Less than this share of a market's largest price is rounding, not a finding."""


def broken_properties(market: Market, outcome: Outcome, single_requester: bool) -> dict[str, str]:
    """For each property that fails, the evidence."""
    fees, hires = outcome.jobs, outcome.providers
    jobs = [job for job in market.jobs if job.id in fees]
    hired = {id: bids[hires[id].bid] for id, bids in market.providers if id in hires}
    prices = [job.value for job in market.jobs]
    prices += [bid.ask for provider in market.providers for bid in provider.bids]
    slack = ROUNDING * max(prices, default=0.0)
    broken = {}

    short = Counter(task for job in jobs for task in job.tasks)
    short -= Counter(task for bid in hired.values() for task in bid.tasks)
    if short:
        tasks = listed(f"{count} of {task}" for task, count in short.items())
        broken["feasible"] = f"the completed jobs lack {tasks}"

    losses = [
        f"{job.id} pays {number(fees[job.id], 10)} for a job worth {number(job.value, 10)}"
        for job in jobs
        if fees[job.id] > job.value + slack
    ] + [
        f"{id} is paid {number(hires[id].payment, 10)} for a cost of {number(bid.ask, 10)}"
        for id, bid in hired.items()
        if hires[id].payment < bid.ask - slack
    ]
    if losses:
        broken["individually_rational"] = listed(losses, 3)

    income = math.fsum(job.value if single_requester else fees[job.id] for job in jobs)
    payments = math.fsum(hire.payment for hire in hires.values())
    if payments - income > max(slack, 2 * ROUNDING * income):
        broken["budget_balanced"] = (
            f"payments of {number(payments, 10)} exceed the income of {number(income, 10)}"
        )
    return broken
