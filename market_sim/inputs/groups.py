"""A group of agents: its keys with its trace, and the values that its agents draw."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from market_sim.inputs.group_keys import TaskChoice
from market_sim.inputs.schema import Providers, Requesters
from market_sim.inputs.sites import EACH, Location
from market_sim.inputs.trace_options import TraceFile
from market_sim.inputs.traces import Role, Trace, Use
from market_sim.market.facts import FACTS, column_name, fact_in
from market_sim.market.quantities import (
    MONEY,
    NOT_NEGATIVE,
    SIGNED,
    Bounds,
    DrawnFact,
    Formula,
    Quantity,
    constant,
    independent,
)
from market_sim.support.arrays import Floats, Ints
from market_sim.support.checks import UNITS
from market_sim.support.errors import Field

_ROLES = {
    **dict.fromkeys(("size", "bids"), Role.COUNT),
    **dict.fromkeys(
        ("patience", "lifetime", "service_time", "return_after", "work_time"), Role.LENGTH
    ),
    "delivers": Role.COORDINATE,
}
_AXES = {"x": Role.COORDINATE, "y": Role.COORDINATE, "lat": Role.LATITUDE, "lon": Role.LONGITUDE}
CHANCE = Bounds(0, 1, "a chance from 0 to 1", "min(1, max(0, …))")
_BOUNDS = {
    "delivers": SIGNED,
    "speed": Bounds(1 / SIGNED.high, SIGNED.high, "a finite speed above 0", "max(0.1, …)"),
}
SAMPLE = 200
_LASTING = ("reliability", "capacity")
"""These quantities are drawn once for each agent, and so are among its facts."""


@dataclass
class SomeAgents:
    """Agents of one group for whom values are drawn. One with several bids is listed for each."""

    numbers: Ints
    kept_draws: Callable[[str], Floats]
    """Their uniform draws for a fact, which are the same on every visit."""
    sizes: Ints | None = None
    """For a price, the number of tasks that it is for."""
    is_sample: bool = False
    facts: dict[str, NDArray[Any]] = field(default_factory=dict)
    """Those that have been worked out so far."""


@dataclass(frozen=True, eq=False)
class Group:
    """A group of requesters or of providers, with its trace. Both sides are used alike."""

    name: str
    is_provider: bool
    spec: Requesters | Providers
    trace: Trace | None = None
    origin: int = 0
    """The timestamp of time 0, in microseconds."""

    @property
    def field(self) -> tuple[str, str]:
        """Where the group stands in the scenario, for error messages."""
        return "providers" if self.is_provider else "requesters", self.name

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        """The group's quantities by key, with the defaults of those that it needs."""
        given = {key: value for key, value in self.spec if isinstance(value, Quantity)}
        given = {key: each for key, each in given.items() if key not in _LASTING}
        if "cost_per_distance" in given and "cost_per_task" not in given:
            given.setdefault("cost", constant(0))
        return {"bids": constant(1), "size": constant(1), **given}

    @cached_property
    def facts(self) -> dict[str, DrawnFact]:
        """What the scenario says of each declared fact, by its column of `visits`."""
        facts: dict[str, DrawnFact] = {}
        for key, given in self.spec:
            if key in FACTS and given is not None:
                members = given if FACTS[key].is_family else {"": DrawnFact(given)}
                facts |= {column_name(key, name): drawn for name, drawn in members.items()}
        for key, place in self.places.items():
            facts |= zip(self.columns_of(key), map(DrawnFact, place.coordinates), strict=True)
        if isinstance(self.spec, Providers) and self.spec.reliability:
            facts[self.reliability_column] = DrawnFact(self.spec.reliability)
        return facts

    @cached_property
    def fact_quantities(self) -> dict[str, Quantity]:
        return {column: drawn.quantity for column, drawn in self.facts.items()}

    @cached_property
    def places(self) -> dict[str, Location]:
        """Its `location` and its `destination`, as far as it has them."""
        return {key: given for key, given in self.spec if isinstance(given, Location)}

    def columns_of(self, key: str) -> tuple[str, ...]:
        axes = self.places[key].axes if key in self.places else ()
        prefix = "" if key == "location" else f"{key}_"
        return tuple(column_name("attributes", prefix + axis) for axis in axes)

    @cached_property
    def location_columns(self) -> tuple[str, ...]:
        """The two facts that say where an agent is, if it is anywhere."""
        return self.columns_of("location")

    @cached_property
    def destination_columns(self) -> tuple[str, ...]:
        return self.columns_of("destination")

    @cached_property
    def reliability_column(self) -> str:
        """It is a hidden fact, unless the user has a fact of that name. "" if there is none."""
        if not (isinstance(self.spec, Providers) and self.spec.reliability):
            return ""
        is_taken = "reliability" in (*(self.spec.attributes or ()), *(self.spec.hidden or ()))
        return "reliability" if is_taken else column_name("hidden", "reliability")

    @property
    def public_names(self) -> list[str]:
        return [f[1] for f in map(fact_in, self.facts) if f and f[0] == "attributes"]

    @cached_property
    def names(self) -> dict[str, str]:
        """The facts that a formula can read, each with its column."""
        return {fact[1]: column for column in self.facts if (fact := fact_in(column)) and fact[1]}

    @cached_property
    def _parts(self) -> dict[str, tuple[Field, Quantity]]:
        fields: dict[str, Field] = {key: (key,) for key in self.quantities}
        fields |= {column: fact_in(column) or () for column in self.facts}
        for key, place in self.places.items():
            fields |= zip(self.columns_of(key), ((key, axis) for axis in place.axes), strict=True)
        fields |= {self.reliability_column: ("reliability",), "capacity": ("capacity",)}
        return {
            ".".join(map(str, (key, *inside))): ((*fields[key], *inside), part)
            for key, quantity in (self.quantities | self.fact_quantities).items()
            for inside, part in quantity.parts()
        }

    @cached_property
    def drawn(self) -> dict[str, Quantity]:
        """Its quantities, its facts, and the formulas' own quantities, as in "cost.noise"."""
        return {key: quantity for key, (_, quantity) in self._parts.items()}

    @cached_property
    def fields(self) -> dict[str, Field]:
        """Where each of those stands in the group."""
        return {key: at for key, (at, _) in self._parts.items()}

    @cached_property
    def uses(self) -> dict[str, Use]:
        """Those of them that are numbers from the trace, each with its column's role."""
        roles = {key: _ROLES.get(key, Role.AMOUNT) for key in self.quantities}
        roles |= {self.reliability_column: Role.AMOUNT, "capacity": Role.COUNT}
        for key, place in self.places.items():
            roles |= zip(self.columns_of(key), map(_AXES.__getitem__, place.axes), strict=True)
        return {
            key: _use(each, roles.get(key))
            for key, each in self.drawn.items()
            if each.kind == "until" or (each.column and (key in roles or key not in self.facts))
        }

    def values(self, key: str, u: Floats, agents: SomeAgents) -> Floats:
        """A quantity or a fact that is not a column, at the uniform draws `u`."""
        if not isinstance(formula := self.drawn[key], Formula):
            return formula.at(u)

        def lookup(name: str | Quantity) -> Floats:
            if isinstance(name, Quantity):
                assert self.trace
                return self.trace.numbers[_use(name)][agents.numbers]
            if name == "size" and agents.sizes is not None:
                return agents.sizes.astype(float)
            return self.fact(self.names[name], agents)

        def whose(case: int) -> str:
            agent = agents.numbers[case]
            if self.trace:
                return f"the agent on line {self.trace.lines[agent]} of {self.trace.file}"
            return "an agent" if agents.is_sample else f"{self.name}-{agent}"

        bounds = _BOUNDS.get(key, SIGNED if key in self.facts else NOT_NEGATIVE)
        bounds = CHANCE if key == self.reliability_column else bounds
        return formula.checked(u, lookup, bounds, whose, (*self.field, *self.fields[key]))

    def fact(self, column: str, agents: SomeAgents) -> NDArray[Any]:
        """Drawn once for each agent, which keeps it on every visit."""
        if (traced := self.traced(column)) is not None:
            return traced[agents.numbers]
        if column not in agents.facts:
            agents.facts[column] = self.values(column, agents.kept_draws(column), agents)
        values, names = agents.facts[column], self.facts[column].names
        if column == "capacity":  # a count, which is rounded as the others are
            values = np.maximum(np.rint(values), 1)
        return np.array(names, object)[values.astype(np.int64)] if names else values

    def traced(self, key: str) -> NDArray[Any] | None:
        """A quantity or a fact for each row of the trace, or None if it is drawn."""
        if self.trace and key in self.uses:
            return self.trace.numbers[self.uses[key]]
        column = self.facts[key].quantity.column if key in self.facts else ""
        return self.trace.facts[column] if self.trace and column else None

    def is_a_name(self, fact: str) -> bool:
        """Whether the values of this fact are names, and not numbers."""
        values = self.traced(fact)
        return bool(self.facts[fact].names if values is None else values.dtype == object)

    @property
    def offers(self) -> str | None:
        """How a provider with a location bids for the sites in reach. None for anyone else."""
        if isinstance(self.spec, Providers) and self.spec.location:
            return self.spec.offers or EACH
        return None

    @property
    def bids_for_every_site(self) -> bool:
        """Whether its bids are limited by `reach` alone."""
        return self.offers == EACH and "bids" not in self.spec.model_fields_set

    def most_bids(self) -> float:
        """The most that one of its agents may have."""
        if self.bids_for_every_site:
            return np.inf
        bids = self.quantities["bids"]
        is_sampled = bids.column or isinstance(bids, Formula)
        largest = self.typical("bids") if is_sampled else bids.at(np.array([1 - 1e-15]))
        listed = bids.parameters if bids.is_listed else ()
        return float(np.rint(max(largest.max(), *listed, 1)))

    @property
    def prices_per_task(self) -> bool:
        """Whether a drawn price is for each task of a bundle, rather than for the whole."""
        return ("cost" if self.is_provider else "value") not in self.quantities

    @property
    def price_key(self) -> str:
        key = "cost" if self.is_provider else "value"
        return f"{key}_per_task" if self.prices_per_task else key

    @property
    def tasks(self) -> TaskChoice:
        return self.spec.tasks or TaskChoice()

    def typical(self, key: str, count: int = SAMPLE) -> Floats:
        """Values of a quantity or a coordinate that stand for its whole distribution."""
        if (values := self.traced(key)) is not None:
            return values
        if not isinstance(self.drawn[key], Formula):
            return self.drawn[key].at((np.arange(count) + 0.5) / count)
        numbers = np.arange(len(self.trace.lines) if self.trace else count)
        draws = partial(independent, (numbers + 0.5) / len(numbers))
        agents = SomeAgents(numbers, draws, is_sample=True)
        if key == self.price_key and self.trace and self.trace.bundles:
            agents.sizes = self.trace.bundles.sizes
        elif key == self.price_key:
            sizes = self.traced("size")
            sizes = self.values("size", draws("size"), agents) if sizes is None else sizes
            agents.sizes = np.maximum(np.rint(sizes), 1).clip(max=2**62).astype(np.int64)
        return self.values(key, draws(key), agents)

    def extremes(self, key: str) -> tuple[float, float]:
        """The least and the most of a quantity that is not negative, and is not a formula."""
        quantity, values = self.drawn[key], self.traced(key)
        if values is not None:
            return float(values.min()), float(values.max())
        if quantity.is_listed or quantity.kind == "uniform":
            return min(quantity.parameters), max(quantity.parameters)
        return 0.0, 1.0 if quantity.kind == "beta" else np.inf

    @property
    def has_fresh_prices(self) -> bool:
        """Whether its agents come back, with values or costs of which no part has lasted."""
        price = self.quantities[self.price_key]
        parts = [part for _, part in price.parts()]
        lasts = any(part.column for part in parts)
        if isinstance(price, Formula):
            lasts |= any(name in self.names for name in price.outer_names)
        varies = any(part.varies for part in parts)
        return "return_after" in self.quantities and varies and not lasts

    def keys_for_lasting_prices(self) -> dict[str, Any]:
        """Its `hidden` and its price as they would be written, were each draw made only once."""
        hidden = {name: fact.written() for name, fact in (self.spec.hidden or {}).items()}
        price = self.quantities[self.price_key]
        taken = {*self.names, *(name for at, _ in price.parts() for name in at)}

        # The formulas stay where they are, since only a price can read `size`.
        def lasting(key: str, quantity: Quantity) -> Any:
            if isinstance(quantity, Formula):
                own = {name: lasting(name, each) for name, each in quantity.own.items()}
                return {"formula": quantity.expression.text, **own}
            if not quantity.varies:
                return quantity.written()
            name = f"own_{key}" if key.isidentifier() else "own_draw"
            while name in taken or name in hidden:
                name += "_"
            hidden[name] = quantity.written()
            return {"formula": name}

        return {"hidden": hidden, self.price_key: lasting(self.price_key, price)}

    def largest_listed_value(self) -> float:
        """The most that a job is worth by a `choice`, which may be too rare to turn up in a run."""
        price = self.quantities[self.price_key]
        if self.is_provider or price.kind != "choice":
            return 0.0
        largest = max(
            v for v, weight in zip(price.parameters, price.weights, strict=True) if weight
        )
        return largest * (max(self.typical("size").max(), 1) if self.prices_per_task else 1)

    def trace_times(self) -> Floats:
        """The arrival time of each row of the trace, in the scenario's unit of time."""
        assert self.trace and isinstance(self.spec.arrivals, TraceFile)
        if self.trace.clock is None:
            return self.trace.times.astype(float)
        return (self.trace.times - self.origin) / (UNITS[self.spec.arrivals.unit or ""] * 1e6)


def _use(quantity: Quantity, role: Role | None = None) -> Use:
    """Without a `role` it is read for a formula: as a plain number, unless it has a unit."""
    if quantity.kind == "until":
        return Use(quantity.column, Role.UNTIL, quantity.unit)
    role = role or {"": Role.COORDINATE, MONEY: Role.AMOUNT}.get(quantity.unit, Role.LENGTH)
    return Use(quantity.column, role, quantity.unit)
