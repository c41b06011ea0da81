"""Compiled kernels.

A kernel calls only routines of its own file: numba's cache does not notice a change in another.
"""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")


def kernel(function: Function) -> Function:
    """Compile `function` when it is first called, and keep the result on disk if possible."""
    compiled = numba.njit(function, error_model="numpy", nogil=True)
    # RuntimeError: no cache folder is writable. AttributeError: NUMBA_DISABLE_JIT is set.
    with contextlib.suppress(RuntimeError, AttributeError):
        compiled.enable_caching()
    return cast(Function, compiled)


def routine(function: Callable[..., Result]) -> Callable[..., Result]:
    """Part of a kernel. Python cannot call it, which makes it quicker to compile.

    Callers wrap constants in np.int64, or numba would compile it again for each one.
    """
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Callable[..., Result], numba.njit(function, error_model="numpy", **options))


class _Notice(event.Listener):  # type: ignore[misc]
    """Says why the first call is slow. Loading from the cache raises no such event."""

    given = False

    def on_start(self, compilation: Any) -> None:
        ours = compilation.data["dispatcher"].py_func.__module__.startswith("market_sim.")
        if ours and not self.given:
            self.given = True
            print("Compiling the fast path, once. This takes some seconds.", file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _Notice())
