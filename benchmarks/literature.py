"""The mechanisms from the literature, beside their first and plainest statements."""

import subprocess
import time
from functools import cache
from pathlib import Path

import numpy as np

import market_sim as ms

PLAIN = "28ddb22"
HERE = Path(__file__).absolute().parent


@cache
def plain(name):
    """Registers the mechanism as it was at that commit, and returns the name that it has here."""
    path = f"market_sim/literature/{name.replace('-', '_')}.py"
    source = subprocess.check_output(["git", "show", f"{PLAIN}:{path}"], cwd=HERE, text=True)
    exec(source.replace(f'"{name}"', f'"plain-{name}"'), {"__name__": __name__})
    return f"plain-{name}"


def sensing_market(rng, jobs, providers, tasks, rounds=1, stay=0, draw=None):
    """Jobs of one task, and bundles of up to five. A job waits for `stay` further rounds."""
    draw = draw or (lambda: rng.uniform(1, 10))

    def bundle(size):
        return [f"t{task}" for task in rng.integers(tasks, size=size)]

    def times(stay):
        arrival = int(rng.integers(1, rounds + 1))
        return {"arrival": arrival, "deadline": min(arrival + stay, rounds)} if rounds > 1 else {}

    return {
        **({"rounds": rounds} if rounds > 1 else {}),
        "jobs": [
            {"id": f"J{i}", "tasks": bundle(1), "value": draw(), **times(stay)} for i in range(jobs)
        ],
        "providers": [
            {"id": f"P{j}", "bids": [{"tasks": bundle(rng.integers(1, 6)), "ask": draw()}]}
            | times(0)
            for j in range(providers)
        ],
    }


def cleared(data, name, arguments):
    """The seconds that a new market takes, and everything in its outcome."""
    market = ms.Market.from_dict(data)
    began = time.process_time()
    outcome = ms.clear(market, {name: arguments})
    taken = time.process_time() - began
    return taken, (outcome.jobs, outcome.providers, outcome.rejected, outcome.details)


def literature(_):
    """CPU milliseconds for one `ms.clear`, as the least of three tries in turn."""
    omz = {"budget": 2000, "threshold": 1}
    for name, arguments, jobs, providers, rounds in (
        ("msensing", {}, 200, 200, 1),
        ("proportional-share", {"budget": 400}, 200, 200, 1),
        ("omz", omz, 200, 512, 256),
        ("omz", omz | {"budget": 10_000}, 4000, 2048, 256),
    ):
        data = sensing_market(np.random.default_rng(0), jobs, providers, 20, rounds, stay=8)
        tries = [[cleared(data, each, arguments) for each in (plain(name), name)] for _ in range(3)]
        before, after = (min(taken for taken, _ in own) for own in zip(*tries, strict=True))
        (_, old), (_, new) = tries[0]
        yield {
            "mechanism": name,
            "jobs, providers, rounds": f"{jobs:,}, {providers:,}, {rounds}",
            "hires": len(new[1]),
            f"{PLAIN}, ms": 1000 * before,
            "now, ms": 1000 * after,
            "times as fast": before / after,
            "same outcome": "yes" if old == new else "NO",
        }


def literature_outcomes(_):
    """Random small markets and timelines, with many ties, whose outcomes must be the same bits."""
    for name in ("msensing", "proportional-share", "omz"):
        rng, trades, differences, markets = np.random.default_rng(0), 0, 0, 3000
        draws = (
            None,
            lambda rng=rng: int(rng.integers(6)),
            lambda rng=rng: int(rng.integers(12)) / 10,
        )
        for k in range(markets):
            sizes = rng.integers(1, (25, 13, 6)).tolist()
            rounds = int(rng.integers(1, 10)) if name == "omz" or k % 4 == 0 else 1
            data = sensing_market(rng, *sizes, rounds, stay=3, draw=draws[k % 3])
            arguments = {} if name == "msensing" else {"budget": int(rng.integers(80))}
            arguments |= {"threshold": 0.7} if name == "omz" else {}
            old, new = (cleared(data, each, arguments)[1] for each in (plain(name), name))
            trades, differences = trades + bool(old[1]), differences + (old != new)
        yield {"mechanism": name, "markets": markets, "with a hire": trades, "differ": differences}
