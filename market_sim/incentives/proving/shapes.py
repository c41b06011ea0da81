"""The markets that a proof covers, apart from their prices, from the smallest up."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from market_sim.market.agents import Bid, Job, Provider
from market_sim.market.market import Market, build_market
from market_sim.support import limits
from market_sim.support.errors import InputError
from market_sim.support.text import counted, number

Bundle = tuple[str, ...]
_MOST_AGENTS, _TOO_MANY = 12, 1e300


class Shape(NamedTuple):
    """The tasks of each job and of each provider's one bid, in order."""

    jobs: tuple[Bundle, ...]
    providers: tuple[Bundle, ...]
    values: tuple[float, ...] | None = None
    """The jobs' values, if they are fixed."""

    def market(self) -> Market:
        """With prices of 0 in place of the unknown ones."""
        values = self.values or [0.0] * len(self.jobs)
        return build_market(
            (Job(f"J{i + 1}", tasks, values[i]) for i, tasks in enumerate(self.jobs)),
            (Provider(f"P{j + 1}", (Bid(tasks, 0.0),)) for j, tasks in enumerate(self.providers)),
        )


class Sizes(NamedTuple):
    """The most jobs, providers and task types in a market, and tasks in a job or a bundle."""

    jobs: int = 0
    providers: int = 0
    tasks: int = 0
    size: int = 0

    def bundles(self) -> list[Bundle]:
        """Code may treat names and positions unequally, so no order is left out.

        A market only keeps equal tasks together: t1, t2, t1 reaches a mechanism as t1, t1, t2.
        """
        names = [f"t{t + 1}" for t in range(self.tasks)]
        return [
            tuple(
                name
                for name, a, b in zip(order, (0, *ends), ends, strict=False)
                for _ in range(a, b)
            )
            for distinct in range(1, min(self.tasks, self.size) + 1)
            for ends in itertools.combinations(range(1, self.size + 1), distinct)
            for order in itertools.permutations(names, distinct)
        ]

    def shape_count(self, per_job: int = 1, per_provider: int = 1) -> float:
        """How many shapes there are, if each agent comes in so many versions besides its tasks."""
        distinct = range(1, min(self.tasks, self.size, 200) + 1)
        bundles = sum(math.perm(self.tasks, k) * math.comb(self.size, k) for k in distinct)

        def lists(choices: int, most: int) -> int:
            if choices <= 1:
                return most * choices + 1
            is_countable = most * math.log(choices) < math.log(_TOO_MANY)
            return sum(choices**n for n in range(most + 1)) if is_countable else int(_TOO_MANY)

        total = lists(bundles * per_job, self.jobs) * lists(bundles * per_provider, self.providers)
        return float(min(total, int(_TOO_MANY)))

    def check(self, per_job: int, per_provider: int) -> None:
        """Refuse sizes that could never be finished."""
        remedy = "Lower --jobs, --providers, --tasks or --size"
        limits.SHAPES.check(shapes := self.shape_count(per_job, per_provider), remedy=remedy)
        if self.jobs + self.providers > _MOST_AGENTS:
            raise InputError(
                f"these {number(shapes)} shapes have up to {self.jobs + self.providers:,} agents, "
                f"and over {_MOST_AGENTS} have too many orders of their prices. {remedy}."
            )

    def levels(self) -> Iterator[Sizes]:
        """Sizes that grow to these. Each adds one to whatever brings the fewest new shapes."""
        level = Sizes(*(min(most, 1) for most in self))
        yield level
        while level != self:
            below = (name for name, most in self._asdict().items() if getattr(level, name) < most)
            grown = (level._replace(**{name: getattr(level, name) + 1}) for name in below)
            yield (level := min(grown, key=Sizes.shape_count))

    def shapes_beyond(self, before: Sizes | None, values: Sequence[float]) -> Iterator[Shape]:
        """The shapes of these sizes that the sizes `before` lack, with each choice of `values`."""
        bundles, old = self.bundles(), set(before.bundles() if before else ())
        counts = itertools.product(range(self.jobs + 1), range(self.providers + 1))
        for jobs, providers in sorted(counts, key=sum):
            was_reached = before and jobs <= before.jobs and providers <= before.providers
            for tasks in itertools.product(bundles, repeat=jobs + providers):
                if not (was_reached and old.issuperset(tasks)):
                    for fixed in itertools.product(values, repeat=jobs) if values else [None]:
                        yield Shape(tasks[:jobs], tasks[jobs:], fixed)

    def __str__(self) -> str:
        return (
            f"up to {counted(self.jobs, 'job')} and {counted(self.providers, 'provider')} of one "
            f"bid each, with up to {counted(self.tasks, 'task type')} and up to "
            f"{counted(self.size, 'task')} in a job or a bundle"
        )
