"""Where the climbs start under a table of decodings.

The starts differ in which streams are sent, in how the power is layered, and in which streams jam.
"""

import functools

import numpy as np

from star_env.model.access.sdma import sdma
from star_env.model.decodings import Table, sdma_table

from ..starts import MAX_LEADERS, aims

OFF, LEADER, FOLLOWER, JAMMER = aims(0.0), aims(1.0), aims(0.1), aims(0.5, jams=True)
RANDOM_STARTS, STARTS_FOR_MANY = 2, 4
"""For each SU beyond two. With many SUs a climb costs so much that there are only so many in all, and only
so many leaders."""


class Starts:
    """Those of one table. Get them from `starts_for`."""

    unowned, follower = OFF, FOLLOWER
    """The aims of a stream that has no owner, and of those beside a leader."""
    further_random, few_sus = 0, MAX_LEADERS

    def __init__(self, table: Table) -> None:
        self.table, self._owners = table, table.decodings.owners > 0
        self.has_data, self._is_private = self._owners.any(axis=0), self._owners.sum(axis=0) == 1
        self.aimed, self.drawn = functools.cache(self._aimed), functools.cache(self._drawn)

    @functools.cached_property
    def simpler(self) -> tuple[Table, list[int]] | None:
        """SDMA, if each SU has a stream that no other decodes, and those streams."""
        table, access = self.table, self.table.access
        private = {
            su: stream
            for su, streams in enumerate(access.decodes)
            for stream in streams
            if access.owners[stream] == (su,) and sum(stream in each for each in access.decodes) == 1
        }
        if len(private) < access.n_su or table.is_plain:
            return None
        return Table(table.sizes, sdma(access.n_su), 0.0, table.served, table.su_periods), [*private.values()]

    @functools.cached_property
    def rough(self) -> np.ndarray:
        """[H, S] aims that rank a table.

        Imperfect cancellation holds a climb at the stream that leads, so there the last one leads once too.
        """
        layers = np.array([self._layered(x) for x in (0.4, 0.1, 10.0)[: 3 if self.table.sic_residual else 2]])
        layers["amplitude"] /= (layers["amplitude"] * self.has_data).max(axis=1, keepdims=True).clip(1.0)
        return layers

    def _layered(self, decay: float, avoidance: float = 0.1) -> np.ndarray:
        """[S] aims, weaker by `decay` for each stream that is decoded before."""
        decodes, unowned = self.table.access.decodes, self.unowned
        places = [
            max((decodes[su].index(stream) for su in np.flatnonzero(owners)), default=0)
            for stream, owners in enumerate(self._owners.T)
        ]
        amplitudes = np.where(self.has_data, decay ** np.minimum(places, 8.0), unowned["amplitude"])
        return aims(amplitudes, avoidance, ~self.has_data & unowned["jams"])

    def _aimed(self, serves_all: bool, leaders: tuple[int, ...]) -> np.ndarray:
        """[H, S] aims."""
        has_sdma_seed = self.simpler is not None and self.table.access != sdma(len(self._owners))
        rows = [self._layered(0.7), self._layered(0.1)]
        for su in leaders if len(leaders) > 1 else ():
            own = self._owners[su] & self._is_private
            if len(self.table.shared):
                rows.append(np.where(own, OFF, self._layered(0.3)))
                if len(leaders) > 2:
                    rows.append(np.where(self._is_private & ~own, OFF, self._layered(0.3)))
            if not serves_all and not has_sdma_seed:
                rows += [np.where(own, LEADER, other) for other in (OFF, self.follower)]
        return np.unique(np.array([*rows, *self._further_aims()]), axis=0)

    def _further_aims(self) -> list[np.ndarray]:
        return []

    def _drawn(self, antennas: int) -> np.ndarray:
        """[H, S, M] beams of all sorts of powers. They are constants, so that a slot's reward is too."""
        n_served, rng = int(self._owners.any(axis=1).sum()), np.random.default_rng(0)
        count = RANDOM_STARTS * max(n_served - 2, 0) + self.further_random
        shape = STARTS_FOR_MANY if n_served > self.few_sus else count, self.table.n_streams
        drawn = rng.standard_normal((*shape, 2 * antennas)).view(complex)
        return drawn * self._sent(10.0 ** rng.uniform(0.0, 1.5, shape))[:, :, None]

    def _sent(self, amplitudes: np.ndarray) -> np.ndarray:
        return amplitudes * self.has_data

    def continuations(self) -> list[list[np.ndarray]]:
        """Each is a list of [rows, 1] factors on the channels, along which a climb follows the optimum."""
        return []


class SecretStarts(Starts):
    """With eavesdroppers, streams may jam them, or mask each other. Many streams easily do the latter."""

    unowned = follower = JAMMER
    further_random, few_sus = 12, 4

    @functools.cached_property
    def simpler(self) -> tuple[Table, list[int]] | None:
        """From SDMA, it is the system without them."""
        sizes = self.table.sizes
        if self.table.access == sdma(sizes.n_su):
            return sdma_table(sizes.changed(n_eve=0)), [*range(sizes.n_su)]
        return super().simpler

    def _further_aims(self) -> list[np.ndarray]:
        jammed = [] if self._is_private.all() else [np.where(self._is_private, LEADER, JAMMER)]
        return [*jammed, self._layered(1.0, avoidance=0.0)]

    def _sent(self, amplitudes: np.ndarray) -> np.ndarray:
        amplitudes[::2] = 1.0  # Streams of equal powers mask each other best.
        return amplitudes

    def continuations(self) -> list[list[np.ndarray]]:
        """The eavesdroppers' channels grow, alone and with the SUs'.

        At a high SNR the best streams mask each other at every eavesdropper, which one climb seldom finds.
        """
        sus, *_, eves = self.table.sizes.receivers
        rows = np.arange(self.table.sizes.n_rows)[:, None]
        of_eves, of_sus = rows >= eves.rows.start, rows < sus.rows.stop
        steps = (of_eves, (0.003, 0.01, 0.03, 0.1, 0.3)), (of_eves | of_sus, (0.01, 0.1))
        return [[np.where(scaled, gain, 1.0) for gain in gains] for scaled, gains in steps]


@functools.lru_cache(maxsize=1024)
def starts_for(table: Table) -> Starts:
    """The starts of a table."""
    return SecretStarts(table) if table.sizes.n_eve else Starts(table)
