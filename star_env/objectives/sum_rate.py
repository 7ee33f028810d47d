"""The weighted sum rate: the paper's objective."""

import dataclasses

import numpy as np

from star_env.common.rules import goal_rule

from .goal import Goal
from .objective import NO_CONSTANTS, Objective
from .sharing import Shared, to_heaviest


@goal_rule
def _pieces(metrics: np.ndarray, pieces: np.ndarray, constants: np.ndarray) -> int:
    weights = metrics[pieces.shape[1] - 1 :]
    for su in range(len(weights)):
        pieces[0, 0] += weights[su] * metrics[su]
        pieces[0, 1 + su] = weights[su]
    return 1


@dataclasses.dataclass(frozen=True)
class SumRate(Objective):
    """The sum of each SU's rate times its weight."""

    name, label = "sum_rate", "sum rate"

    def values(self, metrics: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return (metrics[:, : weights.shape[1]] * weights).sum(axis=1)

    def share(self, shared: Shared, metrics: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return to_heaviest(shared, weights)

    def goal(self, n_su: int) -> Goal:
        return Goal(_pieces, NO_CONSTANTS, 1)
