"""Tables compile under plain pdflatex, whatever names they hold, and stay on the page."""

import re
import subprocess
import sys
import unicodedata
from pathlib import Path

import pytest
from programs import program

from market_sim.support.display import Table
from market_sim.support.latex import latex_table, latex_text

HEADER = ["point", "mechanism", "group", "policy", "verdict", "agents", "mean gain"]
HEADER += ["joint 95% interval", "gaining"]
NUMBERS = ["8,000", "-0.0967", "-0.162 to -0.00506", "11.9%"]
NAMES = ["λ ≥ 2, Δ ≠ ∅", "Wałęsa Ærø Þór ș ğ ő", "Nguyễn Thị Hường ả", "x² ά ℝ ½ €", "中 🙂 \x1b"]


def deviations(groups, points=2, policy="scale(1.5)"):
    rows = [
        [str(point), "standing-mm", group, policy, "unprofitable", *NUMBERS]
        for point in range(points)
        for group in groups
    ]
    return Table(HEADER, rows, 5)


TABLES = {
    "narrow": Table(["", "mean per round"], [[name, "-1.5 ± 0.2"] for name in NAMES]),
    "a little wide": Table(HEADER[2:], [row[2:] for row in deviations(["workers"]).rows], 3),
    "wide": deviations(["workers", "clients"]),
    "names": deviations(NAMES),
    "long names": deviations(["W" * 99, "中文" * 9, "[a]* \\x " * 9], policy="mix(a=0.5, b) " * 9),
    "many numbers": Table(["M" * 30] * 9, [["-1,234,567 ± 12,345"] * 9] * 2),
    "no rows": Table(HEADER * 2, [], 5),
}


def complaints(*tables, floating=True, options=""):
    """Compile the tables in an article. Gives the errors, lost letters and overflows in its log."""
    body = ""
    for number, text in enumerate(tables):
        Path(f"{number}.tex").write_text(text, "utf-8")
        table = rf"\input{{{number}}}"
        if floating:
            table = rf"\begin{{table}}\centering\caption{{A}}{table}\end{{table}}"
        body += f"{table}\n\n"
    opening = rf"\documentclass[{options}]{{article}}\usepackage{{booktabs}}\begin{{document}}"
    Path("paper.tex").write_text(f"{opening}\n{body}\\end{{document}}")
    command = [program("pdflatex"), "-interaction=nonstopmode", "-no-shell-escape", "paper.tex"]
    subprocess.run(command, capture_output=True)
    log = Path("paper.log").read_text("latin-1")
    return re.findall(r"(?m)^(?:!|Overfull|Missing char|No pages|.*Float too large).*", log)


@pytest.mark.parametrize(
    ("text", "spelled"),
    [
        ("λ≥Ω", r"$\lambda$$\geq$$\Omega$"),
        ("ę", r"{\fontencoding{T1}\selectfont\k{e}}"),
        ("éíç", r"\'{e}\'{\i}\c{c}"),
        ("e\u0301", r"\'{e}"),
        ("x²≠", r"x\textsuperscript{2}$\not=$"),
        ("中", "{[U+4E2D]}"),
        ("\x1b", r"\textbackslash{}x1b"),
    ],
)
def test_a_letter_is_spelled_or_else_numbered(text, spelled):
    assert latex_text(text) == spelled


def test_the_letters_of_greek_and_of_latin_alphabets_need_no_number():
    letters = [*map(chr, [*range(0xC0, 0x138), *range(0x139, 0x166), *range(0x1EA0, 0x1EFA)])]
    letters += "αβγδεζηθικλμνξοπρστυφχψωάέήίόύώΑΒΓΔΕΖΗΘΙΚΛΜΝΞΟΠΡΣΤΥΦΧΨΩșțűžµ"
    assert [letter for letter in letters if "U+" in latex_text(letter)] == []


def test_a_wide_table_keeps_every_cell():
    text = latex_table("A", deviations(["workers", "clients"]))
    assert text.count("point: 1, mechanism: standing-mm") == 1
    assert text.count(r"clients & scale(1.5) & unprofitable & 8,000 & $-$0.0967") == 2


@pytest.mark.slow
@pytest.mark.parametrize("options", ["", "12pt"])
def test_tables_fit_an_article(options):
    assert complaints(*(latex_table("λ", each) for each in TABLES.values()), options=options) == []


@pytest.mark.slow
def test_a_long_table_goes_on_over_pages():
    long = deviations(["a", "b"], points=90), Table(["n", "m"], [["a", "1"]] * 180)
    texts = [latex_table("A", table) for table in long]
    assert texts[0].count("8,000") == texts[1].count("a & 1") == 180
    assert complaints(*texts, floating=False) == []


@pytest.mark.slow
def test_every_character_compiles():
    every = map(chr, range(sys.maxunicode + 1))
    # The others are all spelled by their numbers, as the first few thousand show.
    chosen = [c for c in every if ord(c) < 0x3000 or unicodedata.decomposition(c)[:1] == "<"]
    chosen += [base + chr(mark) for base in "iAλø≥{中" for mark in range(0x300, 0x340)]
    rows = [["".join(chosen[i : i + 4]), "1"] for i in range(0, len(chosen), 4)]
    assert complaints(latex_table("\ud800", Table(["a", "b"], rows)), floating=False) == []


@pytest.mark.slow
def test_these_checks_notice_a_fault():
    said = complaints("λ", r"\begin{tabular}{l}" + "W" * 99 + r"\end{tabular}")
    assert "Unicode character" in said[0] and said[-1].startswith("Overfull")
