"""The verdict on a deviation, from the gains of the sampled agents.

Student's interval trusts the spread of the sample, so it is too narrow when few agents are
affected, and has no width at all when none is. A sample of n agents may well hold nobody of a kind
that makes up 3 / n of the group. Each side of the interval therefore allows for such a kind, and
assumes that its gain or loss is no larger than the money seen in the run (`Stakes`).
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from market_sim.experiments.intervals import LEVEL, ratio_interval, share_ceiling
from market_sim.inputs.schema import ON_DELIVERY
from market_sim.storage.manifest import PointRecord
from market_sim.storage.reader import ResultsReader
from market_sim.storage.writer import table_of_rows
from market_sim.support.arrays import Bools, Floats, Ints

PROFITABLE, UNPROFITABLE, INCONCLUSIVE = "profitable", "unprofitable", "inconclusive"
FEWEST_CLUSTERS = 5
_BY_UNIT = [("point", "ascending"), ("replication", "ascending")]
_MARGIN = 0.7
"""An interval that reaches this share of the way to 0 excludes 0 about four times in five."""


class Sample(NamedTuple):
    """The sampled agents of one deviation. Every array has one item per agent."""

    gains: Floats
    weights: Floats
    """How many agents of the group each one stands for."""
    cluster: Ints
    """Gains in one cluster may depend on each other. Those in different clusters do not."""
    cut: Bools
    """Whether play ended before the agent's stay did."""


class Stakes(NamedTuple):
    """The most that an agent who is not in the sample is assumed to gain, and to lose."""

    gain: float
    loss: float


class Judgement(NamedTuple):
    """What a sample says of a deviation. The fields are columns of the `deviations` table."""

    agents: int = 0
    affected: int = 0
    clusters: int = 0
    mean_gain: float = math.nan
    ci_low: float = math.nan
    ci_high: float = math.nan
    share_gaining: float = math.nan
    max_gain: float = math.nan
    verdict: str = INCONCLUSIVE
    share_gaining_high: float = math.nan
    unseen_gain: float = math.nan
    unseen_loss: float = math.nan
    agents_needed: float = math.nan
    cut: int = 0
    cut_matters: bool = False


def judge(sample: Sample, stakes: Stakes, tests: int, own_policy: bool) -> Judgement:
    """Estimate a deviation's mean gain, with an interval and a verdict.

    The intervals of `tests` deviations hold at 95% jointly. `own_policy` says that the deviation is
    to the policy that the group follows anyway, so that no unsampled agent can gain or lose.
    """
    gains, weights = sample.gains, sample.weights
    if not len(gains):
        return Judgement()
    names, cluster = np.unique(sample.cluster, return_inverse=True)
    totals, counts = np.bincount(cluster, gains * weights), np.bincount(cluster, weights)
    mean, _, student_high = ratio_interval(totals, counts, tests)
    student = student_high - mean if gains.any() else 0.0
    # Unequal weights tell as much as a smaller sample of equal ones (Kish's effective size).
    size = float(weights.sum() ** 2 / (weights**2).sum())

    certain = own_policy and not gains.any()
    # An agent who comes back again and again can gain more than any single price.
    stakes = Stakes(max(stakes.gain, gains.max()), max(stakes.loss, -gains.min()))
    if certain:
        stakes = Stakes(0.0, 0.0)
    missed = share_ceiling(0.0, size, (1 - LEVEL) / tests)
    low = mean - math.hypot(student, missed * stakes.loss)
    high = mean + math.hypot(student, missed * stakes.gain)

    # A run in which no money is seen gives no scale for what might be unseen.
    supported = len(names) >= FEWEST_CLUSTERS and (stakes.gain > 0 or stakes.loss > 0)
    verdict = _verdict(low, high) if certain or supported else INCONCLUSIVE
    share = float(np.average(gains > 0, weights=weights))
    unseen = missed * (stakes.loss if mean > 0 else stakes.gain)
    share_cut = float(np.average(sample.cut, weights=weights))
    shifts = (share_cut * stakes.gain, -share_cut * stakes.loss)
    return Judgement(
        agents=len(gains),
        affected=int(np.count_nonzero(gains)),
        clusters=len(names),
        mean_gain=mean,
        ci_low=low,
        ci_high=high,
        share_gaining=share,
        max_gain=float(gains.max()),
        verdict=verdict,
        share_gaining_high=0.0 if certain else share_ceiling(share, size, 1 - LEVEL),
        unseen_gain=stakes.gain,
        unseen_loss=stakes.loss,
        agents_needed=(
            _agents_needed(len(gains), len(names), mean, student, unseen)
            if verdict == INCONCLUSIVE
            else math.nan
        ),
        cut=int(sample.cut.sum()),
        cut_matters=supported and any(_verdict(low + s, high + s) != verdict for s in shifts),
    )


def _verdict(low: float, high: float) -> str:
    return PROFITABLE if low > 0 else UNPROFITABLE if high <= 0 else INCONCLUSIVE


def _agents_needed(agents: int, clusters: int, mean: float, student: float, unseen: float) -> float:
    """The sample that would probably settle the verdict, if the true mean is the measured one.

    With k times the agents, the interval reaches sqrt(student² / k + unseen² / k²) from the mean.
    """
    if mean == 0 or math.isnan(student):
        return math.nan
    student, unseen = (part / (_MARGIN * abs(mean)) for part in (student, unseen))
    growth = (student * student + math.hypot(student * student, 2 * unseen)) / 2
    return float(np.ceil(agents * max(growth, FEWEST_CLUSTERS / clusters)))


def judged_deviations(reader: ResultsReader) -> Any:
    """A row for each deviation at each point, from the replications that have finished."""
    rows: list[dict[str, Any]] = []
    if any(point["deviations"] for point in reader.points):
        # Each table is read once: a sweep in progress has about as many files as points.
        gains, stakes = reader.read("gains"), _stakes(reader)
        for number, point in enumerate(reader.points):
            own_gains = gains.filter(pc.equal(gains["point"], number))
            rows += ({"point": number, **row} for row in _rows(point, own_gains, stakes[number]))
    return table_of_rows("deviations", rows)


def _rows(point: PointRecord, gains: Any, stakes: dict[str, Stakes]) -> Iterator[dict[str, Any]]:
    """Judge each deviation of one sweep point from that point's rows of `gains`."""
    gain, weight, deviation_of, replication, round = (
        gains[name].to_numpy() for name in ("gain", "weight", "deviation", "replication", "round")
    )
    cut = gains["cut"].fill_null(False).to_numpy()
    stretch = (round - 1) // point["cluster_rounds"]
    cluster = replication * (point["rounds"] + 1) + stretch
    policies = {group["name"]: group["policy"] for group in point["groups"]}
    for place, deviation in enumerate(point["deviations"]):
        number = deviation.get("deviation", place)
        group, own = deviation["group"], deviation_of == number
        is_own_policy = deviation.get("own_policy", policies[group] == deviation["policy"])
        sample = Sample(gain[own], weight[own], cluster[own], cut[own])
        judgement = judge(sample, stakes[group], len(point["deviations"]), is_own_policy)
        yield {"deviation": number, **deviation, **judgement._asdict()}


def _stakes(reader: ResultsReader) -> list[dict[str, Stakes]]:
    """For each point and group, the most that an agent is assumed to gain or lose by a lie.

    A gain comes out of a job's value or a payment, or from avoiding the cost of a hire. A loss is
    of the group's own money: a payment or a value forgone, or a cost or a fee incurred. So the cost
    of a bundle that never wins does not raise the possible gain. Reported prices are not used at
    all.

    Where a hire can fail, one visit may swing from a sunk cost or fee to a full reward, so the two
    add up. An agent who lasts may gain or lose on every visit, so its later ones are added too.
    """
    multiples = _Multiples(reader)
    shares = multiples.shares
    gains = [p.get("largest_listed_value", 0.0) * shares[n] for n, p in enumerate(reader.points)]
    losses = [{group["name"]: 0.0 for group in point["groups"]} for point in reader.points]
    for bids in reader.scan("bids", ["point", "side", "group", "true_price", "won", "transfer"]):
        money = pc.max_element_wise(bids["true_price"], pc.abs(bids["transfer"]))
        in_play = pc.or_(bids["won"], pc.equal(bids["side"], "requester"))
        keys = {key: bids[key] for key in ("point", "side", "group")} | {"in_play": in_play}
        groups = pa.table({**keys, "money": money}).group_by(list(keys), use_threads=False)
        for row in groups.aggregate([("money", "max")]).to_pylist():
            point, group, most = row["point"], row["group"], row["money_max"] * multiples.of(row)
            losses[point][group] = max(losses[point][group], most)
            if row["in_play"]:
                gains[point] = max(gains[point], most)
    stakes = [
        {group: Stakes(gain, loss) for group, loss in by_group.items()}
        for gain, by_group in zip(gains, losses, strict=True)
    ]
    for extra in (_sunk_stakes(reader, multiples), _later_stakes(reader, shares)):
        for (point, group), more in extra.items():
            own = stakes[point][group]
            stakes[point][group] = Stakes(own.gain + more.gain, own.loss + more.loss)
    return stakes


class _Multiples:
    """How many times a bid's money can be at stake on one visit.

    A job can get a share of more than its value, and a provider can win several bids.
    """

    def __init__(self, reader: ResultsReader) -> None:
        self.shares = [1.0] * len(reader.points)
        for (point, _), share in _largest(reader, "bids", "share").items():
            self.shares[point] = max(self.shares[point], share)
        capacities = _largest(reader, "visits", "capacity")
        last_bids = _largest(reader, "bids", "bid") if capacities else {}
        self._bids = {
            key: min(capacity, last_bids.get(key, 0) + 1)
            for key, capacity in capacities.items()
            if not reader.points[key[0]].get("ignores_capacity")
        }

    def of(self, row: dict[str, Any]) -> float:
        if row["side"] == "requester":
            return float(self.shares[row["point"]])
        return self._bids.get((row["point"], row["group"]), 1.0)


def _largest(reader: ResultsReader, table: str, column: str) -> dict[tuple[int, str], float]:
    """By point and group, the most in a column that only some runs have."""
    most: dict[tuple[int, str], float] = {}
    if column not in reader.schema(table).names:
        return most
    for rows in reader.scan(table, ["point", "group", column]):
        if column in rows.column_names:
            groups = rows.group_by(["point", "group"], use_threads=False)
            for row in groups.aggregate([(column, "max")]).to_pylist():
                if value := row[f"{column}_max"]:
                    key = row["point"], row["group"]
                    most[key] = max(most.get(key, 0.0), value)
    return most


def _sunk_stakes(reader: ResultsReader, multiples: _Multiples) -> dict[tuple[int, str], Stakes]:
    """By point and group, the most that a failure costs: avoided by a lie, and incurred by one.

    Under pay on delivery that is a provider's cost, and otherwise it is a requester's fee. Under
    a valuation, a fee can be sunk without any failure, on hires who are worth nothing to the job.
    """
    sunk: dict[tuple[int, str], Stakes] = {}
    if not any(point.get("can_fail") or "valuation" in point for point in reader.points):
        return sunk
    keys = ["point", "side", "group", "won"]
    for bids in reader.scan("bids", [*keys, "true_price", "transfer"]):
        groups = bids.group_by(keys, use_threads=False)
        for row in groups.aggregate([("true_price", "max"), ("transfer", "min")]).to_pylist():
            point, is_provider = reader.points[row["point"]], row["side"] == "provider"
            fails = point.get("can_fail") and is_provider == (point["pay"] == ON_DELIVERY)
            if fails or ("valuation" in point and not is_provider):
                gain, loss = sunk.get(key := (row["point"], row["group"]), (0.0, 0.0))
                cost = row["true_price_max"] * multiples.of(row)
                most = cost if is_provider else -row["transfer_min"]
                sunk[key] = Stakes(max(gain, most) if row["won"] else gain, max(loss, most))
    return sunk


def _later_stakes(reader: ResultsReader, shares: list[float]) -> dict[tuple[int, str], Stakes]:
    """By point and group, the most money in all the later visits of one lasting agent.

    A rare hidden kind gains on every visit, and a lie may decide whether an agent quits or has a
    good record. The gain is the most of any agent on that side, and the loss is the group's own.
    """
    most: dict[tuple[int, str, str], float] = defaultdict(float)
    for _, rows in groupby(_later_money(reader), itemgetter("point", "replication")):
        totals: dict[str, float] = defaultdict(float)  # one replication's agents at a time
        for row in rows:
            times = shares[row["point"]] if row["side"] == "requester" else 1.0
            totals[row["agent"]] += row["money_sum"] * times
            key = row["point"], row["side"], row["group"]
            most[key] = max(most[key], totals[row["agent"]])
    of_side: dict[tuple[int, str], float] = defaultdict(float)
    for (point, side, _), money in most.items():
        of_side[point, side] = max(of_side[point, side], money)
    return {
        (point, group): Stakes(of_side[point, side], money)
        for (point, side, group), money in most.items()
    }


def _later_money(reader: ResultsReader) -> Iterator[dict[str, Any]]:
    """Sums over the measured later visits of agents with work, formulas, hidden facts or `quit`."""
    marks = [n for n in reader.schema("visits").names if n == "quit" or n.startswith("hidden_")]
    all_last = np.array(["pay" in point or "has_formulas" in point for point in reader.points])
    if not (marks or all_last.any()):
        return
    after = np.array([point["measured_after"] for point in reader.points])
    keys = ["point", "replication", "side", "group", "agent"]
    columns = [*keys, "visit", "arrived", "status", "true_price", "transfer", *marks]
    for visits in reader.scan("visits", columns):
        point = visits["point"].to_numpy()
        lasts = all_last[point]
        for name in set(marks) & set(visits.column_names):
            lasts |= visits[name].is_valid().to_numpy()
        is_later = (visits["visit"].to_numpy() > 0) & (visits["arrived"].to_numpy() > after[point])
        won = pc.is_in(visits["status"], pa.array(["served", "failed"]))
        money = pc.max_element_wise(visits["true_price"], pc.abs(visits["transfer"]))
        own = visits.select(keys).append_column("money", pc.if_else(won, money, 0.0))
        groups = own.filter(lasts & is_later).group_by(keys, use_threads=False)
        yield from groups.aggregate([("money", "sum")]).sort_by(_BY_UNIT).to_pylist()
