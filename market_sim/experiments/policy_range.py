"""A policy with `{search: [low, high]}` in place of one of its numbers."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from market_sim.inputs.group_keys import PolicyChoice
from market_sim.simulation.policies.catalogue import parameters_of_policy
from market_sim.support.checks import as_signed
from market_sim.support.errors import Field, InputError, within
from market_sim.support.plugins.arguments import Arguments
from market_sim.support.text import shown

SEARCH = "search"


class PolicyRange(NamedTuple):
    """The policies that `choice` stands for, with each number from `low` to `high` at `place`."""

    choice: PolicyChoice
    place: Field
    low: float
    high: float
    is_whole: bool
    """Whether the parameter takes whole numbers only."""

    def at(self, value: float) -> PolicyChoice:
        number = round(value) if self.is_whole else value
        return self.choice._replace(argument=_with(self.choice.argument, self.place, number))

    @property
    def label(self) -> str:
        """Such as scale(x)."""
        return Arguments.of(_with(self.choice.argument, self.place, "x")).label(self.choice.name)

    def values(self, low: float, high: float, count: int) -> list[float]:
        """About `count` evenly spaced values, with no more digits than tell them apart."""
        places = 0 if self.is_whole else 1 - math.floor(math.log10((high - low) / count))
        inner = (round(value, places) for value in np.linspace(low, high, count)[1:-1].tolist())
        return sorted({low, high, *inner})


def policy_range(choice: PolicyChoice) -> PolicyRange | None:
    """The range that `choice` asks to search, if any."""
    parameters = parameters_of_policy(choice.name).parameters
    takes_search = SEARCH in parameters or any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    found = list(_searches(choice.argument, (), is_keywords=takes_search))
    if not found:
        return None
    (place, ends), *others = found
    with within(choice.name):
        if others:
            raise InputError("only one number can be searched. Give this one.", others[0][0])
        with within(*place, SEARCH):
            low, high = _ends(ends)
    parameter = parameters.get(str(place[0])) if place else next(iter(parameters.values()), None)
    is_whole = len(place) < 2 and parameter is not None and parameter.annotation in (int, "int")
    if is_whole and not (low.is_integer() and high.is_integer()):
        problem = f"this parameter is a whole number, and got {shown(ends)}. Use whole numbers."
        raise InputError(problem, (choice.name, *place, SEARCH))
    return PolicyRange(choice, place, low, high, is_whole)


def _ends(ends: Any) -> tuple[float, float]:
    if isinstance(ends, list) and len(ends) == 2:
        low, high = (float(as_signed(end, (i,))) for i, end in enumerate(ends))
        if high - low > 1e-9 * max(abs(low), abs(high), 1e-200):
            return low, high
    raise InputError(f"expected [low, high], the lower first, such as [0.5, 3], got {shown(ends)}.")


def _searches(data: Any, place: Field, is_keywords: bool = False) -> Iterator[tuple[Field, Any]]:
    """Each {search: …} in `data`. With `is_keywords`, its own keys are a policy's parameters."""
    if isinstance(data, Mapping) and data.keys() == {SEARCH} and not is_keywords:
        yield place, data[SEARCH]
    elif isinstance(data, Mapping | list):
        for key, item in data.items() if isinstance(data, Mapping) else enumerate(data):
            yield from _searches(item, (*place, key))


def _with(data: Any, place: Field, value: Any) -> Any:
    if not place:
        return value
    changed = data.copy()
    changed[place[0]] = _with(data[place[0]], place[1:], value)
    return changed
