"""When a market is cleared, with what luck, and how its outcome is valued."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from typing import Any, NamedTuple

from market_sim.market.valuations import Valuation, find_valuation
from market_sim.support import limits
from market_sim.support.checks import as_number, as_whole
from market_sim.support.errors import InputError, within


class RoundContext(NamedTuple):
    """A market's place in a run. One that stands alone is the only round of its run."""

    round: int | None = 1
    """None for a timeline, which spans all the rounds."""
    rounds: int = 1
    """The number of the run's last round."""
    interval: float = 1.0
    seed: int = 0
    replication: int = 0
    valuation: Valuation | None = None
    """Without one, a job has its value when its tasks are counted off."""

    @property
    def is_timeline(self) -> bool:
        return self.round is None

    @property
    def time(self) -> float:
        above, below = as_ratio(self.interval)
        return (self.round or 0) * above / below


ALONE = RoundContext()


def as_ratio(interval: float) -> tuple[float, float]:
    """The fraction that was written, by which round 3 of 0.1 is at 0.3 exactly."""
    above, below = Fraction(repr(interval)).as_integer_ratio()
    return float(above), float(below)


def parse_round_context(data: Mapping[str, Any], last_deadline: int | None) -> RoundContext:
    """From the keys of a market file. `last_deadline` is None if no agent says when it comes."""
    least = {"round": 1, "rounds": 1, "seed": 0, "replication": 0}
    given = {k: as_whole(data[k], (k,), least[k]) for k in least if data.get(k) is not None}
    interval = 1.0 if data.get("interval") is None else as_number(data["interval"], ("interval",))
    is_timeline = "round" not in given and ("rounds" in given or last_deadline is not None)
    round = None if is_timeline else given.get("round", 1)
    rounds = given.get("rounds") or round or last_deadline or 1
    if is_timeline:
        limits.ROUNDS.check(rounds, ("rounds",), "Set `rounds` to fewer")
    elif given.get("round", 1) > rounds:
        raise InputError(f"{round} is after the last round, {rounds}. Raise `rounds`.", ("round",))
    with within("valuation"):
        valuation = None if data.get("valuation") is None else find_valuation(data["valuation"])
    luck = given.get("seed", 0), given.get("replication", 0)
    return RoundContext(round, rounds, interval, *luck, valuation)
