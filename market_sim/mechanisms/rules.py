"""The two kinds of code that clear a market: the package's own, on arrays, and users'."""

from __future__ import annotations

import copy
import importlib
import inspect
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from market_sim.market.allocation import Allocation
from market_sim.market.facts import MissingAttributeError
from market_sim.market.market import Market
from market_sim.market.outcome import InvalidOutcome, Outcome, allocation_of
from market_sim.market.round_context import RoundContext
from market_sim.market.valuations import ValuationError
from market_sim.support.errors import InputError, MechanismError, describe, users_lines
from market_sim.support.plugins.arguments import parameters_of
from market_sim.support.plugins.global_draws import watched
from market_sim.support.plugins.global_state import recorded
from market_sim.support.text import shown

_generators_made: ContextVar[int] = ContextVar("generators_made", default=0)
Clearing = Callable[[Market], Allocation]
"""Clears the rounds of one run in turn. A deep copy of it goes on from the same memory."""


class Context:
    """Given to a mechanism that has a required parameter named `context`."""

    def __init__(self, round_context: RoundContext) -> None:
        self._round_context = round_context

    @property
    def round(self) -> int:
        """The round that is being cleared, counted from 1."""
        return self._round_context.round or 1

    @property
    def time(self) -> float:
        """The time of this round."""
        return self._round_context.time

    @property
    def rounds(self) -> int:
        """The number of the last round."""
        return self._round_context.rounds

    @cached_property
    def rng(self) -> np.random.Generator:
        """A generator that the seed, the replication and the round fix.

        A lie and the truth therefore meet the same luck.
        """
        _generators_made.set(_generators_made.get() + 1)
        # The seed is last, because it alone can take several words.
        return np.random.default_rng(
            [self.round, self._round_context.replication, self._round_context.seed]
        )

    def __repr__(self) -> str:
        return f"<Context: round {self.round} of {self.rounds}>"


class Delivery(NamedTuple):
    """A hire whose work is over, as a mechanism's `observe` is told of it."""

    provider: str
    """Its id, which is the same on every visit."""
    jobs: tuple[str, ...]
    delivered: bool
    quality: float | None
    """None if it failed, or if its group has no `delivers`."""
    time: float
    """When it finished."""


def generators_made() -> int:
    """A count that rises whenever a mechanism turns to chance, even one that another calls."""
    return _generators_made.get()


class BuiltIn:
    """A function of a market or, for a mechanism with memory, a class of such callables.

    It is imported when it is first needed: numba and SciPy are slow to load.
    """

    def __init__(self, path: str, **traits: bool) -> None:
        """`path` counts from this package. The `traits` are passed on in every call."""
        self._path, self._traits = path, traits

    @cached_property
    def _function(self) -> Callable[..., Any]:
        module, name = f"market_sim.mechanisms.{self._path}".rsplit(".", 1)
        function: Callable[..., Any] = getattr(importlib.import_module(module), name)
        return function

    def parameters(self) -> inspect.Signature:
        return parameters_of(self._function, not inspect.isclass(self._function), self._traits)

    def start(self, arguments: Mapping[str, Any]) -> Callable[[Market], Any]:
        bound: Callable[..., Any] = partial(self._function, **self._traits, **arguments)
        return bound() if inspect.isclass(self._function) else bound

    def __getstate__(self) -> dict[str, Any]:
        return {"_path": self._path, "_traits": self._traits}


@dataclass(frozen=True)
class UsersRule:
    """A function from a Market to an Outcome, or a class with such a method named `clear`."""

    name: str
    code: Callable[..., Any]
    single_requester: bool
    is_ours: bool = False
    """Whether it is a built-in that is written as a user's, whose InputErrors are meant."""

    @cached_property
    def has_memory(self) -> bool:
        return inspect.isclass(self.code) and not issubclass(self.code, Outcome)

    @property
    def clear(self) -> Callable[..., Any]:
        """The function that is given the market."""
        code: Any = self.code
        function: Callable[..., Any] = code.clear if self.has_memory else code
        return function

    @cached_property
    def takes_context(self) -> bool:
        context = parameters_of(self.clear, 1 + self.has_memory).parameters.get("context")
        return context is not None and context.default is context.empty

    def parameters(self) -> inspect.Signature:
        if self.has_memory:
            return parameters_of(self.code)
        return parameters_of(self.code, 1, ["context"] if self.takes_context else [])

    def start(self, arguments: Mapping[str, Any]) -> Clearing:
        return _UsersClearing(self, arguments)


class _UsersClearing:
    """Calls a user's code. Whatever goes wrong in it becomes one of our errors."""

    def __init__(self, rule: UsersRule, arguments: Mapping[str, Any]) -> None:
        self._rule, self._arguments = rule, arguments
        self._instance: Any = None

    def __deepcopy__(self, memo: dict[int, Any]) -> _UsersClearing:
        other = _UsersClearing(self._rule, self._arguments)
        try:
            other._instance = copy.deepcopy(self._instance, memo)
        except Exception as error:
            raise InputError(
                f"mechanism '{self._rule.name}' cannot be copied ({describe(error)}), and a lie is "
                "tried on a copy. Keep open files, locks and generators out of its instance."
            ) from error
        return other

    def __call__(self, market: Market) -> Allocation:
        def on_a_copy() -> Callable[[], Allocation]:
            return partial(copy.deepcopy(self)._allocation, market)

        call = partial(self._allocation, market)
        return recorded("mechanism", self._rule.name, call, on_a_copy, _as_text)

    def observe(self, deliveries: list[Delivery], market: Market) -> None:
        """`market` is the latest round's, to be saved if this fails."""
        rule = self._rule
        try:
            watched("mechanism", rule.name, rule.code, self._instance.observe, deliveries)
        except (Exception, SystemExit) as error:
            problem = f"raised {describe(error, rule.code)} in `observe`"
            raise MechanismError(rule.name, problem, market) from error

    def _allocation(self, market: Market) -> Allocation:
        rule, made_before = self._rule, generators_made()
        try:
            outcome = watched("mechanism", rule.name, rule.code, self._outcome, market)
            if not isinstance(outcome, Outcome):
                raise InvalidOutcome(f"it is {shown(outcome)}, not an ms.Outcome")
            allocation = allocation_of(outcome, market)
            if rule.single_requester and allocation.fee.any():
                raise InvalidOutcome("it charges fees, and a single requester pays none")
        except InvalidOutcome as error:
            problem = f"returned an invalid outcome: {error}{users_lines(error, rule.code)}"
            raise MechanismError(rule.name, problem, market) from error
        except ValuationError:
            raise
        except (Exception, SystemExit) as error:
            in_init = rule.has_memory and self._instance is None
            if isinstance(error, InputError) and (
                in_init or rule.is_ours or isinstance(error, MissingAttributeError)
            ):
                who = f"mechanism '{rule.name}'{users_lines(error, rule.code)}"
                problem = f"{who}: {error.problem}"
                if isinstance(error, MissingAttributeError):
                    error.problem = problem
                    raise error from None
                raise InputError(problem) from None
            problem = f"raised {describe(error, rule.code)}"
            raise MechanismError(rule.name, problem, market) from error
        return (
            allocation._replace(by_chance=True) if generators_made() > made_before else allocation
        )

    def _outcome(self, market: Market) -> Any:
        rule = self._rule
        context = {"context": Context(market.round_context)} if rule.takes_context else {}
        if not rule.has_memory:
            return rule.code(market, **context, **self._own_arguments())
        if self._instance is None:
            self._instance = rule.code(**self._own_arguments())
        return self._instance.clear(market, **context)

    def _own_arguments(self) -> Mapping[str, Any]:
        """Lists and dicts are copied, so that one call cannot change the next one's."""
        can_change = any(isinstance(value, list | dict) for value in self._arguments.values())
        return copy.deepcopy(self._arguments) if can_change else self._arguments


def _as_text(allocation: Allocation) -> str:
    return ascii([part.tolist() if isinstance(part, np.ndarray) else part for part in allocation])


class ByReference(NamedTuple):
    """Clears a market with a mechanism's plain reference, in place of its fast path."""

    reference: BuiltIn

    def parameters(self) -> inspect.Signature:
        return inspect.Signature()

    def start(self, arguments: Mapping[str, Any]) -> Clearing:
        clear = self.reference.start(arguments)
        return lambda market: allocation_of(clear(market), market)


class Resumed(NamedTuple):
    """A rule that starts, each time, from a copy of what one clearing remembers by now."""

    clearing: Clearing
    signature: inspect.Signature

    def parameters(self) -> inspect.Signature:
        return self.signature

    def start(self, arguments: Mapping[str, Any]) -> Clearing:
        return copy.deepcopy(self.clearing)
