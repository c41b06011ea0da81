"""A run's tables, and the summaries that are most often computed from them."""

from __future__ import annotations

import copy
import numbers
import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from market_sim.analysis.efficiency import efficiency, efficiency_with_hindsight
from market_sim.analysis.logged_markets import Place, logged_market, logged_timeline, stated_columns
from market_sim.analysis.logged_run import LoggedRun
from market_sim.analysis.measures import Measures
from market_sim.analysis.pivot import as_text, pivoted
from market_sim.analysis.points import is_mechanisms, label_of, matching_points
from market_sim.analysis.summary import Summary
from market_sim.analysis.totals import INTERVAL
from market_sim.market.market import Market
from market_sim.support.checks import as_path, as_whole
from market_sim.support.display import Block, Displayed
from market_sim.support.errors import InputError, warn
from market_sim.support.latex import latex_table
from market_sim.support.text import counted, shown


class Results(Displayed):
    """The tables of a run, as `ms.run` and `ms.load_results` return them.

    Each table is a DataFrame that is read when it is first used. docs/results.md lists the columns.
    Printing the object gives the run's summary. The methods read the folder in chunks, so they also
    work on runs that do not fit in memory.

    A *point* is one combination of a sweep's settings. A run without a sweep has only point 0.

    Args:
        folder: The results folder of a run.

    Examples:
        >>> results = ms.load_results("results/quickstart")
        >>> results
        <Results of 'quickstart': 1 point, 5 replications>
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._run = LoggedRun(as_path(folder))
        self._measures = Measures(self._run)

    @property
    def folder(self) -> Path:
        """The folder that holds the results."""
        return self._run.folder

    @property
    def complete(self) -> bool:
        """Whether every replication of the run has finished."""
        return self._run.complete

    @property
    def manifest(self) -> dict[str, Any]:
        """A copy of the run's record: its name, seed, points, versions and checksums."""
        return copy.deepcopy(self._run.manifest)

    @cached_property
    def points(self) -> pd.DataFrame:
        """A row for each point of the sweep, with its mechanism and its swept settings.

        Examples:
            >>> results = ms.load_results("results/quickstart")
            >>> results.points["mechanism"].tolist()
            ['imc-sm']
        """
        return self._run.table("points")

    @cached_property
    def rounds(self) -> pd.DataFrame:
        """A row for each round, with its volume, payments and welfare. The warm-up is included.

        Examples:
            >>> results = ms.load_results("results/quickstart")
            >>> len(results.rounds)  # 5 replications of 100 rounds
            500
        """
        return self._run.table("rounds")

    @cached_property
    def bids(self) -> pd.DataFrame:
        """A row for each job or bundle in each round, with its true and its reported price.

        Examples:
            >>> results = ms.load_results("results/quickstart")
            >>> results.bids.query("reported_price > true_price")["group"].unique().tolist()
            ['markups']
        """
        return self._run.table("bids")

    @cached_property
    def visits(self) -> pd.DataFrame:
        """A row for each stay of an agent in the market, with how it ended and its utility.

        Examples:
            >>> results = ms.load_results("results/quickstart")
            >>> sorted(results.visits["group"].unique())
            ['clients', 'markups', 'workers']
        """
        return self._run.table("visits")

    @cached_property
    def deliveries(self) -> pd.DataFrame:
        """A row for each hire, with its jobs and how it went. Only a run with work has any.

        Examples:
            >>> ms.load_results("results/quickstart").deliveries.empty
            True
        """
        return self._run.table("deliveries")

    @cached_property
    def services(self) -> pd.DataFrame:
        """A row for each hire, with its `service_time`, where there is that and no other work.

        Examples:
            >>> ms.load_results("results/quickstart").services.empty
            True
        """
        return self._run.table("services")

    @cached_property
    def deviations(self) -> pd.DataFrame:
        """A row for each deviation at each point, with its mean gain, interval and verdict.

        Examples:
            >>> results = ms.load_results("results/overbidding")
            >>> results.deviations["policy"].unique().tolist()
            ['scale(1.25)', 'scale(2)']
        """
        return self._run.table("deviations")

    @cached_property
    def gains(self) -> pd.DataFrame:
        """A row for each sampled agent, with its utility with and without the deviation.

        Examples:
            >>> results = ms.load_results("results/overbidding")
            >>> largest = results.gains.nlargest(3, "gain")
            >>> len(largest)
            3
        """
        return self._run.table("gains")

    @cached_property
    def sites(self) -> pd.DataFrame:
        """A row for each site at each point, with its place. It is empty if there are no sites.

        Examples:
            >>> ms.load_results("results/quickstart").sites.columns.tolist()
            ['point', 'task', 'x', 'y', 'lat', 'lon']
        """
        return self._run.table("sites")

    @cached_property
    def searches(self) -> pd.DataFrame:
        """A row for each value that was tried for a deviation with `{search: [low, high]}`.

        Examples:
            >>> ms.load_results("results/quickstart").searches.empty
            True
        """
        return self._run.table("searches")

    @cached_property
    def shares(self) -> pd.DataFrame:
        """From `equilibrium`: the share of each group that follows each policy, at each result.

        Examples:
            >>> results = ms.load_results("results/first-price")
            >>> results.shares["share"].max().item()
            1.0
        """
        return self._run.table("shares")

    @cached_property
    def regret(self) -> pd.DataFrame:
        """From `equilibrium`: each group's best switch at each result, with its gain.

        Examples:
            >>> results = ms.load_results("results/first-price")
            >>> results.regret["gain"].tolist()
            [0.0]
        """
        return self._run.table("regret")

    @cached_property
    def outcomes(self) -> pd.DataFrame:
        """From `equilibrium`: welfare and platform utility at each result, and if truthful.

        Examples:
            >>> results = ms.load_results("results/first-price")
            >>> results.outcomes["converged"].tolist()
            [True]
        """
        return self._run.table("outcomes")

    @cached_property
    def timings(self) -> pd.DataFrame:
        """The seconds that the mechanism took in each round.

        This is the only table that differs between two runs with the same seed.

        Examples:
            >>> results = ms.load_results("results/quickstart")
            >>> len(results.timings)
            500
        """
        return self._run.table("timings")

    def market(
        self, round: int, replication: int = 0, point: int = 0, *, true_prices: bool = False
    ) -> Market:
        """Rebuild the market of one round, so that it can be cleared, explained or audited.

        Args:
            round: The round's number, counted from 1.
            replication: The replication's number, counted from 0.
            point: The sweep point's number, counted from 0.
            true_prices: Whether to use the agents' true values and costs instead of their reports.

        Returns:
            The `Market` of the agents who took part in that round.

        Raises:
            InputError: The run has no such round, replication or point.

        Examples:
            >>> results = ms.load_results("results/quickstart")
            >>> market = results.market(20)
            >>> ms.clear(market, "imc-sm").cancelled
            False
        """
        replication, round = as_index(replication, "replication"), as_index(round, "round")
        place = Place(self._run.point_number(point), replication, round)
        return logged_market(self._run, place, true_prices)

    def timeline(self, replication: int = 0, point: int = 0) -> Market:
        """Rebuild a whole replication as a timeline, at true prices, with any lies as `reports`.

        Each visit is an agent of its own. After the first, its id has the visit's number, as in
        "workers-3/1".

        Args:
            replication: The replication's number, counted from 0.
            point: The sweep point's number, counted from 0.

        Returns:
            A `Market` that `clear`, `explain`, `audit` and `welfare_bound` take.

        Raises:
            InputError: The run has no such replication or point.

        Examples:
            >>> results = ms.load_results("results/quickstart")
            >>> done = results.rounds.query("replication == 0")["jobs_done"].sum()
            >>> len(ms.clear(results.timeline(), "imc-sm").jobs) == int(done)
            True
        """
        replication = as_index(replication, "replication")
        if stated_columns(self._run):
            warn("a timeline has true attributes only, so those that agents stated are left out.")
        return logged_timeline(self._run, self._run.point_number(point), replication)

    def summary(self, measure: str | None = None, per: str = "round") -> pd.DataFrame:
        """Average a measure at each point, leaving out the warm-up.

        Args:
            measure: A numeric column of `rounds`; "utility_per_provider", "seconds", "social_cost",
                "overpayment", "fill_rate", "wait_p50", "wait_p90", "utilisation", "earnings_rate"
                or "earnings_gini"; or a formula over them, such as "payments / jobs_done". The
                default is every column of `rounds`, and "utility_per_provider".
            per: "round", "time" for a unit of time, or "run" for a replication's total. It does
                not change a formula, a share or a percentile, which has one value a replication.

        Returns:
            The columns of `points`, with `measure`, its `mean`, and `ci_low` and `ci_high`, which
                bound a 95% interval across replications. `attrs["units"]` has each measure's unit.

        Raises:
            InputError: The measure is not known, or a formula has no value in some replication.

        Examples:
            >>> results = ms.load_results("results/quickstart")
            >>> round(results.summary("welfare")["mean"].item())
            217
            >>> results.summary("social_cost", per="run").attrs["units"]
            {'social_cost': 'money per replication'}
        """
        measures: list[Any] = [measure] if is_given(measure) else self._run.totals.seeded_measures
        means = pd.concat(self._measures.means(name, per).assign(measure=name) for name in measures)
        frame = self._run.table("points").merge(means[["point", "measure", *INTERVAL]], on="point")
        frame.attrs["units"] = {name: self._measures.unit(name, per) for name in measures}
        return frame

    def table(
        self,
        measure: str,
        rows: str | list[str] | None = None,
        columns: str = "mechanism",
        per: str = "round",
        *,
        latex: bool = False,
    ) -> pd.DataFrame | str:
        """Lay a measure out as a paper prints it, over two paths of the sweep.

        Args:
            measure: Any that `summary` takes.
            rows: The swept path whose values are the rows, or a list of paths. The default is the
                first that varies, and if no other does, there is one row.
            columns: The swept path whose values are the columns, or "mechanism".
            per: As for `summary`.
            latex: Whether to give the text of a LaTeX `tabular` in place of a DataFrame.

        Returns:
            Cells of "mean ± half-width" of the 95% interval. `attrs["caption"]` has the unit.

        Raises:
            InputError: A path was not swept, or a cell would hold more than one point.

        Examples:
            >>> results = ms.load_results("results/welfare")
            >>> table = results.table("welfare", rows="providers.workers.arrivals.per_round")
            >>> "clock-mm" in table.columns
            True
        """
        table = pivoted(self._run, measure, self._measures.means(measure, per), rows, columns)
        what = f"{measure} ({self._measures.unit(measure, per)})"
        caption = f"{what}, with a column for each {table.columns.name}. ± is a 95% interval."
        table.attrs["caption"] = caption
        return latex_table(caption, as_text(table)) if latex else table

    def groups(self) -> pd.DataFrame:
        """Summarise the visits of each group at each point, leaving out the warm-up.

        Returns:
            A row for each point and group, with the number of `visits`, `share_served`, the
                `mean_wait` of those served, and `utility` per visit with a 95% interval.
                `share_waiting` is the share of visits that were still waiting when the run ended.
                They count as unserved. Where hires can fail, `share_failed` is the share of visits
                whose job failed. Those count as unserved too, and their waits are in the mean.

        Examples:
            >>> results = ms.load_results("results/quickstart")
            >>> results.groups()["group"].tolist()
            ['clients', 'markups', 'workers']
        """
        return self._run.totals.by_group()

    def compare(
        self, first: str, second: str, measure: str = "welfare", per: str = "round"
    ) -> pd.DataFrame:
        """Compare two mechanisms of a sweep on the same arrivals, leaving out the warm-up.

        Args:
            first: The baseline mechanism, as the `points` table names it, such as "clock-sm" or
                "omz(budget=16, threshold=1)". The name is enough if it has only one setting.
            second: The mechanism to compare with it.
            measure: What to compare. `summary` takes the same measures.
            per: As for `summary`.

        Returns:
            A row for each setting at which both mechanisms ran. `difference` is the second's mean
                minus the first's. `ci_low` and `ci_high` bound its 95% interval, paired
                by replication.

        Raises:
            InputError: No two points differ only in using these two mechanisms.

        Examples:
            >>> results = ms.load_results("results/welfare")
            >>> results.compare("imc-mm", "clock-mm").columns.tolist()
            ['providers.workers.arrivals.per_round', 'difference', 'ci_low', 'ci_high']
        """
        points = self._run.table("points")
        first, second = (label_of(name, self._run.points) for name in (first, second))
        if not (pairs := matching_points(self._run.points, first, second)):
            raise InputError(
                f"no two points differ only in using {first} or {second}. "
                "Sweep both mechanisms in one grid."
            )
        shared = points[[path for path in points.columns[2:] if not is_mechanisms(path)]]
        frame = shared.loc[[point for point, _ in pairs]].reset_index(drop=True)
        gaps = pd.DataFrame(
            self._measures.paired(pairs, measure, per), columns=["difference", *INTERVAL[1:]]
        )
        frame = pd.concat([frame, gaps], axis=1)
        frame.attrs["units"] = {measure: self._measures.unit(measure, per)}
        return frame

    def efficiency(
        self,
        rounds: int | None = None,
        points: Sequence[int] | None = None,
        *,
        hindsight: bool = False,
        replications: int | None = None,
    ) -> pd.DataFrame:
        """Estimate welfare as a share of the LP bound, from rounds sampled after the warm-up.

        Either bound takes a hire as delivered, and warns if hires can fail. The bound with
        hindsight also takes the logged arrivals as given, though other hires could have changed
        who came back, when and where. It warns of that in a run with work or quitting.

        Args:
            rounds: How many rounds to sample at each point. The default is from 10 to 30, and is
                lower when there are many points.
            points: The numbers of the points to include. The default is all of them.
            hindsight: Whether to compare whole runs, warm-up included, with the most that a
                planner who knew every visit in advance could make. That is the fair yardstick
                when agents wait, so without it there is then a warning.
            replications: With `hindsight`, how many replications of each point to use, from the
                first. The default is all of them.

        Returns:
            The columns of `points`, with the number of `rounds` sampled, the share as `mean`, and
                its 95% interval as `ci_low` and `ci_high`. With `hindsight` there are also the
                replications' total `bound`, and the most `windows` of rounds that one took.

        Examples:
            >>> results = ms.load_results("results/quickstart")
            >>> 0 < results.efficiency(hindsight=True, replications=2)["mean"].item() <= 1
            True
        """
        every = range(len(self._run.points))
        chosen = every if points is None else [self._run.point_number(p) for p in as_points(points)]
        if hindsight:
            if rounds is not None:
                raise InputError("hindsight takes in every round. Leave this out.", ("rounds",))
            if replications is not None:
                replications = as_whole(replications, ("replications",), least=1)
            shares = efficiency_with_hindsight(self._run, chosen, replications)
            return self._run.table("points").merge(shares, on="point")
        if replications is not None:
            raise InputError("this goes with hindsight=True. Leave it out.", ("replications",))
        default = min(max(300 // max(len(chosen), 1), 10), 30)
        count = default if rounds is None else as_whole(rounds, ("rounds",), least=1)
        return self._run.table("points").merge(efficiency(self._run, chosen, count), on="point")

    def __repr__(self) -> str:
        run = self._run
        size = (
            f"{counted(len(run.points), 'point')}, {counted(run.replications_done, 'replication')}"
        )
        state = "" if self.complete else ", incomplete"
        return f"<Results of {run.manifest['name']!r}: {size}{state}>"

    def _blocks(self) -> list[Block]:
        return Summary(self._run).blocks()


def run_of(results: Results) -> LoggedRun:
    """Return the reader behind `results`, after checking that they are a `Results`."""
    if not isinstance(results, Results):
        remedy = "Get some from ms.run(scenario) or ms.load_results(folder)"
        raise InputError(f"expected Results, got {shown(results)}. {remedy}.")
    return results._run


def measures_of(results: Results) -> Measures:
    """Return the measures of `results`, which keep what they have read."""
    run_of(results)
    return results._measures


def load_results(folder: str | os.PathLike[str]) -> Results:
    """Open a results folder. An incomplete one opens with a warning.

    Args:
        folder: The results folder of a run.

    Returns:
        The run's `Results`.

    Raises:
        InputError: The folder does not hold results, or they are damaged.

    Examples:
        >>> results = ms.load_results("results/quickstart")
        >>> results.complete
        True
    """
    results = Results(folder)
    if not results.complete:
        done = run_of(results).progress
        warn(f"{folder} is incomplete: it has {done}. Run the same command again to resume.")
    return results


def is_given(value: object) -> bool:
    """Whether an optional argument was given. Unlike `bool`, this does not fail on an array."""
    if isinstance(value, str | int | list | tuple | dict):
        return bool(value)
    return value is not None


def as_items(value: Any, name: str, example: str) -> list[Any]:
    """The items of a list, a range, an array or any other iterable that is not text."""
    if not isinstance(value, str | bytes):
        try:
            return list(value)
        except TypeError:
            pass
    raise InputError(f"expected a list such as {example}, got {shown(value)}.", (name,))


def as_index(value: Any, name: str) -> Any:
    """The number of a point, a replication or a round. Whether it exists is not checked here."""
    return value if isinstance(value, numbers.Real) else as_whole(value, (name,))


def as_points(points: object) -> list[int]:
    """A list of the numbers of sweep points. Whether they exist is not checked here."""
    return [as_index(point, "points") for point in as_items(points, "points", "[0, 1]")]
