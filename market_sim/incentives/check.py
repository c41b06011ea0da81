"""A whole check: the search, the scorecard, and the files that go with it."""

from __future__ import annotations

import contextlib
import tempfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from market_sim.incentives.counterexample import Counterexample, save
from market_sim.incentives.coverage import lacking_attributes
from market_sim.incentives.crew import Subject, carry_out
from market_sim.incentives.guard import Breakdown
from market_sim.incentives.lies import KINDS, PRICE, STAY
from market_sim.incentives.not_tried import (
    INTERRUPTED,
    SELDOM_TRADES,
    Origin,
    not_tried,
    out_of_time,
)
from market_sim.incentives.properties import PROPERTIES
from market_sim.incentives.schedule import SearchSchedule
from market_sim.incentives.scorecard import (
    Outcomes,
    PropertyResult,
    Scorecard,
    counterexamples_of,
    page_of,
)
from market_sim.market.facts import AttributeReads
from market_sim.market.market import Market
from market_sim.market.outcome import Outcome
from market_sim.mechanisms.mechanism import BUDGET_FEASIBLE, Mechanism
from market_sim.support.errors import InputError, MechanismError

EVERY_PROPERTY = (*PROPERTIES, BUDGET_FEASIBLE, *KINDS)
PAGE = "check.html"
_ENOUGH_TO_TELL = 20
"""If so many markets allow no lie of some kind, the mechanism's assumptions rule that kind out."""


def check(
    subject: Subject,
    markets: int | None,
    seconds: float,
    workers: int,
    origin: Origin,
    folder: Path | None,
    with_page: bool,
    on_progress: Callable[[float], None],
) -> Scorecard:
    """The default `folder` is a temporary one. Ctrl-C ends the search, and the rest goes on."""
    mechanism = subject.mechanism
    if folder:
        check_folder(folder, EVERY_PROPERTY)
    names = [name for name in EVERY_PROPERTY if name not in _not_applicable(mechanism)]
    schedule = SearchSchedule(names, mechanism.claimed, markets)
    try:
        carry_out(
            schedule,
            subject,
            workers,
            seconds,
            lambda time_used: on_progress(max(time_used, schedule.share_done)),
        )
        cut_short = out_of_time(seconds, schedule.seconds_needed() / workers)
    except KeyboardInterrupt:
        cut_short = INTERRUPTED
    schedule.end()
    found_any = any(each.counterexample for each in schedule.searches.values())
    if folder is None and (found_any or schedule.breakdowns):
        folder = Path(tempfile.mkdtemp(prefix="market-sim-"))
    card = _scorecard(subject, schedule, origin, cut_short, folder or Path())
    commands: dict[Path, str] = {}
    with writing_into(folder):
        for name, found in counterexamples_of(card):
            commands |= save(name, found, mechanism)
        if folder and with_page:
            card = replace(card, page=folder / PAGE)
            folder.mkdir(parents=True, exist_ok=True)
            with (folder / PAGE).open("x", encoding="utf-8") as file:
                file.write(page_of(card, _outcomes(mechanism, schedule), commands))
    return card


@contextlib.contextmanager
def writing_into(folder: Path | None) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        problem = f"cannot write there: {error.strerror}. Name another folder."
        raise InputError(problem, file=str(folder)) from None


def check_folder(folder: Path, names: Iterable[str]) -> None:
    """Refuse a folder in which something would be overwritten, before any work is done."""
    if any(place.exists() and not place.is_dir() for place in (folder, *folder.parents)):
        raise InputError("this, or a part of it, is a file. Name a folder.", file=str(folder))
    stems = (f"{name}{end}" for name in names for end in ("", "-lie"))
    ours = [folder / PAGE, *(folder / f"{stem}.yaml" for stem in stems)]
    for path in (*filter(Path.exists, ours), *folder.glob("failure-?.yaml")):
        problem = f"{path.name} is there already. Name another folder, or delete that file."
        raise InputError(problem, file=str(folder))


def _not_applicable(mechanism: Mechanism) -> dict[str, str]:
    """The properties that are not searched, each with the reason."""
    reasons = {} if mechanism.has_budget else {BUDGET_FEASIBLE: "the mechanism has no budget"}
    idle = (name for name, kind in KINDS.items() if not kind.applies_to(mechanism))
    return reasons | dict.fromkeys(idle, "the mechanism declares no attribute as reported")


def failures_of(
    mechanism: Mechanism, breakdowns: Iterable[Breakdown], folder: Path
) -> list[Counterexample]:
    return [
        Counterexample(
            market, mechanism.label, f"The mechanism {problem}.", folder / f"failure-{n}.yaml"
        )
        for n, (problem, market) in enumerate(breakdowns, 1)
    ]


def _scorecard(
    subject: Subject, schedule: SearchSchedule, origin: Origin, cut_short: str, folder: Path
) -> Scorecard:
    """`cut_short` says why a search that is still open was not finished."""
    mechanism, searches, reads = subject.mechanism, schedule.searches, AttributeReads()
    failures = failures_of(mechanism, schedule.breakdowns.values(), folder)
    for search in searches.values():
        reads.include(search.coverage.reads)
    lacking, results = lacking_attributes(mechanism, reads), dict[str, PropertyResult]()
    for name, search in searches.items():
        found, coverage = search.counterexample, search.coverage
        found = found._replace(file=folder / found.file) if found else None
        if name == "feasible" and failures and not found:
            found = failures[0]
        counts = coverage.markets, coverage.traded, coverage.tried
        results[name] = result = PropertyResult(name in mechanism.claimed, *counts, found)
        result.wanted = search.wanted
        if not found and (lacking or not search.has_survived):
            result.shortfall = lacking or (cut_short if search.is_open else SELDOM_TRADES)

    reasons, price = _not_applicable(mechanism), results[PRICE.name]
    for name in KINDS.keys() & results.keys():
        if results[name].markets >= _ENOUGH_TO_TELL and not (results[name].tried or failures):
            reasons[name] = "none of the markets that the mechanism is meant for allowed such a lie"
    if mechanism.has_memory and price.shortfall == SELDOM_TRADES and not price.traded:
        stay = results[STAY.name]
        results[PRICE.name] = price = price._replace(exhibit=stay.exhibit)
        price.wanted, price.shortfall, price.follows_stay = stay.wanted, stay.shortfall, True
    return Scorecard(
        mechanism.label,
        results,
        {name: reasons[name] for name in EVERY_PROPERTY if name in reasons},
        failures,
        f"The markets were {origin.words}, with seed {subject.seed}.",
        EVERY_PROPERTY,
        not_tried=list(not_tried(mechanism, searches, origin, lacking)),
        was_interrupted=cut_short == INTERRUPTED,
    )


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
        for name, found in ((name, each.counterexample) for name, each in schedule.searches.items())
        if found
    }
