"""What the fading models share."""

import copy
from typing import Self

import numpy as np

from star_env.common.jit import kernel
from star_env.model.linalg import times

Paths = tuple[np.ndarray, np.ndarray, np.ndarray]
"""`Sizes.block_edges`, the [B, n_links] line of sight, and the [B, blocks] size of each block's scatter."""


class Fading:
    """The unit scatter of `count` episodes, of `n_links` independent entries each.

    Args:
        doppler: the largest Doppler shift in turns for each slot, f_D T; None if slots are independent.
        episode_slots: how long an episode is.
    """

    needs_speed = False

    def __init__(self, count: int, n_links: int, doppler: float | None, episode_slots: int) -> None:
        self.streams = np.zeros(count, dtype=np.uint64)

    @classmethod
    def copies(cls, doppler: float | None, episode_slots: int) -> float:
        """The size of an episode's state, as a multiple of one slot's links."""
        return 1.0

    @staticmethod
    def correlations(doppler: float, lags: np.ndarray) -> np.ndarray:
        """The correlation of an entry with itself, so many slots later."""
        raise NotImplementedError

    def start(self, rows: np.ndarray, paths: Paths, links: np.ndarray) -> None:
        """Write the first slot of some episodes, whose `streams` have been set."""
        raise NotImplementedError

    def advance(self, rows: np.ndarray, paths: Paths, links: np.ndarray) -> None:
        """Write the next slot of some episodes."""
        raise NotImplementedError

    def backwards(self, rows: np.ndarray) -> Self:
        """A copy of some episodes, in which time runs the other way.

        The episodes themselves are untouched.
        """
        earlier = copy.copy(self)
        vars(earlier).update({name: x[rows] for name, x in vars(self).items() if isinstance(x, np.ndarray)})
        earlier.streams = ~earlier.streams
        return earlier


@kernel(inline=True)
def add_sight(row: int, edges: np.ndarray, sight: np.ndarray, spread: np.ndarray, links: np.ndarray) -> None:
    """links <- line of sight + spread * links, with one spread for each block between `edges`."""
    for block in range(len(edges) - 1):
        start, stop, size = edges[block], edges[block + 1], spread[row, block]
        mean, target = sight[row, start:stop], links[row, start:stop]
        for i in range(len(target)):
            target[i] = mean[i] + times(target[i], size)
