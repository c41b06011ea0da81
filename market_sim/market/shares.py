"""The share of each job's value that some hires truly realise, under a market's valuation."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from market_sim.market.agents import Job, Provider
from market_sim.market.facts import MissingAttributeError, record_of, with_facts
from market_sim.market.market import Agent, Market
from market_sim.market.valuations import DELIVERED
from market_sim.support.text import number, shown


def as_valued(agent: Agent, more: Mapping[str, Any] | None = None) -> Agent:
    """The agent as a valuation sees it, with its hidden facts and `more` among its attributes."""
    record = record_of(agent)
    if "hidden" not in record and not more:
        return agent
    attributes = {**record.get("attributes", {}), **record.get("hidden", {}), **(more or {})}
    return with_facts(agent, attributes=attributes)


def hired_for(provider: Provider, bids: Iterable[int]) -> Provider:
    """The provider with these of its bids only."""
    return provider._replace(bids=tuple(provider.bids[k] for k in bids))


def true_shares(market: Market, jobs: Iterable[Job], hires: Sequence[Provider]) -> list[float]:
    """For each of the `jobs`, what it gets from `hires` of one round, which are `as_valued`."""
    valuation, offering = market.round_context.valuation, defaultdict[str, list[int]](list)
    assert valuation
    for place, each in enumerate(hires):
        for task in {task for bid in each.bids for task in bid.tasks}:
            offering[task].append(place)
    if not valuation.plugin and valuation.sees_hidden:
        check_qualities(market, hires)
    shares = []
    for job in map(as_valued, jobs) if valuation.plugin else jobs:
        own = [hires[place] for place in sorted({p for task in job.tasks for p in offering[task]})]
        shares.append(share := valuation.share(job, own, market))
        if valuation.plugin and (again := valuation.share(job, own, market)) != share:
            problem = f"gave {number(share, 17)} and then {number(again, 17)}"
            raise valuation.failure(problem, job, own, market, "It must be deterministic.")
    return shares


def check_qualities(market: Market, providers: Iterable[Provider]) -> None:
    """A built-in valuation counts what it cannot see as 1, which must not hide a slip in a name."""
    valuation = market.round_context.valuation
    if not valuation or (name := valuation.attribute) in (None, DELIVERED):
        return
    for each in providers:
        if not isinstance(record_of(each).get("attributes", {}).get(name), float | int):
            error = MissingAttributeError(
                f"valuation '{valuation.label}': {shown(each.id)} has no number as its "
                f"{shown(name)}. Give it one under `attributes` or `hidden`."
            )
            error.name = str(name)
            raise error
