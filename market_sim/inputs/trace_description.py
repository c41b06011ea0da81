"""What was understood of a trace, in words, so that a user can check it against the file."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from market_sim.inputs.groups import Group
from market_sim.inputs.tables.timestamps import spell_stamp
from market_sim.inputs.trace_options import TraceFile
from market_sim.inputs.traces import Role, Trace
from market_sim.support.text import counted, listed, number, printable, shown, text_table


def describe_trace(group: Group, end: float) -> str:
    """A heading, and a line for each thing that was read from the trace of a run until `end`."""
    trace, source = group.trace, group.spec.arrivals
    assert trace and isinstance(source, TraceFile)
    first, *others = ([f"  {name}", text] for name, text in _lines(group, trace, source, end))
    heading = f"{trace.file}, for the group {shown(group.name)}: {trace.form}"
    return f"{printable(heading)}\n{text_table(first, others, 2)}"


def _lines(group: Group, trace: Trace, source: TraceFile, end: float) -> Iterator[tuple[str, str]]:
    times = group.trace_times()
    outside = int(((times < 0) | (times > end)).sum())
    reasons = ("with a blank", "invalid", "by `where`", "outside the run")
    dropped = _counts(zip(reasons, (*trace.dropped, outside), strict=True))
    yield "rows", f"{len(times) - outside:,} used; dropped: {dropped or 'none'}"
    if trace.passed_over:
        yield "other lines", _counts(trace.passed_over.items())
    yield " and ".join(source.time_columns), trace.time_form
    unit = f" {source.unit}" if source.unit else ""
    inside = ((times >= 0) & (times <= end)).nonzero()[0].tolist() or [0, -1]
    for name, row in (("  first", inside[0]), ("  last", inside[-1])):
        when = f"time {number(times[row], 10)}{unit}, on line {trace.lines[row]:,}"
        if clock := trace.clock:
            stamp = f"{spell_stamp(int(trace.times[row]), clock.has_dates)} {clock.zone}"
            when = f"{stamp.rstrip()}, which is {when}"
        yield name, when
    for use, values in trace.numbers.items():
        units = {Role.LENGTH: unit, Role.UNTIL: f"{unit} after the arrival"}
        yield use.column, _range(values) + units.get(use.role, "")
    for column, facts in trace.facts.items():
        if any(use.column == column for use in trace.numbers):
            continue
        is_blank = (
            np.array([fact is None for fact in facts]) if facts.dtype == object else np.isnan(facts)
        )
        known = facts[~is_blank]
        told = _names(sorted(set(known)), "name") if facts.dtype == object else _range(known)
        if is_blank.any():
            told += f"; {is_blank.sum():,} blank"
        yield column, told
    if bundles := trace.bundles:
        sizes = f"; {_range(bundles.sizes)} in a row"
        yield group.tasks.column, _names(list(bundles.names), "task") + sizes


def _counts(counts: Iterable[tuple[str, int]]) -> str:
    return ", ".join(f"{count:,} {why}" for why, count in counts if count)


def _range(values: NDArray[Any]) -> str:
    if not len(values):
        return "no value"
    return " to ".join(dict.fromkeys(number(float(end)) for end in (values.min(), values.max())))


def _names(names: list[str], noun: str) -> str:
    return f"{counted(len(names), noun)}: {listed(map(shown, names), 4)}"
