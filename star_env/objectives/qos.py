"""The sum rate with a floor under each SU's rate."""

import dataclasses

import numpy as np

from star_env.common.checks import check_number
from star_env.common.rules import goal_rule

from .energy_efficiency import divide_by_drawn
from .goal import Goal
from .objective import NO_CONSTANTS, Objective
from .sharing import Shared, above_floor
from .sum_rate import SumRate

MARGIN = 1e-3
"""Climbs aim this share above the floor, so that they end on the right side of it."""


@goal_rule
def _pieces(metrics: np.ndarray, pieces: np.ndarray, constants: np.ndarray) -> int:
    """The sum rate; and the same less a penalty on each SU's shortfall.

    The constants are the floor, the penalty, the only SU whose rate counts or -1 for all, and the three of
    `drawn`, by which every piece is divided.
    """
    weights = metrics[pieces.shape[1] - 1 :]
    n_su, peak = len(weights), 0.0
    for su in range(n_su):
        peak, weight = max(peak, weights[su]), weights[su] if constants[2] < 0 or constants[2] == su else 0.0
        for i in range(n_su + 1):
            pieces[i, 0] += weight * metrics[su]
            pieces[i, 1 + su] = weight
    for su in range(n_su):
        pieces[1 + su, 0] += constants[1] * peak * (metrics[su] - constants[0])
        pieces[1 + su, 1 + su] += constants[1] * peak
    if constants[5]:
        divide_by_drawn(metrics, pieces[: n_su + 1], constants[3:])
    return n_su + 1


@goal_rule
def _lowest(metrics: np.ndarray, pieces: np.ndarray, constants: np.ndarray) -> int:
    """The value in an outage."""
    weights, total = metrics[pieces.shape[1] - 1 :], 0.0
    for su in range(len(weights)):
        total += weights[su]
    for su in range(len(weights)):
        pieces[su, 0], pieces[su, 1 + su] = total * metrics[su], total
    return len(weights)


def lowest_goal(n_su: int) -> Goal:
    """The lowest rate of all SUs, times the sum of the weights."""
    return Goal(_lowest, NO_CONSTANTS, n_su)


@dataclasses.dataclass(frozen=True)
class QualityOfService(Objective):
    """The weighted sum rate if every SU has `rate_floor`.

    If not, the lowest rate times the sum of the weights.
    """

    name, label, serves_all = "qos", "sum rate with floors", True
    needs_finishing = True
    rate_floor: float = 1.0
    """In bit/s/Hz, for every SU, whatever its weight."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "rate_floor", check_number("rate_floor", self.rate_floor, 0.0))

    def values(self, metrics: np.ndarray, weights: np.ndarray) -> np.ndarray:
        rates = metrics[:, : weights.shape[1]]
        lowest = rates.min(axis=1, keepdims=True)
        return (np.where(lowest >= self.rate_floor, rates, lowest) * weights).sum(axis=1)

    def info(self, metrics: np.ndarray, n_su: int) -> dict[str, np.ndarray]:
        return {"outage": metrics[:, :n_su].min(axis=1) < self.rate_floor}

    def share(self, shared: Shared, metrics: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return above_floor(shared, weights, self.rate_floor)

    def goal(self, n_su: int) -> Goal:
        return lowest_goal(n_su)

    def served(self, weights: np.ndarray) -> np.ndarray:
        return np.ones(weights.shape, bool)

    def without_floors(self) -> Objective:
        """What it is where no floor binds."""
        return SumRate()

    def shortened(self, share: float) -> tuple[Objective, float]:
        return dataclasses.replace(self, rate_floor=self.rate_floor / share), share

    def drawn(self) -> tuple[float, float, int]:
        """The constants of `divide_by_drawn`. The sum rate pays for no power."""
        return 1.0, 1.0, 0

    def penalised(self, n_su: int, penalty: float, leader: int = -1) -> Goal:
        """Itself with the floors as a penalty. With a `leader`, only that SU's rate is paid."""
        constants = np.array([self.rate_floor * (1.0 + MARGIN), penalty, leader, *self.drawn()])
        return Goal(_pieces, constants, n_su + 1, positive=False)
