"""What a report shows of a run: its sections, and the call that draws each figure."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from market_sim.analysis.answer import on_each_group
from market_sim.analysis.captions import ALTERNATIVES, CAPTIONS, WITH_FAILURES
from market_sim.analysis.efficiency import (
    TAKES_ARRIVALS,
    TAKES_AS_DELIVERED,
    replications_within,
    waiting_points,
)
from market_sim.analysis.equilibria import AS_WRITTEN
from market_sim.analysis.logged_markets import Place, sample_rounds
from market_sim.analysis.logged_run import LoggedRun
from market_sim.analysis.points import numeric_paths, point_labels
from market_sim.analysis.replay import Replay
from market_sim.analysis.results import Results, run_of
from market_sim.analysis.summary import Summary
from market_sim.analysis.totals import Frame
from market_sim.experiments.verdicts import PROFITABLE
from market_sim.incentives.bidder import Bidder, default_trials, reporters
from market_sim.incentives.price_search import curve_columns
from market_sim.mechanisms.catalogue import find_mechanism
from market_sim.support.errors import InputError, MechanismError, warn

CURVE_TABLE = "figures/utility_curve.parquet"
_MOST_ROWS = 24
_MOST_CURVE_BIDS = 5000
_MOST_FOR_HINDSIGHT = 50_000
"""Visits, each counted in every round for which it could stay. These take some seconds."""
_MOST_PANELS = 6
_DRAWN = ("fill_rate", "wait_p90", "earnings_rate")


class Cell(NamedTuple):
    """A code cell of the report's notebook."""

    code: str
    figure: str
    """The name of the files that its figure is saved to."""
    caption: str
    alt: str
    """One sentence that says what the figure plots, for a reader who cannot see it."""


class ReportSection(NamedTuple):
    """A section of the report: a heading, an opening sentence and code cells."""

    heading: str
    lead: str
    cells: list[Cell]


def _figure(function: str, *arguments: str, name: str = "", **keywords: object) -> Cell:
    """Make the cell that calls `ms.figures.FUNCTION` with these arguments."""
    given = [*map(repr, arguments), *(f"{k}={v!r}" for k, v in keywords.items() if v is not None)]
    code = f"ms.figures.{function}({', '.join(['results', *given])});"
    measure = "".join(arguments[:1]).replace("_", " ").replace("seconds", "running time")
    measure = measure.replace("wait p90", "90th percentile of the wait")
    caption, alt = (texts[function].format(measure=measure) for texts in (CAPTIONS, ALTERNATIVES))
    return Cell(code, name or function, caption, alt)


def report_sections(results: Results) -> list[ReportSection]:
    """Choose the sections and figures that suit the run, so that no figure is empty."""
    sums = run_of(results).totals.rounds.groupby("point").sum()
    if sums.empty:
        return []
    about = run_of(results).points
    trading = sums.index[sums["jobs_done"] > 0].tolist()
    point = (trading or sums.index.tolist())[0]
    at = point if len(about) > 1 else None
    stride = math.ceil(len(sums) / _MOST_ROWS)
    some = sums.index[::stride].tolist() if stride > 1 else None
    which = ""
    if len(about) > 1:
        label = point_labels(run_of(results).table("points"))[point]
        which = f" These show point {point} ({label}). In the notebook, change `point` for another."
    waiting = waiting_points(run_of(results))

    timeline = ["volume", "prices"] if trading else []
    if point in waiting or not trading:
        timeline.append("queue")
    if sums.loc[point, "cancelled"]:
        timeline.append("cancellations")
    working = _points_with_work_to_show(run_of(results))
    work_at = point if point in working else min(working, default=None)
    shares = [_figure("surplus", points=some), _figure("group_utility", point=at)]
    if point in waiting:
        shares.append(_figure("waiting", point=at))
    priced = sums.index[sums.get("n_detail_fee", sums["jobs"] * 0) > 0].tolist()
    learners = [p for p in sums.index if any(group["adapts"] for group in about[p]["groups"])]
    has_sites = (run_of(results).table("sites")["point"] == point).any()
    mapped = (["unserved", "payment"] if trading else ["unserved"]) if has_sites else []
    summary = Summary(run_of(results))
    sweep = ReportSection(
        "The sweep",
        "Bands and bars are 95% intervals across replications.",
        list(_sweep(results, summary, some)),
    )
    sections = [
        ReportSection("Does lying pay?", _lying_lead(results), list(_lying(results, trading))),
        ReportSection(
            "What learners converge to",
            "Reported price divided by true price: the geometric mean and one standard deviation.",
            [_figure("learning", point=p, name=f"learning_{p}") for p in learners[:4]],
        ),
        ReportSection(
            "The prices that the auction learns",
            "What newcomers are offered, as means over the replications.",
            [_figure("learned_prices", point=p, name=f"learned_prices_{p}") for p in priced[:4]],
        ),
        sweep,
        ReportSection(
            "The market over time",
            f"Means over the replications.{which}",
            [_figure(function, point=at) for function in timeline],
        ),
        ReportSection(
            "Providers at work",
            "Shares over all the replications.",
            [_figure("work", point=work_at if len(about) > 1 else None)] if working else [],
        ),
        ReportSection(
            "The map",
            f"A dot's area follows the number of jobs there that took part in a round.{which}",
            [_figure("site_map", each, point=at, name=f"map_{each}") for each in mapped],
        ),
        ReportSection(
            "Who gets the surplus",
            "Utilities are measured at true values and costs, after any warm-up.",
            shares if trading else [],
        ),
    ]
    if summary.switch.pairs:  # the report opens with that comparison
        sections.sort(key=lambda section: section is not sweep)
    sections = [section for section in sections if section.cells]
    if trading and (numeric_paths(run_of(results)) or not some):
        sections.append(ReportSection("Efficiency", *_efficiency(results, bool(waiting))))
    if run_of(results).can_fail():
        sections = [each._replace(cells=list(map(_with_failures, each.cells))) for each in sections]
    return _after_equilibria(sections) if "outcomes" in run_of(results).tables else sections


def _points_with_work_to_show(run: LoggedRun) -> set[int]:
    """The points at which providers were busy, could fail or quit."""
    work, quitting = run.totals.work, run.totals.quitting
    failing = (point for point in work.loc[work["hires"] > 0, "point"] if run.can_fail([point]))
    quit = quitting[(quitting["side"] == "provider") & (quitting["quit"] > 0)]
    return set(map(int, [*work.loc[work["busy"] > 0, "point"], *failing, *quit["point"]]))


def _with_failures(cell: Cell) -> Cell:
    """Have the caption say how its figure counts failures, if that is not plain."""
    notes = (note for name, note in WITH_FAILURES.items() if f"figures.{name}(" in cell.code)
    return cell._replace(caption=" ".join([cell.caption, *notes]))


def _after_equilibria(sections: list[ReportSection]) -> list[ReportSection]:
    """Put the equilibria first, and have each other section say that it is not of them."""
    figures = [_figure("equilibrium_shares")]
    for measure in ("welfare", "platform_utility"):
        figures.append(_figure("equilibrium_outcomes", measure, name=f"equilibrium_{measure}"))
    return [
        ReportSection("The equilibria", "These are measured on fresh worlds.", figures),
        *(section._replace(lead=f"{section.lead} {AS_WRITTEN}") for section in sections),
    ]


def _lying_lead(results: Results) -> str:
    run = run_of(results)
    if run.manifest["format_version"] == 1:
        return "One agent lies at a time, and the rest of the world stays as it was."
    if "outcomes" in run.tables and run.table("deviations").empty:
        return "The equilibria answer that. Here is what one agent could do alone."
    return on_each_group(run.table("deviations"), run.points)


def _efficiency(results: Results, agents_wait: bool) -> tuple[str, list[Cell]]:
    """The section's lead and cells. Where agents wait, only hindsight is a fair yardstick."""
    run = run_of(results)
    if any("valuation" in point for point in run.points):
        remedy = "To draw it, call `ms.figures.efficiency(results)`."
        return f"Under a valuation, the bound tries every set of hires, which is slow. {remedy}", []
    failures = f" {TAKES_AS_DELIVERED}" if run.can_fail() else ""
    if not agents_wait:
        lead = f"Welfare in sampled rounds, against a bound that no allocation exceeds.{failures}"
        return lead, [_figure("efficiency")]
    left_out = "Agents wait here, so only the bound with hindsight is a fair yardstick."
    if run.manifest["format_version"] == 1:
        return f"{left_out} These results are too old to give it. Run the scenario again.", []
    if not (count := replications_within(run, _MOST_FOR_HINDSIGHT)):
        remedy = "To draw it, call `ms.figures.efficiency(results, replications=1)`."
        return f"{left_out} It would take too long for a report. {remedy}", []
    lead = "Welfare over whole runs, against the most that could be made with hindsight."
    lead += f" {TAKES_ARRIVALS}{failures}"
    if count >= max(map(len, run.finished_replications())):
        return lead, [_figure("efficiency", hindsight=True)]
    if count == 1:
        lead += " To save time, this uses only the first replication, which gives no interval."
    else:
        lead += f" To save time, this uses only the first {count} replications of each point."
    lead += " In the notebook, leave `replications` out to use them all."
    return lead, [_figure("efficiency", hindsight=True, replications=count)]


def _is_served(summary: Summary) -> bool:
    """Whether the run is of a service: one beside a commission, or one whose work takes time."""
    return bool(summary.switch.pairs) or any("pay" in point for point in summary.run.points)


def _sweep(results: Results, summary: Summary, some: list[int] | None) -> Iterator[Cell]:
    paths, totals = numeric_paths(run_of(results))[:3], run_of(results).totals
    bound = "detail_payment_bound"
    bounded = totals.means(bound)["point"].tolist() if bound in totals.measures else []
    # Where rounds differ in length, the figures are per unit of time by themselves.
    rounds_differ = len(set(totals.measured_rounds_of_points)) > 1 and summary.per == "per round"
    service = [m for m in summary.fitting_measures() if m in _DRAWN] if _is_served(summary) else []
    for i, path in enumerate(paths):
        suffix = f"_{i + 1}" if len(paths) > 1 else ""
        for measure in ("welfare", "platform_utility", "utility_per_provider", "seconds"):
            # What a provider earns in a round does not compare rounds of unlike lengths.
            is_unfair = measure == "utility_per_provider" and summary.measures.fair_per == "time"
            if len(totals.means(measure)) and not is_unfair:
                adds_up = (rounds_differ and measure != "utility_per_provider") or None
                name = f"sweep_{measure}{suffix}"
                yield _figure("sweep", measure, x=path, totals=adds_up, name=name)
        for measure in service:
            yield _figure("sweep", measure, x=path, name=f"sweep_{measure}{suffix}")
        if any(path in run_of(results).points[point]["swept"] for point in bounded):
            yield _figure("payment_bound", x=path, name=f"payment_bound{suffix}")
    if not paths and len(run_of(results).points) > 1:
        for measure in ("welfare", "platform_utility", *service):
            yield _figure("by_point", measure, points=some, name=f"by_point_{measure}")


def _lying(results: Results, trading: list[int]) -> Iterator[Cell]:
    deviations = run_of(results).table("deviations")
    if len(deviations):
        many = len(deviations) > _MOST_ROWS
        first = deviations["point"][:_MOST_ROWS].unique().tolist()
        yield _figure("deviation_gains", points=first if many else None)
        if deviations["agents"].any() and deviations["deviation"].nunique() <= _MOST_PANELS:
            points = deviations["point"].unique().tolist()
            few = points[:_MOST_PANELS] if len(points) > _MOST_PANELS else None
            yield _figure("gain_distribution", points=few)
    for number in run_of(results).table("searches")["deviation"].unique().tolist()[:_MOST_ROWS]:
        yield _figure("gain_curve", deviation=number, name=f"gain_curve_{number}")
    try:
        yield from _curve(results, trading)
    except (InputError, MechanismError) as error:
        warn(f"the report has no utility curve: {error}")


def _curve(results: Results, trading: list[int]) -> Iterator[Cell]:
    """Yield the cell that draws one agent's utility curve, if a suitable agent is found.

    That is the sampled agent who gained most by deviating, or else a round's cheapest winner.
    If a lie pays at some points, the agent comes from one of those.
    """
    run = run_of(results)
    gains: Frame = run.table("gains")
    deviations: Frame = run.table("deviations")
    if paying := set(deviations.loc[deviations["verdict"] == PROFITABLE, "point"]):
        gains = gains[gains["point"].isin(paying)]
        trading = [point for point in trading if point in paying]
    # A gain over a longer stay need not show in any one round.
    one_round = [p for p, about in enumerate(run.points) if about["cluster_rounds"] == 1]
    best = gains[(gains["gain"] > 0) & gains["point"].isin(one_round)].nlargest(1, "gain")
    candidates = [((row.point, row.replication, row.round), row.agent) for row in best.itertuples()]
    candidates += [(place, None) for place in sample_rounds(run, trading[:1], 10, seed=0)]
    for (point, replication, round), agent in candidates:
        rule, is_best = find_mechanism(run.mechanism(point)), agent is not None
        rule = Replay(run, rule).before(Place(point, replication, round))
        market = results.market(round, replication, point, true_prices=True)
        if len(market.asks) > (_MOST_CURVE_BIDS if not rule.uses_solver else default_trials(rule)):
            return
        ids = [*market.job_ids, *market.provider_ids]
        hires = rule.outcome(market, rule.allocate(market)).providers
        asks = {
            id: bids[hire.bids[0]].ask for id, bids in market.providers if (hire := hires.get(id))
        }
        agent = agent or min(asks, key=asks.__getitem__, default=None)
        if agent not in ids or ids.index(agent) not in reporters(market, rule):
            continue
        bid = hires[agent].bids[0] if agent in hires else 0
        if replace(rule, valuation=market.round_context.valuation).plugins or rule.has_memory:
            # The notebook has neither the plug-in nor its memory, so it gets the table ready made.
            columns = curve_columns(Bidder(market, rule, ids.index(agent)), bid)
            curve = pd.DataFrame({"mechanism": rule.label, "agent": agent, **columns})
            (run.folder / "figures").mkdir(exist_ok=True)
            curve.to_parquet(run.folder / CURVE_TABLE)
            made = f"import pandas as pd\n\ncurve = pd.read_parquet({CURVE_TABLE!r})"
        else:
            named = {rule.name: rule.deciding_arguments} if rule.deciding_arguments else rule.name
            place = f"round={round}, replication={replication}, point={point}"
            made = (
                f"market = results.market({place}, true_prices=True)\n"
                f"curve = ms.utility_curve(market, {named!r}, {agent!r}, bid={bid})"
            )
        note = "# One agent in one round, with everyone else truthful."
        code = f"{note}\n{made}\nms.figures.utility_curve(curve, colours_of=results);"
        who = "the agent who gained most" if is_best else "a round's cheapest winner"
        caption = CAPTIONS["utility_curve"].format(agent=who)
        yield Cell(code, "utility_curve", caption, ALTERNATIVES["utility_curve"])
        return
