"""The search of random markets for one where a mechanism breaks its word."""

from __future__ import annotations

import contextlib
import itertools
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from market_sim.incentives.audit import audit_market
from market_sim.incentives.bidder import strategic_agents
from market_sim.incentives.counterexample import (
    Counterexample,
    counterexample_of,
    numbers_of,
    smaller,
    tables_in_full,
)
from market_sim.incentives.findings import Findings, as_lie
from market_sim.incentives.lies import KINDS, PRICE
from market_sim.incentives.market_search import (
    Coverage,
    Deadline,
    OutOfTime,
    Search,
    SearchGoal,
    Source,
    compile_kernels,
)
from market_sim.incentives.random_markets import SMALL, Drawn, agent_count
from market_sim.incentives.search import Kind
from market_sim.market.market import Market
from market_sim.mechanisms.mechanism import Mechanism
from market_sim.support.display import Block, Displayed, blocks_of
from market_sim.support.text import counted

# Shrinking can get stuck a little above a small size. The same fault then mostly shows in one of
# the next small markets. A much larger counterexample is of a fault that needs a crowd.
_MAYBE_STUCK = 20
_SECOND_LOOK = 400
_AUDITED_IN_FULL = 12
"""In a counterexample with more agents than this, a full audit would take long."""
_SHRINK_SECONDS = 30


@dataclass(frozen=True, repr=False)
class Falsification(Displayed):
    """`market` is a small counterexample and `findings` its audit; both are None without one."""

    mechanism: str
    markets_tried: int
    reports_tried: int
    market: Market | None = None
    findings: Findings | None = None
    markets_traded: int = 0
    """In how many of the markets a job was done or a provider hired, with everyone truthful."""
    _coverage: Coverage | None = field(default=None, compare=False)
    _note: str = ""

    def __repr__(self) -> str:
        nothing = "nothing found" if self.markets_traded or not self._coverage else "nothing traded"
        return f"<Falsification of {self.mechanism}: {self.market or nothing!r}>"

    def _blocks(self) -> list[Block]:
        if self.market is None or self.findings is None:
            return self._nothing_found()
        found = f"{self.mechanism} fails on random market {self.markets_tried:,}, which shrinks to:"
        blocks = [found, *tables_in_full(self.market), *blocks_of(self.findings)]
        return [*blocks, self._note] if self._note else blocks

    def _nothing_found(self) -> list[Block]:
        headline = (
            f"{self.mechanism}: no violation found in {counted(self.markets_tried, 'market')} "
            f"and {counted(self.reports_tried, 'report')}."
        )
        caution = "A search can miss a violation: this is evidence, and no more."
        if self._coverage is None:
            return [headline, caution]
        covered = self._coverage.described()
        if self.markets_traded:
            traded = f"Something traded in {counted(self.markets_traded, 'market')}."
            return [f"{headline} {traded}", *covered, caution]
        advice = "Try more markets, or take them from a scenario in which the mechanism trades."
        if not self._coverage.is_users:
            advice += " The tasks of these markets are named t1 to t4."
        return [
            f"{headline} But nothing traded in any market, so this shows nothing.",
            *covered,
            advice,
        ]


class _Audited(NamedTuple):
    """A counterexample's market with its audit, as `falsify` shows them."""

    market: Market
    findings: Findings
    note: str


def falsify(
    mechanism: Mechanism,
    seed: int,
    markets: int,
    seconds: float,
    kinds: Sequence[Kind] = (PRICE,),
    timelines: bool = False,
    source: Source | None = None,
    on_progress: Callable[[float], None] = lambda share: None,
) -> Falsification:
    compile_kernels(mechanism)
    deadline, began, missed_by_audit = Deadline(), time.monotonic(), []
    search = Search(replace(mechanism, watch=deadline.watch), seed, source)
    goals = _goals(mechanism, kinds, timelines)
    streams = (zip(search.markets_for(goal), itertools.repeat(goal)) for goal in goals)
    cases = itertools.islice(itertools.chain.from_iterable(zip(*streams, strict=True)), markets)

    def first_of(candidates: Iterable[tuple[Drawn, SearchGoal]]) -> _Audited | None:
        with contextlib.suppress(OutOfTime):
            for drawn, goal in candidates:
                if suspicion := search.examine(drawn, goal):
                    untimed = replace(suspicion.mechanism, watch=mechanism.watch)
                    if found := counterexample_of(suspicion._replace(mechanism=untimed)):
                        if audited := _small_and_audited(found, mechanism):
                            return audited
                        missed_by_audit.append(found)
                deadline.at = began + seconds  # only now, so the first market is finished
                on_progress(max(search.markets / markets, (time.monotonic() - began) / seconds))
        return None

    def result(found: _Audited | None) -> Falsification:
        market, findings, note = found or (None, None, "")
        counts, traded = (search.markets, search.reports), search.coverage.markets_traded
        name = findings.mechanism if findings else mechanism.label
        return Falsification(name, *counts, market, findings, traded, search.coverage, note)

    found = first_of(cases)
    if found is None and missed_by_audit:
        found = _as_it_stands(missed_by_audit[-1], mechanism)
    first = result(found)
    if found and SMALL < agent_count(found.market) <= _MAYBE_STUCK:
        soon = itertools.islice(cases, _SECOND_LOOK)
        if smaller := first_of(case for case in soon if agent_count(case[0].market) <= SMALL):
            return result(smaller)
    return first


def _goals(mechanism: Mechanism, kinds: Sequence[Kind], timelines: bool) -> list[SearchGoal]:
    """Only the kinds that need timelines get them, unless all are to."""
    promised = ("feasible", *mechanism.claims)
    if timelines or mechanism.has_memory:
        return [SearchGoal(promised, kinds, True)]
    alone = SearchGoal(promised, [kind for kind in kinds if not kind.needs_timeline])
    over_time = SearchGoal(promised, [kind for kind in kinds if kind.needs_timeline], True)
    return [goal for goal in (alone, over_time) if goal.kinds]


def _small_and_audited(found: Counterexample, mechanism: Mechanism) -> _Audited | None:
    """None if `audit`, with its own budget and no hint, does not find the lie again."""
    for for_audit in (False, True):  # the second is slow, and seldom needed
        audited = _audited(smaller(found, mechanism, _SHRINK_SECONDS, for_audit), mechanism)
        if audited.findings.lies or not found.lie:
            return audited
    return None


def _audited(found: Counterexample, mechanism: Mechanism) -> _Audited:
    market, mechanism, note = found.market, found.under(mechanism), ""
    agents: Sequence[int] = strategic_agents(market, mechanism)
    if len(agents) > _AUDITED_IN_FULL:
        agents = numbers_of(market, found.lie.agents) if found.lie else agents[-1:]
        note = "To save time, not all of these agents were audited."
    kind = KINDS.get(found.broken, PRICE)
    return _Audited(market, audit_market(market, mechanism, agents, kinds=[kind]), note)


def _as_it_stands(found: Counterexample, mechanism: Mechanism) -> _Audited:
    """A gain that `audit` misses is still a gain, so it is put among the audit's findings."""
    assert found.lie
    rows = [as_lie(found.lie)] if found.lie.report else []
    findings = replace(_audited(found, mechanism).findings, deviations=rows, lies=[found.lie])
    note = (
        "This market was not shrunk, because `audit` misses the gain by itself. "
        "To replay it, clear the market with and without the lie."
    )
    return _Audited(found.market, findings, note)
