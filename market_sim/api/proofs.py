"""Proving a mechanism's claims on small markets."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from market_sim.api.mechanisms import NamedMechanism, under_valuation, using
from market_sim.api.searches import PathLike, unless_interrupted
from market_sim.incentives.crew import Subject, patience_for
from market_sim.incentives.not_tried import DEFAULT_SECONDS
from market_sim.support.checks import as_number, as_path, as_seconds, as_whole
from market_sim.support.errors import InputError
from market_sim.support.progress import Progress
from market_sim.support.text import shown
from market_sim.workers.processes import cores
from market_sim.workers.serialization import note_scripts

if TYPE_CHECKING:
    from market_sim.incentives.proving.proof import Proof


def prove(
    mechanism: NamedMechanism,
    *,
    jobs: int = 2,
    providers: int = 3,
    tasks: int = 2,
    size: int = 2,
    properties: Iterable[str] | None = None,
    values: Iterable[float] | None = None,
    grid: Iterable[float] | None = None,
    valuation: NamedMechanism | None = None,
    seconds: float = DEFAULT_SECONDS,
    out: PathLike | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> Proof:
    """Prove or refute a mechanism's claims for all real prices, in every small market of one round.

    Args:
        mechanism: A name such as "clock-mm", or one with arguments: {"mine": {"reserve": 9}}.
        jobs: The most jobs in a market.
        providers: The most providers. Each has one bid.
        tasks: The most task types.
        size: The most tasks in a job or a bundle.
        properties: Some of "feasible", "individually_rational", "budget_balanced",
            "budget_feasible", "price" and "pair". The default is those that the mechanism claims.
        values: Under a single requester, the only values that a job may have.
        grid: Prices to try in every combination, in place of a proof.
        valuation: How jobs are valued, such as {"diminishing": {"attribute": "quality"}}. The
            default is the mechanism's own.
        seconds: The longest to work, not counting start-up.
        out: A folder for the counterexamples. Without it, they are saved in a temporary one.
        workers: How many processes to use. The default is one for each core.
        progress: Whether to show progress on standard error.

    Returns:
        Each property's `status`, the sizes that were `covered`, and a `statement` to quote.

    Examples:
        >>> proof = ms.prove("imc-ss", jobs=1, tasks=1, workers=1, progress=False)
        >>> proof.properties["price"].status, proof.properties["feasible"].status
        ('refuted', 'proved')
    """
    sizes = jobs, providers, tasks, size
    options = properties, values, grid, valuation, seconds, out, workers, progress
    return unless_interrupted(proof_of(mechanism, sizes, *options))


def proof_of(
    mechanism: NamedMechanism,
    sizes: tuple[int, int, int, int],
    properties: Iterable[str] | None,
    values: Iterable[object] | None,
    grid: Iterable[object] | None,
    valuation: NamedMechanism | None,
    seconds: float,
    out: PathLike | None,
    workers: int | None,
    progress: bool = True,
) -> Proof:
    """`prove`, for the command too, which shows what was finished before Ctrl-C."""
    from market_sim.incentives.proving.prove import prove as prove_all
    from market_sim.incentives.proving.shapes import Sizes

    most = Sizes._make(as_whole(n, (key,), 1) for key, n in zip(Sizes._fields, sizes, strict=True))
    picked = None if properties is None else list(map(str, _items(properties, "properties")))
    fixed, prices = _prices(values, "values"), _prices(grid, "grid")
    if len(prices) == 1:
        raise InputError("one price leaves no lie to try. Give several, such as 1,2,5.", ("grid",))
    seconds, folder = (
        as_seconds(seconds, ("seconds",)),
        None if out is None else as_path(out, ("out",)),
    )
    count = cores() if workers is None else as_whole(workers, ("workers",), least=1)
    note_scripts()
    with using(mechanism, or_example=True) as rule, Progress("Proving", 1, progress) as bar:
        subject = Subject(
            under_valuation(rule, valuation, True), 0, None, patience_for(seconds), {}
        )
        return prove_all(subject, picked, most, fixed, prices, seconds, count, folder, bar.update)


def _items(given: object, name: str) -> list[object]:
    """From a list, or from one text with commas."""
    if isinstance(given, str):
        given = [each.strip() for each in given.split(",")]
    if not isinstance(given, Iterable) or not (items := list(given)):
        raise InputError(f"expected a list with something in it, got {shown(given)}.", (name,))
    return items


def _prices(given: object, name: str) -> list[float]:
    items = () if given is None else _items(given, name)
    return sorted({as_number(each, (name,)) for each in items})
