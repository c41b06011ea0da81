"""Where the parts of a timestamp stand in a column's cells, and the dates that they make.

Cells are matched by their *shape*, in which every digit is a 0. Millions of cells have only a few
shapes, and no cell's value can sway how it is read.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from market_sim.inputs.tables.columns import TableColumn
from market_sim.support.arrays import Bools, Ints, offsets
from market_sim.support.text import shown

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = (
    r"(?<![a-z])(?P<month_name>jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?"
    r"|aug(?:ust)?|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)(?![a-z])\.?"
)
_DAY = r"(?P<day>00?)(?:st|nd|rd|th)?"
_YEAR_LAST = (
    r"(?<![0:])(?P<first>00?)(?P<mark>[-/.]) ?(?P<second_of_date>00?)"
    r"(?P=mark) ?(?P<year>{})"
)
_DATES = [
    r"(?<![0:])(?P<year>0000)(?P<mark>[-/.]) ?(?P<month>00?)(?P=mark) ?(?P<day>00?)(?!0)",
    r"(?P<year>0000)[年년] ?(?P<month>00?)[月월] ?(?P<day>00?)[日일]",
    r"^(?P<year>0000)(?P<month>00)(?P<day>00)(?!0)",
    r"^(?P<year>0000)-?W(?P<week>00)-?(?P<day>0)(?!0)",
    _YEAR_LAST.format("0000(?!0)"),
    rf"(?<![-+0:])(?P<year>0000)[-/ ]{_MONTH}[-/ ]{_DAY}(?![0:])",
    rf"(?<![0:]){_DAY}\.?[-/ ]?(?:of )?{_MONTH}[-/, ]*(?P<year>0000(?!0)|'?00(?![0:]))",
    rf"{_MONTH}[-/ ]*{_DAY}[-/, ]+(?P<year>0000|'?00)(?![0:]|\.0)",
    _YEAR_LAST.format("00(?![0:])"),
    r"^(?P<year>0000) (?P<month>00?) (?P<day>00?)(?![0:])",
    r"^(?P<first>00?) (?P<second_of_date>00?) (?P<year>0000)(?!0)",
    rf"{_MONTH} +{_DAY}(?= .* (?P<year>0000)$)",  # as in Sun Nov 03 01:50:00 PDT 2019
]
_FRACTION = r"(?:[.,](?P<fraction>0+))?"
_HALF = r"(?: ?(?P<half>[ap])\.?m\.?(?![a-z]))"
_TIMES = [
    rf"(?P<hour>00?)(?P<mark>[-.])(?P<minute>00)(?P=mark)(?P<second>00){_FRACTION}{_HALF}?",
    rf"(?P<hour>00?):(?P<minute>00?)(?::(?P<second>00?){_FRACTION})?{_HALF}?",
    rf"(?P<hour>00?)(?:\.| ?h ?)(?P<minute>00)(?:m(?P<second>00)s)?{_HALF}?",
    rf"(?P<hour>00)(?P<minute>00)(?:(?P<second>00){_FRACTION})?",
    rf"(?P<hour>00?)(?:h|{_HALF})?(?![-+.:])",
]
_OFFSET = (
    r"(?P<sign>[-+])(?P<offset_hour>00?)"
    r"(?:(?P<colon>:)?(?P<offset_minute>00)(?::(?P<offset_second>00))?)?"
)
_ZONE = (
    rf"(?: *(?:GMT|UTC)? *{_OFFSET}(?: +(?:[a-z]{{2,5}}|[-+]0+))?"
    r"| *(?P<zone>[a-z]+(?:/[a-z_-]+)+|[a-z]{1,5})|(?P<slot> *(?:[-–—]|to) *00?[:.]00(?::00)?))?"
)
_REMARKS = r"\([^()]*\)$|\[[a-z/_-]+\]$| m=[-+]0+\.0+$"
"""JavaScript, Java and Go add these after an offset."""
_WEEKDAY = r"(?<![a-z])(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?(?![a-z])\.?"
_LONGEST = 120


class Spelling(NamedTuple):
    """The parts of one shape."""

    spans: dict[str, tuple[int, int]]
    """By name, the bytes that each group of digits takes."""
    words: dict[str, str]
    """The other parts, such as the month's name, in lower case."""
    has_date: bool
    is_iso: bool
    """Whether a T stands between its date and its time."""


def spelling_of(shape: str) -> Spelling | None:
    """Find the parts of a shape. None if it is neither a timestamp nor a time of day."""
    if len(shape) > _LONGEST:
        return None
    rest = re.sub(r"\s", " ", shape).replace("−", "-")
    spans: dict[str, tuple[int, int]] = {}
    words: dict[str, str] = {}

    def take(match: re.Match[str] | None) -> None:
        """Note the parts that `match` found, and blank them out."""
        nonlocal rest
        taken = [match.span()] if match else []
        for name, text in match.groupdict().items() if match else ():
            assert match
            if text and re.fullmatch("'?0+", text):
                low, high = match.end(name) - text.count("0"), match.end(name)
                spans[name] = len(shape[:low].encode()), len(shape[:high].encode())
                taken.append(match.span(name))
            elif text:
                words.setdefault(name, text.lower())
        for low, high in taken:
            rest = rest[:low] + " " * (high - low) + rest[high:]

    remark = re.search(_REMARKS, rest, re.I)
    take(remark)
    rest = rest.rstrip()
    date = next(filter(None, (re.search(each, rest, re.I) for each in _DATES)), None)
    is_iso = bool(date and rest[date.end() : date.end() + 1] in ("T", "t"))
    take(date)
    take(re.search(_WEEKDAY, rest, re.I))
    if not (date and re.fullmatch(r"[ ,.]*(?:Z|UTC|GMT)?", rest)):
        before = r"[ ,_:@-]*(?:T|at )? *" if date else " *"
        whole = (rf"{before}{time}{_ZONE}[ ,]*" for time in _TIMES)
        time = next(filter(None, (re.fullmatch(each, rest, re.I) for each in whole)), None)
        # Without a date, only a colon, an h or AM tells a time from a number.
        if not (time and (date or re.search(r"0[:h]0|0 ?[ap]\.?m", rest, re.I))):
            return None
        take(time)
    elif rest.strip(" ,."):
        words["zone"] = "utc"
    if remark and "sign" not in words and "zone" not in words:
        words["zone"] = remark[0].strip("()[] ").lower()
    return Spelling(spans, words, date is not None, is_iso)


_ZERO, _NINE = b"09"


class TimeFields:
    """The numbers in a column of timestamps, by part: year, hour and so on.

    All the cells of one shape are split at once. A part that a cell lacks is 0.
    """

    def __init__(self, texts: Any) -> None:
        texts = pa.concat_arrays([texts])  # a copy, whose buffers begin at its first cell
        _, starts, content = texts.buffers()
        data = np.frombuffer(content or b"", np.uint8)
        zeroed = np.where((data >= _ZERO) & (data <= _NINE), np.uint8(_ZERO), data)
        shapes = pa.Array.from_buffers(texts.type, len(texts), [None, starts, pa.py_buffer(zeroed)])
        encoded = shapes.dictionary_encode()
        self._which = encoded.indices.to_numpy()
        self._spellings = [spelling_of(shape) for shape in encoded.dictionary.to_pylist()]
        self._numbers: dict[str, Any] = defaultdict(lambda: np.zeros(len(texts), np.int32))

        begin, order = np.frombuffer(starts, np.int64), self._which.argsort(kind="stable")
        first = offsets(np.bincount(self._which, minlength=len(self._spellings)))
        for number, spelling in enumerate(self._spellings):
            rows = order[first[number] : first[number + 1]]
            at = begin[rows]
            for name, (low, high) in spelling.spans.items() if spelling else ():
                value, digits = np.zeros(len(rows), np.int32), min(high - low, 6)
                for place in range(low, low + digits):
                    value = 10 * value + (data[at + place] - _ZERO)
                if name == "fraction":  # of a second, which is counted in microseconds
                    value *= 10 ** (6 - digits)
                self._numbers[name][rows] = value

    def __getitem__(self, name: str) -> Any:
        return self._numbers[name]

    def each(self, of: Callable[[Spelling], Any], otherwise: Any = 0) -> Any:
        """Something about each cell's spelling, or `otherwise` for one that has none."""
        values = [of(spelling) if spelling else otherwise for spelling in self._spellings]
        return np.array([*values, otherwise])[self._which]

    def where(self, test: Callable[[Spelling], object]) -> Bools:
        return np.asarray(self.each(lambda spelling: bool(test(spelling)), False), bool)

    def has(self, part: str) -> Bools:
        return self.where(lambda spelling: part in spelling.spans or part in spelling.words)

    def words(self, part: str) -> list[str]:
        """The different words that stand for a part."""
        found = (each.words.get(part) for each in self._spellings if each)
        return list(dict.fromkeys(filter(None, found)))


DATE_ORDERS = DAY_FIRST, MONTH_FIRST = ("day_first", "month_first")
CENTURY_TURNS = 70
"""A year of two digits is in this century if it is below this."""


class Dates(NamedTuple):
    """Days since 1970, and the order that they were read in, if any had the year last."""

    days: Ints
    exist: Bools
    order: str | None


def read_dates(
    fields: TimeFields, column: TableColumn, given: str | None, otherwise: str | None
) -> Dates:
    """`given` is the user's order. A column that shows none has the order `otherwise`."""
    is_short = fields.where(lambda each: np.ptp(each.spans.get("year", (0, 0))) == 2)
    year = fields["year"] + is_short * np.where(fields["year"] < CENTURY_TURNS, 2000, 1900)
    named = fields.each(lambda each: _month_number(each.words.get("month_name", "")))
    month, day, order = fields["month"] + named, fields["day"], None
    if (is_open := fields.has("first")).any():
        first, second = fields["first"], fields["second_of_date"]
        order = given or _order(fields, column, is_open, otherwise)
        month, day = (
            (second + month, first + day) if order == DAY_FIRST else (first + month, second + day)
        )
    days, exist = _days(year, month, day)
    if (by_week := fields.has("week")).any():
        fourth = _days(year, np.ones_like(year), np.full_like(year, 4))[0]
        days = np.where(
            by_week, fourth - (fourth + 3) % 7 + 7 * (fields["week"] - 1) + day - 1, days
        )
        exist |= by_week & _between(fields["week"], 1, 53) & _between(day, 1, 7)
    if not given and (rows := (is_open & is_short).nonzero()[0]).size:
        _check_year_is_last(fields, column, rows, days[rows])
    return Dates(days, exist, order)


def _month_number(name: str) -> int:
    return MONTHS.index(name[:3]) + 1 if name else 0


def _between(values: Any, low: int, high: int) -> Any:
    return (values >= low) & (values <= high)


def _days(year: Any, month: Any, day: Any) -> tuple[Ints, Bools]:
    months = ((year.astype(np.int64) - 1970) * 12 + month - 1).astype("datetime64[M]")
    begin, end = (
        each.astype("datetime64[D]").astype(np.int64)
        for each in (months, months + np.timedelta64(1, "M"))
    )
    return begin + day - 1, (year > 0) & _between(month, 1, 12) & (day >= 1) & (day <= end - begin)


def _order(fields: TimeFields, column: TableColumn, is_open: Bools, otherwise: str | None) -> str:
    first, second = fields["first"], fields["second_of_date"]
    shows = {
        DAY_FIRST: _between(first, 13, 31) & _between(second, 1, 12),
        MONTH_FIRST: _between(second, 13, 31) & _between(first, 1, 12),
    }
    rows = sorted((int(where.argmax()), order) for order, where in shows.items() if where.any())
    if len(rows) == 2:
        (one, _), (other, _) = rows
        raise column.error(
            other,
            f"{shown(column.text(other))} has day and month in another order than "
            f"{shown(column.text(one))} on line {column.lines[one]}. Write all dates in one order.",
        )
    if rows or otherwise:
        return rows[0][1] if rows else str(otherwise)
    is_dotted = fields.where(lambda each: each.words.get("mark") == ".")
    if (
        doubtful := is_open & ~is_dotted & (first != second) & (np.maximum(first, second) <= 12)
    ).any():
        raise column.error(
            row := int(doubtful.argmax()),
            f"{shown(column.text(row))} is ambiguous: the day or the month may come first, and no "
            "other row settles it. Set `date_order: day_first` or `date_order: month_first` beside "
            "`trace`, or write dates like 2019-04-03.",
        )
    return DAY_FIRST


def _check_year_is_last(fields: TimeFields, column: TableColumn, rows: Ints, days: Ints) -> None:
    """26-03-02 and 26-03-03 are a year apart if the year is last, and a day if it is first."""
    parts = (fields[name][rows] for name in ("first", "second_of_date", "year"))
    other, exist = _days(next(parts) + 2000, *parts)
    if exist.all() and np.ptp(days) >= 365 and np.ptp(days) > 10 * np.ptp(other):
        raise column.error(
            row := int(rows[0]),
            f"{shown(column.text(row))} may have its year first, since the other rows are then "
            "much closer. Set `time_format`, such as '%y-%m-%d %H:%M', or else `date_order`.",
        )
