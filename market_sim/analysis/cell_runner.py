"""Running a report's cells in processes of their own, and keeping what they show.

The cells are the report's own, so they need no Jupyter. A fresh process keeps them away from the
figures and the backend of the program that asks for the report, whose style they are given.
"""

from __future__ import annotations

import ast
import logging
import os
import pickle
import subprocess
import sys
import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

from market_sim.support.display import as_html
from market_sim.support.errors import InputError, describe, warn
from market_sim.workers.processes import cores, follow_parent

FORMATS: dict[str, dict[str, Any]] = {
    "png": {"dpi": 200},
    "pdf": {"metadata": {"CreationDate": None}},
    "svg": {"metadata": {"Date": None}},
}
_FOR_PHONES = {"dpi": 200, "pil_kwargs": {"lossless": True, "method": 1}}
_CELLS_A_PROCESS, _MOST_PROCESSES = 8, 4
"""Starting a process takes as long as drawing a few figures."""
_NOT_STYLE = ("backend", "backend_fallback", "interactive")
# The package may not be installed. Its folder comes last, so that it hides no library.
_START = """
import importlib.machinery, importlib.util, sys
sys.path.append(sys.argv[1])
spec = importlib.machinery.PathFinder.find_spec("market_sim", sys.argv[1:2])
sys.modules["market_sim"] = package = importlib.util.module_from_spec(spec)
spec.loader.exec_module(package)
from market_sim.analysis.cell_runner import serve
serve(sys.argv[2], int(sys.argv[3]))
"""
Shown = dict[str, dict[str, str]]
"""For each cell that ends in a table, by name, that table by its MIME types."""


class Code(NamedTuple):
    """A cell to run. A figure that it draws is saved under its name."""

    text: str
    name: str
    is_for_print: bool = True
    """Whether its figure is wanted in every format and for phones, or only as a PNG."""


class _Request(NamedTuple):
    setup: str
    chains: Sequence[Sequence[Code]]
    folder: Path
    out: Path
    style: dict[Any, Any]


class _Answer(NamedTuple):
    shown: Shown
    warnings: dict[str, str]
    """The first of each kind."""
    failure: str | None


def run_cells(setup: str, chains: Sequence[Sequence[Code]], folder: Path, out: Path) -> Shown:
    """Run each chain of cells in `folder`, after `setup`, and save the figures in `out`.

    The cells of a chain run in order and share their variables. Chains may run side by side.
    """
    request = pickle.dumps(_Request(setup, chains, folder.absolute(), out.absolute(), _style()))

    def ask(number: int) -> _Answer:
        # It starts in the caller's folder, which is where matplotlib looks for a matplotlibrc.
        file = out.absolute() / f"answer-{number}"
        arguments = map(str, (Path(__file__).parents[2], file, os.getpid()))
        ran = subprocess.run(
            [sys.executable, "-P", "-c", _START, *arguments],
            input=request,
            capture_output=True,
            env={**os.environ, "MPLBACKEND": "agg"},
        )
        if ran.returncode:
            said = ran.stderr.decode(errors="replace")
            raise RuntimeError(f"the report's figures could not be drawn:\n{said}")
        answer: _Answer = pickle.loads(file.read_bytes())
        return answer

    processes = min(len(chains) // _CELLS_A_PROCESS + 1, cores(), _MOST_PROCESSES)
    with ThreadPoolExecutor(processes) as waiting:
        answers = list(waiting.map(ask, range(processes)))
    for message in {kind: m for each in answers for kind, m in each.warnings.items()}.values():
        warn(message)
    if failures := [each.failure for each in answers if each.failure]:
        raise InputError(failures[0])
    return {name: table for each in answers for name, table in each.shown.items()}


def _style() -> dict[Any, Any]:
    """The caller's settings, such as a seaborn theme. Without matplotlib loaded, there are none."""
    if not (matplotlib := sys.modules.get("matplotlib")):
        return {}
    return {key: matplotlib.rcParams[key] for key in matplotlib.rcParams if key not in _NOT_STYLE}


def serve(answer_file: str, parent: int) -> None:
    """What each of the other processes does."""
    follow_parent(parent)
    import matplotlib.pyplot as plt
    import seaborn  # noqa: F401 (its themes name colour maps that it registers)

    from market_sim.analysis.charts.fonts import MissingCharacterWarning, MissingFontWarning

    request: _Request = pickle.load(sys.stdin.buffer)
    os.chdir(request.folder)
    logging.disable(logging.WARNING)
    shown: Shown = {}
    names: dict[str, Any] = {}
    failure = None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        for kind in (MissingFontWarning, MissingCharacterWarning):
            warnings.simplefilter("always", kind)
        plt.rcParams.update(request.style)
        plt.rcParams.update({"pdf.fonttype": 42, "svg.hashsalt": "market-sim"})
        plt.rcParams["text.usetex"] = False
        exec(request.setup, names)
        try:
            for number, chain in enumerate(request.chains):
                if _claim(request.out / f"chain-{number}"):
                    with plt.rc_context():  # a chain's settings must not reach the next one
                        shown |= _run_chain(chain, dict(names), request.out)
        except InputError as error:
            failure = str(error)
    first = {each.category.__name__: str(each.message) for each in reversed(caught)}
    Path(answer_file).write_bytes(pickle.dumps(_Answer(shown, first, failure)))


def _claim(marker: Path) -> bool:
    """Whether this process is the first to ask for a chain."""
    try:
        marker.touch(exist_ok=False)
    except FileExistsError:
        return False
    except OSError as error:
        raise InputError(f"cannot write: {error.strerror}. Check the free space.") from None
    return True


def _run_chain(chain: Sequence[Code], names: dict[str, Any], out: Path) -> Shown:
    import matplotlib.pyplot as plt
    import pandas as pd

    shown = {}
    for cell in chain:
        try:
            value = _value_of(cell.text, names)
        except InputError as error:
            raise InputError(f"cannot draw the figure '{cell.name}': {error}") from None
        if isinstance(value, pd.DataFrame):
            shown[cell.name] = {"text/plain": repr(value), "text/html": as_html(value)}
        if plt.get_fignums():
            _save(plt.gcf(), out / cell.name, cell.is_for_print)
            plt.close("all")
    return shown


def _value_of(code: str, names: dict[str, Any]) -> object:
    """Run a cell, and return the value of its last line as Jupyter does."""
    *first, last = ast.parse(code).body
    if not isinstance(last, ast.Expr):
        exec(code, names)
        return None
    exec(compile(ast.Module(first, []), "<cell>", "exec"), names)
    return eval(compile(ast.Expression(last.value), "<cell>", "eval"), names)


def _save(figure: Any, stem: Path, is_for_print: bool) -> None:
    """Save the figure, or say why that fails."""
    from market_sim.analysis.charts.style import narrow

    try:
        for kind in FORMATS if is_for_print else ["png"]:
            figure.savefig(f"{stem}.{kind}", **FORMATS[kind])
            figure.set_layout_engine("none")  # the first has laid it out
        if is_for_print:
            narrow(figure)
            figure.savefig(f"{stem}.narrow.webp", **_FOR_PHONES)
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            problem = f"cannot write the figure '{stem.name}': {error.strerror}"
            raise InputError(f"{problem}. Check the folder's free space.") from None
        raise InputError(
            f"matplotlib cannot draw the figure '{stem.name}': {describe(error)}. "
            "Check the settings in your matplotlibrc."
        ) from None
