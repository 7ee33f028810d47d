"""What every oracle returns."""

import dataclasses
import enum
from collections.abc import Mapping, Sequence

import numpy as np

from star_env import Problem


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
    """A point on the surface's feasible set, within the power and IT limits."""

    coefficients: np.ndarray
    """(2, N) complex, transmit row first."""
    beamformers: np.ndarray
    """(M, L) complex."""
    sum_rate: float
    """bit/s/Hz, of exactly these coefficients and beamformers."""
    history: Mapping[str, np.ndarray]
    """Per iteration: always `sum_rate`, which never falls, and whatever else the method tracks."""
    status: Status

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
