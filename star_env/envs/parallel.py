"""The PettingZoo environment. Only `parallel_env` imports this file, since PettingZoo is an extra."""

import copy
import functools
import warnings
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from pettingzoo import ParallelEnv

from .roles import Roles
from .single import METADATA, StarCREnv

TRUNCATED = "TimeLimit.truncated"
"""The key of `info` by which SB3 tells a truncation from an end. SuperSuit does not set it."""


class StarCRParallelEnv(ParallelEnv):
    """Several agents in one Gymnasium environment, with one reward. `star_env.parallel_env` makes it.

    Attributes:
        single: that environment, unwrapped.
        state_space: that of `state`.
    """

    _repeats = False
    """Whether it is a copy that still has its original's generator."""
    _has_ended = False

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

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _repeats=state["_observation"] is not None)

    def observation_space(self, agent: str) -> gym.Space:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gym.Space:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict | None = None) -> tuple[dict, dict]:
        """Begin an episode, with the single environment's options.

        Under `real_info`, `info` has a zero for each of a step's entries, since TorchRL keeps only those.
        After an episode's end it is empty, since SuperSuit lays it over the last step's.
        """
        if self._repeats and seed is None:
            warnings.warn(
                "This is a copy of an environment that had been reset, so it draws the same channels as "
                "every other copy. Give each a seed after copying; with SuperSuit, by "
                "copies.venv.reset(seed=0).",
                stacklevel=2,
            )
        if isinstance(options, Mapping):  # PettingZoo's own tests pass this key to every environment.
            options = {name: value for name, value in options.items() if name != "options"}
        observation, info = self._env.reset(seed=seed, options=options)
        if self.single.real_info and not self._has_ended:
            info = self._blank_info | info
        self.agents, self._repeats, self._has_ended = list(self.possible_agents), False, False
        return self._shown(observation), self._to_all(info)

    def step(self, actions: dict) -> tuple[dict, dict, dict, dict, dict]:
        """Play one slot. Every agent gets the single environment's reward and `info`."""
        if not self.agents:
            raise ResetNeeded("No episode is running: call reset().")
        observation, reward, terminated, truncated, info = self._env.step(self._roles.join(actions))
        if terminated or truncated:
            self.agents, self._has_ended = [], True
        if truncated and not terminated:
            info = info | {TRUNCATED: np.float64(1.0) if self.single.real_info else True}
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

    @functools.cached_property
    def _blank_info(self) -> dict[str, Any]:
        trial = StarCREnv.quietly({**self.single.blueprint.keywords, "real_info": True})
        trial.reset(seed=0)
        info = trial.step(np.zeros(trial.blueprint.actions.length))[4] | {TRUNCATED: 0.0}
        return {name: np.zeros_like(value)[()] for name, value in info.items()}

    def _shown(self, observation: Any) -> dict[str, Any]:
        self._observation = observation
        return self._roles.observations(self.single, observation)

    def _to_all(self, value: Any) -> dict[str, Any]:
        return {name: copy.copy(value) for name in self.possible_agents}
