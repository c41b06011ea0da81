"""Packing a plan for other processes, with its traces and the code of its plug-ins.

A worker runs each plug-in's file again, from the source that this process loaded. Code with no
such file, as in a script or a notebook, is copied by cloudpickle instead.
"""

from __future__ import annotations

import decimal
import inspect
import os
import sys
import traceback
import warnings
from collections.abc import Callable, Iterable
from importlib.machinery import SourceFileLoader
from types import ModuleType
from typing import Any, NamedTuple, Protocol

import numpy as np

from market_sim.mechanisms.catalogue import MECHANISMS
from market_sim.mechanisms.mechanism import Mechanism
from market_sim.support import limits
from market_sim.support.errors import InputError, describe
from market_sim.support.plugins.loading import home_of, loaded_plugins
from market_sim.support.plugins.sources import (
    Neighbourhood,
    Source,
    is_installed,
    nested_code,
    source_of,
)
from market_sim.workers.pickling import by_value, dumps, dumps_if_possible
from market_sim.workers.variables import Variables, variables_of

Code = dict[str, Callable[..., Any]]
_scripts = {"__main__"}
"""The modules that start a run at their top level, and so must not be run again."""


class Sendable(Protocol):
    """Work for other processes, such as a run's plan."""

    @property
    def plugins(self) -> Code:
        """The users' code that it runs, by kind and name."""


class SerializationError(InputError):
    """A plug-in cannot be sent to a worker, though it may run in this process."""


class ProcessSettings(NamedTuple):
    """What a script may have set for its whole process, and a worker would not know."""

    decimal: decimal.Context
    numpy_errors: Any
    recursion_limit: int


class Plugins(NamedTuple):
    """The users' code, as a worker needs it."""

    sources: dict[str, Source]
    to_run: list[str]
    """The modules to run at the start, in order. The other sources wait to be imported."""
    variables: dict[str, Variables]
    pickles: list[bytes]
    """The plan's code and the mechanisms that it may call. A worker takes the first that loads."""
    settings: ProcessSettings


class Package(NamedTuple):
    """All that a worker needs to play a plan."""

    plan: bytes
    limits: dict[str, str]
    plugins: Plugins | None


def note_scripts() -> None:
    """Note which modules are starting this run, so that no worker runs them again."""
    for frame, _ in traceback.walk_stack(inspect.currentframe()):
        if frame.f_code.co_name == "<module>":
            _scripts.add(frame.f_globals.get("__name__", ""))


def pack(plan: Sendable) -> Package:
    """Pack a plan for workers, with its plug-ins and any limits that the user has raised."""
    raised = {name: value for name, value in os.environ.items() if name.startswith(limits.PREFIX)}
    code = plan.plugins
    try:
        return Package(dumps(plan, code), raised, _pack_plugins(code) if code else None)
    except Exception as error:
        raise SerializationError(
            f"a plug-in cannot be sent to other processes ({describe(error)}). Put it in a file "
            "of its own and load that with --plugin or ms.load_plugin, or use --workers 1."
        ) from error


def _pack_plugins(code: Code) -> Plugins:
    """Collect the sources, variables and pickles from which a worker rebuilds the plug-ins."""
    others = [mechanism for mechanism in MECHANISMS.added() if mechanism.plugin]
    every_code = [*code.values(), *(other.plugin for other in others if other.plugin)]
    homes = [*loaded_plugins(), *filter(None, map(home_of, every_code))]
    homes = [home for home in dict.fromkeys(homes) if not is_installed(home)]
    modules = {home.__name__: home for home in homes}
    sources: dict[str, Source] = {}
    # Where two folders have a module of one name, the plan's own folder comes last and wins.
    for home in sorted(homes, key=lambda home: home in map(home_of, code.values())):
        sources |= Neighbourhood(home).sources()
        modules |= {module.__name__: module for module in Neighbourhood(home).loaded()}
    runnable = {name: source for name, m in modules.items() if (source := _runnable_source(m))}
    sources = {name: each for name, each in sources.items() if name not in modules} | runnable
    with by_value(module for name, module in modules.items() if name not in runnable):
        named = _pickles(code, others)
        variables = {name: variables_of(modules[name]) for name in runnable}
    with by_value(modules.values()):
        # For a worker on which a file does not run.
        copied = _pickles(code, others) if runnable and dumps_if_possible(code) else named
    pickles = list(dict.fromkeys(data for pair in zip(named, copied, strict=True) for data in pair))
    to_run = [home.__name__ for home in homes if home.__name__ in runnable]
    settings = ProcessSettings(decimal.getcontext().copy(), np.geterr(), sys.getrecursionlimit())
    return Plugins(sources, to_run, variables, pickles, settings)


def _runnable_source(module: ModuleType) -> Source | None:
    """The module's source, or None if running it would not make the same module again.

    That is so for a test, and for a script that starts a run.
    """
    is_plain = module in loaded_plugins() or type(module.__loader__) is SourceFileLoader
    source = source_of(module)
    if not source or not is_plain or module.__name__ in _scripts:
        return None
    # A neighbour may have been edited between its import and the first plug-in's registration.
    try:
        with warnings.catch_warnings(action="ignore"):
            written = set(nested_code(source.compiled()))
    except (SyntaxError, ValueError):
        return None
    codes = (value.__code__ for value in vars(module).values() if inspect.isfunction(value))
    is_same = all(each in written for each in codes if each.co_filename == source.file)
    return source if is_same else None


def _pickles(code: Code, others: Iterable[Mechanism]) -> list[bytes]:
    """Pickle the code twice: with all users' mechanisms, and with those of its own modules.

    A plug-in may call any mechanism by name. The second pickle is the fallback, so that an
    unrelated mechanism that does not load on a worker cannot stop the run.
    """
    sendable = [other for other in others if dumps_if_possible(other)]
    homes = set(map(home_of, code.values()))
    siblings = [other for other in sendable if other.plugin and home_of(other.plugin) in homes]
    return [dumps((code, mechanisms)) for mechanisms in (sendable, siblings)]
