"""A formula's arithmetic agrees with Python's, and nothing else gets through its parser."""

import math

import numpy as np
import pytest
from helpers import refusal
from hypothesis import given
from hypothesis import strategies as st

import market_sim as ms
from market_sim.support.expressions import parse_expression

CASES = {"a": [2.5, -1.0, 0.0, 3.0], "b": [0.5, 4.0, 0.0, 3.0]}
KNOWN = {name: np.array(values) for name, values in CASES.items()}
FUNCTIONS = {"min": min, "max": max, "abs": abs, "exp": math.exp, "log": math.log}
FUNCTIONS |= {"sqrt": math.sqrt, "__builtins__": {}}


def value_of(text):
    return parse_expression(text).value(KNOWN, 4)


def _larger(part):
    def form(pattern, *parts):
        return st.tuples(*parts).map(lambda given: pattern.format(*given))

    compare = st.sampled_from(["<", "<=", ">", ">=", "==", "!="])
    return st.one_of(
        form("{} {} {}", part, st.sampled_from("+-*/"), part),  # bare, to try precedence
        form("({} {} {})", part, st.sampled_from("+-*/"), part),
        form("abs({}) ** {}", part, part),
        form("{}{}", st.sampled_from("+-"), part),
        form("({} {} {})", part, compare, part),
        form("({} {} {} {} {})", part, compare, part, compare, part),
        form("({} if {} else {})", part, part, part),
        form("{}({})", st.sampled_from(["abs", "exp", "log", "sqrt"]), part),
        form("{}({}, {}, {})", st.sampled_from(["min", "max"]), part, part, part),
    )


TREES = st.recursive(st.sampled_from(["a", "b", "0.0", "1.0", "2.0", ".3", "1e1"]), _larger)
PIECES = [*"ab01.,()+-*/<>=! _é²٣", "**", " if ", " else ", "min(", "log(", "1e999", "9" * 400]
PIECES += ["lambda", " not ", " and ", " for ", " in ", "True", "None", "...", "0x", "j", "\0"]


@given(TREES)
def test_random_trees_agree_with_python(text):
    for case, got in enumerate(value_of(text)):
        names = {name: values[case] for name, values in CASES.items()}
        try:
            expected = eval(text, FUNCTIONS | names)
        except (ArithmeticError, ValueError):
            continue
        assert got == pytest.approx(float(expected), rel=1e-9, abs=1e-9, nan_ok=True)


@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | st.text(max_size=20))
def test_any_text_is_worked_out_or_refused(text):
    try:
        expression = parse_expression(text)
    except ms.InputError as error:
        assert "\n" not in str(error)
    else:
        assert expression.value(dict.fromkeys(expression.names, np.ones(2)), 2).shape == (2,)


@given(TREES, st.integers(0, 200), st.sampled_from(PIECES))
def test_a_damaged_formula_is_worked_out_or_refused(text, place, piece):
    place %= len(text)
    test_any_text_is_worked_out_or_refused.hypothesis.inner_test(
        text[:place] + piece + text[place + 1 :]
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a ^ 2", "Write a power with **"),
        ("a % 2", "'%' cannot stand"),
        ("a[0]", "'[' cannot stand"),
        ("open('f')", "cannot stand"),
        ("a.real", "'a.real' cannot stand"),
        ("a // 2", "cannot stand"),
        ("a and b", "cannot stand"),
        ("a in b", "cannot stand"),
        ("round(a)", "cannot stand"),
        ("max(a, key=b)", "cannot stand"),
        ("max(*a, b)", "cannot stand"),
        ("1, 2", "cannot stand"),
        ("2j", "cannot stand"),
        ("True", "cannot stand"),
        ("log(a, 2)", "Give log one number"),
        ("min(a)", "Give min two numbers or more"),
        ("max(0", "put a formula with commas in quotes"),
        ("2 a", "cannot read"),
        ("", "cannot read"),
        ("2 * lambda", "'lambda' cannot be a name"),
        ("1e999", "is over 1e+100"),
        ("a" * 1001, "1,000"),
        ("-" * 50 + "a", "levels of operations"),
        ("-" * 999 + "a", ""),
        ("(" * 400 + "a" + ")" * 400, ""),
        ("a" + "+a" * 499, "levels of operations"),
    ],
    ids=lambda text: text[:20],
)
def test_text_outside_the_grammar_is_refused(text, message):
    assert message in refusal(parse_expression, text)


def test_the_limits_themselves_are_allowed():
    assert parse_expression("a" * 1000).names == ("a" * 1000,)
    assert value_of("-" * 49 + "a")[0] == -2.5


def test_what_has_no_value_spreads_unless_its_branch_is_not_taken():
    assert value_of("log(a) if a > 0 else 7").tolist()[1:3] == [7, 7]
    assert value_of("0 < a < 9 * log(a)").tolist() == [1, 0, 0, 1]
    for text in ("sqrt(a) > 1", "1 if sqrt(a) else 2", "max(0, sqrt(a))", "a ** 0.5"):
        assert np.isnan(value_of(text)).tolist() == [False, True, False, False]
    assert np.isinf(value_of("9 ** 9 ** 9 ** 9")).all()


def test_a_name_is_read_as_it_is_written():
    micro = "\N{MICRO SIGN}"  # Python would turn it into the Greek letter
    expression = parse_expression(f"2 * {micro}")
    assert expression.value({micro: np.ones(1)}, 1) == [2] and expression.names == (micro,)
