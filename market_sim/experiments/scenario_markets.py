"""Random markets with the agents that a scenario brings."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from market_sim.experiments.plan import Plan
from market_sim.incentives.fitting import LONG, with_stays
from market_sim.incentives.random_markets import MANY_ROUNDS, MEDIUM, SMALL
from market_sim.incentives.shrink import renumbered
from market_sim.inputs.group_keys import is_only_at_start
from market_sim.market.allocation import no_trade
from market_sim.market.market import Market, agents_of, build_market
from market_sim.market.round_context import RoundContext
from market_sim.mechanisms.mechanism import Mechanism
from market_sim.mechanisms.rules import Clearing
from market_sim.simulation.agents import AgentBatch
from market_sim.simulation.marketplace import Marketplace
from market_sim.simulation.policies.base import TRUTHFUL
from market_sim.simulation.prepared import PreparedScenario
from market_sim.simulation.state import State, opening_state

_MOST_ROUNDS, _MOST_AGENTS = 200, 400
"""A timeline ends at either of these."""


class _Idle:
    """A rule under which nobody trades, so that the agents do not depend on any mechanism."""

    def parameters(self) -> inspect.Signature:
        return inspect.Signature()

    def start(self, arguments: Mapping[str, Any]) -> Clearing:
        return no_trade


class ScenarioMarkets:
    """Draws a stretch of one of a scenario's worlds. Half the time, only some agents are kept."""

    def __init__(self, plan: Plan) -> None:
        idle = Mechanism("idle", "", False, False, (), _Idle(), is_compiled=False)
        self._points = [
            replace(
                point.prepared, mechanism=idle, policies=[TRUTHFUL] * len(point.prepared.groups)
            )
            for point in plan.points
        ]

    def __call__(self, rng: np.random.Generator, over_time: bool) -> Market:
        prepared = self._points[rng.integers(len(self._points))]
        is_long = over_time and rng.random() < 0.25
        rounds, most = int(rng.integers(1 + over_time, 7)), _MOST_AGENTS
        if is_long:
            rounds, most = (_MOST_ROUNDS, most) if rng.random() < 0.3 else (MANY_ROUNDS, LONG[1])
        market = _stretch(prepared, rng, rounds, over_time, most)
        if is_long or rng.random() < 0.5:
            return market
        # Few agents have more power over prices, and a small market is searched in full.
        everyone, most = agents_of(market), rng.choice((SMALL // 2, SMALL, SMALL, MEDIUM // 2))
        kept = {everyone[i].id for i in rng.permutation(len(everyone))[:most]}
        jobs = (job for job in market.jobs if job.id in kept)
        return build_market(
            jobs, (p for p in market.providers if p.id in kept), market.round_context
        )


def _stretch(
    prepared: PreparedScenario, rng: np.random.Generator, rounds: int, over_time: bool, most: int
) -> Market:
    """The visits of so many rounds as a timeline, or else those who are there in the last."""
    world, last = prepared.world(int(rng.integers(2**31))), prepared.calendar.rounds
    before = int(rng.integers(max(last - rounds, 0) + 1))
    if any(is_only_at_start(group.spec.arrivals) for group in prepared.groups):
        before = 0  # a group that arrives only at the start would otherwise never be met
    seen: list[AgentBatch] = []

    def is_enough(state: State) -> bool:
        present = state.previous
        is_new = present.visits["first_round"] == state.round
        seen.append(present.take(is_new.nonzero()[0]) if over_time else present)
        is_full = over_time and len(seen) > 1 and sum(len(each.visits) for each in seen) >= most
        return len(seen) >= rounds or is_full

    start = opening_state(prepared, before)
    Marketplace(prepared, world, [], snapshot=start).run(until=is_enough)
    batch = AgentBatch.join(seen if over_time else seen[-1:]).in_order()
    market = batch.market(prepared.group_names, world.facts_of(batch.visits, True))
    # An agent who comes back is there more than once, and each visit needs an id of its own.
    market = renumbered(market)
    if not over_time:
        return with_stays(
            market, [{}] * len(batch.visits), RoundContext(valuation=prepared.valuation)
        )
    stays = [
        {"arrival": first - before, "deadline": min(deadline - before, len(seen))}
        for first, deadline in batch.visits[["first_round", "last_round"]].tolist()
    ]
    over_all = RoundContext(None, len(seen), prepared.calendar.interval, 0, 0, prepared.valuation)
    return with_stays(market, stays, over_all)
