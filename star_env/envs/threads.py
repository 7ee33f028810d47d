"""`Episodes` whose rows are shared out over threads."""

import itertools
import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .blueprint import Blueprint
from .episodes import Episodes
from .form import Form

Result = TypeVar("Result")


class _Shard(NamedTuple):
    rows: slice
    episodes: Episodes


class ThreadedEpisodes:
    """Python threads, which the kernels let run in parallel. Unlike OpenMP's, they are safe across a fork."""

    def __init__(self, blueprint: Blueprint, num_threads: int, renders: bool, form: Form) -> None:
        self.blueprint, self.checked = blueprint, form.checker(blueprint)
        self.ending = form.ending(blueprint)
        edges = [blueprint.num_envs * i // num_threads for i in range(num_threads + 1)]
        self._shards = [
            _Shard(slice(start, stop), form.episodes(blueprint, stop - start, renders))
            for start, stop in itertools.pairwise(edges)
        ]
        self._executor: tuple[int, ThreadPoolExecutor] | None = None

    def reset(
        self, rows: np.ndarray, rngs: Mapping[int, np.random.Generator], options: Sequence[Mapping[str, Any]]
    ) -> None:
        """Begin new episodes in some rows. `rngs`, and `options` unless empty, are indexed by row."""

        def restart(shard: _Shard) -> None:
            own = rows[(shard.rows.start <= rows) & (rows < shard.rows.stop)]
            if len(own):
                shard.episodes.reset(own - shard.rows.start, [rngs[row] for row in own.tolist()])

        if not any(options):
            self._each_shard(restart)
            return
        for row in rows.tolist():
            episodes, local = self.locate(row)
            episodes.reset(np.array([local]), [rngs[row]], **options[row])

    def observe(self) -> np.ndarray:
        """Every row's observation."""
        observations = self._new_observations()
        self._each_shard(lambda shard: shard.episodes.observe(observations[shard.rows]))
        return observations

    def step(self, actions: np.ndarray) -> dict[str, np.ndarray]:
        """Play a slot in every row. Return the infos, with "reward" and the next "observation"."""
        observations = self._new_observations()

        def play(shard: _Shard) -> dict[str, np.ndarray]:
            rewards, info = shard.episodes.step(actions[shard.rows])
            shard.episodes.observe(observations[shard.rows])
            return info | {"reward": rewards}

        parts = self._each_shard(play)
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]} | {
            "observation": observations
        }

    def locate(self, row: int) -> tuple[Episodes, int]:
        """The `Episodes` that hold a row, and the row's index there."""
        shard = next(shard for shard in self._shards if row < shard.rows.stop)
        return shard.episodes, row - shard.rows.start

    def close(self) -> None:
        """End the threads. They start again if needed."""
        if self._executor is not None and self._executor[0] == os.getpid():
            self._executor[1].shutdown()
        self._executor = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_executor": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        blueprint, form = state["blueprint"], Form()  # In a released pickle, a step is always a slot.
        vars(self).update({"checked": form.checker(blueprint), "ending": form.ending(blueprint)} | state)

    def _new_observations(self) -> np.ndarray:
        return np.empty((self.blueprint.num_envs, self._shards[0].episodes.observation_length), np.float32)

    def _each_shard(self, work: Callable[[_Shard], Result]) -> list[Result]:
        first, *others = self._shards
        if not others:
            return [work(first)]
        if self._executor is None or self._executor[0] != os.getpid():  # Threads do not survive a fork.
            self._executor = os.getpid(), ThreadPoolExecutor(len(others), "star-env")
        futures = [self._executor[1].submit(work, shard) for shard in others]
        try:
            return [work(first), *(future.result() for future in futures)]
        finally:
            wait(futures)
