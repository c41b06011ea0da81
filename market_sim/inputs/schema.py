"""The keys of a scenario, and their JSON Schema."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Annotated, Any, NamedTuple

import pydantic
from pydantic import Field as Key

from market_sim.inputs.group_keys import (
    ArrivalKind,
    PolicyChoice,
    Quitting,
    TaskChoice,
    as_span,
    parse_arrivals,
    parse_policy,
    parse_quitting,
    parse_task_choice,
)
from market_sim.inputs.mechanism_choices import parse_mechanism
from market_sim.inputs.sites import OFFERS, Location, SiteChoice, parse_location, parse_sites
from market_sim.inputs.trace_options import TRACE_CHOICES, TRACE_NAMES
from market_sim.market.quantities import (
    MONEY,
    DrawnFact,
    Quantity,
    constant,
    parse_attributes,
    parse_count,
    parse_quantity,
)
from market_sim.mechanisms.mechanism import MechanismChoice
from market_sim.support import limits
from market_sim.support.checks import (
    as_choice,
    as_name,
    as_number,
    as_record,
    as_signed,
    as_whole,
)
from market_sim.support.errors import InputError, within
from market_sim.support.text import shown

PAY = ON_HIRE, ON_DELIVERY = ("on_hire", "on_delivery")
_WORK_KEYS = {"work_time", "destination", "speed", "reliability", "delivers"}
GAME_EXAMPLE = "{workers: [truthful, {scale: 1.25}]}"


class GameChoice(NamedTuple):
    """The game as a scenario gives it, before its groups and policies are looked up."""

    policies: dict[str, list[PolicyChoice]]
    agents: int | None
    """How many agents of each group are sampled to compare its policies."""


def parse_game(data: object) -> GameChoice:
    given = dict(data) if isinstance(data, Mapping) else {}
    agents = None
    if not isinstance(given.get("agents", []), list):  # a list is for a group of that name
        agents = as_whole(given.pop("agents"), ("agents",), least=10)
        limits.SAMPLED_AGENTS.check(agents, ("agents",))
    policies: dict[str, list[PolicyChoice]] = {}
    for group, listed in given.items():
        if listed is None:
            continue
        if not isinstance(listed, list) or not listed:
            example = "[truthful, {scale: 1.25}]"
            problem = f"expected a list of policies, such as {example}, got {shown(listed)}."
            raise InputError(problem, (group,))
        policies[group] = []
        for number, each in enumerate(listed):
            with within(group, number):
                policies[group].append(parse_policy(each))
    if not policies:
        raise InputError(
            f"expected groups with policies, such as {GAME_EXAMPLE}, got {shown(data)}."
        )
    return GameChoice(policies, agents)


_NUMBER = {"type": "number", "minimum": 0}
_WHOLE = {"type": "integer", "minimum": 0}
_NAME = {"type": ["string", "number"]}


def _object(optional: Mapping[str, Any] | None = None, **keys: Any) -> dict[str, Any]:
    return {
        "type": "object",
        "properties": {**keys, **(optional or {})},
        "required": list(keys),
        "additionalProperties": False,
    }


def _array(item: Any, least: int = 1, **more: int) -> dict[str, Any]:
    return {"type": "array", "items": item, "minItems": least, **more}


def _read(parse: Callable[[Any], Any], *forms: Mapping[str, Any]) -> Any:
    """Make pydantic read a key with `parse`, and describe it by `forms` in the JSON Schema.

    Our own parsers give clearer messages than pydantic gives for a union of types.
    """
    schema = dict(forms[0]) if len(forms) == 1 else {"anyOf": list(forms)}
    return pydantic.GetPydanticSchema(
        lambda _, handler: handler(Annotated[Any, pydantic.AfterValidator(lambda v: parse(v))]),
        lambda _, __: dict(schema),  # pydantic writes each key's default into what it is given
    )


def _task_names(data: object) -> int | tuple[str, ...]:
    if isinstance(data, str) and not data.isdigit():
        raise InputError(f"expected a count, or a list such as [a, b], got {shown(data)}.")
    if not isinstance(data, list):
        limits.TASK_TYPES.check(count := as_whole(data, least=1))
        return count
    limits.TASK_TYPES.check(len(data))
    names: dict[str, None] = {}
    for i, item in enumerate(data):
        if (name := as_name(item, (i,))) in names:
            raise InputError(f"the task {shown(name)} is repeated. List it once.", (i,))
        names[name] = None
    if not names:
        raise InputError("the list is empty. Name at least one task.")
    return tuple(names)


_UNIT = {"enum": [name for unit in TRACE_CHOICES["unit"] for name in (unit, unit[:-1])]}
_QUANTITY = (
    _NUMBER,
    _object(uniform=_array(_NUMBER, 2, maxItems=2)),
    _object(integers=_array(_WHOLE, 2, maxItems=2)),
    _object(exponential=_NUMBER),
    _object(normal=_object(mean=_NUMBER, sd=_NUMBER)),
    _object(lognormal=_object(median=_NUMBER, sigma=_NUMBER)),
    _object(beta=_array(_NUMBER, 2, maxItems=2)),
    _object(formula=_NAME) | {"additionalProperties": {"type": ["number", "object"]}},
    _object({"weights": _array(_NUMBER)}, choice=_array(_NUMBER)),
    _object({"unit": {"enum": [*_UNIT["enum"], MONEY]}}, column=_NAME),
    _object(until=_NAME),
)
_TRACE = {
    **{key: {"enum": list(choices)} for key, choices in TRACE_CHOICES.items()},
    **dict.fromkeys(TRACE_NAMES, _NAME),
    "unit": _UNIT,
    "columns": _array(_NAME),
    "where": {"type": "object"},
}
_RATES = _object(rates=_array(_NUMBER), step={"anyOf": [_NUMBER, _array(_NUMBER)]})
_ARRIVALS = (
    _object(poisson={"anyOf": [_NUMBER, _RATES]}),
    _object(per_round={"anyOf": [_WHOLE, *_QUANTITY[1:]]}),
    _object(initial=_WHOLE),
    _object({"once": {"type": "boolean"}}, per_task=_WHOLE),
    _object(_TRACE, trace=_NAME, time={"anyOf": [_NAME, _array(_NAME, maxItems=2)]}),
)
_COORDINATE = {"type": ["number", "object"]}
_LOCATIONS = (
    _object(x=_COORDINATE, y=_COORDINATE),
    _object(lat=_COORDINATE, lon=_COORDINATE),
    _object(column=_NAME),
)
_POINT = _array({"type": "number"}, 2, maxItems=2)
_SITES = (
    _object(points={"type": "object", "additionalProperties": _POINT}),
    _object(random=_WHOLE, width=_NUMBER, height=_NUMBER),
    _object(grid=_NUMBER),
)
_WEIGHTS = _object(weights={"type": "object", "additionalProperties": _NUMBER})
_SIGNED = {"type": "number"}
_RANGE = _object({"step": _SIGNED, "count": _WHOLE}, **{"from": _SIGNED, "to": _SIGNED})
_GRID = {"type": "object", "additionalProperties": {"anyOf": [_array({}), _RANGE]}}
_GAME = {"type": "object", "additionalProperties": {"anyOf": [_array({}), _WHOLE]}}

Name = Annotated[str, _read(as_name, _NAME)]
Number = Annotated[float, _read(as_number, _NUMBER)]
Span = Annotated[float, _read(as_span, {"type": "number", "exclusiveMinimum": 0})]
Whole = Annotated[int, _read(as_whole, _WHOLE)]
Several = Annotated[int, _read(partial(as_whole, least=1), {**_WHOLE, "minimum": 1})]
Drawn = Annotated[Quantity, _read(parse_quantity, *_QUANTITY)]
Signed = Annotated[
    Quantity, _read(partial(parse_quantity, number=as_signed), {"type": ["number", "object"]})
]
Pay = Annotated[str, _read(partial(as_choice, choices=PAY), {"enum": list(PAY)})]
Count = Annotated[Quantity, _read(parse_count, *_QUANTITY)]
Arrivals = Annotated[ArrivalKind, _read(parse_arrivals, *_ARRIVALS)]
Place = Annotated[Location, _read(parse_location, *_LOCATIONS)]
SiteKind = Annotated[SiteChoice, _read(parse_sites, *_SITES)]
Offers = Annotated[str, _read(partial(as_choice, choices=OFFERS), {"enum": list(OFFERS)})]
Tasks = Annotated[TaskChoice, _read(parse_task_choice, _WEIGHTS, _object(column=_NAME))]
TaskNames = Annotated[int | tuple[str, ...], _read(_task_names, _WHOLE, _array(_NAME))]
Policy = Annotated[
    PolicyChoice,
    _read(
        parse_policy,
        {"type": "string"},
        {"type": "object", "maxProperties": 1},
        _object(mix=_array({}), weights=_array(_NUMBER)),
    ),
]
NamedMechanism = Annotated[
    MechanismChoice, _read(parse_mechanism, _NAME, {"type": "object", "maxProperties": 1})
]
NamedValuation = Annotated[
    Any, _read(lambda data: data, _NAME, {"type": "object", "maxProperties": 1})
]
DrawnAttributes = Annotated[dict[str, DrawnFact], _read(parse_attributes, {"type": "object"})]
Quit = Annotated[Quitting, _read(parse_quitting, _object(below=_SIGNED, after=_WHOLE))]
OpenPolicies = Annotated[GameChoice, _read(parse_game, _GAME)]
Sweep = Annotated[Any, _read(lambda data: data, _GRID, _array(_GRID))]


class Keys(pydantic.BaseModel):
    """A mapping in a scenario. An unknown key is refused, and a null key takes its default."""

    model_config = pydantic.ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _check_keys(cls, data: object) -> dict[str, Any]:
        required = tuple(key for key, field in cls.model_fields.items() if field.is_required())
        optional = tuple(key for key in cls.model_fields if key not in required)
        record = as_record(data, required, optional=optional)
        return {key: value for key, value in record.items() if value is not None or key in required}


class GroupKeys(Keys):
    """The keys that groups of requesters and groups of providers share."""

    arrivals: Arrivals
    """When agents first come."""
    size: Count | None = None
    """Tasks in a job or a bundle. The default is 1."""
    tasks: Tasks | None = None
    """Which tasks. By default they are drawn uniformly, with replacement."""
    patience: Drawn | None = None
    """How long an agent waits. Without it, an agent takes part in the next round only."""
    return_after: Drawn | None = None
    """How long after leaving an agent comes back. Without it, it never does."""
    policy: Policy = Key(default_factory=lambda: PolicyChoice("truthful"))
    """How an agent reports its prices. The default is truthful."""
    attributes: DrawnAttributes | None = None
    """Public facts about each agent, such as its quality: numbers or names."""
    hidden: DrawnAttributes | None = None
    """Facts that only the agent itself knows, such as its wage. Formulas can read them."""
    quit: Quit | None = None
    """An agent leaves for good when its mean utility over its last visits is too low."""
    lifetime: Drawn | None = None
    """How long after its first arrival an agent leaves for good, as at the end of a shift."""
    location: Place | None = None
    """Where an agent is, by x and y or by lat and lon. A job wants its nearest site."""


class Requesters(GroupKeys):
    """A group of requesters, each of whom brings one job on a visit."""

    value: Drawn | None = None
    """What a job is worth."""
    value_per_task: Drawn | None = None
    """What a job is worth, for each of its tasks."""
    work_time: Drawn | None = None
    """How long a job keeps each of its providers busy. The default is the drive to its end."""
    destination: Place | None = None
    """Where a job's providers end, and bid from on their next visit."""


class Providers(GroupKeys):
    """A group of providers, each of whom offers one or more bundles on a visit."""

    bids: Count = Key(default_factory=lambda: constant(1))
    """Bundles that a provider offers, of which `capacity` may win. The default is 1."""
    capacity: Count | None = None
    """How many of a provider's bids may win together. It is drawn once. The default is 1."""
    cost: Drawn | None = None
    """What a bundle costs its provider."""
    cost_per_task: Drawn | None = None
    """What a bundle costs its provider, for each of its tasks."""
    service_time: Drawn | None = None
    """How long a hired provider is busy, before return_after starts to count."""
    reach: Drawn | None = None
    """How far from its location a provider works. By default there is no limit."""
    offers: Offers | None = None
    """A bid for each site in reach, which is the default, or one bundle of them all."""
    cost_per_distance: Drawn | None = None
    """What is added to a bundle's cost, for the distance to each of its sites."""
    speed: Drawn | None = None
    """Distance per unit of time. Without it, travel takes no time."""
    reliability: Drawn | None = None
    """The chance that a hire delivers. It is drawn once for each agent, and hidden."""
    delivers: Signed | None = None
    """The quality of a delivery, which is drawn at each hire."""


class Platform(Keys):
    """The mechanism that clears the rounds, and how often it does so."""

    mechanism: NamedMechanism
    """A name from `market-sim list`, or {NAME: ARGUMENTS}."""
    interval: Span = 1.0
    """The time between rounds."""
    time_limit: Number | None = None
    """Seconds that a VCG mechanism may spend on one round."""
    valuation: NamedValuation = None
    """What hires are worth to a job: a name from `market-sim list`, or {NAME: ARGUMENTS}."""
    pay: Pay | None = None
    """Whether money moves on_hire, which is the default, or only on_delivery."""


class Deviation(Keys):
    """A policy that sampled agents of a group try, one at a time, to see whether it pays."""

    group: Name
    policy: Policy
    """What each sampled agent switches to, alone. One number may be {search: [low, high]}."""
    agents: Several = 200
    """How many are sampled at a point, over all replications."""


class Scenario(Keys):
    """A marketplace for market-sim to simulate."""

    name: Name = "scenario"
    note: Name | None = None
    """Text for `market-sim run` to end with. It changes no result."""
    seed: Whole = 0
    duration: Span | None = None
    """When the run ends. With traces, the default is the first round after their last row."""
    replications: Several = 1
    warm_up: Number = 0.0
    """Time that is left out of summaries, and kept in the tables."""
    start: Name | None = None
    """The timestamp of time 0. The default is the earliest in the traces."""
    tasks: TaskNames | None = None
    """A count (t1, t2 and so on) or a list of names. Optional when traces give them."""
    sites: SiteKind | None = None
    """Task types with places, which stand in for `tasks`."""
    platform: Platform
    requesters: dict[str, Requesters] = {}
    providers: dict[str, Providers] = {}
    sweep: Sweep = None
    """A grid of paths and their values, or a list of grids."""
    deviations: list[Deviation] = []
    equilibrium: OpenPolicies | None = None
    """For `market-sim equilibrium`: the policies that are open to each strategic group."""

    @property
    def has_work(self) -> bool:
        """Whether it says what follows a hire. Otherwise a hire is delivered at once."""
        groups = (*self.requesters.values(), *self.providers.values())
        return bool(self.platform.pay) or any(each.model_fields_set & _WORK_KEYS for each in groups)

    @property
    def has_failures(self) -> bool:
        return any(each.reliability not in (None, constant(1)) for each in self.providers.values())


def parse_scenario(data: object) -> Scenario:
    try:
        return Scenario.model_validate(data)
    except pydantic.ValidationError as failure:
        error = failure.errors()[0]
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        raise type(cause)(cause.problem, (*error["loc"], *cause.field))
    expected = "a list" if error["type"] == "list_type" else "groups by name, such as {workers: …}"
    raise InputError(f"expected {expected}, got {shown(error['input'])}.", error["loc"])


def json_schema() -> dict[str, Any]:
    schema = Scenario.model_json_schema()

    def needed(name: str) -> dict[str, Any]:
        return {"required": schema["$defs"][name].pop("required")}

    # A sweep may supply any key, so only a scenario without one must have them all.
    unswept = {
        "required": schema.pop("required"),
        "properties": {
            "platform": needed("Platform"),
            "requesters": {"additionalProperties": needed("Requesters")},
            "providers": {"additionalProperties": needed("Providers")},
            "deviations": {"items": needed("Deviation")},
        },
    }
    dialect = "https://json-schema.org/draft/2020-12/schema"
    return {"$schema": dialect, **schema, "if": {"required": ["sweep"]}, "else": unswept}
