"""Markets in YAML, JSON or a table."""

from __future__ import annotations

import contextlib
import json
import os
from collections.abc import Iterator, Set
from pathlib import Path
from typing import Any

from market_sim.inputs.documents import read_document, to_yaml
from market_sim.inputs.files import decode, read_bytes
from market_sim.inputs.tables.columns import Parsed, Reading, TableColumn, read_bundles
from market_sim.inputs.tables.delimited import read_delimited
from market_sim.inputs.tables.numbers import DECIMALS, not_a_number, not_negative, read_numbers
from market_sim.inputs.tables.reading import read_table
from market_sim.inputs.tables.rows import fold
from market_sim.market.market import Market
from market_sim.support import limits
from market_sim.support.checks import as_choice, as_name, as_path
from market_sim.support.errors import InputError, warn
from market_sim.support.text import counted, nearest, shown

_TYPED_SUFFIXES = (".xlsx", ".parquet", ".jsonl", ".ndjson")
_TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", *_TYPED_SUFFIXES)
_PRICES = ("price", "value", "ask")
_HEADINGS = {
    "side": ("side", "role", "kind", "type"),
    "id": ("id", "agent"),
    "tasks": ("tasks", "task", "bundle"),
    **{name: (name,) for name in _PRICES},
}
_SIDES = {"job": "jobs", "requester": "jobs", "provider": "providers", "bid": "providers"}


def load_market(path: str | os.PathLike[str], *, decimal: str | None = None) -> Market:
    """Read a market from YAML, JSON or a table: CSV, a workbook, Parquet or JSON Lines.

    Args:
        path: The market file. Its suffix says which format it is in.
        decimal: "point" or "comma", for a CSV file whose numbers do not show their decimal mark.

    Returns:
        The jobs and providers of one round, in the order of the file.

    Raises:
        InputError: The file cannot be read, or does not hold a valid market.

    Examples:
        >>> market = ms.load_market("mm-queue-jumping.yaml")
        >>> "J3" in market.job_ids
        True
    """
    with opened_market(as_path(path, ("path",)), decimal) as market:
        return market


def is_market_file(path: Path) -> bool:
    """Whether the file holds a market rather than a scenario."""
    if path.suffix.lower() in _TABLE_SUFFIXES:
        return True
    data = read_document(path).data
    if not isinstance(data, dict) or "platform" in data:
        return False
    return "jobs" in data or isinstance(data.get("providers"), list)


@contextlib.contextmanager
def opened_market(path: Path, decimal: str | None = None) -> Iterator[Market]:
    """The market in `path`. Bad input found later in the block is located in the file too."""
    if decimal is not None:
        as_choice(decimal, DECIMALS, ("decimal",))
    table = path.suffix.lower() in _TABLE_SUFFIXES
    with _table(path, decimal) if table else _document(path) as data:
        market = Market.from_dict(data)
        jobs, bids = market.job_bundles, market.bid_bundles
        wanted, offered = ({b.names[t] for t in b.task.tolist()} for b in (jobs, bids))
        warn_of_task_names(wanted, offered)
        yield market


@contextlib.contextmanager
def _document(path: Path) -> Iterator[Any]:
    document = read_document(path)
    with document.locating():
        if isinstance(document.data, dict) and "platform" in document.data:
            raise InputError("this is a scenario, not a market. Use `market-sim run` on it.")
        yield document.data


@contextlib.contextmanager
def _table(path: Path, decimal: str | None) -> Iterator[Any]:
    """Give the data of a market table, and add the line of the row to an error from the block."""
    file, reading = str(path), Reading(_HEADINGS, _PRICES)
    if path.suffix.lower() in _TYPED_SUFFIXES:
        table = read_table(path, reading)[0]
    else:
        table = read_delimited(decode(read_bytes(path, limits.TABLE_BYTES), file), file, reading)
    if table.misshapen:
        raise table.misshapen[0]
    columns, delimiter = table.columns, table.delimiter
    if "price" not in columns and not {"value", "ask"} <= set(columns):
        raise InputError("there is no column 'price'. Add it, or 'value' and 'ask'.", file=file)
    lines: dict[tuple[str | int, ...], int] = {}
    try:
        limits.ROUND_AGENTS.check(len(set(columns["id"].strings)))
        yield _rows_as_data(columns, delimiter, decimal, lines)
    except InputError as error:
        if error.file is None:
            error.file, error.line = file, lines.get(error.field[:2])
            error.field = tuple(key for key in error.field[2:] if isinstance(key, str))[-1:]
        raise


def _rows_as_data(
    columns: dict[str, TableColumn],
    delimiter: str,
    decimal: str | None,
    lines: dict[tuple[str | int, ...], int],
) -> dict[str, Any]:
    """Turn the rows into the data of a market file, and note each agent's line in `lines`."""
    side, ids = columns["side"], columns["id"]
    sides = [_SIDES.get(fold(cell).rstrip(".s")) for cell in side.strings]
    if None in sides:
        row = sides.index(None)
        raise side.error(row, f"{shown(side.text(row))} is not a side. Write job or provider.")
    if "" in ids.strings:
        raise ids.error(ids.strings.index(""), "the id is blank. Give one in every row.")
    job_rows, bid_rows = ([r for r, s in enumerate(sides) if s == k] for k in ("jobs", "providers"))
    value, ask = (columns.get("price") or columns[name] for name in ("value", "ask"))
    setting = "Pass --decimal comma or --decimal point (`decimal=` in Python)"
    prices = [value.only(job_rows), ask.only(bid_rows)]
    values, asks = map(_prices, prices, read_numbers(prices, delimiter, decimal, setting))
    bundles, which = read_bundles(columns["tasks"])
    tasks = [bundles[number] for number in _whole(columns["tasks"], which)]
    jobs: list[dict[str, Any]] = []
    providers: dict[str, list[dict[str, Any]]] = {}
    for row, price in zip(job_rows, values, strict=True):
        lines["jobs", len(jobs)] = int(ids.lines[row])
        jobs.append({"id": ids.strings[row], "tasks": tasks[row], "value": price})
    for row, price in zip(bid_rows, asks, strict=True):
        if (id := as_name(ids.strings[row])) not in providers:
            lines["providers", len(providers)] = int(ids.lines[row])
        providers.setdefault(id, []).append({"tasks": tasks[row], "ask": price})
    return {"jobs": jobs, "providers": [{"id": id, "bids": b} for id, b in providers.items()]}


def _prices(column: TableColumn, parsed: Parsed) -> list[float]:
    checked = not_negative(parsed, column)
    return _whole(column, checked.refusing(column.is_blank, lambda r: not_a_number(column.text(r))))


def _whole(column: TableColumn, parsed: Parsed) -> list[Any]:
    if parsed.bad.any():
        raise column.error(row := int(parsed.bad.argmax()), parsed.why(row))
    return list(parsed.values.tolist())


def check_new_market_file(path: Path) -> None:
    """Refuse a path at which a market could not be saved, before any work is done."""
    if path.exists():
        raise InputError("this exists already. Name another file, or delete it.", file=str(path))
    if path.suffix.lower() in _TABLE_SUFFIXES:
        raise InputError("markets are saved as .yaml or .json. Use one of those.", file=str(path))
    if any(parent.is_file() for parent in path.parents):
        raise InputError("part of this path is a file. Name another.", file=str(path))


def save_market(market: Market, path: Path, comment: str = "") -> None:
    """Write a new file. Raises FileExistsError rather than replace one."""
    data = market.to_dict(full=True)
    if path.suffix.lower() == ".json":
        text = json.dumps(data, indent=1, ensure_ascii=False) + "\n"
    else:
        text = "".join(f"# {line}\n" for line in comment.splitlines())
        for key, value in data.items():
            if isinstance(value, list):
                rows = "".join(f"\n  - {to_yaml(agent, one_line=True)}" for agent in value)
                text += f"{key}:{rows or ' []'}\n"
            else:
                text += f"{key}: {to_yaml(value, one_line=True)}\n"
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("x", encoding="utf-8") as file:
        file.write(text)


def unused_path(path: Path) -> Path:
    """`path`, or the first of name-2, name-3 and so on that is free."""
    free, number = path, 1
    while os.path.lexists(free):
        number += 1
        free = path.with_stem(f"{path.stem}-{number}")
    return free


_NAMED = 3


def _warn_of_alike(names: Set[str]) -> None:
    first: dict[str, str] = {}
    keys = ((" ".join(name.casefold().split()), name) for name in sorted(names))
    pairs = [(other, name) for key, name in keys if (other := first.setdefault(key, name)) != name]
    if pairs:
        told = "; ".join(f"{shown(one)} and {shown(other)}" for one, other in pairs[:_NAMED])
        more = f"; and {len(pairs) - _NAMED:,} more" if len(pairs) > _NAMED else ""
        warn(
            f"some tasks differ only in case or spacing, and count as different: {told}{more}. "
            "If they are the same, spell them alike."
        )


def warn_of_task_names(wanted: Set[str], offered: Set[str]) -> None:
    """Warn of likely typos: a task that nobody offers, or two names that are almost the same."""
    _warn_of_alike(wanted | offered)
    missing = sorted(wanted - offered)
    if not missing or not offered:
        return
    known = sorted(offered)[:20_000]
    names = [
        f"{shown(name)} (the nearest offered is {shown(nearest(name, known, 0))})"
        for name in missing[:_NAMED]
    ]
    more = f", and {len(missing) - _NAMED:,} more" if len(missing) > _NAMED else ""
    tasks = f"{counted(len(missing), 'task')} {'is' if len(missing) == 1 else 'are'}"
    warn(f"{tasks} wanted but never offered: {', '.join(names)}{more}.")
