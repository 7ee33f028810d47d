"""The convex step of the beamformer solve, taken in its K + 1 multipliers.

    maximise  sum_l 2 Re(b_l^H w_l) - w_l^H A_l w_l    s.t.  sum_l w_l^H Q_c w_l <= 1,  c = 0..K

Q_0 = I is the power limit, and Q_k = H_k^H H_k the IT limit of PU k. For given multipliers, here
called prices, w_l = (A_l + sum_c price_c Q_c)^-1 b_l; Newton's method finds the prices.
"""

import math
from typing import NamedTuple

import numpy as np

from star_env.common.jit import kernel
from star_env.model.linalg import abs2, cholesky, inner, solve_lower, solve_upper, times

MAX_NEWTON_STEPS = 30
KEPT_SHARE = 0.03
"""A step leaves each price at least this share of itself, so the priced matrix stays invertible."""


class Qcqp(NamedTuple):
    """One step's data and scratch. A_l = sum_j curvature[l, j] h_j h_j^H and b_l = pull[l] h_l."""

    grams: np.ndarray
    """[K + 1, M, M]: the Q_c."""
    directions: np.ndarray
    """[L, M]: the h_l."""
    curvature: np.ndarray
    pull: np.ndarray
    prices: np.ndarray
    factors: np.ndarray
    """[L, M, M]: C_l, the Cholesky factor of A_l + sum_c price_c Q_c."""
    slopes: np.ndarray
    """[L, K + 2, M]: C_l^-1 Q_c w_l, and a spare row."""
    tableau: np.ndarray
    """[K + 1, K + 2]: the dual's Hessian, then the loads."""
    step: np.ndarray
    """[2, K + 1]: the change of each price, and whether it is off its floor."""


def new_qcqp(n_su: int, n_limits: int, antennas: int) -> Qcqp:
    return Qcqp(
        np.empty((n_limits, antennas, antennas), complex),
        np.empty((n_su, antennas), complex),
        np.empty((n_su, n_su)),
        np.empty(n_su),
        np.empty(n_limits),
        np.empty((n_su, antennas, antennas), complex),
        np.empty((n_su, n_limits + 1, antennas), complex),
        np.empty((n_limits, n_limits + 1)),
        np.empty((2, n_limits)),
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
def _priced_beam(qcqp: Qcqp, su: int, beam: np.ndarray) -> float:
    """Set the best beam at the current prices, and return b^H w."""
    factor, directions = qcqp.factors[su], qcqp.directions
    priced_limits(qcqp.grams, qcqp.prices, factor)
    for other in range(len(directions)):
        if qcqp.curvature[su, other] > 0.0:
            for i in range(len(beam)):
                scaled = times(directions[other, i], qcqp.curvature[su, other])
                for j in range(i + 1):
                    factor[i, j] += scaled * directions[other, j].conjugate()
    cholesky(factor)
    for i in range(len(beam)):
        beam[i] = times(directions[su, i], qcqp.pull[su])
    solve_lower(factor, beam)
    value = 0.0
    for i in range(len(beam)):
        value += abs2(beam[i])
    solve_upper(factor, beam)
    return value


@kernel(inline=True)
def _add_derivatives(qcqp: Qcqp, su: int, beam: np.ndarray) -> None:
    """Add one beam's share of the loads and of the dual's Hessian to the tableau."""
    slopes, tableau, n_limits = qcqp.slopes[su], qcqp.tableau, len(qcqp.prices)
    for c in range(n_limits):
        load = 0.0
        for i in range(len(beam)):
            total = 0j
            for j in range(len(beam)):
                total += qcqp.grams[c, i, j] * beam[j]
            slopes[c, i] = total
            load += inner(beam[i], total)
        tableau[c, n_limits] += load
        solve_lower(qcqp.factors[su], slopes[c])
    for c in range(n_limits):
        for d in range(c + 1):
            overlap = 0.0
            for i in range(len(beam)):
                overlap += inner(slopes[c, i], slopes[d, i])
            tableau[c, d] += 2.0 * overlap
            tableau[d, c] = tableau[c, d]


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
def _follow_step(qcqp: Qcqp, su: int, beam: np.ndarray) -> float:
    """Move a beam with the prices, to first order. Return the move's squared size in the priced norm."""
    slopes, n_limits = qcqp.slopes[su], len(qcqp.prices)
    size = 0.0
    for i in range(len(beam)):
        total = 0j
        for c in range(n_limits):
            total += times(slopes[c, i], qcqp.step[0, c])
        slopes[n_limits, i] = total
        size += abs2(total)
    solve_upper(qcqp.factors[su], slopes[n_limits])
    for i in range(len(beam)):
        beam[i] -= slopes[n_limits, i]
    return size


@kernel(merged=True)
def solve_qcqp(qcqp: Qcqp, beams: np.ndarray, small_step: float) -> None:
    """Set `beams`, starting from the prices in `qcqp` and leaving the new ones there.

    It ends with the first step that changes the beams by less than `small_step`, squared and relative.
    """
    prices, step = qcqp.prices, qcqp.step
    last_dual = math.inf
    for _ in range(MAX_NEWTON_STEPS):
        value = 0.0
        for su in range(len(beams)):
            if qcqp.pull[su] > 0.0:
                value += _priced_beam(qcqp, su, beams[su])
            else:
                for i in range(beams.shape[1]):
                    beams[su, i] = 0.0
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
        for su in range(len(beams)):
            if qcqp.pull[su] > 0.0:
                _add_derivatives(qcqp, su, beams[su])
        newton_step(qcqp.tableau, prices, step)
        moved = 0.0
        for su in range(len(beams)):
            if qcqp.pull[su] > 0.0:
                moved += _follow_step(qcqp, su, beams[su])
        for c in range(len(prices)):
            prices[c] += step[0, c]
        if not moved > small_step * value:
            return
