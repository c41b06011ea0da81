"""Agents who turn an observation into an action, as reinforcement learning has them.

An environment and the policy that was trained in it share this code, so they see the same.
"""

from __future__ import annotations

import hashlib
import numbers
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import cloudpickle
import numpy as np
from numpy.typing import NDArray

from market_sim.simulation.agents import agent_id
from market_sim.simulation.policies.base import PastRound, Payoffs, Policy, PolicyContext
from market_sim.simulation.policies.custom import watched_report
from market_sim.simulation.policies.mix import Mix
from market_sim.simulation.random_streams import RandomStreams
from market_sim.support.arrays import Floats, Ints, lengths
from market_sim.support.errors import InputError, PolicyError, describe
from market_sim.support.text import shown

Observations = NDArray[np.float32]
LARGEST_FACTOR = 10
LARGEST = float(np.finfo(np.float32).max)
_OF_THE_VISIT = ("present", "price", "highest_price", "bids", "tasks", "rounds_left", "visit")
_OF_THE_AGENT = ("last_action", "last_won", "last_transfer", "last_utility")
_NO_ROUND = (0,) * len(PastRound._fields)
FIELDS = (*_OF_THE_VISIT, *_OF_THE_AGENT, "round", *PastRound._fields[1:])
"""What every observation begins with. The agent's own numeric facts follow."""


@dataclass
class Mind:
    """What one agent remembers."""

    action: float = 0
    last: tuple[float, ...] = (0,) * len(_OF_THE_AGENT)
    memories: dict[int, Any] = field(default_factory=dict)
    """What each of the policies that it chooses among remembers."""


def mind_of(memory: dict[int, Any], agent: int) -> Mind:
    """An agent's entry in a policy's memory, which is made when it is first needed."""
    mind: Mind = memory.get(agent) or memory.setdefault(agent, Mind())
    return mind


class Acting(Policy):
    """Each agent does what its mind's `action` says: a factor, or the number of a policy."""

    name = label = "controlled"
    learns = looks_back = True

    def __init__(self, choices: Sequence[Policy], facts: Sequence[tuple[str, str]]) -> None:
        """Without `choices`, an action is a factor. A fact is like ("hidden", "wage")."""
        self.choices, self.facts = choices, facts
        self.misstates = [name for choice in choices for name in choice.misstates]

    def as_action(self, given: object) -> float:
        action: Any = given.item() if isinstance(given, np.ndarray) and given.size == 1 else given
        if isinstance(action, list | tuple) and len(action) == 1:
            (action,) = action
        if isinstance(action, numbers.Real) and not isinstance(action, bool):
            if self.choices and action in range(len(self.choices)):
                return float(action)
            if not self.choices and 0 <= float(action) <= LARGEST_FACTOR:
                return float(action)
        factor = f"a factor from 0 to {LARGEST_FACTOR}"
        wanted = f"a whole number from 0 to {len(self.choices) - 1}" if self.choices else factor
        raise InputError(f"{shown(action)} is not an action. Give {wanted}.")

    def observe(self, context: PolicyContext, agents: Sequence[int]) -> Observations:
        """A row for each of `agents`. Those who are not in the context's batch are away."""
        visits, first_bid, bundles, prices = context.batch
        own, asks, sizes = first_bid.tolist(), prices.tolist(), bundles.sizes.tolist()
        facts = context.facts_of(visits, True) if self.facts else None
        here, known = {}, {}
        stays = visits[["agent", "visit", "last_round"]].tolist()
        for row, (agent, visit, last) in enumerate(stays):
            bids = range(own[row], own[row + 1])
            cheapest, dearest = min(bids, key=asks.__getitem__), max(asks[k] for k in bids)
            rounds_left = last - context.round
            here[agent] = 1, asks[cheapest], dearest, len(bids), sizes[cheapest], rounds_left, visit
            known[agent] = self._numbers_in(facts.of(row)) if facts else ()
        public = context.round, *(context.history[-1] if context.history else _NO_ROUND)[1:]
        away, unknown, blank = (0,) * len(_OF_THE_VISIT), (0,) * len(self.facts), Mind()
        lasts = (context.memory.get(agent, blank).last for agent in agents)
        rows = [
            (*here.get(agent, away), *last, *public, *known.get(agent, unknown))
            for agent, last in zip(agents, lasts, strict=True)
        ]
        return np.array(rows, float).clip(-LARGEST, LARGEST).astype(np.float32)

    def _numbers_in(self, record: Any) -> list[float]:
        for key, name in self.facts:
            if not isinstance(record.get(key, {}).get(name), int | float):
                problem = f"the policy '{self.label}' observes {shown(name)}, which an agent lacks"
                raise InputError(f"{problem}. Give it a number under `{key}`, as in training.")
        return [record[key][name] for key, name in self.facts]

    def report(self, context: PolicyContext) -> Floats:
        minds = self._minds(context)
        if not self.choices:
            factors = np.array([mind.action for mind in minds])
            scaled: Floats = context.batch.prices * factors.repeat(lengths(context.batch.first_bid))
            return scaled
        reports = np.empty(len(context.batch.prices))
        for choice, own, _, bids in self._followers(context, minds):
            reports[bids] = choice.report(own)
        return reports

    def learn(self, context: PolicyContext, reports: Floats, payoffs: Payoffs) -> None:
        minds = self._minds(context)
        results = (payoffs.bid >= 0).tolist(), payoffs.transfer.tolist(), payoffs.utility.tolist()
        for mind, *result in zip(minds, *results, strict=True):
            mind.last = mind.action, *result
        if any(choice.learns for choice in self.choices):
            for choice, own, rows, bids in self._followers(context, minds):
                if choice.learns:
                    choice.learn(own, reports[bids], payoffs.take(rows))

    def _minds(self, context: PolicyContext) -> list[Mind]:
        return [mind_of(context.memory, agent) for agent in context.batch.visits["agent"].tolist()]

    def _followers(
        self, context: PolicyContext, minds: list[Mind]
    ) -> Iterator[tuple[Policy, PolicyContext, Ints, Ints]]:
        """Each policy that is chosen, with a context of its agents, their rows and their bids'."""
        batch, actions = context.batch, [int(mind.action) for mind in minds]
        agents = batch.visits["agent"].tolist()
        for number in sorted(set(actions)):
            own = [row for row, action in enumerate(actions) if action == number]
            kept = (row for row in own if number in minds[row].memories)
            memory, rows = {agents[row]: minds[row].memories[number] for row in kept}, np.array(own)
            theirs = context._replace(batch=batch.take(rows), memory=memory)
            yield self.choices[number], theirs, rows, batch.bids_of(rows)
            for row in (row for row in own if agents[row] in memory):
                minds[row].memories[number] = memory[agents[row]]


class FirstActing(Mix):
    """The first agent of a group acts, and the others keep the group's policy."""

    def __init__(self, acting: Acting, others: Policy) -> None:
        super().__init__([acting, others])
        self._others, self.label = others, f"{others.label}, with one {acting.label}"

    def part_of(self, streams: RandomStreams, agents: Ints) -> Ints:
        return np.where(agents == 0, 0, 1 + self._others.part_of(streams, agents))


class Trained(Acting):
    """Acts as a function of its observations says."""

    def __init__(self, trained_as: Acting, act: Callable[[Observations], Any]) -> None:
        super().__init__(trained_as.choices, trained_as.facts)
        self.plugin = self._act = _stamped(act)

    def report(self, context: PolicyContext) -> Floats:
        return watched_report(self.name, self._act, self._report, context)

    def _report(self, context: PolicyContext) -> Floats:
        agents = context.batch.visits["agent"].tolist()
        rows = zip(agents, self._minds(context), self.observe(context, agents), strict=True)
        for agent, mind, observation in rows:
            who = agent_id(context.group_names[context.batch.visits["group"][0]], agent)
            where = f"for {who} in round {context.round}"
            try:
                answer = self._act(observation)
            except (Exception, SystemExit) as error:
                raise PolicyError(
                    f"policy '{self.label}' raised {describe(error)} {where}."
                ) from error
            try:
                mind.action = self.as_action(answer)
            except InputError as error:
                raise PolicyError(f"policy '{self.label}', {where}: {error.problem}") from None
        return super().report(context)


def _stamped(act: Callable[[Observations], Any]) -> Callable[[Observations], Any]:
    """`act`, with a checksum that changes with what it has learned, though its source does not.

    Otherwise the results folder of an earlier training would pass for this one's.
    """
    try:
        learned = hashlib.sha256(cloudpickle.dumps(act)).hexdigest()
    except Exception:
        learned = uuid.uuid4().hex

    def trained(observation: Observations, stamp: str = learned) -> Any:
        return act(observation)

    return trained
