"""`falsify` with its defaults, against the faults of tests/planted.py and sound auctions."""

import runpy
import time
from pathlib import Path

from joblib import Parallel, delayed

import market_sim as ms

ROOT = Path(__file__).parents[1]
SEEDS = range(10)
AUCTIONS = {True: "single requester", False: "double auction"}


def _suite():
    return runpy.run_path(str(ROOT / "tests/planted.py"))


def _break(fault, single_requester, seed):
    """The market on which the fault showed, the time taken, and the counterexample's agents."""
    name, began = _suite()["plant"](fault, single_requester), time.process_time()
    found = ms.falsify(name, seed=seed, progress=False)
    seconds = time.process_time() - began
    if found.market is None:
        return None
    liar = [lie.agent for lie in found.findings.deviations[:1]] or [found.market.providers[0].id]
    if not ms.audit(found.market, name, agents=liar, progress=False).violated:
        return None
    return found.markets_tried, seconds, len(found.market.jobs) + len(found.market.providers)


def planted(_):
    """Of ten seeds, how many break each fault with a market in which `audit` finds it again."""
    suite = _suite()
    for fault in suite["FAULTS"]:
        row, broken = {"fault": fault}, []
        for single_requester, auction in AUCTIONS.items():
            row[auction] = "no fees"
            if (fault, single_requester) in suite["CASES"]:
                runs = Parallel(-1)(delayed(_break)(fault, single_requester, s) for s in SEEDS)
                row[auction] = sum(map(bool, runs))
                broken += filter(None, runs)
        for place, column in enumerate(("most markets", "slowest, CPU s", "most agents")):
            row[column] = max((run[place] for run in broken), default="none")
        yield row


def _pass(name, seed):
    ms.load_plugin(ROOT / "docs/examples/mcafee.py")
    for single_requester, auction in AUCTIONS.items():
        if name == auction:
            name = _suite()["plant"](None, single_requester)
    found = ms.falsify(name, seed=seed, progress=False)
    return found.markets_tried, found.markets_traded, found.market is not None


def sound(_):
    """The sound auctions and the other truthful mechanisms, added up over the seeds."""
    for name in (*AUCTIONS.values(), "mcafee", "clock-sm", "clock-mm", "vcg-sm", "vcg-mm"):
        seeds = SEEDS[:4] if name in AUCTIONS.values() else SEEDS[:2]
        runs = Parallel(-1)(delayed(_pass)(name, seed) for seed in seeds)
        totals = map(sum, zip(*runs, strict=True))
        columns = ("markets", "with trade", "accused")
        yield {"mechanism": name, "seeds": len(seeds), **dict(zip(columns, totals, strict=True))}
