"""Policies that adapt."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from market_sim.incentives.bidder import Bidder
from market_sim.incentives.price_search import best_report
from market_sim.market.parts import without_withheld
from market_sim.market.quantities import normal_quantile
from market_sim.mechanisms.mechanism import OutsideAssumptions
from market_sim.simulation.agents import AgentBatch
from market_sim.simulation.policies.base import Need, Payoffs, Policy, PolicyContext
from market_sim.support.arrays import Floats, Ints, lengths
from market_sim.support.checks import as_list, as_number, as_whole
from market_sim.support.errors import InputError


class Bandit(Policy):
    """Learns a scale factor from its own payoffs, one try a visit, by Thompson sampling."""

    learns = looks_back = True
    needs = Need("return_after", "learn")

    def __init__(self, scales: Sequence[float] = (0.5, 2 / 3, 0.8, 1, 1.25, 1.5, 2)) -> None:
        self._scales = np.array([as_number(scale) for scale in as_list(scales, ())])
        if not len(self._scales):
            raise InputError("there is no scale to try. List some, such as [1, 1.5, 2].")

    def report(self, context: PolicyContext) -> Floats:
        arms = self._choose(context, self._records(context))
        factors: Floats = self._scales[arms].repeat(lengths(context.batch.first_bid))
        return context.batch.prices * factors

    def learn(self, context: PolicyContext, reports: Floats, payoffs: Payoffs) -> None:
        records, utility = self._records(context), payoffs.utility
        tried = np.arange(len(records)), slice(None), self._choose(context, records)
        records[tried] += np.stack([payoffs.leaves, utility, utility**2], axis=1)
        context.memory.update(
            zip(context.batch.visits["agent"].tolist(), map(np.copy, records), strict=True)
        )

    def _records(self, context: PolicyContext) -> Floats:
        """For each agent and scale: the visits that tried it, their payoffs' sum, and squares'."""
        blank = np.zeros((3, len(self._scales)))
        return np.array(
            [context.memory.get(agent, blank) for agent in context.batch.visits["agent"].tolist()]
        )

    def _choose(self, context: PolicyContext, records: Floats) -> Ints:
        """Neither the draws nor the records change during a visit, so the choice holds for it."""
        visits, arms = context.batch.visits, len(self._scales)
        u = context.streams.uniform(
            "bandit", visits["agent"], visits["visit"], np.full(len(visits), arms)
        )
        z = normal_quantile(u).reshape(-1, arms)
        tries, total, squares = records.transpose(1, 0, 2)
        every = np.maximum(tries.sum(axis=1), 1)
        spread = np.sqrt(
            np.maximum(squares.sum(axis=1) / every - (total.sum(axis=1) / every) ** 2, 0)
        )
        known = np.maximum(tries, 1)
        belief = total / known + spread[:, None] / np.sqrt(known) * z
        # Untried scales come first, and equal beliefs are settled by lot.
        return np.lexsort((z, belief, tries == 0))[:, -1]


class BestResponse(Policy):
    """Reports what would have paid best against the bids of the round before."""

    looks_back = True

    def __init__(self, trials: int = 60) -> None:
        self._trials = as_whole(trials, least=1)

    def report(self, context: PolicyContext) -> Floats:
        reports: list[float] = []
        mechanism = context.auctioneer.resumed()
        # The agent imagines the mechanism's luck, and must not foresee what it will really be.
        round_context = context.round_context._replace(
            replication=context.round_context.replication + 2**30
        )
        if valuation := round_context.valuation:  # nor does it know the others' hidden facts
            round_context = round_context._replace(valuation=replace(valuation, sees_hidden=False))
        for i, visit in enumerate(context.batch.visits):
            last = context.previous.visits
            others = (
                (last["group"] != visit["group"]) | (last["agent"] != visit["agent"])
            ).nonzero()[0]
            batch = AgentBatch.join([context.previous.take(others), context.batch.slice(i, i + 1)])
            order = batch.visits["is_provider"].argsort(kind="stable")  # it joins its side last
            batch = batch.take(order)
            facts = context.facts_of(batch.visits, False)
            whole = batch.market(context.group_names, facts, round_context)
            part = without_withheld(whole)
            agent = int(part.agents.searchsorted(order.argmax()))
            bidder = Bidder(part.market, mechanism, agent)
            try:
                reports += best_report(bidder, self._trials) if len(others) else bidder.truth
            except OutsideAssumptions:
                reports += bidder.truth
        return np.array(reports)
