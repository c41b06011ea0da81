"""Random small auctions, and brute force over a fine grid with no code from `prove`.

The tests try a few, and benchmarks/proofs.py 200.
"""

import itertools
import random

import market_sim as ms

GRID = [n / 2 for n in range(13)]


def random_rule(seed):
    """For one job and up to two providers: a weighted score, a reserve, and perhaps a slip."""
    rng = random.Random(seed)
    weights = [rng.choice((1, 1, 2, 0.5)) for _ in range(2)]
    offsets = [rng.choice((0, 0, 1, 0.5)) for _ in range(2)]
    share, cap = rng.choice((1, 1, 0.5)), rng.choice((4, 5, 100))
    slip, level = (
        rng.choice(["none"] * 4 + ["weight", "offset", "cap", "own", "tie", "range", "flat"]),
        rng.randint(1, 5),
    )

    def rule(value, asks):
        """Gives the winner's place and its payment, or None."""
        scores = [weights[j] * ask + offsets[j] for j, ask in enumerate(asks)]
        reserve = min(share * value, cap)
        if not scores or min(scores) > reserve:
            return None
        j = scores.index(min(scores))
        rivals = scores[:j] + scores[j + 1 :]
        bar = min([*rivals, share * value if slip == "cap" else reserve])
        pay = (bar - (slip != "offset") * offsets[j]) / (1 if slip == "weight" else weights[j])
        if slip == "own" and asks[j] > level:
            pay = asks[j]
        if (slip == "tie" and scores[j] in rivals) or (
            slip == "range" and 0 < asks[j] - level < 0.75
        ):
            pay += 0.25
        return j, max(pay, level if slip == "flat" else 0)

    return rule


def gain(rule, value, asks, liar, report):
    def utility(said):
        hire = rule(value, [*asks[:liar], said, *asks[liar + 1 :]])
        return hire[1] - asks[liar] if hire and hire[0] == liar else 0

    return utility(report) - utility(asks[liar])


def grid_finds_a_lie(rule):
    markets = (prices for n in (2, 3) for prices in itertools.product(GRID, repeat=n))
    return any(
        gain(rule, value, asks, liar, report) > 1e-9
        for value, *asks in markets
        for liar in range(len(asks))
        for report in GRID
    )


def compare(seed):
    """Whether the grid finds a lie, what `prove` says, and whether any refutation replays."""
    rule = random_rule(seed)

    @ms.mechanism("random-rule", single_requester=True, single_bid=True)
    def mechanism(market):
        asks = [each.bids[0].ask for each in market.providers]
        if not (market.jobs and (hire := rule(market.jobs[0].value, asks))):
            return ms.Outcome(market)
        return ms.Outcome(market, [market.jobs[0].id], {market.providers[hire[0]].id: (0, hire[1])})

    sizes = {"jobs": 1, "providers": 2, "tasks": 1, "size": 1}
    proof = ms.prove("random-rule", **sizes, properties=["price"], workers=1, progress=False)
    result, replays = proof.properties["price"], None
    if file := result.counterexample:
        truth, lied = (ms.load_market(each) for each in (file, file.with_stem("price-lie")))
        asks, said = ([each.bids[0].ask for each in market.providers] for market in (truth, lied))
        (liar,) = (j for j in range(len(asks)) if asks[j] != said[j])
        replays = gain(rule, truth.jobs[0].value, asks, liar, said[liar]) > 0
    return grid_finds_a_lie(rule), result.status, replays
