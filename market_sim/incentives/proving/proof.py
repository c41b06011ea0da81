"""What `prove` found, and the sentence that says exactly that."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from market_sim.incentives.counterexample import Counterexample
from market_sim.incentives.coverage import UNDECIDED
from market_sim.support.display import Block, Displayed, Table
from market_sim.support.text import listed

PROVED, REFUTED, HOLDS_ON_GRID = "proved", "refuted", "holds_on_grid"
_RESULTS = {
    PROVED: "proved",
    REFUTED: "REFUTED",
    HOLDS_ON_GRID: "holds on a grid",
    UNDECIDED: "UNDECIDED",
}


class ProofResult(NamedTuple):
    """What came of one property."""

    status: str
    """One of "proved", "refuted", "holds_on_grid" and "undecided"."""
    exhibit: Counterexample | None = None
    """The counterexample itself, of which `counterexample` gives only the file."""

    @property
    def counterexample(self) -> Path | None:
        """The file of a true market in which the property fails."""
        return self.exhibit.file if self.exhibit else None


@dataclass(frozen=True, repr=False)
class Proof(Displayed):
    """What `prove` established about each property of a mechanism."""

    mechanism: str
    method: str
    """Either "symbolic" or "grid"."""
    covered: Mapping[str, int]
    """The `jobs`, `providers`, `tasks` and `size` that were finished, and their `shapes`."""
    properties: Mapping[str, ProofResult]
    statement: str
    """What was shown and what was assumed, for a paper to quote."""
    notes: Sequence[str] = ()
    """Why anything is neither proved nor refuted, with the remedy."""
    failures: Sequence[Counterexample] = ()
    """Markets on which the mechanism raised, hung, crashed or returned nonsense."""
    not_covered: Sequence[str] = ()
    """The mechanism's claims that were not tried, because they were not picked or cannot be."""
    was_interrupted: bool = False

    def having(self, status: str) -> list[str]:
        """List the properties that have a status.

        Args:
            status: One of "proved", "refuted", "holds_on_grid" and "undecided".

        Returns:
            Their names.

        Examples:
            >>> proof = ms.prove("pay-as-bid-sm", properties=["price"], workers=1, progress=False)
            >>> proof.having("refuted")
            ['price']
        """
        return [name for name, each in self.properties.items() if each.status == status]

    def to_dict(self) -> dict[str, Any]:
        """Give the result as plain data.

        Returns:
            What `market-sim prove --json` prints.

        Examples:
            >>> proof = ms.prove("clock-sm", jobs=1, tasks=1, size=1, workers=1, progress=False)
            >>> proof.to_dict()["properties"]["price"]
            {'status': 'proved', 'counterexample': None}
        """
        results = self.properties.items()
        return {
            "mechanism": self.mechanism,
            "method": self.method,
            "covered": dict(self.covered),
            "properties": {
                name: {
                    "status": each.status,
                    "counterexample": each.exhibit and str(each.counterexample),
                }
                for name, each in results
            },
            "statement": self.statement,
            "not_covered": list(self.not_covered),
            "notes": list(self.notes),
            "findings": {name: each.exhibit.to_dict() for name, each in results if each.exhibit},
            "failures": [failure.to_dict() for failure in self.failures],
        }

    def __repr__(self) -> str:
        return f"<Proof: {self._headline()}>"

    def _headline(self) -> str:
        if refuted := self.having(REFUTED):
            return f"{self.mechanism} is refuted: {listed(refuted)}."
        if self.having(UNDECIDED) or self.having(HOLDS_ON_GRID):
            return f"{self.mechanism} is not proved."
        if self.not_covered:
            return (
                f"{self.mechanism} is proved in part, on small markets. These claims were not "
                f"tried: {listed(self.not_covered)}."
            )
        return f"{self.mechanism} is proved on small markets, for all real prices."

    def _blocks(self) -> list[Block]:
        rows = [[name, _RESULTS[each.status]] for name, each in self.properties.items()]
        told = (f"{n}: {c.evidence} The market is in {c.file}" for n, c in refutations_of(self))
        table = Table(["property", "result"], rows, 2)
        return [self._headline(), table, *told, *self.notes, self.statement]


def refutations_of(proof: Proof) -> Iterator[tuple[str, Counterexample]]:
    """Each counterexample once, with the name of its property or "failure"."""
    yield from (("failure", failure) for failure in proof.failures)
    for name, each in proof.properties.items():
        if each.exhibit and all(each.exhibit is not failure for failure in proof.failures):
            yield name, each.exhibit
