"""`ElementWise`, round a single environment."""

import math
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from star_env.envs.single import StarCREnv, info_of_row
from star_env.network import StarNetEnv
from star_env.network.problem import row_of

from .form import check_same_spaces
from .layout import SWEEPS, ElementLayout
from .network import NetworkSweeps
from .sweeps import Sweeps

_ONLY_ROW = np.arange(1)


class ElementWise(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """The agent sets one element a step, and sees what that element sends to each user.

    An episode is one channel realisation. It starts from a random surface, goes over the elements `sweeps`
    times, and terminates. Under imperfect CSI it runs on the estimate, and only its last surface is paid on
    the true channels. Evaluation takes a model that was trained here as it takes any other.

    Observation: a float32 vector whose length does not depend on N. `observation_space.layout.split` views
        it by name.
    Action: four numbers in [-1, 1], the real and imaginary part of a move of each of the element's
        coefficients, measured from its present phase. The side of the SU with the highest rate comes first.
        The element then takes the nearest feasible setting, so zeros leave it.
    Reward: the rise of the objective, with the beamformers solved anew.
    Info: that of `env` for the present surface, and `objective`, its value.

    Args:
        env: a single environment; if of a network, one with `precoding`. Wrappers that change its
            observations, actions or rewards go outside.
        sweeps: how often each element is set.
        discrete: an action picks one of the element's settings under `phase_bits`.

    Example:
        >>> env = ElementWise(gym.make("StarCR-v0", n_elements=16))
        >>> first = env.reset(seed=0)[1]["objective"]
        >>> _, reward, _, _, info = env.step([0.0, 1.0, 0.0, 0.0])
        >>> reward == info["objective"] - first
        True
    """

    def __new__(cls, env: Any = None, *arguments: Any, **keywords: Any) -> "ElementWise":
        is_network = isinstance(getattr(env, "unwrapped", None), StarNetEnv)
        return super().__new__(NetworkElementWise if is_network and cls is ElementWise else cls)

    def __init__(self, env: gym.Env, sweeps: int = SWEEPS, discrete: bool = False) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, sweeps=sweeps, discrete=discrete)
        if not isinstance(env, gym.Env) or not isinstance(inner := env.unwrapped, StarCREnv | StarNetEnv):
            raise TypeError(f"env must be one of star-env's single environments; got {env!r}.")
        if env.observation_space is not inner.observation_space or env.action_space != inner.action_space:
            raise ValueError("A wrapper has changed the spaces. Put that wrapper outside ElementWise.")
        gym.Wrapper.__init__(self, env)
        self._inner: Any = inner
        self._is_running = False
        self._lay_out(sweeps, discrete)

    def _lay_out(self, sweeps: int, discrete: bool) -> None:
        self._blueprint = self._inner.blueprint
        layout = ElementLayout.of(self._blueprint, sweeps, discrete)
        self.observation_space, self.action_space = layout.observation_space(), layout.action_space()
        self._sweeps = Sweeps(self._blueprint, layout, 1)

    @property
    def spec(self) -> Any:  # type: ignore[override]
        """Gymnasium's recipe, made anew each time, since `configure` changes it."""
        self._cached_spec = None
        return super().spec

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict]:
        """Begin on the first slot of a new episode of `env`."""
        self._is_running, inner = False, self._inner
        _, info = self.env.reset(seed=seed, options=options)
        if inner.blueprint is not self._blueprint:
            before = self._sweeps.layout
            layout = ElementLayout.of(inner.blueprint, before.sweeps, before.discrete)
            check_same_spaces(before, layout)
            self._blueprint, self._sweeps = inner.blueprint, Sweeps(inner.blueprint, layout, 1)
        self._sweeps.start(_ONLY_ROW, inner.observed_problem.slots, [inner.np_random])
        self._is_running = True
        return self._observe(), info | {"objective": self._sweeps.info["objective"].item()}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Set one element. The last step plays the surface in `env`."""
        if not self._is_running:
            raise ResetNeeded("Call reset() before step(), and after an episode has ended.")
        sweeps = self._sweeps
        rise = sweeps.step(sweeps.layout.checked("action", action)[None]).item()
        observation = self._observe()
        if sweeps.elapsed[0] < sweeps.length:
            info = info_of_row({name: x.copy() for name, x in sweeps.info.items()}, self._inner.real_info)
            return observation, rise, False, False, info
        self._is_running = False
        _, paid, _, _, info = self.env.step(self._blueprint.actions.encode(sweeps.settings)[0])
        value = info.setdefault("objective", info["sum_rate"])
        if not math.isclose(paid, value, rel_tol=1e-6):
            raise ValueError("A wrapper has changed the reward. Put that wrapper outside ElementWise.")
        return observation, rise + float(value) - sweeps.info["objective"].item(), True, False, info

    def _observe(self) -> np.ndarray:
        sweeps = self._sweeps
        observations = np.empty((1, *self.observation_space.shape), np.float32)  # type: ignore[misc]
        sweeps.observe(observations)
        self._inner.show(sweeps.slots, sweeps.info)
        return observations[0]


class NetworkElementWise(ElementWise):
    """What `ElementWise` makes of a network's environment. A move's first side is the transmit side."""

    def _lay_out(self, sweeps: int, discrete: bool) -> None:
        self._panels = NetworkSweeps(self._inner.network, 1, sweeps, discrete)
        self.observation_space, self.action_space = self._panels.spaces()

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict]:
        self._is_running, panels = False, self._panels
        _, info = self.env.reset(seed=seed, options=options)
        panels.start(_ONLY_ROW, self._inner.problem.slots, [self.np_random])
        self._is_running, self._left = True, panels.length
        return panels.observe()[0], info | {"objective": panels.info["objective"].item()}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if not self._is_running:
            raise ResetNeeded("Call reset() before step(), and after an episode has ended.")
        panels = self._panels
        rise = panels.move(panels.checked("action", action)[None]).item()
        observation, info = panels.observe()[0], row_of(panels.info, 0)
        self._inner.show(info)
        self._left -= 1
        self._is_running = self._left > 0
        if not self._is_running:
            _, paid, _, _, last = self.env.step(panels.whole_action())
            if paid != last["objective"]:
                raise ValueError("A wrapper has changed the reward. Put that wrapper outside ElementWise.")
            rise, info = rise + last["objective"] - info["objective"], last
        return observation, rise, not self._is_running, False, info


def make_for_network(sweeps: int = SWEEPS, discrete: bool = False, **keywords: Any) -> ElementWise:
    """What `gym.make` calls for a network."""
    return ElementWise(StarNetEnv(**keywords), sweeps, discrete)


def make(sweeps: int = SWEEPS, discrete: bool = False, **keywords: Any) -> ElementWise:
    """What `gym.make` calls."""
    return ElementWise(StarCREnv(**keywords), sweeps, discrete)
