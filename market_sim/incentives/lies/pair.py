"""Two agents change their prices together."""

from __future__ import annotations

import itertools
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from market_sim.incentives.lies.ploy import Ploy
from market_sim.market.market import Market


def both_gaining(market: Market, liars: tuple[int, ...]) -> Iterator[Ploy]:
    yield Pair(market, liars)


def with_side_payments(market: Market, liars: tuple[int, ...]) -> Iterator[Ploy]:
    yield PooledPair(market, liars)


@dataclass(frozen=True, eq=False)
class Pair(Ploy):
    """Each of the two must gain."""

    kind = "pair"


@dataclass(frozen=True, eq=False)
class PooledPair(Pair):
    """One may pay the other, so their sum must gain."""

    is_pooled = True


def pairs_with(agents: Sequence[int], everyone: range, most: int) -> list[tuple[int, ...]]:
    """Pairs that have one of `agents`, or a fixed sample of them. Those with two come first."""
    rng = random.Random(0)

    def some(numbers: Sequence[int]) -> list[int]:
        return rng.sample(numbers, min(len(numbers), most))

    chosen = some(agents)
    among = list(itertools.combinations(chosen, 2))
    outside = [(a, b) for b in some(everyone) if b not in agents for a in chosen]
    rng.shuffle(among)
    return [tuple(sorted(pair)) for pair in (*among, *outside)[:most]]
