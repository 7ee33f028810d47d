"""Max-min fairness."""

import dataclasses
import math

import numpy as np

from star_env.common.rules import goal_rule
from star_env.model.beamforming.duality.boundary import LOWEST
from star_env.model.beamforming.duality.search import POLISH, SKIP
from star_env.model.beamforming.general import climb
from star_env.model.beamforming.goal import Climbed, Goal, Links

from .objective import NO_CONSTANTS, Objective
from .searching import levels_for, searched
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

    def best_beams(self, links: Links) -> Climbed:
        """With single-antenna SUs the problem is convex, and the search solves it from any start."""
        if links.sizes.su_antennas > 1 or links.sizes.n_su == 1 or not links.is_plain:
            return super().best_beams(links)
        start = climb(links, self.goal(links.sizes.n_su), next(iter(self.starts(links))), math.inf)
        best = self._searched(links, start, np.full(len(start.values), POLISH))
        if len(unsolved := np.flatnonzero(~(best.beams != start.beams).any(axis=2).all(axis=1))):
            best.put(unsolved, super().best_beams(links.take(unsolved)))
        return best

    def search(self, links: Links, found: Climbed, elasticity: np.ndarray) -> Climbed:
        levels = levels_for(links, found, elasticity, POLISH if links.sizes.su_antennas == 1 else SKIP)
        return self.best_of(links, [found, self._searched(links, found, levels)]) if levels.any() else found

    def _searched(self, links: Links, found: Climbed, levels: np.ndarray) -> Climbed:
        return searched(links, found, LOWEST, lambda metrics: self.values(metrics, links.weights), levels)
