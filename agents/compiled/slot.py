"""One observation as the kernels read it, and what the actor works out of it before any weight is used."""

import math
from typing import NamedTuple

import numpy as np

from star_env.common.jit import kernel
from star_env.model.linalg import abs2, energy, times
from star_env.model.physics import first_row
from star_env.model.sizes import Sizes

MAX_SQUARINGS = 16


class Slot(NamedTuple):
    """A slot in scaled units, with a row for each receive antenna."""

    direct: np.ndarray
    """[rows, M]."""
    feed: np.ndarray
    """[M, N]."""
    onward: np.ndarray
    """[rows, N]."""
    sides: np.ndarray
    """[L + K]."""
    weights: np.ndarray
    """[L]."""
    owners: np.ndarray
    """[rows]: each one's user."""
    square: np.ndarray
    """[2, X, X] scratch, for X the larger of M and Us."""
    paths: np.ndarray
    """[Us + 1, N + 1] scratch."""


def new_slot(sizes: Sizes) -> Slot:
    """Room for these sizes."""
    n, n_su, n_pu, m, antennas, _ = sizes
    return Slot(
        np.empty((sizes.n_rows, m), complex),
        np.empty((m, n), complex),
        np.empty((sizes.n_rows, n), complex),
        np.empty(n_su + n_pu, np.int64),
        np.empty(n_su),
        np.arange(n_su + n_pu).repeat(sizes.user_antennas),
        np.empty((2, max(m, antennas), max(m, antennas)), complex),
        np.empty((antennas + 1, max(n + 1, antennas)), complex),
    )


@kernel(inline=True)
def level(power: float) -> float:
    """As `networks.users.level`."""
    return 0.25 * math.log(power + 1e-3)


@kernel(simd=True)
def overlap(a: np.ndarray, b: np.ndarray) -> complex:
    """The sum of conj(a) b."""
    real = imag = 0.0
    for i in range(len(a)):
        real += a[i].real * b[i].real + a[i].imag * b[i].imag
        imag += a[i].real * b[i].imag - a[i].imag * b[i].real
    return complex(real, imag)


@kernel()
def add_multiple(factor: complex, source: np.ndarray, target: np.ndarray) -> None:
    """target += factor source."""
    for i in range(len(target)):
        target[i] += factor * source[i]


@kernel()
def clear(vector: np.ndarray) -> None:
    for i in range(len(vector)):
        vector[i] = 0.0


@kernel()
def normalise(source: np.ndarray, target: np.ndarray) -> float:
    """As `networks.users.normalised`. Return the factor."""
    factor = 1.0 / math.sqrt(energy(source) + 1e-20)
    for i in range(len(source)):
        target[i] = times(source[i], factor)
    return factor


@kernel()
def decode(sizes: Sizes, frame: np.ndarray, slot: Slot) -> None:
    """Read a float32 frame, as `twin.Channels.from_observations` does."""
    (rows, m), n, users = slot.direct.shape, sizes.n_elements, len(slot.sides)
    length = 2 * (rows * (m + n) + n * m)
    links, tail = frame[:length].view(np.complex64), frame[length:]
    for user in range(users):
        slot.sides[user] = tail[2 * users + user] > 0.5
        sign = math.log(10.0) if user < sizes.n_su else -math.log(10.0)
        straight, through = math.exp(sign * tail[2 * user]), math.exp(sign * tail[2 * user + 1])
        for row in range(first_row(sizes, user), first_row(sizes, user + 1)):
            for antenna in range(m):
                slot.direct[row, antenna] = times(links[row * m + antenna], straight)
            for element in range(n):
                slot.onward[row, element] = times(links[(rows + n) * m + row * n + element], through)
    for su in range(sizes.n_su):
        slot.weights[su] = tail[3 * users + su]
    for antenna in range(m):
        for element in range(n):
            slot.feed[antenna, element] = links[(rows + element) * m + antenna]


@kernel()
def user_energy(sizes: Sizes, rows: np.ndarray, user: int) -> float:
    """The squared norm of one user's rows."""
    total = 0.0
    for row in range(first_row(sizes, user), first_row(sizes, user + 1)):
        total += overlap(rows[row], rows[row]).real
    return total


@kernel()
def write_static(sizes: Sizes, slot: Slot, features: np.ndarray) -> None:
    """The first columns of [L + K, any] features, as `networks.users.static_features`."""
    n_su, users = sizes.n_su, len(slot.sides)
    for path, links in enumerate((slot.direct, slot.onward)):
        for user in range(users):
            own, shared = user_energy(sizes, links, user), 0.0
            for pu in range(n_su, users):
                if path and slot.sides[pu] != slot.sides[user]:
                    continue
                scale = 1.0 / ((own + 1e-30) * (user_energy(sizes, links, pu) + 1e-30))
                for row in range(first_row(sizes, user), first_row(sizes, user + 1)):
                    for other in range(first_row(sizes, pu), first_row(sizes, pu + 1)):
                        shared += abs2(overlap(links[row], links[other])) * scale
            features[user, 1 + path], features[user, 4 + path] = level(own), level(shared) if path else shared
            features[user, 3] = level(own * sizes.n_elements) - 1.0
    for user in range(users):
        features[user, 0], features[user, 6] = user >= n_su, level(slot.weights[user] if user < n_su else 1.0)


@kernel()
def _strongest(square: np.ndarray, vector: np.ndarray) -> None:
    """The top eigenvector of the positive semidefinite square[0], by squaring it until it has rank one."""
    size, matrix, squared, top = len(vector), square[0], square[1], 0
    for _ in range(MAX_SQUARINGS):
        trace, purity = 1e-150, 0.0
        for i in range(size):
            trace += matrix[i, i].real
        for i in range(size):
            for j in range(size):
                total = 0j
                for k in range(size):
                    total += matrix[i, k] * matrix[k, j]
                squared[i, j] = times(total, 1.0 / (trace * trace))
            purity += squared[i, i].real
        matrix, squared = squared, matrix
        if purity > 1.0 - 1e-6:
            break
    for i in range(size):
        top = i if matrix[i, i].real >= matrix[top, top].real else top
    for i in range(size):
        vector[i] = matrix[i, top] if matrix[top, top].real > 0.0 else 1.0 * (i == top)
    normalise(vector, vector)


@kernel()
def write_aims(sizes: Sizes, slot: Slot, aims: np.ndarray) -> None:
    """[L, N + M]: for each SU, the elements lined up with it, and then a beam aimed at it."""
    n, m, antennas = sizes.n_elements, sizes.sbs_antennas, sizes.su_antennas
    gram, paths, spare = slot.square[0], slot.paths[:antennas], slot.paths[antennas]
    for su in range(sizes.n_su):
        direct, onward = slot.direct[su * antennas :], slot.onward[su * antennas :]
        aligned, beam = aims[su, :n], aims[su, n:]
        for i in range(m):
            for element in range(n):
                reach = 0.0
                for a in range(antennas):
                    reach += abs2(onward[a, element])
                spare[element] = times(slot.feed[i, element], n * reach)
            for j in range(m):
                gram[i, j] = overlap(spare[:n], slot.feed[j])
                for a in range(antennas):
                    gram[i, j] += direct[a, i].conjugate() * direct[a, j]
        _strongest(slot.square, beam)

        clear(spare)
        for i in range(m):
            add_multiple(times(beam[i], math.sqrt(n)), slot.feed[i], spare[:n])
        for a in range(antennas):
            clear(paths[a])
            for i in range(m):
                paths[a, n] += direct[a, i] * beam[i]
            for element in range(n):
                paths[a, element] = onward[a, element] * spare[element]
        normalise(paths.reshape(-1), paths.reshape(-1))
        for a in range(antennas):
            for b in range(antennas):
                gram[a, b] = overlap(paths[b], paths[a])
        _strongest(slot.square, spare[:antennas])

        straight = 1e-12 + 0j
        clear(aligned)
        for a in range(antennas):
            straight += spare[a].conjugate() * paths[a, n]
            add_multiple(spare[a].conjugate(), paths[a], aligned)
        for element in range(n):
            aligned[element] = aligned[element].conjugate() * straight
        normalise(aligned, aligned)
        if not slot.weights[su] > 0.0:
            clear(aims[su])
