"""Facts about an agent, beyond its bundles and prices, and the one route that they take.

A fact is declared in `FACTS`. From there on, nothing names it: market files, markets, policies'
views, the `visits` table, replay and shrinking all carry whatever is declared. An agent's facts
are a *record*, shaped as in a market file. For many agents they are *columns*, named as they are
in `visits`.
"""

from __future__ import annotations

import contextlib
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from market_sim.support.arrays import Ints
from market_sim.support.checks import as_name, as_number, as_signed, as_whole
from market_sim.support.errors import Field, InputError
from market_sim.support.text import exact, shown, suggestion

Record = Mapping[str, Any]
STATED = "stated_"
"""Before its name, the column of `bids` for an attribute that agents have stated."""


class Fact(NamedTuple):
    """One kind of fact."""

    parse: Callable[[Any, Field], Any]
    """Checks the value in a market file."""
    column: str | None
    """Its column of `visits`, if it is logged there."""
    is_family: bool = False
    """Whether users name its members. Each then has a column, with `column` before its name."""


def as_attribute(value: object, field: Field = ()) -> float | str:
    """A number of either sign, or a name."""
    return as_name(value, field) if isinstance(value, str) else as_signed(value, field)


def _attributes(given: object, field: Field) -> dict[str, float | str]:
    if not isinstance(given, Mapping):
        problem = f"expected names with values, such as {{quality: 0.9}}, got {shown(given)}."
        raise InputError(problem, field)
    return {
        as_name(name, field): as_attribute(value, (*field, str(name)))
        for name, value in given.items()
        if value is not None
    }


def _from_one(given: object, field: Field) -> int:
    return as_whole(given, field, least=1)


def _reports(given: object, field: Field) -> dict[int, tuple[float | None, ...]]:
    if not isinstance(given, Mapping):
        problem = f"expected prices by round, such as {{1: [7], 2: [7]}}, got {shown(given)}."
        raise InputError(problem, field)
    reports = {}
    for round, prices in given.items():
        at, listed = (*field, str(round)), prices if isinstance(prices, list | tuple) else [prices]
        reports[_from_one(round, at)] = tuple(p if p is None else as_number(p, at) for p in listed)
    return reports


FACTS = {
    "arrival": Fact(_from_one, "first_round"),
    "deadline": Fact(_from_one, "last_round"),
    "attributes": Fact(_attributes, "attribute_", is_family=True),
    "capacity": Fact(_from_one, "capacity"),
    "hidden": Fact(_attributes, "hidden_", is_family=True),  # `Facts.public` leaves these out
    "reports": Fact(_reports, None),  # what an agent of a timeline says; no mechanism sees this
}


class Facts:
    """A record for each agent of a market, jobs first.

    They are worked out when they are first read, since most mechanisms never read them.
    """

    is_public = False
    """Whether hidden facts have been left out."""

    def __init__(
        self,
        source: Callable[[], Sequence[Record]],
        stays: Callable[[str], Ints] | None = None,
        has_hidden: bool = False,
    ) -> None:
        """`stays` gives everyone's "arrival" or "deadline" at once, if that is quicker."""
        self._source, self._stays, self.has_hidden = source, stays, has_hidden

    @cached_property
    def _records(self) -> Sequence[Record]:
        return self._source()

    @cached_property
    def public(self) -> Facts:
        """What a mechanism may see."""
        seen = Facts(lambda: [without(record, "hidden") for record in self._records], self._stays)
        seen.is_public = True
        return seen

    def take(self, agents: Sequence[int]) -> Facts:
        if self is NO_FACTS:
            return self
        stays = self._stays
        taken = (lambda key: stays(key).take(agents)) if stays else None
        return Facts(lambda: [self.of(agent) for agent in agents], taken, self.has_hidden)

    def arrivals(self, agents: int) -> Ints:
        """The `arrival` of each of a market's so many `agents`."""
        if self._stays:
            return self._stays("arrival")
        return np.array([self.of(agent).get("arrival", 1) for agent in range(agents)], np.int64)

    def deadlines(self, agents: int) -> Ints:
        if self._stays:
            return self._stays("deadline")
        records = map(self.of, range(agents))
        return np.array([r.get("deadline", r.get("arrival", 1)) for r in records], np.int64)

    def of(self, agent: int) -> Record:
        return self._records[agent] if self._records else {}

    def records(self, agents: int) -> list[Record]:
        """A new list with the record of each of a market's so many `agents`."""
        return list(self._records or [{}] * agents)

    @cached_property
    def arriving(self) -> Mapping[int, list[int]]:
        """On a timeline, the agents who come in each round."""
        by_round = defaultdict(list)
        for agent, record in enumerate(self._records):
            by_round[record["arrival"]].append(agent)
        return by_round

    def with_reports(self, agent: int, reports: object) -> Facts:
        """The same, with what one agent of a timeline says."""
        records = list(self._records)
        records[agent] = {**records[agent], "reports": reports}
        other = Facts(lambda: records, has_hidden=self.has_hidden)
        other.arriving = self.arriving
        return other

    def with_stated(self, stated: Mapping[int, Mapping[str, Any]]) -> Facts:
        """The same, with the attributes that some agents state in place of their own."""

        def records() -> list[Record]:
            changed = list(self._records)
            for agent, said in stated.items():
                own = changed[agent]
                changed[agent] = {**own, "attributes": {**own.get("attributes", {}), **said}}
            return changed

        return Facts(records, self._stays, self.has_hidden)

    def __deepcopy__(self, memo: object) -> Facts:
        return self  # they never change

    def __reduce__(self) -> tuple[Any, ...]:
        return known_facts, (list(self._records),)


NO_FACTS = Facts(tuple)


def known_facts(records: Sequence[Record]) -> Facts:
    if not any(records):
        return NO_FACTS
    return Facts(lambda: records, has_hidden=any("hidden" in record for record in records))


def without(record: Record, *keys: str) -> Record:
    return {key: value for key, value in record.items() if key not in keys}


class MissingAttributeError(InputError, KeyError):
    """A mechanism or a policy read an attribute that the agent does not have."""

    name = ""


@dataclass
class AttributeReads:
    """The names of the attributes that a mechanism has asked for."""

    found: set[str] = field(default_factory=set)
    missed: set[str] = field(default_factory=set)
    raised: set[str] = field(default_factory=set)
    """Those that it could not do without."""
    opened_none: bool = False
    """Whether it took the attributes of an agent who has none, perhaps to copy or to list them."""

    def include(self, other: AttributeReads) -> None:
        self.found |= other.found
        self.missed |= other.missed
        self.raised |= other.raised
        self.opened_none |= other.opened_none


_reads: ContextVar[AttributeReads | None] = ContextVar("reads", default=None)


@contextlib.contextmanager
def noting_reads(reads: AttributeReads | None) -> Iterator[None]:
    """Note in `reads` which attributes are asked for in the block."""
    token = _reads.set(reads)
    try:
        yield
    finally:
        _reads.reset(token)


class Attributes(dict[str, Any]):
    """One agent's attributes: a dictionary that says what to do when one is missing."""

    owner, key = "the agent", "attributes"

    def __contains__(self, name: object) -> bool:
        is_there = super().__contains__(name)
        if reads := _reads.get():
            (reads.found if is_there else reads.missed).add(str(name))
        return is_there

    def get(self, name: str, default: Any = None, /) -> Any:
        return super().__getitem__(name) if name in self else default

    def __getitem__(self, name: str) -> Any:
        if name in self:
            return super().__getitem__(name)
        near = f" {suggestion(str(name), self)}" if self else ""
        error = MissingAttributeError(
            f"{self.owner} has no attribute {shown(name)}.{near} Give it one under `{self.key}`, "
            f"or read it with {self.key}.get(name, default)."
        )
        error.name = str(name)
        raise error


class HasFacts:
    """Gives a job, a provider or a policy's view its agent's facts, by name."""

    _facts: Facts = NO_FACTS
    _agent: int = 0

    @property
    def arrival(self) -> int:
        """The first round in which the agent took part on this visit."""
        return int(self._facts.of(self._agent).get("arrival", 1))

    @property
    def deadline(self) -> int:
        """The last round for which the agent can stay."""
        record = self._facts.of(self._agent)
        return int(record["deadline"] if "deadline" in record else record.get("arrival", 1))

    @property
    def capacity(self) -> int:
        """How many of a provider's bids may win together."""
        return int(record_of(self).get("capacity", 1))

    @property
    def attributes(self) -> dict[str, Any]:
        """Numbers or names that everyone knows to be true of the agent, such as its quality."""
        attributes = Attributes(record_of(self).get("attributes", ()))
        if not attributes and (reads := _reads.get()):
            reads.opened_none = True
        if id := getattr(self, "id", None):
            attributes.owner = shown(id)
        return attributes


Holder = TypeVar("Holder", bound=HasFacts)


def attach(holder: HasFacts, facts: Facts, agent: int) -> None:
    own = holder.__dict__
    own["_facts"], own["_agent"] = facts, agent


def copy_facts(source: HasFacts, target: HasFacts) -> None:
    attach(target, source._facts, source._agent)


def set_record(holder: HasFacts, record: Record) -> None:
    attach(holder, known_facts([record]), 0)


def with_facts(agent: Holder, **changes: Any) -> Holder:
    """A copy of a job or a provider, with these facts in place of its own."""
    other: Holder = agent._replace()  # type: ignore[attr-defined]
    set_record(other, {**record_of(agent), **changes})
    return other


def attributes_of(holder: HasFacts) -> Mapping[str, Any]:
    """For our own code, whose reads are not a mechanism's."""
    attributes: Mapping[str, Any] = record_of(holder).get("attributes", {})
    return attributes


def record_of(holder: HasFacts) -> Record:
    return holder._facts.of(holder._agent)


def parse_record(agent: Mapping[str, Any], field: Field) -> Record:
    """The facts among the keys of an agent in a market file."""
    given = (key for key in FACTS if agent.get(key) is not None)
    record = {key: FACTS[key].parse(agent[key], (*field, key)) for key in given}
    return {key: value for key, value in record.items() if value != {}}


def as_written(value: Any) -> Any:
    """A record as a market file has it, with 8.0 written 8."""
    if isinstance(value, Mapping):
        return {key: as_written(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_written(item) for item in value]
    return exact(value) if isinstance(value, float) else value


def column_name(key: str, member: str = "") -> str:
    return f"{FACTS[key].column}{member}"


def fact_in(column: str) -> tuple[str, str] | None:
    """The fact that a column of `visits` holds, if any, and which member of its family."""
    for key, fact in FACTS.items():
        if column == fact.column:
            return key, ""
        if fact.column and fact.is_family and column.startswith(fact.column):
            return key, column.removeprefix(fact.column)
    return None


def records_from(columns: Mapping[str, Sequence[Any]], agents: int) -> list[Record]:
    """None or NaN in a column means that the agent lacks that fact."""
    records: list[Any] = [{} for _ in range(agents)]
    for column, values in columns.items():
        if fact := fact_in(column):
            key, member = fact
            for record, value in zip(records, values, strict=True):
                if value is None or (isinstance(value, float) and math.isnan(value)):
                    continue
                if FACTS[key].is_family:
                    record.setdefault(key, {})[member] = value
                else:
                    record[key] = value
    return records
