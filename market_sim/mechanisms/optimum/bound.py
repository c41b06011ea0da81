"""The LP bound on welfare: the optimum when jobs and bids can be split.

Put any price on each task. If every job and provider then trades as it likes at those prices,
their surplus is at least any allocation's welfare, and at the best prices it is the LP's value.
So the solver only suggests prices. The surplus is added up exactly, and is a bound whatever they
are. Where they are not yet the best, the solver corrects them, on the scale of what is wrong.

A timeline may be too long for one programme. `run_bound` finds its prices a window of rounds at a
time, and the surplus is still a bound on the whole run.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy import sparse

from market_sim.market.bundles import Bundles
from market_sim.market.market import Market, capacities, largest_price, owners
from market_sim.market.timeline import stay_of
from market_sim.mechanisms.optimum.programme import Programme
from market_sim.mechanisms.optimum.solver import NotSolved, solve_lp
from market_sim.mechanisms.optimum.valued_bound import valued_bound
from market_sim.support import limits
from market_sim.support.arrays import Floats, Ints, lengths, offsets, ranks
from market_sim.support.errors import InputError

_FINER = 2**128
"""Task prices are whole numbers of a unit that is this many times finer than the market's."""
_CORRECTIONS = 200
WINDOW_TRADES = 40_000
"""The most pairs of a job or a bid and a round in one programme, unless one round has more."""


def welfare_bound(market: Market) -> float:
    """Compute a welfare that no allocation of a market exceeds.

    This is the greatest welfare when jobs and bids can be split: the LP bound.

    Args:
        market: The jobs and the providers, whose reports are taken as true.

    Returns:
        The bound, in the units of the market's values and asks.

    Raises:
        InputError: If the solver cannot find the bound.

    Examples:
        >>> job = {"id": "J1", "tasks": ["t1"], "value": 10}
        >>> provider = {"id": "P1", "bids": [{"tasks": ["t1"], "ask": 4}]}
        >>> ms.welfare_bound(ms.Market.from_dict({"jobs": [job], "providers": [provider]}))
        6.0
    """
    if valuation := market.round_context.valuation:
        return valued_bound(market, valuation)
    unrolled, original = _unrolled(market) if market.round_context.is_timeline else (market, None)
    programme = Programme(unrolled, capacities(market), original)
    try:
        surplus = Fraction(_least_surplus(programme), _FINER)
    except NotSolved as error:
        raise InputError(f"cannot find this market's LP bound: {error}.") from None
    bound = float(surplus / programme.denominator)
    # Every welfare is a whole number of the market's unit. Rounding must not pass below one.
    too_low = bound < programme.money(math.floor(surplus))
    return math.nextafter(bound, math.inf) if too_low else bound


def _least_surplus(programme: Programme) -> int:
    """Find the agents' total surplus at the best task prices, in units of worth / _FINER."""
    usable = programme.usable
    tasks, one_each = programme.tasks[:, usable], programme.one_each(usable)
    worth, entries = programme.worth[usable] * _FINER, tasks.tocoo()
    agent = np.unique(programme.agent[usable], return_inverse=True)[1]
    rows = sparse.vstack([tasks, one_each])
    # With a variable for what each row leaves unused, the cost of that can be corrected too.
    matrix = sparse.hstack([rows, sparse.eye_array(rows.shape[0])], format="csc")
    room = np.concatenate([programme.room, np.ones(one_each.shape[0])])
    amounts = np.concatenate([np.zeros(len(worth)), room])
    prices = np.zeros(tasks.shape[0], object)
    reach, least = 2**16, math.inf
    for _ in range(_CORRECTIONS):
        gains, surpluses = worth.copy(), np.zeros(one_each.shape[0], object)
        np.subtract.at(gains, entries.col, entries.data.astype(object) * prices[entries.row])
        np.maximum.at(surpluses, agent, gains)
        surplus = int(surpluses.sum() + (prices * programme.room.astype(object)).sum())
        if surplus < _FINER >> 64:  # Only the last digits of a price such as 1/3 are left.
            return 0
        # The surplus exceeds the welfare of `amounts` by what they lose at these prices.
        losses = np.concatenate([surpluses[agent] - gains, prices, surpluses])
        used = amounts > 1e-12
        if (losses[used] * np.ceil(amounts[used]).astype(int)).sum() <= surplus >> 44:
            return surplus
        # Far larger losses are capped, to spare the solver. If that misled it, the cap is raised.
        if surplus >= least:
            reach = min(reach * 16, 2**40)
        unit, least = losses[used].max(), min(least, surplus)
        cost = (np.minimum(losses, unit * reach) * 2**8 / unit).astype(float)
        result = solve_lp(matrix.nnz, c=cost, A_eq=matrix, b_eq=room)
        if result.status != 0:
            raise NotSolved(result.message)
        amounts, changes = result.x, result.eqlin.marginals[: len(prices)]
        steps = [round(Fraction(change) * unit / 2**8) for change in changes.tolist()]
        prices = np.maximum(prices - np.array(steps, object), 0)
    raise NotSolved("the solver's prices do not settle. Use smaller numbers of tasks in a bundle")


def _unrolled(timeline: Market) -> tuple[Market, Ints]:
    """A copy of each job and bid for each round of its stay, and the number of each original.

    The optimum of that market is the best that hindsight allows. A task in one round is of no
    use in another, so each round has task types of its own.
    """
    jobs, types = len(timeline.values), len(timeline.job_bundles.names)
    stays = [stay_of(timeline, agent) for agent in range(jobs + len(timeline.provider_ids))]
    first = np.array([stay.start for stay in stays], np.int64)
    length = np.array([len(stay) for stay in stays], np.int64)

    def copies(bundles: Bundles, agent: Ints) -> tuple[Ints, Bundles, Ints]:
        remedy = "Shorten the stays, or use fewer agents"
        limits.ROUND_TASKS.check(float(length[agent] @ lengths(bundles.start)), remedy=remedy)
        original = np.arange(len(agent)).repeat(length[agent])
        round = first[agent][original] + ranks(offsets(length[agent]))
        copied = bundles.take(original)
        return original, copied, copied.task + types * round.repeat(lengths(copied.start))

    job, wanted, wanted_tasks = copies(timeline.job_bundles, np.arange(jobs))
    bid, offered, offered_tasks = copies(timeline.bid_bundles, jobs + owners(timeline))
    present, task = np.unique(np.concatenate([wanted_tasks, offered_tasks]), return_inverse=True)
    names = [""] * len(present)
    market = Market(
        [""] * len(job),
        Bundles(names, wanted.start, task[: len(wanted_tasks)], wanted.count),
        timeline.values[job],
        timeline.provider_ids,
        offsets(lengths(timeline.first_bid) * length[jobs:]),
        Bundles(names, offered.start, task[len(wanted_tasks) :], offered.count),
        timeline.asks[bid],
    )
    return market, np.concatenate([job, jobs + bid])


class RunBound(NamedTuple):
    """A welfare that no allocation of a timeline exceeds."""

    welfare: float
    windows: int
    """How many programmes found the prices. With more than one, the bound may be a little loose."""


class _Trades(NamedTuple):
    """Each job and each bid, once for every round of a window in which it is there."""

    agent: Ints
    round: Ints
    worth: Floats
    tasks: sparse.csc_array
    """A row for each task in each round: what a job takes of it, or minus what a bid gives."""


class _Offers:
    """A timeline's jobs and then its bids, with prices scaled to at most 1 for the solver."""

    def __init__(self, timeline: Market) -> None:
        jobs = len(timeline.values)
        self.agents, self.unit = jobs + len(timeline.provider_ids), largest_price(timeline) or 1.0
        self._agent = np.concatenate([np.arange(jobs), jobs + owners(timeline)])
        self._sign = np.where(self._agent < jobs, 1, -1)
        self._worth = np.concatenate([timeline.values, -timeline.asks]) / self.unit
        self._bundles = Bundles.join([timeline.job_bundles, timeline.bid_bundles])
        stays = [stay_of(timeline, agent) for agent in range(self.agents)]
        self._start = np.array([stay.start for stay in stays], np.int64)[self._agent]
        self._stop = np.array([max(s.start, s.stop) for s in stays], np.int64)[self._agent]

    def before(self, end: int) -> Ints:
        """For each round up to `end`, how many trades the rounds before it allow."""
        comes, goes = (np.bincount(at, minlength=end)[:end] for at in (self._start, self._stop))
        return offsets((comes - goes).cumsum())

    def trades(self, start: int, stop: int) -> _Trades:
        first = np.maximum(self._start, start)
        length = np.maximum(np.minimum(self._stop, stop) - first, 0)
        offer = np.arange(len(length)).repeat(length)
        round, bundles = first[offer] + ranks(offsets(length)), self._bundles.take(offer)
        column = np.arange(len(offer)).repeat(lengths(bundles.start))
        row = np.unique(round[column] * len(bundles.names) + bundles.task, return_inverse=True)[1]
        amounts = (bundles.count * self._sign[offer][column]).astype(float)
        tasks = sparse.csc_array((amounts, (row, column)), (row.max(initial=-1) + 1, len(offer)))
        return _Trades(self._agent[offer], round, self._worth[offer], tasks)


def run_bound(timeline: Market, window_trades: int = WINDOW_TRADES) -> RunBound:
    """The bound on a whole timeline, at its true prices."""
    if timeline.round_context.valuation or capacities(timeline).max(initial=1) > 1:
        return RunBound(welfare_bound(timeline), 1)  # windows know of neither
    offers, end = _Offers(timeline), timeline.round_context.rounds + 1
    before, surplus = offers.before(end), np.zeros(offers.agents)
    start, windows = 1, 0
    while start < end:
        stop = max(int(before.searchsorted(before[start] + window_trades, "right")) - 1, start + 1)
        trades = offers.trades(start, stop)
        gains = trades.worth - trades.tasks.T @ _prices(trades, surplus)
        # The last rounds only look ahead. The next window prices them again.
        start, windows = stop if stop == end else stop - (stop - start) // 4, windows + 1
        settled = trades.round < start
        np.maximum.at(surplus, trades.agent[settled], gains[settled])
    return RunBound(float(surplus.sum()) * offers.unit, windows)


def _prices(trades: _Trades, earlier_surplus: Floats) -> Floats:
    """The LP's prices of the tasks. To trade here, an agent gives up its best earlier trade."""
    rows, columns = trades.tasks.shape
    if not columns:
        return np.zeros(rows)
    agent = np.unique(trades.agent, return_inverse=True)[1]
    one_each = sparse.csc_array((np.ones(columns), (agent, np.arange(columns))))
    matrix = sparse.vstack([trades.tasks, one_each], format="csc")
    room = np.concatenate([np.zeros(rows), np.ones(one_each.shape[0])])
    cost = earlier_surplus[trades.agent] - trades.worth
    # On these programmes the interior-point method is about three times as fast as the simplex.
    result = solve_lp(matrix.nnz, c=cost, A_ub=matrix, b_ub=room, method="highs-ipm")
    if result.status != 0:
        raise InputError(f"cannot find this run's bound with hindsight: {result.message}.")
    prices: Floats = np.maximum(-result.ineqlin.marginals[:rows], 0)
    return prices
