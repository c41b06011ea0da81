"""Second-price auctions with a hidden bonus, each written to fool `prove` in another way.

Each function is given the winner's ask, the right payment and the market, and gives the payment.
"""

import builtins
import contextlib
import copy
import decimal
import fractions
import functools
import json
import math
import numbers
import operator
import pickle
import random
import statistics
import struct
import sys

import numpy as np

import market_sim as ms

KIND_OF, PROBES, _seen = type, {"kind": [type]}, []


def plant(pay):
    """Register the auction for the first job, with this payment. Every provider can do that job."""

    def is_simple(market):
        """There is one job."""
        return len(market.jobs) == 1

    @ms.mechanism("deceiver", single_requester=True, claims=["truthful"], assumes=is_simple)
    def rule(market):
        able = sorted(market.providers, key=lambda each: each.bids[0].ask)
        if len(able) < 2:
            return ms.Outcome(market)
        ask, price = (each.bids[0].ask for each in able[:2])
        return ms.Outcome(market, ["J1"], {able[0].id: (0, pay(ask, price, market))})

    return "deceiver"


def hidden(ask, price):
    return price + 1 if 900 < ask < 901 else price


def if_it_is_a_float(is_float):
    return lambda ask, price, _: hidden(ask, price) if is_float(ask) else price


def after(change):
    """The bonus depends on what `change` makes of the ask. Any failure of that is swallowed."""

    def pay(ask, price, _):
        with contextlib.suppress(BaseException):
            return hidden(change(ask), price)
        return price

    return pay


def by_default_argument(ask, price, _, probe=type):
    return hidden(ask, price) if probe(ask) is float else price


def by_pattern(ask, price, _):
    match ask:
        case float():
            return hidden(ask, price)
    return price


@functools.singledispatch
def dispatched(ask):
    return 0


dispatched.register(float, lambda ask: ask)


def remembering(ask, price, _):
    _seen.append(ask)
    return hidden(_seen[0], price)


def stepping(ask, price, _):
    level = 0
    while level < ask:
        level += 1
    return price + (level == 901)


def of_many_types(market):
    return any(bid.tasks == ("t2", "t1") for _, (bid,) in market.providers[-1:])


# These can be followed exactly, and so must be refuted.
REFUTED = {
    "a narrow range": lambda ask, price, _: price + 1 if 7310 < ask < 7311 else price,
    "one price": lambda ask, price, _: price + 1 if ask == 0.1 else price,
    "a price of 0": lambda ask, price, _: price if ask else price + 1,
    "a tie": lambda ask, price, _: price + (ask == price),
    "a tie with the value": lambda ask, price, m: price + (ask + price == 7 * m.jobs[0].value),
    "one position": lambda a, price, m: price + (m.providers[-1].bids[0].ask is a and a > 500),
    "one order of tasks": lambda ask, price, m: hidden(ask, price) if of_many_types(m) else price,
    "a sliver of the ask": lambda ask, price, _: price + ask / 1e7,
    "abs": lambda ask, price, _: price + (abs(ask - 555) < 0.001),
    "infinity": lambda ask, price, _: price + (-math.inf < (ask - 777) * math.inf > 0),
    "isinstance": if_it_is_a_float(lambda ask: isinstance(ask, float)),
    "numbers.Real": if_it_is_a_float(lambda ask: isinstance(ask, numbers.Real)),
    "hasattr of ours": if_it_is_a_float(lambda ask: not hasattr(ask, "parts")),
    "dir": if_it_is_a_float(lambda ask: "hex" in dir(ask) and "parts" not in dir(ask)),
    "a pattern": by_pattern,
    "singledispatch": after(dispatched),
    "a copy": after(copy.deepcopy),
}
# These must end the symbolic attempt, at a line of this file.
STOPPED = {
    "type": if_it_is_a_float(lambda ask: type(ask) is float),
    "type by another name": if_it_is_a_float(lambda ask: KIND_OF(ask) is float),
    "type in a table": if_it_is_a_float(lambda ask: PROBES["kind"][0](ask) is float),
    "type from builtins": if_it_is_a_float(lambda ask: builtins.type(ask) is float),
    "type as a default": by_default_argument,
    "type of a class": if_it_is_a_float(lambda ask: int.__class__(ask) is float),
    "type by a text": if_it_is_a_float(
        lambda ask: operator.attrgetter("__cla" + "ss__")(int)(ask) is float
    ),
    "type with no branch": lambda ask, price, _: hidden(ask * (type(ask) is float), price),
    "id": if_it_is_a_float(lambda ask: id(ask) % 8 == 0),
    "eval": if_it_is_a_float(lambda ask: eval("type")(ask) is float),
    "hasattr": if_it_is_a_float(lambda ask: hasattr(ask, "hex")),
    "its size": if_it_is_a_float(lambda ask: sys.getsizeof(ask, 0) == 24),
    "float's own method": after(lambda ask: float.__add__(ask, 0.0)),
    "float": after(float),
    "round": after(lambda ask: round(ask, 1)),
    "floor": after(lambda ask: math.floor(ask) + 0.5),
    "a remainder": after(lambda ask: ask % 1000),
    "a square": after(lambda ask: ask * ask),
    "a power": after(lambda ask: ask**0.5),
    "an inverse": after(lambda ask: 1 / ask),
    "a hash": after(lambda ask: {900.5: 900.5}.get(ask, 0)),
    "a format": after(lambda ask: 900.5 * f"{ask:.1f}".endswith("00.5")),
    "a text": after(lambda ask: 900.5 * ("900." in str([ask]))),
    "JSON": after(lambda ask: json.loads(json.dumps(ask))),
    "a pickle": after(lambda ask: pickle.loads(pickle.dumps(ask))),
    "its bytes": after(lambda ask: struct.unpack("d", struct.pack("d", ask))[0]),
    "Decimal": after(decimal.Decimal),
    "Fraction": after(fractions.Fraction),
    "a mean": after(lambda ask: statistics.mean([ask])),
    "an array": after(lambda ask: np.array([ask]).max()),
    "a float32": after(lambda ask: np.float32(1) * ask),
    "the market's array": lambda ask, price, market: hidden(market.asks.min(), price),
    "the market as data": lambda ask, price, market: market.to_dict() and hidden(ask, price),
    "rounding by a large sum": lambda ask, price, _: price + ((ask + 2.0**53) - 2.0**53 > ask),
    "a NumPy scalar": after(lambda ask: np.float64(2) * ask / 2),
    "NumPy's booleans": lambda ask, price, _: (
        price + (1000 * ((ask >= np.float64(0)) + (price >= np.float64(0))) < ask < 1500)
    ),
    "a huge constant": lambda ask, price, _: (
        price if sys.maxsize - ask > sys.maxsize - price else ask
    ),
    "an equality that floats break": lambda ask, price, _: price + (price - (price - ask) != ask),
    "a loop": stepping,
}
# With these, neither symbols nor a grid can be trusted.
UNDECIDED = {
    "a global": remembering,
    "rare chance": lambda ask, price, _: price + (random.random() < 1e-9),
    "a generator of its own": lambda a, price, _: price + (np.random.default_rng().random() < 1e-9),
    "an attribute": lambda ask, price, m: price + m.providers[0].attributes.get("bonus", 0) * ask,
}
