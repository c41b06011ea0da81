"""A trace's column of arrivals, and the columns of ends and lengths that are counted from it."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from market_sim.inputs.tables.columns import TEXT, CellType, Parsed, TableColumn, matching
from market_sim.inputs.tables.numbers import is_mostly_numbers, not_negative
from market_sim.inputs.tables.timestamps import (
    DAY,
    EARLIEST,
    LATEST,
    SECOND,
    UTC,
    Stamps,
    read_by_pattern,
    read_stamps,
)
from market_sim.support.checks import UNITS
from market_sim.support.errors import InputError, warn
from market_sim.support.text import shown

_NUMBER = r"[0-9]{1,12}(?:[.,][0-9]+)?"
_SPELLINGS = [
    re.compile(spelling, re.I)
    for spelling in (
        r"(?:(?P<d>[0-9]{1,9})(?: days?,? |\.))?(?P<h>[0-9]{1,9})"
        r":(?P<m>[0-5][0-9]):(?P<s>[0-5][0-9](?:[.,][0-9]+)?)",
        rf"P(?=.*[0-9])(?:(?P<d>{_NUMBER})D)?"
        rf"(?:T(?:(?P<h>{_NUMBER})H)?(?:(?P<m>{_NUMBER})M)?(?:(?P<s>{_NUMBER})S)?)?",
        rf"(?=[0-9])(?:(?P<d>{_NUMBER}) ?d(?:ays?)? ?)?(?:(?P<h>{_NUMBER}) ?h(?:(?:ou)?rs?)? ?)?"
        rf"(?:(?P<m>{_NUMBER}) ?m(?:in(?:ute)?s?)? ?)?(?:(?P<s>{_NUMBER}) ?s(?:ec(?:ond)?s?)?)?",
    )
]
_SECONDS = {"d": 86_400, "h": 3600, "m": 60, "s": 1}
_SAMPLE = 200


def _seconds(cell: str) -> float:
    parts = next(filter(None, (each.fullmatch(cell) for each in _SPELLINGS)), None)
    if not parts:
        return math.nan
    given = ((unit, text) for unit, text in parts.groupdict().items() if text)
    return sum(float(text.replace(",", ".")) * _SECONDS[unit] for unit, text in given)


def is_mostly_durations(column: TableColumn) -> bool:
    """Whether most cells are durations. 12:30 counts, so that it is refused as a duration."""
    if not column.is_text:
        return bool(pa.types.is_duration(column.cells.type))
    filled = (~column.is_blank).nonzero()[0]
    cells = column.only(filled[:: len(filled) // _SAMPLE + 1]).strings
    return 2 * sum(_seconds(cell) >= 0 or _has_two_parts(cell) for cell in cells) > len(cells)


def _has_two_parts(cell: str) -> bool:
    return bool(re.fullmatch("[0-9]+:[0-9]{2}", cell))


def read_durations(column: TableColumn) -> Parsed:
    """Read lengths of time that are written with their units, such as 00:12:30, as seconds."""
    if column.is_text:
        distinct, which = column.distinct
        seconds = np.array(list(map(_seconds, distinct.to_pylist())), float)[which]
    else:
        seconds = column.cells.cast(pa.int64()).fill_null(0).to_numpy() / 1e6

    def why(row: int) -> str:
        if _has_two_parts(cell := column.text(row)):
            return (
                f"{shown(cell)} may be hours and minutes, or minutes and seconds. Write it like "
                "00:12:30. If it is the time of day at which to end, use {until: COLUMN}."
            )
        return f"{shown(cell)} is not a length of time. Write one like 00:12:30, not below 0."

    return Parsed(seconds, ~(seconds >= 0) & ~column.is_blank, why)


NUMBER = "number"
_UNIT = "Set `unit: hours` (or seconds, minutes, days, weeks) beside `trace`."


class _Count(NamedTuple):
    """A way to write timestamps as numbers."""

    words: str
    microseconds: int
    """Of each unit."""
    epoch: int = 0
    usual_range: tuple[float, float] = (0, 0)
    """Numbers in this range, which is 1979 to 2103, are hardly anything else."""


COUNTS = {
    "unix": _Count("Unix seconds", SECOND, usual_range=(3e8, 4.2e9)),
    "unix_ms": _Count("Unix milliseconds", 1000, usual_range=(3e11, 4.2e12)),
    "spreadsheet": _Count("a spreadsheet's dates", DAY, -25_569 * DAY),
}
TIME_FORMATS = (*COUNTS, NUMBER)


def epoch_of(format: str, column: TableColumn) -> int:
    """A workbook may count its days from 1904."""
    return COUNTS[format].epoch + (column.epoch_days * DAY if format == "spreadsheet" else 0)


def joined(date: TableColumn, time: TableColumn) -> TableColumn:
    """Join a column of dates with one of times. A date's own time of midnight is dropped."""
    is_number = time.typed(CellType.NUMBER) | pa.types.is_floating(time.cells.type)
    if is_number.any() and (is_number := is_number & matching(time.texts, r".*\.0*[1-9].*")).any():
        raise time.error(
            row := int(is_number.argmax()),
            f"the number {time.text(row)} may be a part of a day, hours, or hours and minutes. "
            "Store the column as times of day, such as 08:30.",
        )
    days = pc.replace_substring_regex(date.texts, r"[T ]0?0:00(:00(\.0+)?)?Z?$", "")
    cells = pc.binary_join_element_wise(days, time.texts, pa.scalar(" ", TEXT))
    cells = pc.if_else(pa.array(date.is_blank | time.is_blank), pa.scalar("", TEXT), cells)
    is_typed = date.typed(CellType.TIMESTAMP) | pa.types.is_timestamp(date.cells.type)
    is_typed &= time.typed(CellType.TIME_OF_DAY, CellType.DURATION)
    types = (is_typed * CellType.TIMESTAMP).astype(np.int8)
    return replace(date, name=f"{date.name} and {time.name}", cells=cells, types=types)


class ArrivalTimes:
    """Settles how the column of arrivals is written. `stamps` is None if it has plain numbers."""

    def __init__(
        self,
        column: TableColumn,
        numbers_of: Callable[[TableColumn], Parsed],
        time_format: str | None,
        unit: str | None,
        date_order: str | None,
    ) -> None:
        self.column, self._numbers_of, self._unit = column, numbers_of, unit
        self._format, self._date_order = time_format, date_order
        self.stamps: Stamps | None = None
        if time_format is None and is_mostly_numbers(column):
            self._format = self._format_of_numbers(numbers_of(column))
        if self._format == NUMBER:
            self.parsed = not_negative(numbers_of(column), column)
            return
        self.stamps = self._stamps_of(column, self._format)
        self.parsed = self.stamps.parsed
        if (rows := (~self.parsed.bad & ~column.is_blank).nonzero()[0]).size:
            self._check_stamps(self.stamps, int(rows[0]))

    @property
    def counted_as(self) -> str | None:
        """The format, if these are timestamps that were written as numbers."""
        return self._format if self._format in COUNTS else None

    def _check_stamps(self, stamps: Stamps, row: int) -> None:
        column = self.column
        if not self._unit:
            problem = "is a timestamp, so the trace needs a unit of time."
            raise column.error(row, f"{shown(column.text(row))} {problem} {_UNIT}")
        if not stamps.has_dates:
            warn(
                f"{column.file}: {column.name} has times of day and no dates, so all rows fall on "
                "one day. If the dates are in another column, set `time: [DATE, TIME]`."
            )

    def _format_of_numbers(self, numbers: Parsed) -> str:
        column, name = self.column, likely_time_format(numbers)
        about = f"{column.file}: the numbers in {column.name}"
        if name and self._unit:
            _check_not_digits_of_a_date(column, numbers)
            warn(
                f"{about} are read as {COUNTS[name].words}. Set `time_format: {name}` to confirm "
                "it, or `time_format: number` to keep them as they are."
            )
            return name
        if name:
            warn(
                f"{about} are taken as they are, but look like {COUNTS[name].words}. If so, set "
                f"`time_format: {name}` and a `unit`. If not, set `time_format: number`."
            )
        elif self._unit and not column.is_blank.all():
            warn(
                f"{about} are taken as they are, and count in {self._unit} from 0. If they stand "
                "for dates or times of day, set `time_format` to spreadsheet or to a pattern such "
                "as '%Y%m%d' or '%H.%M'. If not, set it to number."
            )
        return NUMBER

    def _stamps_of(self, column: TableColumn, format: str | None) -> Stamps:
        if format is None or pa.types.is_timestamp(column.cells.type):
            settled = self.stamps.date_order if self.stamps else None
            return read_stamps(column, self._date_order, settled)
        is_typed = column.typed(CellType.TIMESTAMP, CellType.TIME_OF_DAY)
        if not is_typed.any():
            return self._in_format(column, format)
        if (is_typed | column.is_blank).all():
            return read_stamps(column, None)
        # The format is only for the cells that do not say what they are.
        own = pc.if_else(pa.array(is_typed), column.cells, pa.scalar("", TEXT))
        typed, rest = read_stamps(replace(column, cells=own), None), self._in_format(column, format)
        if (typed.zone, typed.has_dates) != (rest.zone, rest.has_dates):
            raise column.error(
                row := int(is_typed.argmax()),
                f"{shown(column.text(row))} and the cells under `time_format` differ in having a "
                "date or a time zone. Write them alike.",
            )
        if (is_typed & (rest.parsed.bad | (rest.parsed.values != typed.parsed.values))).any():
            column.corrections.add("typed times")
        values = np.where(is_typed, typed.parsed.values, rest.parsed.values)
        bad = np.where(is_typed, typed.parsed.bad, rest.parsed.bad)
        return rest._replace(parsed=rest.parsed._replace(values=values, bad=bad))

    def _in_format(self, column: TableColumn, format: str) -> Stamps:
        if format not in COUNTS:
            return read_by_pattern(column, format)
        count, numbers = COUNTS[format], self._numbers_of(column)
        exact = numbers.values * count.microseconds + epoch_of(format, column)
        if count.epoch and column.epoch_days:
            column.corrections.add("1904")
        is_inside = (exact >= EARLIEST) & (exact < LATEST)
        step = 1000 if count.epoch else 1  # a fraction of a day is only good to a millisecond
        values = np.rint(np.where(is_inside, exact, 0) / step).astype(np.int64) * step
        parsed = numbers._replace(values=values).refusing(
            ~is_inside & ~column.is_blank,
            lambda row: f"{shown(column.text(row))} is out of range for {count.words}. Correct it.",
        )
        return Stamps(parsed, count.words, "" if count.epoch else UTC)

    def lengths(self, column: TableColumn, unit: str) -> Parsed:
        """A length of time: a number, in its own `unit` if it has one, a duration, or an end."""
        if is_mostly_numbers(column):
            numbers = self._numbers_of(column)
            if unit:
                if not self._unit:
                    problem = f"this column is in {unit}, so the trace needs a unit too. {_UNIT}"
                    raise InputError(problem, (column.name,), column.file)
                numbers = not_negative(numbers, column)
                return numbers._replace(values=numbers.values * UNITS[unit] / UNITS[self._unit])
            if not (self.counted_as and likely_time_format(numbers) == self._format):
                return not_negative(numbers, column)
        elif is_mostly_durations(column):
            seconds = read_durations(column)
            if not self._unit:
                problem = "is a duration, so the trace needs a unit of time."
                row = int((~column.is_blank).argmax())
                raise column.error(row, f"{shown(column.text(row))} {problem} {_UNIT}")
            self._check_not_times_of_day(column, seconds)
            return seconds._replace(values=seconds.values / UNITS[self._unit])
        elif not self.stamps:
            return not_negative(self._numbers_of(column), column)
        return self.until(column)

    def _check_not_times_of_day(self, column: TableColumn, seconds: Parsed) -> None:
        """08:30:00 may be a length or the time of an end. Spreadsheets type both as a time."""
        rows = (_usable(column, seconds) & _usable(self.column, self.parsed)).nonzero()[0]
        rows = rows[:: len(rows) // 2000 + 1]
        if not (column.is_text and len(rows)):
            return
        sample, lengths = column.only(rows), seconds.values[rows]
        is_clock = matching(sample.texts, "[0-9]{1,2}:.*") & ~sample.typed(CellType.DURATION)
        is_typed = sample.typed(CellType.TIME_OF_DAY)
        is_soon = np.zeros(len(rows), bool)
        if self.stamps:
            waits = (lengths - self.parsed.values[rows] % DAY / SECOND) % UNITS["days"]
            is_soon = is_clock & (waits < np.maximum(lengths, is_typed * 2 * UNITS["hours"]))
        row = int(is_typed.argmax())
        cell, until = shown(sample.text(row)), f"use {{until: {column.name}}}"
        if is_typed.any() and is_soon.mean() >= 0.5:
            raise sample.error(
                row,
                f"{cell} is stored as a time of day. If it is the time at which to end, {until}. "
                "If it is a length of time, store it as one, with a format such as [h]:mm:ss.",
            )
        if is_typed.any() or (is_soon.mean() >= 0.9 and lengths.max() < UNITS["days"]):
            warn(
                f"{column.file}: {cell} in {column.name} is read as a length of time. If it is "
                f"the time of day at which to end, {until}."
            )

    def until(self, column: TableColumn) -> Parsed:
        """A column's time less the arrival. A time of day is the next one from the arrival on."""
        if self.stamps is None:
            ends = self._numbers_of(column)
            lengths = ends.values - self.parsed.values
        else:
            stamps = self._ends(column, self.stamps)
            ends, gap = stamps.parsed, stamps.parsed.values - self.parsed.values
            lengths = (gap if stamps.has_dates else gap % DAY) / (
                UNITS[self._unit or "seconds"] * SECOND
            )
        known = _usable(column, ends) & _usable(self.column, self.parsed)

        def why(row: int) -> str:
            end, arrival = shown(column.text(row)), shown(self.column.text(row))
            return f"{end} is before the arrival, {arrival}. Correct either."

        return ends._replace(values=lengths).refusing(known & (lengths < 0), why)

    def _ends(self, column: TableColumn, arrivals: Stamps) -> Stamps:
        is_alike = is_mostly_numbers(column) or not self.counted_as
        stamps = self._stamps_of(column, self._format if is_alike else None)
        if self._format and not _usable(column, stamps.parsed).any():
            stamps = self._stamps_of(column, None)  # the pattern is only that of the arrivals
        is_comparable = stamps.zone == arrivals.zone and stamps.has_dates <= arrivals.has_dates
        if not is_comparable and (usable := _usable(column, stamps.parsed)).any():
            raise column.error(
                row := int(usable.argmax()),
                f"{shown(column.text(row))} and the arrival, {shown(self.column.text(row))}, "
                "differ in having a date or a time zone. Write them alike.",
            )
        return stamps


def _usable(column: TableColumn, parsed: Parsed) -> np.ndarray:
    return ~parsed.bad & ~column.is_blank


def likely_time_format(numbers: Parsed) -> str | None:
    """The numeric format, such as Unix seconds, in whose range nearly all the numbers are."""
    values = numbers.values[~np.isnan(numbers.values)]
    for name, count in COUNTS.items():
        low, high = count.usual_range
        if len(values) and ((values >= low) & (values < high)).mean() >= 0.75:
            return name
    return None


def _check_not_digits_of_a_date(column: TableColumn, numbers: Parsed) -> None:
    """Refuse numbers such as 2026030208, which may be a date's digits or Unix seconds."""
    values = numbers.values[~np.isnan(numbers.values)]
    parts: Sequence[tuple[float, int, int, int]] = (
        (1e6, 10_000, 1970, 2099), (1e4, 100, 1, 12), (100, 100, 1, 31), (1, 100, 0, 23),
    )  # fmt: skip
    digits = ((values // unit % base, low, high) for unit, base, low, high in parts)
    if values.max() < 1e10 and all(((d >= low) & (d <= high)).all() for d, low, high in digits):
        raise InputError(
            "these numbers may be Unix seconds, or dates with an hour. Set `time_format` to unix, "
            "to '%Y%m%d%H' or to number.",
            (column.name,),
            column.file,
            int(column.lines[0]),
        )
