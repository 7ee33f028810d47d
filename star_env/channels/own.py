"""Slots from a user's own channel model: a function that takes `rng`, and yields one episode's `Problem`s."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from star_env.common.checks import check_keywords
from star_env.common.parts import PartError, own_part, part_name
from star_env.model.sizes import Sizes
from star_env.model.slots import Slots
from star_env.problems.problem import Problem
from star_env.scenario import KEYWORDS, Scenario

from .recording import check_no_generator, override, overrides_of, scenario_for
from .source import Source, draw_limits_w


@dataclasses.dataclass
class _Episode:
    """One run of the model. All its randomness comes from `seed`, so it can be replayed to any slot."""

    seed: int
    problem: Problem | None = None
    """The latest slot that it has yielded."""
    count: int = 0
    """How many slots it has yielded."""
    running: Iterator[Any] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"running": None}  # A generator cannot be pickled.


class ChannelModel:
    """A user's model, with its sizes read off a trial run, and the keywords that replace its budgets."""

    first: Problem | None = None
    """The trial run's first slot."""

    def __init__(self, keywords: Mapping[str, Any]) -> None:
        check_keywords(keywords, KEYWORDS)
        check_no_generator(keywords, "channel_model")
        self.function = own_part("channel_model", keywords["channel_model"])
        if not callable(self.function):
            raise TypeError(
                f"channel_model must be a function of rng that yields Problems; got {self.function!r}."
            )
        self.name = part_name(self.function)
        self.sizes: Sizes | None = None
        self.first = self.slot(_Episode(0), 0, 1)
        self.sizes = self.first.sizes
        self.scenario = scenario_for(self.sizes, keywords)
        self.overrides = overrides_of(self.scenario, keywords)

    def slot(self, episode: _Episode, index: int, needed: int) -> Problem:
        """An episode's slot `index`. A model that ends after `needed` slots repeats its last."""
        if episode.problem is not None and episode.count > index:
            return episode.problem
        running, episode.running = episode.running, None  # After a fault, the episode is replayed.
        try:
            if running is None:
                running = iter(self.function(np.random.default_rng(episode.seed)))
                for _ in range(episode.count):
                    next(running, None)
            problem = next(running, episode.problem if index >= needed else StopIteration)
        except Exception as error:
            raise PartError(
                f"The channel_model {self.name} raised {type(error).__name__} in slot {index}: {error}"
            ) from error
        episode.problem = self._checked(problem, index, needed)
        episode.count = index + 1
        episode.running = running
        return episode.problem

    def _checked(self, problem: Any, index: int, needed: int) -> Problem:
        if problem is StopIteration:
            fault = f"ended after {index} slots, and episode_slots needs {needed}"
        elif not isinstance(problem, Problem):
            fault = f"must yield star_env.Problems; got {type(problem).__name__} in slot {index}"
        elif self.sizes and (differences := problem.sizes.differences(self.sizes)):
            fault = f"must keep to one shape; in slot {index}, {', '.join(differences)}"
        else:
            return problem
        raise PartError(f"The channel_model {self.name} {fault}.")


class OwnChannels(Source):
    """Each of `count` episodes runs the model once, on a generator of its own."""

    def __init__(self, model: ChannelModel, count: int) -> None:
        self._model, self._episodes = model, [_Episode(0) for _ in range(count)]
        self._indices = np.zeros(count, dtype=np.int64)
        self._limits_w = np.zeros((count, model.scenario.n_pu))

    def start(self, rows: np.ndarray, rngs: Sequence[np.random.Generator], slots: Slots) -> None:
        scenario = self._model.scenario
        episodes = [_Episode(int(rng.bit_generator.random_raw())) for rng in rngs]
        problems = [self._model.slot(episode, 0, scenario.episode_slots) for episode in episodes]
        for row, rng, episode in zip(rows, rngs, episodes, strict=True):
            self._episodes[row], self._indices[row] = episode, 0
            self._limits_w[row] = draw_limits_w(scenario, rng.random(scenario.n_pu))
        self._write(rows, problems, slots)

    def advance(self, slots: Slots) -> None:
        length = self._model.scenario.episode_slots
        following = zip(self._episodes, (self._indices + 1).tolist(), strict=True)
        problems = [self._model.slot(episode, index, length) for episode, index in following]
        self._indices += 1
        self._write(np.arange(len(problems)), problems, slots)

    def past(self, rows: np.ndarray, depth: int) -> np.ndarray:
        """The model tells nothing of the time before an episode, so its first slot stands for that."""
        first = [self._model.slot(self._episodes[row], 0, 1) for row in rows]
        return Slots.pack(first).links[None].repeat(depth, axis=0)

    def _unchanging(self) -> tuple[object, ...]:
        return (self._model,)

    def _write(self, rows: np.ndarray, problems: list[Problem], slots: Slots) -> None:
        scenario: Scenario = self._model.scenario
        slots.put(rows, Slots.pack(problems))
        override(slots, rows, scenario.sizes, self._model.overrides)
        if scenario.it_range_dbm is not None:
            slots.it_limit_w[rows] = self._limits_w[rows]
