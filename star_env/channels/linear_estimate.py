"""The linear minimum mean square error (MMSE) estimate of a slot's links from its pilots.

One entry of a user's channel has the *paths* h = (D[row, m], G[row, n] G_s[n, m] for each n), and is measured
as y = A h + noise, where row p of A is (1, pattern p on the user's side). The estimate is

    E[h] + C_hy (C_yy + noise^2 I)^-1 (y - E[y]),

taken over all of a user's entries together. The estimated cascades are then replaced by the nearest product
of two links, as the true ones are.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from star_env.model.sizes import Sizes
from star_env.model.slots import Slots

from .source import Source

SAMPLES_PER_MEASUREMENT = 16
"""With fewer, the error of the sample covariances would add more than 1 / 16 to that of the estimate."""
SAMPLE_BYTES, CHUNK_BYTES = 2**28, 2**23
MIN_EPISODES = 64
POWER_FITS = 20


def training_slots(
    new_source: Callable[[int], Source], sizes: Sizes, episodes: int, length: int, first_seed: int
) -> list[Slots]:
    """The first `length` slots of episodes with consecutive seeds: as many as memory allows."""
    episodes = max(min(episodes, SAMPLE_BYTES // (16 * sizes.n_links * length)), MIN_EPISODES)
    found = [Slots.zeros(episodes, sizes) for _ in range(length)]
    at_once = max(CHUNK_BYTES // (16 * sizes.n_links), 1)
    for first in range(0, episodes, at_once):
        count = min(at_once, episodes - first)
        source, drawn = new_source(count), Slots.zeros(count, sizes)
        rngs = [np.random.default_rng(first_seed + first + row) for row in range(count)]
        source.start(np.arange(count), rngs, drawn)
        for index, slots in enumerate(found):
            if index:
                source.advance(drawn)
            slots.put(slice(first, first + count), drawn)
    return found


def rows_of_users(sizes: Sizes) -> list[slice]:
    """Each user's receive antennas."""
    ends = np.cumsum(sizes.user_antennas).tolist()
    return [slice(*each) for each in zip([0, *ends], ends, strict=False)]


def paths_of(sizes: Sizes, links: np.ndarray, rows: slice) -> np.ndarray:
    """[B, antennas M, N + 1]: the paths of each entry of one user's channel, from [B, n_links] links."""
    n, m, count = sizes.n_elements, sizes.sbs_antennas, len(links)
    direct, feed, onward = np.split(links, [sizes.n_rows * m, (sizes.n_rows + n) * m], axis=1)
    paths = np.empty((count, rows.stop - rows.start, m, n + 1), complex)
    paths[..., 0] = direct.reshape(count, -1, m)[:, rows]
    feed = feed.reshape(count, 1, n, m).swapaxes(2, 3)
    np.multiply(onward.reshape(count, -1, 1, n)[:, rows], feed, out=paths[..., 1:])
    return paths.reshape(count, -1, n + 1)


def sensing_matrix(coefficients: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """A, (P, N + 1), from (P, 2, N) coefficients and a user's side of each surface."""
    n = coefficients.shape[2]
    heard = coefficients[:, np.repeat(sides, n // np.size(sides)), np.arange(n)]
    return np.hstack([np.ones((len(heard), 1)), heard])


def nearest_links(sizes: Sizes, paths: np.ndarray, unit_w: np.ndarray) -> np.ndarray:
    """The flat links whose paths are nearest to (rows, M, N + 1) `paths`, with each user's over its `unit_w`.

    For each element, the link to the surface is the leading right singular vector of its (rows, M) cascades.
    """
    cascades = paths[..., 1:].transpose(2, 0, 1)
    scaled = cascades / np.sqrt(np.repeat(unit_w, sizes.user_antennas))[:, None]
    feed = np.linalg.eigh(scaled.swapaxes(1, 2) @ scaled.conj())[1][..., -1]
    onward = np.einsum("nrm,nm->rn", cascades, feed.conj())
    return np.concatenate([paths[..., 0].ravel(), feed.ravel(), onward.ravel()])


class _Filter(NamedTuple):
    """paths = mean + (y - expected) @ gain, for each block of entries."""

    mean: np.ndarray
    expected: np.ndarray
    gain: np.ndarray


class LinearEstimator:
    """It sees a slot's pilots, sides, noise and limits, and none of its links.

    Args:
        patterns: (P, 2, N) coefficients.
        noise: the standard deviation on each entry of a measurement.
        training: slots whose means and covariances it takes. If None, paths are taken to be independent with
            zero mean, and their powers are fitted to the pilots themselves.
    """

    def __init__(self, sizes: Sizes, patterns: np.ndarray, noise: float, training: Slots | None) -> None:
        self._sizes, self._patterns, self._noise, self._training = sizes, patterns, noise, training
        self._rows = rows_of_users(sizes)
        self._filters: dict[tuple[int, bytes], _Filter] = {}

    def links(self, pilots: np.ndarray, sides: np.ndarray, unit_w: np.ndarray) -> np.ndarray:
        """One slot's flat links, from its (rows, M, P) pilots."""
        return nearest_links(self._sizes, self.paths(pilots, sides), unit_w)

    def paths(self, pilots: np.ndarray, sides: np.ndarray) -> np.ndarray:
        """(rows, M, N + 1): the estimate itself, which need be no product of two links."""
        paths = np.empty((*pilots.shape[:2], self._sizes.n_elements + 1), complex)
        for user, rows in enumerate(self._rows):
            measured = pilots[rows].reshape(paths[rows, :, 0].size, len(self._patterns))
            if self._training is None:
                found = _white_estimate(sensing_matrix(self._patterns, sides[user]), measured, self._noise)
            else:
                if (key := (user, sides[user].tobytes())) not in self._filters:
                    self._filters[key] = self._fit(self._training, user, sides[user])
                mean, expected, gain = self._filters[key]
                found = mean + (measured.reshape(expected.shape) - expected) @ gain
            paths[rows] = found.reshape(paths[rows].shape)
        return paths

    def _fit(self, training: Slots, user: int, sides: np.ndarray) -> _Filter:
        """Where the samples are too few for all entries together, blocks of them share one covariance."""
        sizes, rows, n_patterns = self._sizes, self._rows[user], len(self._patterns)
        samples = np.flatnonzero((training.sides[:, user] == sides).reshape(len(training.links), -1).all(1))
        if len(samples) < max(MIN_EPISODES, 4 * n_patterns):
            samples = np.arange(len(training.links))
        entries, matrix = (rows.stop - rows.start) * sizes.sbs_antennas, sensing_matrix(self._patterns, sides)
        fitting = (
            each
            for each in (entries, sizes.sbs_antennas)
            if len(samples) * (entries // each) >= SAMPLES_PER_MEASUREMENT * each * n_patterns
        )
        block = next(fitting, 1)
        blocks, n_paths, n_measured = entries // block, block * (sizes.n_elements + 1), block * n_patterns

        def chunks() -> Iterator[np.ndarray]:
            at_once = max(CHUNK_BYTES // (16 * blocks * n_paths), 1)
            for first in range(0, len(samples), at_once):
                yield paths_of(sizes, training.links[samples[first : first + at_once]], rows)

        mean = sum(each.sum(axis=0) for each in chunks()) / np.float64(len(samples))
        cross = np.zeros((n_measured, n_paths), complex)
        for paths in chunks() if n_patterns else ():
            paths -= mean
            measured = (paths.reshape(-1, matrix.shape[1]) @ matrix.T).reshape(-1, n_measured)
            cross += measured.conj().T @ paths.reshape(-1, n_paths) / (len(samples) * blocks)
        covariance = (cross.reshape(-1, matrix.shape[1]) @ matrix.T).reshape(n_measured, n_measured)
        gain = _solve_in_noise(covariance, self._noise, cross)
        return _Filter(mean.reshape(blocks, n_paths), (mean @ matrix.T).reshape(blocks, n_measured), gain)


def _solve_in_noise(covariance: np.ndarray, noise: float, values: np.ndarray) -> np.ndarray:
    """(covariance + noise^2 I)^-1 values. Noise below the covariance's rounding is raised to that."""
    variance = max(noise**2, 1e-13 * np.trace(covariance).real)
    return np.linalg.solve(covariance + variance * np.eye(len(covariance)), values)


def _white_estimate(matrix: np.ndarray, measured: np.ndarray, noise: float) -> np.ndarray:
    """From (entries, P) pilots, with the most likely power of the direct path and of each other path.

    Those are the fixed point of power <- power |A_j^H C^-1 y|^2 / tr(A_j^H C^-1 A_j), after MacKay.
    """
    if not measured.size:
        return np.zeros((len(measured), matrix.shape[1]), complex)
    kinds = np.minimum(np.arange(matrix.shape[1]), 1)
    heard = np.bincount(kinds, np.square(np.abs(matrix)).mean(axis=0))
    powers = 0.5 * np.square(np.abs(measured)).mean() / np.where(heard > 0.0, heard, np.inf)
    for _ in range(POWER_FITS):
        whitened = _solve_in_noise((matrix * powers[kinds]) @ matrix.conj().T, noise, matrix).conj()
        matched = measured @ whitened
        paths = matched * powers[kinds]
        expected = np.bincount(kinds, (whitened * matrix).real.sum(axis=0))
        found = np.bincount(kinds, np.square(np.abs(matched)).mean(axis=0))
        powers *= found / np.where(expected > 0.0, expected, np.inf)
    return paths
