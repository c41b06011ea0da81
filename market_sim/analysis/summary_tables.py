"""The tables of a run's summary and of its report."""

from __future__ import annotations

from market_sim.analysis.estimates import estimates, gain_interval
from market_sim.analysis.points import is_mechanisms, settings, short_names, spell_value
from market_sim.analysis.tally import SURPLUS, Tally
from market_sim.analysis.totals import Frame
from market_sim.support.display import Block, Table
from market_sim.support.text import number, percent


def surplus(tally: Tally) -> Table:
    rows = [[m.replace("_", " "), *estimates(tally.totals.means(m))] for m in SURPLUS]
    return Table(["", "mean per round"], rows)


def by_point(tally: Tally) -> Table:
    names = short_names([path for path in settings(tally.points) if not is_mechanisms(path)])
    points, jobs, rounds = tally.points.loc[tally.rounds.index], tally.jobs, tally.rounds
    columns = {
        "point": map(str, points["point"]),
        "mechanism": points["mechanism"],
        **{f"{name} ": map(spell_value, points[path]) for path, name in names.items()},
        "jobs done": map(percent, jobs["served"] / jobs["visits"]),
        tally.run.in_time_unit("wait"): (number(wait, 3) for wait in jobs["wait"] / jobs["served"]),
        "cancelled": map(percent, rounds["cancelled"] / rounds["n_cancelled"]),
        "platform utility": estimates(tally.totals.means("platform_utility")),
        "welfare": estimates(tally.totals.means("welfare")),
    }
    rows = list(zip(*columns.values(), strict=True))
    return Table([name.strip() for name in columns], rows, 2 + len(names))


def by_run(tally: Tally) -> list[Block]:
    """Means per round do not compare points whose runs have different numbers of rounds."""
    rounds = tally.totals.measured_rounds_of_points
    if len(set(rounds)) == 1:
        return []
    points, columns = tally.rounds.index, {}
    for measure in ("jobs_done", "payments", "platform_utility", "welfare"):
        totals = tally.totals.per_replication(tally.totals.means(measure))
        columns[measure.replace("_", " ")] = estimates(totals)
    rows = [
        [*tally.lead(point), number(rounds[point]), *cells]
        for point, *cells in zip(points, *columns.values(), strict=True)
    ]
    return [
        "These points differ in their number of rounds. Totals per replication:",
        Table([*tally.lead_header, "rounds", *columns], rows, 2).head(30),
    ]


def by_group(tally: Tally) -> Table:
    groups: Frame = tally.totals.by_group()
    utility = estimates(groups.rename(columns={"utility": "mean"}))
    rows = [
        [
            *tally.lead(row.point),
            *(row.group, row.side, row.policy, number(row.visits), percent(row.share_served)),
            *(number(row.mean_wait, 3), spelled),
        ]
        for row, spelled in zip(groups.itertuples(), utility, strict=True)
    ]
    wait = tally.run.in_time_unit("wait")
    header = ["group", "side", "policy", "visits", "served", wait, "utility per visit"]
    return Table(tally.lead_header + header, rows, len(tally.lead_header) + 3)


def deviations(tally: Tally) -> Table:
    rows = [
        [
            *tally.lead(row.point),
            *(row.group, row.policy, row.verdict, number(row.agents), number(row.mean_gain, 3)),
            *(gain_interval(row), percent(row.share_gaining)),
        ]
        for row in tally.deviations.itertuples()
    ]
    header = ["group", "policy", "verdict", "agents", "mean gain", "joint 95% interval", "gaining"]
    return Table(tally.lead_header + header, rows, len(tally.lead_header) + 3)
