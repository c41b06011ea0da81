"""Moved."""

from market_sim.inputs.sites import *  # noqa: F403
