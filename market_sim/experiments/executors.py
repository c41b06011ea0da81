"""Where batches run: in a pool of processes, or on a Dask cluster."""

from __future__ import annotations

import os
import signal
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import Any, Protocol, cast

from market_sim.experiments.batches import Played, play_batch
from market_sim.experiments.plan import Plan
from market_sim.experiments.shipping import pack, unpack
from market_sim.support.errors import InputError
from market_sim.support.text import shown

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_CONNECT_SECONDS = 10
_package = ("", b"")
"""In a worker of the pool, its plan."""


class Executor(Protocol):
    crash: type[Exception]
    """What a batch raises when its process died."""

    def capacity(self) -> int: ...

    def submit(self, units: range, seconds: float, part: Path) -> Future[Played]: ...

    def close(self) -> None: ...


def cores() -> int:
    from joblib import cpu_count

    return int(cpu_count())


class Pool:
    """loky starts fresh interpreters, and needs no `__main__` guard in scripts or notebooks."""

    def __init__(self, plan: Plan, workers: int) -> None:
        from joblib.externals import loky

        self.crash: type[Exception] = loky.BrokenProcessPool
        self._workers, arguments = workers, (pack(plan), os.getpid())
        self._start: Callable[[], Any] = lambda: loky.ProcessPoolExecutor(
            workers, initializer=_start_worker, initargs=arguments, env=_ONE_THREAD
        )
        self._pool = self._start()

    def capacity(self) -> int:
        return self._workers

    def submit(self, units: range, seconds: float, part: Path) -> Future[Played]:
        call = (_play_here, units, seconds, part.absolute())
        try:
            future = self._pool.submit(*call)
        except self.crash:
            self.close()
            self._pool = self._start()
            future = self._pool.submit(*call)
        return cast("Future[Played]", future)

    def close(self) -> None:
        self._pool.shutdown(kill_workers=True)


def _start_worker(package: tuple[str, bytes], parent: int) -> None:
    global _package
    _package = package
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C

    def follow_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=follow_parent, daemon=True).start()


def _play_here(units: range, seconds: float, part: Path) -> Played:
    return play_batch(unpack(_package), units, seconds, part)


class Cluster:
    def __init__(self, plan: Plan, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError("--scheduler needs Dask. Install market-sim's `dask` extra.") from None
        self.crash: type[Exception] = distributed.KilledWorker
        version, package = pack(plan)
        try:
            self._client = distributed.Client(
                address, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError) as error:
            problem = f"cannot reach a Dask scheduler at {shown(address)}: {error}."
            raise InputError(f"{problem} Start one with `dask scheduler`.") from None
        # A task rather than scattered data, so that it can be made again if a worker is lost.
        self._package = self._client.submit(
            _joined, version, package, key=f"plan-{uuid.uuid4().hex}"
        )
        self._executor = self._client.get_executor(pure=False)
        if not self._client.nthreads():
            print("Waiting for a Dask worker. Start one with `dask worker`.", file=sys.stderr)

    def capacity(self) -> int:
        return max(sum(self._client.nthreads().values()), 1)

    def submit(self, units: range, seconds: float, part: Path) -> Future[Played]:
        future: Future[Played] = self._executor.submit(
            _play_remotely, self._package, units, seconds
        )
        return future

    def close(self) -> None:
        self._client.close()


def _joined(version: str, package: bytes) -> tuple[str, bytes]:
    return version, package


def _play_remotely(package: tuple[str, bytes], units: range, seconds: float) -> Played:
    with tempfile.TemporaryDirectory(prefix="market-sim-") as scratch:
        part = Path(scratch, "part")
        played = play_batch(unpack((package[0], bytes(package[1]))), units, seconds, part)
        return played._replace(files={file.name: file.read_bytes() for file in part.iterdir()})
