"""The timestamp of time 0, which all of a scenario's traces share."""

from __future__ import annotations

from collections.abc import Sequence

from market_sim.inputs.group import Group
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
from market_sim.inputs.traces import TraceClock
from market_sim.support.errors import InputError, within
from market_sim.support.text import shown


def origin_of(start: str | None, groups: Sequence[Group]) -> int:
    """In microseconds. The traces must agree on their unit, their zone, and on having dates."""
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
        problem += " Unix times are in UTC." * bool(clock.counted_as or first.counted_as)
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
