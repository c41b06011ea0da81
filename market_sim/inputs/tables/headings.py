"""Finding the wanted columns in a table's header."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence

from market_sim.inputs.tables.columns import Reading
from market_sim.support.errors import InputError
from market_sim.support.text import shown, suggestion

HEADER_WITHIN = 50
"""A title or notes may stand above the header, which must be among so many first lines."""


def fold(heading: str) -> str:
    """A heading without case, spaces and separators, so that `Job ID` matches `job_id`."""
    return re.sub(r"[\s_#\ufeff\u200b-]+", "", unicodedata.normalize("NFKC", heading).casefold())


def score_as_header(row: Sequence[str], reading: Reading) -> tuple[int, int]:
    """The header is the row that names most of the wanted columns, and then the widest."""
    named = sum(bool(_places(row, names)) for names in reading.wanted.values())
    width = sum(map(bool, row))
    if not reading.wanted:  # any row without numbers will do
        named = width > 1 and not any(re.search(r'(^|[,;]"?)[0-9]', cell) for cell in row)
    return named, width


def repeats(row: Sequence[str], header: Sequence[str]) -> bool:
    """Whether `row` is the header of another page, which may have more columns or fewer."""
    known, cells = ({fold(cell) for cell in each if cell} for each in (header, row))
    if any(cell[:1].isdigit() for cell in cells - known):
        return False
    return len(cells & known) >= max(min(2, len(known)), min(len(cells), len(known)) / 2, 1)


def spellings(header: Iterable[str]) -> set[str]:
    """A row with none of these is not worth testing with `repeats`."""
    cases = (str, str.lower, str.upper, str.title, str.capitalize)
    return {case(cell) for cell in header if cell for case in cases}


def first_page(rows: Sequence[Sequence[str]], best: int, reading: Reading) -> int:
    """Which row is the header, given that the widest one may be that of a later page."""
    named = score_as_header(rows[best], reading)[0]
    alike = (n for n in range(best) if repeats(rows[n], rows[best]))
    return next((n for n in alike if score_as_header(rows[n], reading)[0] == named), best)


def places_in(
    header: Sequence[str], reading: Reading, file: str, line: int | None
) -> dict[str, int]:
    """Where each wanted column is."""
    if reading.most_rows:
        return {name: header.index(name) for name in header if name}
    places = {}
    for key, headings in reading.wanted.items():
        found = _places(header, headings)
        if len(found) > 1:
            problem = f"{len(found)} columns could be {shown(key)}. Rename all but one."
            raise InputError(problem, (), file, line)
        if found:
            places[key] = found[0]
        elif key not in reading.optional:
            used = {place for names in reading.wanted.values() for place in _places(header, names)}
            others = [cell for place, cell in enumerate(header) if cell and place not in used]
            remedy = suggestion(key, others) if others else "Add it."
            if not (used or reading.names) and looks_like_data(header):
                remedy = "If the file has no header, name its columns: `columns: [a, b]`."
            raise InputError(f"there is no column {shown(key)}. {remedy}", (), file, line)
    return places


def looks_like_data(row: Sequence[str]) -> bool:
    return 2 * sum(cell[:1].isdigit() for cell in row) >= len(row)


def _places(header: Sequence[str], headings: Sequence[str]) -> list[int]:
    """The positions of `headings` in the header. An exact match is preferred to a loose one."""
    exact = [place for place, cell in enumerate(header) if cell in headings]
    if exact:
        return exact
    loose = {fold(heading) for heading in headings}
    return [place for place, cell in enumerate(header) if fold(cell) in loose]
