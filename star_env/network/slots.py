"""A batch of channel realisations, with their budgets."""

from typing import NamedTuple

import numpy as np

from .arrays import Array, map_arrays, namespace
from .layout import Layout


class NetworkSlots(NamedTuple):
    """B slots of one network, in physical units. Nothing writes to them."""

    layout: Layout
    direct: Array
    """[B, C, R, M]: D."""
    feeds: tuple[Array, ...]
    """[B, C, N, M] for each panel: F."""
    onward: tuple[Array, ...]
    """[B, C, R, N] for each panel: G."""
    in_front: Array
    """[B, panels, nodes]: whether a node is on the side to which a panel's normal points."""
    positions: Array
    """[B, nodes + panels, 3]."""
    power_w: Array
    """[B, nodes]: the budgets; 0 where there is none."""
    noise_w: Array
    """[B, nodes]."""
    limit_w: Array
    """[B, K]."""
    weights: Array
    """[B, S]."""

    def take(self, rows: np.ndarray | slice) -> "NetworkSlots":
        """Some of the slots."""
        return NetworkSlots(self.layout, *map_arrays(lambda array: array[rows], self[1:]))

    def like(self, array: Array) -> "NetworkSlots":
        """The same in another array's library, and on its device."""
        xp = namespace(array)
        return map_arrays(lambda each: xp.asarray(each, device=array.device, copy=True), self)
