"""How the time for one round grows under posted prices and under a commission."""

import time

import numpy as np
from markets import paper_market

import market_sim as ms

SIZES = (1000, 3000, 10_000)
POSTED, COMMISSION = {"fee": 4, "pay": 3}, {"commission": {"fare": "fare", "surge": 0.5}}


def rides(agents, types, has_places):
    """Half are jobs. Values, fares and asks overlap, so that some on each side refuse."""
    rng = np.random.default_rng(agents)

    def task():
        return [f"t{rng.integers(types)}"]

    def place():
        return {"x": rng.uniform(0, 10), "y": rng.uniform(0, 10)} if has_places else {}

    jobs, providers = [], []
    for i in range(agents // 2):
        known = {"fare": rng.uniform(4, 16), **place()}
        jobs.append(
            {"id": f"J{i}", "tasks": task(), "value": rng.uniform(0, 30), "attributes": known}
        )
        bid = {"tasks": task(), "ask": rng.uniform(0, 15)}
        providers.append({"id": f"P{i}", "bids": [bid], "attributes": place()})
    return ms.Market.from_dict({"jobs": jobs, "providers": providers})


def _cases():
    bundles = [paper_market(size // 2, size // 2, 0, bids=1) for size in SIZES]
    for name in ("posted-sm", "posted-mm"):
        yield name, {name: POSTED}, "the paper's bundles", bundles
    for types, words in ((100, "100 task types"), (1, "one task type")):
        for has_places in (False, True):
            markets = [rides(size, types, has_places) for size in SIZES]
            yield "commission", COMMISSION, words + ", with places" * has_places, markets


def _processor_ms(market, mechanism):
    fresh = ms.Market.from_dict(market.to_dict())  # so that nothing is cached on it
    began = time.process_time()
    ms.clear(fresh, mechanism)
    return 1000 * (time.process_time() - began)


def large_rounds(_):
    """Processor milliseconds for one `ms.clear`, by agents, half of them jobs: the least of 3."""
    for name, mechanism, words, markets in _cases():
        tries = [[_processor_ms(market, mechanism) for market in markets] for _ in range(3)]
        times = np.min(tries, axis=0)
        yield {
            "mechanism": f"`{name}`",
            "market": words,
            **{f"{size:,}": taken for size, taken in zip(SIZES, times, strict=True)},
            "10,000 ÷ 1,000": times[-1] / times[0],
        }
