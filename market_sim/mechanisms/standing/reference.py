"""The standing auction in plain Python. docs/mechanisms.md has the steps and the argument.

The invariant is the split between two classes. `Floor` sets the prices and matches, and holds no
report and no deadline. `Envelopes` holds the reports, and answers only by sending somebody away.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np

from market_sim.market.agents import Job, Provider
from market_sim.market.allocation import utilities
from market_sim.market.market import Market, agents_of
from market_sim.market.outcome import Outcome, allocation_of
from market_sim.mechanisms.clock.reference import PASSES, TOLERANCE, clock
from market_sim.mechanisms.standing.settings import (
    SAVINGS_SHARE,
    Learner,
    Past,
    Settings,
    given_settings,
    profit_weight,
    round_details,
)

Agent = Job | Provider
Bundle = Counter[str]


@dataclass(eq=False)
class Ticket:
    """All that the floor knows of an agent. Its `price` is a job's fee or a provider's cap."""

    id: str
    bundles: list[Bundle]
    own_value: float = 0.0
    """A single requester's values are the platform's own, and so are not reports."""
    bid: int | None = None
    price: float = math.nan

    @property
    def bundle(self) -> Bundle:
        return Counter() if self.bid is None else self.bundles[self.bid]


class Envelopes:
    """A round's sealed reports. They give nothing away about an agent who stays in."""

    def __init__(self, agents: Iterable[Agent]) -> None:
        self._agents = {agent.id: agent for agent in agents}

    def _signed(self, ticket: Ticket) -> tuple[float, int]:
        """The report, and the sign under which a higher one is keener."""
        agent = self._agents[ticket.id]
        return (agent.value, 1) if isinstance(agent, Job) else (agent.bids[ticket.bid or 0].ask, -1)

    def accepts(self, ticket: Ticket) -> bool:
        report, sign = self._signed(ticket)
        return sign * report >= sign * ticket.price

    def least_keen(self, weights: dict[Ticket, float]) -> tuple[Ticket, float]:
        """Who is knocked out of a group (the later on a tie), and its report ÷ weight."""
        worst = min(reversed(weights), key=lambda t: math.prod(self._signed(t)) / weights[t])
        return worst, self._signed(worst)[0] / weights[worst]


class Floor:
    """Those who are in, each side by arrival, and the platform's running balance."""

    def __init__(self, single_requester: bool) -> None:
        self.single_requester, self.balance = single_requester, 0.0
        self.jobs: list[Ticket] = []
        self.providers: list[Ticket] = []

    def keep(self, ids: set[str]) -> None:
        self.jobs = [job for job in self.jobs if job.id in ids]
        self.providers = [provider for provider in self.providers if provider.id in ids]

    def play(
        self,
        newcomers: tuple[list[Ticket], list[Ticket]],
        envelopes: Envelopes,
        settings: Settings,
        usual_demand: dict[str, float],
    ) -> tuple[list[Ticket], list[Ticket]]:
        """Steps 1 to 6. Return the jobs that are done and the providers who are hired."""
        for job in newcomers[0]:
            job.bid, job.price = 0, settings.fee * job.bundles[0].total()
        self.jobs = list(filter(envelopes.accepts, self.jobs + newcomers[0]))
        self.providers += newcomers[1]
        for provider in newcomers[1] * PASSES:
            self.choose_bundle(provider, usual_demand)
            provider.price = settings.cap * float(provider.bundle.total()) ** settings.power
        self.providers = list(filter(envelopes.accepts, self.providers))

        while weights := self.jobs_in_excess(settings.job_buffer):
            worst, ratio = envelopes.least_keen(weights)
            self.jobs.remove(worst)
            for job, weight in weights.items():
                job.price = max(job.price, ratio * weight)
        # On a tie, rounding can put a price just past a report.
        self.jobs = list(filter(envelopes.accepts, self.jobs))
        while weights := self.spare_providers(settings):
            worst, ratio = envelopes.least_keen(weights)
            self.providers.remove(worst)
            for provider, weight in weights.items():
                provider.price = min(provider.price, ratio * weight)
        self.providers = list(filter(envelopes.accepts, self.providers))
        return self.trade(self.match())

    def choose_bundle(self, provider: Ticket, usual_demand: dict[str, float]) -> None:
        """Step 2: the clock's rule, which also looks ahead to half a usual round's demand."""
        demand, have = _total(self.jobs), _total(self.providers) - provider.bundle
        best = -1.0  # if nothing is wanted, it takes its first bundle
        for k, bundle in enumerate(provider.bundles):
            score = 0.0
            for task, n in bundle.items():
                if want := demand[task] + usual_demand.get(task, 0.0) / 2:
                    score += min(n, want) * (want / (want + have[task])) ** 8
            if score > best * (1 + TOLERANCE):
                best, provider.bid = score, k

    def jobs_in_excess(self, buffer: float) -> dict[Ticket, float]:
        """Step 3: the jobs that need a task which is too short, with their weights."""
        short = _total(self.jobs) - _total(self.providers)
        weights = {
            job: sum(n * max(short[task] - buffer, 0) for task, n in job.bundle.items())
            for job in self.jobs
        }
        return {job: weight for job, weight in weights.items() if weight}

    def spare_providers(self, settings: Settings) -> dict[Ticket, float]:
        """Step 4: the providers who can each be spared, with their weights."""
        slack = _total(self.providers)
        slack.subtract(_total(self.jobs))
        return {
            provider: float(provider.bundle.total()) ** settings.power
            for provider in self.providers
            if all(slack[t] - n >= settings.provider_buffer for t, n in provider.bundle.items())
        }

    def match(self) -> list[tuple[Ticket, list[Ticket]]]:
        """Step 5: the jobs that can be covered, in turn, each with the providers that it adds."""
        jobs = sorted(self.jobs, key=lambda job: -job.own_value / job.bundle.total())
        free, leftover, matches = list(self.providers), Counter[str](), []
        for i, job in enumerate(jobs):
            if not job.bundle <= leftover + _total(free):
                continue
            later, hires = _total(jobs[i + 1 :]), []
            while lack := job.bundle - leftover:
                uncovered = later - (leftover - job.bundle)
                fit = {
                    each: (
                        (each.bundle & lack).total()
                        + ((each.bundle - lack) & uncovered).total() / 2
                    )
                    / each.bundle.total()
                    for each in free
                    if each.bundle & lack
                }
                hires.append(max(fit, key=fit.__getitem__))
                free.remove(hires[-1])
                leftover += hires[-1].bundle
            leftover -= job.bundle
            matches.append((job, hires))
        return matches

    def trade(
        self, matches: list[tuple[Ticket, list[Ticket]]]
    ) -> tuple[list[Ticket], list[Ticket]]:
        """Step 6: carry out the longest run of matches that the balance allows."""
        balance, affordable = self.balance, 0
        for length, (job, hires) in enumerate(matches, 1):
            balance += job.own_value if self.single_requester else job.price
            for provider in hires:
                balance -= provider.price
            if balance >= 0:
                self.balance, affordable = balance, length
        done = [job for job, _ in matches[:affordable]]
        hired = [provider for _, hires in matches[:affordable] for provider in hires]
        self.keep({each.id for each in self.jobs + self.providers if each not in done + hired})
        return done, hired


def _total(tickets: Iterable[Ticket]) -> Bundle:
    return Counter(task for ticket in tickets for task in ticket.bundle.elements())


def _bundles(agent: Agent) -> list[Bundle]:
    return [Counter(each.tasks) for each in ([agent] if isinstance(agent, Job) else agent.bids)]


def _tickets(agents: Sequence[Agent], single_requester: bool) -> tuple[list[Ticket], list[Ticket]]:
    jobs = [agent for agent in agents if isinstance(agent, Job)]
    return (
        [Ticket(job.id, _bundles(job), job.value * single_requester) for job in jobs],
        [Ticket(agent.id, _bundles(agent)) for agent in agents if isinstance(agent, Provider)],
    )


class Leaver(NamedTuple):
    """An agent who has left, and whose report and deadline are therefore free to use."""

    agent: Agent
    arrival: int
    deadline: int


class PlainAuction:
    """Takes each round's market apart for the floor, and learns from those who have left."""

    def __init__(
        self, *, single_requester: bool, profit: float | None = None, **settings: float | None
    ) -> None:
        self._learner = Learner[list[Leaver]].knowing(
            given_settings(single_requester, **settings), profit_weight(single_requester, profit)
        )
        self._floor, self._round = Floor(single_requester), 0
        self._last_seen: list[Agent] = []
        self._arrived, self._rounds = Counter[str](), 0

    def __call__(self, market: Market) -> Outcome:
        floor, everyone = self._floor, agents_of(market)
        new = sorted((a for a in everyone if a.arrival > self._round), key=lambda a: a.arrival)
        waiting = self._still_here([agent for agent in everyone if agent.arrival <= self._round])
        self._round, self._rounds = market.round_context.round or 1, self._rounds + 1
        self._arrived.update(task for job in new if isinstance(job, Job) for task in job.tasks)
        self._learn_from([agent for agent in self._last_seen if agent.id not in waiting])
        taking_part = waiting | {agent.id for agent in new}
        self._last_seen = [agent for agent in everyone if agent.id in taking_part]

        if settings := self._learner.settings:
            newcomers = _tickets(new, floor.single_requester)
            done, hired = floor.play(newcomers, Envelopes(everyone), settings, self._usual_demand())
            fees = {job.id: 0.0 if floor.single_requester else job.price for job in done}
            hires = {each.id: (each.bid or 0, each.price) for each in hired}
        else:
            fees, hires = self._opening_clock(market)
        kept = {*fees, *hires, *(each.id for each in floor.jobs + floor.providers)}
        details = round_details(settings, len(floor.jobs), len(floor.providers), floor.balance)
        rejected = [agent.id for agent in everyone if agent.id not in kept]
        return Outcome(market, fees, hires, details=details, rejected=rejected)

    def _still_here(self, known: list[Agent]) -> set[str]:
        """Keep those on the floor who are here again, and who still offer their bundle."""
        floor, offers = self._floor, {agent.id: _bundles(agent) for agent in known}
        here = set()
        for ticket in floor.jobs + floor.providers:
            bundle, bundles = ticket.bundle, offers.get(ticket.id, [])
            # Bids for the same bundle cannot be told apart, so all of them must be there.
            if bundles.count(bundle) == ticket.bundles.count(bundle):
                ticket.bundles, ticket.bid = bundles, bundles.index(bundle)
                here.add(ticket.id)
        floor.keep(here)
        values = {agent.id: agent.value for agent in known if isinstance(agent, Job)}
        for job in floor.jobs if floor.single_requester else ():
            job.own_value = values[job.id]
        return here

    def _opening_clock(
        self, market: Market
    ) -> tuple[dict[str, float], dict[str, tuple[int, float]]]:
        floor = self._floor
        outcome = clock(market, single_requester=floor.single_requester)
        surplus = utilities(market, allocation_of(outcome, market), floor.single_requester).platform
        floor.balance = max(floor.balance + surplus, 0.0)
        return dict(outcome.jobs), dict(outcome.providers)

    def _usual_demand(self) -> dict[str, float]:
        return {task: n / self._rounds for task, n in self._arrived.items()}

    def _learn_from(self, gone: list[Agent]) -> None:
        jobs = sum(isinstance(agent, Job) for agent in gone)
        leavers = [Leaver(agent, agent.arrival, agent.deadline) for agent in gone]
        self._learner = self._learner.after(
            self._round, jobs, len(gone) - jobs, leavers, self._past
        )

    def _past(self, rounds: Sequence[list[Leaver]]) -> Past:
        ids = map(str, count())  # an agent may have left more than once
        leavers = [
            leaver._replace(agent=leaver.agent._replace(id=next(ids)))
            for each in rounds
            for leaver in each
        ]
        jobs = [agent for agent, _, _ in leavers if isinstance(agent, Job)]
        bids = [bid for agent, _, _ in leavers if isinstance(agent, Provider) for bid in agent.bids]
        return Past(
            np.array([job.value / len(job.tasks) for job in jobs]),
            np.array([bid.ask for bid in bids]),
            np.array([len(bid.tasks) for bid in bids]),
            lambda settings: self._replay(leavers, settings),
        )

    def _replay(self, leavers: list[Leaver], settings: Settings) -> tuple[float, float]:
        """The rounds in which any of `leavers` arrived, on a floor of their own."""
        floor, welfare = Floor(self._floor.single_requester), 0.0
        floor.balance = savings = self._floor.balance * SAVINGS_SHARE
        envelopes, usual = Envelopes(leaver.agent for leaver in leavers), self._usual_demand()
        by_id = {leaver.agent.id: leaver for leaver in leavers}
        values = {a.id: a.value for a, _, _ in leavers if isinstance(a, Job)}
        bids = {a.id: a.bids for a, _, _ in leavers if isinstance(a, Provider)}
        arriving = defaultdict(list)
        for leaver in leavers:
            arriving[leaver.arrival].append(leaver.agent)
        for round in sorted(arriving):
            floor.keep(
                {t.id for t in floor.jobs + floor.providers if by_id[t.id].deadline >= round}
            )
            newcomers = _tickets(arriving[round], floor.single_requester)
            done, hired = floor.play(newcomers, envelopes, settings, usual)
            welfare += sum(values[job.id] for job in done)
            welfare -= sum(bids[each.id][each.bid or 0].ask for each in hired)
        return welfare, floor.balance - savings
