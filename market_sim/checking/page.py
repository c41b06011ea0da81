"""A scorecard as one page, which needs no network and can be attached to a paper."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from market_sim.checking.scorecard import (
    Exhibit,
    Scorecard,
    exhibits_of,
    headline_of,
    notes_on,
    table_of,
)
from market_sim.falsification.falsify import tables_in_full
from market_sim.lies.kinds import KINDS
from market_sim.market.market import Market
from market_sim.market.outcome import Outcome
from market_sim.support.display import Block, blocks_of
from market_sim.support.text import SCROLLING_CSS, html_text, scrolling_table
from market_sim.support.version import __version__

_MEANINGS = {
    "feasible": "every market gets a valid outcome, whose hires cover its jobs",
    "individually_rational": "no truthful agent loses money",
    "budget_balanced": "the income covers the payments",
    "budget_feasible": "the payments keep to the budget",
    **{name: f"it never pays if {kind.summary}" for name, kind in KINDS.items()},
}
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; max-width: 60rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: break-word }
h2 { margin-top: 2.5rem; border-top: 1px solid #ccc; padding-top: 1rem }
h3 { font-size: 1rem; margin-bottom: 0 }
table { border-collapse: collapse; margin: .75rem 0; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .8rem .2rem 0; border-bottom: 1px solid #ddd; white-space: nowrap }
dt { font-weight: bold }
dd { margin: 0 0 .5rem }
.sides { display: grid; gap: 0 2rem;
         grid-template-columns: repeat(auto-fit, minmax(min(20rem, 100%), 1fr)) }
.sides > div { min-width: 0 }
.evidence { border-left: 4px solid #b2182b; padding: .3rem .8rem; background: #fbf3f3 }
@media (max-width: 30rem) { table { font-size: 13px } }
@media print { section { break-inside: avoid } }
"""
Outcomes = dict[str, tuple[Outcome | None, Outcome | None]]
"""By property, the outcomes of its counterexample with the truth and with the lie."""


def page_of(card: Scorecard, outcomes: Outcomes) -> str:
    title = html_text(f"A check of {card.mechanism}")
    meanings = "".join(f"<dt>{name}</dt><dd>{_MEANINGS[name]}</dd>" for name in card.rows)
    body = [
        f"<h1>{title}</h1>",
        *_html([headline_of(card), table_of(card), *notes_on(card)]),
        *(_section(card, *each, outcomes) for each in exhibits_of(card)),
        "<h2>What the properties mean</h2>",
        f"<dl>{meanings}</dl>",
        f"<p>Made by market-sim {__version__}.</p>",
    ]
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
    head += f"<title>market-sim check</title><style>{_STYLE}{SCROLLING_CSS}</style>"
    lines = "\n".join(body)
    return f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n{lines}\n</body></html>\n'


def _section(card: Scorecard, name: str, exhibit: Exhibit, outcomes: Outcomes) -> str:
    honest, lying = outcomes.get(name, (None, None))
    sides = [_side("The true market", exhibit.market, exhibit.file.name, honest)]
    if exhibit.lie:
        sides.append(_side("As lied", exhibit.lie.market, exhibit.lied_file.name, lying))
    notes = [f"This is under {exhibit.mechanism}."] * (exhibit.mechanism != card.mechanism)
    if exhibit.lie and exhibit.lie.ci_low is not None:
        notes.append("The outcomes below are for one draw of the mechanism's luck.")
    return (
        f'<section><h2>{name}</h2><p class="evidence">{html_text(exhibit.evidence)}</p>'
        f'{"".join(_html(notes))}<div class="sides">{"".join(sides)}</div></section>'
    )


def _side(heading: str, market: Market, file: str, outcome: Outcome | None) -> str:
    tables = (table for table in tables_in_full(market) if table.rows)
    parts = [f"<h3>{heading} ({html_text(file)})</h3>", *_html(tables)]
    if outcome:
        parts += ["<h3>Its outcome, at the prices above</h3>", *_html(blocks_of(outcome))]
    return f"<div>{''.join(parts)}</div>"


def _html(blocks: Iterable[Block]) -> Iterator[str]:
    for block in blocks:
        yield f"<p>{html_text(block)}</p>" if isinstance(block, str) else scrolling_table(*block)
