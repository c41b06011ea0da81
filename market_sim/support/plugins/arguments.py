"""The arguments that a user gives to a mechanism or a policy: checking them, and spelling them."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from market_sim.support.errors import InputError, UnknownNameError
from market_sim.support.text import exact, shown, suggestion

_Kind = inspect.Parameter


class Arguments(NamedTuple):
    """What follows a name: nothing, one value as in {scale: 2}, or values by keyword."""

    positional: tuple[Any, ...]
    keywords: dict[str, Any]

    @classmethod
    def of(cls, given: Any) -> Arguments:
        if isinstance(given, Mapping):
            return cls((), dict(given))
        return cls(() if given is None else (given,), {})

    def label(self, name: str) -> str:
        """The name with its arguments, such as scale(1.2), for tables and figures."""
        named = (f"{key}={spell(value)}" for key, value in sorted(self.keywords.items()))
        parts = [*map(spell, self.positional), *named]
        return f"{name}({', '.join(parts)})" if parts else name


def parameters_of(
    code: Callable[..., Any], first: int = 0, supplied: Iterable[str] = ()
) -> inspect.Signature:
    """The parameters that a user may give: all but the `first` few and those `supplied`."""
    try:
        parameters = list(inspect.signature(code).parameters.values())
    except (TypeError, ValueError):  # compiled code may not say what it takes
        return inspect.Signature()
    rest = (p for i, p in enumerate(parameters) if i >= first or p.kind is _Kind.VAR_POSITIONAL)
    return inspect.Signature([p for p in rest if p.name not in supplied])


def check_names(name: str, parameters: inspect.Signature, given: Arguments) -> None:
    """Refuse an argument that no parameter is there to take."""
    every = parameters.parameters.values()
    names = [p.name for p in every if p.kind not in (_Kind.VAR_POSITIONAL, _Kind.VAR_KEYWORD)]
    takes_any = any(p.kind is _Kind.VAR_KEYWORD for p in every)
    for key in () if takes_any else given.keywords:
        if key not in names:
            remedy = suggestion(key, names) if names else f"{name} takes none, so remove it."
            raise UnknownNameError(f"unknown parameter {shown(key)}. {remedy}", (key,))
    if given.positional and not every:
        raise InputError(
            f"{name} takes no argument, and got {shown(*given.positional)}. Write `{name}`."
        )


def check_arguments(
    name: str, parameters: inspect.Signature, given: Arguments, example: Any = None
) -> None:
    """Refuse an unknown or a missing argument. `example` is shown in the remedy."""
    check_names(name, parameters, given)
    try:
        parameters.bind(*given.positional, **given.keywords)
    except TypeError as error:
        value = "…" if example is None else spell(example)
        raise InputError(f"{error}. Write `{{{name}: {value}}}`.") from None


def spell(value: Any) -> str:
    """A value as YAML would have it, without quotes."""
    if isinstance(value, list):
        return f"[{', '.join(map(spell, value))}]"
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{key}: {spell(item)}' for key, item in value.items())}}}"
    return str(exact(value) if isinstance(value, float) else value)
