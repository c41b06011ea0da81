"""A whole check: the search, the scorecard, and the files that go with it."""

from __future__ import annotations

import contextlib
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from market_sim.incentives.counterexample import Counterexample, save
from market_sim.incentives.lies import KINDS, PRICE, STAY
from market_sim.incentives.market_search import compile_kernels
from market_sim.incentives.properties import PROPERTIES
from market_sim.incentives.schedule import SearchSchedule, Subject, carry_out
from market_sim.incentives.scorecard import (
    Outcomes,
    PropertyResult,
    Scorecard,
    counterexamples_of,
    page_of,
)
from market_sim.market.market import Market
from market_sim.market.outcome import Outcome
from market_sim.mechanisms.mechanism import BUDGET_FEASIBLE, Mechanism
from market_sim.support.errors import InputError, MechanismError

EVERY_PROPERTY = (*PROPERTIES, BUDGET_FEASIBLE, *KINDS)
PAGE = "check.html"
_ENOUGH_TO_TELL = 20
"""If so many markets allow no lie of some kind, the mechanism's assumptions rule that kind out."""


def claimed_by(mechanism: Mechanism) -> set[str]:
    claimed = {"feasible", *mechanism.claims}
    if "truthful" in claimed:
        claimed |= {PRICE.name, STAY.name} if mechanism.has_memory else {PRICE.name}
    return claimed


def check(
    subject: Subject,
    seconds: float,
    workers: int,
    origin: str,
    folder: Path | None,
    with_page: bool,
    on_progress: Callable[[float], None],
) -> Scorecard:
    """`origin` says where the markets come from. The default `folder` is a temporary one."""
    mechanism, began = subject.mechanism, time.monotonic()
    if folder:
        check_folder(folder)
    compile_kernels(mechanism)
    left = max(seconds - (time.monotonic() - began), 0.6 * seconds)
    names = [name for name in EVERY_PROPERTY if name != BUDGET_FEASIBLE or mechanism.has_budget]
    schedule, began = SearchSchedule(names, seconds), time.monotonic()
    carry_out(
        schedule,
        subject,
        workers,
        left,
        lambda: on_progress(min((time.monotonic() - began) / left, 1)),
    )
    method = f"The markets were {origin}, with seed {subject.seed}."
    if folder is None and (schedule.counterexamples or schedule.breakdowns):
        folder = Path(tempfile.mkdtemp(prefix="market-sim-"))
    card = _scorecard(mechanism, schedule, names, method, folder or Path())
    commands: dict[Path, str] = {}
    try:
        for name, found in counterexamples_of(card):
            commands |= save(name, found, mechanism)
        if folder and with_page:
            card = replace(card, page=folder / PAGE)
            folder.mkdir(parents=True, exist_ok=True)
            with (folder / PAGE).open("x", encoding="utf-8") as file:
                file.write(page_of(card, _outcomes(mechanism, schedule), commands))
    except OSError as error:
        problem = f"cannot write there: {error.strerror}. Name another folder."
        raise InputError(problem, file=str(folder)) from None
    return card


def check_folder(folder: Path) -> None:
    """Refuse a folder in which something would be overwritten, before any work is done."""
    if any(place.exists() and not place.is_dir() for place in (folder, *folder.parents)):
        raise InputError("this, or a part of it, is a file. Name a folder.", file=str(folder))
    stems = (f"{name}{end}" for name in EVERY_PROPERTY for end in ("", "-lie"))
    ours = [folder / PAGE, *(folder / f"{stem}.yaml" for stem in stems)]
    for path in (*filter(Path.exists, ours), *folder.glob("failure-?.yaml")):
        problem = f"{path.name} is there already. Name another folder, or delete that file."
        raise InputError(problem, file=str(folder))


def _scorecard(
    mechanism: Mechanism, schedule: SearchSchedule, names: list[str], method: str, folder: Path
) -> Scorecard:
    failures = [
        Counterexample(
            market, mechanism.label, f"The mechanism {problem}.", folder / f"failure-{n}.yaml"
        )
        for n, (problem, market) in enumerate(schedule.breakdowns.values(), 1)
    ]
    broken = {"feasible": failures[0]} if failures else {}
    for name, found in schedule.counterexamples.items():
        broken[name] = found._replace(file=folder / found.file)
    claimed, counts = claimed_by(mechanism), (schedule.markets, schedule.traded, schedule.tried)
    results = {}
    for name in names:
        markets, traded, tried = (count[name] for count in counts)
        results[name] = PropertyResult(name in claimed, markets, traded, tried, broken.get(name))
    reasons = {} if mechanism.has_budget else {BUDGET_FEASIBLE: "the mechanism has no budget"}
    for name in KINDS:
        if results[name].markets >= _ENOUGH_TO_TELL and not (results[name].tried or failures):
            reasons[name] = "none of the markets that the mechanism is meant for allowed such a lie"
    return Scorecard(mechanism.label, results, reasons, failures, method, EVERY_PROPERTY)


def _outcomes(mechanism: Mechanism, schedule: SearchSchedule) -> Outcomes:
    def outcome(found: Counterexample, market: Market) -> Outcome | None:
        rule = found.under(mechanism)
        with contextlib.suppress(MechanismError), contextlib.redirect_stdout(None):
            return rule.outcome(market, rule.allocate(market, check_cover=False))
        return None

    return {
        name: (
            outcome(found, found.market),
            outcome(found, found.lie.market) if found.lie else None,
        )
        for name, found in schedule.counterexamples.items()
    }
