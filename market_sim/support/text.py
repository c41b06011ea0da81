"""Numbers, names and tables as text. Users' text never acts as markup."""

from __future__ import annotations

import difflib
import html
import math
import re
import reprlib
from collections.abc import Iterable, Sequence

_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
# Users' names stand in our sentences and may hold backticks, so only these count as code.
_CODE_WORDS = (
    "assumes",
    "audit",
    "below",
    "choice",
    "context",
    "equilibrium.agents",
    "hindsight=True",
    "id",
    "observe",
    "point",
    "replications",
    "service_time",
    "stay",
    "time",
)
_COMMAND = r"market-sim [a-z]+(?: [-\w./=]+)*"
_CALL = r"(?:ms|results)\.[\w.]+\([\w=, ]*\)"
_SPANS = "|".join([*map(re.escape, _CODE_WORDS), _COMMAND, _CALL])
_CODE = re.compile(rf"(?<!\S)`({_SPANS})`(?!\w)")
_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 70
_SHORT.maxlevel = 3


def printable(text: str) -> str:
    """`text` with the characters that steer a terminal spelled out."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def shown(value: object) -> str:
    """A value as a message quotes it, cut short if it is long."""
    if value is None:
        return "nothing"
    if isinstance(value, int) and value.bit_length() > 200:
        return "a huge number"
    return _SHORT.repr(value)


def number(value: float, digits: int = 6) -> str:
    """`value` to `digits` significant digits, without an exponent at everyday sizes."""
    if math.isnan(value):
        return "n/a"
    if 10 ** (digits - 1) <= abs(value) < 1e15:
        return f"{value:,.0f}"
    return f"{value + 0.0:,.{digits}g}"


def exact(value: float) -> int | float:
    """`value` as a whole number where it is one, so that 8.0 is written 8."""
    value = float(value)
    return int(value) if value.is_integer() and abs(value) < 1e15 else value


def percent(share: float) -> str:
    if math.isnan(share):
        return "n/a"
    if 0 < share < 0.001:
        return "<0.1%"
    return ">99.9%" if 0.999 < share < 1 else f"{share:.1%}".replace(".0%", "%")


def counted(count: float, noun: str) -> str:
    """A count with its noun, such as "1 round" or "2,000 rounds"."""
    return f"{count:,.0f} {noun}" + ("" if count == 1 else "s")


def listed(names: Iterable[str], most: int = 12) -> str:
    names = list(names)
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def joined(names: Iterable[str], most: int = 12) -> str:
    """Such as "a, b and c"."""
    names = list(names)
    if len(names) > most or len(names) < 2:
        return listed(names, most)
    return f"{', '.join(names[:-1])} and {names[-1]}"


def nearest(name: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known name that is most like `name`, or None if none is alike enough."""
    folded = {candidate.casefold()[:200]: candidate for candidate in known}
    matches = difflib.get_close_matches(name.casefold()[:200], folded, n=1, cutoff=cutoff)
    return folded[matches[0]] if matches else None


def suggestion(name: str, known: Iterable[str]) -> str:
    """The remedy for an unknown name."""
    known = list(known)
    if (slip := re.fullmatch(r"(\w+)(?::(.+)|\((.+)\))", name)) and slip[1] in known:
        return f"Write {{{slip[1]}: {slip[2] or slip[3]}}}, with a space after the colon."
    if match := nearest(name, known):
        return f"Did you mean '{match}'?"
    return f"Choose from: {listed(known, 20)}." if known else "There are none to choose from."


def text_table(header: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> str:
    """Aligned columns: the first `left` to the left, the rest to the right."""
    lines = [[printable(cell).replace("\n", " ") for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if i < left else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(line, widths, strict=True))
        ).rstrip()
        for line in lines
    )


def number_or_text(value: object) -> str:
    """A value that may be of any type, such as one of a mechanism's details."""
    return number(value) if isinstance(value, float) else str(value)


def split_at_code(sentence: str) -> list[str]:
    """Text and code by turns, without the backticks around the code."""
    return _CODE.split(sentence)


def html_text(sentence: str) -> str:
    """A sentence as HTML for Jupyter, in which only our own code is marked up."""
    parts = map(html_literal, split_at_code(sentence))
    return "".join(f"<code>{part}</code>" if i % 2 else part for i, part in enumerate(parts))


def html_literal(text: str) -> str:
    """Escape text for HTML, so that neither a browser nor Jupyter takes it for markup."""
    # Jupyter typesets what stands between dollar signs, unless they are in separate elements.
    escaped = html.escape(printable(text)).replace("\n", " ")
    return re.sub(r"[$\\]", lambda sign: f"<span>&#{ord(sign[0])};</span>", escaped)


def html_table(header: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "".join(
            f'<{tag} style="text-align:{"left" if i < left else "right"}">{cell}</{tag}>'
            for i, cell in enumerate(map(html_literal, cells))
        )

    body = "".join(f"<tr>{line('td', row)}</tr>" for row in rows)
    return f"<table><thead><tr>{line('th', header)}</tr></thead><tbody>{body}</tbody></table>"
