"""Dividing all prices into regions, in each of which a mechanism takes one path."""

from __future__ import annotations

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import z3

from market_sim.incentives.proving.symbols import (
    ABOVE,
    ANY_SIGN,
    BELOW,
    CONSTANT,
    ZERO,
    Condition,
    Form,
    Witness,
)

RELATIONS = {1: "<", 2: "=", 3: "<=", 4: ">", 5: "distinct", 6: ">="}
"""For each set of signs, its relation to 0 in the solver's language."""
_UNIT, _SAMPLES = 64, 512


class Split(NamedTuple):
    """A fork of a decision tree. Each branch is another fork, or a leaf."""

    condition: Condition
    then: Any
    otherwise: Any


class SolverGaveUp(Exception):
    """The solver answered `unknown`."""


class _Region(NamedTuple):
    """The prices that meet some conditions."""

    conditions: frozenset[Condition]
    signs: dict[Form, int]
    """What those conditions are known to imply."""
    samples: int
    """A bit for each sample that lies in the region."""
    witness: Witness


class Regions:
    """Explores the prices of so many unknowns. What it learns holds for any shape and any code.

    Most questions need no solver. A region is not empty if one of some fixed samples lies in it,
    and is empty if it has all the conditions of a contradiction that was met before.
    """

    def __init__(self, unknowns: int) -> None:
        self._points = _samples(unknowns)
        self._floats = np.column_stack([self._points, np.full(len(self._points), _UNIT)]) / 1.0
        self._signs: dict[Form, list[int]] = {}
        self._contradictions: dict[Condition, list[frozenset[Condition]]] = defaultdict(list)
        self._solved: dict[frozenset[Condition], Witness] = {}
        self._unknowns = [z3.Real(f"x{k}") for k in range(unknowns)]
        self._solver = z3.SimpleSolver()
        self._solver.add(*(each >= 0 for each in self._unknowns))
        self._formulas: dict[Condition, Any] = {}

    def tree(self, follow: Callable[[Witness], tuple[Iterable[Condition], Hashable]]) -> Any:
        """`follow` runs the mechanism on a witness, and gives its conditions and its leaf."""

        def explore(region: _Region) -> Any:
            conditions, tree = follow(region.witness)
            for condition, other in reversed(list(self._forks(region, conditions))):
                tree = Split(condition, tree, explore(other))
            return tree

        return explore(_Region(frozenset(), {}, (1 << len(self._points)) - 1, self._sample(1)))

    def _forks(
        self, region: _Region, path: Iterable[Condition]
    ) -> Iterator[tuple[Condition, _Region]]:
        """Each condition of the path that could go the other way, with the region where it does."""
        conditions, known, samples = region.conditions, dict(region.signs), region.samples
        for form, signs in path:
            possible = known.get(form, form.signs)
            if not possible & ~signs:
                continue
            other = form, ANY_SIGN - signs
            others = samples & self._samples_with(other)
            witness = self._sample(others) if others else self._solve(conditions, other)
            if witness is not None:
                implied = known | {form: possible & ~signs}
                yield (form, signs), _Region(conditions | {other}, implied, others, witness)
                conditions, samples = conditions | {(form, signs)}, samples & ~others
            known[form] = possible & signs

    def _sample(self, samples: int) -> Witness:
        first = (samples & -samples).bit_length() - 1
        return tuple(Fraction(each, _UNIT) for each in self._points[first].tolist())

    def _samples_with(self, condition: Condition) -> int:
        form, signs = condition
        if form not in self._signs:
            weights = np.zeros(self._floats.shape[1])
            for k, weight in form.terms:
                weights[k] = weight
            values = self._floats @ weights
            # Where floats cannot tell the sign, whole numbers of any size do.
            unsure = ~(abs(values) > 1e-9 * (self._floats @ abs(weights)))
            whole = self._floats[unsure].astype(np.int64).astype(object)
            values[unsure] = np.sign(sum(whole[:, k] * weight for k, weight in form.whole_terms))
            bits = (
                np.packbits(each, bitorder="little")
                for each in (values < 0, values == 0, values > 0)
            )
            self._signs[form] = [int.from_bytes(each.tobytes(), "little") for each in bits]
        below, zero, above = self._signs[form]
        return (signs & BELOW and below) | (signs & ZERO and zero) | (signs & ABOVE and above)

    def _solve(self, region: frozenset[Condition], new: Condition) -> Witness | None:
        if any(each <= region for each in self._contradictions[new]):
            return None
        if (conditions := region | {new}) in self._solved:
            return self._solved[conditions]
        formulas = [self._formula(each) for each in conditions]
        solver, context = self._solver, self._solver.ctx.ref()
        solver.push()
        try:
            # The wrapper's own `check` takes longer over its arguments than the solver does.
            assumed = (z3.Ast * len(formulas))(*(each.as_ast() for each in formulas))
            answer = z3.Z3_solver_check_assumptions(context, solver.solver, len(formulas), assumed)
            if answer == z3.Z3_L_FALSE:
                needed = {each.get_id() for each in solver.unsat_core()}
                pairs = zip(conditions, formulas, strict=True)
                core = frozenset(each for each, formula in pairs if formula.get_id() in needed)
                for each in core if len(core) == len(needed) else ():
                    self._contradictions[each].append(core - {each})
                return None
            if answer != z3.Z3_L_TRUE:
                raise SolverGaveUp(solver.reason_unknown())
            found = values_in(solver.model(), self._unknowns)
        finally:
            solver.pop()
        return self._solved.setdefault(conditions, _fit_for_floats(found, conditions))

    def _formula(self, condition: Condition) -> Any:
        if condition not in self._formulas:
            names = [f"x{k}" for k in range(len(self._unknowns))]
            text = f"(assert {spelled_condition(condition, names)})"
            declared = dict(zip(names, self._unknowns, strict=True))
            self._formulas[condition] = z3.parse_smt2_string(text, decls=declared)[0]
        return self._formulas[condition]


@functools.cache
def regions_of(unknowns: int) -> Regions:
    return Regions(unknowns)


def _samples(unknowns: int) -> Any:
    """In 64ths, which floats hold exactly. Uneven prices come first, and then those with ties."""
    rng, size = np.random.default_rng(unknowns), (_SAMPLES, unknowns)
    uneven = [rng.integers(1, _UNIT * rng.choice((8, 32, most), size)) for most in (8, 32, 200)]
    whole = [_UNIT * rng.integers(0, most, size) for most in (3, 4, 6, 9, 13)]
    return np.concatenate([*uneven, *whole])


def values_in(model: Any, unknowns: Sequence[Any]) -> Witness:
    return tuple(Fraction(model.eval(each, True).as_string()) for each in unknowns)


def _fit_for_floats(witness: Witness, conditions: frozenset[Condition]) -> Witness:
    """A witness of the same conditions that floats hold exactly, if one is close at hand."""
    whole = math.lcm(*(each.denominator for each in witness))
    rounded = (tuple(Fraction(round(x * by), by) for x in witness) for by in (_UNIT, 2**20))
    for other in (witness, tuple(each * whole for each in witness), *rounded):
        is_exact = all(each < 2**40 and each == float(each) for each in other)
        if is_exact and all(form.has_sign(signs, other) for form, signs in conditions):
            return other
    return witness


def spelled(form: Form, names: Sequence[str]) -> str:
    """The form in the solver's language, with these names for its unknowns."""
    terms = (
        _number(weight) if k == CONSTANT else f"(* {_number(weight)} {names[k]})"
        for k, weight in form.terms
    )
    return f"(+ 0.0 0.0 {' '.join(terms)})"


def spelled_condition(condition: Condition, names: Sequence[str]) -> str:
    return f"({RELATIONS[condition[1]]} {spelled(condition[0], names)} 0.0)"


def _number(number: Fraction) -> str:
    size = f"(/ {abs(number.numerator)}.0 {number.denominator}.0)"
    return f"(- {size})" if number < 0 else size
