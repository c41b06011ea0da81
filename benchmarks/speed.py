"""Speed and memory, each beside something else measured in the same run."""

import argparse
import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import simpy
import tables
from cities import reach, traces
from large_rounds import large_rounds
from learning import environment
from literature import literature, literature_outcomes
from markets import bids_for, paper_market, paper_scenario
from processes import seconds_and_megabytes
from small_rounds import beside_release
from trips import work, work_memory

import market_sim as ms

HERE = Path(__file__).parent
IMC = ("imc-ss", "imc-sm", "imc-mm")
BOTH = (*IMC, "clock-sm", "clock-mm")
COMMAND = str(Path(sys.executable).with_name("market-sim"))


def seconds(function, *arguments, repeats=1, **options):
    """The least of several tries: noise only ever adds."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        function(*arguments, **options)
        times.append(time.perf_counter() - began)
    return min(times)


def clear_ms(market, mechanism, repeats=5):
    """Each try gets a new Market, so that nothing is cached on it."""
    ms.clear(market, mechanism)
    data = market.to_dict()
    return 1000 * min(
        seconds(ms.clear, ms.Market.from_dict(data), mechanism) for _ in range(repeats)
    )


def mean_ms(mechanism, m, n, markets, repeats=5, **options):
    drawn = (
        paper_market(m, n, seed, bids=bids_for(mechanism), **options) for seed in range(markets)
    )
    return np.mean([clear_ms(market, mechanism, repeats) for market in drawn])


def reference(_):
    """The fast path beside the line-by-line reference, on the same markets."""
    for size, count in ((50, 5), (100, 1)):
        for mechanism in IMC:
            markets = [
                paper_market(size, size, seed, bids=bids_for(mechanism)) for seed in range(count)
            ]
            slow = 1000 * np.mean(
                [seconds(ms.clear, m, mechanism, reference=True) for m in markets]
            )
            fast = np.mean([clear_ms(market, mechanism) for market in markets])
            yield {
                "mechanism": mechanism,
                "m = n": size,
                "reference, ms": slow,
                "fast, ms": fast,
                "ratio": slow / fast,
            }


def clearing(_):
    """Milliseconds for one `ms.clear` at m × n: the mean over 10 markets."""
    for mechanism in BOTH:
        sizes = ((100, 100), (800, 100), (100, 800))
        yield {"mechanism": mechanism} | {
            f"{m} × {n}": mean_ms(mechanism, m, n, 10) for m, n in sizes
        }


def growth(_):
    """Both sides grown 1, 2, 5 and 10 times; the exponent is a least-squares fit of logarithms."""
    factors = (1, 2, 5, 10)
    for mechanism in BOTH:
        for m, n in ((100, 800), (800, 100)):
            times = [mean_ms(mechanism, m * k, n * k, 3, repeats=3) for k in factors]
            yield {
                "mechanism": mechanism,
                "m × n": f"{10 * m:,} × {10 * n:,}",
                "ms": times[-1],
                "times the tenth-size case": times[-1] / times[0],
                "exponent": np.polyfit(np.log(factors), np.log(times), 1)[0],
            }


def sparse(_):
    """1,000 jobs and 8,000 providers, bundles of up to 5. Memory is the peak of one clearing."""
    for mechanism in BOTH:
        row = {"mechanism": mechanism}
        for tasks in (10, 5000):
            market = paper_market(1000, 8000, 0, bids=bids_for(mechanism), tasks=tasks, job_size=5)
            row[f"{tasks:,} types, ms"] = clear_ms(market, mechanism, 3)
            tracemalloc.start()
            ms.clear(market, mechanism)
            row[f"{tasks:,} types, MB"] = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
        yield row


def peers(options):
    """A one-task double auction, half buyers and half sellers, with prices uniform on [0, 100]."""
    for bids in (100, 1000, 10_000) if options.peers else ():
        values, asks = np.random.default_rng(bids).uniform(0, 100, (2, bids // 2)).tolist()
        jobs = [{"id": f"J{i}", "tasks": ["t"], "value": value} for i, value in enumerate(values)]
        sellers = [
            {"id": f"P{j}", "bids": [{"tasks": ["t"], "ask": a}]} for j, a in enumerate(asks)
        ]
        ours = clear_ms(ms.Market.from_dict({"jobs": jobs, "providers": sellers}), "clock-mm", 20)
        command = [options.peers, HERE / "peer_pymarket.py"]
        theirs = json.loads(
            subprocess.check_output(command, input=json.dumps([values, asks]), text=True)
        )
        row = {"bids": bids, "clock-mm, ms": ours}
        for name, label in (("huang", "Huang"), ("muda", "MUDA")):
            row |= {
                f"{label}, ms": 1000 * theirs[name],
                f"{label} ÷ clock": 1000 * theirs[name] / ours,
            }
        yield row


def run(scenario, workers=1):
    with tempfile.TemporaryDirectory() as folder:
        ms.run(scenario, Path(folder, "out"), workers=workers, progress=False)


def bare_simpy(agents, each_round):
    def agent(env):
        yield env.timeout(1)

    def source(env):
        for _ in range(agents // each_round):
            for _ in range(each_round):
                env.process(agent(env))
            yield env.timeout(1)

    env = simpy.Environment()
    env.process(source(env))
    env.run()


def engine(_):
    """200,000 agents, 200 a round, through clock-mm and logged to disk."""
    run(paper_scenario("clock-mm", 100, 100, 2))
    ours = seconds(run, paper_scenario("clock-mm", 100, 100, 1000), repeats=3)
    bare = seconds(bare_simpy, 200_000, 200, repeats=3)
    yield {"market-sim, s": ours, "bare SimPy, s": bare, "ratio": ours / bare}


def _patient(mechanism, m, n, rounds, patience, **keys):
    scenario = paper_scenario(mechanism, m, n, rounds, **keys)
    for group in (scenario["requesters"]["jobs"], scenario["providers"]["workers"]):
        group |= {"patience": patience} if patience else {}
    return scenario


def standing(_):
    """Whole logged runs under the standing auction, learning included, beside the clock."""
    sizes = ((100, 100, 1000), (2, 4, 20_000))
    for model, (m, n, rounds), patience in itertools.product(("mm", "sm"), sizes, (0, 3)):
        names = (f"clock-{model}", f"standing-{model}")
        for name in names:
            run(_patient(name, m, n, 12, patience))
        tries = [
            [seconds(run, _patient(name, m, n, rounds, patience)) for name in names]
            for _ in range(2)
        ]
        clock, ours = np.min(tries, axis=0)
        yield {
            "model": model,
            "rounds": f"{rounds:,} of {m + n} agents",
            "patience": patience,
            "clock, s": clock,
            "standing, s": ours,
            "ratio": ours / clock,
        }


def standing_deviations(_):
    """500 sampled providers with a patience of 5, in 20 runs of 120 rounds of standing-mm."""
    deviations = [{"group": "workers", "policy": {"hold_out": 7}, "agents": 500}]
    plain = _patient("standing-mm", 10, 16, 120, 5, replications=20)
    run(plain | {"replications": 1})
    before, after = (seconds(run, plain | more) for more in ({}, {"deviations": deviations}))
    yield {"plain run, s": before, "with deviations, s": after}


def hindsight(_):
    """The bound with hindsight on one run of 100,000 agents with a patience of 3."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that it takes several windows
        scenario, began = _patient("standing-mm", 20, 30, 2000, 3), time.perf_counter()
        results = ms.run(scenario, Path(folder, "out"), workers=1, progress=False)
        ran = time.perf_counter()
        windows = results.efficiency(hindsight=True)["windows"].item()
        yield {"run, s": ran - began, "bound, s": time.perf_counter() - ran, "windows": windows}


def memory(_):
    """The peak resident memory of `market-sim run`, with its summary."""
    for name, agents in itertools.product(("clock-mm", "standing-mm"), (1_000_000, 10_000_000)):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "s.json").write_text(
                json.dumps(paper_scenario(name, 100, 100, agents // 200))
            )
            taken, megabytes = seconds_and_megabytes([COMMAND, "run", "s.json"], folder)
            yield {"mechanism": name, "agents": agents, "peak, MB": megabytes, "seconds": taken}


def start(_):
    """Whole processes, once the kernels are compiled."""
    example = HERE.parent / "scenarios/markets/walk-through.yaml"
    commands = {
        'python -c "import numba"': [sys.executable, "-c", "import numba"],
        "market-sim --help": [COMMAND, "--help"],
        "market-sim clear": [COMMAND, "clear", example, "--mechanism", "imc-ss"],
    }
    tries = [
        [seconds(subprocess.check_output, each) for each in commands.values()] for _ in range(10)
    ]
    times = np.min(tries, axis=0)
    for name, taken in zip(commands, times, strict=True):
        yield {"command": f"`{name}`", "seconds": taken, "ratio": taken / times[0]}


def audit(_):
    """Every provider of a market with m = n = 100 under imc-sm, at the default budget."""
    began = time.perf_counter()
    found = ms.audit(paper_market(100, 100, 0), "imc-sm")
    taken = time.perf_counter() - began
    yield {
        "seconds": taken,
        "reports tried": found.reports_tried,
        "providers who gain": len(found.deviations),
    }


def deviations(_):
    """1,000 sampled providers who stay up to 3 rounds, in 1,000 rounds of imc-mm."""
    plain = paper_scenario("imc-mm", 60, 40, 1000)
    plain["providers"]["workers"]["patience"] = 2
    run(plain | {"duration": 2})
    sampled = plain | {
        "deviations": [{"group": "workers", "policy": {"hold_out": 99}, "agents": 1000}]
    }
    before, after = (seconds(run, scenario, repeats=2) for scenario in (plain, sampled))
    yield {"plain run, s": before, "with deviations, s": after, "ratio": after / before}


def workers(_):
    """A sweep of 4 points with 100 replications of 200 rounds, from start to merged tables."""
    sweep = {"platform.mechanism": ["imc-sm", "imc-mm", "clock-sm", "clock-mm"]}
    scenario = paper_scenario("imc-sm", 100, 100, 200, replications=100, sweep=sweep)
    run(scenario | {"replications": 1, "duration": 1})
    one, two = seconds(run, scenario, 1), seconds(run, scenario, 2)
    yield {"one worker, s": one, "two workers, s": two, "speed-up": one / two}


def _shipped(name, *flags):
    command = [COMMAND, "run", (HERE.parent / f"scenarios/{name}.yaml").absolute(), *flags]
    with tempfile.TemporaryDirectory() as folder:
        taken = seconds(subprocess.run, command, cwd=folder, check=True, capture_output=True)
    return {"cores": os.cpu_count(), "seconds": taken}


def evaluation(_):
    """`market-sim run paper-evaluation.yaml`: 9,600 IMC auctions and 6,400 of the clock."""
    yield _shipped("paper-evaluation")


def demo(_):
    """`market-sim run demo.yaml --report`, once the kernels are compiled."""
    yield _shipped("demo", "--report")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", help="a Python that has PyMarket")
    measurements = [reference, clearing, growth, sparse, peers, engine, memory, start]
    measurements += [standing, standing_deviations, hindsight, traces, reach, beside_release]
    measurements += [work, work_memory, large_rounds, literature, literature_outcomes, environment]
    tables.main([*measurements, audit, deviations, workers, evaluation, demo], parser)
