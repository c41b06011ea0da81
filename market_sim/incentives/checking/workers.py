"""Carrying out a check's agenda: in processes that can be ended, or else in this one."""

from __future__ import annotations

import contextlib
import multiprocessing
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path

from market_sim.incentives.checking.agenda import Agenda
from market_sim.incentives.checking.guard import Breakdown, hang, in_progress
from market_sim.incentives.checking.tasks import Done, Subject, Task, perform, perform_in_worker
from market_sim.support.errors import InputError, warn
from market_sim.workers.processes import Pool
from market_sim.workers.serialization import Package, SerializationError, pack

_GRACE = 3.0
"""How long a worker is given to stop by itself."""


def carry_out(
    agenda: Agenda, subject: Subject, workers: int, seconds: float, on_progress: Callable[[], None]
) -> None:
    """Search for so many `seconds`. What was found last may take a little longer to shrink."""
    search_ends = time.time() + seconds
    until = search_ends + max(seconds / 8, 3)
    if (workers > 1 or subject.mechanism.plugin) and not multiprocessing.current_process().daemon:
        try:
            return _on_workers(agenda, subject, workers, search_ends, until, on_progress)
        except SerializationError as error:
            warn(f"checking on one core, because {error}")
    while time.time() < until and (task := agenda.next_task(time.time() < search_ends)):
        agenda.record(task, perform(subject, task, until, agenda.has_hung, None))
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
    agenda: Agenda,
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
                    agenda.record(worker.busy[0], done)
                    worker.busy = None
                is_free = not worker.busy and time.time() < until
                if is_free and (task := agenda.next_task(time.time() < search_ends)):
                    worker.start(task, until, agenda.has_hung)
            if not (running := [worker.busy[1] for worker in workers if worker.busy]):
                break
            wait(running, 0.25, FIRST_COMPLETED)
            on_progress()
