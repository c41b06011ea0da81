"""Limits on sizes, so that a mistyped number gets a message before it uses up memory or days."""

from __future__ import annotations

import os
from typing import NamedTuple

from market_sim.support.errors import Field, InputError
from market_sim.support.text import number, shown

PREFIX = "MARKET_SIM_MAX_"
MAX_PRICE = 1e100
"""Sums and squares of prices stay finite below this."""


class Limit(NamedTuple):
    """The largest allowed size of one thing, which an environment variable may raise."""

    default: int
    unit: str
    variable: str | None
    """The end of the environment variable's name, where raising the limit is safe."""

    @property
    def value(self) -> float:
        text = os.environ.get(PREFIX + self.variable) if self.variable else None
        if text is None:
            return self.default
        try:
            if float(text) >= 1:
                return float(text)
        except ValueError:
            pass
        raise InputError(f"{PREFIX}{self.variable} must be a positive number, not {shown(text)}.")

    def check(self, amount: float, field: Field = (), remedy: str = "Use fewer") -> None:
        if amount <= self.value:
            return
        raising = f", or raise the limit with the environment variable {PREFIX}{self.variable}"
        raise InputError(
            f"{number(min(amount, 1e300), 4)} {self.unit} is over the limit of "
            f"{number(self.value, 4)}. {remedy}{raising if self.variable else ''}.",
            field,
        )


DOCUMENT_BYTES = Limit(32_000_000, "bytes in a YAML or JSON file", "DOCUMENT_BYTES")
TABLE_BYTES = Limit(1_000_000_000, "bytes in a table", "TABLE_BYTES")
TABLE_ROWS = Limit(40_000_000, "rows in a table", "TABLE_ROWS")
NESTING = Limit(32, "levels of nesting", None)
ALIAS_VALUES = Limit(100_000, "values repeated by aliases", "ALIAS_VALUES")
FORMULA_LENGTH = Limit(1_000, "characters in a formula", None)
FORMULA_DEPTH = Limit(50, "levels of operations in a formula", None)
FORMULAS = Limit(100, "formulas in a group", None)
TASK_TYPES = Limit(1_000_000, "task types", "TASK_TYPES")
BUNDLE_SIZE = Limit(1_000_000, "tasks in one job or bundle", None)
ROUND_AGENTS = Limit(1_000_000, "agents in a round", "ROUND_AGENTS")
ROUND_TASKS = Limit(20_000_000, "tasks in a round's jobs and bundles", "ROUND_TASKS")
ROUNDS = Limit(10_000_000, "rounds", "ROUNDS")
RETURNS = Limit(1_000, "visits by one agent between two rounds", None)
POINTS = Limit(10_000, "sweep points", "POINTS")
REPLICATIONS = Limit(1_000_000, "replications in all", "REPLICATIONS")
VALUED_SETS = Limit(300_000, "sets of hires that are valued to find an optimum", "VALUED_SETS")
SHAPES = Limit(5_000_000, "shapes of market in a proof", "SHAPES")
GRID_MARKETS = Limit(500_000_000, "markets on a grid of prices", "GRID_MARKETS")
SAMPLED_AGENTS = Limit(1_000_000, "sampled agents", "SAMPLED_AGENTS")
