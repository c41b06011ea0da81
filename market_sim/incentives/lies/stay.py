"""Other prices in each round of a stay, on a timeline."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from market_sim.incentives.bidder import Report
from market_sim.incentives.manipulation import Agent, Manipulation, in_full, prices_of
from market_sim.incentives.search import Kind, extremes
from market_sim.market.agents import Job
from market_sim.market.market import Market
from market_sim.market.timeline import stay_of, with_reports
from market_sim.mechanisms.mechanism import Mechanism

_MOST_TURNS = 12


def manipulations(timeline: Market, liars: tuple[int, ...], _: Mechanism) -> Iterator[Manipulation]:
    if stay_of(timeline, liars[0]):
        yield ReportSequence(timeline, liars)


@dataclass(frozen=True, eq=False)
class ReportSequence(Manipulation):
    """A report for each round of a stay. Its prices are those reports, one after another."""

    kind = "price"  # which is what an audit calls it, on a timeline too

    @cached_property
    def _stay(self) -> range:
        return stay_of(self.truth, self.liars[0])

    @cached_property
    def _true(self) -> Report:
        return prices_of(self.agents[0])

    @cached_property
    def start(self) -> Report:
        return self._true * len(self._stay)

    @cached_property
    def offers(self) -> list[tuple[bool, int]]:
        return Manipulation(self.truth, self.liars).offers * len(self._stay)

    def _by_round(self, prices: Report) -> dict[int, Report]:
        bids = len(self._true)
        return {round: prices[i * bids : (i + 1) * bids] for i, round in enumerate(self._stay)}

    def reporting(self, prices: Report) -> Market:
        lies = {r: said for r, said in self._by_round(prices).items() if said != self._true}
        return with_reports(self.truth, self.liars[0], dict(lies)) if lies else self.truth

    def _turns(self) -> range:
        """Where, among the prices, a round after the first begins. The last round comes first."""
        rounds, bids = len(self._stay), len(self._true)
        return range((rounds - 1) * bids, 0, -(rounds // _MOST_TURNS + 1) * bids)

    def openings(self) -> Iterable[Report]:
        """Stay out of the running until some round, and from then on be truthful or keen."""
        keen, shy = extremes(self)
        return (shy[:at] + then[at:] for then in (self.start, keen) for at in self._turns())

    def directions(self) -> list[Sequence[int]]:
        """One round, all the rounds before one, or the whole stay: for one bid, or for all."""
        count, bids = len(self.start), len(self._true)
        spans = {(at, at + bids) for at in (0, *self._turns())}
        spans |= {(0, at) for at in (*self._turns(), count)}
        moved = [range(low + bid, high, bids) for low, high in sorted(spans) for bid in range(bids)]
        return [*moved, *(range(*span) for span in sorted(spans) if bids > 1)]

    def told(self, prices: Report) -> str:
        return reports_in_words(self.agents[0], self._by_round(prices))


def reports_in_words(agent: Agent, by_round: Mapping[int, Report]) -> str:
    """Such as "P1 asks 7 in rounds 1 to 3, then 5 in round 4, in place of 2"."""
    truth, runs = prices_of(agent), []
    for said, group in itertools.groupby(by_round.items(), lambda item: item[1]):
        first, *later = (round for round, _ in group)
        when = f"rounds {first} to {later[-1]}" if later else f"round {first}"
        if said != truth:
            runs.append(f"{in_full(said)} in {when}")
    verb = "bids" if isinstance(agent, Job) else "asks"
    return f"{agent.id} {verb} {', then '.join(runs)}, in place of {in_full(truth)}."


KIND = Kind(
    "stay",
    "an agent reports other prices in each round of a stay",
    manipulations,
    needs_timeline=True,
    is_in_all=False,
    markets=150,
)
