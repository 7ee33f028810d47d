"""The Gymnasium environment."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from .checks import check_array, check_choice, check_count
from .live import Configurable
from .problem import Problem
from .simulator import Simulator, check_options
from .system import System, no_idle_warnings

METADATA: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 4}
_ONLY_ROW = np.arange(1)


def check_render_mode(render_mode: str | None) -> str | None:
    return None if render_mode is None else check_choice("render_mode", render_mode, METADATA["render_modes"])


class StarCREnv(Configurable, gym.Env):
    """Set a STAR-RIS each slot, and earn the SUs' sum rate within the power and interference limits.

    The keywords are the fields of `star_env.Scenario`. docs/environment.md describes the spaces.
    """

    metadata = METADATA

    def __init__(self, render_mode: str | None = None, **keywords: Any) -> None:
        self.render_mode = check_render_mode(render_mode)
        self.system = System(keywords)
        self._next_system = self.system
        self.observation_space = self.system.observations.space(self.scenario.observation)
        self.action_space = self.system.actions.space()
        self._simulator = Simulator(self.system, 1, keep_scenes=render_mode is not None)
        self._elapsed: int | None = None
        self._problems: dict[bool, Problem] = {}

    @classmethod
    def quietly(cls, keywords: Mapping[str, Any]) -> "StarCREnv":
        """An environment whose keywords have been checked before, so that no warning is repeated."""
        with no_idle_warnings():
            return cls(**keywords)

    @property
    def problem(self) -> Problem:
        """The slot that the next action will be scored on."""
        return self._problem(observed=False)

    @property
    def observed_problem(self) -> Problem:
        """That slot as the agent sees it, with any CSI error and delay."""
        return self._problem(observed=not self.scenario.perfect_csi)

    @property
    def elapsed_slots(self) -> int:
        """How many slots of this episode have been played."""
        return self._elapsed or 0

    def action_for(self, coefficients: ArrayLike, beamformers: ArrayLike | None = None) -> np.ndarray:
        """Return the action that sets these coefficients.

        With `control="joint"` it sets `beamformers` too: by default the best for the observed slot.
        """
        seen = self.observed_problem if self.scenario.control == "joint" else None
        return self.system.actions.action_for(seen, coefficients, beamformers)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict]:
        """Begin an episode: at `options["problem"]`, or at slot `options["slot"]` of `channels`, if given."""
        system = self._next_system
        options = check_options(system, options)
        super().reset(seed=None if seed is None else check_count("seed", seed, 0))
        if system is not self.system:
            self._simulator = Simulator(system, 1, keep_scenes=self.render_mode is not None)
            self.system, self.action_space = system, system.actions.space(like=self.action_space)
        self._simulator.reset(_ONLY_ROW, [self.np_random], **options)
        self._elapsed = 0
        return self._observe(), {}

    def step(self, action: ArrayLike) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if self._elapsed is None:
            raise ResetNeeded("Call reset() before step().")
        checked = check_array("action", action, float, self.action_space.shape)
        rewards, infos = self._simulator.step(checked[None])
        info = {name: values[0] if values.ndim > 1 else values.item() for name, values in infos.items()}
        self._elapsed += 1
        length = self.system.scenario.episode_slots
        terminated, truncated = length == 1, 1 < length <= self._elapsed
        return self._observe(), rewards.item(), terminated, truncated, info

    def render(self) -> Any:
        """Draw the slot last scored, as an RGB array."""
        if self._simulator.scenes is None:
            gym.logger.warn('Nothing to render: make the environment with render_mode="rgb_array".')
            return None
        if self._elapsed is None:
            raise ResetNeeded("Call reset() before render().")
        from .rendering import draw

        return draw(self.scenario, self._simulator.scenes[0])

    def _schedule(self, changes: Mapping[str, Any]) -> None:
        self._next_system = self._next_system.changed(changes)

    def _observe(self) -> Any:
        self._problems.clear()
        observations = np.empty((1, self.system.observations.length), dtype=np.float32)
        self._simulator.observe(observations)
        return self.system.present(observations[0])

    def _problem(self, observed: bool) -> Problem:
        if self._elapsed is None:
            raise ResetNeeded("There is no slot yet: call reset() first.")
        if observed not in self._problems:
            self._problems[observed] = self._simulator.problem(0, observed)
        return self._problems[observed]
