"""The welfare of posted prices, and that of every mechanism in one marketplace."""

import functools
import itertools

from standing_welfare import SEED, marketplace, measured

from market_sim.mechanisms.posted.tuning import best_prices

RUNS = 3
SIZES = ((2, 4, 400), (5, 10, 200), (30, 20, 100))
"""Jobs and providers a round, and rounds."""
BUNDLES = {"rides": "one task each", "paper": "the paper's bundles"}
SCORED = ("rides", SIZES[1], True)
"""The marketplace of the scorecard. Its bids are of one task, so every mechanism can run it."""
UNTUNED = {
    "commission": {"fare": 8},
    "proportional-share": {"budget": 60},
    "omz": {"budget": 6000, "threshold": 1},
}


def _scenario(generator, size, patient, mechanism, runs=RUNS, seed=SEED):
    scenario = marketplace(generator, size, patient, mechanism, runs, seed)
    scenario["providers"]["workers"]["bids"] = 1
    return scenario


@functools.cache
def _bound(*cell):
    """Every mechanism meets the same agents, so one bound serves them all."""
    scenario = _scenario(*cell, "clock-mm")
    return measured(scenario, lambda results: results.efficiency(hindsight=True)["bound"].item())


def _shares(cell, mechanism):
    """Welfare and the platform's utility, as shares of the bound with hindsight."""
    columns = ["welfare", "platform_utility"]
    totals = measured(_scenario(*cell, mechanism), lambda results: results.rounds[columns].sum())
    return tuple(totals / _bound(*cell))


def _fixed(cell, has_fees=True):
    """The best prices of the grid for a run with another seed."""
    other = _scenario(*cell, "clock-mm", 1, SEED + 1)
    world = measured(other, lambda results: results.timeline())
    said = [(job, True, job.tasks, job.value) for job in world.jobs]
    said += [(provider, False, *provider.bids[0]) for provider in world.providers]
    reports = sorted((a.arrival, i, a.deadline, *rest) for i, (a, *rest) in enumerate(said))
    return dict(zip(("fee", "pay"), best_prices(reports, other["duration"], has_fees), strict=True))


def _own(cell):
    return {"notice": 5 if cell[2] else 1}


def posted_welfare(_):
    """Shares of the bound with hindsight. Of each pair, the second is the platform's utility."""
    for generator, size, patient in itertools.product(BUNDLES, SIZES, (False, True)):
        cell = generator, size, patient
        yield {
            "bundles": BUNDLES[generator],
            "jobs, providers a round × rounds": "{}, {} × {}".format(*size),
            "stay": "1 to 5" if patient else "1",
            **{
                f"`{name}`": f"{_shares(cell, name)[0]:.3f}" for name in ("clock-mm", "standing-mm")
            },
            **{
                words: "{:.3f} / {:.3f}".format(*_shares(cell, {"posted-mm": given}))
                for words, given in (("fixed prices", _fixed(cell)), ("its own", _own(cell)))
            },
        }


def scored_welfare(name, has_own_prices=False):
    """A mechanism's welfare in the marketplace of the scorecard."""
    given = UNTUNED.get(name)
    if name.startswith("posted"):
        given = _own(SCORED) if has_own_prices else _fixed(SCORED, name.endswith("mm"))
    return _shares(SCORED, {name: given})[0]
