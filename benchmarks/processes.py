"""The time and the peak memory of a whole process."""

import subprocess
import sys
import time

# A child starts from its parent's peak, so a small process stands between.
_BETWEEN = (
    "import resource, subprocess, sys; "
    "subprocess.run(sys.argv[1:], check=True, capture_output=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def seconds_and_megabytes(command, folder):
    began = time.perf_counter()
    peak = int(subprocess.check_output([sys.executable, "-c", _BETWEEN, *command], cwd=folder))
    return time.perf_counter() - began, peak * (1 if sys.platform == "darwin" else 1024) / 1e6
