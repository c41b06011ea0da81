"""Simulate crowdsourcing marketplaces, and find out whether lying pays.

Names are imported when they are first used, so that the command line starts quickly.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

from market_sim.support.version import __version__

if TYPE_CHECKING:
    from market_sim import figures, testing
    from market_sim.analysis.results import Results, load_results
    from market_sim.api.exploring import explore
    from market_sim.api.learning import gym_env, parallel_env
    from market_sim.api.proofs import prove
    from market_sim.api.rounds import audit, clear, explain, utility_curve, welfare_bound
    from market_sim.api.runs import equilibrium, export, report, run
    from market_sim.api.searches import check, falsify
    from market_sim.api.stepping import Simulation
    from market_sim.incentives.falsify import Falsification
    from market_sim.incentives.findings import Findings
    from market_sim.incentives.proving.proof import Proof
    from market_sim.incentives.scorecard import Scorecard
    from market_sim.inputs.market_files import load_market
    from market_sim.market.agents import Job, Provider
    from market_sim.market.market import Market
    from market_sim.market.outcome import Outcome
    from market_sim.market.valuations import valuation
    from market_sim.mechanisms.catalogue import mechanism
    from market_sim.mechanisms.rules import Context, Delivery
    from market_sim.simulation.policies.catalogue import policy
    from market_sim.simulation.policies.custom import Feedback, View
    from market_sim.support.errors import InputError, InputWarning, MechanismError, RunError
    from market_sim.support.plugins.loading import load_plugin

__all__ = [
    "Context", "Delivery", "Falsification", "Feedback", "Findings", "InputError", "InputWarning",
    "Job", "Market", "MechanismError", "Outcome", "Proof", "Provider", "Results", "RunError",
    "Scorecard", "Simulation", "View",
    "__version__", "audit", "check", "clear", "equilibrium", "explain", "explore", "export",
    "falsify", "figures", "gym_env", "load_market", "load_plugin", "load_results", "mechanism",
    "parallel_env", "policy", "prove", "report", "run", "testing", "utility_curve", "valuation",
    "welfare_bound",
]  # fmt: skip

_HOMES = {
    "analysis.results": "Results load_results",
    "api.exploring": "explore",
    "api.learning": "gym_env parallel_env",
    "api.proofs": "prove",
    "api.rounds": "audit clear explain utility_curve welfare_bound",
    "api.runs": "equilibrium export report run",
    "api.searches": "check falsify",
    "api.stepping": "Simulation",
    "incentives.scorecard": "Scorecard",
    "incentives.proving.proof": "Proof",
    "incentives.falsify": "Falsification",
    "incentives.findings": "Findings",
    "inputs.market_files": "load_market",
    "market.agents": "Job Provider",
    "market.market": "Market",
    "market.outcome": "Outcome",
    "market.valuations": "valuation",
    "mechanisms.catalogue": "mechanism",
    "mechanisms.rules": "Context Delivery",
    "simulation.policies.catalogue": "policy",
    "simulation.policies.custom": "Feedback View",
    "support.errors": "InputError InputWarning MechanismError RunError",
    "support.plugins.loading": "load_plugin",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in ("figures", "testing"):
            return importlib.import_module(f"{__name__}.{name}")
        for home, names in _HOMES.items():
            if name in names.split():
                globals()[name] = getattr(importlib.import_module(f"{__name__}.{home}"), name)
                return globals()[name]
        raise AttributeError(f"module 'market_sim' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
