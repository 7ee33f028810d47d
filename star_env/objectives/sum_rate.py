"""The weighted sum rate: the paper's objective."""

import dataclasses
from collections.abc import Iterable

import numpy as np

from star_env.common.rules import goal_rule
from star_env.model.beamforming.goal import Goal, Links
from star_env.model.beamforming.sum_rate import solve_batch

from .objective import NO_CONSTANTS, Objective


@goal_rule
def _pieces(metrics: np.ndarray, pieces: np.ndarray, constants: np.ndarray) -> int:
    weights = metrics[pieces.shape[1] - 1 :]
    for su in range(len(weights)):
        pieces[0, 0] += weights[su] * metrics[su]
        pieces[0, 1 + su] = weights[su]
    return 1


def sum_rate_beams(links: Links) -> np.ndarray:
    """The [B, L, M] beams of the sum rate's own solver, which is the quickest, period by period."""
    beams = np.zeros((*links.weights.shape, links.sizes.sbs_antennas), complex)
    for period in range(links.shares.shape[1]):
        served = (links.periods == period) & (links.shares[:, period, None] > 0)
        channels = np.ascontiguousarray(links.channels[:, period])
        beams += solve_batch(links.sizes, channels, links.weights * served)[0] * served[..., None]
    return beams


@dataclasses.dataclass(frozen=True)
class SumRate(Objective):
    """The sum of each SU's rate times its weight."""

    name, label = "sum_rate", "sum rate"

    def values(self, metrics: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return (metrics[:, : weights.shape[1]] * weights).sum(axis=1)

    def goal(self, n_su: int) -> Goal:
        return Goal(_pieces, NO_CONSTANTS, 1)

    def starts(self, links: Links) -> Iterable[np.ndarray]:
        yield sum_rate_beams(links)
