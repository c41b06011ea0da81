"""The scenario that `market-sim init --from FILE` drafts, by guessing what each column means."""

from __future__ import annotations

import contextlib
import json
import math
import os
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from enum import Enum
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from market_sim.inputs.documents import to_yaml
from market_sim.inputs.group_checks import read_groups
from market_sim.inputs.groups import Group
from market_sim.inputs.schema import parse_scenario
from market_sim.inputs.tables.arrival_times import is_mostly_durations, likely_time_format
from market_sim.inputs.tables.columns import CellType, FileTable, Reading, TableColumn
from market_sim.inputs.tables.dates import TimeFields
from market_sim.inputs.tables.numbers import is_mostly_numbers, read_numbers, read_pairs
from market_sim.inputs.tables.reading import read_table
from market_sim.inputs.tables.rows import looks_like_data
from market_sim.inputs.trace_options import as_delimiter
from market_sim.support.errors import InputError, within
from market_sim.support.text import exact, listed, number, printable, shown

_ARRIVAL = "request placed created order arrival arrived pickup start when time timestamp date"
_VALUE = "fare price value payoff reward pay payment fee amount total revenue budget bid"
_TASK = "task tasks category skill skills district districts zone borough area region type kind"
_PATIENCE = "patience deadline wait expiry expires due timeout"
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
    return Guesses(
        contents,
        time,
        _unix_format(table.columns[time[0]]) if contents[time[0]] is Content.UNIX else None,
        _named(numbers, _VALUE),
        _named(having(Content.NAMES), _TASK),
        _named((name for name in waits if name not in time), _PATIENCE),
        location,
    )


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


_ROWS = 2000
_JOBS_A_ROUND = 10
_MINUTES = (1, 2, 5, 10, 15, 30, 60, 120, 360, 720, 1440, 10_080)
_SQUARES_ACROSS = 8


class Draft(NamedTuple):
    """A first scenario for a user's table."""

    text: str
    doubt: str
    """Why the table cannot be read as guessed, or nothing if it can."""


def write_draft(text: str, file: Path, folder: Path) -> Path:
    """Write the draft of `file` into `folder`, under its name. Nothing is overwritten."""
    path = folder / f"{file.name.partition('.')[0] or 'trace'}.yaml"
    try:
        with path.open("x", encoding="utf-8") as stream:
            stream.write(text)
    except FileExistsError:
        problem = "this exists already. Move it, or use another folder."
        raise InputError(problem, file=str(path)) from None
    except OSError as error:
        raise InputError(f"cannot write here: {error.strerror}. Use another folder.") from None
    return path


def draft(file: Path, folder: Path, options: Mapping[str, str | None]) -> Draft:
    """A scenario in which each row is a job, and the providers are made up to match.

    `options` has the user's `sheet`, `encoding` and `delimiter`, which may be None.
    """
    given = {key: value for key, value in options.items() if value}
    with within("--delimiter"):
        delimiter = as_delimiter(given["delimiter"]) if "delimiter" in given else None
    reading = Reading({}, (), {}, (), delimiter, given.get("encoding"), given.get("sheet"), _ROWS)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # `validate` gives them, once the scenario is there
        table, headings = _first_rows(file, reading)
        if table.sheet:
            given["sheet"] = table.sheet
        try:
            guesses = guess(table)
        except InputError as error:
            error.file = str(file)
            raise
        path = Path(file if file.is_absolute() else os.path.relpath(file, folder)).as_posix()
        keys = _job_keys(
            guesses, {"trace": path, **given, **({"columns": headings} if headings else {})}
        )
        group, doubt = _tried(keys, folder)
    return Draft("".join(f"{line}\n" for line in _lines(file, guesses, keys, group, doubt)), doubt)


def _first_rows(file: Path, reading: Reading) -> tuple[FileTable, list[str]]:
    """The table's first rows, and the headings that were made up if the file has none."""
    table, headings = read_table(file, reading)[0], []
    if table.columns and looks_like_data(list(table.columns)):
        headings = [f"column_{n + 1}" for n in range(table.width)]
        table = read_table(
            file, reading._replace(names=headings, sheet=table.sheet or reading.sheet)
        )[0]
    if not any(len(column.lines) for column in table.columns.values()):
        raise InputError("there is no row to replay. Add some below the header.", file=str(file))
    return table, headings


def _job_keys(guesses: Guesses, arrivals: dict[str, Any]) -> dict[str, Any]:
    arrivals["time"] = list(guesses.time) if guesses.time[1:] else guesses.time[0]
    if guesses.time_format:
        arrivals["time_format"] = guesses.time_format
    if guesses.contents[guesses.time[0]] is not Content.NUMBERS:
        arrivals["unit"] = "minutes"
    arrivals |= {"on_missing": "skip", "on_invalid": "skip"}
    keys = {"arrivals": arrivals, "value": {"column": guesses.value} if guesses.value else 10}
    if guesses.location:
        keys["location"] = {axis: {"column": name} for axis, name in guesses.location.items()}
    elif guesses.tasks:
        keys["tasks"] = {"column": guesses.tasks}
    if guesses.patience:
        keys["patience"] = {"column": guesses.patience}
    return keys


def _tried(keys: dict[str, Any], folder: Path) -> tuple[Group | None, str]:
    """The jobs as the guesses read them, or else why they cannot be read."""
    data = {"platform": {"mechanism": "clock-mm"}, "requesters": {"jobs": keys}}
    try:
        group = read_groups(parse_scenario(data), folder, {})[0]
    except InputError as error:
        return None, f"It cannot be read as guessed. {error}"
    assert group.trace
    for key, rows in (
        ("on_missing", group.trace.dropped.missing),
        ("on_invalid", group.trace.dropped.invalid),
    ):
        if not rows:
            del keys["arrivals"][key]
    return group, ""


def _lines(
    file: Path, guesses: Guesses, keys: dict[str, Any], group: Group | None, doubt: str
) -> Iterator[str]:
    interval, jobs = _pace(group)
    value = float(np.median(group.typical("value"))) if group else 10.0
    yield _comment(
        f"A first scenario for {file.name}. Check each guess, then run `market-sim validate`."
    )
    yield _comment("Its columns:")
    for name, content in guesses.contents.items():
        yield _comment(f"  {name}: {content.value}")
    if doubt:
        yield _comment(doubt)
    yield _key(0, "replications", 5, "the rows are replayed, and the rest is drawn afresh")
    yield "platform:"
    yield _key(1, "mechanism", "standing-mm", "choose the one nearest yours: `market-sim list`")
    yield _key(
        1,
        "interval",
        interval,
        f"guess: the time between rounds, for about {number(jobs, 2)} jobs in each",
    )
    place, width = _area(group, guesses)
    if guesses.location:
        km = ", in km" if "lat" in guesses.location else ""
        yield _key(0, "sites", {"grid": width}, f"guess: the width of a square{km}")
    elif not guesses.tasks:
        yield _key(0, "tasks", 1, "guess: all jobs are alike; or give them `tasks: {column: NAME}`")
    yield "requesters:"
    yield "  jobs:  # guess: each row is a job, and not a provider"
    yield "    arrivals:"
    notes = _notes(guesses, group)
    yield from (_key(3, key, each, notes.get(key, "")) for key, each in keys["arrivals"].items())
    for name, content in guesses.contents.items():
        if content is Content.NAMES and re.search("status|state|outcome", name, re.IGNORECASE):
            only = _key(
                0, "where", {name: "VALUE"}, "to keep only some rows, such as finished ones"
            )
            yield f"      {_comment(only)}"
    yield from (_key(2, key, each, notes[key]) for key, each in keys.items() if key != "arrivals")
    yield "providers:"
    yield "  workers:  # made up: replace these with what you know, or with a second trace"
    yield _key(2, "arrivals", {"poisson": _rounded(1.5 * jobs / interval)}, "3 for every 2 jobs")
    yield _key(2, "cost", {"uniform": [0, _rounded(value)]}, "up to the median job's value")
    yield _key(2, "patience", 3 * interval, "three rounds")
    if guesses.location:
        yield _key(2, "location", place, "anywhere among the jobs")
        yield _key(2, "reach", _rounded(2 * width), "two squares")
    yield _comment("To ask whether a markup of a half pays, take the # off the next two lines.")
    yield _comment("deviations:")
    yield _comment("  - {group: workers, policy: {scale: 1.5}, agents: 2000}")


def _notes(guesses: Guesses, group: Group | None) -> dict[str, str]:
    blank = invalid = ""
    if group and group.trace:
        dropped = group.trace.dropped
        blank, invalid = f": {dropped.missing:,} here", f": {dropped.invalid:,} here"
        if dropped.invalid > len(group.trace.lines) / 10:
            invalid += ". If the file holds both sides, choose one with `where: {COLUMN: VALUE}`"
    numbers = [n for n, content in guesses.contents.items() if content is Content.NUMBERS]
    value = "guess: what a job is worth" if guesses.value else "made up: use {column: NAME}"
    if others := listed((shown(n) for n in numbers if n not in (guesses.value, *guesses.time)), 4):
        value += f"; other numbers are in {others}"
    return {
        "columns": "guess: the file has no header, so name its columns here",
        "time": "guess: when a job arrives",
        "time_format": "guess: the numbers are in the range of Unix times",
        "unit": "every length of time in this file counts in this unit",
        "on_missing": f"drops rows with a blank{blank}",
        "on_invalid": f"drops rows that cannot be used{invalid}",
        "value": value,
        "location": "guess: where a job is",
        "tasks": "guess: what a job needs",
        "patience": "guess: how long a job waits",
    }


def _pace(group: Group | None) -> tuple[float, float]:
    """An interval between rounds, and about how many jobs arrive in it."""
    if not group or not group.trace:
        return 15, _JOBS_A_ROUND
    times = group.trace_times()
    low, high = np.quantile(times, [0.1, 0.9])
    if high == low:
        return 1, len(times)
    rate = 0.8 * len(times) / (high - low)
    wanted = min(_JOBS_A_ROUND / rate, (high - low) / 10)
    interval = (
        min(_MINUTES, key=lambda m: abs(math.log(m / wanted)))
        if group.trace.clock
        else _rounded(wanted, 1)
    )
    return interval, rate * interval


def _area(group: Group | None, guesses: Guesses) -> tuple[dict[str, Any], float]:
    """Where most of the jobs are, and a width for the squares of a grid over them."""
    if not (group and guesses.location):
        return dict.fromkeys(guesses.location, 0), 1
    ends = [np.quantile(group.typical(each), [0.05, 0.95]) for each in group.location_columns]
    place = {
        axis: {"uniform": [_rounded(end, 6) for end in pair]}
        for axis, pair in zip(guesses.location, ends, strict=True)
    }
    across = max(np.ptp(ends, axis=1)) * (111 if "lat" in guesses.location else 1)
    return place, _rounded(across / _SQUARES_ACROSS, 1) or 1


def _rounded(value: float, digits: int = 2) -> float:
    return exact(float(f"{value:.{digits}g}"))


def _key(depth: int, key: str, value: object, note: str) -> str:
    written = to_yaml(value, one_line=True)
    if re.search("[\n\r\x85\u2028\u2029]", written):  # a heading may run over two lines
        written = json.dumps(value)
    line = f"{'  ' * depth}{key}: {written}"
    return f"{line}  {_comment(note)}" if note else line


def _comment(text: str) -> str:
    """A YAML comment. Line breaks become spaces, so that users' text stays inside it."""
    return "# " + "".join(c if c.isprintable() else " " for c in printable(text))
