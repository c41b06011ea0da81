"""A report as one web page, which needs no network."""

from __future__ import annotations

from pathlib import Path

from market_sim.analysis.report_contents import Contents, picture
from market_sim.support.pages import render_page

_MOST_ROWS = 60
_NARROW = "narrow.webp"
"""The ending of a figure's file as it is laid out for a phone."""


def as_page(contents: Contents, figures: Path) -> str:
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
        most_rows=_MOST_ROWS,
    )
