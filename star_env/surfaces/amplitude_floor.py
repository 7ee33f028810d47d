"""Amplitudes that depend on the phase, after Abeywickrama et al. (arXiv 1907.06002).

A coefficient of phase theta is scaled by (1 - b) ((sin(theta - 0.43 pi) + 1) / 2)^1.6 + b. The model was
fitted to reflection; using it on both sides is our extension. The rules' second constant is b.
"""

import cmath
import math
from typing import Any

import numpy as np

from star_env.common.jit import kernel
from star_env.common.rules import surface_rule
from star_env.model.linalg import inner, times

from .elements import phasor, smooth_phasors

STEEPNESS = 1.6
TURN_BACK = cmath.exp(-0.43j * math.pi)


def amplitudes(settings: Any, floor: float, xp: Any) -> Any:
    """The factor on each coefficient of a NumPy or torch array."""
    level = ((smooth_phasors(settings, xp) * TURN_BACK).imag + 1.0) / 2.0
    return (1.0 - floor) * abs(level) ** STEEPNESS + floor


@kernel(inline=True)
def _amplitude(unit: complex, floor: float) -> tuple[float, float]:
    """The factor at a unit phasor, and its derivative in the phase."""
    turned = unit * TURN_BACK
    level = abs(turned.imag + 1.0) / 2.0
    rise = (1.0 - floor) * level ** (STEEPNESS - 1.0)
    return rise * level + floor, rise * STEEPNESS * turned.real / 2.0


@surface_rule
def _realise(point: np.ndarray, coefficients: np.ndarray, constants: np.ndarray) -> int:
    for side in range(2):
        for n in range(point.shape[1]):
            coefficients[side, n] = times(
                point[side, n], _amplitude(phasor(point[side, n], 0), constants[1])[0]
            )
    return 0


@surface_rule
def _pull_back(point: np.ndarray, gradient: np.ndarray, constants: np.ndarray) -> int:
    for side in range(2):
        for n in range(point.shape[1]):
            unit, slope = phasor(point[side, n], 0), gradient[side, n]
            factor, derivative = _amplitude(unit, constants[1])
            gradient[side, n] = times(slope, factor) + times(1j * unit, derivative * inner(unit, slope))
    return 0


RULES = _realise, _pull_back
