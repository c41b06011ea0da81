"""A scenario's groups of agents, with their traces, checked against each other."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from market_sim.inputs.group_keys import PerTask, TaskChoice
from market_sim.inputs.schema import Providers, Requesters, Scenario
from market_sim.inputs.sites import EACH
from market_sim.inputs.tables.arrival_times import COUNTS
from market_sim.inputs.tables.timestamps import (
    EARLIEST,
    LATEST,
    UTC,
    one_cell,
    read_stamps,
    spell_stamp,
)
from market_sim.inputs.trace_options import TraceFile
from market_sim.inputs.traces import Role, Trace, TraceClock, Use, read_trace
from market_sim.market.facts import FACTS, column_name, fact_in
from market_sim.market.quantities import DrawnFact, Quantity, constant
from market_sim.support.arrays import Floats
from market_sim.support.checks import UNITS
from market_sim.support.errors import Field, InputError, MissingFileError, within
from market_sim.support.text import shown

_ROLES = {
    **dict.fromkeys(("size", "bids"), Role.COUNT),
    **dict.fromkeys(("patience", "lifetime", "service_time", "return_after"), Role.LENGTH),
}
_AXES = {"x": Role.COORDINATE, "y": Role.COORDINATE, "lat": Role.LATITUDE, "lon": Role.LONGITUDE}
SAMPLE = 200


@dataclass(frozen=True, eq=False)
class Group:
    """A group of requesters or of providers, with its trace. Both sides are used alike."""

    name: str
    is_provider: bool
    spec: Requesters | Providers
    trace: Trace | None = None
    origin: int = 0
    """The timestamp of time 0, in microseconds."""

    @property
    def field(self) -> tuple[str, str]:
        """Where the group stands in the scenario, for error messages."""
        return "providers" if self.is_provider else "requesters", self.name

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        """The group's quantities by key, with the defaults of those that it needs."""
        given = {key: value for key, value in self.spec if isinstance(value, Quantity)}
        if "cost_per_distance" in given and "cost_per_task" not in given:
            given.setdefault("cost", constant(0))
        return {"bids": constant(1), "size": constant(1), **given}

    @cached_property
    def facts(self) -> dict[str, DrawnFact]:
        """What the scenario says of each declared fact, by its column of `visits`."""
        facts: dict[str, DrawnFact] = {}
        for key, given in self.spec:
            if key in FACTS and given is not None:
                members = given if FACTS[key].is_family else {"": DrawnFact(given)}
                facts |= {column_name(key, name): drawn for name, drawn in members.items()}
        if self.spec.location:
            drawn = map(DrawnFact, self.spec.location.coordinates)
            facts |= zip(self.location_columns, drawn, strict=True)
        return facts

    @property
    def location_columns(self) -> tuple[str, ...]:
        """The two facts that say where an agent is, if it is anywhere."""
        axes = self.spec.location.axes if self.spec.location else ()
        return tuple(column_name("attributes", axis) for axis in axes)

    @cached_property
    def uses(self) -> dict[str, Use]:
        """The quantities and facts that are numbers from the trace, each with its column's role."""
        roles = {key: _ROLES.get(key, Role.AMOUNT) for key in self.quantities}
        if self.spec.location:
            axes = map(_AXES.__getitem__, self.spec.location.axes)
            roles |= zip(self.location_columns, axes, strict=True)
        every = self.quantities | {key: drawn.quantity for key, drawn in self.facts.items()}
        return {
            key: Use(each.column, Role.UNTIL if each.kind == "until" else roles[key], each.unit)
            for key, each in every.items()
            if each.kind == "until" or (each.column and key in roles)
        }

    def traced(self, key: str) -> NDArray[Any] | None:
        """A quantity or a fact for each row of the trace, or None if it is drawn."""
        if self.trace and key in self.uses:
            return self.trace.numbers[self.uses[key]]
        column = self.facts[key].quantity.column if key in self.facts else ""
        return self.trace.facts[column] if self.trace and column else None

    def is_a_name(self, fact: str) -> bool:
        """Whether the values of this fact are names, and not numbers."""
        values = self.traced(fact)
        return bool(self.facts[fact].names if values is None else values.dtype == object)

    @property
    def offers(self) -> str | None:
        """How a provider with a location bids for the sites in reach. None for anyone else."""
        if isinstance(self.spec, Providers) and self.spec.location:
            return self.spec.offers or EACH
        return None

    @property
    def bids_for_every_site(self) -> bool:
        """Whether its bids are limited by `reach` alone."""
        return self.offers == EACH and "bids" not in self.spec.model_fields_set

    def most_bids(self) -> float:
        """The most that one of its agents may have."""
        if self.bids_for_every_site:
            return np.inf
        bids, traced = self.quantities["bids"], self.traced("bids")
        largest = bids.at(np.array([1 - 1e-15])) if traced is None else traced
        listed = bids.parameters if bids.is_listed else ()
        return float(np.rint(max(largest.max(), *listed, 1)))

    @property
    def prices_per_task(self) -> bool:
        """Whether a drawn price is for each task of a bundle, rather than for the whole."""
        return ("cost" if self.is_provider else "value") not in self.quantities

    @property
    def price_key(self) -> str:
        key = "cost" if self.is_provider else "value"
        return f"{key}_per_task" if self.prices_per_task else key

    @property
    def tasks(self) -> TaskChoice:
        return self.spec.tasks or TaskChoice()

    def typical(self, key: str) -> Floats:
        """Values of a quantity or a coordinate that stand for its whole distribution."""
        if (values := self.traced(key)) is not None:
            return values
        quantity = self.quantities.get(key) or self.facts[key].quantity
        return quantity.at((np.arange(SAMPLE) + 0.5) / SAMPLE)

    def largest_listed_value(self) -> float:
        """The most that a job is worth by a `choice`, which may be too rare to turn up in a run."""
        price = self.quantities[self.price_key]
        if self.is_provider or price.kind != "choice":
            return 0.0
        largest = max(
            v for v, weight in zip(price.parameters, price.weights, strict=True) if weight
        )
        return largest * (max(self.typical("size").max(), 1) if self.prices_per_task else 1)

    def trace_times(self) -> Floats:
        """The arrival time of each row of the trace, in the scenario's unit of time."""
        assert self.trace and isinstance(self.spec.arrivals, TraceFile)
        if self.trace.clock is None:
            return self.trace.times.astype(float)
        return (self.trace.times - self.origin) / (UNITS[self.spec.arrivals.unit or ""] * 1e6)


TraceCache = dict[tuple[TraceFile, tuple[Use, ...], str, tuple[str, ...]], Trace]


def read_groups(scenario: Scenario, folder: Path, cache: TraceCache) -> list[Group]:
    """Check the groups and read their traces, whose paths are relative to `folder`.

    The groups of requesters come first, and each side is sorted by name.
    """
    groups = [Group(name, False, spec) for name, spec in sorted(scenario.requesters.items())]
    groups += [Group(name, True, spec) for name, spec in sorted(scenario.providers.items())]
    if not groups:
        raise InputError("there are no agents. Add groups under `requesters` and `providers`.")
    for i, group in enumerate(groups):
        with within(*group.field):
            if group.is_provider and group.name in scenario.requesters:
                raise InputError("a group of requesters has this name too. Give each its own.")
            _check_keys(group)
            groups[i] = replace(group, trace=_trace_of(group, folder, cache))
    _check_facts(groups)
    origin = _origin(scenario.start, groups)
    return [replace(group, origin=origin) for group in groups]


def _check_keys(group: Group) -> None:
    given, price = group.quantities, "cost" if group.is_provider else "value"
    if price in given and f"{price}_per_task" in given:
        raise InputError(f"it has '{price}' as well. Keep one.", (f"{price}_per_task",))
    if group.price_key not in given:
        raise InputError(f"'{price}' is missing. Add it, or '{price}_per_task'.")
    if "service_time" in given and "return_after" not in given:
        problem = "this does nothing unless providers come back. Add return_after (0 will do)."
        raise InputError(problem, ("service_time",))
    if given.get("patience") == given.get("return_after") == constant(0):
        problem = "with a patience of 0 too, an agent would come and go for ever. Raise either."
        raise InputError(problem, ("return_after",))
    if group.tasks.column and given["bids"] != constant(1):
        problem = "a row's tasks make one bundle. Remove `bids`, or let the tasks be drawn."
        raise InputError(problem, ("bids",))
    if isinstance(group.spec.arrivals, PerTask):
        if group.is_provider:
            problem = "this brings jobs, so it is for requesters. Use `per_round` or `initial`."
            raise InputError(problem, ("arrivals", "per_task"))
        if group.spec.tasks or given["size"] != constant(1):
            problem = "`per_task` gives each job its one task. Remove this."
            raise InputError(problem, ("tasks" if group.spec.tasks else "size",))


def _check_facts(groups: list[Group]) -> None:
    """Refuse a fact that is a name in one group and a number in another: they share a column."""
    first: dict[str, Group] = {}
    for group in groups:
        for column in group.facts:
            other = first.setdefault(column, group)
            if other.is_a_name(column) != group.is_a_name(column):
                here = "a name" if group.is_a_name(column) else "a number"
                there = "a name" if other.is_a_name(column) else "a number"
                problem = f"this is {here}, and {there} in the group {shown(other.name)}."
                field = (*group.field, *_field_of(group, column))
                raise InputError(f"{problem} Use one kind, or give it another name.", field)


def _field_of(group: Group, key: str) -> Field:
    """Where a quantity or a fact stands in its group."""
    fact, member = fact_in(key) or (key, "")
    return ("location" if key in group.location_columns else fact, *filter(None, [member]))


def _trace_of(group: Group, folder: Path, cache: TraceCache) -> Trace | None:
    """Read and check the group's trace, if it has one."""
    source, tasks, uses = group.spec.arrivals, group.tasks.column, group.uses
    facts = {
        key: drawn.quantity.column
        for key, drawn in group.facts.items()
        if drawn.quantity.column and key not in uses
    }
    if not isinstance(source, TraceFile):
        for name in (*uses, "tasks", *facts) if tasks else (*uses, *facts):
            problem = "a column needs a trace. Set `arrivals: {trace: FILE.csv, time: COLUMN}`."
            raise InputError(problem, (*_field_of(group, name), "column"))
        return None
    every = group.quantities | {key: drawn.quantity for key, drawn in group.facts.items()}
    for name, quantity in every.items():
        if quantity.unit and (name not in uses or uses[name].role is not Role.LENGTH):
            problem = "only a length of time, such as patience, has a unit. Remove this."
            raise InputError(problem, (*_field_of(group, name), "unit"))
    if tasks and tasks in (*source.time_columns, *(use.column for use in uses.values())):
        raise InputError(
            f"{shown(tasks)} is used for numbers too. Name another.", ("tasks", "column")
        )
    # Simultaneous rows are sorted by these columns, so their order is part of a run's results.
    in_order = sorted(set(uses.values()), key=lambda use: (use.column, use.role.name, use.unit))
    key = (source, tuple(in_order), tasks, tuple(sorted(set(facts.values()))))
    if key not in cache:
        try:
            with within("arrivals"):
                cache[key] = read_trace(folder, *key)
        except MissingFileError as error:
            problem = f"{error.file}: {error.problem} It is relative to the scenario's folder."
            raise InputError(problem, ("arrivals", "trace")) from None
    trace = cache[key]
    if trace.bundles and group.spec.size:
        sizes = replace(group, trace=trace).typical("size")
        is_drawn = "size" not in uses and np.ptp(sizes) != 0
        stated = sizes if "size" in uses else sizes[0]
        if is_drawn or (stated != trace.bundles.sizes).any():
            raise InputError(f"the column {shown(tasks)} sets the size. Remove this.", ("size",))
    return trace


def _origin(start: str | None, groups: Sequence[Group]) -> int:
    """The timestamp of time 0, in microseconds, which all of a scenario's traces share.

    The traces must agree on their unit, their zone, and on having dates.
    """
    stamped = [
        (group, group.trace.clock, group.spec.arrivals.unit)
        for group in groups
        if group.trace and group.trace.clock and isinstance(group.spec.arrivals, TraceFile)
    ]
    if not stamped:
        if start is not None:
            raise InputError("only traces with timestamps use this. Remove it.", ("start",))
        return 0
    _, first, first_unit = stamped[0]
    for group, clock, unit in stamped:
        with within(*group.field, "arrivals"):
            if unit != first_unit:
                problem = f"another trace counts in {first_unit}, not {unit}. Use one unit."
                raise InputError(problem, ("unit",))
            _check_alike(clock, first)
    if start is None:
        return min(clock.earliest for _, clock, _ in stamped)
    with within("start"):
        return _start(start, [clock for _, clock, _ in stamped])


def _check_alike(clock: TraceClock, first: TraceClock) -> None:
    if clock.has_dates != first.has_dates:
        problem = "only some of the traces have dates. Give all of them dates, or none."
    elif bool(clock.zone) != bool(first.zone):
        problem = "only some of the traces give a time zone. Give all of them one, or none."
        if clock.counted_as or first.counted_as:
            problem += " Unix times are in UTC."
    elif clock.zone != first.zone:
        problem = f"these times are in {clock.zone}, and another trace's in {first.zone}."
        problem += " Write both with offsets, such as +05:30."
    else:
        return
    raise InputError(problem, ("time",))


def _start(text: str, clocks: Sequence[TraceClock]) -> int:
    first, cell = clocks[0], one_cell(text)
    example = f"Write it like {spell_stamp(first.earliest, first.has_dates)}"
    try:
        stamps = read_stamps(cell, None)
    except InputError:
        raise InputError(f"{shown(text)} can be read in two ways. {example}.") from None
    if stamps.parsed.bad[0] or cell.is_blank[0]:
        if first.counted_as and text.replace(".", "", 1).isdecimal():
            count = COUNTS[first.counted_as]
            if EARLIEST <= (origin := float(text) * count.microseconds + first.epoch) < LATEST:
                return round(origin)
        raise InputError(f"cannot read {shown(text)} as a time. {example}.")
    if stamps.has_dates != first.has_dates:
        raise InputError(f"this and the traces differ in having a date. {example}.")
    is_utc = not stamps.zone and all(clock.counted_as for clock in clocks)
    if stamps.zone != first.zone and not is_utc:
        remedies = {"": "Remove it", UTC: "Add one, such as +00:00"}
        remedy = remedies.get(first.zone, f"End it with {first.zone}")
        raise InputError(f"this and the traces differ in having a time zone. {remedy}.")
    return int(stamps.parsed.values[0])
