"""From slots and coefficients to effective channels, and from beams to rates in physical units."""

import math

import numpy as np

from star_env.common.jit import kernel

from .decodings import Decodings
from .linalg import abs2, copy_scaled, energy, times
from .physics import (
    BITS_PER_NAT,
    decode_entry,
    effective_channels,
    first_row,
    it_load,
    mmse_receiver,
    receive,
    stream_rate,
)
from .sizes import Sizes
from .slots import Slots

AS_GIVEN, WITHIN_POWER, WITHIN_LIMITS, WITHIN_BOTH_POWERS = range(4)
"""How far `write_outcomes` turns the beamformers down. The last keeps the SBS's power and the last PU's
limit, which stands for an active surface's."""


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


@kernel()
def _worst_load(
    sizes: Sizes, channels: np.ndarray, beams: np.ndarray, received: np.ndarray, enforce: int
) -> float:
    """The largest load among the enforced limits, with room for the rounding in a deep null."""
    power = 0.0
    for stream in range(len(beams)):
        power += energy(beams[stream])
    worst = power
    first_kept = 0 if enforce == WITHIN_LIMITS else sizes.n_pu - (enforce == WITHIN_BOTH_POWERS)
    for pu in range(first_kept, sizes.n_pu):
        first, gain = first_row(sizes, sizes.n_su + pu), 0.0
        for a in range(sizes.pu_antennas):
            gain += energy(channels[first + a])
        rounding = 4e-15 * math.sqrt(gain) * math.sqrt(power)
        worst = max(worst, (math.sqrt(it_load(sizes, received, pu)) + rounding) ** 2)
    return worst


@kernel(merged=True)
def _send(
    sizes: Sizes,
    slots: Slots,
    slot: int,
    channels: np.ndarray,
    beams: np.ndarray,
    enforce: int,
    received: np.ndarray,
    spent: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Turn one slot's beams down as `enforce` says. Set `received`, and what they spend in physical units."""
    interference_w, power_w, beamformers = spent
    receive(channels, beams, received)
    worst = _worst_load(sizes, channels, beams, received, enforce)
    if enforce != AS_GIVEN and worst > 1.0:
        copy_scaled(beams, 1.0 / math.sqrt(worst), beams)
        copy_scaled(received, 1.0 / math.sqrt(worst), received)
    power_w[slot] = 0.0
    for stream in range(len(beams)):
        for m in range(sizes.sbs_antennas):
            beamformers[slot, m, stream] = times(beams[stream, m], math.sqrt(slots.power_w[slot]))
            power_w[slot] += abs2(beamformers[slot, m, stream])
    for pu in range(sizes.n_pu):
        interference_w[slot, pu] = it_load(sizes, received, pu) * slots.floors_w[slot, sizes.n_su + pu]


@kernel(entry=True)
def write_outcomes(
    size_fields: tuple,
    slot_fields: tuple,
    channels: np.ndarray,
    beams: np.ndarray,
    enforce: int,
    scratch: np.ndarray,
    outcome: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Fill an `Outcome` under SDMA with no eavesdropper. `scratch` is (L + Us + 1, rows)."""
    sizes, slots = Sizes(*size_fields), Slots(*slot_fields)
    sum_rate, su_rates, interference_w, power_w, beamformers = outcome
    n_su, antennas = sizes.n_su, sizes.su_antennas
    received, covariance, receiver = scratch[:n_su], scratch[n_su:-1], scratch[-1, :antennas]
    for slot in range(len(beams)):
        _send(
            sizes,
            slots,
            slot,
            channels[slot],
            beams[slot],
            enforce,
            received,
            (interference_w, power_w, beamformers),
        )
        sum_rate[slot] = 0.0
        for su in range(n_su):
            _, nats = mmse_receiver(received, su, covariance, receiver)
            su_rates[slot, su] = BITS_PER_NAT * nats
            sum_rate[slot] += slots.weights[slot, su] * su_rates[slot, su]


@kernel(entry=True)
def write_decoded(
    size_fields: tuple,
    slot_fields: tuple,
    decoding_fields: tuple,
    channels: np.ndarray,
    beams: np.ndarray,
    enforce: int,
    scratch: tuple[np.ndarray, np.ndarray, np.ndarray],
    decoded: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Fill a `Decoded`, for any table of decodings."""
    sizes, slots, decodings = Sizes(*size_fields), Slots(*slot_fields), Decodings(*decoding_fields)
    decoding_rates, stream_rates, interference_w, power_w, beamformers = decoded
    received, covariance, receivers = scratch
    for slot in range(len(beams)):
        _send(
            sizes,
            slots,
            slot,
            channels[slot],
            beams[slot],
            enforce,
            received,
            (interference_w, power_w, beamformers),
        )
        for d in range(len(decodings.streams)):
            _, nats = decode_entry(decodings, d, received, covariance, receivers)
            decoding_rates[slot, d] = BITS_PER_NAT * nats
        for stream in range(len(received)):
            stream_rates[slot, stream] = max(stream_rate(decodings, decoding_rates[slot], stream), 0.0)
