"""Another value of an attribute that agents state themselves, with any prices."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from market_sim.incentives.bidder import Report
from market_sim.incentives.manipulation import (
    Agent,
    Manipulation,
    agent_at,
    in_full,
    interleaved,
    price_lie,
)
from market_sim.incentives.search import Kind
from market_sim.market.facts import attributes_of, with_facts
from market_sim.market.market import Market
from market_sim.market.quantities import DrawnFact
from market_sim.market.timeline import records_of
from market_sim.mechanisms.mechanism import Mechanism

Value = float | str
Stated = tuple[tuple[str, Value], ...]
"""The names of some attributes, each with the value that is given for it."""
_FACTORS = (1.01, 0.99, 1.2, 0.8)
_MOST_TOGETHER = 8


def manipulations(
    market: Market, liars: tuple[int, ...], mechanism: Mechanism
) -> Iterator[Manipulation]:
    """One attribute at a time, and all of them together at the ends of their ranges."""
    own = attributes_of(agent_at(market, liars[0]))
    facts = {name: mechanism.attributes[name] for name in mechanism.reported if name in own}
    values = {name: _values(market, name, own[name], fact) for name, fact in facts.items() if fact}
    alone = [[((name, value),) for value in others] for name, others in values.items()]
    ends = itertools.product(*(each[:2] for each in alone if each)) if len(alone) > 1 else ()
    together = [sum(parts, ()) for parts in itertools.islice(ends, _MOST_TOGETHER) if parts]
    sorts: list[Sequence[Stated]] = [*alone, together]
    return interleaved(*((Misstated(market, liars, each) for each in sort) for sort in sorts))


def _values(market: Market, name: str, truth: Value, fact: DrawnFact) -> list[Value]:
    """The landmarks of its range, then values beside the truth, then those that others have."""
    near = [] if isinstance(truth, str) else [float(f"{truth * by:.4g}") for by in _FACTORS]
    steps = [] if isinstance(truth, str) else [truth + 1, truth - 1]
    rivals = (record.get("attributes", {}).get(name, truth) for record in records_of(market))
    every = dict.fromkeys([*fact.landmarks(), *near, *steps, *rivals])
    return [value for value in every if value != truth and fact.can_be(value)]


@dataclass(frozen=True, eq=False)
class Misstated(Manipulation):
    """The agent gives these values for these attributes. Its true prices stay as they are."""

    stated: Stated
    kind = "attribute"

    def disguise(self, agent: Agent) -> list[Agent]:
        return [with_facts(agent, attributes={**attributes_of(agent), **dict(self.stated)})]

    def told(self, prices: Report) -> str:
        (agent,), (name,) = self.agents, self.priced(prices)
        stated = "".join(
            f"its {key} as {_spelled(value)} in place of {_spelled(attributes_of(agent)[key])}, "
            for key, value in self.stated
        )
        return f"{agent.id} states {stated}and {price_lie(agent, name)}."


def _spelled(value: Value) -> str:
    return value if isinstance(value, str) else in_full([value])


KIND = Kind("attribute", "an agent misstates an attribute", manipulations, needs_reported=True)
