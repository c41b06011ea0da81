"""The keys that stand beside `trace`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from market_sim.inputs.tables.arrival_times import TIME_FORMATS
from market_sim.inputs.tables.dates import DATE_ORDERS
from market_sim.inputs.tables.delimited import SPACES
from market_sim.inputs.tables.numbers import DECIMALS
from market_sim.inputs.tables.timestamps import check_pattern
from market_sim.support.checks import UNITS, as_choice, as_list, as_name, as_unit
from market_sim.support.errors import Field, InputError, within
from market_sim.support.text import shown, suggestion

TRACE_CHOICES = {
    "unit": tuple(UNITS),
    "on_missing": ("error", "skip"),
    "on_invalid": ("error", "skip"),
    "decimal": tuple(DECIMALS),
    "date_order": DATE_ORDERS,
}
TRACE_NAMES = ("encoding", "delimiter", "time_format", "sheet")
TRACE_OPTIONS = (*TRACE_CHOICES, *TRACE_NAMES, "columns", "where")
_FIRST_RELEASE_FIELDS = 8


class TraceFile(NamedTuple):
    """Arrivals that are replayed from a file, with the options for reading it."""

    path: str
    time: str | tuple[str, str]
    unit: str | None = None
    on_missing: str = "error"
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    time_format: str | None = None
    on_invalid: str = "error"
    columns: tuple[str, ...] = ()
    where: tuple[tuple[str, tuple[str, ...]], ...] = ()
    sheet: str | None = None

    @property
    def time_columns(self) -> tuple[str, ...]:
        return (self.time,) if isinstance(self.time, str) else self.time

    def __repr__(self) -> str:
        """This goes into a run's fingerprint, which a key that is not used must not change."""
        unset = TraceFile(self.path, self.time)
        told = (
            f"{name}={value!r}"
            for place, (name, value) in enumerate(self._asdict().items())
            if place < _FIRST_RELEASE_FIELDS or value != unset[place]
        )
        return f"TraceFile({', '.join(told)})"


def parse_trace_file(data: Mapping[str, Any]) -> TraceFile:
    given = {key: value for key, value in data.items() if value is not None}
    if "unit" in given:
        given["unit"] = as_unit(given["unit"])
    options: dict[str, Any] = {
        key: as_choice(given[key], choices, (key,))
        for key, choices in TRACE_CHOICES.items()
        if key in given
    }
    parsers: dict[str, Callable[[Any], Any]] = {
        "encoding": as_name,
        "sheet": as_name,
        "delimiter": as_delimiter,
        "time_format": _time_format,
        "columns": _headings,
        "where": _where,
    }
    for key, parse in parsers.items():
        if key in given:
            with within(key):
                options[key] = parse(given[key])
    return TraceFile(as_name(data["trace"], ("trace",)), _time(data["time"]), **options)


def _time(given: object) -> str | tuple[str, str]:
    names = _names(given, ("time",))
    if len(names) not in (1, 2):
        raise InputError(f"expected a column, or [DATE, TIME], got {shown(given)}.", ("time",))
    return names[0] if len(names) == 1 else (names[0], names[1])


def _names(given: object, field: Field) -> tuple[str, ...]:
    items = given if isinstance(given, list) else [given]
    return tuple(as_name(item, field) for item in items)


def as_delimiter(given: object) -> str:
    mark = {"tab": "\t", "space": SPACES}.get(given, given) if isinstance(given, str) else given
    return as_choice(mark, (",", ";", "\t", "|", ":", SPACES))


def _time_format(given: object) -> str:
    if "%" in (name := as_name(given)):
        check_pattern(name)
    elif name not in TIME_FORMATS:
        remedy = f"{suggestion(name, TIME_FORMATS)} Or give a pattern, such as '%d.%m.%Y %H:%M'."
        raise InputError(f"{shown(name)} is not known. {remedy}")
    return name


def _headings(given: object) -> tuple[str, ...]:
    if not (names := _names(list(as_list(given, ())), ())):
        raise InputError("the list is empty. Name each of the file's columns, in order.")
    return names


def _where(given: object) -> tuple[tuple[str, tuple[str, ...]], ...]:
    if not isinstance(given, Mapping):
        raise InputError(f"expected values by column, such as {{kind: task}}, got {shown(given)}.")

    def text(value: object) -> object:
        return str(value) if type(value) in (bool, float) else value

    return tuple(
        (as_name(key), _names(list(map(text, v)) if isinstance(v, list) else text(v), (key,)))
        for key, v in given.items()
        if v is not None
    )
