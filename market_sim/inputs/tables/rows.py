"""From a table's header and rows to its wanted columns, and choosing among the rows."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from functools import cache

import numpy as np
import pyarrow as pa

from market_sim.inputs.tables.columns import TEXT, CellType, FileTable, Reading, TableColumn
from market_sim.support.arrays import Bools
from market_sim.support.errors import InputError, warn
from market_sim.support.text import listed, shown, suggestion

HEADER_WITHIN = 50
"""A title or notes may stand above the header, which must be among so many first lines."""


def fold(heading: str) -> str:
    """A heading without case, spaces and separators, so that `Job ID` matches `job_id`."""
    return re.sub(r"[\s_#\ufeff\u200b-]+", "", unicodedata.normalize("NFKC", heading).casefold())


def score_as_header(row: Sequence[str], reading: Reading) -> tuple[int, int]:
    """The header is the row that names most of the wanted columns, and then the widest."""
    named = sum(bool(_places(row, names)) for names in reading.wanted.values())
    width = sum(map(bool, row))
    if not reading.wanted:  # any row without numbers will do
        named = width > 1 and not any(re.search(r'(^|[,;]"?)[0-9]', cell) for cell in row)
    return named, width


def repeats(row: Sequence[str], header: Sequence[str]) -> bool:
    """Whether `row` is the header of another page, which may have more columns or fewer."""
    known, cells = ({fold(cell) for cell in each if cell} for each in (header, row))
    if any(cell[:1].isdigit() for cell in cells - known):
        return False
    return len(cells & known) >= max(min(2, len(known)), min(len(cells), len(known)) / 2, 1)


def spellings(header: Iterable[str]) -> set[str]:
    """A row with none of these is not worth testing with `repeats`."""
    cases = (str, str.lower, str.upper, str.title, str.capitalize)
    return {case(cell) for cell in header if cell for case in cases}


def first_page(rows: Sequence[Sequence[str]], best: int, reading: Reading) -> int:
    """Which row is the header, given that the widest one may be that of a later page."""
    named = score_as_header(rows[best], reading)[0]
    alike = (n for n in range(best) if repeats(rows[n], rows[best]))
    return next((n for n in alike if score_as_header(rows[n], reading)[0] == named), best)


def places_in(
    header: Sequence[str], reading: Reading, file: str, line: int | None
) -> dict[str, int]:
    """Where each wanted column is."""
    if reading.most_rows:
        return {name: header.index(name) for name in header if name}
    places = {}
    for key, headings in reading.wanted.items():
        found = _places(header, headings)
        if len(found) > 1:
            problem = f"{len(found)} columns could be {shown(key)}. Rename all but one."
            raise InputError(problem, (), file, line)
        if found:
            places[key] = found[0]
        elif key not in reading.optional:
            used = {place for names in reading.wanted.values() for place in _places(header, names)}
            others = [cell for place, cell in enumerate(header) if cell and place not in used]
            remedy = suggestion(key, others) if others else "Add it."
            if not (used or reading.names) and looks_like_data(header):
                remedy = "If the file has no header, name its columns: `columns: [a, b]`."
            raise InputError(f"there is no column {shown(key)}. {remedy}", (), file, line)
    return places


def looks_like_data(row: Sequence[str]) -> bool:
    return 2 * sum(cell[:1].isdigit() for cell in row) >= len(row)


def _places(header: Sequence[str], headings: Sequence[str]) -> list[int]:
    """The positions of `headings` in the header. An exact match is preferred to a loose one."""
    exact = [place for place, cell in enumerate(header) if cell in headings]
    if exact:
        return exact
    loose = {fold(heading) for heading in headings}
    return [place for place, cell in enumerate(header) if fold(cell) in loose]


Row = tuple[int, list[str]]
"""A line's number, and its trimmed cells."""
_TOTALS = re.compile(r"(grand |sub-?)?(totals?|sum)\s*:?", re.I)
_CHUNK = 100_000
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,3})?")
_MOMENT = re.compile(
    r"(?:([0-9]{4}-[0-9]{2}-[0-9]{2})[T ])?([0-9]{1,2}):([0-9]{2})"
    r"(?::([0-9]{2})(?:\.([0-9]*?)0*)?)?(Z|\+00:?00)?"
)
ABOVE = "above the header"


def table_of_rows(
    rows: Iterable[Row],
    header: Sequence[str],
    places: Mapping[str, int],
    reading: Reading,
    file: str,
    delimiter: str,
    above: Sequence[Sequence[str]],
    has_types: bool = False,
) -> FileTable:
    """Blank rows, comments, and the title and the header of each page are counted and left out."""
    misshapen: list[InputError] = []
    tests = [(places[key], accepting(values)) for key, values in reading.where.items()]
    headings, titles = spellings(header), set(map(_as_title, above)) - {""}
    passed_over, corrections = Counter({ABOVE: len(above)}), set()
    left_out, last = 0, (0, [""])

    def usable() -> Iterator[Row]:
        nonlocal last, left_out
        width, order, blanks = len(header), None, 0
        for line, row in rows:
            if not any(row):
                blanks += 1
                continue
            if blanks:  # those at the end of the file are not reported
                passed_over["blank"] += blanks
                blanks = 0
            if row[0].startswith("#") and not any(row[1:]):
                passed_over["with a comment"] += 1
            elif not headings.isdisjoint(row) and repeats(row, header):
                passed_over["with the header again"] += 1
                if not reading.names and (order or row != header):
                    width, order = (
                        len(row),
                        _order_on_page(row, header, places, reading, file, line),
                    )
                    corrections.add("pages")
            elif titles and len(header) > 1 and _as_title(row) in titles:
                passed_over["with the title again"] += 1
            else:
                # Between spaces, a missing cell leaves no mark, and would shift those after it.
                fits = not (any(row[width:]) or (delimiter == " " and sum(map(bool, row)) < width))
                cells = row if len(row) >= width else row + [""] * (width - len(row))
                if order:
                    cells = ["" if place is None else cells[place] for place in order]
                if fits:
                    last = line, row
                    yield line, cells
                elif all(accepts(cells[place]) for place, accepts in tests):
                    misshapen.append(InputError(_misfit(row, width, delimiter), (), file, line))
                else:
                    left_out += 1

    columns = columns_of(usable(), header, places, reading, file, has_types)
    for column in columns.values():
        column.corrections.update(corrections)
    table = FileTable(columns, "text", delimiter, left_out, misshapen, len(header), +passed_over)
    return without_totals(chosen_rows(table, reading), *last, file)


def _as_title(row: Sequence[str]) -> str:
    """A lone cell of words, without its numbers, so that Page 2 is the same as Page 1."""
    if any(row[1:]) or not row or not row[0][:1].isalpha():
        return ""
    return re.sub("[0-9]+", "0", row[0])


def _order_on_page(
    page: Sequence[str],
    header: Sequence[str],
    places: Mapping[str, int],
    reading: Reading,
    file: str,
    line: int,
) -> list[int | None]:
    """Where each column of the first header is under a later one."""
    found = {fold(cell): place for place, cell in enumerate(page)}
    order = [found.get(fold(cell)) for cell in header]
    for key, place in places_in(page, reading, file, line).items():
        if key in places:
            order[places[key]] = place
    return order


def columns_of(
    rows: Iterable[Row],
    header: Sequence[str],
    places: Mapping[str, int],
    reading: Reading,
    file: str,
    has_types: bool,
) -> dict[str, TableColumn]:
    kept = itertools.islice(rows, reading.most_rows)
    chunks: dict[str, list[pa.Array]] = {key: [pa.array([], TEXT)] for key in places}
    types = {key: bytearray() for key in places}
    lines = [np.zeros(0, np.int64)]
    while chunk := list(itertools.islice(kept, _CHUNK)):
        lines.append(np.array([line for line, _ in chunk]))
        for key, place in places.items():
            cells = [row[place] for _, row in chunk]
            chunks[key].append(pa.array(cells, TEXT))
            if has_types:
                types[key].extend(getattr(cell, "type", CellType.TEXT) for cell in cells)
    every_line, columns = np.concatenate(lines), {}
    for key, place in places.items():
        own = np.array(types[key], np.int8) if has_types else None
        column = TableColumn(file, header[place], pa.concat_arrays(chunks[key]), every_line, own)
        if not reading.most_rows and (is_unknown := column.typed(CellType.UNCALCULATED)).any():
            raise column.error(
                int(is_unknown.argmax()),
                "this formula has never been calculated. Open the file in a spreadsheet program, "
                "recalculate it, and save it.",
            )
        columns[key] = column
    return columns


def _misfit(row: Sequence[str], width: int, delimiter: str) -> str:
    if delimiter == " ":
        cells = sum(map(bool, row))
        return f"this row has {cells} cells, and there are {width} columns. Fill in each just once."
    remedy = f"Put quotes around a cell that holds {shown(delimiter)}."
    return f"this row has {len(row)} cells and the header has {width}. {remedy}"


def without_totals(table: FileTable, line: int, last_row: Sequence[str], file: str) -> FileTable:
    """Count a last row of totals as invalid, since it could pass for a large job."""
    label, lines = next(filter(None, last_row), ""), next(iter(table.columns.values())).lines
    if not (_TOTALS.fullmatch(label) and line in lines[-1:]):
        return table
    error = InputError(f"this is a row of totals ({shown(label)}). Delete it.", (), file, line)
    columns = {key: each.only(np.arange(len(lines) - 1)) for key, each in table.columns.items()}
    return table._replace(columns=columns, misshapen=[*table.misshapen, error])


def accepting(values: Sequence[str]) -> Callable[[str], bool]:
    """Whether a cell is one of `values`. 1.0 is the same as 1, and a date is all of that day."""
    wanted = set(map(_plain, values))

    @cache
    def accepts(cell: str) -> bool:
        moment = _MOMENT.fullmatch(cell)
        # With a zone, the day depends on where one is.
        return _plain(cell) in wanted or bool(moment and not moment[6] and moment[1] in wanted)

    return accepts


def _plain(cell: str) -> str:
    if re.fullmatch(r"-?[0-9]+\.[0-9]*0", cell):
        return cell.rstrip("0").rstrip(".")
    if moment := _MOMENT.fullmatch(cell):
        day, hour, minute, second, fraction, zone = moment.groups("")
        return f"{day} {hour:0>2}:{minute}:{second:0>2}.{fraction} {bool(zone)}"
    return cell.lower() if cell.lower() in ("true", "false") else cell


def _equal_numbers(column: TableColumn, texts: Sequence[str], values: Sequence[str]) -> Bools:
    """The typed numbers that are among `values`, however those are spelled."""
    is_number = column.typed(CellType.NUMBER) | (not column.is_text)
    if not is_number.any():
        return is_number
    wanted = {Decimal(value) for value in values if _NUMBER.fullmatch(value)}
    equal = [bool(_NUMBER.fullmatch(text)) and Decimal(text) in wanted for text in texts]
    return np.asarray(is_number & np.array(equal, bool)[column.distinct[1]])


def chosen_rows(table: FileTable, reading: Reading) -> FileTable:
    """The rows that `where` keeps."""
    for key, values in reading.where.items():
        column = table.columns[key]
        distinct, which = column.distinct
        texts, accepts = distinct.to_pylist(), accepting(values)
        is_kept = np.array(list(map(accepts, texts)), bool)[which]
        rows = (is_kept | _equal_numbers(column, texts, values)).nonzero()[0]
        if len(which) and not len(rows):
            problem = f"no row has {listed(map(shown, values))}, which `where` asks for."
            remedy = f"This column has {listed(map(shown, texts[:9]), 8)}."
            raise InputError(f"{problem} {remedy}", (column.name,), column.file)
        folded = {value.casefold() for value in values}
        if alike := [text for text in texts if text.casefold() in folded and not accepts(text)]:
            warn(
                f"{column.file}: `where` drops the rows in which {column.name} is "
                f"{shown(alike[0])}. To keep them, give it a list of values."
            )
        columns = {key: each.only(rows) for key, each in table.columns.items()}
        table = table._replace(columns=columns, left_out=table.left_out + len(which) - len(rows))
    return table
