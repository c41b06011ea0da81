"""The part of a report's notebook in which the user goes on: the tables, and cells to change."""

from __future__ import annotations

import itertools
import json
from collections.abc import Iterator
from typing import NamedTuple

from pandas.api.types import is_numeric_dtype

from market_sim.analysis.logged_run import LoggedRun
from market_sim.analysis.measures import Measures
from market_sim.analysis.points import matching_points, settings
from market_sim.simulation.calendar import TOLERANCE
from market_sim.storage.columns import LOGGED
from market_sim.support.text import number

_MOST_ROWS = 3_000_000
"""A report reads no larger table whole. Its notebook then has these cells without their outputs."""
_MOST_PANELS = 6
_TABLES = {
    "points": "each point of the sweep",
    "deviations": "each lie at each point, with its verdict",
    "searches": "each value that a search tried",
    "shares": "each policy at each equilibrium",
    "regret": "each group at each equilibrium",
    "outcomes": "each equilibrium",
    "gains": "each sampled agent, with what its lie gained",
    "rounds": "each round",
    "visits": "each stay of an agent in the market",
    "deliveries": "each hire, with its jobs and how it went",
    "services": "each hire, with the time for which it keeps its provider busy",
    "bids": "each job or bundle in each round",
}
_IMPORTS = """\
import matplotlib.pyplot as plt
import pandas as pd
import seaborn as sns
from scipy import stats

# Dollar signs in names are text, not mathematics.
pd.set_option("display.html.use_mathjax", False)
plt.rcParams["text.parse_math"] = False"""
_GROUPED = """\
visits = results.visits{measured}
visits.groupby(["point", "group", "status"])["utility"].agg(["size", "mean"])"""
_MERGED = """\
measures = ["welfare", "platform_utility", "jobs_done"]
rounds = results.rounds{measured}
runs = rounds.groupby(["point", "replication"], as_index=False)[measures].mean()
{per_time}runs = runs.merge(results.points, on="point")
runs"""
_PER_TIME = """\
intervals = runs["point"].map(lambda point: results.manifest["points"][point]["interval"])
runs[measures] = runs[measures].div(intervals, axis=0)  # the points' rounds differ in length
"""
_PAIRED = """\
def paired(first, second, measure="welfare"):
    \"""The second run's mean {per} less the first's, with a 95% interval, by point.\"""
    before, after = (
        {means}
        for run in (first, second)
    )
    gaps = (after - before).groupby("point").agg(["mean", "sem", "count"])
    half = gaps["sem"] * stats.t.ppf(0.975, gaps["count"] - 1)
    return first.points.assign(difference=gaps["mean"], plus_or_minus=half)


overrides = {overrides}
"""
_MEANS = 'run.rounds{measured}.groupby(["point", "replication"])[measure].mean()'
_OVER_INTERVALS = """.div(
            pd.Series([point["interval"] for point in run.manifest["points"]]), level="point"
        )"""
_RUN = """\
changed = ms.run("scenario.yaml", overrides=overrides)
paired(results, changed)"""
_RUN_WITH_PLUGINS = """\
plugins = []  # list the files of this run's plug-ins, such as ["../../mine.py"]
for file in plugins:
    ms.load_plugin(file)
if plugins:
    changed = ms.run("scenario.yaml", overrides=overrides)
    display(paired(results, changed))"""


class Exercise(NamedTuple):
    """A cell of code, with the Markdown that leads to it. Users' text is only in the code."""

    lead: str
    code: str
    is_run: bool = True
    """Whether the report runs it, so that the notebook has its output."""


def exercises(run: LoggedRun) -> list[Exercise]:
    """The cells, which must be run in this order."""
    if run.totals.rounds.empty:
        return []
    rows = {table: run.rows(table) for table in _TABLES}
    lead = "## The tables\n\nEach table is a pandas DataFrame."
    cells = [Exercise(lead, _IMPORTS)]
    for table, each in _TABLES.items():
        if rows[table]:
            code = f"results.{table}.head()" if table in LOGGED else f"results.{table}"
            cells.append(Exercise(f"`{table}` has a row for {each}.", code))
    cells += _to_change(run)
    if max(rows.values()) > _MOST_ROWS:
        cells = [cell._replace(is_run=False) for cell in cells]
        cells[0] = cells[0]._replace(lead=f"{lead} These are large, so no cell below has been run.")
    return cells


def _to_change(run: LoggedRun) -> Iterator[Exercise]:
    warm_up = max(point["measured_after"] - TOLERANCE * point["interval"] for point in run.points)
    visits = rounds = left_out = ""
    measures = Measures(run)
    per, is_per_time = measures.per_in_words(measures.fair_per), measures.fair_per == "time"
    if any(point["warm_up_rounds"] for point in run.points):
        visits, rounds = (f'.query("{time} > {warm_up:.12g}")' for time in ("arrived", "time"))
        left_out = f" They leave out the warm-up, which lasts until time {number(warm_up)}."
    yield Exercise(
        f"## Cells to change\n\nEach of these is a start for a question of your own.{left_out}\n\n"
        "**Group the visits.** How does each group's stay end, and what does it earn?",
        _GROUPED.format(measured=visits),
    )
    yield Exercise(
        f"**Merge with the points.** This gives each replication's means {per}, beside the "
        "settings of its point. Rounds depend on each other, and replications do not.",
        _MERGED.format(measured=rounds, per_time=_PER_TIME if is_per_time else ""),
    )
    yield _plot(run, per)
    mechanisms = list(dict.fromkeys(point["mechanism"] for point in run.points))
    pairs = itertools.combinations(mechanisms[:_MOST_PANELS], 2)
    alike = [pair for pair in pairs if matching_points(run.points, *pair)]
    # Welfare compares best between mechanisms of one model.
    model = {point["mechanism"]: point["single_requester"] for point in run.points}
    if pair := min(alike, key=lambda pair: model[pair[0]] != model[pair[1]], default=None):
        keyword = ', per="time"' if is_per_time else ""
        yield Exercise(
            "**Compare two mechanisms in pairs.** Both meet the same agents in each replication. "
            f"This is the second's mean {per} less the first's, with a 95% interval.",
            f'results.compare({_literal(pair[0])}, {_literal(pair[1])}, "welfare"{keyword})',
        )
    overrides, change = _one_change(run)
    means = _MEANS.format(measured=rounds) + (_OVER_INTERVALS if is_per_time else "")
    needs = " It needs the scenario's traces where they were." if run.manifest["traces"] else ""
    yield Exercise(
        f"**Run again with one setting changed,** and compare the two runs in pairs. {change} "
        f"Any path of the scenario can be overridden. This cell has not been run.{needs}",
        _PAIRED.format(per=per, means=means, overrides=overrides)
        + (_RUN_WITH_PLUGINS if run.manifest["plugins"] else _RUN),
        is_run=False,
    )


def _plot(run: LoggedRun, per: str) -> Exercise:
    points = run.table("points")
    if len(points) == 1:
        lead = "**Plot with seaborn.** How much does welfare vary from round to round?"
        return Exercise(lead, 'sns.displot(rounds, x="welfare", height=3, aspect=2);')
    lead = f"**Plot with seaborn.** Each dot is the mean welfare {per} of one replication."
    varies = points.groupby("mechanism").nunique(dropna=False).max() > 1
    paths = [path for path in settings(points) if varies[path]]
    mechanisms = points["mechanism"].nunique()
    if not paths or mechanisms > _MOST_PANELS:
        rows = 'y="mechanism", jitter=False, alpha=0.5, height=3, aspect=2'
        return Exercise(lead, f'sns.catplot(runs, x="welfare", {rows});')
    panels = f'col="mechanism", col_wrap={min(mechanisms, 2)}, alpha=0.5, height=3, aspect=1.2'
    if is_numeric_dtype(points[paths[0]]):
        return Exercise(lead, f'sns.relplot(runs, x={_literal(paths[0])}, y="welfare", {panels});')
    rows = f"y={_literal(paths[0])}, jitter=False"
    return Exercise(lead, f'sns.catplot(runs, x="welfare", {rows}, {panels});')


def _one_change(run: LoggedRun) -> tuple[str, str]:
    """Overrides that are valid at every point and keep the sweep, as code and in words."""
    swept = {f"{path.replace('[', '.')}." for point in run.points for path in point["swept"]}

    def is_free(path: str) -> bool:
        """Whether no swept path is this one, holds it, or lies inside it."""
        return not any(f"{path}.".startswith(s) or s.startswith(f"{path}.") for s in swept)

    groups = run.totals.groups
    providers = groups[groups["side"] == "provider"]
    factor = 1.5 if "scale(1.25)" in set(providers["policy"]) else 1.25
    said = f"Here a group of providers asks {factor} times its cost."
    changes: list[tuple[str, object, str]] = [
        (f"providers.{group}.policy", {"scale": factor}, said)
        for group in providers["group"].unique()
    ]
    changes.append(("seed", run.manifest["seed"] + 1, "Here only the seed differs."))
    fallback = ("name", "again", "Here only the name differs.")
    path, value, said = next((each for each in changes if is_free(each[0])), fallback)
    lines = [f"    {_literal(path)}: {json.dumps(value)},"]
    if any(point["deviations"] for point in run.points) and is_free("deviations"):
        lines.append('    "deviations": [],  # they would take most of the time')
    return "\n".join(["{", *lines, "}"]), said


def _literal(text: str) -> str:
    """Users' text as a Python string, in double quotes like the rest where that is simple."""
    is_plain = text.isprintable() and not set(text) & set('"\\')
    return f'"{text}"' if is_plain else repr(text)
