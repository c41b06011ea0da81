"""Options that several commands share."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from market_sim.support.checks import user_path
from market_sim.support.plugins.loading import load_plugin


def path_argument(metavar: str, help: str) -> Any:
    return Argument(metavar=metavar, help=help, parser=path)


def path_option(*names: str, metavar: str, help: str) -> Any:
    return Option(*names, metavar=metavar, help=help, parser=path)


def path(text: str) -> Path:
    """Expand the ~ of --out=~/results, which a shell leaves. Help shows this function's name."""
    return user_path(text)


Plugins = Annotated[
    list[Path] | None,
    path_option(
        "--plugin",
        metavar="FILE.py",
        help="Load your mechanisms, policies and valuations. Repeatable.",
    ),
]
Overrides = Annotated[
    list[str] | None,
    Option("--set", metavar="PATH=VALUE", help="Override a scenario key. Repeatable."),
]
Mechanism = Annotated[str, Option("--mechanism", "-m", metavar="NAME", help="A name from `list`.")]
Parameters = Annotated[
    list[str] | None,
    Option("--param", metavar="KEY=VALUE", help="An argument of the mechanism. Repeatable."),
]
Lies = Annotated[
    list[str] | None,
    Option(
        metavar="A,B",
        help="Out of price (default), time, bundle, split, pair, attribute, padding; or all.",
    ),
]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Decimal = Annotated[
    str | None, Option(metavar="point|comma", help="The decimal mark of a CSV market.")
]
TimeLimit = Annotated[
    float | None,
    Option(metavar="SECONDS", help="The time allowed for one round of a VCG mechanism."),
]
FolderArgument = Annotated[Path, path_argument("DIR", "A results folder.")]


def load_plugins(files: list[Path] | None) -> None:
    for file in files or ():
        load_plugin(file)


def with_parameters(mechanism: str, texts: list[str] | None) -> str | dict[str, Any]:
    """The mechanism as Python names it, from --mechanism and --param."""
    from market_sim.inputs.mechanism_choices import parse_mechanism, parse_parameter

    if not texts:
        return mechanism
    name, given = parse_mechanism(mechanism)
    return {name: {**(given or {}), **dict(map(parse_parameter, texts))}}


def parse_overrides(texts: list[str] | None) -> list[tuple[str, Any]]:
    from market_sim.inputs.sweeps import parse_override

    return [parse_override(text) for text in texts or ()]


@contextlib.contextmanager
def running(plugins: list[Path] | None, mechanism: object = None) -> Iterator[None]:
    """Load the plug-ins and check the mechanism, if one is given, before the block runs.

    Whatever a plug-in prints goes to standard error, so that the output of --json stays JSON.
    """
    from market_sim.inputs.mechanism_choices import parse_mechanism
    from market_sim.mechanisms.catalogue import find_mechanism

    with contextlib.redirect_stdout(sys.stderr):
        load_plugins(plugins)
        if mechanism is not None:
            find_mechanism(parse_mechanism(mechanism))
        yield
