"""Moved."""

from market_sim.inputs.groups import *  # noqa: F403
