"""The proportional-share rule of Singer's "Budget Feasible Mechanisms" (FOCS 2010), with half the
budget, as in Chen, Gravin and Lu, "On the Approximability of Budget Feasible Mechanisms" (SODA
2011). It is only the greedy part of their mechanisms."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain

import market_sim as ms
from market_sim.mechanisms.literature.teams import Step, can_be_valued, greedy, nobody, without_best


@ms.mechanism(
    "proportional-share",
    single_requester=True,
    single_bid=True,
    claims=["individually_rational", "budget_feasible", "truthful"],
    example={"budget": 40},
    assumes=can_be_valued,
)
def proportional_share(market: ms.Market, budget: float) -> ms.Outcome:
    """Hires by value for money, while each ask is within its share of half the budget."""
    asks = [each.bids[0].ask for each in market.providers]

    def rate(i: int, added: float) -> float:
        return asks[i] / added

    def share(step: Step, added: float) -> float:
        return budget / 2 * added / (step.value + added)

    def while_within_share(steps: Iterable[Step]) -> Iterator[Step]:
        """The steps of the selection. The last hires nobody."""
        for step in steps:
            yield step
            if step.best and asks[step.best.provider] > share(step, step.best.adds):
                return

    def most_to_ask(i: int, step: Step) -> float:
        """Any more, and it would not be taken next, or would be over its share."""
        if (added := step.team.adds(i)) <= 0:
            return 0.0
        return min(added * step.best.rank if step.best else math.inf, share(step, added))

    empty = nobody(market, market.jobs, market.providers)
    steps, hires = list(while_within_share(greedy(empty, len(asks), rate))), {}
    for k, step in enumerate(steps[:-1]):
        assert step.best
        # Without the winner, the steps before its hire are the same.
        rerun = chain(steps[:k], while_within_share(without_best(step, rate)))
        winner = step.best.provider
        hires[market.providers[winner].id] = 0, max(most_to_ask(winner, each) for each in rerun)
    return ms.Outcome(market, steps[-1].team.done(), hires)
