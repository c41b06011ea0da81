"""Reading a large city's month of trips, and giving many providers their bids."""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from processes import seconds_and_megabytes
from pyarrow import csv

from market_sim.experiments.plan import load_plan

FILES = ("trips.parquet", "trips.csv.gz")


def _write_trips(folder, rows):
    """Made up, with 19 columns, as a taxi authority's export has."""
    rng = np.random.default_rng(0)
    pickup = np.datetime64("2026-03-01", "s") + rng.integers(0, 31 * 86_400, rows)
    trips = {
        "pickup": pickup,
        "dropoff": pickup + rng.integers(60, 3600, rows),
        "zone": rng.integers(1, 266, rows),
        "fare": rng.lognormal(2.5, 0.6, rows).round(2),
        **{f"code_{n}": rng.integers(0, 9, rows) for n in range(7)},
        **{f"charge_{n}": rng.exponential(2, rows).round(2) for n in range(8)},
    }
    pq.write_table(pa.table(trips), folder / FILES[0])
    with pa.CompressedOutputStream(folder / FILES[1], "gzip") as stream:
        csv.write_csv(pa.table(trips), stream)


def _validate(folder, file):
    """The seconds and the peak megabytes of the whole command."""
    rides = {
        "arrivals": {"trace": file, "time": "pickup", "unit": "minutes"},
        "tasks": {"column": "zone"},
        "value": {"column": "fare"},
        "patience": {"until": "dropoff"},
    }
    scenario = {
        "platform": {"mechanism": "clock-mm", "interval": 5},
        "requesters": {"rides": rides},
    }
    (folder / "trips.json").write_text(json.dumps(scenario))
    command = [sys.executable, "-m", "market_sim", "validate", "trips.json"]
    return seconds_and_megabytes(command, folder)


def traces(_):
    """`market-sim validate` on a month of trips, of which it uses 4 columns out of 19."""
    with tempfile.TemporaryDirectory() as name:
        folder, smallest = Path(name), {}
        for rows in (750_000, 1_500_000, 3_000_000):
            _write_trips(folder, rows)
            for file in FILES:
                taken, peak = min(_validate(folder, file) for _ in range(2))
                ratio = taken / smallest.setdefault(file, taken)
                yield {
                    "file": file,
                    "rows": rows,
                    "seconds": taken,
                    "times the smallest": ratio,
                    "peak, MB": peak,
                }


def reach(_):
    """Drawing 100,000 providers with their bids, each with about 20 sites in reach."""
    for sites in (1000, 10_000, 100_000):
        side = {"uniform": [0, 1000]}
        phones = {"arrivals": {"initial": 100_000}, "location": {"x": side, "y": side}}
        phones |= {"reach": 1000 * (20 / sites / np.pi) ** 0.5, "cost_per_distance": 1}
        scenario = {
            "duration": 1,
            "sites": {"random": sites, "width": 1000, "height": 1000},
            "platform": {"mechanism": "clock-sm"},
            "providers": {"phones": phones},
        }
        load_plan(scenario).points[0].prepared.world(0).newcomers(1, True)  # loads the libraries
        began = time.perf_counter()
        block, begin, end, _ = load_plan(scenario).points[0].prepared.world(0).newcomers(1, True)
        batch = block.slice(begin, end)
        yield {"sites": sites, "bids": len(batch.prices), "seconds": time.perf_counter() - began}
