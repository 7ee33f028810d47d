"""Scatter that is correlated across the surface, as under isotropic scattering (arXiv 2009.04723)."""

import functools

import numpy as np

from star_env.common.jit import kernel
from star_env.model.linalg import times

MAX_CORRELATED_ELEMENTS = 4096
"""The mixing matrix then takes 128 MiB, and each slot a product with it."""


@functools.lru_cache(maxsize=2)
def mixing_matrix(n_elements: int, columns: int, spacing: float) -> np.ndarray:
    """The root of the correlations sinc(2 distance / wavelength). The symmetric one is the same anywhere."""
    row, column = np.divmod(np.arange(n_elements), columns)
    values, vectors = np.linalg.eigh(
        np.sinc(2.0 * spacing * np.hypot(row - row[:, None], column - column[:, None]))
    )
    kept = values > 1e-12 * values[-1]
    return (vectors[:, kept] * np.sqrt(values[kept])) @ vectors[:, kept].T


def correlate(
    rows: np.ndarray,
    edges: np.ndarray,
    mixing: np.ndarray,
    sight: np.ndarray,
    spread: np.ndarray,
    links: np.ndarray,
) -> None:
    """Turn the white, unit scatter in some rows of `links` into channels: correlated, scaled, with sight."""
    # White draws can be read in any order, so they are taken as one N x (M + receive antennas) matrix.
    white = links[:, edges[len(edges) // 2 - 1] :].view(float).reshape(len(links), len(mixing), -1)
    mixed = mixing @ (white if len(rows) == len(links) else white[rows])
    _place(rows, edges, mixed.view(complex), sight, spread, links)


@kernel(entry=True)
def _place(
    rows: np.ndarray,
    edges: np.ndarray,
    mixed: np.ndarray,
    sight: np.ndarray,
    spread: np.ndarray,
    links: np.ndarray,
) -> None:
    users, n_elements = len(edges) // 2 - 1, mixed.shape[1]
    antennas = (edges[users + 1] - edges[users]) // n_elements
    for index, row in enumerate(rows):
        for block in range(users):
            for i in range(edges[block], edges[block + 1]):
                links[row, i] = sight[row, i] + times(links[row, i], spread[row, block])
        for n in range(n_elements):
            for m in range(antennas):
                i = edges[users] + n * antennas + m
                links[row, i] = sight[row, i] + times(mixed[index, n, m], spread[row, users])
        column = antennas
        for block in range(users + 1, 2 * users + 1):
            for first in range(edges[block], edges[block + 1], n_elements):
                for n in range(n_elements):
                    links[row, first + n] = sight[row, first + n] + times(
                        mixed[index, n, column], spread[row, block]
                    )
                column += 1
