"""Moved."""

from market_sim.analysis.report import *  # noqa: F403
