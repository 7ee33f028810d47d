"""Proportional fairness."""

import dataclasses
import math

import numpy as np

from star_env.common.rules import goal_rule

from .goal import Goal
from .objective import NO_CONSTANTS, Objective
from .sharing import Shared, water_filled


@goal_rule
def _pieces(metrics: np.ndarray, pieces: np.ndarray, constants: np.ndarray) -> int:
    weights = metrics[pieces.shape[1] - 1 :]
    total = logs = 0.0
    lowest = 0
    for su in range(len(weights)):
        lowest = su if metrics[su] < metrics[lowest] else lowest
    if metrics[lowest] < 0.0:  # On the way, a secrecy rate may be. It is then raised first.
        pieces[0, 0], pieces[0, 1 + lowest] = metrics[lowest], 1.0
        return 1
    for su in range(len(weights)):
        total += weights[su]
        logs += weights[su] * math.log(metrics[su] + 1e-300)
    mean = math.exp(logs / total) if total else 0.0
    pieces[0, 0] = mean
    for su in range(len(weights) if total else 0):
        pieces[0, 1 + su] = mean * weights[su] / total / (metrics[su] + 1e-300)
    return 1


@dataclasses.dataclass(frozen=True)
class ProportionalFair(Objective):
    """The geometric mean of the SUs' rates, with each one's share of the weights as its exponent."""

    name, label, serves_all = "proportional_fair", "geometric mean rate", True

    def values(self, metrics: np.ndarray, weights: np.ndarray) -> np.ndarray:
        total = weights.sum(axis=1, keepdims=True)
        means = (metrics[:, : weights.shape[1]] ** (weights / (total + 1e-300))).prod(axis=1)
        return np.where(total[:, 0] > 0, means, 0.0)

    def share(self, shared: Shared, metrics: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return water_filled(shared, weights)

    def goal(self, n_su: int) -> Goal:
        return Goal(_pieces, NO_CONSTANTS, 1)
