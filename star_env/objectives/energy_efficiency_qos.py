"""Energy efficiency with a floor under each SU's rate."""

import dataclasses

import numpy as np

from .energy_efficiency import EnergyEfficiency
from .objective import Objective
from .qos import QualityOfService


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

    def shortened(self, share: float) -> tuple[Objective, float]:
        """Fewer bits for a joule are more joules for a bit. A shortfall is paid as it is."""
        efficiency, static_w = self.amplifier_efficiency * share, self.static_power_w / share
        return EnergyEfficiencyQos(efficiency, static_w, self.rate_floor / share), 1.0

    def drawn(self) -> tuple[float, float, int]:
        return self.amplifier_efficiency, self.static_power_w, self.n_powers


class _WithSurfacePower(EnergyEfficiencyQos):
    n_powers = 2
