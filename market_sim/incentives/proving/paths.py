"""Running a mechanism on symbols, and holding each run to an ordinary clearing of its witness."""

from __future__ import annotations

import contextlib
import gc
import random
import sys
import traceback
import weakref
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from market_sim.incentives.guard import Breakdown, Guard, keep_smallest
from market_sim.incentives.noise import OFTEN, check_repeatable
from market_sim.incentives.proving.symbols import (
    NEAR,
    Condition,
    Exact,
    Form,
    NotSymbolic,
    Path,
    Price,
    StalePrice,
    Witness,
    constant,
    parts_of,
    unknown,
)
from market_sim.incentives.proving.watching import Watcher, authors_line
from market_sim.market.allocation import Allocation, shares_of
from market_sim.market.assignment import is_workable
from market_sim.market.market import Market, repriced
from market_sim.market.valuations import ValuationError
from market_sim.mechanisms.mechanism import Mechanism, OutsideAssumptions
from market_sim.support.errors import MechanismError

_IN_DETAIL = 8
"""Every instruction of a plug-in is compared on a shape's first path, and on one in so many."""
_UNEVEN_TRIES = 6
_CARRIERS = ("market_sim.market.", "market_sim.mechanisms.mechanism")


class Leaf(NamedTuple):
    """An outcome, for each job and then each provider: its fee or payment, or None if it loses."""

    transfers: tuple[Form | None, ...]
    is_workable: bool
    """Whether its assignment, if it has one, can be carried out."""
    shares: tuple[Form, ...]
    """For each job, the constant share of its value that it gets."""


class UsesChance(BaseException):
    """The mechanism draws random numbers."""


class Unexplained(Exception):
    """Symbols and floats gave different outcomes, and not through rounding."""


class OpenMarket:
    """A market whose asks are unknowns, and whose values are too unless they are fixed."""

    def __init__(self, market: Market, has_values: bool) -> None:
        self.market, self.jobs = market, len(market.values)
        self._fixed: list[float] = market.values.tolist() if has_values else []
        self.first_unknown = len(self._fixed)
        """The agent whose price is unknown number 0."""
        self.unknowns = self.jobs + len(market.asks) - self.first_unknown
        self.prices = [*map(constant, self._fixed), *map(unknown, range(self.unknowns))]

    def at(self, unknowns: Iterable[Any]) -> Market:
        prices = np.array([*self._fixed, *map(float, unknowns)])
        return repriced(self.market, prices[: self.jobs], prices[self.jobs :])

    def holding(self, unknowns: Sequence[Any], kind: type[Market] = Market) -> Market:
        """With these objects in place of floats."""
        prices, m = np.empty(len(self.prices), object), self.market
        prices[:] = np.fromiter([*self._fixed, *unknowns], object)
        values, asks = prices[: self.jobs], prices[self.jobs :]
        providers = m.provider_ids, m.first_bid, m.bid_bundles, asks
        return kind(m.job_ids, m.job_bundles, values, *providers, m.facts, m.round_context)


class _SymbolicMarket(Market):
    """Its arrays of prices are for our own code. NumPy would treat them unlike arrays of floats."""

    def __getattribute__(self, name: str) -> Any:
        value = object.__getattribute__(self, name)
        if name in ("values", "asks", "__dict__"):
            caller = sys._getframe(1).f_globals.get("__name__", "")
            prices = (p for key in ("values", "asks") for p in object.__getattribute__(self, key))
            if not caller.startswith((*_CARRIERS, "functools")):
                for price in (each for each in prices if type(each) is Price):
                    parts_of(price)[2].give_up("numpy")
        return value


class Paths:
    """Follows a mechanism's paths through one open market."""

    def __init__(self, market: OpenMarket, mechanism: Mechanism, guard: Guard) -> None:
        self._market, self._guard, self._followed = market, guard, 0
        self._ordinary = mechanism.unwatched
        self._plain = self._ordinary.by_reference() if mechanism.reference else self._ordinary
        self.is_accepted = False
        """Whether the mechanism is meant for the market at any prices."""

    def follow(self, witness: Witness) -> tuple[Iterable[Condition], Leaf | None]:
        """The leaf is None where the mechanism refuses the market, or fails on it."""
        market, is_plugin = self._market.at(witness), bool(self._ordinary.plugins)
        with self._guard.watch(market):
            ordinary = _cleared(self._ordinary, market)
            if isinstance(ordinary, MechanismError):
                keep_smallest(self._guard.breakdowns, Breakdown(ordinary.problem, market))
            elif ordinary and ordinary.by_chance:
                raise UsesChance
            self.is_accepted |= ordinary is not None
            watcher = Watcher(in_detail=False) if is_plugin else None
            path, symbolic = self._on_symbols(witness, watcher)
            leaf = self._leaf(market, symbolic)
            if not _agree(symbolic, leaf, ordinary, witness):
                self._explain(path, symbolic, leaf)
            elif watcher and (watcher.steps or self._followed % _IN_DETAIL == 0):
                self._compare_instructions(path)
            if watcher and path.identity:
                self._try_uneven_prices(path, symbolic, leaf)
        self._followed += 1
        return path.conditions, leaf

    def _on_symbols(self, witness: Witness, watcher: Watcher | None) -> tuple[Path, Any]:
        path = Path(witness)
        market = self._market.holding([*map(path.price, range(len(witness)))], _SymbolicMarket)
        clear = partial(_cleared, self._plain, market)
        try:
            result = watcher.follow(clear) if watcher else clear()
            if watcher and watcher.suspect:
                if watcher.suspect[0] == "chance":
                    raise UsesChance
                path.give_up(*watcher.suspect)
        finally:
            path.is_over = True
        if path.stop:
            raise path.stop
        return path, result

    def _leaf(self, market: Market, result: Any) -> Leaf | None:
        if not isinstance(result, Allocation):
            return None
        forms = _transfers(result, lambda p: parts_of(p)[0] if type(p) is Price else constant(p))
        shares = shares_of(market, result).tolist()
        if (valuation := market.round_context.valuation) and valuation.plugin:
            self._check_blind_to_prices(market, result, shares)
        return Leaf(tuple(forms), is_workable(market, result), tuple(map(constant, shares)))

    def _check_blind_to_prices(
        self, priced: Market, allocation: Allocation, shares: list[float]
    ) -> None:
        """The truth and the lie have different prices, so a share may not depend on either."""
        path, watcher = Path((Fraction(1),) * self._market.unknowns), Watcher(in_detail=False)
        market = self._market.holding([*map(path.price, range(len(path.witness)))], _SymbolicMarket)
        again = None
        with contextlib.suppress(ValuationError):
            again = watcher.follow(partial(shares_of, market, allocation)).tolist()
        path.is_over = True
        if watcher.suspect and watcher.suspect[0] == "chance":
            raise UsesChance
        on_floats = Watcher(in_detail=False)
        if watcher.steps:  # it caught an exception, which a symbol may have caused
            on_floats.follow(partial(shares_of, priced, allocation))
        is_unlike = again != shares or watcher.steps != on_floats.steps
        if path.stop or path.conditions or watcher.suspect or is_unlike:
            raise NotSymbolic("valuation", None)

    def _explain(self, path: Path, symbolic: Any, leaf: Leaf | None) -> None:
        """Return only if rounding is the cause of a difference between symbols and floats."""
        market, witness = self._market, path.witness
        if path.hangs_on_rounding:
            exact = _cleared(self._plain, market.holding([*map(Exact, witness)]))
            if _agree(symbolic, leaf, exact, witness):
                return
        if isinstance(_cleared(self._ordinary, market.at(witness)), Allocation):
            check_repeatable(self._ordinary, market.at(witness), OFTEN)
        if isinstance(symbolic, MechanismError) and (cause := symbolic.__cause__):
            frames = list(traceback.walk_tb(cause.__traceback__))
            raise NotSymbolic("error", authors_line(frames[-1][0]))
        if self._ordinary.plugins:
            self._compare_instructions(path)
        raise Unexplained

    def _try_uneven_prices(self, path: Path, symbolic: Any, leaf: Leaf | None) -> None:
        """`value - (value - ask) == ask` holds for symbols and round prices, and not for most."""
        rng = random.Random(0)
        for _ in range(_UNEVEN_TRIES):
            near = tuple(Fraction(float(x) * rng.uniform(0.999, 1.001)) for x in path.witness)
            if all(form.has_sign(signs, near) for form, signs in path.conditions):
                ordinary = _cleared(self._ordinary, self._market.at(near))
                if not _agree(symbolic, leaf, ordinary, near):
                    raise NotSymbolic("equality", path.identity)

    def _compare_instructions(self, path: Path) -> None:
        """Code that tells a symbol from a float takes another way, even if to the same outcome."""
        if path.hangs_on_rounding:
            return
        for _ in range(2):  # the first pair of calls may have filled a cache
            on_floats, on_symbols = Watcher(in_detail=True), Watcher(in_detail=True)
            on_floats.follow(partial(_cleared, self._ordinary, self._market.at(path.witness)))
            second = weakref.ref(self._on_symbols(path.witness, on_symbols)[0])
            if second():
                gc.collect()
            if second():  # one of its prices lives on
                raise StalePrice
            if not (place := on_symbols.parts_from(on_floats)):
                return
        raise NotSymbolic("error", place)


def _cleared(mechanism: Mechanism, market: Market) -> Allocation | MechanismError | None:
    try:
        return mechanism.allocate(market, check_cover=False)
    except OutsideAssumptions:
        return None
    except MechanismError as error:
        return error
    except ValuationError:
        if market.values.dtype == object:  # it is the symbols that it cannot take
            raise NotSymbolic("valuation", None) from None
        raise


def _transfers(allocation: Allocation, amount: Callable[[Any], Any]) -> list[Any]:
    won = [*allocation.done.tolist(), *(bid >= 0 for bid in allocation.bid.tolist())]
    money = [*allocation.fee.tolist(), *allocation.payment.tolist()]
    return [amount(each) if wins else None for wins, each in zip(won, money, strict=True)]


def _agree(symbolic: Any, leaf: Leaf | None, ordinary: Any, witness: Witness) -> bool:
    if leaf is None or not isinstance(ordinary, Allocation):
        return type(symbolic) is type(ordinary)
    if ascii(symbolic.assignment) != ascii(ordinary.assignment):
        return False
    prices = [*map(float, witness), 1.0]
    slack = NEAR * max(prices[:-1], default=0) + 1e-12
    for form, amount in zip(leaf.transfers, _transfers(ordinary, float), strict=True):
        if form is None or amount is None:
            if form is not amount:
                return False
        elif abs(sum(w * prices[k] for k, w in form.float_terms) - amount) > slack + NEAR * amount:
            return False
    return True
