"""Whether lying pays, which lie is best, and where the market settles once agents adapt."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from market_sim.analysis.charts import marks, style
from market_sim.analysis.points import short_labels
from market_sim.analysis.results import Results, as_points, measures_of, run_of
from market_sim.analysis.totals import Frame
from market_sim.experiments.verdicts import INCONCLUSIVE, PROFITABLE
from market_sim.support.checks import as_choice, as_whole
from market_sim.support.errors import InputError
from market_sim.support.text import shown

_CURVE_COLUMNS = ("mechanism", "agent", "report", "utility", "truthful")


def deviation_gains(
    results: Results, *, points: Sequence[int] | None = None, ax: Axes | None = None
) -> Axes:
    """Plot each deviation's mean gain, with its interval and its verdict.

    Args:
        results: The results of a run.
        points: The numbers of the sweep points to show. The default is all of them.
        ax: The matplotlib axes to draw on. By default, a new figure is made.

    Returns:
        The axes that were drawn on.

    Examples:
        >>> results = ms.load_results("results/overbidding")
        >>> ax = ms.figures.deviation_gains(results)
        >>> ax.get_xlabel()
        'mean gain, with a joint 95% interval'
    """
    run, title = run_of(results), "Does deviating pay?"
    table = _lies(results, "deviations", points)
    if table.empty:
        return style.nothing(style.canvas(ax), title, "The scenario has no deviations.")
    # Each lie has a row for its heading, and then one for each point.
    table["row"] = table.index + table.groupby("deviation").ngroup() + 1
    labels, headings = table["where"].tolist(), table.drop_duplicates("deviation")
    ax = style.canvas(ax, labels + [""] * len(headings))
    estimates = table[["mean_gain", "ci_low", "ci_high"]]
    marks.dots(ax, labels, estimates, style.point_looks(run, table["point"]), table["row"].tolist())
    ax.margins(x=0.08)
    beside: dict[str, Any] = {
        "va": "center",
        "parse_math": False,
        "transform": ax.get_yaxis_transform(),
    }
    for row, lie in zip(headings["row"] - 1, headings["lie"], strict=True):
        # The band hides the grid and the line at 0, which would cross the words.
        ax.axhspan(row - 0.42, row + 0.42, color=ax.get_facecolor(), linewidth=0, zorder=2)
        ax.axhspan(row - 0.42, row + 0.42, color=style.ink(), alpha=0.08, linewidth=0, zorder=2)
        ax.text(0.015, row, style.fitted(lie, 44, 1), weight="bold", **beside)
    for row, gain, verdict in zip(table["row"], table["mean_gain"], table["verdict"], strict=True):
        weight = "bold" if verdict == PROFITABLE else "normal"
        slant = "italic" if verdict == INCONCLUSIVE else "normal"
        ax.text(1.02, row, verdict, weight=weight, style=slant, **beside)
        if not math.isnan(gain):
            number = f"{gain:+.2f}" if 0.01 <= abs(gain) < 1000 else f"{gain:.2g}"
            ax.annotate(
                number.replace("-", "\N{MINUS SIGN}"),
                (1.02, row),
                (10.5, 0),
                xycoords=beside["transform"],
                textcoords="offset fontsize",
                ha="right",
                va="center",
                weight=weight,
                parse_math=False,
                gid=style.WIDE_ONLY,
            )
    return style.finish(ax, title, "mean gain, with a joint 95% interval")


def gain_distribution(
    results: Results, *, points: Sequence[int] | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the share of a group's agents who gain at most a given amount by each deviation.

    Each sampled agent counts with its `weight`. A new figure has a panel for each deviation.

    Args:
        results: The results of a run.
        points: The numbers of the sweep points to show. The default is all of them.
        ax: The matplotlib axes to draw all deviations on. By default, a new figure is made.

    Returns:
        The axes that were drawn on, or the last of the panels.

    Examples:
        >>> results = ms.load_results("results/overbidding")
        >>> ms.figures.gain_distribution(results).get_xlabel()
        'gain from deviating'
    """
    run, title = run_of(results), "Who gains by deviating"
    gains = _lies(results, "gains", points)
    if gains.empty:
        return style.nothing(style.canvas(ax), title, "No agent was sampled.")
    keys = ["deviation", "point"]
    gains["share"] = gains["weight"] / gains.groupby(keys)["weight"].transform("sum")
    parts = [own for _, own in gains.groupby("deviation")] if ax is None else [gains]
    height = 1.2 + 1.4 * len(parts)
    panels = style.panels(len(parts), height, height - 1) if ax is None else [style.canvas(ax)]
    for ax, own in zip(panels, parts, strict=True):
        own = own.assign(line=own.groupby(keys).ngroup())
        firsts, is_one = own.drop_duplicates(keys), own["deviation"].nunique() == 1
        steps = own.groupby(["line", "gain"], as_index=False)["share"].sum()
        lines = marks.cumulative(ax, steps, "gain", style.point_looks(run, firsts["point"]))
        labels = firsts["where"] if is_one else firsts["where"] + ": " + firsts["lie"]
        style.legend(ax, list(zip(lines, labels, strict=True)))
        x = "gain from deviating" if ax is panels[-1] else ""
        style.finish(ax, own["lie"].iloc[0] if is_one else title, x, "share of agents")
    return panels[-1]


def _lies(results: Results, table: str, points: Sequence[int] | None) -> Frame:
    """A table's rows in the scenario's order of deviations, with the `lie` and `where` in words."""
    rows: Frame = run_of(results).table(table)
    if points is not None:
        rows = rows[rows["point"].isin(as_points(points))]
    named, where = [], short_labels(run_of(results).table("points"))
    for number, own in rows.drop_duplicates(["deviation", "point"]).groupby("deviation"):
        lies = [f"{style.fitted(row.group, 24, 1)} → {row.policy}" for row in own.itertuples()]
        for point, lie in zip(own["point"], lies, strict=True):
            if len(set(lies)) == 1:
                named.append((number, point, lie, where[point]))
            else:  # a search or a sweep has changed the lie from point to point
                named.append((number, point, f"deviation {number}", f"{where[point]},\n{lie}"))
    words = pd.DataFrame(named, columns=["deviation", "point", "lie", "where"])
    return words.merge(rows).sort_values(["deviation", "point"], ignore_index=True)


def utility_curve(
    curve: pd.DataFrame, *, ax: Axes | None = None, colours_of: Results | None = None
) -> Axes:
    """Plot an agent's utility against its report, and mark the truthful report.

    Args:
        curve: A DataFrame from `ms.utility_curve`.
        ax: The matplotlib axes to draw on. By default, a new figure is made.
        colours_of: The results of a run, to give the mechanism the colour that it has there.

    Returns:
        The axes that were drawn on.

    Examples:
        >>> market = ms.load_market("budget-check.yaml")
        >>> curve = ms.utility_curve(market, "imc-ss", "P3")
        >>> ax = ms.figures.utility_curve(curve)
        >>> ax.get_ylabel()
        'true utility'
    """
    _check_curve(curve)
    ax = style.canvas(ax)
    mechanism, agent = str(curve["mechanism"].iloc[0]), str(curve["agent"].iloc[0])
    truth = curve[curve["truthful"]].iloc[0]
    run = None if colours_of is None else run_of(colours_of)
    colour = style.mechanism_looks(run, mechanism)[mechanism].color
    width = style.ours("lines.linewidth", 2.2)
    ax.plot(curve["report"], curve["utility"], color=colour, linewidth=width)
    ax.axvline(truth["report"], color=style.ink(), linewidth=0.8, linestyle="--")
    ax.plot([truth["report"]], [truth["utility"]], "o", color=style.ink())
    ax.text(
        truth["report"],
        0.98,
        " truth",
        va="top",
        transform=ax.get_xaxis_transform(),
        parse_math=False,
    )
    ax.margins(y=0.15)
    return style.finish(ax, f"{agent} under {mechanism}", "reported price", "true utility")


def _check_curve(curve: object) -> None:
    if not isinstance(curve, pd.DataFrame):
        problem = f"got {shown(curve)}"
    elif missing := [name for name in _CURVE_COLUMNS if name not in curve.columns]:
        problem = f"but this one has no column '{missing[0]}'"
    elif not curve["truthful"].any():
        problem = "but this one has no truthful row"
    else:
        return
    raise InputError(f"expected a DataFrame from ms.utility_curve, {problem}.", ("curve",))


_NO_EQUILIBRIA = "These results are not from `market-sim equilibrium`."
_RING: dict[str, Any] = {"marker": "o", "markersize": 12, "fillstyle": "none", "linestyle": ""}


def gain_curve(results: Results, deviation: int | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot a searched deviation's gain against its parameter, with a band, at each point.

    Args:
        results: The results of a run.
        deviation: Its place in the scenario's `deviations`. The default is the first searched one.
        ax: The matplotlib axes to draw on. By default, a new figure is made.

    Returns:
        The axes that were drawn on.

    Examples:
        >>> lie = {"group": "workers", "policy": {"scale": {"search": [0.5, 3]}}, "agents": 20}
        >>> small = {"duration": 20, "replications": 1, "deviations": [lie]}
        >>> results = ms.run("quickstart.yaml", overrides=small, progress=False)
        >>> ms.figures.gain_curve(results).get_xlabel()
        'x, in scale(x)'
    """
    run, ax = run_of(results), style.canvas(ax)
    rows: Frame = run.table("searches")
    chosen = rows["deviation"].min() if deviation is None else as_whole(deviation, ("deviation",))
    rows = rows[rows["deviation"] == chosen]
    is_searched, rows = len(rows) > 0, rows.dropna(subset="mean_gain")
    if rows.empty:
        why = "No agent was sampled." if is_searched else "This deviation has no number to search."
        return style.nothing(ax, "The best lie", why)
    labels = short_labels(run.table("points"))
    rows = rows.assign(line=rows.groupby("point").ngroup(), mean=rows["mean_gain"])
    points, best = sorted(rows["point"].unique()), rows[rows["chosen"]]
    lines = marks.bands(ax, rows, "value", style.point_looks(run, points))
    (ring,) = ax.plot(best["value"], best["mean"], color=style.ink(), **_RING)
    ax.axhline(0, color=style.ink(), linewidth=0.8)
    style.legend(ax, [*zip(lines, map(labels.__getitem__, points), strict=True), (ring, "chosen")])
    title, policy = f"The best lie for {rows['group'].iloc[0]}", rows["policy"].iloc[0]
    return style.finish(ax, title, f"x, in {policy}", "mean gain")


def equilibrium_outcomes(
    results: Results, measure: str = "welfare", *, ax: Axes | None = None
) -> Axes:
    """Plot a measure at each equilibrium, beside what it is when everyone tells the truth.

    Args:
        results: What `ms.equilibrium` returned.
        measure: "welfare" or "platform_utility".
        ax: The matplotlib axes to draw on. By default, a new figure is made.

    Returns:
        The axes that were drawn on.

    Examples:
        >>> results = ms.load_results("results/first-price")
        >>> ms.figures.equilibrium_outcomes(results).get_xlabel()
        'welfare per round, with a 95% interval'
    """
    measures = measures_of(results)
    rows, per = measures.outcomes(), measures.per_in_words(measures.fair_per)
    words = as_choice(measure, ("welfare", "platform_utility"), ("measure",)).replace("_", " ")
    labels = list(_equilibrium_labels(results).values())
    ax, title = style.canvas(ax, labels), f"{words.capitalize()} once agents adapt"
    if rows.empty:
        return style.nothing(ax, title, _NO_EQUILIBRIA)
    (truthful,) = ax.plot(rows[f"truthful_{measure}"], range(len(rows)), color=style.ink(), **_RING)
    estimates = rows[[measure, f"{measure}_ci_low", f"{measure}_ci_high"]]
    marks.dots(ax, labels, estimates, style.point_looks(run_of(results), rows["point"]))
    adapted = Line2D([], [], color=style.ink(), marker="o")
    style.legend(ax, [(truthful, "if all were truthful"), (adapted, "at the equilibrium")])
    return style.finish(ax, title, f"{words} {per}, with a 95% interval")


def equilibrium_shares(results: Results, *, ax: Axes | None = None) -> Axes:
    """Plot the share of each group that follows each policy, at each equilibrium.

    Args:
        results: What `ms.equilibrium` returned.
        ax: The matplotlib axes to draw on. By default, a new figure is made.

    Returns:
        The axes that were drawn on.

    Examples:
        >>> results = ms.load_results("results/first-price")
        >>> ms.figures.equilibrium_shares(results).get_xlabel()
        'share of the group'
    """
    shares: Frame = run_of(results).table("shares")
    shares = shares[shares["share"] > 0]
    bars = list(shares.groupby(["point", "equilibrium", "group"], sort=False))
    names = _equilibrium_labels(results)
    labels = [f"{names[p, e]},\n{group}" for (p, e, group), _ in bars]
    ax, title = style.canvas(ax, labels), "What agents do at each equilibrium"
    if not bars:
        return style.nothing(ax, title, _NO_EQUILIBRIA)
    lies = [policy for policy in shares["policy"].unique() if policy != "truthful"]
    colours = {"truthful": "#CCCCCC"} if (shares["policy"] == "truthful").any() else {}
    colours |= dict(zip(lies, style.colours(len(lies)), strict=True))
    for row, (_, own) in enumerate(bars):
        left, fill = own["share"].cumsum() - own["share"], own["policy"].map(colours)
        ax.barh(row, own["share"], 0.6, left, color=fill, edgecolor=ax.get_facecolor())
    style.label_rows(ax, labels)
    ax.xaxis.set_major_formatter(style.percentages())
    ax.set_xlim(0, 1)
    style.legend(ax, [(Patch(color=colour), policy) for policy, colour in colours.items()])
    return style.finish(ax, title, "share of the group")


def _equilibrium_labels(results: Results) -> dict[tuple[int, int], str]:
    points = short_labels(run_of(results).table("points"))
    rows: Frame = run_of(results).table("outcomes")
    several = rows.groupby("point").size() > 1
    return {
        (row.point, row.equilibrium): points[row.point]
        + (f", no. {row.equilibrium}" if several[row.point] else "")
        + ("" if row.converged else " (unsettled)")
        for row in rows.itertuples()
    }
