"""What one worker of a check does at a time: search for a moment, or shrink what was found."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from market_sim.incentives.checking.guard import Breakdown, Guard, keep_smallest
from market_sim.incentives.falsification.deadline import OutOfTime
from market_sim.incentives.falsification.search import Quest, Search, Source
from market_sim.incentives.falsification.shrink import renumbered, shrink
from market_sim.incentives.falsification.violation import Violation, smaller, violation_of
from market_sim.incentives.lies.kinds import KINDS, PRICE
from market_sim.market.market import Market
from market_sim.mechanisms.mechanism import Mechanism, OutsideAssumptions
from market_sim.support.errors import MechanismError
from market_sim.support.plugins.global_draws import watching_draws
from market_sim.workers.processes import unpacked
from market_sim.workers.serialization import Code

_MOST_OVERRUN = 4
"""A search may go on for this many times its seconds, to finish the market in hand."""


@dataclass(frozen=True)
class Subject:
    """The mechanism that is checked, and where its markets come from."""

    mechanism: Mechanism
    seed: int
    source: Source | None
    patience: float
    """The seconds after which a plug-in is taken to have hung."""
    source_code: Code

    @property
    def plugins(self) -> Code:
        plugin = self.mechanism.plugin
        return self.source_code | ({f"mechanism {self.mechanism.name}": plugin} if plugin else {})


class Done(NamedTuple):
    """What came of a task."""

    markets: int = 0
    traded: int = 0
    tried: int = 0
    violation: Violation | None = None
    breakdowns: Sequence[Breakdown] = ()
    seconds: float = 0.0


class Hunt(NamedTuple):
    """Search one `stream` of markets: for one kind of lie, or for the outcome's properties."""

    properties: tuple[str, ...]
    stream: int
    seconds: float

    def run(self, subject: Subject, mechanism: Mechanism, guard: Guard) -> Done:
        search, quest = (
            Search(mechanism, subject.seed, subject.source, self.stream),
            self._quest(mechanism),
        )
        began, violation, end = time.monotonic(), None, guard.at
        with contextlib.suppress(OutOfTime):
            for drawn in search.markets_for(quest):
                guard.at = min(began + _MOST_OVERRUN * self.seconds, end)
                try:
                    suspicion = search.examine(drawn, quest)
                    guard.at = end
                    violation = violation_of(suspicion) if suspicion else None
                except MechanismError as error:  # it gave two answers to one market
                    keep_smallest(guard.breakdowns, Breakdown(error.problem, error.market))
                except OutsideAssumptions:
                    pass
                if violation or time.monotonic() > began + self.seconds:
                    break
        return Done(search.markets, search.coverage.markets_traded, search.reports, violation)

    def _quest(self, mechanism: Mechanism) -> Quest:
        kind = KINDS.get(self.properties[0])
        if kind is None:
            return Quest(self.properties, (), mechanism.has_memory or self.stream % 4 == 3)
        # A class also meets lone rounds, in which a lie is easiest to see.
        remembers = mechanism.has_memory and kind is not PRICE and self.stream > 0
        return Quest((), [kind], kind.needs_timeline or remembers)


class Shrink(NamedTuple):
    """Make a finding as small as can be done in so many seconds."""

    found: Violation | Breakdown
    seconds: float

    def run(self, subject: Subject, mechanism: Mechanism, guard: Guard) -> Done:
        found = self.found
        with contextlib.suppress(OutOfTime):
            if isinstance(found, Violation):
                return Done(violation=smaller(found, mechanism, self.seconds))

            def failing(market: Market) -> Market | None:
                guard.breakdowns.clear()
                with contextlib.suppress(OutsideAssumptions):
                    mechanism.allocate(market, check_cover=False)
                return market if found.sort in guard.breakdowns else None

            small = shrink(found.market, failing, None, time.monotonic() + self.seconds)
            # The last one that fails stays among the guard's breakdowns.
            if not failing(renumbered(small)):
                failing(small)
        return Done()


Task = Hunt | Shrink


def perform(
    subject: Subject, task: Task, until: float, has_hung: bool, journal: Path | None
) -> Done:
    """`until` is when the whole check must end, by the clock on the wall."""
    began = time.monotonic()
    guard = Guard(subject.mechanism, subject.patience, has_hung, journal)
    guard.at = began + until - time.time()
    # A plug-in that prints would otherwise do so many thousands of times.
    with watching_draws({}), contextlib.redirect_stdout(None if journal else sys.stderr):
        done = task.run(subject, replace(subject.mechanism, watch=guard.watch), guard)
    return done._replace(breakdowns=[*guard.breakdowns.values()], seconds=time.monotonic() - began)


def perform_in_worker(task: Task, until: float, has_hung: bool, journal: Path) -> Done:
    return perform(unpacked()[0], task, until, has_hung, journal)
