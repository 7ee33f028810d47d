"""Imperfect channel state information: estimates that carry errors and arrive late."""

import math
from collections.abc import Sequence

import numpy as np

from star_env.common.jit import kernel
from star_env.model.linalg import energy, times
from star_env.model.sizes import Sizes
from star_env.propagation.normals import draw_normals
from star_env.scenario import Scenario

from .eavesdroppers import eve_columns


class Estimates:
    """The last `csi_delay_slots + csi_history` estimates of the links of `count` episodes.

    The eavesdroppers' errors have a random stream of their own, so the others' are the same without them.
    """

    _groups: Sequence[tuple[np.ndarray, np.ndarray, np.ndarray]] = ()
    """Unless the links are estimated as they lie: groups of columns, with their edges and streams."""

    def __init__(self, scenario: Scenario, count: int) -> None:
        self._nmse, self._delay = scenario.csi_nmse, scenario.csi_delay_slots
        self._ring = np.zeros(
            (self._delay + scenario.csi_history, count, scenario.sizes.n_links), dtype=complex
        )
        self._newest = 0
        self._streams = np.zeros(count, dtype=np.uint64)
        self._all = np.arange(count)
        blocks, is_eve = _blocks(scenario.sizes), eve_columns(scenario.sizes)
        kinds = (~is_eve, self._streams), (is_eve, self._streams.copy())
        groups = [(*_gathered(blocks, chosen), streams) for chosen, streams in kinds if chosen.any()]
        columns, self._edges, _ = groups[0]
        self._groups = () if np.array_equal(columns, np.arange(len(blocks))) else groups

    @property
    def depth(self) -> int:
        """How many slots before the current one it reaches back."""
        return len(self._ring) - 1

    @property
    def links(self) -> np.ndarray:
        """The latest estimates to have arrived, which are what the agent sees."""
        return self.earlier(0)

    def earlier(self, age: int) -> np.ndarray:
        """The estimates that arrived `age` slots ago."""
        return self._ring[(self._newest - self._delay - age) % len(self._ring)]

    def start(self, rows: np.ndarray, keys: Sequence[int], history: np.ndarray) -> None:
        """Fill the ring for some episodes from their true links, [depth + 1, rows, n_links], latest first."""
        self._streams[rows] = keys
        for _, _, eve_streams in self._groups[1:]:
            eve_streams[rows] = ~self._streams[rows]
        for age, links in enumerate(history):
            self._estimate((self._newest - age) % len(self._ring), rows, links)

    def advance(self, links: np.ndarray) -> None:
        """Estimate every episode's new links."""
        self._newest = (self._newest + 1) % len(self._ring)
        self._estimate(self._newest, self._all, links)

    def _estimate(self, position: int, rows: np.ndarray, links: np.ndarray) -> None:
        if not self._groups:
            estimate_links(rows, self._edges, self._streams, self._nmse, links, self._ring[position])
            return
        for columns, edges, streams in self._groups:
            part = np.empty((len(streams), edges[-1]), complex)
            estimate_links(rows, edges, streams, self._nmse, links.take(columns, axis=1), part)
            self._ring[position][np.ix_(rows, columns)] = part[rows]


def _blocks(sizes: Sizes) -> np.ndarray:
    """[n_links]: a number for each link between two arrays. Each of several surfaces is an array."""
    surfaces = np.arange(sizes.n_surfaces).repeat(sizes.n_elements // sizes.n_surfaces)
    direct = np.zeros(sizes.n_rows * sizes.sbs_antennas, np.int64)
    within = np.concatenate([direct, surfaces.repeat(sizes.sbs_antennas), np.tile(surfaces, sizes.n_rows)])
    lengths = np.diff(sizes.block_edges)
    return sizes.n_surfaces * np.arange(len(lengths)).repeat(lengths) + within


def _gathered(blocks: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The chosen columns in the order of their blocks, and the edges between those."""
    columns = np.flatnonzero(chosen)[np.argsort(blocks[chosen], kind="stable")]
    return columns, np.cumsum([0, *np.unique(blocks[chosen], return_counts=True)[1]])


@kernel(entry=True)
def estimate_links(
    rows: np.ndarray,
    edges: np.ndarray,
    streams: np.ndarray,
    nmse: float,
    links: np.ndarray,
    estimates: np.ndarray,
) -> None:
    """estimates[rows] <- links plus white Gaussian errors, at `nmse` times each block's mean power."""
    for index, row in enumerate(rows):
        draw_normals(streams, row, estimates[row])
        for block in range(len(edges) - 1):
            start, stop = edges[block], edges[block + 1]
            truth, target = links[index, start:stop], estimates[row, start:stop]
            size = math.sqrt(nmse * energy(truth) / len(truth))
            for i in range(len(target)):
                target[i] = truth[i] + times(target[i], size)
