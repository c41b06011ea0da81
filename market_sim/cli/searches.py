"""The commands check, prove and falsify."""

from __future__ import annotations

import json
import shlex
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from market_sim.cli.options import (
    Json,
    Lies,
    Mechanism,
    Parameters,
    Plugins,
    path_option,
    running,
    with_parameters,
)
from market_sim.cli.statuses import FOUND_VIOLATION, INTERRUPTED, UNDECIDED
from market_sim.support.errors import InputError
from market_sim.support.text import printable

Seed = Annotated[int, Option(metavar="N", help="The seed of the random markets.")]
From = Annotated[
    Path | None, path_option("--from", metavar="SCENARIO", help="Draw markets from a scenario.")
]
Valuation = Annotated[
    str | None, Option(metavar="NAME", help="How jobs are valued: NAME or '{NAME: {KEY: VALUE}}'.")
]


def check(
    mechanism: Mechanism,
    source: From = None,
    markets: Annotated[
        int | None, Option(metavar="N", help="The markets with a trade for each property.")
    ] = None,
    seconds: Annotated[float, Option(metavar="S", help="The most seconds to search for.")] = 180,
    out: Annotated[
        Path | None, path_option(metavar="DIR", help="Save the findings here, with a page.")
    ] = None,
    as_json: Json = False,
    seed: Seed = 0,
    workers: Annotated[int | None, Option(metavar="N", help="By default, one a core.")] = None,
    plugin: Plugins = None,
    param: Parameters = None,
    valuation: Valuation = None,
) -> None:
    """Try to break every property of a mechanism, with every kind of lie.

    Exits with 1 if one that it claims is broken, and otherwise with 5 if one is undecided.
    Without --out, findings go to NAME-check.
    """
    from market_sim.api.searches import check_into

    named = with_parameters(mechanism, param)
    with running(plugin):
        folder = out or _new_folder(named, "check")
        card = check_into(
            folder, out is not None, named, source, valuation, markets, seconds, seed, workers
        )
    print(json.dumps(card.to_dict(), indent=1) if as_json else card)
    if card.page and not as_json:
        print(printable(f"\nThe page is {card.page}"))
    raise Exit(_status(card.violated, card.undecided, card.was_interrupted))


def prove(
    mechanism: Mechanism,
    jobs: Annotated[int, Option(metavar="N", help="The most jobs.")] = 2,
    providers: Annotated[int, Option(metavar="N", help="The most providers, of one bid.")] = 3,
    tasks: Annotated[int, Option(metavar="N", help="The most task types.")] = 2,
    size: Annotated[int, Option(metavar="N", help="The most tasks in a job or a bundle.")] = 2,
    properties: Annotated[
        str | None, Option(metavar="A,B", help="By default, those that it claims.")
    ] = None,
    values: Annotated[
        str | None, Option(metavar="A,B", help="Fix a single requester's job values to these.")
    ] = None,
    grid: Annotated[
        str | None, Option(metavar="A,B,C", help="Try just these prices, which is no proof.")
    ] = None,
    seconds: Annotated[float, Option(metavar="S", help="The most seconds to work for.")] = 180,
    out: Annotated[
        Path | None, path_option(metavar="DIR", help="Save the counterexamples here.")
    ] = None,
    as_json: Json = False,
    workers: Annotated[int | None, Option(metavar="N", help="By default, one a core.")] = None,
    plugin: Plugins = None,
    param: Parameters = None,
    valuation: Valuation = None,
) -> None:
    """Prove a mechanism's claims for all real prices, in every small market.

    Exits with 1 if one is refuted, and otherwise with 5 if one is not proved. Without --out,
    counterexamples go to NAME-proof.
    """
    from market_sim.api.proofs import proof_of

    named, sizes = with_parameters(mechanism, param), (jobs, providers, tasks, size)
    with running(plugin):
        folder = out or _new_folder(named, "proof")
        proof = proof_of(
            named, sizes, properties, values, grid, valuation, seconds, folder, workers
        )
    print(json.dumps(proof.to_dict(), indent=1) if as_json else proof)
    is_open = proof.having("undecided") or (proof.having("holds_on_grid") and grid is None)
    raise Exit(_status(bool(proof.having("refuted")), bool(is_open), proof.was_interrupted))


def _new_folder(mechanism: object, ending: str) -> Path:
    from market_sim.inputs.market_files import unused_path
    from market_sim.inputs.mechanism_choices import parse_mechanism

    return unused_path(Path(f"{parse_mechanism(mechanism).name.replace('.', '-')}-{ending}"))


def _status(is_broken: bool, is_undecided: bool, was_interrupted: bool) -> int:
    if was_interrupted:
        return INTERRUPTED
    if is_broken:
        return FOUND_VIOLATION
    return UNDECIDED if is_undecided else 0


def falsify(
    mechanism: Mechanism,
    seed: Seed = 0,
    out: Annotated[
        Path | None, path_option(metavar="FILE", help="By default, NAME-counterexample.yaml.")
    ] = None,
    markets: Annotated[int, Option(metavar="N", help="The most markets to try.")] = 2000,
    seconds: Annotated[float, Option(metavar="S", help="The most seconds to search for.")] = 20,
    lies: Lies = None,
    source: From = None,
    timelines: Annotated[bool, Option("--timelines", help="Draw timelines.")] = False,
    plugin: Plugins = None,
    param: Parameters = None,
    valuation: Valuation = None,
) -> None:
    """Search random markets for a violation, and shrink it.

    Exits with 1 if it finds one, and with 5 if it tried too little to call that a pass.
    """
    from market_sim.api.searches import falsification
    from market_sim.incentives.counterexample import mechanism_flags
    from market_sim.incentives.lies import DEFAULT_LIES
    from market_sim.inputs.market_files import check_new_market_file, save_market, unused_path
    from market_sim.inputs.mechanism_choices import parse_mechanism

    if out:
        check_new_market_file(out)
    named = with_parameters(mechanism, param)
    with running(plugin):
        found = falsification(
            named, lies or DEFAULT_LIES, source, valuation, timelines, seed, markets, seconds
        )
    status = _status(found.market is not None, bool(found.shortfall), found.was_interrupted)
    if found.market is None or found.findings is None:
        print(found)
        raise Exit(status)
    name, arguments = parse_mechanism(found.mechanism)
    out = out or unused_path(Path(f"{name}-counterexample.yaml"))
    lie = next(iter(found.findings.lies), None) if not found.findings.deviations else None
    lied = unused_path(out.with_stem(f"{out.stem}-lie")) if lie else out
    kinds = _repeated("--lies", lies or ())
    asked = [mechanism, *_repeated("--param", param or ()), *kinds]
    if timelines:
        asked.append("--timelines")
    asked += _repeated("--from", [source.name] if source else [])
    asked += _repeated("--valuation", [valuation] if valuation else [])
    try:
        command = shlex.join(["market-sim", "falsify", "-m", *asked, "--seed", str(seed)])
        save_market(found.market, out, f"Found by: {printable(command)}")
        if lie:
            save_market(lie.market, lied, printable(str(lie)))
    except OSError as error:
        raise InputError(
            f"cannot write it: {error.strerror}. Name another file.", file=str(out)
        ) from None
    words = mechanism_flags(name, arguments or {}, plugin or ())
    print(f"{found}\n\nReplay it with:")
    for replay in (["audit", str(out), *words, *kinds], ["clear", str(lied), *words, "--explain"]):
        print(printable(f"  market-sim {shlex.join(replay)}"))
    raise Exit(status)


def _repeated(flag: str, values: Iterable[object]) -> list[str]:
    return [word for value in values for word in (flag, str(value))]
