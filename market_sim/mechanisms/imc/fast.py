"""Algorithms 5, 8 and 10: the fees and the budget check, on top of the compiled kernels.

`steps` works out a round. `allocate` turns the steps into trades, and `explain` into words, as in
the paper's Section 4-C.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from market_sim.market.allocation import NOT_HIRED, Allocation, no_trade
from market_sim.market.market import Layout, Market, layout, owners, spell
from market_sim.mechanisms.imc.by_ask import clear_by_ask
from market_sim.mechanisms.imc.by_ratio import clear_by_ratio
from market_sim.mechanisms.imc.reference import BUDGET_TOLERANCE, Offer, Tasks, offers_of, overlap
from market_sim.support.arrays import Bools, Floats, Ints
from market_sim.support.text import counted, number

Hires = tuple[Bools, Ints, Ints, Ints, Ints]
"""What `clear_by_ask` returns."""


class Steps(NamedTuple):
    """A round up to the budget check, with the evidence for each decision."""

    job_order: Ints
    selected: Bools
    monopolist: Ints
    """For a skipped job, a provider without whom it cannot be done; -1 if none was singled out."""
    dropped: int | None
    """Under imc-mm, the job that was taken last and then dropped to set the fees."""
    fee: Floats
    winners: Ints
    """The winning bids. The arrays below have one item for each of them."""
    winner_owner: Ints
    p: Floats
    p_prime: Floats
    rival: Ints
    """The bid that set p."""
    overlap: Ints | None
    """Under imc-ss, the winner's overlap with what was needed when p was set."""
    nu: float
    """The platform's income, the paper's ν."""
    bound: float
    """The sum of p', which the budget check compares with the income."""

    @property
    def cancelled(self) -> bool:
        return self.bound > self.nu * (1 + BUDGET_TOLERANCE)


class Ranked(NamedTuple):
    """A market as the kernels take it, in the order of `clear_by_ask`'s arguments."""

    layout: Layout
    job_order: Ints
    bid_order: Ints
    owner: Ints


def ranked(market: Market, single_requester: bool) -> Ranked:
    """Put the jobs from the best down, and the bids from the lowest ask up."""
    rank = market.values if single_requester else market.values / market.job_bundles.sizes
    orders = (-rank).argsort(kind="stable"), market.asks.argsort(kind="stable")
    return Ranked(layout(market), *orders, owners(market))


def hires(ranking: Ranked, drop_last: bool, known: Bools | None = None) -> Hires:
    """Call the kernel of imc-sm and imc-mm. `known` is its `selected`, if the caller has that."""
    return clear_by_ask(*ranking, drop_last, np.zeros(0, bool) if known is None else known)


def steps(
    market: Market,
    *,
    single_requester: bool,
    single_bid: bool,
    ranking: Ranked | None = None,
    by_ask: Callable[[Ranked, bool], Hires] | None = None,
) -> Steps:
    """Work out a round's jobs, winners and prices, whether or not the budget check cancels it.

    A caller who clears many like markets may have the `ranking`, and a quicker `by_ask`.
    """
    values, asks = market.values, market.asks
    ranking = ranking or ranked(market, single_requester)
    job_order = ranking.job_order
    overlap: Ints | None = None
    if single_bid:
        selected, monopolist, winners, price, rivals, overlaps = clear_by_ratio(
            ranking.layout, job_order, asks
        )
        owner, rival, overlap = winners, rivals[winners, 0], overlaps[winners, 0]
        p, p_prime = price[winners, 0], price[winners, 1]
    else:
        selected, monopolist, hired, rival, loser = (by_ask or hires)(ranking, not single_requester)
        owner = (hired >= 0).nonzero()[0]
        winners, rival, loser = hired[owner], rival[owner], loser[owner]
        p, p_prime = asks[rival], np.where(loser >= 0, asks[loser], 0.0)
    p = np.maximum(p, asks[winners])  # only rounding can put p below the ask
    p_prime = np.maximum(p, p_prime)

    dropped, fee = None, np.zeros(len(values))
    if not single_requester and selected.any():
        dropped = int(job_order[selected[job_order]][-1])
        selected = selected & (np.arange(len(values)) != dropped)
        sizes = market.job_bundles.sizes
        fee = np.minimum(values[dropped] / sizes[dropped] * sizes, values) * selected
    nu = float((values[selected] if single_requester else fee).sum())
    return Steps(
        job_order=job_order,
        selected=selected,
        monopolist=monopolist,
        dropped=dropped,
        fee=fee,
        winners=winners,
        winner_owner=owner,
        p=p,
        p_prime=p_prime,
        rival=rival,
        overlap=overlap,
        nu=nu,
        bound=float(p_prime.sum()),
    )


def allocate(market: Market, *, single_requester: bool, single_bid: bool) -> Allocation:
    """Clear a round by the fast path."""
    round = steps(market, single_requester=single_requester, single_bid=single_bid)
    return allocation_after(market, round)


def allocation_after(market: Market, round: Steps) -> Allocation:
    """The budget check. A cancelled round has no trade."""
    details = {"nu": round.nu, "payment_bound": round.bound}
    if round.cancelled:
        return no_trade(market, True, details)
    n = len(market.first_bid) - 1
    bid, payment = np.full(n, NOT_HIRED), np.zeros(n)
    bid[round.winner_owner] = round.winners - market.first_bid[round.winner_owner]
    payment[round.winner_owner] = round.p
    return Allocation(round.selected, round.fee, bid, payment, False, details)


def explain(market: Market, *, single_requester: bool, single_bid: bool) -> Iterator[str]:
    round = steps(market, single_requester=single_requester, single_bid=single_bid)
    offers = offers_of(market.providers)
    yield from _jobs(market, round, offers, single_requester)
    if not round.selected.any():
        yield "No job is selected, so nobody is hired."
        return

    yield f"Provider selection, lowest ask {'per needed task ' if single_bid else ''}first"
    chosen = (job for job, selected in zip(market.jobs, round.selected, strict=True) if selected)
    needed = Counter(task for job in chosen for task in job.tasks)
    winners = [offers[b] for b in round.winners]
    order = list(range(len(winners)))
    if not single_bid:
        order.sort(key=lambda w: winners[w].ask)
    for w in order:
        winner, useful = winners[w], overlap(winners[w], needed)
        needed -= winner.tasks
        yield (
            f"  {winner.provider} is hired for {spell(winner.tasks)}: it asks "
            f"{number(winner.ask)} and covers {counted(useful, 'needed task')}"
            + (f", {number(winner.ask / useful)} each" if single_bid else "")
            + f". Still needed: {spell(needed) if needed else 'nothing'}."
        )

    yield "Pricing: the selection is run again without each winner"
    for w in order:
        rival, p = offers[round.rival[w]], round.p[w]
        if round.overlap is None:
            how = f"{rival.provider}'s ask for {spell(rival.tasks)}, the last that it could replace"
        else:
            own = round.overlap[w]
            how = (
                f"{rival.provider}'s {number(p / own)} per task, "
                f"times the {own} that it could cover"
            )
        yield f"  {winners[w].provider}: p = {number(p)}, {how}; p' = {number(round.p_prime[w])}."

    yield "Budget check: p' is what the winners would get if only losers set the prices"
    nu, bound = number(round.nu), number(round.bound)
    if round.cancelled:
        yield f"  p' = {bound} is more than ν = {nu}, so the round is cancelled."
    else:
        yield f"  ν = {nu} covers p' = {bound}, so the round stands."


def _jobs(
    market: Market, round: Steps, offers: list[Offer], single_requester: bool
) -> Iterator[str]:
    """Say for each job why it was taken or skipped."""
    yield f"Job selection, highest {'value' if single_requester else 'bid per task'} first"
    by_ask = sorted(offers, key=lambda offer: offer.ask)
    demand: Tasks = Counter()
    for i in round.job_order:
        job = market.jobs[i]
        rate = "" if single_requester else f", {number(job.value / len(job.tasks))} per task"
        head = f"  {job.id} {spell(job.tasks)}, worth {number(job.value)}{rate},"
        if round.selected[i] or i == round.dropped:
            demand.update(job.tasks)
            yield f"{head} is taken: it can be done without any one provider."
        elif short := _shortfall(by_ask, demand + Counter(job.tasks)):
            yield f"{head} is skipped: the providers fall short by {spell(short)}."
        else:
            monopolist = market.provider_ids[round.monopolist[i]]
            yield f"{head} is skipped: {monopolist} would be a monopoly provider."
    if round.dropped is not None:
        job = market.jobs[round.dropped]
        rate = number(job.value / len(job.tasks))
        yield f"  {job.id}, taken last, is dropped, and sets the others' fee: {rate} per task."


def _shortfall(by_ask: list[Offer], needed: Tasks) -> Tasks:
    """Find the tasks that Algorithm 2 leaves undone when no provider is left out."""
    used = set()
    for offer in by_ask:
        if offer.provider not in used and any(needed[task] > 0 for task in offer.tasks):
            used.add(offer.provider)
            needed.subtract(offer.tasks)
    return +needed
