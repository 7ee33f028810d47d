"""A simulator whose rows are shared out over threads."""

import itertools
import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .simulator import Simulator
from .system import System

Result = TypeVar("Result")


class _Shard(NamedTuple):
    rows: slice
    simulator: Simulator


class Shards:
    """Python threads, which the kernels let run in parallel. Unlike OpenMP's, they are safe across a fork."""

    def __init__(self, system: System, num_threads: int, renders: bool) -> None:
        self.system = system
        edges = [system.num_envs * i // num_threads for i in range(num_threads + 1)]
        self._shards = [
            _Shard(slice(start, stop), Simulator(system, stop - start, renders))
            for start, stop in itertools.pairwise(edges)
        ]
        self._pool: tuple[int, ThreadPoolExecutor] | None = None

    def reset(
        self, rows: np.ndarray, rngs: Mapping[int, np.random.Generator], options: Sequence[Mapping[str, Any]]
    ) -> None:
        """Begin new episodes in some rows. `rngs`, and `options` unless empty, are indexed by row."""

        def restart(shard: _Shard) -> None:
            own = rows[(shard.rows.start <= rows) & (rows < shard.rows.stop)]
            if len(own):
                shard.simulator.reset(own - shard.rows.start, [rngs[row] for row in own.tolist()])

        if not any(options):
            self._each_shard(restart)
            return
        for row in rows.tolist():
            simulator, local = self.locate(row)
            simulator.reset(np.array([local]), [rngs[row]], **options[row])

    def observe(self) -> np.ndarray:
        """Every row's observation."""
        observations = self._new_observations()
        self._each_shard(lambda shard: shard.simulator.observe(observations[shard.rows]))
        return observations

    def step(self, actions: np.ndarray) -> dict[str, np.ndarray]:
        """Play a slot in every row. Return the infos, with "reward" and the next "observation"."""
        observations = self._new_observations()

        def play(shard: _Shard) -> dict[str, np.ndarray]:
            rewards, info = shard.simulator.step(actions[shard.rows])
            shard.simulator.observe(observations[shard.rows])
            return info | {"reward": rewards}

        parts = self._each_shard(play)
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]} | {
            "observation": observations
        }

    def locate(self, row: int) -> tuple[Simulator, int]:
        """The simulator that holds a row, and the row's index there."""
        shard = next(shard for shard in self._shards if row < shard.rows.stop)
        return shard.simulator, row - shard.rows.start

    def close(self) -> None:
        """End the threads. They start again if needed."""
        if self._pool is not None and self._pool[0] == os.getpid():
            self._pool[1].shutdown()
        self._pool = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_pool": None}

    def _new_observations(self) -> np.ndarray:
        return np.empty((self.system.num_envs, self.system.observations.length), dtype=np.float32)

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
