"""The findings that a report opens with, and the tables that bear them out."""

from __future__ import annotations

from collections.abc import Iterator

from market_sim.analysis import adaptation, cautions
from market_sim.analysis.summary import MOST_POINTS, SURPLUS, Summary
from market_sim.analysis.totals import Frame, estimates, gain_interval
from market_sim.experiments.verdicts import PROFITABLE, UNPROFITABLE
from market_sim.support.display import Table
from market_sim.support.text import listed, number, percent


def findings(summary: Summary) -> dict[str, list[str]]:
    """The sentences under each heading that has any."""
    headline, equilibria = summary.headline(), summary.equilibria
    if summary.rounds.empty:
        return {"The run": [headline]}
    found = {
        "Where the market settles": list(equilibria.sentences() if equilibria else ()),
        "Lies that pay": list(_paying(summary)),
        "Lies that do not pay": list(_losing(summary)),
        "Still unsettled": list(summary.unsettled()),
        "What limits these findings": [
            *summary.limits(),
            *cautions.of_replay(summary.run.points),
            *(equilibria.cautions() if equilibria else summary.waiting_warnings()),
        ],
        "The run": [headline, *([] if equilibria else _market_in_words(summary))],
    }
    return {heading: said for heading, said in found.items() if said}


def captioned_tables(summary: Summary) -> dict[str, tuple[str, Table]]:
    """The report's tables in full, each with its caption, by name."""
    named: dict[str, tuple[str, Table]] = {}
    if summary.rounds.empty:
        return named
    if summary.equilibria:
        named["equilibria"] = adaptation.MIXES, summary.equilibria.mixes()
        named["outcomes"] = adaptation.OUTCOMES, summary.equilibria.outcomes()
    if len(summary.deviations):
        named["deviations"] = "What one agent gains by deviating alone.", summary.deviations_table()
    written = f" {adaptation.AS_WRITTEN}" if summary.equilibria else ""
    means = summary.points_table() if summary.is_sweep else summary.surplus_table()
    named["welfare"] = f"Outcomes. Money is per round, and ± is a 95% interval.{written}", means
    if len(summary.totals.groups):
        named["groups"] = f"How each group fares.{written}", summary.groups_table()
    return named


def _paying(summary: Summary) -> Iterator[str]:
    paying = summary.deviations[summary.deviations["verdict"] == PROFITABLE]
    for row in paying.nlargest(MOST_POINTS, "mean_gain").itertuples():
        yield (
            f"{row.policy} pays for an agent in the group {row.group}{summary.where(row.point)}: "
            f"the mean gain is {number(row.mean_gain, 3)} ({gain_interval(row)}), and "
            f"an estimated {percent(row.share_gaining)} of the group gain, from a sample of "
            f"{row.agents:,}."
        )


def _losing(summary: Summary) -> Iterator[str]:
    losing = summary.deviations[summary.deviations["verdict"] == UNPROFITABLE].groupby(
        ["point", "group"]
    )
    for (point, group), rows in list(losing)[:MOST_POINTS]:
        who = f"an agent in the group {group}{summary.where(point)}"
        yield f"No gain on average for {who}: {listed(rows['policy'])}."


def _market_in_words(summary: Summary) -> Iterator[str]:
    if summary.is_sweep:
        yield from (_extremes(summary, each) for each in ("welfare", "platform_utility"))
    else:
        platform, providers, requesters, welfare = (
            estimates(summary.totals.means(measure))[0] for measure in SURPLUS
        )
        yield summary.volume(0)
        yield (
            f"Welfare is {welfare} per round: {platform} goes to the platform, {providers} to "
            f"providers and {requesters} to requesters."
        )
    yield from (*summary.comparisons(), *summary.diagnostics())


def _extremes(summary: Summary, measure: str) -> str:
    means: Frame = summary.totals.means(measure)
    if differ := len(set(summary.totals.measured_rounds_of_points)) > 1:
        means = summary.totals.per_replication(means)
    spelled = dict(zip(means["point"], estimates(means), strict=True))
    best, worst = means.loc[[means["mean"].idxmax(), means["mean"].idxmin()], "point"]
    return (
        f"{measure.replace('_', ' ').capitalize()} per {'replication' if differ else 'round'} "
        f"is highest at {spelled[best]} ({summary.labels[best]}) and lowest at "
        f"{spelled[worst]} ({summary.labels[worst]})."
    )
