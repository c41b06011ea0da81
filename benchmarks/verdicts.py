"""How verdicts vary over many seeds: on rare gains, in the demo and on equilibria."""

from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from joblib import Parallel, delayed

import market_sim as ms

ROOT = Path(__file__).parents[1]
SEEDS = 200


def _jackpot(policy):
    """A lone provider of cost 1 is paid its ask. One job in 200 is worth 60, and the others 2."""
    value = {"choice": [2, 60], "weights": [199, 1]}
    return {
        "duration": 200,
        "tasks": 1,
        "platform": {"mechanism": "pay-as-bid-sm"},
        "requesters": {"clients": {"arrivals": {"per_round": 1}, "value": value}},
        "providers": {"workers": {"arrivals": {"per_round": 1}, "cost": 1, "policy": policy}},
        "deviations": [{"group": "workers", "policy": {"shift": 50}}],
    }


def rare_gains(_):
    """200 seeds of 200 agents. With no closed form, the true gain is the mean of all 40,000."""
    requester = yaml.safe_load((ROOT / "tests/data/cases/rare-gain.yaml").read_text())
    provider = requester | {"deviations": [{"group": "workers", "policy": {"scale": 0.98}}]}
    cases = {
        "a requester bids 2% more under `imc-mm`": (requester, None),
        "a provider asks 2% less under `imc-mm`": (provider, None),
        "a provider asks 50 more, which one job in 200 can pay": (_jackpot("truthful"), 0.25),
        "the same, giving up a sure markup of 0.05": (_jackpot({"shift": 0.05}), 0.2),
    }
    for name, (scenario, truth) in cases.items():
        rows = ms.run(scenario | {"sweep": {"seed": list(range(SEEDS))}}, progress=False).deviations
        truth = truth or rows.mean_gain.mean()
        yield {
            "lie": name,
            "true gain": truth,
            "seeds with no gainer": int(np.sum(rows.share_gaining == 0)),
            "`unprofitable`": int(np.sum(rows.verdict == "unprofitable")),
            "intervals that hold it": int(np.sum((rows.ci_low <= truth) & (truth <= rows.ci_high))),
        }


def demo_seeds(_):
    """The demo's mean gains and verdicts on its own seed, and on five others."""
    demo, seeds = ROOT / "scenarios/demo.yaml", range(1, 7)
    runs = [ms.run(demo, seed=seed, progress=False) for seed in seeds]
    rows = pd.concat(each.deviations.merge(each.points, on="point") for each in runs)
    for (_, mechanism), own in rows.groupby(["deviation", "mechanism"], sort=False):
        yield {
            "mechanism": mechanism,
            "lie": f"{own.group.iloc[0]}, {own.policy.iloc[0]}",
            "least mean gain": own.mean_gain.min(),
            "greatest": own.mean_gain.max(),
            "verdicts": ", ".join(f"{n} {v}" for v, n in own.verdict.value_counts().items()),
        }


def _settling(file, seed):
    ms.load_plugin(ROOT / "tests/data/games/lottery.py")
    found = ms.equilibrium(ROOT / file, seed=seed, workers=1, progress=False)
    liars = found.shares.query("policy != 'truthful' and share > 0")
    stays = liars.empty and found.outcomes["converged"].all()
    return stays, 0 in set(liars["equilibrium"]), "too close" in " ".join(str(found).split())


def noisy_equilibria(_):
    """A lottery that is truthful in expectation, and a first-price auction, on many seeds."""
    for file, seeds in (("scenarios/first-price.yaml", 20), ("tests/data/games/lottery.yaml", 100)):
        ends = Parallel(-1)(delayed(_settling)(file, seed) for seed in range(seeds))
        stays, leaves, close = np.sum(ends, axis=0).tolist()
        yield {
            "market": Path(file).stem,
            "seeds": seeds,
            "only the truth is found": stays,
            "the search leaves the truth": leaves,
            "too close to tell apart": close,
        }
