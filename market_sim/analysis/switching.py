"""Should we switch? Other designs beside the commission platform of the same run, in sentences."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from market_sim.analysis.answer import on_each_group
from market_sim.analysis.logged_run import LoggedRun
from market_sim.analysis.measures import Measures
from market_sim.analysis.points import matching_points, name_in
from market_sim.analysis.totals import estimate
from market_sim.mechanisms.catalogue import MECHANISMS
from market_sim.support.errors import InputError
from market_sim.support.text import joined, number

TODAY = "commission"
_MOST_DESIGNS = 6
_PARTIES = {
    "For the platform": {"platform_utility": "what it keeps"},
    "For providers": {
        "provider_utility": "their gain over their costs",
        "earnings_rate": "the rate of earnings",
        "utilisation": "their busy time",
    },
    "For customers": {
        "requester_utility": "their gain over their fees",
        "fill_rate": "the fill rate",
        "wait_p50": "the median wait",
        "wait_p90": "the wait of the slowest tenth",
    },
}
_SHARES = ("fill_rate", "utilisation")
_LIES = {
    "price": "prices",
    "stay": "holding out",
    "time": "arrivals and deadlines",
    "bundle": "bundles",
    "split": "second accounts",
    "pair": "pairs",
}


class Change(NamedTuple):
    """A mean difference from today's platform, with its 95% interval."""

    mean: float
    low: float
    high: float

    @property
    def direction(self) -> int:
        """1 or -1 if the interval excludes 0, and otherwise 0."""
        return int(self.low > 0) - int(self.high < 0)


class Switch:
    """Each other mechanism of a sweep, beside the first commission that met the same arrivals."""

    def __init__(self, run: LoggedRun, measures: Measures, labels: Mapping[int, str]) -> None:
        self._run, self._measures, self._labels = run, measures, labels
        names = list(dict.fromkeys(point["mechanism"] for point in run.points))
        todays = [name for name in names if name_in(name) == TODAY]
        played, found = set(run.totals.rounds["point"]), dict[int, int]()
        for first, second in ((a, b) for a in todays for b in names if b not in todays):
            for today, other in matching_points(run.points, first, second):
                if {today, other} <= played:
                    found.setdefault(other, today)
        self.pairs = [(found[other], other) for other in sorted(found)]

    def verdict(self) -> str:
        """Who gains and who loses under each design, in a sentence for each."""
        said = []
        for pair in self.pairs[:_MOST_DESIGNS]:
            by_direction: dict[int, list[str]] = {1: [], -1: [], 0: []}
            for party, measures in _PARTIES.items():
                change = self._change(pair, next(iter(measures)))
                by_direction[change.direction].append(party.removeprefix("For "))
            words = {1: "better for", -1: "worse for", 0: "not clearly different for"}
            parts = [f"{words[key]} {joined(own)}" for key, own in by_direction.items() if own]
            said.append(f"Beside the commission, {self._name(pair)} is {'; '.join(parts)}.")
        return " ".join(said)

    def sentences(self) -> Iterator[str]:
        """What changes for each party, and how sure that is. Then what is known of lies."""
        for pair in self.pairs[:_MOST_DESIGNS]:
            parties = (
                f"{party}, {'; '.join(filter(None, (self._told(pair, *m) for m in own.items())))}."
                for party, own in _PARTIES.items()
            )
            welfare = self._told(pair, "welfare", "welfare")
            today, other = (self._labels[point] for point in pair)
            yield " ".join([f"From {today} to {other}, {welfare}.", *parties])
        if more := len(self.pairs[_MOST_DESIGNS:]):
            yield f"The tables have {more} more such points."
        yield (
            "Each change is measured on the same arrivals, with a 95% interval across "
            "replications. Agents keep the scenario's policies under every design, so it holds "
            "only as far as those policies, and any numbers that were made up, are right."
        )
        yield from self._on_lies()

    def _name(self, pair: tuple[int, int]) -> str:
        """The mechanism's name alone, if that says which point is meant."""
        names = [name_in(self._run.points[other]["mechanism"]) for _, other in self.pairs]
        own = name_in(self._run.points[pair[1]]["mechanism"])
        return own if names.count(own) == 1 else self._labels[pair[1]]

    def _change(self, pair: tuple[int, int], measure: str) -> Change:
        return Change(*self._measures.paired([pair], measure, self._measures.fair_per)[0])

    def _told(self, pair: tuple[int, int], measure: str, what: str) -> str:
        measures = self._measures
        if not measures.has(measure):
            return ""
        change, per = self._change(pair, measure), measures.fair_per
        today = measures.means(measure, per).set_index("point")["mean"][pair[0]]
        if not (today or change.mean):
            return "" if not measures.is_amount(measure) else f"{what} stays at 0"
        scale, unit = 1, f" {measures.unit(measure, per).removeprefix('money ')}"
        if measure in _SHARES:
            scale, unit = 100, " points"
        mean, low, high = (scale * each for each in change)
        before = f"from {number(scale * today, 3)}{'%' if measure in _SHARES else ''}"
        if change.direction:
            size = estimate(mean, low, high).removeprefix("-")
            return f"{what} {'rises' if mean > 0 else 'falls'} by {size}{unit}, {before}"
        doubt = "has no interval" if math.isnan(low) else "may be chance"
        return f"{what} changes by {estimate(mean, low, high, True)}{unit}, {before}, which {doubt}"

    def _on_lies(self) -> Iterator[str]:
        run, deviations = self._run, self._run.table("deviations")
        points = sorted({point for pair in self.pairs[:_MOST_DESIGNS] for point in pair})
        for label in dict.fromkeys(run.points[point]["mechanism"] for point in points):
            own = [point for point in points if run.points[point]["mechanism"] == label]
            tried = deviations[deviations["point"].isin(own)]
            measured = on_each_group(tried, run.points) if len(tried) else "No lie was tried here."
            yield f"{_claims(name_in(label))} {measured}".strip()
        yield from one_visit_only(run)


def _claimed_lies(name: str) -> list[str] | None:
    with contextlib.suppress(InputError):  # a plug-in that is not loaded
        return [words for lie, words in _LIES.items() if lie in MECHANISMS.find(name).claimed]
    return None


def _claims(name: str) -> str:
    if name == TODAY:
        return "Under a commission, a provider can gain by refusing a cheap job for a better one."
    if lies := _claimed_lies(name):
        return f"{name} claims to withstand lies with {joined(lies)}, and no others."
    return "" if lies is None else f"{name} does not claim to withstand any lie."


def one_visit_only(run: LoggedRun) -> Iterator[str]:
    """A warning, if agents come back under a mechanism that makes claims about lies."""
    points = [each for each in run.points if any(g.get("comes_back") for g in each["groups"])]
    names = dict.fromkeys(name_in(point["mechanism"]) for point in points)
    if claiming := [name for name in names if _claimed_lies(name)]:
        groups = dict.fromkeys(
            g["name"] for p in points for g in p["groups"] if g.get("comes_back")
        )
        yield (
            f"The claims of {joined(claiming)} are for one visit, and here {joined(groups)} come "
            "back. A lie on one visit may still pay on later ones, which only deviations measure."
        )
