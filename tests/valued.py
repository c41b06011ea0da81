"""Shares, welfare and Clarke's payments on plain data, by trying every set of hires.

Nothing here calls the package, apart from registering the valuations that a user might write.
"""

import itertools
import math
import random
from collections import Counter

import market_sim as ms

THRESHOLD = {"threshold": {"attribute": "quality", "needs": 1.25}}
DIMINISHING = {"diminishing": {"attribute": "quality"}}
CROWDED = "crowded"
_BY_BIDS = (0, 0.5, 1.5, 0.25)


def register():
    @ms.valuation(CROWDED)
    def crowded(job, providers):
        """It rises above 1 and falls again, and counts hired bids that the job does not need."""
        bids = sum(len(each.bids) for each in providers)
        return _BY_BIDS[min(bids, 3)] * max(p.attributes.get("quality", 1) for p in providers)


def quality_of(provider):
    return (provider.get("attributes", {}) | provider.get("hidden", {})).get("quality", 1)


def share(valuation, job, hires):
    """`hires` has a provider and its hired bundles for each hire."""
    serving = [(p, own) for p, own in hires if set(job["tasks"]) & set(itertools.chain(*own))]
    if not serving:
        return 0
    if valuation == CROWDED:
        bids = sum(len(own) for _, own in serving)
        return _BY_BIDS[min(bids, 3)] * max(quality_of(p) for p, _ in serving)
    by_task = [
        [quality_of(p) for p, own in serving if task in itertools.chain(*own)]
        for task in set(job["tasks"])
    ]
    if valuation == THRESHOLD:
        return all(sum(own) >= 1.25 for own in by_task)
    return sum(1 - math.prod(1 - min(q, 1) for q in own) for own in by_task) / len(by_task)


def stay(data, agent):
    return range(agent["arrival"], min(agent["deadline"], data["rounds"]) + 1)


def _rounds(data, agent):
    return stay(data, agent) if "rounds" in data else [None]


def _ways(data, provider):
    sizes = range(1, provider.get("capacity", 1) + 1)
    lots = [lot for size in sizes for lot in itertools.combinations(provider["bids"], size)]
    return [(None, ()), *itertools.product(_rounds(data, provider), lots)]


def _best_value(data, hires_in):
    jobs = data["jobs"]
    if valuation := data.get("valuation"):
        return sum(
            job["value"]
            * max((share(valuation, job, hires_in(r)) for r in _rounds(data, job)), default=0)
            for job in jobs
        )
    rounds = {r for job in jobs for r in _rounds(data, job)}
    supply = Counter((r, t) for r in rounds for _, own in hires_in(r) for ts in own for t in ts)
    return max(
        sum(job["value"] for job, r in zip(jobs, when, strict=True) if r != "never")
        for when in itertools.product(*(["never", *_rounds(data, job)] for job in jobs))
        if supply
        >= Counter(
            (r, t) for job, r in zip(jobs, when, strict=True) if r != "never" for t in job["tasks"]
        )
    )


def optimum(data, without=None):
    data = data | {s: [a for a in data[s] if a["id"] != without] for s in ("jobs", "providers")}

    def welfare(picks):
        def hires_in(round):
            pairs = zip(data["providers"], picks, strict=True)
            return [(p, [b["tasks"] for b in lot]) for p, (r, lot) in pairs if lot and r == round]

        return _best_value(data, hires_in) - sum(bid["ask"] for _, lot in picks for bid in lot)

    return max(map(welfare, itertools.product(*(_ways(data, p) for p in data["providers"]))))


def bids_of(trade):
    return trade["bid"] if isinstance(trade["bid"], list) else [trade["bid"]]


def hires_in(data, outcome, round=None):
    return [
        (p, [p["bids"][k]["tasks"] for k in bids_of(trade)])
        for p in data["providers"]
        if (trade := outcome["providers"].get(p["id"])) and trade.get("round") == round
    ]


def worths(data, outcome):
    """What each winner of an outcome gets or, as a negative number, bears, apart from money."""
    worth = {}
    for job in (job for job in data["jobs"] if job["id"] in outcome["jobs"]):
        hires = hires_in(data, outcome, outcome["jobs"][job["id"]].get("round"))
        got = share(data["valuation"], job, hires) if data.get("valuation") else 1
        worth[job["id"]] = job["value"] * got
    for p in (p for p in data["providers"] if p["id"] in outcome["providers"]):
        worth[p["id"]] = -sum(p["bids"][k]["ask"] for k in bids_of(outcome["providers"][p["id"]]))
    return worth


def small_market(seed, valuation, family="attributes", rounds=None, providers=4):
    """Capacities, ties, bids that no job wants, and on a timeline agents who come too late."""
    rng = random.Random(seed)
    names, unit = rng.choice(("a", "ab", "abc")), rng.choice((1, 1, 0.1, 1 / 7))

    def offer(key, most, names):
        return {"tasks": rng.choices(names, k=rng.randint(1, 2)), key: rng.randint(0, most) * unit}

    def facts():
        arrival = rng.randint(1, (rounds or 0) + 1)
        return {"arrival": arrival, "deadline": arrival + rng.randint(0, 1)} if rounds else {}

    return {
        **({"rounds": rounds} if rounds else {}),
        **({"valuation": valuation} if valuation else {}),
        "jobs": [
            {"id": f"J{i}", **offer("value", 30, names), **facts()}
            for i in range(rng.randint(1, 3))
        ],
        "providers": [
            {
                "id": f"P{j}",
                "bids": [offer("ask", 5, names + "z") for _ in range(rng.randint(1, 3 - j % 2))],
                "capacity": rng.randint(1, 2),
                family: {"quality": rng.choice((0, 0.25, 0.5, 0.75, 1, 1.5))},
                **facts(),
            }
            for j in range(rng.randint(1, providers))
        ],
    }
