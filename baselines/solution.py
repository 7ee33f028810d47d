"""What every oracle returns."""

import dataclasses
import enum
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from star_env import Problem
from star_env.problems import Reward

_OWN_FIELDS = ("coefficients", "beamformers", "sum_rate", "objective")
"""The entries of a step's `info` that a `Solution` has as attributes."""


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
        coefficients: (2, N) complex, transmit row first, with an active surface's gain in them.
            `env.unwrapped.action_for` takes them.
        beamformers: (M, S) complex, in root watts, with a column for each stream.
        sum_rate: in bit/s/Hz, of exactly these coefficients and beamformers.
        value: the objective, in its own unit; for the default objective, the sum rate.
        history: for each iteration, the best `sum_rate` so far and whatever else the method tracks. Under
            another objective it has the best `value` so far, and `sum_rate` is that point's.
        status: why the method stopped.
        info: the rest of what a step's `info` says of this point: `su_rates`, `interference_w` and
            `power_w`; and, where they apply, `decoding_order`, `common_rates`, `eve_rates`, `outage` and
            `surface_power_w`.

    For a network, the first two are `{panel: array}` and a (subcarriers, antennas) array for each stream, and
    `history` has `value` alone.
    """

    coefficients: Any
    beamformers: Any
    sum_rate: float
    history: Mapping[str, np.ndarray]
    status: Status
    value: float = math.nan
    info: Mapping[str, Any] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        if math.isnan(self.value):
            object.__setattr__(self, "value", self.sum_rate)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"value": state["sum_rate"], "info": {}} | state)

    def with_history(self, reward: Reward, bests: Sequence[tuple[float, float]]) -> "Solution":
        """With the history of a search, from the best value so far and its sum rate after each iteration."""
        values, sum_rates = np.array(bests).T
        own = {} if reward.objective.name == "sum_rate" else {"value": values}
        return dataclasses.replace(self, history={"sum_rate": sum_rates} | own)

    @staticmethod
    def best_at(
        problem: Problem,
        reward: Reward,
        setting: np.ndarray,
        beams: Sequence[np.ndarray | None],
        status: Status = Status.CONVERGED,
    ) -> "Solution":
        """A feasible setting with the best of some [1, S, M] beams. None stands for the environment's."""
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
        if reward.scheme.name == "sdma" and not reward.surface.in_periods and not reward.surface.amplifier:
            # To the last bit, as anyone who checks it will work it out.
            sum_rate = problem.sum_rate(coefficients, beamformers)
        value = sum_rate if reward.objective.name == "sum_rate" else float(values[0])
        rest = {
            name: each[0] if each.ndim > 1 else each.item()
            for name, each in info.items()
            if name not in _OWN_FIELDS
        }
        history = {"sum_rate": np.array([sum_rate])}
        return Solution(coefficients, beamformers, sum_rate, history, status, value, rest)

    @staticmethod
    def of(
        problem: Problem,
        coefficients: np.ndarray,
        beamformers: np.ndarray,
        history: Mapping[str, Sequence | np.ndarray] | None = None,
        status: Status = Status.CONVERGED,
    ) -> "Solution":
        """Hold the beamformers to the limits and work the sum rate out from the problem itself, under SDMA.

        It takes the surface for a passive one. For an active one, or another access or objective, see
        `best_at`.
        """
        beamformers = problem.within_limits(coefficients, beamformers)
        sum_rate = problem.sum_rate(coefficients, beamformers)
        series = {name: np.asarray(values) for name, values in (history or {"sum_rate": [sum_rate]}).items()}
        info = {
            "su_rates": problem.su_rates(coefficients, beamformers),
            "interference_w": problem.interference(coefficients, beamformers),
            "power_w": float(np.vdot(beamformers, beamformers).real),
        }
        return Solution(coefficients, beamformers, sum_rate, series, status, info=info)
