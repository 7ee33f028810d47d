"""The rates of a batch of slots: their effective channels, and what beamformers yield on those."""

import functools
import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from star_env.aliases import moved_names
from star_env.common.jit import build_for
from star_env.common.structs import struct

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

    sum_rate: np.ndarray
    """[B] bit/s/Hz, if each stream's rate went to its owner of the largest weight."""
    stream_rates: np.ndarray
    """[B, S] bit/s/Hz."""
    interference_w: np.ndarray
    power_w: np.ndarray
    beamformers: np.ndarray
    """[B, M, S] complex."""
    decoding_rates: np.ndarray
    """[B, D] bit/s/Hz."""


def _new_room(sizes: Sizes) -> tuple[tuple[int, ...], tuple[int, int], np.ndarray]:
    """The sizes as a plain tuple, the shape of a slot's channels, and the kernel's scratch."""
    leaving = np.empty((2, sizes.sbs_antennas, sizes.n_elements), complex)
    return sizes[:6], (sizes.n_rows, sizes.sbs_antennas), leaving


def _new_decode(table: Table) -> Callable[..., None]:
    """`write_decoded` with a table and its scratch. It takes C-ordered arrays, and checks none."""
    decoder, signals, reals = struct(new_decoder(table)), np.empty((0, 0, 0), complex), np.empty((0, 0))
    decoded = np.empty(0), reals, reals, np.empty(0), signals, reals
    build = build_for(write_decoded, decoder, reals, np.empty(0), reals, signals, signals, 0, decoded)
    return functools.partial(build, decoder)


class _Kept(threading.local):
    def __init__(self) -> None:
        self.room, self.decode = functools.lru_cache(2)(_new_room), functools.lru_cache(256)(_new_decode)


_kept = _Kept()


def scaled_channels(sizes: Sizes, slots: Slots, coefficients: np.ndarray) -> np.ndarray:
    """The effective channels of [B, 2, N] coefficients, [B, rows, M], in scaled units."""
    fields, shape, leaving = _kept.room(sizes)
    channels = np.empty((len(coefficients), *shape), complex)
    write_channels(fields, slots[:], coefficients, leaving, channels)
    return channels


def decode(table: Table, slots: Slots, channels: np.ndarray, beams: np.ndarray, enforce: int) -> Decoded:
    """What [B, S, M] beams, in units of sqrt(power_w), yield on scaled channels. It may turn them down."""
    (count, n_streams, m), packed = beams.shape, np.ascontiguousarray
    if n_streams != table.n_streams:
        raise ValueError(f"There are {table.n_streams} streams, and {n_streams} beamformers.")
    arrays = (
        np.empty(count),
        np.empty((count, n_streams)),
        np.empty((count, table.n_limited)),
        np.empty(count),
        np.empty((count, m, n_streams), complex),
        np.empty((count, len(table.users))),
    )
    budgets = packed(slots.floors_w, float), packed(slots.power_w, float), packed(slots.weights, float)
    _kept.decode(table)(*budgets, packed(channels, complex), packed(beams, complex), enforce, arrays)
    return tuple.__new__(Decoded, arrays)


def measure(sizes: Sizes, slots: Slots, channels: np.ndarray, beams: np.ndarray, enforce: int) -> Outcome:
    """`decode` under SDMA."""
    return tuple.__new__(Outcome, decode(sdma_table(sizes), slots, channels, beams, enforce)[:5])


def score_beams(
    sizes: Sizes, slots: Slots, coefficients: np.ndarray, beams: np.ndarray, enforce: int
) -> Outcome:
    """Score [B, 2, N] coefficients with given beams, under SDMA."""
    return measure(sizes, slots, scaled_channels(sizes, slots, coefficients), beams, enforce)
