"""The command summary."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

from typer import Option

import market_sim as ms
from market_sim.cli.options import FolderArgument
from market_sim.support.errors import InputError
from market_sim.support.text import printable, text_table

if TYPE_CHECKING:
    from market_sim.support.display import Table


def summary(
    folder: FolderArgument,
    measure: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Such as fill_rate, or 'payments / jobs_done'. Repeatable."),
    ] = None,
    per: Annotated[
        str | None, Option(metavar="round|time|run", help="What amounts are given per.")
    ] = None,
    baseline: Annotated[
        str | None, Option(metavar="MECHANISM", help="Give the others' differences from this one.")
    ] = None,
    rows: Annotated[
        list[str] | None, Option(metavar="PATH", help="Make a table, with a row for each value.")
    ] = None,
    columns: Annotated[str, Option(metavar="PATH", help="That table's columns.")] = "mechanism",
    latex: Annotated[bool, Option("--latex", help="Print the tables as LaTeX.")] = False,
) -> None:
    """Print a results folder's summary, or measures with their 95% intervals."""
    from market_sim.support.latex import latex_table

    results = ms.load_results(folder)
    if not (measure or per or baseline or rows or latex or columns != "mechanism"):
        return print(results)
    if baseline and (rows or columns != "mechanism"):
        raise InputError(
            "--baseline and a table's --rows and --columns exclude each other. Give one."
        )
    tables = _tables(results, measure or ["welfare"], per, baseline, rows, columns)
    texts = [
        latex_table(caption, table) if latex else f"{printable(caption)}\n\n{text_table(*table)}"
        for caption, table in tables
    ]
    return print("\n\n".join(texts))


def _tables(
    results: ms.Results,
    names: list[str],
    per: str | None,
    baseline: str | None,
    rows: list[str] | None,
    columns: str,
) -> Iterator[tuple[str, Table]]:
    from market_sim.analysis.pivot import as_text
    from market_sim.analysis.results import measures_of, run_of
    from market_sim.analysis.summary import Summary

    measures = measures_of(results)
    per = per or measures.fair_per
    if rows or columns != "mechanism":
        for name in names:
            table = results.table(name, rows, columns, per)
            yield table.attrs["caption"], as_text(table)
    else:
        yield Summary(run_of(results)).measures_table(names, per, baseline)
