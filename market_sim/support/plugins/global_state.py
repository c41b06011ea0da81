"""Noticing plug-ins that keep state where a run cannot copy it, such as in a global variable.

Such state leaks from a lie into the truth and from one replication into the next, and each worker
has its own. So a few calls are made again when the work is over, and must give the same answers.
Only answers count, so a cache or a log in a global is no cause for a warning. The second calls are
made in a fork of the process, so that such a log does not show them.
"""

from __future__ import annotations

import contextlib
import io
import os
import signal
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar

from market_sim.support.errors import warn

Result = TypeVar("Result")
_SHARE_OF_TIME, _LEAST_SECONDS = 0.1, 0.2
"""What the second calls may take. A plug-in that is slower than that is not asked again."""
_DIFFERS = 77
"""The fork's exit status if an answer has changed."""
_OUTWARD = ("os.", "shutil.", "socket.", "sqlite3.", "subprocess.")
"""Python's audit events that reach outside the process."""
_REMEDIES = {"mechanism": "context.rng", "policy": "view.rng"}


class _Call(NamedTuple):
    again: Callable[[], str]
    answer: str
    seconds: float


class _Recording:
    """Some calls of each plug-in, by its kind and name."""

    def __init__(self) -> None:
        self.began = time.process_time()
        self.counts: Counter[tuple[str, str]] = Counter()
        self.calls: dict[tuple[str, str], list[_Call]] = {}
        self.warned: set[str] = set()

    def findings(self) -> Iterator[tuple[str, str]]:
        allowed = max(_SHARE_OF_TIME * (time.process_time() - self.began), _LEAST_SECONDS)
        for (kind, name), calls in self.calls.items():
            usual = min(call.seconds for call in calls)  # the first may have compiled something
            affordable = calls[: int(allowed / max(usual, 1e-9))]
            if _any_differs(affordable, allowed):
                message = (
                    f"{kind} '{name}' gave two answers to the same question, so these results "
                    "depend on the number of workers, and a lie is not fairly compared with the "
                    "truth. If it keeps state in a global, it should be a class that keeps the "
                    f"state in `self`. For chance, draw from {_REMEDIES[kind]}."
                )
                yield f"{kind} {name}", message


def _any_differs(calls: list[_Call], seconds: float) -> bool:
    """Make the calls again in a fork. One that fails or would leave a trace shows nothing."""
    if not calls or not hasattr(os, "fork"):
        return False
    try:
        with warnings.catch_warnings(action="ignore"):  # of deadlock, which the alarm would end
            child = os.fork()
    except OSError:
        return False
    if child:
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == _DIFFERS
    try:
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(5 + int(2 * seconds))
        os.closerange(0, os.sysconf("SC_OPEN_MAX"))
        sys.stdout = sys.stderr = io.StringIO()
        sys.addaudithook(_stop_before_a_side_effect)
        if any(call.again() != call.answer for call in calls):
            os._exit(_DIFFERS)
    finally:
        os._exit(0)


def _stop_before_a_side_effect(event: str, arguments: tuple[Any, ...]) -> None:
    writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
    if writes or (event.startswith(_OUTWARD) and event not in ("os.listdir", "os.scandir")):
        os._exit(0)


_recording: ContextVar[_Recording | None] = ContextVar("recording", default=None)


@contextlib.contextmanager
def watching_state(found: dict[str, str] | None = None) -> Iterator[None]:
    """Warn of the plug-ins that keep hidden state in the block, or put the warnings in `found`.

    Only the outermost block makes calls again, so they cannot disturb the work within it.
    """
    if _recording.get():
        yield
        return
    token = _recording.set(recording := _Recording())
    try:
        yield
    finally:
        _recording.reset(token)
    for plugin, message in recording.findings():
        if found is not None:
            found.setdefault(plugin, message)
        elif plugin not in recording.warned:
            warn(message)


def warn_once(plugin: str, message: str) -> None:
    """Give no more than one warning about a plug-in in a run, however many batches find fault."""
    recording = _recording.get() or _Recording()
    if plugin not in recording.warned:
        recording.warned.add(plugin)
        warn(message)


def recorded(
    kind: str,
    name: str,
    call: Callable[[], Result],
    twin: Callable[[], Callable[[], Result]],
    spell: Callable[[Result], str],
) -> Result:
    """Make a call of a plug-in. The 1st, 2nd, 4th and so on are kept, to be made again.

    `twin` gives the same call on a copy of the plug-in's own memory, and `spell` an answer as text.
    """
    if (recording := _recording.get()) is None:
        return call()
    recording.counts[kind, name] += 1
    if recording.counts[kind, name].bit_count() != 1:
        return call()
    try:
        again = twin()
    except Exception:  # a run without deviations need not be able to copy it
        return call()
    began = time.process_time()
    result = call()
    kept = _Call(lambda: spell(again()), spell(result), time.process_time() - began)
    recording.calls.setdefault((kind, name), []).append(kept)
    return result
