"""A point's game, and the search for its equilibria when payoffs can only be sampled.

A *profile* has the share of each group that follows each of its policies, group after group in one
array. The *gains* at a profile are what one agent would gain by switching to each policy.

From each start, groups take turns to switch to their best response. That ends at a pure
equilibrium, or comes round in a cycle. A mixed one is then sought from the cycle's average: the
gains are fitted by a linear model near the current profile, and the model's nearest equilibrium is
tried next. All this is done on a rough sample, and again on a fine one from each distinct result.

The search is a generator, which yields the profiles that it wants measured and is sent their gains.
So the caller can measure many at once.
"""

from __future__ import annotations

import itertools
from collections.abc import Generator, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from market_sim.experiments.deviations import find_group
from market_sim.simulation.policies.base import Policy
from market_sim.simulation.prepared import PreparedScenario, policy_for
from market_sim.support.arrays import Floats
from market_sim.support.errors import InputError, within

AGENTS, RETURNING_AGENTS = 4000, 100
"""The default sample. An agent who keeps coming back is followed for a whole run."""
Asked = TypeVar("Asked")
Answer = TypeVar("Answer")
Result = TypeVar("Result")
Profile = tuple[float, ...]

SAME = 0.1
"""Two results are the same if they use the same policies, and no share differs by more."""
_STILL = {False: 0.03, True: 0.01}
"""On a rough and on a fine sample, a mix has settled when no share would move by more."""
_MOST_STEPS = 8
_MOST_PURE_STARTS = 9
_MOST_SUPPORTS = 4000


class Game(NamedTuple):
    """The policies of each strategic group, by the group's number, and the size of a sample."""

    policies: dict[int, list[Policy]]
    agents: int


def prepare_game(prepared: PreparedScenario) -> Game | None:
    """The scenario's game, with its groups found and its policies made."""
    if not (wanted := prepared.scenario.equilibrium):
        return None
    policies: dict[int, list[Policy]] = {}
    for name, choices in wanted.policies.items():
        with within("equilibrium", name):
            group = find_group(prepared, name)
            made = policies.setdefault(group, [])
            for number, choice in enumerate(choices):
                with within(number):
                    policy = policy_for(prepared.groups[group], choice, prepared.mechanism)
                    if any(policy.label == other.label for other in made):
                        raise InputError(f"{policy.label} is listed twice. Remove one.")
                made.append(policy)
    returns = any("return_after" in prepared.groups[group].quantities for group in policies)
    return Game(policies, wanted.agents or (RETURNING_AGENTS if returns else AGENTS))


class Query(NamedTuple):
    """A profile whose gains are wanted, on the fine sample or the rough one."""

    profile: Profile
    is_fine: bool


class Found(NamedTuple):
    """A profile at which the search ended, and how many of its starts led there."""

    profile: Profile
    settled: bool
    starts: int = 1


Searching = Generator[list[Query], list[Floats], Result]


def together(
    searches: Iterable[Generator[list[Asked], list[Answer], Result]],
) -> Generator[list[Asked], list[Answer], list[Result]]:
    """Run searches side by side, asking for what all of them want at once."""
    running = dict(enumerate(searches))
    answers: dict[int, list[Answer]] = {}
    results: dict[int, Result] = {}
    while running:
        asked = {}
        for number, search in list(running.items()):
            try:
                asked[number] = search.send(answers[number]) if answers else next(search)
            except StopIteration as end:
                results[number] = end.value
                del running[number]
        if asked:
            given = iter((yield [each for some in asked.values() for each in some]))
            answers = {number: [next(given) for _ in some] for number, some in asked.items()}
    return [results[number] for number in sorted(results)]


class GameSearch:
    """The search of one game, with all the gains measured so far."""

    def __init__(self, sizes: Sequence[int], truths: Sequence[int | None]) -> None:
        """Each group has `sizes` policies, of which the truthful one, if any, is at `truths`."""
        ends = list(itertools.accumulate(sizes, initial=0))
        self._groups = [range(low, high) for low, high in itertools.pairwise(ends)]
        self._truths = truths
        self._seen: dict[Profile, Floats] = {}

    def pure(self, choices: Iterable[int]) -> Profile:
        """The profile in which each group follows one policy, by its place in the group's list."""
        chosen = zip(self._groups, choices, strict=True)
        return tuple(float(i == group[choice]) for group, choice in chosen for i in group)

    def run(self, first: Profile) -> Searching[list[Found]]:
        """Find the distinct results, beginning with the one that is reached from `first`."""
        starts = dict.fromkeys([first, *self._starts()])
        ends = yield from together(self._respond(Found(each, False), False) for each in starts)
        rough = yield from together(self._mix(end, False) for end in distinct(ends))
        fine = yield from together(self._refine(each) for each in distinct(rough))
        return distinct(fine)

    def _starts(self) -> Iterator[Profile]:
        sizes = [len(group) for group in self._groups]
        if np.prod(sizes) <= _MOST_PURE_STARTS:
            yield from map(self.pure, itertools.product(*map(range, sizes)))
        else:
            yield from (self.pure(k % size for size in sizes) for k in range(max(sizes)))
        yield tuple(1 / size for size in sizes for _ in range(size))

    def _gains(self, profile: Profile, is_fine: bool) -> Searching[Floats]:
        (gains,) = yield [Query(profile, is_fine)]
        self._seen[profile] = gains
        return gains

    def _refine(self, found: Found) -> Searching[Found]:
        found = found._replace(settled=False)
        if set(found.profile) <= {0.0, 1.0}:
            found = yield from self._respond(found, True)
        return (yield from self._mix(found, True))

    def _respond(self, start: Found, is_fine: bool) -> Searching[Found]:
        """Follow best responses to a profile that nobody leaves, or else to a cycle's average."""
        path: list[Profile] = []
        regrets: list[float] = []
        profile: Profile | None = start.profile
        while profile and profile not in path:
            path.append(profile)
            regret, profile = self._response(profile, (yield from self._gains(profile, is_fine)))
            regrets.append(regret)
        cycle = range(path.index(profile) if profile else len(path) - 1, len(path))
        best = min(cycle, key=regrets.__getitem__)
        if not regrets[best]:
            return start._replace(profile=path[best], settled=True)
        return start._replace(profile=self._rounded(np.mean(path[cycle.start :], axis=0)))

    def _response(self, profile: Profile, gains: Floats) -> tuple[float, Profile | None]:
        """The largest regret, and the profile once its group switches. Ties go to the truth."""
        shares, moves = np.array(profile), []
        for group, truth in zip(self._groups, self._truths, strict=True):
            own = gains[group]
            best = truth if truth is not None and own[truth] == own.max() else int(own.argmax())
            regret = float(shares[group] @ (own.max() - own))
            if shares[group[best]] < 1 and (regret or best == truth):
                moves.append((regret, group, group[best]))
        if not moves:
            return 0.0, None
        regret, group, best = max(moves, key=lambda move: move[0])
        shares[group] = 0.0
        shares[best] = 1.0
        return regret, tuple(shares.tolist())

    def _mix(self, start: Found, is_fine: bool) -> Searching[Found]:
        """Move to the equilibrium of the fitted model, until that stays where it is."""
        if start.settled:
            return start
        profile = start.profile
        for _ in range(_MOST_STEPS):
            gains = yield from self._gains(profile, is_fine)
            before, profile = profile, self._modelled_equilibrium(np.array(profile), gains)
            if _are_close(before, profile, _STILL[is_fine]):
                return start._replace(profile=profile, settled=True)
        return start._replace(profile=profile)

    def _modelled_equilibrium(self, shares: Floats, gains: Floats) -> Profile:
        moves, changes = (
            np.array(list(self._seen)) - shares,
            np.array([*self._seen.values()]) - gains,
        )
        # Near profiles estimate the slope best, but at the very nearest, noise dominates.
        weights = 1 / ((moves**2).sum(axis=1, keepdims=True) + 0.01)
        scale = float(np.abs(changes).max()) or 1.0
        slopes = np.linalg.lstsq(moves * weights, changes * weights / scale, rcond=1e-3)[0].T
        tried = (
            self._solve(shares, gains / scale, slopes, used) for used in self._supports(shares)
        )
        return self._rounded(min(tried, key=lambda each: each[:2])[2])

    def _supports(self, shares: Floats) -> Iterator[tuple[tuple[int, ...], ...]]:
        """Each choice of policies to be in use, among those that are or have been best."""
        choices = []
        for group in self._groups:
            best = {group[int(gains[group].argmax())] for gains in self._seen.values()}
            some = [i for i in group if i in best or shares[i]]
            sizes = range(1, len(some) + 1)
            choices.append([used for n in sizes for used in itertools.combinations(some, n)])
        return itertools.islice(itertools.product(*choices), _MOST_SUPPORTS)

    def _solve(
        self, shares: Floats, gains: Floats, slopes: Floats, used: Sequence[Sequence[int]]
    ) -> tuple[float, float, Floats]:
        """Make the `used` policies of each group equally good in the model, with the least move.

        Returns how far that is from an equilibrium of the model, the move's length, and the shares.
        """
        unit, rows, wanted = np.eye(len(shares)), [], []
        for group, own in zip(self._groups, used, strict=True):
            rows += [unit[group].sum(axis=0), *(unit[i] for i in group if i not in own)]
            wanted += [0.0, *(-shares[i] for i in group if i not in own)]
            rows += [slopes[i] - slopes[own[0]] for i in own[1:]]
            wanted += [gains[own[0]] - gains[i] for i in own[1:]]
        move = np.linalg.lstsq(np.array(rows), np.array(wanted), rcond=None)[0]
        after, then = shares + move, gains + slopes @ move
        faults = [-after.min(), np.abs(np.array(rows) @ move - wanted).max()]
        faults += [then[g].max() - then[own[0]] for g, own in zip(self._groups, used, strict=True)]
        return round(max(faults), 9), float(move @ move), after

    def _rounded(self, shares: Floats) -> Profile:
        """Whole thousandths that add up to 1 in each group, so that equal profiles are equal."""
        parts = np.zeros(len(shares))
        for group in self._groups:
            own = np.maximum(shares[group], 1e-12)
            own = np.rint(1000 * own / own.sum())
            own[own.argmax()] += 1000 - own.sum()
            parts[group] = own
        return tuple((parts / 1000).tolist())


def _are_close(one: Profile, other: Profile, distance: float) -> bool:
    return all(
        abs(a - b) <= distance and (a > 0) == (b > 0) for a, b in zip(one, other, strict=True)
    )


def distinct(results: Iterable[Found]) -> list[Found]:
    """Merge the results that are the same, in the place of the first, preferring a settled one."""
    kept: list[Found] = []
    for found in results:
        for i, other in enumerate(kept):
            if _are_close(found.profile, other.profile, SAME):
                better = found if found.settled > other.settled else other
                kept[i] = better._replace(starts=found.starts + other.starts)
                break
        else:
            kept.append(found)
    return kept
