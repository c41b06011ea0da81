"""A table's wanted columns, whatever kind of file they came from."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from market_sim.support.arrays import Bools, Ints
from market_sim.support.checks import as_name
from market_sim.support.errors import InputError, warn
from market_sim.support.text import shown

TEXT = pa.large_string()
_BLANKS = pa.array(["", "na", "n/a", "#n/a", "null", "nan", "nat"], TEXT)


class CellType(IntEnum):
    """What a file says that a cell is. Only the meaning of text is ever worked out."""

    TEXT = 0
    NUMBER = 1
    TIMESTAMP = 2
    TIME_OF_DAY = 3
    DURATION = 4
    UNCALCULATED = 5


class TypedCell(str):
    """A cell that is not text, in the one spelling of its type: 2.125, or 2026-03-02 08:00:00."""

    type: CellType

    @classmethod
    def of(cls, value: object, type: CellType) -> TypedCell:
        cell = cls(str(value).removesuffix(".0"))
        cell.type = type
        return cell


@dataclass(frozen=True, eq=False)
class TableColumn:
    """One column, with the line of the file that each cell is on."""

    file: str
    name: str
    cells: Any
    """An Arrow array: of trimmed text, or from Parquet also of numbers, timestamps or durations."""
    lines: Ints
    types: NDArray[np.int8] | None = None
    """The `CellType` of each cell that is held as text, or None if all are just text."""
    epoch_days: int = 0
    """How much later than usual its workbook starts to count days."""
    corrections: set[str] = field(default_factory=set)
    """What was read otherwise than by release 0.2, whose results must not pass for this run's."""

    def typed(self, *types: CellType) -> Bools:
        if self.types is None:
            return np.zeros(len(self.lines), bool)
        return np.isin(self.types, types)

    @property
    def is_text(self) -> bool:
        return bool(self.cells.type == TEXT)

    @cached_property
    def texts(self) -> Any:
        if pa.types.is_duration(self.cells.type):
            encoded = self.cells.cast(pa.int64()).dictionary_encode()
            spelled = [spell_duration(each / 1e6) for each in encoded.dictionary.to_pylist()]
            return pa.array(spelled, TEXT).take(encoded.indices).fill_null("")
        return self.cells if self.is_text else self.cells.cast(TEXT).fill_null("")

    @cached_property
    def strings(self) -> list[str]:
        return list(self.texts.to_pylist())

    @cached_property
    def is_blank(self) -> Bools:
        """Where a number or a time is missing. This is not for tasks, which may be named NA."""
        if not self.is_text:
            return flags(self.cells.is_null(nan_is_null=True))
        return flags(pc.is_in(pc.ascii_lower(self.cells), _BLANKS))

    @cached_property
    def distinct(self) -> tuple[Any, Ints]:
        """The different texts, in order of first appearance, and which of them each cell is."""
        encoded = self.texts.dictionary_encode()
        return encoded.dictionary, encoded.indices.to_numpy().astype(np.int64)

    def text(self, row: int) -> str:
        return self.only([row]).strings[0]

    def error(self, row: int, problem: str) -> InputError:
        return InputError(problem, (self.name,), self.file, int(self.lines[row]))

    def only(self, rows: Sequence[int] | Ints) -> TableColumn:
        rows = np.asarray(rows, np.int64)
        types = None if self.types is None else self.types[rows]
        return replace(self, cells=self.cells.take(rows), lines=self.lines[rows], types=types)


class Parsed(NamedTuple):
    """A column's values. Where a cell is blank or `bad`, the value means nothing."""

    values: NDArray[Any]
    bad: Bools
    """The cells that are not blank, and cannot be read or are out of range."""
    why: Callable[[int], str]
    """What is wrong with the bad cell in a row, and what to do."""

    def refusing(self, where: Bools, why: Callable[[int], str]) -> Parsed:
        """The same, with these cells bad too."""
        before, why_before = self.bad, self.why
        return Parsed(
            self.values, before | where, lambda row: why_before(row) if before[row] else why(row)
        )


class Reading(NamedTuple):
    """What to read from a table, and how."""

    wanted: Mapping[str, Sequence[str]]
    """Each column by a key, with the headings that it may have."""
    optional: Sequence[str] = ()
    where: Mapping[str, Sequence[str]] = {}
    """Rows are kept only if each of these wanted columns has one of its values."""
    names: Sequence[str] = ()
    """The headings, for a file that has none."""
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    most_rows: int | None = None
    """To see what a file holds: read only so many rows, and every column."""


class FileTable(NamedTuple):
    """The wanted columns of a file."""

    columns: dict[str, TableColumn]
    form: str
    """Such as "Parquet", for people."""
    delimiter: str = ","
    left_out: int = 0
    """The rows that `where` dropped."""
    misshapen: Sequence[InputError] = ()
    """An error for each row that is in no column, because it is too wide or holds totals."""
    width: int = 0
    """How many cells the header has."""
    passed_over: Mapping[str, int] = {}
    """How many lines held no row of data, by what they were."""
    sheet: str | None = None
    """The sheet that was read, if it is not the first."""


def spell_duration(seconds: float) -> str:
    minutes, rest = divmod(abs(seconds), 60)
    return f"{'-' if seconds < 0 else ''}{minutes // 60:.0f}:{minutes % 60:02.0f}:{rest:09.6f}"


def flags(array: Any) -> Bools:
    """An Arrow array of booleans in NumPy, with null as false."""
    return np.asarray(array.fill_null(False).to_numpy(zero_copy_only=False), bool)


def matching(texts: Any, pattern: str) -> Bools:
    return flags(pc.match_substring_regex(texts, f"^(?:{pattern})$"))


def trimmed(texts: Any) -> Any:
    return pc.utf8_trim(pc.utf8_trim_whitespace(texts.cast(TEXT)), "\ufeff\u200b").fill_null("")


def read_bundles(column: TableColumn) -> tuple[list[Counter[str]], Parsed]:
    """The different bundles, and which of them each cell is."""
    distinct, which = column.distinct
    cells = distinct.to_pylist()
    bundles = [Counter(as_name(name) for name in cell.split("|") if name.strip()) for cell in cells]
    if not any("|" in cell for cell in cells):
        _warn_of_other_separator(column, cells, which)
    is_empty = np.array([not bundle for bundle in bundles], bool)[which]
    return bundles, Parsed(
        which, is_empty, lambda row: "the bundle is empty. List its tasks, such as t1|t2."
    )


def _warn_of_other_separator(column: TableColumn, cells: list[str], which: np.ndarray) -> None:
    """Warn of the first cell that seems to list tasks with commas or semicolons."""
    for number, cell in enumerate(cells):
        if re.search(r";|,\S", cell):
            place = f"{column.file}, line {column.lines[(which == number).argmax()]}"
            warn(f"{place}: {shown(cell)} is read as one task. Join several by |.")
            return
