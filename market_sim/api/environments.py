"""The PettingZoo and Gymnasium environments. Only this module needs those libraries."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import gymnasium
import numpy as np
from pettingzoo import ParallelEnv

from market_sim.analysis.results import Results
from market_sim.api.episodes import Episodes
from market_sim.simulation.policies.acting import LARGEST, LARGEST_FACTOR, Observations
from market_sim.support.checks import as_choice
from market_sim.support.errors import InputError
from market_sim.support.text import shown

Infos = dict[str, Any]


class _Environment:
    """What both kinds offer beside their library's interface."""

    def __init__(self, episodes: Episodes) -> None:
        self._episodes = episodes
        self.render_mode: str | None = None
        self.metadata = {"name": "market_sim_v0", "render_modes": []}
        self.fields = episodes.fields
        """The name of each number in an observation."""

    def results(self) -> Results:
        """The tables of this episode so far."""
        return self._episodes.results()

    def register_policy(self, name: str, act: Callable[[Observations], Any]) -> None:
        """Let scenarios name a policy that takes the action `act(observation)` in each round."""
        self._episodes.register_policy(name, act)

    def _observations(self) -> gymnasium.Space[Any]:
        return gymnasium.spaces.Box(-LARGEST, LARGEST, (len(self.fields),), np.float32)

    def _actions(self) -> gymnasium.Space[Any]:
        if choices := self._episodes.acting.choices:
            return gymnasium.spaces.Discrete(len(choices))
        return gymnasium.spaces.Box(0, LARGEST_FACTOR, (1,), np.float32)


class GroupEnv(_Environment, ParallelEnv):  # type: ignore[misc]
    """Every agent of a group acts in each round."""

    def __init__(self, episodes: Episodes) -> None:
        super().__init__(episodes)
        self.possible_agents, self.agents = list(episodes.ids.values()), list[str]()
        self.observation_spaces = {id: self._observations() for id in self.possible_agents}
        self.action_spaces = {id: self._actions() for id in self.possible_agents}

    def observation_space(self, agent: str) -> gymnasium.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gymnasium.Space[Any]:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: Infos | None = None
    ) -> tuple[dict[str, Observations], dict[str, Infos]]:
        observations = self._episodes.reset(seed)
        self.agents = list(observations)
        return observations, {id: {} for id in observations}

    def step(self, actions: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:
        if not isinstance(actions, Mapping):
            raise InputError(f"expected an action for each id, got {shown(actions)}.", ("actions",))
        for id in actions.keys() - self.action_spaces.keys():
            as_choice(id, self.possible_agents, ("actions",))
        step = self._episodes.episode.act(actions)
        self.agents = list(self._episodes.episode.live.values())
        return *step, {id: {} for id in step.rewards}


class AgentEnv(_Environment, gymnasium.Env[Observations, Any]):
    """The first agent of a group acts in each round."""

    def __init__(self, episodes: Episodes) -> None:
        super().__init__(episodes)
        self.observation_space, self.action_space = self._observations(), self._actions()
        self._id = episodes.ids[0]

    def reset(
        self, *, seed: int | None = None, options: Infos | None = None
    ) -> tuple[Observations, Infos]:
        observations = self._episodes.reset(seed)
        super().reset(seed=None if seed is None else int(seed))
        return observations[self._id], {}

    def step(self, action: Any) -> tuple[Observations, float, bool, bool, Infos]:
        step, id = self._episodes.episode.act({self._id: action}), self._id
        return step.observations[id], step.rewards[id], step.terminated[id], step.truncated[id], {}
