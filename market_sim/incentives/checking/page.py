"""A scorecard as one page, which needs no network and can be attached to a paper."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from market_sim.incentives.checking.scorecard import (
    Exhibit,
    Scorecard,
    exhibits_of,
    headline_of,
    notes_on,
    table_of,
)
from market_sim.incentives.falsification.falsify import tables_in_full
from market_sim.incentives.lies.kinds import KINDS
from market_sim.market.market import Market
from market_sim.market.outcome import Outcome
from market_sim.support.display import blocks_of
from market_sim.support.pages import render_page

_MEANINGS = {
    "feasible": "every market gets a valid outcome, whose hires cover its jobs",
    "individually_rational": "no truthful agent loses money",
    "budget_balanced": "the income covers the payments",
    "budget_feasible": "the payments keep to the budget",
    **{name: f"it never pays if {kind.summary}" for name, kind in KINDS.items()},
}
Outcomes = dict[str, tuple[Outcome | None, Outcome | None]]
"""By property, the outcomes of its counterexample with the truth and with the lie."""


def page_of(card: Scorecard, outcomes: Outcomes, commands: Mapping[Path, str]) -> str:
    """`commands` has the command that replays each saved market."""
    return render_page(
        "check.html",
        title=f"A check of {card.mechanism}",
        headline=headline_of(card),
        table=table_of(card),
        notes=list(notes_on(card)),
        counterexamples=[
            _counterexample(card, name, exhibit, outcomes, commands)
            for name, exhibit in exhibits_of(card)
        ],
        meanings={name: _MEANINGS[name] for name in card.rows},
    )


def _counterexample(
    card: Scorecard, name: str, exhibit: Exhibit, outcomes: Outcomes, commands: Mapping[Path, str]
) -> dict[str, object]:
    honest, lying = outcomes.get(name, (None, None))
    sides = [_side("The true market", exhibit.market, exhibit.file, honest)]
    replays, notes = [commands[exhibit.file]], []
    if exhibit.mechanism != card.mechanism:
        notes.append(f"This is under {exhibit.mechanism}.")
    if exhibit.lie:
        sides.append(_side("As lied", exhibit.lie.market, exhibit.lied_file, lying))
        replays.append(commands[exhibit.lied_file])
        if exhibit.lie.ci_low is not None:
            notes.append("The outcomes below are for one draw of the mechanism's luck.")
    return {
        "heading": exhibit.file.stem,
        "evidence": exhibit.evidence,
        "notes": notes,
        "sides": sides,
        "commands": replays,
    }


def _side(heading: str, market: Market, file: Path, outcome: Outcome | None) -> dict[str, object]:
    return {
        "heading": heading,
        "file": file.name,
        "market": [table for table in tables_in_full(market) if table.rows],
        "outcome": blocks_of(outcome) if outcome else [],
    }
