"""The native vector environment of a network, which `gym.make_vec` returns."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils.seeding import np_random
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from star_env.common.checks import check_array, check_choice, check_count, check_keywords
from star_env.envs.single import METADATA, check_render_mode
from star_env.model.sizes import MAX_ENVS

from .episodes import NetworkEpisodes, network_from
from .problem import NetworkProblem, row_of

_AUTORESET_MODES = {spelling: mode for mode in AutoresetMode for spelling in (mode.value, mode.name)}


class StarNetVectorEnv(VectorEnv):
    """Many episodes of a network in one call of the physics. `gym.make_vec` returns it.

    Sub-environment i gives what a single environment seeded `seed + i` gives.

    Args:
        num_envs: how many sub-environments.
        max_episode_steps: truncate episodes after this many steps, as `gym.make` does.
        autoreset_mode: Gymnasium's "NextStep" (the default), "SameStep" or "Disabled".
        form: what makes other steps of the slots' episodes, such as one element a step.
        network, episode_slots, render_mode, **keywords: as for `StarNetEnv`.

    Example:
        >>> envs = gym.make_vec("StarNet-Uplink-v0", num_envs=8)
        >>> _ = envs.reset(seed=0)
        >>> envs.step(envs.action_space.sample())[1].shape
        (8,)
    """

    metadata = METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        network: Any = None,
        episode_slots: int = 32,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str | None = None,
        form: Callable[[NetworkEpisodes], Any] | None = None,
        **keywords: Any,
    ) -> None:
        self.num_envs = check_count("num_envs", num_envs, 1, MAX_ENVS)
        self.render_mode, self.network = check_render_mode(render_mode), network_from(network, keywords)
        wanted = getattr(autoreset_mode, "value", autoreset_mode) or "NextStep"
        self.autoreset_mode = _AUTORESET_MODES[check_choice("autoreset_mode", wanted, _AUTORESET_MODES)]
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        episodes = NetworkEpisodes(self.network, self.num_envs, episode_slots)
        self._episodes = form(episodes) if form else episodes
        self._limit = (
            np.inf if max_episode_steps is None else check_count("max_episode_steps", max_episode_steps)
        )
        self.single_observation_space, self.single_action_space = self._episodes.spaces()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._rngs: list[Any] = [None] * self.num_envs
        self._elapsed, self._ended = np.zeros(self.num_envs, int), np.zeros(self.num_envs, bool)

    @property
    def problems(self) -> list[NetworkProblem]:
        """The slots that the next actions will be scored on."""
        self._require_reset()
        slots = self._episodes.slots
        return [NetworkProblem(self.network, slots.take(slice(i, i + 1))) for i in range(self.num_envs)]

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """`seed` is one number or a list of `num_envs`. `options["reset_mask"]` resets only some."""
        check_keywords(options or {}, ("reset_mask",), "option")
        given = (options or {}).get("reset_mask", np.ones(self.num_envs))
        rows = np.flatnonzero(check_array("options['reset_mask']", given, float, (self.num_envs,)))
        if seed is not None and not np.ndim(seed):  # type: ignore[arg-type]
            seed = range(first := check_count("seed", seed, 0), first + self.num_envs)
        listed: Any = [None] * self.num_envs if seed is None else seed
        seeds = [each if each is None else check_count("seed", each, 0) for each in listed]
        if len(seeds) != self.num_envs:
            raise ValueError(f"seed must be one value or a list of {self.num_envs}; got {len(seeds)}.")
        if len(rows) < self.num_envs:
            self._require_reset()
        for row in rows:
            if seeds[row] is not None or self._rngs[row] is None:
                self._rngs[row] = np_random(seeds[row])[0]
        super().reset(seed=seeds[0])
        self._begin(rows)
        return self._episodes.observe(), {}

    def step(self, actions: ArrayLike) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """Play one step in each sub-environment, with [num_envs, length] actions."""
        self._require_reset()
        episodes, scored = self._episodes, ~self._ended
        if self.autoreset_mode is AutoresetMode.DISABLED and not scored.all():
            raise ResetNeeded("An episode has ended and autoreset is off: call reset with a reset_mask.")
        rewards, info = episodes.step(
            episodes.checked("actions", actions, self.num_envs), np.flatnonzero(scored)
        )
        self._elapsed += 1
        self._begin(np.flatnonzero(~scored))
        is_whole = self._elapsed >= episodes.length
        terminated = is_whole & episodes.terminates
        truncated = (is_whole & ~terminated) | (self._elapsed >= self._limit)
        self._ended = ended = terminated | truncated
        infos, observations = _with_masks(info, scored), episodes.observe()
        if self.autoreset_mode is AutoresetMode.SAME_STEP and ended.any():
            final = np.fromiter(
                (x if last else None for x, last in zip(observations, ended, strict=True)), object
            )
            infos |= _with_masks({"final_obs": final, "final_info": info}, ended)
            self._begin(np.flatnonzero(ended))
            observations = episodes.observe()
        return observations, np.where(scored, rewards, 0.0), terminated, truncated, infos

    def render(self) -> Any:
        """A map for each sub-environment."""
        if not self.render_mode:
            return None
        from .rendering import draw

        return tuple(draw(self.network, problem.slots.positions, None) for problem in self.problems)

    def _begin(self, rows: np.ndarray) -> None:
        if len(rows):
            self._episodes.reset(rows, [self._rngs[row] for row in rows])
            self._elapsed[rows], self._ended[rows] = 0, False

    def _require_reset(self) -> None:
        if self._rngs[0] is None:
            raise ResetNeeded("There is no slot yet: call reset() first.")


def _with_masks(info: Mapping[str, Any], present: np.ndarray) -> dict[str, Any]:
    """Gymnasium's form: `_name` says which sub-environments have an entry. The others' is 0 or None."""
    masked = {}
    for name, value in info.items():
        if isinstance(value, list):
            value = np.fromiter((row_of(value, row) if x else None for row, x in enumerate(present)), object)
        elif isinstance(value, np.ndarray) and value.dtype != object:
            value = (value.T * present).T
        masked[name] = _with_masks(value, present) if isinstance(value, dict) else value
        masked[f"_{name}"] = present.copy()
    return masked
