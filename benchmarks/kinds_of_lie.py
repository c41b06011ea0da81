"""The audit's search for each kind of lie beside brute force, and every built-in's scorecard."""

import functools
import runpy
import time
from collections import Counter
from pathlib import Path

from joblib import Parallel, delayed
from posted_prices import scored_welfare

import market_sim as ms
from market_sim.mechanisms.catalogue import MECHANISMS

MARKS = {"broken": "✗", "not_found": "·", "undecided": "?"}
MARKETS = {
    **dict.fromkeys(("imc-sm", "imc-mm", "clock-sm", "clock-mm"), 25),
    **dict.fromkeys(("pay-as-bid-sm", "pay-as-bid-mm"), 20),
    "vcg-sm": 5,
}
NOTICE, SECONDS = 4, 36_000
"""The cap on a search is out of reach, so that a slow machine finds the same."""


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


def _entrants():
    """Each mechanism's label, name and arguments. With none, `check` uses its example."""
    for name in (mechanism.name for mechanism in MECHANISMS):
        yield f"`{name}`", name, None
        if name.startswith("posted"):
            yield f"`{name}`, own prices", name, {"notice": NOTICE}


def _marks(mechanism, markets=None):
    began, row = time.perf_counter(), {}
    card = ms.check(mechanism, markets=markets, seconds=SECONDS, progress=False)
    for name in (name for name in card.rows if name != "attribute"):  # none is reported
        each = card.properties.get(name)
        mark = "n/a" if name in card.not_applicable else MARKS[each.status]
        row[name.replace("_", " ")] = f"**{mark}!**" if mark == "✗" and each.claimed else mark
    return row | {"seconds": round(time.perf_counter() - began)}


def scorecard(_):
    """`check` with its default counts. A cross is a violation, and a dot means none was found."""
    for label, name, given in _entrants():
        yield {"mechanism": label} | _marks({name: given})


def scorecard_welfare(_):
    """The scorecard's last column: welfare as a share of the bound with hindsight."""
    for label, name, given in _entrants():
        yield {"mechanism": label, "welfare": f"{scored_welfare(name, bool(given)):.2f}"}


def posted_claims(_):
    """`check` on 4,000 markets with a trade for each property: ten times its largest count."""
    for label, name, given in _entrants():
        if name.startswith("posted"):
            yield {"mechanism": label} | _marks({name: given}, 4000)
