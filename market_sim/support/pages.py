"""Web pages, each made from a template as one file that needs no network."""

from __future__ import annotations

import functools
import unicodedata
from importlib import resources
from typing import TYPE_CHECKING

from market_sim.support.text import printable, split_at_code
from market_sim.support.version import __version__

if TYPE_CHECKING:
    from jinja2 import Environment

    from market_sim.support.display import Table

_LONGEST_LINE = 26
"""A table's cell with more characters than this is broken into lines."""


def render_page(template: str, **values: object) -> str:
    """Fill a file of `templates/`. Values are escaped, and their control characters spelled out."""
    return _environment().get_template(template).render(values)


def style_sheet() -> str:
    return (resources.files("market_sim.support") / "templates" / "style.css").read_text("utf-8")


@functools.cache
def _environment() -> Environment:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("market_sim.support"),
        autoescape=True,
        finalize=_spelled_out,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.globals.update(style=style_sheet(), version=__version__, longest=_LONGEST_LINE)
    environment.filters.update(split_at_code=split_at_code, column_widths=_column_widths)
    return environment


def _spelled_out(value: object) -> object:
    return value if hasattr(value, "__html__") else printable(str(value))


def _column_widths(table: Table) -> list[int]:
    """The characters that each column needs, if headings and long cells are broken into lines."""
    widths = []
    for heading, *cells in zip(table.header, *table.rows, strict=True):
        widest = max(map(_length, (*heading.split(), *cells)), default=0)
        widths.append(min(widest, _LONGEST_LINE))
    return widths


def _length(text: str) -> int:
    """Chinese characters and the like take the room of two, as M and W nearly do."""
    wide = [each for each in text if each in "MW" or unicodedata.east_asian_width(each) in "WF"]
    return len(printable(text)) + len(wide)
