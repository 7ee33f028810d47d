"""Real linear algebra for a step's system, which has some tens of unknowns."""

import math

import numpy as np

from star_env.common.jit import kernel


@kernel(simd=True)
def set_gram(rows: np.ndarray, gram: np.ndarray) -> None:
    """The lower triangle of gram <- rows rows^T, two by two."""
    for i in range(0, len(rows), 2):
        a, b = rows[i], rows[i + 1]
        for j in range(0, i + 1, 2):
            c, d = rows[j], rows[j + 1]
            ac = ad = bc = bd = 0.0
            for k in range(len(a)):
                ac += a[k] * c[k]
                ad += a[k] * d[k]
                bc += b[k] * c[k]
                bd += b[k] * d[k]
            gram[i, j], gram[i, j + 1], gram[i + 1, j], gram[i + 1, j + 1] = ac, ad, bc, bd


@kernel()
def factorise(factor: np.ndarray) -> None:
    """A = U^T U: from A's lower triangle, write U in the upper, with the diagonal inverted."""
    size = len(factor)
    for i in range(size):
        for j in range(i + 1, size):
            factor[i, j] = factor[j, i]
    for i in range(size):
        row, pivot = factor[i, i + 1 :], 1.0 / math.sqrt(max(factor[i, i], 1e-300))
        factor[i, i] = pivot
        for k in range(len(row)):
            row[k] *= pivot
        for j in range(len(row)):
            below, rest, share = factor[i + 1 + j, i + 1 + j :], row[j:], row[j]
            for k in range(len(below)):
                below[k] -= share * rest[k]


@kernel(simd=True)
def solve(factor: np.ndarray, signals: np.ndarray) -> None:
    """signals <- (U^T U)^-1 signals, with the complex numbers taken as a vector of reals."""
    vector = signals.reshape(-1).view(np.float64)
    for i in range(len(vector)):
        entry = vector[i] = vector[i] * factor[i, i]
        row, rest = factor[i, i + 1 :], vector[i + 1 :]
        for k in range(len(row)):
            rest[k] -= entry * row[k]
    for i in range(len(vector) - 1, -1, -1):
        row, rest, entry = factor[i, i + 1 :], vector[i + 1 :], vector[i]
        for k in range(len(row)):
            entry -= row[k] * rest[k]
        vector[i] = entry * factor[i, i]
