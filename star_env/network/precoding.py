"""The textbook rules, by which each sender aims its streams at their receivers, heedless of the limits."""

from collections.abc import Sequence

import numpy as np

from .arrays import Array, namespace, unit
from .layout import Layout
from .parts import Stream
from .slots import NetworkSlots

RULES = ("mrt", "zf", "rzf")
RIDGE = 1e-12
"""Zero forcing is regularised by this share of each gain. With too few antennas it is then least squares."""


class Rule:
    """Maximum-ratio transmission, zero forcing, or regularised zero forcing.

    A stream's channel is one row g: that of its receiver. Where it has several antennas or receivers, the
    k-th stream that they share gets the k-th strongest singular direction of all their rows.
    """

    def __init__(self, name: str, layout: Layout, streams: Sequence[Stream]) -> None:
        alike: dict[tuple[str, int, int], dict[int, list[int]]] = {}
        for s, stream in enumerate(streams):
            rows = np.concatenate([np.r_[layout.rows[receiver]] for receiver in stream.receivers]).tolist()
            rivals = (r for r, other in enumerate(streams[:s]) if other.receivers == stream.receivers)
            rank = sum(bool((layout.support[..., r] * layout.support[..., s]).any()) for r in rivals)
            alike.setdefault((stream.sender, len(rows), rank), {})[s] = rows
        self.name, self._order = name, np.argsort([s for group in alike.values() for s in group])
        self._aims = [(np.array([*x.values()]), layout.columns[key[0]], key[2]) for key, x in alike.items()]

    def beamformers(self, slots: NetworkSlots, channels: Array, amplitudes: Array) -> Array:
        """[B, C, M, S], for [B, S] amplitudes in root watts. A stream's subcarriers get equal powers."""
        xp, layout = namespace(channels), slots.layout
        uses = xp.max(layout.support, axis=1)
        directions = layout.support + 0j
        if layout.support.shape[1] > len(layout.columns):  # Some node has several antennas.
            directions = unit(self._directions(slots, channels, uses), axis=2)
        return directions * amplitudes[:, None, None, :] / xp.sqrt(xp.sum(uses, axis=0))

    def _directions(self, slots: NetworkSlots, channels: Array, uses: Array) -> Array:
        """G^H, or G^H (G G^H + alpha I)^-1. A row is zero at other senders' antennas, so one G serves all."""
        xp, layout = namespace(channels), slots.layout
        h = channels * slots.noise_w[:, None, layout.row_nodes, None] ** -0.5
        g = xp.concat([_rows(h, *aim) for aim in self._aims], axis=2)[:, :, self._order] * layout.support.mT
        if self.name == "mrt":
            return g.conj().mT
        identity = xp.eye(g.shape[2], dtype=xp.float64, device=g.device)
        if self.name == "zf":
            g, alpha = unit(g, axis=3), RIDGE * identity
        else:  # The noise over the mean power of a stream on a subcarrier, if the budget is spent.
            shares = xp.sum(uses, axis=0) @ layout.siblings / len(uses)
            alpha = identity * (shares / slots.power_w[:, layout.senders])[:, None, None, :]
        return xp.linalg.solve(g @ g.conj().mT + alpha, g).conj().mT


def _rows(h: Array, rows: np.ndarray, columns: slice, rank: int) -> Array:
    """[B, C, streams, M]: u^H H, for each stream's rows H and their left singular vector u of a rank."""
    xp, own = namespace(h), h[:, :, rows]
    if rows.shape[1] == 1:
        return own[..., 0, :]
    vectors = xp.linalg.svd(own[..., columns], full_matrices=False)[0]
    return xp.sum(vectors[..., rank % vectors.shape[-1], None].conj() * own, axis=3)
