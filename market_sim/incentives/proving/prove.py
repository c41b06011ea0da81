"""A whole proof: the work on every shape, the result, and the files of its refutations."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from market_sim.incentives.check import check_folder, failures_of, writing_into
from market_sim.incentives.counterexample import save
from market_sim.incentives.coverage import UNDECIDED
from market_sim.incentives.crew import Subject, carry_out
from market_sim.incentives.proving.advice import cannot_run
from market_sim.incentives.proving.claims import PROVABLE
from market_sim.incentives.proving.grid import default_grid
from market_sim.incentives.proving.proof import (
    HOLDS_ON_GRID,
    PROVED,
    REFUTED,
    Proof,
    ProofResult,
    refutations_of,
)
from market_sim.incentives.proving.schedule import ProofSchedule
from market_sim.incentives.proving.shapes import Sizes
from market_sim.incentives.proving.statement import statement
from market_sim.incentives.proving.tasks import MEMORY, attribute_values
from market_sim.incentives.proving.watching import forget_scans
from market_sim.mechanisms.mechanism import BUDGET_FEASIBLE, Mechanism
from market_sim.support import limits
from market_sim.support.checks import as_choice
from market_sim.support.errors import InputError
from market_sim.support.text import number


def prove(
    subject: Subject,
    picked: Sequence[str] | None,
    sizes: Sizes,
    values: Sequence[float],
    grid: Sequence[float],
    seconds: float,
    workers: int,
    folder: Path | None,
    on_progress: Callable[[float], None],
) -> Proof:
    """The default `folder` is a temporary one. Ctrl-C ends the work, and the rest goes on."""
    mechanism = subject.mechanism
    names = _properties(mechanism, picked)
    _check_request(mechanism, sizes, values, grid)
    if folder:
        check_folder(folder, PROVABLE)
    needs_grid = mechanism.uses_solver and not grid
    schedule = ProofSchedule(names, sizes, values, default_grid(sizes) if needs_grid else grid)
    if needs_grid:
        schedule.not_symbolic = cannot_run("solver", None, False)
    was_interrupted = False
    forget_scans()
    try:
        if mechanism.has_memory:
            schedule.dead_end = MEMORY
        else:
            carry_out(
                schedule, subject, workers, seconds, lambda _: on_progress(schedule.share_done)
            )
    except KeyboardInterrupt:
        was_interrupted = True
    if folder is None and (schedule.found or schedule.breakdowns):
        folder = Path(tempfile.mkdtemp(prefix="market-sim-"))
    proof = _proof(mechanism, schedule, seconds, was_interrupted, folder or Path())
    with writing_into(folder):
        for name, found in refutations_of(proof):
            save(name, found, mechanism)
    return proof


def _properties(mechanism: Mechanism, picked: Sequence[str] | None) -> list[str]:
    if picked is None:
        return [name for name in PROVABLE if name in mechanism.claimed]
    for name in picked:
        as_choice(name, PROVABLE, ("properties",))
    if BUDGET_FEASIBLE in picked and not mechanism.has_budget:
        problem = f"{mechanism.name} claims no budget. Leave out {BUDGET_FEASIBLE}."
        raise InputError(problem, ("properties",))
    return [name for name in PROVABLE if name in picked]


def _check_request(
    mechanism: Mechanism, sizes: Sizes, values: Sequence[float], grid: Sequence[float]
) -> None:
    if values and not mechanism.single_requester:
        problem = (
            f"under {mechanism.name} values are reports, and so cannot be fixed. Leave this out."
        )
        raise InputError(problem, ("values",))
    versions = math.prod(map(len, attribute_values(mechanism).values()))
    sizes.check(len(values) or 1, versions)
    if grid:
        clearings = sizes.shape_count(len(values) or len(grid), len(grid) * versions)
        remedy = (
            f"There are {number(sizes.shape_count())} shapes: use fewer prices or smaller sizes"
        )
        limits.GRID_MARKETS.check(clearings, ("grid",), remedy)


def _proof(
    mechanism: Mechanism,
    schedule: ProofSchedule,
    seconds: float,
    was_interrupted: bool,
    folder: Path,
) -> Proof:
    failures = failures_of(mechanism, schedule.breakdowns.values(), folder)
    found = {name: each._replace(file=folder / each.file) for name, each in schedule.found.items()}
    if failures:
        found.setdefault("feasible", failures[0])
    has_range = any(fact and fact.choices() is None for fact in mechanism.attributes.values())

    def doubt_about(name: str) -> str:
        if reason := schedule.dead_end or schedule.doubts.get(name):
            return reason
        if failures:
            return "The mechanism failed on some markets, so nothing holds in all of them."
        if was_interrupted:
            return "The proof was interrupted."
        if schedule.covered != schedule.sizes:
            return (
                f"Time ran out after {number(seconds)} seconds, with {schedule.share_done:.0%} of "
                "the shapes done, so no claim is decided at the sizes asked for. Give it more "
                "--seconds, or ask for smaller sizes."
            )
        return (
            ""
            if schedule.shapes
            else "The mechanism accepts none of these markets. Try larger sizes."
        )

    results, notes = {}, [schedule.not_symbolic]
    for name in (name for name in PROVABLE if name in schedule.properties or name in found):
        if name in found:
            results[name] = ProofResult(REFUTED, found[name])
        elif doubt := doubt_about(name):
            results[name] = ProofResult(UNDECIDED)
            notes.append(doubt)
        else:
            results[name] = ProofResult(HOLDS_ON_GRID if schedule.grid or has_range else PROVED)
            if has_range:
                notes.append(
                    "An attribute has a range, which was only sampled. Declare a `choice`."
                )
    return Proof(
        mechanism.label,
        "grid" if schedule.grid else "symbolic",
        (schedule.covered or Sizes())._asdict() | {"shapes": schedule.shapes},
        results,
        statement(mechanism, schedule, {name: each.status for name, each in results.items()}),
        list(dict.fromkeys(filter(None, notes))),
        failures,
        sorted(mechanism.claimed - results.keys()),
        was_interrupted,
    )
