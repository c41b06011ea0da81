"""Two agents change their prices together, and share what they gain."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from market_sim.incentives.lies.pair import Pair
from market_sim.incentives.manipulation import Manipulation
from market_sim.incentives.search import Kind
from market_sim.market.market import Market
from market_sim.mechanisms.mechanism import Mechanism


def manipulations(market: Market, liars: tuple[int, ...], _: Mechanism) -> Iterator[Manipulation]:
    yield PooledPair(market, liars)


@dataclass(frozen=True, eq=False)
class PooledPair(Pair):
    """One may pay the other, so their sum must gain."""

    is_pooled = True


KIND = Kind(
    "pair_with_side_payments",
    "two agents lie together, and may share the gain",
    manipulations,
    liar_count=2,
    is_in_all=False,
)
