"""Writing a run's report: a web page, a notebook, and each figure and table as a file."""

from __future__ import annotations

import tempfile
from pathlib import Path

from market_sim.analysis.cautions import MOST_ROWS
from market_sim.analysis.cell_runner import FORMATS, Code, run_cells
from market_sim.analysis.report_contents import (
    OPENING,
    Contents,
    contents_of,
    picture,
)
from market_sim.analysis.report_exercises import exercises
from market_sim.analysis.report_notebook import as_notebook, chain_of, is_as_written
from market_sim.analysis.results import Results, run_of
from market_sim.inputs.market_files import unused_path
from market_sim.support.errors import warn
from market_sim.support.latex import latex_table
from market_sim.support.pages import render_page

_NARROW = "narrow.webp"
"""The ending of a figure's file as it is laid out for a phone."""


def write_report(results: Results) -> Path:
    """Write the report into the results folder. Nothing there changes until all of it is made."""
    folder, contents = results.folder, contents_of(results)
    cells = [Code(cell.code, cell.figure) for each in contents.sections for cell in each.cells]
    to_change = exercises(run_of(results))
    with tempfile.TemporaryDirectory(prefix=".report-", dir=folder) as scratch:
        drafts = Path(scratch)
        # The last figures and the exercises take the longest, so they start first.
        chains = [chain_of(to_change), *([cell] for cell in reversed(cells))]
        shown = run_cells(OPENING, chains, folder, drafts)
        texts = {
            **{f"tables/{name}.tex": latex_table(*each) for name, each in contents.tables.items()},
            "report.ipynb": as_notebook(contents, results, drafts, to_change, shown),
            "report.html": as_page(contents, drafts),
        }
        for name, text in texts.items():
            (drafts / Path(name).name).write_text(text, "utf-8")
        _keep_if_edited(folder / "report.ipynb")
        figures = (f"figures/{cell.name}.{kind}" for cell in cells for kind in FORMATS)
        (folder / "figures").mkdir(exist_ok=True)
        for file in map(folder.joinpath, (*figures, *texts)):
            file.parent.mkdir(exist_ok=True)
            (drafts / file.name).replace(file)
    return folder / "report.html"


def _keep_if_edited(path: Path) -> None:
    """Rename an earlier notebook that the user has edited, so that it is not overwritten."""
    if path.exists() and not is_as_written(path):
        kept = path.rename(unused_path(path.with_stem("report-edited")))
        warn(f"{path.name} had been edited, so it is kept as {kept.name}.")


def as_page(contents: Contents, figures: Path) -> str:
    """The report as one web page, which needs no network."""
    names = [cell.figure for section in contents.sections for cell in section.cells]
    pictures = {
        name: {
            "number": number,
            "wide": picture(figures, name),
            "narrow": picture(figures, name, _NARROW),
        }
        for number, name in enumerate(names, 1)
    }
    return render_page(
        "report.html",
        title=contents.title,
        contents=contents,
        figures=pictures,
        most_rows=MOST_ROWS,
    )
