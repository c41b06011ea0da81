"""Making a random market into one that a given mechanism is meant for."""

from __future__ import annotations

import random
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from market_sim.incentives.random_markets import LARGE, MANY_ROUNDS
from market_sim.market.agents import Bid, Provider
from market_sim.market.facts import Record, known_facts, with_facts
from market_sim.market.market import (
    Market,
    agents_of,
    build_market,
    with_seed,
    with_valuation,
)
from market_sim.market.round_context import RoundContext
from market_sim.market.timeline import records_of, truthful
from market_sim.mechanisms.mechanism import Mechanism

LONG = (60, 120)
"""The agents of a timeline that is long enough for a mechanism to have learned something."""
VERY_LONG = (LONG[1] + 1, LARGE)
"""The agents of one that has up to _MOST_ROUNDS, for a mechanism that acts only now and then."""
FEW_ROUNDS, _MOST_ROUNDS = 8, 200
_SEEDS = 10**6
_FAMILIES = ("attributes", "hidden")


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
    valuation = mechanism.valuation or market.round_context.valuation
    if not market.round_context.is_timeline or over_time is False:
        market = with_stays(market, [{}] * len(agents_of(market)), RoundContext())
        if over_time:
            market = _over_time(market, rng)
    market = _with_attributes(with_seed(market, seed), mechanism, rng)
    if valuation:
        market = with_valuation(market, valuation)
    yield market
    if mechanism.assumes:
        for simpler in _simpler_tasks(market):
            if simpler is not market:
                yield simpler
            yield from _shorter_stays(simpler)


def _with_attributes(market: Market, mechanism: Mechanism, rng: random.Random) -> Market:
    """Every agent gets each declared attribute, unless the market has that one already."""
    records = records_of(market) if mechanism.attributes else []
    present = {name for record in records for key in _FAMILIES for name in record.get(key, ())}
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


def with_capacities(market: Market, rng: random.Random) -> Market:
    """In half of the markets, providers with several bids may win with more than one."""
    if rng.random() < 0.5:
        return market
    providers = (
        with_facts(each, capacity=most) if (most := rng.randint(1, len(each.bids))) > 1 else each
        for each in market.providers
    )
    return build_market(market.jobs, providers, market.round_context)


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
    if agents >= VERY_LONG[0]:
        rounds = rng.choice(
            (_MOST_ROUNDS, _MOST_ROUNDS, rng.randint(MANY_ROUNDS + 1, _MOST_ROUNDS))
        )
        patience = rng.choice((4, 8, 16))
        # Each side is in the order of arrival, so that shrinking can drop a stretch of time.
        sides = (len(market.values), len(market.provider_ids))
        arrivals = [a for side in sides for a in sorted(rng.choices(range(1, rounds + 1), k=side))]
        deadlines = [min(arrival + rng.randint(0, patience), rounds) for arrival in arrivals]
    elif agents >= LONG[0]:
        rounds = min(agents // rng.randint(4, 8), MANY_ROUNDS)
        arrivals = [rng.randint(1, rounds) for _ in range(agents)]
        deadlines = [min(arrival + rng.randint(0, 4), rounds) for arrival in arrivals]
    else:
        rounds = rng.randint(2, max(min(agents, FEW_ROUNDS), 2))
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
