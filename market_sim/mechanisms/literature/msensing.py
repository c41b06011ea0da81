"""MSensing, after Yang, Xue, Fang and Tang, "Crowdsourcing to Smartphones" (MobiCom 2012)."""

from collections import Counter
from collections.abc import Iterator

import market_sim as ms

Values = dict[str, list[float]]
"""For each task, the values of its jobs, the highest first."""


def one_task_each(market: ms.Market) -> bool:
    """Every job is of one task."""
    return all(len(job.tasks) == 1 for job in market.jobs)


@ms.mechanism("msensing", single_requester=True, single_bid=True, assumes=one_task_each)
def msensing(market: ms.Market) -> ms.Outcome:
    """Hires whoever adds most value beyond its ask, and pays critical prices."""
    jobs = sorted(market.jobs, key=lambda job: -job.value)
    values: Values = {}
    for job in jobs:
        values.setdefault(job.tasks[0], []).append(job.value)

    winners = [hire for _, _, hire in greedy(list(market.providers), values) if hire]
    hires = {}
    for winner in winners:
        # At each step without it, the most that it could have asked and been the one hired.
        steps = greedy([other for other in market.providers if other is not winner], values)
        hires[winner.id] = 0, max(adds(winner, values, supply) - best for supply, best, _ in steps)

    supply, done = Counter(task for winner in winners for task in winner.bids[0].tasks), []
    for job in jobs:
        if supply[job.tasks[0]] > 0:
            supply[job.tasks[0]] -= 1
            done.append(job.id)
    return ms.Outcome(market, done, hires)


def greedy(
    rest: list[ms.Provider], values: Values
) -> Iterator[tuple[Counter[str], float, ms.Provider | None]]:
    """Each step's supply so far, the surplus of its hire, and that hire. The last hires nobody."""
    supply: Counter[str] = Counter()
    while rest:
        surpluses = [adds(each, values, supply) - each.bids[0].ask for each in rest]
        if (best := max(surpluses)) <= 0:
            break
        hire = rest.pop(surpluses.index(best))  # the earlier of equals
        yield supply, best, hire
        supply = supply + Counter(hire.bids[0].tasks)
    yield supply, 0.0, None


def adds(provider: ms.Provider, values: Values, supply: Counter[str]) -> float:
    """V_i(S): the value of the further jobs that `provider` can do, given the `supply` of S."""
    offer = Counter(provider.bids[0].tasks).items()
    return sum(sum(values.get(task, [])[supply[task] : supply[task] + n]) for task, n in offer)
