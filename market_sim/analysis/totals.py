"""Sums over the logged tables, taken a chunk at a time, and the estimates that they give."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyarrow as pa

from market_sim.experiments.intervals import ratio_interval
from market_sim.storage.reader import ResultsReader
from market_sim.storage.writer import conformed
from market_sim.support.arrays import without_rounding
from market_sim.support.text import number

Frame = Any
"""A DataFrame or a Series, in code where pandas' own types would need casts."""
_PointKey = Literal["warm_up_rounds", "measured_after", "rounds", "interval"]
UNIT = ["point", "replication"]
INTERVAL = ["mean", "ci_low", "ci_high"]
_MONEY = {
    "platform_utility": "payments",
    "provider_utility": "payments",
    "requester_utility": "income",
    "welfare": "payments",
}
"""The columns of `rounds` that are differences, each with one that has its terms' size."""


def summed(
    chunks: Iterable[Any], keys: Sequence[str], derive: Callable[[Frame], Frame], empty: Any
) -> Frame:
    """Apply `derive` to each chunk, and sum its columns by `keys` over all the chunks.

    `empty` is a chunk with no rows, which supplies the columns when there is no data.
    """

    def sums(frame: Frame) -> Frame:
        return frame.groupby(list(keys), as_index=False).sum(min_count=1)

    parts = [sums(derive(chunk.to_pandas())) for chunk in chunks]
    return sums(pd.concat([p for p in parts if len(p)] or [sums(derive(empty.to_pandas()))]))


def is_matched(visits: Frame) -> Frame:
    """Whether each visit won its round. A job that then failed has waited like any other."""
    return visits["status"].isin(["served", "failed"])


def _after_the_last_round(visits: Frame) -> Frame:
    return (visits["rounds"] == 0) & (visits["status"] == "waiting")


def busy_spells(deliveries: Frame) -> Frame:
    """The hires, each with the times `since` and `until` which it keeps its provider busy."""
    return deliveries.assign(since=deliveries["started"], until=deliveries["finished"])


def idle_spells(visits: Frame) -> Frame:
    """The providers' visits, each with the times `since` and `until` which it waits for a hire."""
    own = visits[visits["side"] == "provider"]
    return own.assign(since=own["arrived"], until=own["left"].fillna(np.inf))


def intervals(frame: Frame, keys: Sequence[str], total: str, count: str) -> pd.DataFrame:
    """Divide `total` by `count` for each value of `keys`, with a 95% interval.

    Each row of `frame` is one replication.
    """
    totals, counts = frame[total].to_numpy(float), frame[count].to_numpy(float)
    rows = [
        (*(key if isinstance(key, tuple) else (key,)), *ratio_interval(totals[at], counts[at]))
        for key, at in frame.groupby(list(keys) if len(keys) > 1 else keys[0]).indices.items()
    ]
    return pd.DataFrame(rows, columns=[*keys, *INTERVAL]).astype(frame.dtypes[list(keys)])


class Totals:
    """The sums of a run's tables by point and replication, with the warm-up left out."""

    def __init__(self, reader: ResultsReader) -> None:
        self._reader = reader

    def _of_points(self, key: _PointKey, frame: Frame) -> Any:
        """Look up `key` in the manifest's record of each row's point."""
        return np.array([point[key] for point in self._reader.points])[frame["point"].to_numpy()]

    def measured_rounds(self, frame: Frame) -> Frame:
        """Keep the rounds that come after the warm-up."""
        return frame[frame["round"] > self._of_points("warm_up_rounds", frame)]

    def measured_visits(self, frame: Frame) -> Frame:
        """Keep the visits that began after the warm-up and in time for the last round."""
        is_measured = frame["arrived"] > self._of_points("measured_after", frame)
        return frame[is_measured & ~_after_the_last_round(frame)]

    def earning_visits(self, frame: Frame) -> Frame:
        """Keep the providers' visits that reach past the warm-up, whenever they began.

        One who is never hired may wait through the whole run on a single visit.
        """
        is_over = frame["left"] <= self._of_points("measured_after", frame)
        return frame[(frame["side"] == "provider") & ~is_over & ~_after_the_last_round(frame)]

    def over(
        self,
        table: str,
        columns: Sequence[str],
        keys: Sequence[str],
        derive: Callable[[Frame], Frame],
        **equal: int,
    ) -> Frame:
        """Apply `summed` to the rows of a logged table that match `equal`, such as point=2."""
        schema = pa.schema(field for field in self._reader.schema(table) if field.name in columns)
        chunks = (
            conformed(rows, schema) for rows in self._reader.scan(table, columns, (), **equal)
        )
        return summed(chunks, keys, derive, schema.empty_table())

    @cached_property
    def _logged_measures(self) -> list[str]:
        numeric = (f.name for f in self._reader.schema("rounds") if f.type != pa.string())
        return [name for name in numeric if name not in (*UNIT, "round", "time")]

    @property
    def seeded_measures(self) -> list[str]:
        """The measures that the seed determines, which are all but the running time."""
        return [*self._logged_measures, "utility_per_provider"]

    @property
    def measures(self) -> list[str]:
        return [*self.seeded_measures, "seconds", "social_cost"]

    @cached_property
    def rounds(self) -> Frame:
        """The sum of each measure, and in n_MEASURE the number of rounds that have it."""

        def with_counts(rounds: Frame, measures: list[str]) -> Frame:
            values = rounds[measures].astype(float)
            return pd.concat([rounds[UNIT], values, values.notna().add_prefix("n_")], axis=1)

        def of_rounds(frame: Frame) -> Frame:
            rounds = self.measured_rounds(frame)
            rounds = rounds.assign(
                **{name: without_rounding(rounds[name], rounds[of]) for name, of in _MONEY.items()}
            )
            each = rounds["provider_utility"] / rounds["providers"].where(rounds["providers"] > 0)
            paid = rounds["payments"]
            cost = without_rounding(paid - rounds["provider_utility"], paid)
            rounds = rounds.assign(utility_per_provider=each, social_cost=cost)
            return with_counts(rounds, [*self.seeded_measures, "social_cost"])

        def of_timings(frame: Frame) -> Frame:
            return with_counts(self.measured_rounds(frame), ["seconds"])

        rounds = self.over("rounds", [*UNIT, "round", *self._logged_measures], UNIT, of_rounds)
        return rounds.merge(self.over("timings", [*UNIT, "round", "seconds"], UNIT, of_timings))

    @cached_property
    def groups(self) -> Frame:
        """Each group's counts of visits by outcome, and its total wait and utility.

        The `matched` visits are those `served` and those that `failed`. The wait is theirs.
        """
        keys = [*UNIT, "side", "group", "policy"]

        def derive(frame: Frame) -> Frame:
            visits = self.measured_visits(frame)
            matched = is_matched(visits)
            return visits[keys].assign(
                utility=without_rounding(visits["utility"], visits["transfer"]),
                visits=1,
                matched=matched,
                served=visits["status"] == "served",
                failed=visits["status"] == "failed",
                waiting=visits["status"] == "waiting",
                no_round=visits["rounds"] == 0,
                wait=(visits["left"] - visits["arrived"]).where(matched, 0.0),
            )

        columns = [*keys, "arrived", "left", "status", "rounds", "transfer", "utility"]
        return self.over("visits", columns, keys, derive)

    def _measured_time(self, frame: Frame) -> Frame:
        """How much of each spell lies between the warm-up's last round and the run's.

        These are whole rounds, so the time is that for which the measured payments were made.
        """
        start = self._of_points("warm_up_rounds", frame) * self._of_points("interval", frame)
        end = self._of_points("rounds", frame) * self._of_points("interval", frame)
        return (np.fmin(frame["until"], end) - np.maximum(frame["since"], start)).clip(lower=0)

    @cached_property
    def work(self) -> Frame:
        """Each group of providers' `busy` and `idle` time, its `hires` and how many `failed`.

        Only points with work have rows. A provider is idle while it waits in the market, and is
        neither while it is away. Both times are cut at the warm-up and at the last round. Over the
        whole run, `freed` counts the hires that finished, and `returns` the later visits.
        """
        keys, points = [*UNIT, "group"], self._reader.points
        sums = ["busy", "idle", "hires", "failed", "freed", "returns"]
        if not (with_work := [number for number, point in enumerate(points) if "pay" in point]):
            return pd.DataFrame(columns=[*keys, *sums])

        def of_hires(frame: Frame) -> Frame:
            is_measured = frame["round"] > self._of_points("warm_up_rounds", frame)
            end = self._of_points("rounds", frame) * self._of_points("interval", frame)
            return frame[UNIT].assign(
                group=frame["agent"].str.replace(r"-\d+$", "", regex=True),
                busy=self._measured_time(busy_spells(frame)),
                hires=is_measured,
                failed=is_measured & ~frame["delivered"],
                freed=frame["finished"] <= end,
            )

        def of_visits(frame: Frame) -> Frame:
            spells = idle_spells(frame[frame["point"].isin(with_work)])
            idle = self._measured_time(spells)
            return spells[keys].assign(idle=idle, returns=spells["visit"] > 0)

        columns = [*UNIT, "round", "agent", "started", "finished", "delivered"]
        hires = self.over("deliveries", columns, keys, of_hires)
        visits = self.over("visits", [*keys, "side", "visit", "arrived", "left"], keys, of_visits)
        both = visits.merge(hires, how="left", on=keys)
        return both[keys].join(both[sums].astype(float).fillna(0.0))

    @cached_property
    def provider_time(self) -> Frame:
        """For how long all providers together were `busy` and `idle`, at every point."""

        def busy(frame: Frame) -> Frame:
            return frame[UNIT].assign(busy=self._measured_time(busy_spells(frame)), idle=0.0)

        def idle(frame: Frame) -> Frame:
            spells = idle_spells(frame)
            return spells[UNIT].assign(busy=0.0, idle=self._measured_time(spells))

        parts = [self.over("visits", [*UNIT, "side", "arrived", "left"], UNIT, idle)]
        for table in (each for each in ("deliveries", "services") if each in self._reader.tables):
            parts.append(self.over(table, [*UNIT, "started", "finished"], UNIT, busy))
        return pd.concat(parts).groupby(UNIT, as_index=False).sum()

    @cached_property
    def quitting(self) -> Frame:
        """Each group's `agents`, and how many of them `quit`, at the points where any may.

        The warm-up counts here, since those who quit in it are missing ever after.
        """
        keys = [*UNIT, "side", "group"]
        if "quit" not in self._reader.schema("visits").names:
            return pd.DataFrame(columns=[*keys, "agents", "quit"])

        def derive(frame: Frame) -> Frame:
            visits = frame.dropna(subset="quit")
            return visits[keys].assign(agents=visits["visit"] == 0, quit=visits["quit"].eq(True))

        return self.over("visits", [*keys, "visit", "quit"], keys, derive)

    def by_group(self) -> pd.DataFrame:
        """Build the table that `Results.groups` returns."""
        keys = ["point", "side", "group", "policy"]
        sums = self.groups.groupby(keys, as_index=False).sum()
        frame: pd.DataFrame = sums[[*keys, "visits"]].assign(
            share_served=sums["served"] / sums["visits"], mean_wait=sums["wait"] / sums["matched"]
        )
        utility = intervals(self.groups, keys, "utility", "visits")
        frame = frame.merge(utility.rename(columns={"mean": "utility"}), on=keys)
        frame["share_waiting"] = sums["waiting"] / sums["visits"]
        if any(point.get("can_fail") for point in self._reader.points):
            frame["share_failed"] = sums["failed"] / sums["visits"]
        order = {"point": True, "side": False, "group": True}  # requesters come first
        return frame.sort_values(list(order), ascending=list(order.values()), ignore_index=True)

    def means(self, measure: str) -> pd.DataFrame:
        """Give the mean per round, with its interval, at each point that has the measure."""
        return intervals(self.rounds, ["point"], measure, f"n_{measure}").dropna(subset="mean")

    @property
    def measured_rounds_of_points(self) -> list[int]:
        return [point["rounds"] - point["warm_up_rounds"] for point in self._reader.points]


def estimate(mean: float, low: float, high: float, signed: bool = False) -> str:
    """Write "mean ± half-width", with only the digits that the interval leaves meaningful."""
    sign, half = "+" if signed and mean > 0 else "", max(high - mean, mean - low)
    if not half > 1e-9 * abs(mean):
        return sign + number(mean, 4)
    if not 1e-5 < half < 1e12:
        return f"{sign}{number(mean, 4)} ± {number(half, 2)}"
    places = max(1 - math.floor(math.log10(half)), 0)
    return f"{sign}{round(mean, places) + 0.0:,.{places}f} ± {half:,.{places}f}"


def estimates(frame: Frame) -> list[str]:
    """Spell each row's `mean` with its interval."""
    return list(map(estimate, frame["mean"], frame["ci_low"], frame["ci_high"]))


def gain_interval(deviation: Any) -> str:
    """Spell the interval of a row of `deviations`, which need not be symmetric."""
    low, high = deviation.ci_low, deviation.ci_high
    return "n/a" if math.isnan(low) else f"{number(low, 3)} to {number(high, 3)}"
