"""The convex step of the beamformer solve, by Newton's method in its K + 1 Lagrange multipliers.

    maximise  sum_l 2 b_l Re(h_l^H w_l) - w_l^H A_l w_l    s.t.  sum_l w_l^H Q_c w_l <= 1,  c = 0..K

Q_0 = I is the power limit, and Q_k = H_k^H H_k the limit at receiver k. For given multipliers lambda_c,

    w_l = b_l (A_l + Q)^-1 h_l,    Q = sum_c lambda_c Q_c,    dual = sum_l b_l h_l^H w_l + sum_c lambda_c

The dual is convex. Its gradient is 1 - load_c, with load_c = sum_l w_l^H Q_c w_l, and its Hessian is
2 sum_l Re (Q_c w_l)^H (A_l + Q)^-1 (Q_d w_l).
"""

import math
from typing import NamedTuple

import numpy as np

from star_env.common.arrays import clear
from star_env.common.jit import kernel
from star_env.common.lanes import WIDTH, conj, get, padded, put, real_sum, scale, spread
from star_env.model.linalg import RIDGE, times
from star_env.model.sizes import Dimensions

from .side_by_side import choleskys, solve_lowers, solve_uppers

MAX_NEWTON_STEPS = 30
KEPT_SHARE = 0.03
"""A step leaves each multiplier at least this share of itself, so that Q stays invertible."""
CHANGE, IS_FREE = range(2)
"""The rows of a Newton step: the change of each multiplier, and whether that is off its lower bound."""


class Qcqp(NamedTuple):
    """One step's data and scratch. A last axis of L has a lane for each stream, and zeros in any others."""

    grams: np.ndarray
    """[K + 1, M, M]: the Q_c."""
    h: np.ndarray
    """[M, L]."""
    curvature: np.ndarray
    """[L, L]: A_l = sum_j curvature[j, l] h_j h_j^H."""
    linear: np.ndarray
    """[L]: the b_l."""
    multipliers: np.ndarray
    """[K + 1]: the lambda_c."""
    merged_gram: np.ndarray
    """[M, M]: Q."""
    factors: np.ndarray
    """[M, M, L]: C_l, the Cholesky factor of A_l + Q."""
    sensitivities: np.ndarray
    """[K + 1, M, L]: C_l^-1 Q_c w_l, which is -C_l^H dw_l / dlambda_c."""
    correction: np.ndarray
    """[M, L]: what a Newton step takes from the beams."""
    tableau: np.ndarray
    """[K + 1, K + 2]: the dual's Hessian, with the loads as a last column."""
    step: np.ndarray
    """[2, K + 1]: the Newton step."""


def new_qcqp(sizes: Dimensions) -> Qcqp:
    """Scratch for these sizes."""
    n_limits, m, lanes = sizes.n_limited + 1, sizes.sbs_antennas, padded(sizes.n_su)
    return Qcqp(
        grams=np.zeros((n_limits, m, m), complex),
        h=np.zeros((m, lanes), complex),
        curvature=np.zeros((sizes.n_su, lanes), complex),
        linear=np.zeros(lanes, complex),
        multipliers=np.zeros(n_limits),
        merged_gram=np.zeros((m, m), complex),
        factors=np.zeros((m, m, lanes), complex),
        sensitivities=np.zeros((n_limits, m, lanes), complex),
        correction=np.zeros((m, lanes), complex),
        tableau=np.zeros((n_limits, n_limits + 1)),
        step=np.zeros((2, n_limits)),
    )


@kernel(inline=True)
def priced_limits(grams: np.ndarray, multipliers: np.ndarray, matrix: np.ndarray) -> None:
    """The lower triangle of matrix <- Q = sum_c lambda_c Q_c."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            total = 0j
            for c in range(len(multipliers)):
                total += times(grams[c, i, j], multipliers[c])
            matrix[i, j] = total


@kernel(inline=True)
def _maximise_lagrangian(qcqp: Qcqp, first: int, beams: np.ndarray) -> float:
    """w_l <- b_l (A_l + Q)^-1 h_l in the lanes from `first` on. Return their sum of b_l h_l^H w_l."""
    factors, h, antennas = qcqp.factors, qcqp.h, len(beams)
    for i in range(antennas):
        for j in range(i + 1):
            put(factors, (i, j, first), spread(qcqp.merged_gram[i, j]))
        put(beams, (i, first), scale(get(h, (i, first)), get(qcqp.linear, (first,))))
    for other in range(len(qcqp.curvature)):
        for i in range(antennas if qcqp.linear[other].real > 0.0 else 0):
            scaled = scale(spread(h[i, other]), get(qcqp.curvature, (other, first)))
            for j in range(i + 1):
                put(
                    factors,
                    (i, j, first),
                    get(factors, (i, j, first)) + scaled * h[j, other].conjugate(),
                )
    for i in range(antennas):
        put(factors, (i, i, first), scale(get(factors, (i, i, first)), 1.0 + RIDGE))
    choleskys(factors, first)
    value = real_sum(solve_lowers(factors, beams, first))
    solve_uppers(factors, beams, first)
    return value


@kernel(inline=True)
def _add_derivatives(qcqp: Qcqp, first: int, beams: np.ndarray) -> None:
    """Add some lanes' share of the loads and of the dual's Hessian to the tableau. Q_0 is the identity."""
    sensitivities, tableau, n_limits = qcqp.sensitivities, qcqp.tableau, len(qcqp.multipliers)
    for c in range(n_limits):
        load = spread(0.0)
        for i in range(len(beams)):
            total = spread(0.0) if c else get(beams, (i, first))
            for j in range(len(beams) if c else 0):
                total += get(beams, (j, first)) * qcqp.grams[c, i, j]
            put(sensitivities, (c, i, first), total)
            load += total * conj(get(beams, (i, first)))
        tableau[c, n_limits] += real_sum(load)
        tableau[c, c] += 2.0 * real_sum(solve_lowers(qcqp.factors, sensitivities[c], first))
        for d in range(c):
            overlap = spread(0.0)
            for i in range(len(beams)):
                overlap += get(sensitivities, (c, i, first)) * conj(get(sensitivities, (d, i, first)))
            tableau[d, c] = tableau[c, d] = tableau[c, d] + 2.0 * real_sum(overlap)


@kernel(inline=True)
def _pivot(tableau: np.ndarray, c: int) -> None:
    """Exchange unknown c of a complementarity problem for its partner."""
    inverse = 1.0 / tableau[c, c]
    tableau[c, c] = -1.0
    for j in range(tableau.shape[1]):
        tableau[c, j] *= -inverse
    for i in range(len(tableau)):
        if i != c:
            share = tableau[i, c]
            tableau[i, c] = 0.0
            for j in range(tableau.shape[1]):
                tableau[i, j] += share * tableau[c, j]


@kernel(inline=True)
def newton_step(tableau: np.ndarray, multipliers: np.ndarray, step: np.ndarray) -> None:
    """step[CHANGE] <- argmin_d (1 - loads) . d + d^T Hessian d / 2,  s.t. lambda + d >= KEPT_SHARE lambda.

    That is a linear complementarity problem. Principal pivoting solves it, and overwrites the tableau.
    """
    n = len(multipliers)
    for c in range(n):
        tableau[c, c] = tableau[c, c] * (1.0 + 1e-9) + 1e-200
        residual = 1.0 - tableau[c, n]
        for d in range(n):
            residual -= tableau[c, d] * (1.0 - KEPT_SHARE) * multipliers[d]
        tableau[c, n] = residual
        step[IS_FREE, c] = 0.0
    for _ in range(4 * n):
        worst, gain = -1, 0.0
        for c in range(n):
            if tableau[c, n] < 0.0 and tableau[c, n] ** 2 > gain * tableau[c, c] > -1e-300:
                worst, gain = c, tableau[c, n] ** 2 / tableau[c, c]
        if worst < 0:
            break
        _pivot(tableau, worst)
        step[IS_FREE, worst] = 1.0 - step[IS_FREE, worst]
    for c in range(n):
        rise = tableau[c, n] if step[IS_FREE, c] and tableau[c, n] > 0.0 else 0.0
        step[CHANGE, c] = rise - (1.0 - KEPT_SHARE) * multipliers[c]


@kernel(inline=True)
def _follow_step(qcqp: Qcqp, first: int, beams: np.ndarray) -> float:
    """w_l += sum_c change_c dw_l / dlambda_c in some lanes. Return that move's dw^H (A_l + Q) dw."""
    correction, n_limits, size = qcqp.correction, len(qcqp.multipliers), spread(0.0)
    for i in range(len(beams)):
        total = spread(0.0)
        for c in range(n_limits):
            total += scale(get(qcqp.sensitivities, (c, i, first)), qcqp.step[CHANGE, c])
        put(correction, (i, first), total)
        size += total * conj(total)
    solve_uppers(qcqp.factors, correction, first)
    for i in range(len(beams)):
        put(beams, (i, first), get(beams, (i, first)) - get(correction, (i, first)))
    return real_sum(size)


@kernel(inline=True)
def solve_qcqp(qcqp: Qcqp, beams: np.ndarray, small_step: float) -> None:
    """Set [M, L] `beams`, starting from the multipliers in `qcqp` and leaving the new ones there.

    It ends with the first step that changes the beams by less than `small_step`, squared and relative.
    """
    multipliers, step = qcqp.multipliers, qcqp.step
    last_dual = math.inf
    for _ in range(MAX_NEWTON_STEPS):
        value = 0.0
        priced_limits(qcqp.grams, multipliers, qcqp.merged_gram)
        for first in range(0, beams.shape[1], WIDTH):
            value += _maximise_lagrangian(qcqp, first, beams)
        dual = value
        for c in range(len(multipliers)):
            dual += multipliers[c]
        if dual > last_dual:  # The step went too far: take half of it back.
            for c in range(len(multipliers)):
                step[CHANGE, c] *= 0.5
                multipliers[c] -= step[CHANGE, c]
            continue
        last_dual = dual
        clear(qcqp.tableau)
        for first in range(0, beams.shape[1], WIDTH):
            _add_derivatives(qcqp, first, beams)
        newton_step(qcqp.tableau, multipliers, step)
        moved = 0.0
        for first in range(0, beams.shape[1], WIDTH):
            moved += _follow_step(qcqp, first, beams)
        for c in range(len(multipliers)):
            multipliers[c] += step[CHANGE, c]
        if not moved > small_step * value:
            return
