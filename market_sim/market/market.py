"""One round's jobs and bids."""

from __future__ import annotations

import copy
import itertools
from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from market_sim.market.agents import Bid, Job, Provider
from market_sim.market.bundles import Bundles
from market_sim.market.facts import (
    NO_FACTS,
    Facts,
    HasFacts,
    Record,
    as_written,
    attach,
    known_facts,
    record_of,
)
from market_sim.market.parsing import ParsedMarket, parse_market
from market_sim.market.round_context import ALONE, RoundContext
from market_sim.market.valuations import Valuation
from market_sim.support.arrays import Floats, Ints, frozen, lengths, offsets
from market_sim.support.display import Block, Displayed, Table
from market_sim.support.text import counted, exact, listed, number

Agent = TypeVar("Agent", Job, Provider)


class Layout(NamedTuple):
    """Who wants and offers what, in the form that kernels take.

    Job i wants job_count[e] of the task job_task[e], for e in job_start[i]:job_start[i + 1]. Bids
    are laid out alike. Provider j's bids are those numbered first_bid[j]:first_bid[j + 1].
    """

    task_types: int
    job_start: Ints
    job_task: Ints
    job_count: Ints
    first_bid: Ints
    bid_start: Ints
    bid_task: Ints
    bid_count: Ints


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Market(Displayed):
    """The jobs and the providers of one round. Make one with `from_dict` or `load_market`.

    A *timeline* is a market whose agents come and go over several rounds.

    Users read `jobs` and `providers`. The fields are internal: they hold the same as arrays, with
    provider j's bids at first_bid[j]:first_bid[j + 1].
    """

    job_ids: Sequence[str]
    job_bundles: Bundles
    values: Floats
    provider_ids: Sequence[str]
    first_bid: Ints
    bid_bundles: Bundles
    asks: Floats
    facts: Facts = NO_FACTS
    round_context: RoundContext = ALONE

    def __init__(
        self,
        job_ids: Sequence[str],
        job_bundles: Bundles,
        values: Floats,
        provider_ids: Sequence[str],
        first_bid: Ints,
        bid_bundles: Bundles,
        asks: Floats,
        facts: Facts = NO_FACTS,
        round_context: RoundContext = ALONE,
    ) -> None:
        # Every round and every lie makes one, and a frozen dataclass's own __init__ is slower.
        own = vars(self)
        own["job_ids"], own["provider_ids"] = job_ids, provider_ids
        own["job_bundles"], own["bid_bundles"] = job_bundles, bid_bundles
        own["values"], own["asks"] = frozen(values), frozen(asks)
        own["first_bid"] = frozen(first_bid)
        own["facts"], own["round_context"] = facts, round_context

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Market:
        """Make a market from plain data, shaped as in a market file.

        Args:
            data: A mapping with the lists `jobs` and `providers`.

        Returns:
            The market, checked.

        Raises:
            InputError: If anything in `data` is missing, unknown or out of range.

        Examples:
            >>> job = {"id": "J1", "tasks": ["t1"], "value": 9}
            >>> provider = {"id": "P1", "bids": [{"tasks": ["t1"], "ask": 4}]}
            >>> ms.Market.from_dict({"jobs": [job], "providers": [provider]})
            <Market: 1 job, 1 provider>
        """
        return _assemble(parse_market(data))

    def to_dict(self, *, full: bool = False) -> dict[str, Any]:
        """Give the market as plain data, to change it or to save it.

        Args:
            full: Whether one round of a run also says which round it is, and when each agent
                came and must go. A timeline always does.

        Returns:
            A new dictionary that `from_dict` reads.

        Examples:
            >>> ms.load_market("budget-check.yaml").to_dict()["jobs"]
            [{'id': 'J1', 'tasks': ['t1', 't1'], 'value': 12}]
        """
        full, valuation = full or self.round_context.is_timeline, self.round_context.valuation

        def facts(agent: HasFacts) -> Any:
            record = record_of(agent).items()
            return as_written({k: v for k, v in record if full or k not in ("arrival", "deadline")})

        return {
            **(self._written_round_context() if full else {}),
            **({"valuation": valuation.written} if valuation else {}),
            "jobs": [
                {"id": job.id, "tasks": list(job.tasks), "value": exact(job.value), **facts(job)}
                for job in self.jobs
            ],
            "providers": [
                {"id": each.id, "bids": list(map(_written_bid, each.bids)), **facts(each)}
                for each in self.providers
            ],
        }

    def _written_round_context(self) -> dict[str, Any]:
        round_context, usual = (
            self.round_context._replace(valuation=None)._asdict(),
            ALONE._asdict(),
        )
        written = {key: value for key, value in round_context.items() if value != usual[key]}
        has_stays = any("arrival" in record_of(each) for each in agents_of(self))
        if self.round_context.is_timeline:
            del written["round"]
            return {"rounds": self.round_context.rounds, **written}
        # Without `round`, either of these would make it a timeline.
        return (
            {"round": self.round_context.round, **written}
            if has_stays or "rounds" in written
            else written
        )

    @cached_property
    def jobs(self) -> tuple[Job, ...]:
        """Each job's `id`, `tasks` (names, with repeats) and `value`."""
        jobs = map(Job, self.job_ids, self.job_bundles.spelled, self.values.tolist())
        return _with_facts(jobs, self.facts, 0)

    @cached_property
    def providers(self) -> tuple[Provider, ...]:
        """Each provider's `id` and `bids`; a bid has `tasks` and an `ask`."""
        bids = tuple(map(Bid, self.bid_bundles.spelled, self.asks.tolist()))
        spans = itertools.pairwise(self.first_bid.tolist())
        providers = map(Provider, self.provider_ids, (bids[low:high] for low, high in spans))
        return _with_facts(providers, self.facts, len(self.values))

    @property
    def valuation(self) -> str | None:
        """The name of the rule by which jobs are valued, with any arguments, if there is one."""
        return valuation.label if (valuation := self.round_context.valuation) else None

    def share(self, job: Job, providers: Iterable[Provider]) -> float:
        """Say how much of a job's value some providers would realise, as far as can be seen.

        Args:
            job: Any job that the mechanism has met.
            providers: Any providers that it has met. Each counts with all its `bids`, so give one
                who is to be hired for some as `provider._replace(bids=...)`.

        Returns:
            The valuation's share, without hidden facts. If the market has no valuation, it is 1
                if the providers cover the job, and 0 if not.

        Examples:
            >>> market = ms.load_market("budget-check.yaml")
            >>> market.share(market.jobs[0], market.providers), market.share(market.jobs[0], [])
            (1.0, 0.0)
        """
        if not (valuation := self.round_context.valuation):
            offered = Counter(task for each in providers for bid in each.bids for task in bid.tasks)
            return float(Counter(job.tasks) <= offered)
        wanted = set(job.tasks)
        serving = [p for p in providers if any(not wanted.isdisjoint(b.tasks) for b in p.bids)]
        return valuation.share(job, serving, self)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Market):
            return NotImplemented
        return self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.jobs, self.providers))

    def __repr__(self) -> str:
        return f"<Market: {size_in_words(self)}>"

    def _blocks(self) -> list[Block]:
        valued = f", valued by {self.valuation}" if self.valuation else ""
        return [size_in_words(self) + valued, *tables_of(self, number)]


def agents_of(market: Market) -> list[Job | Provider]:
    """Jobs first, then providers, which is how agents are numbered."""
    return [*market.jobs, *market.providers]


class RunIds(Sequence[str]):
    """The ids of one side in a round of a run, whose agents also have numbers."""

    @abstractmethod
    def keys(self) -> Ints:
        """A number for each agent of the round, jobs first. It is the agent's for the whole run."""


def agent_keys(one: Market, other: Market) -> tuple[Ints, Ints]:
    """A number for each agent of two rounds of one run, which is equal where the ids are."""
    if isinstance(one.job_ids, RunIds) and isinstance(other.job_ids, RunIds):
        return one.job_ids.keys(), other.job_ids.keys()
    numbers: dict[str, int] = {}

    def keys(market: Market) -> Ints:
        ids = (*market.job_ids, *market.provider_ids)
        return np.array([numbers.setdefault(id, len(numbers)) for id in ids], np.int64)

    return keys(one), keys(other)


def tables_of(market: Market, spell_price: Callable[[float], str]) -> list[Table]:
    """The jobs and the bids. A timeline's stays and reports, and any attributes, are shown too."""
    more: dict[str, Callable[[Record], str]] = {}
    records = list(map(record_of, agents_of(market)))
    if market.round_context.is_timeline:
        more["rounds"] = lambda record: f"{record['arrival']} to {record['deadline']}"
    if any("capacity" in record for record in records):
        more["capacity"] = lambda record: str(as_written(record.get("capacity", "")))
    for key in ("attributes", "hidden", "reports"):
        if any(key in record for record in records):
            more[key] = partial(_spell_family, key)

    def row(agent: Job | Provider, tasks: Iterable[str], price: float) -> list[str]:
        facts = (spell_fact(record_of(agent)) for spell_fact in more.values())
        return [agent.id, spell(tasks), *facts, spell_price(price)]

    jobs = [row(job, job.tasks, job.value) for job in market.jobs]
    bids = [row(each, bid.tasks, bid.ask) for each in market.providers for bid in each.bids]
    return [
        Table(["job", "tasks", *more, "value"], jobs, 2 + len(more)),
        Table(["provider", "tasks", *more, "ask"], bids, 2 + len(more)),
    ]


def _spell_family(key: str, record: Record) -> str:
    return listed((f"{k}: {v}" for k, v in as_written(record.get(key, {})).items()), 4)


def _with_facts(agents: Iterable[Agent], facts: Facts, first: int) -> tuple[Agent, ...]:
    agents = tuple(agents)
    if facts is not NO_FACTS:
        for place, agent in enumerate(agents, first):
            attach(agent, facts, place)
    return agents


def _written_bid(bid: Bid) -> dict[str, Any]:
    return {"tasks": list(bid.tasks), "ask": exact(bid.ask)}


def build_market(
    jobs: Iterable[Job], providers: Iterable[Provider], round_context: RoundContext = ALONE
) -> Market:
    """A market from parts that are known to be valid. Each keeps its facts."""
    jobs, providers = tuple(jobs), tuple(providers)
    return _assemble(
        ParsedMarket(
            {job.id: (Counter(job.tasks), job.value) for job in jobs},
            {id: [(Counter(bid.tasks), bid.ask) for bid in bids] for id, bids in providers},
            [*map(record_of, jobs), *map(record_of, providers)],
            round_context,
        )
    )


def _assemble(parsed: ParsedMarket) -> Market:
    jobs, providers = parsed.jobs, parsed.providers
    bids = [bid for bids in providers.values() for bid in bids]
    names = tuple(dict.fromkeys(name for tasks, _ in (*jobs.values(), *bids) for name in tasks))
    return Market(
        tuple(jobs),
        Bundles.of(names, (tasks for tasks, _ in jobs.values())),
        np.array([value for _, value in jobs.values()], np.float64),
        tuple(providers),
        offsets(np.array([len(bids) for bids in providers.values()], np.int64)),
        Bundles.of(names, (tasks for tasks, _ in bids)),
        np.array([ask for _, ask in bids], np.float64),
        known_facts(parsed.records),
        parsed.round_context,
    )


def with_seed(market: Market, seed: int) -> Market:
    """The same market, on which a mechanism meets other luck."""
    other = copy.copy(market)  # which keeps the jobs and providers that are spelled out already
    vars(other)["round_context"] = market.round_context._replace(seed=seed)
    return other


def with_valuation(market: Market, valuation: Valuation | None) -> Market:
    """The same market, with its jobs valued in another way."""
    return in_round(market, market.facts, market.round_context._replace(valuation=valuation))


def capacities(market: Market) -> Ints:
    """How many of each provider's bids may win."""
    bids = lengths(market.first_bid)
    if market.facts is NO_FACTS or len(market.asks) == len(bids):
        return np.ones(len(bids), np.int64)
    records = (market.facts.of(len(market.values) + j) for j in range(len(bids)))
    most = zip((record.get("capacity", 1) for record in records), bids.tolist(), strict=True)
    return np.array([min(each) for each in most], np.int64)


def repriced(market: Market, values: Floats, asks: Floats) -> Market:
    """The same agents and bundles at other prices."""
    m = market
    return Market(
        m.job_ids,
        m.job_bundles,
        values,
        m.provider_ids,
        m.first_bid,
        m.bid_bundles,
        asks,
        m.facts,
        m.round_context,
    )


def in_round(market: Market, facts: Facts, round_context: RoundContext) -> Market:
    """The same offers with other facts, at another time. It is `replace`, without the cost."""
    m = market
    return Market(
        m.job_ids,
        m.job_bundles,
        m.values,
        m.provider_ids,
        m.first_bid,
        m.bid_bundles,
        m.asks,
        facts,
        round_context,
    )


def layout(market: Market) -> Layout:
    """The market's bundles as plain arrays, for a kernel."""
    jobs, bids = market.job_bundles, market.bid_bundles
    types, job_task, bid_task = len(jobs.names), jobs.task, bids.task
    if types > 256 + 2 * (len(job_task) + len(bid_task)):
        # Kernels keep a record for each task type: spare them those that this round lacks.
        present, task = np.unique(np.concatenate([job_task, bid_task]), return_inverse=True)
        frozen(task)
        types, job_task, bid_task = len(present), task[: len(job_task)], task[len(job_task) :]
    return Layout(
        types, jobs.start, job_task, jobs.count, market.first_bid, bids.start, bid_task, bids.count
    )


def owners(market: Market) -> Ints:
    """The provider of each bid."""
    return np.arange(len(market.first_bid) - 1).repeat(lengths(market.first_bid))


def size_in_words(market: Market) -> str:
    """Such as "3 jobs, 5 providers"."""
    size = f"{counted(len(market.values), 'job')}, {counted(len(market.provider_ids), 'provider')}"
    round_context = market.round_context
    return (
        f"{size} over {counted(round_context.rounds, 'round')}"
        if round_context.is_timeline
        else size
    )


def largest_price(market: Market) -> float:
    """The greatest value or ask, or 0 in an empty market."""
    return float(max(market.values.max(initial=0.0), market.asks.max(initial=0.0)))


def spell(tasks: Iterable[str]) -> str:
    """A bundle for people: {2×t1, t2}."""
    parts = (name if n == 1 else f"{n}×{name}" for name, n in Counter(tasks).items())
    return f"{{{listed(parts)}}}"
