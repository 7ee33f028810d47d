"""From slots and coefficients to effective channels, and from beams to rates in physical units."""

import math
from typing import NamedTuple

import numpy as np

from star_env.common.jit import kernel

from .decodings import Decodings, Table
from .linalg import abs2, copy_scaled, energy, times
from .physics import (
    BITS_PER_NAT,
    decode_entry,
    effective_channels,
    limited_row,
    load_on,
    receive,
    stream_rate,
)
from .sizes import Dimensions, Sizes
from .slots import Slots

AS_GIVEN, WITHIN_POWER, WITHIN_LIMITS, WITHIN_BOTH_POWERS = range(4)
"""How far `write_decoded` turns the beamformers down. The last keeps the SBS's power and the limit on
an active surface's output."""


@kernel(entry=True)
def write_channels(
    size_fields: tuple,
    slot_fields: tuple,
    coefficients: np.ndarray,
    leaving: np.ndarray,
    channels: np.ndarray,
) -> None:
    sizes, slots = Sizes(*size_fields), Slots(*slot_fields)
    for slot in range(len(coefficients)):
        effective_channels(sizes, slots, slot, coefficients[slot], leaving, channels[slot])


@kernel(inline=True)
def _worst_load(
    sizes: Dimensions, channels: np.ndarray, beams: np.ndarray, received: np.ndarray, enforce: int
) -> float:
    """The largest load among the enforced limits, with room for the rounding in a deep null."""
    power = 0.0
    for stream in range(len(beams)):
        power += energy(beams[stream])
    worst = power
    first_kept = 0 if enforce == WITHIN_LIMITS else sizes.n_limited - (enforce == WITHIN_BOTH_POWERS)
    for k in range(first_kept, sizes.n_limited):
        first, gain = limited_row(sizes, k), 0.0
        for a in range(sizes.limited_antennas):
            gain += energy(channels[first + a])
        rounding = 4e-15 * math.sqrt(gain) * math.sqrt(power)
        worst = max(worst, (math.sqrt(load_on(sizes, received, k)) + rounding) ** 2)
    return worst


class Decoder(NamedTuple):
    """A table, and the scratch of `Table.decoding_scratch`."""

    sizes: Dimensions
    decodings: Decodings
    received: np.ndarray
    covariance: np.ndarray
    receivers: np.ndarray


def new_decoder(table: Table) -> Decoder:
    """For `write_decoded`."""
    return Decoder(table.sizes.dimensions, table.decodings, *table.decoding_scratch())


@kernel(entry=True)
def write_decoded(
    decoder: Decoder,
    units_w: np.ndarray,
    budgets_w: np.ndarray,
    weights: np.ndarray,
    channels: np.ndarray,
    beams: np.ndarray,
    enforce: int,
    decoded: tuple,
) -> None:
    """Turn the beams down as `enforce` says, and fill a `Decoded`. The watts are those of `Slots`."""
    sizes, decodings, received = decoder.sizes, decoder.decodings, decoder.received
    sum_rate, stream_rates, interference_w, power_w, beamformers, decoding_rates = decoded
    for slot in range(len(beams)):
        own, amplitude = beams[slot], math.sqrt(budgets_w[slot])
        receive(channels[slot], own, received)
        worst = _worst_load(sizes, channels[slot], own, received, enforce)
        if enforce != AS_GIVEN and worst > 1.0:
            copy_scaled(own, 1.0 / math.sqrt(worst), own)
            copy_scaled(received, 1.0 / math.sqrt(worst), received)
        for k in range(sizes.n_limited):
            interference_w[slot, k] = load_on(sizes, received, k) * units_w[slot, sizes.n_su + k]
        for d in range(len(decodings.streams)):
            _, nats = decode_entry(decodings, d, received, decoder.covariance, decoder.receivers)
            decoding_rates[slot, d] = BITS_PER_NAT * nats
        sum_rate[slot] = power_w[slot] = 0.0
        for stream in range(len(own)):
            stream_rates[slot, stream] = max(stream_rate(decodings, decoding_rates[slot], stream), 0.0)
            heaviest = 0.0
            for su in range(sizes.n_su):
                heaviest = max(heaviest, weights[slot, su] * decodings.owners[su, stream])
            sum_rate[slot] += heaviest * stream_rates[slot, stream]
            for m in range(own.shape[1]):
                beamformers[slot, m, stream] = times(own[stream, m], amplitude)
                power_w[slot] += abs2(beamformers[slot, m, stream])
