"""A passive STAR-RIS, whose two phases are tied."""

from typing import Any

import numpy as np

from star_env.common.rules import surface_rule
from star_env.model.linalg import inner, times

from .elements import phasor, rescaled, slide, smooth_phasors, split_freely
from .surface import EnergyRule, Surface


@surface_rule
def _project(point: np.ndarray, _: np.ndarray, constants: np.ndarray) -> int:
    """The nearest point is (x, j y) e^{j theta}, with x and y real and 2 theta the angle of t^2 - r^2."""
    bits = int(constants[0])
    for n in range(point.shape[1]):
        t, r = rescaled(point[0, n], point[1, n])
        double = phasor(t * t - r * r, 0)
        half = 1.0 + double if double.real >= 0.0 else complex(double.imag, 1.0 - double.real)
        phase = phasor(half, bits)
        point[0, n], point[1, n] = split_freely(t, r, phase, 1j * phase)
    return 0


@surface_rule
def _along(point: np.ndarray, move: np.ndarray, constants: np.ndarray) -> int:
    for n in range(point.shape[1]):
        t, r, move_t, move_r = point[0, n], point[1, n], move[0, n], move[1, n]
        if constants[0]:
            move[0, n], move[1, n] = slide(t, r, move_t, move_r)
        else:
            turn = inner(1j * t, move_t) + inner(1j * r, move_r)
            shift = inner(1j * r, move_t) + inner(1j * t, move_r)
            move[0, n] = 1j * (times(t, turn) + times(r, shift))
            move[1, n] = 1j * (times(r, turn) + times(t, shift))
    return 0


class Coupled(Surface):
    """Each element splits its energy in any way, with its two phases a quarter turn apart."""

    name, energy_rule, coupled = "coupled", EnergyRule.FREE, True
    n_phases = 1
    project_rule, along_rule = _project, _along

    def project_smoothly(self, unit: Any, xp: Any) -> Any:
        t, r = unit[:, 0], unit[:, 1]
        double = smooth_phasors(t * t - r * r, xp)
        nearest = xp.stack([t + double * t.conj(), r - double * r.conj()], 1)
        return nearest * (nearest.real**2 + nearest.imag**2).sum(1)[:, None] ** -0.5

    def tangents(self, points: Any, xp: Any) -> Any:
        return 1j * xp.stack([points, points[:, [1, 0]]], 2)
