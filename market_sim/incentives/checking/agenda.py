"""What a check has found so far, and what it does next."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from market_sim.incentives.checking.guard import Breakdown, keep_smallest
from market_sim.incentives.checking.tasks import Done, Hunt, Shrink, Task
from market_sim.incentives.falsification.violation import Violation
from market_sim.incentives.lies.kinds import KINDS

_MOST_BREAKDOWNS = 5


class Agenda:
    """Shares the time evenly among the properties that are still unbroken."""

    def __init__(self, properties: Sequence[str], seconds: float) -> None:
        self.markets, self.traded, self.tried = (Counter[str]() for _ in range(3))
        self.violations: dict[str, Violation] = {}
        self.breakdowns: dict[str, Breakdown] = {}
        self._properties, self._seconds = properties, seconds
        self._to_shrink: list[Violation | Breakdown] = []
        self._streams = Counter[str]()
        self._spent = dict.fromkeys(map(_share_of, properties), 0.0)

    @property
    def has_hung(self) -> bool:
        return "hung: it" in self.breakdowns

    def next_task(self, may_search: bool) -> Task | None:
        if self._to_shrink:
            return Shrink(self._to_shrink.pop(0), self._seconds / 16)
        unbroken = [name for name in self._properties if name not in self.violations]
        if not (unbroken and may_search):
            return None
        share = min(map(_share_of, unbroken), key=self._spent.__getitem__)
        hunt = Hunt(
            tuple(name for name in unbroken if _share_of(name) == share),
            self._streams[share],
            min(self._seconds / 40, 5),
        )
        self._streams[share] += 1
        self._spent[share] += hunt.seconds  # at once, so that other workers turn to other things
        return hunt

    def record(self, task: Task, done: Done) -> None:
        if isinstance(task, Hunt):
            self._spent[_share_of(task.properties[0])] += max(done.seconds - task.seconds, 0)
            for name in task.properties:
                if name not in self.violations:
                    self.markets[name] += done.markets
                    self.traded[name] += done.traded
                    self.tried[name] += done.tried
        if found := done.violation:
            if isinstance(task, Hunt) and found.property not in self.violations:
                self._to_shrink.append(found)
            if isinstance(task, Shrink) or found.property not in self.violations:
                self.violations[found.property] = found
        for breakdown in done.breakdowns:
            if breakdown.sort not in self.breakdowns:
                if len(self.breakdowns) == _MOST_BREAKDOWNS:
                    continue
                # A hang or a crash costs too much to bring about again and again.
                if breakdown.problem.startswith(("raised", "returned")):
                    self._to_shrink.append(breakdown)
            elif isinstance(task, Shrink) and task.found[:1] == self.breakdowns[breakdown.sort][:1]:
                del self.breakdowns[breakdown.sort]
            keep_smallest(self.breakdowns, breakdown)


def _share_of(property: str) -> str:
    """One clearing shows all the properties of the truthful outcome, so they share a turn."""
    return property if property in KINDS else "outcome"
