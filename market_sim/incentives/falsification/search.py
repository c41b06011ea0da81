"""The examination of one random market after another, for the properties that are in question."""

from __future__ import annotations

import contextlib
import itertools
import random
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from market_sim.incentives.audit import check_properties
from market_sim.incentives.bidder import Bidder
from market_sim.incentives.falsification.affordable import affordable
from market_sim.incentives.falsification.coverage import Coverage
from market_sim.incentives.falsification.fitting import LONG, forms_of
from market_sim.incentives.falsification.random_markets import (
    LARGE,
    MEDIUM,
    SMALL,
    Drawn,
    agent_count,
    draw_markets,
)
from market_sim.incentives.falsification.screening import Gain, agents_to_screen, screen_agent
from market_sim.incentives.lies.kinds import PRICE, STAY, Kind
from market_sim.incentives.lies.referee import Referee
from market_sim.incentives.lies.search import QUICK, Candidate, search_ploys
from market_sim.incentives.repeatability import OFTEN, check_repeatable
from market_sim.market.allocation import Allocation
from market_sim.market.market import Market
from market_sim.mechanisms.mechanism import Mechanism, OutsideAssumptions
from market_sim.support.errors import MechanismError

Source = Callable[[np.random.Generator, bool], Market]
"""Draws one of a user's own markets. It is told whether a timeline is wanted."""
_MOST_PAIRS = 8


class Quest(NamedTuple):
    """What to look for in markets of one form."""

    properties: Sequence[str] = ()
    """Those of the truthful outcome, such as budget balance."""
    kinds: Sequence[Kind] = ()
    over_time: bool | None = None
    """Whether the markets are timelines. None takes a user's markets as they come."""


class Suspicion(NamedTuple):
    """A market in which the `property` seems to fail. It has yet to be certified and shrunk."""

    property: str
    market: Market
    mechanism: Mechanism
    """With any arguments that were drawn for this market."""
    lie: Gain | Candidate | None = None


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

    def markets_for(self, quest: Quest) -> Iterator[Drawn]:
        """Markets without end."""
        if source := self._source:
            rng = np.random.default_rng([self._stream, self._seed])
            return (Drawn(source(rng, bool(quest.over_time))) for _ in itertools.count())
        if quest.over_time:
            large = LONG if self._mechanism.has_memory else (SMALL + 1, MEDIUM)
        else:  # a crowd seldom shows more of the other kinds, and takes much longer
            large = (MEDIUM + 1, LARGE if set(quest.kinds) <= {PRICE} else 2 * MEDIUM)
        drawn = draw_markets(self._seed, self._mechanism, self._stream, large)
        if self._mechanism.uses_solver and not set(quest.kinds) <= {PRICE}:
            return (each for each in drawn if agent_count(each.market) <= SMALL)
        return drawn

    def examine(self, drawn: Drawn, quest: Quest) -> Suspicion | None:
        """Examine the first form of the market that the mechanism is meant for, if there is one."""
        mechanism, rng = self._mechanism, self._forms_rng
        # Its own settings come first, since a finding under those needs no parameters to replay.
        is_small = agent_count(drawn.market) < LONG[0] and (self._stream or self.markets > 12)
        if mechanism.small_arguments and is_small and rng.random() < 0.7:
            arguments = {**mechanism.small_arguments(rng, drawn.market), **mechanism.arguments}
            mechanism = replace(mechanism, arguments=arguments)
        forms = forms_of(drawn.market, mechanism, quest.over_time, rng)
        if quest.over_time and not all(kind.needs_timeline for kind in quest.kinds):
            # What a mechanism assumes of a round may rule out nearly every timeline.
            forms = itertools.chain(forms, forms_of(drawn.market, mechanism, False, rng))
        for market in forms:
            with contextlib.suppress(OutsideAssumptions):
                return self._examine(drawn._replace(market=market), mechanism, quest)
        self.coverage.unsuited += 1
        return None

    def _examine(self, drawn: Drawn, mechanism: Mechanism, quest: Quest) -> Suspicion | None:
        market = drawn.market if mechanism.is_compiled else affordable(drawn.market, mechanism)
        try:
            allocation = mechanism.allocate(market, check_cover=False)
            if mechanism.plugin:
                check_repeatable(mechanism, market, 1)
            found = self._broken_promise(market, mechanism, quest.properties)
            for kind in quest.kinds:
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
        agents = agents_to_screen(market, mechanism, allocation, self._rng)
        if kind is PRICE and market.occasion.is_timeline and agent_count(market) >= LONG[0]:
            kind = STAY  # whose search does not play the whole timeline for each lie
        if kind is PRICE:
            for agent in agents:
                gain, tried = screen_agent(Bidder(market, mechanism, agent))
                self.reports += tried
                if gain:
                    liar = Bidder(gain.market, mechanism, gain.agent, gain.rounds)
                    for report in (liar.truth, gain.report):
                        check_repeatable(mechanism, liar.reporting(report), OFTEN)
                    return Suspicion(kind.name, gain.market, mechanism, gain)
            kind = STAY
        groups = list(itertools.combinations(sorted(agents), kind.liars))
        # Under a slow solver, a glance at many markets finds more than a long look at a few.
        referee, budget = Referee(market, mechanism), QUICK // (4 if mechanism.uses_solver else 1)
        for liars in self._rng.sample(groups, min(len(groups), _MOST_PAIRS)):
            ploys = kind.ploys(market, liars)[: budget // 3]
            paying, tried = search_ploys(referee, ploys, budget, True)
            self.reports += tried
            if paying:
                return Suspicion(kind.name, market, mechanism, paying[0])
        return None
