"""A Parquet table. Numbers, times and durations keep their types, and the rest become text."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyarrow import types

from market_sim.inputs.files import Bytes, check_rows, check_size
from market_sim.inputs.tables.columns import (
    TEXT,
    CellType,
    FileTable,
    Reading,
    TableColumn,
    trimmed,
)
from market_sim.inputs.tables.rows import chosen_rows, places_in
from market_sim.support.errors import InputError
from market_sim.support.text import shown

PARQUET = b"PAR1"


def read_parquet(data: Bytes, file: str, reading: Reading) -> FileTable:
    try:
        return chosen_rows(FileTable(_columns(data, file, reading), "Parquet"), reading)
    except InputError as error:
        error.file = file
        raise
    except (pa.ArrowException, OSError, ValueError, StopIteration) as error:
        problem = f"cannot read this Parquet file: {error}. Download or write it again."
        raise InputError(problem, file=file) from None


def _columns(data: Bytes, file: str, reading: Reading) -> dict[str, TableColumn]:
    source = pa.BufferReader(pa.py_buffer(data))
    plain = pq.ParquetFile(source)
    check_rows(plain.metadata.num_rows)
    schema = plain.schema_arrow
    header = schema.names
    places = places_in(header, reading, file, None)
    names = sorted({header[place] for place in places.values()})
    # Text stays in its dictionary until its full size has been checked.
    texts = [field.name for field in schema if field.name in names and _is_text(field.type)]
    # In nanoseconds, which is the default, INT96 times overflow outside the years 1677 to 2262.
    parquet = pq.ParquetFile(source, read_dictionary=texts, coerce_int96_timestamp_unit="us")
    old_times = {each.name for each in plain.schema if each.physical_type == "INT96"}
    if reading.most_rows:
        rows = pa.Table.from_batches([next(parquet.iter_batches(reading.most_rows, columns=names))])
    else:
        check_size(_declared_size(parquet.metadata, names))
        rows = parquet.read(names)
    check_size(sum(_size(chunk) for column in rows.columns for chunk in column.chunks))
    rows.validate(full=True)
    lines, columns = np.arange(len(rows)) + 1, {}
    for key, place in places.items():
        name = header[place]
        try:
            columns[key] = TableColumn(file, name, _cells(rows[name]), lines, _types(rows[name]))
            if name in old_times and _overflows_nanoseconds(columns[key].cells):
                columns[key].corrections.add("INT96")
        except pa.ArrowException:
            if not reading.most_rows:
                problem = f"cannot use a column of {shown(str(rows[name].type))}. Save it as text."
                raise InputError(problem, (name,)) from None
    return columns


def _overflows_nanoseconds(times: Any) -> bool:
    return bool((pc.max(pc.abs(times.cast(pa.int64()))).as_py() or 0) * 1000 >= 2**63)


def _types(column: Any) -> Any:
    """For the types that are held as text."""
    kind = column.type.value_type if types.is_dictionary(column.type) else column.type
    if types.is_time(kind):
        return np.broadcast_to(np.int8(CellType.TIME_OF_DAY), len(column))
    if types.is_decimal(kind) or kind in (pa.float16(), pa.float32()):
        return np.broadcast_to(np.int8(CellType.NUMBER), len(column))
    return None


def _is_text(kind: Any) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())


def _declared_size(metadata: Any, names: list[str]) -> int:
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    chunks = (group.column(c) for group in groups for c in range(group.num_columns))
    return sum(
        max(chunk.total_uncompressed_size, 8 * chunk.num_values)
        for chunk in chunks
        if any(f"{chunk.path_in_schema}.".startswith(f"{name}.") for name in names)
    )


def _size(chunk: Any) -> int:
    if types.is_dictionary(chunk.type) and _is_text(chunk.type.value_type):
        return int(pc.sum(pc.binary_length(chunk.dictionary).take(chunk.indices)).as_py() or 0)
    return int(chunk.nbytes)


def _cells(column: Any) -> Any:
    if types.is_dictionary(column.type):
        column = column.cast(TEXT if _is_text(column.type.value_type) else column.type.value_type)
    cells, kind = column.combine_chunks(), column.type
    if types.is_list(kind) or types.is_large_list(kind):
        return trimmed(pc.binary_join(cells.cast(pa.large_list(TEXT)), pa.scalar("|", TEXT)))
    if types.is_date(kind):
        return cells.cast(pa.timestamp("us"))
    if types.is_timestamp(kind):
        return cells.cast(pa.timestamp("us", kind.tz and "UTC"), safe=kind.unit != "ns")
    if types.is_duration(kind):
        return cells.cast(pa.duration("us"), safe=kind.unit != "ns")
    is_number = types.is_integer(kind) or types.is_float64(kind)
    # Through text, a float32 of 12.3 stays 12.3.
    return cells if is_number else trimmed(cells)
