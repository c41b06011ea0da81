"""The scenario that `market-sim init --from FILE` drafts: a commission beside two other designs."""

from __future__ import annotations

import json
import math
import os
import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from market_sim.inputs.documents import to_yaml
from market_sim.inputs.group_checks import read_groups
from market_sim.inputs.groups import Group
from market_sim.inputs.schema import parse_scenario
from market_sim.inputs.tables.columns import FileTable, Reading
from market_sim.inputs.tables.guesses import Content, Guesses, guess
from market_sim.inputs.tables.reading import read_table
from market_sim.inputs.tables.rows import looks_like_data
from market_sim.inputs.trace_options import as_delimiter
from market_sim.support.errors import InputError, within
from market_sim.support.text import exact, listed, number, printable, shown

_ROWS = 2000
_JOBS_A_ROUND = 10
_MINUTES = (1, 2, 5, 10, 15, 30, 60, 120, 360, 720, 1440, 10_080)
_PATIENT_ROUNDS = 3
_RATE = 0.25
_JOBS_TO_LEARN_FROM = 200
_MADE_UP = (
    "These are made up: the commission's rate, the workers' number and costs, what a job is worth "
    "beyond its fare, and any patience that the file lacks."
)


class Draft(NamedTuple):
    """A first scenario for a user's table."""

    text: str
    doubt: str
    """Why the table cannot be read as guessed, or nothing if it can."""


class Pace(NamedTuple):
    """The times of a draft, in its unit."""

    interval: float
    rate: float
    """Of the jobs' arrivals."""
    work_time: float = 0
    warm_up: float = 0

    @property
    def patience(self) -> float:
        return _rounded(_PATIENT_ROUNDS * self.interval, 6)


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
        arrivals = {"trace": path, **given, **({"columns": headings} if headings else {})}
        # A wrong guess at the trips' lengths must not spoil a draft that can be read without it.
        for each in (guesses, guesses._replace(work_time={})):
            group, doubt = _tried(keys := _job_keys(each, dict(arrivals)), folder)
            if not (doubt and each.work_time):
                break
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
    fare = {"column": guesses.value} if guesses.value else 10
    keys: dict[str, Any] = {"arrivals": arrivals, "value": fare}
    if guesses.location:
        keys["location"] = {axis: {"column": name} for axis, name in guesses.location.items()}
    if guesses.patience:
        keys["patience"] = {"column": guesses.patience}
    if guesses.work_time:
        keys["work_time"] = guesses.work_time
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
    pace = _pace(group, "work_time" in keys)
    yield _comment(f"Should we switch? Today's commission and two other designs, on {file.name}.")
    yield _comment("Check each line marked `guess` or `made up`, then run `market-sim validate`.")
    yield _comment("The file's columns:")
    for name, content in guesses.contents.items():
        yield _comment(f"  {name}: {content.value}")
    if doubt:
        yield _comment(doubt)
    yield _key(0, "note", _MADE_UP, "the run and its report show this: rewrite it as you edit")
    yield _key(0, "replications", 5, "the rows are replayed, and the rest is drawn afresh")
    if pace.warm_up:
        yield _key(0, "warm_up", pace.warm_up, "not measured, while two designs learn prices")
        first_look = _key(0, "duration", _rounded(5 * pace.warm_up), "for a quick first look")
        yield _comment(first_look)
    yield "platform:"
    yield _key(1, "mechanism", "standing-mm", "the sweep below takes its place")
    jobs = f"guess: the time between rounds, for about {number(pace.rate * pace.interval, 2)} jobs"
    yield _key(1, "interval", pace.interval, f"{jobs} in each")
    area = _area(group, guesses)
    if area:
        middle = [_rounded(sum(ends) / 2, 6) for ends in area.values()]
        yield _key(0, "sites", {"points": {"all": middle}}, "one site, so that all can serve all")
    else:
        yield _key(0, "tasks", 1, "all jobs are alike, so that every design can run them")
    yield from _jobs(guesses, keys, group, pace)
    yield from _workers(group, pace, area)
    yield from _designs(group if "patience" in keys else None, pace)
    yield _comment("To ask whether a markup of a half pays, take the # off the next two lines.")
    yield _comment("deviations:")
    yield _comment("  - {group: workers, policy: {scale: 1.5}, agents: 20}")


def _jobs(guesses: Guesses, keys: dict[str, Any], group: Group | None, pace: Pace) -> Iterator[str]:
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
    yield _key(2, "attributes", {"fare": keys["value"]}, notes["fare"])
    paid = keys["value"] | {"unit": "money"} if guesses.value else keys["value"]
    worth = {"formula": "paid * times", "paid": paid, "times": {"uniform": [1, 2]}}
    yield _key(2, "value", worth, "made up: a customer would pay up to twice the fare")
    others = (key for key in keys if key not in ("arrivals", "value"))
    yield from (_key(2, key, keys[key], notes[key]) for key in others)
    if "patience" not in keys:
        yield _key(2, "patience", pace.patience, "made up: how long a job waits")
    if guesses.tasks and not guesses.location:
        zones = _key(0, "tasks", {"column": guesses.tasks}, "for zones, in place of `tasks: 1`")
        yield f"    {_comment(zones)}"


def _workers(group: Group | None, pace: Pace, area: dict[str, list[float]]) -> Iterator[str]:
    pay = (1 - _RATE) * (float(np.median(group.typical("value"))) if group else 10)
    fleet = math.ceil(1.5 * pace.rate * (pace.work_time + pace.interval)) + 1
    costs = {"usual_cost": {"uniform": [_rounded(pay / 4), _rounded(pay)]}}
    yield "providers:"
    yield "  workers:  # made up, all of it: put in what you know, or use a second trace"
    yield _key(2, "arrivals", {"initial": fleet}, "half as many again as the jobs keep busy")
    yield _key(2, "hidden", costs, "each keeps its own; up to the pay for the median fare")
    yield _key(2, "cost", {"formula": "usual_cost"}, "of one job")
    yield _key(2, "patience", pace.patience, "a visit lasts this long, or until a hire")
    yield _key(2, "return_after", 0, "and the next begins as soon as the worker is free")
    if area:
        place = {axis: {"uniform": ends} for axis, ends in area.items()}
        yield _key(2, "location", place, "anywhere among the jobs")
        yield _key(2, "bids", 1, "for that one site")


def _designs(with_patience: Group | None, pace: Pace) -> Iterator[str]:
    longest = max(pace.patience, with_patience.extremes("patience")[1] if with_patience else 0)
    notice = math.ceil(longest / pace.interval) + 1
    today = {"commission": {"fare": "fare", "rate": _RATE, "surge": 0}}
    yield "sweep:"
    yield "  platform.mechanism:"
    for design, note in (
        (today, "today; made up: the rate, and no surge"),
        ({"posted-mm": {"notice": notice}}, "in rounds: more than the longest patience"),
        ("standing-mm", "an auction in which agents may wait"),
    ):
        yield f"    - {to_yaml(design, one_line=True)}  {_comment(note)}"


def _notes(guesses: Guesses, group: Group | None) -> dict[str, str]:
    blank = invalid = ""
    if group and group.trace:
        dropped = group.trace.dropped
        blank, invalid = f": {dropped.missing:,} here", f": {dropped.invalid:,} here"
        if dropped.invalid > len(group.trace.lines) / 10:
            invalid += ". If the file holds both sides, choose one with `where: {COLUMN: VALUE}`"
    numbers = [n for n, content in guesses.contents.items() if content is Content.NUMBERS]
    value = "guess: what a job pays today" if guesses.value else "made up: use {column: NAME}"
    if others := listed((shown(n) for n in numbers if n not in (guesses.value, *guesses.time)), 4):
        value += f"; other numbers are in {others}"
    return {
        "columns": "guess: the file has no header, so name its columns here",
        "time": "guess: when a job arrives",
        "time_format": "guess: the numbers are in the range of Unix times",
        "unit": "every length of time in this file counts in this unit",
        "on_missing": f"drops rows with a blank{blank}",
        "on_invalid": f"drops rows that cannot be used{invalid}",
        "fare": value,
        "location": "guess: where a job is",
        "work_time": "guess: how long a job keeps its worker busy",
        "patience": "guess: how long a job waits",
    }


def _pace(group: Group | None, has_work: bool) -> Pace:
    if not group or not group.trace:
        return Pace(15, _JOBS_A_ROUND / 15)
    times = group.trace_times()
    low, high = np.quantile(times, [0.1, 0.9])
    if high == low:
        return Pace(1, len(times))
    rate = 0.8 * len(times) / (high - low)
    wanted, work = min(_JOBS_A_ROUND / rate, (high - low) / 10), 0.0
    if has_work:  # rounds that are long beside a trip would leave its worker waiting for the next
        work = float(np.median(group.typical("work_time")))
        wanted = min(wanted, max(work / 2, 0.5 / rate))
    interval = (
        min(_MINUTES, key=lambda m: abs(math.log(m / wanted)))
        if group.trace.clock
        else _rounded(wanted, 1)
    )
    # The clock of a trace with plain numbers need not start at its first row.
    learning = min(low, times[:_JOBS_TO_LEARN_FROM][-1]) if group.trace.clock else 0
    return Pace(interval, rate, work, _rounded(learning) if learning >= 10 * interval else 0)


def _area(group: Group | None, guesses: Guesses) -> dict[str, list[float]]:
    """On each axis, the range in which most of the jobs are."""
    if not (group and guesses.location):
        return {axis: [0, 1] for axis in guesses.location}
    return {
        axis: [_rounded(end, 6) for end in np.quantile(group.typical(column), [0.05, 0.95])]
        for axis, column in zip(guesses.location, group.location_columns, strict=True)
    }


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
