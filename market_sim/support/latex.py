"""A table as LaTeX that fits the text of an article, with no other package than booktabs.

Any text in it compiles under pdflatex, and never acts as a command.

A table that is too wide is set in smaller type. If that is not enough, its first columns become
headings over the rows that share them, and long cells are broken into lines. Widths are estimates,
in points at the default size, that err on the wide side.
"""

from __future__ import annotations

import itertools
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence

from market_sim.support.display import Table
from market_sim.support.text import printable

_ROOM = 325
"""An article's text is 345 points wide. The rest is for an indent, or for larger type."""
_SMALL_ROOM = _ROOM / 0.85
_GAP, _SMALL_GAP = 12, 8
_LONGEST_LINE = 130
_MOST_LINES = 36
"""What a page holds, with room for a caption."""
_WIDTHS = {
    **dict.fromkeys("fijl.,:;'![] ", 3.4),
    **dict.fromkeys("rst()-I", 4),
    **dict.fromkeys("0123456789acegoz/", 5),
    **dict.fromkeys("bdhknpquvxy_", 5.6),
    **dict.fromkeys("ABCDEFGHJKLNOPQRSTUVXYZw+=<>±−", 7.9),
}
_WIDEST = 10.6


def latex_table(caption: str, table: Table) -> str:
    """A `tabular` with its caption as a comment, or one for each page that the table fills."""
    table = table._replace(rows=[_with_minus_signs(row, table.left) for row in table.rows])
    widths = [max(map(_width, column)) for column in zip(table.header, *table.rows, strict=True)]
    is_small = sum(widths) + _GAP * len(widths) > _ROOM
    pages = list(_small(table) if is_small else _plain(table))
    lines = [f"% {latex_text(caption)}", r"% It needs \usepackage{booktabs}."]
    if len(pages) > 1:
        lines.append("% It is longer than a page, so input it outside a table environment.")
    return "\n".join([*lines, "\n\\par\\medskip\n".join(pages), ""])


def _plain(table: Table) -> Iterator[str]:
    columns = "l" * table.left + "r" * (len(table.header) - table.left)
    header, *rows = (_row(list(map(latex_text, row))) for row in (table.header, *table.rows))
    for start in range(0, len(rows) or 1, _MOST_LINES):
        body = _ruled(header, rows[start : start + _MOST_LINES])
        yield f"\\begin{{tabular}}{{{columns}}}\n{body}\n\\end{{tabular}}"


def _small(table: Table) -> Iterator[str]:
    lifted, widths, limit = _layout(table)
    columns = ""
    for i, width in enumerate(widths, lifted):
        if width <= limit:
            columns += "l" if i < table.left else "r"
        else:
            columns += f"p{{{limit / (_SMALL_ROOM + 10):.3f}\\linewidth}}"

    def cell(i: int, text: str, is_heading: bool) -> str:
        if widths[i] > limit:
            return _paragraph(text, limit, is_number=i + lifted >= table.left)
        if is_heading and _width(text) > widths[i]:
            lines = r"\\".join(map(latex_text, _broken(text, widths[i])))
            side = "l" if i + lifted < table.left else "r"
            return rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{lines}\end{{tabular}}"
        return latex_text(text)

    def row(cells: Sequence[str], is_heading: bool = False) -> str:
        return _row([cell(i, text, is_heading) for i, text in enumerate(cells[lifted:])])

    def heading(cells: Sequence[str]) -> str:
        named = zip(table.header[:lifted], cells, strict=False)
        return ", ".join(f"{name}: {text}" if name else text for name, text in named if text)

    for page in _pages(table, lifted, limit):
        lines = []
        for text, rows in itertools.groupby(page, heading):
            if text:
                lines += [r"\addlinespace", _across(text, len(widths))]
            lines += map(row, rows)
        yield (
            "\\noindent{\\footnotesize\\setlength{\\tabcolsep}{3pt}%\n"
            f"\\begin{{tabular*}}{{\\linewidth}}{{@{{\\extracolsep{{\\fill}}}}{columns}@{{}}}}\n"
            f"{_ruled(row(table.header, is_heading=True), lines)}\n\\end{{tabular*}}}}"
        )


def _layout(table: Table) -> tuple[int, list[float], float]:
    """How many columns become headings, the others' widths, and the most that one may take."""
    widths = [
        max(map(_width, (*heading.split(" "), *cells)))
        for heading, *cells in zip(table.header, *table.rows, strict=True)
    ]

    def fits(lifted: int, limit: float) -> bool:
        return sum(min(width, limit) + _SMALL_GAP for width in widths[lifted:]) <= _SMALL_ROOM

    most = min(table.left, len(widths) - 1)
    lifted = next((n for n in range(most) if fits(n, _LONGEST_LINE)), most)
    limit = next((n for n in range(int(_SMALL_ROOM), 1, -1) if fits(lifted, n)), 1)
    return lifted, widths[lifted:], limit


def _pages(table: Table, lifted: int, limit: float) -> Iterator[list[Sequence[str]]]:
    page: list[Sequence[str]] = []
    used = 0.0
    for row in table.rows:
        lines = max(_lines(cell, limit) for cell in row[lifted:])
        named = ", ".join([*table.header[:lifted], *row[:lifted]])
        heading = _lines(named, _SMALL_ROOM) + 0.5 if lifted else 0
        needed = lines if page and page[-1][:lifted] == row[:lifted] else lines + heading
        if page and used + needed > _MOST_LINES / 0.85:
            yield page
            page, used, needed = [], 0, lines + heading
        page.append(row)
        used += needed
    yield page


def _lines(text: str, width: float) -> int:
    """Text that is broken leaves a part of each line empty."""
    return 1 if _width(text) <= width else math.ceil(1.3 * _width(text) / width)


def _ruled(header: str, rows: list[str]) -> str:
    return "\n".join([r"\toprule", header, r"\midrule", *rows, r"\bottomrule"])


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _across(text: str, columns: int) -> str:
    """A heading over rows. It takes no width, which would all be added to the last column."""
    box = rf"\parbox[t]{{\linewidth}}{{\itshape{_paragraph(text, _ROOM)}\strut}}"
    return _row([rf"\multicolumn{{{columns}}}{{@{{}}l}}{{\rlap{{{box}}}}}"])


def _paragraph(text: str, width: float, is_number: bool = False) -> str:
    """Ragged lines, in which only a word that is wider than `width` is broken."""
    words = [
        (r"\allowbreak{}" if _width(word) > 0.9 * width else "").join(_latex_letters(word))
        for word in text.split(" ")
    ]
    # \raggedright would redefine the command that ends the row.
    margin = (
        r"\leftskip=0pt plus 1fil\parfillskip=0pt" if is_number else r"\rightskip=0pt plus 1fil"
    )
    return rf"{margin}\relax\leavevmode {' '.join(words)}"


def _broken(heading: str, width: float) -> list[str]:
    first, *words = heading.split(" ")
    lines = [first]
    for word in words:
        if _width(f"{lines[-1]} {word}") <= width:
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    return lines


def _with_minus_signs(row: Sequence[str], left: int) -> list[str]:
    return [*row[:left], *(re.sub(r"(?<!\S)-(?=\d)", "−", cell) for cell in row[left:])]


def _width(text: str) -> float:
    spelled = re.findall(r"\[U\+\w+\]", latex_text(text))
    plain = unicodedata.normalize("NFKD", printable(text))
    letters = (each for each in (*plain, *"".join(spelled)) if not unicodedata.combining(each))
    return sum(_WIDTHS.get(letter, _WIDEST) for letter in letters)


def _pairs(text: str) -> dict[str, str]:
    """Read words such as "≥geq", each a character and then the name of its command."""
    return {word[0]: word[1:] for word in text.split()}


_MATHEMATICS = _pairs(
    "αalpha βbeta γgamma δdelta εvarepsilon ϵepsilon ζzeta ηeta θtheta ϑvartheta ιiota κkappa "
    "λlambda μmu νnu ξxi πpi ϖvarpi ρrho ϱvarrho σsigma ςvarsigma τtau υupsilon φvarphi ϕphi χchi "
    "ψpsi ωomega ΓGamma ΔDelta ∆Delta ΘTheta ΛLambda ΞXi ΠPi ΣSigma ΥUpsilon ΦPhi ΨPsi ΩOmega "
    "±pm ∓mp ×times ÷div ·cdot ⋅cdot ∗ast ∘circ •bullet ⋆star ⊕oplus ⊖ominus ⊗otimes ⊙odot "
    "≤leq ⩽leq ≦leq ≥geq ⩾geq ≧geq ≪ll ≫gg ≈approx ∼sim ≃simeq ≅cong ≡equiv ∝propto ≺prec ≻succ "
    "⪯preceq ≼preceq ⪰succeq ≽succeq ∈in ∋ni ⊂subset ⊃supset ⊆subseteq ⊇supseteq ∩cap ∪cup "
    "∖setminus ∅emptyset ∀forall ∃exists ¬neg ∧wedge ∨vee ⊤top ⊥bot ⊢vdash ∣mid ∥parallel "
    "∞infty ∂partial ∇nabla √surd ∑sum ∏prod ∫int ℓell ℏhbar ℵaleph ∠angle △triangle ⋯cdots "
    "←leftarrow →rightarrow ↑uparrow ↓downarrow ↔leftrightarrow ↦mapsto ↗nearrow ↘searrow "
    "⇐Leftarrow ⇒Rightarrow ⇔Leftrightarrow ⟨langle ⟩rangle ⌊lfloor ⌋rfloor ⌈lceil ⌉rceil"
)
_TEXT = _pairs(
    "\\textbackslash ^textasciicircum ~textasciitilde <textless >textgreater |textbar …dots "
    "ßss æae ÆAE œoe ŒOE øo ØO łl ŁL ıi ȷj –textendash —textemdash ‘textquoteleft ’textquoteright "
    "ʼtextquoteright “textquotedblleft ”textquotedblright ¡textexclamdown ¿textquestiondown §S ¶P "
    "†dag ‡ddag £pounds €texteuro ¥textyen ¢textcent °textdegree ‰textperthousand ©copyright "
    "®textregistered"
)
_ONLY_IN_T1 = _pairs(
    "ðdh ÐDH þth ÞTH đdj ĐDJ ŋng ŊNG «guillemotleft »guillemotright ‹guilsinglleft "
    "›guilsinglright „quotedblbase ‚quotesinglbase"
)
_T1 = r"\fontencoding{T1}\selectfont"
_SPELLED = {
    **{sign: f"\\{sign}" for sign in "#$%&_{}"},
    **{sign: f"{{{sign}}}" for sign in "[*`"},  # these would join what stands before them
    **{sign: f"$\\{name}$" for sign, name in _MATHEMATICS.items()},
    **{sign: f"\\{name}{{}}" for sign, name in _TEXT.items()},
    **{sign: f"{{{_T1}\\{name}}}" for sign, name in _ONLY_IN_T1.items()},
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),
    "−": "$-$",
    "′": "$'$",
    "‐": "-",
    "⁄": "/",
    "\n": " ",
    "ħ": r"$\hbar$",
    "Ħ": r"{\ooalign{H\cr\hidewidth\raisebox{.6ex}{--}\hidewidth}}",
    '"': r"\texttt{\char34}",  # the default font has only curly ones
}
_ABOVE = _pairs(
    "\u0300` \u0301' \u0302^ \u0303~ \u0304= \u0306u \u0307. \u0308\" \u030ar \u030bH \u030cv"
)
_BELOW = _pairs("\u0323d \u0326textcommabelow \u0327c \u0331b")
_IN_MATHEMATICS = _pairs(
    "\u0300grave \u0301acute \u0302hat \u0303tilde \u0304bar \u0307dot \u0308ddot \u0338not"
)
_OGONEK, _HOOK, _HORN, _STROKE = "\u0328", "\u0309", "\u031b", "\u0338"
_LONGEST_STAND_IN = 3
"""Plainer characters stand in for one, as 1/2 does for ½, but they cannot be broken into lines."""
_SCRIPTS = {"<super>": "textsuperscript", "<sub>": "textsubscript"}


def _latex_letters(text: str) -> list[str]:
    """Each letter of `text`, with its accents, as LaTeX. One that no font has reads [U+4E2D]."""
    letters = re.findall("(?s).[\u0300-\u036f]*", unicodedata.normalize("NFD", printable(text)))
    spelled = [_letter(letter[0], letter[1:]) for letter in letters]
    for i in range(len(letters) - 1):
        if spelled[i] == spelled[i + 1] and spelled[i] in "-',":  # two would make one sign
            spelled[i] += "{}"
    return spelled


def latex_text(text: str) -> str:
    return "".join(_latex_letters(text))


def _letter(base: str, marks: str) -> str:
    if marks == _STROKE and base in "=<>":
        return rf"$\not{base}$"
    if base in _MATHEMATICS and set(marks) <= _IN_MATHEMATICS.keys():
        formula = f"\\{_MATHEMATICS[base]}"
        for mark in marks:
            formula = f"\\{_IN_MATHEMATICS[mark]}{{{formula}}}"
        return f"${formula}$"
    spelled, is_taken = _character(base), False
    if not base.isalpha() or "$" in spelled:
        return spelled + "".join(map(_code_point, marks))
    if base in "ij" and _ABOVE.keys() & set(marks):
        spelled = f"\\{base}"  # the accent takes the place of the dot
    # An accent sits well only on a bare letter, so those above go on first.
    for mark in sorted(marks, key=lambda mark: mark not in _ABOVE):
        if mark in _ABOVE and not is_taken:
            spelled, is_taken = f"\\{_ABOVE[mark]}{{{spelled}}}", True
        elif mark in _ABOVE or mark == _HOOK:
            sign = f"\\{_ABOVE[mark]}{{}}" if mark in _ABOVE else r"\scriptsize'"
            height = 0.2 + 0.3 * is_taken + 0.55 * base.isupper()
            raised = rf"\hidewidth\raisebox{{{height:.2f}ex}}{{{sign}}}\hidewidth"
            spelled = rf"{{\ooalign{{{raised}\cr{{{spelled}}}}}}}"
        elif mark in _BELOW:
            spelled = f"\\{_BELOW[mark]}{{{spelled}}}"
        elif mark == _OGONEK:
            spelled = f"{{{_T1}\\k{{{spelled}}}}}"
        elif mark == _HORN:
            spelled += rf"\kern-.15em\raisebox{{{0 if base.isupper() else -0.3}ex}}{{'}}"
        else:
            spelled += _code_point(mark)
    return spelled


def _character(character: str) -> str:
    if character in _SPELLED or character.isascii():
        return _SPELLED.get(character, character)
    plainer = unicodedata.normalize("NFKD", character)
    if plainer == character or len(plainer) > _LONGEST_STAND_IN:
        return _code_point(character)
    script = _SCRIPTS.get(unicodedata.decomposition(character).partition(" ")[0])
    return f"\\{script}{{{latex_text(plainer)}}}" if script else f"{{{latex_text(plainer)}}}"


def _code_point(character: str) -> str:
    return f"{{[U+{ord(character):04X}]}}"
