"""Making a random market into one that a given mechanism is meant for, and can clear in time."""

from __future__ import annotations

import contextlib
import math
import random
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from market_sim.incentives.random_markets import SMALL, agent_count
from market_sim.market.agents import Bid, Provider
from market_sim.market.facts import Record, known_facts
from market_sim.market.market import (
    Market,
    agents_of,
    build_market,
    largest_price,
    repriced,
    with_seed,
)
from market_sim.market.round_context import RoundContext
from market_sim.market.timeline import records_of, truthful
from market_sim.mechanisms.mechanism import Mechanism, OutsideAssumptions

LONG = (60, 120)
"""The agents of a timeline that is long enough for a mechanism to have learned something."""
_MOST_ROUNDS, _MOST_ROUNDS_IF_LONG = 8, 30
_SEEDS = 10**6
_SLOW = 0.1
"""Seconds of processor time for one clearing, which a busy machine does not stretch."""
_NOTICEABLE = 0.01
_GROWTH = 1.3


def forms_of(
    market: Market, mechanism: Mechanism, over_time: bool | None, rng: random.Random
) -> Iterator[Market]:
    """The forms in which to offer a market, in order, until the mechanism `assumes` one of them.

    `over_time` asks for a timeline or for a lone round, and None leaves the market as it is.
    A mechanism that can draw gets new luck each time.
    """
    market, seed = truthful(market), rng.randrange(_SEEDS) if mechanism.has_context else 0
    if mechanism.single_bid and len(market.asks) > len(market.provider_ids):
        providers = (each._replace(bids=each.bids[:1]) for each in market.providers)
        market = build_market(market.jobs, providers, market.round_context)
    if not market.round_context.is_timeline or over_time is False:
        market = with_stays(market, [{}] * len(agents_of(market)), RoundContext())
        if over_time:
            market = _over_time(market, rng)
    market = _with_attributes(with_seed(market, seed), mechanism, rng)
    yield market
    if mechanism.assumes:
        for simpler in _simpler_tasks(market):
            if simpler is not market:
                yield simpler
            yield from _shorter_stays(simpler)


def _with_attributes(market: Market, mechanism: Mechanism, rng: random.Random) -> Market:
    """Every agent gets each declared attribute, unless the market has that one already."""
    records = records_of(market) if mechanism.attributes else []
    present = {name for record in records for name in record.get("attributes", ())}
    drawn = {
        name: fact.at(np.array([rng.uniform(1e-9, 1 - 1e-9) for _ in records]))
        for name, fact in mechanism.attributes.items()
        if fact and name not in present
    }
    if not drawn:
        return market
    for agent, record in enumerate(records):
        own = {name: values[agent] for name, values in drawn.items()}
        records[agent] = {**record, "attributes": {**record.get("attributes", {}), **own}}
    return replace(market, facts=known_facts(records))


def with_stays(market: Market, stays: Sequence[Record], round_context: RoundContext) -> Market:
    """The same agents, with these stays in place of their own."""
    records = [
        {k: v for k, v in record.items() if k not in ("arrival", "deadline")} | dict(stay)
        for record, stay in zip(records_of(market), stays, strict=True)
    ]
    return replace(market, facts=known_facts(records), round_context=round_context)


def _over_time(market: Market, rng: random.Random) -> Market:
    """Among a few agents, stays are long enough for them to meet. A crowd comes and goes."""
    agents = len(agents_of(market))
    if agents >= LONG[0]:
        rounds = min(agents // rng.randint(4, 8), _MOST_ROUNDS_IF_LONG)
        arrivals = [rng.randint(1, rounds) for _ in range(agents)]
        deadlines = [min(arrival + rng.randint(0, 4), rounds) for arrival in arrivals]
    else:
        rounds = rng.randint(2, max(min(agents, _MOST_ROUNDS), 2))
        arrivals = [rng.choice((1, rng.randint(1, rounds))) for _ in range(agents)]
        deadlines = [rng.choice((rounds, rng.randint(arrival, rounds))) for arrival in arrivals]
    stays = [{"arrival": a, "deadline": d} for a, d in zip(arrivals, deadlines, strict=True)]
    return with_stays(market, stays, RoundContext(None, rounds))


def _shorter_stays(market: Market) -> Iterator[Market]:
    """A timeline with its stays cut to fewer and fewer rounds, down to one."""
    if not market.round_context.is_timeline:
        return
    stays = [(record["arrival"], record["deadline"]) for record in records_of(market)]
    patience = max((deadline - arrival for arrival, deadline in stays), default=0)
    while patience:
        patience = patience - 1 if patience <= 4 else patience * 2 // 3
        cut = [{"arrival": a, "deadline": min(d, a + patience)} for a, d in stays]
        yield with_stays(market, cut, market.round_context)


def _simpler_tasks(market: Market) -> Iterator[Market]:
    """Mechanisms often assume jobs of one task, and some also such bundles, one type or one job."""

    def offering(tasks: Callable[[Bid], tuple[str, ...]]) -> Iterator[Provider]:
        for each in market.providers:
            yield each._replace(bids=tuple(bid._replace(tasks=tasks(bid)) for bid in each.bids))

    yield market
    round_context = market.round_context
    jobs = [job._replace(tasks=job.tasks[:1]) for job in market.jobs]
    yield build_market(jobs, market.providers, round_context)
    yield build_market(jobs, offering(lambda bid: bid.tasks[:1]), round_context)
    if jobs:
        only = jobs[0].tasks
        jobs, providers = [job._replace(tasks=only) for job in jobs], [*offering(lambda _: only)]
        yield build_market(jobs, providers, round_context)
        yield build_market(jobs[:1], providers, round_context)


def affordable(market: Market, mechanism: Mechanism) -> Market:
    """`market` itself, or the nearest step towards it that `mechanism` clears quickly.

    A running plug-in cannot be stopped. One that tries every allocation needs ages for 100 agents,
    and so does one that raises a price in steps of 1 to a billion. Hence the steps.
    """
    return _fewer_agents(_lower_prices(market, mechanism), mechanism)


def _lower_prices(market: Market, mechanism: Mechanism) -> Market:
    """Prices are too high if they make a few of the agents much slower to clear."""
    steps = math.ceil(math.log10(largest_price(market) or 1)) - 2
    if steps <= 0:
        return market
    few = _first(market, SMALL)
    limit = max(5 * _seconds(_scaled(few, -steps), mechanism, 0.0), _NOTICEABLE)
    for exponent in range(1 - steps, 1):
        if _seconds(_scaled(few, exponent), mechanism, limit) > limit:
            return _scaled(market, exponent - 1)
    return market


def _fewer_agents(market: Market, mechanism: Mechanism) -> Market:
    agents, quick = agent_count(market), SMALL
    while quick < agents:
        more = math.ceil(quick * _GROWTH)
        if _seconds(_first(market, more), mechanism, _SLOW) > _SLOW:
            return _first(market, quick)
        quick = more
    return market


def _seconds(market: Market, mechanism: Mechanism, limit: float) -> float:
    """A time over `limit` is taken again, since an import or a garbage collection may be in it."""
    least = math.inf
    for _ in range(2):
        began = time.thread_time()
        with contextlib.suppress(OutsideAssumptions):
            mechanism.allocate(market, check_cover=False)
        least = min(least, time.thread_time() - began)
        if least <= limit:
            break
    return least


def _scaled(market: Market, exponent: int) -> Market:
    return repriced(market, market.values * 10.0**exponent, market.asks * 10.0**exponent)


def _first(market: Market, agents: int) -> Market:
    """So many of the market's agents, with the two sides in about the same proportion."""
    share = agents / agent_count(market)
    if share >= 1:
        return market
    jobs = min(math.ceil(share * len(market.values)), agents - 1)
    return build_market(market.jobs[:jobs], market.providers[: agents - jobs], market.round_context)
