"""One observation as the kernels read it, and the users' features that do not depend on the surface."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from star_env.common.jit import kernel
from star_env.model.linalg import abs2, times

from .arrays import Complexes, Counts, Integers, Reals
from .vectors import vdot

IS_UNINTENDED, DIRECT_GAIN, ONWARD_GAIN, ARRAY_GAIN, DIRECT_OVERLAP, ONWARD_OVERLAP, WEIGHT = range(7)
"""The columns of the static features."""


class Slot(NamedTuple):
    """A slot in scaled units, with a row for each receive antenna."""

    direct: Annotated[Complexes, "rows, M"]
    """D."""
    feed: Annotated[Complexes, "M, N"]
    """G_s, transposed."""
    onward: Annotated[Complexes, "rows, N"]
    """G."""
    sides: Annotated[Integers, "users, R"]
    weights: Annotated[Reals, "L"]
    users: Annotated[Integers, "rows"]
    """Each row's user."""
    first_rows: Annotated[Integers, "users + 1"]
    """Where each user's rows start, and then their number."""
    gain_signs: Annotated[Reals, "users"]
    """Those of its logarithmic gains in a frame."""
    edges: Annotated[Integers, "R + 1"]
    """Where each surface's elements start, and then N."""


@kernel(inline=True)
def elements_of(slot: Slot, surface: int) -> slice:
    """Where one surface's elements are."""
    return slice(slot.edges[surface], slot.edges[surface + 1])


@kernel()
def cascade(slot: Slot, user: int, onward: np.ndarray, v: np.ndarray, result: np.ndarray) -> None:
    """result_n <- g_n v[side, n], for [2, N] v and the side that the user has of element n's surface."""
    for surface in range(slot.sides.shape[1]):
        own = elements_of(slot, surface)
        g, heard, target = onward[own], v[slot.sides[user, surface]][own], result[own]
        for n in range(len(target)):
            target[n] = g[n] * heard[n]


@kernel()
def cascade_back(
    slot: Slot, user: int, onward: np.ndarray, conjugated: np.ndarray, grad_v: np.ndarray
) -> None:
    """grad_v[side, n] += conj(g_n c_n), where c is the conjugate of the derivative in that result."""
    for surface in range(slot.sides.shape[1]):
        own = elements_of(slot, surface)
        g, c, target = onward[own], conjugated[own], grad_v[slot.sides[user, surface]][own]
        for n in range(len(target)):
            target[n] += (g[n] * c[n]).conjugate()


@kernel(inline=True)
def shared_sides(sides: np.ndarray, user: int, other: int) -> int:
    """Of how many surfaces two users are on the same side."""
    count = 0
    for surface in range(sides.shape[1]):
        count += sides[user, surface] == sides[other, surface]
    return count


@kernel(inline=True)
def level(power: float) -> float:
    """ln(power + 0.001) / 4, as `networks.users.level`."""
    return 0.25 * math.log(power + 1e-3)


@kernel(inline=True)
def level_slope(power: float) -> float:
    """Its derivative."""
    return 0.25 / (power + 1e-3)


@kernel()
def read_frame(sizes: Counts, frame: np.ndarray, slot: Slot) -> None:
    """Read a float32 frame, as `twin.Channels.from_observations` does.

    It holds the links at unit RMS, two log10 gains for each user (a PU's are negated), the sides and weights.
    """
    n_users, n_surfaces = slot.sides.shape
    first_onward = slot.direct.size + slot.feed.size
    length = 2 * (first_onward + slot.onward.size)
    links = frame[:length].view(np.complex64)
    direct = links[: slot.direct.size].reshape(slot.direct.shape)
    feed = links[slot.direct.size : first_onward].reshape((sizes.n_elements, sizes.sbs_antennas))
    onward = links[first_onward:].reshape(slot.onward.shape)
    gains, sides = frame[length:], frame[length + 2 * n_users :]
    weights = sides[slot.sides.size :]
    for user in range(n_users):
        for surface in range(n_surfaces):
            slot.sides[user, surface] = sides[user * n_surfaces + surface] > 0.5
        sign = math.log(10.0) * slot.gain_signs[user]
        direct_gain, onward_gain = math.exp(sign * gains[2 * user]), math.exp(sign * gains[2 * user + 1])
        for row in range(slot.first_rows[user], slot.first_rows[user + 1]):
            for m in range(sizes.sbs_antennas):
                slot.direct[row, m] = times(direct[row, m], direct_gain)
            for n in range(sizes.n_elements):
                slot.onward[row, n] = times(onward[row, n], onward_gain)
    for su in range(sizes.n_su):
        slot.weights[su] = weights[su]
    for m in range(sizes.sbs_antennas):
        for n in range(sizes.n_elements):
            slot.feed[m, n] = feed[n, m]


@kernel()
def user_energy(slot: Slot, rows: np.ndarray, user: int) -> float:
    """The squared norm of one user's rows."""
    total = 0.0
    for row in range(slot.first_rows[user], slot.first_rows[user + 1]):
        total += vdot(rows[row], rows[row]).real
    return total


@kernel()
def _overlap(sizes: Counts, slot: Slot, links: np.ndarray, user: int, by_side: np.bool_) -> float:
    """sum_k |A_k A_i^H|^2 / (|A_k|^2 |A_i|^2), for user i's rows A_i and each unintended user's.

    If `by_side`, the product runs over those surfaces of which both are on the same side.
    """
    own, overlap = user_energy(slot, links, user), 0.0
    for other in range(sizes.n_su, len(slot.sides)):
        scale = 1.0 / ((own + 1e-30) * (user_energy(slot, links, other) + 1e-30))
        for row in range(slot.first_rows[user], slot.first_rows[user + 1]):
            for other_row in range(slot.first_rows[other], slot.first_rows[other + 1]):
                product = 0j if by_side else vdot(links[row], links[other_row])
                for surface in range(slot.sides.shape[1] if by_side else 0):
                    if slot.sides[other, surface] == slot.sides[user, surface]:
                        span = elements_of(slot, surface)
                        product += vdot(links[row][span], links[other_row][span])
                overlap += abs2(product) * scale
    return overlap


@kernel()
def write_static(sizes: Counts, slot: Slot, features: np.ndarray) -> None:
    """The first columns of [users, any] features, as `networks.users.static_features`."""
    for user in range(len(slot.sides)):
        row, onward = features[user], user_energy(slot, slot.onward, user)
        row[IS_UNINTENDED] = user >= sizes.n_su
        row[DIRECT_GAIN], row[ONWARD_GAIN] = level(user_energy(slot, slot.direct, user)), level(onward)
        row[ARRAY_GAIN] = level(onward * sizes.n_elements) - 1.0
        row[DIRECT_OVERLAP] = _overlap(sizes, slot, slot.direct, user, np.bool_(False))
        row[ONWARD_OVERLAP] = level(_overlap(sizes, slot, slot.onward, user, np.bool_(True)))
        row[WEIGHT] = level(slot.weights[user] if user < sizes.n_su else 1.0)
