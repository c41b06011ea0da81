"""A scenario -> every point of its sweep, checked before the first one runs."""

from __future__ import annotations

import bisect
import hashlib
import itertools
import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from market_sim.experiments.deviations import Deviation, prepare_deviations
from market_sim.inputs.documents import Document, read_document
from market_sim.inputs.group_parts import TraceFile
from market_sim.inputs.groups import TraceCache
from market_sim.inputs.schema import Scenario, parse_scenario
from market_sim.inputs.sweeps import Change, blaming, changed, overridden, sweep_points
from market_sim.inputs.traces import Trace
from market_sim.simulation.setting import Setting, prepare
from market_sim.support import limits
from market_sim.support.errors import InputError
from market_sim.support.text import shown
from market_sim.support.values import plain

Source = str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Point:
    data: dict[str, Any]
    swept: list[str]
    """The paths of its grid."""
    setting: Setting
    deviations: list[Deviation]


@dataclass(frozen=True, eq=False)
class Plan:
    """A unit of work is one replication of one point. Units are numbered point by point."""

    name: str
    data: dict[str, Any]
    folder: Path
    """Where the paths of traces count from."""
    points: list[Point]

    @cached_property
    def first_units(self) -> list[int]:
        counts = (point.setting.scenario.replications for point in self.points)
        return list(itertools.accumulate(counts, initial=0))

    @property
    def units(self) -> int:
        return self.first_units[-1]

    def unit(self, number: int) -> tuple[int, int]:
        """Its point and its replication."""
        point = bisect.bisect_right(self.first_units, number) - 1
        return point, number - self.first_units[point]

    def rounds(self, units: Iterable[int]) -> int:
        return sum(self.points[self.unit(unit)[0]].setting.calendar.rounds for unit in units)

    @cached_property
    def traces(self) -> list[Trace]:
        groups = (group for point in self.points for group in point.setting.groups)
        return list(dict.fromkeys(group.trace for group in groups if group.trace))

    @cached_property
    def fingerprint(self) -> str:
        """Of what the scenario means: comments, layout and where its traces lie do not count."""
        digest = hashlib.sha256(repr([point.swept for point in self.points]).encode())
        for point in self.points:
            apart = ("requesters", "providers", "sweep")
            parts: list[Any] = [item for item in point.setting.scenario if item[0] not in apart]
            for group in point.setting.groups:
                keys = dict(group.spec)
                if isinstance(keys["arrivals"], TraceFile):
                    keys["arrivals"] = keys["arrivals"]._replace(path="")
                parts.append((group.field, keys))
            digest.update(ascii(parts).encode())
        return digest.hexdigest()


def load_plan(source: Source, overrides: Iterable[tuple[str, Any]] = ()) -> Plan:
    if isinstance(source, Mapping):
        document, folder, name = Document(plain(source)), Path(), "scenario"
    elif isinstance(source, str | os.PathLike):
        path = Path(source)
        document, folder, name = read_document(path), path.parent, path.stem
    else:
        raise InputError(f"expected a scenario's path or a dict, got {shown(source)}.")
    changes = [Change(path, plain(value), None) for path, value in overrides]
    # Points share most of their warnings: give each once.
    with warnings.catch_warnings(record=True) as caught, document.locating():
        warnings.simplefilter("always")
        plan = _plan(document.data, changes, folder, name)
    for warning in {str(each.message): each.message for each in caught}.values():
        warnings.warn(warning, stacklevel=3)
    return plan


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
    with blaming(data, overrides):
        sweep = sweep_points(data.get("sweep"))
    for changes in sweep:
        own = changed({**data, "sweep": None}, changes)
        with blaming(own, [*overrides, *changes]):
            scenario = parse_scenario(own)
            units += scenario.replications
            limits.REPLICATIONS.check(units, ("replications",))
            setting = prepare(scenario, folder, traces)
            points.append(
                Point(own, [c.path for c in changes], setting, prepare_deviations(setting))
            )
    return Plan(points[0].setting.scenario.name, data, folder.absolute(), points)
