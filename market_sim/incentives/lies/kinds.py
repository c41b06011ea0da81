"""The kinds of lie by name, and the properties that rule them out."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from market_sim.incentives.lies import bundle, pair, price, split, timing
from market_sim.incentives.lies.ploy import Ploy
from market_sim.market.market import Market
from market_sim.support.errors import InputError
from market_sim.support.text import shown, suggestion

_MOST_PLOYS = 48


class Kind(NamedTuple):
    """A kind of lie. Its name is also that of the property which says that no such lie pays."""

    name: str
    summary: str
    propose: Callable[[Market, tuple[int, ...]], Iterator[Ploy]]
    liars: int = 1
    needs_timeline: bool = False

    def ploys(self, market: Market, liars: tuple[int, ...]) -> list[Ploy]:
        if self.needs_timeline and not market.occasion.is_timeline:
            return []
        return list(itertools.islice(self.propose(market, liars), _MOST_PLOYS))


PRICE = Kind("price", "an agent reports other prices in one round", price.in_one_round)
STAY = Kind(
    "stay",
    "an agent reports other prices in each round of a stay",
    price.over_a_stay,
    needs_timeline=True,
)
TIME = Kind("time", "an agent arrives later or leaves earlier", timing.ploys, needs_timeline=True)
BUNDLE = Kind("bundle", "an agent offers fewer tasks or asks for more", bundle.ploys)
SPLIT = Kind("split", "an agent takes a second name", split.ploys)
PAIR = Kind("pair", "two agents lie together, and each must gain", pair.both_gaining, liars=2)
POOLED_PAIR = Kind(
    "pair_with_side_payments",
    "two agents lie together, and may share the gain",
    pair.with_side_payments,
    2,
)
KINDS = {kind.name: kind for kind in (PRICE, STAY, TIME, BUNDLE, SPLIT, PAIR, POOLED_PAIR)}


def parse_kinds(lies: object) -> tuple[Kind, ...]:
    """From `lies=`: a list of names, or one text such as "time,split" or "all"."""
    given = [lies] if isinstance(lies, str) or not isinstance(lies, Iterable) else list(lies)
    if not given or not all(isinstance(each, str) for each in given):
        problem = f"expected kinds of lie such as ['price', 'split'], or 'all', got {shown(lies)}."
        raise InputError(problem, ("lies",))
    names = {name.strip() for each in given for name in str(each).split(",")}
    for name in sorted(names - {*KINDS, "all"}):
        problem = f"unknown kind of lie {shown(name)}. {suggestion(name, [*KINDS, 'all'])}"
        raise InputError(problem, ("lies",))
    if "all" in names:
        names |= {kind.name for kind in (PRICE, TIME, BUNDLE, SPLIT, PAIR)}
    return tuple(kind for name, kind in KINDS.items() if name in names)
