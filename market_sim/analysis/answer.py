"""Whether lying pays, in a few sentences."""

from __future__ import annotations

from collections.abc import Sequence

from market_sim.analysis.totals import Frame
from market_sim.experiments.verdicts import INCONCLUSIVE, PROFITABLE, UNPROFITABLE
from market_sim.storage.manifest import PointRecord
from market_sim.support.text import joined

NO_LIE_TRIED = (
    "This run compared no lie with the truth, so it does not say whether lying pays. To find out, "
    "add deviations to the scenario."
)
_MOST_GROUPS = 3


def on_each_group(deviations: Frame, points: Sequence[PointRecord], question: str = "it") -> str:
    """One side's lies may lose where the other's pay, so a few groups each get their own answer."""
    groups = deviations.sort_values("deviation", kind="stable").groupby("group", sort=False)
    if not 1 < len(groups) <= _MOST_GROUPS:
        return on_deviations(deviations, points, question=question)
    return " ".join(
        on_deviations(rows.sort_index(), points, group, question) for group, rows in groups
    )


def among_other_findings(deviations: Frame, points: Sequence[PointRecord]) -> str:
    """As `on_each_group`, for a place where the reader may have another question in mind."""
    if (deviations["verdict"] == INCONCLUSIVE).all():
        return "The run does not settle whether the lies that were tried pay."
    return on_each_group(deviations, points, "whether lying pays")


def on_deviations(
    deviations: Frame, points: Sequence[PointRecord], group: str = "", question: str = "it"
) -> str:
    """A mechanism is cleared only if every lie, at every setting, is shown not to pay.

    If the rows are those of one `group` among several, each sentence names it.
    """
    if not len(deviations):
        return NO_LIE_TRIED
    names = [points[point]["mechanism"] for point in deviations["point"]]
    pays, doubtful, unsettled = [], [], []
    loses: list[str] = []
    cut: list[str] = []
    for name, rows in deviations.assign(name=names).groupby("name", sort=False):
        if len(paying := rows[rows["verdict"] == PROFITABLE]):
            lies = joined(paying["policy"].unique(), 3)
            if paying["point"].nunique() < rows["point"].nunique():
                lies += ", at some settings"
            pays.append((name, lies))
            if paying["cut_matters"].eq(True).all():
                doubtful.append(name)
        elif (rows["verdict"] == UNPROFITABLE).all():
            (cut if rows["cut_matters"].eq(True).any() else loses).append(name)
        else:
            unsettled.append(name)
    for_group = f" for {group}" if group else ""
    tried = f"the lies that {group} tried" if group else "the lies tried"
    said = [f"Lying pays{for_group} under {name}: {lies}." for name, lies in pays]
    if len(pays) > 4:
        said = [f"Lying pays{for_group} under {joined(name for name, _ in pays)}."]
    for mechanisms, finding in (
        (doubtful, "the run ended during some stays that could undo the gain"),
        (loses, f"none of {tried} pays on average"),
        (cut, f"{tried} lose, but the run ended during some stays that could change that"),
        (unsettled, f"the run does not settle {question}{for_group}"),
    ):
        if mechanisms:
            said.append(f"Under {joined(mechanisms)}, {finding}.")
    return " ".join(said)


def too_close(shares: Frame, regret: Frame) -> Frame:
    """The rows of `regret` in which a group tells the truth, and a lie may or may not pay."""
    truthful = shares[(shares["policy"] == "truthful") & (shares["share"] == 1)]
    rows = regret.merge(truthful[["point", "equilibrium", "group"]])
    return rows[(rows["ci_low"] <= 0) & ~(rows["ci_high"] <= 0)]


def on_close_calls(shares: Frame, regret: Frame, points: Sequence[PointRecord]) -> str:
    """Name the groups that stay truthful only because no gain from a lie was confirmed."""
    rows = too_close(shares, regret).query("equilibrium == 0")
    names = joined(dict.fromkeys(points[point]["mechanism"] for point in rows["point"]))
    groups = joined(rows["group"].unique())
    return names and f"Under {names}, some policies of {groups} are too close to tell apart."


def on_equilibria(shares: Frame, outcomes: Frame, points: Sequence[PointRecord]) -> str:
    """Say where the search led from the truth, under each mechanism."""
    used = shares[(shares["share"] > 0) & (shares["equilibrium"] == 0)]
    lying = set(used.loc[used["policy"] != "truthful", "point"])
    ends: dict[str, set[str]] = {}
    for row in outcomes[outcomes["equilibrium"] == 0].itertuples():
        end = "lie" if row.point in lying else "truth"
        ends.setdefault(points[row.point]["mechanism"], set()).add(end if row.converged else "")
    lie = [name for name, own in ends.items() if "lie" in own]
    truth = [name for name, own in ends.items() if own == {"truth"}]
    unsettled = [name for name in ends if name not in (*lie, *truth)]
    said = []
    if lie:
        said.append(f"Once agents adapt, some lie under {joined(lie)}.")
    if truth:
        said.append(f"Under {joined(truth)}, the search stays at the truth.")
    if unsettled:
        said.append(f"Under {joined(unsettled)}, the search does not settle.")
    others = shares.merge(outcomes.loc[outcomes["converged"], ["point", "equilibrium"]])
    others = others[(others["share"] > 0) & (others["policy"] != "truthful")]
    also = {points[point]["mechanism"] for point in others["point"]}
    if elsewhere := [name for name in ends if name in also and name not in lie]:
        said.append(f"From another start, it settles where some lie under {joined(elsewhere)}.")
    return " ".join(said)
