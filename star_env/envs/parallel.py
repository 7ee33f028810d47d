"""The PettingZoo environment. Only `parallel_env` imports this file, since PettingZoo is an extra."""

import copy
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from pettingzoo import ParallelEnv

from .roles import Roles
from .single import METADATA, StarCREnv


class StarCRParallelEnv(ParallelEnv):
    """Several agents in one Gymnasium environment, with one reward. `star_env.parallel_env` makes it.

    Attributes:
        single: that environment, unwrapped.
        state_space: that of `state`.
    """

    def __init__(self, env: gym.Env) -> None:
        if not isinstance(env.unwrapped, StarCREnv):
            raise TypeError(f"parallel_env needs the id of one of star-env's tasks; got {env.unwrapped}.")
        self._env, self.single = env, env.unwrapped
        self._roles = Roles(self.single.blueprint)
        self.metadata = {**METADATA, "name": env.spec.id if env.spec else "StarCR", "is_parallelizable": True}
        self.render_mode = env.render_mode
        self.possible_agents, self.agents = list(self._roles.names), list[str]()
        self.observation_spaces, self.action_spaces = (
            self._roles.observation_spaces,
            self._roles.action_spaces,
        )
        self.state_space = self.single.blueprint.observations.space("flat")
        self._observation: Any = None

    def observation_space(self, agent: str) -> gym.Space:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gym.Space:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict | None = None) -> tuple[dict, dict]:
        """Begin an episode, with the single environment's options."""
        if isinstance(options, Mapping):  # PettingZoo's own tests pass this key to every environment.
            options = {name: value for name, value in options.items() if name != "options"}
        observation, info = self._env.reset(seed=seed, options=options)
        self.agents = list(self.possible_agents)
        return self._shown(observation), self._to_all(info)

    def step(self, actions: dict) -> tuple[dict, dict, dict, dict, dict]:
        """Play one slot. Every agent gets the single environment's reward and `info`."""
        if not self.agents:
            raise ResetNeeded("No episode is running: call reset().")
        observation, reward, terminated, truncated, info = self._env.step(self._roles.join(actions))
        if terminated or truncated:
            self.agents = []
        to_all = self._to_all
        return self._shown(observation), to_all(reward), to_all(terminated), to_all(truncated), to_all(info)

    def state(self) -> np.ndarray:
        """The single environment's observation as one vector, for a central critic."""
        if self._observation is None:
            raise ResetNeeded("There is no state yet: call reset() first.")
        is_dict = isinstance(self._observation, Mapping)
        return np.concatenate(
            [each.ravel() for each in (self._observation.values() if is_dict else [self._observation])]
        )

    def join(self, actions: Mapping[str, Any]) -> np.ndarray:
        """The single environment's action, from each agent's."""
        return self._roles.join(actions)

    def split(self, action: Any) -> dict[str, np.ndarray]:
        """Each agent's part of the single environment's action, such as `single.action_for` gives."""
        return self._roles.split(action)

    def render(self) -> Any:
        return self._env.render()

    def close(self) -> None:
        self._env.close()

    def _shown(self, observation: Any) -> dict[str, Any]:
        self._observation = observation
        return self._roles.observations(self.single, observation)

    def _to_all(self, value: Any) -> dict[str, Any]:
        return {name: copy.copy(value) for name in self.possible_agents}
