"""A sweep's points side by side."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from market_sim.analysis.charts import marks, style
from market_sim.analysis.efficiency import waiting_points
from market_sim.analysis.points import (
    along,
    argument_in,
    label_along,
    name_in,
    numeric_paths,
    on_one_axis,
    point_labels,
    short_labels,
)
from market_sim.analysis.results import Results, as_items, as_points, is_given, measures_of, run_of
from market_sim.analysis.totals import INTERVAL, Frame
from market_sim.support.checks import as_choice
from market_sim.support.errors import InputError

_NAMES = {
    "utility_per_provider": "average provider utility",
    "seconds": "running time in seconds",
    "wait_p50": "median wait",
    "wait_p90": "90th percentile of the wait",
    "earnings_gini": "inequality of earnings",
    "cancelled": "cancelled rounds",
}
_MOST_BOUNDED = 30


def _x_path(results: Results, x: str | None) -> str:
    if not (paths := numeric_paths(run_of(results))):
        raise InputError("no number is swept in this run. Use figures.by_point instead.")
    if not is_given(x):
        return paths[0]
    columns = run_of(results).table("points").columns
    return as_choice(x, [each for path in paths for each in on_one_axis(columns, path)], ("x",))


def _bands(results: Results, ax: Axes, means: Frame, x: str) -> list[Line2D]:
    """Draw a line with a band for each combination of the settings other than `x`.

    A column `suffix` tells several measures apart.
    """
    run = run_of(results)
    if (rows := along(run, means, x)).empty:
        return []
    rest = run.table("points").loc[rows["point"].unique()]
    rest = rest.drop(columns=on_one_axis(rest.columns, x))
    rest["mechanism"] = [label_along(run.point(point), x) for point in rest["point"]]
    # Points that differ only in `x` make one line, which is named after the first of them.
    first = rest.groupby(rest["point"].map(point_labels(rest)))["point"].transform("min")
    labels = rows["point"].map(first.map(short_labels(rest.loc[first.unique()])))
    rows["line"], names = (labels + rows.get("suffix", "")).factorize()
    firsts, look = rows.drop_duplicates("line"), style.mechanism_looks(run)
    shown_as = [look[mechanism] for mechanism in firsts["mechanism"]]
    lines = marks.bands(ax, rows, x, shown_as)
    for line, point in zip(lines, firsts["point"], strict=True):
        # A -mm mechanism's line often covers that of its -sm version, so it is dashed.
        if len(set(shown_as)) == len(lines) and not run.point(point)["single_requester"]:
            line.set_dashes((3, 2))
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=not (rows[x] % 1).any()))
    style.legend(ax, list(zip(lines, names, strict=True)))
    return lines


def _mechanism_names(mechanisms: Sequence[str] | None) -> list[str] | None:
    if isinstance(mechanisms, str):
        return [mechanisms]
    return None if mechanisms is None else as_items(mechanisms, "mechanisms", "['imc-mm']")


def _only(frame: Frame, names: list[str] | None) -> Frame:
    """The rows of the named mechanisms, or all rows if `names` is None."""
    if names is None:
        return frame
    labels = frame["mechanism"]
    known = list(dict.fromkeys([*labels.map(name_in), *labels]))
    chosen = [as_choice(name, known, ("mechanisms",)) for name in names]
    return frame[labels.isin(chosen) | labels.map(name_in).isin(chosen)]


def _means(results: Results, measure: str, per: str | None) -> tuple[Frame, str]:
    """The summary of one measure, with what its axis is to say."""
    measures = measures_of(results)
    per = measures.fair_per_of(measure) if per is None else per
    means = run_of(results).table("points").merge(measures.means(measure, per), on="point")
    if measure == "utility_per_provider":
        return means, "mean per round"
    if not measures.is_amount(measure):
        return means, measures.unit(measure, per)
    return means, f"{'total' if per == 'run' else 'mean'} {measures.per_in_words(per)}"


def _name(measure: str) -> str:
    return _NAMES.get(measure, measure.removeprefix("detail_").replace("_", " "))


def sweep(
    results: Results,
    measure: str = "welfare",
    *,
    x: str | None = None,
    mechanisms: Sequence[str] | None = None,
    ax: Axes | None = None,
    totals: bool = False,
    per: str | None = None,
) -> Axes:
    """Plot a measure against a swept number, with a line and a 95% band for each mechanism.

    Args:
        results: The results of a run.
        measure: Any that `Results.summary` takes.
        x: The swept path for the x axis. The default is the first one that is numeric.
        mechanisms: The names of the mechanisms to show. The default is all of them.
        ax: The matplotlib axes to draw on. By default, a new figure is made.
        totals: The same as `per="run"`.
        per: "round", "time" or "run". The default is per round, or per unit of time if the points
            differ in their interval.

    Returns:
        The axes that were drawn on.

    Examples:
        >>> results = ms.load_results("results/welfare")
        >>> ax = ms.figures.sweep(results, "platform_utility")
        >>> ax.get_xlabel()
        'providers.workers.arrivals.per_round'
    """
    x, (means, y) = _x_path(results, x), _means(results, measure, "run" if totals else per)
    means, ax, name = _only(means, _mechanism_names(mechanisms)), style.canvas(ax), _name(measure)
    if not _bands(results, ax, means, x):
        return style.nothing(ax, name.capitalize(), "No point has this measure.")
    if measure == "seconds":
        ax.set_ylim(bottom=0)
    return style.finish(ax, name.capitalize(), argument_in(x) or x, y)


def payment_bound(
    results: Results,
    *,
    x: str | None = None,
    mechanisms: Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot IMC's payments p, and their upper bound p', along a sweep.

    The budget check cancels a round if p' exceeds the round's income. Such a round counts as paying
    0 and keeps its p', so cancellations widen the gap between the lines.

    Args:
        results: The results of a run.
        x: The swept path for the x axis. The default is the first one that is numeric.
        mechanisms: The names of the mechanisms to show. The default is all of them.
        ax: The matplotlib axes to draw on. By default, a new figure is made.

    Returns:
        The axes that were drawn on.

    Examples:
        >>> results = ms.load_results("results/welfare")
        >>> ax = ms.figures.payment_bound(results, mechanisms=["imc-mm"])
        >>> ax.get_ylabel()
        'mean per round'
    """
    x, ax, title = _x_path(results, x), style.canvas(ax), "Payments p and their upper bound p'"
    names = _mechanism_names(mechanisms)
    if "detail_payment_bound" not in run_of(results).totals.measures:
        return style.nothing(ax, title, "Only the IMC mechanisms have this bound.")
    per = measures_of(results).fair_per
    bounds = _only(_means(results, "detail_payment_bound", per)[0], names)
    payments, y = _means(results, "payments", per)
    payments = payments[payments["point"].isin(bounds["point"])]
    both = pd.concat([payments.assign(suffix=", p"), bounds.assign(suffix=", p'")])
    _bands(results, ax, both.sort_values("point", kind="stable", ignore_index=True), x)
    return style.finish(ax, title, x, y)


def _rows(results: Results, ax: Axes | None, means: Frame) -> Axes:
    """Draw a labelled row for each point, with its mean and its interval."""
    run = run_of(results)
    where = short_labels(run.table("points"))
    labels = [where[point] for point in means["point"]]
    ax = style.canvas(ax, labels)
    marks.dots(ax, labels, means[INTERVAL], style.point_looks(run, means["point"]))
    return ax


def by_point(
    results: Results,
    measure: str = "welfare",
    *,
    points: Sequence[int] | None = None,
    ax: Axes | None = None,
    per: str | None = None,
) -> Axes:
    """Plot a measure at each point with a 95% interval, to set mechanisms side by side.

    Args:
        results: The results of a run.
        measure: Any that `Results.summary` takes.
        points: The numbers of the sweep points to show. The default is all of them.
        ax: The matplotlib axes to draw on. By default, a new figure is made.
        per: "round", "time" or "run". The default is per round, or per unit of time if the points
            differ in their interval.

    Returns:
        The axes that were drawn on.

    Examples:
        >>> results = ms.load_results("results/overbidding")
        >>> ax = ms.figures.by_point(results, "welfare")
        >>> ax.get_xlabel()
        'mean per round, with a 95% interval'
    """
    means, unit = _means(results, measure, per)
    if points is not None:
        means = means[means["point"].isin(as_points(points))]
    ax = _rows(results, ax, means)
    return style.finish(ax, _name(measure).capitalize(), f"{unit}, with a 95% interval")


def efficiency(
    results: Results,
    *,
    x: str | None = None,
    rounds: int | None = None,
    ax: Axes | None = None,
    hindsight: bool | None = None,
    replications: int | None = None,
) -> Axes:
    """Plot welfare as a share of its upper bound, along a sweep or with a row for each point.

    Either bound takes a hire as delivered. The one with hindsight also takes the logged arrivals
    as given.

    Args:
        results: The results of a run.
        x: The swept path for the x axis. The default is the first one that is numeric.
        rounds: How many rounds to sample at each point, as in `Results.efficiency`.
        ax: The matplotlib axes to draw on. By default, a new figure is made.
        hindsight: Whether to use the bound with hindsight over whole runs, or the LP bound of each
            round. The default is hindsight if agents wait and `rounds` is left out.
        replications: How many replications of each point hindsight takes in. The default is all.

    Returns:
        The axes that were drawn on.

    Examples:
        >>> results = ms.load_results("results/overbidding")
        >>> ax = ms.figures.efficiency(results, rounds=5)
        >>> ax.get_xlabel()
        'welfare ÷ LP bound'
    """
    run = run_of(results)
    points = run.table("points")
    if is_given(x) or numeric_paths(run):
        x = _x_path(results, x)
        points = along(run, points, x)
        if rounds is None and len(points) > _MOST_BOUNDED:  # each point takes many LP solves
            values = np.sort(points[x].unique())
            kept = np.quantile(values, [0, 0.1, 0.25, 0.5, 1], method="nearest")
            points = points[points[x].isin(kept)]
    chosen = points["point"].tolist()
    if hindsight is None:
        is_possible = rounds is None and run.manifest["format_version"] > 1
        is_needed = replications is not None or bool(waiting_points(run) & set(chosen))
        hindsight = is_possible and is_needed
    shares = results.efficiency(rounds, chosen, hindsight=hindsight, replications=replications)
    shares, title = shares.dropna(subset="mean"), "Efficiency"
    share = "welfare ÷ bound with hindsight" if hindsight else "welfare ÷ LP bound"
    if shares.empty:
        return style.nothing(
            style.canvas(ax), title, "No round that was examined had anything to gain from trade."
        )
    limits = (min(0, shares["mean"].min()) - 0.02, 1.02)
    if x:
        ax = style.canvas(ax)
        _bands(results, ax, shares, x)
        ax.set_ylim(limits)
        ax.yaxis.set_major_formatter(style.percentages())
        return style.finish(ax, title, argument_in(x) or x, share)
    ax = _rows(results, ax, shares)
    ax.set_xlim(limits)
    ax.xaxis.set_major_formatter(style.percentages())
    return style.finish(ax, title, share)
