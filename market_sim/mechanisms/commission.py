"""What platforms do today: a fare, a commission on it, surge by zone, and the nearest provider."""

import math
from collections import Counter, defaultdict

import numpy as np

import market_sim as ms

NOWHERE = 1e150
"""A coordinate for one who has no place, and so comes after all who have."""


def one_task_each(market: ms.Market) -> bool:
    """Every job and every bundle is of one task."""
    bundles = [bid.tasks for provider in market.providers for bid in provider.bids]
    return all(len(tasks) == 1 for tasks in bundles + [job.tasks for job in market.jobs])


@ms.mechanism(
    "commission",
    claims=["individually_rational", "budget_balanced"],
    example={"fare": "fare"},
    assumes=one_task_each,
    attributes={"fare": {"uniform": [1, 12]}, "x": None, "y": None, "lat": None, "lon": None},
)
def commission(
    market: ms.Market, fare: float | str, rate: float = 0.25, surge: float = 0, cap: float = 3
) -> ms.Outcome:
    """A fare with surge, of which the platform keeps a share. The nearest who accepts is hired."""
    check_settings(fare, rate, surge, cap)
    providers = sorted(market.providers, key=lambda provider: provider.arrival)
    cheapest: dict[str, dict[int, int]] = defaultdict(dict)  # by task and provider, its bid
    for j, (_, bids) in enumerate(providers):
        for k in sorted(range(len(bids)), key=lambda k: bids[k].ask):
            cheapest[bids[k].tasks[0]].setdefault(j, k)
    demand, points = Counter(job.tasks[0] for job in market.jobs), list(map(point_of, providers))
    zones = {task: Zone(providers, points, cheapest[task]) for task in demand if task in cheapest}

    fees, hires, assignment = {}, {}, {}
    for job in sorted(market.jobs, key=lambda job: job.arrival):
        if not (zone := zones.get(task := job.tasks[0])):
            continue
        multiplier = min(max(1 + surge * (demand[task] / len(cheapest[task]) - 1), 1), cap)
        price = fare_of(job, fare) * multiplier
        pay = (1 - rate) * price
        if job.value >= price and (hire := zone.first_to_take(job, pay)) is not None:
            id, bids = providers[hire]
            fees[job.id], assignment[job.id] = price, [id]
            hires[id] = cheapest[task][hire], pay
            for other in {bid.tasks[0] for bid in bids} & zones.keys():
                zones[other].remove(hire)
    return ms.Outcome(market, fees, hires, assignment=assignment)


class Zone:
    """The providers who bid for one task, in arrays, since every job there asks all of them."""

    def __init__(
        self, providers: list[ms.Provider], points: list[list[float]], bids: dict[int, int]
    ) -> None:
        self.providers, self.place = list(bids), {j: place for place, j in enumerate(bids)}
        self.asks = np.array([providers[j].bids[k].ask for j, k in bids.items()], float)
        self.axes = np.array([points[j] for j in bids]).T.copy()

    def first_to_take(self, job: ms.Job, pay: float) -> int | None:
        """The nearest who asks at most `pay`. Of equals, it is the first to have come."""
        accepts = self.asks <= pay
        place = accepts.argmax()
        if not accepts[place]:
            return None
        if (here := point_of(job))[0] != NOWHERE:
            (willing,) = accepts.nonzero()
            gaps = self.axes.take(willing, axis=1) - np.array(here)[:, None]
            place = willing[(gaps * gaps).sum(axis=0).argmin()]
        return self.providers[place]

    def remove(self, provider: int) -> None:
        self.asks[self.place[provider]] = np.inf


def point_of(agent: ms.Job | ms.Provider) -> list[float]:
    """On the earth, the nearer of two places is also the nearer by a line through it."""
    known = agent.attributes
    match known.get("x"), known.get("y"), known.get("lat"), known.get("lon"):
        case float(x), float(y), _, _:
            return [x, y, 0.0]
        case _, _, float(lat), float(lon):
            lat, lon = math.radians(lat), math.radians(lon)
            return [math.cos(lat) * math.cos(lon), math.cos(lat) * math.sin(lon), math.sin(lat)]
    return [NOWHERE, 0.0, 0.0]


def fare_of(job: ms.Job, fare: float | str) -> float:
    amount = job.attributes[fare] if isinstance(fare, str) else fare
    if isinstance(amount, str) or amount < 0:
        raise ms.InputError(f"the {fare} of {job.id} is {amount!r}. Give it a number from 0 up.")
    return float(amount)


def check_settings(fare: object, rate: float, surge: float, cap: float) -> None:
    is_amount = type(fare) in (int, float) and isinstance(fare, int | float) and 0 <= fare < 1e90
    if not (is_amount or isinstance(fare, str)):
        raise ms.InputError(f"fare ({fare!r}) must be a number from 0 up, or a job's attribute.")
    if not 0 <= rate <= 1:
        raise ms.InputError(f"rate ({rate}) is a share of the fare. Write it like 0.25.")
    if not (0 <= surge < math.inf and cap >= 1):
        raise ms.InputError(f"surge ({surge}) must be 0 or more, and cap ({cap}) 1 or more.")
