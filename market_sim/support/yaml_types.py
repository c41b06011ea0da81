"""Values that YAML leaves open: whether `010` or `true` is a name depends on where it stands."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any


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
