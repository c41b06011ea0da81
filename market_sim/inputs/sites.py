"""Task types that have places: the keys `sites` and `location`, and finding the sites in reach."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from market_sim.market.quantities import SITES, Quantity, kind_of, parse_coordinate, without_nulls
from market_sim.support import limits
from market_sim.support.arrays import Floats, Ints, offsets, ranks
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


EARTH_RADIUS = 6371.0088
"""The mean radius, in km."""
_SLACK = 1e-9
"""A site that is out of reach by this share, as rounding can make it, is in reach."""


class Nearby(NamedTuple):
    """Place i has the sites `site[start[i]:start[i + 1]]`, the nearest first."""

    start: Ints
    site: Ints
    distance: Floats


@dataclass(frozen=True, eq=False)
class Sites:
    """The task types' places. Every array of places has the shape (places, 2)."""

    names: tuple[str, ...]
    coordinates: Floats
    axes: tuple[str, str]

    def site_of(self, places: Floats) -> Ints:
        """The site that a job at each place wants."""
        return self.near(places, np.full(len(places), np.inf), np.ones(len(places), np.int64)).site

    def near(self, places: Floats, reach: Floats, most: Ints) -> Nearby:
        """For each place, up to `most` of the sites within its `reach`. The earlier wins a tie."""
        points = self.in_space(places)
        radius = self._radius(points, reach, most)
        counts = self._tree.query_ball_point(points, radius, return_length=True).astype(np.int64)
        limits.ROUND_TASKS.check(counts.sum(), remedy="Lower `reach` or `bids`")
        found = itertools.chain.from_iterable(self._tree.query_ball_point(points, radius))
        site, owner = np.fromiter(found, np.int64), np.arange(len(places)).repeat(counts)
        line = np.sqrt(((self.points[site] - points[owner]) ** 2).sum(axis=1))
        kept = np.lexsort((site, line, owner))[ranks(offsets(counts)) < most[owner]]
        return Nearby(
            offsets(np.minimum(counts, most)), site[kept], self._along_surface(line[kept])
        )

    def count_near(self, places: Floats, reach: Floats) -> Ints:
        radius = self._straight(reach) * (1 + _SLACK)
        counts = self._tree.query_ball_point(self.in_space(places), radius, return_length=True)
        return np.asarray(counts, np.int64)

    def _radius(self, points: Floats, reach: Floats, most: Ints) -> Floats:
        """No farther than the last site that is kept, so that the work follows the bids."""
        radius = self._straight(reach).copy()
        for count in np.unique(most[most < len(self.names)]):
            last = self._tree.query(points[most == count], [count])[0][:, 0]
            radius[most == count] = np.minimum(radius[most == count], last)
        return radius * (1 + _SLACK)

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.points)

    @cached_property
    def points(self) -> Floats:
        return self.in_space(self.coordinates)

    def distance(self, one: Floats, other: Floats) -> Floats:
        """Between each two points `in_space`."""
        return self._along_surface(np.sqrt(((one - other) ** 2).sum(axis=1)))

    def in_space(self, places: Floats) -> Floats:
        """The nearer of two sites on the earth is also the nearer by a line through it."""
        if self.axes != EARTH:
            return places
        lat, lon = np.radians(places).T
        directions = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
        return np.asarray(EARTH_RADIUS * np.stack(directions, axis=1))

    def _straight(self, distance: Floats) -> Floats:
        if self.axes != EARTH:
            return distance
        return 2 * EARTH_RADIUS * np.sin(np.minimum(distance / (2 * EARTH_RADIUS), np.pi / 2))

    def _along_surface(self, line: Floats) -> Floats:
        if self.axes != EARTH:
            return line
        return 2 * EARTH_RADIUS * np.arcsin(np.minimum(line / (2 * EARTH_RADIUS), 1))


_KM_A_DEGREE = EARTH_RADIUS * np.pi / 180
_WIDER = "Widen the squares"
Squares = np.ndarray[Any, np.dtype[np.complex128]]
"""Each as column + row × i, which NumPy can sort and search as one value."""


class Stretches(NamedTuple):
    """The values that one coordinate takes: those from each `low` to its `high`."""

    low: Floats
    high: Floats


class Lattice(NamedTuple):
    """All the squares of one width.

    On the earth, rows follow the parallels, and each is cut into squares from the prime meridian.
    So a square has the same width in km everywhere, and its name does not depend on the data.
    """

    width: float
    axes: tuple[str, str]

    def squares_of(self, places: Floats) -> Squares:
        across, up = self._across_and_up(*places.T)
        rows = _cell(up / self._height)
        return np.asarray(_cell(across / self._widths(rows)) + 1j * rows)

    def squares_over(self, first: Stretches, second: Stretches) -> Squares:
        """Those in which a place can be, if its two coordinates are drawn independently."""
        across, up = self._across_and_up(first, second)
        rows = np.unique(_from_to(_cell(up.low / self._height), _cell(up.high / self._height))[0])
        limits.TASK_TYPES.check(len(rows) * len(across.low) / 20, remedy=_WIDER)
        low, high = (_cell(each / self._widths(rows)[:, None]).ravel() for each in across)
        columns, counts = _from_to(low, high)
        return np.asarray(columns + 1j * rows.repeat(len(across.low)).repeat(counts))

    def centres(self, squares: Squares) -> Floats:
        across = (squares.real + 0.5) * self._widths(squares.imag)
        return np.stack(self._across_and_up(across, (squares.imag + 0.5) * self._height), axis=1)

    def _across_and_up(self, first: Any, second: Any) -> tuple[Any, Any]:
        return (second, first) if self.axes == EARTH else (first, second)

    @property
    def _height(self) -> float:
        return self.width / _KM_A_DEGREE if self.axes == EARTH else self.width

    def _widths(self, rows: Floats) -> Floats:
        if self.axes != EARTH:
            return np.full(len(rows), self.width)
        shrinking = np.maximum(np.cos(np.radians((rows + 0.5) * self._height)), 1e-9)
        return np.asarray(self._height / shrinking)


def _cell(position: Floats) -> Floats:
    """An edge belongs to the square above it, even where division puts 0.3 / 0.1 below 3."""
    if (abs(position) > 1e15).any():
        raise InputError(f"some places are too many squares from the origin. {_WIDER}.")
    return np.floor(position + 1e-9) + 0.0


def _from_to(low: Floats, high: Floats) -> tuple[Floats, Ints]:
    """The whole numbers of each range in turn, and how many each has."""
    limits.TASK_TYPES.check((high - low).sum(), remedy=_WIDER)
    counts = (high - low + 1).astype(np.int64)
    return low.repeat(counts) + ranks(offsets(counts)), counts


@dataclass(frozen=True, eq=False)
class GridSites(Sites):
    """Sites named for their squares, such as x12y-3, in the order of `squares`."""

    lattice: Lattice
    squares: Squares

    @classmethod
    def of(cls, lattice: Lattice, parts: Iterable[Squares]) -> GridSites:
        squares = np.unique(np.concatenate(list(parts)))
        limits.TASK_TYPES.check(len(squares), remedy=_WIDER)
        names = tuple(f"x{square.real:.0f}y{square.imag:.0f}" for square in squares.tolist())
        return cls(names, lattice.centres(squares), lattice.axes, lattice, squares)

    def site_of(self, places: Floats) -> Ints:
        """Its own square's. A draw from the far tail of a distribution takes the nearest."""
        wanted = self.lattice.squares_of(places)
        sites = np.minimum(self.squares.searchsorted(wanted), len(self.squares) - 1)
        if (outside := self.squares[sites] != wanted).any():
            sites[outside] = super().site_of(places[outside])
        return np.asarray(sites, np.int64)
