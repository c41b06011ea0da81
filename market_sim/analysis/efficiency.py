"""Welfare as a share of the LP bound: on sampled rounds, or with hindsight over whole runs."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence

import numpy as np
import pandas as pd

from market_sim.analysis.logged_markets import (
    clusters_of,
    logged_market,
    logged_timeline,
    sample_rounds,
)
from market_sim.analysis.logged_run import LoggedRun
from market_sim.analysis.totals import UNIT, Frame
from market_sim.experiments.intervals import ratio_interval
from market_sim.market.market import Market, capacities
from market_sim.market.timeline import records_of, stay_of, truthful
from market_sim.support.errors import InputError, warn

TAKES_AS_DELIVERED = (
    "Hires can fail here, and the bound takes every hire as delivered, so even the best mechanism "
    "may fall well short of it."
)
TAKES_ARRIVALS = (
    "The bound takes the logged arrivals as given, though other hires could have changed who came "
    "back, when and where."
)


def stays(run: LoggedRun) -> Frame:
    """For each point and replication, the `rounds` that its visits could stay, and the `waits`.

    A visit waits if it could take part in more than one round. Arriving between two rounds is not
    waiting.
    """
    ends = np.array([point["rounds"] for point in run.points])

    def lengths(visits: Frame) -> Frame:
        last = np.minimum(visits["last_round"], ends[visits["point"].to_numpy()])
        rounds = np.fmax(last - visits["first_round"] + 1, visits["rounds"])  # format 1 has nulls
        return visits[UNIT].assign(rounds=rounds, waits=rounds > 1)

    return run.totals.over("visits", [*UNIT, "rounds", "first_round", "last_round"], UNIT, lengths)


def waiting_points(run: LoggedRun) -> set[int]:
    """The points at which agents wait, so that a bound for each round counts them repeatedly."""
    return set(stays(run).query("waits > 0")["point"].tolist())


def replications_within(run: LoggedRun, budget: int) -> int:
    """How many replications of every point have stays of at most `budget` rounds in all."""
    sizes = stays(run)
    sizes["place"] = sizes.groupby("point").cumcount()
    sizes["setting"] = [run.points[point]["setting"] for point in sizes["point"]]
    worlds = sizes.drop_duplicates(["setting", "replication", "rounds"])  # each is bounded once
    spent = worlds.groupby("place")["rounds"].sum().cumsum()
    return run.replications_done if spent.max() <= budget else int((spent <= budget).sum())


def efficiency(run: LoggedRun, points: Sequence[int], rounds: int) -> pd.DataFrame:
    """Divide the welfare of sampled rounds by the LP bounds of their markets at true prices."""
    from market_sim.mechanisms.optimum.bound import welfare_bound

    if waiting_points(run) & set(points):
        remedy = "Pass hindsight=True, without rounds, for a bound on whole runs"
        if run.manifest["format_version"] == 1:
            remedy = "Run the scenario again, and pass hindsight=True"
        warn(
            "agents wait in this run, and a bound for each round counts them again in every round, "
            f"so these shares can misjudge a mechanism. {remedy}."
        )
    _check_deliveries(run, points)
    rows, known = [], {}
    for number in points:
        places = sample_rounds(run, [number], rounds, seed=0)
        welfare, bounds = np.zeros((2, len(places)))
        for i, (_, replication, round) in enumerate(places):
            logged = run.scan(
                "rounds", ["welfare"], point=number, replication=replication, round=round
            )
            welfare[i] = sum(chunk["welfare"][0].as_py() for chunk in logged)
            market = logged_market(run, places[i], true_prices=True)
            if (world := _digest(market)) not in known:  # mechanisms often share their worlds
                known[world] = welfare_bound(market)
            bounds[i] = known[world]
        cluster = clusters_of(run, places)
        interval = ratio_interval(np.bincount(cluster, welfare), np.bincount(cluster, bounds))
        rows.append((number, len(places), *interval))
    return pd.DataFrame(rows, columns=["point", "rounds", "mean", "ci_low", "ci_high"])


def efficiency_with_hindsight(
    run: LoggedRun, points: Sequence[int], replications: int | None
) -> pd.DataFrame:
    """Divide the welfare of whole replications by the most that their visits could have made."""
    from market_sim.mechanisms.optimum.bound import run_bound

    _check_deliveries(run, points)
    quitting = set(run.totals.quitting["point"])
    if any("pay" in run.points[number] or number in quitting for number in points):
        warn(_as_warning(TAKES_ARRIVALS))
    rows, finished = [], [each[:replications] for each in run.finished_replications()]
    known: dict[bytes, tuple[float, int]] = {}
    for number in points:
        _check_deadlines_are_known(run, number)
        welfare, bounds, windows = np.zeros((3, len(finished[number])))
        for i, replication in enumerate(finished[number]):
            logged = run.scan("rounds", ["welfare"], point=number, replication=replication)
            welfare[i] = sum(chunk["welfare"].to_numpy().sum() for chunk in logged)
            timeline = logged_timeline(run, number, replication)
            if (world := _digest(timeline)) not in known:
                known[world] = run_bound(timeline)
            bounds[i], windows[i] = known[world]
        rounds, most = run.points[number]["rounds"] * len(bounds), int(windows.max(initial=0))
        rows.append((number, rounds, *ratio_interval(welfare, bounds), bounds.sum(), most))
    columns = ["point", "rounds", "mean", "ci_low", "ci_high", "bound", "windows"]
    shares = pd.DataFrame(rows, columns=columns)
    if (shares["windows"] > 1).any():
        warn(
            f"a run is too long for one programme, so its bound was found in up to "
            f"{shares['windows'].max()} windows of rounds. It still bounds the whole run, but the "
            "share may come out slightly low."
        )
    return shares


def _check_deliveries(run: LoggedRun, points: Sequence[int]) -> None:
    if any(run.points[number].get("values_deliveries") for number in points):
        raise InputError(
            "there is no bound on this run's welfare, since its valuation is given the quality of "
            "each delivery, which is known only for those who were hired. Compare welfare itself."
        )
    if run.can_fail(points):
        warn(_as_warning(TAKES_AS_DELIVERED))


def _as_warning(sentence: str) -> str:
    return sentence[0].lower() + sentence[1:]


def _digest(market: Market) -> bytes:
    """A digest of all that the bound of a round or of a timeline depends on."""
    arrays = [market.values, market.asks, market.first_bid]
    for bundles in (market.job_bundles, market.bid_bundles):
        arrays += [np.array(bundles.names), bundles.start, bundles.task, bundles.count]
    agents = (
        len(market.values) + len(market.provider_ids) if market.round_context.is_timeline else 0
    )
    times = [stay_of(market, agent) for agent in range(agents)]
    valued: list[object] = capacities(market).tolist()
    if market.valuation:
        valued += [market.valuation, *records_of(truthful(market))]
    return hashlib.sha256(
        repr([times, valued, *(each.tolist() for each in arrays)]).encode()
    ).digest()


def _check_deadlines_are_known(run: LoggedRun, point: int) -> None:
    if run.manifest["format_version"] == 1 and run.points[point]["cluster_rounds"] > 1:
        raise InputError(
            "these results are in format 1, which does not say how long a winner could have "
            "waited. Run the scenario again to get the bound with hindsight."
        )
