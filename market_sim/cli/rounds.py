"""The commands clear and audit."""

from __future__ import annotations

import contextlib
import json
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

import market_sim as ms
from market_sim.cli.options import (
    Decimal,
    Json,
    Lies,
    Mechanism,
    Parameters,
    Plugins,
    TimeLimit,
    path_argument,
    running,
    with_parameters,
)
from market_sim.cli.statuses import FOUND_VIOLATION
from market_sim.support.errors import InputError


def _print(result: Any, as_json: bool, **extra: Any) -> None:
    print(json.dumps(result.to_dict() | extra, indent=1) if as_json else result)


def clear(
    market: Annotated[Path, path_argument("MARKET", "A YAML, JSON or CSV file.")],
    mechanism: Mechanism,
    as_json: Json = False,
    explain: Annotated[bool, Option("--explain", help="Explain each step of the round.")] = False,
    reference: Annotated[bool, Option("--reference", help="Use the line-by-line version.")] = False,
    time_limit: TimeLimit = None,
    decimal: Decimal = None,
    plugin: Plugins = None,
    param: Parameters = None,
    seed: Annotated[int | None, Option(metavar="N", help="The seed of a mechanism's luck.")] = None,
) -> None:
    """Clear one round, or play a timeline."""
    from market_sim.inputs.market_files import opened_market

    named = with_parameters(mechanism, param)
    with running(plugin, named), opened_market(market, decimal) as opened:
        outcome = ms.clear(opened, named, reference=reference, time_limit=time_limit, seed=seed)
        steps = ms.explain(opened, named, time_limit=time_limit, seed=seed) if explain else None
    if steps and not as_json:
        print(steps, end="\n\n")
    _print(outcome, as_json, **({"explanation": steps.splitlines()} if steps else {}))


def audit(
    market: Annotated[Path, path_argument("MARKET", "A market file or a results folder.")],
    mechanism: Annotated[
        str | None, Option("--mechanism", "-m", metavar="NAME", help="By default, a folder's own.")
    ] = None,
    as_json: Json = False,
    lies: Lies = None,
    agent: Annotated[
        list[str] | None, Option(metavar="ID", help="Audit only this agent. Repeatable.")
    ] = None,
    trials: Annotated[int | None, Option(metavar="N", help="The most lies for each agent.")] = None,
    withhold: Annotated[bool, Option("--withhold", help="Also try holding bids back.")] = False,
    rounds: Annotated[int, Option(metavar="N", help="Rounds to sample from a folder.")] = 20,
    seed: Annotated[int, Option(metavar="N", help="The seed of that sample, and of luck.")] = 0,
    time_limit: TimeLimit = None,
    decimal: Decimal = None,
    plugin: Plugins = None,
    param: Parameters = None,
) -> None:
    """Check a round's properties and search for profitable lies.

    Exits with 1 if a property fails or a lie pays.
    """
    from market_sim.incentives.lies import DEFAULT_LIES
    from market_sim.inputs.market_files import opened_market

    if mechanism is None and market.is_file():
        raise InputError("a market needs a mechanism. Name one, such as --mechanism imc-sm.")
    if mechanism is None and param:
        raise InputError("--param gives an argument to a mechanism. Name it with --mechanism.")
    named = None if mechanism is None else with_parameters(mechanism, param)
    source: Any = (
        contextlib.nullcontext(market) if market.is_dir() else opened_market(market, decimal)
    )
    with running(plugin, named), source as opened:
        findings = ms.audit(
            opened,
            named,
            lies=lies or DEFAULT_LIES,
            agents=agent or None,
            trials=trials,
            withhold=withhold,
            rounds=rounds,
            seed=seed,
            time_limit=time_limit,
        )
    _print(findings, as_json)
    raise Exit(FOUND_VIOLATION if findings.violated else 0)
