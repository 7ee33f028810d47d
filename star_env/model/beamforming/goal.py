"""Goals: what an optimiser climbs, as the least of a few smooth functions of what a slot yields.

A slot's *metrics* are each SU's rate in bit/s/Hz, each PU's interference in watts and the SBS's power in
watts, all as means over the slot. A goal's rule is given them, followed by the SUs' weights, and a matrix
of zeros. In row i it writes piece i's value and then its gradient in the metrics, and it returns the number
of pieces. In the last row it may write how much all pieces bend down along each metric.
"""

from typing import NamedTuple

import numpy as np

from star_env.common.rules import Rule
from star_env.model.decodings import Table
from star_env.model.sizes import Sizes

ROUGH, BRIEF, FULL = range(3)
"""How hard a table is solved: a few short climbs, or only the first starts, as will do to rank decoding
orders; or in full."""


class Goal(NamedTuple):
    """A rule with its constants."""

    rule: Rule
    constants: np.ndarray
    n_pieces: int
    """At most."""
    positive: bool = True
    """Whether its pieces are never below 0, so that they can be climbed on a log scale."""


class Links(NamedTuple):
    """B slots with their surfaces set, in scaled units.

    A slot has P periods, and each SU is served in one.
    """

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
    """[B, K + 1]: the power budget, then the IT limits."""
    table: Table | None = None
    """Who decodes what, in all B slots. None for SDMA with no eavesdropper."""
    effort: int = FULL

    @property
    def is_plain(self) -> bool:
        """Whether it is SDMA with no eavesdropper."""
        return not self.sizes.n_eve if self.table is None else self.table.is_plain

    @property
    def su_gains(self) -> np.ndarray:
        """[B, L]: the energy of each SU's channel, which is its SNR alone if it has one antenna."""
        count, n_periods = self.shares.shape
        of_sus = self.channels[:, :, : self.sizes.n_su * self.sizes.su_antennas]
        return np.square(np.abs(of_sus)).reshape(count, n_periods, self.sizes.n_su, -1).sum(axis=(1, 3))

    def take(self, rows: np.ndarray) -> "Links":
        """Some of the slots."""
        return Links(
            self.sizes,
            self.channels[rows],
            self.shares[rows],
            self.periods[rows],
            self.weights[rows],
            self.limits_w[rows],
            self.table,
            self.effort,
        )


class Climbed(NamedTuple):
    """Where B climbs ended."""

    beams: np.ndarray
    """[B, S, M], in units of sqrt(power_w)."""
    metrics: np.ndarray
    """[B, L + K + 1]."""
    slopes: np.ndarray
    """[B, D + K]: the Lagrangian is a constant + slopes . (the decodings' rates, minus the PUs' loads)."""
    values: np.ndarray
    """[B]: the goal's."""

    def take(self, rows: np.ndarray) -> "Climbed":
        """Some of the slots."""
        return Climbed(*(array[rows] for array in self))

    def put(self, rows: np.ndarray, source: "Climbed") -> None:
        """Overwrite some of the slots."""
        for array, values in zip(self, source, strict=True):
            array[rows] = values
