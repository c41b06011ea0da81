"""One sweep point over time, averaged over its replications."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import NullFormatter

from market_sim.analysis.charts import style
from market_sim.analysis.logged_run import LoggedRun
from market_sim.analysis.points import titled
from market_sim.analysis.results import Results, run_of
from market_sim.analysis.totals import Frame, busy_spells, idle_spells
from market_sim.support.arrays import Floats

_FOR_PROVIDERS = {"detail_cap": "cap for a new provider", "detail_pay": "pay for a provider"}
"""The columns of `rounds` with the standing auction's price for providers, and the posted one."""
_BINS = 100
_WORK_BINS = 40
"""Fewer, since a share of a few hires is noisy."""


class _Ratio(NamedTuple):
    """A line that shows the sum of one column of `rounds` divided by the sum of another."""

    label: str
    total: str
    per: str = "rows"


def _binned(
    run: LoggedRun,
    point: int,
    table: str,
    columns: Sequence[str],
    derive: Callable[[Frame], Frame] = lambda frame: frame,
    by: Sequence[str] = (),
) -> Frame:
    """Sum a table's columns over bins of consecutive rounds.

    Each bin also gets its number of `rows` and its mean `time`.
    """
    about = run.point(point)
    width = -(-about["rounds"] // _BINS)

    def with_bins(frame: Frame) -> Frame:
        return derive(frame).assign(bin=lambda rows: (rows["round"] - 1) // width, rows=1)

    sums = run.totals.over(table, ["round", *columns], [*by, "bin"], with_bins, point=point)
    return sums.assign(time=sums["round"] / sums["rows"] * about["interval"])


def _line(ax: Axes, time: Frame, values: Frame, look: style.Look) -> Line2D:
    """Draw a line that breaks where there is no value, which seaborn would join up."""
    is_sparse = len(time) <= 20 or values.isna().any()  # a value between two gaps needs a marker
    size, marker = style.ours("lines.markersize", 4.5), look.marker if is_sparse else ""
    return ax.plot(time, values, color=look.color, marker=marker, markersize=size)[0]


def _two_sides(ax: Axes, time: Frame, series: dict[str, Frame]) -> list[tuple[Any, str]]:
    """Draw the requesters' series and then the providers', and return the legend's entries."""
    entries = []
    for side, (label, values) in zip(style.SIDES, series.items(), strict=False):
        if values.notna().any():
            line = _line(ax, time, values, style.Look(style.side_colour(side)))
            entries.append((line, label))
            if side == "provider":  # the two often coincide
                line.set(dashes=(3, 1.5), markersize=0.65 * line.get_markersize())
    ax.set_ylim(0, 1.08 * ax.get_ylim()[1] if ax.get_ylim()[1] > 0 else 1)
    return entries


def _finish(
    run: LoggedRun, point: int, ax: Axes, title: str, y: str, entries: list[tuple[Any, str]]
) -> Axes:
    """Shade the warm-up, and give the figure its legend and its labels."""
    about, title = run.points[point], titled(run, point, title)
    if not entries:
        return style.nothing(ax, title, "There is nothing to show.")
    if about["warm_up_rounds"]:
        shade = ax.axvspan(0, about["measured_after"], color=style.ink(), alpha=0.08, linewidth=0)
        entries.append((shade, "warm-up"))
    ax.set_xlim(0, (about["rounds"] + 1) * about["interval"])
    style.legend(ax, entries)
    return style.finish(ax, title, run.in_time_unit("time", point), y)


def _per_side(
    results: Results,
    point: int,
    ax: Axes | None,
    title: str,
    y: str,
    requesters: _Ratio,
    providers: _Ratio,
    with_failures: bool = False,
) -> Axes:
    """Draw one line for the requesters and one for the providers, and perhaps the failed jobs."""
    run = run_of(results)
    point = run.point_number(point)

    def with_queues(rounds: Frame) -> Frame:
        return rounds.assign(
            jobs_left=rounds["jobs"] - rounds["jobs_done"],
            providers_left=rounds["providers"] - rounds["providers_hired"],
        )

    columns = ["jobs", "providers", "jobs_done", "providers_hired", "income", "payments"]
    sums = _binned(run, point, "rounds", [*columns, "jobs_failed"], with_queues)
    ax, both = style.canvas(ax), (requesters, providers)
    series = {label: sums[total] / sums[per].where(sums[per] > 0) for label, total, per in both}
    entries = _two_sides(ax, sums["time"], series)
    if with_failures and entries and run.can_fail([point]):
        failed = _line(ax, sums["time"], sums["jobs_failed"] / sums["rows"], _failure_look())
        entries.insert(1, (failed, "of which failed"))
    return _finish(run, point, ax, title, y, entries)


def _failure_look() -> style.Look:
    return style.Look(style.colours(len(style.SIDES) + 1)[-1], "X")


def volume(results: Results, *, point: int = 0, ax: Axes | None = None) -> Axes:
    """Plot the jobs done and the providers hired per round, over time.

    Where hires can fail, a third line shows how many of those jobs failed.

    Args:
        results: The results of a run.
        point: The number of the sweep point to show.
        ax: The matplotlib axes to draw on. By default, a new figure is made.

    Returns:
        The axes that were drawn on.

    Examples:
        >>> results = ms.load_results("results/quickstart")
        >>> ax = ms.figures.volume(results)
        >>> ax.get_ylabel()
        'mean per round'
    """
    jobs, hires = _Ratio("jobs done", "jobs_done"), _Ratio("providers hired", "providers_hired")
    return _per_side(
        results, point, ax, "Volume", "mean per round", jobs, hires, with_failures=True
    )


def prices(results: Results, *, point: int = 0, ax: Axes | None = None) -> Axes:
    """Plot the income per completed job and the payment per hired provider, over time.

    Jobs and hires that failed count too, with the money that changed hands in the end.

    Args:
        results: The results of a run.
        point: The number of the sweep point to show.
        ax: The matplotlib axes to draw on. By default, a new figure is made.

    Returns:
        The axes that were drawn on.

    Examples:
        >>> results = ms.load_results("results/quickstart")
        >>> ax = ms.figures.prices(results)
        >>> ax.get_ylabel()
        'mean price'
    """
    income = _Ratio("income per job", "income", per="jobs_done")
    payment = _Ratio("payment per hire", "payments", per="providers_hired")
    return _per_side(results, point, ax, "Prices", "mean price", income, payment)


def work(results: Results, *, point: int = 0, ax: Axes | None = None) -> Axes:
    """Plot how busy the providers are, how many hires fail and how many have quit, over time.

    Busy time is a share of the time that providers are busy or waiting. Failures are a share of the
    hires made at that time, and those who have quit a share of the providers who have come so far.
    Only what the run has is drawn.

    Args:
        results: The results of a run.
        point: The number of the sweep point to show.
        ax: The matplotlib axes to draw on. By default, a new figure is made.

    Returns:
        The axes that were drawn on.

    Examples:
        >>> data = {"providers.workers.reliability": 0.8, "duration": 20}
        >>> results = ms.run("quickstart.yaml", overrides=data, progress=False)
        >>> ms.figures.work(results).get_ylabel()
        'share'
    """
    run = run_of(results)
    point = run.point_number(point)
    ax, shares = style.canvas(ax), work_shares(run, point)
    looks = {
        "time busy": style.Look(style.side_colour("provider"), "s"),
        "hires that fail": _failure_look(),
        "providers who have quit": style.Look(style.side_colour("requester"), "v"),
    }
    entries = [(_line(ax, shares.index, shares[name], looks[name]), name) for name in shares]
    for (line, _), dashes in zip(entries, [(), (3, 1.5), (1, 1)], strict=False):
        line.set_dashes(dashes)  # so that they differ in greyscale
    ax.set_ylim(-0.02, 1.02)
    ax.yaxis.set_major_formatter(style.percentages())
    return _finish(run, point, ax, "Providers at work", "share", entries)


def work_shares(run: LoggedRun, point: int) -> Frame:
    """The lines of `work` that the point has, by the time at which each bin of rounds ends."""
    about = run.points[point]
    width = -(-about["rounds"] // _WORK_BINS)
    last_rounds = np.append(np.arange(width, about["rounds"], width), about["rounds"])
    ends = last_rounds * about["interval"]
    # Each is a running total at the end of each bin.
    busy, idle, hires, failed, came, gone = np.zeros((6, len(ends)))
    has_quitting = False

    def up_to(times: Frame) -> Any:
        return np.sort(times).searchsorted(ends * (1 + 1e-12), "right")

    for chunk in run.scan("deliveries", ["started", "finished", "delivered"], point=point):
        spells = busy_spells(chunk.to_pandas())
        busy += _time_spent(spells, ends)
        hires += up_to(spells["since"])
        failed += up_to(spells["since"][~spells["delivered"]])
    for chunk in run.scan("visits", ["side", "visit", "arrived", "left", "quit"], point=point):
        spells = idle_spells(chunk.to_pandas())
        idle += _time_spent(spells, ends)
        came += up_to(spells["since"][spells["visit"] == 0])
        if "quit" in spells and spells["quit"].notna().any():
            has_quitting = True
            gone += up_to(spells["until"][spells["quit"].eq(True)])
    busy, idle, hires, failed = np.diff([busy, idle, hires, failed], prepend=0)
    lines = {
        "time busy": (busy, busy + idle, busy.any()),
        "hires that fail": (failed, hires, run.can_fail([point])),
        "providers who have quit": (gone, came, has_quitting),
    }
    shares = {
        name: part / np.where(whole > 0, whole, np.nan)
        for name, (part, whole, is_shown) in lines.items()
        if is_shown
    }
    return pd.DataFrame(shares, ends)


def _time_spent(spells: Frame, times: Floats) -> Floats:
    """The total length of the spells up to each of `times`."""
    since, until = spells["since"].to_numpy(), spells["until"].to_numpy()
    return np.array([(np.minimum(until, time) - since).clip(min=0).sum() for time in times])


def learned_prices(results: Results, *, point: int = 0, ax: Axes | None = None) -> Axes:
    """Plot the fee and the cap that the standing auction offers newcomers, over time.

    The lines begin when its opening clock ends. Posted prices have this figure too, as has any
    mechanism that logs the detail `fee`, and `cap` or `pay`.

    Args:
        results: The results of a run.
        point: The number of the sweep point to show.
        ax: The matplotlib axes to draw on. By default, a new figure is made.

    Returns:
        The axes that were drawn on.

    Examples:
        >>> standing = {"platform.mechanism": "standing-mm", "duration": 20}
        >>> results = ms.run("quickstart.yaml", overrides=standing, progress=False)
        >>> ax = ms.figures.learned_prices(results)
        >>> ax.get_ylabel()
        'price for one task'
    """
    run, title = run_of(results), "Learned prices"
    point = run.point_number(point)
    logged = run.totals.rounds.query(f"point == {point}").sum()
    theirs = next((column for column in _FOR_PROVIDERS if logged.get(f"n_{column}")), None)
    if theirs is None or not logged.get("n_detail_fee"):
        return style.nothing(style.canvas(ax), title, "This mechanism logged no prices.")

    def with_counts(rounds: Frame) -> Frame:
        return rounds.assign(known=rounds["detail_fee"].notna())

    sums = _binned(run, point, "rounds", ("detail_fee", theirs), with_counts)
    known = sums["known"].where(sums["known"] > 0)
    fee_label = (
        "least value served" if run.points[point]["single_requester"] else "fee for a new job"
    )
    ax = style.canvas(ax)
    lines = {fee_label: sums["detail_fee"] / known, _FOR_PROVIDERS[theirs]: sums[theirs] / known}
    entries = _two_sides(ax, sums["time"], lines)
    return _finish(run, point, ax, title, "price for one task", entries)


def queue(results: Results, *, point: int = 0, ax: Axes | None = None) -> Axes:
    """Plot how many jobs and providers each round leaves unserved, over time.

    This counts both those who go on waiting and those who give up.

    Args:
        results: The results of a run.
        point: The number of the sweep point to show.
        ax: The matplotlib axes to draw on. By default, a new figure is made.

    Returns:
        The axes that were drawn on.

    Examples:
        >>> results = ms.load_results("results/quickstart")
        >>> ax = ms.figures.queue(results)
        >>> ax.get_ylabel()
        'left unserved per round'
    """
    jobs, providers = _Ratio("jobs", "jobs_left"), _Ratio("providers", "providers_left")
    return _per_side(results, point, ax, "The queue", "left unserved per round", jobs, providers)


def cancellations(results: Results, *, point: int = 0, ax: Axes | None = None) -> Axes:
    """Plot the share of rounds that the budget check cancels, over time.

    Args:
        results: The results of a run.
        point: The number of the sweep point to show.
        ax: The matplotlib axes to draw on. By default, a new figure is made.

    Returns:
        The axes that were drawn on.

    Examples:
        >>> results = ms.load_results("results/overbidding")
        >>> ax = ms.figures.cancellations(results)
        >>> ax.get_ylabel()
        'share of rounds'
    """
    run = run_of(results)
    point = run.point_number(point)
    sums = _binned(run, point, "rounds", ["cancelled"])
    ax, mechanism = style.canvas(ax), run.points[point]["mechanism"]
    look = style.mechanism_looks(run)[mechanism]
    shares = sums["cancelled"] / sums["rows"]
    entries = [(_line(ax, sums["time"], shares, look), mechanism)] if len(sums) else []
    ax.set_ylim(-0.03, 1.03)
    ax.yaxis.set_major_formatter(style.percentages())
    return _finish(run, point, ax, "Cancelled rounds", "share of rounds", entries)


def learning(results: Results, *, point: int = 0, ax: Axes | None = None) -> Axes:
    """Plot reported price divided by true price over time, for each group whose policy adapts.

    The line is the geometric mean, and the band is one standard deviation on either side.

    Args:
        results: The results of a run.
        point: The number of the sweep point to show.
        ax: The matplotlib axes to draw on. By default, a new figure is made.

    Returns:
        The axes that were drawn on.

    Examples:
        >>> shorter = {"duration": 20, "warm_up": 0, "replications": 1}
        >>> results = ms.run("learners.yaml", overrides=shorter, progress=False)
        >>> ax = ms.figures.learning(results)
        >>> ax.get_ylabel()
        'report ÷ true price'
    """
    run = run_of(results)
    point = run.point_number(point)
    about = run.point(point)
    policies = {group["name"]: group["policy"] for group in about["groups"] if group["adapts"]}

    def ratios(bids: Frame) -> Frame:
        bids = bids[bids["group"].isin(policies) & (bids["true_price"] > 0)]
        bids = bids.dropna(subset="reported_price")
        # A best response may be 0 or prohibitive, which would swamp the mean.
        log = np.log2((bids["reported_price"] / bids["true_price"]).clip(1 / 8, 8))
        return bids[["round", "group"]].assign(log=log, square=log**2)

    sums = _binned(run, point, "bids", ["group", "true_price", "reported_price"], ratios, ["group"])
    ax, entries, look = style.canvas(ax), [], style.group_looks(run)
    for group, own in sums.groupby("group"):
        mean = own["log"] / own["rows"]
        spread = (own["square"] / own["rows"] - mean**2).clip(lower=0) ** 0.5
        band = 2 ** (mean - spread), 2 ** (mean + spread)
        ax.fill_between(own["time"], *band, color=look[group].color, alpha=0.2, linewidth=0)
        line = _line(ax, own["time"], 2**mean, look[group])
        entries.append((line, f"{group}, {policies[group]}: mean ± sd"))
    _finish(run, point, ax, "What learners report", "report ÷ true price", entries)
    if entries:
        ax.axhline(1, color=style.ink(), linewidth=0.8, linestyle="--")
        ax.set_yscale("log")
        low, high = min(ax.get_ylim()[0], 0.5), max(ax.get_ylim()[1], 2)
        ticks = [tick for tick in (0.125, 0.25, 0.5, 0.7, 1, 1.4, 2, 4, 8) if low <= tick <= high]
        ax.set_yticks(ticks, ["truth" if tick == 1 else f"{tick:g}" for tick in ticks])
        ax.yaxis.set_minor_formatter(NullFormatter())
        ax.tick_params(axis="y", which="minor", length=0)
        ax.set_ylim(low, high)
    return ax
