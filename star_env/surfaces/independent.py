"""The ideal STAR-RIS."""

import math
from typing import Any

import numpy as np

from star_env.common.rules import surface_rule
from star_env.model.linalg import abs2, inner, times

from .elements import phasor, rescaled, slide, split_freely
from .surface import EnergyRule, Surface


@surface_rule
def _project(point: np.ndarray, _: np.ndarray, constants: np.ndarray) -> int:
    bits = int(constants[0])
    for n in range(point.shape[1]):
        t, r = rescaled(point[0, n], point[1, n])
        if bits:
            point[0, n], point[1, n] = split_freely(t, r, phasor(t, bits), phasor(r, bits))
        else:
            scale = 1.0 / math.sqrt(abs2(t) + abs2(r))
            point[0, n], point[1, n] = times(t, scale), times(r, scale)
    return 0


@surface_rule
def _along(point: np.ndarray, move: np.ndarray, constants: np.ndarray) -> int:
    for n in range(point.shape[1]):
        t, r, move_t, move_r = point[0, n], point[1, n], move[0, n], move[1, n]
        if constants[0]:
            move[0, n], move[1, n] = slide(t, r, move_t, move_r)
        else:
            outward = inner(t, move_t) + inner(r, move_r)
            move[0, n], move[1, n] = move_t - times(t, outward), move_r - times(r, outward)
    return 0


class Independent(Surface):
    """Each element splits its energy in any way, with free phases."""

    name, energy_rule = "independent", EnergyRule.FREE
    project_rule, along_rule = _project, _along

    def project_smoothly(self, unit: Any, xp: Any) -> Any:
        return unit

    def tangents(self, points: Any, xp: Any) -> Any:
        across = xp.stack([-points[:, 1].conj(), points[:, 0].conj()], 1)
        return xp.stack([1j * points, across, 1j * across], 2)
