"""The marketplace as a queue, beside Erlang's formulas and beside the Ciw simulator."""

import math
import sys
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from queueing import WARM_UP, Queue, estimate

SERVERS, RATE = 10, 8


def erlang(_):
    """10 providers, and 8 jobs in the mean time of one. The intervals are of 99.9%."""
    for is_patient in (False, True):
        queue = Queue(SERVERS, RATE, is_patient)
        for interval, duration in ((0.1, 2000), (0.02, 1000)):
            mean, error = queue.measured(queue.run(interval, duration))
            exact = queue.in_rounds(interval)
            yield {
                "figure": "mean wait, Erlang C" if is_patient else "share lost, Erlang B",
                "interval": interval,
                "duration": duration,
                "market-sim": f"{mean:.3f} ± {error:.3f}",
                "exact for these rounds": exact,
                "Erlang": queue.erlang(),
                "agrees": "yes" if abs(mean - exact) < error else "NO",
            }


def _waits_in_ciw(gaps, work_times, duration):
    import ciw

    network = ciw.create_network(
        [gaps], number_of_servers=[SERVERS], service_distributions=[work_times]
    )
    ciw.seed(0)
    (simulation := ciw.Simulation(network)).simulate_until_max_time(duration)
    records = sorted(simulation.get_all_records(), key=lambda each: each.id_number)
    return np.array([(each.arrival_date, each.waiting_time) for each in records]).T


def beside_ciw(_):
    """The same queue with lognormal work, for which there is no formula, and rounds 0.02 apart."""
    from ciw import dists

    queue, interval, duration, sigma = Queue(SERVERS, RATE, True), 0.02, 1000, 0.5
    median = math.exp(-(sigma**2) / 2)
    results = queue.run(interval, duration, {"lognormal": {"median": median, "sigma": sigma}})
    own = dists.Exponential(RATE), dists.Lognormal(math.log(median), sigma)
    arrived, waits = _waits_in_ciw(*own, 10 * duration)

    # Ciw has drawn its own jobs in continuous time. It is now given the run's jobs, with arrivals
    # and work rounded up to whole rounds, and each must wait exactly as long.
    hires = results.deliveries.explode("jobs")
    jobs = results.visits.merge(hires, left_on="agent", right_on="jobs").sort_values("arrived")
    came, took = jobs["first_round"].to_numpy(int), jobs["finished"] - jobs["started"]
    # A last gap that never ends keeps Ciw from starting the sequence again.
    gaps = [*np.diff(came, prepend=0).tolist(), math.inf]
    same = dists.Sequential(gaps), dists.Sequential(np.ceil(took / interval).tolist())
    replayed = _waits_in_ciw(*same, 2 * duration / interval)[1]
    yield {
        "mean wait, market-sim": "{:.3f} ± {:.3f}".format(*queue.measured(results)),
        "mean wait, Ciw": "{:.3f} ± {:.3f}".format(*estimate(waits[arrived > WARM_UP])),
        "jobs replayed in Ciw": len(jobs),
        "with the same wait": int((replayed == jobs["round"] - came).sum()),
    }
