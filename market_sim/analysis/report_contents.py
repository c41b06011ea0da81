"""Everything that a report says, which its page and its notebook both show."""

from __future__ import annotations

import base64
from pathlib import Path
from typing import NamedTuple

from market_sim.analysis.report_sections import ReportSection
from market_sim.support.display import Table
from market_sim.support.text import html_literal, html_text

OPENING = 'import market_sim as ms\n\nresults = ms.load_results(".")'


class Contents(NamedTuple):
    """All that a report says."""

    title: str
    answer: str
    findings: dict[str, list[str]]
    """Sentences, under their headings."""
    tables: dict[str, tuple[str, Table]]
    """Each table with its caption, by the name of its LaTeX file."""
    sections: list[ReportSection]
    methods: str
    reproduction: list[str]
    scenario: str


def findings_as_html(contents: Contents) -> str:
    """The opening of the notebook. Users' text is escaped, and no Markdown is read inside HTML."""
    parts = [
        f"<h1>{html_literal(contents.title)}</h1>",
        f'<p class="answer"><strong>{html_text(contents.answer)}</strong></p>',
    ]
    for heading, sentences in contents.findings.items():
        parts += [f"<h3>{html_literal(heading)}</h3>", _as_list(sentences)]
    return "\n".join(parts)


def closing_as_html(contents: Contents) -> tuple[str, str]:
    """How to reproduce the run, and the methods. The scenario stands between them."""
    return (
        f"<h2>To reproduce</h2>\n{_as_list(contents.reproduction)}",
        f"<h2>Methods</h2>\n<p>{html_text(contents.methods)}</p>",
    )


def _as_list(sentences: list[str]) -> str:
    items = "\n".join(f"<li>{html_text(sentence)}</li>" for sentence in sentences)
    return f"<ul>\n{items}\n</ul>"


def picture(figures: Path, name: str, kind: str = "png") -> str:
    """A figure's file, in base 64."""
    return base64.b64encode((figures / f"{name}.{kind}").read_bytes()).decode()
