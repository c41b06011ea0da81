"""The `deviations` table, worked out from the logged gains and bids."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from market_sim.experiments.verdicts import Sample, Stakes, judge
from market_sim.storage.manifest import PointRecord
from market_sim.storage.reader import ResultsReader
from market_sim.storage.writer import table_of_rows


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
    """
    gains = [point.get("largest_listed_value", 0.0) for point in reader.points]
    losses = [{group["name"]: 0.0 for group in point["groups"]} for point in reader.points]
    for bids in reader.scan("bids", ["point", "side", "group", "true_price", "won", "transfer"]):
        money = pc.max_element_wise(bids["true_price"], pc.abs(bids["transfer"]))
        in_play = pc.or_(bids["won"], pc.equal(bids["side"], "requester"))
        keys = {"point": bids["point"], "group": bids["group"], "in_play": in_play}
        groups = pa.table({**keys, "money": money}).group_by(list(keys), use_threads=False)
        for row in groups.aggregate([("money", "max")]).to_pylist():
            point, group, most = row["point"], row["group"], row["money_max"]
            losses[point][group] = max(losses[point][group], most)
            if row["in_play"]:
                gains[point] = max(gains[point], most)
    return [
        {group: Stakes(gain, loss) for group, loss in by_group.items()}
        for gain, by_group in zip(gains, losses, strict=True)
    ]
