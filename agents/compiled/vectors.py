"""Operations on flat vectors, in place."""

import math

import numpy as np

from star_env.common.jit import kernel
from star_env.model.linalg import energy, inner, times


@kernel(simd=True)
def vdot(a: np.ndarray, b: np.ndarray) -> complex:
    """a^H b."""
    real = imag = 0.0
    for i in range(len(a)):
        real += a[i].real * b[i].real + a[i].imag * b[i].imag
        imag += a[i].real * b[i].imag - a[i].imag * b[i].real
    return complex(real, imag)


@kernel(inline=True)
def element_inner(a: np.ndarray, b: np.ndarray, n: int) -> float:
    """Re(a[:, n]^H b[:, n]): the inner product of two (2, N) arrays at one element."""
    return inner(a[0, n], b[0, n]) + inner(a[1, n], b[1, n])


@kernel(inline=True)
def map_element(matrix: np.ndarray, t: complex, r: complex) -> tuple[complex, complex]:
    """A real 4 x 4 matrix times an element's two coefficients, taken as four reals."""
    return (
        complex(_row_times(matrix, 0, t, r), _row_times(matrix, 1, t, r)),
        complex(_row_times(matrix, 2, t, r), _row_times(matrix, 3, t, r)),
    )


@kernel(inline=True)
def _row_times(matrix: np.ndarray, i: int, t: complex, r: complex) -> float:
    return matrix[i, 0] * t.real + matrix[i, 1] * t.imag + matrix[i, 2] * r.real + matrix[i, 3] * r.imag


@kernel()
def add_multiple(factor: complex, source: np.ndarray, target: np.ndarray) -> None:
    """target += factor source."""
    for i in range(len(target)):
        target[i] += factor * source[i]


@kernel()
def add_conjugate(factor: complex, source: np.ndarray, target: np.ndarray) -> None:
    """target += factor conj(source)."""
    for i in range(len(target)):
        target[i] += factor * source[i].conjugate()


@kernel()
def normalise(source: np.ndarray, target: np.ndarray) -> None:
    """target <- source / |source|, as `networks.users.normalised`."""
    factor = 1.0 / math.sqrt(energy(source) + 1e-20)
    for i in range(len(source)):
        target[i] = times(source[i], factor)


@kernel()
def normalise_back(unit: np.ndarray, source_energy: float, grad: np.ndarray) -> None:
    """grad <- (grad - unit Re(unit^H grad)) / |source|: from the derivative in `unit` to that in `source`."""
    radial, factor = vdot(unit, grad).real, 1.0 / math.sqrt(source_energy + 1e-20)
    for i in range(len(unit)):
        grad[i] = times(grad[i] - times(unit[i], radial), factor)
