"""Moved."""

from market_sim.inputs.tables.timestamps import *  # noqa: F403
