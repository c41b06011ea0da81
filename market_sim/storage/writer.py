"""Making Arrow tables of rows, and writing them as Parquet."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from market_sim.storage.columns import INDEXED, SCHEMAS

_REPETITIVE = [
    *INDEXED,
    "visit",
    "side",
    "group",
    "policy",
    "status",
    "bid",
    "rounds",
    "tasks.list.element",
]
_ROW_GROUP = 50_000


def make_table(table: str, columns: Mapping[str, Any]) -> Any:
    """Make an Arrow table with the declared columns in their order, and then any others."""
    schema = SCHEMAS[table]
    own = {field.name: pa.array(columns.get(field.name, []), field.type) for field in schema}
    return pa.table({**own, **{name: rows for name, rows in columns.items() if name not in own}})


def table_of_rows(table: str, rows: Sequence[Mapping[str, Any]]) -> Any:
    """Make an Arrow table of the declared columns, from rows that may have more."""
    return make_table(table, {name: [row[name] for row in rows] for name in SCHEMAS[table].names})


def common_schema(schemas: Iterable[Any]) -> Any:
    """A schema with every column of `schemas`. A column of several types becomes text.

    Schemas differ because each mechanism logs its own details.
    """
    types: dict[str, Any] = {}
    for schema in schemas:
        for field in schema:
            known = types.get(field.name, pa.null())
            if known == pa.null():
                types[field.name] = field.type
            elif field.type not in (known, pa.null()):
                types[field.name] = pa.string()
    return pa.schema(types.items())


def conformed(table: Any, schema: Any) -> Any:
    """`table` with the columns and types of `schema`. A column that it lacks is all nulls."""
    if table.schema == schema:
        return table
    present = set(table.column_names)
    columns = [table[name] if name in present else pa.nulls(len(table)) for name in schema.names]
    return pa.table(columns, schema.names).cast(schema)


class TableWriter:
    """Writes row groups of a useful size, and starts another file if the columns change."""

    def __init__(self, folder: Path, table: str) -> None:
        # pyarrow takes a relative path with a colon for a URI.
        self._folder, self._table = folder.absolute(), table
        self._waiting: list[Any] = []
        self._rows = 0
        self._writer: Any = None
        self.files: list[Path] = []

    def write(self, rows: Any) -> None:
        self._waiting.append(rows)
        self._rows += len(rows) + 20  # each table's memory overhead, counted as rows
        if self._rows >= _ROW_GROUP:
            self._flush()

    def _flush(self) -> None:
        open_schema = [self._writer.schema] if self._writer else []
        schema = common_schema([*open_schema, *dict.fromkeys(t.schema for t in self._waiting)])
        if open_schema != [schema]:
            self.abandon()
            self.files.append(self._folder / f"{self._table}-{len(self.files):04}.parquet")
            self._writer = pq.ParquetWriter(
                self.files[-1],
                schema,
                compression="zstd",
                use_dictionary=_REPETITIVE,
                write_statistics=INDEXED,
                write_page_checksum=True,
            )
        self._writer.write_table(pa.concat_tables(conformed(t, schema) for t in self._waiting))
        self._waiting, self._rows = [], 0

    def close(self) -> None:
        if self._waiting:
            self._flush()
        self.abandon()

    def abandon(self) -> None:
        """Close the open file without writing the rows that are still waiting."""
        writer, self._writer = self._writer, None
        if writer:
            try:
                writer.close()
            finally:
                writer.is_open = False  # or after a full disk its finaliser would fail again


def unit_rows(
    table: str, point: int, replication: int, columns: Mapping[str, Sequence[Any]]
) -> Any:
    """Make a table of `columns`, with the same point and replication in every row."""
    count = len(next(iter(columns.values())))
    unit = {"point": np.full(count, point), "replication": np.full(count, replication)}
    return make_table(table, {**unit, **columns})
