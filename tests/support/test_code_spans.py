"""Code in our own sentences is marked up, and backticks in users' names are not."""

import ast
import re
import subprocess
import sys

import pytest
from helpers import ROOT, market_of

import market_sim as ms
from market_sim.support.text import html_table, html_text, split_at_code

# The folders whose sentences are shown in pages and in Jupyter.
FOLDERS = ("analysis", "incentives")


def spans_in(source):
    """The code in a file's strings, other than in its docstrings and errors."""
    nodes = list(ast.walk(ast.parse(source)))
    unseen = {n.value for n in nodes if isinstance(n, ast.Expr)}
    unseen |= {inner for n in nodes if isinstance(n, ast.Raise) for inner in ast.walk(n)}
    texts = [n.value for n in nodes if isinstance(n, ast.Constant) and n not in unseen]
    return {span for text in texts if isinstance(text, str) for span in re.findall("`.+?`", text)}


def test_all_the_code_in_our_sentences_is_known():
    files = [file for folder in FOLDERS for file in (ROOT / "market_sim" / folder).rglob("*.py")]
    spans = set().union(*(spans_in(file.read_text("utf-8")) for file in files))
    assert "`assumes`" in spans
    unknown = [span for span in spans if len(split_at_code(span)) == 1]
    assert unknown == [], "add these to _CODE_WORDS in support/text.py"


@pytest.mark.parametrize("name", ["`mine`", "a`", "`", "a`point`", "`market-sim <b>`"])
def test_a_name_with_backticks_stays_text_beside_our_code(name):
    sentence = f"{name} and {name} gain. See `market-sim check`, not {name}."
    assert split_at_code(sentence)[1::2] == ["market-sim check"]
    assert html_text(sentence).count("`") == 3 * name.count("`")


def test_jupyter_shows_code_in_sentences_but_never_in_cells():
    findings = ms.audit(market_of([("a", 5)], [[("a", 1)]]), "clock-sm", lies=["time", "stay"])
    assert "`time`" in str(findings)
    assert "<code>time</code>" in findings._repr_html_() and "`" not in findings._repr_html_()
    assert "`time`" in html_table(["name"], [["`time`"]])


def test_jinja_is_imported_only_to_make_a_page():
    code = (
        "import sys, market_sim.incentives.scorecard, market_sim.support.pages as pages\n"
        "print('jinja2' in sys.modules)\n"
        "pages.render_page('base.html', title='', command='')\n"
        "print('jinja2' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == [
        "False",
        "True",
    ]
