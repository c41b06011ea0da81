"""The command summary."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

from typer import Option

import market_sim as ms
from market_sim.cli.options import FolderArgument
from market_sim.support.errors import InputError
from market_sim.support.text import printable, text_table

if TYPE_CHECKING:
    from market_sim.support.display import Block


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
    from market_sim.analysis.pivot import as_text
    from market_sim.analysis.results import measures_of, run_of
    from market_sim.analysis.summary import Summary

    results = ms.load_results(folder)
    if not (measure or per or baseline or rows or latex or columns != "mechanism"):
        return print(results)
    if baseline and (rows or columns != "mechanism"):
        raise InputError(
            "--baseline and a table's --rows and --columns exclude each other. Give one."
        )
    names, blocks = measure or ["welfare"], list["Block"]()
    if rows or columns != "mechanism":
        for name in names:
            table = results.table(
                name, rows, columns, per or measures_of(results).fair_per_of(name)
            )
            assert not isinstance(table, str)
            blocks += [table.attrs["caption"], as_text(table)]
    elif latex:
        blocks += Summary(run_of(results)).measures_table(names, per, baseline)
    else:
        blocks += Summary(run_of(results)).narrow_measures(names, per, baseline)
    return print("\n\n".join(_texts(blocks, latex)))


def _texts(blocks: list[Block], latex: bool) -> Iterator[str]:
    """Each table comes after its caption."""
    from market_sim.support.latex import latex_table

    caption = ""
    for block in blocks:
        if isinstance(block, str):
            caption = block
        elif latex:
            yield latex_table(caption, block)
        else:
            yield textwrap.fill(printable(caption), 100, break_long_words=False)
            yield text_table(*block)
