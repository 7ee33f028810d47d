"""A state of the user's own round an environment, such as a battery. It needs only Gymnasium's interface."""

from collections.abc import Callable
from typing import Any, Self

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from star_env.common.annotations import signature_of
from star_env.common.checks import check_array, check_count, check_number
from star_env.common.parts import PartError

LARGEST = float(np.finfo(np.float32).max)


class WithState(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """A base class for what an agent must look after besides the surface: a battery, ages, or tasks.

    A subclass writes any of `begin`, `observe`, `before` and `after`, and sets `n_actions`. Its actions and
    observations follow those of the environment that it wraps, which may itself have a state. An error in
    one of the four is raised as a `PartError` that names the class.

    Attributes:
        n_actions: how many numbers it takes from an action, each from -1 to 1.
        terminated: `after` may set this, to end the episode.
        observed: what `observe` last returned, as float32.

    Example:
        >>> class Battery(WithState):
        ...     n_actions = 1
        ...     def begin(self, rng): self.joules = 0.5
        ...     def observe(self): return [self.joules]
        ...     def before(self, action): self.unwrapped.adjust(power_dbm=10 + 10 * action[0])
        ...     def after(self, reward, info): self.joules -= info["power_w"]; return reward
        >>> env = Battery(gym.make("StarCR-v0"))
        >>> env.observation_space.shape, env.action_space.shape
        ((1397,), (161,))
    """

    n_actions = 0
    terminated = False
    observed: np.ndarray
    _episode: int | None = None
    """How many episodes have begun since the last seed."""
    _prepared: np.ndarray | None = None
    """The actions with which `before` has run for the slot that is about to be played."""

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        """Record a subclass's arguments, from which Gymnasium makes an environment again."""
        self = super().__new__(cls)
        named = dict(zip(list(signature_of(cls.__init__).parameters)[2:], arguments[1:], strict=False))
        named |= {name: value for name, value in keywords.items() if name != "env"}
        gym.utils.RecordConstructorArgs.__init__(self, _disable_deepcopy=True, **named)
        return self

    def __init__(self, env: gym.Env) -> None:
        if not isinstance(env, gym.Env):
            raise TypeError(
                f"{type(self).__name__} wraps a single environment; got {env!r}. For many, give gym.make_vec "
                f"vectorization_mode='sync' or 'async', and wrappers=[{type(self).__name__}]."
            )
        gym.Wrapper.__init__(self, env)

    def begin(self, rng: np.random.Generator) -> None:
        """Set the state for a new episode. `rng` follows from the seed, and no channel depends on it."""

    def observe(self) -> ArrayLike:
        """Return the numbers that the agent sees of the state: as many each time, and best near 1 in size."""
        return ()

    def before(self, action: np.ndarray) -> None:
        """Take the state's `n_actions` numbers, before the slot is played. `unwrapped.adjust` goes here."""

    def after(self, reward: float, info: dict[str, Any]) -> float:
        """Book the slot that was played, and return its reward. It may add to `info`."""
        return reward

    @property
    def action_space(self) -> spaces.Space:
        """That of the wrapped environment, and then `n_actions` numbers."""
        if self._action_space is None and check_count(f"{type(self).__name__}.n_actions", self.n_actions, 0):
            self._action_space = self._longer(self.env.action_space, self.n_actions, 1.0)
        return self.env.action_space if self._action_space is None else self._action_space

    @action_space.setter
    def action_space(self, space: spaces.Space) -> None:
        self._action_space = space

    @property
    def observation_space(self) -> spaces.Space:
        """That of the wrapped environment, and then what `observe` returns. In a dict that is "state"."""
        if self._observation_space is None:
            inner, count = self.env.observation_space, self._count_observed()
            if count and isinstance(inner, spaces.Dict):
                inner = spaces.Dict({**inner, "state": self._longer(inner.get("state"), count, LARGEST)})
            elif count:
                inner = self._longer(inner, count, LARGEST)
            self._observation_space = inner
        return self._observation_space

    @observation_space.setter
    def observation_space(self, space: spaces.Space) -> None:
        self._observation_space = space

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict]:
        """Begin an episode of the wrapped environment, and then of the state."""
        self.observation_space  # noqa: B018  (It fixes how many numbers `observe` must return.)
        observation, info = self.env.reset(seed=seed, options=options)
        episode = 0 if seed is not None or self._episode is None else self._episode + 1
        self._episode, self._prepared, self.terminated = None, None, False
        key = self.np_random.bit_generator.jumped().random_raw(2)  # type: ignore[attr-defined]
        self._run("begin", np.random.default_rng([*key, episode, len(states_of(self))]))
        self._episode = episode
        return self._extended(observation), info

    def prepare(self, action: np.ndarray) -> None:
        """Run `before` for the slot that is about to be played, unless it has run."""
        if self._episode is None:
            raise ResetNeeded("Call reset() before step().")
        action = np.minimum(np.maximum(action, -1.0), 1.0)
        if self._prepared is None:
            self._run("before", action.copy())
            self._prepared = action
        elif not np.allclose(action, self._prepared, atol=1e-6):
            raise ValueError(
                f"{type(self).__name__}.before has run for this slot with {self._prepared}, and the action "
                f"has {action}. Step with the same numbers, or call reset()."
            )

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Run `before`, play the slot, and run `after`."""
        own = np.zeros(0)
        if self.n_actions:
            action = check_array("action", action, float, self.action_space.shape)
            action, own = action[: -self.n_actions], action[-self.n_actions :]
        self.prepare(own)
        observation, reward, terminated, truncated, info = self.env.step(action)
        self._prepared, self.terminated = None, False
        reward = self._checked(check_number, "after", self._run("after", reward, info))
        return self._extended(observation), reward, terminated or bool(self.terminated), truncated, info

    def _run(self, hook: str, *arguments: Any) -> Any:
        try:
            return getattr(self, hook)(*arguments)
        except Exception as error:
            raise PartError(f"{type(self).__name__}.{hook} raised {type(error).__name__}: {error}") from error

    def _checked(self, check: Callable[..., Any], hook: str, *arguments: Any) -> Any:
        try:
            return check(f"What {type(self).__name__}.{hook} returns", *arguments)
        except (TypeError, ValueError) as error:
            raise PartError(str(error)) from None

    def _observe(self) -> np.ndarray:
        return self._checked(check_array, "observe", self._run("observe"), float).astype("f4").ravel()

    def _count_observed(self) -> int:
        """Begin a state to see. Only if that looks at a slot, and there is none, is the environment reset."""
        try:
            self._run("begin", np.random.default_rng(0))
            self.observed = self._observe()
        except PartError:
            self.env.reset()
            self._run("begin", np.random.default_rng(0))
            self.observed = self._observe()
        return len(self.observed)

    def _extended(self, observation: Any) -> Any:
        own = self._observe()
        if len(own) != len(self.observed):
            raise PartError(
                f"{type(self).__name__}.observe returned {len(own)} numbers, and before that "
                f"{len(self.observed)}. It must always return as many."
            )
        self.observed = own
        if not len(own):
            return observation
        if isinstance(observation, dict):
            return observation | {"state": np.concatenate([observation.get("state", own[:0]), own])}
        return np.concatenate([observation.ravel(), own])

    def _longer(self, space: spaces.Space | None, count: int, bound: float) -> spaces.Box:
        own = spaces.Box(-bound, bound, (count,), np.float32)
        if not isinstance(space, spaces.Box | None):
            raise TypeError(f"{type(self).__name__} adds its numbers to a Box; got {space}.")
        return own if space is None else spaces.flatten_space(spaces.Tuple([space, own]))  # type: ignore[return-value]


def states_of(env: Any) -> list[WithState]:
    """The states among an environment's wrappers, innermost first, as their actions are ordered."""
    inner = states_of(env.env) if isinstance(env, gym.Wrapper) else []
    return [*inner, env] if isinstance(env, WithState) else inner


def prepare(env: gym.Env, actions: ArrayLike | None = None) -> np.ndarray:
    """Run every state's `before` now, so that the slot can be solved as it will be played.

    It takes the states' actions, by default zeros, and returns them: the next action must end in them.
    """
    states = states_of(env)
    edges = np.cumsum([0, *(each.n_actions for each in states)])
    whole = np.zeros(edges[-1]) if actions is None else check_array("action", actions, float, (edges[-1],))
    for state, part in reversed(list(zip(states, np.split(whole, edges[1:-1]), strict=False))):
        state.prepare(part)
    return whole
