"""The actor's first point, as `networks.rounds.first_point`: a learned mix of a start for each SU alone."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from star_env.common.arrays import clear
from star_env.common.jit import kernel
from star_env.model.linalg import abs2, times

from .arrays import Complexes, Counts
from .iterate import FlatIterate, split
from .outputs import BEAM_SHARE, SURFACE_SHARE, factor_of, log_factor_slope
from .slot import Slot, elements_of
from .vectors import add_multiple, normalise, vdot

MAX_SQUARINGS = 16


class Solo(NamedTuple):
    """Scratch for one SU's start."""

    gram: Annotated[Complexes, "X, X"]
    """The matrix whose top eigenvector is wanted."""
    squared: Annotated[Complexes, "X, X"]
    weighted_feed: Annotated[Complexes, "N"]
    """A column of G_s, times N |g_n|^2 at each element."""
    incident: Annotated[Complexes, "N"]
    """sqrt(N) G_s w."""
    paths: Annotated[Complexes, "Us, N + 1"]
    """What each antenna gets of the beam through each element, and last by the direct link."""
    combiner: Annotated[Complexes, "Us"]
    """u."""


@kernel()
def _top_eigenvector(matrix: np.ndarray, squared: np.ndarray, vector: np.ndarray) -> None:
    """Of a positive semidefinite A, by A <- (A / trace A)^2 until it has rank one. It overwrites both."""
    size, top = len(vector), 0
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
def write_solo_starts(sizes: Counts, slot: Slot, solo: Solo, starts: np.ndarray) -> None:
    """[L, N + M]: for each SU, its side's coefficients v and then its beam w. Zeros if it has no weight.

    With g_n the columns of its G, w is the top eigenvector of D^H D + N G_s^H diag(|g_n|^2) G_s, and u that
    of paths paths^H. Then v_n is in proportion to conj(u^H paths_n) u^H D w: in phase with the direct path.
    """
    n, m, antennas = sizes.n_elements, sizes.sbs_antennas, sizes.su_antennas
    gram, paths, combiner = solo.gram, solo.paths, solo.combiner
    for su in range(sizes.n_su):
        direct, onward = slot.direct[slot.first_rows[su] :], slot.onward[slot.first_rows[su] :]
        coefficients, beam = starts[su, :n], starts[su, n:]
        for i in range(m):
            for element in range(n):
                gain = 0.0
                for a in range(antennas):
                    gain += abs2(onward[a, element])
                solo.weighted_feed[element] = times(slot.feed[i, element], n * gain)
            for j in range(m):
                gram[i, j] = vdot(solo.weighted_feed, slot.feed[j])
                for a in range(antennas):
                    gram[i, j] += direct[a, i].conjugate() * direct[a, j]
        _top_eigenvector(gram, solo.squared, beam)

        clear(solo.incident)
        for i in range(m):
            add_multiple(times(beam[i], math.sqrt(n)), slot.feed[i], solo.incident)
        for a in range(antennas):
            paths[a, n] = 0.0
            for i in range(m):
                paths[a, n] += direct[a, i] * beam[i]
            for element in range(n):
                paths[a, element] = onward[a, element] * solo.incident[element]
        normalise(paths.reshape(-1), paths.reshape(-1))
        for a in range(antennas):
            for b in range(antennas):
                gram[a, b] = vdot(paths[b], paths[a])
        _top_eigenvector(gram, solo.squared, combiner)

        direct_path = 1e-12 + 0j
        clear(coefficients)
        for a in range(antennas):
            direct_path += combiner[a].conjugate() * paths[a, n]
            add_multiple(combiner[a].conjugate(), paths[a], coefficients)
        for element in range(n):
            coefficients[element] = coefficients[element].conjugate() * direct_path
        normalise(coefficients, coefficients)
        if not slot.weights[su] > 0.0:
            clear(starts[su])


@kernel()
def mix_starts(
    sizes: Counts,
    slot: Slot,
    starts: np.ndarray,
    outputs: np.ndarray,
    proposal: np.ndarray,
    point: FlatIterate,
) -> None:
    """proposal <- sum_l (a_l v_l on SU l's side, b_l w_l), at the network's shares. Reset `point`'s past."""
    (coefficients, beams), n = split(sizes, proposal), sizes.n_elements
    clear(proposal)
    clear(point.last_proposal)
    for su in range(sizes.n_su):
        for surface in range(slot.sides.shape[1]):
            own, side = elements_of(slot, surface), slot.sides[su, surface]
            add_multiple(factor_of(outputs[su, SURFACE_SHARE]) + 0j, starts[su][own], coefficients[side][own])
        add_multiple(factor_of(outputs[su, BEAM_SHARE]) + 0j, starts[su, n:], beams[su])
    for element in range(n):
        point.gradient_norms[element] = 1.0
    clear(point.multiplier_energy)


@kernel()
def mix_starts_back(
    sizes: Counts,
    slot: Slot,
    starts: np.ndarray,
    outputs: np.ndarray,
    grad_proposal: np.ndarray,
    grad_outputs: np.ndarray,
) -> None:
    """Set the derivatives in the SUs' outputs. The starts are constants."""
    (grad_coefficients, grad_beams), n = split(sizes, grad_proposal), sizes.n_elements
    for su in range(sizes.n_su):
        grad_surface_share = 0.0
        for surface in range(slot.sides.shape[1]):
            own, side = elements_of(slot, surface), slot.sides[su, surface]
            grad_surface_share += vdot(starts[su][own], grad_coefficients[side][own]).real
        for column, grad_share in (
            (SURFACE_SHARE, grad_surface_share),
            (BEAM_SHARE, vdot(starts[su, n:], grad_beams[su]).real),
        ):
            output = outputs[su, column]
            grad_outputs[su, column] = grad_share * factor_of(output) * log_factor_slope(output)
