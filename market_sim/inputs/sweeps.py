"""Paths into a scenario: overrides, and the points of a sweep."""

from __future__ import annotations

import contextlib
import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from market_sim.inputs.documents import parse_yaml
from market_sim.support import limits
from market_sim.support.checks import as_record, as_signed, as_whole
from market_sim.support.errors import Field, InputError, UnknownNameError, warn, within
from market_sim.support.text import number, shown, suggestion

_LISTS = ("uniform", "integers", "choice", "rates", "deviations")


class Change(NamedTuple):
    """A new value for one path of a scenario, from an override or from a sweep."""

    path: str
    value: Any
    origin: Field | None
    """Where it stands in the sweep, or None for an override."""


def parse_override(text: str) -> tuple[str, Any]:
    path, equals, value = text.partition("=")
    try:
        if not equals or not path.strip():
            raise InputError("expected PATH=VALUE, such as platform.mechanism=clock-mm.")
        return path.strip(), parse_yaml(value)
    except InputError as error:
        raise InputError(error.problem, file=f"--set {text}") from None


def _dotted(path: str) -> str:
    return re.sub(r"\[([0-9]+)\]", r".\1", path)


def keys_of(data: Any, path: str) -> Field:
    """Split `path` into keys. A name may hold dots, so the longest that `data` has is taken."""
    words = _dotted(path).split(".")
    keys: list[str | int] = []
    while words:
        taken = 1
        key: str | int = words[0]
        if isinstance(data, list):
            if words[0] not in map(str, range(len(data))):
                problem = f"{shown(words[0])} is not a position in a list of {len(data)}."
                raise InputError(f"{problem} Count from 0.")
            key = int(words[0])
            data = data[key]
        else:
            known = data if isinstance(data, Mapping) else {}
            lengths = range(len(words), 0, -1)
            in_grid = keys[:1] == ["sweep"] and isinstance(keys[-1], int) | (len(keys) == 1)
            taken = next(
                (n for n in lengths if ".".join(words[:n]) in known), len(words) if in_grid else 1
            )
            key = ".".join(words[:taken])
            if keys in (["requesters"], ["providers"]) and key not in known:
                raise InputError(f"there is no group {shown(key)}. {suggestion(key, known)}")
            if key.isdigit() and keys and keys[-1] in _LISTS and not known:
                raise InputError(
                    f"the scenario has no list at {keys[-1]} to change. Set all of it."
                )
            data = known.get(key)
        keys.append(key)
        words = words[taken:]
        limits.NESTING.check(len(keys), remedy="Shorten the path")
    return tuple(keys)


def value_at(data: Any, path: str) -> Any:
    """What `data` has at `path`, or None."""
    try:
        for key in keys_of(data, path):
            data = data[key]
    except (InputError, LookupError, TypeError):
        return None
    return data


def _replaced(data: Any, keys: Field, value: Any) -> Any:
    """Copy `data` with `value` at `keys`. Nothing is changed in place: aliases share data."""
    if not keys:
        return value
    if isinstance(keys[0], int):
        return [_replaced(v, keys[1:], value) if i == keys[0] else v for i, v in enumerate(data)]
    known = data if isinstance(data, Mapping) else {}
    return {**known, keys[0]: _replaced(known.get(keys[0]), keys[1:], value)}


def changed(data: dict[str, Any], changes: Sequence[Change]) -> dict[str, Any]:
    """A copy of the scenario's data with the changes made, in order."""
    for change in changes:
        try:
            data = _replaced(data, keys_of(data, change.path), change.value)
        except InputError as error:
            _blame(error, change)
            raise
    return data


@contextlib.contextmanager
def blaming(data: Any, changes: Sequence[Change]) -> Iterator[None]:
    """Make an InputError from the block name the override or swept value that caused it."""
    try:
        yield
    except InputError as error:
        for change in reversed(changes) if error.file is None and error.field else ():
            with contextlib.suppress(InputError):
                keys = keys_of(data, change.path)
                under = error.field[: len(keys)] == keys
                unknown = isinstance(error, UnknownNameError) and len(error.field) < len(keys)
                if under or (unknown and keys[: len(error.field)] == error.field):
                    _blame(error, change)
                    break
        raise


def _blame(error: InputError, change: Change) -> None:
    if change.origin is None:
        error.file, error.field = f"the override {change.path}", ()
    else:
        error.field = change.origin


def overridden(data: dict[str, Any], overrides: Sequence[Change]) -> dict[str, Any]:
    """Apply the overrides. An overridden path leaves the sweep, which would otherwise undo it."""
    data = changed(data, overrides)
    sweep = data.get("sweep")
    grids: list[Any] = sweep if isinstance(sweep, list) else [sweep]
    if not all(isinstance(grid, Mapping) for grid in grids):
        return data
    for override in overrides:
        for path in dict.fromkeys(path for grid in grids for path in grid):
            if _dotted(override.path).startswith(f"{_dotted(path)}."):
                problem = f"the sweep replaces all of {path}. Override that path, or the sweep."
                raise InputError(problem, file=f"the override {override.path}")
            if _dotted(override.path) == _dotted(path):
                warn(f"{path} is overridden, so it is no longer swept.")
                grids = [{key: v for key, v in grid.items() if key != path} for grid in grids]
                grids = [grid for i, grid in enumerate(grids) if grid not in grids[:i]]
                data = {**data, "sweep": grids if len(grids) > 1 else grids[0] or None}
    return data


def sweep_points(sweep: Any) -> list[list[Change]]:
    """The changes that make each point. The last path of a grid varies fastest."""
    if not sweep:
        return [[]]
    grids = []
    for i, grid in enumerate(sweep if isinstance(sweep, list) else [sweep]):
        at: Field = ("sweep", i) if isinstance(sweep, list) else ("sweep",)
        if not isinstance(grid, Mapping):
            problem = f"expected paths with lists, such as {{seed: [1, 2]}}, got {shown(grid)}."
            raise InputError(problem, at)
        _check_mechanism_paths(grid, at)
        grids.append([_axis(path, values, (*at, path)) for path, values in grid.items()])
    with within("sweep"):
        limits.POINTS.check(sum(math.prod(map(len, axes)) for axes in grids))
    # A path inside another is set after it.
    return [
        sorted(point, key=lambda c: sum(c.path.startswith(f"{other.path}.") for other in point))
        for axes in grids
        for point in itertools.product(*axes)
    ]


def _check_mechanism_paths(grid: Mapping[str, Any], at: Field) -> None:
    """Refuse a path into one mechanism's arguments, which would replace the grid's others."""
    listed = grid.get("platform.mechanism")
    for path in (path for path in grid if str(path).startswith("platform.mechanism.")):
        for each in listed if isinstance(listed, list) else ():
            name = next(iter(each), "") if isinstance(each, Mapping) else each
            if not path.startswith(f"platform.mechanism.{name}."):
                problem = f"this grid also has the mechanism {shown(name)}, which has no such path"
                raise InputError(f"{problem}. Use a list of grids, one for each.", (*at, path))


def _axis(path: str, values: Any, at: Field) -> list[Change]:
    """One change for each of the values that a sweep lists for `path`."""
    if path.partition(".")[0] == "sweep":
        raise InputError("a sweep cannot change itself. Use a list of grids.", at)
    if isinstance(values, Mapping) and values.keys() & {"from", "to"}:
        with within(*at):
            return [Change(path, value, at) for value in _range(values)]
    if not isinstance(values, list) or not values:
        forms = "such as [1, 2], or a range, such as {from: 1, to: 2, step: 0.25}"
        raise InputError(f"expected a list of values, {forms}, got {shown(values)}.", at)
    return [Change(path, value, (*at, i)) for i, value in enumerate(values)]


def _range(data: Mapping[str, Any]) -> list[float]:
    """The numbers of {from, to, step} or {from, to, count}. Both ends are included."""
    given = as_record(data, ("from", "to"), optional=("step", "count"))
    if ("step" in given) == ("count" in given):
        raise InputError("a range needs `step` or `count`. Write {from: 1, to: 2, step: 0.25}.")

    def as_written(key: str) -> Fraction:  # so that three steps of 0.1 make 0.3
        return Fraction(repr(as_signed(given[key], (key,))))

    first, last = as_written("from"), as_written("to")
    if "count" in given:
        count = as_whole(given["count"], ("count",), least=2)
        step = (last - first) / (count - 1)
    else:
        step = as_written("step")
        if not step or (last - first) / step < 0:
            ends = f"{number(float(first))} to {number(float(last))}"
            problem = f"steps of {number(float(step))} never lead from {ends}. Change the step."
            raise InputError(problem, ("step",))
        count = (last - first) // step + 1
    limits.POINTS.check(min(count, 10**100))
    values = [first + i * step for i in range(count)]
    return [int(value) if value.denominator == 1 else float(value) for value in values]
