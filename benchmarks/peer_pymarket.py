"""Times PyMarket on the bids given on standard input. It runs in PyMarket's own environment."""

import json
import sys
import time
import warnings

import numpy as np
import pymarket

warnings.simplefilter("ignore")
values, asks = json.load(sys.stdin)
market = pymarket.Market()
for user, price in enumerate(values + asks):
    market.accept_bid(1, price, user, user < len(values))

seconds = {}
for name, options in (("huang", {}), ("muda", {"r": np.random.RandomState(0)})):
    times = []
    for _ in range(3):
        began = time.perf_counter()
        market.run(name, **options)
        times.append(time.perf_counter() - began)
    seconds[name] = min(times)
print(json.dumps(seconds))
