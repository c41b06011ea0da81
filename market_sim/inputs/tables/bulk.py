"""Reading a large and regular text table with Arrow, which is many times faster.

It gives up on any file that `delimited.py` might read differently, and that one then takes over.
"""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from market_sim.inputs.tables.columns import TEXT, FileTable, Reading, TableColumn, flags, trimmed
from market_sim.inputs.tables.delimited import HEAD, SPACES, find_header, split
from market_sim.inputs.tables.headings import places_in, spellings
from market_sim.inputs.tables.rows import ABOVE, chosen_rows, without_totals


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
        rows = csv.read_csv(
            pa.BufferReader(pa.py_buffer(data)[start:end]),
            csv.ReadOptions(column_names=names, block_size=1 << 24),
            csv.ParseOptions(delimiter=header.delimiter, ignore_empty_lines=False),
            csv.ConvertOptions(include_columns=used, column_types=dict.fromkeys(used, TEXT)),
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
