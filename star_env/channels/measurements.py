"""Measurements in place of channels: each user's effective channel under a setting of the surface, in noise.

    y[row, m] = D[row, m] + sum_n G[row, n] v[side, n] G_s[n, m] + CN(0, thermal noise / pilot power)

This is what a pilot leaves after it has been correlated with its own symbol (arXiv 2009.14404).
"""

from collections.abc import Sequence

import numpy as np

from star_env.common.jit import kernel
from star_env.model.linalg import times
from star_env.model.physics import (
    count_surfaces,
    effective_channels,
    side_of,
    split_links,
    unit_scale,
    user_rows,
)
from star_env.model.sizes import Sizes
from star_env.model.slots import Slots
from star_env.propagation.normals import draw_normals
from star_env.scenario import Scenario
from star_env.surfaces import Surface

PATTERN_SEED = 2**39
"""Between the seeds of training and those of validation."""


def pilot_patterns(surface: Surface, n_elements: int, count: int) -> np.ndarray:
    """(count, 2, N): the coefficients of random feasible settings. A longer list opens with a shorter one."""
    rng, patterns = np.random.default_rng(PATTERN_SEED), np.empty((count, 2, n_elements), complex)
    for pattern in patterns:
        pattern[:] = surface.realise(surface.sample(n_elements, rng))
    patterns.flags.writeable = False
    return patterns


def pilot_noise(scenario: Scenario) -> float:
    """The standard deviation of the noise on each entry of a measurement, as an amplitude gain."""
    return 10.0 ** ((scenario.thermal_noise_dbm - scenario.pilot_power_dbm) / 20.0)


class Measurements:
    """Those of `count` episodes, in physical units, with a row for each receive antenna.

    Attributes:
        pilots: [B, rows, M, P], of the current slot under the patterns.
        last: [B, rows, M], of the slot before under the agent's setting; zeros in an episode's first slot.
        noise: the standard deviation on each entry.
    """

    def __init__(self, scenario: Scenario, patterns: np.ndarray, count: int) -> None:
        sizes, n_patterns = scenario.sizes, len(patterns)
        self._sizes, self.noise = sizes[:6], pilot_noise(scenario)
        self._patterns = np.array([patterns.real, patterns.imag]).transpose(2, 3, 0, 1).copy()
        self.pilots = np.zeros((count, sizes.n_rows, sizes.sbs_antennas, n_patterns), complex)
        self.last, self._played = (np.zeros(self.pilots.shape[:3], complex) for _ in range(2))
        self._streams, self._all = np.zeros(count, np.uint64), np.arange(count)
        self._leaving = np.empty((2, sizes.sbs_antennas, sizes.n_elements), complex)
        width = sizes.sbs_antennas * n_patterns
        self._scratch = np.empty((2, 2, width)), np.empty((sizes.n_rows, 2, width))

    def start(self, rows: np.ndarray, keys: Sequence[int], slots: Slots) -> None:
        """Measure the first slots of some episodes. Each key starts the stream of an episode's noise."""
        self._streams[rows], self.last[rows] = keys, 0.0
        self._measure(rows, slots)

    def note(self, slots: Slots, coefficients: np.ndarray) -> None:
        """Take the channels under the agent's [B, 2, N] coefficients. Nothing shows until `advance`."""
        _write_played(self._sizes, slots[:], coefficients, self._leaving, self._played)

    def advance(self, slots: Slots) -> None:
        """Measure every episode's new slot."""
        _add_noise(self._streams, self.noise, self._played, self.last)
        self._measure(self._all, slots)

    def _measure(self, rows: np.ndarray, slots: Slots) -> None:
        if self.pilots.size:
            noise = self._streams, self.noise
            _measure(self._sizes, slots[:], rows, self._patterns, noise, self._scratch, self.pilots)


@kernel(entry=True)
def _write_played(
    size_fields: tuple, slot_fields: tuple, coefficients: np.ndarray, leaving: np.ndarray, played: np.ndarray
) -> None:
    """played <- H_i = D_i + G_i diag(v[side_i]) G_s, in physical units."""
    sizes, slots = Sizes(*size_fields), Slots(*slot_fields)
    users = slots.sides.shape[1]
    for slot in range(len(played)):
        effective_channels(sizes, slots, slot, coefficients[slot], leaving, played[slot])
        for user in range(users):
            first, end = user_rows(sizes, users, played.shape[1], user)
            scale = 1.0 / unit_scale(slots, slot, user)
            for row in range(first, end):
                for m in range(sizes.sbs_antennas):
                    played[slot, row, m] = times(played[slot, row, m], scale)


@kernel(entry=True)
def _add_noise(streams: np.ndarray, noise: float, channels: np.ndarray, measured: np.ndarray) -> None:
    """measured <- channels + CN(0, noise^2)."""
    length = channels.shape[1] * channels.shape[2]
    for slot in range(len(channels)):
        clean, target = channels[slot].reshape(length), measured[slot].reshape(length)
        draw_normals(streams, slot, target)
        for i in range(length):
            target[i] = clean[i] + times(target[i], noise)


@kernel(inline=True)
def _add_product(factor: complex, values: np.ndarray, totals: np.ndarray) -> None:
    """totals += factor values. Both are (2, any): the real parts, then the imaginary, which vectorises."""
    for i in range(values.shape[1]):
        real, imag = values[0, i], values[1, i]
        totals[0, i] += factor.real * real - factor.imag * imag
        totals[1, i] += factor.real * imag + factor.imag * real


@kernel(entry=True)
def _measure(
    size_fields: tuple,
    slot_fields: tuple,
    rows: np.ndarray,
    patterns: np.ndarray,
    noise: tuple[np.ndarray, float],
    scratch: tuple[np.ndarray, np.ndarray],
    pilots: np.ndarray,
) -> None:
    """pilots[rows] <- y under each pattern. `patterns` is (side, N, real or imaginary, P)."""
    sizes, slots = Sizes(*size_fields), Slots(*slot_fields)
    (streams, deviation), (leaving, totals) = noise, scratch
    users, n_patterns, width = slots.sides.shape[1], patterns.shape[3], totals.shape[2]
    each = sizes.n_elements // count_surfaces(slots.sides)
    for slot in rows:
        direct, feed, onward = split_links(sizes, slots.links[slot])
        for row in range(len(direct)):
            for m in range(sizes.sbs_antennas):
                for p in range(n_patterns):
                    totals[row, 0, m * n_patterns + p] = direct[row, m].real
                    totals[row, 1, m * n_patterns + p] = direct[row, m].imag
        for n in range(sizes.n_elements):
            for side in range(2):
                for m in range(sizes.sbs_antennas):
                    gain, start = feed[n, m], m * n_patterns
                    reals, imags = leaving[side, 0, start:], leaving[side, 1, start:]
                    for p in range(n_patterns):
                        real, imag = patterns[side, n, 0, p], patterns[side, n, 1, p]
                        reals[p] = gain.real * real - gain.imag * imag
                        imags[p] = gain.real * imag + gain.imag * real
            for user in range(users):
                first, end = user_rows(sizes, users, len(direct), user)
                own = leaving[side_of(slots.sides, slot, user, n // each)]
                for row in range(first, end):
                    _add_product(onward[row, n], own, totals[row])
        for row in range(len(direct)):
            target = pilots[slot, row].reshape(width)
            draw_normals(streams, slot, target)
            for i in range(width):
                target[i] = complex(totals[row, 0, i], totals[row, 1, i]) + times(target[i], deviation)
