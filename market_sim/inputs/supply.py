"""Warnings of slips in the names of tasks: one that nobody offers, or two that are alike."""

from __future__ import annotations

from collections.abc import Set

from market_sim.support.errors import warn
from market_sim.support.text import counted, nearest, shown

_NAMED = 3


def _warn_of_alike(names: Set[str]) -> None:
    first: dict[str, str] = {}
    keys = ((" ".join(name.casefold().split()), name) for name in sorted(names))
    pairs = [(other, name) for key, name in keys if (other := first.setdefault(key, name)) != name]
    if pairs:
        told = "; ".join(f"{shown(one)} and {shown(other)}" for one, other in pairs[:_NAMED])
        more = f"; and {len(pairs) - _NAMED:,} more" if len(pairs) > _NAMED else ""
        warn(
            f"some tasks differ only in case or spacing, and count as different: {told}{more}. "
            "If they are the same, spell them alike."
        )


def warn_of_task_names(wanted: Set[str], offered: Set[str]) -> None:
    _warn_of_alike(wanted | offered)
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
