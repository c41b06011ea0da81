"""The one reader through which summaries, figures, reports and audits see a results folder."""

from __future__ import annotations

import shutil
import weakref
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from market_sim.analysis.totals import Totals
from market_sim.experiments.verdicts import judged_deviations
from market_sim.mechanisms.mechanism import MechanismChoice
from market_sim.storage.columns import LOGGED
from market_sim.storage.manifest import PointRecord
from market_sim.storage.reader import ResultsReader
from market_sim.storage.writer import conformed
from market_sim.support.checks import as_whole
from market_sim.support.errors import InputError
from market_sim.support.text import counted


class LoggedRun:
    """A results folder, opened for analysis.

    `table` reads a table whole. A large one may not fit in memory, so it is read in chunks: by
    `scan`, or through the sums in `totals`. `points` has what the manifest says of each point.
    """

    def __init__(self, folder: Path) -> None:
        self._reader = reader = ResultsReader(folder)
        reader.verify()
        self.folder, self.manifest, self.points = reader.folder, reader.manifest, reader.points
        self.complete, self.replications_done = reader.complete, reader.units_done
        self.tables = reader.tables
        self.totals = Totals(reader)
        self.diagnoses: dict[int, str] = {}
        """Why little trades at a point, kept since a summary and a report each ask."""
        self._schemas: dict[str, Any] = {}
        self._removal: weakref.finalize[Any, Any] | None = None

    def table(self, name: str) -> pd.DataFrame:
        """Read a whole table into a new DataFrame, which the caller may change."""
        frame: pd.DataFrame = self.arrow_table(name).to_pandas()
        return frame

    def arrow_table(self, name: str) -> Any:
        if name == "deviations" and not self.complete:  # it is stored only when the run ends
            return judged_deviations(self._reader)
        return self._reader.read(name)

    def scan(self, table: str, columns: Sequence[str] | None = None, **equal: int) -> Iterator[Any]:
        """Read a table in Arrow chunks, keeping the rows that match `equal`, such as point=2."""
        schema = self.schema(table)
        wanted = pa.schema(f for f in schema if not columns or f.name in (*columns, *equal))
        return (conformed(rows, wanted) for rows in self._reader.scan(table, columns, (), **equal))

    def rows(self, table: str) -> int:
        """How many rows a table has. A logged one is not read for that."""
        return self._reader.rows(table) if table in LOGGED else len(self.arrow_table(table))

    def schema(self, table: str) -> Any:
        if table not in self._schemas:
            self._schemas[table] = self._reader.schema(table)
        return self._schemas[table]

    def verify_pages(self) -> int:
        """Read every logged row, so that all checksums are checked, and count the rows."""
        return sum(len(rows) for table in LOGGED for rows in self._reader.scan(table))

    @property
    def progress(self) -> str:
        """How much of the run has finished, such as "6 of 12 replications"."""
        return f"{self.replications_done:,} of {counted(self._reader.units, 'replication')}"

    def point_number(self, point: int) -> int:
        """Check that `point`, which a user gave, is the number of one of the run's points."""
        if as_whole(point, ("point",)) >= len(self.points):
            raise InputError(f"there is no point {point}. Use 0 to {len(self.points) - 1}.")
        return int(point)

    def point(self, number: int) -> PointRecord:
        return self.points[self.point_number(number)]

    def can_fail(self, points: Iterable[int] | None = None) -> bool:
        """Whether a hire may fail to deliver at any of these points, or at any at all."""
        records = self.points if points is None else map(self.point, points)
        return any(record.get("can_fail") for record in records)

    def time_unit(self, point: int | None = None) -> str:
        """Such as "minutes", if the point names one, or all points the same. Otherwise ""."""
        points = self.points if point is None else [self.point(point)]
        unit, *others = {each.get("time_unit", "") for each in points}
        return "" if others else unit

    def in_time_unit(self, label: str, point: int | None = None) -> str:
        return f"{label}, {unit}" if (unit := self.time_unit(point)) else label

    def mechanism(self, point: int) -> MechanismChoice:
        """The point's mechanism with its arguments, ready to be looked up."""
        record = self.point(point)
        name = record.get("mechanism_name", record["mechanism"])
        return MechanismChoice(name, record.get("mechanism_arguments") or None)

    def finished_replications(self) -> list[Sequence[int]]:
        """For each point, the replications whose rows are in the tables."""
        counts = [point["replications"] for point in self.points]
        if self.complete:
            return [range(count) for count in counts]
        done = {unit for units, _ in self._reader.parts for unit in units}
        return [
            [replication for replication in range(count) if first_unit + replication in done]
            for count, first_unit in zip(counts, accumulate(counts, initial=0), strict=False)
        ]

    def make_temporary(self) -> None:
        """Have the folder deleted with this object, unless `keep` is called."""
        self._removal = weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)

    def keep(self) -> None:
        if self._removal:
            self._removal.detach()
            self._removal = None

    def __getstate__(self) -> dict[str, Any]:
        self.keep()  # a copy may outlive this one
        return vars(self)
