"""Scatter that is correlated across the surface, as under isotropic scattering (arXiv 2009.04723)."""

import functools

import numpy as np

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
    start, stop = edges[len(edges) // 2 - 1 :][:2]
    scatter, antennas = links[rows], (stop - start) // len(mixing)
    mixed = (mixing @ scatter[:, start:].view(float).reshape(len(rows), len(mixing), -1)).view(complex)
    scatter[:, start:stop] = mixed[..., :antennas].reshape(len(rows), -1)
    scatter[:, stop:] = mixed[..., antennas:].swapaxes(1, 2).reshape(len(rows), -1)
    links[rows] = sight[rows] + scatter * spread[rows].repeat(np.diff(edges), axis=1)
