"""Markets for the benchmarks."""

import numpy as np

from market_sim.market.market import Market


def paper_market(m, n, seed, *, bids=5, tasks=10, job_size=10):
    """A market from the generator of the paper's Section 7."""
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
    return Market.from_dict({"jobs": jobs, "providers": providers})
