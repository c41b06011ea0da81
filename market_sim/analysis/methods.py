"""How a run was made: a paragraph for a paper, and what it takes to make it again."""

from __future__ import annotations

import contextlib

from market_sim.analysis.logged_run import LoggedRun
from market_sim.analysis.points import groups_by_source, name_in
from market_sim.analysis.summary import span
from market_sim.mechanisms.catalogue import MECHANISMS
from market_sim.simulation.policies.catalogue import POLICIES
from market_sim.support.errors import InputError
from market_sim.support.text import joined


def methods(run: LoggedRun) -> str:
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
        rest = f", and those of {joined(generated)} were generated" * bool(generated)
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
    manifest = run.manifest
    command = "equilibrium" if "outcomes" in run.tables else "run"
    plugin = " --plugin FILE.py" * bool(manifest["plugins"])
    facts = [
        f"In this folder, this gives the same tables: `market-sim {command} scenario.yaml "
        f"--out again{plugin}`",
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
