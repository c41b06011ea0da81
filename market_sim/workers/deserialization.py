"""Rebuilding a plan from its package in a worker.

Loading plug-ins changes the whole process, so a plan that has any needs a process of its own.
"""

from __future__ import annotations

import contextlib
import decimal
import importlib
import importlib.abc
import importlib.util
import linecache
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from market_sim.mechanisms.catalogue import MECHANISMS
from market_sim.support.errors import describe
from market_sim.support.plugins.loading import execute, reuse_plugins
from market_sim.workers.pickling import loads
from market_sim.workers.serialization import (
    Code,
    Package,
    Plugins,
    ProcessSettings,
    SerializationError,
)
from market_sim.workers.variables import restore

_FILE_FAILED = (
    "a worker cannot run a plug-in's file: {}. It uses a copy of the file's functions and "
    "variables, without any settings that the file makes in other libraries. If those matter, "
    "give each worker the packages and files that the plug-in needs."
)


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
