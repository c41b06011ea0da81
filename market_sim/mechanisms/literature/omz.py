"""OMZ, after Zhao, Li and Ma, "How to Crowdsource Tasks Truthfully without Sacrificing Utility"
(INFOCOM 2014)."""

from collections import Counter
from collections.abc import Iterable

import market_sim as ms


def one_task_each(market: ms.Market) -> bool:
    """Every job is of one task."""
    return all(len(job.tasks) == 1 for job in market.jobs)


@ms.mechanism(
    "omz",
    single_requester=True,
    single_bid=True,
    claims=["individually_rational", "budget_feasible", "truthful"],
    example={"budget": 100, "threshold": 1},
    assumes=one_task_each,
)
class Omz:
    """Posts a price to each arrival, and learns it anew in stages that double in length."""

    def __init__(self, budget: float, threshold: float, delta: float = 1) -> None:
        if not (threshold > 0 and delta > 0):
            raise ms.InputError(f"threshold ({threshold}) and delta ({delta}) must be above 0.")
        self.budget, self.threshold, self.delta = budget, threshold, delta
        self.spent, self.stage = 0.0, 0
        self.jobs_seen: list[tuple[str, float]] = []
        self.bids_seen: list[tuple[tuple[str, ...], float]] = []

    def clear(self, market: ms.Market, context: ms.Context) -> ms.Outcome:
        """Each provider is hired or rejected in the round in which it arrives."""
        share = min(2**self.stage / 2 ** (context.rounds.bit_length() - 1), 1)
        allowance = self.budget * share
        open_jobs = sorted(market.jobs, key=lambda job: -job.value)
        done, hires, details = [], {}, {"threshold": self.threshold}
        for provider in market.providers:
            ((tasks, ask),) = provider.bids
            jobs = [
                job
                for task, count in Counter(tasks).items()
                for job in [job for job in open_jobs if job.tasks == (task,)][:count]
            ]
            value = sum(job.value for job in jobs)
            if value > 0 and ask <= value / self.threshold <= allowance - self.spent:
                hires[provider.id] = 0, value / self.threshold
                self.spent += value / self.threshold
                done += [job.id for job in jobs]
                open_jobs = [job for job in open_jobs if job not in jobs]

        new_jobs = (job for job in market.jobs if job.arrival == context.round)
        self.jobs_seen += [(job.tasks[0], job.value) for job in new_jobs]
        self.bids_seen += [(each.bids[0].tasks, each.bids[0].ask) for each in market.providers]
        if context.round == int(context.rounds * share):
            if value := self.value_bought(allowance):
                self.threshold = value / allowance / self.delta
            self.stage += 1
        losers = [each.id for each in market.providers if each.id not in hires]
        return ms.Outcome(market, done, hires, rejected=losers, details=details)

    def value_bought(self, allowance: float) -> float:
        """What the proportional-share selection gets for `allowance`, from all seen so far."""
        values: dict[str, list[float]] = {}
        for task, value in sorted(self.jobs_seen, key=lambda job: -job[1]):
            values.setdefault(task, []).append(value)

        def adds(tasks: Iterable[str]) -> float:
            return sum(sum(values.get(task, [])[:n]) for task, n in Counter(tasks).items())

        rest, total = list(self.bids_seen), 0.0
        while allowance and (useful := [(bid, added) for bid in rest if (added := adds(bid[0]))]):
            (tasks, ask), added = min(useful, key=lambda pair: pair[0][1] / pair[1])
            if ask > allowance * added / (total + added):
                break
            total += added
            rest.remove((tasks, ask))
            for task in tasks:
                del values.get(task, [])[:1]
        return total
