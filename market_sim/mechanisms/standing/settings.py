"""The standing auction's five settings, and the checks on those that a user gives."""

from __future__ import annotations

import math
import random
from typing import Any, NamedTuple

from market_sim.market.allocation import Detail
from market_sim.market.market import Market
from market_sim.support.arrays import Floats, Ints
from market_sim.support.checks import as_number, as_whole
from market_sim.support.errors import InputError
from market_sim.support.limits import MAX_PRICE
from market_sim.support.text import exact, number, shown

UNLIMITED = "unlimited"
"""How a user writes a buffer that never causes a knock-out."""


class Settings(NamedTuple):
    """What newcomers are offered, and how long a queue may grow. A buffer may be infinite."""

    fee: float
    """A new job's fee for each of its tasks."""
    cap: float
    power: float
    """A new provider's cap is `cap` × the size of its bundle ^ `power`."""
    job_buffer: float
    """How short a task may be before jobs are knocked out."""
    provider_buffer: float
    """How much of a task must be left spare after a provider is knocked out."""


def given_settings(single_requester: bool, **arguments: Any) -> dict[str, float]:
    """The settings that are not to be tuned, checked."""
    given = {name: _checked(name, value) for name, value in arguments.items() if value is not None}
    # A single requester's jobs are never knocked out.
    return given | {"job_buffer": math.inf} if single_requester else given


def profit_weight(single_requester: bool, profit: float | None) -> float:
    """The weight of the platform's utility, against welfare, in the score that tuning raises."""
    return (0.5 if single_requester else 0.0) if profit is None else _checked("profit", profit)


def random_settings(rng: random.Random, market: Market) -> dict[str, Any]:
    """All five settings, at levels at which some of a market's agents get in."""

    def level(prices: Floats, sizes: Ints, factors: tuple[float, ...]) -> float:
        per_task = rng.choice((prices / sizes).tolist() or [1.0])
        return exact(float(f"{min(per_task * rng.choice(factors), MAX_PRICE):.2g}"))

    buffers = (0, 0, 1, 2, UNLIMITED)
    return {
        "fee": level(market.values, market.job_bundles.sizes, (0.5, 0.8, 1)),
        "cap": level(market.asks, market.bid_bundles.sizes, (1, 1.25, 2)),
        "power": rng.choice((0, 0.6, 1, 1)),
        "job_buffer": rng.choice(buffers),
        "provider_buffer": rng.choice(buffers),
    }


def _checked(name: str, value: Any) -> float:
    if name.endswith("_buffer"):
        try:
            return math.inf if value == UNLIMITED else float(as_whole(value, (name,), least=0))
        except InputError:
            problem = f"expected a whole number from 0 up, or {UNLIMITED}, got {shown(value)}."
            raise InputError(problem, (name,)) from None
    amount = as_number(value, (name,))
    if name in ("power", "profit") and amount > 1:
        raise InputError(f"{number(amount)} is above 1. Give a number from 0 to 1.", (name,))
    return amount


def round_details(
    settings: Settings | None, jobs: int, providers: int, balance: float
) -> dict[str, Detail]:
    """What a round logs. The opening clock has no settings, and an infinite buffer is null."""
    finite = (value if value < math.inf else None for value in settings or (math.inf,) * 5)
    details: dict[str, Detail] = dict(zip(Settings._fields, finite, strict=True))
    details.update(jobs_queued=float(jobs), providers_queued=float(providers), balance=balance)
    return details
