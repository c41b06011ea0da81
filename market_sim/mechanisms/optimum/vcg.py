"""VCG: the welfare optimum with Clarke payments. Truthful and efficient, but may run a deficit."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from fractions import Fraction

from market_sim.market.allocation import Allocation, no_trade
from market_sim.market.market import Market, capacities
from market_sim.mechanisms.optimum.programme import Programme
from market_sim.mechanisms.optimum.shortlist import Shortlist
from market_sim.mechanisms.optimum.solver import NotSolved, Solver
from market_sim.mechanisms.optimum.valued import TOO_MANY_SETS, TooManySets, blocks_of
from market_sim.support.arrays import Bools
from market_sim.support.errors import MechanismError

TIME_LIMIT = 120.0
_PRECISION = Fraction(1, 10**9)
"""The solver's error in a payment or a fee stays below this share of it."""


def allocate(
    market: Market, *, single_requester: bool, time_limit: float = TIME_LIMIT
) -> Allocation:
    try:
        clarke = _valued_clarke if market.round_context.valuation else _clarke
        return clarke(market, single_requester, Solver(time_limit))
    except TooManySets:
        problem = f"cannot find the optimum under a valuation, since {TOO_MANY_SETS}"
    except TimeoutError:
        problem = (
            f"did not find the exact optima within its time limit of {time_limit:g} s. Raise it "
            "(--time-limit, or platform.time_limit in a scenario), or use a clock mechanism"
        )
    except NotSolved as error:
        problem = f"could not solve this market exactly: {error}"
    raise MechanismError("vcg-sm" if single_requester else "vcg-mm", problem, market)


def _clarke(market: Market, single_requester: bool, solver: Solver) -> Allocation:
    """Find the best allocation, and give each winner its Clarke payment or fee."""
    programme, m = Programme(market, capacities(market)), len(market.values)
    best = Shortlist(programme, programme.usable, solver).best(break_ties=True)
    allocation, hires = no_trade(market), defaultdict[int, list[int]](list)
    allocation.done[:] = best[:m]
    for bid in best[m:].nonzero()[0].tolist():
        j = programme.owner.item(m + bid) - m
        hires[j].append(bid - market.first_bid.item(j))
    for j in hires:
        allocation.payment[j] = float(_transfer(programme, best, m + j, solver))
    for i in () if single_requester else allocation.done.nonzero()[0].tolist():
        allocation.fee[i] = float(-_transfer(programme, best, i, solver))
    return _with_hires(allocation, hires)


def _transfer(programme: Programme, best: Bools, agent: int, solver: Solver) -> Fraction:
    """Compute what a winner receives: the others' welfare with it, less their best without it."""
    others = programme.owner != agent
    with_it = programme.welfare(best & others)
    without, error = Shortlist(programme, others, solver).near_best()
    if error > _PRECISION * abs(with_it - programme.welfare(without)):
        without = Shortlist(programme, others, solver).best(break_ties=False)
    if programme.welfare(without) > programme.welfare(best):
        raise NotSolved("the solver missed the best allocation, as a later solve showed")
    return with_it - programme.welfare(without)


def _valued_clarke(market: Market, single_requester: bool, solver: Solver) -> Allocation:
    """The same under a valuation, by the shares that a mechanism can see."""
    allocation, hires, m = no_trade(market), dict[int, Sequence[int]](), len(market.values)
    for block in blocks_of(market):
        block.fill(market.jobs, market.providers, market.share)
        best = block.best()
        done = [i for i in block.jobs if block.share(i, best)]
        chosen = zip(block.providers, block.choices, best, strict=True)
        hired = {j: choices[k].bids for j, choices, k in chosen if k}
        allocation.done[done] = True
        for agent in (*(() if single_requester else done), *(m + j for j in hired)):
            solver.seconds_left()
            transfer = block.welfare(best, agent) - block.welfare(block.best(agent), agent)
            if agent < m:
                allocation.fee[agent] = max(float(-transfer), 0.0)
            else:
                allocation.payment[agent - m] = max(float(transfer), 0.0)
        hires |= hired
    return _with_hires(allocation, hires)


def _with_hires(allocation: Allocation, hires: Mapping[int, Sequence[int]]) -> Allocation:
    allocation.bid[list(hires)] = [bids[0] for bids in hires.values()]
    more = {j: tuple(hires[j][1:]) for j in sorted(hires) if len(hires[j]) > 1}
    return allocation._replace(more_bids=more)
