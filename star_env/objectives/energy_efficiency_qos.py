"""Energy efficiency with a floor under each SU's rate."""

import dataclasses

import numpy as np

from star_env.model.beamforming.general import climb
from star_env.model.beamforming.goal import FULL, Climbed, Links

from .energy_efficiency import EnergyEfficiency
from .min_power import MinPower
from .min_rate import MinRate
from .objective import Objective
from .qos import MARGIN, PENALTIES, QualityOfService

POWER_FACTORS = (1.0, 0.3, 3.0)


@dataclasses.dataclass(frozen=True)
class EnergyEfficiencyQos(QualityOfService, EnergyEfficiency):
    """Energy efficiency, if every SU has `rate_floor`. If not, lowest rate / floor - 1."""

    name, label = "energy_efficiency_qos", "energy efficiency with floors"

    def __post_init__(self) -> None:
        QualityOfService.__post_init__(self)
        EnergyEfficiency.__post_init__(self)

    def values(self, metrics: np.ndarray, weights: np.ndarray) -> np.ndarray:
        lowest = metrics[:, : weights.shape[1]].min(axis=1)
        shortfall = lowest / max(self.rate_floor, 1e-300) - 1.0
        return np.where(lowest < self.rate_floor, shortfall, EnergyEfficiency.values(self, metrics, weights))

    def without_floors(self) -> Objective:
        free = EnergyEfficiency(self.amplifier_efficiency, self.static_power_w)
        return free if self.n_powers == 1 else free.with_surface_power()

    def with_surface_power(self, noise_w: float = 0.0) -> EnergyEfficiency:
        efficiency, static_w = self.drawn()[:2]
        return _WithSurfacePower(efficiency, static_w + noise_w / efficiency, self.rate_floor)

    def drawn(self) -> tuple[float, float, int]:
        return self.amplifier_efficiency, self.static_power_w, self.n_powers

    def best_beams(self, links: Links) -> Climbed:
        """The optimum without floors, where that keeps them. Elsewhere, first the best lowest rate."""
        n_su, best = links.sizes.n_su, self.without_floors().best_beams(links)
        if len(rows := np.flatnonzero(self.info(best.metrics, n_su)["outage"])):
            some = links.take(rows)
            fair = MinRate().best_beams(some._replace(weights=np.ones_like(some.weights)))
            fair.slopes[:] /= self.rate_floor
            if len(met := np.flatnonzero(~self.info(fair.metrics, n_su)["outage"])):
                fair.put(met, self._most_efficient(some.take(met), fair.take(met)))
            best.put(rows, fair)
        return best._replace(values=self.values(best.metrics, links.weights))

    def _most_efficient(self, links: Links, fair: Climbed) -> Climbed:
        """Climb from the most power and from the least that keeps the floors.

        At its own power, the optimum is that of `qos`. So then try that at powers near the one found.
        """
        goal, floor = self._penalised(links.sizes.n_su, PENALTIES[0]), self.rate_floor * (1.0 + MARGIN)
        ends = fair.beams, MinPower(max(floor, 1e-12)).best_beams(links).beams
        climbs = [self._above_floor(links, each) for each in (*ends, *self.seeds(links))]
        best = self.best_of(links, [*climbs, *(climb(links, goal, each, 0.0) for each in ends)])
        used, floored = best.metrics[:, -1] / links.limits_w[:, 0], QualityOfService(floor)
        for factor in POWER_FACTORS if links.effort == FULL else ():
            amplitudes = np.sqrt(np.minimum(factor * used, 1.0))[:, None, None]
            start = floored.best_beams(links._replace(channels=links.channels * amplitudes[..., None])).beams
            best = self.best_of(links, [best, self._above_floor(links, start * amplitudes)])
        return best


class _WithSurfacePower(EnergyEfficiencyQos):
    n_powers = 2
