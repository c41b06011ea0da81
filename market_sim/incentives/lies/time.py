"""A later arrival or an earlier deadline, with any prices."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

from market_sim.incentives.bidder import Report
from market_sim.incentives.manipulation import Agent, Manipulation, interleaved, price_lie
from market_sim.incentives.search import Kind
from market_sim.market.facts import with_facts
from market_sim.market.market import Market
from market_sim.market.timeline import stay_of
from market_sim.mechanisms.mechanism import Mechanism

_MOST_TIMES = 12


def manipulations(timeline: Market, liars: tuple[int, ...], _: Mechanism) -> Iterator[Manipulation]:
    """Later arrivals and earlier deadlines in turn, and then both at once."""
    stay = stay_of(timeline, liars[0])
    if not stay:
        return
    last, step = timeline.facts.of(liars[0])["deadline"], len(stay) // _MOST_TIMES + 1
    arrivals = [round for round in stay[::-step] if round > stay[0]]
    deadlines = [round for round in stay[::step] if round < last]
    both = (pair for pair in itertools.product(arrivals, deadlines) if pair[0] <= pair[1])
    yield from interleaved(
        (ShorterStay(timeline, liars, arrival, last) for arrival in arrivals),
        (ShorterStay(timeline, liars, stay[0], deadline) for deadline in deadlines),
    )
    yield from (ShorterStay(timeline, liars, *pair) for pair in both)


@dataclass(frozen=True, eq=False)
class ShorterStay(Manipulation):
    """The agent is there for only a part of its stay."""

    arrival: int
    deadline: int
    kind = "time"

    def disguise(self, agent: Agent) -> list[Agent]:
        return [with_facts(agent, arrival=self.arrival, deadline=self.deadline)]

    def told(self, prices: Report) -> str:
        (agent,), (name,) = self.agents, self.priced(prices)
        when = ""
        if self.arrival != agent.arrival:
            when += f"arrives in round {self.arrival} in place of {agent.arrival}, "
        if self.deadline != agent.deadline:
            when += f"leaves after round {self.deadline} in place of {agent.deadline}, "
        return f"{agent.id} {when}and {price_lie(agent, name)}."


KIND = Kind("time", "an agent arrives later or leaves earlier", manipulations, needs_timeline=True)
