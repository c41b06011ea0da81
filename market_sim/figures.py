"""Figures fit for a paper. Each takes an optional `ax`, and returns the one that it drew on."""

from market_sim.analysis.charts.lying import (
    deviation_gains,
    equilibrium_outcomes,
    equilibrium_shares,
    gain_curve,
    gain_distribution,
    utility_curve,
)
from market_sim.analysis.charts.maps import site_map
from market_sim.analysis.charts.surplus import group_utility, surplus, waiting
from market_sim.analysis.charts.sweeps import by_point, efficiency, payment_bound, sweep
from market_sim.analysis.charts.timeline import (
    cancellations,
    learned_prices,
    learning,
    prices,
    queue,
    volume,
    work,
)

__all__ = [
    "by_point",
    "cancellations",
    "deviation_gains",
    "efficiency",
    "equilibrium_outcomes",
    "equilibrium_shares",
    "gain_curve",
    "gain_distribution",
    "group_utility",
    "learned_prices",
    "learning",
    "payment_bound",
    "prices",
    "queue",
    "site_map",
    "surplus",
    "sweep",
    "utility_curve",
    "volume",
    "waiting",
    "work",
]
