"""Multisets of tasks, held sparsely so that their cost follows their sizes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Final

import numpy as np

from market_sim.support.arrays import Ints, frozen, gather, join_offsets, lengths, offsets


class Bundles:
    """Bundle i holds `count[e]` copies of task `names[task[e]]`, for e in start[i]:start[i + 1].

    No task occurs in two entries of one bundle, and the arrays are read-only.
    """

    def __init__(self, names: Sequence[str], start: Ints, task: Ints, count: Ints) -> None:
        self.names: Final = names
        self.start: Final = frozen(start)
        self.task: Final = frozen(task)
        self.count: Final = frozen(count)

    @classmethod
    def of(cls, names: Sequence[str], bundles: Iterable[Mapping[str, int]]) -> Bundles:
        index = {name: t for t, name in enumerate(names)}
        bundles = list(bundles)
        return cls(
            names,
            offsets(np.array([len(bundle) for bundle in bundles], np.int64)),
            np.array([index[name] for bundle in bundles for name in bundle], np.int64),
            np.array([count for bundle in bundles for count in bundle.values()], np.int64),
        )

    @classmethod
    def join(cls, parts: Sequence[Bundles]) -> Bundles:
        return cls(
            parts[0].names,
            join_offsets([part.start for part in parts]),
            np.concatenate([part.task for part in parts]),
            np.concatenate([part.count for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.start) - 1

    def take(self, rows: Ints) -> Bundles:
        start, entries = gather(self.start, rows)
        return Bundles(self.names, start, self.task[entries], self.count[entries])

    def slice(self, begin: int, end: int) -> Bundles:
        start = self.start[begin : end + 1]
        low, high = start.item(0), start.item(-1)
        start = start - low if low else start
        return Bundles(self.names, start, self.task[low:high], self.count[low:high])

    @cached_property
    def sizes(self) -> Ints:
        return frozen(lengths(offsets(self.count)[self.start]))

    @cached_property
    def spelled(self) -> list[tuple[str, ...]]:
        """Each bundle's task names, with repeats."""
        names = [self.names[t] for t in self.task.repeat(self.count).tolist()]
        ends = offsets(self.sizes).tolist()
        return [tuple(names[ends[i] : ends[i + 1]]) for i in range(len(self))]
