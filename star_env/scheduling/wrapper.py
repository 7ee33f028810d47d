"""A planner round an environment, and round a policy that was trained there."""

import dataclasses
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from star_env.common.checks import check_array, check_count, check_switch
from star_env.envs.blueprint import Blueprint

from .planner import Planner, Preview, Setter, remembered
from .planners import planner_for
from .states import Solver, StateChoices, has_state_actions

Chooser = Callable[[np.ndarray, Any, Any], tuple[Any, Any]]


def checked_choice(planner: Planner, choice: Any) -> np.ndarray:
    """One choice as a batch of one."""
    if planner.discrete:
        return np.array([check_count("action", choice, 0, planner.n_choices - 1)])
    return check_array("action", choice, float, (planner.actions.extra_length,)).clip(-1.0, 1.0)[None]


class Scheduling(gym.Wrapper):
    """The environment's own rewards and infos, with a short observation and only the ledger's actions.

    Args:
        env: a single environment with one ledger, whose observations and actions are its own.
        setter_for: gives what sets the surface, for a blueprint.
        discrete: whether the action is one of a few choices.
    """

    def __init__(
        self, env: gym.Env, setter_for: Callable[[Blueprint], Setter], discrete: bool = False
    ) -> None:
        super().__init__(env)
        self._setter_for, self._discrete = setter_for, check_switch("discrete", discrete)
        self._plan()
        inner = env.unwrapped
        if env.observation_space is not inner.observation_space or env.action_space is not inner.action_space:
            raise ValueError("A wrapper has changed the spaces. Put that wrapper outside this one.")
        self.observation_space, self.action_space = self.planner.observation_space, self.planner.action_space
        self._preview: Preview | None = None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict]:
        """Begin an episode."""
        observation, info = self.env.reset(seed=seed, options=options)
        if self._blueprint is not getattr(self.env.unwrapped, "blueprint", None):
            self._plan()
        return self._shorten(observation, None), info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Play a choice, with the surface set for it."""
        if self._preview is None:
            raise ResetNeeded("Call reset() before step().")
        whole = self.planner.actions_for(self._preview, checked_choice(self.planner, action))[0]
        observation, reward, terminated, truncated, info = self.env.step(whole)
        return self._shorten(observation, self._preview.memory), reward, terminated, truncated, info

    def _plan(self) -> None:
        self._blueprint = getattr(self.env.unwrapped, "blueprint", None)
        if not isinstance(self._blueprint, Blueprint) or not isinstance(self.env, gym.Env):
            raise TypeError(f"env must be one of star-env's single environments; got {self.env!r}.")
        self.planner = planner_for(self._blueprint, self._setter_for(self._blueprint), self._discrete)

    def _shorten(self, observation: np.ndarray, memory: np.ndarray | None) -> np.ndarray:
        self._preview = self.planner.preview(observation[None], memory)
        return self._preview.short[0]


@dataclasses.dataclass(frozen=True)
class ShortView:
    """An environment as a scheduler sees it, for checking a model against."""

    blueprint: Blueprint
    observation_space: gym.Space
    action_space: gym.Space
    could_show: Callable[[np.ndarray], bool]


@dataclasses.dataclass(frozen=True)
class Scheduled:
    """A method for evaluation.

    `choose` takes a short observation, its own state and SB3's `episode_start`, and returns a choice and the
    next state. If it has `for_environment`, that is given a `ShortView`, and returns the one to call.
    """

    choose: Chooser
    setter_for: Callable[[Blueprint], Setter]
    discrete: bool = False
    solve: Solver | None = None
    """What plays the slot where the choices are those of a `WithState`."""
    sees_wrappers = True

    def for_environment(self, env: Any) -> Any:
        """An agent for the environment's own observations and actions."""
        if self.solve is not None and has_state_actions(env):
            return _StatePlayer(self._chooser(StateChoices(env, self.solve, self.discrete)), self.solve)
        blueprint = env.unwrapped.blueprint
        planner = planner_for(blueprint, self.setter_for(blueprint), self.discrete)
        view = ShortView(blueprint, planner.observation_space, planner.action_space, planner.could_show)
        return _Player(self._chooser(view), planner)

    def _chooser(self, view: ShortView | StateChoices) -> Chooser:
        return self.choose.for_environment(view) if hasattr(self.choose, "for_environment") else self.choose


@dataclasses.dataclass(frozen=True)
class _StatePlayer:
    choose: Chooser
    solve: Solver
    choices: StateChoices | None = None
    sees_wrappers = True

    def watching(self, env: gym.Env) -> "_StatePlayer":
        return dataclasses.replace(self, choices=StateChoices(env, self.solve, False))

    def predict(self, observation: Any, state: Any = None, episode_start: Any = None) -> tuple[Any, Any]:
        assert self.choices is not None
        choice, state = self.choose(self.choices.observe(), state, episode_start)
        return self.choices.action_for(choice), state


@dataclasses.dataclass(frozen=True)
class _Player:
    choose: Chooser
    planner: Planner

    def predict(
        self, observation: np.ndarray, state: Any = None, episode_start: Any = None
    ) -> tuple[Any, Any]:
        memory, own = state or (None, None)
        preview = self.planner.preview(observation[None], remembered(memory, episode_start))
        choice, own = self.choose(preview.short[0], own, episode_start)
        action = self.planner.actions_for(preview, checked_choice(self.planner, choice))[0]
        return action, (preview.memory, own)
