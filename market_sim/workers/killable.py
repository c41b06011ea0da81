"""Workers that loky can stop without psutil or pgrep.

With neither, it falls back on a process's `kill`, which its own processes lack, and then hangs.
"""

from __future__ import annotations

import contextlib
import os
import signal
import warnings
from typing import Any

from joblib.externals.loky.backend import context, process


class _Process(process.LokyProcess):  # type: ignore[misc]
    """A worker that can be killed."""

    def kill(self) -> None:
        if self.is_alive():
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, getattr(signal, "SIGKILL", signal.SIGTERM))


def killable_context() -> Any:
    # A worker's solver ends with it, so nothing of ours is left for loky to warn of.
    warnings.filterwarnings("ignore", "Failed to kill subprocesses", module="joblib")
    made = context.LokyContext()
    made.Process = _Process
    return made
