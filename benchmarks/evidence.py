"""The long checks behind the figures in docs/mechanisms.md and docs/auditing.md."""

import itertools
import random
import time
from pathlib import Path

import numpy as np
import tables
import yaml
from chance import chance, resampling
from check_counts import counts, hard_faults
from joblib import Parallel, delayed
from kinds_of_lie import kinds, posted_claims, scorecard, scorecard_welfare
from learning import learner
from markets import bids_for, paper_market
from planted_faults import planted, sound
from posted_prices import posted_welfare
from proofs import proved, random_rules
from queues import beside_ciw, erlang
from standing_lies import standing_lies
from standing_welfare import standing_welfare
from verdicts import demo_seeds, noisy_equilibria, rare_gains

import market_sim as ms
from market_sim.incentives.bidder import Bidder, reporters
from market_sim.incentives.random_markets import random_market
from market_sim.mechanisms.catalogue import MECHANISMS

SCENARIOS = Path(__file__).parents[1] / "scenarios"
UNTRUTHFUL = ("imc-ss", "imc-sm", "imc-mm", "pay-as-bid-sm", "pay-as-bid-mm")
# For one price, two and three. Asks are whole numbers up to 12, so each grid has every tie and gap.
GRIDS = {
    1: [*np.arange(0, 40, 1 / 24), *np.arange(40, 400, 1 / 4)],
    2: [*np.arange(0, 14, 1 / 3), 20, 40, 400],
    3: [*np.arange(0.5, 13), 400],
}


def everywhere(function, arguments):
    return Parallel(-1)(delayed(function)(*each) for each in arguments)


def _against_brute_force(name, seed):
    mechanism = MECHANISMS.find(name)
    market = random_market(random.Random(seed), mechanism)
    found = {lie.agent: lie for lie in ms.audit(market, name, progress=False).deviations}
    gains = detected = matched = beyond = false = 0
    for agent in reporters(market, mechanism):
        bidder = Bidder(market, mechanism, agent)
        count, truthful = len(bidder.truth), bidder.clear(bidder.truth).utility
        # Level asks are tried in two orders, as ties between a provider's own asks go to the first.
        tilts = [np.zeros(count), -1e-3 * np.arange(count)][: min(count, 2)]
        grid = itertools.product(itertools.product(GRIDS[count], repeat=count), tilts)
        best = max(bidder.clear(tuple(abs(tilt + report))).utility for report, tilt in grid)
        lie = found.get(bidder.id)
        false += bool(lie and not bidder.clear(lie.report).utility == lie.utility > truthful)
        if best > truthful + 1e-6:
            gains += 1
            detected += bool(lie)
            matched += bool(lie and lie.utility >= best - 1e-4)
        else:
            beyond += bool(lie)
    return gains, detected, matched, beyond, false


def recall(_):
    """The audit beside a dense grid of reports, on small random markets."""
    for name in UNTRUTHFUL:
        markets = 3000 if name == "imc-ss" else 1000 if name.startswith("imc") else 200
        counts = np.sum(
            everywhere(_against_brute_force, ((name, s) for s in range(markets))), axis=0
        )
        columns = ("gains on the grid", "found", "at least as large", "missed by the grid", "false")
        yield {
            "mechanism": f"`{name}`",
            "markets": markets,
            **dict(zip(columns, counts, strict=True)),
        }


def _lies(name, seed):
    quick = "clock" in name
    if quick and seed % 20 == 19:
        market = paper_market(30, 40, seed)
    else:
        market = random_market(random.Random(seed), MECHANISMS.find(name), large=quick and seed % 2)
    found = ms.audit(market, name, trials=200 if quick else 30, progress=False)
    return found.reports_tried, len(found.deviations)


def truthful(_):
    """Price lies tried against the truthful mechanisms."""
    for name, markets in (("clock-sm", 1500), ("clock-mm", 1500), ("vcg-sm", 30), ("vcg-mm", 30)):
        tried, paid = np.sum(everywhere(_lies, ((name, seed) for seed in range(markets))), axis=0)
        yield {
            "mechanism": f"`{name}`",
            "markets": markets,
            "lies tried": tried,
            "lies that paid": paid,
        }


def _gainers(name, seed):
    market = paper_market(100, 100, seed, bids=bids_for(name))
    return len(ms.audit(market, name, trials=200, progress=False).deviations)


def gainers(_):
    """Of 100 providers who know the other bids, how many can gain: 6 markets of 100 jobs."""
    for name in ("imc-ss", "imc-sm"):
        counts = everywhere(_gainers, ((name, seed) for seed in range(6)))
        yield {"mechanism": f"`{name}`", "fewest": min(counts), "most": max(counts)}


def falsify(_):
    """Ten seeds for each mechanism."""
    for name in UNTRUTHFUL:
        times, agents = [], []
        ms.falsify(name, markets=1, progress=False)  # loads the kernels, which is not timed
        for seed in range(10):
            began = time.process_time()
            market = ms.falsify(name, seed=seed, progress=False).market
            times.append(time.process_time() - began)
            agents += [len(market.jobs) + len(market.providers)] if market else []
        yield {
            "mechanism": f"`{name}`",
            "broken": len(agents),
            "slowest, CPU s": max(times),
            "most agents": max(agents),
        }


def _amounts(m, n, seed):
    amounts = []
    for bids, names in (
        (1, ("imc-ss", "clock-sm")),
        (5, ("imc-sm", "clock-sm", "imc-mm", "clock-mm")),
    ):
        market = paper_market(m, n, seed, bids=bids)
        bound = ms.welfare_bound(market)
        outcomes = (ms.clear(market, name) for name in names)
        amounts += [(each.welfare, each.platform_utility, bound) for each in outcomes]
    return amounts


def welfare(_):
    """Welfare / platform utility as shares of the LP bound: means of 1,000 markets a row."""
    names = ("`imc-ss`", "`clock-sm`, one bid", "`imc-sm`", "`clock-sm`", "`imc-mm`", "`clock-mm`")
    for m, n in ((5, 10), (10, 20), (100, 50), (100, 100), (400, 100), (100, 400)):
        amounts = np.array(everywhere(_amounts, ((m, n, seed) for seed in range(1000))))
        amounts = amounts[amounts[:, :, 2].min(axis=1) > 0]  # some trade must be possible
        shares = amounts[:, :, :2] / amounts[:, :, 2:]
        row = {
            name: "{:.3f} / {:.2f}".format(*mean)
            for name, mean in zip(names, shares.mean(axis=0), strict=True)
        }
        leads = shares[:, 1::2, 0] - shares[:, ::2, 0]
        least = leads[:, leads.mean(axis=0).argmin()]
        lead = f"{least.mean():+.4f} ± {1.96 * least.std(ddof=1) / len(least) ** 0.5:.4f}"
        yield {"m × n": f"{m} × {n}", **row, "the clock's least lead": lead}


def first_price(_):
    """n first-price sellers choose among six bids. VCG is run on other worlds of that market."""
    for n in (3, 5):
        scenario = yaml.safe_load((SCENARIOS / "first-price.yaml").read_text())
        scenario["providers"]["sellers"]["arrivals"]["per_round"] = n
        bids = [{"linear": [round(10 / k, 3), round((k - 1) / k, 3)]} for k in (2, 3, 5)]
        scenario["equilibrium"]["sellers"] = ["truthful", {"scale": 1.5}, {"shift": 1}, *bids]
        found = ms.equilibrium(scenario, progress=False)
        vcg = {"platform.mechanism": "vcg-sm", "replications": 20}
        kept = ms.run(scenario, overrides=vcg, progress=False).summary("platform_utility").iloc[0]
        for row in found.outcomes.itertuples():
            used = found.shares.query(f"equilibrium == {row.equilibrium} and share > 0")
            half = row.platform_utility_ci_high - row.platform_utility
            yield {
                "n": n,
                "equilibrium": row.equilibrium,
                "bid": " + ".join(used["policy"]),
                "the platform keeps": f"{row.platform_utility:.2f} ± {half:.2f}",
                "under VCG": f"{kept['mean']:.2f} ± {kept['ci_high'] - kept['mean']:.2f}",
                "closed form": 10 - 20 / (n + 1),
            }


if __name__ == "__main__":
    audits = [truthful, gainers, falsify, planted, sound, recall, rare_gains, demo_seeds, chance]
    checks = [
        counts,
        hard_faults,
        scorecard,
        scorecard_welfare,
        posted_claims,
        proved,
        random_rules,
    ]
    games = [first_price, noisy_equilibria, learner]
    queues = [erlang, beside_ciw]
    over_time = [standing_lies, standing_welfare, posted_welfare]
    tables.main([welfare, *audits, resampling, *over_time, kinds, *checks, *games, *queues])
