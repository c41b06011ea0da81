"""Users' policies, which see one agent at a time."""

from __future__ import annotations

import copy
import inspect
import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from market_sim.market.facts import (
    FACTS,
    Attributes,
    Facts,
    HasFacts,
    MissingAttributeError,
    Record,
    attach,
)
from market_sim.simulation.agents import agent_id
from market_sim.simulation.policies.base import PastRound, Payoffs, Policy, PolicyContext
from market_sim.support.arrays import Floats
from market_sim.support.checks import as_number, as_record
from market_sim.support.errors import InputError, PolicyError, describe, users_lines
from market_sim.support.plugins.global_draws import watched
from market_sim.support.plugins.global_state import recorded
from market_sim.support.text import counted, shown


@dataclass(frozen=True)
class View(HasFacts):
    """What an agent knows when it reports."""

    side: str
    """Either "requester" or "provider"."""
    prices: tuple[float, ...]
    """Its true prices: a job's one value, or the cost of each bundle."""
    bundles: tuple[tuple[str, ...], ...]
    visit: int
    round: int
    time: float
    last_round: int
    """The last round that it can wait for."""
    history: tuple[PastRound, ...] = field(repr=False)
    """The public figures of up to 100 rounds, the latest last."""
    _generator: Callable[[], np.random.Generator] = field(repr=False, compare=False)
    _own_record: Callable[[], Record] = field(default=dict, repr=False, compare=False)

    @property
    def hidden(self) -> dict[str, Any]:
        """Numbers or names that only this agent knows of itself, such as its wage."""
        hidden = Attributes(self._own_record().get("hidden", ()))
        hidden.key = "hidden"
        return hidden

    @cached_property
    def rng(self) -> np.random.Generator:
        """The only source of chance that the scenario's seed governs."""
        return self._generator()


class Feedback(NamedTuple):
    """What a round brought one agent."""

    report: tuple[float | None, ...]
    """None stands for a price that was withheld."""
    won: bool
    bid: int | None
    """Which of its bundles won."""
    transfer: float
    """Money to the agent: a fee is negative."""
    utility: float
    leaves: bool
    """Whether this round ends its visit."""


class Custom(Policy):
    """A user's policy: a function of the view, or a class of which each agent has an instance."""

    looks_back = True

    def __init__(
        self,
        name: str,
        code: Callable[..., Any],
        arguments: tuple[Any, ...],
        keywords: Mapping[str, Any],
    ) -> None:
        self._name, self._code, self._arguments = name, code, (arguments, keywords)
        self.plugin = code
        self._is_class = inspect.isclass(code)
        self.learns = self._is_class and hasattr(code, "learn")

    def report(self, context: PolicyContext) -> Floats:
        return watched_report(self._name, self._code, self._report, context)

    def _report(self, context: PolicyContext) -> Floats:
        visits, first_bid, bundles, prices = context.batch
        side = "provider" if context.is_provider else "requester"
        spans = itertools.pairwise(first_bid.tolist())
        stays, facts = (
            visits[["agent", "visit", "last_round"]].tolist(),
            context.facts_of(visits, False),
        )
        with_hidden = context.facts_of(visits, True)
        reports: list[float] = []
        for row, ((agent, visit, last), (low, high)) in enumerate(zip(stays, spans, strict=True)):
            view = View(
                side,
                tuple(prices[low:high].tolist()),
                tuple(bundles.spelled[low:high]),
                visit,
                context.round,
                context.time,
                last,
                context.history,
                partial(context.streams.generator, "policy", agent, visit, context.round),
                _only(with_hidden, row),
            )
            attach(view, facts, row)
            try:
                answer = self._ask(context.memory, agent, view)
            except MissingAttributeError as error:
                group = ("providers" if context.is_provider else "requesters", _group_of(context))
                who = f"policy '{self.label}'{users_lines(error, self._code)}"
                raise InputError(f"{who}: {error.problem}", group) from None
            except (Exception, SystemExit) as error:
                raise self._raised(context, agent, error) from error
            if isinstance(answer, Mapping) and "attributes" in answer:
                context.stated[agent] = self._stated(answer, view, context, agent)
                answer = answer.get("prices", view.prices)
            reports += self._checked(_listed(answer), view, context, agent)
        return np.array(reports)

    def _ask(self, memory: dict[int, Any], agent: int, view: View) -> Any:
        if not self._is_class or agent not in memory:
            # A copy each, lest a list among the arguments pass news from agent to agent.
            arguments, keywords = copy.deepcopy(self._arguments)
            if not self._is_class:
                return _in_full(self._code(view, *arguments, **keywords))
            memory[agent] = self._code(*arguments, **keywords)
        return _in_full(memory[agent].report(view))

    def _stated(
        self, answer: Mapping[str, Any], view: View, context: PolicyContext, agent: int
    ) -> Record:
        try:
            given = as_record(answer, ("attributes",), optional=("prices",))["attributes"]
            stated: Record = FACTS["attributes"].parse(given, ())
            # Otherwise the valuation or the mechanism would fail on it, and take the blame.
            for name, own in {**view.attributes, **view.hidden}.items():
                if isinstance(stated.get(name), str) and not isinstance(own, str):
                    raise InputError(f"expected a number, got {shown(stated[name])}.", (name,))
        except InputError as error:
            raise self._error(context, agent, "returned an invalid report", str(error)) from None
        return stated

    def _checked(
        self, answer: list[Any], view: View, context: PolicyContext, agent: int
    ) -> list[float]:
        if not answer:  # most likely a forgotten `return`, which must not pass for sitting out
            remedy = "Return a list with a number, or None to withhold, for each of view.prices."
            raise self._error(context, agent, "returned no report", remedy)
        if len(answer) != len(view.prices):
            problem = f"returned {shown(answer)} for {counted(len(view.prices), 'price')}"
            raise self._error(context, agent, problem, "Return one number for each of view.prices.")
        try:
            return [math.nan if price is None else as_number(price) for price in answer]
        except InputError as error:
            raise self._error(context, agent, "returned an invalid report", error.problem) from None

    def learn(self, context: PolicyContext, reports: Floats, payoffs: Payoffs) -> None:
        spans = itertools.pairwise(context.batch.first_bid.tolist())
        agents = context.batch.visits["agent"].tolist()
        rows = zip(agents, spans, *(column.tolist() for column in payoffs), strict=True)
        for agent, (low, high), bid, transfer, utility, leaves in rows:
            won = bid >= 0
            report = tuple(None if math.isnan(p) else p for p in reports[low:high].tolist())
            feedback = Feedback(report, won, bid if won else None, transfer, utility, leaves)
            try:
                context.memory[agent].learn(feedback)
            except (Exception, SystemExit) as error:
                raise self._raised(context, agent, error) from error

    def _raised(self, context: PolicyContext, agent: int, error: BaseException) -> PolicyError:
        return self._error(context, agent, f"raised {describe(error, self._code)}")

    def _error(
        self, context: PolicyContext, agent: int, problem: str, remedy: str = ""
    ) -> PolicyError:
        who = agent_id(_group_of(context), agent)
        where = f"for {who} in round {context.round}"
        return PolicyError(
            f"policy '{self.label}' {problem} {where}{': ' if remedy else '.'}{remedy}"
        )


def watched_report(
    name: str,
    code: Callable[..., Any],
    report: Callable[[PolicyContext], Floats],
    context: PolicyContext,
) -> Floats:
    """Call `report`, which runs users' `code`, and look out for chance that no seed governs."""

    def twin() -> Callable[[], Floats]:
        agents = context.memory.keys() & set(context.batch.visits["agent"].tolist())
        memory = copy.deepcopy({agent: context.memory[agent] for agent in agents})
        return partial(report, context._replace(memory=memory, stated={}))

    call = partial(watched, "policy", name, code, report, context)
    return recorded("policy", name, call, twin, lambda prices: ascii(prices.tolist()))


def _only(facts: Facts, agent: int) -> Callable[[], Record]:
    """A way to one agent's record that does not hold out the others', as a `partial` would."""
    return lambda: facts.of(agent)


def _group_of(context: PolicyContext) -> str:
    return context.group_names[int(context.batch.visits["group"][0])]


def _in_full(answer: Any) -> Any:
    """A generator is the user's code, and must run where its errors are caught."""
    if isinstance(answer, Mapping) and "prices" in answer:
        return {"attributes": {}, **answer, "prices": _listed(answer["prices"])}
    return answer if isinstance(answer, Mapping) else _listed(answer)


def _listed(answer: Any) -> list[Any]:
    if answer is None:
        return []
    if isinstance(answer, np.ndarray):
        answer = answer.tolist()
    one = isinstance(answer, str | Mapping | set) or not hasattr(answer, "__iter__")
    return [answer] if one else list(answer)
