"""What a results folder says about itself, in manifest.json."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any, NotRequired, TypedDict

from market_sim.storage.columns import FORMAT_VERSION
from market_sim.support.errors import InputError

MANIFEST = "manifest.json"
STEPPED = "stepped"
"""The fingerprint of results from `ms.Simulation`, which no run may take for its own."""
_KEYS = {
    "name": str, "complete": bool, "fingerprint": str, "versions": dict, "points": list,
    "traces": list, "plugins": dict, "rows": dict, "failures": list, "seed": int,
}  # fmt: skip
_POINT_KEYS = {
    "mechanism": str, "single_requester": bool, "swept": list, "replications": int, "rounds": int,
    "interval": float, "warm_up_rounds": int, "measured_after": float, "groups": list,
    "deviations": list, "cluster_rounds": int, "setting": str,
}  # fmt: skip


class GroupRecord(TypedDict):
    """A group of agents, as the manifest describes it."""

    name: str
    policy: str
    adapts: bool
    """Whether one round's outcome can change the policy's later reports."""
    replayed: NotRequired[bool]
    """Whether its arrivals are the rows of a trace."""
    comes_back: NotRequired[bool]


class DeviationRecord(TypedDict):
    """A deviation, as the manifest describes it."""

    deviation: NotRequired[int]
    """Its place in the scenario's list. Before format 3, that was its place in the point's."""
    group: str
    policy: str
    own_policy: NotRequired[bool]
    """Whether the policy acts just like the group's own."""


class LeftOutRecord(TypedDict):
    """A deviation that cannot apply at a point."""

    group: str
    reason: str


class PointRecord(TypedDict):
    """All that analysis needs of a sweep point, so that a folder opens without its plug-ins.

    The keys that are not required came with format 2, and `left_out` and those from `pay` on with
    format 3.
    """

    mechanism: str
    """Its label: the name, with any arguments."""
    mechanism_name: NotRequired[str]
    mechanism_arguments: NotRequired[dict[str, Any]]
    single_requester: bool
    seed: NotRequired[int]
    swept: list[str]
    """The paths of the grid that the point belongs to."""
    replications: int
    rounds: int
    interval: float
    time_unit: NotRequired[str]
    """What time counts in, such as "minutes", if the point's traces say."""
    warm_up_rounds: int
    measured_after: float
    """Visits that begin after this time count in summaries."""
    groups: list[GroupRecord]
    deviations: list[DeviationRecord]
    left_out: NotRequired[list[LeftOutRecord]]
    largest_listed_value: NotRequired[float]
    pay: NotRequired[str]
    """Either "on_hire" or "on_delivery". Only a point with work has this and the next."""
    can_fail: NotRequired[bool]
    has_formulas: NotRequired[bool]
    """Whether a value or a cost is a formula, and so may last from visit to visit."""
    valuation: NotRequired[Any]
    """As a market file names it."""
    values_deliveries: NotRequired[bool]
    """Whether that valuation is given the quality of deliveries, which no bound can know."""
    ignores_capacity: NotRequired[bool]
    cluster_rounds: int
    """How many consecutive rounds make one independent sample."""
    setting: str
    """A digest of everything but the mechanism. Points that share it share their worlds."""


def damaged(folder: Path, what: str) -> InputError:
    """The error for a results folder that is damaged in the way that `what` says."""
    remedy = "Restore it from a copy, or run its scenario again into a new folder"
    return InputError(f"this results folder is damaged: {what}. {remedy}.", file=str(folder))


def read_manifest(folder: Path) -> dict[str, Any]:
    if not (folder / MANIFEST).is_file():
        if (folder / "points.parquet").exists():
            raise damaged(folder, f"{MANIFEST} is missing")
        what = "this is not a results folder" if folder.exists() else "no such folder"
        raise InputError(f"{what}. Name one that `market-sim run` wrote.", file=str(folder))
    try:
        manifest: dict[str, Any] = json.loads((folder / MANIFEST).read_bytes())
        version = manifest["format_version"]
        newer = version > FORMAT_VERSION
        whole = newer or (
            version in range(1, FORMAT_VERSION + 1)
            and _has(manifest, _KEYS)
            and manifest["points"]
            and all(_has(point, _POINT_KEYS) for point in manifest["points"])
        )
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        whole = False
    if not whole:
        raise damaged(folder, f"{MANIFEST} cannot be read")
    if newer:
        raise InputError(
            f"these results are in format version {version}, which is newer than this market-sim "
            f"reads ({FORMAT_VERSION}). Upgrade market-sim.",
            file=str(folder),
        )
    return manifest


def _has(record: Any, keys: dict[str, type]) -> bool:
    return all(isinstance(record[key], kind) for key, kind in keys.items())


def write_manifest(folder: Path, manifest: dict[str, Any]) -> None:
    draft = folder / f".{MANIFEST}"
    draft.write_text(json.dumps(manifest, indent=1) + "\n")
    draft.replace(folder / MANIFEST)
