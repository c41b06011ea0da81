"""The generator of the paper's Section 7, as markets and as a scenario."""

import numpy as np

import market_sim as ms


def paper_market(m, n, seed, *, bids=5, tasks=10, job_size=10):
    rng = np.random.default_rng([seed, m, n])

    def bundle(most):
        return [f"t{t + 1}" for t in rng.integers(tasks, size=rng.integers(1, most + 1))]

    def offers():
        count = rng.integers(1, bids + 1)
        return [{"tasks": bundle(5), "ask": rng.uniform(0, 10)} for _ in range(count)]

    jobs = [
        {"id": f"J{i}", "tasks": bundle(job_size), "value": rng.uniform(0, 80)} for i in range(m)
    ]
    providers = [{"id": f"P{j}", "bids": offers()} for j in range(n)]
    return ms.Market.from_dict({"jobs": jobs, "providers": providers})


def bids_for(mechanism):
    return 1 if mechanism == "imc-ss" else 5


def paper_scenario(mechanism, m, n, rounds, **keys):
    jobs = {"size": {"integers": [1, 10]}, "value": {"uniform": [0, 80]}}
    bids = {"integers": [1, bids_for(mechanism)]}
    workers = {"bids": bids, "size": {"integers": [1, 5]}, "cost": {"uniform": [0, 10]}}
    return {
        "duration": rounds,
        "tasks": 10,
        "platform": {"mechanism": mechanism},
        "requesters": {"jobs": {"arrivals": {"per_round": m}, **jobs}},
        "providers": {"workers": {"arrivals": {"per_round": n}, **workers}},
        **keys,
    }
