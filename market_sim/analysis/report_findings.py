"""The findings that a report opens with, and the tables that bear them out."""

from __future__ import annotations

from collections.abc import Iterator

from market_sim.analysis import adaptation, cautions
from market_sim.analysis import summary_sentences as sentences
from market_sim.analysis import summary_tables as tables
from market_sim.analysis.estimates import estimates, gain_interval
from market_sim.analysis.tally import MOST_POINTS, SURPLUS, Tally
from market_sim.analysis.totals import Frame
from market_sim.experiments.verdicts import PROFITABLE, UNPROFITABLE
from market_sim.support.display import Table
from market_sim.support.text import listed, number, percent


def findings(tally: Tally) -> dict[str, list[str]]:
    """The sentences under each heading that has any."""
    headline, equilibria = sentences.headline(tally), tally.equilibria
    if tally.rounds.empty:
        return {"The run": [headline]}
    found = {
        "Where the market settles": list(equilibria.sentences() if equilibria else ()),
        "Lies that pay": list(_paying(tally)),
        "Lies that do not pay": list(_losing(tally)),
        "Still unsettled": list(sentences.unsettled(tally)),
        "What limits these findings": [
            *sentences.limits(tally),
            *cautions.of_replay(tally.run.points),
            *(equilibria.cautions() if equilibria else sentences.waiting(tally)),
        ],
        "The run": [headline, *([] if equilibria else _market_in_words(tally))],
    }
    return {heading: said for heading, said in found.items() if said}


def captioned_tables(tally: Tally) -> dict[str, tuple[str, Table]]:
    """The report's tables in full, each with its caption, by name."""
    named: dict[str, tuple[str, Table]] = {}
    if tally.rounds.empty:
        return named
    if tally.equilibria:
        named["equilibria"] = adaptation.MIXES, tally.equilibria.mixes()
        named["outcomes"] = adaptation.OUTCOMES, tally.equilibria.outcomes()
    if len(tally.deviations):
        named["deviations"] = "What one agent gains by deviating alone.", tables.deviations(tally)
    written = f" {adaptation.AS_WRITTEN}" if tally.equilibria else ""
    means = tables.by_point(tally) if tally.is_sweep else tables.surplus(tally)
    named["welfare"] = f"Outcomes. Money is per round, and ± is a 95% interval.{written}", means
    if len(tally.totals.groups):
        named["groups"] = f"How each group fares.{written}", tables.by_group(tally)
    return named


def _paying(tally: Tally) -> Iterator[str]:
    paying = tally.deviations[tally.deviations["verdict"] == PROFITABLE]
    for row in paying.nlargest(MOST_POINTS, "mean_gain").itertuples():
        yield (
            f"{row.policy} pays for an agent in the group {row.group}{tally.where(row.point)}: "
            f"the mean gain is {number(row.mean_gain, 3)} ({gain_interval(row)}), and "
            f"an estimated {percent(row.share_gaining)} of the group gain, from a sample of "
            f"{row.agents:,}."
        )


def _losing(tally: Tally) -> Iterator[str]:
    losing = tally.deviations[tally.deviations["verdict"] == UNPROFITABLE].groupby(
        ["point", "group"]
    )
    for (point, group), rows in list(losing)[:MOST_POINTS]:
        who = f"an agent in the group {group}{tally.where(point)}"
        yield f"No gain on average for {who}: {listed(rows['policy'])}."


def _market_in_words(tally: Tally) -> Iterator[str]:
    if tally.is_sweep:
        yield from (_extremes(tally, each) for each in ("welfare", "platform_utility"))
    else:
        platform, providers, requesters, welfare = (
            estimates(tally.totals.means(measure))[0] for measure in SURPLUS
        )
        yield sentences.volume(tally, 0)
        yield (
            f"Welfare is {welfare} per round: {platform} goes to the platform, {providers} to "
            f"providers and {requesters} to requesters."
        )
    yield from (*sentences.comparisons(tally), *sentences.diagnostics(tally))


def _extremes(tally: Tally, measure: str) -> str:
    means: Frame = tally.totals.means(measure)
    if differ := len(set(tally.totals.measured_rounds_of_points)) > 1:
        means = tally.totals.per_replication(means)
    spelled = dict(zip(means["point"], estimates(means), strict=True))
    best, worst = means.loc[[means["mean"].idxmax(), means["mean"].idxmin()], "point"]
    return (
        f"{measure.replace('_', ' ').capitalize()} per {'replication' if differ else 'round'} "
        f"is highest at {spelled[best]} ({tally.labels[best]}) and lowest at "
        f"{spelled[worst]} ({tally.labels[worst]})."
    )
