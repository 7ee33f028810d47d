"""Choosing only the actions of a user's states, from what they show, while an optimiser plays the slot."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from star_env.envs.state import LARGEST, prepare, states_of

Solver = Callable[[Any], np.ndarray]
"""Takes an unwrapped environment, and returns its action for the slot that is about to be played."""


def has_state_actions(env: Any) -> bool:
    """Whether any `WithState` round an environment takes an action."""
    return any(each.n_actions for each in states_of(env))


class StateChoices:
    """An environment with states, as their scheduler meets it. The spaces are those of the states alone."""

    def __init__(self, env: gym.Env, solve: Solver, discrete: bool) -> None:
        self._env, self._solve, self._states = env, solve, states_of(env)
        if discrete:
            raise ValueError("A state's actions are numbers from -1 to 1. Leave discrete out.")
        count = sum(each.n_actions for each in self._states)
        whole = gym.spaces.Box(-1.0, 1.0, (gym.spaces.flatdim(env.unwrapped.action_space) + count,))
        if env.action_space != whole:
            raise ValueError("A wrapper has changed the actions. Put that wrapper outside this one.")
        self._states[-1].observation_space  # noqa: B018  (Then every state has observed.)
        self.observation_space = gym.spaces.Box(-LARGEST, LARGEST, self.observe().shape)
        self.action_space = gym.spaces.Box(-1.0, 1.0, (count,))
        self.blueprint = getattr(env.unwrapped, "blueprint", None)

    def observe(self) -> np.ndarray:
        """What the states show of the slot that is about to be played."""
        return np.concatenate([each.observed for each in self._states])

    def could_show(self, observation: np.ndarray) -> bool:
        """Nothing tells a state's numbers from normalised ones."""
        return True

    def action_for(self, choice: Any) -> np.ndarray:
        """The environment's whole action. The slot is solved after the states have taken their choice."""
        taken = prepare(self._env, choice)
        return np.concatenate([self._solve(self._env.unwrapped), taken])
