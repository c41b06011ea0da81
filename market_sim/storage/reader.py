"""Reading a results folder, whole or in progress, a row group at a time."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator, Sequence
from functools import reduce
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from market_sim.storage.columns import LOGGED, OPTIONAL, SCHEMAS, required_columns
from market_sim.storage.manifest import PointRecord, damaged, read_manifest
from market_sim.storage.writer import common_schema, conformed

PARTS = "parts"


def finished_parts(folder: Path) -> list[tuple[range, Path]]:
    """The finished parts in order, each with its units. The part 3-5 holds units 3 and 4."""
    named = ((re.fullmatch(r"(\d+)-(\d+)", part.name), part) for part in (folder / PARTS).glob("*"))
    parts = [(range(int(match[1]), int(match[2])), part) for match, part in named if match]
    return sorted(parts, key=lambda part: part[0].start)


class ResultsReader:
    """The manifest and the tables of one results folder, in any format that has been released."""

    def __init__(self, folder: Path) -> None:
        self._latest: dict[str, tuple[Any, Any]] = {}
        """The row group from which each table last gave a round. The next is often in it too."""
        self.manifest = read_manifest(folder)
        self.folder = folder.absolute()
        self.points: list[PointRecord] = self.manifest["points"]
        self.complete: bool = self.manifest["complete"]
        self.tables = [t for t in SCHEMAS if t not in OPTIONAL or t in self.manifest["rows"]]
        self.parts = [] if self.complete else finished_parts(self.folder)
        self.units = sum(point["replications"] for point in self.points)
        self.units_done = (
            self.units if self.complete else sum(len(units) for units, _ in self.parts)
        )

    def verify(self) -> None:
        """Check that the tables are present and have all their rows.

        This is quick, since it reads only the files' footers. The checksum of a page of data is
        checked when that page is read.
        """
        if not (self.folder / "scenario.yaml").is_file():
            raise damaged(self.folder, "scenario.yaml is missing")
        for table in self.tables if self.complete else ("points", *LOGGED):
            rows = self.rows(table)
            if self.complete and rows != self.manifest["rows"].get(table):
                expected = self.manifest["rows"].get(table)
                raise damaged(self.folder, f"{table}.parquet has {rows} rows, not {expected}")

    def files(self, table: str) -> list[Path]:
        if table not in self.tables:
            return []
        if not self.complete and table in LOGGED:
            return [
                file for _, part in self.parts for file in sorted(part.glob(f"{table}-*.parquet"))
            ]
        path = self.folder / f"{table}.parquet"
        return sorted(path.glob("*.parquet")) if path.is_dir() else [path]

    @contextlib.contextmanager
    def _opened(self, path: Path, table: str) -> Iterator[Any]:
        name = path.relative_to(self.folder).as_posix()
        try:
            with pq.ParquetFile(path, page_checksum_verification=True) as file:
                expected = required_columns(table, self.manifest["format_version"])
                if missing := expected - set(file.schema_arrow.names):
                    raise damaged(self.folder, f"{name} has no column {min(missing)}")
                yield file
        except (OSError, UnicodeError, pa.ArrowException):
            problem = "cannot be read" if path.exists() else "is missing"
            raise damaged(self.folder, f"{name} {problem}") from None

    def _footers(self, table: str) -> Iterator[Any]:
        for path in self.files(table):
            with self._opened(path, table) as file:
                yield file

    def rows(self, table: str) -> int:
        return sum(file.metadata.num_rows for file in self._footers(table))

    def schema(self, table: str) -> Any:
        """The table's declared columns, followed by any others that its files have."""
        schema = common_schema([SCHEMAS[table], *(f.schema_arrow for f in self._footers(table))])
        return pa.schema(f.with_type(pa.float64()) if f.type == pa.null() else f for f in schema)

    def scan(
        self,
        table: str,
        columns: Sequence[str] | None = None,
        files: Sequence[Path] = (),
        **equal: int,
    ) -> Iterator[Any]:
        """Yield a table in chunks, keeping the rows that match `equal`, such as `point=2`.

        `columns` and `files` limit what is read. By default, everything is.
        """
        for path in files or self.files(table):
            with self._opened(path, table) as file:
                names = file.schema_arrow.names
                wanted = [name for name in names if not columns or name in (*columns, *equal)]
                for g in range(file.num_row_groups):
                    group = file.metadata.row_group(g)
                    spans = (group.column(names.index(key)).statistics for key in equal)
                    if all(
                        not (span and span.has_min_max) or span.min <= value <= span.max
                        for span, value in zip(spans, equal.values(), strict=True)
                    ):
                        which, rows = self._latest.get(table, (None, None))
                        if which != (path, g, wanted):
                            rows = file.read_row_group(g, wanted, use_threads=False)
                        if "round" in equal:
                            self._latest[table] = (path, g, wanted), rows
                        if matches := [pc.equal(rows[key], value) for key, value in equal.items()]:
                            rows = rows.filter(reduce(pc.and_, matches))
                        if len(rows):
                            yield rows

    def read(self, table: str, **equal: int) -> Any:
        """Read a table into one Arrow table, keeping the rows that match `equal`."""
        schema = self.schema(table)
        chunks = [conformed(rows, schema) for rows in self.scan(table, None, (), **equal)]
        return pa.concat_tables(chunks) if chunks else schema.empty_table()
