"""What a policy is given, and what it must do. It handles all its agents of a round at once."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from market_sim.market.facts import Facts
from market_sim.market.round_context import RoundContext
from market_sim.mechanisms.mechanism import Auctioneer
from market_sim.simulation.agents import AgentBatch, Visits
from market_sim.simulation.random_streams import RandomStreams
from market_sim.support.arrays import Floats, Ints

Stated = dict[int, Mapping[str, float | str]]
"""The attributes that some agents state in a round, in place of their own."""


class PastRound(NamedTuple):
    """What everyone gets to know of a round."""

    round: int
    jobs: int
    providers: int
    jobs_done: int
    providers_hired: int
    cancelled: bool
    income: float
    payments: float


class PolicyContext(NamedTuple):
    """What a policy is given for one round: its agents of one group, and what they may know."""

    batch: AgentBatch
    is_provider: bool
    round: int
    time: float
    streams: RandomStreams
    memory: dict[int, Any]
    """This policy's, for this group, by agent. An agent's entry goes when it leaves for good."""
    history: tuple[PastRound, ...]
    previous: AgentBatch
    """The round before, at its reported prices."""
    auctioneer: Auctioneer
    round_context: RoundContext
    group_names: Sequence[str]
    facts_of: Callable[[Visits, bool], Facts]
    """It gives the hidden facts too if it is told to, which is for an agent's own alone."""
    stated: Stated
    """By agent. A policy that states attributes puts them here as it reports."""


class Payoffs(NamedTuple):
    """What a round brought some agents. Each array has one item for each of them."""

    bid: Ints
    """Which of its bids won (0 for a job), or -1."""
    transfer: Floats
    utility: Floats
    leaves: Any

    def take(self, rows: Ints) -> Payoffs:
        return Payoffs._make(column[rows] for column in self)


class Need(NamedTuple):
    """A key that a group must have for a policy to do its work, and what that work is."""

    key: str
    verb: str


class Policy:
    """A rule from true prices to reports. This base class tells the truth."""

    name = label = "truthful"
    """Policies with one label are the same policy."""
    learns = False
    looks_back = False
    """Whether one round's outcome can change its reports in later ones."""
    misstates: Sequence[str] = ()
    """The attributes that it is known to give other values for."""
    needs: Need | None = None
    plugin: Callable[..., Any] | None = None
    """The user's own code, if it is theirs."""
    is_honest = False
    """Whether its arguments make it report the truth, as a factor of 1 does."""

    @property
    def parts(self) -> Sequence[Policy]:
        """The policies that its agents follow. Only a mix has any but itself."""
        return (self,)

    def part_of(self, streams: RandomStreams, agents: Ints) -> Ints:
        """Which of `parts` each of these agents follows."""
        return np.zeros(len(agents), np.int64)

    def acts_like(self, other: Policy) -> bool:
        """Whether the two are known to give the same reports, whatever happens."""
        return self.label == other.label or (self.is_honest and other.is_honest)

    def report(self, context: PolicyContext) -> Floats:
        """A report for each of `context.batch.prices`, or NaN to withhold it."""
        return context.batch.prices

    def learn(self, context: PolicyContext, reports: Floats, payoffs: Payoffs) -> None:
        """Called after each round if `learns` is set."""


TRUTHFUL = Policy()
TRUTHFUL.is_honest = True
