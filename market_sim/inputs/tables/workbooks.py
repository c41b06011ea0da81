"""A sheet of an Excel workbook, whose numbers, times and durations keep their types."""

from __future__ import annotations

import contextlib
import datetime
import io
import itertools
import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from market_sim.inputs.files import Bytes, check_rows, check_size
from market_sim.inputs.tables.columns import CellType, FileTable, Reading, TypedCell, spell_duration
from market_sim.inputs.tables.rows import (
    HEADER_WITHIN,
    Row,
    first_page,
    fold,
    places_in,
    score_as_header,
    table_of_rows,
)
from market_sim.support.errors import InputError, InputWarning, describe, warn
from market_sim.support.text import listed, shown, suggestion

_BYTES_A_CELL = 16
"""What a cell counts for against the limit. A small file can name a vast grid of empty ones."""
_USUAL_EPOCH = datetime.datetime(1899, 12, 30)
# openpyxl tells none of these when it reads a sheet row by row.
_MERGE = re.compile(rb"""mergeCell\s[^>]*?ref=["']([A-Z]+)([0-9]+):[A-Z]+([0-9]+)""")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
_RESULT = re.compile(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\s[^>]*/>)\s*<(?:\w+:)?v>(?!0?<)")
_RECALCULATES = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")
_MERGED = "merged with the row above"


class _Sheet(NamedTuple):
    """What openpyxl gives of a sheet, and what its XML adds."""

    cells: Any
    merges: dict[int, list[tuple[int, int]]]
    """By their first line, the place and the last line of cells that are merged downwards."""
    has_formulas: bool
    has_placeholders: bool
    """Whether a library wrote 0 for each formula, and left the rest to a spreadsheet program."""


def read_workbook(data: Bytes, file: str, reading: Reading) -> FileTable:
    with _reading(file):
        book = _opened(data, data_only=True)
        title = _named(book.wb, reading.sheet) if reading.sheet else _chosen(book, reading, file)
        sheet = _sheet(book, title)
        formulas = _opened(data, data_only=False).wb[title] if sheet.has_formulas else None
        first = _first_rows(sheet)
        if not any(map(any, first)):
            raise InputError(f"the sheet {shown(title)} is empty. Name another with `sheet`.")
        line = 0 if reading.names else _header_line(first, reading)
        header = first[line - 1] if line else list(reading.names)
        try:
            places = places_in(header, reading, file, line or None)
        except InputError as error:
            if others := [shown(each) for each in book.wb.sheetnames if each != title]:
                error.problem += f" This is the sheet {shown(title)}. To read another, such as "
                error.problem += f"{listed(others, 4)}, name it with `sheet`."
            raise
        merged: Counter[str] = Counter()
        rows = _unmerged(_rows(sheet, formulas), sheet, line, set(places.values()), merged, file)
        below, above = (row for row in rows if row[0] > line), first[: max(line - 1, 0)]
        table = table_of_rows(below, header, places, reading, file, ",", above, has_types=True)
    is_first = title == book.wb.worksheets[0].title
    days = (book.wb.epoch - _USUAL_EPOCH).days
    for column in table.columns.values():
        if merged["filled"] or not (reading.sheet or is_first):
            column.corrections.add("sheets and merged cells")
    return table._replace(
        columns={key: replace(each, epoch_days=days) for key, each in table.columns.items()},
        form=f"the sheet {shown(title)} of a workbook",
        passed_over=+Counter({**table.passed_over, _MERGED: merged[_MERGED]}),
        sheet=None if is_first else title,
    )


def _opened(data: Bytes, data_only: bool) -> Any:
    from openpyxl.reader.excel import ExcelReader

    book = ExcelReader(io.BytesIO(data), read_only=True, data_only=data_only)
    book.read()
    for sheet in book.wb.worksheets:
        sheet.reset_dimensions()  # some programs write them wrongly
    return book


def _named(book: Any, name: str) -> str:
    titles = [sheet.title for sheet in book.worksheets]
    for title in (name, *(title for title in titles if fold(title) == fold(name))):
        if title in titles:
            return title
    raise InputError(f"there is no sheet {shown(name)}. {suggestion(name, titles)}")


def _chosen(book: Any, reading: Reading, file: str) -> str:
    """The first visible sheet that has the columns, or else the one that comes nearest."""

    def fit(title: str) -> tuple[int, int]:
        first = _first_rows(_sheet(book, title))
        if reading.names:
            return 1, any(sum(map(bool, row)) >= len(reading.names) for row in first)
        line = _header_line(first, reading)
        named, width = score_as_header(first[line - 1], reading)
        rows = sum(map(any, first[line:]))
        return (named, rows > 0) if reading.wanted else (0, rows * width)

    sheets = book.wb.worksheets
    titles = [each.title for each in sheets if each.sheet_state == "visible"] or [sheets[0].title]
    if len(titles) == 1:
        return str(titles[0])
    fits = {title: fit(title) for title in titles}
    best, *others = (title for title in titles if fits[title] == max(fits.values()))
    if others and fits[best][1] and (reading.names or fits[best][0] >= _needed(reading)):
        warn(
            f"{file}: only the sheet {shown(best)} is read, though the columns are also in "
            f"{listed(map(shown, others), 4)}. Choose one with `sheet`."
        )
    return str(best)


def _needed(reading: Reading) -> int:
    return len(reading.wanted) - len(reading.optional)


def _sheet(book: Any, title: str) -> _Sheet:
    from openpyxl.utils import column_index_from_string

    path = next(link.target for sheet, link in book.parser.find_sheets() if sheet.name == title)
    xml, merges = book.archive.read(path), defaultdict(list)
    for letters, top, bottom in _MERGE.findall(xml):
        merges[int(top)].append((column_index_from_string(letters.decode()) - 1, int(bottom)))
    has_formulas = bool(_FORMULA.search(xml))
    recalculates = _RECALCULATES.search(book.archive.read(book.parser.workbook_part_name))
    has_placeholders = bool(has_formulas and recalculates and not _RESULT.search(xml))
    return _Sheet(book.wb[title], merges, has_formulas, has_placeholders)


def _first_rows(sheet: _Sheet) -> list[list[str]]:
    rows = _unmerged(_rows(sheet, None), sheet, HEADER_WITHIN, (), Counter(), "")
    return [cells for _, cells in itertools.islice(rows, HEADER_WITHIN)] or [[]]


def _header_line(first: list[list[str]], reading: Reading) -> int:
    best = max(range(len(first)), key=lambda row: score_as_header(first[row], reading))
    return first_page(first, best, reading) + 1


def _rows(sheet: _Sheet, formulas: Any) -> Iterator[Row]:
    cells, sources = 0, formulas.iter_rows(min_row=1, min_col=1) if formulas else iter(())
    for line, row in enumerate(sheet.cells.iter_rows(min_row=1, min_col=1), 1):
        cells += len(row) + 8
        if line % 1000 == 0:
            check_size(cells * _BYTES_A_CELL)
            check_rows(line - 1)
        texts = list(map(_text, row))
        for place, source in enumerate(next(sources, ())):
            # A formula whose result is an empty text has the type "str".
            is_empty = row[place].value is None and row[place].data_type != "str"
            if source.data_type == "f" and (is_empty or sheet.has_placeholders):
                texts[place] = TypedCell.of(0, CellType.UNCALCULATED)
        yield line, texts


def _unmerged(
    rows: Iterable[Row],
    sheet: _Sheet,
    header_line: int,
    used: Collection[int],
    counts: Counter[str],
    file: str,
) -> Iterator[Row]:
    """A merged cell holds for each of its rows. A row that adds no used cell is not another."""
    spanning: dict[int, tuple[str, int]] = {}
    for line, row in rows:
        spanning = {place: each for place, each in spanning.items() if each[1] >= line}
        shared = [place for place in spanning if place in used and line > header_line]
        if shared and not any(row[p] for p in used if p < len(row) and p not in spanning):
            counts[_MERGED] += 1
            continue
        for place, (cell, _) in spanning.items() if any(row) else ():
            row += [""] * (place + 1 - len(row))
            row[place] = cell
        for place in shared:
            counts["filled"] += 1
            if getattr(row[place], "type", None) == CellType.NUMBER and not counts["warned"]:
                counts["warned"] += 1
                warn(
                    f"{file}, line {line}: the number {row[place]} is merged over several rows, "
                    "and each of them gets all of it. If they share it, give each its part."
                )
        for place, bottom in sheet.merges.get(line, ()):
            if place < len(row) and row[place]:
                spanning[place] = row[place], bottom
        yield line, row


def _text(cell: Any) -> str:
    match value := cell.value:
        case None | str() | bool():
            return "" if value is None else str(value).strip()
        case datetime.timedelta():
            return TypedCell.of(spell_duration(value.total_seconds()), CellType.DURATION)
        case datetime.time():  # no clock is shown without its hours
            has_hours = "h" in cell.number_format.lower() or "ss" not in cell.number_format.lower()
            return TypedCell.of(value, CellType.TIME_OF_DAY if has_hours else CellType.DURATION)
        case datetime.date():
            return TypedCell.of(value, CellType.TIMESTAMP)
    return TypedCell.of(value, CellType.NUMBER)


@contextlib.contextmanager
def _reading(file: str) -> Iterator[None]:
    """openpyxl raises whatever its XML parser does, and warns of styles that do not concern us."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        try:
            yield
        except InputError as error:
            error.file = file
            raise
        except InputWarning:
            raise
        except Exception as error:
            problem = f"cannot read this workbook: {describe(error)}. Save it again as .xlsx."
            raise InputError(problem, file=file) from None
