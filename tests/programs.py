"""The programs outside Python that some tests need."""

import os
import shutil

import pytest


def program(*names):
    """The first of `names` on the path. Without one the test is skipped, but it fails in CI."""
    if found := next(filter(None, map(shutil.which, names)), None):
        return found
    stop = pytest.fail if "MARKET_SIM_REQUIRE_PROGRAMS" in os.environ else pytest.skip
    return stop(f"there is no {names[0]} on PATH. Install it to run this test.")
