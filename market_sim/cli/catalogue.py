"""The commands init, validate, list and schema."""

from __future__ import annotations

import json
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from market_sim.cli.options import (
    Decimal,
    Overrides,
    Plugins,
    load_plugins,
    parse_overrides,
    path_argument,
    path_option,
)
from market_sim.support.errors import InputError
from market_sim.support.text import counted, printable, shown, text_table

if TYPE_CHECKING:
    from inspect import Signature

    from market_sim.inputs.groups import Group
    from market_sim.mechanisms.mechanism import Mechanism


def init(
    example: Annotated[str, Argument(metavar="[EXAMPLE]", help="See `list`.")] = "quickstart",
    trace: Annotated[
        Path | None,
        path_option("--from", metavar="FILE", help="Draft a scenario from this table's columns."),
    ] = None,
    sheet: Annotated[
        str | None, Option(metavar="NAME", help="With --from: the sheet of a workbook.")
    ] = None,
    encoding: Annotated[
        str | None, Option(metavar="NAME", help="With --from: the encoding, such as cp1251.")
    ] = None,
    delimiter: Annotated[
        str | None, Option(metavar="MARK", help="With --from: such as ';', tab or space.")
    ] = None,
) -> None:
    """Copy a shipped example here, or draft a scenario from your own data."""
    options = {"sheet": sheet, "encoding": encoding, "delimiter": delimiter}
    if trace:
        return _draft(example, trace, options)
    if given := next((key for key, value in options.items() if value), None):
        raise InputError(f"--{given} is for a table of your own. Add --from FILE, or remove it.")
    from market_sim.inputs.documents import read_document
    from market_sim.inputs.examples import copy_example, mechanism_to_audit
    from market_sim.inputs.market_files import is_market_file

    files = copy_example(example, Path())
    if is_market_file(files[0]):
        command = f"audit {files[0]} --mechanism {mechanism_to_audit(files[0].stem)}"
    else:
        keys = read_document(files[0]).data
        command = f"{'equilibrium' if 'equilibrium' in keys else 'run'} {files[0]}"
        command += "".join(f" --plugin {file}" for file in files if file.suffix == ".py")
        if "deviations" in keys:
            command += " --report"
    print(f"Wrote {' and '.join(map(str, files))}. Next: market-sim {command}")
    return None


def _draft(example: str, trace: Path, options: dict[str, str | None]) -> None:
    from market_sim.inputs.draft import draft, write_draft

    if example != "quickstart":
        raise InputError(f"--from and the example {shown(example)} exclude each other. Give one.")
    text, doubt = draft(trace, Path(), options)
    file = shlex.quote(str(write_draft(text, trace, Path())))
    advice = f"{doubt}\n" if doubt else "Check its guesses. "
    print(printable(f"Wrote {file}. {advice}Next: market-sim validate {file}"))


def validate(
    file: Annotated[Path, path_argument("FILE", "A scenario, a market or a results folder.")],
    overrides: Overrides = None,
    decimal: Decimal = None,
    plugin: Plugins = None,
) -> None:
    """Check a file, and show what was understood of its traces, without running anything."""
    load_plugins(plugin)
    print(printable(f"{shlex.quote(str(file))} is a valid {_described(file, overrides, decimal)}"))


def _described(file: Path, overrides: list[str] | None, decimal: str | None) -> str:
    """Check a file or a results folder, and say what it is and how large."""
    from market_sim.inputs.market_files import is_market_file, load_market
    from market_sim.market.market import size_in_words

    if file.is_dir():
        from market_sim.analysis.results import load_results, run_of

        run = run_of(load_results(file))
        rows = run.verify_pages()
        replications = counted(run.replications_done, "replication")
        return f"results folder: {replications}, {counted(rows, 'row')}."
    if is_market_file(file) and not overrides:
        return f"market: {size_in_words(load_market(file, decimal=decimal))}."
    from market_sim.experiments.plan import load_plan
    from market_sim.inputs.trace_description import describe_trace

    plan = load_plan(file, parse_overrides(overrides))
    sizes = (
        (len(plan.points), "point"),
        (plan.units, "replication"),
        (plan.rounds(range(plan.units)), "round"),
    )
    rows = sum(len(trace.lines) for trace in plan.traces)
    traced = f", {counted(rows, 'trace row')}" if rows else ""
    runs = (point.prepared for point in plan.points)
    groups = {g.trace: (g, run.calendar.end) for run in runs for g in run.groups if g.trace}
    head = f"scenario: {', '.join(counted(*size) for size in sizes)} in all{traced}."
    every = (group for point in plan.points for group in point.prepared.groups)
    fresh: dict[str, Group] = {}
    for group in (group for group in every if group.has_fresh_prices):
        fresh.setdefault(group.name, group)  # a sweep over its price would repeat the note
    notes = map(_on_fresh_prices, fresh.values())
    return "\n\n".join([head, *(describe_trace(*each) for each in groups.values()), *notes])


def _on_fresh_prices(group: Group) -> str:
    from market_sim.inputs.documents import to_yaml

    price, keys = "cost" if group.is_provider else "value", group.keys_for_lasting_prices()
    lines = "".join(f"\n  {key}: {to_yaml(data, one_line=True)}" for key, data in keys.items())
    return (
        f"The agents of {shown(group.name)} come back, and draw a new {price} on each visit. So "
        f"one who is turned away gets another chance, which can change a comparison. To make each "
        f"agent's {price} last, draw it once, with these keys:{lines}"
    )


def list_all(plugin: Plugins = None) -> None:
    """List the mechanisms, policies, valuations and examples."""
    from market_sim.inputs.documents import to_yaml
    from market_sim.inputs.examples import examples
    from market_sim.market.valuations import VALUATIONS
    from market_sim.mechanisms.catalogue import MECHANISMS
    from market_sim.simulation.policies.catalogue import POLICIES

    load_plugins(plugin)
    mechanisms = [
        [
            m.name,
            "one" if m.single_requester else "many",
            "one" if m.single_bid else "many",
            m.summary + _parameters(m),
        ]
        for m in MECHANISMS
    ]
    policies = [[to_yaml(entry.usage, one_line=True), entry.summary] for entry in POLICIES]
    shipped = [
        [name, path.read_text("utf-8").partition("\n")[0].removeprefix("# ")]
        for name, path in examples().items()
    ]
    print(text_table(["mechanism", "requesters", "bids", ""], mechanisms, 4), end="\n\n")
    print(text_table(["policy", ""], policies, 2), end="\n\n")
    valuations = [[each.name, each.summary + _listed(each.parameters)] for each in VALUATIONS]
    print(text_table(["valuation", ""], valuations, 2), end="\n\n")
    print(text_table(["example", ""], shipped, 2))


def _parameters(mechanism: Mechanism) -> str:
    if mechanism.is_compiled:  # asking would load numba, for no more than `time_limit`
        return ""
    return _listed(mechanism.rule.parameters())


def _listed(signature: Signature) -> str:
    names = ", ".join(signature.parameters)
    return f" Parameters: {names}." if names else ""


def schema() -> None:
    """Print the JSON Schema of a scenario."""
    from market_sim.inputs.schema import json_schema

    print(json.dumps(json_schema(), indent=1))
