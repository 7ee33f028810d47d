"""Effective channels, rates and interference: the physics that everything else shares.

Kernels work in scaled units, where noise, every IT limit and the power budget are all 1. A matrix
of `channels` has one row per receive antenna, SUs first; `beams` has one row per stream. `reference.py`
states the same model in plain NumPy.
"""

import math

import numpy as np

from star_env.common.jit import kernel

from .decodings import Decodings
from .linalg import abs2, cholesky, dot, energy, solve_lower, solve_upper, times
from .sizes import Dimensions, Sizes
from .slots import Slots

BITS_PER_NAT = 1.0 / math.log(2.0)


@kernel(inline=True)
def first_row(sizes: Sizes, user: int) -> int:
    """Where a user's antennas start among all receive antennas. User L + K is the first eavesdropper."""
    n_su = min(user, sizes.n_su)
    return n_su * sizes.su_antennas + (user - n_su) * sizes.pu_antennas


@kernel()
def split_links(sizes: Sizes, links: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """View one slot's links as D (rows, M), G_s (N, M) and G (rows, N)."""
    n, m = sizes.n_elements, sizes.sbs_antennas
    rows = (len(links) - n * m) // (n + m)
    return (
        links[: rows * m].reshape((rows, m)),
        links[rows * m : (rows + n) * m].reshape((n, m)),
        links[(rows + n) * m :].reshape((rows, n)),
    )


@kernel(inline=True)
def user_rows(sizes: Sizes, n_users: int, n_rows: int, user: int) -> tuple[int, int]:
    """The first of a user's receive antennas, and the one after its last. It may be an eavesdropper."""
    first_eve = sizes.n_su + sizes.n_pu
    if user < first_eve:
        return first_row(sizes, user), first_row(sizes, user + 1)
    first = first_row(sizes, first_eve)
    antennas = (n_rows - first) // (n_users - first_eve)
    return first + (user - first_eve) * antennas, first + (user - first_eve + 1) * antennas


@kernel(inline=True)
def count_surfaces(sides: np.ndarray) -> int:
    """R, from `Slots.sides`. Numba settles the branch as it compiles."""
    if sides.ndim == 2:
        return 1
    return sides.shape[2]


@kernel(inline=True)
def side_of(sides: np.ndarray, slot: int, user: int, surface: int) -> int:
    """The side of a surface that a user is on, from `Slots.sides`."""
    if sides.ndim == 2:
        return sides[slot, user]
    return sides[slot, user, surface]


@kernel(inline=True)
def unit_of(slots: Slots, slot: int, user: int) -> float:
    """A user's entry of `Slots.unit_w`."""
    eve = user - slots.floors_w.shape[1]
    return slots.floors_w[slot, user] if eve < 0 else slots.eve_noise_w[slot, eve]


@kernel(inline=True)
def unit_scale(slots: Slots, slot: int, user: int) -> float:
    """What turns a user's channel from physical into scaled units."""
    return math.sqrt(slots.power_w[slot]) / math.sqrt(unit_of(slots, slot, user))


@kernel()
def effective_channels(
    sizes: Sizes, slots: Slots, slot: int, coefficients: np.ndarray, leaving: np.ndarray, channels: np.ndarray
) -> None:
    """channels <- H_i = D_i + G_i diag(v[side_i]) G_s, scaled. `leaving` is (2, M, N) scratch.

    Of several surfaces, each element takes the side that the user has of its own surface.
    """
    direct, feed, onward = split_links(sizes, slots.links[slot])
    each = sizes.n_elements // count_surfaces(slots.sides)
    for m in range(sizes.sbs_antennas):
        for n in range(sizes.n_elements):
            leaving[0, m, n] = coefficients[0, n] * feed[n, m]
            leaving[1, m, n] = coefficients[1, n] * feed[n, m]
    for user in range(slots.sides.shape[1]):
        scale = unit_scale(slots, slot, user)
        first, end = user_rows(sizes, slots.sides.shape[1], len(direct), user)
        for row in range(first, end):
            for m in range(sizes.sbs_antennas):
                total = direct[row, m]
                for surface in range(count_surfaces(slots.sides)):
                    side, start = side_of(slots.sides, slot, user, surface), surface * each
                    total += dot(onward[row, start : start + each], leaving[side, m, start : start + each])
                channels[row, m] = times(total, scale)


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
def mmse_decode(
    received: np.ndarray,
    first: int,
    stream: int,
    noise_shares: np.ndarray | None,
    covariance: np.ndarray,
    receiver: np.ndarray,
) -> tuple[float, float]:
    """Return SINR = y_s^H R^-1 y_s and the rate ln(1 + SINR), and set receiver <- u = R^-1 y_s.

    R = I + sum_(j != s) c_j y_j y_j^H.
    y_j is what the antennas from row `first` on receive of stream j, and the c_j are `noise_shares`, or 1.
    """
    antennas = len(receiver)
    for a in range(antennas):
        receiver[a] = received[stream, first + a]
        for b in range(a + 1):
            total = 1.0 + 0.0j if a == b else 0j
            for other in range(len(received)):
                if other != stream:
                    term = received[other, first + a] * received[other, first + b].conjugate()
                    total += term if noise_shares is None else times(term, noise_shares[other])
            covariance[a, b] = total
    cholesky(covariance)
    solve_lower(covariance, receiver)
    sinr = energy(receiver)
    solve_upper(covariance, receiver)
    return sinr, math.log1p(sinr)


@kernel(inline=True)
def mmse_receiver(
    received: np.ndarray, su: int, covariance: np.ndarray, receiver: np.ndarray
) -> tuple[float, float]:
    """`mmse_decode` for an SU that decodes its own stream alone, as under SDMA."""
    return mmse_decode(received, su * len(receiver), su, None, covariance, receiver)


@kernel(inline=True)
def decode_entry(
    decodings: Decodings, d: int, received: np.ndarray, covariance: np.ndarray, receivers: np.ndarray
) -> tuple[float, float]:
    """`mmse_decode` for decoding d of a table. It sets receivers[d]; both arrays fit the most antennas."""
    first, antennas = decodings.first_rows[d], decodings.antennas[d]
    stream, noise_shares = decodings.streams[d], decodings.noise_shares[d]
    return mmse_decode(received, first, stream, noise_shares, covariance[:antennas], receivers[d, :antennas])


@kernel(inline=True)
def sinr_slope(
    decodings: Decodings, d: int, received: np.ndarray, receivers: np.ndarray, stream: int
) -> complex:
    """The f of d(SINR_d) / d(conj y_j) = f u_d: 1 for the stream that is decoded, and else -c_j u_d^H y_j."""
    if stream == decodings.streams[d]:
        return 1.0 + 0j
    leak = 0j
    for a in range(decodings.antennas[d]):
        leak += receivers[d, a].conjugate() * received[stream, decodings.first_rows[d] + a]
    return times(leak, -decodings.noise_shares[d, stream])


@kernel(inline=True)
def stream_rate(decodings: Decodings, rates: np.ndarray, stream: int) -> float:
    """R_s = the lowest of the SUs' rates for it - the highest of the eavesdroppers'. It may be below 0."""
    lowest, highest = math.inf, 0.0
    for d in range(decodings.edges[2 * stream], decodings.edges[2 * stream + 1]):
        lowest = min(lowest, rates[d])
    for d in range(decodings.edges[2 * stream + 1], decodings.edges[2 * stream + 2]):
        highest = max(highest, rates[d])
    return lowest - highest if decodings.edges[2 * stream] < decodings.edges[2 * stream + 1] else 0.0


@kernel(inline=True)
def limited_row(sizes: Dimensions, k: int) -> int:
    """Where the antennas of the k-th receiver that has a limit start."""
    return sizes.n_su * sizes.su_antennas + k * sizes.limited_antennas


@kernel(inline=True)
def load_on(sizes: Dimensions, received: np.ndarray, k: int) -> float:
    """sum_s |H_k w_s|^2: what the k-th of those gets from these streams, as a share of its limit."""
    first, load = limited_row(sizes, k), 0.0
    for stream in range(len(received)):
        for a in range(sizes.limited_antennas):
            load += abs2(received[stream, first + a])
    return load


@kernel(inline=True)
def add_loads(
    sizes: Dimensions, beams: np.ndarray, received: np.ndarray, stream: int, loads: np.ndarray
) -> None:
    """Add one stream to the K + 1 loads: |w_s|^2 to the power's, and |H_k w_s|^2 to each other."""
    loads[0] += energy(beams[stream])
    for k in range(sizes.n_limited):
        loads[k + 1] += load_on(sizes, received[stream : stream + 1], k)


@kernel(inline=True)
def set_grams(sizes: Dimensions, channels: np.ndarray, grams: np.ndarray) -> None:
    """grams <- the matrices whose quadratic forms are the loads: Q_0 = I, and Q_k = H_k^H H_k."""
    for i in range(sizes.sbs_antennas):
        for j in range(i + 1):
            grams[0, i, j] = grams[0, j, i] = 1.0 if i == j else 0.0
            for k in range(sizes.n_limited):
                first, total = limited_row(sizes, k), 0j
                for a in range(sizes.limited_antennas):
                    total += channels[first + a, i].conjugate() * channels[first + a, j]
                grams[k + 1, i, j], grams[k + 1, j, i] = total, total.conjugate()


@kernel(inline=True)
def metric_of_load(sizes: Dimensions, load: int) -> int:
    """Where a load stands among a slot's metrics. Among loads the power comes first, and there last."""
    return sizes.n_su + (load - 1 if load else sizes.n_limited)
