"""The warning for a task that nobody offers, which is most often a slip in its name."""

from __future__ import annotations

from collections.abc import Set

from market_sim.support.errors import warn
from market_sim.support.text import counted, nearest, shown

_NAMED = 3


def warn_of_unoffered(wanted: Set[str], offered: Set[str]) -> None:
    missing = sorted(wanted - offered)
    if not missing or not offered:
        return
    known = sorted(offered)[:20_000]
    names = [
        f"{shown(name)} (the nearest offered is {shown(nearest(name, known, 0))})"
        for name in missing[:_NAMED]
    ]
    more = f", and {len(missing) - _NAMED:,} more" if len(missing) > _NAMED else ""
    tasks = f"{counted(len(missing), 'task')} {'is' if len(missing) == 1 else 'are'}"
    warn(f"{tasks} wanted but never offered: {', '.join(names)}{more}.")
