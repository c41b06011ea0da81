"""The colours and markers of a run's mechanisms and groups, from the user's palette or ours."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple

from matplotlib import rcParams, rcParamsDefault
from matplotlib.colors import to_hex

from market_sim.analysis.logged_run import LoggedRun
from market_sim.analysis.points import name_in

SIDES = ("requester", "provider", "platform")
_MARKERS = "osD^vP<X>*ph"
# Paul Tol's muted scheme, which begins with the colours of `SIDES`.
_OURS = (
    "#332288", "#44aa99", "#ddcc77", "#882255", "#999933", "#117733", "#cc6677", "#88ccee",
    "#aa4499",
)  # fmt: skip


class Look(NamedTuple):
    """How something is drawn. The marker tells things apart in greyscale."""

    color: str
    marker: Any = "o"


# Mostly seaborn's colour-blind palette. These mechanisms then look the same in every run.
_USUAL = {
    "clock-sm": Look("#0173b2", "o"), "clock-mm": Look("#029e73", "D"),
    "imc-ss": Look("#de8f05", "s"), "imc-sm": Look("#d55e00", "^"), "imc-mm": Look("#cc78bc", "v"),
    "pay-as-bid-sm": Look("#ca9161", "P"), "pay-as-bid-mm": Look("#8c510a", "<"),
    "vcg-mm": Look("#949494", "X"), "vcg-sm": Look("#56b4e9", "*"),
    "standing-sm": Look("#666666", "p"), "standing-mm": Look("#000000", "h"),
}  # fmt: skip


def is_default(*prefixes: str) -> bool:
    """Whether the user has left alone all of matplotlib's settings whose names begin so."""
    keys = (key for key in dict.keys(rcParamsDefault) if key.startswith(prefixes))
    return all(rcParams[key] == rcParamsDefault[key] for key in keys)


def ink() -> Any:
    return rcParams["text.color"]


def _users_palette() -> list[str]:
    if is_default("axes.prop_cycle"):
        return []
    return [to_hex(each) for each in rcParams["axes.prop_cycle"].by_key().get("color", [ink()])]


def colours(count: int) -> list[str]:
    """Colours for what is neither a mechanism nor a group."""
    return list(itertools.islice(itertools.cycle(_users_palette() or _OURS), count))


def of_side(side: str) -> str:
    return colours(len(SIDES))[SIDES.index(side)]


def of_mechanisms(run: LoggedRun | None, *others: str) -> dict[str, Look]:
    """The look of each mechanism by its label, whichever points a figure shows."""
    labels = dict.fromkeys([*(p["mechanism"] for p in (run.points if run else ())), *others])
    firsts = {name_in(label): label for label in reversed(labels)}
    looks: dict[str, Look] = {}
    for label in sorted(labels, key=lambda label: label not in firsts.values()):
        looks[label] = _unused(looks.values(), _USUAL.get(name_in(label)))
    return looks


def of_groups(run: LoggedRun) -> dict[str, Look]:
    """The look of each group. In our palette, the first of each side has that side's colour."""
    sides = dict(zip(run.totals.groups["group"], run.totals.groups["side"], strict=True))
    mechanisms, looks = of_mechanisms(run).values(), dict[str, Look]()
    for name in dict.fromkeys(group["name"] for point in run.points for group in point["groups"]):
        side = sides.get(name, "provider")
        usual = Look(of_side(side), _MARKERS[SIDES.index(side)])
        looks[name] = _unused([*mechanisms, *looks.values()], usual)
    return looks


def _unused(taken: Iterable[Look], usual: Look | None) -> Look:
    """The usual look if its colour is free, or else the least used colour with a new marker."""
    taken, palette = list(taken), _users_palette()
    used = [look.color for look in taken]
    if usual and not palette and usual.color not in used:
        return usual
    colour = min(palette or _OURS[len(SIDES) :], key=used.count)
    markers = [*_MARKERS, *((5 + corners, 1, 0) for corners in range(1, len(taken) + 1))]
    free = [marker for marker in markers if Look(colour, marker) not in taken]
    return Look(colour, min(free, key=[look.marker for look in taken].count))
