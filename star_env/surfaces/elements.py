"""What the surfaces' rules share: the geometry of one element. A rule's first constant is the phase bits."""

import math
from typing import Any

import numpy as np

from star_env.common.jit import kernel
from star_env.common.rules import surface_rule
from star_env.model.linalg import abs2, inner, times


@kernel()
def phasor(z: complex, phase_bits: int) -> complex:
    """The allowed unit phasor nearest to z."""
    if phase_bits:
        step = 2.0 * math.pi / (1 << phase_bits)
        angle = step * math.floor(math.atan2(z.imag, z.real) / step + 0.5)
        return complex(math.cos(angle), math.sin(angle))
    size = abs2(z)
    return times(z, 1.0 / math.sqrt(size)) if size > 1e-280 else 1.0 + 0.0j


@kernel(inline=True)
def rescaled(t: complex, r: complex) -> tuple[complex, complex]:
    """The same direction, at a size whose square neither overflows nor vanishes. Zero counts as (1, 1)."""
    if 1e-6 < abs2(t) + abs2(r) < 1e6:
        return t, r
    peak = max(abs(t.real), abs(t.imag), abs(r.real), abs(r.imag))
    if peak == 0.0:
        return 1.0 + 0.0j, 1.0 + 0.0j
    return complex(t.real / peak, t.imag / peak), complex(r.real / peak, r.imag / peak)


@kernel()
def split_freely(t: complex, r: complex, phase_t: complex, phase_r: complex) -> tuple[complex, complex]:
    """The nearest unit-energy point whose two parts are real multiples of the given phasors."""
    amplitudes = phasor(complex(inner(phase_t, t), inner(phase_r, r)), 0)
    return times(phase_t, amplitudes.real), times(phase_r, amplitudes.imag)


@kernel()
def slide(t: complex, r: complex, move_t: complex, move_r: complex) -> tuple[complex, complex]:
    """The part of a move that shifts energy between the sides, and leaves both phases alone."""
    if abs2(t) * abs2(r) < 1e-20:
        return 0j, 0j
    ratio = math.sqrt(abs2(r) / abs2(t))
    slide_t, slide_r = times(t, -ratio), times(r, 1.0 / ratio)
    amount = inner(slide_t, move_t) + inner(slide_r, move_r)
    return times(slide_t, amount), times(slide_r, amount)


@surface_rule
def turn_each_side(point: np.ndarray, move: np.ndarray, constants: np.ndarray) -> int:
    """The `along` of any model whose amplitudes are fixed: each phase turns by itself, unless on a grid."""
    for side in range(2):
        for n in range(point.shape[1]):
            size = abs2(point[side, n])
            turn = (
                inner(1j * point[side, n], move[side, n]) / size if size > 0.0 and not constants[0] else 0.0
            )
            move[side, n] = times(1j * point[side, n], turn)
    return 0


def smooth_phasors(z: Any, xp: Any) -> Any:
    """z / |z| for a NumPy or torch array, and 1, with no gradient, where z is 0."""
    size = z.real**2 + z.imag**2
    tiny = size < xp.finfo(size.dtype).tiny ** 0.5
    return xp.where(tiny, 1.0, z * xp.where(tiny, 1.0, size) ** -0.5)


def separate_turns(points: Any, xp: Any) -> Any:
    """The `tangents` of any model whose amplitudes are fixed."""
    t, r = 1j * points[:, 0], 1j * points[:, 1]
    return xp.stack([xp.stack([t, 0 * t], 1), xp.stack([0 * r, r], 1)], 1)
