"""Jobs and providers, as users' mechanisms read them."""

from __future__ import annotations

from typing import Any, NamedTuple, Self

from market_sim.market.facts import HasFacts, copy_facts


class Bid(NamedTuple):
    """A bundle of tasks that a provider offers, and what it asks for all of them."""

    tasks: tuple[str, ...]
    ask: float


class _JobFields(NamedTuple):
    """The part of a job that unpacks and compares."""

    id: str
    tasks: tuple[str, ...]
    value: float


class _ProviderFields(NamedTuple):
    """The part of a provider that unpacks and compares."""

    id: str
    bids: tuple[Bid, ...]


class _KeepsFacts(HasFacts):
    """A named tuple whose changed copies have the same facts."""

    def _replace(self, /, **changes: Any) -> Self:
        changed: Self = super()._replace(**changes)  # type: ignore[misc]
        copy_facts(self, changed)
        return changed

    def __deepcopy__(self, memo: object) -> Self:
        return self  # it never changes, and a mechanism may remember thousands


class Job(_KeepsFacts, _JobFields):
    """Tasks that a requester wants done, all or none. It unpacks as `id, tasks, value`."""


class Provider(_KeepsFacts, _ProviderFields):
    """Someone who can be hired for its bids, up to its `capacity`. It unpacks as `id, bids`."""
