"""A worker's part of a proof: deciding the properties on a few shapes."""

from __future__ import annotations

import contextlib
import itertools
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from market_sim.incentives.counterexample import (
    Counterexample,
    Suspicion,
    counterexample_of,
    numbers_of,
    smaller,
)
from market_sim.incentives.coverage import lacking_attributes
from market_sim.incentives.crew import Subject
from market_sim.incentives.guard import Breakdown, Guard, keep_smallest
from market_sim.incentives.lies import KINDS
from market_sim.incentives.lies.pair import Pair
from market_sim.incentives.lies.price import OneReport
from market_sim.incentives.market_search import OutOfTime
from market_sim.incentives.noise import check_repeatable
from market_sim.incentives.proving.advice import cannot_run
from market_sim.incentives.proving.claims import Violation, violations
from market_sim.incentives.proving.grid import GridOutcomes
from market_sim.incentives.proving.paths import OpenMarket, Paths, Unexplained, UsesChance
from market_sim.incentives.proving.regions import SolverGaveUp, regions_of
from market_sim.incentives.proving.shapes import Shape
from market_sim.incentives.proving.symbols import NotSymbolic, StalePrice
from market_sim.incentives.referee import Referee
from market_sim.incentives.search import Candidate
from market_sim.market.facts import (
    AttributeReads,
    Facts,
    MissingAttributeError,
    Record,
    noting_reads,
)
from market_sim.market.market import in_round, with_valuation
from market_sim.market.shares import check_valuation
from market_sim.mechanisms.mechanism import Mechanism, OutsideAssumptions
from market_sim.support.errors import MechanismError
from market_sim.support.plugins.global_draws import watching_draws

CHANCE = (
    "The mechanism draws random numbers, and only a deterministic one can be proved. Use check."
)
MEMORY = "The mechanism remembers earlier rounds, and only one round can be proved. Use check."
UNEXPLAINED = (
    "On some prices, the code gave one outcome on symbols and another on floats, and rounding at "
    "a tie does not explain it."
)
_NOT_REPLAYED = (
    "A violation in exact arithmetic did not show when its market was cleared with floats. It "
    "may come from a rounded constant: divide by w in place of multiplying by 1 / w."
)
_FEW_VALUES = 3


@dataclass
class Decided:
    """What came of a task."""

    accepted: int = 0
    """The shapes that the mechanism is meant for."""
    is_complete: bool = False
    found: dict[str, Counterexample] = field(default_factory=dict)
    doubts: dict[str, str] = field(default_factory=dict)
    """By property, why it can no longer be proved, although it is not refuted."""
    breakdowns: Sequence[Breakdown] = ()
    not_symbolic: str = ""
    """Why the code cannot run on symbols."""
    dead_end: str = ""
    """Why no other shape and no grid could decide anything either."""


class ProofTask(NamedTuple):
    """Decide these properties on these shapes: on symbols, or on a `grid` if there is one."""

    number: int
    shapes: Sequence[Shape]
    properties: tuple[str, ...]
    grid: Sequence[float]

    @property
    def is_search(self) -> bool:
        return True

    def run(self, subject: Subject, mechanism: Mechanism, guard: Guard) -> Decided:
        decided, reads, drew = Decided(), AttributeReads(), dict[str, str]()
        try:
            with watching_draws(drew), noting_reads(reads):
                for shape in self.shapes:
                    markets = _with_attributes(shape, mechanism)
                    accepted = [self._decide(each, mechanism, guard, decided) for each in markets]
                    decided.accepted += any(accepted)
            decided.is_complete = True
        except OutOfTime:
            pass
        except NotSymbolic as stop:
            can_fix = mechanism.single_requester and self.shapes[0].values is None
            decided.not_symbolic = cannot_run(stop.what, stop.place, can_fix)
        except Unexplained:
            decided.not_symbolic = UNEXPLAINED
            decided.doubts = dict.fromkeys(self.properties, UNEXPLAINED)
        except (UsesChance, StalePrice) as error:
            decided.dead_end = CHANCE if isinstance(error, UsesChance) else MEMORY
        except MissingAttributeError as error:
            reads.raised.add(error.name)
        if lacking := lacking_attributes(mechanism, reads, can_take_scenario=False):
            decided.dead_end = lacking
        decided.dead_end = CHANCE if drew else decided.dead_end
        decided.breakdowns = guard.take_breakdowns()
        return decided

    def _decide(
        self, market: OpenMarket, mechanism: Mechanism, guard: Guard, decided: Decided
    ) -> bool:
        """Note in `decided` what fails in this market. Gives whether the mechanism accepts it."""
        names = [name for name in self.properties if name not in decided.found]
        if mechanism.valuation:
            check_valuation(market.at([1] * market.unknowns))
        try:
            if self.grid:
                outcomes = GridOutcomes(market, mechanism, self.grid)
                if mechanism.plugin and outcomes.cleared.all():
                    check_repeatable(mechanism, market.at([self.grid[-1]] * market.unknowns), 1)
                for name in names:
                    _refute(name, outcomes.violations(name), mechanism, decided)
                return bool(outcomes.cleared.any())
            paths = Paths(market, mechanism, guard)
            tree = regions_of(market.unknowns).tree(paths.follow)
            for name in names:
                _refute(
                    name, violations(name, tree, market, mechanism, guard.at), mechanism, decided
                )
            return paths.is_accepted
        except OutsideAssumptions:  # the guard has noted a hang, or two answers
            decided.doubts |= dict.fromkeys(names, "The mechanism failed on some markets.")
        except MechanismError as error:
            keep_smallest(guard.breakdowns, Breakdown(error.problem, error.market))
        except SolverGaveUp as error:
            if time.monotonic() > guard.at - 0.1:
                raise OutOfTime from None
            decided.doubts |= dict.fromkeys(names, f"The solver gave up: {error}.")
        return True


def _refute(name: str, seen: Iterable[Violation], mechanism: Mechanism, decided: Decided) -> None:
    """Keep the first violation that ordinary clearing confirms, made as small as it can be."""
    for market, liars, reports in seen:
        manipulation = (OneReport if name == "price" else Pair)(market, liars)
        suspicion = Suspicion(
            name, market, mechanism, Candidate(manipulation, reports) if liars else None
        )
        with contextlib.suppress(OutsideAssumptions):
            if found := counterexample_of(suspicion):
                decided.found[name] = found._replace(is_audited=False)
                decided.found[name] = _with_audit(smaller(found, mechanism), mechanism)
                return
        decided.doubts[name] = _NOT_REPLAYED


def _with_audit(found: Counterexample, mechanism: Mechanism) -> Counterexample:
    """A search may miss what a proof finds, and the saved file must not say that it will not."""
    if not found.lie:
        return found
    liars, referee = numbers_of(found.market, found.lie.agents), Referee(found.market, mechanism)
    return found._replace(
        is_audited=bool(KINDS[found.broken].search(referee, liars, None).candidates)
    )


def attribute_values(mechanism: Mechanism) -> dict[str, list[float | str]]:
    """Every choice of each declared attribute, or a few values of one that has a range."""
    drawn = {name: fact for name, fact in mechanism.attributes.items() if fact}
    return {name: fact.choices() or fact.landmarks()[:_FEW_VALUES] for name, fact in drawn.items()}


class _WatchedFacts(Facts):
    """Notes whose facts are read."""

    def __init__(self, records: Sequence[Record], read: set[int]) -> None:
        super().__init__(lambda: records)
        self._read = read

    def of(self, agent: int) -> Record:
        self._read.add(agent)
        return super().of(agent)


def _with_attributes(shape: Shape, mechanism: Mechanism) -> Iterator[OpenMarket]:
    """The shape with each choice of attributes. Those of jobs vary only if the code reads them."""
    market, has_values = (
        with_valuation(shape.market(), mechanism.valuation),
        shape.values is not None,
    )
    if not (values := attribute_values(mechanism)):
        yield OpenMarket(market, has_values)
        return
    choices: list[Mapping[str, Any]] = [
        {"attributes": dict(zip(values, each, strict=True))}
        for each in itertools.product(*values.values())
    ]
    read = set[int]()
    for jobs in itertools.product(choices, repeat=len(shape.jobs)):
        for providers in itertools.product(choices, repeat=len(shape.providers)):
            facts = _WatchedFacts([*jobs, *providers], read)
            yield OpenMarket(in_round(market, facts, market.round_context), has_values)
        if min(read, default=len(jobs)) >= len(jobs):
            return
