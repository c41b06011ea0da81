"""One agent against a fixed market: what each report would earn it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from market_sim.incentives.noise import SEARCH, SHORTLIST, is_real, on_draw
from market_sim.incentives.properties import ROUNDING
from market_sim.market.allocation import share_of
from market_sim.market.market import Market, repriced
from market_sim.market.shares import price_ceiling
from market_sim.market.timeline import with_reports
from market_sim.mechanisms.mechanism import Mechanism, OutsideAssumptions
from market_sim.support.arrays import Floats
from market_sim.support.errors import InputError
from market_sim.support.text import shown, suggestion

Report = tuple[float, ...]
WIDE = 1024
"""A price this many times the one below it is on another scale."""
_LARGEST_OVERLAP = 12
TRIALS = 1000
"""The most lies tried for one agent, unless a budget is given."""
_SOLVER_TRIALS = 60


class Trial(NamedTuple):
    """What one report brings an agent."""

    utility: float
    won: bool
    allocation: int
    """A digest of who wins what. Where it differs between two reports, a breakpoint lies."""
    rounding: float
    """How far off the utility may be. It follows the agent's own money, and no other price."""
    by_chance: bool = False
    """Whether the mechanism drew random numbers. The utility is then a mean over some draws."""


def gain_over(trial: Trial, other: Trial) -> float:
    """How much more `trial` earns than `other`, or 0 if that is no more than rounding."""
    gain = trial.utility - other.utility
    return gain if gain > max(trial.rounding, other.rounding) else 0.0


def differ(trial: Trial, other: Trial) -> bool:
    return abs(trial.utility - other.utility) > max(trial.rounding, other.rounding)


class Bidder:
    """One agent who may report anything, while everyone else's reports stay as they are.

    Agents are numbered jobs first, then providers. `market` holds this one's true prices. On
    a timeline, it makes its report in `rounds`, by default all, and tells the truth in the others.
    """

    def __init__(
        self, market: Market, mechanism: Mechanism, agent: int, rounds: range | None = None
    ) -> None:
        self.market, self.mechanism, self.agent = market, mechanism, agent
        self.rounds = rounds
        self._allocate = mechanism.allocator_for(market)
        self.search_draws, self.test_draws = SEARCH, SHORTLIST
        self._expected: dict[tuple[Report, range], Trial] = {}
        self.is_provider = agent >= len(market.values)
        self._place = agent - len(market.values) if self.is_provider else agent
        starts = market.first_bid[self._place :] if self.is_provider else (agent, agent + 1)
        self._own = slice(int(starts[0]), int(starts[1]))
        self._prices = market.asks if self.is_provider else market.values
        self._sizes = (market.bid_bundles if self.is_provider else market.job_bundles).sizes
        self.truth: Report = tuple(self._prices[self._own].tolist())
        self.ceiling = price_ceiling(market)
        prices = np.sort(np.concatenate([market.values, market.asks]))
        prices = prices[prices > 0]
        below_gap = prices[1:] > WIDE * prices[:-1]
        lower = np.minimum(2 * prices.cumsum()[:-1][below_gap], self.ceiling)
        self.ceilings: Floats = np.append(lower, self.ceiling)
        """For each scale of prices, the ceiling that the market would have without larger ones."""
        typical = float(prices[(len(prices) - 1) // 2]) if len(prices) else 1.0
        self.scale = min([typical, *filter(None, self.truth)])
        """A positive price that is small for this agent, however large some others are."""
        self.trials: dict[Report, Trial] = {}

    @property
    def id(self) -> str:
        return (self.market.provider_ids if self.is_provider else self.market.job_ids)[self._place]

    def attempt(self, report: Report) -> Trial:
        """What `report` brings. Each report is cleared once, and remembered in `trials`."""
        if report not in self.trials:
            self.trials[report] = self.clear(report, afresh=False)
        return self.trials[report]

    def clear(self, report: Report, afresh: bool = True) -> Trial:
        """Clear the market with `report` in place of the truth, and value the result truly."""
        lied = self.reporting(report)
        first = self._on_draw(lied, 0, afresh)
        if not first.by_chance:
            return first
        trials = [first, *(self._on_draw(lied, draw) for draw in self.search_draws[1:])]
        return Trial(
            math.fsum(trial.utility for trial in trials) / len(trials),
            any(trial.won for trial in trials),
            hash(tuple(trial.allocation for trial in trials)),
            max(trial.rounding for trial in trials),
            by_chance=True,
        )

    def expected(self, report: Report) -> Trial:
        """What `report` brings. Under chance, that is its mean over the `test_draws`."""
        if not (trial := self.attempt(report)).by_chance:
            return trial
        if (key := (report, self.test_draws)) not in self._expected:
            lied = self.reporting(report)
            mean = np.mean([self._on_draw(lied, draw).utility for draw in self.test_draws])
            self._expected[key] = trial._replace(utility=float(mean))
        return self._expected[key]

    def reporting(self, report: Report) -> Market:
        """The market as the mechanism is told it."""
        market = self.market
        if self.rounds is not None:
            return with_reports(market, self.agent, dict.fromkeys(self.rounds, report))
        prices = self._prices.copy()
        prices[self._own] = report
        values, asks = (market.values, prices) if self.is_provider else (prices, market.asks)
        return repriced(market, values, asks)

    def _on_draw(self, lied: Market, draw: int, afresh: bool = True) -> Trial:
        market, mechanism, place = self.market, self.mechanism, self._place
        allocate = partial(mechanism.allocate, check_cover=False) if afresh else self._allocate
        try:
            allocation = allocate(on_draw(lied, draw))
        except OutsideAssumptions:
            # Such a report cannot be made, so the agent is left with the truth.
            allocation = allocate(on_draw(market, draw))
        won = bool(allocation.bid[place] >= 0 if self.is_provider else allocation.done[place])
        utility = rounding = 0.0
        if won:
            money = float((allocation.payment if self.is_provider else allocation.fee)[place])
            if self.is_provider:
                utility = money - sum(self.truth[bid] for bid in allocation.bids_of(place))
            elif not mechanism.single_requester:
                utility = self.truth[0] * share_of(market, place, allocation, place) - money
            rounding = max(ROUNDING * abs(money), 4 * math.ulp(utility))
        digest = hash((*allocation.winners, allocation.cancelled))
        if allocation.won_in is not None:
            digest = hash((digest, allocation.won_in.tobytes()))
        return Trial(utility, won, digest, rounding, allocation.by_chance)

    def gains(self, report: Report, kept: Sequence[int] | None = None) -> bool:
        """Whether `report` beats the truth by more than noise. It prices the bids in `kept`.

        Under chance this is only a guess, which `confirmation.confirm` has to bear out.
        """
        market = self.market
        sides = np.cumsum([len(market.values), len(market.asks)])

        def gain(honest: Bidder, report: Report) -> float:
            liar = honest if kept is None else honest.offering(kept)
            return gain_over(liar.attempt(report), honest.attempt(honest.truth))

        def gain_at(prices: Floats) -> float:
            values, asks, lie = np.split(prices, sides)
            honest = Bidder(repriced(market, values, asks), self.mechanism, self.agent, self.rounds)
            try:
                return gain(honest, tuple(lie.tolist()))
            except OutsideAssumptions:
                return 0.0

        liar = self if kept is None else self.offering(kept)
        if liar.attempt(report).by_chance or self.attempt(self.truth).by_chance:
            return gain_over(liar.expected(report), self.expected(self.truth)) > 0
        amount, prices = gain(self, report), np.concatenate([market.values, market.asks, report])
        return amount > 0 and is_real(amount, prices, gain_at)

    def during(self, rounds: range) -> Bidder:
        """This agent of a timeline, lying in these rounds only."""
        return Bidder(self.market, self.mechanism, self.agent, rounds)

    def rival_prices(self) -> Floats:
        return np.delete(self._prices, self._own)

    def implied_prices(self, bid: int) -> Floats:
        """Prices at which `bid` ties with another bid or job, per task, for any two overlaps."""
        market, size = self.market, int(self._sizes[self._own][bid])
        other_side = market.values if self.is_provider else market.asks
        other_sizes = (market.job_bundles if self.is_provider else market.bid_bundles).sizes
        rivals, rival_sizes = self.rival_prices(), np.delete(self._sizes, self._own)
        overlaps = np.arange(1, _LARGEST_OVERLAP + 1)
        rates = (rivals[:, None] / overlaps)[overlaps <= rival_sizes[:, None]]
        tied = np.outer(rates, overlaps[:size]).ravel()
        whole = [rivals / rival_sizes * size, other_side, other_side / other_sizes * size]
        return np.concatenate([tied, *whole])

    def offering(self, kept: Sequence[int]) -> Bidder:
        """This provider with only some of its bids."""
        fewer = with_only_bids(self.market, self.agent, kept)
        return Bidder(fewer, self.mechanism, self.agent, self.rounds)


def with_only_bids(market: Market, agent: int, kept: Sequence[int]) -> Market:
    """The market in which this provider makes only some of its bids."""
    place = agent - len(market.values)
    start, stop = market.first_bid[place : place + 2]
    rows = np.r_[:start, start + np.array(kept), stop : len(market.asks)]
    first_bid = market.first_bid.copy()
    first_bid[place + 1 :] -= stop - start - len(kept)
    bundles = market.bid_bundles.take(rows)
    return replace(market, first_bid=first_bid, bid_bundles=bundles, asks=market.asks[rows])


def reporters(market: Market, mechanism: Mechanism) -> range:
    """The agents who can lie. A single requester's values are the platform's own."""
    jobs = len(market.values)
    return range(jobs if mechanism.single_requester else 0, jobs + len(market.provider_ids))


def strategic_agents(market: Market, mechanism: Mechanism) -> range:
    """Those of the `reporters` whose lies are searched for, unless a user names others."""
    everyone, jobs = reporters(market, mechanism), len(market.values)
    if mechanism.strategic == "providers":
        return range(jobs, everyone.stop)
    return range(jobs) if mechanism.strategic == "requesters" else everyone


def find_reporter(market: Market, mechanism: Mechanism, id: str) -> int:
    ids = [*market.job_ids, *market.provider_ids]
    if id not in ids:
        raise InputError(f"there is no agent {shown(id)}. {suggestion(str(id), ids)}")
    if ids.index(id) not in reporters(market, mechanism):
        problem = f"under {mechanism.name} a job's value is not a report. Name a provider."
        raise InputError(f"{shown(id)} cannot lie: {problem}")
    return ids.index(id)


def default_trials(mechanism: Mechanism) -> int:
    return _SOLVER_TRIALS if mechanism.uses_solver else TRIALS
