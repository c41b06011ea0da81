"""Asking the solver for prices at which a claim fails in a decision tree."""

from __future__ import annotations

import functools
import itertools
import math
import time
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import z3

from market_sim.incentives.bidder import strategic_agents
from market_sim.incentives.properties import ROUNDING
from market_sim.incentives.proving.paths import Leaf, OpenMarket
from market_sim.incentives.proving.regions import (
    SolverGaveUp,
    Split,
    spelled,
    spelled_condition,
    values_in,
)
from market_sim.incentives.proving.symbols import Form, constant, plus, times, unknown
from market_sim.market.market import Market
from market_sim.mechanisms.mechanism import BUDGET_FEASIBLE, Mechanism

PROVABLE = (
    "feasible",
    "individually_rational",
    "budget_balanced",
    BUDGET_FEASIBLE,
    "price",
    "pair",
)
LEAST = 1e-15
"""No smaller amount counts: it is what is left of constants such as 0.1 + 0.2 - 0.3."""
_PREFERENCES = ((1, 1, 20), (1, 0, 100), (2, 0, 10**5), (100, 0, 10**6), (10**6, 0, 10**3))
"""The prices to try a counterexample in, best first: parts of a unit, the least and the most."""
_PREFERENCE_SECONDS = 2
_LOSES = "loses"


class Violation(NamedTuple):
    """True prices at which a claim seems to fail, with any liars and their reports."""

    market: Market
    liars: tuple[int, ...] = ()
    reports: tuple[float, ...] = ()


class _Question(NamedTuple):
    """Are there prices x0, x1, … and reports y0, y1, … at which this holds?"""

    key: Hashable
    formula: Callable[[], str]
    liars: tuple[int, ...] = ()


_answered_no: set[Hashable] = set()


def violations(
    name: str, tree: Any, market: OpenMarket, mechanism: Mechanism, deadline: float
) -> Iterator[Violation]:
    """None at all if the property holds. Otherwise a few, those with small, round prices first."""
    for question in _questions(name, tree, market, mechanism):
        if (key := (market.unknowns, question.key)) in _answered_no:
            continue
        names = [*_names(market), *(f"y{n}" for n in range(len(question.liars)))]
        text = "".join(f"(declare-const {x} Real) (assert (>= {x} 0.0))" for x in names)
        text += question.formula()
        if (found := _solution(text, names, deadline)) is None:
            _answered_no.add(key)
            continue
        for each in itertools.chain(_round_solutions(text, names), [found]):
            reports = tuple(map(float, each[market.unknowns :]))
            yield Violation(market.at(each[: market.unknowns]), question.liars, reports)


def _solution(text: str, names: Sequence[str], deadline: float) -> Sequence[Fraction] | None:
    solver = z3.SimpleSolver()
    solver.set("timeout", int(1000 * min(max(deadline - time.monotonic(), 0.001), 10**6)))
    solver.from_string(text)
    if (answer := solver.check()) == z3.unknown:
        raise SolverGaveUp(solver.reason_unknown())
    return values_in(solver.model(), [*map(z3.Real, names)]) if answer == z3.sat else None


def _round_solutions(text: str, names: Sequence[str]) -> Iterator[Sequence[Fraction]]:
    for parts, least, most in _PREFERENCES:
        limits = (
            f"(assert (and (is_int (* {parts}.0 {x})) (<= {least}.0 {x} {most}.0)))" for x in names
        )
        try:
            found = _solution(text + "".join(limits), names, time.monotonic() + _PREFERENCE_SECONDS)
        except SolverGaveUp:
            continue
        if found is not None:
            yield found


def _names(market: OpenMarket) -> list[str]:
    return [f"x{k}" for k in range(market.unknowns)]


def _questions(
    name: str, tree: Any, market: OpenMarket, mechanism: Mechanism
) -> Iterator[_Question]:
    if name in ("price", "pair"):
        agents = strategic_agents(market.market, mechanism)
        for liars in itertools.combinations(agents, 1 if name == "price" else 2):
            yield from _about_a_lie(tree, market, liars)
        return
    for excess in _excesses(name, market, mechanism):
        own = _projected(tree, functools.cache(excess))
        if own is not None:
            names = _names(market)
            leaf = functools.partial(_is_positive, names)
            yield _Question(own, functools.partial(_assertion, own, names, leaf))


def _excesses(
    name: str, market: OpenMarket, mechanism: Mechanism
) -> list[Callable[[Leaf], Form | None]]:
    """Functions that give an amount which is positive where the property fails, if it can there."""
    jobs, prices = market.jobs, market.prices
    tasks = [*market.market.job_bundles.spelled, *market.market.bid_bundles.spelled]

    def total(forms: Sequence[Form | None]) -> Form:
        return functools.reduce(plus, filter(None, forms), constant(0))

    def beyond(spent: Form, allowed: Form) -> Form | None:
        excess = plus(times(spent, constant(1 - ROUNDING)), plus(allowed, constant(LEAST)), -1)
        return excess if any(weight > 0 for _, weight in excess.terms) else None

    def shortage(leaf: Leaf) -> Form | None:
        won = [bundle if money else () for bundle, money in zip(tasks, leaf.transfers, strict=True)]
        wanted, offered = (Counter(itertools.chain(*side)) for side in (won[:jobs], won[jobs:]))
        is_covered = wanted <= offered or market.market.valuation
        return None if is_covered and leaf.is_workable else constant(1)

    def loss(agent: int, leaf: Leaf) -> Form | None:
        if (money := leaf.transfers[agent]) is None:
            return None
        if agent < jobs:
            return beyond(money, times(prices[agent], leaf.shares[agent]))
        return beyond(prices[agent], money)

    def deficit(leaf: Leaf) -> Form | None:
        income = leaf.transfers[:jobs]
        if mechanism.single_requester:
            income = tuple(map(times, prices, leaf.shares))
        # IMC's own budget check allows a deficit of ROUNDING, and the audit twice that.
        return beyond(total(leaf.transfers[jobs:]), times(total(income), constant(1 + ROUNDING)))

    def overspent(leaf: Leaf) -> Form | None:
        if mechanism.budget == math.inf:
            return None
        return beyond(total(leaf.transfers[jobs:]), constant(mechanism.budget))

    if name == "individually_rational":
        return [functools.partial(loss, agent) for agent in range(len(prices))]
    return [{"feasible": shortage, "budget_balanced": deficit, BUDGET_FEASIBLE: overspent}[name]]


def _is_positive(names: Sequence[str], excess: Form | None) -> str:
    return f"(> {spelled(excess, names)} 0.0)" if excess else "false"


def _about_a_lie(tree: Any, market: OpenMarket, liars: tuple[int, ...]) -> Iterator[_Question]:
    """Each liar must gain more than rounding. The truth earns it u, and the lie v."""
    owns = [_projected(tree, functools.partial(_deal_of, agent)) for agent in liars]
    if any(own in (None, _LOSES) for own in owns):
        return
    truth, lied = _names(market), _names(market)
    for n, agent in enumerate(liars):
        lied[agent - market.first_unknown] = f"y{n}"

    def formula() -> str:
        text = ""
        for n, (agent, own) in enumerate(zip(liars, owns, strict=True)):
            price, is_job = truth[agent - market.first_unknown], agent < market.jobs
            for utility, names in ((f"u{n}", truth), (f"v{n}", lied)):
                text += f"(declare-const {utility} Real) (declare-const {utility}m Real)"
                leaf = functools.partial(_earns, utility, price, is_job, names)
                text += _assertion(own, names, leaf)
            floors = (f"(* {ROUNDING:.9f} u{n}m)", f"(* {ROUNDING:.9f} v{n}m)", f"{LEAST:.15f}")
            text += "".join(f"(assert (> (- v{n} u{n}) {floor}))" for floor in floors)
        return text

    roles = tuple((agent - market.first_unknown, agent < market.jobs) for agent in liars)
    yield _Question((roles, *owns), formula, liars)


def _deal_of(agent: int, leaf: Leaf) -> Hashable:
    """The agent's fee or payment, and how much of its true price comes with that."""
    share = leaf.shares[agent] if agent < len(leaf.shares) else constant(1)
    return _LOSES if (money := leaf.transfers[agent]) is None else (money, share)


def _earns(utility: str, price: str, is_job: bool, names: Sequence[str], deal: Any) -> str:
    """Sets the `utility` at this true `price`, and beside it the money that moves."""
    if deal is None:
        return "false"
    if deal is _LOSES:
        return f"(= {utility} {utility}m 0.0)"
    money, share = deal
    price = spelled(times(unknown(0), share), [price])
    worth = f"(- {price} {utility}m)" if is_job else f"(- {utility}m {price})"
    return f"(and (= {utility}m {spelled(money, names)}) (= {utility} {worth}))"


def _projected(tree: Any, part: Callable[[Leaf], Hashable]) -> Any:
    """The tree of one part of each outcome, without the forks that make no difference to it."""
    if type(tree) is not Split:
        return None if tree is None else part(tree)
    then, otherwise = _projected(tree.then, part), _projected(tree.otherwise, part)
    return then if then == otherwise else Split(tree.condition, then, otherwise)


def _assertion(tree: Any, names: Sequence[str], leaf: Callable[[Any], str]) -> str:
    condition = functools.cache(lambda each: spelled_condition(each, names))
    leaf = functools.cache(leaf)

    def formula(tree: Any) -> str:
        if type(tree) is not Split:
            return leaf(tree)
        return f"(ite {condition(tree.condition)} {formula(tree.then)} {formula(tree.otherwise)})"

    return f"(assert {formula(tree)})"
