"""Clarke's fading: the correlation at every lag k is J0(2 pi f_D k T), so the past predicts the future.

J0(x) is the mean of cos(x cos(angle)) over a quarter turn, and the midpoint rule with Q angles is all but
exact for x up to nearly 4 Q. So each link is a sum of Q cosines and Q sines with Gaussian
amplitudes: a Gaussian process with that correlation, at a fixed cost for each slot.
"""

import math
from typing import Self

import numpy as np

from star_env.common.jit import kernel
from star_env.propagation.normals import draw_normals

from .process import Fading, Paths, add_sight

MAX_TONES = 64
"""Episodes too long for this many shift the angles at random, which makes J0 exact on average over them."""
SHORTEST_HORIZON, PAST_SLOTS = 64, 16


def _tones(doppler: float | None, episode_slots: int) -> int:
    reach = 2 * math.pi * (doppler or 0.0) * (max(episode_slots, SHORTEST_HORIZON) + PAST_SLOTS)
    return math.ceil(reach / 4 + reach ** (1 / 3)) + 1


class Clarke(Fading):
    """A sum of sinusoids, whose amplitudes are drawn when an episode begins."""

    needs_speed = True

    def __init__(self, count: int, n_links: int, doppler: float | None, episode_slots: int) -> None:
        super().__init__(count, n_links, doppler, episode_slots)
        self._doppler, self._shifted = doppler or 0.0, _tones(doppler, episode_slots) > MAX_TONES
        tones = min(_tones(doppler, episode_slots), MAX_TONES)
        self._amplitudes = np.zeros((count, 2 * tones, 2 * n_links), np.float32)
        self._rates = np.zeros((count, tones))
        """Radians for each slot."""
        self._times = np.zeros(count)
        self._sums = np.zeros((count, 2 * n_links), np.float32)

    @classmethod
    def copies(cls, doppler: float | None, episode_slots: int) -> float:
        return min(_tones(doppler, episode_slots), MAX_TONES) + 0.5

    @staticmethod
    def correlations(doppler: float, lags: np.ndarray) -> np.ndarray:
        from scipy.special import j0

        return j0(2 * math.pi * doppler * lags)

    def start(self, rows: np.ndarray, paths: Paths, links: np.ndarray) -> None:
        tones = self._rates.shape[1]
        shifts = (self.streams[rows, None] >> np.uint64(11)) * 2.0**-53 if self._shifted else 0.5
        self._rates[rows] = (
            2 * math.pi * self._doppler * np.cos((np.arange(tones) + shifts) * math.pi / 2 / tones)
        )
        self._times[rows] = -1.0
        _draw_amplitudes(rows, self.streams, links, self._amplitudes)
        self.advance(rows, paths, links)

    def advance(self, rows: np.ndarray, paths: Paths, links: np.ndarray) -> None:
        _sum_tones(rows, *paths, self._amplitudes, self._rates, self._times, self._sums, links)

    def backwards(self, rows: np.ndarray) -> Self:
        earlier = super().backwards(rows)
        earlier._rates, earlier._times = -earlier._rates, -earlier._times
        return earlier


@kernel(entry=True)
def _draw_amplitudes(
    rows: np.ndarray, streams: np.ndarray, scratch: np.ndarray, amplitudes: np.ndarray
) -> None:
    scale = math.sqrt(2.0 / amplitudes.shape[1])
    for row in rows:
        for tone in range(amplitudes.shape[1]):
            draw_normals(streams, row, scratch[row])
            parts, target = scratch[row].view(np.float64), amplitudes[row, tone]
            for i in range(len(target)):
                target[i] = parts[i] * scale


@kernel(entry=True)
def _sum_tones(
    rows: np.ndarray,
    edges: np.ndarray,
    sight: np.ndarray,
    spread: np.ndarray,
    amplitudes: np.ndarray,
    rates: np.ndarray,
    times: np.ndarray,
    sums: np.ndarray,
    links: np.ndarray,
) -> None:
    for row in rows:
        times[row] += 1.0
        total, parts = sums[row], links[row].view(np.float64)
        for i in range(len(total)):
            total[i] = 0.0
        for tone in range(rates.shape[1]):
            angle = rates[row, tone] * times[row]
            even = amplitudes[row, 2 * tone]
            odd = amplitudes[row, 2 * tone + 1]
            cosine, sine = np.float32(math.cos(angle)), np.float32(math.sin(angle))
            for i in range(len(total)):
                total[i] += even[i] * cosine + odd[i] * sine
        for i in range(len(total)):
            parts[i] = total[i]
        add_sight(row, edges, sight, spread, links)


MODEL = Clarke
