"""The surface models: each one's feasible set, its nearest point and its tangent directions.

An element is a pair (v_t, v_r). A model is a rule for the element's energy split, whether the two
phases are coupled, and optionally a number of phase bits. To add one, add a row to `SURFACES`; a
new kind of rule also needs its case in `nearest` and `along_surface`.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .checks import check_array, check_choice, check_count
from .kernels.jit import kernel
from .kernels.linalg import abs2, inner, times

MAX_PHASE_BITS = 16

FREE, EQUAL, HALVES, BINARY, OFF = range(5)
"""Energy splits: any; half each; by position; all to one side, by choice; no energy at all."""


class Surface(NamedTuple):
    """A feasible set. `phase_bits` is 0 for continuous phases."""

    split: int
    coupled: bool = False
    phase_bits: int = 0

    def project(self, coefficients: ArrayLike) -> np.ndarray:
        """Return the feasible coefficients nearest to `coefficients`, shaped [..., 2, N]."""
        points = check_array("coefficients", coefficients, complex)
        if points.ndim < 2 or points.shape[-2] != 2 or not points.size:
            raise ValueError(f"coefficients must have shape (2, N) or (..., 2, N); got {points.shape}.")
        project_batch(tuple(self), points.reshape(-1, *points.shape[-2:]))
        return points

    def relaxed(self) -> "Surface":
        """The smallest of these sets that holds this one and has no discrete choice in it."""
        split = FREE if self.split == BINARY else self.split
        return Surface(split, self.coupled and split == FREE)

    def sample(self, n_elements: int, rng: np.random.Generator) -> np.ndarray:
        """Draw feasible coefficients, (2, N), with uniform phases."""
        return self.project(rng.standard_normal((2, n_elements, 2)).view(complex)[..., 0])


SURFACES = {
    "independent": Surface(FREE),
    "coupled": Surface(FREE, coupled=True),
    "equal_split": Surface(EQUAL),
    "equal_split_coupled": Surface(EQUAL, coupled=True),
    "conventional": Surface(HALVES),
    "mode_switching": Surface(BINARY),
    "none": Surface(OFF),
}


def get_surface(name: str, phase_bits: int | None = None) -> Surface:
    """Look a model up by name, with its phases on a grid of 2**phase_bits points if that is given."""
    surface = SURFACES[check_choice("surface", name, SURFACES)]
    if phase_bits is None:
        return surface
    return surface._replace(phase_bits=check_count("phase_bits", phase_bits, 1, MAX_PHASE_BITS))


def surface_name(surface: Surface) -> str:
    """Its key in `SURFACES`, whatever its phase bits."""
    return next(name for name, model in SURFACES.items() if model == surface._replace(phase_bits=0))


@kernel()
def _phasor(z: complex, phase_bits: int) -> complex:
    """The allowed unit phasor nearest to z."""
    if phase_bits:
        step = 2.0 * math.pi / (1 << phase_bits)
        angle = step * math.floor(math.atan2(z.imag, z.real) / step + 0.5)
        return complex(math.cos(angle), math.sin(angle))
    size = abs2(z)
    return times(z, 1.0 / math.sqrt(size)) if size > 1e-280 else 1.0 + 0.0j


@kernel()
def _nearest_coupled(t: complex, r: complex, phase_bits: int) -> tuple[complex, complex]:
    """(x, j y) e^{j theta} with real x and y, where 2 theta is the angle of t^2 - r^2."""
    double = _phasor(t * t - r * r, 0)
    half = 1.0 + double if double.real >= 0.0 else complex(double.imag, 1.0 - double.real)
    phase = _phasor(half, phase_bits)
    return _split_freely(t, r, phase, 1j * phase)


@kernel()
def _split_freely(t: complex, r: complex, phase_t: complex, phase_r: complex) -> tuple[complex, complex]:
    """The nearest unit-energy point whose two parts are real multiples of the given phasors."""
    x, y = inner(phase_t, t), inner(phase_r, r)
    amplitudes = _phasor(complex(x, y), 0)
    return times(phase_t, amplitudes.real), times(phase_r, amplitudes.imag)


@kernel()
def _nearest_equal_coupled(t: complex, r: complex, phase_bits: int) -> tuple[complex, complex]:
    """(1, +-j) e^{j theta} / sqrt(2), with the better of the two signs."""
    leading, lagging = t - 1j * r, t + 1j * r
    lead, lag = _phasor(leading, phase_bits), _phasor(lagging, phase_bits)
    if inner(lead, leading) >= inner(lag, lagging):
        return times(lead, math.sqrt(0.5)), times(1j * lead, math.sqrt(0.5))
    return times(lag, math.sqrt(0.5)), times(-1j * lag, math.sqrt(0.5))


@kernel()
def nearest(surface: Surface, t: complex, r: complex, first_half: bool) -> tuple[complex, complex]:
    """The feasible element nearest to (t, r). Any finite pair has one; zero counts as (1, 1)."""
    split, bits = surface.split, surface.phase_bits
    if split == OFF:
        return 0j, 0j
    size = abs2(t) + abs2(r)
    if not 1e-6 < size < 1e6:  # Rescale first, or the squares below may overflow or vanish.
        peak = max(abs(t.real), abs(t.imag), abs(r.real), abs(r.imag))
        if peak == 0.0:
            t, r, peak = 1.0 + 0.0j, 1.0 + 0.0j, 1.0
        t, r = complex(t.real / peak, t.imag / peak), complex(r.real / peak, r.imag / peak)
        size = abs2(t) + abs2(r)
    if surface.coupled:
        return _nearest_coupled(t, r, bits) if split == FREE else _nearest_equal_coupled(t, r, bits)
    if split == FREE and not bits:
        return times(t, 1.0 / math.sqrt(size)), times(r, 1.0 / math.sqrt(size))
    phase_t, phase_r = _phasor(t, bits), _phasor(r, bits)
    if split == FREE:
        return _split_freely(t, r, phase_t, phase_r)
    if split == EQUAL:
        return times(phase_t, math.sqrt(0.5)), times(phase_r, math.sqrt(0.5))
    transmits = first_half if split == HALVES else inner(phase_t, t) >= inner(phase_r, r)
    return (phase_t, 0j) if transmits else (0j, phase_r)


@kernel()
def along_surface(
    surface: Surface, t: complex, r: complex, move_t: complex, move_r: complex
) -> tuple[complex, complex]:
    """The part of a move that keeps the feasible element (t, r) feasible, to first order."""
    if surface.phase_bits:  # Only the energy split can slide.
        if surface.split != FREE or abs2(t) * abs2(r) < 1e-20:
            return 0j, 0j
        ratio = math.sqrt(abs2(r) / abs2(t))
        slide_t, slide_r = times(t, -ratio), times(r, 1.0 / ratio)
        slide = inner(slide_t, move_t) + inner(slide_r, move_r)
        return times(slide_t, slide), times(slide_r, slide)
    if surface.split == FREE and not surface.coupled:
        outward = inner(t, move_t) + inner(r, move_r)
        return move_t - times(t, outward), move_r - times(r, outward)
    turn_t, turn_r = inner(1j * t, move_t), inner(1j * r, move_r)
    if surface.coupled:
        turn = turn_t + turn_r
        slide = inner(1j * r, move_t) + inner(1j * t, move_r) if surface.split == FREE else 0.0
        return 1j * (times(t, turn) + times(r, slide)), 1j * (times(r, turn) + times(t, slide))
    stretch = 2.0 if surface.split == EQUAL else 1.0
    return times(1j * t, stretch * turn_t), times(1j * r, stretch * turn_r)


@kernel()
def project(surface: Surface, coefficients: np.ndarray) -> None:
    """Move each element of (2, N) coefficients to its nearest feasible point."""
    n_elements = coefficients.shape[1]
    for n in range(n_elements):
        coefficients[0, n], coefficients[1, n] = nearest(
            surface, coefficients[0, n], coefficients[1, n], 2 * n < n_elements
        )


@kernel(entry=True)
def project_batch(surface_fields: tuple, coefficients: np.ndarray) -> None:
    surface = Surface(*surface_fields)
    for slot in range(len(coefficients)):
        project(surface, coefficients[slot])
