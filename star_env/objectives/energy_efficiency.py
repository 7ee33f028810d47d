"""Energy efficiency."""

import dataclasses
import math
from typing import ClassVar, TypeGuard

import numpy as np

from star_env.common.checks import check_number
from star_env.common.jit import kernel
from star_env.common.rules import goal_rule

from .goal import Goal
from .objective import Objective
from .sharing import Shared, to_heaviest


@kernel()
def divide_by_drawn(metrics: np.ndarray, pieces: np.ndarray, constants: np.ndarray) -> None:
    """Divide some pieces, in which no power enters, by paid / efficiency + static power.

    The constants are the efficiency, the static power, and how many of the last metrics are paid for.
    """
    end, paid = pieces.shape[1] - 1, 0.0
    for power in range(end - int(constants[2]), end):
        paid += metrics[power]
    drawn = paid / constants[0] + constants[1]
    for i in range(len(pieces)):
        for j in range(end + 1):
            pieces[i, j] /= drawn
        for power in range(end - int(constants[2]), end):
            pieces[i, 1 + power] = -pieces[i, 0] / drawn / constants[0]


@goal_rule
def _pieces(metrics: np.ndarray, pieces: np.ndarray, constants: np.ndarray) -> int:
    weights = metrics[pieces.shape[1] - 1 :]
    for su in range(len(weights)):
        pieces[0, 0] += weights[su] * metrics[su]
        pieces[0, 1 + su] = weights[su]
    divide_by_drawn(metrics, pieces[:1], constants)
    return 1


@dataclasses.dataclass(frozen=True)
class EnergyEfficiency(Objective):
    """The weighted sum rate, over the power used / `amplifier_efficiency` + `static_power_w`."""

    name, label, unit = "energy_efficiency", "energy efficiency", "bit/J/Hz"
    n_powers: ClassVar[int] = 1
    """How many of the last metrics are powers that it pays for."""
    amplifier_efficiency: float = 0.5
    static_power_w: float = 0.5
    """Above 0, or the best power would be none at all."""

    def __post_init__(self) -> None:
        for name, low, high in (("amplifier_efficiency", 1e-6, 1.0), ("static_power_w", 1e-15, math.inf)):
            object.__setattr__(self, name, check_number(name, getattr(self, name), low, high))

    def values(self, metrics: np.ndarray, weights: np.ndarray) -> np.ndarray:
        drawn = metrics[:, -self.n_powers :].sum(axis=1) / self.amplifier_efficiency + self.static_power_w
        return (metrics[:, : weights.shape[1]] * weights).sum(axis=1) / drawn

    def with_surface_power(self, noise_w: float = 0.0) -> "EnergyEfficiency":
        """Itself for an active surface, whose output holds `noise_w` besides what the metrics say."""
        efficiency = self.amplifier_efficiency
        return WithSurfacePower(efficiency, self.static_power_w + noise_w / efficiency)

    def share(self, shared: Shared, metrics: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return to_heaviest(shared, weights)

    def goal(self, n_su: int) -> Goal:
        return Goal(_pieces, np.array([self.amplifier_efficiency, self.static_power_w, self.n_powers]), 1)


class WithSurfacePower(EnergyEfficiency):
    """For metrics in which an active surface's output stands before the SBS's power. It pays for both."""

    n_powers = 2


def pays_for_power(objective: Objective) -> TypeGuard[EnergyEfficiency]:
    """Whether it is one of our efficiencies, which would pay for an active surface's output too."""
    return isinstance(objective, EnergyEfficiency) and objective.is_built_in and objective.n_powers == 1
