"""Posted prices. No report moves the price that its own agent meets, so no lie is of any use."""

import copy
import math
from collections import Counter, defaultdict, deque
from collections.abc import Sequence
from typing import NamedTuple

import market_sim as ms

CLAIMS = ["individually_rational", "truthful", "stay", "time", "bundle", "split", "pair"]
FIRST_CHOICE, GROWTH, FEWEST_LEFT = 2, 1.5, 5


class Posting(NamedTuple):
    """The prices for each task, from the round `start` until the next posting's."""

    start: int
    fee: float
    pay: float


class LastReport(NamedTuple):
    """What an agent said last. They sort as the agents were listed."""

    arrival: int
    place: int
    deadline: int
    is_job: bool
    tasks: tuple[str, ...]
    price: float


def stays_are_short(market: ms.Market, notice: int | None) -> bool:
    """Each agent's deadline is fewer than `notice` rounds after its arrival."""
    return notice is None or all(each.deadline - each.arrival < notice for each in _agents(market))


def match(jobs: Sequence[ms.Job], queue: Sequence[ms.Provider]) -> tuple[list[int], list[int]]:
    """Serve the jobs in order from the queue in order. Gives the places of those who win."""
    offering: dict[str, deque[int]] = defaultdict(deque)
    supply, left_over = defaultdict[str, int](int), defaultdict[str, int](int)
    for place, provider in enumerate(queue):
        for task in provider.bids[0].tasks:
            offering[task].append(place)
            supply[task] += 1
    done, hired = [], set[int]()

    def first_to_offer(task: str) -> int:
        while offering[task][0] in hired:
            offering[task].popleft()
        return offering[task][0]

    for place, job in enumerate(jobs):
        wanted = {job.tasks[0]: 1} if len(job.tasks) == 1 else Counter(job.tasks)
        for task, count in wanted.items():
            if supply[task] < count:
                break
        else:
            while lacking := [task for task, count in wanted.items() if left_over[task] < count]:
                hired.add(hire := min(map(first_to_offer, lacking)))
                for task in queue[hire].bids[0].tasks:
                    left_over[task] += 1
            for task in job.tasks:
                left_over[task] -= 1
                supply[task] -= 1
            done.append(place)
    return done, sorted(hired)


class PostedPrices:
    """A `fee` and a `pay` for each task, or its own prices, posted `notice` rounds ahead."""

    has_fees = True

    def __init__(
        self, fee: float | None = None, pay: float | None = None, notice: int | None = None
    ) -> None:
        fee = pay if fee is None and not self.has_fees else fee
        self.notice, self.round, self.next_choice = notice, 0, FIRST_CHOICE
        self.postings: list[Posting] = []
        self.waiting: dict[tuple[str, int], LastReport] = {}
        self.left: list[LastReport] = []
        if notice is None and fee is not None and pay is not None:
            self.postings = [Posting(1, pay=_as_price("pay", pay), fee=_as_price("fee", fee))]
        elif notice is None or (fee, pay) != (None, None):
            raise ms.InputError(
                "give both a fee and a pay for each task, as in {fee: 8, pay: 6}. Or give only a "
                "notice, as in {notice: 4}, to have it set its own."
            )
        elif type(notice) not in (int, float) or notice < 1 or notice % 1 != 0:
            raise ms.InputError(f"notice ({notice!r}) must be a whole number of rounds from 1 up.")

    def clear(self, market: ms.Market) -> ms.Outcome:
        jobs, queue, fees, pays = [], [], [], []
        for job in sorted(market.jobs, key=lambda job: job.arrival):
            fee = self.best_for(job).fee
            if job.value >= fee * len(job.tasks):
                jobs.append(job)
                fees.append(fee * len(job.tasks) if self.has_fees else 0.0)
        for provider in sorted(market.providers, key=lambda provider: provider.arrival):
            ((tasks, ask),) = provider.bids
            pay = self.best_for(provider).pay
            if ask <= pay * len(tasks):
                queue.append(provider)
                pays.append(pay * len(tasks))
        done, hired = match(jobs, queue) if jobs and queue else ([], [])
        charged = {jobs[i].id: fees[i] for i in done}
        hires = {queue[j].id: (0, pays[j]) for j in hired}
        if self.notice is None:
            return ms.Outcome(market, charged, hires)
        self.round += 1
        now = [each for each in self.postings if each.start <= self.round][-1:]
        self.learn(market, {*charged, *hires}, int(self.notice))
        details = {key: getattr(each, key) for each in now for key in ("fee", "pay")}
        return ms.Outcome(market, charged, hires, details=details)

    def best_for(self, agent: ms.Job | ms.Provider) -> Posting:
        """The best prices for any round of its stay. All of them were chosen before it came."""
        if self.notice is None:
            return self.postings[0]
        fee, pay, deadline, arrival = math.inf, -math.inf, agent.deadline, agent.arrival
        for posting in reversed(self.postings):
            if posting.start <= deadline:
                fee, pay = min(fee, posting.fee), max(pay, posting.pay)
            if posting.start <= arrival:
                break
        return Posting(arrival, fee, pay)

    def learn(self, market: ms.Market, winners: set[str], notice: int) -> None:
        """Note who has left, and now and then post the prices that would have served them best."""
        for place, agent in enumerate(_agents(market)):
            is_job, key = isinstance(agent, ms.Job), (agent.id, agent.arrival)
            said = (agent.tasks, agent.value) if isinstance(agent, ms.Job) else agent.bids[0]
            known = self.waiting.get(key)
            stay = known[:3] if known else (key[1], place, agent.deadline)
            if not known or known[4:] != said:
                self.waiting[key] = LastReport(*stay, is_job, *said)
        for key, report in list(self.waiting.items()):
            if key[0] in winners or report.deadline <= self.round:
                self.left.append(self.waiting.pop(key))
        if self.round >= self.next_choice:
            jobs = sum(each.is_job for each in self.left)
            if min(jobs, len(self.left) - jobs) >= FEWEST_LEFT:
                from market_sim.mechanisms.posted.tuning import best_prices  # it needs numba

                prices = best_prices(sorted(self.left), self.round, self.has_fees)
                self.postings.append(Posting(self.round + notice, *prices))
                self.next_choice = math.ceil(self.round * GROWTH)

    def __deepcopy__(self, memo: object) -> "PostedPrices":
        """What its lists hold never changes, and a search copies it for every lie."""
        other = copy.copy(self)
        other.postings, other.left = list(self.postings), list(self.left)
        other.waiting = dict(self.waiting)
        return other


def _agents(market: ms.Market) -> list[ms.Job | ms.Provider]:
    return [*market.jobs, *market.providers]


def _as_price(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < 1e90:
        raise ms.InputError(f"{name} ({value!r}) must be a finite number from 0 up.")
    return value


@ms.mechanism(
    "posted-mm",
    single_bid=True,
    claims=CLAIMS,
    example={"fee": 5, "pay": 4},
    assumes=stays_are_short,
)
class PostedForMany(PostedPrices):
    """A fee and a pay for each task, first come first served. It withstands most kinds of lie."""


@ms.mechanism(
    "posted-sm",
    single_requester=True,
    single_bid=True,
    claims=CLAIMS,
    example={"fee": 5, "pay": 4},
    assumes=stays_are_short,
)
class PostedForOne(PostedPrices):
    """A pay for each task, first come first served. It withstands most kinds of lie."""

    has_fees = False
