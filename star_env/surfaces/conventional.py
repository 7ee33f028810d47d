"""Two ordinary surfaces side by side, one of the paper's benchmark schemes."""

from typing import Any

import numpy as np

from star_env.common.rules import surface_rule

from .elements import phasor, rescaled, separate_turns, smooth_phasors, turn_each_side
from .surface import EnergyRule, Surface


@surface_rule
def _project(point: np.ndarray, _: np.ndarray, constants: np.ndarray) -> int:
    bits = int(constants[0])
    for n in range(point.shape[1]):
        t, r = rescaled(point[0, n], point[1, n])
        transmits = 2 * n < point.shape[1]
        point[0, n], point[1, n] = (phasor(t, bits), 0j) if transmits else (0j, phasor(r, bits))
    return 0


class Conventional(Surface):
    """The first half of the elements only transmit, and the second half only reflect."""

    name, energy_rule = "conventional", EnergyRule.FIXED
    is_by_element = False
    n_phases = 1
    project_rule, along_rule = _project, turn_each_side

    def project_smoothly(self, unit: Any, xp: Any) -> Any:
        transmits = 2 * xp.arange(unit.shape[2], device=unit.device) < unit.shape[2]
        return smooth_phasors(unit, xp) * xp.stack([transmits, ~transmits])

    def tangents(self, points: Any, xp: Any) -> Any:
        return separate_turns(points, xp)
