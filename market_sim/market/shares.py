"""The share of each job's value that some hires truly realise, under a market's valuation."""

from __future__ import annotations

import contextlib
import itertools
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from market_sim.market.agents import Job, Provider
from market_sim.market.facts import MissingAttributeError, record_of, with_facts
from market_sim.market.market import Agent, Market
from market_sim.market.valuations import DELIVERED
from market_sim.support.errors import InputError
from market_sim.support.limits import MAX_PRICE
from market_sim.support.text import shown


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
    if _is_checked(market):
        check_qualities(market, hires)
    shares = []
    for job in map(as_valued, jobs) if valuation.plugin else jobs:
        own = [hires[place] for place in sorted({p for task in job.tasks for p in offering[task]})]
        shares.append(valuation.steady_share(job, own, market))
    return shares


def price_ceiling(market: Market) -> float:
    """More than everything in the market together. A job may get more than its whole value."""
    values = market.values
    if market.round_context.valuation:
        with contextlib.suppress(InputError):  # it is reported if these hires are ever made
            everyone = list(map(as_valued, market.providers))
            values = values * np.maximum(true_shares(market, market.jobs, everyone), 1)
    return min(2 * float(values.sum() + market.asks.sum()) or 2.0, MAX_PRICE)


def _is_checked(market: Market) -> bool:
    """Whether the valuation is built in, and nothing that it needs can have been kept from it."""
    if not (valuation := market.round_context.valuation) or valuation.plugin:
        return False
    return valuation.sees_hidden and not market.facts.is_public


def check_valuation(market: Market) -> None:
    """Look for the faults that would not show in an outcome in which nobody is hired."""
    check_every_quality(market)
    if not (valuation := market.round_context.valuation) or not valuation.plugin:
        return
    wanting = {task: job for job in market.jobs for task in job.tasks}
    hires = (hired_for(each, [k]) for each in market.providers for k in range(len(each.bids)))
    pairs = ((wanting[t], each) for each in hires for t in each.bids[0].tasks if t in wanting)
    for job, hire in itertools.islice(pairs, 1):
        try:
            valuation.share(as_valued(job), [as_valued(hire)], market)
        except InputError:  # this matters only if a mechanism asks about that hire, or makes it
            return
        valuation.steady_share(as_valued(job), [as_valued(hire)], market)


def check_every_quality(market: Market) -> None:
    """A slip in the attribute's name may be the very reason why nobody is hired."""
    if _is_checked(market):
        check_qualities(market, map(as_valued, market.providers))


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
