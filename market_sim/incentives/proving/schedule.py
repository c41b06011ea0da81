"""Handing out the shapes from the smallest up, and keeping count of the sizes that are finished."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

from market_sim.incentives.counterexample import Counterexample
from market_sim.incentives.crew import Crash, Task
from market_sim.incentives.guard import Breakdown, keep_smallest
from market_sim.incentives.proving.grid import default_grid
from market_sim.incentives.proving.shapes import Shape, Sizes
from market_sim.incentives.proving.tasks import Decided, ProofTask

_MOST_SHAPES, _TASKS_A_LEVEL = 24, 32
_MOST_BREAKDOWNS = 5


class ProofSchedule:
    """Works on symbols until the code stops that, and then starts again on a grid."""

    def __init__(
        self,
        properties: Sequence[str],
        sizes: Sizes,
        values: Sequence[float],
        grid: Sequence[float],
    ) -> None:
        self.properties, self.sizes, self.values = properties, sizes, values
        self.doubts: dict[str, str] = {}
        self.breakdowns: dict[str, Breakdown] = {}
        self.not_symbolic = self.dead_end = ""
        self._found: dict[str, tuple[int, Counterexample]] = {}
        self._numbers = itertools.count()
        self._start(grid)

    def _start(self, grid: Sequence[float]) -> None:
        self.grid = grid
        self.covered: Sizes | None = None
        self.shapes = 0
        """Those of the sizes `covered` that the mechanism accepts."""
        self._parts, self._has_more, self._done = self._in_parts(), True, 0
        self._running: dict[int, Sizes] = {}
        self._levels: dict[Sizes, int] = {}
        """The levels that are begun and not finished, with the shapes accepted so far."""
        self._spoiled = set[Sizes]()

    def _in_parts(self) -> Iterator[tuple[Sizes, list[Shape]]]:
        before = None
        for level in self.sizes.levels():
            most = int(min(max(level.shape_count() // _TASKS_A_LEVEL, 1), _MOST_SHAPES))
            shapes = level.shapes_beyond(before, self.values)
            self._levels[level], before = 0, level
            while part := list(itertools.islice(shapes, most)):
                yield level, part

    @property
    def found(self) -> dict[str, Counterexample]:
        return {name: found for name, (_, found) in self._found.items()}

    @property
    def share_done(self) -> float:
        return self._done / self.sizes.shape_count(len(self.values) or 1)

    @property
    def is_finished(self) -> bool:
        if self.dead_end:
            return True
        if self._open:
            return not (self._has_more or self._running)
        # An earlier shape may yet give a smaller counterexample.
        last = max((number for number, _ in self._found.values()), default=0)
        return all(number > last for number in self._running)

    @property
    def _open(self) -> tuple[str, ...]:
        """Once the mechanism has failed, others are still refuted if they can be."""
        settled = {*self._found, "feasible"} if self.breakdowns else self._found
        return tuple(name for name in self.properties if name not in settled)

    def next_task(self, may_search: bool) -> Task | None:
        if not (may_search and self._open and self._has_more):
            return None
        if (part := next(self._parts, None)) is None:
            self._has_more = False
            self._close_levels()
            return None
        self._running[number := next(self._numbers)] = part[0]
        return ProofTask(number, part[1], self._open, self.grid)

    def record(self, task: ProofTask, result: Decided | Crash, seconds: float) -> None:
        decided = Decided(breakdowns=[result.breakdown]) if isinstance(result, Crash) else result
        for name, found in decided.found.items():
            if name not in self._found or task.number < self._found[name][0]:
                self._found[name] = task.number, found
        for each in decided.breakdowns:
            if each.sort in self.breakdowns or len(self.breakdowns) < _MOST_BREAKDOWNS:
                keep_smallest(self.breakdowns, each)
        self.doubts = decided.doubts | self.doubts
        self.dead_end = self.dead_end or decided.dead_end
        if (level := self._running.pop(task.number, None)) is None:  # it began before the grid did
            return
        if decided.not_symbolic:
            self.not_symbolic = decided.not_symbolic
            self._start(default_grid(self.sizes))
            return
        self._done += len(task.shapes)
        self._levels[level] += decided.accepted
        if decided.dead_end or decided.breakdowns or not decided.is_complete:
            self._spoiled.add(level)
        self._close_levels()

    def _close_levels(self) -> None:
        """A level is covered when all its shapes are decided, and all smaller ones too."""
        levels = list(self._levels)
        for level in levels[:-1] if self._has_more else levels:
            if level in self._spoiled or level in self._running.values():
                return
            self.covered, self.shapes = level, self.shapes + self._levels.pop(level)
