"""What `prove` establishes of the built-in mechanisms, and `prove` beside brute force."""

import runpy
import time
from collections import Counter
from pathlib import Path

from joblib import Parallel, delayed

import market_sim as ms
from market_sim.incentives import crew

ROOT = Path(__file__).parents[1]
ONE_TYPE = {"jobs": 3, "tasks": 1}
PROOFS = (
    *((name, {}) for name in ("imc-ss", "imc-sm", "imc-mm", "clock-sm", "clock-mm")),
    ("clock-mm", ONE_TYPE),
    *((name, {}) for name in ("pay-as-bid-sm", "pay-as-bid-mm", "msensing")),
    ("proportional-share", {"values": [5, 10]}),
    ("mcafee", ONE_TYPE),
)


def proved(_):
    """`prove` with its defaults, but for the options shown."""
    ms.load_plugin(ROOT / "docs/examples/mcafee.py")
    for name, options in PROOFS:
        began = time.perf_counter()
        proof = ms.prove(name, **options, progress=False)
        sizes = ", ".join(str(proof.covered[key]) for key in ("jobs", "providers", "tasks", "size"))
        yield {
            "mechanism": f"`{name}`" + (" with values of 5 or 10" if "values" in options else ""),
            "jobs, providers, types, size": sizes,
            "shapes": proof.covered["shapes"],
            **{s: ", ".join(proof.having(s)) for s in ("proved", "refuted", "undecided")},
            "seconds": round(time.perf_counter() - began),
        }


def _compare(seeds):
    crew._crew = lambda subject, *_: [crew._InProcess(subject)]  # each rule would start a process
    return list(map(runpy.run_path(str(ROOT / "tests/random_rules.py"))["compare"], seeds))


def random_rules(_):
    """200 random auctions of one job and two providers, beside a grid of 13 prices."""
    parts = Parallel(-1)(delayed(_compare)(range(n, n + 25)) for n in range(0, 200, 25))
    results = Counter(each for part in parts for each in part)
    for (on_grid, status, replays), count in sorted(results.items(), key=str):
        yield {
            "the grid finds a lie": "yes" if on_grid else "no",
            "`prove` says": f"`{status}`",
            "it replays": {True: "yes", False: "NO", None: ""}[replays],
            "rules": count,
        }
