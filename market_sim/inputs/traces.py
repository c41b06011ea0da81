"""A group's arrivals and types, replayed from a file."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from market_sim.inputs.tables.arrival_times import (
    NUMBER,
    TIME_FORMATS,
    ArrivalTimes,
    epoch_of,
    joined,
)
from market_sim.inputs.tables.columns import (
    FileTable,
    Parsed,
    Reading,
    TableColumn,
    flags,
    read_bundles,
)
from market_sim.inputs.tables.numbers import (
    has_ids,
    is_mostly_numbers,
    not_negative,
    read_numbers,
    read_pairs,
)
from market_sim.inputs.tables.reading import read_table
from market_sim.inputs.trace_options import TraceFile
from market_sim.market.bundles import Bundles
from market_sim.support.arrays import Bools, Floats, Ints
from market_sim.support.checks import as_name, user_path
from market_sim.support.errors import InputError, warn
from market_sim.support.text import counted, shown

_DECIMAL = "Set `decimal: comma` or `decimal: point` beside `trace`"


class Role(Enum):
    """What a column of numbers stands for, which says how it is read and what it may hold."""

    AMOUNT = "a number from 0 up"
    COUNT = "a count"
    LENGTH = "a length of time"
    UNTIL = "the time from the arrival"
    COORDINATE = "a coordinate"
    LATITUDE = "a latitude"
    LONGITUDE = "a longitude"


DEGREES = {Role.LATITUDE: 90, Role.LONGITUDE: 360}
"""The most of each, either way from 0."""


class Use(NamedTuple):
    """A column, in one role."""

    column: str
    role: Role
    unit: str = ""
    """Of a length of time, if it is not the trace's."""


class TraceClock(NamedTuple):
    """What a trace's timestamps count from."""

    earliest: int
    """The first in any row that has one, in microseconds."""
    zone: str
    has_dates: bool
    counted_as: str | None
    """Their `time_format`, if they were written as numbers."""
    epoch: int
    """The timestamp that the number 0 then stands for."""


@dataclass(frozen=True, eq=False)
class Trace:
    """The usable rows of a trace, sorted by time and then by content.

    The order of the rows in the file therefore has no effect on a run.
    """

    file: str
    checksum: str
    form: str
    time_form: str
    """How the file and its times are written, for people."""
    dropped: Dropped
    lines: Ints
    times: Floats | Ints
    """As they were written, or in microseconds if they were timestamps."""
    clock: TraceClock | None
    """None if the times are plain numbers."""
    numbers: dict[Use, Floats]
    bundles: Bundles | None
    facts: dict[str, NDArray[Any]]
    """Numbers, with NaN for a blank cell; or names, with None."""
    passed_over: Mapping[str, int]
    """How many lines held no row of data, by what they were."""
    is_corrected: bool
    """Whether release 0.2 read something else from the same file."""

    def error(self, row: int, column: str, problem: str) -> InputError:
        return InputError(problem, (column,), self.file, int(self.lines[row]))


def read_trace(
    folder: Path, source: TraceFile, uses: Sequence[Use], tasks: str, facts: Sequence[str]
) -> Trace:
    """Read a trace. `uses`, `tasks` and `facts` name the columns used besides the time."""
    where = dict(source.where)
    names = (*source.time_columns, *(use.column for use in uses), tasks, *facts, *where)
    options = source.columns, source.delimiter, source.encoding, source.sheet
    reading = Reading({name: (name,) for name in names if name}, (), where, *options)
    table, checksum = read_table(user_path(source.path.replace("\\", "/"), folder), reading)
    columns = table.columns
    dates, *time_of_day = (columns[name] for name in source.time_columns)
    time = joined(dates, *time_of_day) if time_of_day else dates

    plain = [time] if source.time_format in (None, *TIME_FORMATS) else []
    places = _places_in_one_cell(columns, uses)
    apart = (columns[use.column] for use in uses if use not in places)
    numbers_of = _number_reader([*plain, *apart], table, source)
    arrivals = ArrivalTimes(time, numbers_of, source.time_format, source.unit, source.date_order)
    numbers = {
        use: _in_role(columns[use.column], use, arrivals, numbers_of, places.get(use))
        for use in uses
    }
    known = {name: _fact(columns[name], numbers_of) for name in facts}
    cells = [Cells(time, arrivals.parsed, time.is_blank)]
    cells += [Cells(c := columns[use.column], each, c.is_blank) for use, each in numbers.items()]
    cells += [Cells(columns[name], each, None) for name, each in known.items()]
    if tasks:
        listed, which = read_bundles(columns[tasks])
        is_blank = flags(pc.equal(columns[tasks].texts, ""))
        cells.append(Cells(columns[tasks], which._replace(bad=which.bad & ~is_blank), is_blank))
    rows, dropped = usable_rows(cells, table, source)

    keys = [_ranks(columns[name], known[name]) for name in facts]
    bundles = None
    if tasks:
        bundles, rank = _sorted_bundles(listed, which.values[rows], len(time.lines), rows)
        keys.append(rank)
    keys += [*(each.values for each in numbers.values()), arrivals.parsed.values]
    rows = rows[np.lexsort([key[rows] for key in keys])]
    return Trace(
        time.file,
        checksum,
        table.form,
        arrivals.stamps.form if arrivals.stamps else f"{NUMBER}s, taken as they are",
        dropped,
        time.lines[rows],
        arrivals.parsed.values[rows],
        _clock(arrivals),
        {use: each.values[rows] for use, each in numbers.items()},
        bundles.take(rank[rows]) if bundles is not None else None,
        {name: each.values[rows] for name, each in known.items()},
        table.passed_over,
        any(column.corrections for column in columns.values()),
    )


def _places_in_one_cell(
    columns: Mapping[str, TableColumn], uses: Sequence[Use]
) -> dict[Use, Parsed]:
    places: dict[Use, Parsed] = {}
    for name, column in columns.items():
        if all(Use(name, role) in uses for role in DEGREES):
            places |= zip((Use(name, role) for role in DEGREES), read_pairs(column), strict=True)
    return places


def _number_reader(
    columns: Sequence[TableColumn], table: FileTable, source: TraceFile
) -> Callable[[TableColumn], Parsed]:
    """The `columns` that hold numbers are read together, since one may settle another's mark."""
    together = [column for column in dict.fromkeys(columns) if is_mostly_numbers(column)]
    parsed = read_numbers(together, table.delimiter, source.decimal, _DECIMAL)
    read: Mapping[TableColumn, Parsed] = dict(zip(together, parsed, strict=True))

    @cache
    def numbers_of(column: TableColumn) -> Parsed:
        if column in read:
            return read[column]
        return read_numbers([column], table.delimiter, source.decimal, _DECIMAL)[0]

    return numbers_of


def _in_role(
    column: TableColumn,
    use: Use,
    arrivals: ArrivalTimes,
    numbers_of: Callable[[TableColumn], Parsed],
    half: Parsed | None,
) -> Parsed:
    """Read a column for its role. If a cell holds both coordinates, `half` is this one's."""
    if (role := use.role) in (Role.LENGTH, Role.UNTIL):
        return arrivals.lengths(column, use.unit) if role is Role.LENGTH else arrivals.until(column)
    parsed = half or numbers_of(column)
    values = parsed.values
    if role is Role.COUNT:
        return parsed.refusing(
            (values < 1) | (values % 1 > 0),
            lambda row: f"{values[row]:g} cannot be a count. Use whole numbers from 1 up.",
        )
    if role in DEGREES:
        return parsed.refusing(
            abs(values) > DEGREES[role],
            lambda row: f"{shown(column.text(row))} cannot be {role.value}. Give it in degrees.",
        )
    return not_negative(parsed, column) if role is Role.AMOUNT else parsed


def _fact(column: TableColumn, numbers_of: Callable[[TableColumn], Parsed]) -> Parsed:
    """Numbers if most cells are, in which case a stray word is an error. Ids are names."""
    is_numeric = is_mostly_numbers(column)
    if is_numeric and not has_ids(column):
        return numbers_of(column)
    distinct, which = column.distinct
    names = np.array([as_name(cell) if cell else None for cell in distinct.to_pylist()], object)
    if is_numeric:
        names[which[column.is_blank]] = None
        column.corrections.add("ids")
    return Parsed(names[which], np.zeros(len(which), bool), str)


def _ranks(column: TableColumn, fact: Parsed) -> NDArray[Any]:
    """Numbers that put a fact's values in order."""
    if fact.values.dtype != object:
        return fact.values
    return np.asarray(pc.rank(column.texts, tiebreaker="dense").to_numpy())


def _sorted_bundles(
    listed: Sequence[Counter[str]], used: Ints, all_rows: int, rows: Ints
) -> tuple[Bundles, Ints]:
    """The different bundles that the `rows` have, in order, and which of them each row has."""
    spelled = {n: tuple(sorted(listed[n].items())) for n in np.unique(used).tolist()}
    place = {bundle: i for i, bundle in enumerate(sorted(set(spelled.values())))}
    of_listed, rank = np.zeros(len(listed), np.int64), np.zeros(all_rows, np.int64)
    of_listed[list(spelled)] = [place[bundle] for bundle in spelled.values()]
    rank[rows] = of_listed[used]
    names = tuple(sorted({name for bundle in place for name, _ in bundle}))
    return Bundles.of(names, map(dict, place)), rank


def _clock(arrivals: ArrivalTimes) -> TraceClock | None:
    if not (stamps := arrivals.stamps):
        return None
    # A row that is skipped for another cell still counts towards the earliest time.
    earliest = stamps.parsed.values[~stamps.parsed.bad & ~arrivals.column.is_blank].min()
    epoch = epoch_of(arrivals.counted_as, arrivals.column) if arrivals.counted_as else 0
    return TraceClock(int(earliest), stamps.zone, stamps.has_dates, arrivals.counted_as, epoch)


class Cells(NamedTuple):
    """A used column, as it was read."""

    column: TableColumn
    parsed: Parsed
    is_missing: Bools | None
    """Which cells are blank, or None if the column is allowed to have blanks."""


class Dropped(NamedTuple):
    """How many rows were left out, by reason."""

    missing: int
    invalid: int
    not_chosen: int
    """The rows that the key `where` left out."""


def usable_rows(used: Sequence[Cells], table: FileTable, source: TraceFile) -> tuple[Ints, Dropped]:
    """The rows that can be used. Any other is an error, unless the scenario says to skip it."""
    file, lines = used[0].column.file, used[0].column.lines
    is_invalid = np.logical_or.reduce([each.parsed.bad for each in used])
    needed = [(each.column, each.is_missing) for each in used if each.is_missing is not None]
    is_missing = np.logical_or.reduce([blank for _, blank in needed])
    if source.on_missing == "skip":  # whatever else is wrong with such a row
        is_invalid &= ~is_missing
    elif source.on_invalid == "skip":
        is_invalid |= _has_nan(needed, is_missing)
    is_missing &= ~is_invalid

    if invalid := int(is_invalid.sum()) + len(table.misshapen):
        errors = list(table.misshapen[:1])
        if is_invalid.any():
            errors.append(_why_invalid(used, int(is_invalid.argmax())))
        first = min(errors, key=lambda error: error.line or 0)
        if source.on_invalid != "skip" or invalid == len(lines) + len(table.misshapen):
            if invalid > 1:
                first.problem += f" There are {invalid:,} such rows."
            if source.on_invalid != "skip":
                first.problem += " To drop such rows, set `on_invalid: skip` beside `trace`."
            raise first
        warn(
            f"{file}: skipped {counted(invalid, 'row')} that cannot be used, the first on line "
            f"{first.line}: {first.problem.partition('. ')[0].removesuffix('.')}."
        )
    if missing := int(is_missing.sum()):
        row = int(is_missing.argmax())
        column = next(column for column, blank in reversed(needed) if blank[row])
        if source.on_missing != "skip":
            cell = f" ({shown(column.text(row))})" if column.text(row) else ""
            raise column.error(
                row,
                f"the value is missing{cell}, as in {counted(missing, 'row')} in all. Fill it in, "
                "or set `on_missing: skip` beside `trace` to drop such rows.",
            )
        warn(
            f"{file}: skipped {counted(missing, 'row')} with a blank in a used column, "
            f"the first on line {lines[row]}."
        )
    if not (rows := (~is_invalid & ~is_missing).nonzero()[0]).size:
        raise InputError("there is no row to replay. Add some below the header.", file=file)
    return rows, Dropped(missing, invalid, table.left_out)


def _has_nan(needed: Sequence[tuple[TableColumn, Bools]], is_missing: Bools) -> Bools:
    """The rows with a NaN, which counts as both missing and invalid, so either key drops it."""
    rows, has_nan = is_missing.nonzero()[0], np.zeros(len(is_missing), bool)
    for column, blank in needed:
        is_nan = [cell.lower() == "nan" for cell in column.only(rows).strings]
        has_nan[rows] |= blank[rows] & np.array(is_nan, bool)
    return has_nan


def _why_invalid(used: Sequence[Cells], row: int) -> InputError:
    for column, parsed, _ in used:
        if parsed.bad[row]:
            return column.error(row, parsed.why(row))
    column = next(each.column for each in used if each.column.text(row).lower() == "nan")
    return column.error(row, "NaN is not a number. Write one.")
