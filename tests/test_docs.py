"""The examples in the README, the docs and the notebooks run, and print what is shown.

A `bash` block is run, and so is a `python` one; a `text` block after either must be part of its
output. A block that starts with `# FILE.ext`, or a `csv` one under "`FILE.csv`:", is saved as that
file. An `sh` block is for installing or for long runs, and is not run.
"""

import re
import shlex
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
from helpers import ROOT, SCENARIOS, figures_drawn_by

import market_sim as ms
from market_sim.simulation.policies.catalogue import POLICIES
from market_sim.support import limits

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"(?:`(\S+\.csv)`:\n\n)?```(\w+)\n(.*?)```", re.S)


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, cli, capsys, monkeypatch, few_figures):
    monkeypatch.setattr(POLICIES, "_added", {})  # a page lists them, and other tests add bad ones
    text, names, printed = page.read_text("utf-8"), {"__name__": "__main__"}, ""
    shutil.copy(ROOT / "docs/examples/mcafee.py", ".")
    for table, kind, code in BLOCK.findall(text):
        if file := table or "".join(re.findall(r"\A# (\S+\.(?:yaml|py))\n", code)):
            Path(file).write_text(code, "utf-8")
        elif kind == "python":
            exec(code, names)
            printed = capsys.readouterr().out
        elif kind == "bash":
            printed = ""
            for line in code.replace("\\\n", "").splitlines():
                status, out, err = cli(*shlex.split(line, comments=True)[1:])
                assert status == int("".join(re.findall(r"# exits with (\d)", line)) or 0), err
                printed += out + err
        elif kind == "text":
            assert code in printed
    plt.close("all")
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists()


def test_the_readmes_scorecard_is_part_of_the_full_one():
    def rows(page):
        found = re.findall(r"(?m)^\| `(\S+)` \| ([·✗*].*) \|$", (ROOT / page).read_text("utf-8"))
        return {name: marks.split(" | ") for name, marks in found}

    short, full = rows("README.md"), rows("docs/mechanisms.md")
    assert short and all(marks == full[name][4:10] for name, marks in short.items())


def test_the_citation_and_the_changelog_have_this_version():
    assert f"version: {ms.__version__}\n" in (ROOT / "CITATION.cff").read_text()
    assert f"## {ms.__version__.removesuffix('.0')}\n" in (ROOT / "CHANGELOG.md").read_text()


def test_the_docs_give_the_example_and_the_limits_as_they_are():
    assert (ROOT / "docs/examples/mcafee.py").read_text() in (ROOT / "docs/plugins.md").read_text(
        "utf-8"
    )
    page = (ROOT / "docs/commands.md").read_text("utf-8")
    for limit in vars(limits).values():
        if isinstance(limit, limits.Limit):
            assert f"| {limit.unit} | {limit.default:,} |" in page


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebook(path, monkeypatch):
    notebook = nbformat.read(path, as_version=4)
    assert path.stat().st_size < 400_000
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    shutil.copytree(SCENARIOS, "scenarios")
    Path("notebooks").mkdir()
    monkeypatch.chdir("notebooks")
    smaller = 'overrides = {"replications": 2, "duration": 1}'
    cells = (cell.source for cell in notebook.cells if cell.cell_type == "code")
    cells = (cell.replace("overrides = {}", smaller) for cell in cells)
    cells = (cell.replace("ROUNDS = 4000", "ROUNDS = 100") for cell in cells)
    quick = [cell.replace("markets=50", "markets=2") for cell in cells]
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert figures_drawn_by(quick) == sum("image/png" in each.get("data", ()) for each in outputs)
