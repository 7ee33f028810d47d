"""Many episodes at once: their seeds, lengths and restarts. Both vector environments wrap this."""

import copy
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import Space
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding

from star_env.common.checks import check_count
from star_env.problems.problem import Problem

from .blueprint import Blueprint
from .episodes import Episodes, check_options
from .form import Form
from .threads import ThreadedEpisodes

MIN_ROWS_PER_THREAD = 16
"""With fewer, waking a thread costs about as much as it saves."""


class EpisodePool:
    """`num_envs` episodes, each with its own generator, so no row depends on the others.

    After `configure`, a row moves to the new keywords at its own next reset. Until the last has moved,
    all rows run under both, and each shows the results of its own.
    """

    form = Form()

    def __init__(
        self,
        num_envs: int,
        keywords: Mapping[str, Any],
        num_threads: int | None = None,
        renders: bool = False,
        max_episode_steps: int | None = None,
        form: Form | None = None,
    ) -> None:
        self.form = form or Form()
        self._next_blueprint = Blueprint(keywords, num_envs)
        self.num_envs = count = self._next_blueprint.num_envs
        if num_threads is None:
            cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
            num_threads = max(1, min(cores, count // MIN_ROWS_PER_THREAD))
        self.num_threads = min(check_count("num_threads", num_threads, 1, 1024), count)
        self._renders = renders
        self._limit = (
            np.inf if max_episode_steps is None else check_count("max_episode_steps", max_episode_steps)
        )
        self._next_blueprint = self._next_blueprint.cut_to(self._limit)
        self._newest = self._new_episodes()
        self._older: list[tuple[ThreadedEpisodes, np.ndarray]] = []
        """ThreadedEpisodes under earlier keywords, each with a mask of the rows that are still theirs."""
        self._rngs: dict[int, np.random.Generator] = {}
        self._elapsed = np.zeros(count, dtype=np.int64)
        self._lengths = np.full(count, self._newest.ending[0])
        self._terminates = np.zeros(count, bool)

    @property
    def blueprint(self) -> Blueprint:
        """That of the episodes last begun."""
        return self._newest.blueprint

    system = blueprint

    @property
    def terminated(self) -> np.ndarray:
        """Which episodes have had a last slot that nothing could follow."""
        return self._terminates & (self._elapsed >= self._lengths)

    @property
    def truncated(self) -> np.ndarray:
        """Which episodes have had any other last slot, or `max_episode_steps`."""
        return (~self._terminates & (self._elapsed >= self._lengths)) | (self._elapsed >= self._limit)

    @property
    def ended(self) -> np.ndarray:
        """Which episodes have had their last slot."""
        return self._elapsed >= np.minimum(self._lengths, self._limit)

    def configure(self, changes: Mapping[str, Any]) -> None:
        """Change keywords for the episodes that begin from now on."""
        changed = self._next_blueprint.changed(changes).cut_to(self._limit)
        self.form.check_change(self._next_blueprint, changed)
        self._next_blueprint = changed

    def spaces(self, like: Space | None = None) -> tuple[Space, Space]:
        """One row's observation and action spaces."""
        return self.form.spaces(self.blueprint, like)

    def present(self, observations: np.ndarray) -> Any:
        """Flat observations as the agent gets them."""
        return self.form.present(self.blueprint, observations)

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
        checked = [check_options(self._next_blueprint, each) for each in options or ()]
        seeds = [each if each is None else check_count("seed", each, 0) for each in seeds or ()]
        rngs = self._rngs | {
            row: seeding.np_random(seeds[row] if seeds else None)[0]
            for row in rows.tolist()
            if row not in self._rngs or (seeds and seeds[row] is not None)
        }
        if self._next_blueprint.own_parts:  # If a part fails, the generators must not have moved.
            rngs = copy.deepcopy(rngs)
        shards = self._newest
        if shards.blueprint is not self._next_blueprint:
            shards = self._new_episodes()
            waiting = np.setdiff1d(np.arange(self.num_envs), rows)  # They run unseen, and need some slot.
            shards.reset(waiting, dict.fromkeys(waiting.tolist(), np.random.default_rng(0)), ())
        shards.reset(rows, rngs, checked)
        self._hand_over(shards, rows)
        self._rngs, self._elapsed[rows] = rngs, 0
        self._lengths[rows], self._terminates[rows] = shards.ending
        return self._gathered(lambda each: {"observation": each.observe()})["observation"]

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        """Return observations, rewards and infos. A row whose episode had ended restarts and yields zeros."""
        self._require_reset()
        checked = self._newest.checked("actions", actions, self.num_envs)
        ended = self.ended
        if ended.all():
            return self.reset(), np.zeros(self.num_envs), {}
        infos = self._gathered(lambda each: each.step(checked))
        observations = infos.pop("observation")
        self._elapsed += 1
        if ended.any():
            observations = self.reset(mask=ended)
            for values in infos.values():
                values[ended] = 0
        return observations, infos.pop("reward"), infos

    def problem(self, row: int, observed: bool = False) -> Problem:
        """One row's current slot, as it is or as its agent sees it."""
        episodes, local = self._locate(row)
        return episodes.problem(local, observed)

    def frames(self) -> list[np.ndarray]:
        """A picture of each row's slot last scored."""
        from .rendering import draw

        places = [self._locate(row) for row in range(self.num_envs)]
        return [draw(each.scenario, each.scenes[local]) for each, local in places if each.scenes]

    def close(self) -> None:
        """End the threads."""
        for shards in (self._newest, *(each for each, _ in self._older)):
            shards.close()

    def _new_episodes(self) -> ThreadedEpisodes:
        """A user's parts run on one thread: they hold the GIL, and a fault must leave every row as it was."""
        threads = 1 if self._next_blueprint.own_parts else self.num_threads
        return ThreadedEpisodes(self._next_blueprint, threads, self._renders, self.form)

    def _require_reset(self) -> None:
        if not self._rngs:
            raise ResetNeeded("Call reset() on all environments first.")

    def _locate(self, row: int) -> tuple[Episodes, int]:
        self._require_reset()
        if not -self.num_envs <= row < self.num_envs:
            raise IndexError(f"There are {self.num_envs} environments; got index {row}.")
        row %= self.num_envs
        return next((each for each, own in self._older if own[row]), self._newest).locate(row)

    def _hand_over(self, shards: ThreadedEpisodes, rows: np.ndarray) -> None:
        """Make `shards` the newest, and the owner of some rows."""
        if shards is not self._newest:
            taken = np.any([np.zeros(self.num_envs, bool), *(own for _, own in self._older)], axis=0)
            self._older, self._newest = [*self._older, (self._newest, ~taken)], shards
        for each, own in self._older:
            own[rows] = False
            if not own.any():
                each.close()
        self._older = [(each, own) for each, own in self._older if own.any()]

    def _gathered(self, work: Callable[[ThreadedEpisodes], dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
        """Each row's results from the shards that own it."""
        results = work(self._newest)
        for shards, own in self._older:
            theirs = work(shards)
            for name in results | theirs:
                results[name] = _merged(results.get(name), theirs.get(name), own)
        return results


def _merged(first: np.ndarray | None, second: np.ndarray | None, rows: np.ndarray) -> np.ndarray:
    """`first`, with a mask of its rows from `second`. What one lacks, such as a further stream, is zeros."""
    given = [each for each in (first, second) if each is not None]
    merged = np.zeros(np.max([each.shape for each in given], axis=0), given[0].dtype)
    for values, own in ((first, ~rows), (second, rows)):
        if values is not None:
            merged[tuple(map(slice, values.shape))][own] = values[own]
    return merged
