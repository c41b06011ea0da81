"""Going on with a search when a plug-in raises, hangs or returns nonsense."""

from __future__ import annotations

import contextlib
import itertools
import pickle
import signal
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FrameType
from typing import NamedTuple

from market_sim.incentives.affordable import ONE_OFF
from market_sim.incentives.market_search import Deadline
from market_sim.incentives.random_markets import agent_count
from market_sim.incentives.shrink import renumbered, shrink
from market_sim.market.market import Market, repriced
from market_sim.mechanisms.mechanism import Auctioneer, Mechanism, OutsideAssumptions
from market_sim.support.errors import InputError, MechanismError
from market_sim.support.text import number

_LEAST_PATIENCE = 0.05


class Breakdown(NamedTuple):
    """A market to which a mechanism gave no valid answer."""

    problem: str
    """What it did, such as "raised KeyError"."""
    market: Market

    @property
    def sort(self) -> str:
        """The same for breakdowns that most likely have one cause."""
        return " ".join(self.problem.split()[:2]).rstrip(":")

    @property
    def is_cheap_to_repeat(self) -> bool:
        """A hang or a crash costs too much to bring about again and again."""
        return self.problem.startswith(("raised", "returned"))


class JournalEntry(NamedTuple):
    """What a worker's journal says that it is in the middle of."""

    began: float
    place: int
    market: Market


def hang(seconds: float, market: Market) -> Breakdown:
    return Breakdown(f"hung: it gave no answer within {number(seconds, 2)} seconds", market)


def keep_smallest(breakdowns: dict[str, Breakdown], new: Breakdown) -> None:
    old = breakdowns.get(new.sort)
    if old is None or agent_count(new.market) < agent_count(old.market):
        breakdowns[new.sort] = new


class _Alarm(BaseException):
    """A plug-in's own `except Exception` must not catch this."""


class Guard(Deadline):
    """Notes a breakdown, and then treats its market as one that the mechanism is not meant for.

    An alarm ends most hangs. For the others, and for a crash, the `journal` file always has the
    market that is being cleared, so that the process which started this one can take it from there.
    """

    def __init__(
        self, mechanism: Mechanism, patience: float, has_hung: bool, journal: Path | None
    ) -> None:
        """A clearing may take `patience` seconds. After a hang, later ones get less time."""
        super().__init__()
        self.breakdowns: dict[str, Breakdown] = {}
        self.has_hung = has_hung
        self.place = 0
        """Where the task has come to, by its own count. The journal has it too."""
        self._is_plugin, self._patience, self._slowest = mechanism.plugin is not None, patience, 0.0
        self._journal = journal.open("r+b", buffering=0) if journal else None

    def __enter__(self) -> Guard:
        return self

    def __exit__(self, *error: object) -> None:
        if self._journal:
            self._journal.close()

    def take_breakdowns(self) -> list[Breakdown]:
        """Those since this was last asked."""
        taken, self.breakdowns = list(self.breakdowns.values()), {}
        return taken

    @contextlib.contextmanager
    def watch(self, market: Market) -> Iterator[None]:
        if not self._is_plugin:
            with super().watch(market):
                yield
            return
        began = time.monotonic()
        patience = self._patience
        if self.has_hung:
            patience = min(max(10 * self._slowest, _LEAST_PATIENCE), patience)
        try:
            with super().watch(market), self._noted(market) as renew, _alarm(patience, renew):
                yield
        except MechanismError as error:
            keep_smallest(self.breakdowns, Breakdown(error.problem, market))
            raise OutsideAssumptions(error.problem) from None
        except _Alarm:
            if patience == self._patience:
                keep_smallest(self.breakdowns, hang(patience, market))
            self.has_hung = True
            raise OutsideAssumptions("the mechanism hung") from None
        self._slowest = max(self._slowest, time.monotonic() - began)

    @contextlib.contextmanager
    def _noted(self, market: Market) -> Iterator[Callable[[], None]]:
        """Yields a function that starts the clearing's time anew."""
        if (file := self._journal) is None:
            yield lambda: None
            return
        bare = repriced(market, market.values, market.asks)  # without what it has cached

        def note(entry: object) -> None:
            file.seek(0)
            file.write(pickle.dumps(entry))

        note((time.time(), self.place, bare))
        try:
            yield lambda: note((time.time(), self.place, bare))
        finally:
            note(None)


def in_progress(journal: Path) -> JournalEntry | None:
    try:
        return JournalEntry(*pickle.loads(journal.read_bytes()))
    except Exception:  # it is empty, or is being written
        return None


def smallest_failing(found: Breakdown, mechanism: Mechanism, guard: Guard) -> Breakdown:
    """The same sort of breakdown on as simple a market as can be found."""

    def breakdown_on(market: Market) -> Breakdown | None:
        with contextlib.suppress(InputError):
            mechanism.allocate(market, check_cover=False)
        return next((each for each in guard.take_breakdowns() if each.sort == found.sort), None)

    small = shrink(found.market, lambda market: market if breakdown_on(market) else None, None)
    return breakdown_on(renumbered(small)) or breakdown_on(small) or found


@contextlib.contextmanager
def _alarm(seconds: float, on_excuse: Callable[[], None]) -> Iterator[None]:
    if (
        not hasattr(signal, "setitimer")
        or threading.current_thread() is not threading.main_thread()
    ):
        yield
        return

    def ring(_: int, frame: FrameType | None) -> None:
        # Compiling and importing happen once, and say nothing about the market.
        callers = (caller.f_code for caller, _ in traceback.walk_stack(frame))
        within = itertools.takewhile(lambda code: code is not Auctioneer.allocate.__code__, callers)
        if not any(code.co_name in ONE_OFF for code in within):
            raise _Alarm
        on_excuse()

    handler = signal.signal(signal.SIGALRM, ring)
    signal.setitimer(signal.ITIMER_REAL, seconds, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, handler)
