"""The rates of a batch of slots: their effective channels, and what beamformers yield on those."""

from typing import NamedTuple

import numpy as np

from star_env.aliases import moved_names
from star_env.common.structs import scratch

from .decodings import Table, sdma_table
from .outcomes import AS_GIVEN, WITHIN_LIMITS, WITHIN_POWER, new_decoder, write_channels, write_decoded
from .sizes import Sizes
from .slots import Slots

__all__ = [
    "AS_GIVEN",
    "WITHIN_LIMITS",
    "WITHIN_POWER",
    "Decoded",
    "Outcome",
    "decode",
    "measure",
    "scaled_channels",
    "score_beams",
]
__getattr__ = moved_names(__name__)


class Outcome(NamedTuple):
    """What B slots yielded, in physical units."""

    sum_rate: np.ndarray
    """[B] bit/s/Hz, weighted."""
    su_rates: np.ndarray
    """[B, L] bit/s/Hz."""
    interference_w: np.ndarray
    """[B, K]."""
    power_w: np.ndarray
    """[B]: the power that the SBS used."""
    beamformers: np.ndarray
    """[B, M, L] complex."""


class Decoded(NamedTuple):
    """What B slots yielded under a table of D decodings of S streams, before any rate is shared out."""

    decoding_rates: np.ndarray
    """[B, D] bit/s/Hz."""
    stream_rates: np.ndarray
    """[B, S] bit/s/Hz."""
    interference_w: np.ndarray
    power_w: np.ndarray
    beamformers: np.ndarray
    """[B, M, S] complex."""


def scaled_channels(sizes: Sizes, slots: Slots, coefficients: np.ndarray) -> np.ndarray:
    """The effective channels of [B, 2, N] coefficients, [B, rows, M], in scaled units."""
    channels = np.empty((len(coefficients), sizes.n_rows, sizes.sbs_antennas), complex)
    leaving = np.empty((2, sizes.sbs_antennas, sizes.n_elements), complex)
    write_channels(sizes[:6], slots[:], coefficients, leaving, channels)
    return channels


def decode(table: Table, slots: Slots, channels: np.ndarray, beams: np.ndarray, enforce: int) -> Decoded:
    """What [B, S, M] beams, in units of sqrt(power_w), yield on scaled channels. It may turn them down."""
    (count, n_streams, m), decoder = beams.shape, scratch(new_decoder, table)
    if n_streams != table.n_streams:
        raise ValueError(f"There are {table.n_streams} streams, and {n_streams} beamformers.")
    arrays = (
        np.empty((count, len(table.users))),
        np.empty((count, n_streams)),
        np.empty((count, decoder.sizes.n_limited)),
        np.empty(count),
        np.empty((count, m, n_streams), complex),
    )
    write_decoded(decoder, slots[:], channels, beams, enforce, arrays)
    return tuple.__new__(Decoded, arrays)


def measure(sizes: Sizes, slots: Slots, channels: np.ndarray, beams: np.ndarray, enforce: int) -> Outcome:
    """`decode` under SDMA, with the weighted sum rate."""
    decoded = decode(sdma_table(sizes), slots, channels, beams, enforce)
    return tuple.__new__(Outcome, (np.vecdot(decoded.stream_rates, slots.weights), *decoded[1:]))


def score_beams(
    sizes: Sizes, slots: Slots, coefficients: np.ndarray, beams: np.ndarray, enforce: int
) -> Outcome:
    """Score [B, 2, N] coefficients with given beams, under SDMA."""
    return measure(sizes, slots, scaled_channels(sizes, slots, coefficients), beams, enforce)
