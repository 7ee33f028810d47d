"""The mode-switching protocol."""

import numpy as np

from star_env.common.rules import surface_rule
from star_env.model.linalg import inner

from .elements import phasor, rescaled, turn_each_side
from .surface import EnergyRule, Surface


@surface_rule
def _project(point: np.ndarray, _: np.ndarray, constants: np.ndarray) -> int:
    bits = int(constants[0])
    for n in range(point.shape[1]):
        t, r = rescaled(point[0, n], point[1, n])
        phase_t, phase_r = phasor(t, bits), phasor(r, bits)
        transmits = inner(phase_t, t) >= inner(phase_r, r)
        point[0, n], point[1, n] = (phase_t, 0j) if transmits else (0j, phase_r)
    return 0


class ModeSwitching(Surface):
    """Each element only transmits or only reflects, by choice."""

    name, energy_rule, smooth_superset = "mode_switching", EnergyRule.ONE_SIDE, "independent"
    n_phases = 1
    project_rule, along_rule = _project, turn_each_side
