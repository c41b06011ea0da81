"""Names and numbers as users write them."""

from __future__ import annotations

import math
import numbers
import unicodedata
from collections.abc import Mapping
from typing import Any

from market_sim.support.errors import Field, InputError
from market_sim.support.limits import MAX_PRICE
from market_sim.support.text import shown, suggestion


class Spelled:
    """A number that remembers its spelling, because `010` may turn out to be a name."""

    text: str


class SpelledInt(Spelled, int):
    pass


class SpelledFloat(Spelled, float):
    pass


def as_name(value: object, field: Field = ()) -> str:
    if isinstance(value, Spelled):
        return value.text
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return str(value)
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"expected a name, got {shown(value)}. Write one, in quotes.", field)
    if value.isascii():
        return str(value.strip())
    if any("\ud800" <= letter <= "\udfff" for letter in value):
        raise InputError(f"{shown(value)} is not valid Unicode. Type the name again.", field)
    return unicodedata.normalize("NFC", value.strip())


def as_number(value: Any, field: Field = ()) -> float:
    """A finite number that is not negative."""
    try:
        if isinstance(value, bool | bytes):
            raise TypeError
        amount = float(value)
    except (TypeError, ValueError):
        problem = f"expected a number, got {shown(value)}. Write it like 12 or 0.5."
        raise InputError(problem, field) from None
    except OverflowError:
        amount = 2 * MAX_PRICE
    if 0 <= amount <= MAX_PRICE:
        return amount + 0.0
    if math.isnan(amount):
        raise InputError("NaN is not a number. Write one, such as 12 or 0.5.", field)
    if math.isinf(amount):
        raise InputError(f"{shown(value)} is infinite. Write a finite number.", field)
    if amount < 0:
        raise InputError(f"{shown(value)} is negative. Write 0 or more.", field)
    raise InputError(f"{shown(value)} is over {MAX_PRICE:g}. Use a larger unit.", field)


def as_whole(value: Any, field: Field = (), least: int = 0) -> int:
    amount = as_number(value, field)
    if not amount.is_integer() or amount < least:
        raise InputError(f"expected a whole number from {least} up, got {shown(value)}.", field)
    return int(value if isinstance(value, numbers.Integral) else amount)


def as_record(value: object, keys: tuple[str, ...], field: Field) -> Mapping[str, Any]:
    """A mapping with exactly these keys."""
    if not isinstance(value, Mapping):
        problem = f"expected a mapping with {', '.join(keys)}, got {shown(value)}."
        raise InputError(problem, field)
    for key in value:
        if key not in keys:
            problem = f"unknown key {shown(key)}. {suggestion(str(key), keys)}"
            raise InputError(problem, (*field, str(key)))
    for key in keys:
        if key not in value:
            raise InputError(f"'{key}' is missing. Add it.", field)
    return value


def as_list(value: object, field: Field) -> list[Any] | tuple[Any, ...]:
    if not isinstance(value, list | tuple):
        raise InputError(f"expected a list such as [a, b], got {shown(value)}.", field)
    return value


def plain(data: Any) -> Any:
    """`data` in Python's own types. A number whose spelling would be lost is kept as it is."""
    if isinstance(data, Mapping):
        return {key: plain(value) for key, value in data.items()}
    if isinstance(data, list | tuple | range):
        return [plain(item) for item in data]
    if hasattr(data, "tolist"):
        return data.tolist()
    return data
