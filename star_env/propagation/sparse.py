"""Sparse scatter, as at millimetre waves: a link is a few plane waves, and so has a low rank.

    scatter[a, n] = sum over p paths of g exp(j pi (a u + 2 d (column(n) x + row(n) z))) / sqrt(p)

Each g is CN(0, 1), and fades. Antenna a is in a half-wavelength array along x, which sees the path at the
direction cosine u. Element n is in an array with a spacing of d wavelengths, which sees it at x and z. At
both ends the direction is uniform over the sphere, and is kept for an episode.
"""

import copy
import math
from typing import Self

import numpy as np

from star_env.common.jit import kernel
from star_env.model.linalg import times
from star_env.model.physics import first_row, split_links
from star_env.model.sizes import Sizes

from .normals import draw_uniforms


class SparseScatter:
    """The plane waves of `count` episodes: `n_paths` for each block of `Sizes.block_edges`.

    Args:
        sizes: of a system with one surface and no eavesdroppers.
        columns, spacing: the elements in a row of the surface, and their distance in wavelengths.

    Attributes:
        amplitudes: [B, blocks n_paths]: each g, for a fading model to write,
        unit: with these `Paths`, which add no line of sight and scale nothing.
    """

    def __init__(self, count: int, sizes: Sizes, n_paths: int, columns: int, spacing: float) -> None:
        users, blocks = sizes.n_users, 2 * sizes.n_users + 1
        self._sizes, self._columns = tuple(sizes), columns
        self._spacings = np.array([0.5] * users + [spacing] * (users + 1))[:, None]
        self.amplitudes = np.zeros((count, blocks * n_paths), complex)
        self.unit = np.array([0, blocks * n_paths]), np.zeros_like(self.amplitudes), np.ones((count, 1))
        self._steps = np.zeros((count, blocks, n_paths, 3), complex)
        """A wave's phase factor from one antenna to the next, one column to the next, and one row."""
        self._wave = np.zeros(max(sizes.n_elements, sizes.sbs_antennas), complex)

    def draw_directions(self, rows: np.ndarray, streams: np.ndarray) -> None:
        """Begin some episodes, each from its own stream."""
        uniforms = np.empty((len(rows), *self._steps.shape[1:]))
        draw_uniforms(streams, rows, uniforms.reshape(len(rows), -1))
        u, x, turn = np.moveaxis(2.0 * uniforms - 1.0, -1, 0)  # On a sphere, a direction cosine is uniform.
        z = np.sqrt(1.0 - x * x) * np.sin(np.pi * turn)
        half_turns = np.stack([u, 2.0 * self._spacings * x, 2.0 * self._spacings * z], axis=-1)
        self._steps[rows] = np.exp(1j * np.pi * half_turns)

    def add_up(self, rows: np.ndarray, sight: np.ndarray, spread: np.ndarray, links: np.ndarray) -> None:
        """links[rows] <- the line of sight, plus each block's `spread` times its scatter."""
        _add_up(
            rows, self._sizes, self._columns, self._steps, self.amplitudes, sight, spread, self._wave, links
        )

    def of(self, rows: np.ndarray) -> Self:
        """A copy of some episodes."""
        some = copy.copy(self)
        some.amplitudes, some._steps = self.amplitudes[rows], self._steps[rows]
        return some


@kernel(inline=True)
def _write_wave(amplitude: complex, along: complex, up: complex, columns: int, wave: np.ndarray) -> None:
    """wave[n] <- amplitude along^column(n) up^row(n)."""
    for n in range(columns):
        wave[n] = amplitude
        amplitude *= along
    for first in range(columns, len(wave), columns):
        below, target = wave[first - columns : first], wave[first : first + columns]
        for n in range(columns):
            target[n] = below[n] * up


@kernel()
def _add_waves(
    link: np.ndarray, size: float, amplitudes: np.ndarray, steps: np.ndarray, columns: int, wave: np.ndarray
) -> None:
    """link[a, n] += `size` times the scatter, from [p] `amplitudes` and [p, 3] `steps`."""
    for path in range(len(steps)):
        amplitude = times(amplitudes[path], size / math.sqrt(len(steps)))
        _write_wave(amplitude, steps[path, 1], steps[path, 2], columns, wave[: link.shape[1]])
        turn = 1.0 + 0j
        for a in range(link.shape[0]):
            for n in range(link.shape[1]):
                link[a, n] += turn * wave[n]
            turn *= steps[path, 0]


@kernel(entry=True)
def _add_up(
    rows: np.ndarray,
    size_fields: tuple,
    columns: int,
    steps: np.ndarray,
    amplitudes: np.ndarray,
    sight: np.ndarray,
    spread: np.ndarray,
    wave: np.ndarray,
    links: np.ndarray,
) -> None:
    sizes = Sizes(*size_fields)
    users = sizes.n_su + sizes.n_pu
    for row in rows:
        for i in range(links.shape[1]):
            links[row, i] = sight[row, i]
        direct, feed, onward = split_links(sizes, links[row])
        by_block = amplitudes[row].reshape((steps.shape[1], steps.shape[2]))
        _add_waves(feed.T, spread[row, users], by_block[users], steps[row, users], columns, wave)
        for user in range(users):
            first, last, block = first_row(sizes, user), first_row(sizes, user + 1), users + 1 + user
            _add_waves(
                direct[first:last], spread[row, user], by_block[user], steps[row, user], direct.shape[1], wave
            )
            _add_waves(
                onward[first:last], spread[row, block], by_block[block], steps[row, block], columns, wave
            )
