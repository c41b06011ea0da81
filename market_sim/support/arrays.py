"""Array types, and rows of unequal length held in flat arrays.

Row i is `items[starts[i]:starts[i + 1]]`. The *offsets* `starts` have the shape (rows + 1,).
"""

from __future__ import annotations

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]
Array = TypeVar("Array", bound=NDArray[Any])


def without_rounding(difference: Any, size: Any) -> Any:
    """A difference of amounts of about `size`, or 0 where it is only their last few bits."""
    return np.where(abs(difference) <= 2.0**-46 * abs(size), 0.0, difference)


def frozen(array: Array) -> Array:
    """Make an array read-only in place, and return it."""
    # By position, since a keyword takes several times as long.
    array.setflags(False)  # type: ignore[call-arg]
    return array


def offsets(lengths: Ints) -> Ints:
    """Where each row starts, and where the last one ends."""
    starts = np.zeros(len(lengths) + 1, np.int64)
    np.add.accumulate(lengths, out=starts[1:])
    return starts


def lengths(starts: Ints) -> Ints:
    """Return the number of items in each row."""
    return starts[1:] - starts[:-1]


def gather(starts: Ints, rows: Ints) -> tuple[Ints, Ints]:
    """Select `rows`: return their new offsets, and where their items are in the old flat array."""
    begin = starts[rows]
    sizes = starts[1:][rows] - begin
    new = offsets(sizes)
    return new, (begin - new[:-1]).repeat(sizes) + np.arange(new[-1])


def ranks(starts: Ints) -> Ints:
    """Each item's position within its row."""
    return np.arange(starts[-1]) - starts[:-1].repeat(lengths(starts))


def join_offsets(parts: list[Ints]) -> Ints:
    """Return the offsets of several sets of rows, put one after another."""
    if len(parts) == 1:
        return parts[0].copy()
    seams = np.cumsum([len(part) for part in parts[:-1]], dtype=np.int64) - 1
    return offsets(np.delete(lengths(np.concatenate(parts)), seams))
