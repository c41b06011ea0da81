"""Checks on a market given as plain data."""

from __future__ import annotations

from collections import Counter
from collections.abc import Container, Mapping, Sequence
from typing import NamedTuple

from market_sim.market.facts import FACTS, Record, parse_record
from market_sim.market.round_context import RoundContext, parse_round_context
from market_sim.support import limits
from market_sim.support.checks import as_list, as_name, as_number, as_record, as_whole
from market_sim.support.errors import Field, InputError, warn
from market_sim.support.text import counted, shown

Offer = tuple[Counter[str], float]
"""A job or a bid: its tasks and its price."""
_FACTS_OF_JOBS = tuple(key for key in FACTS if key != "capacity")


class ParsedMarket(NamedTuple):
    """A market's data, checked."""

    jobs: Mapping[str, Offer]
    providers: Mapping[str, Sequence[Offer]]
    records: Sequence[Record]
    """Each agent's facts, jobs first."""
    round_context: RoundContext


def parse_market(data: object) -> ParsedMarket:
    sides = as_record(data, ("jobs", "providers"), optional=RoundContext._fields)
    job_items, provider_items = (
        [] if sides[side] is None else as_list(sides[side], (side,))
        for side in ("jobs", "providers")
    )
    limits.ROUND_AGENTS.check(len(job_items) + len(provider_items))
    jobs: dict[str, Offer] = {}
    providers: dict[str, list[Offer]] = {}
    records: list[Record] = []
    for i, item in enumerate(job_items):
        at: Field = ("jobs", i)
        job = as_record(item, ("id", "tasks", "value"), at, _FACTS_OF_JOBS)
        records.append(parse_record(job, at))
        jobs[_new_id(job["id"], at, jobs)] = _offer(job, "value", at)
    for j, item in enumerate(provider_items):
        at = ("providers", j)
        provider = as_record(item, ("id", "bids"), at, tuple(FACTS))
        records.append(parse_record(provider, at))
        id = _new_id(provider["id"], at, jobs, providers)
        bids = as_list(provider["bids"], (*at, "bids"))
        if not bids:
            raise InputError(f"'{id}' has no bids. Add one, or remove it.", (*at, "bids"))
        providers[id] = [
            _offer(as_record(bid, ("tasks", "ask"), (*at, "bids", k)), "ask", (*at, "bids", k))
            for k, bid in enumerate(bids)
        ]
    offers = [*jobs.values(), *(bid for bids in providers.values() for bid in bids)]
    limits.ROUND_TASKS.check(sum(tasks.total() for tasks, _ in offers))
    comings = [record for record in records if record.keys() & {"arrival", "deadline", "reports"}]
    last = max((each.get("deadline", each.get("arrival", 1)) for each in comings), default=None)
    round_context = parse_round_context(sides, last)
    if comings or round_context.round != 1:
        places: list[Field] = [("jobs", i) for i in range(len(jobs))]
        places += [("providers", j) for j in range(len(providers))]
        prices = [1] * len(jobs) + [len(bids) for bids in providers.values()]
        records = [
            _stay(*each, round_context) for each in zip(records, prices, places, strict=True)
        ]
    return ParsedMarket(jobs, providers, records, round_context)


def _stay(record: Record, prices: int, at: Field, round_context: RoundContext) -> Record:
    """The record with its arrival and deadline filled in, and checked against each other."""
    round = round_context.round
    arrival = record.get("arrival", round or 1)
    deadline = record.get("deadline", max(arrival, round or 1))
    stay = f"its stay, from round {arrival} to round {deadline}"
    if deadline < arrival:
        problem = f"{deadline} is before the arrival, {arrival}. Write {arrival} or more."
        raise InputError(problem, (*at, "deadline"))
    if round and not arrival <= round <= deadline:
        raise InputError(f"the market's round, {round}, is outside {stay}. Change either.", at)
    if round and "reports" in record:
        problem = "only a timeline has reports. Remove them, or remove the market's `round`."
        raise InputError(problem, (*at, "reports"))
    if arrival > round_context.rounds:
        warn(f"an agent arrives in round {arrival}, after the last, and so takes no part.")
    reports = {}
    for number, report in record.get("reports", {}).items():
        field = (*at, "reports", str(number))
        if not arrival <= number <= deadline:
            problem = f"round {number} is outside {stay}. Remove it, or change the stay."
            raise InputError(problem, field)
        reports[number] = report * prices if report == (None,) else report
        if len(reports[number]) != prices:
            problem = (
                f"{shown(list(report))} does not fit an agent with {counted(prices, 'price')}."
            )
            raise InputError(f"{problem} Give one for each, or null to withhold it.", field)
    filled = {"arrival": arrival, "deadline": deadline}
    return {**filled, **record, **({"reports": reports} if reports else {})}


def _new_id(value: object, at: Field, *taken: Container[str]) -> str:
    id = as_name(value, (*at, "id"))
    if any(id in ids for ids in taken):
        problem = f"the id {shown(id)} is repeated. Give each job and provider its own."
        raise InputError(problem, (*at, "id"))
    return id


def _offer(record: Mapping[str, object], price: str, at: Field) -> Offer:
    field = (*at, "tasks")
    given = record["tasks"]
    tasks: Counter[str] = Counter()
    if isinstance(given, Mapping):
        for name, count in given.items():
            tasks[as_name(name, field)] += as_whole(count, (*field, str(name)), least=1)
    elif given is not None:
        tasks.update([as_name(name, field) for name in as_list(given, field)])
    if not tasks:
        raise InputError("the bundle is empty. List at least one task, such as [t1].", field)
    limits.BUNDLE_SIZE.check(tasks.total(), field, "Count tasks in a larger unit")
    return tasks, as_number(record[price], (*at, price))
