"""Making a random market into one that a given mechanism is meant for."""

from __future__ import annotations

import random
from collections.abc import Iterator, Sequence
from dataclasses import replace

from market_sim.market.facts import Record, known_facts
from market_sim.market.market import Market, agents_of, build_market, with_seed
from market_sim.market.occasion import Occasion
from market_sim.market.timeline import records_of, truthful
from market_sim.mechanisms.mechanism import Mechanism

LONG = (60, 120)
"""The agents of a timeline that is long enough for a mechanism to have learned something."""
_MOST_ROUNDS, _MOST_ROUNDS_IF_LONG = 8, 30
_SEEDS = 10**6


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
        market = build_market(market.jobs, providers, market.occasion)
    if not market.occasion.is_timeline or over_time is False:
        market = with_stays(market, [{}] * len(agents_of(market)), Occasion())
        if over_time:
            market = _over_time(market, rng)
    yield from _simpler_tasks(with_seed(market, seed), mechanism)


def with_stays(market: Market, stays: Sequence[Record], occasion: Occasion) -> Market:
    """The same agents, with these stays in place of their own."""
    records = [
        {k: v for k, v in record.items() if k not in ("arrival", "deadline")} | dict(stay)
        for record, stay in zip(records_of(market), stays, strict=True)
    ]
    return replace(market, facts=known_facts(records), occasion=occasion)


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
    return with_stays(market, stays, Occasion(None, rounds))


def _simpler_tasks(market: Market, mechanism: Mechanism) -> Iterator[Market]:
    """Many mechanisms assume that jobs are of one task, and some that bundles are too."""
    yield market
    if mechanism.assumes:
        jobs = [job._replace(tasks=job.tasks[:1]) for job in market.jobs]
        yield build_market(jobs, market.providers, market.occasion)
        providers = (
            each._replace(bids=tuple(bid._replace(tasks=bid.tasks[:1]) for bid in each.bids))
            for each in market.providers
        )
        yield build_market(jobs, providers, market.occasion)
