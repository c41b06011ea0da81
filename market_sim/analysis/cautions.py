"""Sentences that warn the reader of the limits of a run's numbers and verdicts."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from market_sim.analysis.points import groups_by_source
from market_sim.analysis.totals import Frame
from market_sim.experiments.verdicts import FEWEST_CLUSTERS, INCONCLUSIVE, PROFITABLE
from market_sim.storage.manifest import PointRecord
from market_sim.support.text import counted, joined, listed, number, percent

Where = Callable[[int], str]
"""A function that gives the words that name a point. They are empty if there is no sweep."""

CAVEAT = (
    "An average loss does not make a mechanism truthful: some agents may still gain, and other "
    "lies may pay. `market-sim check` searches for those."
)
OLD_RULE = (
    "Warning: an earlier release measured these deviations. It did not follow stays past the end "
    "of the run, and it called a lie unprofitable when the sample had merely missed its gains. "
    "Run the scenario again into a new folder before you rely on them."
)
MOST_ROWS = 60
"""The most rows of a table that are shown, or that get a sentence each."""
_NOTABLY_WAITING = 0.02


def of_unsettled(deviations: Frame, where: Where, format_version: int) -> Iterator[str]:
    """A sentence for each inconclusive verdict. Format 1 did not store what they need."""
    if format_version == 1:
        return
    unsettled = deviations[deviations["verdict"] == INCONCLUSIVE]
    for row in unsettled.head(MOST_ROWS).itertuples():
        yield f"No clear answer for {_name(row, where)}: {_known(row)} {_remedy(row)}"
    if len(unsettled) > MOST_ROWS:
        yield "The deviations table has share_gaining_high and agents_needed for the others."


def of_verdicts(deviations: Frame, where: Where, format_version: int) -> Iterator[str]:
    """Yield the cautions that a reader of any verdict needs."""
    if format_version == 1:
        yield OLD_RULE
    else:
        yield from (f"Warning: {warning}" for warning in of_cut_stays(deviations, where))
        yield from _assumptions(deviations)
    if (deviations["verdict"] != PROFITABLE).any():
        yield CAVEAT


def _name(row: Any, where: Where) -> str:
    return f"{row.policy} in the group {row.group}{where(row.point)}"


def _known(row: Any) -> str:
    """Say what the sample shows about a deviation whose verdict is inconclusive."""
    if not row.agents:
        return "no agent of the group took part after the warm-up."
    gained = percent(row.share_gaining) if row.share_gaining else "none"
    if 0 < row.share_gaining < 1:
        gained = f"about {max(round(row.share_gaining * row.agents), 1):,}"
    # Beyond 10%, a decimal would claim more than is known.
    ceiling = row.share_gaining_high
    at_most = f"{number(100 * ceiling, 2)}%" if ceiling < 0.1 else f"{math.ceil(100 * ceiling)}%"
    return f"{gained} of {row.agents:,} gained, so at most {at_most} do."


def _remedy(row: Any) -> str:
    """Say what would settle an inconclusive verdict."""
    if not row.agents:
        return "Check its arrivals."
    if math.isnan(row.agents_needed):
        agents = (
            f"Try {10 * row.agents:,} agents."
            if row.affected
            else f"No sample can show that nobody gains, but {10 * row.agents:,} agents would "
            "settle it for gains that are ten times as rare."
        )
    else:
        digits = len(f"{row.agents_needed:.0f}")
        needed = round(row.agents_needed, min(2 - digits, 0))
        agents = f"About {number(needed)} agents would settle it, if the mean stays as it is."
    if row.clusters >= FEWEST_CLUSTERS:
        return agents
    return (
        f"A verdict needs {FEWEST_CLUSTERS} independent samples, and this has {row.clusters}: "
        f"use {FEWEST_CLUSTERS} replications or more. {agents}"
    )


def of_cut_stays(deviations: Frame, where: Where) -> Iterator[str]:
    """A sentence for each verdict that the unfinished stays could change."""
    for row in deviations[deviations["cut_matters"].eq(True)].head(MOST_ROWS).itertuples():
        yield (
            f"the simulation ended during the stays of {row.cut:,.0f} of the "
            f"{counted(row.agents, 'agent')} sampled for {_name(row, where)}. "
            "The rest of those stays could change the verdict. "
            "Use a longer run or trace, or a shorter patience."
        )


def _assumptions(deviations: Frame) -> Iterator[str]:
    """Say what the intervals assume about unfinished stays and about unsampled agents."""
    if harmless := int(deviations.loc[~deviations["cut_matters"], "cut"].sum()):
        other = "other " if deviations["cut_matters"].any() else ""
        stays = counted(harmless, f"{other}sampled stay")
        yield f"The simulation ended during {stays}, but no verdict depends on that."
    if (gain := deviations["unseen_gain"].max()) > 0:
        yield (
            "The intervals allow for rare agents whom the sample missed. They assume that none of "
            f"those gains more than {number(gain, 3)} or loses more than "
            f"{number(deviations['unseen_loss'].max(), 3)}, the largest amounts in this market."
        )


def of_searches(searches: Frame, where: Where) -> Iterator[str]:
    """Say how each searched deviation got its number."""
    for (point, _), rows in list(searches.groupby(["point", "deviation"]))[:MOST_ROWS]:
        best, low, high = rows[rows["chosen"]].iloc[0], rows["value"].min(), rows["value"].max()
        at_an_end = ""
        if best["value"] in (low, high):
            at_an_end = " It is at an end of the range, so try a wider one."
        yield (
            f"For {best['policy']} in the group {best['group']}{where(point)}, the best of "
            f"{len(rows)} values from {number(low)} to {number(high)} was x = "
            f"{number(best['value'])}. Its verdict is from other agents than those who chose it, "
            f"and is of that value alone.{at_an_end}"
        )


def of_left_out(points: Sequence[PointRecord], labels: Mapping[int, str]) -> Iterator[str]:
    """Say where a group's deviations were not tried, and why."""
    places: dict[tuple[str, str], dict[str, None]] = {}
    for place, point in enumerate(points):
        for each in point.get("left_out", []):
            label = f"({labels[place]})" if "," in labels[place] else labels[place]
            places.setdefault((each["group"], each["reason"]), {})[label] = None
    for (group, reason), where in places.items():
        yield f"The deviations of {group} are left out at {joined(where, 6)}, since {reason}."


def of_replay(points: Sequence[PointRecord]) -> Iterator[str]:
    """Say how far the findings of a run on a user's rows reach."""
    replayed, generated = groups_by_source(points)
    if replayed:
        yield (
            f"Every replication replays the same rows for {joined(replayed)}, so the intervals "
            "speak of those rows, and not of other days."
        )
    if replayed and generated:
        yield (
            f"The arrivals of {joined(generated)} are not from a trace. The findings hold only "
            "as far as the scenario describes those agents well."
        )


def of_waiting(groups: Frame, where: Where) -> Iterator[str]:
    """A sentence on the visits that the end of the run cut short, if there are enough to matter."""
    cut = groups[groups["share_waiting"] >= _NOTABLY_WAITING]
    if len(cut):
        row = next(cut.nlargest(1, "share_waiting").itertuples())
        others = listed((name for name in cut["group"].unique() if name != row.group), 4)
        also = f" The same goes for {others}." if others else ""
        yield (
            f"{percent(row.share_waiting)} of the visits of {row.group}{where(row.point)} were "
            f"still waiting when the run ended. Followed to their end, between "
            f"{percent(row.share_served)} and {percent(row.share_served + row.share_waiting)} "
            "would be served, and their wait and utility would differ too."
            f"{also} A longer run narrows this, unless the queue keeps growing."
        )
