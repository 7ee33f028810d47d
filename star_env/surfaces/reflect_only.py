"""The ordinary RIS."""

from typing import Any

import numpy as np

from star_env.common.rules import surface_rule

from .elements import phasor, rescaled, separate_turns, smooth_phasors, turn_each_side
from .surface import EnergyRule, Surface


@surface_rule
def _project(point: np.ndarray, _: np.ndarray, constants: np.ndarray) -> int:
    bits = int(constants[0])
    for n in range(point.shape[1]):
        r = rescaled(point[0, n], point[1, n])[1]
        point[0, n], point[1, n] = 0j, phasor(r, bits)
    return 0


class ReflectOnly(Surface):
    """Every element reflects all its energy. Users on the transmit side have only their direct links."""

    name, energy_rule = "reflect_only", EnergyRule.FIXED
    n_phases = 1
    project_rule, along_rule = _project, turn_each_side

    def project_smoothly(self, unit: Any, xp: Any) -> Any:
        return xp.stack([0 * unit[:, 0], smooth_phasors(unit[:, 1], xp)], 1)

    def tangents(self, points: Any, xp: Any) -> Any:
        return separate_turns(points, xp)
