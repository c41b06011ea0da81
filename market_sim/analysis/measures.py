"""What can be measured of a run, in each replication, and its interval across replications.

An *amount*, such as welfare, adds up over rounds, and is given per round, per unit of time or per
run. Any other measure, such as a share, a percentile or a formula, has one value a replication.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from market_sim.analysis.logged_run import LoggedRun
from market_sim.analysis.totals import UNIT, Frame, intervals
from market_sim.experiments.intervals import ratio_interval
from market_sim.support.arrays import Floats, without_rounding
from market_sim.support.checks import as_choice
from market_sim.support.errors import InputError, warn, within
from market_sim.support.expressions import parse_expression
from market_sim.support.text import counted, joined, number, shown, suggestion

PER = ("round", "time", "run")
_COUNTED = {
    **dict.fromkeys(("jobs", "jobs_done", "jobs_failed"), "jobs"),
    **dict.fromkeys(("providers", "providers_hired"), "providers"),
    "cancelled": "rounds",
    "seconds": "seconds",
}
"""The units of the amounts that are not money."""
_LEVELS = ("jobs", "providers", "cancelled")
_OF_A_REPLICATION = {
    "overpayment": ("share of the social cost", "what was hired cost nothing"),
    "fill_rate": ("share of ended job visits", "no job's visit ended"),
    "wait_p50": ("{time}", "no job was served"),
    "wait_p90": ("{time}", "no job was served"),
    "utilisation": ("share of providers' time", "no provider was busy or waiting for any time"),
    "earnings_rate": (
        "money per provider and {unit}",
        "no provider was busy or waiting for any time",
    ),
    "earnings_gini": ("Gini coefficient, from 0 to 1", "no provider was paid"),
}
"""Each with its unit, and why a replication may lack it."""


class Measures:
    """The measures of a run, with the warm-up left out."""

    def __init__(self, run: LoggedRun) -> None:
        self._run, self._totals = run, run.totals

    @property
    def names(self) -> list[str]:
        return [*self._totals.measures, *_OF_A_REPLICATION]

    @property
    def fair_per(self) -> str:
        """An amount per round does not compare points whose rounds differ in length."""
        return "time" if len({point["interval"] for point in self._run.points}) > 1 else "round"

    def fair_per_of(self, measure: object) -> str:
        """A queue's length, a share of rounds or a price does not grow with a round's length."""
        is_level = str(measure) in _LEVELS or str(measure).startswith("detail_")
        return "round" if is_level else self.fair_per

    def is_amount(self, measure: str) -> bool:
        return measure in self._totals.measures and measure != "utility_per_provider"

    def per_in_words(self, per: str) -> str:
        time = self._run.time_unit().removesuffix("s") or "unit of time"
        return "per " + {"round": "round", "time": time, "run": "replication"}[per]

    def unit(self, measure: str, per: str) -> str:
        if self.is_amount(measure):
            what = "its own unit" if measure.startswith("detail_") else "money"
            return f"{_COUNTED.get(measure, what)} {self.per_in_words(per)}"
        if measure in _OF_A_REPLICATION:
            time, unit = self._run.time_unit(), self.per_in_words("time").removeprefix("per ")
            return _OF_A_REPLICATION[measure][0].format(time=time or "units of time", unit=unit)
        if measure == "utility_per_provider":
            return "money per provider in a round"
        return "from each replication's totals"

    def means(self, measure: object, per: object = "round") -> Frame:
        """The `mean` with its interval, at each `point` that has the measure."""
        rows = self._quotients(measure, per)
        return intervals(rows, ["point"], "total", "count").dropna(subset="mean")

    def paired(
        self, pairs: Sequence[tuple[int, int]], measure: object, per: object = "round"
    ) -> list[tuple[float, float, float]]:
        """The second point's mean minus the first's, as (mean, low, high), by replication."""
        rows = self._quotients(measure, per).set_index(UNIT)
        means = (rows["total"] / rows["count"]).unstack("point")
        means = means.reindex(columns=range(len(self._run.points)))
        gaps = (without_rounding(means[b] - means[a], means[a]) for a, b in pairs)
        return [ratio_interval(gap, ~np.isnan(gap) * 1.0) for gap in gaps]

    def has(self, measure: str) -> bool:
        """Whether every replication has it."""
        return not self._lacks_busy_time(measure) and not self._values(measure).isna().any()

    def outcomes(self) -> Frame:
        """The equilibria's table `outcomes`, with its amounts per `fair_per`."""
        rows: Frame = self._run.table("outcomes")
        if self.fair_per == "time":
            amounts = rows.select_dtypes(float).columns
            lengths = [self._run.points[point]["interval"] for point in rows["point"]]
            rows[amounts] = rows[amounts].div(lengths, axis=0)
        return rows

    def _quotients(self, measure: object, per: object) -> Frame:
        """For each replication, a `total` and the `count` that it is to be divided by."""
        per, sums = as_choice(per, PER, ("per",)), self._totals.rounds
        if not isinstance(measure, str):
            remedy = "Name one, such as 'welfare'"
            raise InputError(f"expected a measure, got {shown(measure)}. {remedy}.", ("measure",))
        if measure in self._totals.measures:
            count = sums[f"n_{measure}"]
            if per != "round" and self.is_amount(measure):
                intervals = np.array([point["interval"] for point in self._run.points])
                time = sums["n_welfare"] * intervals[sums["point"]]
                count = (count > 0) * (time if per == "time" else 1.0)
            return sums[UNIT].assign(total=sums[measure], count=count)
        with within("measure"):
            values = self._values(measure) if measure in self.names else self._formula(measure)
        if missing := int(values.isna().sum()):
            why = _OF_A_REPLICATION[measure][1]
            if missing == len(values):
                problem = f"{measure} has no value in any replication, since {why}"
                raise InputError(f"{problem}. Choose another measure.", ("measure",))
            points = joined(map(str, sums.loc[values.isna(), "point"].unique()), 6)
            warn(
                f"{measure} has no value in {counted(missing, 'replication')} (point {points}), "
                f"since {why}. The means leave those out."
            )
        return sums[UNIT].assign(total=values, count=values.notna() * 1.0)

    def _formula(self, text: str) -> Frame:
        if text.strip().isidentifier():
            as_choice(text, self.names)
        expression, sums = parse_expression(text), self._totals.rounds
        for name in (name for name in expression.names if name not in self.names):
            raise InputError(f"unknown measure {shown(name)}. {suggestion(name, self.names)}")
        read = {name: self._values(name).to_numpy(float) for name in expression.names}
        values = expression.value(read, len(sums))
        for row in (~np.isfinite(values)).nonzero()[0]:
            point, replication = sums[UNIT].iloc[row]
            inputs = joined(
                f"{name} is {'unknown' if np.isnan(own[row]) else number(own[row])}"
                for name, own in read.items()
            )
            raise InputError(
                f"{shown(expression.text)} divides by zero or has no value at point {point}, "
                f"replication {replication}{inputs and ', where '}{inputs}. Lengthen the run, or "
                "guard the formula, as in a / b if b > 0 else 0."
            )
        return pd.Series(values, sums.index)

    def _values(self, name: str) -> Frame:
        """In each replication: an amount's total, or another measure's value, or else NaN."""
        sums = self._totals.rounds
        if name in self._totals.measures:
            return sums[name] if self.is_amount(name) else _over(sums[name], sums[f"n_{name}"])
        if name == "overpayment":
            return _over(sums["provider_utility"], sums["social_cost"])
        if self._lacks_busy_time(name):
            problem = "these results are too old to say how long `service_time` kept anyone busy"
            raise InputError(f"{problem}. Run the scenario again.")
        if name in ("utilisation", "earnings_rate"):
            busy, idle = (self._in_order(self._totals.provider_time)[c] for c in ("busy", "idle"))
            return _over(busy if name == "utilisation" else sums["payments"], busy + idle)
        return self._of_visits[name]

    def _lacks_busy_time(self, name: str) -> bool:
        return (
            name in ("utilisation", "earnings_rate")
            and self._run.manifest["format_version"] < 3
            and "service_time" in (self._run.folder / "scenario.yaml").read_text("utf-8")
        )

    def _in_order(self, frame: Frame) -> Frame:
        """With a row for each row of the totals."""
        sums = self._totals.rounds
        return sums[UNIT].merge(frame, how="left", on=UNIT).set_axis(sums.index)

    @cached_property
    def _of_visits(self) -> Frame:
        """The measures that need all the visits of a replication at once."""
        rows = []
        for unit, parts in itertools.groupby(self._visits_by_unit(), lambda part: part[0]):
            ended, waits, paid = 0, [], []
            for _, visits in parts:
                jobs = self._totals.measured_visits(visits[visits["side"] == "requester"])
                ended += (jobs["status"] != "waiting").sum()
                waits.append((jobs["left"] - jobs["arrived"])[jobs["status"] == "served"])
                paid.append(self._totals.earning_visits(visits).groupby("agent")["transfer"].sum())
            wait, earnings = np.concatenate(waits), pd.concat(paid).groupby(level=0).sum()
            percentiles = np.percentile(wait, [50, 90]) if len(wait) else [np.nan] * 2
            filled = len(wait) / ended if ended else np.nan
            rows.append((*unit, filled, *percentiles, gini(earnings.to_numpy())))
        names = ["fill_rate", "wait_p50", "wait_p90", "earnings_gini"]
        frame = pd.DataFrame(rows, columns=[*UNIT, *names])
        return self._in_order(frame.astype(dict.fromkeys(UNIT, int) | dict.fromkeys(names, float)))

    def _visits_by_unit(self) -> Iterator[tuple[Any, Frame]]:
        columns = [*UNIT, "agent", "side", "arrived", "left", "status", "rounds", "transfer"]
        for chunk in self._run.scan("visits", columns):
            yield from chunk.to_pandas().groupby(UNIT, sort=False)


def _over(above: Frame, below: Frame) -> Frame:
    return above / below.where(below > 0)


def gini(amounts: Floats) -> float:
    """The mean difference between two of them, as a share of twice their mean."""
    if not (total := amounts.sum()):
        return np.nan
    weights = np.arange(1 - len(amounts), len(amounts), 2)
    return max(float(weights @ np.sort(amounts) / (len(amounts) * total)), 0.0)
