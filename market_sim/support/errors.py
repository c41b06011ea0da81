"""The errors that users see."""

from __future__ import annotations

import contextlib
import functools
import inspect
import sysconfig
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
    """An exception in one line, with its place. `culprit` is the user's code, or its file."""
    text = f"{type(error).__name__}: {error}".rstrip(": ")
    if place := users_lines(error, culprit):
        return text + place
    if culprit is None and (frames := traceback.extract_tb(error.__traceback__)):
        return f"{text} ({Path(frames[-1].filename).name}, line {frames[-1].lineno})"
    # The call itself failed, as it does with too few parameters.
    code = getattr(_unwrapped(culprit), "__code__", None)
    return f"{text} ({Path(code.co_filename).name}, line {code.co_firstlineno})" if code else text


def users_lines(error: BaseException, culprit: object = None) -> str:
    """The last line that `error` passed in each of the user's files, to append to a message."""
    own, lines = _files_of(culprit), dict[str, int]()
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        if (file := frame.f_code.co_filename) in own or _is_users(Path(file)):
            lines.setdefault(file, line)
    places = [f"{Path(file).name}, line {line}" for file, line in lines.items()]
    return f" ({', called from '.join(places)})" if places else ""


def _unwrapped(code: Any) -> Any:
    while isinstance(code := inspect.unwrap(code), functools.partial):
        code = code.func
    return code


def _files_of(culprit: object) -> set[str]:
    """These count as the user's even if they are installed, or are a notebook's cells."""
    if isinstance(culprit, str):
        return {culprit}
    code = _unwrapped(culprit)
    kind = code if inspect.isclass(code) else type(code)
    functions = [code, *map(_unwrapped, filter(inspect.isfunction, vars(kind).values()))]
    files = {each.__code__.co_filename for each in functions if inspect.isfunction(each)}
    # A dataclass's methods are made from a string.
    return files - {"<string>"} or files


def _is_users(file: Path) -> bool:
    if file.suffix != ".py" or {"site-packages", "dist-packages"} & set(file.parts):
        return False
    return not {Path(sysconfig.get_path("stdlib")), Path(__file__).parents[1]} & set(file.parents)
