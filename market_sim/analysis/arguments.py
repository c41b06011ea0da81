"""Checks on what a Python caller passes to `run`, to `Results` and to the figures."""

from __future__ import annotations

import numbers
from typing import Any

from market_sim.support.checks import as_whole
from market_sim.support.errors import InputError
from market_sim.support.text import shown


def is_given(value: object) -> bool:
    """Whether an optional argument was given. Unlike `bool`, this does not fail on an array."""
    if isinstance(value, str | int | list | tuple | dict):
        return bool(value)
    return value is not None


def as_items(value: Any, name: str, example: str) -> list[Any]:
    """The items of a list, a range, an array or any other iterable that is not text."""
    if not isinstance(value, str | bytes):
        try:
            return list(value)
        except TypeError:
            pass
    raise InputError(f"expected a list such as {example}, got {shown(value)}.", (name,))


def as_index(value: Any, name: str) -> Any:
    """The number of a point, a replication or a round. Whether it exists is not checked here."""
    return value if isinstance(value, numbers.Real) else as_whole(value, (name,))


def as_points(points: object) -> list[int]:
    """A list of the numbers of sweep points. Whether they exist is not checked here."""
    return [as_index(point, "points") for point in as_items(points, "points", "[0, 1]")]
