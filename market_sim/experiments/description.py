"""Describing a plan to its results folder: the manifest, the points, the sites and the scenario."""

from __future__ import annotations

import os
import platform
from collections.abc import Mapping
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from market_sim.experiments.deviations import cluster_rounds
from market_sim.experiments.plan import Plan, Point
from market_sim.inputs.documents import to_yaml
from market_sim.inputs.schema import ON_HIRE
from market_sim.inputs.sweeps import value_at
from market_sim.inputs.trace_options import TraceFile
from market_sim.market.valuations import DELIVERED
from market_sim.storage.columns import FORMAT_VERSION, SCHEMAS
from market_sim.storage.folder import RunDescription
from market_sim.storage.manifest import PointRecord
from market_sim.storage.writer import conformed, make_table
from market_sim.support.checks import unspelled, user_path
from market_sim.support.plugins.loading import checksum
from market_sim.support.version import __version__

_LIBRARIES = ("numpy", "numba", "scipy", "simpy", "pyarrow", "pandas")


def describe_run(plan: Plan, found: Mapping[str, Any] | None = None) -> RunDescription:
    """All that storage needs of `plan`, with the tables of what any searches have `found`."""
    manifest, optional = _manifest(plan), dict(found or {})
    if sites := _site_tables(plan):
        optional["sites"] = pa.concat_tables(sites)
    manifest["rows"] = {name: len(table) for name, table in optional.items()}
    if any(point.prepared.has_work for point in plan.points):
        manifest["rows"]["deliveries"] = 0  # they are counted when the run ends
    if any(point.prepared.has_only_service for point in plan.points):
        manifest["rows"]["services"] = 0
    tables = {"points": _points_table(plan), **optional}
    return RunDescription(manifest, tables, partial(_resolved_scenario, plan))


def _manifest(plan: Plan) -> dict[str, Any]:
    versions = {"market-sim": __version__, "python": platform.python_version()}
    return {
        "format_version": FORMAT_VERSION,
        "name": plan.name,
        "seed": plan.points[0].prepared.scenario.seed,
        "complete": False,
        "versions": versions | {name: metadata.version(name) for name in _LIBRARIES},
        "fingerprint": plan.fingerprint,
        "traces": [
            {
                "file": Path(t.file).name,
                "sha256": t.checksum,
                "rows": len(t.lines),
                "skipped": t.dropped.missing + t.dropped.invalid,
            }
            for t in plan.traces
        ],
        "plugins": {name: checksum(code) for name, code in plan.plugins.items()},
        "rows": {},
        "failures": [],
        "points": [_record(point, plan.digest(point)) for point in plan.points],
    }


def _record(point: Point, digest: str) -> PointRecord:
    prepared, calendar = point.prepared, point.prepared.calendar
    record: PointRecord = {
        "mechanism": prepared.mechanism.label,
        "mechanism_name": prepared.mechanism.name,
        "mechanism_arguments": prepared.mechanism.deciding_arguments,
        "single_requester": bool(prepared.mechanism.single_requester),
        "seed": prepared.scenario.seed,
        "swept": point.swept,
        "replications": prepared.scenario.replications,
        "rounds": calendar.rounds,
        "interval": calendar.interval,
        "warm_up_rounds": calendar.warm_up_rounds,
        "measured_after": max(calendar.measured_after, -1.0),
        "groups": [
            {
                "name": group.name,
                "policy": policy.label,
                "adapts": policy.looks_back,
                "replayed": group.trace is not None,
                "comes_back": "return_after" in group.quantities,
            }
            for group, policy in zip(prepared.groups, prepared.policies, strict=True)
        ],
        "deviations": [
            {
                "deviation": number,
                "group": prepared.group_names[group],
                "policy": policy.label,
                "own_policy": policy.acts_like(prepared.policies[group]),
            }
            for number, (group, policy, _) in point.deviations.items()
        ],
        "left_out": [
            {"group": prepared.scenario.deviations[number].group, "reason": reason}
            for number, reason in point.left_out.items()
        ],
        "largest_listed_value": max(group.largest_listed_value() for group in prepared.groups),
        "cluster_rounds": cluster_rounds(prepared, point.deviations.values()),
        "setting": digest,
    }
    if prepared.has_work:
        record["pay"] = prepared.scenario.platform.pay or ON_HIRE
        record["can_fail"] = prepared.scenario.has_failures
    if any(group.quantities[group.price_key].kind == "formula" for group in prepared.groups):
        record["has_formulas"] = True
    if valuation := prepared.valuation:
        may_read = bool(valuation.plugin or valuation.attribute == DELIVERED)
        delivers = any("delivers" in group.quantities for group in prepared.groups)
        record["valuation"], record["values_deliveries"] = valuation.written, may_read and delivers
    if not prepared.mechanism.capacity and any("capacity" in g.facts for g in prepared.groups):
        record["ignores_capacity"] = True
    sources = (group.spec.arrivals for group in prepared.groups)
    units = {each.unit for each in sources if isinstance(each, TraceFile) and each.unit}
    if len(units) == 1:
        record["time_unit"] = units.pop()
    return record


def _resolved_scenario(plan: Plan, folder: Path) -> str:
    """The scenario with its overrides, as it runs from inside `folder`."""

    def moved(data: Any, key: str) -> Any:
        if isinstance(data, dict):
            return {k: moved(value, f"{key}.{k}") for k, value in data.items()}
        if isinstance(data, list):
            return [moved(item, key) for item in data]
        if not key.endswith(".arrivals.trace") or not isinstance(data, str):
            return data
        path = user_path(data.replace("\\", "/"), plan.folder).resolve()
        same_drive = path.drive == folder.resolve().drive
        return Path(os.path.relpath(path, folder.resolve()) if same_drive else path).as_posix()

    return to_yaml(moved(plan.data, ""))


def _points_table(plan: Plan) -> Any:
    """The `points` table: a row for each point, and a column for each swept path."""
    columns: dict[str, Any] = {
        "point": range(len(plan.points)),
        "mechanism": [point.prepared.mechanism.label for point in plan.points],
    }
    for path in dict.fromkeys(path for point in plan.points for path in point.swept):
        values = [unspelled(value_at(point.data, path)) for point in plan.points]
        given = [value for value in values if value is not None]
        if given and all(type(value) in (int, float) and abs(value) < 2**53 for value in given):
            columns[path] = pa.array(values)
        else:
            texts = [
                v if v is None or isinstance(v, str) else to_yaml(v, one_line=True) for v in values
            ]
            columns[path] = pa.array(texts, pa.string())
    return make_table("points", columns)


def _site_tables(plan: Plan) -> list[Any]:
    """The rows of the `sites` table, for each point that has any."""
    tables = []
    for number, point in enumerate(plan.points):
        if sites := point.prepared.sites:
            columns = {"point": np.full(len(sites.names), number), "task": sites.names}
            places = dict(zip(sites.axes, sites.coordinates.T, strict=True))
            tables.append(conformed(pa.table(columns | places), SCHEMAS["sites"]))
    return tables
