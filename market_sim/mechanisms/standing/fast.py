"""The standing auction from round to round: who traded, waited or left, and why, in words."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from market_sim.market.allocation import Allocation, utilities
from market_sim.market.market import Market, agent_keys, spell
from market_sim.mechanisms.clock.fast import allocate as clock
from market_sim.mechanisms.clock.fast import explain as explain_clock
from market_sim.mechanisms.standing import kernel
from market_sim.mechanisms.standing.kernel import AGENT, KNOCKED_OUT, LAPSED, TRADED, Book
from market_sim.mechanisms.standing.settings import (
    OPENING_AGENTS,
    SAVINGS_SHARE,
    UNLIMITED,
    Learner,
    Past,
    Settings,
    given_settings,
    profit_weight,
    round_details,
)
from market_sim.support.arrays import Bools, Floats, Ints, gather, join_offsets, lengths, offsets
from market_sim.support.text import number

_NO_VALUES = np.zeros(0)


class Round(NamedTuple):
    """A round as the kernel saw it, with an AGENT record for each agent."""

    market: Market
    book: Book
    reports: Floats
    arrival: Ints
    agents: Any
    took_part: Bools
    """False for those who came back on a visit that they had left."""


class Leavers(NamedTuple):
    """The agents of a round who were gone by the next."""

    round: Round
    gone: Bools


class StandingAuction:
    """Clears the rounds of one run in turn.

    It replaces what it remembers and never changes it, so that a counterfactual's copy is cheap.
    """

    def __init__(
        self,
        *,
        single_requester: bool,
        fee: float | None = None,
        cap: float | None = None,
        power: float | None = None,
        job_buffer: int | str | None = None,
        provider_buffer: int | str | None = None,
        profit: float | None = None,
    ) -> None:
        buffers = {"job_buffer": job_buffer, "provider_buffer": provider_buffer}
        given = given_settings(single_requester, fee=fee, cap=cap, power=power, **buffers)
        self.learner = Learner[Leavers].knowing(given, profit_weight(single_requester, profit))
        self.last: Round | None = None
        self.balance = 0.0
        self._single_requester = single_requester
        self._rounds, self._arrived = 0, np.zeros(0)
        self._tasks: Sequence[str] = ()

    def __deepcopy__(self, memo: object) -> StandingAuction:
        return copy.copy(self)

    def __call__(self, market: Market) -> Allocation:
        jobs, last = len(market.values), self.last
        book, reports = self._book(market), np.concatenate([market.values, market.asks])
        arrival = market.facts.arrivals(len(book.first) - 1)
        agents = np.zeros(len(arrival), AGENT)
        is_new = arrival > ((last.market.round_context.round or 1) if last else 0)
        self._arrived = kernel.with_new_demand(book, is_new, self._arrived, len(self._tasks))
        self._rounds += 1
        if last:
            self._learn(market, last, _carry_over(market, book, agents, is_new, last))
        self.last = Round(market, book, reports, arrival, agents, agents["fate"] != LAPSED)
        if not (settings := self.learner.settings):
            return self._opening_clock(market, agents)

        self.balance = kernel.clear_round(
            book, agents, arrival, *self._public(reports, jobs), reports, settings, self.balance
        )
        trades, rejected, *queued = kernel.decided(book, agents, self._single_requester)
        details = round_details(settings, queued[0], queued[1], self.balance)
        return Allocation(*trades, False, details, rejected)

    def _book(self, market: Market) -> Book:
        """Tasks keep their numbers for the whole run, although a logged round has its own."""
        wanted, offered = market.job_bundles, market.bid_bundles
        first, start, task, amount = kernel.in_one_book(
            (wanted.start, wanted.task, wanted.count),
            market.first_bid,
            (offered.start, offered.task, offered.count),
        )
        if not len(self._tasks):
            self._tasks = wanted.names
        elif wanted.names is not self._tasks:
            self._tasks = tuple(dict.fromkeys([*self._tasks, *wanted.names]))
            number = {name: t for t, name in enumerate(self._tasks)}
            task = np.array([number[name] for name in wanted.names], np.int64)[task]
        return Book(len(market.values), first, start, task, amount)

    def _public(self, reports: Floats, jobs: int) -> tuple[Floats, Floats]:
        """The platform's own values, if it has any, and a usual round's new demand."""
        own_values = reports[:jobs] if self._single_requester else _NO_VALUES
        return own_values, self._arrived / self._rounds

    def _opening_clock(self, market: Market, agents: Any) -> Allocation:
        allocation = clock(market, single_requester=self._single_requester)
        surplus = utilities(market, allocation, self._single_requester).platform
        self.balance = max(self.balance + surplus, 0.0)
        won = np.concatenate([allocation.done, allocation.bid >= 0])
        agents["fate"] = np.where(won, TRADED, KNOCKED_OUT)
        return allocation._replace(details=round_details(None, 0, 0, self.balance), rejected=~won)

    def _learn(self, market: Market, last: Round, gone: Bools) -> None:
        jobs, everyone = int(np.count_nonzero(gone[: last.book.jobs])), int(np.count_nonzero(gone))
        round, leavers = market.round_context.round or 1, Leavers(last, gone)
        self.learner = self.learner.after(round, jobs, everyone - jobs, leavers, self._past)

    def _past(self, window: Sequence[Leavers]) -> Past:
        book, reports, arrival, deadline = _joined(window)
        order, sizes = arrival.argsort(kind="stable"), lengths(offsets(book.amount)[book.start])
        jobs, public = book.jobs, self._public(reports, book.jobs)
        savings = self.balance * SAVINGS_SHARE

        def replay(settings: Settings) -> tuple[float, float]:
            return kernel.replay(
                book, order, arrival, deadline, *public, reports, settings, savings
            )

        return Past(reports[:jobs] / sizes[:jobs], reports[jobs:], sizes[jobs:], replay)


def _carry_over(market: Market, book: Book, agents: Any, is_new: Bools, last: Round) -> Bools:
    """Fill in the `agents` who are not new, and return which of the `last` round's have left."""
    keys, old_keys = agent_keys(market, last.market)
    before = last.book, last.agents, old_keys, last.took_part
    return kernel.carry_over(book, agents, is_new, keys, before)


def _joined(window: Sequence[Leavers]) -> tuple[Book, Floats, Ints, Ints]:
    """One book of the leavers, with their last reports, their arrivals and their deadlines."""
    rounds = [each.round for each in window]
    books = [round.book for round in rounds]
    gone = np.concatenate([each.gone for each in window])
    is_job = np.concatenate([np.arange(len(book.first) - 1) < book.jobs for book in books])
    jobs, providers = (gone & is_job).nonzero()[0], (gone & ~is_job).nonzero()[0]
    leavers = np.concatenate([jobs, providers])
    first, offers = gather(join_offsets([book.first for book in books]), leavers)
    start, entries = gather(join_offsets([book.start for book in books]), offers)
    task = np.concatenate([book.task for book in books])[entries]
    amount = np.concatenate([book.amount for book in books])[entries]
    deadlines = [round.market.facts.deadlines(len(round.arrival)) for round in rounds]
    return (
        Book(len(jobs), first.copy(), start.copy(), task, amount),
        np.concatenate([round.reports for round in rounds])[offers],
        np.concatenate([round.arrival for round in rounds])[leavers],
        np.concatenate(deadlines)[leavers],
    )


_LAPSED = "is rejected: it missed a round or withheld its assigned bid, and so has left"
_JOB = {
    kernel.TRADED: "is done{for_fee}",
    kernel.UNCOVERED: "waits{at_fee}: the providers who are in cannot cover it",
    kernel.UNAFFORDABLE: "waits{at_fee}: the balance cannot pay for its providers",
    kernel.REFUSED: "is rejected: it is worth less than {bar}, {price}",
    kernel.KNOCKED_OUT: "is rejected: its tasks are short, and it bids least for their weight",
    kernel.LAPSED: _LAPSED,
}
_PROVIDER = {
    kernel.TRADED: "is hired at its cap of {price}",
    kernel.IN: "waits at a cap of {price}: no job needs it now",
    kernel.UNAFFORDABLE: "waits at a cap of {price}: the balance cannot pay for its job",
    kernel.REFUSED: "is rejected: that is above its cap of {price}",
    kernel.KNOCKED_OUT: "is rejected: it can be spared, and asks most for its size",
    kernel.LAPSED: _LAPSED,
}


class Narrator:
    """Follows a run with an auction of its own, and puts each round in words."""

    def __init__(self, *, single_requester: bool, **arguments: Any) -> None:
        self._auction = StandingAuction(single_requester=single_requester, **arguments)
        self._single_requester = single_requester

    def __call__(self, market: Market) -> list[str]:
        self._auction(market)
        return list(self._lines(market))

    def _lines(self, market: Market) -> Iterator[str]:
        auction = self._auction
        assert auction.last
        if settings := auction.learner.settings:
            yield self._offer(settings)
            yield from self._jobs(auction.last)
            yield from _providers(auction.last)
        else:
            yield (
                f"Until {OPENING_AGENTS} agents have left, a job and a provider among them, there "
                "are no prices to go by. So this round is the clock, and its losers are rejected."
            )
            yield from explain_clock(market, single_requester=self._single_requester)
        yield f"The platform's running balance is {number(auction.balance)}."

    def _offer(self, settings: Settings) -> str:
        fee, cap, power = map(number, settings[:3])
        buffers = [UNLIMITED if size == float("inf") else number(size) for size in settings[3:]]
        caps = f"A new provider's cap is {cap} × size ^ {power}."
        if self._single_requester:
            return f"A job must be worth {fee} a task. {caps} The provider buffer is {buffers[1]}."
        return (
            f"A new job's fee is {fee} a task. {caps} "
            f"The buffers are {buffers[0]} for jobs and {buffers[1]} for providers."
        )

    def _jobs(self, round: Round) -> Iterator[str]:
        for job, agent in zip(round.market.jobs, round.agents, strict=False):
            price, pays = number(float(agent["price"])), not self._single_requester
            fate = _JOB[agent["fate"]].format(
                price=price,
                for_fee=f" for its fee of {price}" if pays else "",
                at_fee=f" at a fee of {price}" if pays else "",
                bar="its fee" if pays else "the least that is served",
            )
            yield f"  {job.id}, worth {number(job.value)}, {fate}."


def _providers(round: Round) -> Iterator[str]:
    for a, provider in enumerate(round.market.providers, round.book.jobs):
        agent, asking = round.agents[a], ""
        if agent["fate"] != kernel.LAPSED:
            bid = provider.bids[agent["offer"] - round.book.first[a]]
            asking = f", asking {number(bid.ask)} for {spell(bid.tasks)},"
        fate = _PROVIDER[agent["fate"]].format(price=number(float(agent["price"])))
        yield f"  {provider.id}{asking} {fate}."
