"""The native vector environment, which `gym.make_vec` returns."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from star_env.common.checks import check_array, check_choice, check_count, check_switch
from star_env.problems.problem import Problem

from .form import Form
from .live import Configurable
from .pool import EpisodePool
from .single import METADATA, as_reals, check_render_mode

_AUTORESET_MODES = {spelling: mode for mode in AutoresetMode for spelling in (mode.value, mode.name)}


class StarCRVectorEnv(Configurable, VectorEnv):
    """Many environments in one process, on all cores. `gym.make_vec` returns it.

    Sub-environment i gives what a single environment seeded `seed + i` gives.

    Args:
        num_envs: how many sub-environments.
        num_threads: by default, one for each core. No result depends on it.
        render_mode: None or "rgb_array".
        max_episode_steps: truncate episodes after this many slots, as `gym.make` does. Only
            `episode_slots` can lengthen them. An interference budget is then for that many slots.
        autoreset_mode: Gymnasium's "NextStep" (the default), "SameStep" or "Disabled".
        real_info: as for `StarCREnv`.
        form: how an id such as `StarCR-ElementWise-v0` divides a slot into steps.
        **keywords: those of `StarCREnv`.

    Example:
        >>> envs = gym.make_vec("StarCR-v0", num_envs=8)
        >>> envs.reset(seed=0)[0].shape
        (8, 1396)
    """

    metadata = METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}
    real_info = False
    _pool_kind: Any = EpisodePool

    def __init__(
        self,
        num_envs: int = 1,
        num_threads: int | None = None,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str | None = None,
        real_info: bool = False,
        form: Form | None = None,
        **keywords: Any,
    ) -> None:
        self.real_info = check_switch("real_info", real_info)
        self.render_mode = check_render_mode(render_mode)
        wanted = getattr(autoreset_mode, "value", autoreset_mode) or "NextStep"
        self.autoreset_mode = _AUTORESET_MODES[check_choice("autoreset_mode", wanted, _AUTORESET_MODES)]
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self._pool = self._pool_kind(
            num_envs, keywords, num_threads, render_mode is not None, max_episode_steps, form
        )
        self.num_envs, self.blueprint = self._pool.num_envs, self._pool.blueprint
        self.single_observation_space, self.single_action_space = self._pool.spaces()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    @property
    def problems(self) -> list[Problem]:
        """The slots that the next actions will be scored on."""
        return [self._pool.problem(row) for row in range(self.num_envs)]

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
        if seed is not None and not np.ndim(seed):  # type: ignore[arg-type]
            first = check_count("seed", seed, 0)
            seed = range(first, first + self.num_envs)
        seeds = [
            each if each is None else check_count("seed", each, 0) for each in self._per_row("seed", seed)
        ]
        columns = {name: self._per_row(f"options[{name!r}]", value) for name, value in options.items()}
        per_row = [{name: column[row] for name, column in columns.items()} for row in range(self.num_envs)]
        observations = self._pool.reset(seeds, per_row, mask)
        super().reset(seed=seeds[0])
        return self._present(observations), {}

    def step(self, actions: ArrayLike) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """Play one slot in each sub-environment, with [num_envs, length] actions."""
        scored = ~self._pool.ended
        if self.autoreset_mode is AutoresetMode.DISABLED and not scored.all():
            raise ResetNeeded("An episode has ended and autoreset is off: call reset with a reset_mask.")
        observations, rewards, columns = self._pool.step(actions)
        if self.real_info:
            columns = as_reals(columns)
        infos = _with_masks(columns, scored)
        terminated, truncated = self._pool.terminated, self._pool.truncated
        if self.autoreset_mode is AutoresetMode.SAME_STEP and (ended := terminated | truncated).any():
            final = np.full(self.num_envs, None)
            for row in np.flatnonzero(ended):
                final[row] = self._pool.present(observations[row])
            last = _with_masks({name: values.copy() for name, values in columns.items()}, ended)
            infos |= _with_masks({"final_obs": final, "final_info": last}, ended)
            observations = self._pool.reset(mask=ended)
        return self._present(observations), rewards, terminated, truncated, infos

    def render(self) -> Any:
        return tuple(self._pool.frames()) if self.render_mode else None

    def close_extras(self, **kwargs: Any) -> None:
        if hasattr(self, "_pool"):
            self._pool.close()

    def _schedule(self, changes: Mapping[str, Any]) -> None:
        self._pool.configure(changes)

    def _present(self, observations: np.ndarray) -> Any:
        if self.blueprint is not self._pool.blueprint:
            self.blueprint = self._pool.blueprint
            self.single_action_space = self._pool.spaces(like=self.single_action_space)[1]
        return self._pool.present(observations)

    def _per_row(self, name: str, value: Any) -> list[Any]:
        if not isinstance(value, Sequence | np.ndarray):
            return [value] * self.num_envs
        if len(value) != self.num_envs:
            raise ValueError(f"{name} must be one value or a list of {self.num_envs}; got {len(value)}.")
        return list(value)


def _with_masks(infos: Mapping[str, Any], present: np.ndarray) -> dict[str, Any]:
    """Gymnasium's form: beside each entry, `_name` says which sub-environments have it."""
    return {**infos, **{f"_{name}": present.copy() for name in infos}}
