"""Small dense linear algebra, in place. At these sizes a LAPACK call costs more than the work."""

import math

import numpy as np

from star_env.common.jit import kernel

RIDGE = 1e-13
"""A sum of outer products may be singular to rounding, and its Cholesky factor then overflows. Raising each
diagonal entry by this share of itself prevents that."""


@kernel(inline=True)
def abs2(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@kernel(inline=True)
def times(z: complex, factor: float) -> complex:
    """z * factor, without promoting the factor to a complex number."""
    return complex(z.real * factor, z.imag * factor)


@kernel(inline=True)
def inner(a: complex, b: complex) -> float:
    """Re(conj(a) b)."""
    return a.real * b.real + a.imag * b.imag


@kernel(inline=True)
def cholesky(matrix: np.ndarray) -> None:
    """Overwrite the lower triangle of a Hermitian matrix with its factor C, the diagonal inverted.

    A pivot lost to rounding is raised to the rounding level, so the factor always exists.
    """
    for i in range(len(matrix)):
        pivot = matrix[i, i].real
        floor = 1e-15 * pivot + 1e-150
        for j in range(i):
            entry = matrix[i, j]
            for k in range(j):
                entry -= matrix[i, k] * matrix[j, k].conjugate()
            entry = times(entry, matrix[j, j].real)
            matrix[i, j] = entry
            pivot -= abs2(entry)
        matrix[i, i] = 1.0 / math.sqrt(max(pivot, floor))


@kernel(inline=True)
def ridged_cholesky(matrix: np.ndarray) -> None:
    """`cholesky`, for a matrix that is only known to be positive semidefinite."""
    for i in range(len(matrix)):
        matrix[i, i] = times(matrix[i, i], 1.0 + RIDGE)
    cholesky(matrix)


@kernel(inline=True)
def solve_lower(factor: np.ndarray, vector: np.ndarray) -> None:
    """vector <- C^-1 vector."""
    for i in range(len(vector)):
        entry = vector[i]
        for k in range(i):
            entry -= factor[i, k] * vector[k]
        vector[i] = times(entry, factor[i, i].real)


@kernel(inline=True)
def solve_upper(factor: np.ndarray, vector: np.ndarray) -> None:
    """vector <- C^-H vector."""
    for i in range(len(vector) - 1, -1, -1):
        entry = times(vector[i], factor[i, i].real)
        vector[i] = entry
        for k in range(i):
            vector[k] -= factor[i, k].conjugate() * entry


@kernel(inline=True)
def add_row(factor: np.ndarray, row: np.ndarray) -> None:
    """R <- the upper triangular factor of R^H R + row^H row, by Givens rotations. `row` is overwritten."""
    for i in range(len(row)):
        size = math.sqrt(abs2(factor[i, i]) + abs2(row[i]))
        if size > 0.0:
            cosine, sine = factor[i, i].real / size, times(row[i], 1.0 / size)
            for j in range(i + 1, len(row)):
                upper, lower = factor[i, j], row[j]
                factor[i, j] = times(upper, cosine) + sine.conjugate() * lower
                row[j] = times(lower, cosine) - sine * upper
            factor[i, i] = size


@kernel(inline=True)
def energy(vector: np.ndarray) -> float:
    total = 0.0
    for i in range(len(vector)):
        total += abs2(vector[i])
    return total


@kernel(inline=True)
def vdot(a: np.ndarray, b: np.ndarray) -> complex:
    """a^H b, of short vectors."""
    total = 0j
    for i in range(len(b)):
        total += a[i].conjugate() * b[i]
    return total


@kernel(inline=True)
def copy_scaled(source: np.ndarray, factor: float, target: np.ndarray) -> None:
    """target <- factor * source, for complex matrices. The two may be one array."""
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            target[i, j] = times(source[i, j], factor)


@kernel(simd=True)
def dot(a: np.ndarray, b: np.ndarray) -> complex:
    """The sum of a b over long vectors, with no conjugate."""
    real = imag = 0.0
    for n in range(len(a)):
        real += a[n].real * b[n].real - a[n].imag * b[n].imag
        imag += a[n].real * b[n].imag + a[n].imag * b[n].real
    return complex(real, imag)


@kernel(simd=True)
def real_dot(a: np.ndarray, b: np.ndarray) -> float:
    """The sum of a b over long real vectors."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total
