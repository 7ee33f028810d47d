"""Equal splitting, one of the paper's benchmark schemes."""

import math
from typing import Any

import numpy as np

from star_env.common.rules import surface_rule
from star_env.model.linalg import times

from .elements import phasor, rescaled, separate_turns, smooth_phasors, turn_each_side
from .surface import EnergyRule, Surface


@surface_rule
def _project(point: np.ndarray, _: np.ndarray, constants: np.ndarray) -> int:
    bits = int(constants[0])
    for n in range(point.shape[1]):
        t, r = rescaled(point[0, n], point[1, n])
        point[0, n] = times(phasor(t, bits), math.sqrt(0.5))
        point[1, n] = times(phasor(r, bits), math.sqrt(0.5))
    return 0


class EqualSplit(Surface):
    """Each element splits its energy evenly, with free phases."""

    name, energy_rule = "equal_split", EnergyRule.FIXED
    project_rule, along_rule = _project, turn_each_side

    def project_smoothly(self, unit: Any, xp: Any) -> Any:
        return smooth_phasors(unit, xp) * math.sqrt(0.5)

    def tangents(self, points: Any, xp: Any) -> Any:
        return separate_turns(points, xp)
