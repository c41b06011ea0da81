"""Markets rebuilt from the `bids` table: single rounds, and whole replications as timelines."""

from __future__ import annotations

import random
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from market_sim.analysis.logged_run import LoggedRun
from market_sim.market.agents import Bid, Job, Provider
from market_sim.market.facts import STATED, Facts, Record, fact_in, known_facts, records_from
from market_sim.market.market import Market, build_market
from market_sim.market.round_context import RoundContext
from market_sim.market.timeline import Report
from market_sim.market.valuations import Valuation, find_valuation
from market_sim.storage.manifest import PointRecord
from market_sim.support.arrays import Ints
from market_sim.support.errors import InputError, UnknownNameError
from market_sim.support.text import shown

FactsByVisit = dict[tuple[str, int], Record]
_COLUMNS = ("agent", "visit", "side", "tasks")


class Place(NamedTuple):
    """Where a round stands in a results folder."""

    point: int
    replication: int
    round: int

    def __str__(self) -> str:
        return f"point {self.point}, replication {self.replication}, round {self.round}"


def logged_market(run: LoggedRun, place: Place, true_prices: bool) -> Market:
    """At true prices nothing is withheld, so those who sat the round out are there too."""
    point, replication, round = place
    round_context = round_context_of(run, point, replication)._replace(round=round)
    if round not in range(1, round_context.rounds + 1):
        raise InputError(f"there is no round {shown(round)}. Use 1 to {round_context.rounds}.")
    price = "true_price" if true_prices else "reported_price"
    stated = [] if true_prices else stated_columns(run)
    unit = {"point": int(point), "replication": int(replication)}
    chunks = run.scan("bids", [*_COLUMNS, price, *stated], **unit, round=int(round))
    rows = [row for chunk in chunks for row in chunk.to_pylist()]
    ids = [row["agent"] for row in rows]
    facts = partial(logged_facts, run, int(point), int(replication), ids)
    return _market(rows, price, round_context, facts, _has_hidden(run))


def logged_rounds(run: LoggedRun, point: int, replication: int) -> Iterator[Market]:
    """Every round of a replication in turn, as the mechanism was given it."""
    round_context, price = round_context_of(run, point, replication), "reported_price"
    facts = cache(partial(logged_facts, run, point, replication))
    chunks = run.scan(
        "bids",
        ["round", *_COLUMNS, price, *stated_columns(run)],
        point=point,
        replication=replication,
    )
    rounds = groupby((row for chunk in chunks for row in chunk.to_pylist()), itemgetter("round"))
    number, rows = next(rounds, (0, iter(())))
    has_hidden = _has_hidden(run)
    for round in range(1, round_context.rounds + 1):
        own = rows if round == number else ()
        yield _market(own, price, round_context._replace(round=round), facts, has_hidden)
        if round == number:
            number, rows = next(rounds, (0, iter(())))


def stated_columns(run: LoggedRun) -> list[str]:
    return [name for name in run.schema("bids").names if name.startswith(STATED)]


def _has_hidden(run: LoggedRun) -> bool:
    """If not, an audit need not read the visits to learn whether anyone may fail."""
    return any(name.startswith("hidden_") for name in run.schema("visits").names)


def _market(
    rows: Iterable[dict[str, Any]],
    price: str,
    round_context: RoundContext,
    facts: Callable[[], FactsByVisit],
    has_hidden: bool,
) -> Market:
    jobs: list[Job] = []
    bids: dict[str, list[Bid]] = {}
    visits: dict[str, int] = {}
    stated: dict[str, Record] = {}
    for row in rows:
        if row[price] is not None:
            id, tasks = row["agent"], tuple(row["tasks"])
            visits[id] = row["visit"]
            said = (key for key in row if key.startswith(STATED) and row[key] is not None)
            stated[id] = {key.removeprefix(STATED): row[key] for key in said}
            if row["side"] == "requester":
                jobs.append(Job(id, tasks, row[price]))
            else:
                bids.setdefault(id, []).append(Bid(tasks, row[price]))
    market = build_market(
        jobs, (Provider(id, tuple(own)) for id, own in bids.items()), round_context
    )

    def records() -> list[Record]:
        known, now = facts(), round_context.round or 1
        found = (known[id, visits[id]] for id in (*market.job_ids, *market.provider_ids))
        return [{**each, "arrival": min(each.get("arrival", now), now)} for each in found]

    true = Facts(records, has_hidden=has_hidden)
    ids = enumerate((*market.job_ids, *market.provider_ids))
    liars = {agent: stated[id] for agent, id in ids if stated[id]}
    return replace(market, facts=true.with_stated(liars) if liars else true)


def round_context_of(run: LoggedRun, point: int, replication: int) -> RoundContext:
    """A finished replication, as the context of a timeline."""
    about, finished = run.point(point), run.finished_replications()[point]
    if replication not in finished:
        known = f"Use {finished[0]} to {finished[-1]}" if run.complete else "Resume the run"
        raise InputError(f"there is no finished replication {shown(replication)}. {known}.")
    seed = about.get("seed", run.manifest["seed"])
    valuation = _valuation(about["valuation"]) if "valuation" in about else None
    return RoundContext(None, about["rounds"], about["interval"], seed, replication, valuation)


def _valuation(written: Any) -> Valuation:
    """A folder opens without its plug-ins, so one that is missing fails only if it is called."""
    try:
        return find_valuation(written)
    except UnknownNameError:
        ((name, arguments),) = (written if isinstance(written, dict) else {written: {}}).items()
        return Valuation(name, _not_loaded, arguments)


def _not_loaded(job: Job, providers: list[Provider], **arguments: Any) -> float:
    raise LookupError("it is not loaded. Pass its file with --plugin, or to ms.load_plugin")


def logged_facts(
    run: LoggedRun, point: int, replication: int, agents: Sequence[str] | None = None
) -> FactsByVisit:
    """The facts of these agents, or of all."""
    facts = [name for name in run.schema("visits").names if fact_in(name)]
    known: FactsByVisit = {}
    names = ["agent", "visit", "left", "rounds", *facts]
    for rows in run.scan("visits", names, point=point, replication=replication):
        if agents is not None:
            rows = rows.filter(pc.is_in(rows["agent"], pa.array(agents, pa.string())))
        columns = rows.to_pydict()
        if run.manifest["format_version"] == 1:
            columns |= _stays_as_seen(columns, run.points[point])
        visits = list(zip(columns["agent"], columns["visit"], strict=True))
        known.update(zip(visits, records_from(columns, len(visits)), strict=True))
    return known


def _stays_as_seen(visits: dict[str, list[Any]], point: PointRecord) -> dict[str, list[int]]:
    """Format 1 has no deadlines, so the last round in which an agent was there stands in."""
    left = np.array(visits["left"], float)
    last = np.fmin(np.floor(left / point["interval"] * (1 + 1e-12)), point["rounds"]).astype(int)
    first = last + 1 - np.array(visits["rounds"], int)
    return {"first_round": first.tolist(), "last_round": last.tolist()}


def clusters_of(run: LoggedRun, places: Sequence[Place]) -> Ints:
    """A number for each round. Rounds that may depend on each other have the same one."""
    numbers: dict[tuple[int, int, int], int] = {}
    stretches = (
        (point, replication, (round - 1) // run.points[point]["cluster_rounds"])
        for point, replication, round in places
    )
    return np.array([numbers.setdefault(each, len(numbers)) for each in stretches], np.int64)


def sample_rounds(run: LoggedRun, points: Sequence[int], count: int, seed: int) -> list[Place]:
    """Up to `count` of the measured rounds of `points`, each as likely as another.

    Points of one shape get the same rounds when they are sampled one by one.
    """
    finished = run.finished_replications()
    sizes = [run.points[p]["rounds"] - run.points[p]["warm_up_rounds"] for p in points]
    total = sum(size * len(finished[p]) for p, size in zip(points, sizes, strict=True))
    places = []
    for pick in sorted(random.Random(seed).sample(range(total), min(count, total))):
        for point, size in zip(points, sizes, strict=True):
            if pick < size * len(finished[point]):
                first = run.points[point]["warm_up_rounds"] + 1
                places.append(Place(point, finished[point][pick // size], first + pick % size))
                break
            pick -= size * len(finished[point])
    return places


_TIMELINE_COLUMNS = ["round", "agent", "visit", "side", "tasks", "true_price", "reported_price"]


@dataclass
class _Stay:
    """One visit, as the `bids` table shows it."""

    visit: tuple[str, int]
    agent: Job | Provider
    arrival: int
    reports: dict[int, Report] = field(default_factory=dict)
    ahead: list[_Stay] = field(default_factory=list)
    """Visits that met their first round later than this one, and yet were listed before it."""


def logged_timeline(run: LoggedRun, point: int, replication: int) -> Market:
    """Each visit that met a round is an agent of its own, at its true prices."""
    round_context = round_context_of(run, point, replication)
    chunks = run.scan("bids", _TIMELINE_COLUMNS, point=point, replication=replication)
    stays = _stays(row for chunk in chunks for row in chunk.to_pylist())
    stays.sort(key=lambda stay: isinstance(stay.agent, Provider))
    jobs = [stay.agent for stay in stays if isinstance(stay.agent, Job)]
    providers = [stay.agent for stay in stays if isinstance(stay.agent, Provider)]
    facts = logged_facts(run, point, replication)
    records = [
        {**facts[stay.visit], "arrival": stay.arrival}
        | ({"reports": dict(sorted(stay.reports.items()))} if stay.reports else {})
        for stay in stays
    ]
    return replace(build_market(jobs, providers, round_context), facts=known_facts(records))


def _stays(table: Iterable[dict[str, Any]]) -> list[_Stay]:
    """The visits in an order in which a timeline lists them as the run's rounds did."""
    known: dict[tuple[str, int], _Stay] = {}
    in_order: list[_Stay] = []
    for (round, _), side in groupby(table, itemgetter("round", "side")):
        new: list[_Stay] = []
        for visit, group in groupby(side, itemgetter("agent", "visit")):
            rows = list(group)
            if visit not in known:
                new.append(known.setdefault(visit, _Stay(visit, _agent(rows), round)))
            elif new:
                _put_ahead(new, known[visit])
                new = []
            if any(row["reported_price"] != row["true_price"] for row in rows):
                known[visit].reports[round] = tuple(row["reported_price"] for row in rows)
        in_order += new
    return [each for stay in in_order for each in (*stay.ahead, stay)]


def _put_ahead(latecomers: list[_Stay], stay: _Stay) -> None:
    """Agents who come back at the very time of a round miss it, but queue among its arrivals.

    A timeline lists agents by their first round, so there they arrive for it and sit it out.
    """
    for each in latecomers:
        prices = len(each.agent.bids) if isinstance(each.agent, Provider) else 1
        each.reports |= dict.fromkeys(range(stay.arrival, each.arrival), (None,) * prices)
        each.arrival = stay.arrival
    stay.ahead += latecomers


def _agent(rows: list[dict[str, Any]]) -> Job | Provider:
    first = rows[0]
    id = f"{first['agent']}/{first['visit']}" if first["visit"] else first["agent"]
    if first["side"] == "requester":
        return Job(id, tuple(first["tasks"]), first["true_price"])
    return Provider(id, tuple(Bid(tuple(row["tasks"]), row["true_price"]) for row in rows))
