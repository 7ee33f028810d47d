"""All that scoring and training ask of an environment: Gymnasium's interface, and a little of the innermost.

That is a `StarCREnv`, or else it has `elapsed_slots`, `episode_slots`, `independent_slots` and `payoff`. For
an oracle it also has `observed_problem`, `informed` and `action_for`.
"""

import copy
import functools
import math
import numbers
import re
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces, wrappers
from gymnasium.envs.registration import EnvSpec, load_env_creator

from star_env.common.checks import check_array, check_choice
from star_env.common.imports import import_named
from star_env.common.parts import PartError, part_name
from star_env.elementwise import ElementWise
from star_env.envs.blueprint import Blueprint, no_idle_warnings
from star_env.envs.single import StarCREnv
from star_env.scenario import KEYWORDS

from .measures import measures_of, payoff_of
from .slot_sets import TEST_SETS, Episode, SlotSet, episodes_of

Maker = Callable[..., gym.Env]
_OF_MAKE = wrappers.PassiveEnvChecker | wrappers.OrderEnforcing
_KEEP_REWARD = (
    gym.ObservationWrapper | gym.ActionWrapper | wrappers.FrameStackObservation | wrappers.TimeLimit
)


class UnreachableError(ValueError):
    """A method sets the surface itself, and a wrapper takes no action that would."""


def slot_set_of(given: Any) -> SlotSet:
    """From a test set or its name, a dict of keywords, a function that makes an environment, or its id."""
    if isinstance(given, SlotSet):
        return given
    if isinstance(given, Mapping):
        return SlotSet(given)
    if callable(given) or ":" in str(given) or str(given) in gym.registry:
        return SlotSet({}, env=given)
    return TEST_SETS[check_choice("test_set", given, TEST_SETS)]


def maker_of(env: Any) -> Maker | None:
    """A `SlotSet`'s `env` as a function. It holds the user's very classes, so a worker needs no registry."""
    if not isinstance(env, str):
        return env
    module, _, name = env.rpartition(":")
    if module and not re.search(r"-v\d+$", name):
        return import_named("the environment", env)
    if module:
        import_named("the module of the environment", module)
    spec: Any = copy.copy(gym.registry[check_choice("env", name, gym.registry)])
    layers = [functools.partial(_loaded(x.entry_point), **x.kwargs or {}) for x in spec.additional_wrappers]
    spec.entry_point = _loaded(spec.entry_point)
    spec.additional_wrappers = ()
    return functools.partial(_registered, spec, layers)


def _loaded(entry_point: Any) -> Any:
    return load_env_creator(entry_point) if isinstance(entry_point, str) else entry_point


def _registered(spec: EnvSpec, layers: list[Any], /, **keywords: Any) -> gym.Env:
    return functools.reduce(lambda env, layer: layer(env), layers, gym.make(spec, **keywords))


def make(maker: Maker | None, keywords: Mapping[str, Any]) -> gym.Env:
    """Call the user's function, if there is one."""
    if maker is None:
        return StarCREnv(**keywords)
    try:
        env = maker(**keywords)
    except Exception as error:  # Whatever the user's code raises.
        call = f"{part_name(maker)}({', '.join(f'{name}=...' for name in keywords)})"
        raise PartError(f"The environment {call} raised {type(error).__name__}: {error}") from error
    if not isinstance(env, gym.Env) or not hasattr(env.unwrapped, "elapsed_slots"):
        raise TypeError(
            f"{part_name(maker)} must return a single environment round one of star-env's; got {env!r}."
        )
    return env


def whole_task(maker: Maker | None, /, **keywords: Any) -> gym.Env:
    """The environment inside the `ElementWise` of what a function makes."""
    return next(each.env for each in layers_of(make(maker, keywords)) if isinstance(each, ElementWise))


def layers_of(env: Any) -> list[Any]:
    """The wrappers of an environment, outermost first, without those that `gym.make` adds to all."""
    inner = layers_of(env.env) if isinstance(env, gym.Wrapper) else []
    return [env, *inner] if isinstance(env, gym.Wrapper) and not isinstance(env, _OF_MAKE) else inner


class _Tap(gym.Wrapper):
    """It lies inside all wrappers, and notes what passes."""

    seeded: int | None = None
    action: Any = None
    row: dict[str, Any] | None = None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict]:
        self.observation, info = self.env.reset(seed=seed, options=options)
        self.seeded, self.ended, self.keys = seed, False, set[str]()
        return self.observation, info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        core: Any = self.env
        problem = core.problem
        self.observation, reward, terminated, truncated, info = core.step(action)
        self.action, self.ended, self.keys = action, terminated or truncated, set(info)
        self.row = {"reward": reward, **measures_of(core, problem, info)}
        return self.observation, reward, terminated, truncated, info


class Scored(gym.Wrapper):
    """An environment as it is scored. `ElementWise`, if outermost, gives way to the whole task inside it.

    Args:
        maker: the user's function, or None for a `StarCREnv`.
        keywords: its arguments.

    Attributes:
        wrappers: the user's. With any, episodes are whole, and each has a new environment.
        blueprint: the innermost's, if that is a `StarCREnv`.
    """

    elapsed_slots = 0
    """In steps of the outermost wrapper."""
    _passes_actions: bool | None = None

    def __init__(self, maker: Maker | None, keywords: Mapping[str, Any]) -> None:
        env = make(maker, keywords)
        self.maker, self.keywords, self.wrappers = maker, keywords, layers_of(env)
        if any(isinstance(each, _Tap) for each in self.wrappers):
            raise ValueError(f"{part_name(maker)} must make a new environment each time that it is called.")
        if self.wrappers and isinstance(self.wrappers[0], ElementWise):
            env = self.wrappers.pop(0).env
        self.core: Any = env.unwrapped
        self.blueprint: Blueprint | None = getattr(self.core, "blueprint", None)
        self.by_element = any(isinstance(each, ElementWise) for each in self.wrappers)
        self.tap = _Tap(self.core)
        super().__init__(env if self.wrappers else self.core)
        holder: Any = self
        while holder.env is not self.core:
            holder = holder.env
        holder.env = self.tap

    @classmethod
    def quietly(cls, maker: Maker | None, keywords: Mapping[str, Any]) -> "Scored":
        """One whose keywords have been checked before, so that no warning is repeated."""
        with no_idle_warnings():
            return cls(maker, keywords)

    def again(self) -> "Scored":
        """Another, with nothing that a wrapper has kept."""
        other = self.quietly(self.maker, self.keywords)
        other._passes_actions = self._passes_actions
        return other

    @property
    def payoff(self) -> tuple[str, str]:
        """What its reward is, and the unit. A wrapper that changes it may say so, in its own `payoff`."""
        for each in self.wrappers:
            if not isinstance(each, _KEEP_REWARD | ElementWise):
                return getattr(each, "payoff", ("reward", ""))
        return payoff_of(self.blueprint) if self.blueprint else self.core.payoff

    @property
    def shows_own(self) -> bool:
        """Whether its observations are a `StarCREnv`'s own, as a trial shows."""
        trial = self.again() if self.wrappers else None
        return bool(self.blueprint) and (not trial or trial.reset(seed=0)[0] is trial.tap.observation)

    @property
    def horizon(self) -> int:
        """How many slots an episode has, unless a wrapper ends it otherwise."""
        limits = [each._max_episode_steps for each in self.wrappers if isinstance(each, wrappers.TimeLimit)]
        own = (self.blueprint.scenario if self.blueprint else self.core).episode_slots
        return 1 if self.by_element else min([own, *limits])

    def episodes(self, slots: int, first_seed: int) -> list[Episode]:
        """Those that cover so many slots."""
        if self.blueprint:
            return episodes_of(self.blueprint, slots, first_seed, self.horizon if self.wrappers else None)
        length = self.horizon if self.wrappers or not self.core.independent_slots else 1
        return [Episode(i, first_seed + i, {}, length) for i in range(math.ceil(slots / length))]

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict]:
        self.elapsed_slots = 0
        first = self.env.reset(seed=seed, **({"options": options} if options else {}))
        if self.tap.seeded != seed:
            raise PartError(
                "A wrapper's reset does not pass its seed on, so the methods would meet different channels. "
                "It must call self.env.reset(seed=seed, options=options)."
            )
        return first

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        self.tap.row, self.elapsed_slots = None, self.elapsed_slots + 1
        return self.env.step(action)

    def row_of(self, reward: float, info: Mapping[str, Any]) -> dict[str, Any]:
        """The step just played, with any numbers that wrappers have added to `info`."""
        added = {name: np.asarray(x) for name, x in info.items() if name not in self.tap.keys}
        own = {name: float(x) for name, x in added.items() if not x.ndim and x.dtype.kind in "biuf"}
        row = {**(self.tap.row or {}), **({"added": own} if own else {})}
        return row if self.by_element else row | {"reward": float(reward)}

    def checked(self, action: Any) -> Any:
        """A method's action, if the environment can take it."""
        if isinstance(space := self.action_space, spaces.Box):
            return check_array("action", action, float, space.shape)
        if not space.contains(action):
            raise ValueError(f"action must be in {space}; got {action!r}.")
        return action

    def idle_action(self) -> Any:
        """What is played where a method gives none: the middle of each range."""
        if isinstance(space := self.action_space, spaces.Box):
            return (space.low + space.high) / 2.0 if space.is_bounded() else np.zeros(space.shape)
        (space := copy.deepcopy(space)).seed(0)
        return space.sample()

    def outer_action(self, action: np.ndarray) -> Any:
        """The action that passes this one to the innermost environment, with zeros for any others."""
        for wrapper in reversed(self.wrappers):
            inner, outer = wrapper.env.action_space, wrapper.action_space
            if hasattr(wrapper, "reverse_action"):
                action = wrapper.reverse_action(action)
            elif outer.shape != inner.shape:
                action = np.concatenate([action, np.zeros(outer.shape[0] - len(action))])
            elif outer != inner and outer.is_bounded() and inner.is_bounded():
                action = outer.low + (action - inner.low) * (outer.high - outer.low) / (
                    inner.high - inner.low
                )
        return action

    def check_reachable(self, name: str) -> None:
        """Refuse a method that gives the innermost's action, unless trial actions arrive as meant."""
        if self._passes_actions is None:
            self._passes_actions = not self.wrappers or self._try_actions()
        if self._passes_actions:
            return
        raise UnreachableError(
            f"{name} sets the surface itself, but a wrapper changes or replaces that action. Score it on the "
            "environment inside that wrapper, where a model that only schedules plays through `scheduled`. "
            "Or give the wrapper a method reverse_action(action), which returns its action for an inner one."
        )

    def _try_actions(self) -> bool:
        trial, rng = self.again(), np.random.default_rng(0)
        trial.reset(seed=0)
        is_told = any(hasattr(each, "reverse_action") for each in self.wrappers)
        for action in rng.uniform(-1.0, 1.0, (min(2, self.horizon), *self.core.action_space.shape)):
            try:
                outer = trial.checked(trial.outer_action(action))
            except (ValueError, TypeError, IndexError, AttributeError):  # Its space is of another kind.
                return False
            ended = any(trial.step(outer)[2:4])
            if trial.tap.row is None or not (is_told or np.allclose(trial.tap.action, action, atol=1e-5)):
                return False
            if ended:
                break
        return True

    def warn_of_traps(self) -> None:
        """Of a keyword that the user's function drops, and of statistics that differ from training's."""
        maker, keywords = self.maker, self.keywords
        passed = self.blueprint.keywords if maker and self.blueprint else keywords
        for name in keywords.keys() & KEYWORDS.keys() - {"channels", "access"}:
            if isinstance(keywords[name], str | numbers.Real) and passed.get(name) != keywords[name]:
                warnings.warn(f"{part_name(maker)} does not pass {name} on to the scenario.", stacklevel=2)
        for each in self.wrappers:
            if getattr(each, "update_running_mean", False):
                warnings.warn(
                    f"{type(each).__name__} starts its statistics anew in each episode that is scored. Give "
                    "it those of training, and set update_running_mean = False.",
                    stacklevel=2,
                )
