"""The search of random markets for one where a mechanism breaks its word."""

from __future__ import annotations

import contextlib
import itertools
import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from market_sim.incentives.audit import audit_market
from market_sim.incentives.bidder import strategic_agents
from market_sim.incentives.confirmation import Doubts
from market_sim.incentives.counterexample import (
    Counterexample,
    Suspicion,
    counterexample_of,
    numbers_of,
    smaller,
    tables_in_full,
)
from market_sim.incentives.coverage import (
    BROKEN,
    NOT_FOUND,
    UNDECIDED,
    Coverage,
    lacking_attributes,
)
from market_sim.incentives.findings import Findings, as_lie
from market_sim.incentives.lies import KINDS, PRICE
from market_sim.incentives.market_search import (
    Deadline,
    OutOfTime,
    Search,
    SearchGoal,
    Source,
    warm_up,
)
from market_sim.incentives.properties import check_properties
from market_sim.incentives.random_markets import SMALL, Drawn, agent_count
from market_sim.incentives.search import Kind
from market_sim.market.market import Market
from market_sim.mechanisms.mechanism import Mechanism
from market_sim.support.display import Block, Displayed, blocks_of
from market_sim.support.text import counted, number

# Shrinking can get stuck a little above a small size. The same fault then mostly shows in one of
# the next small markets. A much larger counterexample is of a fault that needs a crowd.
_MAYBE_STUCK = 20
_SECOND_LOOK = 400
_AUDITED_IN_FULL = 12
"""In a counterexample with more agents than this, a full audit would take long."""
_LEAST_TRADED, _LEAST_SHARE = 100, 0.1
"""A pass needs a trade in so many markets, or in this share of those that were asked for."""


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
    shortfall: str = ""
    """If nothing was found and that shows too little, the reason and the remedy."""
    was_interrupted: bool = False

    @property
    def status(self) -> str:
        """One of "broken", "not_found" and "undecided"."""
        if self.market is not None:
            return BROKEN
        return UNDECIDED if self.shortfall else NOT_FOUND

    def __repr__(self) -> str:
        nothing = "undecided" if self.shortfall else "nothing found"
        return f"<Falsification of {self.mechanism}: {self.market or nothing!r}>"

    def _blocks(self) -> list[Block]:
        if self.market is None or self.findings is None:
            return self._nothing_found()
        found = f"{self.mechanism} fails on random market {self.markets_tried:,}, which shrinks to:"
        blocks = [found, *tables_in_full(self.market), *blocks_of(self.findings)]
        return [*blocks, self._note] if self._note else blocks

    def _nothing_found(self) -> list[Block]:
        tried = (
            f"{counted(self.markets_tried, 'market')} and {counted(self.reports_tried, 'report')}"
        )
        covered = list(self._coverage.described()) if self._coverage else []
        if self.shortfall:
            headline = f"{self.mechanism}: undecided after {tried}, so this is no pass."
            return [f"{headline} {self.shortfall}", *covered]
        headline = f"{self.mechanism}: no violation found in {tried}."
        if self._coverage:
            headline += f" Something traded in {counted(self.markets_traded, 'market')}."
        return [headline, *covered, "A search can miss a violation: this is evidence, and no more."]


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
    """Ctrl-C ends the search, and what it has found by then is returned."""
    warm_up(mechanism, source)
    deadline, began, coverage = Deadline(), time.monotonic(), Coverage(source is not None)
    not_audited: list[Counterexample] = []

    def confirm(suspicion: Suspicion, doubts: Doubts) -> Counterexample | None:
        return counterexample_of(
            suspicion._replace(mechanism=suspicion.mechanism.unwatched), doubts
        )

    search = Search(replace(mechanism, watch=deadline.watch), seed, source, confirm=confirm)
    goals = _goals(mechanism, [kind for kind in kinds if kind.applies_to(mechanism)], timelines)
    streams = (zip(search.markets_for(goal), itertools.repeat(goal)) for goal in goals)
    cases = itertools.islice(itertools.chain.from_iterable(zip(*streams, strict=True)), markets)

    def first_of(candidates: Iterable[tuple[Drawn, SearchGoal]]) -> _Audited | None:
        with contextlib.suppress(OutOfTime):
            for drawn, goal in candidates:
                coverage.add(examined := search.examine(drawn, goal))
                for found in itertools.islice(examined.found.values(), 1):
                    not_audited.append(found)
                    if audited := _small_and_audited(found, mechanism):
                        return audited
                deadline.at = began + seconds  # only now, so the first market is finished
                on_progress(max(coverage.drawn / markets, (time.monotonic() - began) / seconds))
        return None

    def result(found: _Audited | None) -> Falsification:
        market, findings, note = found or (None, None, "")
        name, counts = (
            findings.mechanism if findings else mechanism.label,
            (coverage.markets, coverage.tried),
        )
        shortfall = "" if found else _shortfall(mechanism, coverage, markets, seconds)
        return Falsification(
            name, *counts, market, findings, coverage.traded, coverage, note, shortfall
        )

    best = None
    try:
        found = first_of(cases)
        if found is None and not_audited:
            found = _as_it_stands(not_audited[-1], mechanism)
        best = result(found)
        if found and SMALL < agent_count(found.market) <= _MAYBE_STUCK:
            soon = itertools.islice(cases, _SECOND_LOOK)
            if small := first_of(case for case in soon if agent_count(case[0].market) <= SMALL):
                return result(small)
        return best
    except KeyboardInterrupt:
        best = best or result(_unaudited(not_audited[-1], mechanism) if not_audited else None)
        shortfall = "The search was interrupted." if best.market is None else ""
        return replace(best, shortfall=shortfall, was_interrupted=True)


def _shortfall(mechanism: Mechanism, coverage: Coverage, markets: int, seconds: float) -> str:
    """Why finding nothing shows too little, if it does."""
    least = min(_LEAST_TRADED, math.ceil(_LEAST_SHARE * markets))
    if lacking := lacking_attributes(mechanism, coverage.reads):
        return lacking
    if coverage.markets and not coverage.tried:
        return "No lie of these kinds could be made in any market. Try other kinds."
    if coverage.traded >= least:
        return ""
    few = f"{coverage.traded:,} of the markets had a trade, and a pass needs {least:,}."
    if coverage.drawn < markets:
        advice = "Give it more with --seconds. A smaller --markets asks less of a pass."
        return f"Time ran out after {number(seconds)} seconds: {few} {advice}"
    advice = "Try more markets, or take them from a scenario in which the mechanism trades."
    names = "" if coverage.is_users else " The tasks of these markets are named t1 to t12."
    return f"Only {few} {advice}{names}"


def _goals(mechanism: Mechanism, kinds: Sequence[Kind], timelines: bool) -> list[SearchGoal]:
    """Only the kinds that need timelines get them, unless all are to."""
    promised = ("feasible", *mechanism.claims)
    if timelines or mechanism.has_memory:
        return [SearchGoal(promised, kinds, True)]
    alone = SearchGoal(promised, [kind for kind in kinds if not kind.needs_timeline])
    over_time = SearchGoal(promised, [kind for kind in kinds if kind.needs_timeline], True)
    return [goal for goal in (alone, over_time) if goal.kinds] or [alone]


def _small_and_audited(found: Counterexample, mechanism: Mechanism) -> _Audited | None:
    """None if `audit`, with its own budget and no hint, does not find the lie again."""
    for for_audit in (False, True):  # the second is slow, and seldom needed
        audited = _audited(smaller(found, mechanism, for_audit), mechanism)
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


def _unaudited(found: Counterexample, mechanism: Mechanism) -> _Audited:
    """A counterexample as it was when the search was interrupted."""
    lies = [found.lie] if found.lie else []
    problems = check_properties(found.market, mechanism := found.under(mechanism))
    rows = [as_lie(lie) for lie in lies if lie.report]
    liars = len(found.lie.agents) if found.lie else 0
    findings = Findings(
        found.mechanism,
        problems,
        liars,
        len(lies),
        rows,
        has_budget=mechanism.has_budget,
        lies=lies,
    )
    note = "The search was interrupted, so this market was not shrunk, and no other lie was tried."
    return _Audited(found.market, findings, note)
