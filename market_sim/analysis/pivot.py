"""A measure over two swept paths, as the table that a paper prints."""

from __future__ import annotations

import pandas as pd

from market_sim.analysis.logged_run import LoggedRun
from market_sim.analysis.points import (
    MECHANISM,
    along,
    argument_in,
    is_mechanisms,
    label_along,
    settings,
    spell_value,
)
from market_sim.analysis.totals import Frame, estimates
from market_sim.support.display import Table
from market_sim.support.errors import InputError
from market_sim.support.text import joined, shown, suggestion


def pivoted(
    run: LoggedRun, measure: str, means: Frame, rows: object, columns: object
) -> pd.DataFrame:
    """`means` has a row for each point that has the measure. `rows` may be a list of paths."""
    points = run.table("points")
    across = _path(points, columns, "columns")
    if rows is None:
        down = [path for path in (*settings(points), "mechanism") if path != across][:1]
        if not down:
            points, down = points.assign(measure=measure), ["measure"]
    else:
        down = [_path(points, p, "rows") for p in (rows if isinstance(rows, list) else [rows])]
    if across in down or not down:
        problem = f"the columns are {shown(across)} already. Name another swept path for the rows."
        raise InputError(problem, ("rows",))
    if arguments := list(filter(argument_in, (*down, across))):  # the labels have these too
        for path in arguments:
            if pd.api.types.is_numeric_dtype(points[path]):
                points = along(run, points, path)
        labels = [label_along(run.point(point), *arguments) for point in points["point"]]
        points = points.assign(mechanism=labels)
    cells = dict(zip(means["point"], estimates(means), strict=True))
    frame = points.assign(cell=[cells.get(point, "n/a") for point in points["point"]])
    for path in (*down, across):
        if frame[path].isna().any():
            frame[path] = frame[path].astype(object).where(frame[path].notna(), "none")
    _check_one_each(frame, [*down, across], across)
    table = frame.set_index([*down, across])["cell"].unstack(across)
    order = frame.set_index(down).index.unique()
    return pd.DataFrame(table.reindex(index=order, columns=frame[across].unique()).fillna("n/a"))


def _path(points: pd.DataFrame, given: object, name: str) -> str:
    known = [path for path in points.columns if path not in ("point", MECHANISM)]
    if isinstance(given, str) and (given in known or given == MECHANISM):
        return "mechanism" if given == MECHANISM else given
    raise InputError(f"{shown(given)} was not swept. {suggestion(str(given), known)}", (name,))


def _check_one_each(frame: Frame, paths: list[str], across: str) -> None:
    cells = frame.groupby(paths, sort=False)
    if cells.size().max() > 1:
        others = [path for path in ("mechanism", *settings(frame)) if path not in (*paths, "cell")]
        varying = [p for p in others if cells[p].nunique(dropna=False).max() > 1]
        varying = [p for p in varying if not ("mechanism" in varying and is_mechanisms(p))]
        listed = [*(path for path in paths if path != across), *varying]
        raise InputError(
            f"a cell would hold several points, which differ in {joined(varying) or 'nothing'}. "
            f"Give a list of paths for the rows, such as {listed}.",
            ("rows",),
        )


def as_text(table: pd.DataFrame) -> Table:
    """For a terminal or for LaTeX."""
    names = [str(name) for name in table.index.names]
    rows = [
        [*map(spell_value, key if isinstance(key, tuple) else (key,)), *cells]
        for key, *cells in table.itertuples()
    ]
    return Table([*names, *map(spell_value, table.columns)], rows, len(names))
