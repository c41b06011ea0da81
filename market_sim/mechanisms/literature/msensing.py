"""MSensing, after Yang, Xue, Fang and Tang, "Crowdsourcing to Smartphones" (MobiCom 2012)."""

from collections.abc import Iterable, Iterator
from itertools import chain

import market_sim as ms
from market_sim.mechanisms.literature.teams import Step, can_be_valued, greedy, nobody, without_best


@ms.mechanism("msensing", single_requester=True, single_bid=True, assumes=can_be_valued)
def msensing(market: ms.Market) -> ms.Outcome:
    """Hires whoever adds most value beyond its ask, and pays critical prices."""
    asks = [each.bids[0].ask for each in market.providers]

    def loss(i: int, added: float) -> float:
        return asks[i] - added

    empty = nobody(market, market.jobs, market.providers)
    steps, hires = list(while_profitable(greedy(empty, len(asks), loss))), {}
    for k, step in enumerate(steps):
        if step.best:
            # Without the winner, the steps before its hire are the same.
            rerun = chain(steps[:k], while_profitable(without_best(step, loss)))
            winner = step.best.provider
            hires[market.providers[winner].id] = 0, critical_price(winner, rerun)
    return ms.Outcome(market, steps[-1].team.done(), hires)


def while_profitable(steps: Iterable[Step]) -> Iterator[Step]:
    """The steps of the selection. The last hires nobody."""
    for step in steps:
        if step.best and step.best.rank >= 0:
            yield step._replace(best=None)
            return
        yield step


def critical_price(winner: int, rerun: Iterable[Step]) -> float:
    """The most that it could have asked and been the one hired, at any step without it."""
    price = 0.0
    for step in rerun:
        added = step.team.adds(winner)
        if step.team.diminishes and added <= price:
            break
        price = max(price, added + step.best.rank if step.best else added)
    return price
