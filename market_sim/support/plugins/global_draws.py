"""Noticing plug-ins that draw from a global generator, which no scenario's seed governs.

A generator that has moved is no proof, since a library or another thread may have drawn from it.
So a plug-in is named only if its code also refers to that generator, or if the generator moves
during its calls and stands still otherwise.
"""

from __future__ import annotations

import contextlib
import ctypes
import dis
import functools
import inspect
import random
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from types import CodeType, ModuleType
from typing import Any, TypeVar

import numpy as np

from market_sim.support.errors import warn
from market_sim.support.plugins.sources import is_installed, nested_code

Result = TypeVar("Result")
_NUMBA = "numba"
_FIRST_CALLS = 8
_MT19937_BYTES = 4 * (624 + 1)
"""The state of a Mersenne Twister: 624 words, and a position among them."""
_REMEDIES = {
    "mechanism": "Give it a parameter named `context`, and draw from context.rng instead.",
    "policy": "Draw from view.rng instead.",
}


def global_generators() -> dict[str, object]:
    """The objects behind functions such as `random.shuffle`, by the name of their module."""
    return {module.__name__: module.shuffle.__self__ for module in (random, np.random)}


def _states() -> dict[str, object]:
    return {"random": random.getstate(), "numpy.random": _numpy_state(), _NUMBA: _numba_state()}


def _numba_state() -> object:
    """Compiled code draws from two generators of numba's own, which it has for each thread."""
    if not (helper := sys.modules.get("numba._helperlib")):
        return None
    pointers = helper.rnd_get_np_state_ptr(), helper.rnd_get_py_state_ptr()
    return [ctypes.string_at(pointer, _MT19937_BYTES) for pointer in pointers]


def _numpy_state() -> object:
    bits = np.random.get_bit_generator()  # type: ignore[attr-defined, unused-ignore]
    if type(bits) is np.random.MT19937:
        # Its `state` takes about as long to read as a small market takes to clear.
        return ctypes.string_at(bits.ctypes.state_address, _MT19937_BYTES)
    return repr(bits.state)


def _moved_since(states: dict[str, object]) -> list[str]:
    return [name for name, state in _states().items() if states[name] not in (None, state)]


@dataclass
class _Calls:
    """What has been seen of one plug-in's calls."""

    code: Callable[..., Any]
    count: int = 0
    longest_seconds: float = 0.0
    moves: Counter[str] = field(default_factory=Counter)
    """During how many of the inspected calls each generator moved."""

    def make_inspected(
        self, states: dict[str, object], call: Callable[..., Result], *arguments: Any
    ) -> Result:
        """Make the call, and note which generators have moved from `states` when it returns."""
        modules, began = len(sys.modules), time.monotonic()
        result = call(*arguments)
        self.longest_seconds = max(self.longest_seconds, time.monotonic() - began)
        if len(sys.modules) == modules:  # some libraries draw as they are imported
            self.moves.update(_moved_since(states))
        return result

    def draws_from(self, generator: str) -> bool:
        """Whether the evidence shows that it was this plug-in that moved the generator."""
        if generator == _NUMBA:  # no other thread can have moved it
            return self.moves[generator] > 0 or any(
                _refers_to(self.code, each) for each in global_generators().values()
            )
        if _refers_to(self.code, global_generators()[generator]):
            return True
        if threading.active_count() == 1:
            return self.moves[generator] > 0
        if self.moves[generator] < 3:
            return False
        # If it was another thread that drew, that one will go on while this one waits.
        states = _states()
        time.sleep(min(0.05 + 2 * self.longest_seconds, 1))
        return generator not in _moved_since(states)


class _Watch:
    """The plug-ins called in one command, or in one batch of a run."""

    def __init__(self) -> None:
        self.plugins: dict[tuple[str, str], _Calls] = {}
        self.first_states: dict[str, object] = {}

    def warnings(self) -> Iterator[tuple[str, str]]:
        moved = _moved_since(self.first_states) if self.plugins else []
        for (kind, name), calls in self.plugins.items():
            if generator := next(filter(calls.draws_from, moved), None):
                message = (
                    f"{kind} '{name}' draws from the global generator of `{generator}`, so the "
                    "seed does not govern its results, and a lie is not compared with the truth "
                    f"under the same luck. {_REMEDIES[kind]}"
                )
                yield f"{kind} {name}", message


_watch: ContextVar[_Watch | None] = ContextVar("watch", default=None)


@contextlib.contextmanager
def watching_draws(found: dict[str, str] | None = None) -> Iterator[None]:
    """Warn of the plug-ins that draw in the block, or put the warnings in `found`, by plug-in."""
    if found is None and _watch.get():
        yield  # a mechanism is calling another one
        return
    token = _watch.set(watch := _Watch())
    try:
        yield
    finally:
        _watch.reset(token)
        for plugin, message in watch.warnings():
            if found is None:
                warn(message)
            else:
                found[plugin] = message


def watched(
    kind: str, name: str, code: Callable[..., Any], call: Callable[..., Result], *arguments: Any
) -> Result:
    """Make a call that runs the plug-in `code`."""
    if (watch := _watch.get()) is None:
        return call(*arguments)
    if (calls := watch.plugins.get((kind, name))) is None:
        calls = watch.plugins[kind, name] = _Calls(code)
    calls.count += 1
    # Reading the states is slow, so only the first calls are inspected, then the 16th, 32nd, ...
    if calls.count <= _FIRST_CALLS or calls.count.bit_count() == 1:
        states = _states()
        # numba has no state until it is imported.
        watch.first_states = states | {k: v for k, v in watch.first_states.items() if v}
        return calls.make_inspected(states, call, *arguments)
    return call(*arguments)


def _refers_to(code: object, generator: object) -> bool:
    """Whether `code`, or users' code that it names, names a method of `generator`."""
    waiting, seen = [code], {}
    while waiting:
        item = waiting.pop()
        if id(item) in seen:
            continue
        seen[id(item)] = item
        if inspect.isroutine(item) and getattr(item, "__self__", None) is generator:
            return True
        waiting += _named_by(item, getattr(code, "__module__", None))
    return False


def _named_by(item: object, home: str | None) -> list[object]:
    """The objects that `item` refers to. No library is searched, apart from the module `home`."""
    if isinstance(item, functools.partial):
        return [item.func, *item.args, *item.keywords.values()]
    if isinstance(item, staticmethod | classmethod) or inspect.ismethod(item):
        return [item.__func__]
    if str(type(item).__module__).startswith("numba.") and hasattr(item, "py_func"):
        return [item.py_func]
    if inspect.isclass(item):
        is_own = item.__module__ == home or not is_installed(sys.modules.get(item.__module__))
        return [*vars(item).values(), *item.__bases__] if is_own else []
    if not inspect.isfunction(item):
        return [type(item)]
    if is_installed(sys.modules.get(item.__module__)) and item.__module__ != home:
        return []
    variables = dict(item.__globals__)
    for name, cell in zip(item.__code__.co_freevars, item.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # a variable that has no value yet
            variables[name] = cell.cell_contents
    return [*(item.__defaults__ or ()), *_values_read(item.__code__, variables)]


def _values_read(code: CodeType, variables: dict[str, Any]) -> Iterator[object]:
    """The values that `code` reads by name.

    A chain of modules such as `np.random.normal` is followed, but `view.rng.normal` is not.
    """
    value: object = None
    for step in (step for part in nested_code(code) for step in dis.get_instructions(part)):
        if step.opname in ("LOAD_ATTR", "LOAD_METHOD", "IMPORT_FROM"):
            value = vars(value).get(step.argval) if isinstance(value, ModuleType) else None
        elif step.opname == "IMPORT_NAME":
            value = sys.modules.get(step.argval)
        elif step.opname == "STORE_FAST" and isinstance(value, ModuleType):
            variables[step.argval], value = value, None
        elif step.opname.startswith(("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_FAST")):
            value = variables.get(step.argval)
        elif step.opname != "EXTENDED_ARG":
            value = None
        yield value
