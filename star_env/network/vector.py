"""The native vector environment of a network: ours, on a pool of a network's episodes."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Space
from gymnasium.utils.seeding import np_random

from star_env.common.checks import check_count, check_keywords
from star_env.envs.vector import StarCRVectorEnv
from star_env.model.sizes import MAX_ENVS

from .episodes import EPISODE_SLOTS, NetworkEpisodes, network_from
from .problem import NetworkProblem, row_of


class NetworkPool:
    """What `EpisodePool` is to a scenario. It has one thread. `form` makes other steps of its episodes."""

    blueprint = None

    def __init__(
        self,
        num_envs: int,
        keywords: Mapping[str, Any],
        num_threads: int | None,
        renders: bool,
        max_episode_steps: int | None,
        form: Callable[[NetworkEpisodes], Any] | None,
    ) -> None:
        self.num_envs, keywords = check_count("num_envs", num_envs, 1, MAX_ENVS), dict(keywords)
        length = keywords.pop("episode_slots", EPISODE_SLOTS)
        episodes = NetworkEpisodes(
            network_from(keywords.pop("network", None), keywords), self.num_envs, length
        )
        self._episodes = form(episodes) if form else episodes
        self._limit = (
            np.inf if max_episode_steps is None else check_count("max_episode_steps", max_episode_steps)
        )
        self._rngs: dict[int, np.random.Generator] = {}
        self._elapsed = np.zeros(self.num_envs, int)

    @property
    def ended(self) -> np.ndarray:
        return self._elapsed >= min(self._episodes.length, self._limit)

    @property
    def terminated(self) -> np.ndarray:
        return (self._elapsed >= self._episodes.length) & self._episodes.terminates

    @property
    def truncated(self) -> np.ndarray:
        return (self.ended & ~self.terminated) | (self._elapsed >= self._limit)

    def spaces(self) -> tuple[Space, Space]:
        return self._episodes.spaces()

    def present(self, observations: np.ndarray) -> np.ndarray:
        return observations

    def configure(self, changes: Mapping[str, Any]) -> None:
        raise ValueError("A network cannot be configured. Make a new environment.")

    def reset(
        self, seeds: Sequence[int | None] = (), options: Sequence[Any] = (), mask: Any = None
    ) -> np.ndarray:
        """Begin new episodes in the rows of `mask`, or in all. Return every row's observation."""
        check_keywords((name for each in options for name in each or ()), (), "option")
        if mask is not None:
            self._require_reset()
        rows = np.arange(self.num_envs) if mask is None else np.flatnonzero(mask)
        for row in rows.tolist():
            if (seed := seeds[row] if seeds else None) is not None or row not in self._rngs:
                self._rngs[row] = np_random(seed)[0]
        if len(rows):
            self._episodes.reset(rows, [self._rngs[row] for row in rows.tolist()])
        self._elapsed[rows] = 0
        return self._episodes.observe()

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        """Return observations, rewards and infos. A row whose episode had ended restarts and yields zeros."""
        self._require_reset()
        ended, checked = self.ended, self._episodes.checked("actions", actions, self.num_envs)
        rewards, info = self._episodes.step(checked, np.flatnonzero(~ended))
        self._elapsed += 1
        rows = range(self.num_envs)
        columns = {
            name: x.copy() if isinstance(x, np.ndarray) else np.fromiter((row_of(x, i) for i in rows), object)
            for name, x in info.items()
        }
        for values in (rewards, *columns.values()):
            values[ended] = 0
        return self.reset(mask=ended), rewards, columns

    def problem(self, row: int, observed: bool = False) -> NetworkProblem:
        self._require_reset()
        return NetworkProblem(self._episodes.network, self._episodes.slots.take(np.array([row])))

    def frames(self) -> list[np.ndarray]:
        from .rendering import draw

        return [draw(x.network, x.slots.positions, None) for x in map(self.problem, range(self.num_envs))]

    def close(self) -> None:
        """It holds nothing."""

    def _require_reset(self) -> None:
        if not self._rngs:
            raise ResetNeeded("Call reset() on all environments first.")


class StarNetVectorEnv(StarCRVectorEnv):
    """Many episodes of a network in one call of the physics. `gym.make_vec` returns it.

    It is used as `star_env.StarCRVectorEnv` is, with the keywords of `StarNetEnv`. In its `info`,
    `coefficients`, `beamformers` and `received_w` are arrays of each sub-environment's own.

    Example:
        >>> envs = gym.make_vec("StarNet-Uplink-v0", num_envs=8)
        >>> _ = envs.reset(seed=0)
        >>> envs.step(envs.action_space.sample())[1].shape
        (8,)
    """

    _pool_kind = NetworkPool
