"""A market in which a property fails: how it is confirmed, shrunk and saved.

The property is one of the truthful outcome, or the claim that some kind of lie never pays.
"""

from __future__ import annotations

import contextlib
import os
import shlex
import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from market_sim.incentives.confirmation import confirm
from market_sim.incentives.findings import Finding
from market_sim.incentives.lies import KINDS
from market_sim.incentives.noise import OFTEN, check_repeatable
from market_sim.incentives.properties import check_properties
from market_sim.incentives.referee import Referee
from market_sim.incentives.search import Candidate
from market_sim.incentives.shrink import renumbered, shrink
from market_sim.inputs.documents import to_yaml
from market_sim.inputs.market_files import save_market
from market_sim.market.market import Market, tables_of
from market_sim.mechanisms.mechanism import Mechanism
from market_sim.support.display import Table
from market_sim.support.errors import InputError, MechanismError
from market_sim.support.plugins.loading import plugin_file
from market_sim.support.text import exact, printable


class Suspicion(NamedTuple):
    """A market in which the `property` seems to fail. It has yet to be confirmed and shrunk."""

    property: str
    market: Market
    mechanism: Mechanism
    """With any arguments that were drawn for this market."""
    lie: Candidate | None = None


class Counterexample(NamedTuple):
    """A market, at its true types, in which a property certainly fails."""

    market: Market
    mechanism: str
    """With the arguments under which it shows."""
    evidence: str
    """What goes wrong, in a sentence or two."""
    file: Path
    lie: Finding | None = None
    broken: str = "feasible"
    """The name of the property."""
    arguments: Mapping[str, Any] | None = None
    """The mechanism's, if some may have been drawn for this market."""

    @property
    def lied_file(self) -> Path:
        return self.file.with_stem(f"{self.file.stem}-lie")

    def under(self, mechanism: Mechanism) -> Mechanism:
        """`mechanism` with the arguments under which this shows."""
        return replace(mechanism, arguments=self.arguments) if self.arguments else mechanism

    def to_dict(self) -> dict[str, Any]:
        data = {"mechanism": self.mechanism, "evidence": self.evidence, "file": str(self.file)}
        lie = {"lied_file": str(self.lied_file), "lie": self.lie.to_dict()} if self.lie else {}
        return {**data, **lie}


def counterexample_of(suspicion: Suspicion) -> Counterexample | None:
    """None if the suspicion does not survive being cleared again."""
    name, market, mechanism, candidate = suspicion
    if candidate:
        lie = confirm(Referee(market, mechanism), [candidate])
        evidence = str(lie) if lie else None
    else:
        check_repeatable(mechanism, market, OFTEN)
        lie, problem = None, check_properties(market, mechanism).get(name)
        evidence = f"With everyone truthful, {problem}." if problem else None
    if evidence is None:
        return None
    file = Path(f"{name}.yaml")
    return Counterexample(market, mechanism.label, evidence, file, lie, name, mechanism.arguments)


def smaller(
    found: Counterexample, mechanism: Mechanism, seconds: float, for_audit: bool = False
) -> Counterexample:
    """The same property broken, by the same agents, in as simple a market as can be found.

    Steps are first taken at a glance, and only the last market is confirmed. If that fails, every
    step is confirmed. With `for_audit` every step is, and an audit's search must find the lie too.
    """
    mechanism, name, deadline = found.under(mechanism), found.broken, time.monotonic() + seconds
    liars = found.lie.agents if found.lie else ()

    def suspicion(market: Market, ids: tuple[str, ...], to_confirm: bool) -> Suspicion | None:
        if not ids:
            is_broken = name in check_properties(market, mechanism)
            return Suspicion(name, market, mechanism) if is_broken else None
        if not set(ids) <= set(_ids(market)):
            return None
        kind, numbers = KINDS[name], numbers_of(market, ids)
        for lie in kind.find_again(Referee(market, mechanism), numbers, to_confirm).candidates:
            truth = lie.manipulation.truth  # a search may have changed the liar's true price
            if not for_audit or kind.search(Referee(truth, mechanism), numbers, None).candidates:
                return Suspicion(name, truth, mechanism, lie)
        return None

    def seeming(market: Market) -> Market | None:
        with _other_faults_ignored():
            return seen.market if (seen := suspicion(market, liars, False)) else None
        return None

    def certain(market: Market, ids: tuple[str, ...] = liars) -> Counterexample | None:
        with _other_faults_ignored():
            return counterexample_of(seen) if (seen := suspicion(market, ids, True)) else None
        return None

    def surely(market: Market) -> Market | None:
        return sure.market if (sure := certain(market)) else None

    for failing in (surely,) if for_audit else (seeming, surely):
        if failing is surely and not certain(found.market):
            break
        small = shrink(found.market, failing, next(iter(liars), None), deadline)
        tidy = renumbered(small)
        new_ids = tuple(_ids(tidy)[number] for number in numbers_of(small, liars))
        # A mechanism may read the ids, and then they have to stay.
        if result := certain(tidy, new_ids) or certain(small):
            return result
    return found


def _other_faults_ignored() -> contextlib.suppress:
    """Another fault, in a smaller market, must not cost us the one in hand."""
    return contextlib.suppress(MechanismError, InputError)


def _ids(market: Market) -> list[str]:
    return [*market.job_ids, *market.provider_ids]


def numbers_of(market: Market, ids: Iterable[str]) -> tuple[int, ...]:
    """Agents are numbered jobs first."""
    return tuple(map(_ids(market).index, ids))


def save(name: str, found: Counterexample, mechanism: Mechanism) -> dict[Path, str]:
    """Write the market, and any lie's. Gives the command that replays each file from its folder."""
    plugin = plugin_file(mechanism.plugin) if mechanism.plugin else None
    folder = found.file.parent.resolve()  # ".." leads out of the real folder, not out of a link
    plugins = [os.path.relpath(plugin, folder)] if plugin else []
    flags = mechanism_flags(mechanism.name, found.under(mechanism).deciding_arguments, plugins)
    commands = {}

    def write(market: Market, file: Path, command: str, *more: str) -> None:
        commands[file] = shlex.join(["market-sim", command, file.name, *flags, *more])
        save_market(market, file, printable(f"{found.evidence}\nReplay it with: {commands[file]}"))

    if found.lie:
        write(found.market, found.file, "audit", "--lies", name)
        write(found.lie.market, found.lied_file, "clear")
    else:
        write(found.market, found.file, "clear" if name == "failure" else "audit")
    return commands


def mechanism_flags(
    name: str, arguments: Mapping[str, Any], plugins: Iterable[object]
) -> list[str]:
    """The words that name a mechanism to a command. Its label would lose the quotes of a text."""
    words = ["--mechanism", name]
    for key, value in arguments.items():
        words += ["--param", f"{key}={to_yaml(value, one_line=True)}"]
    for plugin in plugins:
        words += ["--plugin", str(plugin)]
    return words


def tables_in_full(market: Market) -> list[Table]:
    """The market with every digit of its prices, since a near-tie may be the point of it."""
    return tables_of(market, lambda price: f"{exact(price):,}")
