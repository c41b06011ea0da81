"""The audit of one market, for any kinds of lie."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import cast

from market_sim.incentives.audit import TRIALS, audit_market, default_trials
from market_sim.incentives.bidder import Report, reporters
from market_sim.incentives.findings import Findings, Lie
from market_sim.incentives.lies.certify import first_certain
from market_sim.incentives.lies.kinds import PAIR, POOLED_PAIR, PRICE, STAY, TIME, Kind
from market_sim.incentives.lies.pair import pairs_with
from market_sim.incentives.lies.ploy import Ploy
from market_sim.incentives.lies.price import Course
from market_sim.incentives.lies.referee import Referee
from market_sim.incentives.lies.search import QUICK, search_ploys
from market_sim.incentives.manipulation import Manipulation
from market_sim.market.market import Market
from market_sim.market.timeline import stay_of, truthful
from market_sim.mechanisms.mechanism import Mechanism

MOST_PAIRS = 100
_TINY = 8


def audit_lies(
    market: Market,
    mechanism: Mechanism,
    agents: Sequence[int],
    kinds: Sequence[Kind] = (PRICE,),
    trials: int | None = None,
    withhold: bool = False,
    on_progress: Callable[[float], None] = lambda share: None,
) -> Findings:
    """Check the truthful outcome, and find the best lie of each kind for each agent or pair."""
    market, everyone = truthful(market), reporters(market, mechanism)
    is_timeline = market.occasion.is_timeline
    wanted = {STAY if kind is PRICE else kind for kind in kinds}
    # A pair whose members cannot both gain is also tried with side payments.
    wanted |= {POOLED_PAIR} if PAIR in wanted else set()
    pairs = pairs_with(agents, everyone, MOST_PAIRS) if POOLED_PAIR in wanted else []
    searches = [
        (kind, liars)
        for kind in sorted(wanted, key=lambda kind: kind.name)
        if is_timeline or not kind.needs_timeline
        for liars in (pairs if kind.liars > 1 else [(agent,) for agent in agents])
    ]
    priced = agents if PRICE in kinds or withhold else []
    steps = len(priced) + len(searches)
    findings = audit_market(
        market,
        mechanism,
        priced,
        trials or default_trials(mechanism),
        withhold,
        lambda done: on_progress(done / steps),
    )

    best = {
        (each.kind, each.agents): each
        for each in (as_manipulation(market, lie) for lie in findings.deviations)
    }
    referee, tried = Referee(market, mechanism), findings.reports_tried
    # VCG enumerates a tiny market, which is as quick as any other mechanism.
    budget = trials or (TRIALS if len(everyone) <= _TINY else default_trials(mechanism))
    for done, (kind, liars) in enumerate(searches, len(priced) + 1):
        own_budget = budget if kind.liars == 1 or trials else max(budget // 3, QUICK)
        candidates, count = search_ploys(referee, kind.ploys(market, liars), own_budget)
        tried += count
        if found := first_certain(referee, candidates):
            key = found.kind, found.agents
            best[key] = max(best.get(key, found), found, key=_rank)
        on_progress(done / steps)
    return replace(
        findings,
        agents_audited=len(agents),
        reports_tried=tried,
        lies=sorted(best.values(), key=_rank, reverse=True),
        notes=tuple(_notes(kinds, is_timeline, len(pairs))),
    )


def _rank(lie: Manipulation) -> tuple[bool, float]:
    return not lie.needs_side_payments, lie.gain


def _notes(kinds: Sequence[Kind], is_timeline: bool, pairs: int) -> Iterator[str]:
    for kind in (TIME, STAY):
        if kind in kinds and not is_timeline:
            yield f"No `{kind.name}` lie was tried, because this market is not a timeline."
    if pairs == MOST_PAIRS:
        yield f"Only a sample of {pairs} pairs was tried. Name agents to choose among them."


def price_ploy(
    market: Market, agent: int, report: Report, rounds: Sequence[int] | None
) -> tuple[Ploy, Report]:
    """A report that an agent makes in these rounds of a timeline, or in all, as a ploy."""
    plain = Ploy(market, (agent,))
    if not market.occasion.is_timeline:
        return plain, report
    said = (report if not rounds or r in rounds else plain.start for r in stay_of(market, agent))
    return Course(market, (agent,)), tuple(price for each in said for price in each)


def as_manipulation(market: Market, lie: Lie) -> Manipulation:
    agent = [*market.job_ids, *market.provider_ids].index(lie.agent)
    ploy, prices = price_ploy(market, agent, cast(Report, lie.report), lie.rounds)
    amounts = lie.truthful_utility, lie.utility, lie.gain
    lied, how = ploy.reporting(prices), ploy.told(prices)
    return Manipulation(ploy.kind, (lie.agent,), *amounts, lied, how, None, lie.ci_low, lie.ci_high)
