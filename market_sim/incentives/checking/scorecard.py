"""What a check found: a row for each property, and the counterexamples."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from market_sim.incentives.lies.kinds import KINDS, PRICE, STAY
from market_sim.incentives.manipulation import Manipulation
from market_sim.market.market import Market
from market_sim.support.display import Block, Displayed, Table
from market_sim.support.text import listed, number

CAUTION = (
    "Counterexamples are shrunk to small numbers, so they do not say what a lie is worth. "
    '"Not found" is the result of a search, which can miss a violation. It is not a proof.'
)
_ABOUT_PRICES = {PRICE.name, STAY.name}
_WITH_A_PLOY = KINDS.keys() - _ABOUT_PRICES


class Exhibit(NamedTuple):
    """A counterexample, as it is saved and explained."""

    market: Market
    """At its true types."""
    mechanism: str
    """With the arguments under which it shows."""
    evidence: str
    file: Path
    lie: Manipulation | None = None

    @property
    def lied_file(self) -> Path:
        return self.file.with_stem(f"{self.file.stem}-lie")

    def to_dict(self) -> dict[str, Any]:
        data = {"mechanism": self.mechanism, "evidence": self.evidence, "file": str(self.file)}
        lie = {"lied_file": str(self.lied_file), "lie": self.lie.to_dict()} if self.lie else {}
        return {**data, **lie}


class PropertyResult(NamedTuple):
    """The search for one property's violation."""

    claimed: bool
    markets: int
    traded: int
    """The markets in which something traded, with everyone truthful."""
    tried: int
    """The lies that were cleared."""
    exhibit: Exhibit | None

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
    failures: Sequence[Exhibit]
    """Markets on which the mechanism raised, hung, crashed or returned nonsense."""
    method: str
    """Where the markets came from, with the seed and the time."""
    rows: Sequence[str]
    """Every property, in order, whether or not it applies."""
    page: Path | None = None

    @property
    def violated(self) -> bool:
        """Whether a property that the mechanism claims is broken."""
        return any(each.claimed and each.broken for each in self.properties.values())

    def to_dict(self) -> dict[str, Any]:
        """Give the scorecard as plain data.

        Returns:
            What `market-sim check --json` prints.

        Examples:
            >>> card = ms.check("pay-as-bid-sm", seconds=1, workers=1, progress=False)
            >>> card.to_dict()["properties"]["price"]["broken"]
            True
        """
        results = self.properties.items()
        return {
            "mechanism": self.mechanism,
            "properties": {
                name: {
                    "broken": each.broken,
                    **{key: getattr(each, key) for key in ("markets", "traded", "tried")},
                    "counterexample": each.counterexample and str(each.counterexample),
                }
                for name, each in results
            },
            "claims": [name for name, each in results if each.claimed],
            "not_applicable": dict(self.not_applicable),
            "findings": {name: each.exhibit.to_dict() for name, each in results if each.exhibit},
            "failures": [failure.to_dict() for failure in self.failures],
        }

    def __repr__(self) -> str:
        return f"<Scorecard: {headline_of(self)}>"

    def _blocks(self) -> list[Block]:
        return [headline_of(self), table_of(self), *self._told(), *notes_on(self)]

    def _told(self) -> Iterator[str]:
        for name, exhibit in exhibits_of(self):
            under = f" This is under {exhibit.mechanism}." * (exhibit.mechanism != self.mechanism)
            yield f"{name}: {exhibit.evidence}{under} The market is in {exhibit.file}"


def headline_of(card: Scorecard) -> str:
    claims = {name: each for name, each in card.properties.items() if each.claimed}
    if broken := [name for name, each in claims.items() if each.broken]:
        return f"{card.mechanism} breaks what it claims: {listed(broken)}."
    untested = [name for name, each in claims.items() if not each.traded]
    if untested := [name for name in untested if name not in card.not_applicable]:
        return f"{card.mechanism}: this check shows nothing about {listed(untested)}."
    others = [name for name, each in card.properties.items() if each.broken]
    more = f" These, which it does not claim, are broken: {listed(others)}." * bool(others)
    return f"{card.mechanism}: none of its claims was found to be broken.{more}"


def exhibits_of(card: Scorecard) -> Iterator[tuple[str, Exhibit]]:
    """Each counterexample once, with its heading."""
    yield from (("failure", failure) for failure in card.failures)
    for name, each in card.properties.items():
        if each.exhibit and all(each.exhibit is not failure for failure in card.failures):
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
        rows.append([name, claimed, _result(each), number(each.markets), number(each.traded), lies])
    return Table(
        ["property", "claimed", "result", "markets", "with a trade", "lies tried"], rows, 3
    )


def _result(result: PropertyResult) -> str:
    if result.broken:
        return "BROKEN"
    if not result.markets:
        return "not searched"
    return "not found" if result.traded else "not found, but nothing traded"


def notes_on(card: Scorecard) -> Iterator[str]:
    yield from (f"{name} does not apply: {why}." for name, why in card.not_applicable.items())
    broken = {name: each for name, each in card.properties.items() if each.broken}
    if broken.keys() & _ABOUT_PRICES and (others := [n for n in broken if n in _WITH_A_PLOY]):
        yield (
            f"Every kind of lie may change prices too, so the lie about prices may be all that "
            f"breaks {listed(others)}. Mend that one, and check again."
        )
    if any(each.tried and not each.traded for each in broken.values()):
        yield '"With a trade" counts trades under the truth. A lie can pay where there were none.'
    searched = [each for name, each in card.properties.items() if name not in card.not_applicable]
    if any(not (each.broken or each.traded) for each in searched):
        yield (
            "Where nothing traded, the check shows nothing. Give it more seconds, or take the "
            "markets from a scenario in which the mechanism trades (--from)."
        )
    yield f"{card.method} {CAUTION}"
