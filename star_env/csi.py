"""Imperfect channel state information: estimates that carry errors and arrive late."""

from collections.abc import Sequence

import numpy as np

from .kernels.fading import estimate_links
from .scenario import Scenario


class Estimates:
    """The last `csi_delay_slots + 1` estimates of the links of `count` episodes."""

    def __init__(self, scenario: Scenario, count: int) -> None:
        self._nmse, self._edges = scenario.csi_nmse, scenario.sizes.block_edges
        self._ring = np.zeros((scenario.csi_delay_slots + 1, count, scenario.sizes.n_links), dtype=complex)
        self._newest = 0
        self._streams = np.zeros(count, dtype=np.uint64)
        self._all = np.arange(count)

    @property
    def links(self) -> np.ndarray:
        """The oldest estimates, which are what the agent sees."""
        return self._ring[(self._newest + 1) % len(self._ring)]

    def start(self, rows: np.ndarray, keys: Sequence[int], history: np.ndarray) -> None:
        """Fill the ring for some episodes from their true links, [delay + 1, rows, n_links], latest first."""
        self._streams[rows] = keys
        for age, links in enumerate(history):
            self._estimate((self._newest - age) % len(self._ring), rows, links)

    def advance(self, links: np.ndarray) -> None:
        self._newest = (self._newest + 1) % len(self._ring)
        self._estimate(self._newest, self._all, links)

    def _estimate(self, position: int, rows: np.ndarray, links: np.ndarray) -> None:
        estimate_links(rows, self._edges, self._streams, self._nmse, links, self._ring[position])
