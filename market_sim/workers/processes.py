"""Fresh processes that all have one piece of work, such as a run's plan."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any, TypeVar, cast

from market_sim.workers.serialization import Package, unpack

Result = TypeVar("Result")
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_SAFE_PATH = "PYTHONSAFEPATH"
_environment_lock = threading.Lock()
_package: Package
"""In a worker of the pool, its plan."""
_PR_SET_PDEATHSIG = 1


class Pool:
    """Worker processes on this machine that share one package of work.

    They come from loky, which starts fresh interpreters and needs no `__main__` guard in a script
    or a notebook.
    """

    def __init__(self, package: Package, workers: int, idle_seconds: float | None = None) -> None:
        from joblib.externals import loky

        # A worker's solver ends with it, so nothing of ours is left for loky to warn of.
        warnings.filterwarnings("ignore", "Failed to kill subprocesses", module="joblib")
        context = loky.backend.context.LokyContext()
        context.Process = _killable_process
        self.crash: type[Exception] = loky.BrokenProcessPool
        self._workers = workers
        self._start = functools.partial(
            loky.ProcessPoolExecutor,
            workers,
            context=context,
            timeout=idle_seconds,
            initializer=_start_worker,
            initargs=(package, os.getpid(), os.environ.get(_SAFE_PATH, "")),
            env={**_ONE_THREAD, _SAFE_PATH: "1"},
        )
        self._pool: Any = None

    def capacity(self) -> int:
        return self._workers

    def call(self, function: Callable[..., Result], *arguments: Any) -> Future[Result]:
        """Call a function in a worker, where `unpacked` gives it the plan."""
        call = (function, *arguments)
        if self._pool:
            with contextlib.suppress(self.crash):
                return cast("Future[Result]", self._pool.submit(*call))
            self.close()
        with _safe_path():
            self._pool = self._start()
            return cast("Future[Result]", self._pool.submit(*call))

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(kill_workers=True)
            self._pool = None


def _killable_process(**options: Any) -> Any:
    """A loky process with a `kill` that works. Without psutil or pgrep, loky needs it or hangs."""
    from joblib.externals.loky.backend.process import LokyProcess

    process = LokyProcess(**options)
    process.kill = functools.partial(_kill, process)
    return process


def _kill(process: Any) -> None:
    if process.is_alive():
        with contextlib.suppress(ProcessLookupError):
            os.kill(process.pid, getattr(signal, "SIGKILL", signal.SIGTERM))


@contextlib.contextmanager
def _safe_path() -> Iterator[None]:
    """Keep the current folder off the import path of any Python that starts in the block.

    Otherwise it would take a user's random.py for the standard library's. loky gives its `env` to
    the workers, but not to the processes that track their resources.
    """
    with _environment_lock:
        before = os.environ.get(_SAFE_PATH, "")
        _set_safe_path("1")
        try:
            yield
        finally:
            _set_safe_path(before)


def _set_safe_path(value: str) -> None:
    if value:
        os.environ[_SAFE_PATH] = value
    else:
        os.environ.pop(_SAFE_PATH, None)


def _start_worker(package: Package, parent: int, safe_path: str) -> None:
    """Set up a new worker: keep its package, and make it exit if its parent dies."""
    global _package
    _package = package
    _set_safe_path(safe_path)  # for any Python that a plug-in starts
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    follow_parent(parent)


@functools.cache
def unpacked() -> tuple[Any, dict[str, str]]:
    """In a worker, its plan and any warnings from loading it."""
    return unpack(_package)


def cores() -> int:
    from joblib import cpu_count

    return int(cpu_count())


def follow_parent(parent: int) -> None:
    """Make this process exit with `parent`. The thread that started it must outlast its work."""
    if sys.platform == "linux":
        # Linux can kill us even during a long C call, which would block the thread below.
        with contextlib.suppress(OSError, AttributeError):
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix":
        if os.getppid() != parent:  # it went before the kernel was asked
            os._exit(1)
        threading.Thread(target=watch, daemon=True).start()
