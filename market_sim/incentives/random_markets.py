"""The random markets that `falsify` and `check` try."""

from __future__ import annotations

import itertools
import math
import random
from collections.abc import Callable, Iterator, Sequence
from enum import Enum
from typing import NamedTuple

from market_sim.market.agents import Bid, Job, Provider
from market_sim.market.market import Market, build_market
from market_sim.mechanisms.mechanism import Mechanism

SMALL, MEDIUM, LARGE = 8, 40, 400
"""The most agents in a market of each size."""
MANY_ROUNDS = 30
"""A timeline of more rounds than this is searched in other ways than a short one."""
STREAM = 14
"""The markets of eight turns of `draw_markets`. The next stream takes up at the ninth."""
_MOST_FOR_A_SOLVER, _MOST_TYPES = 12, 12
_EXPONENTS = (*range(-6, 10), *range(-2, 5))
"""Prices are near one of these powers of ten. The everyday ones are listed twice."""


class Tasks(Enum):
    """What jobs want and providers offer. Many mechanisms trade in only the simpler kinds."""

    ONE = "one task type, one task each"
    TYPES = "several task types, one task each"
    UNITS = "jobs of many tasks, bids of one"
    BUNDLES = "bundles of tasks"
    WIDE = "5 to 12 task types"
    PAPER = "as in the IMC paper's evaluation"


class Prices(Enum):
    """How the prices of one market relate to each other."""

    WHOLE = "small whole prices"
    FRACTIONS = "prices with fractions"
    TIES = "prices with exact ties"
    NEAR_TIES = "prices with near-ties"
    SPREAD = "prices up to 1,000 times apart"


class Drawn(NamedTuple):
    """A random market, and the kinds that it is of. One from a user's source has no kinds."""

    market: Market
    tasks: Tasks | None = None
    prices: Prices | None = None


def agent_count(market: Market) -> int:
    return len(market.values) + len(market.provider_ids)


def draw_markets(
    seed: int,
    mechanism: Mechanism,
    stream: int = 0,
    large: Sequence[tuple[int, int]] = ((MEDIUM + 1, LARGE),),
) -> Iterator[Drawn]:
    """Markets without end. Sizes take turns, so that even a short search meets all of them.

    Searches that run side by side take a `stream` each. The numbers of agents in the largest
    markets are from each of the ranges `large` in turn.
    """
    rng = random.Random(f"{seed} {stream}" if stream else seed)
    wide_rng = random.Random(f"wide {seed} {stream}")
    # The lengths of these cycles share no factor, so every combination comes up.
    small, medium = (2, SMALL), (SMALL + 1, MEDIUM)
    sizes = [size for each in large for size in (small, medium, small, each)]
    kinds = [
        Tasks.ONE,
        Tasks.ONE,
        Tasks.BUNDLES,
        Tasks.ONE,
        Tasks.TYPES,
        Tasks.BUNDLES,
        Tasks.UNITS,
    ]
    styles = [Prices.FRACTIONS, Prices.TIES, Prices.NEAR_TIES, Prices.SPREAD, Prices.WHOLE]

    def agents(rng: random.Random, size: tuple[int, int]) -> int:
        is_too_many = mechanism.uses_solver and size[1] > SMALL
        return rng.randint(*((SMALL + 1, _MOST_FOR_A_SOLVER) if is_too_many else size))

    for turn in itertools.count(8 * stream):
        size, tasks = sizes[turn % len(sizes)], kinds[turn % len(kinds)]
        prices = styles[turn % len(styles)]
        if size == small:
            yield Drawn(random_market(rng, mechanism), Tasks.BUNDLES, Prices.WHOLE)
        yield Drawn(_market(rng, mechanism, agents(rng, size), tasks, prices), tasks, prices)
        if turn % 4 == 3:
            count = agents(wide_rng, wide_rng.choice(((4, SMALL), medium, medium, large[0])))
            if turn % 12 == 11:
                yield Drawn(_as_in_the_paper(wide_rng, mechanism, count), Tasks.PAPER, styles[0])
            else:
                yield Drawn(
                    _market(wide_rng, mechanism, count, Tasks.WIDE, prices), Tasks.WIDE, prices
                )


def random_market(rng: random.Random, mechanism: Mechanism, large: bool = False) -> Market:
    """Small whole numbers give ties, and values near the asks make the budget tight."""
    names = [f"t{t + 1}" for t in range(rng.choice((1, 1, 2, 2, 3, 4 if large else 2)))]
    jobs = rng.randint(1, 3) if mechanism.single_requester else rng.randint(2, 4)
    providers = rng.randint(2, min(5, 8 - jobs))
    if large:
        jobs, providers = rng.randint(1, 8), rng.randint(1, 12)
    most_bids = 1 if mechanism.single_bid else rng.choice((1, 2, 2, 3))
    job_size, bid_size = rng.choice(((1, 1), (2, 2), (2, 2), (2, 3), (3, 2), (3, 3)))
    worth = rng.choice((8, 12, 20, 40))

    def bundle(most: int) -> tuple[str, ...]:
        return tuple(sorted(rng.choices(names, k=rng.randint(1, most))))

    def job(id: str) -> Job:
        tasks = bundle(job_size)
        return Job(id, tasks, float(rng.randint(1, worth * len(tasks))))

    def provider(id: str) -> Provider:
        bids = range(rng.randint(1, most_bids))
        return Provider(id, tuple(Bid(bundle(bid_size), float(rng.randint(1, 12))) for _ in bids))

    return build_market(
        [job(f"J{i + 1}") for i in range(jobs)], [provider(f"P{j + 1}") for j in range(providers)]
    )


def _market(
    rng: random.Random, mechanism: Mechanism, agents: int, tasks: Tasks, prices: Prices
) -> Market:
    shares = (0.02, 0.1, 0.3) if tasks is Tasks.UNITS else (0.05, 0.3, 0.4, 0.5, 0.5, 0.6, 0.9)
    jobs = min(max(round(agents * rng.choice(shares)), 1), agents - 1)
    providers = agents - jobs
    one_type = tasks in (Tasks.ONE, Tasks.UNITS)
    names = ["t1"] if one_type else ["t1", "t1", "t2", "t3", "t4"][: rng.randint(3, 5)]
    most_bids = 1 if one_type or mechanism.single_bid else rng.randint(1, 3)
    bid_size = job_size = rng.randint(2, 3) if tasks is Tasks.BUNDLES else 1
    if tasks is Tasks.UNITS:
        job_size = max(providers // jobs, 2)
    if tasks is Tasks.WIDE:
        types = rng.choice((_MOST_TYPES, rng.randint(5, _MOST_TYPES)))
        names = [f"t{t + 1}" for t in range(types)]
        job_size, bid_size = rng.choice((1, 1, 3)), rng.choice((1, 3, 6))
    price = _pricing(rng, prices)
    worth = rng.choice((1, 1, 2, 4))

    def bundle(most: int) -> tuple[str, ...]:
        return tuple(sorted(rng.choices(names, k=rng.randint(1, most))))

    def job(id: str) -> Job:
        wanted = bundle(job_size)
        return Job(id, wanted, price(worth * len(wanted)))

    def provider(id: str) -> Provider:
        offered = [bundle(bid_size) for _ in range(rng.randint(1, most_bids))]
        return Provider(id, tuple(Bid(each, price(len(each))) for each in offered))

    return build_market(
        [job(f"J{i + 1}") for i in range(jobs)], [provider(f"P{j + 1}") for j in range(providers)]
    )


def _as_in_the_paper(rng: random.Random, mechanism: Mechanism, agents: int) -> Market:
    """The generator of Zhang, Xue, Yu, Yang and Tang's evaluation, at a smaller size."""
    jobs, names = max(agents // rng.choice((2, 4, 8)), 1), [f"t{t + 1}" for t in range(10)]

    def bundle(most: int) -> tuple[str, ...]:
        return tuple(sorted(rng.choices(names, k=rng.randint(1, most))))

    def bids() -> tuple[Bid, ...]:
        count = 1 if mechanism.single_bid else rng.randint(1, 5)
        return tuple(Bid(bundle(5), rng.uniform(0, 10)) for _ in range(count))

    return build_market(
        [Job(f"J{i + 1}", bundle(10), rng.uniform(0, 80)) for i in range(jobs)],
        [Provider(f"P{j + 1}", bids()) for j in range(agents - jobs)],
    )


def _pricing(rng: random.Random, prices: Prices) -> Callable[[int], float]:
    """A function that draws one market's prices, each for a given number of tasks."""
    scale = math.pow(10, rng.choice(_EXPONENTS))
    levels = [rng.uniform(1, 10) for _ in range(rng.randint(2, 5))]
    # Even the narrowest gap is well above what the audit takes for rounding.
    gap = 10.0 ** -rng.randint(2, 7)

    def price(tasks: int) -> float:
        if prices is Prices.WHOLE:
            return float(rng.randint(1, 12 * tasks))
        if prices is Prices.FRACTIONS:
            each = rng.uniform(0.5, 10)
        elif prices is Prices.TIES:
            each = rng.choice(levels)
        elif prices is Prices.NEAR_TIES:
            each = rng.choice(levels) * (1 + gap * rng.randint(-3, 3))
        else:
            # Any wider, and a sound mechanism's own float sums could pass for a gain.
            each = math.pow(10, rng.uniform(-1, 2))
        return each * scale * tasks

    return price
