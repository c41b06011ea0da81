"""Parts of bundles, and the two ways to count what a hire for one costs."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator

from market_sim.incentives.lies.ploy import Agent, Trade, Worth, utility
from market_sim.market.agents import Job, Provider

Tasks = tuple[str, ...]
_MOST_PARTS = 30


def parts_of(tasks: Tasks) -> Iterator[tuple[Tasks, Tasks]]:
    """Ways to divide a bundle in two: all of them, or of a large one the likeliest to matter."""
    whole = Counter(tasks)
    amounts = (sorted({0, 1, n // 2, n - 1, n}) for n in whole.values())
    every = (Counter(dict(zip(whole, c, strict=True))) for c in itertools.product(*amounts))
    halves = [Counter(tasks[: len(tasks) // 2])]
    singles = (Counter([task]) for task in whole)
    seen = {(), tuple(sorted(tasks))}
    for part in itertools.islice(itertools.chain(halves, singles, every), _MOST_PARTS):
        for one, other in ((+part, whole - part), (whole - part, +part)):
            if (key := tuple(sorted(one.elements()))) not in seen:
                seen.add(key)
                yield tuple(one.elements()), tuple(other.elements())


def both_ways(provider: Provider, bid: int, hired: Iterable[str], payment: float) -> Worth:
    """The `hired` tasks cost what their own true bid does, or the cheapest that contains them."""
    needed = Counter(hired)
    cheapest = min(each.ask for each in provider.bids if needed <= Counter(each.tasks))
    return payment - provider.bids[bid].ask, payment - cheapest


def of_own_trade(agent: Agent, trade: Trade | None) -> Worth:
    """Both ways to count a trade that an agent makes as it really is."""
    if trade is None or isinstance(agent, Job):
        return (utility(agent, trade),) * 2
    return both_ways(agent, trade.bid, agent.bids[trade.bid].tasks, trade.transfer)
