"""The convex step of the beamformer solve, taken in its K + 1 multipliers.

    maximise  sum_l 2 Re(b_l^H w_l) - w_l^H A_l w_l    s.t.  sum_l w_l^H Q_c w_l <= 1,  c = 0..K

Q_0 = I is the power limit, and Q_k = H_k^H H_k the IT limit of PU k. For given multipliers, here
called prices, w_l = (A_l + sum_c price_c Q_c)^-1 b_l; Newton's method finds the prices.
"""

import math
from typing import NamedTuple

import numpy as np

from star_env.common.jit import kernel
from star_env.common.lanes import WIDTH, conj, get, padded, put, real_sum, scale, spread
from star_env.model.linalg import times

from .side_by_side import choleskys, solve_lowers, solve_uppers

MAX_NEWTON_STEPS = 30
KEPT_SHARE = 0.03
"""A step leaves each price at least this share of itself, so the priced matrix stays invertible."""


class Qcqp(NamedTuple):
    """One step's data and scratch. A_l = sum_j curvature[j, l] h_j h_j^H and b_l = pull[l] h_l.

    A last axis of L has a lane for each stream, and zeros in the lanes that are over.
    """

    grams: np.ndarray
    """[K + 1, M, M]: the Q_c."""
    directions: np.ndarray
    """[M, L]: the h_l."""
    curvature: np.ndarray
    pull: np.ndarray
    prices: np.ndarray
    priced: np.ndarray
    """[M, M]: sum_c price_c Q_c."""
    factors: np.ndarray
    """[M, M, L]: C_l, the Cholesky factor of A_l plus that."""
    slopes: np.ndarray
    """[K + 2, M, L]: C_l^-1 Q_c w_l, and a spare row."""
    tableau: np.ndarray
    """[K + 1, K + 2]: the dual's Hessian, then the loads."""
    step: np.ndarray
    """[2, K + 1]: the change of each price, and whether it is off its floor."""


def new_qcqp(n_su: int, n_limits: int, antennas: int) -> Qcqp:
    """Scratch for these sizes."""
    lanes = padded(n_su)
    return Qcqp(
        np.zeros((n_limits, antennas, antennas), complex),
        np.zeros((antennas, lanes), complex),
        np.zeros((n_su, lanes), complex),
        np.zeros(lanes, complex),
        np.zeros(n_limits),
        np.zeros((antennas, antennas), complex),
        np.zeros((antennas, antennas, lanes), complex),
        np.zeros((n_limits + 1, antennas, lanes), complex),
        np.zeros((n_limits, n_limits + 1)),
        np.zeros((2, n_limits)),
    )


@kernel(inline=True)
def priced_limits(grams: np.ndarray, prices: np.ndarray, matrix: np.ndarray) -> None:
    """The lower triangle of matrix <- sum_c price_c Q_c."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            total = 0j
            for c in range(len(prices)):
                total += times(grams[c, i, j], prices[c])
            matrix[i, j] = total


@kernel(inline=True)
def _priced_beams(qcqp: Qcqp, first: int, beams: np.ndarray) -> float:
    """Set some lanes' best beams at the current prices, and return the sum of their b^H w."""
    factors, directions, antennas = qcqp.factors, qcqp.directions, len(beams)
    for i in range(antennas):
        for j in range(i + 1):
            put(factors, (i, j, first), spread(qcqp.priced[i, j]))
        put(beams, (i, first), scale(get(directions, (i, first)), get(qcqp.pull, (first,))))
    for other in range(len(qcqp.curvature)):
        for i in range(antennas if qcqp.pull[other].real > 0.0 else 0):
            scaled = scale(spread(directions[i, other]), get(qcqp.curvature, (other, first)))
            for j in range(i + 1):
                put(
                    factors,
                    (i, j, first),
                    get(factors, (i, j, first)) + scaled * directions[j, other].conjugate(),
                )
    choleskys(factors, first)
    value = real_sum(solve_lowers(factors, beams, first))
    solve_uppers(factors, beams, first)
    return value


@kernel(inline=True)
def _add_derivatives(qcqp: Qcqp, first: int, beams: np.ndarray) -> None:
    """Add some lanes' share of the loads and of the dual's Hessian to the tableau. Q_0 is the identity."""
    slopes, tableau, n_limits = qcqp.slopes, qcqp.tableau, len(qcqp.prices)
    for c in range(n_limits):
        load = spread(0.0)
        for i in range(len(beams)):
            total = spread(0.0) if c else get(beams, (i, first))
            for j in range(len(beams) if c else 0):
                total += get(beams, (j, first)) * qcqp.grams[c, i, j]
            put(slopes, (c, i, first), total)
            load += total * conj(get(beams, (i, first)))
        tableau[c, n_limits] += real_sum(load)
        tableau[c, c] += 2.0 * real_sum(solve_lowers(qcqp.factors, slopes[c], first))
        for d in range(c):
            overlap = spread(0.0)
            for i in range(len(beams)):
                overlap += get(slopes, (c, i, first)) * conj(get(slopes, (d, i, first)))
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
def newton_step(tableau: np.ndarray, prices: np.ndarray, step: np.ndarray) -> None:
    """Minimise the dual's quadratic model over prices above their floors, by principal pivoting."""
    n = len(prices)
    for c in range(n):
        tableau[c, c] = tableau[c, c] * (1.0 + 1e-9) + 1e-200
        residual = 1.0 - tableau[c, n]
        for d in range(n):
            residual -= tableau[c, d] * (1.0 - KEPT_SHARE) * prices[d]
        tableau[c, n] = residual
        step[1, c] = 0.0
    for _ in range(4 * n):
        worst, gain = -1, 0.0
        for c in range(n):
            if tableau[c, n] < 0.0 and tableau[c, n] ** 2 > gain * tableau[c, c] > -1e-300:
                worst, gain = c, tableau[c, n] ** 2 / tableau[c, c]
        if worst < 0:
            break
        _pivot(tableau, worst)
        step[1, worst] = 1.0 - step[1, worst]
    for c in range(n):
        rise = tableau[c, n] if step[1, c] and tableau[c, n] > 0.0 else 0.0
        step[0, c] = rise - (1.0 - KEPT_SHARE) * prices[c]


@kernel(inline=True)
def _follow_step(qcqp: Qcqp, first: int, beams: np.ndarray) -> float:
    """Move some lanes' beams with the prices, to first order. Return the squared size in the priced norm."""
    slopes, n_limits, size = qcqp.slopes, len(qcqp.prices), spread(0.0)
    for i in range(len(beams)):
        total = spread(0.0)
        for c in range(n_limits):
            total += scale(get(slopes, (c, i, first)), qcqp.step[0, c])
        put(slopes, (n_limits, i, first), total)
        size += total * conj(total)
    solve_uppers(qcqp.factors, slopes[n_limits], first)
    for i in range(len(beams)):
        put(beams, (i, first), get(beams, (i, first)) - get(slopes, (n_limits, i, first)))
    return real_sum(size)


@kernel(merged=True)
def solve_qcqp(qcqp: Qcqp, beams: np.ndarray, small_step: float) -> None:
    """Set [M, L] `beams`, starting from the prices in `qcqp` and leaving the new ones there.

    It ends with the first step that changes the beams by less than `small_step`, squared and relative.
    """
    prices, step = qcqp.prices, qcqp.step
    last_dual = math.inf
    for _ in range(MAX_NEWTON_STEPS):
        value = 0.0
        priced_limits(qcqp.grams, prices, qcqp.priced)
        for first in range(0, beams.shape[1], WIDTH):
            value += _priced_beams(qcqp, first, beams)
        dual = value
        for c in range(len(prices)):
            dual += prices[c]
        if dual > last_dual:  # The step went too far: take half of it back.
            for c in range(len(prices)):
                step[0, c] *= 0.5
                prices[c] -= step[0, c]
            continue
        last_dual = dual
        for c in range(len(prices)):
            for d in range(len(prices) + 1):
                qcqp.tableau[c, d] = 0.0
        for first in range(0, beams.shape[1], WIDTH):
            _add_derivatives(qcqp, first, beams)
        newton_step(qcqp.tableau, prices, step)
        moved = 0.0
        for first in range(0, beams.shape[1], WIDTH):
            moved += _follow_step(qcqp, first, beams)
        for c in range(len(prices)):
            prices[c] += step[0, c]
        if not moved > small_step * value:
            return
