"""The lowest rate is found on the boundary of the rate region, by duality."""

import math

import numpy as np

from star_env.model.effective import EffectiveSlots
from star_env.objectives.min_rate import MinRate

from ..climbed import Climbed
from ..duality.boundary import LOWEST
from ..duality.search import POLISH, SKIP
from ..general import climb
from .searching import levels_for, searched
from .strategy import Strategy


class BestLowestRate(Strategy, of=MinRate):
    """For max-min fairness."""

    def best_beams(self, effective: EffectiveSlots) -> Climbed:
        """With single-antenna SUs the problem is convex, and the search solves it from any start."""
        if effective.sizes.su_antennas > 1 or effective.sizes.n_su == 1 or not effective.is_plain:
            return super().best_beams(effective)
        start = climb(
            effective, self.objective.goal(effective.sizes.n_su), next(iter(self.starts(effective))), math.inf
        )
        best = self._searched(effective, start, np.full(len(start.values), POLISH))
        if len(unsolved := np.flatnonzero(~(best.beams != start.beams).any(axis=2).all(axis=1))):
            best.put(unsolved, super().best_beams(effective.take(unsolved)))
        return best

    def search(self, effective: EffectiveSlots, found: Climbed, elasticity: np.ndarray) -> Climbed:
        levels = levels_for(
            effective, found, elasticity, POLISH if effective.sizes.su_antennas == 1 else SKIP
        )
        return (
            self.best_of(effective, [found, self._searched(effective, found, levels)])
            if levels.any()
            else found
        )

    def _searched(self, effective: EffectiveSlots, found: Climbed, levels: np.ndarray) -> Climbed:
        return searched(
            effective,
            found,
            LOWEST,
            lambda metrics: self.objective.values(metrics, effective.weights),
            levels,
        )


FAIR = BestLowestRate(MinRate())
"""Every objective that has a floor begins with this."""
