"""From a violation in a random market to a small market whose audit shows it."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from market_sim.incentives.audit import (
    best_lie,
    check_properties,
    default_trials,
    search_agent,
)
from market_sim.incentives.bidder import Bidder, reporters
from market_sim.incentives.falsification.screening import Gain, screen_agent
from market_sim.incentives.falsification.search import Suspicion
from market_sim.incentives.falsification.shrink import renumbered, shrink
from market_sim.incentives.falsification.violation import smaller, violation_of
from market_sim.incentives.findings import Findings
from market_sim.incentives.lies.audit import as_manipulation, audit_lies
from market_sim.incentives.lies.kinds import KINDS, PRICE, Kind
from market_sim.market.market import Market
from market_sim.mechanisms.mechanism import Mechanism
from market_sim.support.errors import InputError, MechanismError

_AUDITED_IN_FULL = 12
"""In a counterexample with more agents than this, a full audit would take long."""
_SHRINK_SECONDS = 30


class Counterexample(NamedTuple):
    """A market that shows a violation, with its audit."""

    market: Market
    findings: Findings
    note: str = ""


def of_suspicion(suspicion: Suspicion) -> Counterexample | None:
    """None if it cannot be made certain."""
    name, market, mechanism, lie = suspicion
    if lie is None:
        return of_property(market, mechanism, name)
    if isinstance(lie, Gain):
        return of_gain(lie, mechanism)
    if (violation := violation_of(suspicion)) is None:
        return None
    violation = smaller(violation, mechanism, _SHRINK_SECONDS)
    market, found = violation.market, violation.lie
    assert found
    liars = [[*market.job_ids, *market.provider_ids].index(id) for id in found.agents]
    audited = _audited(market, mechanism, liars, KINDS[name])
    if audited.findings.lies:
        return audited
    return audited._replace(findings=replace(audited.findings, lies=[found]))


def of_property(market: Market, mechanism: Mechanism, property: str) -> Counterexample:
    def failing(market: Market) -> Market | None:
        return market if property in check_properties(market, mechanism) else None

    small = _shrunk(market, failing)
    small = failing(renumbered(small)) or small
    return _audited(small, mechanism, reporters(small, mechanism)[-1:])


def of_gain(gain: Gain, mechanism: Mechanism) -> Counterexample | None:
    """None if `audit`, with its own budget and no hint, does not find the gain again."""
    liar = Bidder(gain.market, mechanism, gain.agent).id

    def place(market: Market) -> int:
        return [*market.job_ids, *market.provider_ids].index(liar)

    def failing(market: Market) -> Market | None:
        found, _ = screen_agent(Bidder(market, mechanism, place(market)))
        return found.market if found else None

    def confirmed(market: Market) -> Market | None:
        found = failing(market)
        return found if found and _audit_finds(found, mechanism, place(found)) else None

    small = _shrunk(gain.market, failing, liar)
    if not _audit_finds(small, mechanism, place(small)):
        if not _audit_finds(gain.market, mechanism, gain.agent):
            return None
        small = _shrunk(gain.market, confirmed, liar)  # slow, and seldom needed
    agent = place(small)
    if _audit_finds(renumbered(small), mechanism, agent):  # a mechanism may read the ids
        small = renumbered(small)
    return _audited(small, mechanism, [agent])


def as_it_stands(gain: Gain, mechanism: Mechanism) -> Counterexample:
    """A gain that `audit` misses is still a gain. Here its search is told of the lie."""
    bidder = Bidder(gain.market, mechanism, gain.agent, gain.rounds)
    bidder.attempt(bidder.truth)
    bidder.attempt(gain.report)
    trials = default_trials(mechanism)
    lie = search_agent(bidder, trials).lie
    findings = audit_lies(gain.market, mechanism, [gain.agent])
    lies = [lie] if lie else []
    findings = replace(
        findings, deviations=lies, lies=[as_manipulation(gain.market, each) for each in lies]
    )
    note = (
        "This market was not shrunk, because `audit` misses the gain by itself. "
        "To replay it, clear the market with and without the lie."
    )
    return Counterexample(gain.market, findings, note)


def _shrunk(
    market: Market, failing: Callable[[Market], Market | None], liar: str | None = None
) -> Market:
    def clears_and_fails(market: Market) -> Market | None:
        try:
            return failing(market)
        except (MechanismError, InputError):  # another fault must not cost us the one in hand
            return None

    return shrink(market, clears_and_fails, liar, time.monotonic() + _SHRINK_SECONDS)


def _audit_finds(market: Market, mechanism: Mechanism, agent: int) -> bool:
    bidder = Bidder(market, mechanism, agent)
    _, report, _ = best_lie(bidder, default_trials(mechanism))
    return report != bidder.truth


def _audited(
    market: Market, mechanism: Mechanism, at_least: Sequence[int], kind: Kind = PRICE
) -> Counterexample:
    everyone = reporters(market, mechanism)
    agents = everyone if len(everyone) <= _AUDITED_IN_FULL else at_least
    findings = audit_lies(market, mechanism, agents, [kind])
    note = "" if agents is everyone else "To save time, not all of these agents were audited."
    return Counterexample(market, findings, note)
