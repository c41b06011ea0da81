"""Playing a timeline round by round, under the same rules as the simulator."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from market_sim.market.allocation import Allocation, no_trade
from market_sim.market.facts import Facts, Record, known_facts
from market_sim.market.market import Market
from market_sim.market.parts import Part, part_of
from market_sim.support.arrays import Ints, gather

Report = tuple[float | None, ...]


class PlayedRound(NamedTuple):
    """One round of a timeline. Agents are numbered as in the timeline, jobs first."""

    number: int
    present: Ints
    """Who was there, whether or not they took part."""
    part: Part
    allocation: Allocation
    staying: Ints
    first_took_part: Ints
    """For each of those who are staying, the round in which it did so, or 0."""


def records_of(timeline: Market) -> list[Record]:
    agents = len(timeline.values) + len(timeline.provider_ids)
    return [timeline.facts.of(agent) for agent in range(agents)]


def play(
    timeline: Market, allocate: Callable[[Market], Allocation], after: PlayedRound | None = None
) -> Iterator[PlayedRound]:
    """A round lists agents by arrival, and then as in the file. Winners and the rejected leave.

    Play can take up `after` a round of another timeline, which is the same up to there.
    """
    records, jobs = records_of(timeline), len(timeline.values)
    deadline = np.array([record["deadline"] for record in records])
    arriving: dict[int, list[int]] = defaultdict(list)
    lies: dict[int, dict[int, Report]] = defaultdict(dict)
    for agent, record in enumerate(records):
        arriving[record["arrival"]].append(agent)
        for round, report in record.get("reports", {}).items():
            lies[round][agent] = report
    first_took_part = np.zeros(len(records), np.int64)
    present, played = np.zeros(0, np.int64), 0
    if after:
        present, played = after.staying, after.number
        first_took_part[present] = after.first_took_part
    for round in range(played + 1, timeline.round_context.rounds + 1):
        present = np.concatenate([present, np.array(arriving.get(round, ()), np.int64)])
        part = _as_reported(
            timeline, present[present < jobs], present[present >= jobs] - jobs, lies.get(round, {})
        )
        agents = part.agents
        first_took_part[agents[first_took_part[agents] == 0]] = round
        facts = Facts(partial(_public_records, records, agents, first_took_part))
        round_context = timeline.round_context._replace(round=round)
        part = part._replace(market=replace(part.market, facts=facts, round_context=round_context))
        allocation = allocate(part.market)
        leaves = np.concatenate([allocation.done, allocation.bid >= 0])
        if allocation.rejected is not None:
            leaves |= allocation.rejected
        deadline[agents[leaves]] = round
        staying = present[deadline[present] > round]
        yield PlayedRound(round, present, part, allocation, staying, first_took_part[staying])
        present = staying


def _as_reported(timeline: Market, jobs: Ints, providers: Ints, lies: dict[int, Report]) -> Part:
    first_bid, bids = gather(timeline.first_bid, providers)
    values, asks = timeline.values[jobs], timeline.asks[bids]
    if lies:
        for i, job in enumerate(jobs.tolist()):
            if job in lies:
                values[i : i + 1] = lies[job]  # NumPy takes None for NaN
        for j, agent in enumerate((providers + len(timeline.values)).tolist()):
            if agent in lies:
                asks[first_bid[j] : first_bid[j + 1]] = lies[agent]
    return part_of(timeline, jobs, providers, values, asks)


def _public_records(records: list[Record], agents: Ints, first_took_part: Ints) -> list[Record]:
    """A mechanism learns neither who lies, nor that an agent was there before it took part."""
    return [
        {**_without_reports(records[agent]), "arrival": int(first_took_part[agent])}
        for agent in agents.tolist()
    ]


def _without_reports(record: Record) -> Record:
    return {key: value for key, value in record.items() if key != "reports"}


def allocation_over(timeline: Market, rounds: Iterable[PlayedRound]) -> Allocation:
    """All the rounds' winners together."""
    total, by_chance = no_trade(timeline), False
    won_in = np.zeros(len(total.done) + len(total.bid), np.int64)
    rejected = np.zeros(len(won_in), bool)
    for round in rounds:
        allocation, agents = round.allocation, round.part.agents
        round.part.write_winners(allocation, timeline, total)
        won_in[agents[np.concatenate([allocation.done, allocation.bid >= 0])]] = round.number
        if allocation.rejected is not None:
            rejected[agents[allocation.rejected]] = True
        by_chance |= allocation.by_chance
    return total._replace(rejected=rejected, by_chance=by_chance, won_in=won_in)


def truthful(market: Market) -> Market:
    """The market with nobody's `reports`, so that all tell the truth."""
    if not market.round_context.is_timeline:
        return market
    return replace(market, facts=known_facts(list(map(_without_reports, records_of(market)))))


def with_reports(timeline: Market, agent: int, reports: dict[int, Report]) -> Market:
    """The timeline in which one agent says `reports`, by round."""
    records = records_of(timeline)
    records[agent] = {**records[agent], "reports": reports}
    return replace(timeline, facts=known_facts(records))


def stay_of(timeline: Market, agent: int) -> range:
    """The rounds that are played while the agent can be there."""
    record = timeline.facts.of(agent)
    return range(record["arrival"], min(record["deadline"], timeline.round_context.rounds) + 1)
