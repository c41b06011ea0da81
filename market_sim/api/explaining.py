"""A round, or each round of a timeline, in words."""

from __future__ import annotations

from collections.abc import Iterator

from market_sim.market.allocation import Allocation
from market_sim.market.market import Market, agents_of
from market_sim.market.timeline import PlayedRound, play
from market_sim.mechanisms.mechanism import Mechanism
from market_sim.support.text import listed, number, number_or_text


def explanation(market: Market, mechanism: Mechanism) -> Iterator[str]:
    """The lines of what `clear --explain` prints."""
    if not mechanism.explain:
        yield mechanism.summary or f"{mechanism.label} gives no reasons."
    narrate = mechanism.explain.start(mechanism.arguments) if mechanism.explain else None

    def account(market: Market, allocation: Allocation) -> list[str]:
        return list(narrate(market) if narrate else _outcome(market, mechanism, allocation))

    if not market.round_context.is_timeline:
        yield from account(market, mechanism.allocate(market))
        return
    mechanism.check_bids(market)
    for round in play(market, mechanism.start().allocate):
        # A narrator with a memory must see the empty rounds too.
        lines = account(round.part.market, round.allocation)
        if round.present:
            yield f"Round {round.number}"
            yield from (f"  {line}" for line in _played(market, mechanism, round, lines))


def _played(
    timeline: Market, mechanism: Mechanism, round: PlayedRound, account: list[str]
) -> Iterator[str]:
    """Who comes, who lies, what the mechanism does, and who is left."""
    agents, part = agents_of(timeline), round.part
    present = round.present
    if new := [agents[a].id for a in present if agents[a].arrival == round.number]:
        yield f"Arriving: {listed(new)}."
    for agent in present:
        if report := timeline.facts.of(agent).get("reports", {}).get(round.number):
            said = ", ".join("nothing" if price is None else number(price) for price in report)
            verb = f"reports {said}" if agent in part.agents else "sits the round out"
            yield f"{agents[agent].id} {verb}."
    yield from account
    outcome = mechanism.outcome(part.market, round.allocation)
    told = {*outcome.jobs, *outcome.providers, *outcome.rejected}
    waiting = [agents[agent].id for agent in round.staying]
    if gone := [agents[a].id for a in present if agents[a].id not in {*told, *waiting}]:
        yield f"Leaving at their deadline: {listed(gone)}."
    if waiting:
        yield f"Waiting: {listed(waiting)}."


def _outcome(market: Market, mechanism: Mechanism, allocation: Allocation) -> Iterator[str]:
    outcome = mechanism.outcome(market, allocation)
    fees, hires, rejected = outcome.jobs, outcome.providers, set(outcome.rejected)
    for id, _, value in market.jobs:
        fate = f"is done for a fee of {fees[id]:g}" if id in fees else "is not done"
        yield f"  {id}, worth {value:g}, {'is rejected' if id in rejected else fate}."
    for id, bids in market.providers:
        fate = "is rejected" if id in rejected else "is not hired"
        if hire := hires.get(id):
            fate = f"asks {sum(bids[k].ask for k in hire.bids):g} and is paid {hire.payment:g}"
        yield f"  {id} {fate}."
    for key, detail in outcome.details.items():
        if detail is not None:
            yield f"  {key}: {number_or_text(detail)}"
