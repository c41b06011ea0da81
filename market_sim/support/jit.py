"""Decorators that compile functions with numba, and the cache of compiled kernels on disk.

Python calls a *kernel*, and a kernel calls *routines*. It may call only those of its own file,
because numba's cache does not notice a change in another file. The cache only saves time, so
nothing wrong with it stops a program.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import pickle
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, serialize

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")


def kernel(function: Function, lets_threads_run: bool = True) -> Function:
    """Compile `function` when it is first called, and keep the result on disk if possible."""
    compiled = numba.njit(function, error_model="numpy", nogil=lets_threads_run)
    if compiled is not function:  # NUMBA_DISABLE_JIT leaves it as it is
        compiled._cache = _cache_for(function)  # numba has no public way to choose a cache
    return cast(Function, compiled)


def brief_kernel(function: Function) -> Function:
    """A kernel that keeps the interpreter's lock, since it is done before it would get it back."""
    return kernel(function, lets_threads_run=False)


def routine(function: Callable[..., Result]) -> Callable[..., Result]:
    """Compile a function that only compiled code calls. That is quicker than compiling a kernel.

    Callers wrap constant arguments in np.int64, or numba would compile it again for each value.
    """
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Callable[..., Result], numba.njit(function, error_model="numpy", **options))


def in_place(function: Callable[..., Result]) -> Callable[..., Result]:
    """Compile a routine that makes no array and returns none.

    It then counts no references to its arguments' arrays, which can be most of a short call's time.
    """
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return cast(Callable[..., Result], numba.njit(function, error_model="numpy", **options))


def _cache_for(function: Callable[..., Any]) -> Any:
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
