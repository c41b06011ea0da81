"""The greedy part of Singer's mechanism in "Budget Feasible Mechanisms" (FOCS 2010)."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import market_sim as ms

Values = dict[str, list[float]]
"""For each task, the values of its jobs, the highest first."""


class Step(NamedTuple):
    """The providers S taken so far, and the best of the rest."""

    supply: Counter[str]
    value: float
    rate: float
    """The lowest ask for each unit of value added. It is infinite if nobody adds any."""
    hire: ms.Provider | None


def one_task_each(market: ms.Market) -> bool:
    """Every job is of one task."""
    return all(len(job.tasks) == 1 for job in market.jobs)


@ms.mechanism(
    "proportional-share",
    single_requester=True,
    single_bid=True,
    claims=["individually_rational", "budget_feasible", "truthful"],
    example={"budget": 40},
    assumes=one_task_each,
)
def proportional_share(market: ms.Market, budget: float) -> ms.Outcome:
    """Hires by value for money, while each ask is within its share of half the budget."""
    jobs = sorted(market.jobs, key=lambda job: -job.value)
    values: Values = {}
    for job in jobs:
        values.setdefault(job.tasks[0], []).append(job.value)

    def most_to_ask(provider: ms.Provider, step: Step) -> float:
        """Any more, and it would not be taken next, or would be over its share."""
        added = adds(provider, values, step.supply)
        return added and min(added * step.rate, budget / 2 * added / (step.value + added))

    winners = [step.hire for step in greedy(list(market.providers), values, budget) if step.hire]
    hires = {}
    for winner in winners:
        steps = greedy([other for other in market.providers if other is not winner], values, budget)
        hires[winner.id] = 0, max(most_to_ask(winner, step) for step in steps)

    supply, done = Counter(task for winner in winners for task in winner.bids[0].tasks), []
    for job in jobs:
        if supply[job.tasks[0]] > 0:
            supply[job.tasks[0]] -= 1
            done.append(job.id)
    return ms.Outcome(market, done, hires)


def greedy(rest: list[ms.Provider], values: Values, budget: float) -> Iterator[Step]:
    """The steps of the selection. The last hires nobody."""
    step = Step(Counter(), 0.0, math.inf, None)
    while useful := [(each, added) for each in rest if (added := adds(each, values, step.supply))]:
        best, added = min(useful, key=lambda pair: pair[0].bids[0].ask / pair[1])
        ((tasks, ask),) = best.bids
        if ask > budget / 2 * added / (step.value + added):
            step = step._replace(rate=ask / added)
            break
        yield step._replace(rate=ask / added, hire=best)
        rest.remove(best)
        step = Step(step.supply + Counter(tasks), step.value + added, math.inf, None)
    yield step


def adds(provider: ms.Provider, values: Values, supply: Counter[str]) -> float:
    """V_i(S): the value of the further jobs that `provider` can do, given the `supply` of S."""
    offer = Counter(provider.bids[0].tasks).items()
    return sum(sum(values.get(task, [])[supply[task] : supply[task] + n]) for task, n in offer)
