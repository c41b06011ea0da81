"""A scenario's task types and their sites, checked against the groups that use them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from market_sim.inputs.group_keys import PerTask
from market_sim.inputs.groups import Group
from market_sim.inputs.market_files import warn_of_task_names
from market_sim.inputs.schema import Scenario
from market_sim.inputs.sites import (
    ALL,
    EARTH,
    PLANE,
    Grid,
    GridSites,
    Lattice,
    NamedPoints,
    SiteChoice,
    Sites,
    Squares,
    Stretches,
)
from market_sim.inputs.traces import DEGREES, Role
from market_sim.market.bundles import Bundles
from market_sim.market.facts import column_name
from market_sim.support import limits
from market_sim.support.arrays import Floats
from market_sim.support.errors import Field, InputError, UnknownNameError, within
from market_sim.support.text import number, shown, suggestion


def task_names(scenario: Scenario, groups: list[Group], sites: Sites | None) -> tuple[str, ...]:
    """The scenario's task types, as declared or as found in its traces. Others are refused."""
    declared, key = (sites.names, "sites") if sites else (scenario.tasks, "tasks")
    if isinstance(declared, int):
        names = tuple(f"t{t + 1}" for t in range(declared))
    else:
        names = declared or tuple(
            sorted({n for _, bundles in _traced(groups) for n in bundles.names})
        )
    if not names:
        raise InputError(
            "'tasks' is missing. Give a count, such as `tasks: 10`, or a list of names."
        )
    limits.TASK_TYPES.check(len(names), ("tasks",))
    known = set(names)
    for group, bundles in _traced(groups):
        if unknown := [t for t, name in enumerate(bundles.names) if name not in known]:
            assert group.trace
            first_use = (bundles.task == unknown[0]).argmax()
            row = int(bundles.start.searchsorted(first_use, "right")) - 1
            name = bundles.names[unknown[0]]
            problem = (
                f"{shown(name)} is not among the scenario's `{key}`. Add it, or remove that key."
            )
            raise group.trace.error(row, group.tasks.column, problem)
    for group in groups:
        for name, _ in group.tasks.weights:
            if name not in known:
                problem = f"unknown task {shown(name)}. {suggestion(name, names[:20_000])}"
                raise UnknownNameError(problem, (*group.field, "tasks", "weights", name))
    wanted, offered = (
        set().union(*(_tasks_used(group, known) for group in groups if group.is_provider == side))
        for side in (False, True)
    )
    warn_of_task_names(wanted, offered)
    return names


def _traced(groups: list[Group]) -> Iterator[tuple[Group, Bundles]]:
    return ((g, g.trace.bundles) for g in groups if g.trace and g.trace.bundles)


def _tasks_used(group: Group, every: set[str]) -> set[str]:
    if group.trace and group.trace.bundles:
        return set(group.trace.bundles.names)
    return {name for name, weight in group.tasks.weights if weight} or every


_TAIL = 1e-4
"""The share of an unbounded distribution, at either end, for which a grid makes no squares."""


def sites_of(
    scenario: Scenario, groups: Sequence[Group], uniform: Callable[[int], Floats]
) -> Sites | None:
    """`uniform` draws so many numbers between 0 and 1, which follow from the scenario's seed."""
    choice, axes = scenario.sites, _common_axes(groups)
    for group in groups:
        with within(*group.field):
            _check_keys(group, choice)
    if choice is None:
        return None
    if scenario.tasks is not None:
        raise InputError("`sites` stands in for this. Keep one.", ("tasks",))
    with within("sites"):
        if isinstance(choice, NamedPoints):
            for name, point in zip(*choice, strict=True) if axes == EARTH else ():
                _check_degrees(point, ("points", name))
            return Sites(choice.names, np.array(choice.coordinates), axes)
        if isinstance(choice, Grid):
            with within("grid"):
                return _grid(Lattice(choice.width, axes), groups)
        if axes == EARTH:
            problem = "these sites have an x and a y. With lat and lon, use `points` or `grid`."
            raise InputError(problem, ("random",))
    places = uniform(2 * choice.sites).reshape(-1, 2) * (choice.width, choice.height)
    return Sites(tuple(f"t{t + 1}" for t in range(choice.sites)), places, axes)


def _common_axes(groups: Sequence[Group]) -> tuple[str, str]:
    located = [(group, key, place.axes) for group in groups for key, place in group.places.items()]
    for group, key, axes in located:
        if axes != located[0][2]:
            first = f"the group {shown(located[0][0].name)} has {' and '.join(located[0][2])}"
            raise InputError(f"{first}. Use one kind of place.", (*group.field, key))
    return located[0][2] if located else PLANE


def _check_keys(group: Group, sites: SiteChoice | None) -> None:
    location, given = group.spec.location, group.spec.model_fields_set
    for key, place in group.places.items():
        if sites is None:
            remedy = "Put `sites: {grid: 1}`, or other sites, in place of `tasks`."
            raise InputError(f"this needs sites. {remedy}", (key,))
        for name in group.spec.attributes or ():
            if column_name("attributes", name) in group.columns_of(key):
                problem = f"the {key} is logged under this name. Rename it."
                raise InputError(problem, ("attributes", name))
        if place.axes == EARTH:
            lat, lon = (_stretches(group, column) for column in group.columns_of(key))
            for end in (np.min, np.max):
                _check_degrees((end(lat), end(lon)), (key,))
    if location is None:
        for key in sorted(given & {"reach", "offers", "cost_per_distance", "speed"}):
            raise InputError("this needs a place. Add `location: {x: 0, y: 0}`.", (key,))
        return
    if isinstance(group.spec.arrivals, PerTask):
        raise InputError("`per_task` puts jobs at every site. Remove this.", ("location",))
    for key in sorted(given & ({"tasks", "size"} if group.is_provider else {"tasks"})):
        raise InputError("the group's `location` chooses its tasks. Keep one.", (key,))
    if group.offers == ALL and "bids" in given and group.most_bids() > 1:
        raise InputError("`offers: all` makes one bid. Remove this, or offer `each`.", ("bids",))


def _check_degrees(point: Sequence[float], field: Field) -> None:
    for value, role in zip(point, (Role.LATITUDE, Role.LONGITUDE), strict=True):
        if abs(value) > DEGREES[role]:
            remedy = "Give degrees, with the latitude first."
            raise InputError(f"{number(value)} cannot be {role.value}. {remedy}", field)


def _grid(lattice: Lattice, groups: Sequence[Group]) -> GridSites:
    located = [group for group in groups if group.spec.location and not group.is_provider]
    if not located:
        raise InputError("a grid is laid where the jobs are. Give requesters a `location`.")
    return GridSites.of(lattice, (_squares(lattice, group) for group in located))


def _squares(lattice: Lattice, group: Group) -> Squares:
    """Those that hold a row of the group's trace, or else those in which a draw can fall."""
    first, second = (group.traced(column) for column in group.location_columns)
    if first is not None and second is not None:
        return np.unique(lattice.squares_of(np.stack([first, second], axis=1)))
    return lattice.squares_over(*(_stretches(group, each) for each in group.location_columns))


def _stretches(group: Group, column: str) -> Stretches:
    quantity, values = group.facts[column].quantity, group.traced(column)
    if quantity.kind == "formula":
        sample = group.typical(column, round(1 / _TAIL))
        return Stretches(sample.min(keepdims=True), sample.max(keepdims=True))
    if values is None and not quantity.is_listed:
        # A uniform draw never reaches its upper end, which may be the edge of another square.
        ends = [0, 1 - 1e-7] if quantity.kind == "uniform" else [_TAIL, 1 - _TAIL]
        return Stretches(*quantity.at(np.array(ends))[:, None])
    if values is None and quantity.kind == "integers":
        low, high = quantity.parameters
        is_few = high - low < limits.TASK_TYPES.value
        return Stretches(*[np.arange(low, high + 1)] * 2 if is_few else np.array([[low], [high]]))
    if values is None:
        values = np.array(quantity.parameters)[np.array(quantity.weights or [1]) > 0]
    return Stretches(*[np.unique(values)] * 2)
