"""Watching a user's code for what a symbol cannot see: `type`, chance, and a caught exception."""

from __future__ import annotations

import builtins
import dis
import functools
import linecache
import sys
import sysconfig
import traceback
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from types import CodeType, FrameType, ModuleType
from typing import Any, NamedTuple, TypeVar

Result = TypeVar("Result")
Step = tuple[CodeType, int, int, str]
"""The code, a line of it and an instruction, and any exception's name."""
_PACKAGE, _STANDARD = Path(__file__).parents[2], Path(sysconfig.get_path("stdlib"))
_PRYING_NAMES = ("type", "id", "eval", "exec", "globals", "__import__")
_PRYING = [getattr(builtins, name) for name in _PRYING_NAMES]
_PRYING_MODULES = {"builtins", "ctypes", "gc", "inspect"}
_PRYING_ATTRIBUTES = {"__builtins__", "__class__", "__getattribute__", "__sizeof__", "_getframe"}
_CHANCE = ("random", "secrets", "uuid", "numpy.random")
_DEPTH, _MOST_ITEMS = 4, 200


class CodeLine(NamedTuple):
    """A line of somebody's code."""

    file: str
    line: int

    def __str__(self) -> str:
        text = linecache.getline(self.file, self.line).strip()
        return f"{Path(self.file).name}, line {self.line}" + (f" ({text})" if text else "")


@functools.cache
def _is_users(file: str) -> bool:
    """Other people's libraries count, since they can do all that a user's own code can."""
    path = Path(file)
    is_installed = {"site-packages", "dist-packages"} & set(path.parts)
    is_standard = file.startswith("<frozen") or (_STANDARD in path.parents and not is_installed)
    return not (is_standard or _PACKAGE in path.parents)


def authors_line(frame: FrameType | None) -> CodeLine | None:
    """The innermost line on the stack that the mechanism's author wrote."""
    library = None
    for caller, line in traceback.walk_stack(frame):
        path = Path(file := caller.f_code.co_filename)
        if path.parent == Path(__file__).parent and caller.f_code.co_name == "_on_symbols":
            break
        is_rule = _PACKAGE / "mechanisms" in path.parents[1:]
        if is_rule or (_is_users(file) and not {"site-packages", "dist-packages"} & {*path.parts}):
            return CodeLine(file, line)
        if _is_users(file):  # an installed plug-in is further out than the libraries that it calls
            library = CodeLine(file, line)
    return library


class Watcher:
    """Follows the user's code through one call."""

    def __init__(self, in_detail: bool) -> None:
        """`in_detail` notes every instruction that is run. Otherwise only exceptions are noted."""
        self.steps: list[Step] = []
        self.suspect: tuple[str, CodeLine] | None = None
        """The first use of "type" or "chance" in the code that ran."""
        self._in_detail = in_detail

    def follow(self, call: Callable[[], Result]) -> Result:
        before = sys.gettrace()
        sys._getframe().f_trace_opcodes = self._in_detail  # Python 3.12 needs to be told first
        sys.settrace(self._on_call)
        try:
            return call()
        finally:
            sys.settrace(before)

    def _on_call(self, frame: FrameType, event: str, _: object) -> Any:
        if not _is_users(frame.f_code.co_filename):
            return None
        if (key := id(frame.f_code)) not in _scanned:
            _scanned[key] = frame.f_code, next(_suspects(frame), None)
        self.suspect = self.suspect or _scanned[key][1]
        frame.f_trace_lines, frame.f_trace_opcodes = False, self._in_detail
        return self._on_step

    def _on_step(self, frame: FrameType, event: str, error: Any) -> Any:
        if event == "opcode":
            self.steps.append((frame.f_code, frame.f_lineno, frame.f_lasti, ""))
        elif event == "exception" and error[0] not in (StopIteration, GeneratorExit):
            self.steps.append((frame.f_code, frame.f_lineno, frame.f_lasti, error[0].__name__))
        return self._on_step

    def parts_from(self, other: Watcher) -> CodeLine | None:
        """Where two calls that were followed in detail first went different ways."""
        if self.steps == other.steps:
            return None
        same = next((i for i, (a, b) in enumerate(zip(self.steps, other.steps)) if a != b), 0)  # noqa: B905
        code, line, *_ = (self.steps or other.steps)[max(same - 1, 0)]
        return CodeLine(code.co_filename, line or code.co_firstlineno)


_scanned: dict[int, tuple[CodeType, tuple[str, CodeLine] | None]] = {}
"""By the id of each piece of code that has run, which is kept so that its id is never reused."""


def forget_scans() -> None:
    """A name may mean something else by the next proof."""
    _scanned.clear()


def _suspects(frame: FrameType) -> Iterator[tuple[str, CodeLine]]:
    """Each instruction that reads `type`, `id` or a generator of chance, under whatever name."""
    code, value = frame.f_code, object()
    variables = {**frame.f_builtins, **frame.f_globals}
    own = {*code.co_varnames, *code.co_cellvars, *code.co_freevars}
    for step in dis.get_instructions(code):
        name, what = step.argval, None
        if step.opname in ("LOAD_ATTR", "LOAD_METHOD", "IMPORT_FROM"):
            value = vars(value).get(name) if isinstance(value, ModuleType) else None
        elif step.opname == "IMPORT_NAME":
            value = sys.modules.get(name)
        elif step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            value = variables.get(name)
        elif step.opname.startswith("LOAD_") and step.opname != "LOAD_CONST":
            names = name if isinstance(name, tuple) else [name]
            held = [frame.f_locals.get(each) for each in names if each in own]
            value = held[0] if len(held) == 1 else held
        elif step.opname != "EXTENDED_ARG":
            value = None
        if isinstance(name, str) and name in _PRYING_ATTRIBUTES:
            what = "type"
        if what := what or _suspicion(value, _DEPTH):
            line = step.positions and step.positions.lineno
            yield what, CodeLine(code.co_filename, line or code.co_firstlineno)


def _suspicion(value: object, depth: int) -> str | None:
    """Whether `value` is, or holds, a way to pry into a price or to draw by chance."""
    kind = type(value)
    if any(value is each for each in _PRYING):
        return "type"
    if issubclass(kind, ModuleType):
        name = getattr(value, "__name__", "")
        return "type" if name in _PRYING_MODULES else "chance" if name in _CHANCE else None
    if kind.__module__.startswith("market_sim.") or not depth:
        return None
    homes = [kind.__module__]
    if callable(value):
        homes += [
            type(getattr(value, "__self__", None)).__module__,
            getattr(value, "__module__", ""),
        ]
    if any(f"{home}.".startswith(f"{each}.") for home in homes for each in _CHANCE):
        return "chance"
    held: list[object] = []
    if isinstance(value, functools.partial):
        held = [value.func, *value.args, *value.keywords.values()]
    elif issubclass(kind, Mapping) and isinstance(value, Mapping):
        held = [*value.values()]
    elif issubclass(kind, list | tuple | set | frozenset):
        held = [*value]  # type: ignore[misc]
    elif not callable(value) or isinstance(value, type):
        held = [v for k, v in getattr(value, "__dict__", {}).items() if not k.startswith("__")]
    return next(filter(None, (_suspicion(each, depth - 1) for each in held[:_MOST_ITEMS])), None)
