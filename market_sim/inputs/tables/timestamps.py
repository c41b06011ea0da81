"""Reading a column of timestamps with their time zones, as microseconds since 1970."""

from __future__ import annotations

import re
from dataclasses import replace
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from market_sim.inputs.tables.columns import TEXT, CellType, Parsed, TableColumn, matching
from market_sim.inputs.tables.dates import CENTURY_TURNS, TimeFields, read_dates
from market_sim.support.arrays import Bools, Ints
from market_sim.support.errors import InputError, warn
from market_sim.support.text import shown

UTC = "UTC"
_NAMES_BY_HOURS = {
    -10: "hst", -9: "akst", -8: "pst akdt", -7: "pdt mst", -6: "mdt", -5: "est cdt", -4: "edt",
    -3.5: "nst", -3: "adt art brt", -2.5: "ndt", 0: "z ut utc gmt wet", 1: "cet met mez west wat",
    2: "cest mest mesz eet sast cat", 3: "eest msk eat", 5: "pkt", 7: "wib", 8: "hkt sgt awst",
    9: "jst kst", 9.5: "acst", 10: "aest", 10.5: "acdt", 11: "aedt", 12: "nzst", 13: "nzdt",
}  # fmt: skip
_MINUTES = {n: int(60 * hours) for hours, names in _NAMES_BY_HOURS.items() for n in names.split()}
"""Abbreviations that have one usual meaning. CST, IST and BST are among those that do not."""
_DAY = 24 * 60


class Zones(NamedTuple):
    """How far each cell's clock is ahead of UTC."""

    minutes: Ints
    are_valid: Bools
    is_zoned: Bools
    label: str
    """What the times count from: UTC, an abbreviation that every cell shares, or "" for no zone."""


def read_zones(fields: TimeFields, column: TableColumn, local: Ints, usable: Bools) -> Zones:
    """Read each cell's zone. `local` has the times without their zones, in microseconds."""
    sign = fields.each(lambda each: {"+": 1, "-": -1}.get(each.words.get("sign", ""), 0))
    offsets = 60 * fields["offset_hour"] + fields["offset_minute"]
    is_slot = usable & fields.has("slot")
    if _are_slots(fields, column, usable & (sign < 0) & fields.has("colon"), offsets):
        is_slot, sign = is_slot | (usable & (sign < 0)), np.maximum(sign, 0)
    if is_slot.any():
        row = int(is_slot.argmax())
        warn(
            f"{column.file}, line {column.lines[row]}: {shown(column.text(row))} "
            "is read as a time slot, at its start. If it is something else, set `time_format`."
        )
    are_valid = (sign == 0) | ((offsets < _DAY) & (fields["offset_minute"] < 60))
    are_valid &= is_slot | (fields["offset_second"] == 0)
    minutes = sign * offsets + fields.each(lambda each: _MINUTES.get(each.words.get("zone", ""), 0))
    is_zoned = (sign != 0) | fields.has("zone")
    for name in (name for name in fields.words("zone") if name not in _MINUTES):
        rows = usable & fields.where(lambda each, name=name: each.words.get("zone") == name)  # type: ignore[misc]
        if "/" in name:
            minutes[rows], are_valid[rows] = _by_rules(name, local[rows])
        elif not (name.isalpha() and len(name) > 2 and name.endswith("t")):
            are_valid[rows] = False
        elif rows[usable].all():  # whatever it means, it is the same throughout
            return Zones(minutes, are_valid, is_zoned, name.upper())
        elif rows.any():
            raise column.error(
                row := int(rows.argmax()),
                f"the zone in {shown(column.text(row))} has several meanings, or none that is "
                "known, and other rows differ. Replace it by its offset, such as +05:30.",
            )
    return Zones(minutes, are_valid, is_zoned, UTC if is_zoned[usable].any() else "")


def _are_slots(fields: TimeFields, column: TableColumn, rows: Bools, ends: Any) -> bool:
    """Whether 08:00-09:00 is from eight to nine, and not eight o'clock nine hours behind UTC."""
    rows = rows & (fields.has("second") == fields.has("offset_second"))  # both ends written alike
    if not rows.any():
        return False
    starts, ends = (60 * fields["hour"] + fields["minute"])[rows], ends[rows]
    length = (ends - starts) % _DAY
    could_be_slots = ((length > 0) & (length <= _DAY / 2)).all()
    could_be_zones = ends.max() <= _DAY / 2 and not (ends % 30).any()
    is_iso = fields.where(lambda each: each.is_iso)[rows].all()
    if could_be_zones and np.ptp(ends) <= 60:  # one zone, with or without summer time
        if not could_be_slots or (is_iso and (np.ptp(ends) == 0 or np.ptp(length) > 0)):
            return False
        if np.ptp(ends) > 0 and np.ptp(length) == 0:
            return True
    elif could_be_slots or (could_be_zones and is_iso):
        return bool(could_be_slots)
    raise column.error(
        row := int(rows.argmax()),
        f"{shown(column.text(row))} may end in a zone's offset or be a time slot. For an offset, "
        "set `time_format`, such as '%Y-%m-%d %H:%M%z'. Of a slot, keep only the start.",
    )


def _by_rules(name: str, local: Ints) -> tuple[Any, Any]:
    """For a name such as Europe/Paris. A time that its clocks skip or show twice is not valid."""
    import zoneinfo

    import pandas as pd

    known = {key.lower(): key for key in zoneinfo.available_timezones()}
    if name not in known:
        return 0, False
    times = pd.DatetimeIndex(local.astype("datetime64[us]"))
    placed = times.tz_localize(known[name], ambiguous="NaT", nonexistent="NaT").tz_convert(None)
    ahead = (times - placed).to_numpy().astype("timedelta64[m]")
    return np.where(np.isnat(ahead), 0, ahead.astype(np.int64)), ~np.isnat(ahead)


SECOND = 1_000_000
DAY = 86_400 * SECOND
EARLIEST, LATEST = -719_162 * DAY, 2_932_897 * DAY
"""The beginning of the year 1, and the end of 9999."""


class Stamps(NamedTuple):
    """A column of timestamps, and how it was understood."""

    parsed: Parsed
    form: str
    """The format, for people."""
    zone: str = ""
    """What they count from: UTC, an abbreviation that every cell shares, or "" for no zone."""
    has_dates: bool = True
    """False for times of day, which are all put on the first day of 1970."""
    date_order: str | None = None


def read_stamps(
    column: TableColumn, date_order: str | None, otherwise: str | None = None
) -> Stamps:
    """`otherwise` is the order of day and month if neither the user nor the column gives one."""
    if pa.types.is_timestamp(column.cells.type):
        values = column.cells.cast(pa.int64()).fill_null(0).to_numpy()
        parsed = Parsed(values, (values < EARLIEST) | (values >= LATEST), lambda _: _OUT_OF_RANGE)
        return Stamps(parsed, "timestamps", UTC if column.cells.type.tz else "")
    fields = TimeFields(column.texts)
    dated, undated = (fields.where(lambda each, to=to: each.has_date == to) for to in (True, False))  # type: ignore[misc]
    has_dates = bool(dated.sum() >= undated.sum())
    days, exist, order = read_dates(fields, column, date_order, otherwise)
    since_midnight, is_a_time = _time_of_day(fields)
    usable = (dated & exist if has_dates else undated) & is_a_time
    if not has_dates:
        days = np.zeros_like(days)
    local = np.where(usable, days * DAY + since_midnight, 0)
    zones = read_zones(fields, column, local, usable)
    usable &= zones.are_valid
    zone = _one_kind_of_zone(column, zones.is_zoned, usable) and zones.label

    def why(row: int) -> str:
        cell = shown(column.text(row))
        if date_order and fields.has("first")[row] and not exist[row]:
            return f"{cell} is no date under `date_order: {date_order}`. Correct either."
        remedy = "Write it like 2019-04-03 17:30:00, or give its pattern as `time_format`."
        return f"cannot read {cell} as a time. {remedy}"

    parsed = Parsed(local - zones.minutes * (60 * SECOND), ~usable & ~column.is_blank, why)
    example = shown(column.text(int(usable.argmax()))) if len(usable) else ""
    notes = [f"{'timestamps' if has_dates else 'times of day'} such as {example}"]
    notes += [order.replace("_", " ")] if order else []
    return Stamps(parsed, ", ".join(notes), zone or "", has_dates, order)


_OUT_OF_RANGE = "this time is outside the years 1 to 9999. Correct it."


def _time_of_day(fields: TimeFields) -> tuple[np.ndarray, Bools]:
    hour, minute, second, fraction = (fields[n] for n in ("hour", "minute", "second", "fraction"))
    half = fields.each(lambda each: {"a": 0, "p": 12}.get(each.words.get("half", ""), -1), -1)
    # 13:00 PM says the same thing twice, and 13:00 AM contradicts itself.
    is_a_time = (minute < 60) & (second < 60) & ~((half == 0) & (hour > 12))
    hour = np.where((half >= 0) & (hour <= 12), hour % 12 + half, hour).astype(np.int64)
    since_midnight = ((60 * hour + minute) * 60 + second) * SECOND + fraction
    return since_midnight, is_a_time & (since_midnight <= DAY)


def _one_kind_of_zone(column: TableColumn, is_zoned: Bools, usable: Bools) -> bool:
    rows = usable.nonzero()[0]
    if len(rows) and (other := is_zoned[rows] != is_zoned[rows[0]]).any():
        row = int(rows[other.argmax()])
        problem = "only some times have a time zone. Give all of them one."
        raise column.error(row, f"{shown(column.text(row))}: {problem}")
    return bool(is_zoned[rows].any())


def check_pattern(pattern: str) -> None:
    if "%I" in (parts := re.findall("%.", pattern)) and "%p" not in parts:
        problem = f"{shown(pattern)} cannot tell morning from afternoon, since %I counts to 12."
        raise InputError(f"{problem} Add %p for AM and PM, or write %H for hours up to 23.")
    try:
        read_by_pattern(one_cell("0"), pattern)
    except Exception as error:  # it may come from pandas or from `re`
        problem = f"{shown(pattern)} is not a pattern of strptime: {error}"
        raise InputError(f"{problem}. Write one like '%d.%m.%Y %H:%M'.") from None


def read_by_pattern(column: TableColumn, pattern: str) -> Stamps:
    import pandas as pd

    distinct, which = _with_zeros(column, pattern).distinct
    # pandas reads these words under any pattern.
    texts = np.where(
        matching(distinct, "(?i)now|today"), "", distinct.to_numpy(zero_copy_only=False)
    )
    times = pd.to_datetime(texts, format=pattern, errors="coerce", utc=True).tz_convert(None)
    if {"%H", "%p"} <= set(re.findall("%.", pattern)):  # strptime would ignore the AM or PM
        twelve = pattern.replace("%H", "%I")
        halves = pd.to_datetime(texts, format=twelve, errors="coerce", utc=True).tz_convert(None)
        if (halves.notna() & (halves != times)).any():
            column.corrections.add("AM and PM")
        times = halves.where(halves.notna(), times)
    if "%y" in pattern:  # Python reads the year 69 as 1969, and we as 2069
        is_early = np.asarray(times.year < 1900 + CENTURY_TURNS)
        times = times.where(~is_early, times + pd.DateOffset(years=100))
    has_dates = any(f"%{letter}" in pattern for letter in "YyGdjcx")
    values = times.to_numpy().astype("datetime64[us]")[which]
    stamps = np.where(np.isnat(values), 0, values.astype(np.int64))

    def why(row: int) -> str:
        cell = shown(column.text(row))
        return f"{cell} does not fit `time_format`, {shown(pattern)}. Correct either."

    parsed = Parsed(stamps if has_dates else stamps % DAY, np.isnat(values) & ~column.is_blank, why)
    return Stamps(parsed, shown(pattern), UTC if "%z" in pattern.lower() else "", has_dates)


def _with_zeros(column: TableColumn, pattern: str) -> TableColumn:
    """A typed number has lost its zeros: 130 is 0130 under %H%M, and 8.3 is 08.30 under %H.%M."""
    if not re.fullmatch(r"(%[YymdHMS])+(\.(%[mdMS])+)?", pattern):
        return column
    is_number = column.typed(CellType.NUMBER) | (not column.is_text)
    if not is_number.any():
        return column
    example = datetime(2026, 1, 1).strftime(pattern)
    form = f"0{len(example)}.{len(example.partition('.')[2])}f"

    def padded(cell: str) -> str:
        is_plain = re.fullmatch(r"[0-9]+(\.[0-9]+)?", cell)
        return (
            text if is_plain and float(text := format(float(cell), form)) == float(cell) else cell
        )

    distinct, which = column.distinct
    cells = pa.array(map(padded, distinct.to_pylist()), TEXT).take(which)
    cells = pc.if_else(pa.array(is_number), cells, column.texts)
    if not cells.equals(column.texts):
        column.corrections.add("zeros")
    return replace(column, cells=cells)


def one_cell(text: str) -> TableColumn:
    """A text of the scenario's own, to be read as a column's cells are."""
    return TableColumn("", "", pa.array([text], TEXT), np.zeros(1, np.int64))


def spell_stamp(microseconds: int, has_dates: bool = True) -> str:
    text = str(np.datetime64(int(microseconds) // SECOND, "s")).replace("T", " ")
    return text if has_dates else text[-8:]
