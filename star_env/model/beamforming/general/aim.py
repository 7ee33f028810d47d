"""First beams, by regularised zero forcing: each at the receivers that want it, and away from all others."""

import math

import numpy as np

from star_env.common.jit import kernel
from star_env.model.linalg import copy_scaled, energy, ridged_cholesky, solve_lower, solve_upper, times
from star_env.model.physics import add_loads, receive

from ..qcqp import priced_limits
from ..starts import strongest_mode
from .point import Point, Slot, scale_to_limits, transmit
from .subproblem import Subproblem, vdot


@kernel(inline=True)
def _is_target(slot: Slot, d: int, stream: int, jams: bool) -> bool:
    """Whether a stream aims at decoding d's receiver: at each of its SUs, or once at each eavesdropper."""
    streams, signs = slot.decodings.streams, slot.claims.signs
    return signs[d] < 0.0 and streams[d] == streams[-1] if jams else signs[d] > 0.0 and streams[d] == stream


@kernel(merged=True)
def _avoidance(slot: Slot, hints: np.ndarray, d: int, stream: int) -> float:
    """The weight of decoding d's receiver among those that a stream keeps away from."""
    decodings, jams = slot.decodings, hints[stream].real < 0.0
    if slot.claims.signs[d] < 0.0:
        return 1.0 if decodings.streams[d] == stream and not jams else 0.0
    for own in range(decodings.edges[2 * stream], decodings.edges[2 * stream + 1]):
        if decodings.first_rows[own] == decodings.first_rows[d] and not jams:
            return 0.0
    return decodings.noise_shares[d, stream] * hints[stream if jams else decodings.streams[d]].imag


@kernel(merged=True)
def _aim_stream(
    slot: Slot,
    point: Point,
    sub: Subproblem,
    hints: np.ndarray,
    stream: int,
    rows: np.ndarray,
    beam: np.ndarray,
) -> None:
    """w = T^-1 sum_d (d's strongest mode), in phase, with T = sum_c Q_c + sum_d avoidance_d H_d^H H_d."""
    decodings, period, factor, mode = slot.decodings, point.periods[stream], sub.factors[0], sub.move
    channels, amplitude = slot.channels[period], hints[stream].real
    priced_limits(sub.grams[period], sub.prices, factor)
    for d in range(len(decodings.streams)):
        weight = _avoidance(slot, hints, d, stream)
        for row in range(
            decodings.first_rows[d], decodings.first_rows[d] + (decodings.antennas[d] if weight else 0)
        ):
            for i in range(len(beam)):
                for j in range(i + 1):
                    factor[i, j] += times(channels[row, i].conjugate() * channels[row, j], weight)
    ridged_cholesky(factor)
    for d in range(len(decodings.streams)):
        if _is_target(slot, d, stream, amplitude < 0.0):
            antennas = decodings.antennas[d]
            for a in range(antennas):
                for m in range(len(beam)):
                    rows[a, m] = channels[decodings.first_rows[d] + a, m].conjugate()
                solve_lower(factor, rows[a])
            gain = strongest_mode(rows[:antennas], mode, point.receivers[d, :antennas]) + 1e-300
            overlap = vdot(mode, beam)
            turn = times(overlap, 1.0 / abs(overlap)) if abs(overlap) > 1e-200 else 1.0 + 0j
            for m in range(len(beam)):
                beam[m] += times(mode[m] * turn, abs(amplitude) * gain**-0.75 if gain > 1e-200 else 0.0)
    solve_upper(factor, beam)


@kernel(merged=True)
def aim(
    slot: Slot, point: Point, sub: Subproblem, hints: np.ndarray, rows: np.ndarray, beams: np.ndarray
) -> None:
    """Set the beams that have a hint, and scale all to the limits. `rows` is [antennas, M] scratch.

    Beside beams that are given, a hint's amplitude is a share of the most that the limits allow.
    """
    is_mixed = False
    for c in range(len(sub.prices)):
        sub.prices[c] = 1.0
    for stream in range(len(beams)):
        is_mixed = is_mixed or energy(beams[stream]) > 0.0
    for stream in range(len(beams)):
        if hints[stream].real != 0.0:
            beam, worst = beams[stream : stream + 1], 1e-300
            copy_scaled(beam, 0.0, beam)
            _aim_stream(slot, point, sub, hints, stream, rows, beam[0])
            if is_mixed:
                period, loads = point.periods[stream], point.loads[0]
                receive(slot.channels[period], beam, point.received[:1])
                for c in range(len(loads)):
                    loads[c] = 0.0
                add_loads(slot.sizes, beam, point.received, 0, loads)
                for c in range(len(loads)):
                    worst = max(worst, loads[c])
                copy_scaled(beam, abs(hints[stream].real) / math.sqrt(worst), beam)
    transmit(slot, point, beams)
    scale_to_limits(point, beams, True)
