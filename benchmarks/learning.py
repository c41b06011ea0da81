"""What a step of an environment costs, and whether a learner finds what theory says is best."""

import time

import numpy as np

import market_sim as ms

FACTORS = (0, 1, 2, 3, 4, 5)
TRIES = 5


def _ten_agents(mechanism, rounds=1000):
    workers = {"arrivals": {"initial": 10}, "return_after": 0, "cost": {"uniform": [0, 10]}}
    return {
        "duration": rounds,
        "tasks": 1,
        "platform": {"mechanism": mechanism},
        "requesters": {"clients": {"arrivals": {"poisson": 4}, "value": {"uniform": [5, 15]}}},
        "providers": {"workers": workers},
    }


def _seconds(function):
    began = time.process_time()
    function()
    return time.process_time() - began


def environment(_):
    """A step with ten agents beside a round of `ms.run`, as the least of five tries in turn."""
    for mechanism in ("clock-mm", "pay-as-bid-sm"):
        for actions in (None, ["truthful", {"scale": 1.5}]):
            scenario = _ten_agents(mechanism)
            env = ms.parallel_env(scenario, "workers", actions=actions)

            def episode(env=env):
                env.reset()
                while env.agents:
                    env.step({id: place % 2 for place, id in enumerate(env.agents)})

            def run(scenario=scenario):
                ms.run(scenario, workers=1, progress=False)

            theirs, ours = np.min([[_seconds(run), _seconds(episode)] for _ in range(TRIES)], 0)
            yield {
                "mechanism": f"`{mechanism}`",
                "an action is": "a policy" if actions else "a factor",
                "a round, µs": 1e6 * theirs / scenario["duration"],
                "a step, µs": 1e6 * ours / scenario["duration"],
                "ratio": ours / theirs,
            }


def one_rival(mechanism, rounds):
    """A seller with a cost of 2 meets a truthful rival whose cost is uniform on 0 to 10.

    Under pay-as-bid, an ask of b earns (b - 2)(10 - b) / 10, which is largest at a factor of 3.
    """
    return {
        "duration": rounds,
        "tasks": 1,
        "platform": {"mechanism": mechanism},
        "requesters": {"buyer": {"arrivals": {"per_round": 1}, "value": 20}},
        "providers": {
            "learner": {"arrivals": {"initial": 1}, "return_after": 0, "cost": 2},
            "rivals": {"arrivals": {"per_round": 1}, "cost": {"uniform": [0, 10]}},
        },
    }


def _learned_factor(mechanism, seed, rounds=15_000):
    """By upper confidence bounds, from its own rewards alone."""
    env = ms.gym_env(one_rival(mechanism, rounds), "learner")
    env.reset(seed=seed)
    tries, totals = np.full(len(FACTORS), 1e-9), np.zeros(len(FACTORS))
    for round in range(rounds):
        arm = np.argmax(totals / tries + 3 * np.sqrt(2 * np.log(round + 2) / tries))
        totals[arm] += env.step(FACTORS[arm])[1]
        tries[arm] += 1
    return FACTORS[tries.argmax()]


def learner(_):
    """The factor that a learner comes to use most, among 0 to 5, on each of five seeds."""
    for mechanism, best in (("clock-sm", 1), ("pay-as-bid-sm", 3)):
        found = ", ".join(str(_learned_factor(mechanism, seed)) for seed in range(5))
        yield {"mechanism": f"`{mechanism}`", "the best factor": best, "learned": found}
