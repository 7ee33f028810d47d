"""Many episodes at once, shared out over threads. Both vector environments are thin layers on this."""

import itertools
import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, NamedTuple, TypeVar

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding

from .checks import check_array, check_count
from .problem import Problem
from .simulator import Simulator, check_options
from .system import System

MIN_ROWS_PER_THREAD = 16
"""With fewer, waking a thread costs about as much as it saves."""
Result = TypeVar("Result")


class _Shard(NamedTuple):
    rows: slice
    simulator: Simulator


class Batch:
    """`num_envs` episodes, each with its own generator, so no row depends on the others."""

    def __init__(
        self,
        num_envs: int,
        keywords: Mapping[str, Any],
        num_threads: int | None = None,
        renders: bool = False,
    ) -> None:
        self.system = System(keywords, num_envs)
        self.num_envs = int(num_envs)
        if num_threads is None:
            cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
            num_threads = max(1, min(cores, num_envs // MIN_ROWS_PER_THREAD))
        self.num_threads = min(check_count("num_threads", num_threads, 1, 1024), self.num_envs)
        edges = [self.num_envs * i // self.num_threads for i in range(self.num_threads + 1)]
        self._shards = [
            _Shard(slice(start, stop), Simulator(self.system, stop - start, renders))
            for start, stop in itertools.pairwise(edges)
        ]
        self._rngs: dict[int, np.random.Generator] = {}
        self._elapsed = np.zeros(self.num_envs, dtype=np.int64)
        self._pool: tuple[int, ThreadPoolExecutor] | None = None

    @property
    def ended(self) -> np.ndarray:
        """Which episodes have had their last slot."""
        return self._elapsed >= self.system.scenario.episode_slots

    def reset(
        self,
        seeds: Sequence[int | None] | None = None,
        options: Sequence[Mapping[str, Any] | None] | None = None,
        mask: np.ndarray | None = None,
    ) -> np.ndarray:
        """Begin new episodes in the rows of `mask`, or in all. Return every row's observation."""
        if mask is not None:
            self._require_reset()
        rows = np.arange(self.num_envs) if mask is None else np.flatnonzero(mask)
        checked = [check_options(self.system, each) for each in options or ()]
        fresh = {
            row: seeding.np_random(seeds[row] if seeds else None)[0]
            for row in rows.tolist()
            if row not in self._rngs or (seeds and seeds[row] is not None)
        }
        self._rngs.update(fresh)
        if any(checked):
            for row in rows.tolist():
                simulator, local = self._locate(row)
                simulator.reset(np.array([local]), [self._rngs[row]], **checked[row])
        else:
            self._each_shard(lambda shard: self._restart(shard, rows))
        self._elapsed[rows] = 0
        observations = self._new_observations()
        self._each_shard(lambda shard: shard.simulator.observe(observations[shard.rows]))
        return observations

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        """Return observations, rewards and infos. A row whose episode had ended restarts and yields zeros."""
        self._require_reset()
        checked = check_array("actions", actions, float, (self.num_envs, self.system.actions.length))
        ended = np.flatnonzero(self.ended)
        if len(ended) == self.num_envs:
            return self.reset(), np.zeros(self.num_envs), {}
        observations = self._new_observations()

        def step_shard(shard: _Shard) -> dict[str, np.ndarray]:
            rewards, info = shard.simulator.step(checked[shard.rows])
            self._restart(shard, ended)
            shard.simulator.observe(observations[shard.rows])
            return info | {"reward": rewards}

        parts = self._each_shard(step_shard)
        infos = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        self._elapsed += 1
        if len(ended):
            for values in (self._elapsed, *infos.values()):
                values[ended] = 0
        return observations, infos.pop("reward"), infos

    def problem(self, row: int, observed: bool = False) -> Problem:
        self._require_reset()
        simulator, local = self._locate(row)
        return simulator.problem(local, observed)

    def frames(self) -> list[np.ndarray]:
        from .rendering import draw

        self._require_reset()
        scenes = [scene for shard in self._shards for scene in (shard.simulator.scenes or {}).values()]
        return [draw(self.system.scenario, scene) for scene in scenes]

    def close(self) -> None:
        if self._pool is not None and self._pool[0] == os.getpid():
            self._pool[1].shutdown()
        self._pool = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_pool": None}

    def _require_reset(self) -> None:
        if not self._rngs:
            raise ResetNeeded("Call reset() on all environments first.")

    def _new_observations(self) -> np.ndarray:
        return np.empty((self.num_envs, self.system.observations.length), dtype=np.float32)

    def _locate(self, row: int) -> tuple[Simulator, int]:
        shard = next(shard for shard in self._shards if row < shard.rows.stop)
        return shard.simulator, row - shard.rows.start

    def _restart(self, shard: _Shard, rows: np.ndarray) -> None:
        own = rows[(shard.rows.start <= rows) & (rows < shard.rows.stop)] if len(rows) else rows
        if len(own):
            shard.simulator.reset(own - shard.rows.start, [self._rngs[row] for row in own.tolist()])

    def _each_shard(self, work: Callable[[_Shard], Result]) -> list[Result]:
        first, *others = self._shards
        if not others:
            return [work(first)]
        if self._pool is None or self._pool[0] != os.getpid():  # Threads do not survive a fork.
            self._pool = os.getpid(), ThreadPoolExecutor(len(others), "star-env")
        futures = [self._pool[1].submit(work, shard) for shard in others]
        try:
            return [work(first), *(future.result() for future in futures)]
        finally:
            wait(futures)
