"""Who gets what, and how long they wait for it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from market_sim.analysis.charts import marks, style
from market_sim.analysis.points import short_labels, titled
from market_sim.analysis.results import Results, as_points, measures_of, run_of
from market_sim.analysis.totals import Frame, is_matched

_SHARES = style.SIDES[::-1]
_MOST_GROUPS = 8


def surplus(
    results: Results, *, points: Sequence[int] | None = None, ax: Axes | None = None
) -> Axes:
    """Plot how welfare per round is split among the platform, providers and requesters.

    A deficit is drawn to the left of zero. Where the points differ in their interval, the amounts
    are per unit of time.

    Args:
        results: The results of a run.
        points: The numbers of the sweep points to show. The default is all of them.
        ax: The matplotlib axes to draw on. By default, a new figure is made.

    Returns:
        The axes that were drawn on.

    Examples:
        >>> results = ms.load_results("results/welfare")
        >>> ax = ms.figures.surplus(results, points=[0, 5])
        >>> ax.get_xlabel()
        'utility per round'
    """
    run = run_of(results)
    labels = short_labels(run.table("points"))
    measures = measures_of(results)
    per = measures.fair_per
    utilities = {who: measures.means(f"{who}_utility", per).set_index("point") for who in _SHARES}
    means = pd.concat({who: rows["mean"] for who, rows in utilities.items()}, axis=1)
    if points is not None:
        means = means.reindex([run.point_number(point) for point in as_points(points)])
    rows = [labels[point] for point in means.index]
    ax, entries = style.canvas(ax, rows), []
    right, left = np.zeros((2, len(means)))
    for who in _SHARES:
        width, colour = means[who].fillna(0).to_numpy(), style.side_colour(who)
        if width.any():
            bars = ax.barh(
                range(len(means)), width, 0.6, np.where(width > 0, right, left), color=colour
            )
            entries.append((bars, who if who == "platform" else f"{who}s"))
        right, left = right + width.clip(min=0), left + width.clip(max=0)
    if not entries:
        return style.nothing(ax, "Who gets the surplus", "There is no surplus.")
    style.label_rows(ax, rows)
    style.legend(ax, entries)
    return style.finish(ax, "Who gets the surplus", f"utility {measures.per_in_words(per)}")


def group_utility(results: Results, *, point: int = 0, ax: Axes | None = None) -> Axes:
    """Plot each group's utility per visit, with a 95% interval.

    Args:
        results: The results of a run.
        point: The number of the sweep point to show.
        ax: The matplotlib axes to draw on. By default, a new figure is made.

    Returns:
        The axes that were drawn on.

    Examples:
        >>> results = ms.load_results("results/quickstart")
        >>> ax = ms.figures.group_utility(results)
        >>> ax.get_xlabel()
        'utility per visit'
    """
    run = run_of(results)
    point = run.point_number(point)
    about, groups = run.point(point), results.groups()
    groups = groups[groups["point"] == point]
    if about["single_requester"]:
        groups = groups[groups["side"] == "provider"]
    labels = [f"{row.group}, {row.policy}" for row in groups.itertuples()]
    ax, title = style.canvas(ax, labels), titled(run, point, "Utility by group")
    if groups.empty:
        return style.nothing(ax, title, "No agent arrived.")
    look, estimates = style.group_looks(run), groups[["utility", "ci_low", "ci_high"]]
    marks.dots(ax, labels, estimates, [look[group] for group in groups["group"]])
    return style.finish(ax, title, "utility per visit")


def waiting(results: Results, *, point: int = 0, ax: Axes | None = None) -> Axes:
    """Plot the share of each group's visits that were served within a given time of arriving.

    A job that failed counts too, since its wait ended when it was matched.

    Args:
        results: The results of a run.
        point: The number of the sweep point to show.
        ax: The matplotlib axes to draw on. By default, a new figure is made.

    Returns:
        The axes that were drawn on.

    Examples:
        >>> results = ms.load_results("results/quickstart")
        >>> ax = ms.figures.waiting(results)
        >>> ax.get_ylabel()
        'share of visits served'
    """
    run = run_of(results)
    point = run.point_number(point)
    step = run.point(point)["interval"] / 50

    def waits(frame: Frame) -> Frame:
        visits = run.totals.measured_visits(frame)
        served = is_matched(visits)
        steps = np.ceil(((visits["left"] - visits["arrived"]) / step).round(6)).where(served, 0)
        return visits[["group"]].assign(wait=steps * step, served=served, visits=1)

    columns = ["point", "group", "arrived", "left", "status", "rounds"]
    counts = run.totals.over("visits", columns, ["group", "wait"], waits, point=point)
    ax, title = style.canvas(ax), titled(run, point, "Waiting times")
    if not counts["served"].any():
        return style.nothing(ax, title, "Nobody was served.")
    sizes = counts.groupby("group")["visits"].sum()
    if len(sizes) > _MOST_GROUPS:
        counts = counts[counts["group"].isin(sizes.nlargest(_MOST_GROUPS).index)]
        title += f", the {_MOST_GROUPS} largest groups"
    end, look = 1.05 * counts["wait"].max() or 50 * step, style.group_looks(run)
    groups = counts["group"].unique().tolist()
    # Visits that were not served count in the whole, so a line may end below 100%.
    counts = counts.assign(share=counts["served"] / counts["group"].map(sizes))
    ends = pd.DataFrame([{"group": g, "wait": t, "share": 0.0} for g in groups for t in (0, end)])
    steps = pd.concat([counts, ends]).groupby(["group", "wait"], as_index=False)["share"].sum()
    steps["line"] = steps["group"].map(groups.index)
    lines = marks.cumulative(ax, steps, "wait", [look[group] for group in groups])
    ax.set_xlim(0, end)
    style.legend(ax, list(zip(lines, groups, strict=True)))
    since = run.in_time_unit("time since arrival", point)
    outcome = "matched" if run.can_fail([point]) else "served"
    return style.finish(ax, title, since, f"share of visits {outcome}")
