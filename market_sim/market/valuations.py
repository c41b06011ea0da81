"""What a set of hired providers is worth to a job: the built-in rules, and users' own."""

from __future__ import annotations

import contextlib
import inspect
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeVar

from market_sim.market.agents import Job, Provider
from market_sim.market.facts import MissingAttributeError, attributes_of
from market_sim.support.checks import as_name, as_number, plain, unspelled
from market_sim.support.errors import InputError, describe, users_lines, within
from market_sim.support.limits import MAX_PRICE
from market_sim.support.plugins.arguments import Arguments, check_names, parameters_of, spell
from market_sim.support.plugins.loading import home_of
from market_sim.support.plugins.registry import Registry
from market_sim.support.plugins.sources import remember_around
from market_sim.support.text import listed, number, printable, shown

Code = TypeVar("Code", bound=Callable[..., Any])
DELIVERED = "delivered_quality"
"""The attribute under which a valuation finds what a provider has delivered."""


class ValuationError(InputError):
    """A valuation raised, or gave something that is not a share, on this `market`."""

    market: Any = None
    saved: Path | None = None

    def __str__(self) -> str:
        saved = f" The market is saved in {self.saved}" if self.saved else ""
        return super().__str__() + printable(saved)


@dataclass(frozen=True)
class Valuation:
    """A function from a job and its providers to a share of the job's value, with its arguments."""

    name: str
    code: Callable[..., Any]
    arguments: Mapping[str, Any] = field(default_factory=dict, hash=False)
    sees_hidden: bool = True
    """False in a market that an agent only imagines."""

    @property
    def plugin(self) -> Callable[..., Any] | None:
        """The user's own code, if it is theirs."""
        return None if self.code in (threshold, diminishing) else self.code

    @property
    def plugins(self) -> dict[str, Callable[..., Any]]:
        return {f"valuation {self.name}": self.code} if self.plugin else {}

    @property
    def label(self) -> str:
        return Arguments((), dict(self.arguments)).label(self.name)

    @property
    def written(self) -> Any:
        """As a file names it."""
        return {self.name: dict(self.arguments)} if self.arguments else self.name

    @property
    def summary(self) -> str:
        return (inspect.getdoc(self.code) or "").partition("\n")[0]

    @cached_property
    def parameters(self) -> inspect.Signature:
        return parameters_of(self.code, 2)

    @cached_property
    def attribute(self) -> str | None:
        """The one that its parameter `attribute` names, if any."""
        parameter = self.parameters.parameters.get("attribute")
        name = self.arguments.get("attribute", parameter and parameter.default)
        return name if isinstance(name, str) else None

    def share(self, job: Job, providers: Sequence[Provider], market: object) -> float:
        """The share that these providers realise, each of whom offers some of the job's tasks."""
        if not providers:
            return 0.0
        try:
            share = self.code(job, list(providers), **self.arguments)
        except MissingAttributeError as error:
            error.problem = (
                f"valuation '{self.label}'{users_lines(error, self.code)}: {error.problem}"
            )
            raise
        except (Exception, SystemExit) as error:
            problem = f"raised {describe(error, self.code)}"
            raise self.failure(problem, job, providers, market) from error
        if type(share) is not float and (isinstance(share, numbers.Real) or _is_a_flag(share)):
            with contextlib.suppress(OverflowError):
                share = float(share)
        if type(share) is not float or not 0 <= share <= MAX_PRICE:
            remedy = "Return a finite number from 0 up."
            raise self.failure(f"gave {shown(share)}", job, providers, market, remedy)
        return share

    def steady_share(self, job: Job, providers: Sequence[Provider], market: object) -> float:
        """The same, where a user's code must give it twice."""
        share = self.share(job, providers, market)
        if self.plugin and (again := self.share(job, providers, market)) != share:
            problem = f"gave {number(share, 17)} and then {number(again, 17)}"
            raise self.failure(problem, job, providers, market, "It must be deterministic.")
        return share

    def failure(
        self,
        problem: str,
        job: Job,
        providers: Sequence[Provider],
        market: object,
        remedy: str = "",
    ) -> ValuationError:
        hires = listed((each.id for each in providers), 6)
        said = f"valuation '{self.label}' {problem} for the job {shown(job.id)} with {hires}."
        error = ValuationError(f"{said} {remedy}".rstrip())
        error.market = market
        return error

    def __reduce__(self) -> tuple[Any, ...]:
        """By name, since a worker registers the users' code before it gets any market."""
        return _restored, (self.written, self.sees_hidden)


def _restored(written: Any, sees_hidden: bool) -> Valuation:
    return replace(find_valuation(written), sees_hidden=sees_hidden)


def _is_a_flag(value: object) -> bool:
    return type(value).__module__ == "numpy" and type(value).__name__.startswith("bool")


def _qualities(job: Job, providers: Sequence[Provider], attribute: str | None) -> list[list[Any]]:
    """For each of the job's distinct tasks, those of the providers who offer it."""
    by_task: dict[str, list[Any]] = {task: [] for task in job.tasks}
    for each in providers:
        # A mechanism cannot see a hidden attribute, and then it counts as 1.
        quality = attributes_of(each).get(attribute, 1.0) if attribute else 1.0
        for task in {task for bid in each.bids for task in bid.tasks if task in by_task}:
            by_task[task].append(quality)
    return list(by_task.values())


def threshold(
    job: Job, providers: Sequence[Provider], attribute: str | None = None, needs: float = 1
) -> float:
    """A job has its value if, for each of its tasks, the qualities add up to what it needs."""
    enough = needs * (1 - 1e-12)  # so that 0.1 and 0.7 make 0.8
    return float(all(math.fsum(own) >= enough for own in _qualities(job, providers, attribute)))


def diminishing(job: Job, providers: Sequence[Provider], attribute: str | None = None) -> float:
    """Each provider does a task well with the chance of its quality, and once is enough."""
    by_task = _qualities(job, providers, attribute)
    misses = (math.prod(sorted(1 - min(max(q, 0.0), 1.0) for q in own)) for own in by_task)
    return 1 - math.fsum(misses) / len(by_task)


VALUATIONS = Registry[Valuation](
    "valuation",
    {},
    {code.__name__: partial(Valuation, code.__name__, code) for code in (threshold, diminishing)},
)


def find_valuation(data: object) -> Valuation:
    """The valuation that NAME or {NAME: ARGUMENTS} names, with its arguments checked."""
    if isinstance(data, Mapping) and len(data) == 1:
        ((name, given),) = plain(data).items()
    elif isinstance(data, str):
        name, given = as_name(data), None
    else:
        forms = "a name such as diminishing, or one with arguments such as {threshold: {needs: 2}}"
        raise InputError(f"expected a valuation: {forms}. Got {shown(data)}.")
    found, (positional, keywords) = VALUATIONS.find(name), Arguments.of(unspelled(given))
    with within(name):
        check_names(name, found.parameters, Arguments(positional, keywords))
        keywords |= zip(found.parameters.parameters, positional, strict=False)
        try:
            found.parameters.bind(**keywords)
        except TypeError as error:
            raise InputError(f"{error}. Write {spell({name: {'PARAMETER': 'VALUE'}})}.") from None
        if not found.plugin:
            _check_built_in(keywords)
    return replace(found, arguments=keywords)


def _check_built_in(keywords: dict[str, Any]) -> None:
    if not isinstance(name := keywords.get("attribute"), str | None):
        problem = f"expected an attribute's name, got {shown(name)}."
        raise InputError(f"{problem} Name each argument, as in {{needs: 2}}.", ("attribute",))
    if "needs" in keywords:
        keywords["needs"] = needs = as_number(keywords["needs"], ("needs",))
        if not needs:
            raise InputError("a job must need more than 0. Write 1, for example.", ("needs",))


def valuation(name: str) -> Callable[[Code], Code]:
    """Register your own valuation: a function of a job and the providers who serve it.

    Those are the hired providers whose bundles have any of the job's tasks, each with its hired
    bids only, and with its hidden facts among its attributes. The function returns the share of
    `job.value` that they realise. It is not called for a job that has none, whose share is 0. Any
    further parameters are given in the scenario or the market file.

    Args:
        name: What scenarios, market files and commands call it.

    Returns:
        A decorator, which leaves the function as it is.

    Examples:
        >>> @ms.valuation("a-third-each")
        ... def a_third_each(job, providers, most=3):
        ...     return min(len(providers), most) / 3
        >>> data = ms.load_market("budget-check.yaml").to_dict() | {"valuation": "a-third-each"}
        >>> market = ms.Market.from_dict(data)
        >>> market.share(market.jobs[0], market.providers)
        1.0
    """
    VALUATIONS.check_name(name)

    def register(code: Code) -> Code:
        if not callable(code) or inspect.isclass(code):
            problem = f"the valuation '{name}' must be a function of a job and its providers"
            raise InputError(f"{problem}, not {shown(code)}.")
        VALUATIONS.add(name, Valuation(name, code))
        remember_around(home_of(code))
        return code

    return register
