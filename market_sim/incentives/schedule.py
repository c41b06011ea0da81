"""A check's tasks, the schedule that hands them out, and the processes that carry them out."""

from __future__ import annotations

import contextlib
import multiprocessing
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from market_sim.incentives.counterexample import (
    Counterexample,
    counterexample_of,
    smaller,
)
from market_sim.incentives.guard import Breakdown, Guard, hang, in_progress, keep_smallest
from market_sim.incentives.lies import KINDS, PRICE
from market_sim.incentives.market_search import OutOfTime, Search, SearchGoal, Source
from market_sim.incentives.shrink import renumbered, shrink
from market_sim.market.market import Market
from market_sim.mechanisms.mechanism import Mechanism, OutsideAssumptions
from market_sim.support.errors import InputError, MechanismError, warn
from market_sim.support.plugins.global_draws import watching_draws
from market_sim.workers.processes import Pool, unpacked
from market_sim.workers.serialization import Code, Package, SerializationError, pack

_MOST_OVERRUN = 4
"""A search may go on for this many times its seconds, to finish the market in hand."""
_MOST_BREAKDOWNS = 5
_GRACE = 3.0
"""How long a worker is given to stop by itself."""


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
    counterexample: Counterexample | None = None
    breakdowns: Sequence[Breakdown] = ()
    seconds: float = 0.0


class SearchTask(NamedTuple):
    """Search one `stream` of markets: for one kind of lie, or for the outcome's properties."""

    properties: tuple[str, ...]
    stream: int
    seconds: float

    def run(self, subject: Subject, mechanism: Mechanism, guard: Guard) -> Done:
        search = Search(mechanism, subject.seed, subject.source, self.stream)
        goal = self._goal(mechanism)
        began, found, end = time.monotonic(), None, guard.at
        with contextlib.suppress(OutOfTime):
            for drawn in search.markets_for(goal):
                guard.at = min(began + _MOST_OVERRUN * self.seconds, end)
                try:
                    suspicion = search.examine(drawn, goal)
                    guard.at = end
                    found = counterexample_of(suspicion) if suspicion else None
                except MechanismError as error:  # it gave two answers to one market
                    keep_smallest(guard.breakdowns, Breakdown(error.problem, error.market))
                except OutsideAssumptions:
                    pass
                if found or time.monotonic() > began + self.seconds:
                    break
        return Done(search.markets, search.coverage.markets_traded, search.reports, found)

    def _goal(self, mechanism: Mechanism) -> SearchGoal:
        kind = KINDS.get(self.properties[0])
        if kind is None:
            return SearchGoal(self.properties, (), mechanism.has_memory or self.stream % 4 == 3)
        # A mechanism with memory also meets lone rounds, in which a lie is easiest to see.
        remembers = mechanism.has_memory and kind is not PRICE and self.stream > 0
        return SearchGoal((), [kind], kind.needs_timeline or remembers)


class ShrinkTask(NamedTuple):
    """Make a finding as small as can be done in so many seconds."""

    found: Counterexample | Breakdown
    seconds: float

    def run(self, subject: Subject, mechanism: Mechanism, guard: Guard) -> Done:
        found = self.found
        with contextlib.suppress(OutOfTime):
            if isinstance(found, Counterexample):
                return Done(counterexample=smaller(found, mechanism, self.seconds))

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


Task = SearchTask | ShrinkTask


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


class SearchSchedule:
    """Shares the time evenly among the properties that are still unbroken."""

    def __init__(self, properties: Sequence[str], seconds: float) -> None:
        self.markets, self.traded, self.tried = (Counter[str]() for _ in range(3))
        self.counterexamples: dict[str, Counterexample] = {}
        self.breakdowns: dict[str, Breakdown] = {}
        self._properties, self._seconds = properties, seconds
        self._to_shrink: list[Counterexample | Breakdown] = []
        self._streams = Counter[str]()
        self._spent = dict.fromkeys(map(_share_of, properties), 0.0)

    @property
    def has_hung(self) -> bool:
        return "hung: it" in self.breakdowns

    def next_task(self, may_search: bool) -> Task | None:
        if self._to_shrink:
            return ShrinkTask(self._to_shrink.pop(0), self._seconds / 16)
        unbroken = [name for name in self._properties if name not in self.counterexamples]
        if not (unbroken and may_search):
            return None
        share = min(map(_share_of, unbroken), key=self._spent.__getitem__)
        task = SearchTask(
            tuple(name for name in unbroken if _share_of(name) == share),
            self._streams[share],
            min(self._seconds / 40, 5),
        )
        self._streams[share] += 1
        self._spent[share] += task.seconds  # at once, so that other workers turn to other things
        return task

    def record(self, task: Task, done: Done) -> None:
        if isinstance(task, SearchTask):
            self._spent[_share_of(task.properties[0])] += max(done.seconds - task.seconds, 0)
            for name in task.properties:
                if name not in self.counterexamples:
                    self.markets[name] += done.markets
                    self.traded[name] += done.traded
                    self.tried[name] += done.tried
        if found := done.counterexample:
            if isinstance(task, SearchTask) and found.broken not in self.counterexamples:
                self._to_shrink.append(found)
            if isinstance(task, ShrinkTask) or found.broken not in self.counterexamples:
                self.counterexamples[found.broken] = found
        for breakdown in done.breakdowns:
            if breakdown.sort not in self.breakdowns:
                if len(self.breakdowns) == _MOST_BREAKDOWNS:
                    continue
                # A hang or a crash costs too much to bring about again and again.
                if breakdown.problem.startswith(("raised", "returned")):
                    self._to_shrink.append(breakdown)
            elif (
                isinstance(task, ShrinkTask)
                and task.found[:1] == self.breakdowns[breakdown.sort][:1]
            ):
                del self.breakdowns[breakdown.sort]
            keep_smallest(self.breakdowns, breakdown)


def _share_of(property: str) -> str:
    """One clearing shows all the properties of the truthful outcome, so they share a turn."""
    return property if property in KINDS else "outcome"


def carry_out(
    schedule: SearchSchedule,
    subject: Subject,
    workers: int,
    seconds: float,
    on_progress: Callable[[], None],
) -> None:
    """Search for so many `seconds`. What was found last may take a little longer to shrink."""
    search_ends = time.time() + seconds
    until = search_ends + max(seconds / 8, 3)
    if (workers > 1 or subject.mechanism.plugin) and not multiprocessing.current_process().daemon:
        try:
            return _on_workers(schedule, subject, workers, search_ends, until, on_progress)
        except SerializationError as error:
            warn(f"checking on one core, because {error}")
    while time.time() < until and (task := schedule.next_task(time.time() < search_ends)):
        schedule.record(task, perform(subject, task, until, schedule.has_hung, None))
        on_progress()
    return None


class _Worker:
    """One process, which is replaced if a plug-in crashes it or keeps it from answering."""

    def __init__(self, package: Package, journal: Path, patience: float) -> None:
        self.pool, self._journal, self._patience = Pool(package, 1), journal, patience
        self.busy: tuple[Task, Future[Done]] | None = None

    def start(self, task: Task, until: float, has_hung: bool) -> None:
        self._journal.write_bytes(b"")
        self.busy = task, self.pool.call(perform_in_worker, task, until, has_hung, self._journal)

    def result(self, future: Future[Done]) -> Done | None:
        """What came of its task, or None if it is still at work."""
        try:
            if future.done():
                return future.result()
        except self.pool.crash as error:
            if not (clearing := in_progress(self._journal)):
                problem = "a process of the check stopped. It may lack memory: use fewer workers."
                raise InputError(problem) from error
            breakdown = Breakdown("crashed Python", clearing[1])
        else:
            clearing = in_progress(self._journal)
            if not clearing or time.time() - clearing[0] < self._patience + _GRACE:
                return None
            breakdown = hang(self._patience, clearing[1])
        self.pool.close()
        return Done(breakdowns=[breakdown])


def _on_workers(
    schedule: SearchSchedule,
    subject: Subject,
    count: int,
    search_ends: float,
    until: float,
    on_progress: Callable[[], None],
) -> None:
    package = pack(subject)
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="market-sim-")))
        workers = [_Worker(package, folder / str(n), subject.patience) for n in range(count)]
        for worker in workers:
            stack.callback(worker.pool.close)
        while time.time() < until + subject.patience + _GRACE + 1:
            for worker in workers:
                if worker.busy and (done := worker.result(worker.busy[1])):
                    schedule.record(worker.busy[0], done)
                    worker.busy = None
                is_free = not worker.busy and time.time() < until
                if is_free and (task := schedule.next_task(time.time() < search_ends)):
                    worker.start(task, until, schedule.has_hung)
            if not (running := [worker.busy[1] for worker in workers if worker.busy]):
                break
            wait(running, 0.25, FIRST_COMPLETED)
            on_progress()
