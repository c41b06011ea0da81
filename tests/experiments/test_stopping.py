"""No process that we start outlives its parent, or keeps it from ending."""

import contextlib
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import saved, scenario
from test_running import is_alive, stalled, until

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="uses prctl")]

# A call through PyDLL keeps the interpreter's lock.
STALL = """
import ctypes, os
def stall(*market):
    open(f"stalled-{os.getpid()}", "w").close()
    while True:
        ctypes.PyDLL(None).sleep(1000)
"""
START = f"{STALL}\nimport market_sim as ms\nms.mechanism('stall')(stall)\n"
CELLS = f"""
from pathlib import Path
from market_sim.analysis.cell_runner import Code, run_cells
run_cells({STALL!r}, [[Code("stall()", "a")]], Path(), Path())
"""


@contextlib.contextmanager
def stalling(script, **options):
    saved(scenario("stall", replications=2))
    command = [sys.executable, "-c", script]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **options) as parent:
        try:
            until(stalled)
            yield parent
            until(lambda: not any(map(is_alive, stalled())))
        finally:
            parent.kill()
            for pid in filter(is_alive, stalled()):
                os.kill(pid, signal.SIGKILL)


# The workers of a check, and the child of a Dask worker, come from the same pool as a run's.
@pytest.mark.parametrize(
    "script", [f"{START}ms.run('scenario.yaml', 'out', workers=2)", CELLS], ids=["pool", "cells"]
)
def test_a_process_in_a_long_c_call_ends_with_its_killed_parent(script):
    with stalling(script) as parent:
        parent.kill()
    assert stalled() and not any(map(is_alive, stalled()))


def test_workers_stop_without_psutil_or_pgrep():
    script = f"""
import signal, sys
sys.modules["psutil"] = None
signal.signal(signal.SIGINT, signal.default_int_handler)
{START}
from market_sim.cli import main
main(["run", "scenario.yaml", "--workers", "2"])
"""
    with stalling(script, env={**os.environ, "PATH": str(Path.cwd())}) as parent:
        parent.send_signal(signal.SIGINT)
        err = parent.communicate(timeout=120)[1]
    assert parent.returncode == 130 and "Traceback" not in err and "psutil" not in err
