"""Prices that are linear forms in unknowns. What cannot be modelled exactly ends the attempt."""

from __future__ import annotations

import math
import operator
import sys
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any, NoReturn
from weakref import WeakValueDictionary

from market_sim.incentives.proving.watching import CodeLine, authors_line
from market_sim.market.outcome import Unknown

BELOW, ZERO, ABOVE, ANY_SIGN = 1, 2, 4, 7
"""A set of signs is a sum of these."""
CONSTANT = -1
"""Stands for the number of an unknown in a form's constant term."""
NEAR = 1e-9
_MIRRORED = (0, 4, 2, 6, 1, 5, 3, 7)
_MOST_COMPARISONS = 300
_KEPT = 200_000
Terms = tuple[tuple[int, Fraction], ...]
Witness = tuple[Fraction, ...]


class Form:
    """A linear form in the unknowns. Equal forms are one object, so they hash quickly."""

    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        self.is_constant = all(unknown == CONSTANT for unknown, _ in terms)
        self._denominator = math.lcm(*(weight.denominator for _, weight in terms))
        self.whole_terms = [(unknown, int(weight * self._denominator)) for unknown, weight in terms]
        self.float_terms = [(unknown, float(weight)) for unknown, weight in terms]
        signs = {weight > 0 for _, weight in terms}
        self.signs = ZERO | ABOVE if signs == {True} else ANY_SIGN
        """Those that it can have, as far as is plain from the unknowns being 0 or more."""

    def at(self, witness: Witness) -> Fraction:
        return sum((w * (1 if k == CONSTANT else witness[k]) for k, w in self.terms), Fraction())

    def has_sign(self, signs: int, witness: Witness) -> bool:
        value = self.at(witness)
        return bool(signs & (ZERO if not value else ABOVE if value > 0 else BELOW))

    @property
    def constant(self) -> Fraction:
        return dict(self.terms).get(CONSTANT, Fraction())


Condition = tuple[Form, int]
"""That the form has one of these signs."""
_forms = WeakValueDictionary[Terms, Form]()


def form_of(terms: Iterable[tuple[int, Fraction]]) -> Form:
    key = tuple(sorted(term for term in terms if term[1]))
    return _forms.get(key) or _forms.setdefault(key, Form(key))


def unknown(number: int) -> Form:
    return form_of([(number, Fraction(1))])


def as_written(number: float | Fraction) -> Fraction:
    """A float in the code stands for its shortest decimal, so that 0.1 is a tenth."""
    return Fraction(repr(float(number))) if isinstance(number, float) else Fraction(number)


@lru_cache(_KEPT, typed=True)
def constant(number: float | Fraction) -> Form:
    return form_of([(CONSTANT, as_written(number))])


@lru_cache(_KEPT)
def plus(one: Form, other: Form, sign: int = 1) -> Form:
    weights = dict(one.terms)
    for k, weight in other.terms:
        weights[k] = weights.get(k, 0) + sign * weight
    return form_of(weights.items())


@lru_cache(_KEPT)
def times(form: Form, factor: Form, power: int = 1) -> Form:
    """`factor` is constant. A `power` of -1 divides by it."""
    by = factor.constant**power
    return form_of((k, weight * by) for k, weight in form.terms)


@lru_cache(_KEPT)
def _difference(one: Form, other: Form) -> tuple[Form, bool]:
    """Scaled so that its last weight is 1, and whether that has changed its sign."""
    form = plus(one, other, -1)
    if form.is_constant:
        return form, False
    last = form.terms[-1][1]
    return form_of((k, weight / last) for k, weight in form.terms), last < 0


class NotSymbolic(BaseException):
    """The code did something that a symbol cannot. A plug-in's `except Exception` must miss it."""

    def __init__(self, what: str, place: CodeLine | None) -> None:
        super().__init__(what, place)
        self.what, self.place = what, place


class StalePrice(BaseException):
    """The code kept a price after its call, so it remembers."""


class Path:
    """One run of the mechanism: its witness, and what its comparisons have come to."""

    def __init__(self, witness: Witness) -> None:
        self.witness, self.is_over = witness, False
        self.conditions: dict[Condition, None] = {}
        self.stop: NotSymbolic | None = None
        """The first thing that could not be modelled, even if the code caught the exception."""
        self.identity: CodeLine | None = None
        """Where it first compared two amounts that are always equal, as floats may not have it."""
        self._close_calls: list[tuple[Form, float]] = []
        self._signs: dict[Form, int] = {}
        self._values: dict[Form, tuple[float, float]] = {}
        self._floats = [*map(float, witness), 1.0]  # the last is for the CONSTANT term
        self._slack = NEAR * max(self._floats)
        denominator = math.lcm(*(each.denominator for each in witness))
        self._whole = [*(int(each * denominator) for each in witness), denominator]

    def price(self, number: int) -> Price:
        return Price(unknown(number), self._floats[number], self)

    def give_up(self, what: str, place: CodeLine | None = None) -> NoReturn:
        """`what` is a key of `advice.ADVICE`."""
        if self.is_over:
            raise StalePrice
        self.stop = self.stop or NotSymbolic(what, place or authors_line(sys._getframe()))
        raise self.stop

    def holds(self, one: Form, near_one: float, other: Form, near_other: float, signs: int) -> bool:
        """Whether one less the other has one of these `signs`. The floats are as floats have it."""
        if abs(near_one - near_other) <= NEAR * abs(near_one):
            self._close_calls += [(one, near_one), (other, near_other)]
        self._check_digits(plus(one, other, -1), near_one - near_other)
        form, is_mirrored = _difference(one, other)
        if (sign := self._signs.get(form)) is None:
            total = 0
            for k, weight in form.whole_terms:
                total += weight * self._whole[k]
            sign = self._signs[form] = ZERO if not total else ABOVE if total > 0 else BELOW
            if len(self._signs) > _MOST_COMPARISONS:
                self.give_up("loop")
        signs = _MIRRORED[signs] if is_mirrored else signs
        if not form.is_constant:
            self.conditions[form, signs if sign & signs else ANY_SIGN - signs] = None
        return bool(sign & signs)

    def _check_digits(self, difference: Form, near: float) -> None:
        """Beside a huge number, a float loses the digits of a price, and a symbol does not."""
        if (known := self._values.get(difference)) is None:
            terms = [w * self._floats[k] for k, w in difference.float_terms]
            slack = self._slack + NEAR * sum(map(abs, terms))
            known = self._values[difference] = sum(terms), slack
        if abs(known[0] - near) > known[1]:
            self.give_up("digits")

    @property
    def hangs_on_rounding(self) -> bool:
        """Whether some comparison was close to a tie, between amounts that floats cannot hold."""
        return any(form.at(self.witness) != near for form, near in self._close_calls)


_NUMBERS = (int, bool, float, Fraction)
"""NumPy's are left out: comparing with one gives a boolean that adds up differently."""
_FLOATS_NAMES = frozenset(dir(float))


class Price(Unknown):
    """Stands in for a float. It has a form, and the value that floats would give at the witness."""

    __slots__ = ("parts",)
    __array_ufunc__ = None  # so that NumPy leaves its operators to this class, which refuses them

    def __init__(self, form: Form, near: float, path: Path) -> None:
        _set_parts(self, (form, near, path))

    def __getattribute__(self, name: str) -> Any:
        """It has a float's attributes and no others, so `isinstance` and `hasattr` are fooled."""
        if name == "__class__":
            return float
        if name == "real":
            return self
        if name == "__reduce_ex__" and sys._getframe(1).f_globals.get("__name__") == "copy":
            return lambda protocol: "price"  # which tells `copy` that it needs no copy
        if name in _OPERATORS:
            return object.__getattribute__(self, name)
        if name in _FLOATS_NAMES or name.startswith("__array"):
            parts_of(self)[2].give_up("numpy" if name.startswith("__array") else "method")
        raise AttributeError(f"'float' object has no attribute {name!r}")

    def __neg__(self) -> Any:
        return _multiply(self, -1)

    def __pos__(self) -> Any:
        return self

    def __abs__(self) -> Any:
        return _multiply(self, -1 if _compare(self, 0, BELOW) else 1)

    def __bool__(self) -> bool:
        return bool(_compare(self, 0, BELOW | ABOVE))

    def __dir__(self) -> Sequence[str]:
        return dir(float)


parts_of: Callable[[Price], tuple[Form, float, Path]] = vars(Price)["parts"].__get__
_set_parts = vars(Price)["parts"].__set__


def _operand(price: Price, other: Any) -> tuple[Form | None, Any]:
    """The form of `other` if it is finite, and its float if it is a number."""
    path, kind = parts_of(price)[2], type(other)
    if path.is_over or (kind is Price and parts_of(other)[2] is not path):
        raise StalePrice
    if kind is Price:
        return parts_of(other)[:2]
    if kind in _NUMBERS:
        return constant(other) if math.isfinite(other) else None, float(other)
    if other is not None and kind is not str:  # it might have treated a float otherwise
        path.give_up("numpy" if kind.__module__ == "numpy" else "operand")
    return None, None


def _add(price: Price, other: Any, sign: int = 1) -> Any:
    (own, near, path), (form, value) = parts_of(price), _operand(price, other)
    if form is None:
        return NotImplemented if value is None else sign * value
    return Price(plus(own, form, sign), near + sign * value, path)


def _subtract_from(price: Price, other: Any) -> Any:
    return _add(_multiply(price, -1), other)


def _multiply(price: Price, other: Any) -> Any:
    (own, near, path), (form, value) = parts_of(price), _operand(price, other)
    if value is None:
        return NotImplemented
    if form is None:
        return value * (_compare(price, 0, ABOVE) - _compare(price, 0, BELOW))
    if not (own.is_constant or form.is_constant):
        path.give_up("product")
    return Price(times(own, form) if form.is_constant else times(form, own), near * value, path)


def _divide(price: Price, other: Any) -> Any:
    (own, near, path), (form, value) = parts_of(price), _operand(price, other)
    if form is None:
        return NotImplemented if value is None else 0.0 / value
    if not form.is_constant or bool(form.terms) != bool(value):
        path.give_up("quotient")
    quotient = near / value  # this raises for 0, as a float does
    return Price(times(own, form, -1), quotient, path)


def _compare(price: Price, other: Any, signs: int) -> Any:
    (own, near, path), (form, value) = parts_of(price), _operand(price, other)
    if value is None:
        return NotImplemented
    if form is None:
        sign = BELOW if value > 0 else ABOVE
        return signs == BELOW | ABOVE if math.isnan(value) else bool(signs & sign)
    if form is own and other is not price and not path.identity:
        path.identity = authors_line(sys._getframe())
    return path.holds(own, near, form, value, signs)


def _comparison(signs: int) -> Callable[..., Any]:
    return lambda price, other: _compare(price, other, signs)


def _refusal(what: str) -> Callable[..., Any]:
    return lambda price, *_: parts_of(price)[2].give_up(what)


_REFUSED = {
    "float": "float int complex",
    "rounding": "round trunc floor ceil floordiv rfloordiv mod rmod divmod rdivmod",
    "product": "pow rpow",
    "quotient": "rtruediv",
    "hash": "hash",
    "text": "repr str format",
    "method": "sizeof reduce reduce_ex getstate setattr delattr",
}
_OPERATORS: dict[str, Callable[..., Any]] = {
    "__add__": _add,
    "__radd__": _add,
    "__sub__": lambda price, other: _add(price, other, -1),
    "__rsub__": _subtract_from,
    "__mul__": _multiply,
    "__rmul__": _multiply,
    "__truediv__": _divide,
    "__lt__": _comparison(BELOW),
    "__le__": _comparison(BELOW | ZERO),
    "__eq__": _comparison(ZERO),
    "__ne__": _comparison(BELOW | ABOVE),
    "__ge__": _comparison(ZERO | ABOVE),
    "__gt__": _comparison(ABOVE),
}
for _name, _method in _OPERATORS.items():
    setattr(Price, _name, _method)
for _what, _names in _REFUSED.items():
    for _name in _names.split():
        setattr(Price, f"__{_name}__", _refusal(_what))


class Exact(Fraction):
    """A fraction that stays one when it meets a float, for ties that floats cannot hold."""


def _exactly(name: str, is_reflected: bool) -> Callable[..., Any]:
    def method(own: Fraction, other: Any) -> Any:
        if not isinstance(other, int | float | Fraction):
            return NotImplemented
        pair = (Fraction(own), as_written(other)) if math.isfinite(other) else (float(own), other)
        result = getattr(operator, name)(*(pair[::-1] if is_reflected else pair))
        return Exact(result) if isinstance(result, Fraction) else result

    return method


for _name in ("add", "sub", "mul", "truediv", "lt", "le", "eq", "ne", "ge", "gt"):
    setattr(Exact, f"__{_name}__", _exactly(_name, False))
for _name in ("add", "sub", "mul"):
    setattr(Exact, f"__r{_name}__", _exactly(_name, True))
