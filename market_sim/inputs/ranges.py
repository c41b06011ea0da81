"""A range in a sweep, which stands for a list of evenly spaced numbers."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from market_sim.support import limits
from market_sim.support.checks import as_record, as_signed, as_whole
from market_sim.support.errors import InputError
from market_sim.support.text import number


def parse_range(data: Mapping[str, Any]) -> list[float]:
    """The numbers of {from, to, step} or {from, to, count}. Both ends are included."""
    given = as_record(data, ("from", "to"), optional=("step", "count"))
    if ("step" in given) == ("count" in given):
        raise InputError("a range needs `step` or `count`. Write {from: 1, to: 2, step: 0.25}.")

    def as_written(key: str) -> Fraction:  # so that three steps of 0.1 make 0.3
        return Fraction(repr(as_signed(given[key], (key,))))

    first, last = as_written("from"), as_written("to")
    if "count" in given:
        count = as_whole(given["count"], ("count",), least=2)
        step = (last - first) / (count - 1)
    else:
        step = as_written("step")
        if not step or (last - first) / step < 0:
            ends = f"{number(float(first))} to {number(float(last))}"
            problem = f"steps of {number(float(step))} never lead from {ends}. Change the step."
            raise InputError(problem, ("step",))
        count = (last - first) // step + 1
    limits.POINTS.check(min(count, 10**100))
    values = [first + i * step for i in range(count)]
    return [int(value) if value.denominator == 1 else float(value) for value in values]
