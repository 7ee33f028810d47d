"""The rates of a batch of slots: effective channels, the sum rate's beamformers, and what they yield."""

import functools
import threading
from typing import NamedTuple

import numpy as np

from .beamforming.sum_rate import solve_batch
from .decodings import Table
from .outcomes import AS_GIVEN, WITHIN_LIMITS, WITHIN_POWER, write_channels, write_decoded, write_outcomes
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
    "score",
    "score_beams",
]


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


def _new_room(sizes: Sizes) -> tuple[tuple[int, ...], tuple[int, int], np.ndarray, np.ndarray]:
    """The sizes as a plain tuple, the shape of a slot's channels, and the two kernels' scratch."""
    leaving = np.empty((2, sizes.sbs_antennas, sizes.n_elements), complex)
    scratch = np.empty((sizes.n_su + sizes.su_antennas + 1, sizes.n_rows), complex)
    return tuple(sizes.core), (sizes.n_rows, sizes.sbs_antennas), leaving, scratch


class _Room(threading.local):
    def __init__(self) -> None:
        self.made = functools.lru_cache(maxsize=2)(_new_room)


_room = _Room()


def scaled_channels(sizes: Sizes, slots: Slots, coefficients: np.ndarray) -> np.ndarray:
    """The effective channels of [B, 2, N] coefficients, [B, rows, M], in scaled units."""
    fields, shape, leaving, _ = _room.made(sizes)
    channels = np.empty((len(coefficients), *shape), complex)
    write_channels(fields, slots[:], coefficients, leaving, channels)
    return channels


def measure(sizes: Sizes, slots: Slots, channels: np.ndarray, beams: np.ndarray, enforce: int) -> Outcome:
    """What [B, L, M] beams, in units of sqrt(power_w), yield on scaled channels. It may turn them down.

    This is the quick form of `decode`, for SDMA with no eavesdropper.
    """
    count, (fields, (_, m), _, scratch), n_su = len(channels), _room.made(sizes), sizes.n_su
    if len(sizes) > len(fields) and sizes.n_eve:
        raise ValueError("These rates would ignore the eavesdroppers. Use star_env.signal_model.")
    arrays = (
        np.empty(count),
        np.empty((count, n_su)),
        np.empty((count, sizes.n_pu)),
        np.empty(count),
        np.empty((count, m, n_su), complex),
    )
    write_outcomes(fields, slots[:], channels, beams, enforce, scratch, arrays)
    return tuple.__new__(Outcome, arrays)


def decode(table: Table, slots: Slots, channels: np.ndarray, beams: np.ndarray, enforce: int) -> Decoded:
    """What [B, S, M] beams, in units of sqrt(power_w), yield on scaled channels. It may turn them down."""
    (count, n_streams, m), sizes, n_decodings = beams.shape, table.sizes, len(table.users)
    if n_streams != table.n_streams:
        raise ValueError(f"There are {table.n_streams} streams, and {n_streams} beamformers.")
    arrays = (
        np.empty((count, n_decodings)),
        np.empty((count, n_streams)),
        np.empty((count, sizes.n_pu)),
        np.empty(count),
        np.empty((count, m, n_streams), complex),
    )
    scratch = table.decoding_scratch()
    write_decoded(sizes[:6], slots[:], table.decodings[:], channels, beams, enforce, scratch, arrays)
    return tuple.__new__(Decoded, arrays)


def score(sizes: Sizes, slots: Slots, coefficients: np.ndarray) -> Outcome:
    """Score [B, 2, N] coefficients with the beamformers optimised for them."""
    channels = scaled_channels(sizes, slots, coefficients)
    return measure(sizes, slots, channels, solve_batch(sizes, channels, slots.weights)[0], WITHIN_LIMITS)


def score_beams(
    sizes: Sizes, slots: Slots, coefficients: np.ndarray, beams: np.ndarray, enforce: int
) -> Outcome:
    """Score coefficients with given beams."""
    return measure(sizes, slots, scaled_channels(sizes, slots, coefficients), beams, enforce)
