"""The standing auction's welfare, beside the clock and IMC repeated in every round."""

import itertools
import tempfile
import warnings

import numpy as np
from joblib import Parallel, delayed

import market_sim as ms

RUNS, SEED = 20, 1
"""The auction's constants were chosen on other seeds, and without the generator `tight`."""


def _whole(most):
    return {"integers": [1, most]}


def _up_to(most):
    return {"uniform": [0, most]}


GENERATORS = {
    "paper": (
        10,
        {"size": _whole(10), "value": _up_to(80)},
        {"bids": _whole(5), "size": _whole(5), "cost": _up_to(10)},
    ),
    "rides": (4, {"size": 1, "value": _up_to(20)}, {"size": 1, "cost": _up_to(15)}),
    "tight": (
        5,
        {"size": _whole(3), "value_per_task": _up_to(10)},
        {"bids": _whole(2), "size": _whole(3), "cost_per_task": _up_to(8)},
    ),
}
ARRIVALS = {
    "2, 4 × 600": (2, 4, 600),
    "5, 10 × 300": (5, 10, 300),
    "rush, 20 × 180": ({"rates": [4, 16], "step": 15}, 20, 180),
    "30, 20 × 100": (30, 20, 100),
}


def marketplace(generator, arrivals, patient, mechanism, runs=RUNS, seed=SEED):
    """`arrivals` is a key of ARRIVALS, or a value like theirs."""
    tasks, jobs, workers = GENERATORS[generator]
    job_rate, worker_rate, rounds = ARRIVALS.get(arrivals, arrivals)
    stay = {"patience": _whole(5)} if patient else {}
    return {
        "seed": seed,
        "duration": rounds,
        "replications": runs,
        "tasks": tasks,
        "platform": {"mechanism": mechanism, "interval": 1},
        "requesters": {"jobs": {"arrivals": {"poisson": job_rate}, **jobs, **stay}},
        "providers": {"workers": {"arrivals": {"poisson": worker_rate}, **workers, **stay}},
    }


def measured(scenario, measure):
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about stays that the end of the run cuts short
        return measure(ms.run(scenario, out=folder, workers=1, progress=False))


def welfare_of(*cell):
    """The welfare of all runs together, and the lowest running balance in any."""

    def measure(results):
        rounds = results.rounds
        balance = rounds.groupby("replication")["platform_utility"].cumsum()
        return rounds["welfare"].sum(), balance.min()

    return measured(marketplace(*cell), measure)


def bound_of(generator, arrivals, patient, *runs_and_seed):
    """Every mechanism meets the same agents, so one bound serves them all."""
    scenario = marketplace(generator, arrivals, patient, "clock-mm", *runs_and_seed)
    return measured(scenario, lambda results: results.efficiency(hindsight=True)["bound"].item())


def _row(generator, arrivals):
    row, lowest = {"generator": generator, "arrivals": arrivals}, np.inf
    bounds = {patient: bound_of(generator, arrivals, patient) for patient in (False, True)}
    for model, patient in itertools.product(("mm", "sm"), (False, True)):
        shares = []
        for family in ("imc", "clock", "standing"):
            welfare, balance = welfare_of(generator, arrivals, patient, f"{family}-{model}")
            shares.append(f"{welfare / bounds[patient]:.3f}".removeprefix("0"))
        lowest = min(lowest, balance)
        row[f"{model.upper()}, {'1 to 5' if patient else 'one round'}"] = " / ".join(shares)
    return row | {"lowest balance": lowest}


def standing_welfare(_):
    """Welfare as a share of the bound with hindsight, under IMC / the clock / the standing one."""
    cells = itertools.product(GENERATORS, ARRIVALS)
    yield from Parallel(-1, return_as="generator")(delayed(_row)(*cell) for cell in cells)
