"""How a group chooses its tasks, and names its policy."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from market_sim.inputs.quantities import kind_of, without_nulls
from market_sim.support.checks import as_name, as_number
from market_sim.support.errors import InputError
from market_sim.support.text import shown
from market_sim.support.yaml_types import unspelled


class TaskChoice(NamedTuple):
    """How a group's tasks are chosen: by weight, from a trace's column, or else uniformly."""

    weights: tuple[tuple[str, float], ...] = ()
    column: str = ""


class PolicyChoice(NamedTuple):
    """A policy as a scenario names it, before it is looked up: `truthful` or `{scale: 2}`."""

    name: str
    argument: Any = None


def parse_task_choice(data: object) -> TaskChoice:
    if not isinstance(data, Mapping):
        problem = f"expected {{weights: {{t1: 3, t2: 1}}}} or {{column: NAME}}, got {shown(data)}."
        raise InputError(problem)
    if kind_of(without_nulls(data), ("weights", "column")) == "column":
        return TaskChoice(column=as_name(data["column"], ("column",)))
    given = data["weights"]
    items = given.items() if isinstance(given, Mapping) else ()
    weights = tuple((name, as_number(weight, ("weights", name))) for name, weight in items)
    if not any(weight for _, weight in weights):
        problem = f"expected weights such as {{t1: 3, t2: 1}}, not all 0, got {shown(given)}."
        raise InputError(problem, ("weights",))
    return TaskChoice(weights)


def parse_policy(data: object) -> PolicyChoice:
    if isinstance(data, str):
        return PolicyChoice(as_name(data))
    if isinstance(data, Mapping) and data.keys() == {"mix", "weights"}:
        return PolicyChoice("mix", unspelled({"policies": data["mix"], "weights": data["weights"]}))
    if not isinstance(data, Mapping) or len(data) != 1:
        raise InputError(
            f"expected one policy, such as truthful or {{scale: 1.2}}, got {shown(data)}."
        )
    ((name, argument),) = data.items()
    return PolicyChoice(name, unspelled(argument))
