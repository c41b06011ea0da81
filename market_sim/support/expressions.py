"""The arithmetic that users write in formulas. It is parsed and worked out here, and never run."""

from __future__ import annotations

import ast
import functools
import itertools
import keyword
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from market_sim.support import limits
from market_sim.support.arrays import Floats
from market_sim.support.errors import InputError
from market_sim.support.text import shown

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_OF_ONE = {"abs": np.abs, "exp": np.exp, "log": np.log, "sqrt": np.sqrt}
_OF_SEVERAL = {"min": np.minimum, "max": np.maximum}
_RESERVED = set(keyword.kwlist) - {"if", "else"}
_GRAMMAR = (
    "A formula has numbers, names, + - * / **, brackets, comparisons, `a if c else b`, and min, "
    "max, abs, exp, log and sqrt."
)


@dataclass(frozen=True)
class Expression:
    """A formula's text, which is known to keep to the grammar. Make one with `parse_expression`."""

    text: str
    names: tuple[str, ...]
    """Those that it reads, in the order of their first use."""

    def value(self, known: Mapping[str, Floats], count: int) -> Floats:
        """The result for `count` cases at once. It is NaN or infinite where it has no value."""
        with np.errstate(all="ignore"):
            return np.asarray(np.zeros(count) + _value(_tree(self.text), known))


def parse_expression(text: str) -> Expression:
    limits.FORMULA_LENGTH.check(len(text := " ".join(text.split())), remedy="Shorten it")
    if stray := re.search(r"[^\w .+\-*/()<>=!,]", text):
        remedy = "Write a power with **." if stray[0] == "^" else _GRAMMAR
        raise InputError(f"{shown(stray[0])} cannot stand in {shown(text)}. {remedy}")
    try:
        tree = _tree(text)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        remedy = _GRAMMAR
        if text.count("(") != text.count(")"):
            remedy = "Close each bracket. Inside YAML's { }, put a formula with commas in quotes."
        elif reserved := [word for word in re.findall(r"\w+", text) if word in _RESERVED]:
            remedy = f"{shown(reserved[0])} cannot be a name. {_GRAMMAR}"
        raise InputError(f"cannot read the formula {shown(text)}. {remedy}") from None
    return Expression(text, tuple(dict.fromkeys(_names(tree, text, 1))))


@functools.lru_cache(1000)
def _tree(text: str) -> ast.expr:
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # Python only warns of a slip such as `1if`
        tree = ast.parse(text, mode="eval").body
    # Python normalises names, and would turn the micro sign into a Greek letter.
    for node in () if text.isascii() else ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = ast.get_source_segment(text, node) or node.id
    return tree


def _names(node: ast.expr, text: str, depth: int) -> list[str]:
    """The names under `node`. Anything outside the grammar is refused."""
    limits.FORMULA_DEPTH.check(depth, remedy="Move a part into a key of its own")
    match node:
        case ast.Name(name):
            return [name]
        case ast.Constant(int() | float() as amount) if not isinstance(amount, bool):
            if amount > limits.MAX_PRICE:
                part = shown(ast.get_source_segment(text, node))
                raise InputError(f"{part} is over {limits.MAX_PRICE:g}. Use a larger unit.")
            return []
        case ast.UnaryOp(operator, operand) if type(operator) in _OPERATORS:
            parts = [operand]
        case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
            parts = [left, right]
        case ast.Compare(left, tests, others) if all(type(each) in _OPERATORS for each in tests):
            parts = [left, *others]
        case ast.IfExp(condition, then, otherwise):
            parts = [then, condition, otherwise]
        case ast.Call(ast.Name(name), parts, []) if name in _OF_ONE or name in _OF_SEVERAL:
            if not (len(parts) == 1 if name in _OF_ONE else len(parts) > 1):
                wanted = "one number" if name in _OF_ONE else "two numbers or more"
                part = shown(ast.get_source_segment(text, node))
                raise InputError(f"{part} cannot be worked out. Give {name} {wanted}.")
        case _:
            part = shown(ast.get_source_segment(text, node))
            raise InputError(f"{part} cannot stand in a formula. {_GRAMMAR}")
    return [name for each in parts for name in _names(each, text, depth + 1)]


def _value(node: ast.expr, known: Mapping[str, Floats]) -> Any:
    match node:
        case ast.Name(name):
            return known[name]
        case ast.UnaryOp(operator, operand):
            return _OPERATORS[type(operator)](_value(operand, known))
        case ast.BinOp(left, operator, right):
            return _OPERATORS[type(operator)](_value(left, known), _value(right, known))
        case ast.Compare(left, tests, others):
            holds: Any = 1.0
            sides = itertools.pairwise(_value(each, known) for each in (left, *others))
            for test, (a, b) in zip(tests, sides, strict=True):
                # What has no value must not pass for false.
                answer = np.where(np.isnan(a) | np.isnan(b), np.nan, _OPERATORS[type(test)](a, b))
                holds = np.where(holds == 0, 0.0, holds * answer)  # a chain stops once it is false
            return holds
        case ast.IfExp(condition, then, otherwise):
            holds = _value(condition, known)
            chosen = np.where(holds != 0, _value(then, known), _value(otherwise, known))
            return np.where(np.isnan(holds), np.nan, chosen)
        case ast.Call(ast.Name(name), [only]):
            return _OF_ONE[name](_value(only, known))
        case ast.Call(ast.Name(name), several):
            return functools.reduce(_OF_SEVERAL[name], (_value(each, known) for each in several))
    assert isinstance(node, ast.Constant) and isinstance(node.value, int | float)
    return float(node.value)
