"""Should we switch? Other designs beside the commission platform of the same run, in sentences."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import yaml

from market_sim.analysis.answer import NO_LIE_TRIED, among_other_findings
from market_sim.analysis.logged_run import LoggedRun
from market_sim.analysis.measures import Measures
from market_sim.analysis.points import matching_points, name_in
from market_sim.analysis.totals import Frame, estimate
from market_sim.mechanisms.catalogue import MECHANISMS
from market_sim.support.errors import InputError
from market_sim.support.text import counted, joined, number, percent

TODAY = "commission"
_MOST_DESIGNS = 6
_PARTIES = {
    "For the platform": {"platform_utility": "what it keeps"},
    "For providers": {
        "provider_utility": "their gain over their costs",
        "earnings_rate": "their rate of earnings",
        "utilisation": "their busy time",
    },
    "For customers": {
        "requester_utility": "their gain over their fees",
        "fill_rate": "the fill rate",
        "wait_p50": "the median wait",
        "wait_p90": "the 90th percentile of the wait",
    },
}
_SHARES = ("fill_rate", "utilisation")
_LIES = {
    "price": "false prices",
    "stay": "holding out",
    "time": "false times",
    "bundle": "false bundles",
    "split": "second accounts",
    "pair": "collusion in pairs",
    "pair_with_side_payments": "pairs who share their gains",
    "attribute": "false attributes",
    "padding": "padded bundles",
}


class Difference(NamedTuple):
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
        # A single requester's platform keeps the jobs' whole value, so its parties do not compare.
        single = {point["mechanism"] for point in run.points if point["single_requester"]}
        designs = [name for name in names if name not in (*todays, *single)]
        for first, second in itertools.product(todays, designs):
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
            better, worse, unclear = map(joined, by_direction.values())
            clear = [
                f"{word} for {who}" for word, who in (("better", better), ("worse", worse)) if who
            ]
            lead = f"Compared with the commission, {self._name(pair)}"
            if clear:
                rest = unclear and f", with no clear change for {unclear}"
                said.append(f"{lead} is {' but '.join(clear)}{rest}.")
            else:
                said.append(f"{lead} makes no clear change for the platform or for either side.")
            # Those who are served may gain so much that customers as a whole do, though fewer are.
            if self._measures.has("fill_rate") and self._change(pair, "fill_rate").direction < 0:
                before, after = map(percent, self._levels(pair, "fill_rate"))
                said.append(f"It serves fewer jobs: {after}, against {before}.")
        if any(math.isnan(self._change(pair, "welfare").low) for pair in self.pairs):
            said.append("One replication gives no interval, so add more to tell.")
        return " ".join(said)

    def findings(self) -> dict[str, list[str]]:
        """Under headings: what changes for each party, how sure that is, and which lies pay."""
        if not self.pairs:
            return {}
        found = {
            "Should we switch?": [
                "Below, each design is set beside the commission, on the same arrivals. Each "
                "change has a 95% interval across replications, and is clear if that excludes 0. "
                "One that is not clear may still be large, and more replications would tell.",
                "Agents keep the scenario's policies under every design. The comparison holds only "
                "as far as those policies, and any numbers that were made up, are right.",
                *self._setting(),
            ]
        }
        if more := len(self.pairs[_MOST_DESIGNS:]):
            found["Should we switch?"].append(f"The tables have {counted(more, 'more design')}.")
        for pair in self.pairs[:_MOST_DESIGNS]:
            today, other = (self._labels[point] for point in pair)
            parties = {**_PARTIES, "For all together": {"welfare": "welfare"}}
            found[f"From {today} to {other}"] = [
                *(self._told(pair, *each) for each in parties.items()),
                *self._prices(pair),
            ]
        return found | {"Lies under each design": list(self._on_lies())}

    def _setting(self) -> Iterator[str]:
        """What a reader needs in order to weigh the numbers, with the scenario's own note."""
        today = self._run.points[self.pairs[0][0]]
        if self._measures.fair_per == "round" and (unit := self._run.time_unit()):
            yield f"A round comes every {number(today['interval'])} {unit}."
        yield (
            "Of the built-in mechanisms, only the commission reads a job's fare. The others' "
            "prices follow the scenario's values and costs, and a provider asks the same for a "
            "long job as for a short one. A wait is a served job's, until it is matched."
        )
        if note := yaml.safe_load((self._run.folder / "scenario.yaml").read_bytes()).get("note"):
            yield str(note)

    def _prices(self, pair: tuple[int, int]) -> Iterator[str]:
        sums = self._run.totals.rounds.groupby("point").sum().loc[list(pair)]
        if sums["jobs_done"].all():
            fee, pay = (
                [number(each, 3) for each in sums[money] / sums["jobs_done"]]
                for money in ("income", "payments")
            )
            yield (
                f"A job that is done pays {fee[1]} on average, against {fee[0]} today. Its "
                f"providers get {pay[1]}, against {pay[0]}."
            )

    def _levels(self, pair: tuple[int, int], measure: str) -> Frame:
        means = self._measures.means(measure, self._measures.fair_per)
        return means.set_index("point")["mean"][list(pair)]

    def _name(self, pair: tuple[int, int]) -> str:
        """The mechanism's name alone, if that says which point is meant."""
        names = [name_in(self._run.points[other]["mechanism"]) for _, other in self.pairs]
        own = name_in(self._run.points[pair[1]]["mechanism"])
        return own if names.count(own) == 1 else self._labels[pair[1]]

    def _change(self, pair: tuple[int, int], measure: str) -> Difference:
        return Difference(*self._measures.paired([pair], measure, self._measures.fair_per)[0])

    def _told(self, pair: tuple[int, int], party: str, names: Mapping[str, str]) -> str:
        """The clear changes for one party, a sentence each, and then the others together."""
        measures, clear, unclear = self._measures, [], []
        for measure in filter(measures.has, names):
            change, per = self._change(pair, measure), measures.fair_per
            levels = self._levels(pair, measure)
            if not (levels.any() or measures.is_amount(measure)):
                continue  # such as the busy time, where work takes none
            if measure in _SHARES:
                before, after = map(percent, levels)
                mean, low, high = (100 * each for each in change)
                size = f"{estimate(mean, low, high, signed=True)} points"
            else:
                before, after = (number(level, 3) for level in levels)
                after += f" {measures.unit(measure, per).removeprefix('money ')}"
                size = estimate(*change, signed=True)
            if change.direction:
                verb = "rises" if change.mean > 0 else "falls"
                clear.append(f"{names[measure]} {verb} from {before} to {after} ({size}).")
            else:
                unclear.append(f"{names[measure]} ({size}, from {before} to {after})")
        rest = [f"there is no clear change in {', nor in '.join(unclear)}."] if unclear else []
        first, *others = (*clear, *rest)
        return " ".join([f"{party}, {first}", *(each[0].upper() + each[1:] for each in others)])

    def _on_lies(self) -> Iterator[str]:
        run, deviations = self._run, self._run.table("deviations")
        points = sorted({point for pair in self.pairs[:_MOST_DESIGNS] for point in pair})
        for label in dict.fromkeys(run.points[point]["mechanism"] for point in points):
            own = [point for point in points if run.points[point]["mechanism"] == label]
            tried = deviations[deviations["point"].isin(own)]
            measured = among_other_findings(tried, run.points) if len(tried) else ""
            if said := f"{_claims(name_in(label))} {measured}".strip():
                yield said
        if deviations.empty:
            yield NO_LIE_TRIED
        yield from one_visit_only(run)


def _claimed_lies(name: str) -> list[str] | None:
    with contextlib.suppress(InputError):  # a plug-in that is not loaded
        return [words for lie, words in _LIES.items() if lie in MECHANISMS.find(name).claimed]
    return None


def _claims(name: str) -> str:
    if name == TODAY:
        return "Under a commission, a provider can gain by refusing a cheap job for a better one."
    if lies := _claimed_lies(name):
        return f"{name} claims to withstand these kinds of lie only: {joined(lies)}."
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
            f"Warning: the claims of {joined(claiming)} are for one visit, and here "
            f"{joined(groups)} come back. A lie on one visit may still pay on later ones, which "
            "only deviations measure."
        )
