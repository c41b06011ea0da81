"""Playing a timeline round by round, under the same rules as the simulator."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from market_sim.market.allocation import Allocation, no_trade
from market_sim.market.bundles import Bundles
from market_sim.market.facts import NO_FACTS, Facts, Record, known_facts, without
from market_sim.market.market import Market, in_round, repriced
from market_sim.market.parts import Part, part_of
from market_sim.market.round_context import ALONE, RoundContext
from market_sim.support.arrays import gather

Report = tuple[float | None, ...]
_SMALL_PART, _MOST_PARTS = 64, 2000
_kept_parts = WeakKeyDictionary[Bundles, dict[tuple[Bundles, tuple[int, ...]], Part]]()
"""By a timeline's bids, and then by its jobs and the agents who are present."""


class PlayedRound(NamedTuple):
    """One round of a timeline. Agents are numbered as in the timeline, jobs first."""

    number: int
    present: list[int]
    """Who was there, whether or not they took part."""
    part: Part
    allocation: Allocation
    winners: list[int]
    staying: dict[int, int]
    """Who waits for the next round, each with the round in which it first took part, or 0."""


def records_of(timeline: Market) -> list[Record]:
    return timeline.facts.records(len(timeline.values) + len(timeline.provider_ids))


def play(
    timeline: Market, allocate: Callable[[Market], Allocation], after: PlayedRound | None = None
) -> Iterator[PlayedRound]:
    """A round lists agents by arrival, and then as in the file. Winners and the rejected leave.

    Play can take up `after` a round of another timeline, which is the same up to there.
    """
    facts, (_, rounds, *luck) = timeline.facts, timeline.round_context
    staying, played = (after.staying, after.number) if after else ({}, 0)
    for round in range(played + 1, rounds + 1):
        first_took_part = staying | dict.fromkeys(facts.arriving.get(round, ()), 0)
        present = list(first_took_part)
        part = _as_reported(timeline, present, round)
        agents = part.agents.tolist()
        for agent in agents:
            first_took_part[agent] = first_took_part[agent] or round
        public = Facts(partial(_public_records, facts, agents, first_took_part))
        market = in_round(part.market, public, RoundContext._make([round, rounds, *luck]))
        allocation = allocate(market)
        won = [*allocation.done.tolist(), *(bid >= 0 for bid in allocation.bid.tolist())]
        winners = list(itertools.compress(agents, won))
        gone = set(winners)
        if allocation.rejected is not None:
            gone.update(itertools.compress(agents, allocation.rejected.tolist()))
        staying = {
            agent: first
            for agent, first in first_took_part.items()
            if agent not in gone and facts.of(agent)["deadline"] > round
        }
        yield PlayedRound(round, present, Part(market, *part[1:]), allocation, winners, staying)


def _as_reported(timeline: Market, present: list[int], round: int) -> Part:
    """The part of the timeline that these agents make up, at what they say in this round."""
    part = _part_of(timeline, tuple(present))
    values, asks = timeline.values[part.jobs], timeline.asks[part.bids]
    is_withheld = False
    for place, agent in enumerate(part.agents.tolist()):
        if said := timeline.facts.of(agent).get("reports", {}).get(round):
            is_withheld |= None in said  # NumPy takes None for NaN
            if (j := place - len(values)) < 0:
                values[place : place + 1] = said
            else:
                asks[part.market.first_bid[j] : part.market.first_bid[j + 1]] = said
    if is_withheld:
        return part_of(timeline, part.jobs, part.providers, values, asks)
    return Part(repriced(part.market, values, asks), *part[1:])


def _part_of(timeline: Market, present: tuple[int, ...]) -> Part:
    """Who wants and offers what among these agents. Its prices and facts are not the round's.

    Each lie that a search tries meets much the same company, so small parts are kept.
    """
    kept = _kept_parts.setdefault(timeline.bid_bundles, {})
    if part := kept.get(key := (timeline.job_bundles, present)):
        return part
    everyone, count = np.array(present, np.int64), len(timeline.values)
    jobs, providers = everyone[everyone < count], everyone[everyone >= count] - count
    asks = timeline.asks[gather(timeline.first_bid, providers)[1]]
    part = part_of(
        in_round(timeline, NO_FACTS, ALONE), jobs, providers, timeline.values[jobs], asks
    )
    if len(present) <= _SMALL_PART and len(kept) < _MOST_PARTS:
        kept[key] = part
    return part


def _public_records(
    facts: Facts, agents: list[int], first_took_part: dict[int, int]
) -> list[Record]:
    """A mechanism learns neither who lies, nor that an agent was there before it took part."""
    records = list(map(facts.of, agents))
    for place, (agent, record) in enumerate(zip(agents, records, strict=True)):
        if "reports" in record or "hidden" in record or record["arrival"] != first_took_part[agent]:
            public = without(record, "reports", "hidden")
            records[place] = {**public, "arrival": first_took_part[agent]}
    return records


def allocation_over(timeline: Market, rounds: Iterable[PlayedRound]) -> Allocation:
    """All the rounds' winners together."""
    total, by_chance = no_trade(timeline), False
    won_in = np.zeros(len(total.done) + len(total.bid), np.int64)
    rejected = np.zeros(len(won_in), bool)
    assigned, more = [], dict[int, tuple[int, ...]]()
    for round in rounds:
        allocation, agents = round.allocation, round.part.agents
        if (pairs := round.part.assignment_in_whole(allocation)) is not None:
            assigned.append(pairs)
        if round.winners:
            round.part.write_winners(allocation, timeline, total)
            won_in[round.winners] = round.number
            more |= round.part.more_bids_in_whole(allocation, timeline)
        if allocation.rejected is not None:
            rejected[agents[allocation.rejected]] = True
        by_chance |= allocation.by_chance
    pairs = np.concatenate(assigned) if assigned else None
    return total._replace(
        rejected=rejected, by_chance=by_chance, won_in=won_in, assignment=pairs, more_bids=more
    )


def truthful(market: Market) -> Market:
    """The market with nobody's `reports`, so that all tell the truth."""
    if not market.round_context.is_timeline:
        return market
    return replace(market, facts=known_facts([without(r, "reports") for r in records_of(market)]))


def with_reports(timeline: Market, agent: int, reports: dict[int, Report]) -> Market:
    """The timeline in which one agent says `reports`, by round."""
    return in_round(timeline, timeline.facts.with_reports(agent, reports), timeline.round_context)


def stay_of(timeline: Market, agent: int) -> range:
    """The rounds that are played while the agent can be there."""
    record = timeline.facts.of(agent)
    return range(record["arrival"], min(record["deadline"], timeline.round_context.rounds) + 1)
