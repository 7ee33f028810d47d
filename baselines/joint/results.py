"""Settings of the true surface, as the environment's reward scores them."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from star_env import Problem
from star_env.problems import Reward

from ..solution import Solution, Status


class Result(NamedTuple):
    """A solution, with the (2, N) setting of which the hardware makes its coefficients."""

    solution: Solution
    setting: np.ndarray

    @staticmethod
    def at(
        problem: Problem,
        reward: Reward,
        setting: np.ndarray,
        beams: Sequence[np.ndarray | None] = (None,),
        status: Status = Status.MAX_ITERATIONS,
    ) -> "Result":
        """A setting with the best of some [1, S, M] beams. None stands for the environment's."""
        return Result(Solution.best_at(problem, reward, setting, beams, status), setting)

    @property
    def value(self) -> float:
        """The objective's."""
        return self.solution.value

    def beams(self, problem: Problem) -> np.ndarray:
        """A copy of its beams, [1, S, M], in units of the root of a problem's power budget."""
        return np.ascontiguousarray(self.solution.beamformers.T[None] / np.sqrt(problem.power_w))


def best_of(results: Iterable[Result]) -> Result:
    """The first of the highest value."""
    return max(results, key=lambda each: each.value)


def rewards_of(problem: Problem, reward: Reward, settings: np.ndarray) -> np.ndarray:
    """What the environment pays for each of [B, 2, N] settings."""
    return reward.score(problem.sizes, problem.slots.take(np.zeros(len(settings), int)), settings)[0]
