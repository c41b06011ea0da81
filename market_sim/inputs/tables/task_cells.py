"""Reading a column as bundles, whose tasks are joined by |."""

from __future__ import annotations

import re
from collections import Counter

import numpy as np

from market_sim.inputs.tables.columns import Parsed, TableColumn
from market_sim.support.checks import as_name
from market_sim.support.errors import warn
from market_sim.support.text import shown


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
