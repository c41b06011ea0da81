"""Playing a run one round at a time."""

from __future__ import annotations

import contextlib
import math
import numbers
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from market_sim.analysis.results import Results, run_of
from market_sim.experiments.batches import writing_part
from market_sim.experiments.description import describe_run
from market_sim.experiments.plan import Plan, Source, load_plan
from market_sim.experiments.verdicts import judged_deviations
from market_sim.market.market import Market
from market_sim.market.outcome import Outcome
from market_sim.simulation.collectors import Collector, Recorder
from market_sim.simulation.marketplace import Marketplace
from market_sim.simulation.settlement import unserved
from market_sim.simulation.state import WAITING, Cleared, opening_state
from market_sim.storage.folder import ResultsFolder
from market_sim.storage.manifest import STEPPED
from market_sim.support.arrays import Floats
from market_sim.support.checks import as_number, as_whole
from market_sim.support.errors import InputError, within
from market_sim.support.plugins.global_draws import watching_draws
from market_sim.support.text import counted, nearest, shown

Reports = Mapping[str, Sequence[float | None] | float]


class Simulation:
    """One replication of a scenario, which you play a round at a time.

    Stepping to the end gives the `rounds`, `bids` and `visits` that `ms.run` gives for that
    replication. The scenario's deviations are not measured.

    Args:
        scenario: The path of a scenario file, or a dict with the same keys.
        replication: Which replication's luck to meet, counted from 0.
        point: Which point of the sweep to play, counted from 0.
        seed: A seed to use instead of the scenario's.

    Examples:
        >>> sim = ms.Simulation("quickstart.yaml")
        >>> while not sim.done:
        ...     outcome = sim.step()
        >>> sim
        <Simulation of 'quickstart': 100 of 100 rounds played>
    """

    def __init__(
        self, scenario: Source, replication: int = 0, point: int = 0, seed: int | None = None
    ) -> None:
        plan = load_plan(scenario, [] if seed is None else [("seed", seed)])
        replication, point = as_whole(replication, ("replication",)), as_whole(point, ("point",))
        if point >= len(plan.points):
            raise InputError(f"there is no point {point}. Use 0 to {len(plan.points) - 1}.")
        self._begin(plan, point, replication, Recorder())

    def _begin(self, plan: Plan, point: int, replication: int, recorder: Recorder) -> None:
        self._plan, self._point, self._replication = plan, point, replication
        self._prepared = plan.points[point].prepared
        self._world, self._recorder = self._prepared.world(replication), recorder
        self._state = opening_state(self._prepared)
        self._round, self._has_failed = 0, False
        self._take_up()

    def _take_up(self) -> None:
        """Make the SimPy processes, which can be neither copied nor pickled, from the state."""
        self._marketplace = Marketplace(
            self._prepared, self._world, [self._recorder], snapshot=self._state
        )
        if not self.done:
            self._marketplace.open()

    @property
    def round(self) -> int:
        """The number of the round that was played last, or 0 before the first."""
        return self._round

    @property
    def time(self) -> float:
        """The time of that round."""
        return self._prepared.calendar.time(self._round)

    @property
    def done(self) -> bool:
        """Whether the last round has been played."""
        return self._round == self._prepared.calendar.rounds

    @property
    def market(self) -> Market:
        """Who is there for the next round, at their true prices and with their hidden facts."""
        self._check_sound()
        if self.done:
            remedy = "Check `done` first, and call results() for the tables"
            raise InputError(f"the run is over, after {counted(self._round, 'round')}. {remedy}.")
        batch, world = self._state.waiting, self._world
        facts, context = world.facts_of(batch.visits, True), world.round_context(self._state.round)
        return batch.market(self._prepared.group_names, facts, context)

    def step(self, reports: Reports | None = None) -> Outcome:
        """Play the next round.

        Args:
            reports: What some agents report in this round, by id, in place of their policies. Each
                has a price for its job or for each of its bids, or None to withhold that one.

        Returns:
            The round's `Outcome` on `market`, so its welfare is at true prices. Its amounts are
                as they were agreed, whatever becomes of the work.

        Raises:
            InputError: The run is over, or a report is not valid. Nothing has changed then.

        Examples:
            >>> sim = ms.Simulation("quickstart.yaml")
            >>> first = sim.market.providers[0]
            >>> outcome = sim.step({first.id: [2 * bid.ask for bid in first.bids]})
            >>> sim.round
            1
        """
        market = self.market
        given = {} if reports is None else self._by_row(reports, market)
        return self._prepared.mechanism.outcome(market, self._play(given).allocation)

    def _play(self, given: Mapping[int, Floats]) -> Cleared:
        # Looking for global draws is slow, so it is done in rounds 1, 2, 4 and so on.
        is_watched = (self._round + 1).bit_count() == 1
        self._has_failed = True
        with watching_draws() if is_watched else contextlib.nullcontext():
            cleared = self._marketplace.step(given)
            self._marketplace.open()
        self._round, self._has_failed = cleared.round, False
        return cleared

    def copy(self) -> Self:
        """Make an independent future, which meets the same luck.

        Returns:
            A `Simulation` at the same round. Stepping either one leaves the other as it is.

        Examples:
            >>> sim = ms.Simulation("quickstart.yaml")
            >>> other = sim.copy()
            >>> other.step().welfare == sim.step().welfare
            True
        """
        self._check_sound()
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        other._recorder, other._state = self._recorder.copy(), self._state.snapshot()
        other._take_up()
        return other

    def __copy__(self) -> Simulation:
        return self.copy()

    def __deepcopy__(self, memo: object) -> Simulation:
        return self.copy()

    def __getstate__(self) -> dict[str, Any]:
        self._check_sound()
        return {key: value for key, value in vars(self).items() if key != "_marketplace"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._take_up()

    def results(self) -> Results:
        """Give the tables so far. Those who are in for the next round are `waiting` in them.

        Returns:
            `Results` in a temporary folder, as from `ms.run` without `out`. They count as
                incomplete unless the run is over and is the scenario's only replication.

        Examples:
            >>> sim = ms.Simulation("quickstart.yaml")
            >>> outcome = sim.step()
            >>> len(sim.results().rounds)
            1
        """
        self._check_sound()
        plan = self._plan_as_played()
        run = describe_run(plan)
        run.manifest["fingerprint"] = STEPPED
        run.manifest["points"][self._point]["rounds"] = self._round
        folder = ResultsFolder(Path(tempfile.mkdtemp(prefix="market-sim-")), run)
        unit = plan.first_units[self._point] + self._replication
        with folder.locked():
            folder.begin()
            with writing_part(part := folder.new_part(), plan) as sink_of:
                self._recorder.replay(
                    collector := Collector(self._prepared, self._world, sink_of(unit))
                )
                if not self.done:
                    collector.ended(unserved(self._state.waiting, WAITING, self._state.round))
                collector.flush()
            folder.commit(part, range(unit, unit + 1))
            if self.done and plan.units == 1:
                folder.finish([], judged_deviations)
        results = Results(folder.path)
        run_of(results).make_temporary()
        return results

    def __repr__(self) -> str:
        played = f"{self._round:,} of {counted(self._prepared.calendar.rounds, 'round')} played"
        return f"<Simulation of {self._plan.name!r}: {played}>"

    def _check_sound(self) -> None:
        if self._has_failed:
            problem = f"round {self._round + 1} stopped part-way, so this run cannot go on"
            raise InputError(f"{problem}. Start again, or use a copy() from before that round.")

    def _plan_as_played(self) -> Plan:
        """The plan without its deviations, and with room for this replication."""
        points = [replace(p, deviations={}, ranges={}, left_out={}) for p in self._plan.points]
        scenario = self._prepared.scenario
        count = max(scenario.replications, self._replication + 1)
        prepared = replace(
            self._prepared, scenario=scenario.model_copy(update={"replications": count})
        )
        points[self._point] = replace(points[self._point], prepared=prepared)
        return replace(self._plan, points=points)

    def _by_row(self, reports: Reports, market: Market) -> dict[int, Floats]:
        """Check the user's reports, and key them by the agents' rows."""
        if not isinstance(reports, Mapping):
            problem = (
                f"expected prices by id, such as {{'workers-3': [4.0]}}, got {shown(reports)}."
            )
            raise InputError(problem, ("reports",))
        rows = {id: row for row, id in enumerate((*market.job_ids, *market.provider_ids))}
        prices, given = np.diff(self._state.waiting.first_bid), {}
        for id, report in reports.items():
            if id not in rows:
                near = f" Did you mean '{match}'?" if (match := nearest(str(id), rows, 0.8)) else ""
                problem = f"{shown(id)} is not there in round {self._round + 1}."
                raise InputError(f"{problem}{near} `market` has those who are.", ("reports",))
            with within("reports", id):
                if self._prepared.mechanism.single_requester and rows[id] < len(market.values):
                    raise InputError("a single requester's values are not reports. Leave this out.")
                given[rows[id]] = _as_report(report, int(prices[rows[id]]))
        return given


def _as_report(report: object, count: int) -> Floats:
    """NaN stands for a price that is withheld."""
    if isinstance(report, np.ndarray):
        report = report.tolist()
    if isinstance(report, numbers.Real):
        report = [report]
    if not isinstance(report, list | tuple) or len(report) != count:
        problem = f"expected a list of {counted(count, 'price')}, got {shown(report)}"
        raise InputError(f"{problem}. Give one for its job, or for each of its bids.")
    return np.array([math.nan if p is None else as_number(p, (i,)) for i, p in enumerate(report)])
