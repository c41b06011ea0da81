"""The ways in which a user names a mechanism or a valuation with its arguments."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from market_sim.inputs.documents import parse_yaml
from market_sim.market.valuations import Valuation, find_valuation
from market_sim.mechanisms.mechanism import MechanismChoice
from market_sim.support.checks import Spelled, as_name, plain, unspelled
from market_sim.support.errors import InputError
from market_sim.support.text import shown

_LABEL = re.compile(r"([\w.+-]+)\((\w+=.*)\)")


def parse_mechanism(data: object) -> MechanismChoice:
    """Read a mechanism from a name, from {NAME: ARGUMENTS}, or from a label: omz(budget=16)."""
    if isinstance(data := _from_label(data), str | Spelled):
        return MechanismChoice(as_name(data))
    if not isinstance(data, Mapping) or len(data) != 1:
        forms = "a name such as clock-mm, or one with arguments such as {vcg-mm: {time_limit: 9}}"
        raise InputError(f"expected a mechanism: {forms}. Got {shown(data)}.")
    ((name, argument),) = plain(data).items()
    return MechanismChoice(name, unspelled(argument))


def parse_valuation(data: object) -> Valuation:
    """Read a valuation in the same ways, or from the text {NAME: ARGUMENTS} of a command."""
    is_yaml = isinstance(data, str) and ":" in data and not _LABEL.fullmatch(data)
    return find_valuation(parse_yaml(str(data)) if is_yaml else _from_label(data))


def _from_label(data: object) -> object:
    if isinstance(data, str) and (label := _LABEL.fullmatch(data)):
        arguments = re.sub(r"(^|, ?)(\w+)=", r"\1\2: ", label[2])
        return {label[1]: parse_yaml(f"{{{arguments}}}")}
    return data


def parse_parameter(text: str) -> tuple[str, Any]:
    """Read the KEY=VALUE of --param. The value is YAML."""
    key, equals, value = text.partition("=")
    try:
        if not (equals and key.strip() and value.strip()):
            raise InputError("expected KEY=VALUE, such as budget=16.")
        return key.strip(), parse_yaml(value)
    except InputError as error:
        raise InputError(error.problem, file=f"--param {text}") from None
