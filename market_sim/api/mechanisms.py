"""Taking a mechanism as a user names it."""

from __future__ import annotations

import contextlib
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from market_sim.inputs.market_files import save_market
from market_sim.inputs.mechanism_choices import parse_mechanism, parse_valuation
from market_sim.market.quantities import parse_attributes
from market_sim.market.valuations import ValuationError
from market_sim.mechanisms.catalogue import find_mechanism
from market_sim.mechanisms.mechanism import Mechanism
from market_sim.support.errors import MechanismError, within
from market_sim.support.plugins.global_draws import watching_draws

NamedMechanism = str | Mapping[str, Any]
"""A name such as "clock-mm", or a name with arguments such as {"vcg-mm": {"time_limit": 9}}."""


@contextlib.contextmanager
def using(
    mechanism: NamedMechanism, time_limit: float | None = None, or_example: bool = False
) -> Iterator[Mechanism]:
    """The mechanism so named. If it fails in the block, the market is saved for replay."""
    with saving_failures():
        yield find_mechanism(parse_mechanism(mechanism), time_limit, or_example)


def under_valuation(
    mechanism: Mechanism, named: NamedMechanism | None, is_random: bool
) -> Mechanism:
    """The mechanism for a search, whose markets get the valuation `named`, or else its own."""
    if named is None and is_random:
        named = mechanism.named_valuation
    if named is None:
        return mechanism
    with within("valuation"):
        valuation = parse_valuation(named)
    attributes = dict(mechanism.attributes)
    if (name := valuation.attribute) and not attributes.get(name):
        attributes |= parse_attributes({name: {"uniform": [0, 1]}})
    return replace(mechanism, valuation=valuation, attributes=attributes)


@contextlib.contextmanager
def saving_failures() -> Iterator[None]:
    """If a mechanism or a valuation fails in the block, save the market for replay."""
    try:
        with watching_draws():
            yield
    except (MechanismError, ValuationError) as error:
        with contextlib.suppress(OSError):
            if error.saved is None:
                path = Path(tempfile.mkdtemp(prefix="market-sim-"), "failed-market.yaml")
                save_market(error.market, path)
                error.saved = path
        raise
