"""What to tell the author of a line that cannot run on symbols."""

from __future__ import annotations

from market_sim.incentives.proving.watching import CodeLine

ADVICE = {
    "float": (
        "turns a price into a plain number",
        "Drop float() and int(). Use sum, abs and comparisons with math.inf in place of "
        "math.fsum, math.isclose and math.isinf, and add up an Outcome's totals yourself.",
    ),
    "rounding": ("rounds a price", "Leave the rounding out, or compare with the few levels."),
    "digits": (
        "compares amounts in which floats have lost the digits of a price",
        "Keep huge constants out of sums with prices: use math.inf, or rank by the negative.",
    ),
    "equality": (
        "compares two amounts that are equal in exact arithmetic, and differ in floats",
        "Keep the agent beside its score, and do not look for it again by its price.",
    ),
    "product": (
        "multiplies one unknown price by another",
        "Only sums of prices, and their products with constants, can be modelled.",
    ),
    "quotient": (
        "divides by an unknown price",
        "Turn the ratio over or multiply it out: rank by ask / size, and test ask <= value / 2.",
    ),
    "hash": (
        "uses a price as a key or in a set",
        "Use the agents' ids as keys, and lists of prices.",
    ),
    "text": (
        "turns a price into text",
        "Remove the print or the format, and compare prices themselves.",
    ),
    "numpy": (
        "gives a price to NumPy",
        "Use lists, with sorted, min, max and sum, over market.jobs and market.providers. Turn "
        "NumPy's own numbers into floats first.",
    ),
    "method": ("uses a method or an attribute of a price", "Use only arithmetic and comparisons."),
    "operand": ("combines a price with something that is not an int or a float", "Use floats."),
    "type": (
        "can ask for the type or the identity of a price",
        "Use isinstance in place of type, and an agent's own `id` in place of id().",
    ),
    "loop": (
        "makes more and more comparisons as prices rise",
        "In place of raising a price step by step, jump to the next report that matters.",
    ),
    "error": ("fails on a symbol, or takes another way than for a float", "Use plain arithmetic."),
    "valuation": (
        "has a valuation that reads prices, or looks into them",
        "Let a share depend on tasks and attributes alone.",
    ),
    "solver": (
        "gives the prices to a solver",
        "To be proved, it must compare allocations in Python.",
    ),
}
"""By the name of a cause: what the line does, and how to write it otherwise."""


def cannot_run(what: str, place: CodeLine | None, can_fix_values: bool) -> str:
    does, remedy = ADVICE[what]
    if can_fix_values and what in ("product", "quotient"):
        remedy += " If one of the two is a job's value, fix the values, as with --values 5,10."
    return f"The code cannot run on symbols: {place or 'it'} {does}. {remedy}"
