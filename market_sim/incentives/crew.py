"""Carrying out a schedule's tasks on a mechanism, in processes that a plug-in may crash."""

from __future__ import annotations

import contextlib
import math
import multiprocessing
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from market_sim.incentives.guard import Breakdown, Guard, hang, in_progress
from market_sim.incentives.market_search import Source, warm_up
from market_sim.mechanisms.mechanism import Mechanism
from market_sim.support.errors import InputError, warn
from market_sim.support.plugins.global_draws import watching_draws
from market_sim.workers.processes import Pool, unpacked
from market_sim.workers.serialization import Code, Package, SerializationError, pack

_GRACE = 3.0
"""How long a worker is given to stop by itself."""


@dataclass(frozen=True)
class Subject:
    """The mechanism that is examined, and where any random markets come from."""

    mechanism: Mechanism
    seed: int
    source: Source | None
    patience: float
    """The seconds after which a plug-in is taken to have hung."""
    source_code: Code

    @property
    def plugins(self) -> Code:
        return self.source_code | self.mechanism.plugins


def patience_for(seconds: float) -> float:
    return min(max(seconds / 8, 2), 60)


class Task(Protocol):
    """Work for one process."""

    @property
    def is_search(self) -> bool:
        """Whether it ends with the time allowed. Work on a finding may go on a little longer."""

    def run(self, subject: Subject, mechanism: Mechanism, guard: Guard) -> Any:
        """`mechanism` is the subject's, watched by `guard`."""


class Crash(NamedTuple):
    """In place of a task's result: the plug-in took its process down, or kept it from answering."""

    breakdown: Breakdown
    place: int
    """The guard's `place` at the time."""


class TaskSchedule(Protocol):
    """Hands out tasks, and takes in what comes of them."""

    @property
    def is_finished(self) -> bool:
        """Whether any tasks that are still running can be dropped."""

    def next_task(self, may_search: bool) -> Task | None:
        """None if there is nothing to do until another task ends."""

    def record(self, task: Any, result: Any, seconds: float) -> None:
        """`result` is what the task's `run` gave, or a Crash."""


class _WarmUp:
    is_search = False

    def run(self, subject: Subject, mechanism: Mechanism, guard: Guard) -> None:
        warm_up(mechanism, subject.source)


class _Done(NamedTuple):
    result: Any
    seconds: float
    has_hung: bool


def _perform(
    subject: Subject, task: Task, until: float, has_hung: bool, journal: Path | None
) -> _Done:
    """`until` is when the task must end, by the clock on the wall."""
    began = time.monotonic()
    guard = Guard(subject.mechanism, subject.patience, has_hung, journal)
    guard.at = began + until - time.time()
    # A plug-in that prints would otherwise do so many thousands of times.
    with guard, watching_draws({}), contextlib.redirect_stdout(None if journal else sys.stderr):
        result = task.run(subject, replace(subject.mechanism, watch=guard.watch), guard)
    return _Done(result, time.monotonic() - began, guard.has_hung)


def _perform_in_worker(task: Task, until: float, has_hung: bool, journal: Path) -> _Done:
    return _perform(unpacked()[0], task, until, has_hung, journal)


class _Worker:
    """One process, which is replaced if a plug-in crashes it or keeps it from answering."""

    def __init__(self, package: Package, journal: Path, patience: float) -> None:
        self.pool, self._journal, self._patience = Pool(package, 1), journal, patience

    def start(self, task: Task, until: float, has_hung: bool) -> Future[_Done]:
        self._journal.write_bytes(b"")
        return self.pool.call(_perform_in_worker, task, until, has_hung, self._journal)

    def result(self, future: Future[_Done]) -> _Done | None:
        """What came of its task, or None if it is still at work."""
        try:
            if future.done():
                return future.result()
        except self.pool.crash as error:
            if not (clearing := in_progress(self._journal)):
                problem = "a worker process stopped. It may lack memory: use fewer workers."
                raise InputError(problem) from error
            breakdown, has_hung = Breakdown("crashed Python", clearing.market), False
        else:
            clearing = in_progress(self._journal)
            if not clearing or time.time() - clearing.began < self._patience + _GRACE:
                return None
            breakdown, has_hung = hang(self._patience, clearing.market), True
        self.pool.close()
        return _Done(Crash(breakdown, clearing.place), 0.0, has_hung)


class _InProcess:
    """Stands in for a worker, and does each task at once."""

    def __init__(self, subject: Subject) -> None:
        self._subject = subject

    def start(self, task: Task, until: float, has_hung: bool) -> Future[_Done]:
        future = Future[_Done]()
        future.set_result(_perform(self._subject, task, until, has_hung, None))
        return future

    def result(self, future: Future[_Done]) -> _Done | None:
        return future.result()


def carry_out(
    schedule: TaskSchedule,
    subject: Subject,
    workers: int,
    seconds: float,
    on_progress: Callable[[float], None],
) -> None:
    """Search for up to `seconds`, counted from when every worker is ready.

    `on_progress` is given the share of those seconds that has passed.
    """
    if subject.mechanism.is_compiled:
        warm_up(subject.mechanism, subject.source)  # here, so that the workers do not all compile
    with contextlib.ExitStack() as stack:
        crew = _crew(subject, workers, stack)
        has_hung = _get_ready(crew)
        began = time.time()
        search_ends = began + seconds
        all_ends = search_ends + max(seconds / 8, 3)
        busy: dict[_Worker | _InProcess, tuple[Task, Future[_Done]]] = {}
        while not schedule.is_finished and time.time() < all_ends + subject.patience + _GRACE + 1:
            for worker in crew:
                now = time.time()
                is_free = worker not in busy and now < all_ends
                if is_free and (task := schedule.next_task(now < search_ends)):
                    until = search_ends if task.is_search else all_ends
                    busy[worker] = task, worker.start(task, until, has_hung)
            if not busy:
                return
            wait([future for _, future in busy.values()], 0.25, FIRST_COMPLETED)
            for worker, (task, future) in list(busy.items()):
                if done := worker.result(future):
                    schedule.record(task, done.result, done.seconds)
                    has_hung |= done.has_hung
                    del busy[worker]
            on_progress(min((time.time() - began) / seconds, 1))


def _crew(subject: Subject, count: int, stack: contextlib.ExitStack) -> list[_Worker | _InProcess]:
    """A plug-in gets a process of its own even on one core, since it may crash."""
    if (count == 1 and not subject.mechanism.plugin) or multiprocessing.current_process().daemon:
        return [_InProcess(subject)]
    try:
        package = pack(subject)
    except SerializationError as error:
        warn(f"working on one core, because {error}")
        return [_InProcess(subject)]
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="market-sim-")))
    workers = [_Worker(package, folder / str(n), subject.patience) for n in range(count)]
    for worker in workers:
        stack.callback(worker.pool.close)
    return list(workers)


def _get_ready(crew: list[_Worker | _InProcess]) -> bool:
    """Start every worker, and return whether the mechanism has hung already."""
    has_hung = False
    for worker, future in [(each, each.start(_WarmUp(), math.inf, False)) for each in crew]:
        while not (done := worker.result(future)):
            wait([future], 0.25)
        has_hung |= done.has_hung
    return has_hung
