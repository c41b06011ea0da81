"""A check's tasks, and the schedule that hands them out and counts what comes of them.

Each property has an endless row of markets, which the seed fixes. Workers examine it in *streams*
of a few markets each, and may run ahead. Their results are counted in the row's order, and only up
to the market that decides the property. So the result does not depend on who was quickest.
"""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import NamedTuple

from market_sim.incentives.counterexample import Counterexample, smaller
from market_sim.incentives.coverage import Coverage, Examined, LeftOut
from market_sim.incentives.crew import Crash, Subject, Task
from market_sim.incentives.guard import Breakdown, Guard, keep_smallest, smallest_failing
from market_sim.incentives.lies import KINDS, PRICE
from market_sim.incentives.market_search import OutOfTime, Search, SearchGoal
from market_sim.incentives.random_markets import STREAM
from market_sim.mechanisms.mechanism import Mechanism
from market_sim.support.errors import MechanismError

OUTCOME_MARKETS = 400
"""The markets with a trade that each property of the truthful outcome must survive by default."""
_FIRST_DRAWS, _DRAWS_A_TRADE = 300, 50
"""A search gives up after the first of these many markets, plus the second for each that traded."""
_THOROUGH_STREAMS = 3
"""In so many streams, lies are tried in every market. Later, no more that lack a trade than not."""
_MOST_BREAKDOWNS = 5
_CLAIMED_FIRST = 3
"""While time may run out, a claimed property gets this many times the seconds of another."""
StreamResult = list[tuple[Examined, list[Breakdown]]]


class SearchTask(NamedTuple):
    """Examine one `stream` of markets: for one kind of lie, or for the outcome's properties."""

    properties: tuple[str, ...]
    stream: int
    wanted: int
    """It can stop after so many markets with a trade."""
    crashes: Mapping[int, Breakdown] = MappingProxyType({})
    """The markets that took a worker down on an earlier try, by their places in the stream."""

    @property
    def is_search(self) -> bool:
        return True

    def run(self, subject: Subject, mechanism: Mechanism, guard: Guard) -> StreamResult:
        search, goal = (
            Search(mechanism, subject.seed, subject.source, self.stream),
            self._goal(mechanism),
        )
        findings, unbroken, traded, idle = StreamResult(), set(self.properties), 0, 0
        with contextlib.suppress(OutOfTime):
            for guard.place, drawn in enumerate(itertools.islice(search.markets_for(goal), STREAM)):
                examined = Examined(LeftOut.UNSUITED)
                goal = goal._replace(
                    properties=[name for name in goal.properties if name in unbroken],
                    needs_trade=self.stream >= _THOROUGH_STREAMS and idle >= traded,
                )
                try:
                    if crash := self.crashes.get(guard.place):
                        keep_smallest(guard.breakdowns, crash)
                    else:
                        examined = search.examine(drawn, goal, is_strict=False)
                except MechanismError as error:  # it gave two answers to one market
                    keep_smallest(guard.breakdowns, Breakdown(error.problem, error.market))
                # On a timeline, a search for `price` may find `stay`, which has its own search.
                found = {name: each for name, each in examined.found.items() if name in unbroken}
                findings.append((examined._replace(found=found), guard.take_breakdowns()))
                unbroken -= found.keys()
                traded += examined.traded
                idle += not (examined.traded or examined.left_out)
                if traded >= self.wanted or not unbroken:
                    break
        return findings

    def _goal(self, mechanism: Mechanism) -> SearchGoal:
        kind = KINDS.get(self.properties[0])
        if kind is None:
            return SearchGoal(self.properties, (), mechanism.has_memory or self.stream % 4 == 3)
        # A mechanism with memory also meets lone rounds, in which a lie is easiest to see.
        remembers = mechanism.has_memory and kind is not PRICE and self.stream % 3 > 0
        return SearchGoal((), [kind], kind.needs_timeline or remembers)


class ShrinkTask(NamedTuple):
    """Make a finding as small as it can be made."""

    found: Counterexample | Breakdown

    @property
    def is_search(self) -> bool:
        return False

    def run(
        self, subject: Subject, mechanism: Mechanism, guard: Guard
    ) -> Counterexample | Breakdown:
        with contextlib.suppress(OutOfTime):
            if isinstance(self.found, Counterexample):
                return smaller(self.found, mechanism)
            return smallest_failing(self.found, mechanism, guard)
        return self.found


@dataclass
class PropertySearch:
    """How far the search for one property's violation has come."""

    wanted: int
    """The markets with a trade that it must survive."""
    coverage: Coverage = field(default_factory=Coverage)
    counterexample: Counterexample | None = None

    @property
    def has_survived(self) -> bool:
        return not self.counterexample and self.coverage.traded >= self.wanted

    @property
    def seldom_trades(self) -> bool:
        seen = self.coverage
        first_draws = STREAM if seen.reads.raised else _FIRST_DRAWS  # it is undecided in any case
        return seen.drawn >= first_draws + _DRAWS_A_TRADE * seen.traded

    @property
    def is_open(self) -> bool:
        return not (self.counterexample or self.has_survived or self.seldom_trades)


class _Row:
    """The markets of one kind of lie, or those that all the outcome's properties share."""

    def __init__(self, searches: dict[str, PropertySearch], is_claimed: bool) -> None:
        self.searches, self.is_claimed = searches, is_claimed
        self.breakdowns: dict[str, Breakdown] = {}
        self.seconds, self.running = 0.0, 0
        self.early: dict[int, StreamResult] = {}
        """The streams that ended before an earlier one did."""
        self._handed_out = self._counted = 0

    @property
    def open(self) -> dict[str, PropertySearch]:
        return {name: each for name, each in self.searches.items() if each.is_open}

    @property
    def share_done(self) -> float:
        return min((each.coverage.traded / each.wanted for each in self.open.values()), default=1)

    def next_task(self) -> SearchTask:
        self._handed_out += 1
        wanted = max(each.wanted - each.coverage.traded for each in self.open.values())
        return SearchTask(tuple(self.open), self._handed_out - 1, wanted, {})

    def count(self, in_order: bool = True) -> list[Counterexample]:
        """Count the streams whose turn has come, and return the counterexamples in them."""
        found = []
        while self._counted in self.early or (self.early and not in_order):
            for examined, breakdowns in self.early.pop(self._counted, ()):
                for name, search in self.open.items():
                    for each in breakdowns:
                        keep_smallest(self.breakdowns, each)
                    search.coverage.add(examined)
                    if name in examined.found:
                        search.counterexample = examined.found[name]
                        found.append(examined.found[name])
            self._counted += 1
        return found


class SearchSchedule:
    """Searches until every property is decided, and shrinks what it finds."""

    def __init__(self, names: Sequence[str], claimed: set[str], markets: int | None) -> None:
        self.searches = {
            name: PropertySearch(
                markets or (KINDS[name].markets if name in KINDS else OUTCOME_MARKETS)
            )
            for name in names
        }
        # One clearing shows all the properties of the truthful outcome, so they share a row.
        groups = [
            [name for name in names if name not in KINDS],
            *([n] for n in names if n in KINDS),
        ]
        self._rows = [
            _Row({name: self.searches[name] for name in group}, not claimed.isdisjoint(group))
            for group in groups
            if group
        ]
        self.breakdowns: dict[str, Breakdown] = {}
        self._queued: list[SearchTask | ShrinkTask] = []
        self._crashes: list[Breakdown] = []
        self._shrinking, self._has_ended = 0, False

    @property
    def is_finished(self) -> bool:
        return self._has_ended and not self._shrinking

    @property
    def share_done(self) -> float:
        return sum(row.share_done for row in self._rows) / len(self._rows)

    def seconds_needed(self) -> float:
        """The processor seconds that the whole search would take, by its pace so far."""
        return sum(row.seconds / max(row.share_done, 0.01) for row in self._rows)

    def next_task(self, may_search: bool) -> Task | None:
        if not may_search and not any(row.running for row in self._rows):
            self.end()
        while self._queued:
            task = self._queued.pop(0)
            if isinstance(task, ShrinkTask):
                return task
            if may_search and (row := self._row_of(task)).open:
                row.running += 1
                return task
        rows = [row for row in self._rows if row.open]
        if self._has_ended or not (rows and may_search):
            return None
        row = min(rows, key=_priority)
        row.running += 1
        return row.next_task()

    def record(
        self,
        task: SearchTask | ShrinkTask,
        result: StreamResult | Counterexample | Breakdown | Crash,
        seconds: float,
    ) -> None:
        if isinstance(task, ShrinkTask):
            self._shrinking -= 1
            if isinstance(result, Counterexample):
                self.searches[result.broken].counterexample = result
            elif isinstance(result, Breakdown):
                self.breakdowns[result.sort] = result
            return
        row = self._row_of(task)
        row.running, row.seconds = row.running - 1, row.seconds + seconds
        if isinstance(result, Crash):
            self._crashes.append(result.breakdown)
            crashes = {**task.crashes, result.place: result.breakdown}
            self._queued.append(task._replace(crashes=crashes))
        elif isinstance(result, list) and not self._has_ended:
            row.early[task.stream] = result
            self._shrink(row.count())
            if not any(each.open for each in self._rows):
                self.end()

    def end(self) -> None:
        """Stop searching. If that is before its time, whatever has been seen counts."""
        if self._has_ended:
            return
        self._has_ended, is_early = True, any(row.open for row in self._rows)
        for row in self._rows:
            self._shrink(row.count(in_order=False))
        seen = [each for row in self._rows for each in row.breakdowns.values()]
        for each in seen + self._crashes if is_early else seen:
            if each.sort in self.breakdowns or len(self.breakdowns) < _MOST_BREAKDOWNS:
                keep_smallest(self.breakdowns, each)
        self._shrink([each for each in self.breakdowns.values() if each.is_cheap_to_repeat])

    def _shrink(self, findings: Sequence[Counterexample | Breakdown]) -> None:
        self._queued += map(ShrinkTask, findings)
        self._shrinking += len(findings)

    def _row_of(self, task: SearchTask) -> _Row:
        return next(row for row in self._rows if task.properties[0] in row.searches)


def _priority(row: _Row) -> tuple[int, float]:
    """A row that nobody is working on comes first, since work that runs ahead may be wasted."""
    return row.running, row.seconds / (_CLAIMED_FIRST if row.is_claimed else 1)
