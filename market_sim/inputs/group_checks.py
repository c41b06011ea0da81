"""Reading a scenario's groups with their traces, and checking them against each other."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from market_sim.inputs.group_keys import PerTask
from market_sim.inputs.groups import CHANCE, Group
from market_sim.inputs.schema import Scenario
from market_sim.inputs.sites import ALL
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
from market_sim.market.quantities import (
    MONEY,
    Formula,
    check_names,
    constant,
    cycle_error,
    find_cycle,
)
from market_sim.support import limits
from market_sim.support.errors import InputError, MissingFileError, within
from market_sim.support.text import number, shown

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
            _check_keys(group, scenario.has_work)
            groups[i] = group = replace(group, trace=_trace_of(group, folder, cache))
            _check_formulas(group)
            _check_work(group)
        for key, quantity in (group.quantities | group.fact_quantities).items():
            # The sizes of bundles that `offers: all` makes are known only in the run.
            if isinstance(quantity, Formula) and (key, group.offers) != (group.price_key, ALL):
                group.typical(key)  # which refuses a result that makes no sense
    _check_facts(groups)
    origin = _origin(scenario.start, groups)
    return [replace(group, origin=origin) for group in groups]


def _check_keys(group: Group, has_work: bool) -> None:
    given, price = group.quantities, "cost" if group.is_provider else "value"
    if price in given and f"{price}_per_task" in given:
        raise InputError(f"it has '{price}' as well. Keep one.", (f"{price}_per_task",))
    if group.price_key not in given:
        raise InputError(f"'{price}' is missing. Add it, or '{price}_per_task'.")
    if "service_time" in given and "return_after" not in given and not has_work:
        problem = "this does nothing unless providers come back. Add return_after (0 will do)."
        raise InputError(problem, ("service_time",))
    if group.spec.quit and "return_after" not in given:
        problem = "this does nothing unless agents come back. Add return_after (0 will do)."
        raise InputError(problem, ("quit",))
    for name in sorted(set(group.spec.hidden or ()) & set(group.public_names)):
        raise InputError("an attribute has this name too. Rename one.", ("hidden", name))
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


def _check_formulas(group: Group) -> None:
    formulas = {key: each for key, each in group.drawn.items() if isinstance(each, Formula)}
    limits.FORMULAS.check(len(formulas))
    facts = group.fact_quantities
    for key in (key for key in group.quantities | facts if key in formulas):
        with within(*group.fields[key]):
            is_price = key == group.price_key
            check_names(formulas[key], [*group.names, "size"] if is_price else group.names)
            for name in formulas[key].outer_names:
                if name == "size" and name in group.names and group.price_key in formulas:
                    problem = "'size' is both an attribute and the number of tasks. Rename it."
                    raise InputError(problem, ("formula",))
                if name in group.names and group.is_a_name(group.names[name]):
                    problem = f"{shown(name)} holds names, and a formula needs numbers."
                    raise InputError(f"{problem} Give it numbers.", ("formula",))
    if cycle := find_cycle({name: facts[column] for name, column in group.names.items()}):
        raise cycle_error(cycle, group.fields[group.names[cycle[0]]])


def _check_work(group: Group) -> None:
    """A formula's results are checked as they are worked out."""
    column = group.reliability_column
    is_drawn = column and group.drawn[column].kind != "formula"
    if is_drawn and (most := group.extremes(column)[1]) > CHANCE.high:
        reaches = f"can be {number(most)}" if most < np.inf else "has no upper limit"
        problem = f"this {reaches}, and a chance is at most 1."
        raise InputError(f"{problem} Write it like 0.9 or {{beta: [9, 1]}}.", ("reliability",))
    speed = group.quantities.get("speed")
    if speed and speed.kind != "formula":
        least, most = group.extremes("speed")
        if not most or (not least and (speed.is_listed or speed.column)):
            raise InputError("at a speed of 0, nobody would arrive. Keep it above 0.", ("speed",))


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
                field = (*group.field, *group.fields[column])
                raise InputError(f"{problem} Use one kind, or give it another name.", field)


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
            raise InputError(problem, (*group.fields.get(name, [name]), "column"))
        return None
    for name, quantity in group.drawn.items():
        role = Role.AMOUNT if quantity.unit == MONEY else Role.LENGTH
        if quantity.unit and (name not in uses or uses[name].role is not role):
            what = "a price" if quantity.unit == MONEY else "a length of time, such as patience,"
            problem = f"only {what} has this unit. Remove it."
            raise InputError(problem, (*group.fields[name], "unit"))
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
