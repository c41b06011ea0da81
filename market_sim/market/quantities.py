"""Numbers that may be drawn. Each turns a uniform draw into a value through its quantiles."""

from __future__ import annotations

import graphlib
import hashlib
import itertools
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from market_sim.market.facts import as_attribute
from market_sim.support.arrays import Floats, Ints
from market_sim.support.checks import as_list, as_name, as_number, as_record, as_signed, as_unit
from market_sim.support.errors import Field, InputError, warn, within
from market_sim.support.expressions import Expression, parse_expression
from market_sim.support.limits import MAX_PRICE
from market_sim.support.text import joined, nearest, number, shown, suggestion

MONEY = "money"
"""The unit of a column that a formula reads as a price, so that a negative cell is invalid."""
KINDS = (
    "uniform", "integers", "exponential", "normal", "lognormal", "beta", "choice",
    "column", "until", "formula",
)  # fmt: skip
ARRIVALS = ("poisson", "per_round", "initial", "per_task", "trace")
SITES = ("points", "random", "grid")
_REMOVABLE = (*KINDS, *ARRIVALS, *SITES, "weights", "time", "unit", "once", "width", "height")
_CENTRE_AND_SPREAD = {"normal": ("mean", "sd"), "lognormal": ("median", "sigma")}


@dataclass(frozen=True)
class Quantity:
    """A number in a scenario: a constant, a distribution, a column of a trace or a `Formula`."""

    kind: str
    parameters: tuple[float, ...] = ()
    weights: tuple[float, ...] = ()
    column: str = ""
    unit: str = field(default="", repr=False)  # the repr is in the fingerprints of stored runs

    @property
    def is_listed(self) -> bool:
        """Whether its parameters are themselves values that it takes."""
        return self.kind in ("constant", "integers", "choice")

    def at(self, u: Floats) -> Floats:
        """The values at the quantiles `u`, which lie strictly between 0 and 1."""
        match self.kind, *self.parameters:
            case "constant", float(value):
                return np.full(len(u), value)
            case "uniform", float(low), float(high):
                return low + (high - low) * u
            case "integers", float(low), float(high):
                return np.minimum(low + np.floor((high - low + 1) * u), high)
            case "exponential", float(mean):
                return -mean * np.log1p(-u)
            case "normal", float(mean), float(sd):
                from scipy.special import ndtr

                positive = mean - sd * normal_quantile((1 - u) * ndtr(mean / sd))
                return np.maximum(positive, 0.0)
            case "signed_normal", float(mean), float(sd):
                return mean + sd * normal_quantile(u)
            case "lognormal", float(median), float(sigma):
                return median * np.exp(sigma * normal_quantile(u))
            case "beta", float(a), float(b):
                from scipy.special import betaincinv

                return np.asarray(betaincinv(a, b, u))
        return np.array(self.parameters)[weighted_choice(np.cumsum(self.weights), u)]

    def parts(self, at: Field = ()) -> Iterator[tuple[Field, Quantity]]:
        """Itself and the quantities inside it, each with the keys that lead there from `at`."""
        yield at, self

    @property
    def varies(self) -> bool:
        """Whether it is a distribution that has more than one value."""
        if self.column or self.kind == "formula":
            return False
        return bool(np.ptp(self.at(np.array([1e-9, 0.5, 1 - 1e-9]))))

    def written(self) -> Any:
        """As a scenario would have it, for `parse_quantity` to read back."""
        numbers = [*map(_plain, self.parameters)]
        match self.kind:
            case "constant":
                return numbers[0]
            case "exponential":
                return {self.kind: numbers[0]}
            case "normal" | "lognormal":
                return {self.kind: dict(zip(_CENTRE_AND_SPREAD[self.kind], numbers, strict=True))}
            case "column" | "until":
                return {self.kind: self.column} | ({"unit": self.unit} if self.unit else {})
            case "choice" if len(set(self.weights)) > 1:
                return {self.kind: numbers, "weights": [*map(_plain, self.weights)]}
        return {self.kind: numbers}


def _plain(value: float) -> float:
    return int(value) if value.is_integer() and abs(value) < 1e15 else value


class Bounds(NamedTuple):
    """The results that make sense for a formula."""

    low: float
    high: float
    words: str
    remedy: str


NOT_NEGATIVE = Bounds(0, MAX_PRICE, "a finite number from 0 up", "max(0, …)")
SIGNED = Bounds(-MAX_PRICE, MAX_PRICE, "a finite number", "`a if c else b`")
Lookup = Callable[[str | Quantity], Floats]
"""Gives a formula what it does not draw: an agent's fact by name, or a column of the trace."""


@dataclass(frozen=True, kw_only=True)
class Formula(Quantity):
    """A quantity that is worked out from an agent's facts, and from quantities of its own."""

    expression: Expression
    own: Mapping[str, Quantity] = field(hash=False)

    @property
    def outer_names(self) -> list[str]:
        """Those that it, or a formula inside it, reads from outside."""
        inner = (n for each in self.own.values() for n in _names_in(each))
        return [n for n in dict.fromkeys((*self.expression.names, *inner)) if n not in self.own]

    def parts(self, at: Field = ()) -> Iterator[tuple[Field, Quantity]]:
        yield at, self
        for name, each in self.own.items():
            yield from each.parts((*at, name))

    def written(self) -> Any:
        return {"formula": self.expression.text} | {n: q.written() for n, q in self.own.items()}

    def at(self, u: Floats) -> Floats:
        """For `per_round`, which reads nothing from outside. The results are in no order."""
        at = ("arrivals", "per_round")
        return self.checked(u, NotImplemented, NOT_NEGATIVE, lambda case: "a round", at)

    def checked(
        self, u: Floats, outer: Lookup, bounds: Bounds, whose: Callable[[int], str], at: Field
    ) -> Floats:
        """A result for each draw of `u`, which fixes all its own draws. `whose` names a case."""
        values, read = self._worked_out(u, outer)
        makes_sense = (bounds.low <= values) & (values <= bounds.high)
        if makes_sense.all():
            return values
        case = int(makes_sense.argmin())
        inputs = joined(f"{name} = {_spelled(read[name][case])}" for name in self.expression.names)
        raise InputError(
            f"{shown(self.expression.text)} gives {_spelled(values[case])} for {whose(case)}"
            f"{inputs and ' with '}{inputs}, where {bounds.words} is needed. Change the formula, "
            f"as with {bounds.remedy}, or what it reads.",
            (*at, "formula"),
        )

    def _worked_out(self, u: Floats, outer: Lookup) -> tuple[Floats, dict[str, Floats]]:
        known: dict[str, Floats] = {}

        def lookup(name: str | Quantity) -> Floats:
            if isinstance(name, Quantity) or name not in self.own:
                return outer(name)
            if name not in known:
                if isinstance(own := self.own[name], Formula):
                    known[name] = own._worked_out(independent(u, name), lookup)[0]
                else:
                    known[name] = outer(own) if own.column else own.at(independent(u, name))
            return known[name]

        read = {name: lookup(name) for name in self.expression.names}
        return self.expression.value(read, len(u)), read


def _spelled(value: float) -> str:
    return "no number" if np.isnan(value) else number(value) if np.isfinite(value) else f"{value}"


def _names_in(quantity: Quantity) -> list[str]:
    return quantity.outer_names if isinstance(quantity, Formula) else []


def independent(u: Floats, name: str) -> Floats:
    """Other uniform draws, which `u` and `name` fix. The mixing is that of SplitMix64."""
    salt = int.from_bytes(hashlib.blake2b(name.encode(), digest_size=8).digest(), "little")
    bits = u.view(np.uint64) + np.uint64(salt)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return np.asarray((((bits ^ (bits >> np.uint64(31))) >> np.uint64(12)) + 0.5) * 2.0**-52)


def check_names(quantity: Quantity, known: Collection[str]) -> None:
    """Refuse a formula that reads a name which is neither its own nor `known`."""
    if isinstance(quantity, Formula):
        known = [*quantity.own, *known]
        for name in (name for name in quantity.expression.names if name not in known):
            remedy = "Draw it in a key beside `formula`, or give it under `hidden`."
            if name == "size":
                remedy = "Only a value or a cost can read it."
            elif match := nearest(name, known):
                remedy = f"Did you mean {shown(match)}?"
            problem = f"unknown name {shown(name)} in {shown(quantity.expression.text)}."
            raise InputError(f"{problem} {remedy}", ("formula",))
        for name, each in quantity.own.items():
            with within(name):
                check_names(each, known)


def find_cycle(named: Mapping[str, Quantity]) -> list[str]:
    """Names of which each is worked out from the next, and the last is the first. Or none."""
    try:
        graphlib.TopologicalSorter({n: _names_in(each) for n, each in named.items()}).prepare()
    except graphlib.CycleError as error:
        return list(error.args[1][::-1])
    return []


def cycle_error(cycle: list[str], at: Field) -> InputError:
    chain = ", which needs ".join(map(shown, cycle[1:]))
    problem = f"{shown(cycle[0])} needs {chain}. Draw one of them, or give it another formula."
    return InputError(problem, (*at, "formula"))


def normal_quantile(u: Floats) -> Floats:
    from scipy.special import ndtri

    return np.asarray(ndtri(u))


def weighted_choice(running_total: Floats, u: Floats) -> Ints:
    """The index that each uniform draw `u` picks, given the running total of the weights."""
    return np.asarray((running_total / running_total[-1]).searchsorted(u), np.int64)


def constant(value: float) -> Quantity:
    return Quantity("constant", (float(value),))


def without_nulls(data: Mapping[str, Any]) -> Mapping[str, Any]:
    """Drop the known keys that are null. An unknown key is kept, so that it is reported."""
    nulls = [key for key, value in data.items() if value is None and key in _REMOVABLE]
    return {k: v for k, v in data.items() if k not in nulls} if len(nulls) < len(data) else data


def kind_of(data: Mapping[str, Any], kinds: tuple[str, ...], also: tuple[str, ...] = ()) -> str:
    """The one key of `data` that is among `kinds`. The keys in `also` may stand beside it."""
    as_record(data, (), optional=kinds + also)
    given = [key for key in data if key in kinds]
    if len(given) > 1:
        raise InputError(
            f"'{given[0]}' and '{given[1]}' exclude each other. Remove one, or set it to null.",
            (given[1],),
        )
    if not given:
        raise InputError(f"the kind is missing. {suggestion('', kinds)}")
    return given[0]


def parse_quantity(data: object, number: Callable[[Any, Field], float] = as_number) -> Quantity:
    """Read a quantity. `number` checks a constant, a range's ends and a choice's items."""
    if isinstance(data, list) or (isinstance(data, str) and data.startswith(KINDS)):
        raise InputError(f"{shown(data)} is not a quantity. Write it like {{uniform: [0, 10]}}.")
    if not isinstance(data, Mapping):
        return constant(number(data, ()))
    if data.get("formula") is not None:
        return _formula(data)
    data = without_nulls(data)
    kind = kind_of(data, KINDS, also=("weights", "unit"))
    as_record(data, (kind,), optional={"choice": ("weights",), "column": ("unit",)}.get(kind, ()))
    given, at = data[kind], (kind,)
    if kind in ("column", "until"):
        unit = data.get("unit", "")
        unit = as_unit(unit) if "unit" in data and unit != MONEY else unit
        return Quantity(kind, column=as_name(given, at), unit=unit)
    if kind == "exponential":
        return Quantity(kind, (as_number(given, at),))
    if keys := _CENTRE_AND_SPREAD.get(kind):
        record = as_record(given, keys, at)
        centre, spread = (as_number(record[key], (kind, key)) for key in keys)
        if kind == "lognormal":
            as_sigma(spread, (kind, "sigma"))
        return Quantity(kind, (centre, spread)) if spread else constant(centre)
    values = tuple(float(number(item, (kind, i))) for i, item in enumerate(as_list(given, at)))
    for i, value in enumerate(values if kind == "integers" else ()):
        if not value.is_integer():
            raise InputError(f"expected a whole number, got {shown(given[i])}.", (kind, i))
    if kind == "choice":
        return _choice(values, data.get("weights"))
    if kind == "beta":
        if len(values) != 2 or not 1e-3 <= min(values) <= max(values) <= 1e6:
            problem = f"expected [a, b], each from 0.001 to a million, got {shown(given)}."
            raise InputError(problem, at)
    elif len(values) != 2 or values[0] > values[1]:
        raise InputError(f"expected [lowest, highest], got {shown(given)}.", at)
    return Quantity(kind, values)


def _formula(data: Mapping[str, Any]) -> Formula:
    with within("formula"):
        if isinstance(text := data["formula"], Mapping | list):
            raise InputError(f"expected a text such as 2 * wage, got {shown(text)}.")
        expression = parse_expression(getattr(text, "text", str(text)))
    own = {}
    for name, given in data.items():
        if name == "formula" or given is None:
            continue
        if name in KINDS and name not in expression.names:
            problem = f"'formula' and '{name}' exclude each other. Remove one, or set it to null."
            raise InputError(problem, (name,))
        with within(name):
            own[as_name(name)] = quantity = parse_quantity(given, as_signed)
        if quantity.kind == "normal" and not quantity.parameters[0]:
            warn(
                f"{shown(name)} is never negative, since a normal quantity is held above 0. For "
                f"noise around 0, draw a lognormal with a median of 1, and write log({name})."
            )
    if cycle := find_cycle(own):
        raise cycle_error(cycle, (cycle[0],))
    return Formula("formula", expression=expression, own=own)


def as_sigma(value: object, field: Field = ()) -> float:
    if (sigma := as_number(value, field)) > 20:
        raise InputError(f"{sigma:g} is over 20. It is the spread of a logarithm: try 0.5.", field)
    return sigma


def _choice(values: tuple[float, ...], given: object) -> Quantity:
    if not values:
        raise InputError("there is nothing to choose from. List some numbers.", ("choice",))
    return Quantity("choice", values, parse_weights(given, len(values)))


def parse_weights(given: object, count: int) -> tuple[float, ...]:
    """The weights of so many options, which are equal if none are given."""
    items = [1] * count if given is None else as_list(given, ("weights",))
    weights = tuple(as_number(item, ("weights", i)) for i, item in enumerate(items))
    if len(weights) != count or not any(weights):
        problem = f"expected {count} weights, not all 0, got {shown(given)}."
        raise InputError(problem, ("weights",))
    return weights


def parse_count(data: object, least: int = 1) -> Quantity:
    """Read a quantity that counts things. A continuous draw is later rounded."""
    quantity = _not_a_time(parse_quantity(data))
    for value in quantity.parameters if quantity.is_listed else ():
        if value < least or not value.is_integer():
            raise InputError(f"{value:g} cannot be a count. Use whole numbers from {least} up.")
    return quantity


def parse_coordinate(data: object) -> Quantity:
    """Read a quantity of either sign. A normal one is not held above 0, as it is elsewhere."""
    data = without_nulls(data) if isinstance(data, Mapping) else data
    if isinstance(data, Mapping) and data.keys() == {"normal"}:
        record = as_record(data["normal"], ("mean", "sd"), ("normal",))
        mean = as_signed(record["mean"], ("normal", "mean"))
        return Quantity("signed_normal", (mean, as_number(record["sd"], ("normal", "sd"))))
    return _not_a_time(parse_quantity(data, as_signed))


def _not_a_time(quantity: Quantity) -> Quantity:
    if quantity.kind == "until":
        raise InputError("this gives a length of time. Use {column: NAME} here.", ("until",))
    return quantity


class DrawnFact(NamedTuple):
    """A fact that a scenario gives to each agent of a group."""

    quantity: Quantity
    names: tuple[str, ...] = ()
    """The possible names, if the fact is a name. The quantity then draws an index into them."""

    def at(self, u: Floats) -> list[float | str]:
        """The values at the quantiles `u`."""
        return [self._value(number) for number in self.quantity.at(u).tolist()]

    def choices(self) -> list[float | str] | None:
        """Every value that it can take, or None if it has a range."""
        quantity = self.quantity
        if quantity.kind not in ("constant", "choice"):
            return None
        numbers = itertools.compress(quantity.parameters, quantity.weights or [1])
        return list(dict.fromkeys(map(self._value, numbers)))

    def landmarks(self) -> list[float | str]:
        """Values that span what it can take: the greatest, the least, and some between."""
        if (choices := self.choices()) is not None:
            return list(dict.fromkeys([choices[-1], *choices]))
        is_bounded = self.quantity.kind in ("uniform", "integers")
        ends = self.quantity.parameters[::-1] if is_bounded else self.at(np.array([0.999, 0.001]))
        between = (float(f"{each:.12g}") for each in self.at(np.array([0.5, 0.75, 0.25])))
        return list(dict.fromkeys([*ends, *between]))

    def can_be(self, value: float | str) -> bool:
        if (choices := self.choices()) is not None or isinstance(value, str):
            return value in (choices or ())
        match self.quantity.kind, *self.quantity.parameters:
            case "uniform", float(low), float(high):
                return low <= value <= high
            case "integers", float(low), float(high):
                return low <= value <= high and value == int(value)
        return 0 < value < (1 if self.quantity.kind == "beta" else np.inf)

    def written(self) -> Any:
        """As a scenario would have it."""
        data = self.quantity.written()
        if self.names:
            return {**data, "choice": list(self.names)} if isinstance(data, dict) else self.names[0]
        return data

    def _value(self, number: float) -> float | str:
        return self.names[int(number)] if self.names else number


def parse_attributes(data: object) -> dict[str, DrawnFact]:
    if not isinstance(data, Mapping):
        example = "{quality: {uniform: [0, 1]}}"
        raise InputError(f"expected names with quantities, such as {example}, got {shown(data)}.")
    attributes = {}
    for name, given in data.items():
        if given is not None:
            with within(name):
                attributes[as_name(name)] = _attribute(given)
    return attributes


def _attribute(given: object) -> DrawnFact:
    if isinstance(given, str):
        return DrawnFact(constant(0), (as_name(given),))
    choices = given.get("choice") if isinstance(given, Mapping) else None
    if isinstance(given, Mapping) and isinstance(choices, list):
        values = [as_attribute(each, ("choice", i)) for i, each in enumerate(choices)]
        if any(isinstance(value, str) for value in values):
            places = {**given, "choice": list(range(len(choices)))}
            return DrawnFact(parse_quantity(places), tuple(map(as_name, choices)))
    return DrawnFact(parse_quantity(given, as_signed))
