"""The kinds of lie, each in the file that has its name.

| kind | the lie, which may come with any prices |
|---|---|
| `price`, `stay` | one report throughout, or another in each round of a stay |
| `time` | a later arrival or an earlier deadline |
| `bundle` | fewer bids, fewer tasks in a bundle, or more tasks in a job |
| `split` | a second account |
| `pair`, `pair_with_side_payments` | two agents at once |
| `attribute` | another value of an attribute that agents state themselves |
| `padding` | more tasks in a bundle than the provider can do |

A lie is compared with the truth alone. So where a price pays, it pays under the other kinds too.

To add a kind, such as `rebate`:

1. Write `rebate.py`. `pair.py` shows the three parts at their shortest, and `bundle.py` shows how
   to value a lie about bids. They are a subclass of `manipulation.Manipulation`, whose `kind` is
   "rebate"; a function that lists an agent's manipulations; and `KIND`, a `search.Kind`.
2. Add "rebate" to `LIE_CLAIMS` in `mechanisms/mechanism.py`. The list is there because a
   mechanism's claims are checked against it.

`audit`, `falsify` and `check` then search for it, and confirm, shrink and save what they find.
"""

from __future__ import annotations

import importlib
from collections.abc import Iterable

from market_sim.incentives.search import Kind
from market_sim.mechanisms.mechanism import LIE_CLAIMS
from market_sim.support.errors import InputError
from market_sim.support.text import shown, suggestion

KINDS: dict[str, Kind] = {
    name: importlib.import_module(f"{__name__}.{name}").KIND for name in LIE_CLAIMS
}
PRICE, STAY = KINDS["price"], KINDS["stay"]


class _Default(tuple[str, ...]):
    """Tells the default of `lies=` from the same names given by a user."""


DEFAULT_LIES = _Default(["price"])
"""Prices, and with them any `reported` attributes, since "truthful" claims both."""


def parse_kinds(lies: object) -> tuple[Kind, ...]:
    """From `lies=`: a list of names, or one text such as "time,split" or "all"."""
    given = [lies] if isinstance(lies, str) or not isinstance(lies, Iterable) else list(lies)
    if not given or not all(isinstance(each, str) for each in given):
        problem = f"expected kinds of lie such as ['price', 'split'], or 'all', got {shown(lies)}."
        raise InputError(problem, ("lies",))
    names = {name.strip() for each in given for name in str(each).split(",")}
    for name in sorted(names - {*KINDS, "all"}):
        problem = f"unknown kind of lie {shown(name)}. {suggestion(name, [*KINDS, 'all'])}"
        raise InputError(problem, ("lies",))
    if isinstance(lies, _Default):
        names.add("attribute")
    if "all" in names:
        names |= {kind.name for kind in KINDS.values() if kind.is_in_all}
    return tuple(kind for name, kind in KINDS.items() if name in names)
