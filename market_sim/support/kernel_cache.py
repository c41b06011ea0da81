"""Compiled kernels on disk. A cache only saves time, so nothing wrong with it stops a program."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import pickle
import sys
from collections.abc import Callable
from typing import Any

from numba.core import caching, serialize


def cache_for(function: Callable[..., Any]) -> Any:
    """Return a kernel's cache on disk, or a stand-in if nothing can be stored."""
    try:
        return _MendingCache(function)
    except (RuntimeError, OSError):  # no cache folder is writable, or there is no source file
        return _NoCache()


@functools.cache
def _announce_compiling() -> None:
    print("Compiling a part of the fast path at its first use, for some seconds.", file=sys.stderr)


class _CheckedFormat(caching.CompileResultCacheImpl):  # type: ignore[misc]
    """Machine code with a checksum. Damaged code could load, and then crash or miscalculate."""

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return f"checked-{super().get_filename_base(fullname, abiflags)}"

    def reduce(self, compiled: Any) -> tuple[bytes, bytes]:
        code = serialize.dumps(super().reduce(compiled))
        return hashlib.sha256(code).digest(), code

    def rebuild(self, target_context: Any, payload: tuple[bytes, bytes]) -> Any:
        checksum, code = payload
        if hashlib.sha256(code).digest() != checksum:
            return None
        return super().rebuild(target_context, pickle.loads(code))


class _MendingCache(caching.FunctionCache):  # type: ignore[misc]
    """numba's cache, in which a damaged file counts as missing and is written again."""

    _impl_class = _CheckedFormat

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with contextlib.suppress(Exception):  # a damaged pickle can raise anything
            if (compiled := super().load_overload(sig, target_context)) is not None:
                return compiled
        _announce_compiling()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:  # saving reads the index first, so start an empty one
            with contextlib.suppress(OSError):
                self.flush()
                super().save_overload(sig, data)


class _NoCache(caching.NullCache):  # type: ignore[misc]
    """Stands in where nothing can be stored, to say why the first call is slow."""

    def load_overload(self, sig: Any, target_context: Any) -> None:
        _announce_compiling()
