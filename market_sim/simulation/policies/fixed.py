"""Policies that follow a rule and learn nothing."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from market_sim.market.quantities import as_sigma, normal_quantile
from market_sim.simulation.policies.base import Need, Policy, PolicyContext
from market_sim.support.arrays import Floats, lengths
from market_sim.support.checks import as_list, as_number, as_signed, as_whole
from market_sim.support.errors import InputError
from market_sim.support.text import shown


class Scale(Policy):
    """Multiplies every price by a factor."""

    def __init__(self, factor: float) -> None:
        self._factor = as_number(factor)
        self.is_honest = self._factor == 1

    def report(self, context: PolicyContext) -> Floats:
        return context.batch.prices * self._factor


class Shift(Policy):
    """Adds an amount, which may be negative, to every price. Never reports below 0."""

    def __init__(self, amount: float) -> None:
        self._amount = as_signed(amount)
        self.is_honest = self._amount == 0

    def report(self, context: PolicyContext) -> Floats:
        return np.maximum(context.batch.prices + self._amount, 0.0)


class Noise(Policy):
    """Multiplies each price by a fresh lognormal with median 1."""

    def __init__(self, sigma: float) -> None:
        self._sigma = as_sigma(sigma)
        self.is_honest = self._sigma == 0

    def report(self, context: PolicyContext) -> Floats:
        visits, first_bid, _, prices = context.batch
        u = context.streams.uniform(
            "noise", visits["agent"], visits["visit"], lengths(first_bid), context.round
        )
        return prices * np.exp(self._sigma * normal_quantile(u))


class PreferWide(Policy):
    """Adds an amount to an ask for each distinct task that it has fewer than the widest bundle."""

    def __init__(self, amount: float) -> None:
        self._amount = as_number(amount)
        self.is_honest = self._amount == 0

    def report(self, context: PolicyContext) -> Floats:
        _, first_bid, bundles, prices = context.batch
        widths = lengths(bundles.start)
        widest = np.maximum.reduceat(widths, first_bid[:-1]).repeat(lengths(first_bid))
        return prices + self._amount * (widest - widths)


class HoldOut(Policy):
    """Asks at least a price, or bids at most that, until its last round."""

    needs = Need("patience", "wait")

    def __init__(self, price: float) -> None:
        self._price = as_number(price)

    def report(self, context: PolicyContext) -> Floats:
        visits, first_bid, _, prices = context.batch
        can_wait = (visits["last_round"] > context.round).repeat(lengths(first_bid))
        held = (np.maximum if context.is_provider else np.minimum)(prices, self._price)
        return np.where(can_wait, held, prices)


class Linear(Policy):
    """Reports a + b × price, and never less than 0."""

    def __init__(self, coefficients: Sequence[float]) -> None:
        if len(as_list(coefficients, ())) != 2:
            raise InputError(f"expected [a, b], such as [1, 1.2], got {shown(coefficients)}.")
        self._a, self._b = (as_signed(each, (i,)) for i, each in enumerate(coefficients))
        self.is_honest = (self._a, self._b) == (0, 1)

    def report(self, context: PolicyContext) -> Floats:
        return np.maximum(self._a + self._b * context.batch.prices, 0.0)


class Delay(Policy):
    """Sits out its first rounds, but never its last."""

    needs = Need("patience", "wait")

    def __init__(self, rounds: int) -> None:
        self._rounds = min(as_whole(rounds), 2**60)
        self.is_honest = self._rounds == 0

    def report(self, context: PolicyContext) -> Floats:
        visits, first_bid, _, prices = context.batch
        until = np.minimum(visits["first_round"] + self._rounds, visits["last_round"])
        return np.where((context.round < until).repeat(lengths(first_bid)), np.nan, prices)


class CheapestOnly(Policy):
    """Offers only its cheapest bundle, at its true cost."""

    def report(self, context: PolicyContext) -> Floats:
        _, first_bid, _, prices = context.batch
        owner = np.arange(len(first_bid) - 1).repeat(lengths(first_bid))
        cheapest = np.lexsort((prices, owner))[first_bid[:-1]]  # the earlier of equals
        reports = np.full(len(prices), np.nan)
        reports[cheapest] = prices[cheapest]
        return reports


class Misstate(Policy):
    """Multiplies attributes, as mechanisms see them, by factors. Its prices are true."""

    def __init__(self, /, **factors: float) -> None:
        if not factors:
            raise InputError("no attribute is named. Write it like {misstate: {quality: 1.3}}.")
        self._factors = {name: as_number(each, (name,)) for name, each in factors.items()}
        self.misstates = tuple(factors)
        self.is_honest = set(self._factors.values()) == {1}

    def report(self, context: PolicyContext) -> Floats:
        facts = context.facts_of(context.batch.visits, False)
        for row, agent in enumerate(context.batch.visits["agent"].tolist()):
            own = facts.of(row).get("attributes", {})
            context.stated[agent] = {k: own[k] * by for k, by in self._factors.items() if k in own}
        return context.batch.prices
