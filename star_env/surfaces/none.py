"""No surface: the direct links alone."""

from typing import Any

import numpy as np

from star_env.common.rules import surface_rule

from .elements import separate_turns, turn_each_side
from .surface import EnergyRule, Surface


@surface_rule
def _project(point: np.ndarray, _: np.ndarray, constants: np.ndarray) -> int:
    for n in range(point.shape[1]):
        point[0, n] = point[1, n] = 0j
    return 0


class Absent(Surface):
    """Every coefficient is 0, whatever the action."""

    name, energy_rule = "none", EnergyRule.ABSENT
    n_phases = 1
    project_rule, along_rule = _project, turn_each_side

    def project_smoothly(self, unit: Any, xp: Any) -> Any:
        return unit * 0.0

    def tangents(self, points: Any, xp: Any) -> Any:
        return separate_turns(points, xp)
