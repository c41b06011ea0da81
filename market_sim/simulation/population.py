"""The agents of one group in one replication: when each arrives, and with what type."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from market_sim.inputs.group_keys import PerTask
from market_sim.inputs.groups import Group, SomeAgents
from market_sim.inputs.sites import EACH, Sites
from market_sim.market.bundles import Bundles
from market_sim.market.quantities import weighted_choice
from market_sim.simulation.agents import VISIT, AgentBatch, Visits
from market_sim.simulation.arrivals import arrivals_of
from market_sim.simulation.calendar import Calendar
from market_sim.simulation.random_streams import RandomStreams
from market_sim.support import limits
from market_sim.support.arrays import Floats, Ints, lengths, offsets

_FEW, _AHEAD = 16, 512
"""Asked for the facts of so few agents, a population draws those of so many."""


class Population:
    """Draws a group's agents. Every draw has an address, so they can be drawn in any order."""

    def __init__(
        self,
        number: int,
        group: Group,
        names: Sequence[str],
        sites: Sites | None,
        calendar: Calendar,
        streams: RandomStreams,
    ) -> None:
        self.number, self.group, self.streams = number, group, streams
        self.arrivals = arrivals_of(group, len(names), calendar, streams)
        self._names, self._sites, self._calendar = names, sites, calendar
        self._traced = group.trace.bundles if group.trace else None
        named = self._traced.names if self._traced else [name for name, _ in group.tasks.weights]
        places = {name: t for t, name in enumerate(names)} if named else {}
        self._task_numbers = np.array([places[name] for name in named], np.int64)
        self._running_weight = np.cumsum([weight for _, weight in group.tasks.weights])
        self._ahead: dict[tuple[str, ...], tuple[int, Floats]] = {}
        # A trace has no rows for agents who never come, and a formula could fail on them.
        self._can_draw_ahead = {
            column
            for column, quantity in group.fact_quantities.items()
            if not (quantity.column or quantity.kind == "formula")
        }

    def under(self, calendar: Calendar) -> Population:
        """The same agents, in a run of another length."""
        return Population(self.number, self.group, self._names, self._sites, calendar, self.streams)

    def draw(
        self,
        key: str,
        agents: Ints,
        visits: Ints,
        counts: Ints | None = None,
        sizes: Ints | None = None,
    ) -> Floats:
        """The quantity `key` for each agent, or `counts` of them in turn. `sizes` are a price's."""
        quantity = self.group.quantities[key]
        if quantity.column:
            return self.group.typical(key)[agents].repeat(1 if counts is None else counts)
        if quantity.kind == "constant":
            return np.full(len(agents) if counts is None else counts.sum(), quantity.parameters[0])
        u = self.streams.uniform(key, agents, visits, counts)
        if quantity.kind != "formula":
            return quantity.at(u)
        owners = agents if counts is None else agents.repeat(counts)
        return self.group.values(key, u, self._some(owners, sizes))

    def fact(self, column: str, agents: Ints) -> NDArray[Any]:
        """Drawn once for each agent, which keeps it on every visit."""
        return self.group.fact(column, self._some(agents))

    def numbers(self, columns: tuple[str, ...], agents: Ints) -> Floats:
        """Some facts that are numbers, with a row for each agent.

        A draw for a few agents is nearly all overhead, so it draws ahead for those who follow.
        """
        if not 0 < len(agents) <= _FEW or not self._can_draw_ahead.issuperset(columns):
            return self._numbers(columns, agents)
        first, drawn = self._ahead.get(columns, (0, ()))
        listed = agents.tolist()
        # It only ever moves on, so agents who come back in any order cannot make it draw again.
        if max(listed) >= first + len(drawn):
            first = max(max(listed) - _AHEAD // 4, 0)
            drawn = self._numbers(columns, np.arange(first, first + _AHEAD))
            self._ahead[columns] = first, drawn
        if min(listed) < first:
            return self._numbers(columns, agents)
        return np.take(drawn, agents - first, axis=0)

    def _numbers(self, columns: tuple[str, ...], agents: Ints) -> Floats:
        some, numbers = self._some(agents), np.empty((len(agents), len(columns)))
        for place, column in enumerate(columns):
            numbers[:, place] = self.group.fact(column, some)
        return numbers

    def _some(self, agents: Ints, sizes: Ints | None = None) -> SomeAgents:
        first_visit = np.zeros(len(agents), np.int64)
        return SomeAgents(
            agents, lambda fact: self.streams.uniform(fact, agents, first_visit), sizes
        )

    def first_arrivals(self, after: float, until: float) -> AgentBatch:
        """Those who first come later than `after`, and no later than `until`."""
        agents = np.arange(self.arrivals.count(after), self.arrivals.count(until))
        visits = np.zeros(len(agents), VISIT)
        visits["is_provider"], visits["group"] = self.group.is_provider, self.number
        visits["agent"], visits["arrived"] = agents, self.arrivals.times(agents)
        visits["first_round"] = self._calendar.first_round(visits["arrived"])
        visits["retires"], location = np.inf, self.group.location_columns
        visits["place"] = self._numbers(location, agents) if location else np.nan
        if "lifetime" in self.group.quantities:
            lifetime = self.draw("lifetime", agents, visits["visit"])
            visits["retires"] = self._calendar.snap(visits["arrived"] + lifetime)
        return self.draw_visits(visits)

    def draw_visits(self, visits: Visits) -> AgentBatch:
        """Draw patience, bundles and prices for new `visits`, whose deadlines are filled in."""
        calendar, who = self._calendar, (visits["agent"], visits["visit"])
        visits["order"] = (visits["arrived"] / calendar.interval).round(9)
        visits["tie"] = self.streams.uniform("tie", *who)
        if "patience" in self.group.quantities:
            visits["deadline"] = calendar.snap(visits["arrived"] + self.draw("patience", *who))
            visits["last_round"] = calendar.last_round(visits["deadline"])
        else:
            visits["deadline"] = calendar.times(visits["first_round"])
            visits["last_round"] = visits["first_round"]
        if "lifetime" in self.group.quantities:
            visits["deadline"] = np.minimum(visits["deadline"], visits["retires"])
            visits["last_round"] = calendar.last_round(visits["deadline"])
        if self.group.offers:
            return self._with_sites_in_reach(visits)
        bids = self._counts("bids", *who)
        first_bid = offsets(bids)
        bundles = self._bundles(*who, visits["place"], bids, first_bid)
        return AgentBatch(visits, first_bid, bundles, self._prices(*who, bids, bundles))

    def _prices(self, agents: Ints, visits: Ints, bids: Ints, bundles: Bundles) -> Floats:
        key = self.group.price_key
        is_formula = self.group.quantities[key].kind == "formula"
        prices = self.draw(key, agents, visits, bids, bundles.sizes if is_formula else None)
        return prices * bundles.sizes if self.group.prices_per_task else prices

    def _counts(self, key: str, agents: Ints, visits: Ints, counts: Ints | None = None) -> Ints:
        drawn = np.maximum(np.rint(self.draw(key, agents, visits, counts)), 1)
        field = (*self.group.field, key)
        limits.BUNDLE_SIZE.check(drawn.max(initial=0), field)
        limits.ROUND_TASKS.check(drawn.sum(), field)
        return drawn.astype(np.int64)

    def _bundles(
        self, agents: Ints, visits: Ints, places: Floats, bids: Ints, first_bid: Ints
    ) -> Bundles:
        if self._traced:
            rows = self._traced.take(agents)
            return Bundles(self._names, rows.start, self._task_numbers[rows.task], rows.count)
        types, sizes = len(self._names), self._counts("size", agents, visits, bids)
        if isinstance(self.group.spec.arrivals, PerTask):
            return Bundles(self._names, first_bid.copy(), agents % types, sizes)
        if self._sites and self.group.spec.location:
            sites = self._sites.site_of(places)
            return Bundles(self._names, first_bid.copy(), sites, sizes)
        u = self.streams.uniform("tasks", agents, visits, lengths(offsets(sizes)[first_bid]))
        if len(self._running_weight):
            tasks = self._task_numbers[weighted_choice(self._running_weight, u)]
        else:
            tasks = np.minimum((u * types).astype(np.int64), types - 1)
        bundle = np.arange(len(sizes) + 1) * types
        entries, counts = np.unique(bundle[:-1].repeat(sizes) + tasks, return_counts=True)
        return Bundles(self._names, entries.searchsorted(bundle), entries % types, counts)

    def _with_sites_in_reach(self, visits: Visits) -> AgentBatch:
        """The bids of providers who have a location. One with nothing in reach leaves at once."""
        assert self._sites
        group, who = self.group, (visits["agent"], visits["visit"])
        reach, most = np.full(len(visits), np.inf), np.full(len(visits), len(self._names))
        if "reach" in group.quantities:  # like its location, this stays the same on every visit
            reach = self.draw("reach", visits["agent"], np.zeros(len(visits), np.int64))
        if group.offers == EACH and not group.bids_for_every_site:
            most = self._counts("bids", *who)
        first_site, sites, distance = self._sites.near(visits["place"], reach, most)
        bids = lengths(first_site)
        if group.offers == EACH:
            start = np.arange(len(sites) + 1)
        else:
            start, bids = np.unique(first_site), np.minimum(bids, 1)
            distance = np.add.reduceat(distance, start[:-1])
        bundles = Bundles(self._names, start, sites, np.ones(len(sites), np.int64))
        prices = self._prices(*who, bids, bundles)
        if "cost_per_distance" in group.quantities:
            prices = prices + self.draw("cost_per_distance", *who).repeat(bids) * distance
        idle = bids == 0
        visits["deadline"][idle], visits["retires"][idle] = visits["arrived"][idle], 0.0
        visits["last_round"][idle] = visits["first_round"][idle] - 1
        return AgentBatch(visits, offsets(bids), bundles, prices)
