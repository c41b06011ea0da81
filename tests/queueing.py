"""A marketplace that is a textbook queue, and what queueing theory says of it.

Work takes 1 on average, so `rate` is also the offered load. Erlang's formulas are for continuous
time. `in_rounds` gives the exact figure for rounds of a given length, which tends to theirs.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import stats

import market_sim as ms

WARM_UP, BATCHES, FOREVER = 20, 20, 1e6


class Queue(NamedTuple):
    """Its figure is the mean wait if jobs are patient, and otherwise the share that is lost."""

    servers: int
    rate: float
    is_patient: bool

    def erlang(self):
        terms = [self.rate**n / math.factorial(n) for n in range(self.servers + 1)]
        lost = terms[-1] / sum(terms)
        if not self.is_patient:
            return lost
        must_wait = lost / (1 - self.rate / self.servers * (1 - lost))
        return must_wait / (self.servers - self.rate)

    def in_rounds(self, interval):
        """From the Markov chain of the number of jobs that are there after a round."""
        states = np.arange(self.servers + 1 + 200 * self.is_patient)
        busy, finishes = np.minimum(states, self.servers), -math.expm1(-interval)
        ending = stats.binom.pmf(states[:, None] - states, busy[:, None], finishes)
        coming = stats.poisson.pmf(states - states[:, None], self.rate * interval)
        coming[:, -1] += 1 - coming.sum(axis=1)
        balance = (ending @ coming).T - np.eye(len(states))
        balance[-1] = 1
        chance = np.linalg.solve(balance, states == states[-1])
        if self.is_patient:  # the wait for the first round, and then Little's law
            return interval / 2 + chance @ (states - busy) / self.rate
        return 1 - chance @ busy * finishes / (self.rate * interval)

    def run(self, interval, duration, work_time=None):
        jobs = {"arrivals": {"poisson": self.rate}, "value": 10}
        jobs["work_time"] = work_time or {"exponential": 1}
        servers = {"arrivals": {"initial": self.servers}, "cost": 1, "return_after": 0}
        scenario = {
            "duration": duration,
            "tasks": 1,
            "platform": {"mechanism": "pay-as-bid-mm", "interval": interval},
            "requesters": {"jobs": jobs | ({"patience": FOREVER} if self.is_patient else {})},
            "providers": {"servers": servers | {"patience": FOREVER}},
        }
        return ms.run(scenario, workers=1, progress=False)

    def measured(self, results):
        jobs = results.visits.query(f"side == 'requester' and arrived > {WARM_UP}")
        jobs = jobs[jobs["status"] != "waiting"].sort_values("arrived")
        waits, is_lost = jobs["left"] - jobs["arrived"], jobs["status"] == "expired"
        return estimate(waits if self.is_patient else is_lost)


def estimate(values):
    """The mean, and the half-width of its 99.9% interval from the means of long batches."""
    means = [batch.mean() for batch in np.array_split(np.asarray(values, float), BATCHES)]
    return np.mean(means), stats.t.ppf(0.9995, BATCHES - 1) * stats.sem(means)
