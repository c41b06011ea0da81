"""A mechanism: a rule from markets to allocations, with its traits and its arguments."""

from __future__ import annotations

import copy
import inspect
import random
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Protocol, cast

from market_sim.market.allocation import Allocation
from market_sim.market.assignment import MISASSIGNED, is_workable, uncovered_task
from market_sim.market.market import Market, in_round, size_in_words
from market_sim.market.outcome import Outcome, outcome_of
from market_sim.market.quantities import DrawnFact
from market_sim.market.timeline import allocation_over, play
from market_sim.market.valuations import Valuation
from market_sim.mechanisms.rules import BuiltIn, ByReference, Clearing, Delivery, Resumed
from market_sim.support.arrays import lengths
from market_sim.support.checks import as_number, as_seconds
from market_sim.support.errors import InputError, MechanismError, describe, users_lines
from market_sim.support.plugins.arguments import Arguments, check_names, parameters_of, spell
from market_sim.support.text import shown

CLAIMS = ("individually_rational", "budget_balanced", "truthful")
"""What a mechanism claims unless it says otherwise."""
BUDGET_FEASIBLE, BUDGET = "budget_feasible", "budget"
"""The claim that payments never exceed a parameter, and that parameter."""
LIE_CLAIMS = (
    "price", "stay", "time", "bundle", "split", "pair", "pair_with_side_payments",
    "attribute", "padding",
)  # fmt: skip
"""The kinds of lie. Each names a file of `incentives/lies/`, and the claim that no such lie pays.

"truthful" claims "price", with memory also "stay", and with `reported` attributes "attribute".
"""
SIDES = ("providers", "requesters")
TIME_LIMIT = "time_limit"
"""The one argument that cannot change an outcome, and so is no part of a mechanism's label."""
_WORTH_KEEPING = 100
"""With fewer bids than this, clearing again is quicker than reusing earlier work."""
_NAMED = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)


class MechanismChoice(NamedTuple):
    """A mechanism as a user names it, before it is looked up: `omz` or `{omz: {budget: 16}}`."""

    name: str
    argument: Any = None


class Rule(Protocol):
    """The code that clears markets."""

    def parameters(self) -> inspect.Signature:
        """What a user can give it."""

    def start(self, arguments: Mapping[str, Any]) -> Clearing:
        """Begin a run, with nothing remembered."""


class Ledger(NamedTuple):
    """The platform's totals over the rounds so far."""

    income: float = 0.0
    payments: float = 0.0


class OutsideAssumptions(InputError):
    """A mechanism was given a market that it is not meant for."""


@dataclass(frozen=True)
class Mechanism:
    """A name with its arguments. This one value goes wherever the mechanism is needed."""

    name: str
    summary: str
    single_requester: bool
    single_bid: bool
    claims: tuple[str, ...]
    """What its authors say of it, which is not always what holds."""
    rule: Rule
    reference: BuiltIn | None = None
    """A plain, slow version of the rule."""
    explain: BuiltIn | None = None
    """Gives the lines that put a round in words."""
    repricing: BuiltIn | None = None
    """A quicker version of the rule for clearing one market again and again at other prices."""
    plugin: Callable[..., Any] | None = None
    """The user's own code, if it is theirs."""
    uses_solver: bool = False
    needs_rivals: bool = False
    """Whether it leaves a job undone rather than hire a provider whose price no rival can set."""
    has_memory: bool = False
    """Whether one round can change what it does in later ones."""
    has_context: bool = False
    """Whether it is told the last round, and can draw random numbers."""
    is_compiled: bool = True
    assumes: Callable[..., object] | None = None
    """Says whether a round's market is one that it is meant for."""
    attributes: Mapping[str, DrawnFact | None] = field(default_factory=dict)
    """Those that it reads, with what random markets draw them from. None is for an optional one."""
    reported: tuple[str, ...] = ()
    """The attributes that agents state themselves."""
    strategic: str | None = None
    """The one of the `SIDES` whose lies are searched for, if not both."""
    capacity: bool = False
    """Whether it may hire a provider for several bids."""
    named_valuation: Any = None
    """The default for its random markets, as its author named it. It may be registered later."""
    valuation: Valuation | None = None
    """In a search, the one that every market gets."""
    example: Mapping[str, Any] = field(default_factory=dict)
    """Arguments for `falsify` to use if the user gives none."""
    arguments: Mapping[str, Any] = field(default_factory=dict)
    small_arguments: Callable[[random.Random, Market], Mapping[str, Any]] | None = None
    """For one that needs a long run to tune itself: draws arguments that suit a small market."""
    watch: Callable[[Market], AbstractContextManager[object]] = nullcontext
    """Surrounds each clearing of a whole market. A search uses it to keep to its time."""
    ledger: Ledger | None = None
    """If it has been `resumed` part-way through a run, the totals up to there."""

    @property
    def deciding_arguments(self) -> dict[str, Any]:
        """The arguments that can change an outcome."""
        return {key: value for key, value in self.arguments.items() if key != TIME_LIMIT}

    @cached_property
    def label(self) -> str:
        """Such as omz(budget=16). It names the mechanism in tables, figures and messages."""
        return Arguments((), self.deciding_arguments).label(self.name)

    @cached_property
    def assumed_arguments(self) -> dict[str, Any]:
        """The arguments, given or default, that `assumes` takes after the market."""
        every = self.rule.parameters().parameters.values()
        values = {p.name: p.default for p in every if p.default is not p.empty}
        values |= self.arguments
        taken = parameters_of(self.assumes, 1).parameters if self.assumes else {}
        if any(each.kind is each.VAR_KEYWORD for each in taken.values()):
            return values
        return {name: value for name, value in values.items() if name in taken}

    @property
    def plugins(self) -> dict[str, Callable[..., Any]]:
        """The users' code that it runs, by kind and name."""
        own = {f"mechanism {self.name}": self.plugin} if self.plugin else {}
        return own | (self.valuation.plugins if self.valuation else {})

    @cached_property
    def observes(self) -> bool:
        """Whether it wants to be told how its hires went."""
        return self.has_memory and callable(getattr(self.plugin, "observe", None))

    @property
    def unwatched(self) -> Mechanism:
        return replace(self, watch=nullcontext)

    @property
    def claimed(self) -> set[str]:
        """The properties that its `claims` come to."""
        claimed = {"feasible", *self.claims}
        if "truthful" in claimed:
            claimed.add("price")
            if self.has_memory:
                claimed.add("stay")
            if self.reported:
                claimed.add("attribute")
        return claimed - {"truthful"}

    def with_arguments(self, given: Any) -> Mechanism:
        """`given` is a mapping, the value of the first parameter, or None. It is checked here."""
        positional, keywords = Arguments.of(given)
        if self.is_compiled and not (positional or keywords):
            return self  # so that a built-in is not imported merely to be named
        parameters = self.rule.parameters()
        if TIME_LIMIT in keywords:
            keywords[TIME_LIMIT] = as_seconds(keywords[TIME_LIMIT], (TIME_LIMIT,))
            if TIME_LIMIT not in parameters.parameters:  # only a solver can be stopped part-way
                del keywords[TIME_LIMIT]
        if positional and parameters.parameters:
            keywords = dict(zip(parameters.parameters, positional, strict=False))
            positional = ()
        check_names(self.name, parameters, Arguments(positional, keywords))
        for name, parameter in parameters.parameters.items():
            if name in keywords:
                _check_number(parameter, keywords[name], name == BUDGET and self.has_budget)
            elif parameter.default is parameter.empty and parameter.kind in _NAMED:
                value = spell(self.example.get(name, "VALUE"))
                whole = spell({self.name: keywords | {name: value}})
                raise InputError(
                    f"the parameter '{name}' is missing. "
                    f"Write {whole}, or after --mechanism add --param {name}={value}."
                )
        return replace(self, arguments=keywords)

    def or_example(self, given: Any) -> Mechanism:
        """Like `with_arguments`, but what is required and not given comes from `example`."""
        if not self.example or not isinstance(given, Mapping | None):
            return self.with_arguments(given)
        parameters = self.rule.parameters().parameters.values()
        optional = {each.name for each in parameters if given and each.default is not each.empty}
        filled = {name: value for name, value in self.example.items() if name not in optional}
        return self.with_arguments(filled | dict(given or {}))

    @property
    def has_budget(self) -> bool:
        return BUDGET_FEASIBLE in self.claims

    @property
    def budget(self) -> float:
        """What a mechanism that claims to be budget-feasible may pay out."""
        if BUDGET in self.arguments:
            return float(self.arguments[BUDGET])
        return float(self.rule.parameters().parameters[BUDGET].default)

    def with_time_limit(self, seconds: float | None) -> Mechanism:
        """For the older spellings: --time-limit, and platform.time_limit in a scenario."""
        if seconds is not None:
            seconds = as_seconds(seconds, (TIME_LIMIT,))
        if seconds is None or not self.uses_solver:
            return self
        return replace(self, arguments={**self.arguments, TIME_LIMIT: seconds})

    def by_reference(self) -> Mechanism:
        """The same mechanism, worked out by its plain reference."""
        if self.reference is None:
            raise InputError(
                f"{self.name} has no separate reference version. Leave that option out."
            )
        return replace(self, rule=ByReference(self.reference), repricing=None)

    def start(self) -> Auctioneer:
        """Begin a run. A mechanism with memory starts with none."""
        return Auctioneer(self, self.rule.start(self.arguments))

    def allocate(self, market: Market, check_cover: bool = True) -> Allocation:
        """Clear a market as a run of its own, or play a timeline."""
        with self.watch(market):
            auctioneer = self.start()
            if not market.round_context.is_timeline:
                return auctioneer.allocate(market, check_cover)
            self.check_bids(market)
            rounds = play(market, partial(auctioneer.allocate, check_cover=check_cover))
            return allocation_over(market, rounds)

    def allocator_for(self, market: Market) -> Callable[[Market], Allocation]:
        """Like `allocate` without the check of cover, for `market` at any prices and no other."""
        if (
            not self.repricing
            or market.round_context.is_timeline
            or len(market.asks) < _WORTH_KEEPING
        ):
            return partial(self.allocate, check_cover=False)
        clear = self.repricing.start({})

        def allocate(repriced: Market) -> Allocation:
            with self.watch(repriced):
                allocation: Allocation = clear(repriced)
            return allocation

        return allocate

    def outcome(self, market: Market, allocation: Allocation) -> Outcome:
        return outcome_of(market, allocation, self.label, self.single_requester, self.capacity)

    def check_bids(self, market: Market) -> None:
        if self.single_bid and len(market.asks) >= len(market.first_bid):
            bids = lengths(market.first_bid)
            j = int((bids > 1).argmax())
            raise InputError(
                f"{self.name} takes one bid from each provider, and '{market.provider_ids[j]}' has "
                f"{bids[j]}. Keep one, or use a mechanism for several bids, such as imc-sm.",
                ("providers", j, "bids"),
            )


class Auctioneer:
    """A mechanism at work in one run, with whatever it remembers of the rounds so far."""

    def __init__(self, mechanism: Mechanism, clearing: Clearing) -> None:
        self._mechanism, self._clearing = mechanism, clearing

    def allocate(self, market: Market, check_cover: bool = True) -> Allocation:
        """Clear the next round. To the audit, which turns `check_cover` off, a gap is a finding."""
        mechanism = self._mechanism
        mechanism.check_bids(market)
        if market.facts.has_hidden:
            market = in_round(market, market.facts.public, market.round_context)
        if mechanism.assumes:
            _check_assumptions(mechanism, mechanism.assumes, market)
        allocation = self._clearing(market)
        if allocation.more_bids and not mechanism.capacity:
            problem = "hired a provider for several bids. Declare capacity=True in ms.mechanism"
            raise MechanismError(mechanism.name, problem, market)
        if mechanism.plugin and check_cover and (gap := _gap_in_cover(market, allocation)):
            raise MechanismError(mechanism.name, f"returned an invalid outcome: {gap}", market)
        return allocation

    def observe(self, deliveries: list[Delivery], market: Market) -> None:
        """Tell a mechanism that `observes` of the work that has finished since the last round."""
        cast(Any, self._clearing).observe(deliveries, market)

    def copy(self) -> Auctioneer:
        """An independent copy that goes on from the same memory."""
        if not self._mechanism.has_memory:
            return self
        return Auctioneer(self._mechanism, copy.deepcopy(self._clearing))

    def resumed(self, ledger: Ledger | None = None) -> Mechanism:
        """A mechanism that clears any market as this auctioneer would clear its next round."""
        mechanism = self._mechanism
        if not mechanism.has_memory:
            return mechanism
        rule = Resumed(self._clearing, mechanism.rule.parameters())
        return replace(mechanism, rule=rule, ledger=ledger or Ledger())


def _check_number(parameter: inspect.Parameter, value: Any, is_budget: bool) -> None:
    """Text in place of a number is a slip, which would otherwise show only during the run."""
    is_declared = parameter.annotation in (int, float, "int", "float")
    is_implied = parameter.annotation is parameter.empty and type(parameter.default) in (int, float)
    is_number = type(value) in (int, float)
    if ((is_declared or is_budget) and not is_number) or (is_implied and isinstance(value, str)):
        problem = f"expected a number, got {shown(value)}. Write it like 12 or 0.5."
        raise InputError(problem, (parameter.name,))
    if is_budget:
        as_number(value, (parameter.name,))


def _check_assumptions(
    mechanism: Mechanism, assumes: Callable[..., object], market: Market
) -> None:
    try:
        if assumes(market, **mechanism.assumed_arguments):
            return
    except InputError as error:
        error.problem += users_lines(error, assumes)
        raise
    except Exception as error:
        problem = f"raised {describe(error, assumes)} in `assumes`"
        raise MechanismError(mechanism.name, problem, market) from error
    round_context, what = market.round_context, (inspect.getdoc(assumes) or "").partition("\n")[0]
    which = (
        "this market" if round_context.rounds == 1 else f"the market of round {round_context.round}"
    )
    why = f" It assumes: {what}" if what else " Its `assumes` refuses it."
    raise OutsideAssumptions(
        f"{mechanism.name} is not meant for {which} ({size_in_words(market)}).{why} "
        "Change the market, or use another mechanism."
    )


def _gap_in_cover(market: Market, allocation: Allocation) -> str | None:
    if task := uncovered_task(market, allocation):
        return f"the hired bundles have too few of '{task}'"
    return None if is_workable(market, allocation) else MISASSIGNED
