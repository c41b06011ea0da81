"""Packing a plan with its traces and plug-ins, and unpacking it in a worker.

A worker runs each plug-in's file again, from the source that this process loaded. Code with no
such file, as in a script or a notebook, is copied by cloudpickle instead. Loading plug-ins changes
the whole process, so a plan that has any needs a process of its own.
"""

from __future__ import annotations

import contextlib
import decimal
import importlib
import importlib.abc
import importlib.util
import inspect
import linecache
import os
import sys
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple, Protocol

import numpy as np

from market_sim.market.valuations import VALUATIONS, Valuation
from market_sim.mechanisms.catalogue import MECHANISMS
from market_sim.mechanisms.mechanism import Mechanism
from market_sim.support import limits
from market_sim.support.errors import InputError, describe
from market_sim.support.plugins.loading import execute, home_of, loaded_plugins, reuse_plugins
from market_sim.support.plugins.sources import (
    Neighbourhood,
    Source,
    is_installed,
    nested_code,
    source_of,
)
from market_sim.workers.pickling import (
    Variables,
    by_value,
    dumps,
    dumps_if_possible,
    loads,
    restore,
    variables_of,
)

Code = dict[str, Callable[..., Any]]
_scripts = {"__main__"}
"""The modules that start a run at their top level, and so must not be run again."""
_FILE_FAILED = (
    "a worker cannot run a plug-in's file: {}. It uses a copy of the file's functions and "
    "variables, without any settings that the file makes in other libraries. If those matter, "
    "give each worker the packages and files that the plug-in needs."
)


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


class _SentModules(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Imports modules from the sources that were sent, whatever is on this machine's disk."""

    def __init__(self, plugins: Plugins) -> None:
        self._plugins = plugins
        self._depth = 0
        self._unrestored: list[ModuleType] = []

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not (source := self._plugins.sources.get(name)):
            return None
        spec = ModuleSpec(name, self, origin=source.file)
        spec.has_location = True
        if source.is_package:
            # Compiled parts of a package are not sent, but may be installed here.
            installed = PathFinder.find_spec(name, path)
            folders = (installed and installed.submodule_search_locations) or []
            spec.submodule_search_locations = [*folders, str(Path(source.file).parent)]
        return spec

    def exec_module(self, module: ModuleType) -> None:
        source = self._plugins.sources[module.__name__]
        lines = importlib.util.decode_source(source.text).splitlines(keepends=True)
        linecache.cache[source.file] = len(source.text), None, lines, source.file  # for tracebacks
        with self.restoring_afterwards():
            execute(source, module)
            self._unrestored.append(module)

    @contextlib.contextmanager
    def restoring_afterwards(self) -> Iterator[None]:
        """Restore modules' variables when the outermost import ends.

        It cannot be done sooner, since one file may change the variables of another.
        """
        self._depth += 1
        try:
            yield
            while self._depth == 1 and self._unrestored:
                module = self._unrestored.pop(0)
                restore(module, self._plugins.variables.get(module.__name__, {}))
        finally:
            self._depth -= 1


def unpack(package: Package) -> tuple[Any, dict[str, str]]:
    """Rebuild the plan. Also return any warnings for the user, keyed by their subject."""
    os.environ.update(package.limits)
    if not package.plugins:
        return loads(package.plan), {}
    # What a file prints or warns of as it loads, the user has seen once already.
    with contextlib.redirect_stdout(None), _warnings_hidden():
        code, problems = _load_plugins(package.plugins)
    _apply(package.plugins.settings)
    return loads(package.plan, code), problems


@contextlib.contextmanager
def _warnings_hidden() -> Iterator[None]:
    """Hide warnings in the block. Unlike `catch_warnings`, keep the filters that it sets."""
    show, warnings.showwarning = warnings.showwarning, lambda *details, **more: None
    try:
        yield
    finally:
        warnings.showwarning = show


def _load_plugins(plugins: Plugins) -> tuple[Code, dict[str, str]]:
    """Run the plug-ins' files and register their mechanisms. Return the code and any warning."""
    sys.meta_path.insert(0, sent := _SentModules(plugins))
    reuse_plugins(plugins.sources)
    if any(b"numba" in data for data in plugins.pickles):  # it is slow to import
        from market_sim.support.plugins.numba_cache import locate_caches

        locate_caches()
    causes: list[str] = []
    with _noting_failure(causes), sent.restoring_afterwards():
        for name in plugins.to_run:
            with _noting_failure(causes):
                importlib.import_module(name)
    warning = {"file": _FILE_FAILED.format(causes[0])} if causes else {}
    for data in plugins.pickles:
        with _noting_failure(causes):
            code, mechanisms = loads(data)
            for mechanism in mechanisms:
                MECHANISMS.add(mechanism.name, mechanism)
            for key, function in code.items():
                if (name := key.removeprefix("valuation ")) != key:
                    VALUATIONS.add(name, Valuation(name, function))
            return code, warning
    remedy = "Give each worker the packages and files that it needs, or use --workers 1"
    raise SerializationError(f"a worker cannot load a plug-in: {causes[0]}. {remedy}.")


@contextlib.contextmanager
def _noting_failure(causes: list[str]) -> Iterator[None]:
    """Catch an exception from the block, and add its description to `causes`."""
    try:
        yield
    except (Exception, SystemExit) as error:
        causes.append(describe(error))


def _apply(settings: ProcessSettings) -> None:
    # In place, since a file may have kept `getcontext()` in a variable.
    for name in ("prec", "rounding", "Emin", "Emax", "capitals", "clamp", "traps"):
        setattr(decimal.getcontext(), name, getattr(settings.decimal, name))
    np.seterr(**settings.numpy_errors)
    sys.setrecursionlimit(settings.recursion_limit)
