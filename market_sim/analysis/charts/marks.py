"""What seaborn draws from tidy tables. It takes a second to import, so each function does that."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from market_sim.analysis.charts import style
from market_sim.analysis.charts.style import Look, ink
from market_sim.analysis.totals import INTERVAL, Frame

# Each estimate is given as three values: its mean and the ends of our interval. Their median and
# their range are then exactly those numbers, and seaborn estimates nothing of its own.
_AS_GIVEN = {"estimator": "median", "errorbar": ("pi", 100), "legend": False}


def _tidy(table: Frame, *keys: str) -> Frame:
    once = table[[*keys, *INTERVAL]].drop_duplicates(list(keys))  # two grids may share a point
    return once.melt(list(keys), value_name="estimate")


def _hues(looks: Sequence[Look]) -> dict[str, Any]:
    """seaborn sees only the lines' numbers, since it would read users' names as mathematics."""
    return {"hue": "line", "palette": dict(enumerate(look.color for look in looks))}


def _dashes(looks: Sequence[Look]) -> list[tuple[float, ...]]:
    """Lines that have one look, such as a mechanism's at several settings, differ in dashes."""
    patterns = [(), (4, 1.5), (1, 1), *((5, 1.5) + (1, 1.5) * n for n in range(1, len(looks)))]
    return [patterns[looks[:place].count(look)] for place, look in enumerate(looks)]


def bands(ax: Axes, table: Frame, x: str, looks: Sequence[Look]) -> list[Line2D]:
    """Draw the means against `x`, with their intervals, for each number in the column `line`."""
    import seaborn as sns

    before = len(ax.lines)
    sns.lineplot(
        _tidy(table.assign(x=table[x]), "line", "x"),
        x="x",
        y="estimate",
        style="line",
        markers=dict(enumerate(look.marker for look in looks)),
        dashes=dict(enumerate(_dashes(looks))),
        markeredgewidth=0,
        err_kws={"linewidth": 0},
        ax=ax,
        **_hues(looks) | _AS_GIVEN,
    )
    lines = ax.lines[before:]
    for line in lines:
        line.set_markevery(1 + len(line.get_xydata()) // 25)  # type: ignore[arg-type]
    return lines


def dots(
    ax: Axes,
    labels: Sequence[str],
    estimates: Frame,
    looks: Sequence[Look],
    rows: Sequence[float] | None = None,
) -> None:
    """A labelled row for each estimate: its mean, and a line over its interval."""
    import seaborn as sns

    kinds, rows = list(dict.fromkeys(looks)), rows or range(len(labels))
    table = pd.DataFrame(estimates.to_numpy(float), columns=INTERVAL)
    if table["mean"].notna().any():
        sns.pointplot(
            _tidy(table.assign(row=rows, line=[kinds.index(k) for k in looks]), "row", "line"),
            x="estimate",
            y="row",
            orient="y",
            native_scale=True,
            hue_order=range(len(kinds)),
            markers=[look.marker for look in kinds],
            linestyle="none",
            linewidth=style.ours("lines.linewidth", 2),
            markersize=style.ours("lines.markersize", 7),
            markeredgewidth=0,
            ax=ax,
            **_hues(kinds) | _AS_GIVEN,
        )
    ax.axvline(0, color=ink(), linewidth=0.8, zorder=1.8)
    style.label_rows(ax, labels, rows)


def cumulative(ax: Axes, table: Frame, x: str, looks: Sequence[Look]) -> list[Line2D]:
    """Draw the sum of the column `share` up to each `x`, for each number in the column `line`."""
    import seaborn as sns

    before, order = len(ax.lines), range(len(looks))[::-1]  # seaborn draws the last one first
    sns.ecdfplot(
        table,
        x=x,
        weights="share",
        stat="count",
        hue_order=order,
        legend=False,
        ax=ax,
        **_hues(looks),
    )
    lines = ax.lines[before:]
    for place, (line, look, dashes) in enumerate(zip(lines, looks, _dashes(looks), strict=True)):
        # Markers are staggered, so that lines which coincide can still be seen.
        steps = len(line.get_xydata()) - 1  # type: ignore[arg-type]
        marked = {1 + int(steps * (n + (place + 0.5) / len(looks)) / 4) for n in range(4)}
        line.set(marker=look.marker, markevery=sorted(marked), dashes=dashes, markeredgewidth=0)
    ax.set_ylim(-0.02, 1.02)
    ax.yaxis.set_major_formatter(style.percentages())
    return lines
