"""Making a counterexample small enough to check on paper."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Hashable, Iterator, Mapping
from decimal import Decimal
from typing import TypeVar

from market_sim.market.agents import Bid, Job, Provider
from market_sim.market.facts import Record, attributes_of, record_of, set_record
from market_sim.market.market import Agent, Market, build_market
from market_sim.market.shares import as_valued
from market_sim.market.valuations import DELIVERED

Jobs = tuple[Job, ...]
Providers = tuple[Provider, ...]
Parts = tuple[Jobs, Providers]
Bundle = tuple[str, ...]
Change = Callable[[Bundle, float], Iterator[tuple[Bundle, float]]]
Offer = TypeVar("Offer", Job, Bid)
Item = TypeVar("Item")
EFFORT = 300_000
_MOST_CANDIDATES = 1500
_MOST_PAIRS = 100
_HIGHEST_RAISED = 1e4
"""Prices are not scaled up past this, since some mechanisms take longer the higher they are."""


def shrink(
    market: Market,
    failing: Callable[[Market], Market | None],
    liar: str | None,
    effort: int = EFFORT,
) -> Market:
    """Simplify `market` until no step keeps the failure, or the effort is spent.

    `failing` gives a market that shows the failure: the one that it is asked about, or one near
    it. The agent with the id `liar` is kept. `effort` is the most agents in all the markets
    that are asked about.
    """
    parts = market.jobs, market.providers
    least, seen, before = _complexity(parts), {_anonymous(parts)}, None
    while parts != before:
        before = parts
        for step in (
            _all_at_once,
            _fewer_agents,
            _all_at_once,
            _simpler_offers,
            _simpler_facts,
            _simpler_prices,
        ):
            candidates, passed = step(*parts), 0
            while (candidate := next(candidates, None)) is not None:
                if len(seen) > _MOST_CANDIDATES or effort < 0:
                    return build_market(*parts, market.round_context)
                new = _has(candidate, liar) and _anonymous(candidate) not in seen
                if new and _complexity(candidate) < least and _can_be_valued(candidate, market):
                    seen.add(_anonymous(candidate))
                    effort -= sum(map(len, candidate))
                    found = failing(build_market(*candidate, market.round_context))
                    if found and (complexity := _complexity((found.jobs, found.providers))) < least:
                        parts, least = (found.jobs, found.providers), complexity
                        # What was just refused would most likely be refused again.
                        candidates = itertools.islice(step(*parts), passed, None)
                        continue
                passed += 1
    last = max((agent.deadline for side in parts for agent in side), default=1)
    if market.round_context.is_timeline and last < market.round_context.rounds:
        shorter = failing(build_market(*parts, market.round_context._replace(rounds=last)))
        if shorter and _complexity((shorter.jobs, shorter.providers)) <= least:
            return shorter
    return build_market(*parts, market.round_context)


def renumbered(market: Market) -> Market:
    """The same market with agents J1, J2, …, P1, P2, …"""
    return build_market(
        (job._replace(id=f"J{i}") for i, job in enumerate(market.jobs, 1)),
        (provider._replace(id=f"P{j}") for j, provider in enumerate(market.providers, 1)),
        market.round_context,
    )


def _has(parts: Parts, id: str | None) -> bool:
    return id is None or any(agent.id == id for side in parts for agent in side)


def _can_be_valued(parts: Parts, market: Market) -> bool:
    """Without the attribute that its built-in valuation names, a saved market would be refused."""
    valuation = market.round_context.valuation
    if not valuation or valuation.plugin or valuation.attribute in (None, DELIVERED):
        return True
    return all(valuation.attribute in attributes_of(as_valued(each)) for each in parts[1])


def _anonymous(parts: Parts) -> Hashable:
    """The market without its ids. Of a hundred equal agents, it is enough to try removing one."""
    jobs, providers = parts
    return (
        tuple((job.tasks, job.value, repr(record_of(job))) for job in jobs),
        tuple((each.bids, repr(record_of(each))) for each in providers),
    )


def _complexity(parts: Parts) -> tuple[float, ...]:
    """What makes a market hard to read, the worst first. Every step must lower it."""
    offers = _offers(*parts)
    agents: list[Job | Provider] = [agent for side in parts for agent in side]
    prices = [_price(offer) for offer in offers]
    tasks = [task for offer in offers for task in offer.tasks]
    return (
        len(parts[0]) + len(parts[1]),
        len(offers),
        len(tasks),
        len(set(tasks)),
        sum(len(attributes_of(agent)) + ("hidden" in record_of(agent)) for agent in agents),
        sum(
            _digits(v)
            for agent in agents
            for v in attributes_of(agent).values()
            if type(v) is float
        ),
        sum(record_of(agent).get("capacity", 0) for agent in agents),
        sum(agent.deadline - 1 for agent in agents),
        sum(agent.arrival - 1 for agent in agents),
        sum(task != "t1" for task in tasks),
        prices.count(0),  # a counterexample that rests on a free bundle convinces nobody
        sum(not price.is_integer() for price in prices),
        sum(map(_digits, prices)),
        math.fsum(abs(math.log(price)) for price in prices if price),
    )


def _all_at_once(jobs: Jobs, providers: Providers) -> Iterator[Parts]:
    """Changes to the whole market. Equal prices stay equal, and none overtakes another."""
    yield jobs, tuple(each._replace(bids=each.bids[:1]) for each in providers)
    offers = _offers(jobs, providers)
    names = sorted({task for offer in offers for task in offer.tasks})
    for other, name in itertools.product(("t1", "t2"), names):
        yield _changed(jobs, providers, {}, {name: other})

    prices = sorted({_price(offer) for offer in offers})
    yield _changed(jobs, providers, {price: rank + 1.0 for rank, price in enumerate(prices)})
    if not any(prices):
        return
    most = max(prices[-1], _HIGHEST_RAISED) / prices[-1]
    # The largest price is brought to 1, 2, … digits before the point, and all are made whole.
    for whole_digits in range(1, 10):
        factor = 10.0 ** (whole_digits - 1 - math.floor(math.log10(prices[-1])))
        if factor <= most:
            yield _changed(jobs, providers, {p: float(max(round(p * factor), 1)) for p in prices})
    for digits in range(1, 11):
        yield _changed(jobs, providers, {price: _rounded(price, digits) for price in prices})
    for factor in (1e-3, 1e3, 0.1, 10):
        if factor <= most:
            yield _changed(jobs, providers, {p: _rounded(p * factor, 12) for p in prices})
    yield _changed(jobs, providers, {price: float(math.ceil(price / 2)) for price in prices})


def _fewer_agents(jobs: Jobs, providers: Providers) -> Iterator[Parts]:
    """Without a run of agents: halves first, then quarters, and so on down to single agents."""
    for power in reversed(range(max(len(jobs), len(providers)).bit_length())):
        yield from ((fewer, providers) for fewer in _without(jobs, 2**power))
        yield from ((jobs, fewer) for fewer in _without(providers, 2**power))
    if len(jobs) * len(providers) <= _MOST_PAIRS:  # a failure may need the two sides to match
        yield from itertools.product(_without(jobs, 1), _without(providers, 1))


def _simpler_offers(jobs: Jobs, providers: Providers) -> Iterator[Parts]:
    for j, provider in enumerate(providers):
        for kept in _without(provider.bids, 1) if len(provider.bids) > 1 else ():
            yield jobs, _with(providers, j, provider._replace(bids=kept))
    yield from _each_changed(jobs, providers, _fewer_tasks)


def _simpler_facts(jobs: Jobs, providers: Providers) -> Iterator[Parts]:
    for i, job in enumerate(jobs):
        yield from ((_with(jobs, i, plainer), providers) for plainer in _plainer(job))
    for j, provider in enumerate(providers):
        yield from ((jobs, _with(providers, j, plainer)) for plainer in _plainer(provider))


def _plainer(agent: Agent) -> Iterator[Agent]:
    """The agent with an earlier or a shorter stay, or with an attribute dropped or rounded."""
    record, arrival, deadline = record_of(agent), agent.arrival, agent.deadline
    stays = ((1, 1), (arrival, arrival), (1, deadline), (arrival, max(deadline - 1, arrival)))
    changes: list[Record] = [{"arrival": a, "deadline": d} for a, d in stays if deadline > 1]
    for name, value in (attributes := attributes_of(agent)).items():
        changes.append({"attributes": {k: v for k, v in attributes.items() if k != name}})
        rounder = (_rounded(value, digits) for digits in (1, 2, 3) if type(value) is float)
        changes += [{"attributes": {**attributes, name: each}} for each in rounder]
    changes += [{"capacity": 0}, {"capacity": agent.capacity - 1}] if "capacity" in record else []
    if "hidden" in record:
        changes.append({"hidden": {}})
    for change in changes:
        plainer = agent._replace()
        set_record(plainer, {key: value for key, value in {**record, **change}.items() if value})
        yield plainer


def _simpler_prices(jobs: Jobs, providers: Providers) -> Iterator[Parts]:
    prices = [_price(offer) for offer in _offers(jobs, providers)]
    for price in dict.fromkeys(prices):
        if prices.count(price) > 1:  # a failure that needs a tie is kept only if both move
            yield from (_changed(jobs, providers, {price: to}) for to in _rounder(price))
    yield from _each_changed(jobs, providers, _rounder_price)


def _each_changed(jobs: Jobs, providers: Providers, change: Change) -> Iterator[Parts]:
    for i, job in enumerate(jobs):
        for tasks, value in change(job.tasks, job.value):
            yield _with(jobs, i, job._replace(tasks=tasks, value=value)), providers
    for j, provider in enumerate(providers):
        for k, bid in enumerate(provider.bids):
            for simpler in change(bid.tasks, bid.ask):
                bids = _with(provider.bids, k, Bid(*simpler))
                yield jobs, _with(providers, j, provider._replace(bids=bids))


def _changed(
    jobs: Jobs,
    providers: Providers,
    prices: Mapping[float, float],
    names: Mapping[str, str] | None = None,
) -> Parts:
    """The market with these prices and task names replaced, wherever they occur."""

    def change(offer: Offer) -> Offer:
        if names:
            offer = offer._replace(tasks=tuple(sorted(names.get(t, t) for t in offer.tasks)))
        return _priced(offer, prices.get(_price(offer), _price(offer)))

    return (
        tuple(change(job) for job in jobs),
        tuple(each._replace(bids=tuple(map(change, each.bids))) for each in providers),
    )


def _fewer_tasks(tasks: Bundle, price: float) -> Iterator[tuple[Bundle, float]]:
    bundles = dict.fromkeys([tasks[: len(tasks) // 2], *_without(tasks, 1)])
    return ((fewer, price) for fewer in bundles if fewer)


def _rounder_price(tasks: Bundle, price: float) -> Iterator[tuple[Bundle, float]]:
    return ((tasks, rounder) for rounder in _rounder(price))


def _rounder(price: float) -> Iterator[float]:
    """Prices that may read better: nearer to 1, or rounded down or up to fewer digits."""
    yield from (to for to in (1.0, price // 10, price // 2, price * 3 // 4) if to >= 1)
    for digits in range(1, min(_digits(price), 10) + 1) if price else ():
        unit = 10.0 ** (math.floor(math.log10(price)) + 1 - digits)
        near = _rounded(price, digits)
        beyond = _rounded(near + (unit if near < price else -unit), digits)
        yield from (to for to in (near, beyond) if to > 0)


def _rounded(price: float, digits: int) -> float:
    return float(f"{price:.{digits}g}")


@functools.lru_cache(maxsize=4096)
def _digits(price: float) -> int:
    """How many significant digits it takes to write `price`."""
    return len("".join(map(str, Decimal(repr(price)).as_tuple().digits)).rstrip("0"))


def _offers(jobs: Jobs, providers: Providers) -> list[Job | Bid]:
    return [*jobs, *(bid for provider in providers for bid in provider.bids)]


def _price(offer: Job | Bid) -> float:
    return offer.value if isinstance(offer, Job) else offer.ask


def _priced(offer: Offer, price: float) -> Offer:
    if isinstance(offer, Job):
        return offer._replace(value=price)
    return offer._replace(ask=price)


def _without(items: tuple[Item, ...], run: int) -> Iterator[tuple[Item, ...]]:
    return (items[: max(end - run, 0)] + items[end:] for end in range(len(items), 0, -run))


def _with(items: tuple[Item, ...], place: int, item: Item) -> tuple[Item, ...]:
    return (*items[:place], item, *items[place + 1 :])
