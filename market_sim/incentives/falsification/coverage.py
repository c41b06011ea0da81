"""What a search of random markets covered, so that a pass can be weighed."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from market_sim.incentives.falsification.random_markets import MEDIUM, SMALL, Drawn, Prices, Tasks
from market_sim.support.display import Block, Table
from market_sim.support.text import counted, number

_SIZES = (f"up to {SMALL} agents", f"{SMALL + 1} to {MEDIUM} agents", f"over {MEDIUM} agents")


@dataclass
class Coverage:
    """A tally of the markets tried, by size and kind, and of those in which anything traded."""

    tried: Counter[str] = field(default_factory=Counter)
    traded: Counter[str] = field(default_factory=Counter)
    most_jobs: int = 0
    most_providers: int = 0
    lowest_price: float = math.inf
    highest_price: float = 0.0
    cut_down: int = 0
    """Markets that were made smaller, because the mechanism was too slow on them."""
    refused: int = 0
    """Markets that a solver could not clear exactly. They are in no other count."""
    unsuited: int = 0
    """Markets that the mechanism's `assumes` refused. They are in no other count either."""
    timelines: int = 0
    most_rounds: int = 0
    is_users: bool = False
    """Whether the markets came from the user's source."""

    def add(self, drawn: Drawn, traded: bool) -> None:
        market = drawn.market
        jobs, providers = len(market.values), len(market.provider_ids)
        size = _SIZES[(jobs + providers > SMALL) + (jobs + providers > MEDIUM)]
        kinds = (size, *(kind.value for kind in (drawn.tasks, drawn.prices) if kind))
        self.tried.update(kinds)
        self.timelines += market.occasion.is_timeline
        self.most_rounds = max(self.most_rounds, market.occasion.rounds)
        self.traded.update(kinds if traded else ())
        self.most_jobs = max(self.most_jobs, jobs)
        self.most_providers = max(self.most_providers, providers)
        prices = np.concatenate([market.values, market.asks])
        self.lowest_price = min(self.lowest_price, float(prices.min(initial=math.inf)))
        self.highest_price = max(self.highest_price, float(prices.max(initial=0.0)))

    @property
    def markets_traded(self) -> int:
        return sum(self.traded[size] for size in _SIZES)

    def described(self) -> list[Block]:
        blocks: list[Block] = []
        if self.tried:
            ours = (*(kind.value for kind in Tasks), *(kind.value for kind in Prices))
            kinds = _SIZES if self.is_users else (*_SIZES, *ours)
            rows = [[kind, number(self.tried[kind]), number(self.traded[kind])] for kind in kinds]
            blocks += [
                f"The markets had up to {counted(self.most_jobs, 'job')} and "
                f"{counted(self.most_providers, 'provider')}, and prices from "
                f"{number(self.lowest_price, 2)} to {number(self.highest_price, 2)}. "
                f"In those of over {SMALL} agents, a sample of the agents was audited.",
                Table(["kind of market", "tried", "with trade"], rows),
            ]
        if self.timelines:
            blocks.append(
                f"{self.timelines:,} of them were timelines, of up to {self.most_rounds:,} rounds."
            )
        if self.unsuited:
            blocks.append(
                f"The mechanism's `assumes` refused {counted(self.unsuited, 'other market')}."
            )
        if self.cut_down:
            blocks.append(
                f"The mechanism was too slow on {counted(self.cut_down, 'market')}, so fewer "
                "agents or lower prices were used there. Another machine may differ in this."
            )
        if self.refused:
            blocks.append(
                f"The solver could not clear {counted(self.refused, 'market')} exactly. "
                "The table leaves such markets out."
            )
        return blocks
