"""Episodes of a scenario in which a program acts for some agents. It needs no learning library."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from market_sim.analysis.results import Results
from market_sim.api.stepping import Simulation
from market_sim.experiments.plan import Plan, Source, load_plan
from market_sim.inputs.group_keys import is_only_at_start, parse_policy
from market_sim.market.facts import fact_in
from market_sim.simulation.agents import Visits, agent_id
from market_sim.simulation.collectors import Recorder
from market_sim.simulation.policies.acting import (
    FIELDS,
    Acting,
    FirstActing,
    Observations,
    Trained,
    mind_of,
)
from market_sim.simulation.policies.base import Policy
from market_sim.simulation.policies.catalogue import POLICIES, SIDES, Entry
from market_sim.simulation.prepared import PreparedScenario, policy_for
from market_sim.simulation.state import Cleared, Ended, policy_context
from market_sim.support.checks import as_choice, as_list, as_whole, user_path
from market_sim.support.errors import InputError, within
from market_sim.support.text import shown


class Transition(NamedTuple):
    """What a round has brought each agent who was still in the episode, by id."""

    observations: dict[str, Observations]
    rewards: dict[str, float]
    terminated: dict[str, bool]
    truncated: dict[str, bool]


class RewardRecorder(Recorder):
    """Also notes what one group's agents have earned, and which of them will stop."""

    def __init__(self, group: int, events: Sequence[Cleared | Ended | Visits] = ()) -> None:
        super().__init__(events)
        self._group = group
        self.earned: list[tuple[int, float, float]] = []
        """Each agent's utility from a round, with the time at which it may know of it."""
        self.stops: dict[int, float] = {}
        """When each retires. One who has quit has a time of 0."""

    def cleared(self, round: Cleared) -> None:
        super().cleared(round)
        visits, utility = round.batch.visits, round.payoffs.utility
        self._note(visits)
        rows = ((visits["group"] == self._group) & (utility != 0)).nonzero()[0]
        known = round.work.finished[rows].tolist() if round.work else [0.0] * len(rows)
        self.earned += zip(
            visits["agent"][rows].tolist(), utility[rows].tolist(), known, strict=True
        )

    def ended(self, visits: Ended) -> None:
        super().ended(visits)
        self._note(visits.visits)

    def quit(self, visits: Visits) -> None:
        super().quit(visits)
        self.stops |= dict.fromkeys(visits["agent"][visits["group"] == self._group].tolist(), 0.0)

    def _note(self, visits: Visits) -> None:
        for group, agent, retires in visits[["group", "agent", "retires"]].tolist():
            if group == self._group:
                self.stops[agent] = retires

    def copy(self) -> RewardRecorder:
        other = RewardRecorder(self._group, self._events)
        other.earned, other.stops = list(self.earned), dict(self.stops)
        return other


class Episode(Simulation):
    """One replication, in which some agents of a group do as they are told."""

    _recorder: RewardRecorder

    def __init__(
        self, plan: Plan, replication: int, group: int, acting: Acting, ids: Mapping[int, str]
    ) -> None:
        self._group, self._acting = group, acting
        self.live = dict(ids)
        """The ids of those who are neither terminated nor truncated, by their numbers."""
        self._begin(plan, 0, replication, RewardRecorder(group))

    def copy(self) -> Episode:
        other = super().copy()
        other.live = dict(self.live)
        return other

    def observe(self) -> dict[str, Observations]:
        prepared, state = self._prepared, self._state
        own = state.waiting.take((state.waiting.visits["group"] == self._group).nonzero()[0])
        policy = prepared.policies[self._group]
        context = policy_context(prepared, self._world, state, self._group, policy, own)
        rows = self._acting.observe(context, list(self.live))
        return dict(zip(self.live.values(), rows, strict=True))

    def act(self, actions: Mapping[str, object]) -> Transition:
        """Play a round. If an action is refused, nothing has changed."""
        self._check_sound()
        if not self.live:
            raise InputError("the episode is over. Call reset() for the next one.")
        chosen = {}
        for agent in self._of_group(self._state.waiting.visits) & self.live.keys():
            with within("actions", id := self.live[agent]):
                if id not in actions:
                    raise InputError("this agent is there, and has no action. Give it one.")
                chosen[agent] = self._acting.as_action(actions[id])
        label = self._prepared.policies[self._group].label
        minds = self._state.memory.setdefault((self._group, label), {})
        for agent, action in chosen.items():
            mind_of(minds, agent).action = action
        self._play({})
        observations, rewards, gone = self.observe(), self._rewards(), self._gone()
        terminated = {id: agent in gone for agent, id in self.live.items()}
        truncated = {id: self.done and not is_gone for id, is_gone in terminated.items()}
        self.live = {a: id for a, id in self.live.items() if not (a in gone or self.done)}
        return Transition(observations, rewards, terminated, truncated)

    def finish(self) -> None:
        """Play on to the end of the run, if all of its own agents have left before that."""
        while not (self.live or self.done):
            self._play({})

    def _rewards(self) -> dict[str, float]:
        """Hand out what has been earned, but for work that is still under way."""
        recorder, rewards = self._recorder, dict.fromkeys(self.live.values(), 0.0)
        earned, recorder.earned = recorder.earned, []
        for agent, utility, known in (each for each in earned if each[0] in self.live):
            if not self.done and known > 0 and self._first_to_know(known) > self._round + 1:
                recorder.earned.append((agent, utility, known))
            else:
                rewards[self.live[agent]] += utility
        return rewards

    def _first_to_know(self, time: float) -> int:
        return int(self._prepared.calendar.first_round(np.array([time]))[0])

    def _gone(self) -> set[int]:
        """Those who have quit or retired, and have no work left."""
        recorder, end = self._recorder, self._prepared.calendar.end
        stopping = {agent for agent in self.live if recorder.stops.get(agent, end + 1) <= end}
        if not stopping:
            return stopping
        due = self._of_group(self._state.waiting.visits) | self._of_group(self._state.away)
        return stopping - due - {agent for agent, _, _ in recorder.earned}

    def _of_group(self, visits: Visits) -> set[int]:
        return set(visits["agent"][visits["group"] == self._group].tolist())


class Episodes:
    """The part that both kinds of environment share: one group of a scenario, and its episodes."""

    def __init__(
        self, scenario: Source, group: str, actions: Sequence[Any] | None, is_alone: bool
    ) -> None:
        is_path = isinstance(scenario, str | os.PathLike)
        self._source = user_path(scenario).absolute() if is_path else copy.deepcopy(scenario)  # type: ignore[arg-type]
        self._is_alone, plan = is_alone, load_plan(scenario)
        if len(plan.points) > 1:
            raise InputError(
                "an environment plays one point, and this has several. Remove it.", ("sweep",)
            )
        prepared = plan.points[0].prepared
        self._group = prepared.group_names.index(as_choice(group, prepared.group_names, ("group",)))
        own, count = prepared.groups[self._group], _agents_in(prepared, self._group)
        self.ids = {agent: agent_id(group, agent) for agent in range(1 if is_alone else count)}
        self._side = SIDES[own.is_provider]
        columns = [column for column in own.names.values() if not own.is_a_name(column)]
        facts = [fact for column in columns if (fact := fact_in(column))]
        self.acting = Acting(_choices(prepared, self._group, actions), facts)
        self.fields = (*FIELDS, *columns)
        self._plan, self._next = self._controlled(plan), 0
        self._episode: Episode | None = None

    @property
    def episode(self) -> Episode:
        if self._episode is None:
            raise InputError("no episode has begun. Call reset() first.")
        return self._episode

    def reset(self, seed: int | None) -> dict[str, Observations]:
        if seed is not None:
            if as_whole(seed, ("seed",)) != self._plan.points[0].prepared.scenario.seed:
                self._plan = self._controlled(load_plan(self._source, [("seed", seed)]))
            self._next = 0
        self._episode = Episode(self._plan, self._next, self._group, self.acting, self.ids)
        self._next += 1
        return self._episode.observe()

    def results(self) -> Results:
        episode = self.episode.copy()
        episode.finish()
        return episode.results()

    def register_policy(self, name: str, act: Callable[[Observations], Any]) -> None:
        POLICIES.check_name(name)
        if not callable(act):
            raise InputError(f"expected a function of an observation, got {shown(act)}.", ("act",))
        acting = self.acting

        def trained() -> Trained:
            """Acts as it was trained to in an environment."""
            return Trained(acting, act)

        POLICIES.add(name, Entry(name, trained, side=self._side))

    def _controlled(self, plan: Plan) -> Plan:
        point = plan.points[0]
        policies = list(point.prepared.policies)
        own = policies[self._group]
        policies[self._group] = FirstActing(self.acting, own) if self._is_alone else self.acting
        prepared = replace(point.prepared, policies=policies)
        return replace(plan, points=[replace(point, prepared=prepared)])

    def __deepcopy__(self, memo: object) -> Episodes:
        other = object.__new__(Episodes)
        vars(other).update(vars(self))  # the plan never changes
        other._episode = self._episode and self._episode.copy()
        return other

    def __getstate__(self) -> bytes:
        """Plain pickling would refuse the closures in a plan, and a notebook's own plug-ins."""
        return bytes(cloudpickle.dumps(vars(self)))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(cloudpickle.loads(state))


def _agents_in(prepared: PreparedScenario, number: int) -> int:
    """How many agents the group has, if it can be controlled."""
    group = prepared.groups[number]
    arrivals = group.spec.arrivals
    with within(*group.field):
        count = getattr(arrivals, "agents", 0) if is_only_at_start(arrivals) else 0
        if not count or "return_after" not in group.quantities:
            raise InputError(
                "an environment needs agents who last. Give this group `arrivals: {initial: 10}` "
                "and `return_after: 0`, or the like."
            )
        if prepared.mechanism.single_requester and not group.is_provider:
            raise InputError(
                f"under {prepared.mechanism.name}, values are the platform's own and not reports. "
                "Control providers, or use a mechanism for many requesters, such as clock-mm."
            )
    return count


def _choices(prepared: PreparedScenario, group: int, actions: object) -> list[Policy]:
    if actions is None:
        return []
    choices, own = [], prepared.groups[group]
    with within("actions"):
        for number, each in enumerate(as_list(actions, ())):
            with within(number):
                choices.append(policy_for(own, parse_policy(each), prepared.mechanism))
        if not choices:
            raise InputError("the list is empty. Give some policies, such as ['truthful'].")
    return choices
