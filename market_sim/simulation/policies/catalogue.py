"""The policies by name: the built-in ones, and users' own."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

from market_sim.inputs.group_keys import PolicyChoice, parse_policy
from market_sim.market.quantities import parse_weights
from market_sim.simulation.policies.base import TRUTHFUL, Policy
from market_sim.simulation.policies.custom import Custom
from market_sim.simulation.policies.fixed import (
    CheapestOnly,
    Delay,
    HoldOut,
    Linear,
    Misstate,
    Noise,
    PreferWide,
    Scale,
    Shift,
)
from market_sim.simulation.policies.learners import Bandit, BestResponse
from market_sim.simulation.policies.mix import Mix
from market_sim.support.checks import as_choice, as_list
from market_sim.support.errors import InputError, within
from market_sim.support.plugins.arguments import Arguments, check_arguments, parameters_of
from market_sim.support.plugins.loading import home_of
from market_sim.support.plugins.registry import Registry
from market_sim.support.plugins.sources import remember_around
from market_sim.support.text import shown

Code = TypeVar("Code", bound=Callable[..., Any])
SIDES = ("requester", "provider")


class Entry(NamedTuple):
    """A registered policy, before it is given its arguments."""

    name: str
    code: Callable[..., Any]
    example: Any = None
    """An argument to show and to test it with."""
    side: str | None = None
    """The only side that it suits, if it does not suit both."""
    plugin: bool = False

    @property
    def summary(self) -> str:
        """The first line of its docstring."""
        return (inspect.getdoc(self.code) or "").partition("\n")[0]

    @property
    def usage(self) -> Any:
        """As a scenario would name it."""
        return self.name if self.example is None else {self.name: self.example}


def _truthful() -> Policy:
    """Reports the true prices."""
    return TRUTHFUL


_BUILT_IN = (
    Entry("truthful", _truthful),
    Entry("scale", Scale, 1.2),
    Entry("shift", Shift, -0.5),
    Entry("noise", Noise, 0.3),
    Entry("prefer_wide", PreferWide, 0.3, "provider"),
    Entry("hold_out", HoldOut, 7),
    Entry("bandit", Bandit),
    Entry("best_response", BestResponse),
)
_NEWER = {
    "linear": partial(Entry, "linear", Linear, [1, 1.2]),
    "delay": partial(Entry, "delay", Delay, 1),
    "cheapest_only": partial(Entry, "cheapest_only", CheapestOnly, side="provider"),
    "misstate": partial(Entry, "misstate", Misstate, {"quality": 1.3}),
    "mix": partial(Entry, "mix", Mix, ["truthful", {"scale": 1.2}]),
}
POLICIES = Registry("policy", {entry.name: entry for entry in _BUILT_IN}, _NEWER)


def policy(name: str, *, side: str | None = None, example: Any = None) -> Callable[[Code], Code]:
    """Register your own policy: a function of a `View`, or a class with `report(self, view)`.

    It returns a list with one price for each of `view.prices`, or None to withhold that one. To
    state attributes too, it returns `{"prices": [...], "attributes": {"quality": 0.9}}`. Each
    agent has its own instance of a class, whose optional `learn(self, feedback)` is called after
    each round. Any further parameters are given in the scenario.

    Args:
        name: What scenarios call it.
        side: "requester" or "provider", if it suits only one of them.
        example: Arguments with which to list and test it, if it needs some.

    Returns:
        A decorator, which leaves the function or the class as it is.

    Examples:
        >>> @ms.policy("add-a-tip", side="provider")
        ... def add_a_tip(view, tip=1):
        ...     return [price + tip for price in view.prices]
        >>> "add-a-tip" in ms.testing.policies()
        True
    """
    POLICIES.check_name(name)
    if side is not None:
        as_choice(side, SIDES, ("side",))

    def register(code: Code) -> Code:
        if not callable(code):
            raise InputError(
                f"the policy '{name}' must be a function or a class, not {shown(code)}."
            )
        if inspect.isclass(code) and not hasattr(code, "report"):
            raise InputError(f"the policy '{name}' needs a method `report(self, view)`. Add it.")
        POLICIES.add(name, Entry(name, code, example, side, plugin=True))
        remember_around(home_of(code))
        return code

    return register


def parameters_of_policy(name: str) -> inspect.Signature:
    """What a scenario can give the policy."""
    entry = POLICIES.find(name)
    return parameters_of(entry.code, entry.plugin and not inspect.isclass(entry.code))


def make_policy(choice: PolicyChoice, is_provider: bool) -> Policy:
    """The policy that `choice` names, with its arguments checked."""
    entry, given = POLICIES.find(choice.name), Arguments.of(choice.argument)
    if entry.side not in (None, SIDES[is_provider]):
        raise InputError(f"{entry.name} is a policy for {entry.side}s only. Choose another.")
    with within(entry.name):
        check_arguments(entry.name, parameters_of_policy(entry.name), given, entry.example)
        if entry.code is Mix:
            return _make_mix(is_provider, *given.positional, **given.keywords)
        made: Policy = (
            Custom(entry.name, entry.code, *given)
            if entry.plugin
            else entry.code(*given.positional, **given.keywords)
        )
    made.name, made.label = entry.name, given.label(entry.name)
    return made


def _make_mix(is_provider: bool, policies: object, weights: object = None) -> Policy:
    parts = []
    for number, each in enumerate(as_list(policies, ())):
        with within(number):
            parts.append(make_policy(parse_policy(each), is_provider))
    if not parts:
        raise InputError("there is nothing to mix. List some, such as [truthful, {scale: 1.2}].")
    return Mix(parts, parse_weights(weights, len(parts)))
