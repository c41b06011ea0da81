"""A market in which a property fails: how it is confirmed, shrunk and saved.

The property is one of the truthful outcome, or the claim that some kind of lie never pays.
"""

from __future__ import annotations

import contextlib
import os
import shlex
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from market_sim.incentives.confirmation import Doubts, confirm, is_likely
from market_sim.incentives.findings import Finding
from market_sim.incentives.lies import KINDS
from market_sim.incentives.noise import OFTEN, SHORTLIST, check_repeatable
from market_sim.incentives.properties import check_properties
from market_sim.incentives.random_markets import SMALL, agent_count
from market_sim.incentives.referee import Referee, Result
from market_sim.incentives.search import Candidate
from market_sim.incentives.shrink import EFFORT, renumbered, shrink
from market_sim.inputs.documents import to_yaml
from market_sim.inputs.market_files import save_market
from market_sim.market.facts import attributes_of, noting_reads
from market_sim.market.market import Market, agents_of, largest_price, tables_of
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
    is_audited: bool = True
    """Whether `audit` can be expected to find its lie again."""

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


def counterexample_of(suspicion: Suspicion, doubts: Doubts | None = None) -> Counterexample | None:
    """None if the suspicion does not survive being cleared again. See `confirm` for `doubts`."""
    _, market, mechanism, lie = suspicion
    is_large = agent_count(market) > SMALL or market.round_context.is_timeline
    if not (lie and is_large and (seen := _on_many_draws(suspicion)).by_chance):
        return _confirmed(suspicion, doubts)
    # A gain by chance takes thousands of clearings to confirm, so the market is made small first.
    if not is_likely(Referee(market, mechanism), lie):
        return None
    liars = tuple(agent.id for agent in lie.manipulation.agents)
    return _Shrinker(suspicion, liars, seen.gain, doubts=doubts).smallest()


def _confirmed(suspicion: Suspicion, doubts: Doubts | None = None) -> Counterexample | None:
    name, market, mechanism, candidate = suspicion
    if candidate:
        lie = confirm(Referee(market, mechanism), [candidate], doubts)
        evidence = str(lie) if lie else None
    else:
        check_repeatable(mechanism, market, OFTEN)
        lie, problem = None, check_properties(market, mechanism).get(name)
        evidence = f"With everyone truthful, {problem}." if problem else None
    if evidence is None:
        return None
    file, arguments = Path(f"{name}.yaml"), dict(mechanism.arguments)
    return Counterexample(market, mechanism.label, evidence, file, lie, name, arguments)


def _on_many_draws(suspicion: Suspicion) -> Result:
    assert suspicion.lie
    manipulation, prices, _ = suspicion.lie
    return Referee(suspicion.market, suspicion.mechanism).judge(manipulation, prices, SHORTLIST)


def smaller(found: Counterexample, mechanism: Mechanism, for_audit: bool = False) -> Counterexample:
    """The same property broken, by the same agents, in as simple a market as can be found.

    With `for_audit`, an audit's search must find the lie there too.
    """
    lie, start = found.lie, Suspicion(found.broken, found.market, found.under(mechanism))
    by_chance = lie.gain if lie and lie.ci_low is not None else None
    return _Shrinker(start, lie.agents if lie else (), by_chance, for_audit).smallest() or found


@dataclass
class _Shrinker:
    """Looks for one violation again in each market that `shrink` proposes."""

    start: Suspicion
    liars: tuple[str, ...]
    gain_by_chance: float | None
    for_audit: bool = False
    doubts: Doubts | None = None

    def smallest(self) -> Counterexample | None:
        """Steps are first taken at a glance, and only the last market is confirmed.

        If that fails, every step is confirmed, unless that would need thousands of draws for each.
        """
        market, by_chance = self.start.market, self.gain_by_chance is not None
        effort = EFFORT // 24 if by_chance else EFFORT  # each lie is then cleared on many draws
        ways = [self._surely] if self.for_audit else [self._seeming, self._surely]
        for failing in [self._seeming] if by_chance else ways:
            if failing == self._surely and not self._surely(market):
                break
            small = shrink(market, failing, next(iter(self.liars), None), effort)
            tidy = renumbered(small)
            new_ids = tuple(_ids(tidy)[number] for number in numbers_of(small, self.liars))
            # A mechanism may read the ids, and then they have to stay.
            if result := self._certain(tidy, new_ids) or self._certain(small, self.liars):
                return result
        return None

    def _seeming(self, market: Market) -> Market | None:
        with _other_faults_ignored():
            return seen.market if (seen := self._suspicion(market, self.liars, False)) else None
        return None

    def _surely(self, market: Market) -> Market | None:
        return sure.market if (sure := self._certain(market, self.liars)) else None

    def _certain(self, market: Market, ids: tuple[str, ...]) -> Counterexample | None:
        with _other_faults_ignored():
            seen = self._suspicion(market, ids, True)
            return _confirmed(seen, self.doubts) if seen else None
        return None

    def _suspicion(
        self, market: Market, ids: tuple[str, ...], to_confirm: bool
    ) -> Suspicion | None:
        name, first, mechanism, _ = self.start
        if _strays(market, mechanism) > _strays(first, mechanism):
            return None
        if not ids:
            is_broken = name in check_properties(market, mechanism)
            return Suspicion(name, market, mechanism) if is_broken else None
        if not set(ids) <= set(_ids(market)):
            return None
        kind, numbers = KINDS[name], numbers_of(market, ids)
        for lie in kind.find_again(Referee(market, mechanism), numbers, to_confirm).candidates:
            truth = lie.manipulation.truth  # a search may have changed the liar's true price
            seen = Suspicion(name, truth, mechanism, lie)
            if not (to_confirm or self._keeps_its_gain(seen)):
                continue
            if (
                not self.for_audit
                or kind.search(Referee(truth, mechanism), numbers, None).candidates
            ):
                return seen
        return None

    def _keeps_its_gain(self, seen: Suspicion) -> bool:
        """A gain by chance cannot be confirmed if it dwindles beside the market's prices."""
        if self.gain_by_chance is None or not (result := _on_many_draws(seen)).by_chance:
            return True
        before, now = (largest_price(each.market) for each in (self.start, seen))
        return result.gain * before >= self.gain_by_chance * now / 2


def _strays(market: Market, mechanism: Mechanism) -> int:
    """How many attributes are outside their declared ranges, as rounding may put them."""
    return sum(
        not fact.can_be(value)
        for agent in (agents_of(market) if mechanism.attributes else ())
        for name, value in attributes_of(agent).items()
        if (fact := mechanism.attributes.get(name))
    )


@contextlib.contextmanager
def _other_faults_ignored() -> Iterator[None]:
    """Another fault in a smaller market, or an attribute that it lacks, is not our concern."""
    with contextlib.suppress(MechanismError, InputError), noting_reads(None):
        yield


def _ids(market: Market) -> list[str]:
    return [*market.job_ids, *market.provider_ids]


def numbers_of(market: Market, ids: Iterable[str]) -> tuple[int, ...]:
    """Agents are numbered jobs first."""
    return tuple(map(_ids(market).index, ids))


def save(name: str, found: Counterexample, mechanism: Mechanism) -> dict[Path, str]:
    """Write the market, and any lie's. Gives the command that replays each file from its folder."""
    code = replace(mechanism, valuation=found.market.round_context.valuation).plugins.values()
    folder = found.file.parent.resolve()  # ".." leads out of the real folder, not out of a link
    plugins = dict.fromkeys(
        os.path.relpath(file, folder) for file in map(plugin_file, code) if file
    )
    flags = mechanism_flags(mechanism.name, found.under(mechanism).deciding_arguments, plugins)
    commands = {}

    def write(market: Market, file: Path, command: str, *more: str) -> None:
        commands[file] = shlex.join(["market-sim", command, file.name, *flags, *more])
        save_market(market, file, printable(f"{found.evidence}\nReplay it with: {commands[file]}"))

    if found.lie:
        command = ("audit", "--lies", name) if found.is_audited else ("clear",)
        write(found.market, found.file, *command)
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
