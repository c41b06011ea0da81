"""The sentences that a run's summary and its report share."""

from __future__ import annotations

import math
from collections.abc import Iterator

from market_sim.analysis import cautions
from market_sim.analysis.adaptation import of_searches
from market_sim.analysis.answer import on_close_calls, on_each_group, on_equilibria
from market_sim.analysis.diagnostics import why_little_trades
from market_sim.analysis.estimates import estimate
from market_sim.analysis.methods import span
from market_sim.analysis.points import matching_points
from market_sim.analysis.tally import MOST_POINTS, Tally
from market_sim.support.text import counted, listed, number, percent

_LITTLE = 0.5


def answer(tally: Tally) -> str:
    """Say whether lying pays."""
    run, deviations = tally.run, tally.deviations
    if len(deviations) and run.manifest["format_version"] == 1:
        return cautions.OLD_RULE
    said = []
    if tally.equilibria:
        said.append(on_equilibria(run.table("shares"), run.table("outcomes"), run.points))
        if close := on_close_calls(run.table("shares"), run.table("regret"), run.points):
            said.append(close)
    if len(deviations) or not said:
        said.append(on_each_group(deviations, run.points))
    return " ".join(said + ["The run is incomplete."] * (not run.complete))


def headline(tally: Tally) -> str:
    """Say what was run: the scenario, its size and its seed."""
    manifest, points = tally.run.manifest, tally.run.points
    replications = span((point["replications"] for point in points), "replication")
    what = f"{len(points):,} points, each with" if tally.is_sweep else f"{points[0]['mechanism']},"
    size = f"{replications} of {span((point['rounds'] for point in points), 'round')}"
    text = f"{manifest['name']}: {what} {size}, seed {manifest['seed']}."
    if any(warm_up := [point["warm_up_rounds"] for point in points]):
        text += f" A warm-up of {span(warm_up, 'round')} is left out."
    several = tally.equilibria or any(point["replications"] > 1 for point in points)
    text += " ± is a 95% interval." if several else " Add replications to get intervals."
    if skipped := sum(trace["skipped"] for trace in manifest["traces"]):
        text += f" Skipped because of blank or invalid cells: {counted(skipped, 'trace row')}."
    if not tally.run.complete:
        text += f" INCOMPLETE: this covers {tally.run.progress}."
    return text


def volume(tally: Tally, point: int) -> str:
    """Say how many jobs were done and how many rounds were cancelled."""
    visits, served, wait, waiting = tally.jobs.loc[point]
    rounds = tally.rounds.loc[point]
    share = f" ({percent(served / visits)})" if visits else ""
    unit = tally.run.points[point].get("time_unit", "")
    waited = f", after a mean wait of {number(wait / served, 3)} {unit}".rstrip() if served else ""
    done = f"{served:,.0f} of {visits:,.0f}{share}{waited}"
    if waiting:
        done += f", with {waiting:,.0f} still waiting at the end"
    if not visits and rounds["jobs"]:
        done = f"{rounds['jobs_done']:,.0f}, all of which arrived in the warm-up"
    return (
        f"Jobs done: {done}. "
        f"Cancelled rounds: {rounds['cancelled']:,.0f} of {rounds['n_cancelled']:,.0f}."
    )


def comparisons(tally: Tally) -> Iterator[str]:
    """Compare each mechanism's welfare with that of the first comparable one in the sweep.

    Two are comparable if they ran at the same setting, and both or neither have a single
    requester. A sweep of only two mechanisms needs only the same setting.
    """
    single = {point["mechanism"]: point["single_requester"] for point in tally.run.points}
    names = list(single)[:MOST_POINTS]
    for i, second in enumerate(names):
        rivals = [name for name in names[:i] if single[name] == single[second] or len(names) == 2]
        pairs_with = {name: matching_points(tally.run.points, name, second) for name in rivals}
        first = next((name for name in rivals if pairs_with[name]), None)
        if first is None:
            continue
        pairs = pairs_with[first]
        gaps = [gap for gap in tally.totals.paired(pairs, "welfare") if not math.isnan(gap[0])]
        difference = f"welfare per round under {second} minus that under {first}"
        lead = f"With the same arrivals, {difference} is"
        if len(gaps) == 1:
            yield f"{lead} {estimate(*gaps[0], signed=True)}."
        elif gaps:
            low, high = (estimate(*pick(gaps), signed=True) for pick in (min, max))
            yield f"{lead} between {low} and {high}, over {len(gaps)} settings."


def diagnostics(tally: Tally) -> Iterator[str]:
    """Explain the point with the fewest jobs done, among those where little trades."""
    # Where no job arrives after the warm-up, earlier ones may still be trading.
    done = (tally.jobs["served"] / tally.jobs["visits"]).fillna(
        tally.rounds["jobs_done"].clip(upper=1)
    )
    cancelled = tally.rounds["cancelled"] / tally.rounds["n_cancelled"]
    little = done[(done < _LITTLE / (1 + tally.is_sweep)) | (cancelled > _LITTLE / 2)]
    if len(little):
        point = int(little.idxmin())
        where = f" at point {point} ({tally.labels[point]})" if tally.is_sweep else ""
        others = listed((f"{p}{tally.where(p)}" for p in little.index if p != point), 4)
        verb = "Why nothing trades" if little[point] == 0 else "Why little trades"
        also = f" Few jobs are done at these points too: {others}." if others else ""
        yield f"{verb}{where}: {why_little_trades(tally.run, point)}{also}"


def waiting(tally: Tally) -> list[str]:
    return [f"Warning: {w}" for w in cautions.of_waiting(tally.totals.by_group(), tally.where)]


def unsettled(tally: Tally) -> Iterator[str]:
    """Say what is known of each lie that has no verdict, and what would settle it."""
    if len(tally.deviations):
        version = tally.run.manifest["format_version"]
        yield from cautions.of_unsettled(tally.deviations, tally.where, version)


def limits(tally: Tally) -> Iterator[str]:
    """Say what limits the verdicts."""
    if len(tally.deviations):
        version = tally.run.manifest["format_version"]
        yield from cautions.of_left_out(tally.run.points, tally.labels)
        yield from of_searches(tally.run.table("searches"), tally.where)
        yield from cautions.of_verdicts(tally.deviations, tally.where, version)
