"""Text with a row on each line, as spreadsheets and people save it.

`read_delimited` reads any such table. `read_regular` reads a large and regular one with Arrow,
which is many times faster, and gives up on any file that the other might read differently.
"""

from __future__ import annotations

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from market_sim.inputs.tables.columns import TEXT, FileTable, Reading, TableColumn, flags, trimmed
from market_sim.inputs.tables.rows import (
    ABOVE,
    HEADER_WITHIN,
    Row,
    chosen_rows,
    first_page,
    places_in,
    score_as_header,
    spellings,
    table_of_rows,
    without_totals,
)
from market_sim.support.errors import InputError

# In a file of one column, a comma is more likely a decimal mark: hence the order.
DELIMITERS = (";", "\t", ",", "|")
SPACES = " "
"""Any run of spaces and tabs."""
HEAD = 1_000_000
"""The header is looked for in so many first characters."""
_NAMES = {";": "semicolons", "\t": "tabs", ",": "commas", "|": "bars", ":": "colons", " ": "spaces"}
_BLOCK = 1 << 22


class Header(NamedTuple):
    """How a text table begins."""

    delimiter: str
    line: int
    """The number of its last line, or of the lines to pass over if the file has no header."""
    cells: list[str]
    above: Sequence[list[str]] = ()

    @property
    def form(self) -> str:
        return f"text with {_NAMES.get(self.delimiter, repr(self.delimiter))}"


def read_delimited(text: str, file: str, reading: Reading) -> FileTable:
    with _cells_of_any_length():
        header = find_header(text[:HEAD], file, reading)
        places = places_in(header.cells, reading, file, header.line or None)
        rows = _rows(text, file, header)
        table = table_of_rows(
            rows, header.cells, places, reading, file, header.delimiter, header.above
        )
    return table._replace(form=header.form)


@contextlib.contextmanager
def _cells_of_any_length() -> Iterator[None]:
    before = csv.field_size_limit(2**31 - 1)
    try:
        yield
    finally:
        csv.field_size_limit(before)


def split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == SPACES:
        lines = (line.replace("\t", " ") for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _lines(text: str) -> Iterator[str]:
    """Yield the lines a block at a time, since StringIO takes four bytes for each character."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _BLOCK) + 1 or len(text)
        yield from io.StringIO(text[start:end])
        start = end


def _rows(text: str, file: str, header: Header) -> Iterator[Row]:
    record: list[str] = []

    def recorded() -> Iterator[str]:
        for line in itertools.islice(_lines(text), header.line, None):
            record.append(line)
            yield line

    line = header.line + 1
    try:
        for row in split(recorded(), header.delimiter):
            if len(record) > 1 and _swallows_rows(record, header):
                raise csv.Error(f"a quote is left open until line {line + len(record) - 1}")
            yield line, [cell.strip().strip("\ufeff\u200b") for cell in row]
            line += len(record)
            record.clear()
    except csv.Error as error:
        problem = f"cannot read this row: {error}. Check its quotes."
        raise InputError(problem, file=file, line=line) from None


def _swallows_rows(record: Sequence[str], header: Header) -> bool:
    """Whether a cell that runs over several lines comes from a stray quote, and is not a note."""
    mark = header.delimiter
    try:
        next(
            csv.reader(_unpadded(record, mark), delimiter=mark, skipinitialspace=True, strict=True)
        )
    except csv.Error:  # the quote never closes, or closes in the middle of a cell
        return True
    before, _, after = record[0].rpartition('"')
    first = next(split([before + after], mark), [])
    digits = [place for place, cell in enumerate(first) if cell[:1].isdigit()]

    def is_a_row(line: str) -> bool:
        cells = next(split([line], mark), [])
        is_wide = len(cells) >= min(max(len(first), 2), len(header.cells))
        return is_wide and all(cells[p][:1].isdigit() for p in digits if p < len(cells))

    return bool(digits) and len(first) >= len(header.cells) and any(map(is_a_row, record[1:]))


def _unpadded(lines: Iterable[str], mark: str) -> Iterator[str]:
    return (re.sub(rf'" +(?={re.escape(mark)}|$)', '"', line) for line in lines)


def find_header(head: str, file: str, reading: Reading) -> Header:
    lines, delimiter, skip = (
        list(itertools.islice(io.StringIO(head), HEADER_WITHIN)),
        reading.delimiter,
        0,
    )
    if declared := re.match(r'"?sep=(.)"?[ \t;,]*\n', head, re.I):
        delimiter, skip = delimiter or (declared[1] if declared[1] != '"' else None), 1
    if reading.names:
        delimiter = delimiter or _delimiter_for(lines[skip:], len(reading.names))
        return Header(delimiter, skip, list(reading.names))
    best, found, start = (0, 0, 0), None, 0
    for mark, number in itertools.product(
        delimiter or (*DELIMITERS, SPACES), range(skip, len(lines))
    ):
        # A heading may run over two lines, inside quotes.
        source = iter(lines[number : number + 3])
        try:
            row = [cell.strip() for cell in next(split(source, mark))]
        except csv.Error:
            continue
        if mark == SPACES:
            row = list(filter(None, row))
        named, width = score_as_header(row, reading)
        # Spaces also stand between the words of a title, so they count only if nothing else does.
        is_sure = mark != SPACES or bool(delimiter)
        score = (
            named,
            is_sure and width > 1,
            width if is_sure or not (named and reading.wanted) else 1,
        )
        if mark == SPACES and not is_sure and not _is_spaced(lines[number:], width):
            continue
        # Between spaces, a title looks like a header too, and stands above it.
        if score > best or (score == best and named and not (is_sure or reading.wanted)):
            unread = len(list(source))
            best, start = score, number
            found = Header(mark, min(number + 3, len(lines)) - unread, row)
    if found is None:
        raise InputError("the file is empty. It needs a header row, then the data.", file=file)
    rows = [*(_cells(line, found.delimiter) for line in lines[:start]), found.cells]
    if (first := first_page(rows, start, reading)) < start:
        found = Header(found.delimiter, first + 1, rows[first])
    return found._replace(above=rows[skip:first])


def _cells(line: str, delimiter: str) -> list[str]:
    with contextlib.suppress(csv.Error):
        cells = [cell.strip() for cell in next(split([line], delimiter), [])]
        return list(filter(None, cells)) if delimiter == SPACES else cells
    return []


def _is_spaced(lines: Sequence[str], width: int) -> bool:
    """Whether some line below the first has as many cells between spaces, and no other mark."""
    return width > 1 and any(len(line.split()) == width and ";" not in line for line in lines[1:])


def _delimiter_for(lines: Sequence[str], width: int) -> str:
    """The delimiter under which most lines have a cell for each column, or else several cells."""

    def fit(mark: str) -> tuple[int, int]:
        with contextlib.suppress(csv.Error):
            widths = [len(next(split([line.strip(" \n")], mark), [])) for line in lines]
            return widths.count(width), sum(each > 1 for each in widths) if width > 1 else 0
        return 0, 0

    return max((*DELIMITERS, SPACES), key=fit)


def read_regular(data: bytes | bytearray, file: str, reading: Reading) -> FileTable | None:
    """None unless the file is UTF-8 in which each line below the header is one whole row."""
    try:
        head = data[: data.rfind(b"\n", 0, HEAD) + 1].decode("utf-8-sig").replace("\r\n", "\n")
    except UnicodeError:
        return None
    if not head or reading.encoding or reading.most_rows or b"\x00" in data or "\r" in head:
        return None
    header = find_header(head, file, reading)
    padded_quotes = (f'{before} "'.encode() for before in (header.delimiter, "\n", " "))
    if header.delimiter == SPACES or any(each in data for each in padded_quotes):
        return None
    places, start, end = places_in(header.cells, reading, file, header.line or None), 0, len(data)
    for _ in range(header.line):
        start = data.index(b"\n", start) + 1
    while end > start and data[end - 1] in b"\r\n":
        end -= 1
    names = [str(place) for place in range(len(header.cells))]
    used = sorted({names[place] for place in places.values()})
    try:
        rows = arrow_csv.read_csv(
            pa.BufferReader(pa.py_buffer(data)[start:end]),
            arrow_csv.ReadOptions(column_names=names, block_size=1 << 24),
            arrow_csv.ParseOptions(delimiter=header.delimiter, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(include_columns=used, column_types=dict.fromkeys(used, TEXT)),
        )
    except pa.ArrowException:
        return None
    if len(rows) != data.count(b"\n", start, end) + 1:  # a quote ran over a line's end
        return None
    lines = np.arange(len(rows)) + header.line + 1
    columns = {
        key: TableColumn(file, header.cells[p], trimmed(rows[names[p]].combine_chunks()), lines)
        for key, p in places.items()
    }
    if _may_have_other_lines(list(columns.values()), header.cells):
        return None
    last = data[max(data.rfind(b"\n", start, end) + 1, start) : end].decode(errors="replace")
    last_row = [cell.strip() for cell in next(split([last[:10_000]], header.delimiter), [])]
    above = {ABOVE: len(header.above)} if header.above else {}
    table = FileTable(columns, header.form, header.delimiter, passed_over=above)
    table = chosen_rows(table, reading)
    return without_totals(table, int(lines[-1]), last_row, file)


def _may_have_other_lines(columns: list[TableColumn], header: list[str]) -> bool:
    """Whether some row could be blank, a comment, or the header again."""
    headings = pa.array(sorted(spellings(header)), TEXT)
    if any(flags(pc.is_in(column.cells, headings)).any() for column in columns[:2]):
        return True
    is_odd = np.ones(len(columns[0].lines), bool)
    for column in columns:
        is_odd &= flags(pc.equal(column.cells, "")) | flags(pc.starts_with(column.cells, "#"))
    return bool(is_odd.any())
