"""A table of JSON records, one on each line or all in an array. Numbers keep their type."""

from __future__ import annotations

import itertools
import json
import re
from collections.abc import Iterator
from typing import Any

from market_sim.inputs.files import Bytes
from market_sim.inputs.tables.columns import CellType, FileTable, Reading, TypedCell
from market_sim.inputs.tables.rows import chosen_rows, columns_of, places_in
from market_sim.support.errors import InputError
from market_sim.support.text import shown

_OPENING = re.compile(r"\s*(\[?)\s*")
_GAP = re.compile(r"\s*,?\s*")


def is_json(data: Bytes) -> bool:
    head = data[:4000].replace(b"\x00", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    head = re.sub(rb"\A(\s*(```|//|#).*\n)+", b"", head)
    return bool(re.match(rb'\s*(\[\s*)?\{\s*["}]|\s*\[\s*\]\s*$', head))


def read_records(text: str, file: str, reading: Reading) -> FileTable:
    def records() -> Iterator[tuple[int, dict[str, Any]]]:
        return itertools.islice(_records(text, file), reading.most_rows)

    if reading.names:
        raise InputError("JSON records name their own columns. Remove `columns`.", file=file)
    header = list(dict.fromkeys(key for _, record in records() for key in record))
    if not header:
        raise InputError("there is no record in this file. Add some.", file=file)
    places = places_in(header, reading, file, None)
    names = [header[place] for place in places.values()]
    rows = ((line, [_cell(record.get(name)) for name in names]) for line, record in records())
    columns = columns_of(rows, names, {key: n for n, key in enumerate(places)}, reading, file, True)
    return chosen_rows(FileTable(columns, "JSON records", width=len(header)), reading)


def _records(text: str, file: str) -> Iterator[tuple[int, dict[str, Any]]]:
    """Yield each record with its line. All at once, they would take too much memory."""
    decoder, opening = json.JSONDecoder(object_pairs_hook=_flat), _OPENING.match(text)
    assert opening
    at, line, counted, end = opening.end(), 1, 0, len(text.rstrip())
    is_closed = bool(opening[1]) and text[end - 1] == "]"
    while at < end - is_closed:
        line, counted = line + text.count("\n", counted, at), at
        try:
            record, at = decoder.raw_decode(text, at)
        except InputError as error:
            raise InputError(error.problem, (), file, line) from None
        except (ValueError, RecursionError) as error:
            why = getattr(error, "msg", "it is too long or too deeply nested")
            problem = f"cannot read this record as JSON: {why}. Correct it, or export it again."
            raise InputError(problem, (), file, line) from None
        if not isinstance(record, dict):
            problem = f'expected a record such as {{"fee": 9}}, got {shown(record)}. Remove it.'
            raise InputError(problem, (), file, line)
        yield line, record
        at = gap.end() if (gap := _GAP.match(text, at)) else at
    if opening[1] and (not is_closed or at >= end):
        raise InputError("the array is cut short after this. Export it again.", (), file, line)


def _flat(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """An object in an object gives columns such as `pickup.lat`."""
    record: dict[str, Any] = {}
    for key, value in pairs:
        inner = {f"{key}.{k}": v for k, v in value.items()} if isinstance(value, dict) else None
        for name, each in inner.items() if inner else [(key, value)]:
            if name in record:
                raise InputError(f"the key {shown(name)} is repeated. Give it once.")
            record[name] = each
    return record


def _cell(value: object) -> str:
    if isinstance(value, str):
        return value.strip().encode(errors="backslashreplace").decode()  # half a surrogate pair
    if isinstance(value, list) and not any(isinstance(each, list) for each in value):
        return "|".join(map(_cell, value))
    if type(value) in (int, float):
        return TypedCell.of(value, CellType.NUMBER)
    return "" if value in (None, {}) else json.dumps(value)
