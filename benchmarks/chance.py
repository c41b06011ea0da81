"""How often the audit of a randomised mechanism accuses it, with and without a flaw."""

import random
from pathlib import Path

from joblib import Parallel, delayed

import market_sim as ms

AUDITS = 200
CASES = Path(__file__).parents[1] / "tests/data/cases"


def random_price(market, context, bonus=0):
    """Offers each provider a price from U(0, 10). The flaw is a bonus in proportion to the ask."""
    prices = context.rng.uniform(0, 10, len(market.providers))
    offers = zip(market.providers, prices, strict=True)
    hires = {id: (0, price + bonus * bid.ask) for (id, (bid,)), price in offers if bid.ask <= price}
    return ms.Outcome(market, [], hires)


def random_sample(market, context):
    """A random half of the providers sets the price for the other half."""
    sampled = context.rng.random(len(market.providers)) < 0.5
    asks = [(each.id, each.bids[0].ask) for each in market.providers]
    price = min((ask for (_, ask), out in zip(asks, sampled, strict=True) if out), default=5)
    rest = (pair for pair, out in zip(asks, sampled, strict=True) if not out)
    return ms.Outcome(market, [], {id: (0, price) for id, ask in rest if ask <= price})


def _accused(mechanism, seed):
    for name, code in (("random-price", random_price), ("random-sample", random_sample)):
        ms.mechanism(name, single_requester=True, single_bid=True, claims=["truthful"])(code)
    rng = random.Random(seed)
    market = {
        "jobs": [{"id": f"J{i}", "tasks": ["a"], "value": rng.uniform(5, 8)} for i in range(3)],
        "providers": [
            {"id": f"P{j}", "bids": [{"tasks": ["a"], "ask": rng.uniform(0, 4)}]} for j in range(3)
        ],
    }
    return bool(
        ms.audit(ms.Market.from_dict(market), mechanism, seed=seed, progress=False).deviations
    )


def _resampling_accused(mu, seed):
    ms.load_plugin(CASES / "lotteries.py")
    found = ms.audit(
        CASES / "two-sellers.yaml", {"resampling": {"mu": mu}}, seed=seed, progress=False
    )
    return bool(found.lies)


def resampling(_):
    """Audits of an auction that is truthful only by a rare, large bonus, under 100 seeds."""
    for mu in (0.01, 0.001):
        accused = Parallel(-1)(delayed(_resampling_accused)(mu, seed) for seed in range(100))
        yield {"`mu`": mu, "audits": len(accused), "accused": sum(accused)}


def chance(_):
    """Audits that report a lie, each of a new market with three providers, under new luck."""
    for label, truthful, mechanism, audits in (
        ("a random price for each provider", "yes", "random-price", AUDITS),
        ("a price from a random half", "yes", "random-sample", AUDITS),
        ("`sbba`", "yes", "sbba", AUDITS),
        ("a random price, plus the ask", "no", {"random-price": {"bonus": 1}}, AUDITS // 10),
    ):
        accused = Parallel(-1)(delayed(_accused)(mechanism, seed) for seed in range(audits))
        yield {"mechanism": label, "truthful": truthful, "audits": audits, "accused": sum(accused)}
