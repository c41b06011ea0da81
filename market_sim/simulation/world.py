"""One replication's luck: who arrives when, and with what type. No behaviour can change it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from market_sim.inputs.groups import Group
from market_sim.inputs.sites import Sites
from market_sim.market.facts import Facts, Record, column_name, fact_in, records_from
from market_sim.market.round_context import RoundContext
from market_sim.market.valuations import Valuation
from market_sim.simulation.agents import AgentBatch, Visits
from market_sim.simulation.calendar import Calendar
from market_sim.simulation.population import Population
from market_sim.support import limits
from market_sim.support.arrays import Bools, Floats, Ints, lengths, offsets

_BLOCKS_KEPT = 3


class Newcomers(NamedTuple):
    """One side's first arrivals for a round, which are the rows begin:end of `block`."""

    block: AgentBatch
    begin: int
    end: int
    all_can_wait: bool
    """Whether everyone's patience lasts until the round."""


class World:
    """All that is left to chance in one replication: every group's agents, drawn on demand."""

    def __init__(
        self,
        populations: list[Population],
        sites: Sites | None,
        calendar: Calendar,
        block: int,
        seed: int,
        replication: int,
        valuation: Valuation | None,
    ) -> None:
        """First arrivals are drawn for `block` rounds at a time, which changes no result."""
        self.populations, self.calendar, self.block = populations, calendar, block
        self.sites, self.seed, self.replication = sites, seed, replication
        self.valuation = valuation
        self._drawn: dict[int, list[Newcomers]] = {}
        self._largest = 0, 0
        sides = [each.group.is_provider for each in populations]
        self._has_lone_groups = len(set(sides)) == len(sides)

    def newcomers(self, round: int, is_provider: bool) -> Newcomers:
        """Those of one side who first arrive in time for `round` and no earlier one, in order."""
        block, place = divmod(round - 1, self.block)
        if block not in self._drawn:
            if len(self._drawn) >= _BLOCKS_KEPT:
                del self._drawn[next(iter(self._drawn))]
            self._drawn[block] = self._draw(block * self.block)
        return self._drawn[block][2 * place + is_provider]

    def round_context(self, round: int) -> RoundContext:
        """What a mechanism is told of a round, and the address of its luck there."""
        rounds, interval = self.calendar.rounds, self.calendar.interval
        return RoundContext(round, rounds, interval, self.seed, self.replication, self.valuation)

    def facts_of(self, visits: Visits, with_hidden: bool = False) -> Facts:
        """The agents' facts, such as attributes. They are drawn only if they are read."""

        def records() -> list[Record]:
            columns = self.fact_columns(visits, with_hidden)
            return records_from({k: each.tolist() for k, each in columns.items()}, len(visits))

        return Facts(records, partial(_rounds_of, visits), with_hidden)

    def fact_columns(self, visits: Visits, with_hidden: bool = True) -> dict[str, NDArray[Any]]:
        """The same, by column of the `visits` table. An agent who lacks one has NaN or None."""
        columns: dict[str, NDArray[Any]] = {
            column_name(key): _rounds_of(visits, key) for key in ("arrival", "deadline")
        }
        for population, rows in self._rows(visits, lambda group: group.facts):
            group, agents = population.group, visits["agent"][rows]
            for column in group.facts:
                if not with_hidden and (fact_in(column) or ("hidden",))[0] == "hidden":
                    continue
                if column not in columns:
                    columns[column] = np.full(
                        len(visits), None if group.is_a_name(column) else np.nan
                    )
                if column in group.location_columns:  # work may have moved it
                    columns[column][rows] = visits["place"][
                        rows, group.location_columns.index(column)
                    ]
                else:
                    columns[column][rows] = population.fact(column, agents)
        return columns

    def draw(self, key: str, visits: Visits, default: float) -> Floats:
        """The quantity `key` for each of one side's visits, or `default` if its group lacks it."""
        values = np.full(len(visits), default)
        for population, rows in self._side_rows(visits, lambda group: key in group.quantities):
            values[rows] = population.draw(key, visits["agent"][rows], visits["visit"][rows])
        return values

    def destinations(self, visits: Visits) -> Floats:
        """Where each of these jobs ends, or NaN."""
        places = np.full((len(visits), 2), np.nan)
        for population, rows in self._side_rows(visits, lambda group: group.destination_columns):
            columns = population.group.destination_columns
            places[rows] = population.numbers(columns, visits["agent"][rows])
        return places

    def fails(self, visits: Visits) -> Bools:
        """Whether each of these providers fails to deliver, if it is hired on this visit."""
        fails = np.zeros(len(visits), bool)
        for population, rows in self._side_rows(visits, lambda group: group.reliability_column):
            agents, column = visits["agent"][rows], population.group.reliability_column
            luck = population.streams.uniform("delivery", agents, visits["visit"][rows])
            fails[rows] = luck >= population.numbers((column,), agents)[:, 0]
        return fails

    def _rows(
        self, visits: Visits, is_wanted: Callable[[Group], object]
    ) -> Iterator[tuple[Population, Ints]]:
        for population in self.populations:
            if is_wanted(population.group):
                yield population, (visits["group"] == population.number).nonzero()[0]

    def _side_rows(
        self, visits: Visits, is_wanted: Callable[[Group], object]
    ) -> Iterable[tuple[Population, Ints | slice]]:
        """The same for the visits of one side, which need no sorting if each has one group."""
        if not self._has_lone_groups:
            return self._rows(visits, is_wanted)
        return [(each, slice(None)) for each in self.populations if is_wanted(each.group)]

    def check_size(self, present: AgentBatch) -> None:
        """Hold the agents of a round to the limits, which take longer to look up than to check."""
        size = len(present.visits), len(present.bundles.task)
        if size[0] > self._largest[0] or size[1] > self._largest[1]:
            remedy = "Let fewer arrive, wait or come back"
            limits.ROUND_AGENTS.check(size[0], remedy=remedy)
            limits.ROUND_TASKS.check(size[1], remedy=remedy)
            self._largest = max(size[0], self._largest[0]), max(size[1], self._largest[1])

    def _draw(self, before: int) -> list[Newcomers]:
        calendar, last = self.calendar, min(before + self.block, self.calendar.rounds + 1)
        after = calendar.time(before) if before else -np.inf
        until = min(calendar.time(last), calendar.end)
        batch = AgentBatch.join([each.first_arrivals(after, until) for each in self.populations])
        batch = batch.in_order(batch.visits["first_round"])
        first = batch.visits["first_round"]
        # Each round has its requesters and then its providers.
        places = 2 * first + batch.visits["is_provider"]
        starts = places.searchsorted(np.arange(2 * before + 2, 2 * last + 3))
        too_soon = lengths(offsets((batch.visits["last_round"] < first).astype(np.int64))[starts])
        spans = zip(starts.tolist(), starts[1:].tolist(), (too_soon == 0).tolist(), strict=False)
        return [Newcomers(batch, *span) for span in spans]


class ExtendedWorld(World):
    """A world that goes on after the end of the run, as it would have in a longer run."""

    def __init__(self, world: World, calendar: Calendar) -> None:
        populations = [population.under(calendar) for population in world.populations]
        block = min(world.block, world.calendar.rounds)
        super().__init__(
            populations,
            world.sites,
            calendar,
            block,
            world.seed,
            world.replication,
            world.valuation,
        )
        self._original = world

    def newcomers(self, round: int, is_provider: bool) -> Newcomers:
        if round <= self._original.calendar.rounds:  # these are drawn already
            return self._original.newcomers(round, is_provider)
        return super().newcomers(round, is_provider)


def _rounds_of(visits: Visits, key: str) -> Ints:
    """To a mechanism, "arrival" and "deadline" are numbers of rounds, and not times."""
    stays: Ints = (
        visits["first_round"] + visits["delay"] if key == "arrival" else visits["last_round"]
    )
    return stays
