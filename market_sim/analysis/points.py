"""Telling a sweep's points apart, and finding those that go together."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from market_sim.analysis.logged_run import LoggedRun
from market_sim.analysis.totals import Frame
from market_sim.mechanisms.mechanism import TIME_LIMIT
from market_sim.storage.manifest import PointRecord
from market_sim.support.checks import as_choice
from market_sim.support.plugins.arguments import Arguments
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
            ([row["mechanism"]] if mixed else [])
            + [f"{names[path]} {spell_value(row[path])}" for path in names]
        )
        for row in points.to_dict("records")
    }


def short_labels(points: pd.DataFrame) -> dict[int, str]:
    """Label points for a figure. A long label keeps only the parts of settings that differ."""
    labels = point_labels(points)
    if max(map(len, labels.values()), default=0) > 38:
        texts = [path for path in settings(points) if not is_numeric_dtype(points[path])]
        labels = point_labels(points.assign(**{p: _differing_parts(points[p]) for p in texts}))
    if max(map(len, labels.values()), default=0) > 72:  # a figure may cut off what differs
        return {point: f"point {point}, {label}" for point, label in labels.items()}
    return labels


def titled(run: LoggedRun, point: int, title: str) -> str:
    """Add the label of the sweep point to a figure's title."""
    return f"{title}: {short_labels(run.table('points'))[point]}"


def _differing_parts(values: Frame) -> Frame:
    """Drop what all values share: {normal: {mean: 2, sd: 1}} may become "mean: 2"."""
    parts = {
        value: [part.strip() for part in re.findall(r"(?:\[[^\]]*\]|[^{},])+", value)]
        for value in values.dropna()
    }
    shorter = {
        value: " ".join(part for part in own if not all(part in each for each in parts.values()))
        for value, own in parts.items()
    }
    is_clear = all(shorter.values()) and len(set(shorter.values())) == len(shorter)
    return values.map(shorter) if is_clear else values


def numeric_paths(run: LoggedRun) -> list[str]:
    """The swept paths that can be an x axis."""
    points = run.table("points")
    numeric = [path for path in settings(points) if is_numeric_dtype(points[path])]
    first = [path for path in numeric if path == on_one_axis(numeric, path)[0]]
    return [path for path in first if along(run, points, path)[path].nunique() > 1]


def on_one_axis(paths: Iterable[str], path: str) -> list[str]:
    """Arguments of one name share an axis, such as the budgets of two mechanisms."""

    def axis(path: str) -> str:
        return argument_in(path) or f".{path}"

    return [other for other in paths if axis(other) == axis(path)]


def argument_in(path: str) -> str:
    """What follows platform.mechanism.NAME in the path, if anything."""
    inside = path.startswith(f"{MECHANISM}.")
    return path.removeprefix(f"{MECHANISM}.").partition(".")[2] if inside else ""


def label_along(point: PointRecord, *paths: str) -> str:
    """The mechanism's label, without the arguments that `paths` sweep."""
    swept = [argument_in(path).partition(".")[0] for path in paths]
    arguments = point.get("mechanism_arguments", {}).items()
    kept = {key: value for key, value in arguments if key not in swept}
    return Arguments((), kept).label(name_in(point["mechanism"]))


def along(run: LoggedRun, frame: Frame, path: str) -> Frame:
    """Keep the rows of `frame` whose points belong to a grid that sweeps `path`."""
    swept = [on_one_axis(point["swept"], path) for point in run.points]
    frame = frame[[bool(swept[point]) for point in frame["point"]]]
    values = [row[swept[row["point"]][0]] for row in frame.to_dict("records")]
    return frame.assign(**{path: np.array(values, float)}).dropna(subset=path)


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
