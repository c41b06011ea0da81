"""The audit's search for each kind of lie beside brute force, and every built-in's scorecard."""

import functools
import runpy
import time
from collections import Counter
from pathlib import Path

from joblib import Parallel, delayed

import market_sim as ms
from market_sim.mechanisms.catalogue import MECHANISMS

MARKS = {"broken": "✗", "not_found": "·", "undecided": "?"}
MARKETS = {
    **dict.fromkeys(("imc-sm", "imc-mm", "clock-sm", "clock-mm"), 25),
    **dict.fromkeys(("pay-as-bid-sm", "pay-as-bid-mm"), 20),
    "vcg-sm": 5,
}


@functools.cache
def _brute_force():
    return runpy.run_path(str(Path(__file__).parents[1] / "tests/brute_force.py"))


def _compare(*case):
    return _brute_force()["compare"](*case)


def kinds(_):
    """Agents or pairs who gain on tiny markets: by brute force over a grid, and by the audit."""
    cases = [(name, 1000 + seed) for name, markets in MARKETS.items() for seed in range(markets)]
    for kind in _brute_force()["KINDS"]:
        total = sum(Parallel(-1)(delayed(_compare)(kind, *case) for case in cases), Counter())
        columns = ("gains on the grid", "found", "missed by the grid", "false")
        yield {"kind": f"`{kind}`", "markets": len(cases), **{key: total[key] for key in columns}}


def scorecard(_):
    """`check` with its defaults. A cross is a violation, and a dot means that none was found."""
    for mechanism in MECHANISMS:
        began = time.perf_counter()
        card, row = ms.check(mechanism.name, progress=False), {"mechanism": f"`{mechanism.name}`"}
        for name in (name for name in card.rows if name != "attribute"):  # none is reported
            each = card.properties.get(name)
            mark = "n/a" if name in card.not_applicable else MARKS[each.status]
            row[name.replace("_", " ")] = f"**{mark}!**" if mark == "✗" and each.claimed else mark
        yield row | {"seconds": round(time.perf_counter() - began)}
