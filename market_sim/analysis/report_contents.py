"""Everything that a report says, which its page and its notebook both show."""

from __future__ import annotations

import base64
import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from market_sim.analysis import cautions
from market_sim.analysis.equilibria import AS_WRITTEN, MIXES
from market_sim.analysis.logged_run import LoggedRun
from market_sim.analysis.points import groups_by_source, name_in
from market_sim.analysis.report_sections import ReportSection, report_sections
from market_sim.analysis.results import Results, run_of
from market_sim.analysis.summary import MOST_POINTS, SURPLUS, Summary, span, work_caption
from market_sim.analysis.switching import one_visit_only
from market_sim.analysis.totals import Frame, estimates, gain_interval
from market_sim.experiments.verdicts import PROFITABLE, UNPROFITABLE
from market_sim.mechanisms.catalogue import MECHANISMS
from market_sim.simulation.policies.catalogue import POLICIES
from market_sim.storage.manifest import STEPPED
from market_sim.support.display import Table
from market_sim.support.errors import InputError
from market_sim.support.text import counted, joined, listed, number, percent

OPENING = 'import market_sim as ms\n\nresults = ms.load_results(".")'
_OF_SERVICE = ("fill_rate", "wait_p50", "wait_p90")


class Contents(NamedTuple):
    """All that a report says."""

    title: str
    answer: str
    findings: dict[str, list[str]]
    """Sentences, under their headings."""
    tables: dict[str, tuple[str, Table]]
    """Each table with its caption, by the name of its LaTeX file."""
    sections: list[ReportSection]
    methods: str
    reproduction: list[str]
    scenario: str


def contents_of(results: Results) -> Contents:
    """Gather what the report of a run says. No figure is drawn yet."""
    run = run_of(results)
    run.verify_pages()  # so that damage is named as such, not found by some figure
    summary = Summary(run)
    return Contents(
        run.manifest["name"],
        summary.answer(),
        findings(summary) | {"What the names mean": meanings(run)},
        captioned_tables(summary),
        report_sections(results),
        methods(run),
        reproduction(run),
        (run.folder / "scenario.yaml").read_text("utf-8"),
    )


def picture(figures: Path, name: str, kind: str = "png") -> str:
    """A figure's file, in base 64."""
    return base64.b64encode((figures / f"{name}.{kind}").read_bytes()).decode()


def findings(summary: Summary) -> dict[str, list[str]]:
    """The sentences under each heading that has any."""
    headline, equilibria = summary.headline(), summary.equilibria
    if summary.rounds.empty:
        return {"The run": [headline]}
    is_switch = bool(summary.switch.pairs)
    found = {
        **summary.switch.findings(),
        "Where the market settles": list(equilibria.sentences() if equilibria else ()),
        "Lies that pay": list(_paying(summary)),
        "Lies that do not pay": list(_losing(summary)),
        "Still unsettled": list(summary.unsettled()),
        "What limits these findings": [
            *summary.limits(),
            *cautions.of_replay(summary.run.points),
            *(() if is_switch else one_visit_only(summary.run)),
            *(equilibria.cautions() if equilibria else summary.waiting_warnings()),
        ],
        "The run": [headline, *([] if equilibria else _market_in_words(summary))],
    }
    return {heading: said for heading, said in found.items() if said}


def captioned_tables(summary: Summary) -> dict[str, tuple[str, Table]]:
    """The report's tables in full, each with its caption, by name."""
    named: dict[str, tuple[str, Table]] = {}
    if summary.rounds.empty:
        return named
    if summary.equilibria:
        named["equilibria"] = MIXES, summary.equilibria.mixes()
        named["outcomes"] = summary.equilibria.caption, summary.equilibria.outcomes()
    if len(summary.deviations):
        named["deviations"] = "What one agent gains by deviating alone.", summary.deviations_table()
    written = f" {AS_WRITTEN}" if summary.equilibria else ""
    means = summary.points_table() if summary.is_sweep else summary.surplus_table()
    named["welfare"] = f"Outcomes. Money is {summary.per}, and ± is a 95% interval.{written}", means
    fitting = summary.fitting_measures()
    service = [name for name in fitting if name in _OF_SERVICE]
    earnings = [name for name in fitting if name not in _OF_SERVICE]
    for name, names in (("service", service), ("earnings", earnings)):
        if names:
            caption, measures = summary.measures_table(names)
            named[name] = f"{caption}{written}", measures
    if len(summary.totals.groups):
        named["groups"] = f"How each group fares.{written}", summary.groups_table()
    if work := summary.work_table():
        named["work"] = f"{work_caption(work)}{written}", work
    return named


def _paying(summary: Summary) -> Iterator[str]:
    paying = summary.deviations[summary.deviations["verdict"] == PROFITABLE]
    for row in paying.nlargest(MOST_POINTS, "mean_gain").itertuples():
        yield (
            f"{row.policy} pays for an agent in the group {row.group}{summary.where(row.point)}: "
            f"the mean gain is {number(row.mean_gain, 3)} ({gain_interval(row)}), and "
            f"an estimated {percent(row.share_gaining)} of the group gain, from a sample of "
            f"{row.agents:,}."
        )


def _losing(summary: Summary) -> Iterator[str]:
    losing = summary.deviations[summary.deviations["verdict"] == UNPROFITABLE].groupby(
        ["point", "group"]
    )
    for (point, group), rows in list(losing)[:MOST_POINTS]:
        who = f"an agent in the group {group}{summary.where(point)}"
        yield f"No gain on average for {who}: {listed(rows['policy'])}."


def _market_in_words(summary: Summary) -> Iterator[str]:
    if summary.is_sweep:
        yield from (_extremes(summary, each) for each in ("welfare", "platform_utility"))
    else:
        platform, providers, requesters, welfare = (
            estimates(summary.totals.means(measure))[0] for measure in SURPLUS
        )
        yield summary.volume(0)
        yield (
            f"Welfare is {welfare} per round: {platform} goes to the platform, {providers} to "
            f"providers and {requesters} to requesters."
        )
        yield from _work_in_words(summary)
    yield from (*summary.comparisons(), *summary.diagnostics())


def _work_in_words(summary: Summary) -> Iterator[str]:
    work, quitting = summary.totals.work, summary.totals.quitting
    busy, idle, hires, failed = work[["busy", "idle", "hires", "failed"]].sum()
    if busy:
        share = percent(busy / (busy + idle))
        yield f"Providers were busy for {share} of the time that they were busy or waiting."
    if hires and summary.run.can_fail():
        yield f"Of {counted(hires, 'hire')}, {failed:,.0f} ({percent(failed / hires)}) failed."
    for side, agents, gone in quitting.groupby("side")[["agents", "quit"]].sum().itertuples():
        if gone:
            yield f"Of {counted(agents, side)}, {gone:,.0f} ({percent(gone / agents)}) quit."


def _extremes(summary: Summary, measure: str) -> str:
    per = summary.measures.fair_per
    if per == "round" and len(set(summary.totals.measured_rounds_of_points)) > 1:
        per = "run"
    means: Frame = summary.measures.means(measure, per)
    spelled = dict(zip(means["point"], estimates(means), strict=True))
    best, worst = means.loc[[means["mean"].idxmax(), means["mean"].idxmin()], "point"]
    return (
        f"{measure.replace('_', ' ').capitalize()} {summary.measures.per_in_words(per)} "
        f"is highest at {spelled[best]} ({summary.labels[best]}) and lowest at "
        f"{spelled[worst]} ({summary.labels[worst]})."
    )


def methods(run: LoggedRun) -> str:
    """How the run was made, as a paragraph for a paper."""
    manifest, points = run.manifest, run.points
    versions = dict(manifest["versions"])
    ours = f"market-sim {versions.pop('market-sim')}"
    libraries = ", ".join(f"{name} {version}" for name, version in versions.items())
    mechanisms = joined(dict.fromkeys(point["mechanism"] for point in points))
    seeds = list(dict.fromkeys(str(point.get("seed", manifest["seed"])) for point in points))
    each = f"At each of {len(points):,} settings, we" if len(points) > 1 else "We"
    said = [
        f"We simulated the marketplace with {ours} ({libraries}), under {mechanisms}.",
        f"{each} ran {span((p['replications'] for p in points), 'replication')} of "
        f"{span((p['rounds'] for p in points), 'round')}, with the "
        f"{'seeds' if seeds[1:] else 'seed'} {joined(seeds)}.",
    ]
    if any(warm_up := [point["warm_up_rounds"] for point in points]):
        said.append(f"A warm-up of {span(warm_up, 'round')} was left out.")
    if not run.complete:
        said.append(f"The run is incomplete, and has {run.progress}.")
    if files := [trace["file"] for trace in manifest["traces"]]:
        replayed, generated = groups_by_source(points)
        whose = f"The arrivals of {joined(replayed)}" if replayed else "Arrivals"
        rest = f", and those of {joined(generated)} were generated" if generated else ""
        said.append(f"{whose} were replayed from {joined(files)}{rest}.")
    said.append("Utilities are at true values and costs.")
    if any(point["replications"] > 1 for point in points):
        said.append("Means have 95% Student intervals across replications.")
    if len(deviations := run.table("deviations")):
        said.append(
            f"For each deviation, we sampled {span(deviations['agents'], 'agent')} and replayed "
            "the market with that agent alone deviating, on the same random draws. The intervals "
            "for the mean gains at a setting hold at 95% jointly (Bonferroni), over clusters of "
            "agents whose gains may depend on each other."
        )
        if manifest["format_version"] > 1:
            said.append("They are widened to allow for rare agents whom the sample missed.")
    if "searches" in run.tables:
        said.append("A searched parameter was chosen on one sample and judged on another.")
    if "outcomes" in run.tables:
        said.append(
            "Equilibria among the listed policies were sought by best responses and a local linear "
            "model, from several starts. Regret and outcomes were measured on fresh replications."
        )
    return " ".join(said)


def reproduction(run: LoggedRun) -> list[str]:
    """What it takes to make the run again."""
    manifest = run.manifest
    command = "equilibrium" if "outcomes" in run.tables else "run"
    plugin = " --plugin FILE.py" if manifest["plugins"] else ""
    again = f"`market-sim {command} scenario.yaml --out again{plugin}`"
    how = f"In this folder, this gives the same tables: {again}"
    if manifest["fingerprint"] == STEPPED:
        how = "A program stepped this run, and may have given reports that the scenario does not."
    facts = [
        how,
        "For a paper, figures/ has each figure as PDF and SVG, and tables/ each table as LaTeX.",
        *(f"Trace {trace['file']}: SHA-256 {trace['sha256']}" for trace in manifest["traces"]),
        *(
            f"Plug-in {name}: SHA-256 {checksum or 'unknown'}"
            for name, checksum in manifest["plugins"].items()
        ),
    ]
    if manifest.get("plugins_changed"):
        facts.append("A plug-in's code changed part-way through this run.")
    return facts


def meanings(run: LoggedRun) -> list[str]:
    """A line on each mechanism and each policy that the run names, if it is known here."""
    mechanisms = dict.fromkeys(name_in(point["mechanism"]) for point in run.points)
    labels = [each["policy"] for point in run.points for each in point["deviations"]]
    labels += [each["policy"] for point in run.points for each in point["groups"]]
    policies = dict.fromkeys(map(name_in, [*labels, *run.table("shares")["policy"]]))
    lines = []
    for kind, registry, names in (
        ("mechanism", MECHANISMS, mechanisms),
        ("policy", POLICIES, policies),
    ):
        for name in names:
            with contextlib.suppress(InputError):  # a plug-in that is not loaded
                if summary := registry.find(name).summary:
                    lines.append(f"The {kind} {name}: {summary}")
    return lines
