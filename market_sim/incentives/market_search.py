"""The examination of one random market after another, for the properties that are in question."""

from __future__ import annotations

import contextlib
import itertools
import math
import random
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from market_sim.incentives.affordable import FEW_LINES, MOST_LINES, affordable, first_agents
from market_sim.incentives.bidder import strategic_agents
from market_sim.incentives.confirmation import Doubts
from market_sim.incentives.counterexample import Counterexample, Suspicion, counterexample_of
from market_sim.incentives.coverage import Examined, LeftOut
from market_sim.incentives.fitting import FEW_ROUNDS, LONG, VERY_LONG, forms_of, with_capacities
from market_sim.incentives.lies import PRICE, STAY
from market_sim.incentives.noise import check_repeatable
from market_sim.incentives.properties import check_properties
from market_sim.incentives.random_markets import (
    LARGE,
    MANY_ROUNDS,
    MEDIUM,
    SMALL,
    Drawn,
    agent_count,
    draw_markets,
    random_market,
)
from market_sim.incentives.referee import Referee
from market_sim.incentives.search import Kind
from market_sim.market.allocation import Allocation, shares_of
from market_sim.market.facts import AttributeReads, MissingAttributeError, noting_reads
from market_sim.market.market import Market
from market_sim.market.shares import check_valuation
from market_sim.market.timeline import stay_of
from market_sim.mechanisms.mechanism import Mechanism, OutsideAssumptions
from market_sim.support.arrays import Bools, Floats
from market_sim.support.errors import MechanismError

Source = Callable[[np.random.Generator, bool], Market]
"""Draws one of a user's own markets. It is told whether a timeline is wanted."""
Confirm = Callable[[Suspicion, Doubts], Counterexample | None]
_MOST_GROUPS = 8


class SearchGoal(NamedTuple):
    """What to look for in markets of one form."""

    properties: Sequence[str] = ()
    """Those of the truthful outcome, such as budget balance."""
    kinds: Sequence[Kind] = ()
    over_time: bool | None = None
    """Whether the markets are timelines. None takes a user's markets as they come."""
    needs_trade: bool = False
    """Whether to pass over a market in which nothing trades under the truth."""


class Search:
    """One stream of markets. What it finds in each depends only on the seed and the stream."""

    def __init__(
        self,
        mechanism: Mechanism,
        seed: int,
        source: Source | None = None,
        stream: int = 0,
        confirm: Confirm = counterexample_of,
    ) -> None:
        self._mechanism, self._seed, self._source, self._stream = mechanism, seed, source, stream
        self._confirm, self._examined = confirm, 0
        # Agents are sampled apart from the markets, which so do not depend on who wins.
        name = f"{seed} {stream}" if stream else seed
        self._rng, self._forms_rng = (random.Random(f"{use} {name}") for use in ("agents", "forms"))

    def markets_for(self, goal: SearchGoal) -> Iterator[Drawn]:
        """Markets without end."""
        mechanism = self._mechanism
        if source := self._source:
            rng = np.random.default_rng([self._stream, self._seed])
            return (Drawn(source(rng, bool(goal.over_time))) for _ in itertools.count())
        if not goal.over_time:  # a crowd seldom shows more of the other kinds, and takes longer
            large = [(MEDIUM + 1, LARGE if set(goal.kinds) <= {PRICE} else 2 * MEDIUM)]
        elif mechanism.has_memory or mechanism.has_context:
            large = [LONG, VERY_LONG]
        else:  # every round is the same to it
            large = [(SMALL + 1, MEDIUM)]
        drawn = draw_markets(self._seed, mechanism, self._stream, large)
        if mechanism.capacity:
            lots = random.Random(f"capacities {self._seed} {self._stream}")
            drawn = (each._replace(market=with_capacities(each.market, lots)) for each in drawn)
        if mechanism.uses_solver and (mechanism.valuation or not set(goal.kinds) <= {PRICE}):
            return (each for each in drawn if agent_count(each.market) <= SMALL)
        return drawn

    def examine(self, drawn: Drawn, goal: SearchGoal, is_strict: bool = True) -> Examined:
        """Examine the first form of the market that the mechanism is meant for, if there is one.

        Unless it `is_strict`, a missing attribute only leaves the market out.
        """
        mechanism, rng = self._mechanism, self._forms_rng
        self._examined += 1
        # Its own settings come first, since a finding under those needs no parameters to replay.
        is_small = agent_count(drawn.market) < LONG[0] and (self._stream or self._examined > 13)
        if mechanism.small_arguments and is_small and rng.random() < 0.7:
            arguments = {**mechanism.small_arguments(rng, drawn.market), **mechanism.arguments}
            mechanism = replace(mechanism, arguments=arguments)
        forms = forms_of(drawn.market, mechanism, goal.over_time, rng)
        if goal.over_time and not all(kind.needs_timeline for kind in goal.kinds):
            # What a mechanism assumes of a round may rule out nearly every timeline.
            forms = itertools.chain(forms, forms_of(drawn.market, mechanism, False, rng))
        reads = AttributeReads()
        try:
            for market in forms:
                with contextlib.suppress(OutsideAssumptions), noting_reads(reads):
                    examined = self._examine(drawn._replace(market=market), mechanism, goal)
                    return examined._replace(reads=reads)
        except MissingAttributeError as error:
            if is_strict:
                raise
            reads.raised.add(error.name)
        except MechanismError:
            if not mechanism.uses_solver:
                raise
            return Examined(LeftOut.REFUSED)
        return Examined(LeftOut.UNSUITED, reads=reads)

    def _examine(self, drawn: Drawn, mechanism: Mechanism, goal: SearchGoal) -> Examined:
        lines = MOST_LINES if set(goal.kinds) <= {PRICE} else FEW_LINES
        market = (
            drawn.market if mechanism.is_compiled else affordable(drawn.market, mechanism, lines)
        )
        allocation = mechanism.allocate(market, check_cover=False)
        if market.valuation:  # so that a fault in it shows, whichever property is in question
            check_valuation(market)
            shares_of(market, allocation)
        traded = bool(allocation.done.any() or (allocation.bid >= 0).any())
        is_too_long = allocation.by_chance and market.round_context.rounds > MANY_ROUNDS
        if goal.kinds and (is_too_long or (goal.needs_trade and not traded)):
            return Examined(LeftOut.PASSED_OVER, by_chance=allocation.by_chance)
        if mechanism.plugin:
            check_repeatable(mechanism, market, 1)

        found, doubts, tried = dict[str, Counterexample](), Doubts(), 0
        for name in check_properties(market, mechanism) if goal.properties else ():
            suspicion = Suspicion(name, market, mechanism)
            if name in goal.properties and (sure := self._confirm(suspicion, doubts)):
                found[name] = sure
        searches = (self._lies(market, mechanism, allocation, kind) for kind in goal.kinds)
        for count, suspected in () if found else itertools.chain.from_iterable(searches):
            tried += count
            if suspected and (sure := self._confirm(suspected, doubts)):
                found[sure.broken] = sure
                break
        return Examined.of(drawn._replace(market=market))._replace(
            was_cut_down=market is not drawn.market,
            traded=traded,
            tried=tried,
            doubts=len(doubts),
            by_chance=allocation.by_chance,
            found=found,
        )

    def _lies(
        self, market: Market, mechanism: Mechanism, allocation: Allocation, kind: Kind
    ) -> Iterator[tuple[int, Suspicion | None]]:
        """For each agent or pair in turn, how many lies it tried, and one that seems to pay."""
        agents, kinds = _agents_to_screen(market, mechanism, allocation, self._rng), [kind]
        if kind is PRICE:
            # Only the search of a stay does not play the whole timeline for each lie.
            is_long = market.round_context.is_timeline and agent_count(market) >= LONG[0]
            kinds = [STAY] if is_long else [PRICE, STAY]
        referee = Referee(market, mechanism)
        for each in kinds:
            for liars in self._groups(referee, agents, each):
                candidates, tried, _ = each.screen(referee, liars)
                truths = ((lie.manipulation.truth, lie) for lie in candidates)
                suspicions = (Suspicion(each.name, truth, mechanism, lie) for truth, lie in truths)
                yield tried, next(suspicions, None)

    def _groups(self, referee: Referee, agents: list[int], kind: Kind) -> list[tuple[int, ...]]:
        """Who tries to lie. For prices it is each agent, in order of promise."""
        market, mechanism, rng = referee.truth, referee.mechanism, self._rng
        if kind is PRICE:
            return [(agent,) for agent in agents]
        if kind is STAY and market.round_context.rounds > MANY_ROUNDS:
            return [(agent,) for agent in _spanning(market, mechanism, rng)]
        most = _MOST_GROUPS
        if kind.liar_count > 1 and market.round_context.is_timeline:
            most //= 2  # two stays are replayed for each lie
            if market.round_context.rounds > FEW_ROUNDS:
                return _pairs_who_meet(market, mechanism, agents[:most], rng)
        groups = list(itertools.combinations(sorted(agents), kind.liar_count))
        return rng.sample(groups, min(len(groups), most))


def _agents_to_screen(
    market: Market, mechanism: Mechanism, allocation: Allocation, rng: random.Random
) -> list[int]:
    """Everyone in a small market; otherwise a few of each side."""
    jobs, everyone = len(market.values), strategic_agents(market, mechanism)
    if agent_count(market) <= SMALL:
        return list(everyone)
    rates = market.asks / market.bid_bundles.sizes
    asks = np.minimum.reduceat(rates, market.first_bid[:-1]) if len(rates) else rates
    agents = [jobs + j for j in _sample(asks, allocation.bid >= 0, rng)]
    if not mechanism.single_requester:
        agents += _sample(-market.values / market.job_bundles.sizes, allocation.done, rng)
    return [agent for agent in agents if agent in everyone]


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


def _spanning(timeline: Market, mechanism: Mechanism, rng: random.Random) -> Iterator[int]:
    """Agents whose stays together span every round that any stay does.

    A mechanism may learn from just one round, and a lie pays only for one who is there after it.
    So each is among those who stay longest, and is there in the last round of the one before.
    """
    stays = {agent: stay_of(timeline, agent) for agent in strategic_agents(timeline, mechanism)}
    round = 1
    while round < timeline.round_context.rounds:
        there = [agent for agent, stay in stays.items() if round in stay[:-1]]
        if not there:
            round += 1
            continue
        yield (agent := rng.choice(sorted(there, key=lambda each: stays[each].stop)[-2:]))
        round = stays[agent][-1]


def _pairs_who_meet(
    timeline: Market, mechanism: Mechanism, agents: list[int], rng: random.Random
) -> list[tuple[int, ...]]:
    """Each agent with another who is there when it comes. A lie then replays only a few rounds."""
    stays = {agent: stay_of(timeline, agent) for agent in strategic_agents(timeline, mechanism)}
    pairs: list[tuple[int, ...]] = []
    for agent in agents:
        if others := [b for b, stay in stays.items() if b != agent and stays[agent].start in stay]:
            pairs.append(tuple(sorted((agent, rng.choice(others)))))
    return pairs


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


def warm_up(mechanism: Mechanism, source: Source | None) -> None:
    """Compile and import what the mechanism needs, which must not use up a search's time."""
    rng = random.Random(0)
    first = source(np.random.default_rng(0), False) if source else random_market(rng, mechanism)
    markets = list(forms_of(first_agents(first, SMALL), mechanism, False, rng))
    if mechanism.is_compiled and mechanism.has_memory:  # the kernel that learns needs a long run
        drawn = draw_markets(0, mechanism, large=[LONG])
        crowd = next(each.market for each in drawn if agent_count(each.market) >= LONG[0])
        markets.append(next(forms_of(crowd, mechanism, True, rng)))
    for market in markets:
        with contextlib.suppress(OutsideAssumptions, MissingAttributeError, MechanismError):
            mechanism.allocate(market, check_cover=False)
