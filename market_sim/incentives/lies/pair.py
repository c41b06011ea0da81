"""Two agents change their prices together."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from market_sim.incentives.manipulation import Manipulation
from market_sim.incentives.search import Kind
from market_sim.market.market import Market
from market_sim.mechanisms.mechanism import Mechanism


def manipulations(market: Market, liars: tuple[int, ...], _: Mechanism) -> Iterator[Manipulation]:
    yield Pair(market, liars)


@dataclass(frozen=True, eq=False)
class Pair(Manipulation):
    """Each of the two must gain."""

    kind = "pair"


KIND = Kind(
    "pair", "two agents lie together, and each must gain", manipulations, liar_count=2, markets=300
)
