"""A scenario's task types, checked against those that its groups use."""

from __future__ import annotations

from collections.abc import Iterator

from market_sim.inputs.group import Group
from market_sim.inputs.places.sites import Sites
from market_sim.inputs.schema import Scenario
from market_sim.inputs.supply import warn_of_task_names
from market_sim.market.bundles import Bundles
from market_sim.support import limits
from market_sim.support.errors import InputError, UnknownNameError
from market_sim.support.text import shown, suggestion


def task_names(scenario: Scenario, groups: list[Group], sites: Sites | None) -> tuple[str, ...]:
    """The scenario's task types, as declared or as found in its traces. Others are refused."""
    declared, key = (sites.names, "sites") if sites else (scenario.tasks, "tasks")
    if isinstance(declared, int):
        names = tuple(f"t{t + 1}" for t in range(declared))
    else:
        names = declared or tuple(
            sorted({n for _, bundles in _traced(groups) for n in bundles.names})
        )
    if not names:
        raise InputError(
            "'tasks' is missing. Give a count, such as `tasks: 10`, or a list of names."
        )
    limits.TASK_TYPES.check(len(names), ("tasks",))
    known = set(names)
    for group, bundles in _traced(groups):
        if unknown := [t for t, name in enumerate(bundles.names) if name not in known]:
            assert group.trace
            first_use = (bundles.task == unknown[0]).argmax()
            row = int(bundles.start.searchsorted(first_use, "right")) - 1
            name = bundles.names[unknown[0]]
            problem = (
                f"{shown(name)} is not among the scenario's `{key}`. Add it, or remove that key."
            )
            raise group.trace.error(row, group.tasks.column, problem)
    for group in groups:
        for name, _ in group.tasks.weights:
            if name not in known:
                problem = f"unknown task {shown(name)}. {suggestion(name, names[:20_000])}"
                raise UnknownNameError(problem, (*group.field, "tasks", "weights", name))
    wanted, offered = (
        set().union(*(_tasks_used(group, known) for group in groups if group.is_provider == side))
        for side in (False, True)
    )
    warn_of_task_names(wanted, offered)
    return names


def _traced(groups: list[Group]) -> Iterator[tuple[Group, Bundles]]:
    return ((g, g.trace.bundles) for g in groups if g.trace and g.trace.bundles)


def _tasks_used(group: Group, every: set[str]) -> set[str]:
    if group.trace and group.trace.bundles:
        return set(group.trace.bundles.names)
    return {name for name, weight in group.tasks.weights if weight} or every
