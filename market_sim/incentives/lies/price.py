"""Other prices: one report, in one round or in some rounds of a stay.

Unlike the other kinds, this one brings its own search, which finds narrower gains. What it finds is
confirmed, shrunk and saved like any other lie.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from market_sim.incentives.bidder import Bidder, Report, default_trials, gain_over, with_only_bids
from market_sim.incentives.lies.stay import reports_in_words
from market_sim.incentives.manipulation import (
    Manipulation,
    Trades,
    Worth,
    offer_in_words,
    prices_of,
    subsets,
)
from market_sim.incentives.noise import not_repeatable
from market_sim.incentives.price_search import best_report, simplified
from market_sim.incentives.properties import ROUNDING
from market_sim.incentives.random_markets import SMALL, agent_count
from market_sim.incentives.referee import Referee
from market_sim.incentives.search import Candidate, Kind, Searched
from market_sim.market.market import Market
from market_sim.market.timeline import stay_of, with_reports
from market_sim.mechanisms.mechanism import Mechanism, OutsideAssumptions

_MOST_TIMES = 6
_TRIALS = 40
"""The lies tried for each price of an agent in a small market."""
_OFFSETS = (1e-2, -1e-2, 1e-7, -1e-7)


def manipulations(market: Market, liars: tuple[int, ...], _: Mechanism) -> Iterator[Manipulation]:
    yield OneReport(market, liars)


@dataclass(frozen=True, eq=False)
class OneReport(Manipulation):
    """On a timeline, the report is made in `rounds`, by default throughout the agent's stay."""

    rounds: range | None = None
    kind = "price"

    @cached_property
    def _rounds(self) -> tuple[int, ...] | None:
        if not self.truth.round_context.is_timeline:
            return None
        return tuple(self.rounds or stay_of(self.truth, self.liars[0]))

    def reporting(self, prices: Report) -> Market:
        if not self._rounds:
            return super().reporting(prices)
        return with_reports(self.truth, self.liars[0], dict.fromkeys(self._rounds, prices))

    def told(self, prices: Report) -> str:
        if not self._rounds:
            return super().told(prices)
        return reports_in_words(self.agents[0], dict.fromkeys(self._rounds, prices))

    def as_report(self, prices: Report) -> tuple[Report, tuple[int, ...] | None]:
        return prices, self._rounds


@dataclass(frozen=True, eq=False)
class FewerBids(Manipulation):
    """A provider makes only the bids in `kept`. Only `PriceKind`'s own search can price this."""

    kept: tuple[int, ...]
    kind = "price"

    def reporting(self, prices: Report) -> Market:
        fewer = with_only_bids(self.truth, self.liars[0], self.kept)
        return Manipulation(fewer, self.liars).reporting(prices)

    def told(self, prices: Report) -> str:
        (name,) = self.priced(prices)
        return f"{name.id} only {offer_in_words(name)}."

    def worth(self, trades: Trades) -> Worth:
        (trade,) = trades
        own = trade and trade._replace(bids=tuple(self.kept[k] for k in trade.bids))
        return self.honest_worth([own])

    def as_report(self, prices: Report) -> tuple[tuple[float | None, ...], tuple[int, ...] | None]:
        asks = dict(zip(self.kept, prices, strict=True))
        _, rounds = OneReport(self.truth, self.liars).as_report(prices)
        return tuple(map(asks.get, range(len(prices_of(self.agents[0]))))), rounds


@dataclass(frozen=True)
class PriceKind(Kind):
    """The kind whose searches go through a `Bidder`."""

    withholds: bool = False
    """Whether an audit also tries the ways to hold some bids back."""

    def search(self, referee: Referee, liars: tuple[int, ...], trials: int | None) -> Searched:
        bidder = Bidder(referee.truth, referee.mechanism, liars[0])
        return search_agent(bidder, trials or default_trials(bidder.mechanism), self.withholds)

    def screen(self, referee: Referee, liars: tuple[int, ...]) -> Searched:
        return _screen_agent(Bidder(referee.truth, referee.mechanism, liars[0]))

    def find_again(self, referee: Referee, liars: tuple[int, ...], to_confirm: bool) -> Searched:
        return self.screen(referee, liars)


KIND = PriceKind("price", "an agent reports other prices in one round", manipulations, markets=400)


def search_agent(bidder: Bidder, trials: int, withhold: bool = False) -> Searched:
    """Search the agent's prices, and with `withhold` also the ways to hold some bids back."""
    liar, report, tried = best_lie(bidder, trials)
    lies = _in_round_numbers(liar, _candidate(liar, report)) if report != bidder.truth else []
    to_beat, withheld = liar.expected(report), []
    choices = subsets(range(len(report))) if withhold else []
    for kept in choices:
        fewer = bidder.offering(kept)
        with contextlib.suppress(OutsideAssumptions):
            report = best_report(fewer, trials // len(choices))
            tried += len(fewer.trials)
            trial = fewer.expected(report)
            if gain_over(trial, to_beat) and bidder.gains(report, kept):
                manipulation = FewerBids(bidder.market, (bidder.agent,), kept)
                found = Candidate(manipulation, report)
                to_beat, withheld = trial, _in_round_numbers(fewer, found)
    return Searched(lies, tried, withheld)


def best_lie(bidder: Bidder, trials: int) -> tuple[Bidder, Report, int]:
    """When the agent does best to lie, what it then reports, and how many reports were tried."""
    liars = [bidder, *map(bidder.during, _times_to_lie(bidder))]
    best, said = bidder, bidder.truth
    for liar in liars:
        report = best_report(liar, max(trials // len(liars), 1), thorough=True)
        is_better = said == bidder.truth or gain_over(liar.expected(report), best.expected(said))
        if report != liar.truth and is_better:
            best, said = liar, report
    return best, said, sum(len(liar.trials) - 1 for liar in liars)


def _times_to_lie(bidder: Bidder) -> list[range]:
    """On a timeline, the parts of a stay to lie in: up to some round, and in one round alone."""
    if not bidder.market.round_context.is_timeline or bidder.rounds is not None:
        return []
    stay = stay_of(bidder.market, bidder.agent)
    # Counting back from the last round, since holding out until then is the classic lie.
    ends = range(len(stay) - 1, 0, -(len(stay) // _MOST_TIMES + 1))
    return [*(stay[:end] for end in ends), *(stay[end : end + 1] for end in ends)]


def _candidate(liar: Bidder, report: Report) -> Candidate:
    return Candidate(OneReport(liar.market, (liar.agent,), liar.rounds), report)


def _in_round_numbers(liar: Bidder, found: Candidate) -> list[Candidate]:
    """The lie in round numbers, and then as it was found, in case rounding costs it its gain."""
    # If the mechanism's answer has changed since the search, the lie must not just vanish.
    if any(liar.clear(prices) != liar.attempt(prices) for prices in (liar.truth, found.prices)):
        raise not_repeatable(liar.mechanism, liar.market)
    found = found._replace(is_plain=True)
    by_chance = any(liar.attempt(prices).by_chance for prices in (liar.truth, found.prices))
    if by_chance or found.prices == liar.truth:
        return [found]
    return [found._replace(prices=simplified(liar, found.prices)), found]


def _screen_agent(bidder: Bidder) -> Searched:
    """A quick look, cheap enough for large markets. On a timeline, the agent also holds out."""
    found, tried = _screen(bidder), len(bidder.trials) - 1
    is_timeline = bidder.market.round_context.is_timeline
    if not found and is_timeline and (rounds := stay_of(bidder.market, bidder.agent)[:-1]):
        holder = bidder.during(rounds)
        found = _screen(holder)
        tried += len(holder.trials) - 1
    return Searched([found] if found else [], tried)


def _screen(bidder: Bidder) -> Candidate | None:
    """A gain for this agent, at its true prices or at another that it might have had."""
    prices = len(bidder.truth)
    if prices == 1:
        _try_around_the_transfer(bidder)
    if agent_count(bidder.market) <= SMALL:
        budget = _TRIALS * prices // (4 if bidder.mechanism.uses_solver else 1)
    else:
        budget = 3 if prices == 1 else 16
    report = best_report(bidder, budget)
    if report != bidder.truth:
        return _candidate(bidder, report)
    # Only a report that is made throughout, with a sure result, could have been the truth.
    is_plain = bidder.rounds is None and not any(t.by_chance for t in bidder.trials.values())
    return _gain_at_another_truth(bidder) if prices == 1 and is_plain else None


def _transfer(bidder: Bidder, report: Report) -> float:
    """The payment or the fee of an agent that has one price, and wins with `report`."""
    utility = bidder.attempt(report).utility
    return bidder.truth[0] + (utility if bidder.is_provider else -utility)


def _try_around_the_transfer(bidder: Bidder) -> None:
    """A truthful mechanism pays or charges just the report at which winning turns to losing."""
    for report in (bidder.truth, (0.0 if bidder.is_provider else bidder.ceiling,)):
        if bidder.attempt(report).won:
            transfer = max(_transfer(bidder, report), 0.0)
            for price in (transfer * (1 + offset) for offset in _OFFSETS):
                bidder.attempt((min(price, bidder.ceiling),))
            return


def _gain_at_another_truth(bidder: Bidder) -> Candidate | None:
    """Any report that was tried could have been the truth, and the others lies.

    A payment that is a cent off tempts only an agent whose cost lies within that cent. Chance
    seldom draws one, but the reports that were tried near the payment show what it would earn.
    """
    sign = 1 if bidder.is_provider else -1
    wins = {report: _transfer(bidder, report) for report, t in bidder.trials.items() if t.won}
    losses = [report for report in bidder.trials if report not in wins]
    if not wins:
        return None
    best = max(wins, key=lambda report: sign * wins[report])

    def earns(truth: Report, report: Report) -> float:
        return sign * (wins[report] - truth[0]) if report in wins else 0.0

    gains = []
    for truth in bidder.trials:
        lie = max([best, *losses[:1]], key=lambda report: earns(truth, report))
        gain = earns(truth, lie) - earns(truth, truth)
        money = max(truth[0], wins[best], gain)
        if gain > ROUNDING * money:
            # A price of 0 convinces nobody, so it comes last.
            gains.append((truth[0] > 0, gain / money, truth, lie))
    for *_, truth, lie in sorted(gains, reverse=True)[:2]:
        other = Bidder(bidder.reporting(truth), bidder.mechanism, bidder.agent)
        with contextlib.suppress(OutsideAssumptions):
            if other.gains(lie):
                return _candidate(other, lie)
    return None
