"""What the schedule asks of the places where batches run: a pool of processes, or a cluster."""

from __future__ import annotations

from concurrent.futures import Future
from pathlib import Path
from typing import Protocol

from market_sim.experiments.batches import Played, play_batch
from market_sim.workers.processes import Pool, unpacked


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
