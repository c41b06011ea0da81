"""Moved."""

from market_sim.inputs.group_keys import *  # noqa: F403
