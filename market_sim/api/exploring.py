"""Writing a page on which a reader tries lies by hand."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from market_sim.analysis.explorer.contents import contents_of, label
from market_sim.analysis.explorer.page import check_replaceable, page_of, save_page
from market_sim.analysis.explorer.sliders import (
    MOST_SLIDERS,
    check_size,
    most_promising,
    prices_of,
)
from market_sim.api.mechanisms import NamedMechanism, using
from market_sim.incentives.bidder import find_reporter, reporters
from market_sim.incentives.noise import OFTEN, check_repeatable
from market_sim.inputs.market_files import load_market
from market_sim.inputs.mechanism_choices import parse_mechanism
from market_sim.market.market import Market
from market_sim.market.shares import check_valuation
from market_sim.market.timeline import truthful
from market_sim.mechanisms.catalogue import find_mechanism
from market_sim.mechanisms.mechanism import Mechanism
from market_sim.support.checks import as_name, as_path
from market_sim.support.errors import InputError, warn
from market_sim.support.progress import Progress
from market_sim.support.text import shown


def explore(
    market: Market | str | os.PathLike[str],
    mechanism: NamedMechanism,
    *,
    against: NamedMechanism | None = None,
    agents: Iterable[str] | None = None,
    out: str | os.PathLike[str] | None = None,
) -> Path:
    """Write a page on which a reader drags an agent's report, under two mechanisms side by side.

    The page needs no server and no network. Every outcome in it is computed here.

    Args:
        market: A market or its file, whose numbers are taken as true.
        mechanism: A name such as "imc-sm", or one with arguments: {"vcg-sm": {"time_limit": 9}}.
        against: The second mechanism. The default is the clock auction of the same model, or IMC
            if the first is a clock.
        agents: The ids of the agents whose reports can be moved. The default is all of them, or
            in a large market the most promising.
        out: The file to write. The default is in the current folder, and is named after the
            market's file, or else market.html. Only an earlier page is ever replaced.

    Returns:
        The path of the page.

    Examples:
        >>> ms.explore("budget-check.yaml", "imc-sm").name
        'budget-check.html'
    """
    if isinstance(market, Market):
        return write_page(market, None, mechanism, against, agents, out)
    if not isinstance(market, str | os.PathLike):
        raise InputError(f"expected a Market or the path of its file, got {shown(market)}.")
    return write_page(load_market(market), Path(market), mechanism, against, agents, out)


def write_page(
    market: Market,
    source: Path | None,
    mechanism: NamedMechanism,
    against: NamedMechanism | None,
    agents: Iterable[str] | None,
    out: str | os.PathLike[str] | None,
) -> Path:
    """`explore`, for a market that has been read from `source` already."""
    default = Path(f"{source.stem if source else 'market'}.html")
    path = default if out is None else as_path(out, ("out",))
    check_replaceable(path)
    market = truthful(market)
    with using(mechanism) as first:
        check_valuation(market)
        second = find_mechanism(parse_mechanism(_rival_of(first) if against is None else against))
        rules = (first, second)
        for rule in rules:
            _check_fit(market, rule)
        wanted = prices_of(market, _agents(market, rules, agents))
        prices = most_promising(market, rules, wanted) if agents is None else wanted[:MOST_SLIDERS]
        with Progress("Exploring", len(prices)) as bar:
            contents = contents_of(market, rules, prices, bar.update)
    left_out = None
    if len(prices) < len(wanted):
        remedy = f"Choose {'the' if agents is None else 'fewer'} agents with --agent ID"
        left_out = (
            f"Only {len(prices)} of {len(wanted):,} prices can be moved, to keep the page small "
            f"and quick to make. {remedy}, or with agents=[...] in Python."
        )
    title = label(source.name) if source else None
    save_page(page_of({**contents, "file": title, "leftOut": left_out}), path)
    if left_out:
        warn(left_out[0].lower() + left_out[1:])
    return path


def _rival_of(mechanism: Mechanism) -> str:
    family = "imc" if mechanism.name in ("clock-sm", "clock-mm") else "clock"
    return f"{family}-{'sm' if mechanism.single_requester else 'mm'}"


def _check_fit(market: Market, mechanism: Mechanism) -> None:
    check_size(market, mechanism)
    if mechanism.has_memory and (round := market.round_context.round or 1) > 1:
        raise InputError(
            f"this is round {round} of a run, but {mechanism.name} remembers the earlier rounds. "
            "Explore `results.timeline()` instead."
        )
    if mechanism.plugin:
        check_repeatable(mechanism, market, OFTEN // 10)


def _agents(market: Market, rules: Sequence[Mechanism], ids: Iterable[str] | None) -> Sequence[int]:
    """The agents so named, or all who can lie under either mechanism."""
    widest = min(rules, key=lambda rule: rule.single_requester)
    if ids is None:
        if not (everyone := reporters(market, widest)):
            raise InputError("nobody in this market has a report to move. Add a provider.")
        return everyone
    names = [ids] if isinstance(ids, str) else list(ids) if isinstance(ids, Iterable) else []
    if not names:
        raise InputError(f"expected agents' ids, such as ['P1'], got {shown(ids)}.")
    return [find_reporter(market, widest, id) for id in dict.fromkeys(map(as_name, names))]
