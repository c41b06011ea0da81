"""Named mechanisms and policies, and the installed plug-ins that add to them."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Generic, TypeVar

from market_sim.support.errors import InputError, UnknownNameError, describe, warn
from market_sim.support.text import shown, suggestion

ENTRY_POINTS = "market_sim.plugins"
Item = TypeVar("Item")


class Registry(Generic[Item]):
    """The mechanisms, the policies or the valuations by name: ours, and those that users add."""

    def __init__(
        self, kind: str, built_in: dict[str, Item], newer: Mapping[str, Callable[[], Item]]
    ) -> None:
        """`newer` loads the built-ins that came after the first release.

        A plug-in may have had one of those names first, so it takes the built-in's place.
        """
        self._kind, self._built_in, self._newer = kind, built_in, newer
        self._added: dict[str, Item] = {}

    def check_name(self, name: object) -> None:
        if not isinstance(name, str) or not re.fullmatch(r"\w[\w.+-]*", name):
            raise InputError(
                f"a {self._kind} needs a name of letters, digits, '-' and '_', not {shown(name)}. "
                f'Write @ms.{self._kind}("my-name").'
            )
        if name in self._built_in:
            raise InputError(f"'{name}' is a built-in {self._kind}. Give yours another name.")

    def add(self, name: str, item: Item) -> None:
        """Register a plug-in. It replaces any of that name, so a notebook cell can run again."""
        if name in self._newer and name not in self._added:
            warn(
                f"your {self._kind} '{name}' is used in place of the built-in one of that name. "
                "Rename yours to have both."
            )
        self._added[name] = item

    def added(self) -> list[Item]:
        """The plug-ins that have registered so far."""
        return list(self._added.values())

    def built_in(self, name: str) -> Item | None:
        return self._built_in.get(name)

    def find(self, name: str) -> Item:
        if name in self._built_in:
            return self._built_in[name]
        if name not in self._added:
            _load_entry_points()
        if name in self._added:
            return self._added[name]
        if name in self._newer:
            return self._newer[name]()
        raise UnknownNameError(
            f"unknown {self._kind} {shown(name)}. {suggestion(str(name), self._names())} "
            "For one of your own, pass its file with --plugin."
        )

    def _names(self) -> list[str]:
        return list(dict.fromkeys([*self._built_in, *self._newer, *self._added]))

    def __iter__(self) -> Iterator[Item]:
        _load_entry_points()
        return map(self.find, self._names())


@functools.cache
def _load_entry_points() -> None:
    from importlib.metadata import entry_points

    for entry in entry_points(group=ENTRY_POINTS):
        try:
            entry.load()
        except Exception as error:
            warn(f"the installed plug-in '{entry.name}' did not load: {describe(error)}")
