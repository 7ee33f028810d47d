"""The best beams lie in the span of the receivers' channels, since any other part only costs power.

So a solve need never have more antennas than there are receive antennas.
"""

import math
from typing import NamedTuple

import numpy as np

from star_env.model.effective import EffectiveSlots

FEW_ANTENNAS = 6
"""Up to here, finding the span takes longer than it saves."""


class Span(NamedTuple):
    """An orthonormal basis for the beams of each of B slots."""

    basis: np.ndarray | None
    """[B, R, M], in its rows; None for the antennas themselves."""

    def enter(self, beams: np.ndarray) -> np.ndarray:
        """[B, S, M] beams, projected on to the span and written in its basis."""
        return beams if self.basis is None else beams @ self.basis.conj().swapaxes(1, 2)

    def leave(self, beams: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The [B, S, M] beams that [B, S, R] ones stand for, in some of the slots."""
        return beams if self.basis is None else beams @ self.basis[rows]


def is_wide(n_rows: int, antennas: int) -> bool:
    """Whether a solve is quicker in the span of so many rows."""
    return antennas > FEW_ANTENNAS and antennas > n_rows


def span_of(channels: np.ndarray) -> tuple[np.ndarray, Span]:
    """[B, ..., M] channels with R rows in each slot, as [B, ..., R] ones to beams in their span."""
    rows = channels.reshape(len(channels), -1, channels.shape[-1])
    q, r = np.linalg.qr(rows.conj().swapaxes(1, 2))
    within = np.ascontiguousarray(r.conj().swapaxes(1, 2))
    return within.reshape(*channels.shape[:-1], -1), Span(q.swapaxes(1, 2))


def narrowed(effective: EffectiveSlots) -> tuple[EffectiveSlots, Span]:
    """The same slots with fewer antennas, where that pays."""
    *rows, antennas = effective.channels.shape[1:]
    if not is_wide(math.prod(rows), antennas):
        return effective, Span(None)
    channels, span = span_of(effective.channels)
    return effective._replace(
        sizes=effective.sizes.changed(sbs_antennas=channels.shape[3]), channels=channels
    ), span
