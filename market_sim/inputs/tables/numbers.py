"""Reading columns as numbers. Each has one decimal mark, and an ambiguous one is refused."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from market_sim.inputs.tables.columns import TEXT, CellType, Parsed, TableColumn, flags, matching
from market_sim.support.arrays import Bools, Floats
from market_sim.support.checks import as_number, as_signed
from market_sim.support.errors import InputError
from market_sim.support.limits import MAX_PRICE
from market_sim.support.text import shown

DECIMALS = {"point": ".", "comma": ","}
_CURRENCY = re.compile("[$€£¥₹]")
_ASCII = str.maketrans("−０１２３４５６７８９．，", "-0123456789.,")
_SPACED = re.compile("(?<=[0-9])[ '’\xa0\u202f\u2009](?=[0-9]{3}(?![0-9]))")
_SPELLINGS = {
    mark: rf"[-+]?(([0-9]+|[1-9][0-9]{{0,2}}([{other}][0-9]{{3}})+)([{mark}][0-9]*)?"
    rf"|[{mark}][0-9]+)([eE][-+]?[0-9]+)?"
    for mark, other in (".,", ",.")
}
_SAMPLE = 2000


class _Numerals:
    """A column's cells without currency signs and spaces, and the marks that each fits."""

    def __init__(self, column: TableColumn) -> None:
        self.column, self.texts = column, column.texts
        self.currency: Any = None
        self.could_be_thousands = False
        if (odd := ~matching(self.texts, "[-+0-9.,eE]*")).any():
            distinct, which = column.only(odd.nonzero()[0]).distinct
            cells = distinct.to_pylist()
            bare = pa.array(list(map(_bare, cells)), TEXT).take(which)
            self.texts = pc.replace_with_mask(self.texts, pa.array(odd), bare)
            self.currency = np.full(len(odd), "", "U1")
            signs = ["".join(_CURRENCY.findall(cell)[:1]) for cell in cells]
            self.currency[odd] = np.array(signs, "U1")[which]
        self.fits = {mark: matching(self.texts, spelling) for mark, spelling in _SPELLINGS.items()}
        self.is_typed = column.typed(CellType.NUMBER)
        if self.is_typed.any():  # such a cell is a number under either mark, and settles nothing
            self.could_be_thousands = not (self.is_typed & self.fits["."] & ~self.fits[","]).any()
            self.fits[","] = np.where(self.is_typed, self.fits["."], self.fits[","])
        self.is_number = self.fits["."] | self.fits[","]
        clear = {mark: self.fits[mark] & ~self.fits[other] for mark, other in (".,", ",.")}
        # The mark of most of the clear cells comes first, and on a tie that of the first.
        shown_marks = (mark for mark in clear if clear[mark].any())
        self.marks = sorted(shown_marks, key=lambda m: (-clear[m].sum(), clear[m].argmax()))


def _bare(cell: str) -> str:
    """The cell without its currency sign, and without spaces between groups of digits."""
    bare, signs = _CURRENCY.subn("", cell.translate(_ASCII))
    bare = _SPACED.sub("", bare.strip().removeprefix("'"))
    # Accounts write a negative amount in brackets. With no currency, (1,2) may be anything.
    if signs and bare.startswith("(") and bare.endswith(")"):
        return f"-{bare[1:-1].strip()}"
    return bare


def is_mostly_numbers(column: TableColumn) -> bool:
    """Whether most of a sample of its cells are numbers. An empty column counts as numbers."""
    if not column.is_text:
        return bool(
            pa.types.is_integer(column.cells.type) or pa.types.is_floating(column.cells.type)
        )
    filled = (~column.is_blank).nonzero()[0]
    sample = column.only(filled[:: len(filled) // _SAMPLE + 1])
    return bool(2 * _Numerals(sample).is_number.sum() >= len(sample.lines))


def has_ids(column: TableColumn) -> bool:
    """Whether some whole number would lose a leading zero or its last digits as a float."""
    if pa.types.is_integer(column.cells.type):
        return any(abs(end or 0) > 2**53 for end in pc.min_max(column.cells).as_py().values())
    if not column.is_text:
        return False
    long = column.cells.filter(matching(column.cells, "-?[0-9]{16,}")).unique().to_pylist()
    is_long = any(len(cell) > 17 or abs(int(cell)) > 2**53 for cell in long)
    return is_long or bool(matching(column.cells, "'?0[0-9]+").any())


def read_pairs(column: TableColumn) -> tuple[Parsed, Parsed]:
    """The two numbers of each cell, such as `48.85,2.35` or `(48,85; 2,35)`."""
    point, comma = (rf"[-+]?[0-9]+(?:[{mark}][0-9]+)?(?:[eE]-?[0-9]+)?" for mark in ".,")
    values = np.full((2, len(column.lines)), np.nan)
    texts = pc.replace_substring(column.texts, "−", "-")
    for number, between in ((comma, r"\s*;\s*|,?\s+"), (point, r"\s*[,;|]\s*|\s+")):
        pair = rf"^[(\[]?\s*(?P<a>{number})(?:{between})(?P<b>{number})\s*[)\]]?$"
        found = pc.extract_regex(texts, pair)
        for half, cells in zip(values, found.flatten(), strict=True):
            cells = pc.utf8_ltrim(pc.replace_substring(cells.drop_null(), ",", "."), "+")
            half[flags(found.is_valid())] = cells.cast(pa.float64()).to_numpy()

    def why(row: int) -> str:
        return f"expected a place, got {shown(column.text(row))}. Write it like 48.85,2.35."

    bad = np.isnan(values[0]) & ~column.is_blank
    return Parsed(values[0], bad, why), Parsed(values[1], bad, why)


def read_numbers(
    columns: Sequence[TableColumn], delimiter: str, decimal: str | None, setting: str
) -> list[Parsed]:
    """Read each column as finite numbers of either sign.

    Unless `decimal` names the decimal mark, one clear cell such as 1,5 settles what 1,234 means in
    the others. `setting` tells the user how to name the mark when no cell settles it.
    """
    written = [
        _Numerals(each) if each.is_text or not is_mostly_numbers(each) else None for each in columns
    ]
    elsewhere = {mark for numerals in written if numerals for mark in numerals.marks}
    result = []
    for column, numerals in zip(columns, written, strict=True):
        if numerals is None:
            values = column.cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
            parsed = Parsed(values, np.zeros(len(values), bool), str)
        else:
            marks = [DECIMALS[decimal]] if decimal else numerals.marks[:1] or list(elsewhere)
            mark = marks[0] if len(marks) == 1 else _only_mark(numerals, delimiter, setting)
            parsed = _under(numerals, mark)
            is_swayed = decimal or numerals.marks or numerals.could_be_thousands
            if mark == "," and is_swayed and (parsed.values[numerals.is_typed] % 1 > 0).any():
                column.corrections.add("typed numbers")
        result.append(_within(parsed, column, -MAX_PRICE))
    return result


def not_negative(parsed: Parsed, column: TableColumn) -> Parsed:
    return _within(parsed, column, 0)


def _within(parsed: Parsed, column: TableColumn, least: float) -> Parsed:
    values: Floats = parsed.values

    def why(row: int) -> str:
        try:
            (as_signed if least else as_number)(values[row])
        except InputError as error:
            return error.problem.replace(shown(values[row]), shown(column.text(row)), 1)
        raise AssertionError

    return parsed._replace(values=values + 0.0).refusing(
        (values < least) | (values > MAX_PRICE), why
    )


def _only_mark(numerals: _Numerals, delimiter: str, setting: str) -> str:
    """With no clear cell, a point is taken as usual, unless the file uses semicolons."""
    doubtful = (numerals.is_number & ~numerals.is_typed) & flags(
        pc.match_substring_regex(numerals.texts, "[.,]" if delimiter == ";" else ",")
    )
    if doubtful.any():
        column, row = numerals.column, int(doubtful.argmax())
        raise column.error(
            row,
            f"{shown(column.text(row))} is ambiguous: its mark may stand before decimals or "
            f"between thousands, and no other cell settles it. {setting}.",
        )
    return "."


def _under(numerals: _Numerals, mark: str) -> Parsed:
    column, fits = numerals.column, numerals.fits[mark]
    texts = pc.replace_substring(numerals.texts, "," if mark == "." else ".", "")
    texts = pc.utf8_ltrim(pc.replace_substring(texts, ",", "."), "+")
    if mark == "," and numerals.is_typed.any():
        texts = pc.if_else(pa.array(numerals.is_typed), numerals.texts, texts)
    values = (
        pc.if_else(pa.array(fits), texts, None).cast(pa.float64()).to_numpy(zero_copy_only=False)
    )

    def why(row: int) -> str:
        cell = column.text(row)
        if numerals.is_number[row]:
            problem = f"{shown(cell)} does not fit the decimal mark {shown(mark)} of this column."
            return f"{problem} Write its numbers in one way."
        return not_a_number(cell)

    parsed = Parsed(values, ~fits & ~column.is_blank, why)
    if numerals.currency is None or not (has_sign := fits & (numerals.currency != "")).any():
        return parsed
    currency = numerals.currency[has_sign.argmax()]
    other: Bools = has_sign & (numerals.currency != currency)
    return parsed.refusing(
        other, lambda row: f"{shown(column.text(row))} is not in {currency}. Use one currency."
    )


def not_a_number(cell: str) -> str:
    try:
        as_number(cell or None)  # has the message for NaN and infinity
    except InputError as error:
        return error.problem
    return f"expected a number, got {shown(cell)}. Write it like 12 or 0.5."
