"""Who gets what, and how long they wait for it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from market_sim.analysis.arguments import as_points
from market_sim.analysis.charts import style
from market_sim.analysis.charts.timeline import titled
from market_sim.analysis.points import short_labels
from market_sim.analysis.results import Results, run_of
from market_sim.analysis.totals import Frame

_SHARES = {"platform": style.PLATFORM, "provider": style.PROVIDERS, "requester": style.REQUESTERS}


def surplus(
    results: Results, *, points: Sequence[int] | None = None, ax: Axes | None = None
) -> Axes:
    """Plot how welfare per round is split among the platform, providers and requesters.

    A deficit is drawn to the left of zero.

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
    labels = short_labels(run_of(results).table("points"))
    means = pd.concat(
        {
            who: run_of(results).totals.means(f"{who}_utility").set_index("point")["mean"]
            for who in _SHARES
        },
        axis=1,
    )
    if points is not None:
        means = means.reindex([run_of(results).point_number(point) for point in as_points(points)])
    ax, entries = style.canvas(ax, len(means)), []
    right, left = np.zeros((2, len(means)))
    for who, colour in _SHARES.items():
        width = means[who].fillna(0).to_numpy()
        if width.any():
            bars = ax.barh(
                range(len(means)), width, 0.6, np.where(width > 0, right, left), color=colour
            )
            entries.append((bars, who if who == "platform" else f"{who}s"))
        right, left = right + width.clip(min=0), left + width.clip(max=0)
    if not entries:
        return style.nothing(ax, "Who gets the surplus", "There is no surplus.")
    style.label_rows(ax, [labels[point] for point in means.index])
    style.legend(ax, entries)
    return style.finish(ax, "Who gets the surplus", "utility per round")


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
    point = run_of(results).point_number(point)
    about, groups = run_of(results).point(point), results.groups()
    groups = groups[groups["point"] == point]
    if about["single_requester"]:
        groups = groups[groups["side"] == "provider"]
    ax, title = style.canvas(ax, len(groups)), titled(results, point, "Utility by group")
    if groups.empty:
        return style.nothing(ax, title, "No agent arrived.")
    labels = [
        f"{group}, {policy}"
        for group, policy in zip(groups["group"], groups["policy"], strict=True)
    ]
    looks = [{"color": _SHARES[side], "marker": "o"} for side in groups["side"]]
    style.dots(ax, labels, groups[["utility", "ci_low", "ci_high"]], looks)
    return style.finish(ax, title, "utility per visit")


def waiting(results: Results, *, point: int = 0, ax: Axes | None = None) -> Axes:
    """Plot the share of each group's visits that were served within a given time of arriving.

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
    point = run_of(results).point_number(point)
    totals = run_of(results).totals
    step = run_of(results).point(point)["interval"] / 50

    def waits(frame: Frame) -> Frame:
        visits = totals.measured_visits(frame)
        served = visits["status"] == "served"
        steps = np.ceil(((visits["left"] - visits["arrived"]) / step).round(6)).where(served, 0)
        return visits[["group"]].assign(wait=steps * step, served=served, visits=1)

    columns = ["point", "group", "arrived", "left", "status", "rounds"]
    counts = totals.over("visits", columns, ["group", "wait"], waits, point=point)
    ax, title = style.canvas(ax), titled(results, point, "Waiting times")
    if not counts["served"].any():
        return style.nothing(ax, title, "Nobody was served.")
    sizes = counts.groupby("group")["visits"].sum()
    if len(sizes) > len(style.OTHERS):
        counts = counts[counts["group"].isin(sizes.nlargest(len(style.OTHERS)).index)]
        title += f", the {len(style.OTHERS)} largest groups"
    end, entries = 1.05 * counts["wait"].max() or 50 * step, []
    for i, (group, own) in enumerate(counts.groupby("group")):
        share = own["served"].cumsum() / own["visits"].sum()
        colour = style.OTHERS[i % len(style.OTHERS)]
        times, shares = [0, *own["wait"], end], [0, *share, share.iloc[-1]]
        (line,) = ax.step(times, shares, where="post", color=colour)
        entries.append((line, group))
    ax.set(xlim=(0, end), ylim=(0, 1.02))
    ax.yaxis.set_major_formatter(style.percentages())
    style.legend(ax, entries)
    since = run_of(results).in_time_unit("time since arrival", point)
    return style.finish(ax, title, since, "share of visits served")
