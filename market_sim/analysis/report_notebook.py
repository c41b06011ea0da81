"""A report as a Jupyter notebook with its outputs, in which the user can go on."""

from __future__ import annotations

import hashlib
import json
from pathlib import Path
from typing import Any

from market_sim.analysis.cell_runner import Code, Shown
from market_sim.analysis.report_contents import (
    OPENING,
    Contents,
    picture,
)
from market_sim.analysis.report_exercises import Exercise
from market_sim.analysis.results import Results
from market_sim.support.display import as_html
from market_sim.support.text import html_literal, html_text

Json = dict[str, Any]
_SCENARIO = 'print((results.folder / "scenario.yaml").read_text("utf-8"))'


def chain_of(exercises: list[Exercise]) -> list[Code]:
    """The exercises whose outputs `as_notebook` needs."""
    return [Code(each.code, _name(i), False) for i, each in enumerate(exercises) if each.is_run]


def as_notebook(
    contents: Contents, results: Results, figures: Path, exercises: list[Exercise], shown: Shown
) -> str:
    """The text of the .ipynb file, in version 4.5 of that format."""
    summary = {"text/plain": repr(results), "text/html": as_html(results)}
    cells = [_text(_opening(contents)), _code(f"{OPENING}\nresults", _shown(summary))]
    for heading, lead, own in contents.sections:
        cells.append(_text(f"## {heading}\n\n<p>{html_text(lead)}</p>"))
        for cell in own:
            cells.append(_code(cell.code, _image(figures, cell.figure, cell.alt)))
            cells.append(_text(f"<p>{html_text(cell.caption)}</p>"))
    for i, exercise in enumerate(exercises):
        outputs = [_shown(shown[_name(i)])] if _name(i) in shown else []
        if (figures / f"{_name(i)}.png").exists():
            outputs.append(_image(figures, _name(i), "Welfare, as the cell above plots it."))
        cells += [_text(exercise.lead), _code(exercise.code, *outputs)]
    reproduction, methods = _closing(contents)
    printed = {"output_type": "stream", "name": "stdout", "text": contents.scenario + "\n"}
    cells += [_text(reproduction), _code(_SCENARIO, printed), _text(methods)]
    for number, each in enumerate(cells):
        each["id"] = f"cell-{number}"
    for count, each in enumerate((each for each in cells if each.get("outputs")), 1):
        each["execution_count"] = count
    metadata = {
        "kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"},
        "language_info": {"name": "python"},
        "market_sim": {"cells": _digest(cells)},
    }
    notebook = {"cells": cells, "metadata": metadata, "nbformat": 4, "nbformat_minor": 5}
    return json.dumps(notebook, indent=1) + "\n"


def is_as_written(path: Path) -> bool:
    """Whether the file is a report's notebook whose cells nobody has edited."""
    try:
        old = json.loads(path.read_bytes())
        return bool(old["metadata"]["market_sim"]["cells"] == _digest(old["cells"]))
    except (ValueError, LookupError, TypeError, RecursionError):
        return False


def _text(source: str) -> Json:
    return {"cell_type": "markdown", "metadata": {}, "source": source}


def _code(source: str, *outputs: Json) -> Json:
    cell = {"cell_type": "code", "metadata": {}, "source": source, "outputs": list(outputs)}
    return cell | {"execution_count": None}


def _name(exercise: int) -> str:
    return f"exercise-{exercise}"


def _image(figures: Path, name: str, alt: str) -> Json:
    image = {"text/plain": alt, "image/png": picture(figures, name)}
    return _shown(image, {"image/png": {"width": 700}})


def _shown(data: Json, metadata: Json | None = None) -> Json:
    return {"output_type": "display_data", "data": data, "metadata": metadata or {}}


def _digest(cells: list[Json]) -> str:
    sources = ["".join(cell["source"]) for cell in cells]  # Jupyter saves them line by line
    return hashlib.sha256(ascii(sources).encode()).hexdigest()


def _opening(contents: Contents) -> str:
    """The opening of the notebook. Users' text is escaped, and no Markdown is read inside HTML."""
    parts = [
        f"<h1>{html_literal(contents.title)}</h1>",
        f'<p class="answer"><strong>{html_text(contents.answer)}</strong></p>',
    ]
    for heading, sentences in contents.findings.items():
        parts += [f"<h3>{html_literal(heading)}</h3>", _as_list(sentences)]
    return "\n".join(parts)


def _closing(contents: Contents) -> tuple[str, str]:
    """How to reproduce the run, and the methods. The scenario stands between them."""
    return (
        f"<h2>To reproduce</h2>\n{_as_list(contents.reproduction)}",
        f"<h2>Methods</h2>\n<p>{html_text(contents.methods)}</p>",
    )


def _as_list(sentences: list[str]) -> str:
    items = "\n".join(f"<li>{html_text(sentence)}</li>" for sentence in sentences)
    return f"<ul>\n{items}\n</ul>"
