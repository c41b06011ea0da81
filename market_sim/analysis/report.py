"""Writing a run's report: a web page, a notebook, and each figure and table as a file."""

from __future__ import annotations

import tempfile
from pathlib import Path

from market_sim.analysis.cell_runner import FORMATS, draw_figures
from market_sim.analysis.methods import meanings, methods, reproduction
from market_sim.analysis.report_contents import OPENING, Contents
from market_sim.analysis.report_findings import captioned_tables, findings
from market_sim.analysis.report_notebook import as_notebook, is_as_written
from market_sim.analysis.report_page import as_page
from market_sim.analysis.report_sections import report_sections
from market_sim.analysis.results import Results, run_of
from market_sim.analysis.summary_sentences import answer
from market_sim.analysis.tally import Tally
from market_sim.inputs.market_files import unused_path
from market_sim.support.errors import warn
from market_sim.support.latex import latex_table


def write_report(results: Results) -> Path:
    """Write the report into the results folder. Nothing there changes until all of it is made."""
    folder, contents = results.folder, _contents(results)
    cells = [(cell.code, cell.figure) for section in contents.sections for cell in section.cells]
    with tempfile.TemporaryDirectory(prefix=".report-", dir=folder) as scratch:
        drafts = Path(scratch)
        draw_figures(OPENING, cells, folder, drafts)
        texts = {
            **{f"tables/{name}.tex": latex_table(*each) for name, each in contents.tables.items()},
            "report.ipynb": as_notebook(contents, results, drafts),
            "report.html": as_page(contents, drafts),
        }
        for name, text in texts.items():
            (drafts / Path(name).name).write_text(text, "utf-8")
        _keep_if_edited(folder / "report.ipynb")
        figures = (f"figures/{name}.{kind}" for _, name in cells for kind in FORMATS)
        (folder / "figures").mkdir(exist_ok=True)
        for file in map(folder.joinpath, (*figures, *texts)):
            file.parent.mkdir(exist_ok=True)
            (drafts / file.name).replace(file)
    return folder / "report.html"


def _contents(results: Results) -> Contents:
    run = run_of(results)
    run.verify_pages()  # so that damage is named as such, not found by some figure
    tally = Tally(run)
    return Contents(
        run.manifest["name"],
        answer(tally),
        findings(tally) | {"What the names mean": meanings(run)},
        captioned_tables(tally),
        report_sections(results),
        methods(run),
        reproduction(run),
        (run.folder / "scenario.yaml").read_text("utf-8"),
    )


def _keep_if_edited(path: Path) -> None:
    """Rename an earlier notebook that the user has edited, so that it is not overwritten."""
    if path.exists() and not is_as_written(path):
        kept = path.rename(unused_path(path.with_stem("report-edited")))
        warn(f"{path.name} had been edited, so it is kept as {kept.name}.")
