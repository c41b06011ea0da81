"""The keys `sites` and `location`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from market_sim.inputs.quantities import SITES, Quantity, kind_of, parse_coordinate, without_nulls
from market_sim.support import limits
from market_sim.support.checks import as_name, as_number, as_record, as_signed, as_whole
from market_sim.support.errors import Field, InputError, within
from market_sim.support.text import shown

PLANE, EARTH = ("x", "y"), ("lat", "lon")
OFFERS = EACH, ALL = ("each", "all")


class Location(NamedTuple):
    """Where a group's agents are."""

    axes: tuple[str, str]
    """PLANE or EARTH."""
    coordinates: tuple[Quantity, ...]


class NamedPoints(NamedTuple):
    """Sites that the scenario lists."""

    names: tuple[str, ...]
    coordinates: tuple[tuple[float, float], ...]


class RandomPoints(NamedTuple):
    """Sites that are drawn uniformly from a rectangle with a corner at the origin."""

    sites: int
    width: float
    height: float


class Grid(NamedTuple):
    """A site at the centre of each square that holds a job."""

    width: float


SiteChoice = NamedPoints | RandomPoints | Grid


def parse_location(data: object) -> Location:
    if not isinstance(data, Mapping):
        raise InputError(f"expected {{x: 0, y: 0}} or {{lat: 48.9, lon: 2.4}}, got {shown(data)}.")
    as_record(data, (), optional=(*PLANE, *EARTH, "column"))
    given = {key: value for key, value in data.items() if value is not None}
    if given.keys() == {"column"}:  # each cell holds both
        return Location(EARTH, (parse_coordinate(given),) * 2)
    axes = EARTH if given.keys() & EARTH else PLANE
    if given.keys() != set(axes):
        raise InputError(
            f"expected either x and y, or lat and lon, or one column, got {shown(list(given))}."
        )
    coordinates = []
    for axis in axes:
        with within(axis):
            coordinates.append(parse_coordinate(given[axis]))
    return Location(axes, tuple(coordinates))


def parse_sites(data: object) -> SiteChoice:
    if not isinstance(data, Mapping):
        raise InputError(f"expected a kind of sites, such as {{grid: 0.5}}, got {shown(data)}.")
    data = without_nulls(data)
    kind = kind_of(data, SITES, ("width", "height"))
    given = as_record(data, (kind, "width", "height") if kind == "random" else (kind,))[kind]
    if kind == "random":
        limits.TASK_TYPES.check(count := as_whole(given, (kind,), least=1), (kind,))
        return RandomPoints(count, *(as_number(data[key], (key,)) for key in ("width", "height")))
    if kind == "grid":
        if (width := as_number(given, (kind,))) < 1e-12:
            raise InputError(f"a square cannot be {width:g} wide. Write more, such as 1.", (kind,))
        return Grid(width)
    if not isinstance(given, Mapping) or not given:
        raise InputError(
            f"expected places by name, such as {{a: [0, 0]}}, got {shown(given)}.", (kind,)
        )
    points = {as_name(name, (kind,)): _point(at, (kind, name)) for name, at in given.items()}
    if len(points) < len(given):
        raise InputError("two sites have the same name. Give each its own.", (kind,))
    return NamedPoints(tuple(points), tuple(points.values()))


def _point(given: object, field: Field) -> tuple[float, float]:
    if not isinstance(given, list) or len(given) != 2:
        raise InputError(f"expected [x, y] or [lat, lon], got {shown(given)}.", field)
    return as_signed(given[0], (*field, 0)), as_signed(given[1], (*field, 1))
