"""Checks on how the times of a scenario's traces fit its rounds."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from market_sim.inputs.groups import Group
from market_sim.inputs.tables.timestamps import DAY, spell_stamp
from market_sim.simulation.calendar import Calendar
from market_sim.support.arrays import Ints
from market_sim.support.errors import InputError, warn
from market_sim.support.text import counted, number

_MANY_ROUNDS = 100
_NEARLY_NONE = 0.05


def check_trace_span(group: Group, calendar: Calendar) -> None:
    if not group.trace:
        return
    times = group.trace_times()
    outside = int(((times < 0) | (times > calendar.end)).sum())
    span = f"its times go from {number(times[0])} to {number(times[-1])}"
    run = f"the run, from 0 to {number(calendar.duration)}"
    if outside == len(times):
        problem = f"no row falls within {run}: {span}. Change duration, start or the times."
        raise InputError(problem, ("arrivals",))
    if outside:
        warn(f"{group.trace.file}: {counted(outside, 'row')} will not arrive within {run}; {span}.")


def warn_of_stray_times(group: Group, interval: float, duration: float | None) -> bool:
    """Warn of a few rows that a long gap parts from the rest, and say whether there were any."""
    if not (trace := group.trace):
        return False
    every = group.trace_times()
    first = int(every.searchsorted(0.0))
    times = every[first : every.searchsorted(duration or np.inf, "right")]
    if len(times) < 3:
        return False
    few, gaps = max(len(times) // 5, 1), np.diff(times)
    core = times[-1 - few] - times[few]
    is_long = (gaps > 10 * core) & (len(times) >= 8)
    if trace.clock:
        is_long |= (gaps > 2 * core) & (np.diff(trace.times[first:][: len(times)]) > 180 * DAY)
    is_long &= gaps > _MANY_ROUNDS * interval

    def told(gap: int, row: int, rows: int, side: str, remedy: str) -> None:
        time = trace.times[first + row]
        when = spell_stamp(int(time), trace.clock.has_dates) if trace.clock else number(time)
        others = f" So {'is' if rows == 2 else 'are'} {rows - 1:,} more." if rows > 1 else ""
        warn(
            f"{trace.file}, line {trace.lines[first + row]}: the time {when} is "
            f"{counted(gaps[gap] / interval, 'round')} {side} the other rows.{others} "
            f"Correct it, or {remedy}."
        )

    for gap in is_long[:few].nonzero()[0][-1:].tolist():
        remedy = "remove the row"
        if trace.clock:
            rest = spell_stamp(int(trace.times[first + gap + 1]), trace.clock.has_dates)
            zone = f" {trace.clock.zone}".rstrip()
            remedy = f"begin the run later with `start: {rest}{zone}`"
        told(gap, gap, gap + 1, "before", remedy)
    for gap in (is_long[-few:].nonzero()[0][:1] + len(gaps) - few).tolist():
        remedy = "end the run sooner with `duration`, which counts from `start`"
        told(gap, gap + 1, len(gaps) - gap, "after", remedy)
    return bool(is_long[:few].any() or is_long[-few:].any())


def warn_of_empty_rounds(groups: Sequence[Group], calendar: Calendar) -> None:
    """Warn if one side, which traces alone supply, is missing from nearly every round."""
    for is_provider, noun in ((False, "job"), (True, "provider")):
        side = [group for group in groups if group.is_provider == is_provider]
        if not side or not all(group.trace for group in side) or calendar.rounds < _MANY_ROUNDS:
            continue
        first, last = np.concatenate([_stays(group, calendar) for group in side], axis=1)
        order = first.argsort(kind="stable")
        first, last = first[order], np.maximum.accumulate(last[order])
        filled = np.maximum(last - np.maximum(first - 1, np.append(0, last[:-1])), 0).sum()
        if filled < _NEARLY_NONE * calendar.rounds:
            warn(
                f"nearly every round is empty: at most {filled:,} of {calendar.rounds:,} have a "
                f"{noun}. Check the trace's `unit` and `time_format`, and the scenario's `start`, "
                "`duration` and `platform.interval`."
            )
            return


def _stays(group: Group, calendar: Calendar) -> Ints:
    """The first round of each row of a trace, and the last in which it could be there."""
    times = group.trace_times()
    first = last = calendar.first_round(times)
    key = "lifetime" if "return_after" in group.quantities else "patience"
    if key in group.quantities:
        longest = group.typical(key) if key in group.uses else group.typical(key).max()
        last = calendar.last_round(times + longest)
    elif key == "lifetime":
        last = np.full(len(times), calendar.rounds)
    return np.stack([first, np.minimum(last, calendar.rounds)])[:, times >= 0]
