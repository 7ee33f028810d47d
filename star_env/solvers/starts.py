"""First beams for every ascent, by regularised zero forcing: each at its receivers, and away from others."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from star_env.common.arrays import clear, copy
from star_env.common.jit import kernel
from star_env.common.structs import scratch
from star_env.model.decodings import Decodings, Table
from star_env.model.linalg import (
    copy_scaled,
    energy,
    ridged_cholesky,
    solve_lower,
    solve_upper,
    times,
    vdot,
)
from star_env.model.physics import add_loads, receive, set_grams
from star_env.model.sizes import Dimensions

from .qcqp import priced_limits

MAX_LEADERS = 8
"""Only this many SUs, the strongest, get starts of their own."""
AIM = np.dtype([("amplitude", float), ("avoidance", float), ("jams", bool)], align=True)


def aims(amplitudes: ArrayLike, avoidance: ArrayLike = 0.1, jams: ArrayLike = False) -> np.ndarray:
    """How each stream's beam is to start, as an array of `AIM`.

    Args:
        amplitudes: against the others'; 0 leaves a beam as it is. Beside beams that are left, it is a share
            of the most that the limits allow.
        avoidance: the weight with which the other beams keep away from its SUs.
        jams: whether it is aimed at the eavesdroppers. It then keeps away from all SUs, by its own avoidance.
    """
    made, is_aimed = np.zeros(np.shape(amplitudes), AIM), np.not_equal(amplitudes, 0.0)
    made["amplitude"], made["avoidance"], made["jams"] = amplitudes, avoidance * is_aimed, jams & is_aimed
    return made


@kernel(inline=True)
def strongest_mode(rows: np.ndarray, mode: np.ndarray, combiner: np.ndarray) -> float:
    """Power iteration: mode <- sum_a u_a rows[a], for the unit u that makes it longest. Return |mode|^2.

    `combiner` is left in proportion to u.
    """
    strongest = 0
    for a in range(len(rows)):
        if energy(rows[a]) > energy(rows[strongest]):
            strongest = a
    copy(rows[strongest], mode)
    for _ in range(3):
        for a in range(len(rows)):
            combiner[a] = vdot(rows[a], mode)
        scale = 1.0 / math.sqrt(energy(combiner) + 1e-300)
        for m in range(len(mode)):
            total = 0j
            for a in range(len(rows)):
                total += rows[a, m] * combiner[a]
            mode[m] = times(total, scale)
    return energy(mode)


@kernel(inline=True)
def whiten(channel: np.ndarray, factor: np.ndarray, rows: np.ndarray) -> None:
    """rows[a] <- C^-1 h_a^H, for the first rows h_a of a channel."""
    for a in range(len(rows)):
        for m in range(rows.shape[1]):
            rows[a, m] = channel[a, m].conjugate()
        solve_lower(factor, rows[a])


class _Aiming(NamedTuple):
    """A table, and scratch."""

    sizes: Dimensions
    decodings: Decodings
    grams: np.ndarray
    """[K + 1, M, M]: the Q_c."""
    loads: np.ndarray
    """[K + 1]."""
    factor: np.ndarray
    """[M, M]: T's."""
    rows: np.ndarray
    """[antennas, M]."""
    combiner: np.ndarray
    mode: np.ndarray
    received: np.ndarray
    """[1, rows]."""


def _new_aiming(table: Table, sizes: Dimensions) -> _Aiming:
    m, antennas, n_loads = sizes.sbs_antennas, table.antennas, sizes.n_limited + 1
    shapes = (m, m), (antennas, m), antennas, m, (1, table.sizes.n_rows)
    grams, rest = np.zeros((n_loads, m, m), complex), (np.zeros(each, complex) for each in shapes)
    return _Aiming(sizes, table.decodings, grams, np.zeros(n_loads), *rest)


@kernel()
def _avoidance(decodings: Decodings, aimed: Any, d: int, stream: int) -> float:
    """The weight of decoding d's receiver among those that a stream keeps away from."""
    jams = aimed[stream]["jams"]
    if decodings.signs[d] < 0.0:
        return 1.0 if decodings.streams[d] == stream and not jams else 0.0
    for own in range(decodings.edges[2 * stream], decodings.edges[2 * stream + 1]):
        if decodings.first_rows[own] == decodings.first_rows[d] and not jams:
            return 0.0
    return decodings.noise_shares[d, stream] * aimed[stream if jams else decodings.streams[d]]["avoidance"]


@kernel()
def _aim_stream(work: _Aiming, channels: np.ndarray, aimed: Any, stream: int, beam: np.ndarray) -> None:
    """w = T^-1 sum_d (d's strongest mode), in phase, with T = sum_c Q_c + sum_d avoidance_d H_d^H H_d.

    The first sum is over the stream's SUs or, if it jams, once over each eavesdropper.
    """
    decodings, factor, mode, streams = work.decodings, work.factor, work.mode, work.decodings.streams
    set_grams(work.sizes, channels, work.grams)
    for c in range(len(work.loads)):
        work.loads[c] = 1.0
    priced_limits(work.grams, work.loads, factor)
    for d in range(len(streams)):
        weight, first = _avoidance(decodings, aimed, d, stream), decodings.first_rows[d]
        for row in range(first, first + (decodings.antennas[d] if weight else 0)):
            for i in range(len(beam)):
                for j in range(i + 1):
                    factor[i, j] += times(channels[row, i].conjugate() * channels[row, j], weight)
    ridged_cholesky(factor)
    clear(beam)
    sign, target = (-1.0, streams[-1]) if aimed[stream]["jams"] else (1.0, stream)
    for d in range(len(streams)):
        if decodings.signs[d] == sign and streams[d] == target:
            rows = work.rows[: decodings.antennas[d]]
            whiten(channels[decodings.first_rows[d] :], factor, rows)
            gain = strongest_mode(rows, mode, work.combiner[: len(rows)]) + 1e-300
            overlap = vdot(mode, beam)
            turn = times(overlap, 1.0 / abs(overlap)) if abs(overlap) > 1e-200 else 1.0 + 0j
            for m in range(len(beam)):
                beam[m] += times(
                    mode[m] * turn, aimed[stream]["amplitude"] * gain**-0.75 if gain > 1e-200 else 0.0
                )
    solve_upper(factor, beam)


@kernel(entry=True)
def _aim_slots(
    work: _Aiming, channels: np.ndarray, periods: np.ndarray, aimed: Any, beams: np.ndarray
) -> None:
    for slot in range(len(beams)):
        is_mixed = energy(beams[slot].reshape(-1)) > 0.0
        for stream in range(beams.shape[1]):
            own, beam = channels[slot, periods[slot, stream]], beams[slot, stream : stream + 1]
            if aimed[slot, stream]["amplitude"]:
                _aim_stream(work, own, aimed[slot], stream, beam[0])
            if aimed[slot, stream]["amplitude"] and is_mixed:
                receive(own, beam, work.received)
                clear(work.loads)
                add_loads(work.sizes, beam, work.received, 0, work.loads)
                worst = 1e-300
                for load in work.loads:
                    worst = max(worst, load)
                copy_scaled(beam, aimed[slot, stream]["amplitude"] / math.sqrt(worst), beam)


def aim(
    table: Table, channels: np.ndarray, periods: np.ndarray, aimed: np.ndarray, beams: np.ndarray
) -> None:
    """Set those of [B, S, M] beams that have an aim, for [B, P, rows, M] channels. All are in C order."""
    work = scratch(_new_aiming, table, table.sizes.dimensions._replace(sbs_antennas=beams.shape[2]))
    _aim_slots(work, channels, periods, aimed, beams)
