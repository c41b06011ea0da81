"""Ending a process when the one that started it has gone."""

from __future__ import annotations

import contextlib
import ctypes
import os
import signal
import sys
import threading
import time

_PR_SET_PDEATHSIG = 1


def follow_parent(parent: int) -> None:
    """Make this process exit with `parent`. The thread that started it must outlast its work."""
    if sys.platform == "linux":
        # Linux can kill us even during a long C call, which would block the thread below.
        with contextlib.suppress(OSError, AttributeError):
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix":
        if os.getppid() != parent:  # it went before the kernel was asked
            os._exit(1)
        threading.Thread(target=watch, daemon=True).start()
