"""What every oracle returns."""

import dataclasses
import enum
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from star_env import Problem
from star_env.objectives import Reward


class Status(enum.StrEnum):
    """Why an oracle stopped. Whatever it says, the solution is feasible."""

    CONVERGED = "converged"
    """The stopping rule was met."""
    MAX_ITERATIONS = "max_iterations"
    """An iteration cap came first."""
    SOLVER_INACCURATE = "solver_inaccurate"
    """A convex solver reported an inaccurate result on the way."""
    SOLVER_FAILED = "solver_failed"
    """A convex solver failed; this is the best point found before that."""


@dataclasses.dataclass(frozen=True, eq=False)
class Solution:
    """A point on the surface's feasible set, within the power and IT limits. `solve` returns it.

    Attributes:
        coefficients: (2, N) complex, transmit row first. `env.unwrapped.action_for` takes them.
        beamformers: (M, L) complex, in root watts.
        sum_rate: in bit/s/Hz, of exactly these coefficients and beamformers.
        value: the objective, in its own unit; for the default objective, the sum rate.
        history: for each iteration, the best `sum_rate` so far and whatever else the method tracks. Under
            another objective it has the best `value` so far, and `sum_rate` is that point's.
        status: why the method stopped.
    """

    coefficients: np.ndarray
    beamformers: np.ndarray
    sum_rate: float
    history: Mapping[str, np.ndarray]
    status: Status
    value: float = math.nan

    def __post_init__(self) -> None:
        if math.isnan(self.value):
            object.__setattr__(self, "value", self.sum_rate)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"value": state["sum_rate"]} | state)

    @staticmethod
    def best_at(
        problem: Problem,
        reward: Reward,
        setting: np.ndarray,
        beams: Sequence[np.ndarray | None],
        status: Status = Status.CONVERGED,
    ) -> "Solution":
        """A feasible setting with the best of some [1, L, M] beams. None stands for the environment's."""
        scores = (reward.score(problem.sizes, problem.slots, setting[None], each) for each in beams)
        return Solution.best_scored(problem, reward, scores, status)

    @staticmethod
    def best_scored(
        problem: Problem,
        reward: Reward,
        scores: Iterable[tuple[np.ndarray, dict[str, np.ndarray]]],
        status: Status,
    ) -> "Solution":
        """The best of some results of `reward.score` for one slot."""
        values, info = max(scores, key=lambda score: score[0][0])
        coefficients = info["coefficients"][0]
        beamformers = info["beamformers"][0]
        sum_rate = float(info["sum_rate"][0])
        if not reward.surface.in_periods:  # To the last bit, as anyone who checks it will work it out.
            sum_rate = problem.sum_rate(coefficients, beamformers)
        value = sum_rate if reward.objective.name == "sum_rate" else float(values[0])
        return Solution(
            coefficients, beamformers, sum_rate, {"sum_rate": np.array([sum_rate])}, status, value
        )

    @staticmethod
    def of(
        problem: Problem,
        coefficients: np.ndarray,
        beamformers: np.ndarray,
        history: Mapping[str, Sequence | np.ndarray] | None = None,
        status: Status = Status.CONVERGED,
    ) -> "Solution":
        """Hold the beamformers to the limits and work the sum rate out from the problem itself."""
        beamformers = problem.within_limits(coefficients, beamformers)
        sum_rate = problem.sum_rate(coefficients, beamformers)
        series = {name: np.asarray(values) for name, values in (history or {"sum_rate": [sum_rate]}).items()}
        return Solution(coefficients, beamformers, sum_rate, series, status)
