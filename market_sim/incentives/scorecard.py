"""What a check found: a row for each property, and the counterexamples, as text or as a page."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from market_sim.incentives.counterexample import Counterexample, tables_in_full
from market_sim.incentives.coverage import BROKEN, NOT_FOUND, UNDECIDED
from market_sim.incentives.lies import KINDS, PRICE, STAY
from market_sim.market.market import Market
from market_sim.market.outcome import Outcome
from market_sim.support.display import Block, Displayed, Table, blocks_of
from market_sim.support.pages import render_page
from market_sim.support.text import listed, number

CAUTION = (
    "Counterexamples are shrunk to small numbers, so they do not say what a lie is worth. "
    '"Not found" is the result of a search, which can miss a violation. It is not a proof.'
)
_ABOUT_PRICES = {PRICE.name, STAY.name}
_OTHER_KINDS = KINDS.keys() - _ABOUT_PRICES
_RESULTS = {BROKEN: "BROKEN", NOT_FOUND: "not found", UNDECIDED: "UNDECIDED"}
_MEANINGS = {
    "feasible": "every market gets a valid outcome, whose hires cover its jobs",
    "individually_rational": "no truthful agent loses money",
    "budget_balanced": "the income covers the payments",
    "budget_feasible": "the payments keep to the budget",
    **{name: f"it never pays if {kind.summary}" for name, kind in KINDS.items()},
}
Outcomes = dict[str, tuple[Outcome | None, Outcome | None]]
"""By property, the outcomes of its counterexample with the truth and with the lie."""


class _ResultFields(NamedTuple):
    """The part of a property's result that unpacks and compares."""

    claimed: bool
    markets: int
    traded: int
    """The markets in which something traded, with everyone truthful."""
    tried: int
    """The lies that were cleared."""
    exhibit: Counterexample | None
    """The counterexample itself, of which `counterexample` gives only the file."""


class PropertyResult(_ResultFields):
    """The search for one property's violation."""

    wanted: int = 0
    """The markets with a trade that it had to survive."""
    shortfall: str = ""
    """If it is undecided, the reason and the remedy."""
    follows_stay: bool = False
    """Whether this is `price` with the status of `stay`, since no lone round had a trade."""

    @property
    def status(self) -> str:
        """One of "broken", "not_found" and "undecided"."""
        if self.broken:
            return BROKEN
        return UNDECIDED if self.shortfall else NOT_FOUND

    @property
    def broken(self) -> bool:
        return self.exhibit is not None

    @property
    def counterexample(self) -> Path | None:
        """The file of a true market in which the property fails."""
        return self.exhibit.file if self.exhibit else None


@dataclass(frozen=True, repr=False)
class Scorecard(Displayed):
    """What `check` found out about each property of a mechanism."""

    mechanism: str
    properties: Mapping[str, PropertyResult]
    not_applicable: Mapping[str, str]
    """For each property that does not apply, the reason."""
    failures: Sequence[Counterexample]
    """Markets on which the mechanism raised, hung, crashed or returned nonsense."""
    method: str
    """Where the markets came from, with the seed."""
    rows: Sequence[str]
    """Every property, in order, whether or not it applies."""
    page: Path | None = None
    not_tried: Sequence[str] = ()
    """What no search covered, in sentences."""
    was_interrupted: bool = False

    @property
    def violated(self) -> bool:
        """Whether a property that the mechanism claims is broken."""
        return any(each.claimed and each.broken for each in self.properties.values())

    @property
    def undecided(self) -> bool:
        """Whether the check shows too little about a property that the mechanism claims."""
        return any(each.claimed and each.status == UNDECIDED for each in self.properties.values())

    def to_dict(self) -> dict[str, Any]:
        """Give the scorecard as plain data.

        Returns:
            What `market-sim check --json` prints.

        Examples:
            >>> card = ms.check("pay-as-bid-sm", markets=5, workers=1, progress=False)
            >>> card.to_dict()["properties"]["price"]["status"]
            'broken'
        """
        results = self.properties.items()
        return {
            "mechanism": self.mechanism,
            "properties": {
                name: {
                    "broken": each.broken,
                    **{key: getattr(each, key) for key in ("markets", "traded", "tried")},
                    "counterexample": each.counterexample and str(each.counterexample),
                    "status": each.status,
                }
                for name, each in results
            },
            "claims": [name for name, each in results if each.claimed],
            "not_applicable": dict(self.not_applicable),
            "undecided": {name: each.shortfall for name, each in results if each.shortfall},
            "not_tried": list(self.not_tried),
            "findings": {name: each.exhibit.to_dict() for name, each in results if each.exhibit},
            "failures": [failure.to_dict() for failure in self.failures],
        }

    def __repr__(self) -> str:
        return f"<Scorecard: {headline_of(self)}>"

    def _blocks(self) -> list[Block]:
        return [headline_of(self), table_of(self), *self._told(), *notes_on(self)]

    def _told(self) -> Iterator[str]:
        for name, found in counterexamples_of(self):
            under = (
                "" if found.mechanism == self.mechanism else f" This is under {found.mechanism}."
            )
            yield f"{name}: {found.evidence}{under} The market is in {found.file}"


def headline_of(card: Scorecard) -> str:
    claims = {name: each for name, each in card.properties.items() if each.claimed}
    if broken := [name for name, each in claims.items() if each.broken]:
        return f"{card.mechanism} breaks what it claims: {listed(broken)}."
    if undecided := [name for name, each in claims.items() if each.status == UNDECIDED]:
        return f"{card.mechanism}: this check leaves its claims undecided: {listed(undecided)}."
    others = [name for name, each in card.properties.items() if each.broken]
    more = f" These, which it does not claim, are broken: {listed(others)}." if others else ""
    return f"{card.mechanism}: none of its claims was found to be broken.{more}"


def counterexamples_of(card: Scorecard) -> Iterator[tuple[str, Counterexample]]:
    """Each counterexample once, with its heading."""
    yield from (("failure", failure) for failure in card.failures)
    for name, each in card.properties.items():
        is_told = each.follows_stay or any(each.exhibit is failure for failure in card.failures)
        if each.exhibit and not is_told:
            yield name, each.exhibit


def table_of(card: Scorecard) -> Table:
    rows = []
    for name in card.rows:
        each = card.properties.get(name)
        claimed = "yes" if each and each.claimed else "no"
        if each is None or name in card.not_applicable:
            rows.append([name, claimed, "does not apply", "", "", ""])
            continue
        lies = number(each.tried) if each.tried else ""
        traded = number(each.traded)
        if each.status == UNDECIDED and each.traded < each.wanted:
            traded += f" of {number(each.wanted)}"
        rows.append([name, claimed, _RESULTS[each.status], number(each.markets), traded, lies])
    return Table(
        ["property", "claimed", "result", "markets", "with a trade", "lies tried"], rows, 3
    )


def notes_on(card: Scorecard) -> Iterator[str]:
    results = card.properties.items()
    for why in dict.fromkeys(each.shortfall for _, each in results if each.shortfall):
        yield f"Undecided: {listed(n for n, each in results if each.shortfall == why)}. {why}"
    if any(each.follows_stay for _, each in results):
        yield "Nothing traded in a round that stands alone, so price has the result of stay."
    if card.not_applicable:
        yield " ".join(
            f"{name} does not apply: {why}." for name, why in card.not_applicable.items()
        )
    broken = {name: each for name, each in card.properties.items() if each.broken}
    if broken.keys() & _ABOUT_PRICES and (others := [n for n in broken if n in _OTHER_KINDS]):
        yield (
            f"Every kind of lie may change prices too, so the lie about prices may be all that "
            f"breaks {listed(others)}. Mend that one, and check again."
        )
    if any(each.tried and not each.traded for each in broken.values()):
        yield '"With a trade" counts trades under the truth. A lie can pay where there were none.'
    shortfalls = {each.shortfall for _, each in results}
    if not_tried := [each for each in card.not_tried if each not in shortfalls]:
        yield f"What was not tried: {' '.join(not_tried)}"
    yield f"{card.method} {CAUTION}"


def page_of(card: Scorecard, outcomes: Outcomes, commands: Mapping[Path, str]) -> str:
    """A page that needs no network. `commands` has the command that replays each file."""
    return render_page(
        "check.html",
        title=f"A check of {card.mechanism}",
        headline=headline_of(card),
        table=table_of(card),
        notes=list(notes_on(card)),
        counterexamples=[
            _counterexample(card, name, found, outcomes, commands)
            for name, found in counterexamples_of(card)
        ],
        meanings={name: _MEANINGS[name] for name in card.rows},
    )


def _counterexample(
    card: Scorecard,
    name: str,
    found: Counterexample,
    outcomes: Outcomes,
    commands: Mapping[Path, str],
) -> dict[str, object]:
    honest, lying = outcomes.get(name, (None, None))
    sides = [_side("The true market", found.market, found.file, honest)]
    replays, notes = [commands[found.file]], []
    if found.mechanism != card.mechanism:
        notes.append(f"This is under {found.mechanism}.")
    if found.lie:
        sides.append(_side("As lied", found.lie.market, found.lied_file, lying))
        replays.append(commands[found.lied_file])
        if found.lie.ci_low is not None:
            notes.append("The outcomes below are for one draw of the mechanism's luck.")
    return {
        "heading": found.file.stem,
        "evidence": found.evidence,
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
