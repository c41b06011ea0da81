"""HiGHS in a process of its own.

SciPy cannot interrupt HiGHS, and HiGHS may print to standard output. A process can be ended at
Ctrl-C, and its output can be thrown away without touching that of the caller's threads. That
process runs this file as a script, so the file imports nothing of ours.
"""

from __future__ import annotations

import atexit
import contextlib
import math
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections import defaultdict
from typing import IO, Any, cast

_QUICK_ENTRIES = 20_000


class NotSolved(Exception):
    """There is no exact answer, for the reason in the message."""


class _Process:
    """A running solver, which takes one call at a time."""

    def __init__(self) -> None:
        self._child = subprocess.Popen(
            [sys.executable, "-P", __file__, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # Ctrl-C is for the caller to handle.
        )
        self._calls = cast(IO[bytes], self._child.stdin)
        self._results = cast(IO[bytes], self._child.stdout)

    @property
    def is_running(self) -> bool:
        return self._child.poll() is None

    def send(self, function: str, arguments: dict[str, Any]) -> None:
        pickle.dump((function, arguments), self._calls)
        self._calls.flush()

    def receive(self) -> Any:
        return pickle.load(self._results)

    def end(self) -> None:
        self._child.kill()
        self._child.wait()
        self._results.close()
        with contextlib.suppress(OSError):
            self._calls.close()


_IDLE: defaultdict[int, list[_Process]] = defaultdict(list)
"""Idle solvers, by the id of the process that started them: a forked copy must not share them."""


def _idle_process() -> _Process | None:
    with contextlib.suppress(IndexError):
        while not (process := _IDLE[os.getpid()].pop()).is_running:
            process.end()
        return process
    return None


@atexit.register
def _end_idle_processes() -> None:
    while process := _idle_process():
        process.end()


class Solver:
    """Calls to `scipy.optimize` that share one time limit."""

    def __init__(self, seconds: float) -> None:
        self._deadline = time.monotonic() + seconds

    def seconds_left(self) -> float:
        """Return the time that is left, or raise TimeoutError if there is none."""
        if (seconds := self._deadline - time.monotonic()) <= 0:
            raise TimeoutError
        return seconds

    def call(self, function: str, options: dict[str, Any], **arguments: Any) -> Any:
        """Run the named function of `scipy.optimize` in a solver process, and return its result."""
        options = {**options, "time_limit": self.seconds_left()}
        process = _idle_process()
        try:
            if process is None:
                began, process = time.monotonic(), _Process()
                process.receive()
                self._deadline += time.monotonic() - began
            process.send(function, {**arguments, "options": options})
            result = process.receive()
        except BaseException as error:
            if process:
                process.end()
            if isinstance(error, OSError | EOFError | pickle.UnpicklingError):
                problem = "the solver's process stopped or could not start. It may lack memory"
                raise NotSolved(problem) from error
            raise
        _IDLE[os.getpid()].append(process)
        return result


def _read(calls: queue.SimpleQueue[Any]) -> None:
    try:
        while True:
            calls.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)  # The caller has gone, so a solve that is under way is of no use.


def _serve() -> None:
    """In the solver's process: pickled calls come in, and their results go out."""
    sys.path += sys.argv[1:]
    results = os.fdopen(os.dup(1), "wb")
    # HiGHS has a stray printf that no option turns off.
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    from scipy import optimize

    calls: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_read, args=(calls,), daemon=True).start()
    result = None  # The first one says that the process is ready.
    while True:
        pickle.dump(result, results)
        results.flush()
        function, arguments = calls.get()
        result = getattr(optimize, function)(**arguments)


if __name__ == "__main__":
    _serve()


def solve_lp(entries: int, **arguments: Any) -> Any:
    """Solve a linear programme whose matrix has so many entries.

    HiGHS prints nothing on these, so only a long solve needs a process that Ctrl-C can end.
    """
    from scipy import optimize

    if entries <= _QUICK_ENTRIES:
        return optimize.linprog(**arguments)
    return Solver(math.inf).call("linprog", {}, **arguments)
