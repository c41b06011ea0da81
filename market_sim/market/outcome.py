"""A round's result, by name."""

from __future__ import annotations

import itertools
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from market_sim.market.allocation import Allocation, Detail, Utilities, no_trade, utilities
from market_sim.market.facts import record_of
from market_sim.market.market import Market, agents_of, capacities, spell
from market_sim.support.arrays import without_rounding
from market_sim.support.checks import as_number
from market_sim.support.display import Block, Displayed, Table
from market_sim.support.errors import InputError
from market_sim.support.text import counted, exact, joined, listed, number, number_or_text, shown


class Hire(NamedTuple):
    """Which of its bids a provider is hired for, counted from 0, and what it is paid."""

    bid: Any
    """A number, or a list of them if it is hired for several."""
    payment: float

    @property
    def bids(self) -> list[int]:
        """The same as a list, however many there are."""
        return self.bid if isinstance(self.bid, list) else [self.bid]


class Unknown:
    """A price that a proof leaves open. An outcome keeps it as it is."""

    __slots__ = ()


class InvalidOutcome(InputError):
    """A mechanism's answer names an unknown agent, or has an amount that is not money."""


class Outcome(Displayed):
    """The completed jobs and the hired providers of one market.

    A mechanism returns one, and so does `clear`.

    Args:
        market: The market that was cleared.
        jobs: The fee of each completed job, by id. Where there are no fees, the ids alone will do.
        providers: `(bid, payment)` for each hired provider, by id. `bid` counts from 0. A
            mechanism that declares `capacity` may give a list of bids.
        cancelled: Whether the mechanism called the round off. Nobody then wins.
        details: The mechanism's own numbers or words. They become columns of the `rounds` table.
        rejected: The ids of losers who are sent away. Their visits end at once.
        assignment: For every completed job, the ids of the hires who do it. A provider does its
            jobs in this order. By default, jobs in order take their tasks from the hires in order,
            and from the nearest first where there are places.

    Examples:
        >>> market = ms.load_market("budget-check.yaml")
        >>> ms.Outcome(market, {"J1": 10}, {"P3": (0, 6)}).platform_utility
        4.0
    """

    def __init__(
        self,
        market: Market,
        jobs: Mapping[str, float] | Iterable[str] = (),
        providers: Mapping[str, tuple[int | Sequence[int], float]] | None = None,
        *,
        cancelled: bool = False,
        details: Mapping[str, Detail] | None = None,
        rejected: Iterable[str] = (),
        assignment: Mapping[str, Iterable[str]] | None = None,
    ) -> None:
        if not isinstance(market, Market):
            raise InvalidOutcome(f"an Outcome takes the Market first, not {shown(market)}")
        if not isinstance(jobs, Iterable):
            raise InvalidOutcome(f"`jobs` is {shown(jobs)}, not a list of ids or {{id: fee}}")
        for name, given in (
            ("providers", providers),
            ("details", details),
            ("assignment", assignment),
        ):
            if given and not isinstance(given, Mapping):
                raise InvalidOutcome(f"`{name}` is {shown(given)}, not a dictionary")
        fees = jobs if isinstance(jobs, Mapping) else dict.fromkeys(jobs, 0.0)
        if cancelled and (fees or providers):
            raise InvalidOutcome("a cancelled round completes no job and hires nobody")
        checked = {str(key): _detail(key, value) for key, value in (details or {}).items()}
        allocation = no_trade(market, bool(cancelled), checked)
        allocation = _filled(allocation, market, fees, providers or {})
        if assignment:
            allocation = _with_assignment(allocation, market, assignment)
        self._market, self._allocation = market, _with_rejected(allocation, market, rejected)
        self._mechanism, self._single_requester, self._one_bid_each = "", False, False

    @property
    def mechanism(self) -> str:
        """The name of the mechanism that `clear` used, with any arguments."""
        return self._mechanism

    @property
    def cancelled(self) -> bool:
        """Whether the mechanism called the round off."""
        return self._allocation.cancelled

    @property
    def details(self) -> dict[str, Detail]:
        """The mechanism's own numbers or words, such as IMC's bound on its payments."""
        return dict(self._allocation.details)

    @property
    def jobs(self) -> dict[str, float]:
        """The fee of each completed job."""
        ids, done, fee = self._market.job_ids, self._allocation.done, self._allocation.fee
        return {ids[i]: fee.item(i) for i in np.flatnonzero(done).tolist()}

    @property
    def providers(self) -> dict[str, Hire]:
        """The `bid` and the `payment` of each hired provider."""
        ids, allocation, hires = self._market.provider_ids, self._allocation, {}
        for j in np.flatnonzero(allocation.bid >= 0).tolist():
            first, *more = allocation.bids_of(j)
            hires[ids[j]] = Hire([first, *more] if more else first, allocation.payment.item(j))
        return hires

    @property
    def shares(self) -> dict[str, float]:
        """The share of its value that each completed job gets. Without a valuation, it is 1."""
        ids, shares = self._market.job_ids, self._utilities.shares
        return {ids[i]: shares.item(i) for i in np.flatnonzero(self._allocation.done).tolist()}

    @property
    def rejected(self) -> list[str]:
        """The ids of the agents whom the mechanism sent away."""
        rejected = self._allocation.rejected
        return [] if rejected is None else list(itertools.compress(_ids(self._market), rejected))

    @property
    def assignment(self) -> dict[str, list[str]]:
        """The providers of each completed job. It is empty if the mechanism did not say."""
        pairs, market = self._allocation.assignment, self._market
        assignment: dict[str, list[str]] = {}
        for job, provider in () if pairs is None else pairs.tolist():
            assignment.setdefault(market.job_ids[job], []).append(market.provider_ids[provider])
        return assignment

    @cached_property
    def _won_in(self) -> dict[str, dict[str, int]]:
        """On a timeline, {"round": k} for each winner."""
        won_in = self._allocation.won_in
        rounds = () if won_in is None else zip(_ids(self._market), won_in.tolist(), strict=True)
        return {id: {"round": round} for id, round in rounds if round}

    @cached_property
    def _utilities(self) -> Utilities:
        return utilities(self._market, self._allocation, self._single_requester)

    @property
    def income(self) -> float:
        """The fees, or the completed jobs' values under a single-requester mechanism."""
        return self._utilities.income

    @property
    def payments(self) -> float:
        """What the hired providers are paid in all."""
        return self._utilities.payments

    @property
    def platform_utility(self) -> float:
        """The income less the payments."""
        return self._utilities.platform

    @property
    def welfare(self) -> float:
        """What the completed jobs get of their values, less the hired bundles' asks."""
        return self._utilities.welfare

    def to_dict(self) -> dict[str, Any]:
        """Give the outcome as plain data.

        Returns:
            What `market-sim clear --json` prints.

        Examples:
            >>> ms.clear(ms.load_market("walk-through.yaml"), "imc-ss").to_dict()["providers"]
            {'P1': {'bid': 0, 'payment': 8}, 'P2': {'bid': 0, 'payment': 14}}
        """
        when, shares = self._won_in, self.shares if self._market.valuation else {}
        got = {id: {"share": exact(share)} for id, share in shares.items()}
        return {
            "mechanism": self.mechanism,
            "cancelled": self.cancelled,
            "jobs": {
                id: {"fee": exact(fee), **got.get(id, {}), **when.get(id, {})}
                for id, fee in self.jobs.items()
            },
            "providers": {
                id: {"bid": bid, "payment": exact(payment), **when.get(id, {})}
                for id, (bid, payment) in self.providers.items()
            },
            **({"rejected": self.rejected} if self.rejected else {}),
            **({"assignment": self.assignment} if self.assignment else {}),
            "income": exact(self.income),
            "payments": exact(self.payments),
            "platform_utility": exact(self.platform_utility),
            "welfare": exact(self.welfare),
            "details": {
                key: exact(value) if isinstance(value, float) else value
                for key, value in self.details.items()
            },
        }

    def __eq__(self, other: object) -> bool:
        return self.to_dict() == other.to_dict() if isinstance(other, Outcome) else NotImplemented

    def __repr__(self) -> str:
        return f"<Outcome: {self._headline()}>"

    def _headline(self) -> str:
        done, hired = counted(len(self.jobs), "job"), counted(len(self.providers), "provider")
        what = "the round is cancelled" if self.cancelled else f"{done} done, {hired} hired"
        return f"{self.mechanism}: {what}" if self.mechanism else what

    def _blocks(self) -> list[Block]:
        fees, hires, when = self.jobs, self.providers, ["round"] if self._won_in else []

        def round_of(id: str) -> list[str]:
            return [str(self._won_in[id][key]) for key in when]

        shares = self.shares if self._market.valuation else {}
        jobs = [
            [
                *(id, spell(tasks), number(value), *([number(shares[id])] if shares else [])),
                *(number(fees[id]), *round_of(id)),
            ]
            for id, tasks, value in self._market.jobs
            if id in fees
        ]
        providers = [
            [
                id,
                " and ".join(spell(bids[k].tasks) for k in hire.bids),
                number(sum(bids[k].ask for k in hire.bids)),
                number(hire.payment),
                *round_of(id),
            ]
            for id, bids in self._market.providers
            if (hire := hires.get(id))
        ]
        tables = [
            Table(["job", "tasks", "value", *(["share"] if shares else []), "fee", *when], jobs, 2),
            Table(["provider", "tasks", "ask", "payment", *when], providers, 2),
        ]
        totals = {
            "income": self.income,
            "payments": self.payments,
            "platform utility": float(without_rounding(self.platform_utility, self.payments)),
            "welfare": float(without_rounding(self.welfare, self.payments)),
            **self.details,
        }
        line = ", ".join(f"{k} {number_or_text(v)}" for k, v in totals.items())
        liars = [each.id for each in agents_of(self._market) if "reports" in record_of(each)]
        blocks: list[Block] = [self._headline(), *(table for table in tables if table.rows)]
        if liars:
            blocks.append(
                f"These are true prices. In some rounds, {listed(liars)} reported others."
            )
        if self._one_bid_each and capacities(self._market).max(initial=1) > 1:
            blocks.append(one_bid_each(self.mechanism))
        if self.assignment:
            teams = (f"{job} by {joined(own)}" for job, own in self.assignment.items())
            blocks.append(f"Done: {listed(teams)}.")
        if self.rejected:
            blocks.append(f"Rejected: {listed(self.rejected)}.")
        return [*blocks, line]


def one_bid_each(mechanism: str) -> str:
    """What to say where providers have capacities that a mechanism does not use."""
    return f"{mechanism} hires a provider for one bid at most, whatever its capacity."


def outcome_of(
    market: Market, allocation: Allocation, mechanism: str, single_requester: bool, capacity: bool
) -> Outcome:
    """The outcome of an allocation that is known to be valid, so that no check is repeated."""
    outcome = Outcome.__new__(Outcome)
    outcome._market, outcome._allocation = market, allocation
    outcome._mechanism, outcome._single_requester = mechanism, single_requester
    outcome._one_bid_each = not capacity
    return outcome


def allocation_of(outcome: Outcome, market: Market) -> Allocation:
    """`outcome` as arrays over the agents of `market`."""
    if outcome._market is not market:  # a plug-in cleared a changed market: match agents by id
        outcome = Outcome(
            market,
            outcome.jobs,
            outcome.providers,
            cancelled=outcome.cancelled,
            details=outcome.details,
            rejected=outcome.rejected,
            assignment=outcome.assignment,
        )
    return outcome._allocation


def _filled(
    allocation: Allocation,
    market: Market,
    fees: Mapping[str, float],
    hires: Mapping[str, tuple[int | Sequence[int], float]],
) -> Allocation:
    more = {}
    jobs = {id: i for i, id in enumerate(market.job_ids)}
    providers = {id: j for j, id in enumerate(market.provider_ids)}
    for id, fee in fees.items():
        if id not in jobs:
            raise InvalidOutcome(f"{shown(id)} is not the id of a job in this market")
        allocation.done[jobs[id]] = True
        allocation.fee[jobs[id]] = _money(fee, "fee", id)
    for id, hire in hires.items():
        if id not in providers:
            raise InvalidOutcome(f"{shown(id)} is not the id of a provider in this market")
        if not isinstance(hire, tuple | list) or len(hire) != 2:
            raise InvalidOutcome(f"'{id}' needs a pair (bid, payment), not {shown(hire)}")
        j, (bid, payment) = providers[id], hire
        bids = int(market.first_bid[j + 1] - market.first_bid[j])
        won: list[Any] = list(bid) if isinstance(bid, list | tuple | set | range) else [bid]
        for each in won or [bid]:
            if not isinstance(each, numbers.Integral) or not 0 <= int(each) < bids:
                raise InvalidOutcome(f"'{id}' has no bid {shown(each)}: use 0 to {bids - 1}")
        if len(won) > 1:
            if len(set(won)) < len(won):
                raise InvalidOutcome(f"'{id}' is hired twice for one bid, in {shown(bid)}")
            if len(won) > (most := market.providers[j].capacity):
                raise InvalidOutcome(
                    f"'{id}' is hired for {len(won)} bids, with a capacity of {most}"
                )
            more[j] = tuple(map(int, sorted(won)[1:]))
        allocation.bid[j] = min(won)
        allocation.payment[j] = _money(payment, "payment", id)
    return allocation._replace(more_bids=dict(sorted(more.items()))) if more else allocation


def _ids(market: Market) -> list[str]:
    return [*market.job_ids, *market.provider_ids]


def _with_rejected(allocation: Allocation, market: Market, ids: Iterable[str]) -> Allocation:
    if isinstance(ids, str) or not isinstance(ids, Iterable):
        raise InvalidOutcome(f"`rejected` is {shown(ids)}, not a list of ids")
    if not (ids := list(ids)):
        return allocation
    agents = {id: agent for agent, id in enumerate(_ids(market))}
    won = np.concatenate([allocation.done, allocation.bid >= 0])
    rejected = np.zeros(len(agents), bool)
    for id in ids:
        if not isinstance(id, str) or id not in agents:
            raise InvalidOutcome(f"{shown(id)} is rejected, but is not an id in this market")
        if won[agents[id]]:
            raise InvalidOutcome(f"'{id}' both wins and is rejected")
        rejected[agents[id]] = True
    return allocation._replace(rejected=rejected)


def _with_assignment(
    allocation: Allocation, market: Market, assignment: Mapping[str, Iterable[str]]
) -> Allocation:
    jobs = {market.job_ids[i]: i for i in allocation.done.nonzero()[0].tolist()}
    hires = {market.provider_ids[j]: j for j in (allocation.bid >= 0).nonzero()[0].tolist()}
    pairs: dict[tuple[int, int], None] = {}
    for job, providers in assignment.items():
        if job not in jobs:
            raise InvalidOutcome(f"{shown(job)} is assigned, but is not a completed job")
        if isinstance(providers, str) or not isinstance(providers, Iterable):
            raise InvalidOutcome(f"'{job}' is assigned to {shown(providers)}, not a list of ids")
        for id in providers:
            if not isinstance(id, str) or id not in hires:
                raise InvalidOutcome(f"'{job}' is assigned to {shown(id)}, which is not a hire")
            pairs[jobs[job], hires[id]] = None
    assigned = {job for job, _ in pairs}
    for job in (job for job, i in jobs.items() if i not in assigned):
        raise InvalidOutcome(f"'{job}' is completed, and `assignment` gives it no provider")
    return allocation._replace(assignment=np.array(list(pairs), np.int64))


def _money(value: Any, what: str, id: str) -> Any:
    if isinstance(value, Unknown):
        if cast(float, value) >= 0:
            return value
        value = -1.0
    try:
        return as_number(value)
    except InputError:
        raise InvalidOutcome(
            f"the {what} of '{id}' is {shown(value)}, not a finite number from 0 up"
        ) from None


def _detail(key: object, value: Any) -> Detail:
    if isinstance(value, Unknown):
        return cast(Detail, value)
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, numbers.Real):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, str):
        return value
    raise InvalidOutcome(f"the detail {shown(key)} is {shown(value)}, not a number or a text")
