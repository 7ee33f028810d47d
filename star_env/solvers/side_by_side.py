"""`linalg` for a small system in each lane: matrices are [M, M, lanes] and vectors [M, lanes].

Each function works on the lanes from `first` on.
"""

import numpy as np

from star_env.common.jit import kernel
from star_env.common.lanes import conj, get, inverse_root, put, scale, spread


@kernel(inline=True)
def choleskys(matrices: np.ndarray, first: int) -> None:
    """matrix = C C^H, in place, as `linalg.cholesky`."""
    for i in range(len(matrices)):
        pivot = get(matrices, (i, i, first))
        floor = scale(pivot, 1e-15) + 1e-150
        for j in range(i):
            entry = get(matrices, (i, j, first))
            for k in range(j):
                entry -= get(matrices, (i, k, first)) * conj(get(matrices, (j, k, first)))
            entry = scale(entry, get(matrices, (j, j, first)))
            put(matrices, (i, j, first), entry)
            pivot -= entry * conj(entry)
        put(matrices, (i, i, first), inverse_root(pivot, floor))


@kernel(inline=True)
def solve_lowers(factors: np.ndarray, vectors: np.ndarray, first: int) -> np.ndarray:
    """vector <- C^-1 vector. Return lanes whose real parts are the results' squared norms."""
    energies = spread(0.0)
    for i in range(len(vectors)):
        entry = get(vectors, (i, first))
        for k in range(i):
            entry -= get(vectors, (k, first)) * get(factors, (i, k, first))
        entry = scale(entry, get(factors, (i, i, first)))
        put(vectors, (i, first), entry)
        energies += entry * conj(entry)
    return energies


@kernel(inline=True)
def solve_uppers(factors: np.ndarray, vectors: np.ndarray, first: int) -> None:
    """vector <- C^-H vector."""
    for i in range(len(vectors) - 1, -1, -1):
        entry = get(vectors, (i, first))
        for k in range(len(vectors) - 1, i, -1):
            entry -= get(vectors, (k, first)) * conj(get(factors, (k, i, first)))
        put(vectors, (i, first), scale(entry, get(factors, (i, i, first))))
