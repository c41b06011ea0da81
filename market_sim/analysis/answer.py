"""Whether lying pays, in a few sentences."""

from __future__ import annotations

from collections.abc import Sequence

from market_sim.analysis.totals import Frame
from market_sim.inference.verdicts import PROFITABLE, UNPROFITABLE
from market_sim.storage.manifest import PointRecord
from market_sim.support.text import joined

NO_LIE_TRIED = (
    "This run compared no lie with the truth, so it does not say whether lying pays. To find out, "
    "add deviations to the scenario."
)
_CUT = "the lies tried lose, but the run ended during some stays that could change that."
_CUT_GAIN = "the run ended during some stays that could undo the gain."


def on_deviations(deviations: Frame, points: Sequence[PointRecord]) -> str:
    """A mechanism is cleared only if every lie, at every setting, is shown not to pay."""
    if not len(deviations):
        return NO_LIE_TRIED
    names = [points[point]["mechanism"] for point in deviations["point"]]
    pays, unsettled = [], []
    loses: list[str] = []
    cut: list[str] = []
    doubtful: list[str] = []
    for name, rows in deviations.assign(name=names).groupby("name", sort=False):
        if len(paying := rows[rows["verdict"] == PROFITABLE]):
            everywhere = paying["point"].nunique() == rows["point"].nunique()
            lies = joined(paying["policy"].unique(), 3) + ", at some settings" * (not everywhere)
            pays.append((name, lies))
            doubtful += [name] * bool(paying["cut_matters"].eq(True).all())
        elif (rows["verdict"] == UNPROFITABLE).all():
            (cut if rows["cut_matters"].eq(True).any() else loses).append(name)
        else:
            unsettled.append(name)
    said = [f"Lying pays under {name}: {lies}." for name, lies in pays]
    if len(pays) > 4:
        said = [f"Lying pays under {joined(name for name, _ in pays)}."]
    said += [f"Under {joined(doubtful)}, {_CUT_GAIN}"] * bool(doubtful)
    said += [f"Under {joined(loses)}, none of the lies tried pays on average."] * bool(loses)
    said += [f"Under {joined(cut)}, {_CUT}"] * bool(cut)
    said += [f"Under {joined(unsettled)}, the run does not settle it."] * bool(unsettled)
    return " ".join(said)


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
    said = [f"Once agents adapt, some lie under {joined(lie)}."] * bool(lie)
    said += [f"Under {joined(truth)}, the search stays at the truth."] * bool(truth)
    said += [f"Under {joined(unsettled)}, the search does not settle."] * bool(unsettled)
    return " ".join(said)
