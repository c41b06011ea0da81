"""Moved."""

from market_sim.inputs.task_types import *  # noqa: F403
