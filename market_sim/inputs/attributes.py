"""How a group's attributes are drawn: numbers as any other quantity, or names."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from market_sim.inputs.quantities import Quantity, constant, parse_quantity
from market_sim.market.facts import as_attribute
from market_sim.support.checks import as_name, as_signed
from market_sim.support.errors import InputError, within
from market_sim.support.text import shown


class DrawnFact(NamedTuple):
    """A fact that a scenario gives to each agent of a group."""

    quantity: Quantity
    names: tuple[str, ...] = ()
    """The possible names, if the fact is a name. The quantity then draws an index into them."""


def parse_attributes(data: object) -> dict[str, DrawnFact]:
    if not isinstance(data, Mapping):
        example = "{quality: {uniform: [0, 1]}}"
        raise InputError(f"expected names with quantities, such as {example}, got {shown(data)}.")
    attributes = {}
    for name, given in data.items():
        if given is not None:
            with within(name):
                attributes[as_name(name)] = _parse(given)
    return attributes


def _parse(given: object) -> DrawnFact:
    if isinstance(given, str):
        return DrawnFact(constant(0), (as_name(given),))
    choices = given.get("choice") if isinstance(given, Mapping) else None
    if isinstance(given, Mapping) and isinstance(choices, list):
        values = [as_attribute(each, ("choice", i)) for i, each in enumerate(choices)]
        if any(isinstance(value, str) for value in values):
            places = {**given, "choice": list(range(len(choices)))}
            return DrawnFact(parse_quantity(places), tuple(map(as_name, choices)))
    return DrawnFact(parse_quantity(given, as_signed))
