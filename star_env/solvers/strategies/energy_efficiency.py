"""At its own power, the most efficient point has the best sum rate."""

from collections.abc import Iterable

import numpy as np

from star_env.model.effective import EffectiveSlots
from star_env.objectives.energy_efficiency import EnergyEfficiency

from ..climbed import Climbed
from ..general import climb
from ..sum_rate.solve import sum_rate_beams
from .strategy import Strategy

POWER_FACTORS = (1.0, 0.25, 4.0)
WEAK_BITS = 1.0
"""Below this sum rate the first climbs are enough."""


def near_power(effective: EffectiveSlots, found: Climbed, factors: Iterable[float]) -> list[np.ndarray]:
    """For each factor on the power that was found, within the budget, the [B, 1, 1] amplitudes."""
    used = found.metrics[:, -1] / effective.limits_w[:, 0]
    return [np.sqrt(np.minimum(factor * used, 1.0))[:, None, None] for factor in factors]


class BestEfficiency(Strategy, of=EnergyEfficiency):
    """For energy efficiency."""

    def starts(self, effective: EffectiveSlots) -> Iterable[np.ndarray]:
        """At a lower power, other SUs may be worth serving than those of the best sum rate."""
        yield sum_rate_beams(effective, searches=False)
        yield from super().starts(effective)

    def search(self, effective: EffectiveSlots, found: Climbed, elasticity: np.ndarray) -> Climbed:
        """Try the best sum rate at powers near the one found."""
        if len(rows := np.flatnonzero(found.metrics[:, : effective.sizes.n_su].sum(axis=1) > WEAK_BITS)):
            some, climbs, goal = (
                effective.take(rows),
                [found.take(rows)],
                self.objective.goal(effective.sizes.n_su),
            )
            for amplitudes in near_power(some, climbs[0], POWER_FACTORS):
                climbs.append(climb(some, goal, sum_rate_beams(some.at_amplitudes(amplitudes)) * amplitudes))
            found.put(rows, self.best_of(some, climbs))
        return found
