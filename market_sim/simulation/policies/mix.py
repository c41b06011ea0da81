"""A group whose agents follow different policies."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from market_sim.market.quantities import weighted_choice
from market_sim.simulation.policies.base import Payoffs, Policy, PolicyContext
from market_sim.simulation.random_streams import RandomStreams
from market_sim.support.arrays import Floats, Ints


class Mix(Policy):
    """Gives each agent one of several policies, drawn once for that agent."""

    def __init__(self, policies: Sequence[Policy], weights: Sequence[float] | None = None) -> None:
        self._parts: list[Policy] = []
        self.shares: list[float] = []
        weights = weights or [1.0] * len(policies)
        for policy, weight in zip(policies, weights, strict=True):
            # A mix within a mix is flattened, so that one draw settles an agent's policy.
            inner = policy.shares if isinstance(policy, Mix) else [1.0]
            self._parts += policy.parts
            self.shares += [weight / sum(weights) * share for share in inner]
        named = zip(self.shares, self._parts, strict=True)
        self.name = "mix"
        self.label = f"mix({', '.join(f'{share:.12g} {part.label}' for share, part in named)})"
        self.learns = any(part.learns for part in self._parts)
        self.looks_back = any(part.looks_back for part in self._parts)
        self.misstates = [name for part in self._parts for name in part.misstates]
        self.is_honest = all(part.is_honest for part in self._parts)

    @property
    def parts(self) -> Sequence[Policy]:
        return self._parts

    def part_of(self, streams: RandomStreams, agents: Ints) -> Ints:
        draws = streams.uniform("mix", agents, np.zeros_like(agents))
        return weighted_choice(np.cumsum(self.shares), draws)

    def report(self, context: PolicyContext) -> Floats:
        reports = np.empty(len(context.batch.prices))
        for part, own, _, bids in self._followers(context):
            reports[bids] = part.report(own)
        return reports

    def learn(self, context: PolicyContext, reports: Floats, payoffs: Payoffs) -> None:
        for part, own, rows, bids in self._followers(context):
            if part.learns:
                part.learn(own, reports[bids], payoffs.take(rows))

    def _followers(
        self, context: PolicyContext
    ) -> Iterator[tuple[Policy, PolicyContext, Ints, Ints]]:
        """Each part that is in use, with a context of its agents, their rows and their bids'."""
        batch = context.batch
        chosen = self.part_of(context.streams, batch.visits["agent"])
        for number, part in enumerate(self._parts):
            if len(rows := (chosen == number).nonzero()[0]):
                own = context._replace(batch=batch.take(rows))
                yield part, own, rows, batch.bids_of(rows)
