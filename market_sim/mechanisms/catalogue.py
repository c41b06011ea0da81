"""The mechanisms by name: the built-in ones with their traits, and users' own."""

from __future__ import annotations

import importlib
import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from market_sim.market.market import build_market
from market_sim.market.quantities import DrawnFact, parse_attributes
from market_sim.mechanisms.mechanism import (
    BUDGET,
    BUDGET_FEASIBLE,
    CLAIMS,
    LIE_CLAIMS,
    SIDES,
    Mechanism,
    MechanismChoice,
)
from market_sim.mechanisms.rules import BuiltIn, UsersRule
from market_sim.mechanisms.standing.settings import random_settings
from market_sim.support.checks import as_choice, as_name, plain
from market_sim.support.errors import InputError, within
from market_sim.support.plugins.arguments import parameters_of
from market_sim.support.plugins.loading import home_of
from market_sim.support.plugins.registry import Registry
from market_sim.support.plugins.sources import remember_around
from market_sim.support.text import shown, suggestion

Code = TypeVar("Code", bound=Callable[..., Any])


def _built_in() -> Iterable[Mechanism]:
    for model, algorithm, single_requester, single_bid in (
        ("ss", 5, True, True),
        ("sm", 8, True, False),
        ("mm", 10, False, False),
    ):
        traits = {"single_requester": single_requester, "single_bid": single_bid}
        yield Mechanism(
            f"imc-{model}",
            f"The paper's Algorithm {algorithm}, as published. Not truthful in general.",
            single_requester,
            single_bid,
            CLAIMS,
            BuiltIn("imc.fast.allocate", **traits),
            reference=BuiltIn("imc.reference.imc", **traits),
            explain=BuiltIn("imc.fast.explain", **traits),
            repricing=None
            if single_bid
            else BuiltIn("imc.repricing.Repricing", single_requester=single_requester),
            needs_rivals=True,
        )
    models = (("sm", True), ("mm", False))
    for model, single in models:
        yield Mechanism(
            f"clock-{model}",
            "A deferred-acceptance auction. Truthful in prices, round by round.",
            single,
            False,
            CLAIMS,
            BuiltIn("clock.fast.allocate", single_requester=single),
            reference=BuiltIn("clock.reference.clock", single_requester=single),
            explain=BuiltIn("clock.fast.explain", single_requester=single),
            needs_rivals=True,
        )
    for model, single in models:
        yield Mechanism(
            f"vcg-{model}",
            "The welfare optimum with Clarke payments. Slow, and may run a deficit.",
            single,
            False,
            ("individually_rational", "truthful"),
            BuiltIn("optimum.vcg.allocate", single_requester=single),
            uses_solver=True,
            capacity=True,
        )
    for model, single in models:
        yield Mechanism(
            f"pay-as-bid-{model}",
            "Greedy, and winners get or pay their own report. Lying pays.",
            single,
            False,
            ("individually_rational", "budget_balanced"),
            BuiltIn("pay_as_bid.fast.allocate", single_requester=single),
            reference=BuiltIn("pay_as_bid.reference.pay_as_bid", single_requester=single),
        )


def _standing(name: str, single: bool) -> Mechanism:
    return Mechanism(
        name,
        "One auction for the whole run, which learns its prices. Truthful over a whole stay.",
        single,
        False,
        CLAIMS,
        BuiltIn("standing.fast.StandingAuction", single_requester=single),
        reference=BuiltIn("standing.reference.PlainAuction", single_requester=single),
        explain=BuiltIn("standing.fast.Narrator", single_requester=single),
        has_memory=True,
        small_arguments=random_settings,
    )


_STANDING = {name: _standing(name, name.endswith("sm")) for name in ("standing-sm", "standing-mm")}
_LITERATURE = {
    "msensing": "market_sim.mechanisms.literature.msensing",
    "proportional-share": "market_sim.mechanisms.literature.proportional_share",
    "omz": "market_sim.mechanisms.literature.omz",
    "sbba": "market_sim.mechanisms.literature.sbba",
    "posted-sm": "market_sim.mechanisms.posted.rule",
    "posted-mm": "market_sim.mechanisms.posted.rule",
    "commission": "market_sim.mechanisms.commission",
}
"""Built-ins that are written as a user would write them, by the module that registers each."""
_from_literature: dict[str, Mechanism] = {}


def _load(name: str) -> Mechanism:
    if name in _STANDING:
        return _STANDING[name]
    importlib.import_module(_LITERATURE[name])
    return _from_literature[name]


MECHANISMS = Registry(
    "mechanism",
    {item.name: item for item in _built_in()},
    {name: partial(_load, name) for name in (*_STANDING, *_LITERATURE)},
)


def find_mechanism(
    choice: MechanismChoice, time_limit: float | None = None, or_example: bool = False
) -> Mechanism:
    """The mechanism that `choice` names, with its arguments checked."""
    found = MECHANISMS.find(choice.name)
    with within(choice.name):
        mechanism = (found.or_example if or_example else found.with_arguments)(choice.argument)
        if not mechanism.plugin and (mechanism.has_memory or not mechanism.is_compiled):
            # Starting such a built-in checks its arguments. A user's starts with its run.
            mechanism.allocate(build_market((), ()))
    if _LITERATURE.get(choice.name, "").endswith("posted.rule") and not mechanism.plugin:
        # With fixed prices it has nothing to remember, and so can be proved.
        mechanism = replace(mechanism, has_memory=mechanism.arguments.get("notice") is not None)
    return mechanism.with_time_limit(time_limit)


def mechanism(
    name: str,
    *,
    single_requester: bool = False,
    single_bid: bool = False,
    claims: Iterable[str] = CLAIMS,
    example: Mapping[str, Any] | None = None,
    assumes: Callable[..., object] | None = None,
    attributes: Mapping[str, Any] | None = None,
    reported: Iterable[str] = (),
    strategic: str | None = None,
    capacity: bool = False,
    valuation: str | Mapping[str, Any] | None = None,
) -> Callable[[Code], Code]:
    """Register your own mechanism.

    It is a function from a `Market` to an `Outcome`, or a class with such a method named `clear`.
    A class is made once for each replication, and so can remember earlier rounds. A required
    parameter named `context` is given a `Context`, whose `rng` is the only source of chance to use.
    Any further parameters of the function, or those of the class, are the mechanism's own.

    Args:
        name: What scenarios and commands call it.
        single_requester: Whether job values are the platform's own, so that there are no fees.
        single_bid: Whether each provider must have just one bid.
        claims: What you say holds, out of "truthful" and the properties of `check`, such as
            "budget_balanced", "budget_feasible" or "split". `falsify` looks for a loss, a deficit
            or an overspent `budget` only if it is ruled out here.
        example: The arguments that `falsify` uses if it is given none.
        assumes: A function that says whether a round's market is one that the mechanism is meant
            for. `falsify` keeps to those, and `clear` and `run` refuse the others. After the
            market, it may take any of the mechanism's parameters by name.
        attributes: The attributes that it reads, each with the quantity that random markets draw
            it from, such as {"quality": {"uniform": [0.2, 1]}}. None marks an optional one, which
            is not drawn.
        reported: Those of the attributes that agents state themselves, and so can lie about.
        strategic: "providers" or "requesters", if only that side's lies are to be searched for.
        capacity: Whether it reads `provider.capacity`, and may hire a provider for so many bids.
        valuation: The one that its random markets get, such as {"threshold": {"needs": 2}}.

    Returns:
        A decorator, which leaves the function or the class as it is.

    Examples:
        >>> @ms.mechanism("retainer", single_requester=True)
        ... def retainer(market, fee=1):
        ...     return ms.Outcome(market, providers={market.providers[0].id: (0, fee)})
        >>> ms.clear(ms.load_market("budget-check.yaml"), {"retainer": {"fee": 3}}).payments
        3.0
    """
    MECHANISMS.check_name(name)
    if not isinstance(claims, Iterable):
        raise InputError(f"expected claims such as ['truthful'], got {shown(claims)}.")
    claimed = (claims,) if isinstance(claims, str) else tuple(claims)
    for claim in claimed:
        if claim not in (known := (*CLAIMS, "feasible", BUDGET_FEASIBLE, *LIE_CLAIMS)):
            raise InputError(f"unknown claim {shown(claim)}. {suggestion(str(claim), known)}")
    if not isinstance(example, Mapping | None):
        raise InputError(f"expected an example such as {{'budget': 20}}, got {shown(example)}.")
    if not (assumes is None or callable(assumes)):
        raise InputError(f"`assumes` must be a function of the market, not {shown(assumes)}.")
    with within("attributes"):
        declared = _declared(attributes)
    stated = _reported(reported, declared)
    if "attribute" in claimed and not stated:
        raise InputError("the claim 'attribute' needs an attribute that is `reported`. Name one.")
    if strategic is not None:
        as_choice(strategic, SIDES, ("strategic",))
    if single_requester and strategic == "requesters":
        problem = "a single requester makes no report. Write 'providers', or leave this out."
        raise InputError(problem, ("strategic",))

    def register(code: Code) -> Code:
        is_ours = _LITERATURE.get(name) == getattr(code, "__module__", "")
        rule = UsersRule(name, code, single_requester, is_ours)
        _check_code(rule, claimed, assumes)
        made = Mechanism(
            name,
            (inspect.getdoc(code) or "").partition("\n")[0],
            single_requester,
            single_bid,
            claimed,
            rule,
            plugin=None if is_ours else code,
            has_memory=rule.has_memory,
            has_context=rule.takes_context,
            is_compiled=False,
            assumes=assumes,
            attributes=declared,
            reported=stated,
            strategic=strategic,
            capacity=bool(capacity),
            named_valuation=plain(valuation),
            example=plain(example or {}),
        )
        if is_ours:
            _from_literature[name] = made
        else:
            MECHANISMS.add(name, made)
            remember_around(home_of(code))
        return code

    return register


def _declared(attributes: object) -> dict[str, DrawnFact | None]:
    given = plain({} if attributes is None else attributes)
    drawn = parse_attributes(given)
    for name, fact in drawn.items():
        if fact.quantity.column or fact.quantity.kind == "formula":
            problem = "random markets have no columns or formulas."
            raise InputError(f"{problem} Give a range, such as {{'uniform': [0, 1]}}.", (name,))
    return {name: drawn.get(name) for name in given}


def _reported(given: object, declared: Mapping[str, DrawnFact | None]) -> tuple[str, ...]:
    if not isinstance(given, Iterable):
        raise InputError(f"expected names such as ['quality'], got {shown(given)}.", ("reported",))
    names = [given] if isinstance(given, str) else [as_name(n, ("reported",)) for n in given]
    for name in names:
        if not declared.get(name):
            raise InputError(
                f"{shown(name)} has no range to lie within. Give it one, such as "
                f"attributes={{{shown(name)}: {{'uniform': [0, 1]}}}}.",
                ("reported",),
            )
    return tuple(dict.fromkeys(names))


def _check_code(
    rule: UsersRule, claims: tuple[str, ...], assumes: Callable[..., object] | None
) -> None:
    what = f"the mechanism '{rule.name}'"
    if not callable(rule.code):
        raise InputError(f"{what} must be a function or a class, not {shown(rule.code)}.")
    if rule.has_memory and not hasattr(rule.code, "clear"):
        raise InputError(f"{what} needs a method `clear(self, market, context)`. Add it.")
    if BUDGET_FEASIBLE in claims and BUDGET not in rule.parameters().parameters:
        raise InputError(f"{what} claims {BUDGET_FEASIBLE}, so it needs a parameter `{BUDGET}`.")
    own = rule.parameters().parameters
    takes_any = any(each.kind is each.VAR_KEYWORD for each in own.values())
    for each in parameters_of(assumes, 1).parameters.values() if assumes else ():
        is_named = each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)
        if is_named and each.default is each.empty and not (each.name in own or takes_any):
            problem = f"{shown(each.name)} is not a parameter of {what}."
            raise InputError(f"{problem} {suggestion(each.name, own)}", ("assumes",))
