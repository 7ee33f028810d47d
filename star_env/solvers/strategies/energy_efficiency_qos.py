"""At its own power, the most efficient point above the floors has the best sum rate above them."""

import numpy as np

from star_env.model.effective import FULL, EffectiveSlots
from star_env.objectives.energy_efficiency_qos import EnergyEfficiencyQos
from star_env.objectives.min_power import MinPower
from star_env.objectives.qos import MARGIN, QualityOfService

from ..climbed import Climbed
from ..general import climb
from .energy_efficiency import near_power
from .min_rate import FAIR
from .qos import PENALTIES, BestAboveFloors
from .strategy import strategy_for

POWER_FACTORS = (1.0, 0.3, 3.0)


class BestEfficiencyAboveFloors(BestAboveFloors, of=EnergyEfficiencyQos):
    """For energy efficiency with floors."""

    def best_beams(self, effective: EffectiveSlots) -> Climbed:
        """The optimum without floors, where that keeps them. Elsewhere, first the best lowest rate."""
        n_su, best = effective.sizes.n_su, strategy_for(self.objective.without_floors()).best_beams(effective)
        if len(rows := np.flatnonzero(self.objective.info(best.metrics, n_su)["outage"])):
            some = effective.take(rows)
            fair = FAIR.best_beams(some.unweighted())
            fair.slopes[:] /= self.objective.rate_floor
            if len(met := np.flatnonzero(~self.objective.info(fair.metrics, n_su)["outage"])):
                fair.put(met, self._most_efficient(some.take(met), fair.take(met)))
            best.put(rows, fair)
        return best._replace(values=self.objective.values(best.metrics, effective.weights))

    def _most_efficient(self, effective: EffectiveSlots, fair: Climbed) -> Climbed:
        """Climb from the most power and from the least that keeps the floors. Then try powers near that."""
        goal, floor = (
            self.objective.penalised(effective.sizes.n_su, PENALTIES[0]),
            self.objective.rate_floor * (1.0 + MARGIN),
        )
        ends = fair.beams, strategy_for(MinPower(max(floor, 1e-12))).best_beams(effective).beams
        climbs = [self._above_floor(effective, each) for each in (*ends, *self.seeds(effective))]
        best = self.best_of(effective, [*climbs, *(climb(effective, goal, each, 0.0) for each in ends)])
        floored = strategy_for(QualityOfService(floor))
        for amplitudes in near_power(effective, best, POWER_FACTORS if effective.effort == FULL else ()):
            start = floored.best_beams(effective.at_amplitudes(amplitudes)).beams
            best = self.best_of(effective, [best, self._above_floor(effective, start * amplitudes)])
        return best
