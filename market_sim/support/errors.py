"""The errors that users see."""

from __future__ import annotations

import contextlib
import traceback
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from market_sim.support.text import printable

Field = tuple[str | int, ...]


class InputError(ValueError):
    """Bad input. The message says where it is, what is wrong, and what to do.

    Attributes:
        problem: What is wrong and what to do, without the place.
        field: The keys and list positions that lead to the bad value.
        file: The file that holds the value, if there is one.
        line: The value's line in that file, if it is known.
    """

    def __init__(
        self, problem: str, field: Field = (), file: str | None = None, line: int | None = None
    ) -> None:
        super().__init__(problem)
        self.problem = problem
        self.field = field
        self.file = file
        self.line = line

    def __str__(self) -> str:
        place = f"{self.file}, line {self.line}" if self.file and self.line else self.file
        path = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in self.field)
        parts = (place, path.removeprefix("."), self.problem)
        return printable(": ".join(_cut(part) for part in parts if part))


class UnknownNameError(InputError):
    """A key, or the name of a mechanism, a policy or a task, that is not known."""


class MissingFileError(InputError):
    """There is no file at a path that the user gave."""


class DoesNotApplyError(InputError):
    """A group or a policy makes no sense at one sweep point, though it may at another.

    Attributes:
        reason: Why not, as a clause for a note.
    """

    reason = ""

    def because(self, reason: str) -> DoesNotApplyError:
        self.reason = reason
        return self


def _cut(text: str) -> str:
    return text if len(text) <= 600 else f"{text[:300]} … {text[-290:]}"


@contextlib.contextmanager
def within(*field: str | int) -> Iterator[None]:
    """Put `field` before the field of an InputError from the block, unless it names a file."""
    try:
        yield
    except InputError as error:
        if error.file is None:
            error.field = (*field, *error.field)
        raise


class InputWarning(UserWarning):
    """Input that can be used, but may not be what was meant."""


class MechanismError(RuntimeError):
    """A mechanism raised, gave up, or returned an invalid outcome.

    Attributes:
        mechanism: The mechanism's name.
        problem: What went wrong.
        market: The market on which it went wrong.
        saved: The file to which that market was saved, if it was.
    """

    def __init__(self, mechanism: str, problem: str, market: Any) -> None:
        super().__init__(mechanism, problem, market)
        self.mechanism = mechanism
        self.problem = problem
        self.market = market
        self.saved: Path | None = None

    def __str__(self) -> str:
        saved = f" The market is saved in {self.saved}" if self.saved else ""
        return printable(f"mechanism '{self.mechanism}' {self.problem}.{saved}")


class PolicyError(RuntimeError):
    """A policy raised, or returned something that is not a report."""


class RunError(RuntimeError):
    """Part of a run failed. `results` holds the replications that finished."""

    results: Any = None


def warn(message: str) -> None:
    warnings.warn(printable(message), InputWarning, stacklevel=2)


def describe(error: BaseException, culprit: object = None) -> str:
    """An exception in one line, with the last place where it passed through `culprit`'s file."""
    frames = traceback.extract_tb(error.__traceback__)
    file = culprit if isinstance(culprit, str) else None
    if code := getattr(culprit, "__code__", None):
        file = code.co_filename
    frames_there = [frame for frame in frames if frame.filename == file] or frames
    text = f"{type(error).__name__}: {error}".rstrip(": ")
    if not frames_there:
        return text
    return f"{text} ({Path(frames_there[-1].filename).name}, line {frames_there[-1].lineno})"
