"""From a suspicion to a violation that is certain, and from there to a small one."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from market_sim.incentives.audit import check_properties
from market_sim.incentives.bidder import Bidder
from market_sim.incentives.falsification.screening import Gain, screen_agent
from market_sim.incentives.falsification.search import Suspicion
from market_sim.incentives.falsification.shrink import renumbered, shrink
from market_sim.incentives.lies.audit import price_ploy
from market_sim.incentives.lies.certify import first_certain
from market_sim.incentives.lies.kinds import KINDS, PRICE
from market_sim.incentives.lies.referee import Referee
from market_sim.incentives.lies.search import QUICK, Candidate, search_ploys
from market_sim.incentives.manipulation import Manipulation
from market_sim.incentives.repeatability import OFTEN, check_repeatable
from market_sim.market.market import Market
from market_sim.mechanisms.mechanism import Mechanism
from market_sim.support.errors import InputError, MechanismError


class Violation(NamedTuple):
    """A true market in which a property certainly fails."""

    property: str
    market: Market
    arguments: Mapping[str, Any]
    """The mechanism's, some of which may have been drawn for this market."""
    evidence: str
    """What goes wrong, in a sentence or two."""
    lie: Manipulation | None = None


def violation_of(suspicion: Suspicion) -> Violation | None:
    """None if the suspicion does not survive being cleared again."""
    name, market, mechanism, lie = suspicion
    if lie is None:
        check_repeatable(mechanism, market, OFTEN)
        problem = check_properties(market, mechanism).get(name)
        told = f"With everyone truthful, {problem}."
        return Violation(name, market, mechanism.arguments, told) if problem else None
    referee = Referee(market, mechanism)
    if isinstance(lie, Gain):
        ploy, prices = price_ploy(market, lie.agent, lie.report, lie.rounds)
        lie = Candidate(ploy, prices, referee.judge(ploy, prices))
    found = first_certain(referee, [lie]) if lie.result.lying else None
    return Violation(name, market, mechanism.arguments, str(found), found) if found else None


def smaller(violation: Violation, mechanism: Mechanism, seconds: float) -> Violation:
    """The same kind of violation, by the same agents, in as simple a market as can be found."""
    mechanism, name = replace(mechanism, arguments=violation.arguments), violation.property
    liars = violation.lie.agents if violation.lie else ()

    def suspicion(market: Market, ids: tuple[str, ...], is_last: bool = False) -> Suspicion | None:
        everyone = [*market.job_ids, *market.provider_ids]
        if not ids:
            is_broken = name in check_properties(market, mechanism)
            return Suspicion(name, market, mechanism) if is_broken else None
        if not set(ids) <= set(everyone):
            return None
        numbers = tuple(map(everyone.index, ids))
        if KINDS[name] is PRICE:
            gain, _ = screen_agent(Bidder(market, mechanism, numbers[0], wants_proof=is_last))
            return Suspicion(name, gain.market, mechanism, gain) if gain else None
        referee, ploys = Referee(market, mechanism), KINDS[name].ploys(market, numbers)
        paying, _ = search_ploys(referee, ploys, QUICK * (1 + 3 * is_last), not is_last)
        return Suspicion(name, market, mechanism, paying[0]) if paying else None

    def failing(market: Market) -> Market | None:
        try:
            return found.market if (found := suspicion(market, liars)) else None
        except (MechanismError, InputError):  # another fault must not cost us the one in hand
            return None

    small = shrink(violation.market, failing, next(iter(liars), None), time.monotonic() + seconds)
    tidy = renumbered(small)
    before, after = ([*each.job_ids, *each.provider_ids] for each in (small, tidy))
    # A mechanism may read the ids, and then they have to stay.
    for market, ids in ((tidy, tuple(after[before.index(id)] for id in liars)), (small, liars)):
        try:
            if (found := suspicion(market, ids, True)) and (certain := violation_of(found)):
                return certain
        except (MechanismError, InputError):
            continue
    return violation
