"""The native vector environment, which `gym.make_vec` returns."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from .batch import Batch
from .checks import check_array, check_count
from .env import METADATA, check_render_mode
from .problem import Problem


class StarCRVectorEnv(VectorEnv):
    """Sub-environment i gives what a single environment seeded `seed + i` gives.

    It takes the single environment's keywords, and `num_threads` (by default, one for each core).
    """

    metadata = METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        num_threads: int | None = None,
        render_mode: str | None = None,
        **keywords: Any,
    ) -> None:
        self.render_mode = check_render_mode(render_mode)
        self._batch = Batch(num_envs, keywords, num_threads, renders=render_mode is not None)
        self.num_envs, self.system = self._batch.num_envs, self._batch.system
        self.scenario = self.system.scenario
        self.single_observation_space = self.system.observations.space(self.scenario.observation)
        self.single_action_space = self.system.actions.space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    @property
    def problems(self) -> list[Problem]:
        """The slots that the next actions will be scored on."""
        return [self._batch.problem(row) for row in range(self.num_envs)]

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """`seed` and each of the single environment's options may be one value or a list of `num_envs`.

        `options["reset_mask"]` resets only some sub-environments.
        """
        options = dict(options or {})
        mask = options.pop("reset_mask", None)
        if mask is not None:
            mask = check_array("options['reset_mask']", mask, float, (self.num_envs,))
        if isinstance(seed, numbers.Integral):
            seed = range(int(seed), int(seed) + self.num_envs)
        seeds = [
            None if each is None else check_count("seed", each, 0) for each in self._per_row("seed", seed)
        ]
        columns = {name: self._per_row(f"options[{name!r}]", value) for name, value in options.items()}
        per_row = [{name: column[row] for name, column in columns.items()} for row in range(self.num_envs)]
        observations = self._batch.reset(seeds, per_row, mask)
        super().reset(seed=seeds[0])
        return self.system.present(observations), {}

    def step(self, actions: ArrayLike) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        scored = ~self._batch.ended
        observations, rewards, infos = self._batch.step(actions)
        infos |= {f"_{name}": scored.copy() for name in infos}
        ended, never = self._batch.ended, np.zeros(self.num_envs, dtype=bool)
        terminated, truncated = (ended, never) if self.scenario.episode_slots == 1 else (never, ended)
        return self.system.present(observations), rewards, terminated, truncated, infos

    def render(self) -> Any:
        return tuple(self._batch.frames()) if self.render_mode else None

    def close_extras(self, **kwargs: Any) -> None:
        if hasattr(self, "_batch"):
            self._batch.close()

    def _per_row(self, name: str, value: Any) -> list[Any]:
        if not isinstance(value, Sequence | np.ndarray):
            return [value] * self.num_envs
        if len(value) != self.num_envs:
            raise ValueError(f"{name} must be one value or a list of {self.num_envs}; got {len(value)}.")
        return list(value)
