"""The values of a group's keys `arrivals`, `tasks`, `quit` and `policy`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from market_sim.inputs.trace_options import TRACE_OPTIONS, TraceFile, parse_trace_file
from market_sim.market.quantities import (
    ARRIVALS,
    Quantity,
    check_names,
    kind_of,
    parse_count,
    without_nulls,
)
from market_sim.support import limits
from market_sim.support.checks import (
    as_list,
    as_name,
    as_number,
    as_record,
    as_signed,
    as_whole,
    unspelled,
)
from market_sim.support.errors import Field, InputError, within
from market_sim.support.text import shown


class Poisson(NamedTuple):
    """Poisson arrivals. Each rate holds for its `step` of time, and the rates repeat."""

    rates: tuple[float, ...]
    step: float | tuple[float, ...]


class Batch(NamedTuple):
    """A fixed number of agents who arrive together, either at time 0 or at every round."""

    agents: int
    every_round: bool


class RandomBatch(NamedTuple):
    """At every round, a number of agents that is drawn anew."""

    agents: Quantity


class PerTask(NamedTuple):
    """So many one-task jobs for each task type, either at time 0 or at every round."""

    jobs: int
    every_round: bool


ArrivalKind = Poisson | Batch | RandomBatch | PerTask | TraceFile


def is_only_at_start(arrivals: ArrivalKind) -> bool:
    return isinstance(arrivals, Batch | PerTask) and not arrivals.every_round


def parse_arrivals(data: object) -> ArrivalKind:
    if not isinstance(data, Mapping):
        raise InputError(
            f"expected a kind of arrivals, such as {{poisson: 40}}, got {shown(data)}."
        )
    data = without_nulls(data)
    kind = kind_of(data, ARRIVALS, ("once", "time", *TRACE_OPTIONS))
    if kind == "trace":
        return parse_trace_file(as_record(data, ("trace", "time"), optional=TRACE_OPTIONS))
    given = as_record(data, (kind,), optional=("once",) if kind == "per_task" else ())[kind]
    if not isinstance(once := data.get("once", False), bool):
        raise InputError(f"expected true or false, got {shown(once)}.", ("once",))
    with within(kind):
        if kind == "poisson":
            return _poisson(given)
        if kind == "per_task":
            return PerTask(as_whole(given), not once)
        if kind == "per_round" and isinstance(given, Mapping):
            return _random_batch(given)
        return Batch(as_whole(given), kind == "per_round")


def _poisson(given: object) -> Poisson:
    if not isinstance(given, Mapping):
        return Poisson((as_number(given),), 1.0)
    as_record(given, ("rates", "step"))
    items, step = as_list(given["rates"], ("rates",)), given["step"]
    rates = tuple(as_number(rate, ("rates", i)) for i, rate in enumerate(items))
    if not rates:
        raise InputError("the list is empty. Give a rate for each step.", ("rates",))
    if not isinstance(step, list):
        return Poisson(rates, as_span(step, ("step",)))
    if len(step) != len(rates):
        problem = f"expected one length, or one for each of the {len(rates)} rates"
        raise InputError(f"{problem}, got {shown(step)}.", ("step",))
    return Poisson(rates, tuple(as_span(each, ("step", i)) for i, each in enumerate(step)))


def _random_batch(given: object) -> RandomBatch:
    agents = parse_count(given, least=0)
    for at in (at for at, part in agents.parts() if part.column):
        problem = "only a trace has columns. Give a number or a distribution."
        raise InputError(problem, (*at, "column"))
    limits.FORMULAS.check(sum(part.kind == "formula" for _, part in agents.parts()))
    check_names(agents, ())
    return RandomBatch(agents)


def as_span(value: object, field: Field = ()) -> float:
    """Check a length of time that must be positive, such as the interval between rounds."""
    span = as_number(value, field)
    if span == 0:
        raise InputError("a length of time cannot be 0. Write more than 0, such as 1.", field)
    if span < 1e-12:
        raise InputError(f"{span:g} is too small. Count time in a smaller unit.", field)
    return span


class TaskChoice(NamedTuple):
    """How a group's tasks are chosen: by weight, from a trace's column, or else uniformly."""

    weights: tuple[tuple[str, float], ...] = ()
    column: str = ""


class Quitting(NamedTuple):
    """An agent quits when its mean utility over its last `after` visits is `below` this."""

    below: float
    after: int


def parse_quitting(data: object) -> Quitting:
    given = as_record(data, ("below", "after"))
    return Quitting(as_signed(given["below"], ("below",)), as_whole(given["after"], ("after",), 1))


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
