"""First-order Gauss-Markov fading: h' = rho h + sqrt(1 - rho^2) e, with Jakes' rho for one slot."""

import math

import numpy as np

from star_env.common.jit import kernel
from star_env.model.linalg import times
from star_env.propagation.normals import draw_normals

from .process import Fading, Paths, add_sight


def slot_correlation(doppler: float | None) -> float:
    """J0(2 pi f_D T); 0 where slots are independent."""
    if doppler is None:
        return 0.0
    from scipy.special import j0

    return float(j0(2 * math.pi * doppler))


class GaussMarkov(Fading):
    """The last slot says all that the past can say of the next. The process is the same backwards."""

    def __init__(self, count: int, n_links: int, doppler: float | None, episode_slots: int) -> None:
        super().__init__(count, n_links, doppler, episode_slots)
        self._correlation = slot_correlation(doppler)
        self._scatter = np.zeros((count, n_links if self._correlation else 0), dtype=complex)

    @staticmethod
    def correlations(doppler: float, lags: np.ndarray) -> np.ndarray:
        return slot_correlation(doppler) ** lags

    def start(self, rows: np.ndarray, paths: Paths, links: np.ndarray) -> None:
        draw_links(rows, paths[0], self.streams, paths[1], paths[2], self._scatter, 0.0, links)

    def advance(self, rows: np.ndarray, paths: Paths, links: np.ndarray) -> None:
        draw_links(rows, paths[0], self.streams, paths[1], paths[2], self._scatter, self._correlation, links)


@kernel(entry=True)
def draw_links(
    rows: np.ndarray,
    edges: np.ndarray,
    streams: np.ndarray,
    sight: np.ndarray,
    spread: np.ndarray,
    scatter: np.ndarray,
    correlation: float,
    links: np.ndarray,
) -> None:
    """Draw some rows' links. Where `scatter` has columns, it carries the fading from slot to slot."""
    fresh = math.sqrt(1.0 - correlation * correlation)
    for row in rows:
        draw_normals(streams, row, links[row])
        for i in range(scatter.shape[1]):
            links[row, i] = scatter[row, i] = times(scatter[row, i], correlation) + times(
                links[row, i], fresh
            )
        add_sight(row, edges, sight, spread, links)


MODEL = GaussMarkov
