"""Moved."""

from market_sim.analysis.charts.maps import *  # noqa: F403
