"""A report as one web page, which needs no network."""

from __future__ import annotations

import html
import itertools
from pathlib import Path

from market_sim.analysis.report_contents import (
    Contents,
    closing_as_html,
    findings_as_html,
    picture,
)
from market_sim.support.text import SCROLLING_CSS, html_text, printable, scrolling_table

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 54rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ddd }
h3 { font-size: 1rem; margin-bottom: 0 }
ul { margin-top: .3rem; padding-left: 1.3rem }
li { margin: .3rem 0 }
.answer { font-size: 1.15rem; border-left: 4px solid #332288; background: #f4f3fa;
  padding: .7rem 1rem }
figure { margin: 1.6rem 0 }
figcaption, summary { font-size: .9rem; color: #444 }
summary { cursor: pointer }
img { width: 100%; max-width: 46rem; height: auto }
pre { font: 13px/1.4 ui-monospace, monospace; background: #f6f6f6; padding: .5rem .8rem;
  white-space: pre-wrap }
/* A wide table takes the margins too. */
.scrolls { width: max-content; min-width: 100%; max-width: calc(100vw - 3rem);
  position: relative; left: 50%; transform: translateX(-50%) }
table { border-collapse: collapse; font-size: 14px; margin: .5rem 0;
  font-variant-numeric: tabular-nums }
th, td { border-bottom: 1px solid #e4e4e4; padding: .2rem .9rem .2rem 0; white-space: nowrap }
"""


def as_page(contents: Contents, figures: Path) -> str:
    parts = [findings_as_html(contents)]
    numbers = itertools.count(1)
    for heading, lead, cells in contents.sections:
        parts.append(f"<h2>{heading}</h2>\n<p>{html_text(lead)}</p>")
        parts += (
            f'<figure><img alt="{cell.figure.replace("_", " ")}" '
            f'src="data:image/png;base64,{picture(figures, cell.figure)}">'
            f"<figcaption><b>Figure {next(numbers)}.</b> {html_text(cell.caption)}</figcaption>"
            f"{_folded(f'figures/{cell.figure}.pdf, and its code', cell.code)}</figure>"
            for cell in cells
        )
    parts += ["<h2>Tables</h2>"] * bool(contents.tables)
    for number, (caption, table) in enumerate(contents.tables.values(), 1):
        parts.append(
            f"<figure><figcaption><b>Table {number}.</b> {html_text(caption)}</figcaption>"
            f"{scrolling_table(*table.head(60))}</figure>"
        )
    reproduction, methods = closing_as_html(contents)
    parts += [reproduction, _folded("scenario.yaml", contents.scenario), methods]
    body = "\n".join(parts)
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        '<link rel="icon" href="data:,">\n'
        f"<title>{html.escape(printable(contents.title))}</title>\n"
        f"<style>{_STYLE}{SCROLLING_CSS}</style>\n"
        f"<body>\n{_unguarded(body)}\n</body>\n</html>\n"
    )


def _folded(summary: str, text: str) -> str:
    return (
        f"<details><summary>{summary}</summary><pre>{html.escape(printable(text))}</pre></details>"
    )


def _unguarded(body: str) -> str:
    """The page typesets no mathematics, so the signs that Jupyter would read need no guard."""
    for sign in "$\\":
        body = body.replace(f"<span>&#{ord(sign)};</span>", sign)
    return body
