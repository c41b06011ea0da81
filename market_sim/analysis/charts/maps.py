"""The sites on a map: where jobs go unserved, and what is paid where."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from market_sim.analysis.charts import style
from market_sim.analysis.logged_run import LoggedRun
from market_sim.analysis.points import titled
from market_sim.analysis.results import Results, run_of
from market_sim.analysis.totals import Frame
from market_sim.support.checks import as_choice

_MEASURES = {
    "unserved": ("Where jobs go unserved", "share of jobs not done", "YlOrRd"),
    "payment": ("What is paid where", "payment for a task", "GnBu"),
}
_MOST_NAMED = 15
_NO_VALUE = "#BBBBBB"


def site_map(
    results: Results, measure: str = "unserved", *, point: int = 0, ax: Axes | None = None
) -> Axes:
    """Map a run's sites. A dot's area follows the number of jobs that wanted its site.

    Args:
        results: The results of a run whose scenario has `sites`.
        measure: What the colour shows. "unserved" is the share of a site's jobs that left without
            being done, or that failed, among those that took part in a round. "payment" is what
            providers were paid for a task there, on average, with a bundle's payment spread evenly
            over its tasks. A hire that failed counts with what it was paid in the end.
        point: The number of the sweep point to show.
        ax: The matplotlib axes to draw on. By default, a new figure is made.

    Returns:
        The axes that were drawn on.

    Examples:
        >>> results = ms.run("city.yaml", overrides={"duration": 60}, progress=False)
        >>> ms.figures.site_map(results, "payment").get_xlabel()
        'x'
    """
    heading, label, colours = _MEASURES[as_choice(measure, _MEASURES, ("measure",))]
    run = run_of(results)
    point = run.point_number(point)
    if measure == "unserved" and run.can_fail([point]):
        label = "share of jobs not delivered"
    sites = site_totals(run, point)
    ax, title = style.canvas(ax, height=5), titled(run, point, heading)
    if sites.empty:
        return style.nothing(ax, title, "This run has no sites.")
    on_earth = bool(sites["lat"].notna().any())
    x, y = ("lon", "lat") if on_earth else ("x", "y")
    largest = min(400.0, 30_000 / len(sites))
    sites["area"] = np.maximum(largest * sites["jobs"] / max(sites["jobs"].max(), 1), largest / 16)
    known, blank = sites[sites[measure].notna()], sites[sites[measure].isna()]
    ax.scatter(blank[x], blank[y], blank["area"], _NO_VALUE, marker="x", linewidths=0.7)
    top = 1 if measure == "unserved" else known[measure].max()
    scale = Normalize(0, top if top > 0 else 1)
    palette = ListedColormap(colormaps[colours](np.linspace(0.25, 1, 256)))  # no dot is white
    dots = ax.scatter(
        known[x], known[y], known["area"], known[measure], cmap=palette, linewidths=0, norm=scale
    )
    bar = ax.figure.colorbar(
        dots, ax=ax, shrink=0.8, format=style.percentages() if measure == "unserved" else None
    )
    bar.set_label(label, parse_math=False)
    style.set_fonts(bar.ax)
    _name_sites(ax, sites, x, y)
    shrinking = np.cos(np.radians(sites["lat"].mean())) if on_earth else 1
    ax.set_aspect(1 / max(shrinking, 0.01), adjustable="datalim")
    ax.margins(0.08)
    ax.ticklabel_format(useOffset=False)
    ax.xaxis.set_major_locator(MaxNLocator(6))
    if len(blank):
        cross = Line2D([], [], color=_NO_VALUE, marker="x", linestyle="")
        style.legend(ax, [(cross, "no job" if measure == "unserved" else "nobody hired")], top=0.06)
    style.finish(ax, title, *(("longitude", "latitude") if on_earth else ("x", "y")))
    ax.grid(style.ours("axes.grid", False))
    return ax


def _name_sites(ax: Axes, sites: Frame, x: str, y: str) -> None:
    for _, site in sites.iterrows() if len(sites) <= _MOST_NAMED else ():
        ax.annotate(
            style.fitted(site["task"], 16, 1),
            (site[x], site[y]),
            (0, 3 + np.sqrt(site["area"]) / 2),
            textcoords="offset points",
            ha="center",
            fontsize="small",
            parse_math=False,
        )


_VISIT = ["agent", "visit", "round"]
_SUMS = ["jobs", "not_done", "tasks_hired", "paid"]


def site_totals(run: LoggedRun, point: int) -> Frame:
    """The point's sites, each with its `jobs`, the share `unserved`, and the mean `payment`.

    A job counts once at each site that it wanted, if it took part in a round and has left.
    """
    sites = run.table("sites")
    sites = sites[sites["point"] == point].set_index("task")
    sums = pd.DataFrame(0.0, sites.index, _SUMS)
    for replication in run.finished_replications()[point] if len(sites) else ():
        for part in _sums(run, point, replication):
            sums += part.reindex(sites.index, columns=_SUMS).fillna(0).astype(float)
    unserved, payment = sums["not_done"] / sums["jobs"], sums["paid"] / sums["tasks_hired"]
    return sites.assign(jobs=sums["jobs"], unserved=unserved, payment=payment).reset_index()


def _sums(run: LoggedRun, point: int, replication: int) -> Iterator[Frame]:
    unit, jobs = {"point": point, "replication": replication}, []
    columns = ["agent", "visit", "side", "arrived", "rounds", "status", "first_round"]
    for chunk in run.scan("visits", columns, **unit):
        visits = run.totals.measured_visits(chunk.to_pandas()).dropna()
        visits = visits[(visits["side"] == "requester") & (visits["status"] != "waiting")]
        first = visits.assign(round=visits["first_round"].astype(int))
        jobs.append(
            first.assign(jobs=1, not_done=first["status"] != "served")[[*_VISIT, *_SUMS[:2]]]
        )
    if not jobs:
        return
    ended = pd.concat(jobs)
    for chunk in run.scan("bids", [*_VISIT, "side", "tasks", "won", "transfer"], **unit):
        bids = chunk.to_pandas()
        now = ended[ended["round"].between(bids["round"].min(), bids["round"].max())]
        wanted = bids.merge(now, on=_VISIT).explode("tasks").drop_duplicates([*_VISIT, "tasks"])
        yield wanted.groupby("tasks")[_SUMS[:2]].sum()
        hires = run.totals.measured_rounds(bids[bids["won"] & (bids["side"] == "provider")])
        each = hires.assign(tasks_hired=1, paid=hires["transfer"] / hires["tasks"].map(len))
        yield each.explode("tasks").groupby("tasks")[_SUMS[2:]].sum()
