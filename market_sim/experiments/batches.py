"""Playing consecutive units of a plan into one part of a results folder."""

from __future__ import annotations

import contextlib
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from market_sim.experiments.deviations import Counterfactuals
from market_sim.experiments.plan import Plan
from market_sim.market.valuations import ValuationError
from market_sim.simulation.collectors import Collector, Sink
from market_sim.simulation.marketplace import Marketplace
from market_sim.simulation.state import Cleared, Observer
from market_sim.storage.columns import LOGGED
from market_sim.storage.writer import TableWriter, unit_rows
from market_sim.support.errors import InputError, MechanismError, PolicyError, describe
from market_sim.support.plugins.global_draws import watching_draws
from market_sim.support.plugins.global_state import watching_state


class Failure(NamedTuple):
    """A unit that failed, with what the user needs in order to find the cause."""

    unit: int
    message: str
    market: Mapping[str, Any] | None = None
    """The market on which a mechanism or a valuation failed, if one did."""
    traceback: str = ""


class Played(NamedTuple):
    """The result of a batch: the units before `end` are written, or one failed and none is."""

    end: int
    failure: Failure | None = None
    files: Mapping[str, bytes] | None = None
    """The part's files by name, from a worker that shares no disk with the results folder."""
    warnings: Mapping[str, str] | None = None
    """Warnings for the user, keyed by subject so that each is given once in a run."""
    crashed: bool = False
    """The process that a Dask worker started for the batch died."""


class _Ticker(Observer):
    """An observer that calls a function after each round, to report progress."""

    def __init__(self, on_round: Callable[[], None]) -> None:
        self._on_round = on_round

    def cleared(self, round: Cleared) -> None:
        self._on_round()


@watching_draws()
def play_unit(
    plan: Plan, unit: int, sink: Sink, on_round: Callable[[], None] = lambda: None
) -> None:
    """Simulate one replication with its counterfactuals, and give its rows to `sink`."""
    number, replication = plan.unit(unit)
    point = plan.points[number]
    prepared, world = point.prepared, point.prepared.world(replication)
    collector = Collector(prepared, world, sink)
    observers = []
    if point.deviations:
        observers.append(Counterfactuals(prepared, world, point.deviations, replication))
    Marketplace(prepared, world, [collector, *observers, _Ticker(on_round)]).run()
    collector.flush()
    for counterfactuals in observers:
        if columns := counterfactuals.columns():
            sink("gains", columns)


def play_batch(
    plan: Plan,
    units: range,
    seconds: float,
    part: Path,
    on_round: Callable[[], None] = lambda: None,
) -> Played:
    """Play units into the folder `part`: at least one, and no new one after `seconds`."""
    warnings: dict[str, str] = {}
    with watching_state(warnings), watching_draws(warnings):
        played = _write_units(plan, units, seconds, part, on_round)
    return played._replace(warnings=warnings)


def _write_units(
    plan: Plan, units: range, seconds: float, part: Path, on_round: Callable[[], None]
) -> Played:
    deadline = time.monotonic() + seconds
    with writing_part(part, plan) as sink_of:
        for unit in units:
            try:
                play_unit(plan, unit, sink_of(unit), on_round)
            except Exception as error:
                # A limit that the very first unit meets is bad input; later, there is work to keep.
                is_input = isinstance(error, InputError) and not isinstance(error, ValuationError)
                if isinstance(error, OSError) or (is_input and unit == 0):
                    raise
                return Played(units.start, failure_of(unit, error))
            if time.monotonic() > deadline:
                break
    return Played(unit + 1)


@contextlib.contextmanager
def writing_part(part: Path, plan: Plan) -> Iterator[Callable[[int], Sink]]:
    """Make the folder `part`. The function that is yielded gives the sink for a unit's rows."""
    part.mkdir()
    writers = {table: TableWriter(part, table) for table in LOGGED}

    def write(unit: int, table: str, columns: dict[str, Any]) -> None:
        writers[table].write(unit_rows(table, *plan.unit(unit), columns))

    try:
        yield lambda unit: partial(write, unit)
        for writer in writers.values():
            writer.close()
    finally:
        for writer in writers.values():
            with contextlib.suppress(OSError):
                writer.abandon()


def failure_of(unit: int, error: Exception) -> Failure:
    """Describe an exception from a unit. One that we did not expect is an internal error."""
    expected = isinstance(error, MechanismError | PolicyError | InputError)
    cause = error.__cause__ if expected else error
    return Failure(
        unit,
        str(error) if expected else f"internal error: {describe(error)}",
        error.market.to_dict(full=True)
        if isinstance(error, MechanismError | ValuationError)
        else None,
        "".join(traceback.format_exception(cause)) if cause else "",
    )
