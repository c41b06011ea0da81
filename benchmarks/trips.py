"""What trips and failures cost, beside the same scenario without them."""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
from processes import seconds_and_megabytes

import market_sim as ms

PLACE = {"x": {"uniform": [0, 10]}, "y": {"uniform": [0, 10]}}
TRIES = 5


def city(jobs, rounds, with_work, is_fleet):
    """A fleet's couriers come back after each visit. Otherwise twice `jobs` are new each round."""
    orders = {"arrivals": {"per_round": jobs}, "location": PLACE, "value": {"uniform": [5, 30]}}
    couriers = {"location": PLACE, "reach": 4, "cost": {"uniform": [0, 5]}, "cost_per_distance": 1}
    if is_fleet:
        couriers |= {"arrivals": {"initial": 3 * jobs}, "return_after": 0}
    else:
        couriers |= {"arrivals": {"per_round": 2 * jobs}}
    platform = {"mechanism": "pay-as-bid-mm"}
    if with_work:
        orders |= {"destination": PLACE}
        couriers |= {"speed": 5, "reliability": {"beta": [9, 1]}, "delivers": {"uniform": [0, 1]}}
        platform |= {"pay": "on_delivery"}
    return {
        "duration": rounds,
        "sites": {"grid": 2.5},
        "platform": platform,
        "requesters": {"orders": orders},
        "providers": {"couriers": couriers},
    }


def _visits(folder):
    return pq.read_metadata(Path(folder, "out", "visits.parquet")).num_rows


def _microseconds_a_visit(scenario):
    with tempfile.TemporaryDirectory() as folder:
        began = time.process_time()
        ms.run(scenario, Path(folder, "out"), workers=1, progress=False)
        return 1e6 * (time.process_time() - began) / _visits(folder)


def work(_):
    """Processor time for each visit, as the least of five tries in turn."""
    for is_fleet in (False, True):
        for jobs, rounds in ((100, 200), (2, 2000)):
            _microseconds_a_visit(city(jobs, 3, True, is_fleet))  # loads the kernels
            both = [city(jobs, rounds, with_work, is_fleet) for with_work in (False, True)]
            plain, ours = np.min([[*map(_microseconds_a_visit, both)] for _ in range(TRIES)], 0)
            yield {
                "couriers": "come back" if is_fleet else "come once",
                "rounds": f"{rounds:,} of {jobs} jobs",
                "without work, µs": plain,
                "with work, µs": ours,
                "ratio": ours / plain,
            }


def _peak(scenario):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "s.json").write_text(json.dumps(scenario))
        command = [sys.executable, "-m", "market_sim", "run", "s.json", "--out", "out"]
        _, megabytes = seconds_and_megabytes(command, folder)
        return _visits(folder), megabytes


def work_memory(_):
    """The peak resident memory of `market-sim run` for a fleet, with its summary."""
    for rounds in (310, 3100, 9300):
        # A fleet that is never busy makes more visits in a round.
        _, plain = _peak(city(100, round(0.81 * rounds), False, True))
        visits, ours = _peak(city(100, rounds, True, True))
        yield {"visits": visits, "without work, MB": plain, "with work, MB": ours}
