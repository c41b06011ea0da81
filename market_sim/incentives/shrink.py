"""Making a counterexample small enough to check on paper."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TypeVar

from market_sim.market.market import Bid, Job, Market, Provider, build_market

Parts = tuple[tuple[Job, ...], tuple[Provider, ...]]
Offer = TypeVar("Offer", Job, Bid)
Item = TypeVar("Item")


def shrink(market: Market, still_fails: Callable[[Market], bool]) -> Market:
    """Every step makes the market simpler, bold ones first, until none keeps the failure."""
    parts, refused = (market.jobs, market.providers), set()
    while True:
        for candidate in _simpler(*parts):
            if candidate != parts and candidate not in refused:
                if still_fails(build_market(*candidate)):
                    parts = candidate
                    break
                refused.add(candidate)
        else:
            return build_market(*parts)


def renumbered(market: Market) -> Market:
    """The same market with agents J1, J2, …, P1, P2, …"""
    return build_market(
        (job._replace(id=f"J{i}") for i, job in enumerate(market.jobs, 1)),
        (provider._replace(id=f"P{j}") for j, provider in enumerate(market.providers, 1)),
    )


def _simpler(jobs: tuple[Job, ...], providers: tuple[Provider, ...]) -> Iterator[Parts]:
    yield from ((fewer, providers) for fewer in _without_one(jobs))
    yield from ((jobs, fewer) for fewer in _without_one(providers))
    for j, (id, bids) in enumerate(providers):
        for kept in _without_one(bids) if len(bids) > 1 else ():
            yield jobs, _with(providers, j, Provider(id, kept))

    offers: list[Job | Bid] = [*jobs, *(bid for provider in providers for bid in provider.bids)]
    names = sorted({task for offer in offers for task in offer.tasks})
    for name in names:
        for other in ("t1", "t2"):
            if other < name:
                yield _all_changed(jobs, providers, {name: other}, 1)
    yield _all_changed(jobs, providers, {}, 2)

    for change in (_fewer_tasks, _lower_prices):
        for i, job in enumerate(jobs):
            yield from ((_with(jobs, i, simpler), providers) for simpler in change(job))
        for j, (id, bids) in enumerate(providers):
            for k, bid in enumerate(bids):
                for simpler in change(bid):
                    yield jobs, _with(providers, j, Provider(id, _with(bids, k, simpler)))


def _without_one(items: tuple[Item, ...]) -> Iterator[tuple[Item, ...]]:
    return (items[:i] + items[i + 1 :] for i in reversed(range(len(items))))


def _with(items: tuple[Item, ...], place: int, item: Item) -> tuple[Item, ...]:
    return (*items[:place], item, *items[place + 1 :])


def _all_changed(
    jobs: tuple[Job, ...], providers: tuple[Provider, ...], renames: dict[str, str], divisor: int
) -> Parts:
    def change(offer: Offer) -> Offer:
        tasks = tuple(sorted(renames.get(task, task) for task in offer.tasks))
        return _priced(offer, -(-offer[-1] // divisor))._replace(tasks=tasks)

    return (
        tuple(change(job) for job in jobs),
        tuple(Provider(id, tuple(change(bid) for bid in bids)) for id, bids in providers),
    )


def _priced(offer: Offer, price: float) -> Offer:
    if isinstance(offer, Job):
        return offer._replace(value=price)
    return offer._replace(ask=price)


def _fewer_tasks(offer: Offer) -> Iterator[Offer]:
    return (offer._replace(tasks=tasks) for tasks in _without_one(offer.tasks) if tasks)


def _lower_prices(offer: Offer) -> Iterator[Offer]:
    """Not down to 0: a counterexample that rests on a free bundle convinces nobody."""
    price = offer[-1]
    lower = (1.0, price // 2, price * 3 // 4, price - 1)
    return (_priced(offer, to) for to in lower if 1 <= to < price)
