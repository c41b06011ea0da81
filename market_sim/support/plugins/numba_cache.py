"""Where numba keeps what it compiles for a plug-in that asks for `cache=True`.

By itself it needs the file on disk, and takes that for the code that runs. A worker may have no
such file, or an edited one. The cache also names the module, and a plug-in's name follows its path.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any
from uuid import uuid4

from numba.core import caching, config

from market_sim.support.plugins.sources import Source

_NUMBAS_OWN = ("UserProvided", "InTree", "UserWide", "IPython", "Zip")
_sources: dict[str, Source] = {}


def locate_caches(source: Source | None = None) -> None:
    """Take over the caches of copied code, and of the module that is run from `source`."""
    if source:
        _sources[source.name] = source
    others = config.CACHE_LOCATOR_CLASSES or ",".join(f"{n}CacheLocator" for n in _NUMBAS_OWN)
    if __name__ not in others:
        config.CACHE_LOCATOR_CLASSES = f"{__name__}.{SourceLocator.__name__},{others}"


class SourceLocator(caching.UserWideCacheLocator):  # type: ignore[misc]
    """Tells numba where the cache of one function is, and when it is stale."""

    def __init__(self, function: Callable[..., Any], source: Source) -> None:
        super().__init__(function, source.file)
        self._source = source
        if config.CACHE_DIR:
            self._folder = caching.UserProvidedCacheLocator(function, source.file).get_cache_path()
        else:
            self._folder = str(Path(source.file).with_name("__pycache__"))
        with contextlib.suppress(OSError):
            if os.path.isfile(source.file):
                self.ensure_cache_path()
                return
        self._folder = _scratch().name

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> SourceLocator | None:
        name = function.__module__
        if getattr(sys.modules.get(name), "__dict__", None) is not function.__globals__:
            # Code that cloudpickle copied has no known source, so no cached result may match it.
            return cls(function, Source("copy", os.devnull, uuid4().bytes))
        source = _sources.get(name)
        return cls(function, source) if source and source.file == file else None

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_source_stamp(self) -> bytes:
        return hashlib.sha256(self._source.text).digest()

    def get_disambiguator(self) -> str:
        return f"{super().get_disambiguator()}-{self._source.name}"


@functools.cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="market-sim-")
