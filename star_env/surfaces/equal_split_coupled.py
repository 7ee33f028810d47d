"""Equal splitting with tied phases."""

import math

import numpy as np

from star_env.common.rules import surface_rule
from star_env.model.linalg import inner, times

from .elements import phasor, rescaled
from .surface import EnergyRule, Surface


@surface_rule
def _project(point: np.ndarray, _: np.ndarray, constants: np.ndarray) -> int:
    """The nearest point is (1, +-j) e^{j theta} / sqrt(2), with the better of the two signs."""
    bits = int(constants[0])
    for n in range(point.shape[1]):
        t, r = rescaled(point[0, n], point[1, n])
        leading, lagging = t - 1j * r, t + 1j * r
        lead, lag = phasor(leading, bits), phasor(lagging, bits)
        phase, turn = (lead, 1j) if inner(lead, leading) >= inner(lag, lagging) else (lag, -1j)
        point[0, n], point[1, n] = times(phase, math.sqrt(0.5)), times(turn * phase, math.sqrt(0.5))
    return 0


@surface_rule
def _along(point: np.ndarray, move: np.ndarray, constants: np.ndarray) -> int:
    for n in range(point.shape[1]):
        t, r, move_t, move_r = point[0, n], point[1, n], move[0, n], move[1, n]
        turn = 0.0 if constants[0] else inner(1j * t, move_t) + inner(1j * r, move_r)
        move[0, n], move[1, n] = times(1j * t, turn), times(1j * r, turn)
    return 0


class EqualSplitCoupled(Surface):
    """Each element splits its energy evenly, with its two phases a quarter turn apart."""

    name, energy_rule, coupled = "equal_split_coupled", EnergyRule.FIXED, True
    smooth_superset = "equal_split"
    n_phases = 1
    project_rule, along_rule = _project, _along
