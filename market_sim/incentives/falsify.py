"""The search of random markets for one where a mechanism breaks its word."""

from __future__ import annotations

import random
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from market_sim.incentives.audit import audit_market, check_properties, default_trials
from market_sim.incentives.bidder import Bidder, reporters
from market_sim.incentives.findings import Findings
from market_sim.incentives.search import best_report
from market_sim.incentives.shrink import renumbered, shrink
from market_sim.market.market import Bid, Job, Market, Provider, build_market
from market_sim.mechanisms.mechanism import Mechanism
from market_sim.support.display import Block, Displayed
from market_sim.support.text import counted

_QUICK_TRIALS = 40
_SMALL_MARKETS_FIRST = 1000


@dataclass(frozen=True, repr=False)
class Falsification(Displayed):
    """`market` is a small counterexample and `findings` its audit; both are None without one."""

    mechanism: str
    markets_tried: int
    reports_tried: int
    market: Market | None = None
    findings: Findings | None = None

    def __repr__(self) -> str:
        return f"<Falsification of {self.mechanism}: {self.market or 'nothing found'!r}>"

    def _blocks(self) -> list[Block]:
        if self.market is None or self.findings is None:
            return [
                f"{self.mechanism}: no violation found in {counted(self.markets_tried, 'market')} "
                f"and {counted(self.reports_tried, 'report')}.",
                "A search can miss a violation: this is evidence, and no more.",
            ]
        found = f"{self.mechanism} fails on random market {self.markets_tried:,}, which shrinks to:"
        return [found, *self.market._blocks()[1:], *self.findings._blocks()]


def random_market(chance: random.Random, mechanism: Mechanism, large: bool = False) -> Market:
    """Small whole numbers give ties, and values near the asks make the budget tight."""
    names = [f"t{t + 1}" for t in range(chance.choice((1, 1, 2, 2, 3, 4 if large else 2)))]
    jobs = chance.randint(1, 3) if mechanism.single_requester else chance.randint(2, 4)
    providers = chance.randint(2, min(5, 8 - jobs))
    if large:
        jobs, providers = chance.randint(1, 8), chance.randint(1, 12)
    most_bids = 1 if mechanism.single_bid else chance.choice((1, 2, 2, 3))
    job_size, bid_size = chance.choice(((1, 1), (2, 2), (2, 2), (2, 3), (3, 2), (3, 3)))
    worth = chance.choice((8, 12, 20, 40))

    def bundle(most: int) -> tuple[str, ...]:
        return tuple(sorted(chance.choices(names, k=chance.randint(1, most))))

    def job(id: str) -> Job:
        tasks = bundle(job_size)
        return Job(id, tasks, float(chance.randint(1, worth * len(tasks))))

    def provider(id: str) -> Provider:
        bids = range(chance.randint(1, most_bids))
        return Provider(
            id, tuple(Bid(bundle(bid_size), float(chance.randint(1, 12))) for _ in bids)
        )

    return build_market(
        [job(f"J{i + 1}") for i in range(jobs)], [provider(f"P{j + 1}") for j in range(providers)]
    )


def falsify(
    mechanism: Mechanism,
    seed: int,
    markets: int,
    seconds: float,
    on_progress: Callable[[float], None] = lambda share: None,
) -> Falsification:
    chance, began = random.Random(seed), time.monotonic()
    reports = tried = 0
    while tried < markets and (not tried or time.monotonic() - began < seconds):
        tried += 1
        market = random_market(chance, mechanism, tried > _SMALL_MARKETS_FIRST and tried % 4 == 0)
        fails, count = _violation(market, mechanism)
        reports += count
        if fails:
            small = renumbered(shrink(market, fails))
            agents = reporters(small, mechanism)
            findings = audit_market(small, mechanism, agents, default_trials(mechanism))
            return Falsification(mechanism.name, tried, reports, small, findings)
        on_progress(max(tried / markets, (time.monotonic() - began) / seconds))
    return Falsification(mechanism.name, tried, reports)


def _violation(market: Market, mechanism: Mechanism) -> tuple[Callable[[Market], bool] | None, int]:
    """A test for the violation that `market` shows, if any, and the number of lies tried."""
    for name in check_properties(market, mechanism):
        if name == "feasible" or name in mechanism.claims:
            return partial(_still_breaks, mechanism, name), 0
    tried = 0
    for agent in reporters(market, mechanism):
        bidder = Bidder(market, mechanism, agent)
        gains = _gains(bidder)
        tried += len(bidder.trials) - 1
        if gains:
            return partial(_still_gains, mechanism, bidder.id), tried
    return None, tried


def _gains(bidder: Bidder) -> bool:
    quick = _QUICK_TRIALS * len(bidder.truth) // (4 if bidder.mechanism.uses_solver else 1)
    if best_report(bidder, quick) == bidder.truth:
        return False
    # `audit` must find it again, with its own budget and no hint.
    afresh = Bidder(bidder.market, bidder.mechanism, bidder.agent)
    return best_report(afresh, default_trials(bidder.mechanism)) != bidder.truth


def _still_breaks(mechanism: Mechanism, property: str, market: Market) -> bool:
    return property in check_properties(market, mechanism)


def _still_gains(mechanism: Mechanism, id: str, market: Market) -> bool:
    ids = [*market.job_ids, *market.provider_ids]
    return id in ids and _gains(Bidder(market, mechanism, ids.index(id)))
