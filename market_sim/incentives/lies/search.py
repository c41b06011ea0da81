"""The search for a lie that pays, among the ploys of one kind."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from market_sim.incentives.bidder import Report
from market_sim.incentives.expectation import SHORTLIST
from market_sim.incentives.lies.ploy import Ploy
from market_sim.incentives.lies.prices import prices_to_try
from market_sim.incentives.lies.referee import Referee, Result

QUICK = 60
"""The lies tried for each agent or pair where many markets are searched. No audit tries fewer."""
_SHORTLISTED = 3


class Candidate(NamedTuple):
    """A lie that paid during the search. It is a finding only once it has been certified."""

    ploy: Ploy
    prices: Report
    result: Result


def search_ploys(
    referee: Referee, ploys: Sequence[Ploy], budget: int, stop_at_first: bool = False
) -> tuple[list[Candidate], int]:
    """The best few lies that pay, best first, and how many were cleared. The ploys take turns."""
    results: dict[Ploy, dict[Report, Result]] = {ploy: {} for ploy in ploys}
    turns = deque((ploy, prices_to_try(ploy, results[ploy])) for ploy in ploys)
    paying: list[Candidate] = []
    tried = 0
    while turns and tried < budget:
        ploy, proposals = turns.popleft()
        if (prices := next(proposals, None)) is None:
            continue
        results[ploy][prices] = result = referee.judge(ploy, prices)
        tried += result.outcome is not None
        if result.gain > 0:
            paying.append(Candidate(ploy, prices, result))
            if stop_at_first and not result.by_chance:
                break
        # A ploy is given up if the mechanism is meant for none of its first few markets.
        if len(results[ploy]) < 3 or any(r.outcome is not None for r in results[ploy].values()):
            turns.append((ploy, proposals))
    best = sorted(paying, key=lambda each: each.result.promise, reverse=True)[:_SHORTLISTED]
    # A few draws may flatter a lie, so it must also pay on many others.
    again = (
        each._replace(result=referee.judge(each.ploy, each.prices, SHORTLIST))
        if each.result.by_chance
        else each
        for each in best
    )
    return [each for each in again if each.result.gain > 0], tried
