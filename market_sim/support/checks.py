"""Checks on names, numbers and paths as users write them.

Each `as_` function returns the checked value, or raises an InputError that names `field`. YAML
leaves open whether `010` or `true` is a name, so such a value keeps its spelling until then.
"""

from __future__ import annotations

import contextlib
import datetime
import math
import numbers
import os
import unicodedata
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from market_sim.support.errors import Field, InputError, UnknownNameError
from market_sim.support.limits import MAX_PRICE, NESTING
from market_sim.support.text import shown, suggestion

UNITS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
"""The units of time, in seconds."""


class Spelled:
    """A number that remembers its spelling, because `010` may turn out to be a name."""

    text: str


class SpelledInt(Spelled, int):
    """A whole number with its spelling."""


class SpelledFloat(Spelled, float):
    """A real number with its spelling."""


class Flag(str):
    """A bare `true` or `false`: a name in most places, and a boolean as a policy's argument."""


def unspelled(data: Any) -> Any:
    """`data` with every number as a number and every flag as a boolean."""
    if isinstance(data, Mapping):
        return {key: unspelled(value) for key, value in data.items()}
    if isinstance(data, list):
        return [unspelled(item) for item in data]
    if isinstance(data, Spelled):
        return data + 0  # type: ignore[operator]
    return data.lower() == "true" if isinstance(data, Flag) else data


def as_name(value: object, field: Field = ()) -> str:
    """Check a name. A number is taken as it was spelled, so that `010` stays `010`."""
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


def as_signed(value: Any, field: Field = ()) -> float:
    """A finite number of either sign."""
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        if -MAX_PRICE <= float(value) < 0:
            return float(value)
    return as_number(value, field)


def as_seconds(value: Any, field: Field = ()) -> float:
    if not (seconds := as_number(value, field)):
        raise InputError("0 leaves no time. Give a number of seconds above 0.", field)
    return seconds


def as_whole(value: Any, field: Field = (), least: int = 0) -> int:
    amount = as_number(value, field)
    if not amount.is_integer() or amount < least:
        raise InputError(f"expected a whole number from {least} up, got {shown(value)}.", field)
    return int(value if isinstance(value, numbers.Integral) else amount)


def as_path(value: object, field: Field = ()) -> Path:
    if not isinstance(value, str | os.PathLike) or not isinstance(os.fspath(value), str):
        raise InputError(f"expected a path, got {shown(value)}. Give it as text or a Path.", field)
    return user_path(value)


def as_record(
    value: object, keys: tuple[str, ...], field: Field = (), optional: tuple[str, ...] = ()
) -> Mapping[str, Any]:
    """A mapping with these keys and no others."""
    if not isinstance(value, Mapping):
        problem = f"expected a mapping with {', '.join(keys)}, got {shown(value)}."
        raise InputError(problem, field)
    for key in value:
        if key not in keys + optional:
            problem = f"unknown key {shown(key)}. {suggestion(str(key), keys + optional)}"
            raise UnknownNameError(problem, (*field, str(key)))
    for key in keys:
        if key not in value:
            raise InputError(f"'{key}' is missing. Add it.", field)
    return value


def as_list(value: object, field: Field) -> list[Any] | tuple[Any, ...]:
    if not isinstance(value, list | tuple):
        raise InputError(f"expected a list such as [a, b], got {shown(value)}.", field)
    return value


def as_choice(value: object, choices: Collection[str], field: Field = ()) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{shown(value)} is not known. {suggestion(str(value), choices)}", field)
    return str(value)


def as_unit(given: object) -> str:
    return as_choice(f"{given}s" if f"{given}s" in UNITS else given, tuple(UNITS), ("unit",))


def plain(data: Any, depth: int = 0) -> Any:
    """A copy of what a Python caller gave, in the types that a YAML file would give."""
    NESTING.check(depth, remedy="Flatten the data")
    if isinstance(data, Mapping):
        return {as_name(key): plain(value, depth + 1) for key, value in data.items()}
    if isinstance(data, list | tuple | range):
        return [plain(item, depth + 1) for item in data]
    if hasattr(data, "tolist"):
        return data.tolist()
    if isinstance(data, os.PathLike | datetime.date):
        return str(data)
    if data is None or isinstance(data, str | int | float):
        return data
    raise InputError(f"{shown(data)} cannot be stored. Use numbers, text, lists and mappings.")


def user_path(given: str | os.PathLike[str], folder: Path = Path()) -> Path:
    """The file that a user means. A relative path starts from `folder`.

    A leading ~ is the home folder, as in a shell, and no other character is special. A relative
    path stays relative, so that messages show it as it was given.
    """
    path = folder / _expanded(os.fspath(given))
    # Path drops the dot of ./~, and what is left must not be taken for the home folder later.
    return path if _expanded(str(path)) == str(path) else path.absolute()


def _expanded(text: str) -> str:
    try:
        return os.path.expanduser(text)
    except ValueError:  # no user can have this name, so it is a file's
        return text
