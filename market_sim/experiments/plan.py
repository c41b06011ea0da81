"""Turning a scenario into a plan: every point of its sweep, checked before the first runs."""

from __future__ import annotations

import bisect
import hashlib
import itertools
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from market_sim.experiments.deviations import PreparedDeviation, prepare_deviations
from market_sim.experiments.game import Game, prepare_game
from market_sim.experiments.policy_range import PolicyRange
from market_sim.inputs.documents import Document, read_document
from market_sim.inputs.group_checks import TraceCache
from market_sim.inputs.schema import GAME_EXAMPLE, Scenario, parse_scenario
from market_sim.inputs.sweeps import Change, blaming, changed, overridden, sweep_points
from market_sim.inputs.traces import Trace
from market_sim.simulation.prepared import PreparedScenario, prepare
from market_sim.support import limits
from market_sim.support.checks import plain, user_path
from market_sim.support.errors import InputError
from market_sim.support.text import shown

Source = str | os.PathLike[str] | Mapping[str, Any]


_FIRST_GROUP_KEYS = {
    "size", "tasks", "patience", "return_after", "service_time",
    "value", "value_per_task", "cost", "cost_per_task",
}  # fmt: skip
"""The optional keys of a group in the first release, which are in a digest even when unset."""


class Unit(NamedTuple):
    """A unit of work: one replication of one sweep point."""

    point: int
    replication: int


@dataclass(frozen=True, eq=False)
class Point:
    """One point of a sweep: the scenario with one value for each swept path."""

    data: dict[str, Any]
    swept: list[str]
    """The paths of its grid."""
    prepared: PreparedScenario
    deviations: dict[int, PreparedDeviation]
    """By their places in the scenario's list, like the next two."""
    ranges: Mapping[int, PolicyRange] = field(default_factory=dict)
    """The deviations whose best number is to be searched for."""
    left_out: Mapping[int, str] = field(default_factory=dict)
    """Why each of the scenario's other deviations cannot apply at this point."""
    game: Game | None = None


@dataclass(frozen=True, eq=False)
class Plan:
    """Every point of a scenario, checked and ready. Its units are numbered point by point."""

    name: str
    data: dict[str, Any]
    folder: Path
    """The folder that the paths of traces are relative to."""
    points: list[Point]
    seeks_equilibria: bool = False

    @cached_property
    def first_units(self) -> list[int]:
        """The number of each point's first unit, followed by the number of units in all."""
        counts = (point.prepared.scenario.replications for point in self.points)
        return list(itertools.accumulate(counts, initial=0))

    @property
    def units(self) -> int:
        return self.first_units[-1]

    def unit(self, number: int) -> Unit:
        point = bisect.bisect_right(self.first_units, number) - 1
        return Unit(point, number - self.first_units[point])

    def rounds(self, units: Iterable[int]) -> int:
        return sum(self.points[self.unit(unit).point].prepared.calendar.rounds for unit in units)

    @cached_property
    def traces(self) -> list[Trace]:
        groups = (group for point in self.points for group in point.prepared.groups)
        return list(dict.fromkeys(group.trace for group in groups if group.trace))

    @property
    def plugins(self) -> dict[str, Callable[..., Any]]:
        """The users' code that the plan runs, by its kind and name."""
        code: dict[str, Callable[..., Any]] = {}
        for point in self.points:
            mechanism = point.prepared.mechanism
            if mechanism.plugin:
                code[f"mechanism {mechanism.name}"] = mechanism.plugin
            if valuation := point.prepared.valuation:
                code |= valuation.plugins
            open_to = point.game.policies.values() if point.game else ()
            deviant = [each.policy for each in point.deviations.values()]
            for policy in itertools.chain(point.prepared.policies, deviant, *open_to):
                code |= {f"policy {p.name}": p.plugin for p in policy.parts if p.plugin}
        return code

    def digest(self, point: Point) -> str:
        """A hash of a point's settings, apart from its mechanism and the paths of its traces."""
        scenario = point.prepared.scenario
        # A key that is newer than the first release counts only if it is used.
        unused = (key for key in ("sites", "equilibrium") if not getattr(scenario, key))
        apart = ("note", "requesters", "providers", "sweep", "platform", *unused)
        parts: list[Any] = [
            scenario.platform.interval,
            *((key, value) for key, value in scenario if key not in apart),
        ]
        if scenario.platform.pay:
            parts.append(scenario.platform.pay)
        if point.prepared.valuation:
            parts.append(point.prepared.valuation.label)
        for group in point.prepared.groups:
            keys = {k: v for k, v in group.spec if v is not None or k in _FIRST_GROUP_KEYS}
            if group.trace:
                keys["arrivals"] = keys["arrivals"]._replace(path=self.traces.index(group.trace))
                if group.trace.clock and group.trace.clock.counted_as:
                    # The first release took these numbers as they are, so its runs differ.
                    keys["time_format"] = group.trace.clock.counted_as
                if group.trace.is_corrected:
                    keys["corrected"] = True
                if units := {key: use.unit for key, use in group.uses.items() if use.unit}:
                    keys["units"] = units
            if group.bids_for_every_site:
                del keys["bids"]
            parts.append((group.field, keys))
        return hashlib.sha256(ascii(parts).encode()).hexdigest()[:24]

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the whole plan, by which a results folder recognises its own run.

        A solver's time limit is left out, so that a run can be resumed with a longer one.
        """
        parts: list[Any] = [
            (p.swept, p.prepared.mechanism.label, self.digest(p)) for p in self.points
        ]
        if self.seeks_equilibria:
            parts.append("equilibria")
        return hashlib.sha256(ascii(parts).encode()).hexdigest()


def load_plan(
    source: Source, overrides: Iterable[tuple[str, Any]] = (), seeks_equilibria: bool = False
) -> Plan:
    """Read a scenario from a path or a dict, apply the overrides, and check every point."""
    if isinstance(source, Mapping):
        document, folder, name = Document(plain(source)), Path(), "scenario"
    elif isinstance(source, str | os.PathLike):
        path = user_path(source)
        document, folder, name = read_document(path), path.parent, path.stem
    else:
        raise InputError(f"expected a scenario's path or a dict, got {shown(source)}.")
    changes = [Change(path, plain(value), None) for path, value in overrides]
    # Points share most of their warnings: give each once.
    try:
        with warnings.catch_warnings(record=True) as caught, document.locating():
            warnings.simplefilter("always")
            plan = _plan(document.data, changes, folder, name)
            if seeks_equilibria and not all(point.game for point in plan.points):
                example = f"`equilibrium: {GAME_EXAMPLE}`"
                remedy = f"List the policies that are open to each group: {example}"
                raise InputError(f"the key 'equilibrium' is missing. {remedy}.")
            return replace(plan, seeks_equilibria=seeks_equilibria)
    finally:
        for warning in {str(each.message): each.message for each in caught}.values():
            warnings.warn(warning, stacklevel=3)


def _plan(data: Any, overrides: list[Change], folder: Path, name: str) -> Plan:
    if not isinstance(data, dict):
        raise InputError(f"expected a scenario's keys, such as duration, got {shown(data)}.")
    if "jobs" in data and "platform" not in data:
        raise InputError("this is a market, not a scenario. Use `market-sim clear` on it.")
    data = overridden(data, overrides)
    defaults = {key: Scenario.model_fields[key].default for key in ("seed", "replications")}
    given = {
        key: value
        for key, value in data.items()
        if value is not None or key not in Scenario.model_fields
    }
    data = {"name": name, **defaults, **given}
    traces: TraceCache = {}
    points, units = [], 0
    applied: set[str] = set()
    refusals: dict[str, tuple[InputError, Any, list[Change]]] = {}
    with blaming(data, overrides):
        sweep = sweep_points(data.get("sweep"))
    for changes in sweep:
        own = changed({**data, "sweep": None}, changes)
        with blaming(own, [*overrides, *changes]):
            scenario = parse_scenario(own)
            units += scenario.replications
            limits.REPLICATIONS.check(units, ("replications",))
            prepared = prepare(scenario, folder, traces)
            deviations, ranges, left_out = prepare_deviations(prepared)
            game = prepare_game(prepared)
        for d, wanted in enumerate(scenario.deviations):
            lie = ascii((wanted.group, wanted.policy))
            if d in left_out:
                refusals.setdefault(lie, (left_out[d], own, changes))
            else:
                applied.add(lie)
        swept, reasons = [c.path for c in changes], {d: e.reason for d, e in left_out.items()}
        points.append(Point(own, swept, prepared, deviations, ranges, reasons, game))
    for lie, (error, own, changes) in refusals.items():
        if lie not in applied:
            with blaming(own, [*overrides, *changes]):
                raise error
    return Plan(points[0].prepared.scenario.name, data, folder.absolute(), points)
