"""The geometric mean is found on the boundary of the rate region, by duality."""

import numpy as np

from star_env.model.effective import EffectiveSlots
from star_env.objectives.proportional_fair import ProportionalFair

from ..climbed import Climbed
from ..duality.boundary import GEOMETRIC_MEAN
from ..duality.search import POLISH
from .min_rate import FAIR
from .searching import levels_for, searched
from .strategy import Strategy


class BestGeometricMean(Strategy, of=ProportionalFair):
    """For proportional fairness."""

    def seeds(self, effective: EffectiveSlots) -> list[np.ndarray]:
        """The mean is 0 until every secrecy rate is above 0, and the lowest rate's solve is best at that."""
        return super().seeds(effective) + (
            [FAIR.best_beams(effective).beams] if effective.sizes.n_eve else []
        )

    def search(self, effective: EffectiveSlots, found: Climbed, elasticity: np.ndarray) -> Climbed:
        levels = levels_for(effective, found, elasticity, POLISH)
        better = searched(
            effective,
            found,
            GEOMETRIC_MEAN,
            lambda metrics: self.objective.values(metrics, effective.weights),
            levels,
        )
        return self.best_of(effective, [found, better])
