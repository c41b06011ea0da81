"""One group of a scenario, as the simulator reads it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from market_sim.inputs.attributes import DrawnFact
from market_sim.inputs.group_parts import TaskChoice
from market_sim.inputs.places.keys import EACH
from market_sim.inputs.quantities import Quantity, constant
from market_sim.inputs.schema import Providers, Requesters
from market_sim.inputs.tables.timestamps import UNITS
from market_sim.inputs.trace_options import TraceFile
from market_sim.inputs.traces import Role, Trace, Use
from market_sim.market.facts import FACTS, column_name
from market_sim.support.arrays import Floats

_ROLES = {
    **dict.fromkeys(("size", "bids"), Role.COUNT),
    **dict.fromkeys(("patience", "lifetime", "service_time", "return_after"), Role.LENGTH),
}
_AXES = {"x": Role.COORDINATE, "y": Role.COORDINATE, "lat": Role.LATITUDE, "lon": Role.LONGITUDE}
SAMPLE = 200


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
        if self.spec.location:
            drawn = map(DrawnFact, self.spec.location.coordinates)
            facts |= zip(self.location_columns, drawn, strict=True)
        return facts

    @property
    def location_columns(self) -> tuple[str, ...]:
        """The two facts that say where an agent is, if it is anywhere."""
        axes = self.spec.location.axes if self.spec.location else ()
        return tuple(column_name("attributes", axis) for axis in axes)

    @cached_property
    def uses(self) -> dict[str, Use]:
        """The quantities and facts that are numbers from the trace, each with its column's role."""
        roles = {key: _ROLES.get(key, Role.AMOUNT) for key in self.quantities}
        if self.spec.location:
            axes = map(_AXES.__getitem__, self.spec.location.axes)
            roles |= zip(self.location_columns, axes, strict=True)
        every = self.quantities | {key: drawn.quantity for key, drawn in self.facts.items()}
        return {
            key: Use(each.column, Role.UNTIL if each.kind == "until" else roles[key], each.unit)
            for key, each in every.items()
            if each.kind == "until" or (each.column and key in roles)
        }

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
        bids, traced = self.quantities["bids"], self.traced("bids")
        largest = bids.at(np.array([1 - 1e-15])) if traced is None else traced
        return float(np.rint(max(largest.max(), *bids.parameters * bids.is_listed, 1)))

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

    def typical(self, key: str) -> Floats:
        """Values of a quantity or a coordinate that stand for its whole distribution."""
        if (values := self.traced(key)) is not None:
            return values
        quantity = self.quantities.get(key) or self.facts[key].quantity
        return quantity.at((np.arange(SAMPLE) + 0.5) / SAMPLE)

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
