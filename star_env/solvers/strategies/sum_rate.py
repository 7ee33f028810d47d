"""The sum rate has a solver of its own under SDMA. Under any other table, that gives a start."""

from collections.abc import Iterable

import numpy as np

from star_env.model.effective import EffectiveSlots
from star_env.objectives.sum_rate import SumRate

from ..climbed import Climbed
from ..general import climb
from ..general.many_starts import from_simpler
from ..sum_rate.solve import sum_rate_beams
from .strategy import Strategy


class BestSumRate(Strategy, of=SumRate):
    """For the weighted sum rate."""

    def starts(self, effective: EffectiveSlots) -> Iterable[np.ndarray]:
        yield sum_rate_beams(effective, searches=False)

    def seeds(self, effective: EffectiveSlots) -> list[np.ndarray]:
        return from_simpler(
            effective, lambda each: sum_rate_beams(each) if each.is_plain else self.best_beams(each).beams
        )

    def search(self, effective: EffectiveSlots, found: Climbed, elasticity: np.ndarray) -> Climbed:
        return self.best_of(
            effective,
            [found, climb(effective, self.objective.goal(effective.sizes.n_su), sum_rate_beams(effective))],
        )
