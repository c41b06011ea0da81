"""The best lie, and where the market settles."""

from __future__ import annotations

from typing import Any

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from market_sim.analysis.charts import looks, marks, style
from market_sim.analysis.points import short_labels
from market_sim.analysis.results import Results, run_of
from market_sim.analysis.totals import Frame
from market_sim.support.checks import as_choice, as_whole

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
    labels, look = short_labels(run.table("points")), looks.of_mechanisms(run)
    rows = rows.assign(line=rows.groupby("point").ngroup(), mean=rows["mean_gain"])
    points, best = sorted(rows["point"].unique()), rows[rows["chosen"]]
    lines = marks.bands(ax, rows, "value", [look[run.points[p]["mechanism"]] for p in points])
    (ring,) = ax.plot(best["value"], best["mean"], color=looks.ink(), **_RING)
    ax.axhline(0, color=looks.ink(), linewidth=0.8)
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
    rows: Frame = run_of(results).table("outcomes")
    words = as_choice(measure, ("welfare", "platform_utility"), ("measure",)).replace("_", " ")
    labels = list(_labels(results).values())
    ax, title = style.canvas(ax, labels), f"{words.capitalize()} once agents adapt"
    if rows.empty:
        return style.nothing(ax, title, _NO_EQUILIBRIA)
    run, look = run_of(results), looks.of_mechanisms(run_of(results))
    (truthful,) = ax.plot(rows[f"truthful_{measure}"], range(len(rows)), color=looks.ink(), **_RING)
    estimates = rows[[measure, f"{measure}_ci_low", f"{measure}_ci_high"]]
    marks.dots(ax, labels, estimates, [look[run.points[p]["mechanism"]] for p in rows["point"]])
    adapted = Line2D([], [], color=looks.ink(), marker="o")
    style.legend(ax, [(truthful, "if all were truthful"), (adapted, "at the equilibrium")])
    return style.finish(ax, title, f"{words} per round, with a 95% interval")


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
    names = _labels(results)
    labels = [f"{names[p, e]},\n{group}" for (p, e, group), _ in bars]
    ax, title = style.canvas(ax, labels), "What agents do at each equilibrium"
    if not bars:
        return style.nothing(ax, title, _NO_EQUILIBRIA)
    lies = [policy for policy in shares["policy"].unique() if policy != "truthful"]
    colours = {"truthful": "#CCCCCC"} if (shares["policy"] == "truthful").any() else {}
    colours |= dict(zip(lies, looks.colours(len(lies)), strict=True))
    for row, (_, own) in enumerate(bars):
        left, fill = own["share"].cumsum() - own["share"], own["policy"].map(colours)
        ax.barh(row, own["share"], 0.6, left, color=fill, edgecolor=ax.get_facecolor())
    style.label_rows(ax, labels)
    ax.xaxis.set_major_formatter(style.percentages())
    ax.set_xlim(0, 1)
    style.legend(ax, [(Patch(color=colour), policy) for policy, colour in colours.items()])
    return style.finish(ax, title, "share of the group")


def _labels(results: Results) -> dict[tuple[int, int], str]:
    points = short_labels(run_of(results).table("points"))
    rows: Frame = run_of(results).table("outcomes")
    several = rows.groupby("point").size() > 1
    return {
        (row.point, row.equilibrium): points[row.point]
        + (f", no. {row.equilibrium}" if several[row.point] else "")
        + ("" if row.converged else " (unsettled)")
        for row in rows.itertuples()
    }
