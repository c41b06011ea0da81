"""The examination of one random market after another, for the properties that are in question."""

from __future__ import annotations

import contextlib
import itertools
import math
import random
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from market_sim.incentives.bidder import strategic_agents
from market_sim.incentives.counterexample import Suspicion
from market_sim.incentives.fitting import LONG, affordable, forms_of
from market_sim.incentives.lies import PRICE, STAY
from market_sim.incentives.noise import check_repeatable
from market_sim.incentives.properties import check_properties
from market_sim.incentives.random_markets import (
    LARGE,
    MEDIUM,
    SMALL,
    Drawn,
    Prices,
    Tasks,
    agent_count,
    draw_markets,
    random_market,
)
from market_sim.incentives.referee import Referee
from market_sim.incentives.search import Kind
from market_sim.market.allocation import Allocation
from market_sim.market.market import Market
from market_sim.mechanisms.mechanism import Mechanism, OutsideAssumptions
from market_sim.support.arrays import Bools, Floats
from market_sim.support.display import Block, Table
from market_sim.support.errors import MechanismError
from market_sim.support.text import counted, number

Source = Callable[[np.random.Generator, bool], Market]
"""Draws one of a user's own markets. It is told whether a timeline is wanted."""
_MOST_PAIRS = 8
_SIZES = (f"up to {SMALL} agents", f"{SMALL + 1} to {MEDIUM} agents", f"over {MEDIUM} agents")


class SearchGoal(NamedTuple):
    """What to look for in markets of one form."""

    properties: Sequence[str] = ()
    """Those of the truthful outcome, such as budget balance."""
    kinds: Sequence[Kind] = ()
    over_time: bool | None = None
    """Whether the markets are timelines. None takes a user's markets as they come."""


class Search:
    """One search in progress. A market counts once its examination is finished."""

    def __init__(
        self, mechanism: Mechanism, seed: int, source: Source | None = None, stream: int = 0
    ) -> None:
        self.markets = self.reports = 0
        self.coverage = Coverage(is_users=source is not None)
        self._mechanism, self._seed, self._source, self._stream = mechanism, seed, source, stream
        # Agents are sampled apart from the markets, which so do not depend on who wins.
        name = f"{seed} {stream}" if stream else seed
        self._rng, self._forms_rng = (random.Random(f"{use} {name}") for use in ("agents", "forms"))

    def markets_for(self, goal: SearchGoal) -> Iterator[Drawn]:
        """Markets without end."""
        if source := self._source:
            rng = np.random.default_rng([self._stream, self._seed])
            return (Drawn(source(rng, bool(goal.over_time))) for _ in itertools.count())
        if goal.over_time:
            large = LONG if self._mechanism.has_memory else (SMALL + 1, MEDIUM)
        else:  # a crowd seldom shows more of the other kinds, and takes much longer
            large = (MEDIUM + 1, LARGE if set(goal.kinds) <= {PRICE} else 2 * MEDIUM)
        drawn = draw_markets(self._seed, self._mechanism, self._stream, large)
        if self._mechanism.uses_solver and not set(goal.kinds) <= {PRICE}:
            return (each for each in drawn if agent_count(each.market) <= SMALL)
        return drawn

    def examine(self, drawn: Drawn, goal: SearchGoal) -> Suspicion | None:
        """Examine the first form of the market that the mechanism is meant for, if there is one."""
        mechanism, rng = self._mechanism, self._forms_rng
        # Its own settings come first, since a finding under those needs no parameters to replay.
        is_small = agent_count(drawn.market) < LONG[0] and (self._stream or self.markets > 12)
        if mechanism.small_arguments and is_small and rng.random() < 0.7:
            arguments = {**mechanism.small_arguments(rng, drawn.market), **mechanism.arguments}
            mechanism = replace(mechanism, arguments=arguments)
        forms = forms_of(drawn.market, mechanism, goal.over_time, rng)
        if goal.over_time and not all(kind.needs_timeline for kind in goal.kinds):
            # What a mechanism assumes of a round may rule out nearly every timeline.
            forms = itertools.chain(forms, forms_of(drawn.market, mechanism, False, rng))
        for market in forms:
            with contextlib.suppress(OutsideAssumptions):
                return self._examine(drawn._replace(market=market), mechanism, goal)
        self.coverage.unsuited += 1
        return None

    def _examine(self, drawn: Drawn, mechanism: Mechanism, goal: SearchGoal) -> Suspicion | None:
        market = drawn.market if mechanism.is_compiled else affordable(drawn.market, mechanism)
        try:
            allocation = mechanism.allocate(market, check_cover=False)
            if mechanism.plugin:
                check_repeatable(mechanism, market, 1)
            found = self._broken_promise(market, mechanism, goal.properties)
            for kind in goal.kinds:
                found = found or self._first_lie(market, mechanism, allocation, kind)
        except MechanismError:
            if not mechanism.uses_solver:
                raise
            self.markets += 1
            self.coverage.refused += 1
            return None
        self.markets += 1
        self.coverage.cut_down += market is not drawn.market
        traded = bool(allocation.done.any() or (allocation.bid >= 0).any())
        self.coverage.add(drawn._replace(market=market), traded)
        return found

    def _broken_promise(
        self, market: Market, mechanism: Mechanism, promised: Sequence[str]
    ) -> Suspicion | None:
        broken = (
            (p for p in check_properties(market, mechanism) if p in promised) if promised else ()
        )
        return next((Suspicion(name, market, mechanism) for name in broken), None)

    def _first_lie(
        self, market: Market, mechanism: Mechanism, allocation: Allocation, kind: Kind
    ) -> Suspicion | None:
        agents = _agents_to_screen(market, mechanism, allocation, self._rng)
        kinds = [kind]
        if kind is PRICE:
            # Only the search of a stay does not play the whole timeline for each lie.
            is_long = market.round_context.is_timeline and agent_count(market) >= LONG[0]
            kinds = [STAY] if is_long else [PRICE, STAY]
        referee = Referee(market, mechanism)
        for each in kinds:
            for liars in self._groups(agents, each):
                searched = each.screen(referee, liars)
                self.reports += searched.tried
                for lie in searched.candidates:
                    return Suspicion(each.name, lie.manipulation.truth, mechanism, lie)
        return None

    def _groups(self, agents: list[int], kind: Kind) -> list[tuple[int, ...]]:
        """Who tries to lie. For prices it is each agent, in order of promise."""
        if kind is PRICE:
            return [(agent,) for agent in agents]
        groups = list(itertools.combinations(sorted(agents), kind.liar_count))
        return self._rng.sample(groups, min(len(groups), _MOST_PAIRS))


def _agents_to_screen(
    market: Market, mechanism: Mechanism, allocation: Allocation, rng: random.Random
) -> list[int]:
    """Everyone in a small market; otherwise a few of each side."""
    jobs = len(market.values)
    if agent_count(market) <= SMALL:
        return list(strategic_agents(market, mechanism))
    rates = market.asks / market.bid_bundles.sizes
    asks = np.minimum.reduceat(rates, market.first_bid[:-1]) if len(rates) else rates
    agents = [jobs + j for j in _sample(asks, allocation.bid >= 0, rng)]
    if not mechanism.single_requester:
        agents += _sample(-market.values / market.job_bundles.sizes, allocation.done, rng)
    return [agent for agent in agents if agent in strategic_agents(market, mechanism)]


def _sample(rates: Floats, won: Bools, rng: random.Random) -> list[int]:
    """The marginal winner and loser, another winner, and one more. A low rate is a strong offer."""
    ranked = rates.argsort(kind="stable")
    winners, losers = ranked[won[ranked]].tolist(), ranked[~won[ranked]].tolist()
    if not len(rates):
        return []
    # A slip in an index shows at the ends of a list.
    other = rng.choice((0, len(rates) - 1, rng.randrange(len(rates))))
    another_winner = rng.sample(winners, min(len(winners), 1))
    return list(dict.fromkeys([*winners[-1:], *losers[:1], *another_winner, other]))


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
        self.timelines += market.round_context.is_timeline
        self.most_rounds = max(self.most_rounds, market.round_context.rounds)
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


class OutOfTime(Exception):
    """The search's time ran out."""


class Deadline:
    """Its `watch` is a mechanism's, and lets no clearing begin after the time `at`."""

    def __init__(self, at: float = math.inf) -> None:
        self.at = at

    @contextlib.contextmanager
    def watch(self, market: Market) -> Iterator[None]:
        if time.monotonic() >= self.at:
            raise OutOfTime
        try:
            yield
        except MechanismError as error:
            error.market = market  # one round alone does not replay what a mechanism remembers
            raise


def compile_kernels(mechanism: Mechanism) -> None:
    """Compiling must not use up a search's time. The kernel that learns needs a long run."""
    if mechanism.is_compiled:
        rng = random.Random(0)
        mechanism.allocate(random_market(rng, mechanism))
        if mechanism.has_memory:
            drawn = draw_markets(0, mechanism, large=LONG)
            crowd = next(each.market for each in drawn if agent_count(each.market) >= LONG[0])
            mechanism.allocate(next(forms_of(crowd, mechanism, True, rng)))
