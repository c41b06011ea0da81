"""The standing auction's five settings: those that a user gives, and the tuning of the rest.

It tunes itself by replaying agents who have left under other settings. The reference and the fast
path share this search. Each brings its own replay.
"""

from __future__ import annotations

import itertools
import math
import random
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from market_sim.market.allocation import Detail
from market_sim.market.market import Market
from market_sim.support.arrays import Floats, Ints
from market_sim.support.checks import as_number, as_whole
from market_sim.support.errors import InputError
from market_sim.support.limits import MAX_PRICE
from market_sim.support.text import exact, number, shown

UNLIMITED = "unlimited"
"""How a user writes a buffer that never causes a knock-out."""
OPENING_AGENTS = 20
"""Tuning begins once this many agents have left, a job and a provider among them."""
WINDOW_AGENTS, WINDOW_ROUNDS = 2000, 8
"""A replay takes in the latest leavers, reaching back until it has both of these."""
SAVINGS_SHARE = 1 / 3
"""A replay starts with this share of the running balance, so that savings get spent on trades."""
_EARLY_AGENTS, _EARLY_ROUNDS, _EARLY_AT_MOST = 300, 20, 1000
"""Fresh starts are tried until 300 agents have left or, in the first 20 rounds, until 1,000."""
_SHORTEST_GAP, _LONGEST_GAP = 500, 16_000
_STILL, _MOVING = 0.01, 0.03
"""Tuning gets rarer if it raises the score by less than 1%, and more frequent if by 3%."""
_BUFFERS = (0.0, 1.0, 2.0, 3.0, 5.0, 8.0, 13.0, math.inf)
_TOLERANCE = 1e-9

Leavers = TypeVar("Leavers")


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


class Past(NamedTuple):
    """Agents who have left, at their last reports."""

    value_per_task: Floats
    asks: Floats
    bid_sizes: Ints
    replay: Callable[[Settings], tuple[float, float]]
    """Gives their welfare and the platform's utility, had they met these settings."""


class Learner(NamedTuple, Generic[Leavers]):
    """What the auction has learned so far. It never changes, so a copy of the auction shares it."""

    given: dict[str, float]
    profit: float
    settings: Settings | None
    """None during the opening clock."""
    window: tuple[tuple[int, Leavers], ...] = ()
    """For each of the latest rounds, how many left and who."""
    in_window: int = 0
    jobs_left: int = 0
    providers_left: int = 0
    due: float = OPENING_AGENTS
    """The next tuning comes once so many have left."""
    gap: float = _SHORTEST_GAP
    """How many leave between two tunings, once the window is full."""
    tunings: int = 0

    @classmethod
    def knowing(cls, given: dict[str, float], profit: float) -> Learner[Leavers]:
        is_set = len(given) == len(Settings._fields)
        return cls(given, profit, Settings(**given) if is_set else None)

    def after(
        self,
        round: int,
        jobs: int,
        providers: int,
        leavers: Leavers,
        past_of: Callable[[Sequence[Leavers]], Past],
    ) -> Learner[Leavers]:
        """Take in those who left before `round`, and tune the settings if it is time."""
        if not jobs + providers or len(self.given) == len(Settings._fields):
            return self
        window = (*self.window, (jobs + providers, leavers))
        size = self.in_window + jobs + providers
        while len(window) > WINDOW_ROUNDS and size - window[0][0] >= WINDOW_AGENTS:
            window, size = window[1:], size - window[0][0]
        jobs, providers = self.jobs_left + jobs, self.providers_left + providers
        learner = self._replace(
            window=window, in_window=size, jobs_left=jobs, providers_left=providers
        )
        if (left := jobs + providers) < self.due or not (jobs and providers):
            return learner
        past = past_of([each for _, each in window])
        if not (len(past.value_per_task) and len(past.asks)):
            return learner._replace(due=_due(left, self.gap))

        @cache
        def score(settings: Settings) -> float:
            welfare, platform = past.replay(settings)
            return (1 - self.profit) * welfare + self.profit * platform

        is_early = left <= (_EARLY_AT_MOST if round <= _EARLY_ROUNDS else _EARLY_AGENTS)
        settings = self._tuned(past, score, is_early)
        gap = self.gap
        if self.settings and left >= WINDOW_AGENTS:
            gap = _next_gap(gap, score(self.settings), score(settings))
        due = _due(left, gap)
        return learner._replace(settings=settings, due=due, gap=gap, tunings=self.tunings + 1)

    def _tuned(self, past: Past, score: Callable[[Settings], float], is_early: bool) -> Settings:
        def better(best: Settings, other: Settings) -> Settings:
            other = other._replace(**self.given)
            return other if score(other) > score(best) + _TOLERANCE * abs(score(best)) else best

        best = self.settings
        if best is None or is_early or score(best) <= 0:
            for start in _fresh_starts(past, self.given.get("power", 0.6)):
                best = better(best, start) if best else start._replace(**self.given)
        assert best
        factor, mean_size = 1.1 if self.tunings % 2 else 1.25, float(past.bid_sizes.mean())
        # The balance ties the fee to the cap, so that often neither can move alone.
        for other in [
            best._replace(fee=best.fee * f, cap=best.cap * f) for f in (factor, 1 / factor)
        ]:
            best = better(best, other)
        for name in Settings._fields:
            if name not in self.given:
                for other in _neighbours(best, name, factor, mean_size):
                    best = better(best, other)
        return best


def _due(left: int, gap: float) -> float:
    return 1.15 * left if left < WINDOW_AGENTS else left + gap


def _next_gap(gap: float, old_score: float, new_score: float) -> float:
    """Tuning is most of the auction's work, so it gets rarer while it changes little."""
    if new_score - old_score <= _STILL * abs(new_score):
        return min(2 * gap, _LONGEST_GAP)
    if new_score - old_score >= _MOVING * abs(new_score):
        return max(gap / 8, _SHORTEST_GAP)
    return gap


def _fresh_starts(past: Past, power: float) -> Iterator[Settings]:
    fees = np.quantile(past.value_per_task, [0.15, 0.4, 0.65]).tolist()
    caps = np.quantile(past.asks / past.bid_sizes**power, [0.25, 0.5, 0.85]).tolist()
    for fee, cap, buffer in itertools.product(fees, caps, (0.0, 3.0)):
        yield Settings(fee, cap, power, buffer, buffer)


def _neighbours(settings: Settings, name: str, factor: float, mean_size: float) -> list[Settings]:
    """One step up and one step down in one setting."""
    value: float = getattr(settings, name)
    if name == "power":
        # The cap of a bundle of mean size stays as it is.
        powers = (min(max(round(value + step, 9), 0.0), 1.0) for step in (0.2, -0.2))
        cap = settings.cap
        return [settings._replace(power=p, cap=cap * mean_size ** (value - p)) for p in powers]
    if name in ("fee", "cap"):
        values = [value * factor, value / factor]
    else:
        at = _BUFFERS.index(value)
        values = [_BUFFERS[min(at + 1, len(_BUFFERS) - 1)], _BUFFERS[max(at - 1, 0)]]
    return [settings._replace(**{name: each}) for each in values]
