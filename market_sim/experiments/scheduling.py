"""Handing out a plan's units in batches, until each is committed or has failed."""

from __future__ import annotations

import contextlib
import shutil
import time
from collections import deque
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path
from typing import NamedTuple, Protocol

from market_sim.experiments.batches import Failure, Played, play_batch
from market_sim.experiments.plan import Plan
from market_sim.storage.folder import ResultsFolder
from market_sim.support.plugins.global_state import warn_once
from market_sim.support.progress import Progress
from market_sim.workers.processes import Pool, unpacked

_POOL_PAYS_SECONDS = 4.0


class Executor(Protocol):
    """Something that plays batches in other processes."""

    crash: type[Exception]
    """What a batch raises when its process died."""

    def capacity(self) -> int:
        """How many batches it can play at once. Raises InputError if a worker is unfit."""

    def submit(self, units: range, seconds: float, part: Path) -> Future[Played]: ...

    def close(self) -> None: ...


class BatchPool(Pool):
    """Worker processes on this machine that play the batches of one plan."""

    def submit(self, units: range, seconds: float, part: Path) -> Future[Played]:
        return self.call(_play_here, units, seconds, part.absolute())


def _play_here(units: range, seconds: float, part: Path) -> Played:
    plan, warnings = unpacked()
    played = play_batch(plan, units, seconds, part)
    return played._replace(warnings={**warnings, **(played.warnings or {})})


class WorkBatch(NamedTuple):
    """Consecutive units that wait to be played together."""

    units: range
    suspect: bool = False
    """It was running when a process died, so it runs alone until the culprit is known."""


class _WorthAPool(BaseException):
    """Raised to stop playing in this process, when a pool of workers would finish sooner.

    It is not an Exception, so that it is not taken for the failure of a unit.
    """


class Schedule:
    """The queue of a run's unplayed units. It hands them out and commits what comes back."""

    def __init__(
        self, plan: Plan, folder: ResultsFolder, missing: list[range], progress: Progress
    ) -> None:
        self.failures: list[Failure] = []
        self._plan, self._folder, self._progress = plan, folder, progress
        self._queue = deque(WorkBatch(units) for units in missing)
        self._rounds_done = 0
        self._began = time.monotonic()

    @property
    def units_left(self) -> int:
        return sum(len(batch.units) for batch in self._queue)

    def _seconds(self) -> float:
        """How long the next batch may last: longer as the run goes on, up to a minute.

        Short batches lose little in a crash, and long ones keep a long run's files few.
        """
        return min(max(1.0, (time.monotonic() - self._began) / 50), 60.0)

    def play_here(self, until_pool_pays: bool) -> None:
        """Play the queue in this process. With `until_pool_pays`, stop if the run looks long."""
        total = sum(self._plan.rounds(batch.units) for batch in self._queue)
        rounds, first_round_at, batch_began = 0, 0.0, 0.0

        def on_round() -> None:
            nonlocal rounds, first_round_at, batch_began
            now, rounds = time.monotonic(), rounds + 1
            # The first round pays for imports and compilation, so time counts from its end.
            if not first_round_at:
                first_round_at = batch_began = now
            done, elapsed = self._rounds_done + rounds, now - first_round_at
            self._progress.update(done)
            may_switch = until_pool_pays and several and elapsed > 0.3
            little_lost = rounds == 1 or now - batch_began < 2
            if may_switch and little_lost and elapsed * (total - done) / done > _POOL_PAYS_SECONDS:
                raise _WorthAPool

        with contextlib.suppress(_WorthAPool):
            while self._queue:
                several, rounds, batch_began = self.units_left > 1, 0, time.monotonic()
                part = self._folder.new_part()
                played = play_batch(
                    self._plan, self._queue[0].units, self._seconds(), part, on_round
                )
                self._settle(self._queue.popleft(), part, played)

    def play_on(self, executor: Executor) -> None:
        """Play the queue on the executor's workers."""
        running: dict[Future[Played], tuple[WorkBatch, Path]] = {}
        try:
            self._hand_out(executor, running)
        finally:
            # If the executor gave up, its batches can still be played here.
            self._requeue(*(batch for batch, _ in running.values()))

    def _hand_out(
        self, executor: Executor, running: dict[Future[Played], tuple[WorkBatch, Path]]
    ) -> None:
        while self._queue or running:
            capacity = executor.capacity()
            while self._queue and len(running) < capacity:
                batches = [self._queue[0], *(batch for batch, _ in running.values())]
                if running and any(batch.suspect for batch in batches):
                    break
                batch, part = self._next(capacity), self._folder.new_part()
                running[executor.submit(batch.units, self._seconds(), part)] = batch, part
            for future in wait(running, 0.5, FIRST_COMPLETED).done:
                batch, part = running[future]
                try:
                    self._settle(batch, part, future.result())
                except executor.crash:
                    self._narrow_down(batch)
                except Exception:
                    executor.capacity()  # a worker that has just joined may be of another version
                    raise
                del running[future]
            self._progress.update(self._rounds_done)

    def _next(self, capacity: int) -> WorkBatch:
        """Take a batch of only a share of the units left, so that workers finish together."""
        most = -(-self.units_left // (2 * capacity))
        units, suspect = self._queue.popleft()
        self._requeue(WorkBatch(units[most:], suspect))
        return WorkBatch(units[:most], suspect)

    def _requeue(self, *batches: WorkBatch) -> None:
        self._queue.extendleft(batch for batch in reversed(batches) if batch.units)

    def _settle(self, batch: WorkBatch, part: Path, played: Played) -> None:
        """Commit a batch's part or record its failure, and queue the units that remain."""
        start, stop = batch.units.start, batch.units.stop
        if played.crashed:
            self._narrow_down(batch)
            return
        for subject, message in (played.warnings or {}).items():
            warn_once(subject, message)
        if failure := played.failure:
            shutil.rmtree(part, ignore_errors=True)
            self.failures.append(failure)
            self._requeue(
                WorkBatch(range(start, failure.unit)), WorkBatch(range(failure.unit + 1, stop))
            )
            return
        for name, content in (played.files or {}).items():
            part.mkdir(exist_ok=True)
            (part / Path(name).name).write_bytes(content)
        self._folder.commit(part, range(start, played.end))
        self._rounds_done += self._plan.rounds(range(start, played.end))
        self._requeue(WorkBatch(range(played.end, stop)))

    def _narrow_down(self, batch: WorkBatch) -> None:
        """After a crash, retry the batch in halves, until one unit is known to cause it."""
        units = batch.units
        if batch.suspect and len(units) == 1:
            message = "its process died: it ran out of memory, or a plug-in crashed it."
            self.failures.append(Failure(units.start, message))
        else:
            half = len(units) // 2
            self._requeue(WorkBatch(units[:half], True), WorkBatch(units[half:], True))
