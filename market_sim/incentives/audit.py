"""The audit of one market: its properties, and the best lie of each kind for each agent or pair."""

from __future__ import annotations

import contextlib
import itertools
import os
import random
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

from market_sim.incentives.bidder import strategic_agents
from market_sim.incentives.confirmation import Doubts, confirm
from market_sim.incentives.findings import Finding, Findings, as_lie, by_gain
from market_sim.incentives.lies import KINDS, PRICE, price
from market_sim.incentives.noise import OFTEN, STAGES, check_repeatable
from market_sim.incentives.properties import check_properties
from market_sim.incentives.referee import Referee
from market_sim.incentives.search import Kind
from market_sim.market.market import Market
from market_sim.market.shares import check_valuation
from market_sim.market.timeline import records_of, truthful
from market_sim.mechanisms.mechanism import Mechanism

MOST_PAIRS = 100
AS_DELIVERED = (
    "Deliveries can fail here, and every hire was taken as delivered. To count failures, and what "
    "a record does to later visits, run the scenario with deviations."
)
_BRINGS = {"price": "stay", "pair": "pair_with_side_payments"}
"""An audit for one of these kinds also tries its wider form."""


def audit_market(
    market: Market,
    mechanism: Mechanism,
    agents: Sequence[int],
    trials: int | None = None,
    kinds: Sequence[Kind] = (PRICE,),
    withhold: bool = False,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> Findings:
    """Check the truthful outcome, and search with up to `trials` lies for each agent or pair."""
    market = truthful(market)
    check_valuation(market)
    problems = check_properties(market, mechanism)
    if mechanism.plugin:
        check_repeatable(mechanism, market, OFTEN // 10)

    tried_kinds = _kinds_to_try([k for k in kinds if k.applies_to(mechanism)], market, withhold)
    partners = strategic_agents(market, mechanism)
    has_pairs = any(kind.liar_count > 1 for kind in tried_kinds)
    pairs = _pairs_with(agents, partners, MOST_PAIRS) if has_pairs else []
    groups: dict[int, Sequence[tuple[int, ...]]] = {1: [(agent,) for agent in agents], 2: pairs}
    done, total = 0, sum(len(groups[kind.liar_count]) for kind in tried_kinds)
    referee, tried = Referee(market, mechanism), 0
    lies: list[Finding] = []
    withheld: list[Finding] = []
    doubts: Doubts = []
    for kind in tried_kinds:
        with _mapper(kind, referee) as each_of:
            search = partial(_search_and_confirm, referee, kind, trials, doubts)
            for count, lie, with_fewer_bids in each_of(search, groups[kind.liar_count]):
                tried, done = tried + count, done + 1
                if lie:
                    lies.append(lie)
                if with_fewer_bids:
                    withheld.append(with_fewer_bids)
                on_progress(done, total)
    return Findings(
        mechanism.label,
        problems,
        len(agents),
        tried,
        by_gain(as_lie(lie) for lie in lies if lie.report),
        by_gain(map(as_lie, withheld)) if withhold else None,
        has_budget=mechanism.has_budget,
        lies=_best_of_each(lies),
        notes=tuple(_notes(kinds, market, mechanism, agents, len(pairs))),
        unconfirmed=sorted(set(doubts) - {lie.agents for lie in lies}),
    )


def _kinds_to_try(kinds: Sequence[Kind], market: Market, withhold: bool) -> list[Kind]:
    names = {kind.name for kind in kinds}
    names |= {_BRINGS[name] for name in names & _BRINGS.keys()}
    tried = [KINDS[name] for name in sorted(names - {PRICE.name})]
    if withhold or PRICE in kinds:
        tried.insert(0, replace(price.KIND, withholds=withhold))
    return [kind for kind in tried if market.round_context.is_timeline or not kind.needs_timeline]


def _search_and_confirm(
    referee: Referee, kind: Kind, trials: int | None, doubts: Doubts, liars: tuple[int, ...]
) -> tuple[int, Finding | None, Finding | None]:
    """How many lies were tried, the best one, and the best one that holds bids back."""
    candidates, tried, withheld = kind.search(referee, liars, trials)
    lie, fewer = (confirm(referee, each, doubts, STAGES[-1]) for each in (candidates, withheld))
    return tried, lie, fewer


@contextlib.contextmanager
def _mapper(kind: Kind, referee: Referee) -> Iterator[Callable[..., Iterator[Any]]]:
    """A `map`, on threads where they help. Only the price searches share nothing with each other.

    The compiled kernels release the interpreter, and on a large market they are most of the time.
    """
    mechanism, is_large = referee.mechanism, len(referee.truth.asks) >= 100
    threaded = is_large and mechanism.is_compiled and not mechanism.uses_solver
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, 8))
    try:
        yield pool.map if threaded and kind.name == PRICE.name else map
    finally:
        pool.shutdown(cancel_futures=True)


def _best_of_each(lies: Iterable[Finding]) -> list[Finding]:
    """One finding for each kind and its agents, the best first."""

    def rank(lie: Finding) -> tuple[bool, float]:
        return not lie.needs_side_payments, lie.gain

    best: dict[tuple[str, tuple[str, ...]], Finding] = {}
    for lie in lies:
        key = lie.kind, lie.agents
        best[key] = max(best.get(key, lie), lie, key=rank)
    return sorted(best.values(), key=rank, reverse=True)


def _notes(
    kinds: Sequence[Kind], market: Market, mechanism: Mechanism, agents: Sequence[int], pairs: int
) -> Iterator[str]:
    if not any(kind.applies_to(mechanism) for kind in kinds):
        yield "No lie was tried, because the mechanism declares no attribute as reported."
    if mechanism.strategic and set(agents) <= set(strategic_agents(market, mechanism)):
        yield f"Only {mechanism.strategic} were tried, since only they are declared strategic."
    for kind in reversed(kinds):
        if kind.needs_timeline and not market.round_context.is_timeline:
            yield f"No `{kind.name}` lie was tried, because this market is not a timeline."
    if _can_fail(market):
        yield AS_DELIVERED
    if pairs == MOST_PAIRS:
        yield f"Only a sample of {pairs} pairs was tried. Name agents to choose among them."


def _can_fail(market: Market) -> bool:
    """Whether it comes from a run in which some provider may not deliver."""
    records = records_of(market) if market.facts.has_hidden else ()
    return any(record.get("hidden", {}).get("reliability", 1) != 1 for record in records)


def _pairs_with(agents: Sequence[int], everyone: range, most: int) -> list[tuple[int, ...]]:
    """Pairs that have one of `agents`, or a fixed sample of them. Those with two come first."""
    rng = random.Random(0)

    def some(numbers: Sequence[int]) -> list[int]:
        return rng.sample(numbers, min(len(numbers), most))

    chosen = some(agents)
    among = list(itertools.combinations(chosen, 2))
    outside = [(a, b) for b in some(everyone) if b not in agents for a in chosen]
    rng.shuffle(among)
    return [tuple(sorted(pair)) for pair in (*among, *outside)[:most]]
