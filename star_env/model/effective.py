"""Slots whose surface is set, so that only the beamformers are left to choose."""

from typing import NamedTuple

import numpy as np

from .amplifier import SurfaceNoise
from .decodings import Table
from .sizes import Sizes

ROUGH, BRIEF, FULL = range(3)
"""How hard a table is solved: a few short climbs, or only the first starts, as will do to rank decoding
orders; or in full."""


class EffectiveSlots(NamedTuple):
    """B slots by their effective channels, in scaled units. Each SU is served in one of P periods."""

    sizes: Sizes
    channels: np.ndarray
    """[B, P, rows, M]. In each period, the rows of the other periods' SUs are zero."""
    shares: np.ndarray
    """[B, P]: of the slot."""
    periods: np.ndarray
    """[B, S] integers: each stream's."""
    weights: np.ndarray
    """[B, L]."""
    limits_w: np.ndarray
    """[B, K + 1]: the power budget, then the limits of the K receivers that have one."""
    table: Table
    """Who decodes what, in all B slots."""
    effort: int = FULL
    noise: SurfaceNoise | None = None
    """An active surface's, which is in the channels and the limits already. `take` leaves it out."""

    @property
    def is_plain(self) -> bool:
        """Whether it is SDMA with no eavesdropper."""
        return self.table.is_plain

    @property
    def su_gains(self) -> np.ndarray:
        """[B, L]: the energy of each SU's channel, which is its SNR alone if it has one antenna."""
        of_sus = self.channels[:, :, self.sizes.receivers[0].rows]
        by_su = np.square(np.abs(of_sus)).reshape(*self.shares.shape, self.sizes.n_su, -1)
        return by_su.sum(axis=(1, 3))

    def take(self, rows: np.ndarray) -> "EffectiveSlots":
        """Some of the slots."""
        arrays = (each[rows] for each in self[1:6])
        return EffectiveSlots(self.sizes, *arrays, self.table, self.effort)  # type: ignore[call-arg]

    def under(self, table: Table) -> "EffectiveSlots":
        """With another table, whose streams have the same periods in all slots."""
        return self._replace(table=table, periods=table.periods[None].repeat(len(self.shares), axis=0))

    def unweighted(self) -> "EffectiveSlots":
        """With a weight of 1 for every SU."""
        return self._replace(weights=np.ones_like(self.weights))

    def at_amplitudes(self, amplitudes: np.ndarray) -> "EffectiveSlots":
        """With every limit times the squares of [B, 1, 1] amplitudes. Beams come out over those."""
        return self._replace(channels=self.channels * amplitudes[..., None])

    def over_slot(self, by_period: np.ndarray) -> np.ndarray:
        """The [B, X] means of [B, P, X] values."""
        return (by_period * self.shares[..., None]).sum(axis=1)
