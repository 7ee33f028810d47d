"""Max-min fairness."""

import dataclasses

import numpy as np

from star_env.common.rules import goal_rule

from .goal import Goal
from .objective import NO_CONSTANTS, Objective
from .sharing import Shared, water_filled


@goal_rule
def _pieces(metrics: np.ndarray, pieces: np.ndarray, constants: np.ndarray) -> int:
    weights = metrics[pieces.shape[1] - 1 :]
    count = 0
    for su in range(len(weights)):
        if weights[su] > 0.0:
            pieces[count, 0], pieces[count, 1 + su] = metrics[su] / weights[su], 1.0 / weights[su]
            count += 1
    return max(count, 1)


@dataclasses.dataclass(frozen=True)
class MinRate(Objective):
    """The lowest of the SUs' rates over their weights.

    Twice the weight earns twice the rate; 0 leaves one out.
    """

    name, label, serves_all = "min_rate", "lowest rate", True

    def values(self, metrics: np.ndarray, weights: np.ndarray) -> np.ndarray:
        scaled = np.divide(
            metrics[:, : weights.shape[1]], weights, np.full(weights.shape, np.inf), where=weights > 0
        )
        return np.where(weights.any(axis=1), scaled.min(axis=1), 0.0)

    def share(self, shared: Shared, metrics: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return water_filled(shared, weights)

    def goal(self, n_su: int) -> Goal:
        return Goal(_pieces, NO_CONSTANTS, n_su)
