"""Feasibility, individual rationality, budget balance and budget feasibility.

The checks read only a market's and an outcome's public faces, and share no code with any mechanism.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from market_sim.incentives.noise import NOISE, PROPERTY_DRAWS, is_real, on_draw
from market_sim.market.agents import Bid
from market_sim.market.assignment import MISASSIGNED, is_workable
from market_sim.market.market import Market, repriced
from market_sim.market.outcome import Outcome, allocation_of
from market_sim.mechanisms.mechanism import BUDGET_FEASIBLE, Ledger, Mechanism, OutsideAssumptions
from market_sim.support.arrays import Floats
from market_sim.support.text import listed, number

PROPERTIES = ("feasible", "individually_rational", "budget_balanced")
ROUNDING = 1e-9
"""Less than this share of what an agent pays or is paid is rounding, not a finding."""
_BUDGET_ROUNDING = 2 * ROUNDING
"""IMC's own budget check allows half of this."""


class _Budget(NamedTuple):
    """The platform's side of an outcome, in one round or up to it."""

    income: float
    payments: float
    deficit: float
    when: str
    """On a timeline, the words that name the round."""


def check_properties(market: Market, mechanism: Mechanism) -> dict[str, str]:
    """For each property that the truthful outcome breaks, the evidence."""
    by_chance = False

    def clear(market: Market) -> Outcome:
        nonlocal by_chance
        allocation = mechanism.allocate(market, check_cover=False)
        by_chance |= allocation.by_chance
        return mechanism.outcome(market, allocation)

    def clear_if_meant_for(other: Market) -> Outcome:
        try:
            return clear(other)
        except OutsideAssumptions:
            if other is drawn:
                raise
            return Outcome(other)

    problems: dict[str, str] = {}
    for draw in PROPERTY_DRAWS:
        drawn = on_draw(market, draw)
        for name, evidence in _broken_properties(drawn, clear_if_meant_for, mechanism).items():
            luck = f" (with seed {drawn.round_context.seed})" if by_chance else ""
            problems.setdefault(name, evidence + luck)
        if not by_chance:
            break
    return problems


def _broken_properties(
    market: Market, clear: Callable[[Market], Outcome], mechanism: Mechanism
) -> dict[str, str]:
    """For each property that fails in the outcome that `clear` gives, the evidence."""
    outcome, prices = clear(market), np.concatenate([market.values, market.asks])
    fees, hires = outcome.jobs, outcome.providers
    jobs, hired = [job for job in market.jobs if job.id in fees], _hired(market, outcome)
    broken: dict[str, str] = {}

    def cleared_at(prices: Floats) -> tuple[Market, Outcome]:
        other = repriced(market, *np.split(prices, [len(market.values)]))
        return other, clear(other)

    def loss_at(id: str, prices: Floats) -> float:
        return _losses(*cleared_at(prices)).get(id, 0.0)

    def deficit_at(prices: Floats) -> float:
        worst = max(_budgets(*cleared_at(prices), mechanism), key=_share_short)
        return worst.deficit if worst.deficit > _BUDGET_ROUNDING * worst.income else 0.0

    for round, winners in () if market.valuation else _by_round(market, outcome):
        short = Counter(task for job in jobs if job.id in winners for task in job.tasks)
        short -= Counter(task for id, bid in hired.items() if id in winners for task in bid.tasks)
        if short:
            tasks = listed(f"{count} of {task}" for task, count in short.items())
            broken.setdefault(
                "feasible", f"the completed jobs lack {tasks}{round and ' in '}{round}"
            )

    if not is_workable(market, allocation_of(outcome, market)):
        broken.setdefault("feasible", MISASSIGNED)

    values = _values(market, outcome)
    losses = [
        f"{id} pays {number(fees[id], 10)} for a job worth {number(values[id], 10)}"
        if id in values
        else f"{id} is paid {number(hires[id].payment, 10)} for a cost of "
        f"{number(hired[id].ask, 10)}"
        for id, loss in _losses(market, outcome).items()
        if is_real(loss, prices, partial(loss_at, id))
    ]
    if losses:
        broken["individually_rational"] = listed(losses, 3)

    budgets = _budgets(market, outcome, mechanism)
    income, payments, deficit, when = max(budgets, key=_share_short)
    # A large sum that passes through the platform can dwarf a real deficit on the other trades.
    noise = NOISE if deficit > _BUDGET_ROUNDING * income else _BUDGET_ROUNDING
    if deficit > 0 and is_real(deficit, prices, deficit_at, noise):
        broken["budget_balanced"] = (
            f"payments of {number(payments, 10)} exceed the income of {number(income, 10)}"
        )
        if noise != NOISE:
            broken["budget_balanced"] += f" by {number(deficit)}"
        broken["budget_balanced"] += when

    for each in budgets if mechanism.has_budget else ():
        if each.payments > mechanism.budget * (1 + ROUNDING):
            spent, budget = number(each.payments, 10), number(mechanism.budget, 10)
            evidence = f"payments of {spent} exceed the budget of {budget}{each.when}"
            broken.setdefault(BUDGET_FEASIBLE, evidence)
    return broken


def _hired(market: Market, outcome: Outcome) -> dict[str, Bid]:
    """For each hire, its bids that won, taken together."""
    hires, hired = outcome.providers, {}
    for id, bids in (each for each in market.providers if each.id in hires):
        won = [bids[k] for k in hires[id].bids]
        hired[id] = Bid(tuple(t for bid in won for t in bid.tasks), sum(bid.ask for bid in won))
    return hired


def _values(market: Market, outcome: Outcome) -> dict[str, float]:
    """What each completed job gets."""
    shares = outcome.shares if market.valuation else dict.fromkeys(outcome.jobs, 1.0)
    return {job.id: job.value * shares[job.id] for job in market.jobs if job.id in shares}


def _losses(market: Market, outcome: Outcome) -> dict[str, float]:
    """What each winner loses, if that is more than the rounding of its own price."""
    fees, hires = outcome.jobs, outcome.providers
    deals = {id: (fees[id], value) for id, value in _values(market, outcome).items()}
    deals |= {id: (bid.ask, hires[id].payment) for id, bid in _hired(market, outcome).items()}
    return {
        id: gives - gets for id, (gives, gets) in deals.items() if gives - gets > ROUNDING * gives
    }


def _by_round(market: Market, outcome: Outcome) -> list[tuple[str, set[str]]]:
    """The winners of each round that has any, with its name. A lone round needs no name."""
    if not market.round_context.is_timeline:
        return [("", {*outcome.jobs, *outcome.providers})]
    winners, data = defaultdict(set), outcome.to_dict()
    for id, trade in (data["jobs"] | data["providers"]).items():
        winners[trade["round"]].add(id)
    return [(f"round {round}", winners[round]) for round in sorted(winners)] or [("", set())]


def _budgets(market: Market, outcome: Outcome, mechanism: Mechanism) -> list[_Budget]:
    """For each round, its own money; or, under a mechanism with memory, the running totals."""
    fees, hires = outcome.jobs, outcome.providers
    income = _values(market, outcome) if mechanism.single_requester else fees
    before = mechanism.ledger or Ledger()
    incomes, payments, budgets = [before.income], [before.payments], []
    for round, winners in _by_round(market, outcome):
        if not mechanism.has_memory:
            incomes, payments = [], []
        incomes += [income[id] for id in winners if id in fees]
        payments += [hires[id].payment for id in winners if id in hires]
        # In one exact sum, a large term cannot absorb a small one.
        deficit = math.fsum([*payments, *(-amount for amount in incomes)])
        when = round and f" {'up to' if mechanism.has_memory else 'in'} {round}"
        budgets.append(_Budget(math.fsum(incomes), math.fsum(payments), deficit, when))
    return budgets


def _share_short(budget: _Budget) -> float:
    return budget.deficit / budget.payments if budget.payments else -math.inf
