"""How many markets with a trade `check` needs for known faults. Its default counts rest on this."""

import functools
import runpy
from pathlib import Path

from joblib import Parallel, delayed

from market_sim.incentives.lies import KINDS
from market_sim.incentives.properties import PROPERTIES
from market_sim.incentives.schedule import OUTCOME_MARKETS
from market_sim.mechanisms.catalogue import MECHANISMS

TESTS = Path(__file__).parents[1] / "tests"
SEEDS = range(10)
# These break a property of the truthful outcome. The other planted faults let a price lie pay.
IN_THE_OUTCOME = (
    "asks up to 0.001% over the value trade",
    "at most 20 providers hired",
    "a bid for t2 taken for t1",
)
KNOWN_LIES = {
    "price": ("imc-ss", "imc-sm", "imc-mm"),
    "stay": ("clock-sm", "clock-mm", "msensing"),
    "time": ("clock-mm", "standing-sm", "standing-mm", "omz"),
    "bundle": ("clock-sm", "standing-sm", "standing-mm", "omz"),
    "split": ("clock-sm", "standing-mm", "msensing", "omz"),
    "pair": ("imc-sm", "imc-mm", "vcg-sm", "msensing"),
    "pair_with_side_payments": ("clock-sm", "standing-mm", "omz"),
    "padding": ("clock-sm", "standing-mm"),
}


@functools.cache
def _suite(name):
    return runpy.run_path(str(TESTS / f"{name}.py"))


def _hard(name, seed):
    return _suite("hard_faults")["try_case"](name, seed)


def hard_faults(_):
    """Of ten seeds, how many give the right status by default, and the most markets needed."""
    suite = _suite("hard_faults")
    for name, (_, _, property, right) in (suite["CASES"] | suite["VARIANTS"]).items():
        runs = Parallel(-1)(delayed(_hard)(name, seed) for seed in SEEDS)
        most = max(traded for _, traded in runs) if right == "broken" else ""
        row = {"fault": name, "property": f"`{property}`", "status": f"`{right}`"}
        yield row | {"seeds": sum(is_right for is_right, _ in runs), "most markets": most}


def _planted(fault, single_requester, seed):
    mechanism = MECHANISMS.find(_suite("planted")["plant"](fault, single_requester))
    properties = PROPERTIES if fault in IN_THE_OUTCOME else ["price"]
    return _suite("hard_faults")["search"](mechanism, properties, seed)


def _known(name, kind, seed):
    return _suite("hard_faults")["search"](MECHANISMS.find(name).or_example(None), [kind], seed)


def counts(_):
    """For each property, searches for known faults with several seeds, and the markets needed."""
    planted = _suite("planted")["CASES"]
    calls = {"the outcome's": [(_planted, *case) for case in planted if case[0] in IN_THE_OUTCOME]}
    calls |= {kind: [(_known, name, kind) for name in names] for kind, names in KNOWN_LIES.items()}
    calls["price"] += [(_planted, *case) for case in planted if case[0] not in IN_THE_OUTCOME]
    for name, cases in calls.items():
        seeds = SEEDS if name in ("the outcome's", "price") else SEEDS[:4]
        runs = Parallel(-1)(delayed(call)(*case, seed) for call, *case in cases for seed in seeds)
        needed = sorted(traded for status, traded in runs if status == "broken")
        yield {
            "property": f"`{name}`" if name in KINDS else name,
            "default count": KINDS[name].markets if name in KINDS else OUTCOME_MARKETS,
            "searches": len(runs),
            "found": len(needed),
            "median markets": needed[len(needed) // 2],
            "most markets": needed[-1],
        }
