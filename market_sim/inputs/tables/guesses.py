"""What each column of a table seems to mean, by its heading and its cells."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterable
from enum import Enum
from typing import NamedTuple

import pyarrow as pa

from market_sim.inputs.tables.arrival_times import is_mostly_durations, likely_time_format
from market_sim.inputs.tables.columns import CellType, FileTable, TableColumn
from market_sim.inputs.tables.dates import TimeFields
from market_sim.inputs.tables.numbers import is_mostly_numbers, read_numbers, read_pairs
from market_sim.support.errors import InputError

_ARRIVAL = "request placed created order arrival arrived pickup start when time timestamp date"
_VALUE = "fare price value payoff reward pay payment fee amount total revenue budget bid"
_TASK = "task tasks category skill skills district districts zone borough area region type kind"
_PATIENCE = "patience deadline wait expiry expires due timeout"
_END = "dropoff drop delivered completed finish end"
_LENGTH = "duration"
_ID = re.compile(
    r"(?<![a-z])(id|nr|num|number|key|ref|reference|code|phone|index|sku)(?![a-z])|^no\b|#$"
    r"|(?<!pa)(?<!b)(?<!val)(?<!gr)id$|(job|cab)id$|(number|phone|[ _]no\.?)$"
    r"|^(order|request|job|trip|ride|auction|invoice|ticket|customer|user|driver|account)$"
)
_WHEN = re.compile(
    r"time|date|stamp|epoch|unix|when|placed|creat|request|arriv|start|ordered"
    r"|(?<![a-z])(at|ts|t)(?![a-z])|^(second|minute|hour|day)$"
)
_HOW_LONG = re.compile("wait|patience|duration|timeout|lifetime|service|travel|deadline|due|expir")
_PLACES = {("lat", "lon"): ("lat latitude", "lon lng long longitude"), ("x", "y"): ("x", "y")}


class Content(Enum):
    """What a column's cells look like."""

    TIMESTAMPS = "timestamps"
    DATES = "dates"
    TIMES_OF_DAY = "times of day"
    UNIX = "Unix times"
    DURATIONS = "durations"
    NUMBERS = "numbers"
    IDS = "ids"
    NAMES = "names"
    NOTHING = "nothing"


class Guesses(NamedTuple):
    """The columns that seem to hold each part of a job. One that was not found is empty."""

    contents: dict[str, Content]
    time: tuple[str, ...]
    time_format: str | None
    value: str
    tasks: str
    patience: str
    location: dict[str, str]
    work_time: dict[str, str]
    """As a scenario writes it."""


def guess(table: FileTable) -> Guesses:
    contents = {name: _content(column) for name, column in table.columns.items()}

    def having(*kinds: Content) -> list[str]:
        return [name for name, content in contents.items() if content in kinds]

    numbers, stamps = having(Content.NUMBERS), having(Content.TIMESTAMPS, Content.UNIX)
    dates, times = having(Content.DATES), having(Content.TIMES_OF_DAY)
    # An id can be in the range of Unix times, so the heading must suggest a time too.
    sure = [name for name in stamps if contents[name] is Content.TIMESTAMPS or _is_when(name)]
    counted = [name for name in numbers if _is_when(name)]
    if not sure and dates and times:
        time = tuple(_named(each, _ARRIVAL) or each[0] for each in (dates, times))
    elif options := sure or dates or times or counted or stamps or numbers:
        time = (_named(options, _ARRIVAL) or options[0],)
    else:
        raise InputError("no column holds times or numbers. A trace needs one for the arrivals.")
    numbers = [name for name in numbers if name not in time]
    location: dict[str, str] = {}
    for axes, words in _PLACES.items():
        if not location and all(found := [_named(numbers, each) for each in words]):
            location = dict(zip(axes, found, strict=True))
    pairs = [n for n in having(Content.NAMES) if _is_a_place(table.columns[n])]
    if not location and pairs:
        location = dict.fromkeys(("lat", "lon"), _named(pairs, _ARRIVAL) or pairs[0])
    waits = [*numbers, *stamps, *times, *having(Content.DURATIONS)]
    ends = [name for name in (*stamps, *times) if name not in time]
    return Guesses(
        contents,
        time,
        _unix_format(table.columns[time[0]]) if contents[time[0]] is Content.UNIX else None,
        _named(numbers, _VALUE),
        _named(having(Content.NAMES), _TASK),
        _named((name for name in waits if name not in time), _PATIENCE),
        location,
        _work_time(ends, [name for name in waits if name not in (*time, *stamps)]),
    )


def _work_time(ends: list[str], lengths: list[str]) -> dict[str, str]:
    if end := _named(ends, _END):
        return {"until": end}
    if length := _named((name for name in lengths if not _named([name], _PATIENCE)), _LENGTH):
        return {"column": length} | ({"unit": "seconds"} if _named([length], "sec second") else {})
    return {}


def _spaced(heading: str) -> str:
    return re.sub("(?<=[a-z])(?=[A-Z])", " ", heading).lower()


def _is_when(heading: str) -> bool:
    return bool(_WHEN.search(words := _spaced(heading)) and not _HOW_LONG.search(words))


def _named(headings: Iterable[str], words: str) -> str:
    """The first heading that has the earliest possible of `words`, in any inflection."""
    split = {name: re.findall("[a-z]+", _spaced(name)) for name in headings}
    for word in words.split():
        for name, parts in split.items():
            if {word, f"{word}s", f"{word}ed", f"{word}ing"} & set(parts):
                return name
    return ""


def _content(column: TableColumn) -> Content:
    content = _by_cells(column)
    is_id = _ID.search(_spaced(column.name)) and content not in (Content.NAMES, Content.NOTHING)
    return Content.IDS if is_id else content


def _by_cells(column: TableColumn) -> Content:
    if column.is_blank.all():
        return Content.NOTHING
    if is_mostly_numbers(column):
        return Content.UNIX if _unix_format(column) else Content.NUMBERS
    if pa.types.is_duration(column.cells.type) or column.typed(CellType.DURATION).any():
        return Content.DURATIONS
    filled = column.only((~column.is_blank).nonzero()[0])
    fields = TimeFields(filled.texts)
    if fields.where(lambda each: each.has_date).mean() > 0.5:
        has_times = fields["hour"].any() or fields["minute"].any()
        return Content.TIMESTAMPS if has_times else Content.DATES
    if fields.has("hour").mean() > 0.5 and fields["hour"].max() <= 24:
        return Content.TIMES_OF_DAY
    return Content.DURATIONS if is_mostly_durations(column) else Content.NAMES


def _is_a_place(column: TableColumn) -> bool:
    """Whether it seems to have a latitude and then a longitude in each cell."""
    lat, lon = (half.values[~column.is_blank] for half in read_pairs(column))
    return bool(((abs(lat) <= 90) & (abs(lon) <= 180) & (lat % 1 > 0)).mean() > 0.5)


def _unix_format(column: TableColumn) -> str | None:
    with contextlib.suppress(InputError):
        return likely_time_format(read_numbers([column], ",", None, "")[0])
    return None
