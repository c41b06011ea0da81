"""A scenario's groups with their traces and tasks, checked against each other."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from market_sim.inputs.arrival_kinds import PerTask
from market_sim.inputs.group import Group
from market_sim.inputs.origin import origin_of
from market_sim.inputs.quantities import constant
from market_sim.inputs.schema import Scenario
from market_sim.inputs.trace_options import TraceFile
from market_sim.inputs.traces import Role, Trace, Use, read_trace
from market_sim.market.facts import fact_in
from market_sim.support.errors import Field, InputError, MissingFileError, within
from market_sim.support.text import shown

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
    origin = origin_of(scenario.start, groups)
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
        for name in (*uses, *["tasks"] * bool(tasks), *facts):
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
