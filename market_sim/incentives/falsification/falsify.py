"""The search of random markets for one where a mechanism breaks its word."""

from __future__ import annotations

import contextlib
import itertools
import random
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

from market_sim.incentives.falsification.counterexample import (
    Counterexample,
    as_it_stands,
    of_suspicion,
)
from market_sim.incentives.falsification.coverage import Coverage
from market_sim.incentives.falsification.deadline import Deadline, OutOfTime
from market_sim.incentives.falsification.fitting import LONG, forms_of
from market_sim.incentives.falsification.random_markets import (
    SMALL,
    Drawn,
    agent_count,
    draw_markets,
    random_market,
)
from market_sim.incentives.falsification.screening import Gain
from market_sim.incentives.falsification.search import Quest, Search, Source
from market_sim.incentives.findings import Findings
from market_sim.incentives.lies.kinds import PRICE, Kind
from market_sim.market.market import Market, tables_of
from market_sim.mechanisms.mechanism import Mechanism
from market_sim.support.display import Block, Displayed, Table, blocks_of
from market_sim.support.text import counted, exact

# Shrinking can get stuck a little above a small size. The same fault then mostly shows in one of
# the next small markets. A much larger counterexample is of a fault that needs a crowd.
_MAYBE_STUCK = 20
_SECOND_LOOK = 400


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
        return [
            f"{headline} But nothing traded in any market, so this shows nothing.",
            *covered,
            "Try more markets, or take them from a scenario in which the mechanism trades."
            + " The tasks of these markets are named t1 to t4." * (not self._coverage.is_users),
        ]


def tables_in_full(market: Market) -> list[Table]:
    """The market with every digit of its prices, since a near-tie may be the point of it."""
    return tables_of(market, lambda price: f"{exact(price):,}")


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
    quests = _quests(mechanism, kinds, timelines)
    streams = (zip(search.markets_for(quest), itertools.repeat(quest)) for quest in quests)
    cases = itertools.islice(itertools.chain.from_iterable(zip(*streams, strict=True)), markets)

    def first_of(candidates: Iterable[tuple[Drawn, Quest]]) -> Counterexample | None:
        with contextlib.suppress(OutOfTime):
            for drawn, quest in candidates:
                if suspicion := search.examine(drawn, quest):
                    untimed = replace(suspicion.mechanism, watch=mechanism.watch)
                    if found := of_suspicion(suspicion._replace(mechanism=untimed)):
                        return found
                    if isinstance(suspicion.lie, Gain):
                        missed_by_audit.append((suspicion.lie, untimed))
                deadline.at = began + seconds  # only now, so the first market is finished
                on_progress(max(search.markets / markets, (time.monotonic() - began) / seconds))
        return None

    def result(found: Counterexample | None) -> Falsification:
        market, findings, note = found or (None, None, "")
        counts, traded = (search.markets, search.reports), search.coverage.markets_traded
        name = findings.mechanism if findings else mechanism.label
        return Falsification(name, *counts, market, findings, traded, search.coverage, note)

    found = first_of(cases)
    if found is None and missed_by_audit:
        found = as_it_stands(*missed_by_audit[-1])
    first = result(found)
    if found and SMALL < agent_count(found.market) <= _MAYBE_STUCK:
        soon = itertools.islice(cases, _SECOND_LOOK)
        if smaller := first_of(case for case in soon if agent_count(case[0].market) <= SMALL):
            return result(smaller)
    return first


def compile_kernels(mechanism: Mechanism) -> None:
    """Compiling must not use up a search's time. The kernel that learns needs a long run."""
    if mechanism.is_compiled:
        rng = random.Random(0)
        mechanism.allocate(random_market(rng, mechanism))
        if mechanism.has_memory:
            drawn = draw_markets(0, mechanism, large=LONG)
            crowd = next(each.market for each in drawn if agent_count(each.market) >= LONG[0])
            mechanism.allocate(next(forms_of(crowd, mechanism, True, rng)))


def _quests(mechanism: Mechanism, kinds: Sequence[Kind], timelines: bool) -> list[Quest]:
    """Only the kinds that need timelines get them, unless all are to."""
    promised = ("feasible", *mechanism.claims)
    if timelines or mechanism.has_memory:
        return [Quest(promised, kinds, True)]
    alone = Quest(promised, [kind for kind in kinds if not kind.needs_timeline])
    over_time = Quest(promised, [kind for kind in kinds if kind.needs_timeline], True)
    return [quest for quest in (alone, over_time) if quest.kinds]
