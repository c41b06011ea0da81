"""The summary that `run` prints, whose sentences and tables the report shares."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence

import pandas as pd

from market_sim.analysis import cautions
from market_sim.analysis.answer import (
    among_other_findings,
    on_close_calls,
    on_each_group,
    on_equilibria,
)
from market_sim.analysis.diagnostics import why_little_trades
from market_sim.analysis.equilibria import Equilibria
from market_sim.analysis.logged_run import LoggedRun
from market_sim.analysis.measures import Measures
from market_sim.analysis.points import (
    is_mechanisms,
    label_of,
    matching_points,
    point_labels,
    settings,
    short_names,
    spell_value,
)
from market_sim.analysis.switching import Switch, one_visit_only
from market_sim.analysis.totals import Frame, estimate, estimates, gain_interval
from market_sim.market.outcome import one_bid_each
from market_sim.support.display import Block, Table
from market_sim.support.errors import InputError
from market_sim.support.plugins.arguments import spell
from market_sim.support.text import counted, listed, number, percent

MOST_POINTS = 12
"""The most sweep points that are described one by one."""
_TERMINAL = 100
_LITTLE = 0.5
"""Below this share of jobs done, the summary says why so little trades. A sweep halves it."""
SURPLUS = ("platform_utility", "provider_utility", "requester_utility", "welfare")


class Summary:
    """A run in sentences and tables. `rounds` and `jobs` are sums for each point with results."""

    def __init__(self, run: LoggedRun) -> None:
        self.run, self.totals = run, run.totals
        self.measures = Measures(run)
        self.per = self.measures.per_in_words(self.measures.fair_per)
        """Such as "per round": what the amounts of money are given per."""
        self.points = run.table("points")
        self.labels = point_labels(self.points)
        self.switch = Switch(run, self.measures, self.labels)
        self.is_sweep = len(self.points) > 1
        self.rounds = self.totals.rounds.groupby("point").sum()
        groups = self.totals.groups
        requesters = groups[groups["side"] == "requester"]
        jobs = requesters.groupby("point")[["visits", "matched", "failed", "wait", "waiting"]]
        self.jobs = jobs.sum().reindex(self.rounds.index, fill_value=0)
        self.deviations: Frame = _by_group(run.table("deviations"))
        self.point_header: list[str] = []
        """The headings of the columns that begin a table's row and name its sweep point."""
        if self.is_sweep:
            only_mechanisms = list(self.labels.values()) == self.points["mechanism"].tolist()
            self.point_header = ["point", "mechanism" if only_mechanisms else "setting"]
        self.equilibria = None
        if len(run.table("outcomes")):
            self.equilibria = Equilibria(
                run, self.measures, self.where, self.point_header, self.point_cells
            )

    def point_cells(self, point: int) -> list[str]:
        """A point's cells under `point_header`."""
        return [str(point), self.labels[point]] if self.is_sweep else []

    def where(self, point: int) -> str:
        """The words that name a point in a sentence. Without a sweep, there are none."""
        return f" ({self.labels[point]})" if self.is_sweep else ""

    def blocks(self) -> list[Block]:
        """The summary's paragraphs and tables. If lies were tried, the answer comes first."""
        blocks: list[Block] = [self.headline()]
        if self.rounds.empty:
            return blocks
        blocks += self.equilibria.blocks() if self.equilibria else self._market()
        if len(self.deviations):
            blocks += [
                "What one agent gains by deviating alone:",
                self.deviations_table().head(cautions.MOST_ROWS),
                *self.unsettled(),
                *self.limits(),
            ]
        if len(self.deviations) or self.equilibria or self.switch.pairs:
            blocks.insert(0, self.answer())
        if self.switch.pairs:
            blocks += one_visit_only(self.run)
        return blocks

    def _market(self) -> list[Block]:
        blocks: list[Block] = []
        if self.is_sweep:
            blocks += [f"Means {self.per}:", self.points_table().head(30)]
            blocks += self._totals_per_replication()
            if self.switch.pairs:
                blocks += self.narrow_measures(self.fitting_measures())
        else:
            blocks += [self.volume(0), self.surplus_table()]
        # A sweep's deviations make a long table already, and the report has this one.
        most = 1 if any(point["deviations"] for point in self.run.points) else MOST_POINTS
        if len(self.rounds) <= most and len(self.totals.groups):
            blocks.append(self.groups_table())
        if work := self.work_table():
            blocks += [work_caption(work), work.head(30)]
        return [*blocks, *self.waiting_warnings(), *self.comparisons(), *self.diagnostics()]

    def answer(self) -> str:
        """Say whether lying pays, and first, beside a commission, what a switch would do."""
        run, deviations = self.run, self.deviations
        if len(deviations) and run.manifest["format_version"] == 1:
            return cautions.OLD_RULE
        said = [self.switch.verdict()] if self.switch.pairs else []
        if self.equilibria:
            said.append(on_equilibria(run.table("shares"), run.table("outcomes"), run.points))
            if close := on_close_calls(run.table("shares"), run.table("regret"), run.points):
                said.append(close)
        if len(deviations) and self.switch.pairs:
            said.append(among_other_findings(deviations, run.points))
        elif len(deviations) or not said:
            said.append(on_each_group(deviations, run.points))
        if not run.complete:
            said.append("The run is incomplete.")
        return " ".join(said)

    def headline(self) -> str:
        """Say what was run: the scenario, its size and its seed."""
        manifest, points = self.run.manifest, self.run.points
        replications = span((point["replications"] for point in points), "replication")
        what = (
            f"{len(points):,} points, each with" if self.is_sweep else f"{points[0]['mechanism']},"
        )
        size = f"{replications} of {span((point['rounds'] for point in points), 'round')}"
        text = f"{manifest['name']}: {what} {size}, seed {manifest['seed']}."
        if any(warm_up := [point["warm_up_rounds"] for point in points]):
            text += f" A warm-up of {span(warm_up, 'round')} is left out."
        several = self.equilibria or any(point["replications"] > 1 for point in points)
        text += " ± is a 95% interval." if several else " Add replications to get intervals."
        if skipped := sum(trace["skipped"] for trace in manifest["traces"]):
            text += f" Skipped because of blank or invalid cells: {counted(skipped, 'trace row')}."
        if valuations := dict.fromkeys(spell(p["valuation"]) for p in points if "valuation" in p):
            text += f" Jobs are valued by {listed(valuations, 4)}."
        for name in dict.fromkeys(p["mechanism"] for p in points if p.get("ignores_capacity")):
            text += f" {one_bid_each(name)}"
        if not self.run.complete:
            text += f" INCOMPLETE: this covers {self.run.progress}."
        return text

    def volume(self, point: int) -> str:
        """Say how many jobs were done, how many of those failed, and the cancelled rounds."""
        visits, matched, failed, wait, waiting = self.jobs.loc[point]
        rounds = self.rounds.loc[point]
        share = f" ({percent(matched / visits)})" if visits else ""
        unit = self.run.points[point].get("time_unit", "")
        waited = (
            f", after a mean wait of {number(wait / matched, 3)} {unit}".rstrip() if matched else ""
        )
        done = f"{matched:,.0f} of {visits:,.0f}{share}{waited}"
        if waiting:
            done += f", with {waiting:,.0f} still waiting at the end"
        if not visits and rounds["jobs"]:
            done = f"{rounds['jobs_done']:,.0f}, all of which arrived in the warm-up"
            matched, failed = rounds["jobs_done"], rounds.get("jobs_failed", 0)
        if matched and self.run.can_fail([point]):
            done += f". Of those done, {failed:,.0f} ({percent(failed / matched)}) failed"
        return (
            f"Jobs done: {done}. "
            f"Cancelled rounds: {rounds['cancelled']:,.0f} of {rounds['n_cancelled']:,.0f}."
        )

    def comparisons(self) -> Iterator[str]:
        """Compare each mechanism's welfare with that of the first comparable one in the sweep.

        Two are comparable if they ran at the same setting, and both or neither have a single
        requester. A sweep of only two mechanisms needs only the same setting.
        """
        single = {point["mechanism"]: point["single_requester"] for point in self.run.points}
        names = list(single)[:MOST_POINTS]
        for i, second in enumerate(names):
            rivals = [
                name for name in names[:i] if single[name] == single[second] or len(names) == 2
            ]
            pairs_with = {name: matching_points(self.run.points, name, second) for name in rivals}
            first = next((name for name in rivals if pairs_with[name]), None)
            if first is None:
                continue
            pairs = pairs_with[first]
            gaps = self.measures.paired(pairs, "welfare", self.measures.fair_per)
            gaps = [gap for gap in gaps if not math.isnan(gap[0])]
            difference = f"welfare {self.per} under {second} minus that under {first}"
            lead = f"With the same arrivals, {difference} is"
            if len(gaps) == 1:
                yield f"{lead} {estimate(*gaps[0], signed=True)}."
            elif gaps:
                low, high = (estimate(*pick(gaps), signed=True) for pick in (min, max))
                yield f"{lead} between {low} and {high}, over {len(gaps)} settings."

    def diagnostics(self) -> Iterator[str]:
        """Explain the point with the fewest jobs done, among those where little trades."""
        # Where no job arrives after the warm-up, earlier ones may still be trading.
        delivered = self.jobs["matched"] - self.jobs["failed"]
        done = (delivered / self.jobs["visits"]).fillna(self.rounds["jobs_done"].clip(upper=1))
        cancelled = self.rounds["cancelled"] / self.rounds["n_cancelled"]
        least_done = _LITTLE / 2 if self.is_sweep else _LITTLE
        little = done[(done < least_done) | (cancelled > _LITTLE / 2)]
        if len(little):
            point = int(little.idxmin())
            where = f" at point {point} ({self.labels[point]})" if self.is_sweep else ""
            others = listed((f"{p}{self.where(p)}" for p in little.index if p != point), 4)
            verb = "Why nothing trades" if little[point] == 0 else "Why little trades"
            if self.jobs.loc[point, "failed"]:
                verb = f"Why {'little' if little[point] else 'nothing'} is delivered"
            what = "delivered" if self.jobs.loc[little.index, "failed"].any() else "done"
            also = f" Few jobs are {what} at these points too: {others}." if others else ""
            yield f"{verb}{where}: {why_little_trades(self.run, point)}{also}"

    def waiting_warnings(self) -> list[str]:
        return [f"Warning: {w}" for w in cautions.of_waiting(self.totals.by_group(), self.where)]

    def unsettled(self) -> Iterator[str]:
        """Say what is known of each lie that has no verdict, and what would settle it."""
        if len(self.deviations):
            version = self.run.manifest["format_version"]
            yield from cautions.of_unsettled(self.deviations, self.where, version)

    def limits(self) -> Iterator[str]:
        """Say what limits the verdicts."""
        if len(self.deviations):
            version = self.run.manifest["format_version"]
            yield from cautions.of_left_out(self.run.points, self.labels)
            yield from cautions.of_searches(self.run.table("searches"), self.where)
            yield from cautions.of_verdicts(self.deviations, self.where, version)

    def means(self, measure: str) -> Frame:
        """Per round, or per unit of time if the points' rounds differ in length."""
        return self.measures.means(measure, self.measures.fair_per)

    def fitting_measures(self) -> list[str]:
        """Those of service and of earnings that tell something about this run."""
        groups, measures = self.totals.groups, self.measures
        names = ["fill_rate"]
        if groups.loc[groups["side"] == "requester", "wait"].any():
            names += ["wait_p50", "wait_p90"]
        if measures.has("utilisation") and self.totals.provider_time["busy"].any():
            names += ["utilisation", "earnings_rate"]
        if any(group.get("comes_back") for point in self.run.points for group in point["groups"]):
            names.append("earnings_gini")
        return [name for name in (*names, "overpayment") if measures.has(name)]

    def measures_table(
        self, names: Sequence[str], per: str | None = None, baseline: str | None = None
    ) -> tuple[str, Table]:
        """A caption with the units, and each point's means, or its differences from a mechanism."""
        points, lead, columns = list(self.rounds.index), "Measures", []
        pers = [(name, per or self.measures.fair_per_of(name)) for name in names]
        if baseline is None:
            for means in (self.measures.means(*each) for each in pers):
                cells = dict(zip(means["point"], estimates(means), strict=True))
                columns.append([cells.get(point, "n/a") for point in points])
        else:
            first = label_of(baseline, self.run.points)
            others = (label for label in self.points["mechanism"].unique() if label != first)
            pairs = [p for other in others for p in matching_points(self.run.points, first, other)]
            if not pairs:
                raise InputError(f"no other mechanism ran as {first} did. Sweep some in one grid.")
            points, lead = [point for _, point in pairs], f"Differences from {first}"
            for gaps in (self.measures.paired(pairs, *each) for each in pers):
                columns.append([estimate(*gap, signed=True) for gap in gaps])
        rows = [[*self.point_cells(p), *cells] for p, *cells in zip(points, *columns, strict=True)]
        units = "; ".join(f"{name} ({self.measures.unit(name, own)})" for name, own in pers)
        table = Table([*self.point_header, *names], rows, len(self.point_header))
        return f"{lead}: {units}. ± is a 95% interval.", table

    def narrow_measures(
        self, names: Sequence[str], per: str | None = None, baseline: str | None = None
    ) -> list[Block]:
        """`measures_table` in as many parts as fit a terminal, each after its caption."""
        caption, table = self.measures_table(names, per, baseline)
        widths = [max(map(len, cells)) + 2 for cells in zip(table.header, *table.rows, strict=True)]
        # Beside very long labels, a table for each measure would be worse than a wide one.
        room = max(_TERMINAL + 2 - sum(widths[: table.left]), _TERMINAL // 2)
        parts, used = list[list[str]](), math.inf
        for name, width in zip(names, widths[table.left :], strict=True):
            if used + width > room:
                parts.append([])
                used = 0
            parts[-1].append(name)
            used += width
        if len(parts) == 1:
            return [caption, table]
        return [block for part in parts for block in self.measures_table(part, per, baseline)]

    def surplus_table(self) -> Table:
        rows = [[m.replace("_", " "), *estimates(self.totals.means(m))] for m in SURPLUS]
        return Table(["", "mean per round"], rows)

    def points_table(self) -> Table:
        names = short_names([path for path in settings(self.points) if not is_mechanisms(path)])
        points, jobs, rounds = self.points.loc[self.rounds.index], self.jobs, self.rounds
        failed = map(percent, jobs["failed"] / jobs["matched"])
        columns = {
            "point": map(str, points["point"]),
            "mechanism": points["mechanism"],
            **{f"{name} ": map(spell_value, points[path]) for path, name in names.items()},
            "jobs done": map(percent, jobs["matched"] / jobs["visits"]),
            **({"of which failed": failed} if self.run.can_fail() else {}),
            self.run.in_time_unit("wait"): (
                number(wait, 3) for wait in jobs["wait"] / jobs["matched"]
            ),
            "cancelled": map(percent, rounds["cancelled"] / rounds["n_cancelled"]),
            "platform utility": estimates(self.means("platform_utility")),
            "welfare": estimates(self.means("welfare")),
        }
        rows = list(zip(*columns.values(), strict=True))
        return Table([name.strip() for name in columns], rows, 2 + len(names))

    def _totals_per_replication(self) -> list[Block]:
        """Means per round do not compare points whose runs have different numbers of rounds."""
        rounds = self.totals.measured_rounds_of_points
        if len(set(rounds)) == 1:
            return []
        points, columns = self.rounds.index, {}
        for measure in ("jobs_done", "payments", "platform_utility", "welfare"):
            totals = self.measures.means(measure, "run")
            columns[measure.replace("_", " ")] = estimates(totals)
        rows = [
            [*self.point_cells(point), number(rounds[point]), *cells]
            for point, *cells in zip(points, *columns.values(), strict=True)
        ]
        return [
            "These points differ in their number of rounds. Totals per replication:",
            Table([*self.point_header, "rounds", *columns], rows, 2).head(30),
        ]

    def groups_table(self) -> Table:
        groups: Frame = self.totals.by_group()
        utility = estimates(groups.rename(columns={"utility": "mean"}))
        failed = ["failed"] if self.run.can_fail() else []
        rows = [
            [
                *self.point_cells(row.point),
                *(row.group, row.side, row.policy, number(row.visits), percent(row.share_served)),
                # A provider who fails was hired all the same, so its visit counts as served.
                *(percent(row.share_failed) if row.side == "requester" else "" for _ in failed),
                *(number(row.mean_wait, 3), spelled),
            ]
            for row, spelled in zip(groups.itertuples(), utility, strict=True)
        ]
        wait = self.run.in_time_unit("wait")
        names = [*self.point_header, "group", "side", "policy"]
        numbers = ["visits", "served", *failed, wait, "utility per visit"]
        return Table(names + numbers, rows, len(names))

    def work_table(self) -> Table | None:
        """Each group's busy time, failures and quitting, or None if the run has none of them."""
        keys, work, quitting = ["point", "group"], self.totals.work, self.totals.quitting
        columns: dict[str, Frame] = {}
        sums = work.groupby(keys).sum()
        if sums["busy"].any():
            columns["time busy"] = (sums["busy"] / (sums["busy"] + sums["idle"])).map(percent)
        if self.run.can_fail():
            columns["hires"] = sums["hires"].map(number)
            columns["hires failed"] = (sums["failed"] / sums["hires"]).map(percent)
        if len(quitting):
            sums = quitting.groupby([*keys, "side"], as_index=False).sum().set_index(keys)
            sums = sums[(sums["side"] == "provider") | (sums["quit"] > 0)]
            columns["agents"] = sums["agents"].map(number)
            columns["agents who quit"] = (sums["quit"] / sums["agents"]).map(percent)
        cells: Frame = pd.DataFrame(columns).sort_index().fillna("")
        if cells.empty:
            return None
        rows = [[*self.point_cells(p), group, *rest] for (p, group), *rest in cells.itertuples()]
        names = [*self.point_header, "group"]
        return Table([*names, *columns], rows, len(names))

    def deviations_table(self) -> Table:
        rows = [
            [
                *self.point_cells(row.point),
                *(row.group, row.policy, row.verdict, number(row.agents), number(row.mean_gain, 3)),
                *(gain_interval(row), percent(row.share_gaining)),
            ]
            for row in self.deviations.itertuples()
        ]
        names = [*self.point_header, "group", "policy", "verdict"]
        numbers = ["agents", "mean gain", "joint 95% interval", "gaining"]
        return Table(names + numbers, rows, len(names))


def work_caption(table: Table) -> str:
    """Say what the shares in `Summary.work_table` are shares of."""
    notes = {
        "time busy": "Time busy is a share of the time that providers were busy or waiting.",
        "agents who quit": "Quitting is counted over the whole run.",
    }
    said = (note for column, note in notes.items() if column in table.header)
    return " ".join(["What became of each group.", *said])


def span(counts: Iterable[int], noun: str) -> str:
    """Such as "5 rounds", or "5 to 20 rounds"."""
    low, *_, high = sorted(2 * list(counts))
    return (f"{low:,} to " if low < high else "") + counted(high, noun)


def _by_group(deviations: Frame) -> Frame:
    """Put each group's rows together, in the order in which the scenario lists their lies."""
    first = deviations.groupby("group")["deviation"].transform("min")
    return deviations.loc[first.sort_values(kind="stable").index]
