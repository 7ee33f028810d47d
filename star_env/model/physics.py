"""Effective channels, rates and interference: the physics that everything else shares.

Kernels work in scaled units, where noise, every IT limit and the power budget are all 1. A matrix
of `channels` has one row per receive antenna, SUs first; `beams` has one row per SU.
"""

import math

import numpy as np

from star_env.common.jit import kernel

from .linalg import abs2, cholesky, dot, solve_lower, solve_upper, times
from .sizes import Sizes
from .slots import Slots

BITS_PER_NAT = 1.0 / math.log(2.0)


@kernel(inline=True)
def first_row(sizes: Sizes, user: int) -> int:
    """Where a user's antennas start among all receive antennas. User L + K is the end."""
    n_su = min(user, sizes.n_su)
    return n_su * sizes.su_antennas + (user - n_su) * sizes.pu_antennas


@kernel()
def split_links(sizes: Sizes, links: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """View one slot's links as D (rows, M), G_s (N, M) and G (rows, N)."""
    rows, n, m = first_row(sizes, sizes.n_su + sizes.n_pu), sizes.n_elements, sizes.sbs_antennas
    return (
        links[: rows * m].reshape((rows, m)),
        links[rows * m : (rows + n) * m].reshape((n, m)),
        links[(rows + n) * m :].reshape((rows, n)),
    )


@kernel()
def unit_scale(slots: Slots, slot: int, user: int) -> float:
    """What turns a user's channel from physical into scaled units."""
    return math.sqrt(slots.power_w[slot]) / math.sqrt(slots.floors_w[slot, user])


@kernel()
def effective_channels(
    sizes: Sizes, slots: Slots, slot: int, coefficients: np.ndarray, leaving: np.ndarray, channels: np.ndarray
) -> None:
    """channels <- H_i = D_i + G_i diag(v[side_i]) G_s, scaled. `leaving` is (2, M, N) scratch."""
    direct, feed, onward = split_links(sizes, slots.links[slot])
    for m in range(sizes.sbs_antennas):
        for n in range(sizes.n_elements):
            leaving[0, m, n] = coefficients[0, n] * feed[n, m]
            leaving[1, m, n] = coefficients[1, n] * feed[n, m]
    for user in range(sizes.n_su + sizes.n_pu):
        scale, side = unit_scale(slots, slot, user), slots.sides[slot, user]
        for row in range(first_row(sizes, user), first_row(sizes, user + 1)):
            for m in range(sizes.sbs_antennas):
                channels[row, m] = times(direct[row, m] + dot(onward[row], leaving[side, m]), scale)


@kernel(inline=True)
def receive(channels: np.ndarray, beams: np.ndarray, received: np.ndarray) -> None:
    """received[stream, row] <- that antenna's signal from that stream."""
    for stream in range(len(beams)):
        for row in range(len(channels)):
            total = 0j
            for m in range(beams.shape[1]):
                total += channels[row, m] * beams[stream, m]
            received[stream, row] = total


@kernel(inline=True)
def mmse_receiver(received: np.ndarray, su: int, covariance: np.ndarray, receiver: np.ndarray) -> float:
    """Return SINR = s^H R^-1 s and set receiver <- R^-1 s, for interference-plus-noise covariance R."""
    antennas = len(receiver)
    first = su * antennas
    for a in range(antennas):
        receiver[a] = received[su, first + a]
        for b in range(a + 1):
            total = 1.0 + 0.0j if a == b else 0j
            for stream in range(len(received)):
                if stream != su:
                    total += received[stream, first + a] * received[stream, first + b].conjugate()
            covariance[a, b] = total
    cholesky(covariance)
    solve_lower(covariance, receiver)
    sinr = 0.0
    for a in range(antennas):
        sinr += abs2(receiver[a])
    solve_upper(covariance, receiver)
    return sinr


@kernel(inline=True)
def it_load(sizes: Sizes, received: np.ndarray, pu: int) -> float:
    """A PU's interference as a share of its limit."""
    first = first_row(sizes, sizes.n_su + pu)
    load = 0.0
    for stream in range(len(received)):
        for a in range(sizes.pu_antennas):
            load += abs2(received[stream, first + a])
    return load
