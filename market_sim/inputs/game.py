"""A scenario's `equilibrium` key: the policies that are open to each strategic group."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from market_sim.inputs.group_parts import PolicyChoice, parse_policy
from market_sim.support import limits
from market_sim.support.checks import as_whole
from market_sim.support.errors import InputError, within
from market_sim.support.text import shown

EXAMPLE = "{workers: [truthful, {scale: 1.25}]}"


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
        raise InputError(f"expected groups with policies, such as {EXAMPLE}, got {shown(data)}.")
    return GameChoice(policies, agents)
