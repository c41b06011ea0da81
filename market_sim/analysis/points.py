"""Telling a sweep's points apart, and finding those that go together."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd

from market_sim.mechanisms.mechanism import TIME_LIMIT
from market_sim.parsing.checks import as_choice
from market_sim.storage.manifest import PointRecord
from market_sim.support.text import number

MECHANISM = "platform.mechanism"


def is_mechanisms(path: str) -> bool:
    """Whether a swept path sets the mechanism, or one of the arguments that its label has."""
    return path == MECHANISM or (path.startswith(f"{MECHANISM}.") and not path.endswith(TIME_LIMIT))


def name_in(label: str) -> str:
    """The name of the mechanism that has this label: omz, for omz(budget=16)."""
    return label.partition("(")[0]


def label_of(name: str, points: Sequence[PointRecord]) -> str:
    """The label that a user means: itself, or that of the only mechanism of that name."""
    labels = list(dict.fromkeys(point["mechanism"] for point in points))
    named = [label for label in labels if isinstance(name, str) and name_in(label) == name]
    return named[0] if len(named) == 1 else as_choice(name, labels, ("mechanism",))


def settings(points: pd.DataFrame) -> list[str]:
    """The swept paths, apart from the mechanism, whose values differ among `points`."""
    paths = [path for path in points.columns if path not in ("point", "mechanism", MECHANISM)]
    return [path for path in paths if points[path].nunique(dropna=False) > 1]


def short_names(paths: Sequence[str]) -> dict[str, str]:
    """Shorten each path by dropping words such as "providers", unless two would then clash."""
    dropped = ("requesters", "providers", "platform", "arrivals")
    names = {}
    for path in paths:
        *lead, last = path.removeprefix(f"{MECHANISM}.").split(".")
        names[path] = ".".join([*(word for word in lead if word not in dropped), last])
    return names if len(set(names.values())) == len(names) else {path: path for path in paths}


def spell_value(value: Any) -> str:
    if isinstance(value, str):
        return value
    return "none" if pd.isna(value) else number(float(value))


def point_labels(points: pd.DataFrame) -> dict[int, str]:
    """Label each point with the mechanism and the settings that tell it from the others."""
    # A setting that merely goes with the mechanism tells nothing more.
    by_mechanism = points.groupby("mechanism")
    names = short_names(
        [p for p in settings(points) if by_mechanism[p].nunique(dropna=False).max() > 1]
    )
    mixed = points["mechanism"].nunique() > 1 or not names
    return {
        row["point"]: ", ".join(
            [row["mechanism"]] * mixed
            + [f"{names[path]} {spell_value(row[path])}" for path in names]
        )
        for row in points.to_dict("records")
    }


def short_labels(points: pd.DataFrame) -> dict[int, str]:
    """Label points for a figure, using their numbers if the full labels would be cut off."""
    labels = point_labels(points)
    if max(map(len, labels.values()), default=0) <= 38:
        return labels
    return {
        p: f"point {p}, {name}"
        for p, name in zip(points["point"], points["mechanism"], strict=True)
    }


def matching_points(
    points: Sequence[PointRecord], first: str, second: str
) -> list[tuple[int, int]]:
    """Find the pairs of points that differ only in using `first` or `second`."""
    found: dict[str, dict[str, int]] = {}
    for place, point in enumerate(points):
        found.setdefault(point["setting"], {}).setdefault(point["mechanism"], place)
    return [(p[first], p[second]) for p in found.values() if first in p and second in p]


def groups_by_source(points: Sequence[PointRecord]) -> tuple[list[str], list[str]]:
    """The groups that are replayed from a trace, and those that are known to be generated."""
    groups = [group for point in points for group in point["groups"] if "replayed" in group]
    replayed = dict.fromkeys(group["name"] for group in groups if group["replayed"])
    generated = dict.fromkeys(group["name"] for group in groups if not group["replayed"])
    return list(replayed), list(generated)
