"""One description of an object serves both the terminal and Jupyter."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

from market_sim.support.text import html_table, html_text, printable, text_table


class Table(NamedTuple):
    """A table of text, to be shown in a terminal or in Jupyter."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    left: int = 1
    """How many of the first columns hold text rather than numbers."""

    def head(self, most: int | None) -> Table:
        """The first `most` rows, and then a row that says how many more there are."""
        if most is None or len(self.rows) <= most:
            return self
        rest = [f"… {len(self.rows) - most:,} more"] + [""] * (len(self.header) - 1)
        return self._replace(rows=[*self.rows[:most], rest])


Block = str | Table


class Displayed:
    """Gives `str()` and Jupyter's display to a class that describes itself in `_blocks`."""

    _most_rows: int | None = None

    def _blocks(self) -> list[Block]:
        raise NotImplementedError

    def __str__(self) -> str:
        return "\n\n".join(
            textwrap.fill(printable(block), 100, break_long_words=False, break_on_hyphens=False)
            if isinstance(block, str)
            else text_table(*block.head(self._most_rows))
            for block in self._blocks()
        )

    def _repr_html_(self) -> str:
        return "\n".join(
            f"<p>{html_text(block)}</p>"
            if isinstance(block, str)
            else html_table(*block.head(self._most_rows or 40))
            for block in self._blocks()
        )


def as_html(displayed: Any) -> str:
    """What Jupyter shows for one of our objects, or for a DataFrame."""
    return str(displayed._repr_html_())


def blocks_of(displayed: Displayed) -> list[Block]:
    """One object's description, to be made part of another's."""
    return displayed._blocks()
