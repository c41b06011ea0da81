"""The exact welfare optimum, from a solver that sees only some twelve digits.

The solver is asked only what it can answer: which allocations come close to the best. What those
have in common is settled, its prices drop out, and the rest is solved again on its own scale.
"""

from __future__ import annotations

import math
import operator
from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, sparse

from market_sim.mechanisms.optimum.programme import Programme
from market_sim.mechanisms.optimum.solver import NotSolved, Solver
from market_sim.support.arrays import Bools, Ints

Weights = np.ndarray[Any, np.dtype[Any]]
"""A Python integer for each open variable."""

QUICK_STEPS = 20_000
"""An enumeration of this length is about as quick as the solver."""
MOST_STEPS = 5_000_000
_LARGEST_COEFFICIENT = 2**16
"""Times the solver's tolerance of 1e-6 for a whole number, this is still well below 1."""
_OPTIMAL, _OUT_OF_TIME, _INFEASIBLE = 0, 1, 2


class Optimum(NamedTuple):
    """An allocation, and the most by which its welfare may fall short of the best."""

    chosen: Bools
    error: Fraction


class Shortlist:
    """The allocations that may yet be the best. Each has `rows @ x <= room` on the open variables.

    Make a new one for each question, since answering narrows it.
    """

    def __init__(self, programme: Programme, allowed: Bools, solver: Solver) -> None:
        self._programme, self._solver = programme, solver
        affordable = programme.worth >= -programme.worth[: programme.jobs].sum()
        self._open = programme.usable & allowed & affordable
        self._chosen = np.zeros(len(allowed), bool)
        self._rows = programme.tasks[:, self._open]
        self._room = programme.room
        self._weights: Weights = programme.worth[self._open]

    def near_best(self) -> Optimum:
        """Find a nearly best allocation with at most one solve. The rule for ties is not
        applied.
        """
        if not self._weights.any() or self._enumerate(QUICK_STEPS, break_ties=False):
            return Optimum(self._chosen, Fraction())
        self._chosen[self._open] = self._maximise(self._weights)
        return Optimum(self._chosen, self._programme.money(1) * _resolution(self._weights))

    def best(self, *, break_ties: bool) -> Bools:
        """An allocation of exactly the greatest welfare. Raises NotSolved rather than guess."""
        while not self._enumerate(QUICK_STEPS, break_ties):
            if not self._weights.any():
                if break_ties:
                    self._break_ties()
                break
            # A small common unit takes one solve. A large one strains the solver, so it comes last.
            if not (
                self._settle_units(1024)
                or self._settle_counts()
                or self._settle_units(_LARGEST_COEFFICIENT)
            ):
                if self._enumerate(MOST_STEPS, break_ties):
                    break
                raise NotSolved(
                    "many allocations differ in welfare by less than the solver can see, which is "
                    "about 1e-12 of the prices at stake. Round the prices to fewer digits"
                )
        return self._chosen

    def _enumerate(self, steps: int, break_ties: bool) -> bool:
        """Finish without the solver if `steps` steps are sure to be enough, and say if it did."""
        self._solver.seconds_left()
        if not self._open.any():
            return True
        if math.prod(self._rows.shape) > steps:
            return False
        enumeration = Enumeration(self._rows, self._room, self._programme.agent[self._open])
        if not enumeration.takes_at_most(steps):
            return False
        weights = self._weights
        for preference in self._preferences() if break_ties else ():
            weights = _then(weights, preference)
        self._chosen[self._open] = enumeration.best(weights.tolist())
        return True

    def _preferences(self) -> Iterator[Ints]:
        """The rule for ties, as weights to maximise in turn. Each is on one agent's variables."""
        agent, jobs = self._programme.agent[self._open], self._programme.jobs
        providers, bids = np.unique(agent[agent >= jobs], return_counts=True)
        for job in agent[agent < jobs]:
            yield np.where(agent == job, 1, 0)
        for provider in providers[::-1]:
            yield np.where(agent == provider, -1, 0)
        for provider in providers[bids > 1]:
            yield np.where(agent == provider, 1 - (agent == provider).cumsum(), 0)

    def _break_ties(self) -> None:
        """Apply the rule for ties. Each solve takes as many preferences as its weights can hold."""
        batch = self._weights
        for preference in self._preferences():
            if abs(_then(batch, preference)).max() > _LARGEST_COEFFICIENT // 2:
                self._keep_best(batch)
                batch = self._weights
            batch = _then(batch, preference)
        self._keep_best(batch)

    def _settle_units(self, most: int) -> bool:
        """Maximise the whole units in the weights, if what is left over cannot add up to one."""
        weights, top = self._weights, abs(self._weights).max()
        parts = _common_unit(weights, most)
        units = (2 * parts * weights + top) // (2 * top)
        left_over = parts * weights - units * top
        if not parts or abs(left_over).sum() >= top:
            return False
        self._keep_best(units)
        self._weights = left_over
        return True

    def _keep_best(self, weights: Weights) -> None:
        """Keep the allocations that maximise these small weights."""
        self._chosen[self._open] = best = self._maximise(weights)
        self._require(sparse.csc_array(-weights.astype(np.int64)[None]), [-weights[best].sum()])

    def _settle_counts(self) -> bool:
        """Settle each price that is taken equally often in all allocations near the best."""
        weights, top = self._weights, abs(self._weights).max()
        self._chosen[self._open] = best = self._maximise(weights)
        near = weights[best].sum() - 256 * _resolution(weights)
        priced = defaultdict(list)
        for variable, weight in enumerate(weights):
            if abs(weight) > top >> 20:  # Smaller prices wait for a solve on their own scale.
                priced[weight].append(variable)
        classes = list(priced.values())
        while classes:
            rival = self._solve(weights, _other_counts(classes, best))
            if rival is None or weights[rival].sum() < near:
                break
            same = [members for members in classes if rival[members].sum() == best[members].sum()]
            if len(same) == len(classes):
                raise NotSolved(_TOO_COARSE)
            classes = same

        fixed = np.zeros(len(weights), bool)
        for members in classes:
            weights[members], count = 0, best[members].sum()
            if count in (0, len(members)):
                fixed[members] = True
            else:
                row = np.bincount(members, minlength=len(weights))
                self._require(sparse.csc_array(np.array([row, -row])), [count, -count])
        self._close(fixed, best)
        return bool(classes)

    def _require(self, rows: sparse.csc_array, room: list[int]) -> None:
        """Narrow the shortlist to the allocations with `rows @ x <= room`."""
        self._rows = sparse.vstack([self._rows, rows], format="csc")
        self._room = np.append(self._room, room)

    def _close(self, fixed: Bools, best: Bools) -> None:
        """Give the `fixed` variables their values in `best` for good."""
        agent = self._programme.agent[self._open]
        fixed = fixed | np.isin(agent, agent[fixed & best])
        self._room = self._room - self._rows @ (fixed & best)
        self._rows, self._weights = self._rows[:, ~fixed], self._weights[~fixed]
        self._open[self._open] = ~fixed

    def _maximise(self, weights: Weights) -> Bools:
        best = self._solve(weights)
        if best is None or weights[best].sum() < (
            weights[self._chosen[self._open]].sum() - _resolution(weights)
        ):
            raise NotSolved("the solver missed an allocation that is known to exist")
        return best

    def _solve(self, weights: Weights, extra: _Rows | None = None) -> Bools | None:
        """The best choice that the solver can see, or None if there is no choice at all."""
        one_each = self._programme.one_each(self._open)
        rows = sparse.vstack([self._rows, one_each], format="csc")
        room = np.concatenate([self._room, np.ones(one_each.shape[0], np.int64)])
        # HiGHS's tolerances are absolute, so bring the prices to one size, by an exact factor.
        unit = 1 << int(abs(weights).max()).bit_length()
        cost = (weights * -(2**24) / unit).astype(float)
        if extra:
            rows.resize(rows.shape[0], extra.matrix.shape[1])
            rows, room = sparse.vstack([rows, extra.matrix], format="csc"), np.r_[room, extra.room]
            cost = np.pad(cost, (0, rows.shape[1] - len(cost)))
        result = self._solver.call(
            "milp",
            {"mip_rel_gap": 0},  # By default a gap of 1e-4 counts as optimal.
            c=cost,
            integrality=np.ones(len(cost)),
            bounds=optimize.Bounds(0, 1),
            constraints=optimize.LinearConstraint(rows, ub=room),
        )
        if result.status == _OUT_OF_TIME:
            raise TimeoutError
        if result.status == _INFEASIBLE:
            return None
        if result.status != _OPTIMAL:
            raise NotSolved(result.message)
        whole: Bools = result.x > 0.5
        # Up to 1e-6 of a variable counts as none of it, which a large count can turn into a task.
        if (rows @ whole > room).any() or cost @ (whole - result.x) > 2**-8:
            raise NotSolved(_TOO_COARSE)
        return whole[: len(weights)]


_TOO_COARSE = (
    "the solver's answer does not hold once it is rounded to whole jobs and bids. Use smaller "
    "numbers of tasks in a bundle, or round the prices to fewer digits"
)


class _Rows(NamedTuple):
    """The constraints `matrix @ x <= room`. Columns after the open variables are new ones."""

    matrix: sparse.csc_array
    room: Ints


def _other_counts(classes: list[list[int]], best: Bools) -> _Rows:
    """Require that of some class of variables, more or fewer are set than in `best`."""
    entries: list[tuple[int, int, int]] = []  # Row 0 asks for a difference of any kind.
    room, columns = [-1], len(best)
    for members in classes:
        size, count = len(members), int(best[members].sum())
        if count in (0, size):
            entries += [(0, member, 1 if count else -1) for member in members]
            room[0] += count
            continue
        # Two new variables: one may be set only if there are more, the other only if fewer.
        for sign, limit, step in ((-1, 0, count + 1), (1, size, size - count + 1)):
            entries += [(len(room), member, sign) for member in members]
            entries += [(len(room), columns, step), (0, columns, -1)]
            room.append(limit)
            columns += 1
    row, column, amount = np.array(entries).T
    return _Rows(sparse.csc_array((amount, (row, column)), (len(room), columns)), np.array(room))


def _then(weights: Weights, preference: Ints) -> Weights:
    """Combine weights so that `preference` decides only what `weights` leave tied."""
    combined: Weights = weights * (int(abs(preference).max()) + 1) + preference.astype(object)
    return combined


def _resolution(weights: Weights) -> Fraction:
    """A difference in the objective that the solver is sure to see."""
    return Fraction(abs(weights).max(), 2**40) + Fraction(abs(weights).sum(), 2**50)


def _common_unit(weights: Weights, most: int) -> int:
    """Find a unit of which all the weights are nearly whole multiples.

    Returns the fewest equal parts, up to `most`, into which the largest weight must be cut to give
    such a unit, or 0 if there is none.
    """
    shares = (abs(weights) / abs(weights).max()).astype(float)
    parts, misfit = np.arange(1, most + 1), np.zeros(most)
    for share, count in zip(*np.unique(shares, return_counts=True), strict=True):
        misfit += count * abs(parts * share - np.rint(parts * share))
        parts, misfit = parts[misfit < 2**-10], misfit[misfit < 2**-10]
    return int(parts[0]) if len(parts) else 0


class Enumeration:
    """The choices x with `rows @ x <= room`, in which each agent has at most one variable set.

    Partial choices that use the same room have the same future, so only the best of them is kept.
    """

    def __init__(self, rows: sparse.csc_array, room: Ints, agent: Ints) -> None:
        self._columns = rows.toarray().T
        starts = np.unique(agent, return_index=True)[1]
        self._variables = np.split(np.arange(len(agent)), starts[1:])
        most = np.maximum.reduceat(self._columns, starts).clip(min=0).cumsum(axis=0)
        least = np.minimum.reduceat(self._columns, starts).clip(max=0).cumsum(axis=0)
        # After each agent: more use than `full` cannot be made up for, and less than `ample`
        # is of no further help.
        self._full, self._ample = room - (least[-1] - least), room - (most[-1] - most)
        self._spans = (np.minimum(most, self._full) - np.maximum(least, self._ample)).clip(min=0)

    def takes_at_most(self, limit: int) -> bool:
        """Say whether `best` is sure to need no more than `limit` steps."""
        steps, states = 0, 1
        for variables, spans in zip(self._variables, self._spans + 1, strict=True):
            states *= len(variables) + 1
            steps += states
            if steps > limit:
                return False
            states = min(states, math.prod(spans.tolist()))
        return True

    def best(self, weights: Sequence[int]) -> Bools:
        """Find the choice with the greatest total weight. Both have one item per variable."""
        columns, nothing = self._columns.tolist(), (0,) * self._columns.shape[1]
        states: dict[tuple[int, ...], tuple[int, tuple[int, ...]]] = {nothing: (0, ())}
        limits = zip(self._variables, self._full.tolist(), self._ample.tolist(), strict=True)
        for variables, full, ample in limits:
            options = [(nothing, 0, ()), *((columns[v], weights[v], (v,)) for v in variables)]
            before, states = states, {}
            for used, (total, taken) in before.items():
                for column, weight, more in options:
                    after = tuple(map(max, map(operator.add, used, column), ample))
                    if all(map(operator.le, after, full)) and (
                        after not in states or total + weight > states[after][0]
                    ):
                        states[after] = (total + weight, taken + more)
        chosen = np.zeros(len(columns), bool)
        chosen[list(max(states.values())[1])] = True
        return chosen
