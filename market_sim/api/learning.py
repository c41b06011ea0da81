"""Environments in which learning agents play a scenario."""

from __future__ import annotations

import importlib.util
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from market_sim.api.episodes import Episodes
from market_sim.experiments.plan import Source
from market_sim.support.errors import InputError

if TYPE_CHECKING:
    from market_sim.api.environments import AgentEnv, GroupEnv


def parallel_env(scenario: Source, group: str, *, actions: Sequence[Any] | None = None) -> GroupEnv:
    """Make a PettingZoo environment in which you act for every agent of a group.

    A step is a round, and an episode is a replication. An agent's rewards add up to its utility.

    Args:
        scenario: The path of a scenario file, or a dict with the same keys.
        group: The name of a group that has `initial` arrivals and `return_after`.
        actions: Policies, as a scenario writes them. An action is then the index of one of them.
            By default, an action is a factor from 0 to 10 on the agent's true prices.

    Returns:
        A `ParallelEnv`. Its `fields` name the numbers of an observation, `results()` gives the
            episode's tables, and `register_policy(name, act)` makes a policy of a trained agent.

    Examples:
        >>> env = ms.parallel_env("two-sellers.yaml", "sellers")
        >>> observations, _ = env.reset(seed=1)
        >>> observations, rewards, *_ = env.step({id: 1.5 for id in env.agents})
        >>> list(rewards)
        ['sellers-0', 'sellers-1']
    """
    _need_libraries()
    from market_sim.api.environments import GroupEnv

    return GroupEnv(Episodes(scenario, group, actions, is_alone=False))


def gym_env(scenario: Source, group: str, *, actions: Sequence[Any] | None = None) -> AgentEnv:
    """Make a Gymnasium environment in which you act for the first agent of a group.

    The group's other agents keep their policy. In all else, it is like `parallel_env`.

    Args:
        scenario: The path of a scenario file, or a dict with the same keys.
        group: The name of a group that has `initial` arrivals and `return_after`.
        actions: Policies, as a scenario writes them. An action is then the index of one of them.
            By default, an action is a factor from 0 to 10 on the agent's true prices.

    Returns:
        A `gymnasium.Env`, which also has `fields`, `results()` and `register_policy(name, act)`.

    Examples:
        >>> env = ms.gym_env("two-sellers.yaml", "sellers", actions=["truthful", {"scale": 1.5}])
        >>> observation, _ = env.reset(seed=1)
        >>> observation, reward, terminated, truncated, _ = env.step(1)
        >>> env.action_space
        Discrete(2)
    """
    _need_libraries()
    from market_sim.api.environments import AgentEnv

    return AgentEnv(Episodes(scenario, group, actions, is_alone=True))


def _need_libraries() -> None:
    if not all(map(importlib.util.find_spec, ("gymnasium", "pettingzoo"))):
        remedy = "Install them with: pip install 'market-sim[rl]'"
        raise InputError(f"an environment needs PettingZoo and Gymnasium. {remedy}")
