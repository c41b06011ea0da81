"""The counts and names by sweep point that a summary's tables and sentences share."""

from __future__ import annotations

from market_sim.analysis.adaptation import Equilibria
from market_sim.analysis.logged_run import LoggedRun
from market_sim.analysis.points import point_labels
from market_sim.analysis.totals import Frame

MOST_POINTS = 12
"""How many points are told one by one."""
SURPLUS = ("platform_utility", "provider_utility", "requester_utility", "welfare")


class Tally:
    """A run's `rounds` and `jobs`, summed for each point that has any results."""

    def __init__(self, run: LoggedRun) -> None:
        self.run, self.totals = run, run.totals
        self.points = run.table("points")
        self.labels = point_labels(self.points)
        self.is_sweep = len(self.points) > 1
        self.rounds = self.totals.rounds.groupby("point").sum()
        groups = self.totals.groups
        requesters = groups[groups["side"] == "requester"]
        jobs = requesters.groupby("point")[["visits", "served", "wait", "waiting"]]
        self.jobs = jobs.sum().reindex(self.rounds.index, fill_value=0)
        self.deviations: Frame = _by_group(run.table("deviations"))
        self.lead_header: list[str] = []
        """The headings of the columns that begin a table's row and say which point it is of."""
        if self.is_sweep:
            only_mechanisms = list(self.labels.values()) == self.points["mechanism"].tolist()
            self.lead_header = ["point", "mechanism" if only_mechanisms else "setting"]
        self.equilibria = None
        if len(run.table("outcomes")):
            self.equilibria = Equilibria(run, self.where, self.lead_header, self.lead)

    def lead(self, point: int) -> list[str]:
        """A point's cells under `lead_header`."""
        return [str(point), self.labels[point]] if self.is_sweep else []

    def where(self, point: int) -> str:
        """The words that name a point in a sentence. Without a sweep, there are none."""
        return f" ({self.labels[point]})" if self.is_sweep else ""


def _by_group(deviations: Frame) -> Frame:
    """Put each group's rows together, in the order in which the scenario lists their lies."""
    first = deviations.groupby("group")["deviation"].transform("min")
    return deviations.loc[first.sort_values(kind="stable").index]
