"""The largest t at which single-antenna receivers can have the rates floor_l + t d_l, by duality.

Multipliers lambda_c, which add up to 1, merge the limits into one: Q = sum_c lambda_c Q_c. Under that limit
the downlink reaches the same rates as an uplink with noise Q and powers q_l that add up to 1:

    S = Q + sum_l q_l g_l g_l^H,    F_jl = sqrt(q_j q_l) g_j^H S^-1 g_l,    rate_l = -ln(1 - F_ll)

Newton's method finds the q that give the rates, and the multipliers at which t is least. At those the
downlink beams w_l = sqrt(alpha_l q_l) S^-1 g_l keep every limit. The problem is convex, so this is its
optimum. Rates are in nats here, and only the first n streams of each array are in use.
"""

import math
from typing import NamedTuple

import numpy as np

from star_env.common.arrays import copy
from star_env.common.jit import kernel
from star_env.model.linalg import abs2, inner, ridged_cholesky, solve_lower, solve_upper, times, vdot
from star_env.model.sizes import Dimensions

from ..qcqp import CHANGE, newton_step, priced_limits

MAX_STEPS = 150
LEAST_MULTIPLIER = 1e-15
"""It keeps Q invertible."""


class Uplink(NamedTuple):
    """One slot's data, the unknowns, and scratch."""

    grams: np.ndarray
    """[K + 1, M, M]: the Q_c."""
    g: np.ndarray
    """[L, M]: each stream's channel, as its receiver hears it."""
    floors: np.ndarray
    """[L]."""
    d: np.ndarray
    """[L]: the rate profile."""
    q: np.ndarray
    """[L]: the uplink's powers."""
    multipliers: np.ndarray
    """[K + 1]: the lambda_c."""
    noise: np.ndarray
    """[M, M]: Q."""
    factor: np.ndarray
    """[M, M]: C, the Cholesky factor of S."""
    whitened: np.ndarray
    """[L, M]: sqrt(q_l) C^-1 g_l."""
    overlaps: np.ndarray
    """[L, L]: F."""
    mse: np.ndarray
    """[L]: 1 - F_ll."""
    jacobian: np.ndarray
    """[L, L]: the Cholesky factor of J = diag(F) - |F|^2, where mse_l d(rate_l) = sum_j J_lj d(ln q_j)."""
    alpha: np.ndarray
    """[L]: J^-1 q."""
    log_step: np.ndarray
    """[L]: Newton's step in ln q."""
    by_t: np.ndarray
    """[L]: the derivative of its right-hand side in t."""
    filters: np.ndarray
    """[L, M]: f_l = sqrt(q_l) S^-1 g_l, the uplink's MMSE filters."""
    filter_slopes: np.ndarray
    """[K + 1, L, M]: how each filter turns with lambda_c, whitened. It is solved in place from Q_c f_l."""
    by_multiplier: np.ndarray
    """[K + 1, L]: d(ln q) / d(lambda_c) at fixed rates. It is solved in place from f_l^H Q_c f_l."""
    loads: np.ndarray
    """[K + 1]: the downlink's."""
    tableau: np.ndarray
    """[K + 1, K + 2]: the dual's Hessian, with the loads as a last column."""
    multiplier_step: np.ndarray
    """[2, K + 1]: that of `qcqp.newton_step`."""


def new_uplink(sizes: Dimensions) -> Uplink:
    """Scratch for these sizes."""
    n_su, n_limits, m = sizes.n_su, sizes.n_limited + 1, sizes.sbs_antennas
    return Uplink(
        grams=np.zeros((n_limits, m, m), complex),
        g=np.zeros((n_su, m), complex),
        floors=np.zeros(n_su),
        d=np.zeros(n_su),
        q=np.zeros(n_su),
        multipliers=np.zeros(n_limits),
        noise=np.zeros((m, m), complex),
        factor=np.zeros((m, m), complex),
        whitened=np.zeros((n_su, m), complex),
        overlaps=np.zeros((n_su, n_su), complex),
        mse=np.zeros(n_su),
        jacobian=np.zeros((n_su, n_su)),
        alpha=np.zeros(n_su),
        log_step=np.zeros(n_su),
        by_t=np.zeros(n_su),
        filters=np.zeros((n_su, m), complex),
        filter_slopes=np.zeros((n_limits, n_su, m), complex),
        by_multiplier=np.zeros((n_limits, n_su)),
        loads=np.zeros(n_limits),
        tableau=np.zeros((n_limits, n_limits + 1)),
        multiplier_step=np.zeros((2, n_limits)),
    )


@kernel(inline=True)
def normalise(values: np.ndarray, n: int) -> None:
    """Scale the first n values to a sum of 1."""
    total = 0.0
    for i in range(n):
        total += values[i]
    for i in range(n):
        values[i] /= total


@kernel()
def set_noise(up: Uplink) -> None:
    """Q <- sum_c lambda_c Q_c, with the multipliers scaled to a sum of 1."""
    normalise(up.multipliers, len(up.multipliers))
    for c in range(len(up.multipliers)):
        up.multipliers[c] = max(up.multipliers[c], LEAST_MULTIPLIER)
    priced_limits(up.grams, up.multipliers, up.noise)


@kernel()
def set_multipliers(up: Uplink, multipliers: np.ndarray) -> None:
    """Take on these multipliers, and their Q."""
    copy(multipliers, up.multipliers)
    set_noise(up)


@kernel()
def set_overlaps(up: Uplink, n: int) -> None:
    """Set C, F and the mean squared errors for the powers q."""
    g, factor, whitened, antennas = up.g, up.factor, up.whitened, len(up.factor)
    for j in range(n):
        amplitude = math.sqrt(up.q[j])
        for m in range(antennas):
            whitened[j, m] = times(g[j, m], amplitude)
    for m in range(antennas):
        for k in range(m + 1):
            total = up.noise[m, k]
            for j in range(n):
                total += whitened[j, m] * whitened[j, k].conjugate()
            factor[m, k] = total
    ridged_cholesky(factor)
    for m in range(antennas):
        for j in range(n):
            total = whitened[j, m]
            for k in range(m):
                total -= factor[m, k] * whitened[j, k]
            whitened[j, m] = times(total, factor[m, m].real)
    for j in range(n):
        for i in range(j + 1):
            total = vdot(whitened[j], whitened[i])
            up.overlaps[i, j], up.overlaps[j, i] = total.conjugate(), total
        up.mse[j] = max(1.0 - up.overlaps[j, j].real, 1e-15)


@kernel(inline=True)
def _factor_jacobian(up: Uplink, n: int) -> None:
    """As `linalg.cholesky`, for the real matrix J."""
    factor = up.jacobian
    for i in range(n):
        pivot = up.mse[i] * up.overlaps[i, i].real
        floor = 1e-15 * pivot + 1e-300
        for j in range(i):
            entry = -abs2(up.overlaps[i, j])
            for k in range(j):
                entry -= factor[i, k] * factor[j, k]
            factor[i, j] = entry = entry * factor[j, j]
            pivot -= entry * entry
        factor[i, i] = 1.0 / math.sqrt(max(pivot, floor))


@kernel()
def _solve_jacobian(factor: np.ndarray, n: int, vector: np.ndarray) -> None:
    """vector <- J^-1 vector."""
    for i in range(n):
        entry = vector[i]
        for k in range(i):
            entry -= factor[i, k] * vector[k]
        vector[i] = entry * factor[i, i]
    for i in range(n - 1, -1, -1):
        entry = vector[i]
        for k in range(i + 1, n):
            entry -= factor[k, i] * vector[k]
        vector[i] = entry * factor[i, i]


@kernel()
def _power_step(up: Uplink, n: int, t: float) -> tuple[float, float]:
    """Newton's step for ln SINR_l(q) = ln(exp(floor_l + t d_l) - 1) and sum q = 1.

    Return the new t, and the size of the step in ln q.
    """
    _factor_jacobian(up, n)
    copy(up.q, up.alpha)
    _solve_jacobian(up.jacobian, n, up.alpha)
    shortfall = slope = 0.0
    for i in range(n):
        signal, target = up.overlaps[i, i].real, math.expm1(min(up.floors[i] + t * up.d[i], 100.0))
        up.log_step[i] = up.mse[i] * signal * math.log(target * up.mse[i] / signal)
        up.by_t[i] = up.mse[i] * signal * up.d[i] * (1.0 + 1.0 / target)
        shortfall += up.alpha[i] * up.log_step[i]
        slope += up.alpha[i] * up.by_t[i]
    change = -shortfall / slope
    for i in range(n):
        up.log_step[i] += change * up.by_t[i]
    _solve_jacobian(up.jacobian, n, up.log_step)
    size = abs(change) / t
    for i in range(n):
        size = max(size, abs(up.log_step[i]))
    return t + change if change > -0.5 * t else 0.25 * t * t / -change, size


@kernel()
def set_filters(up: Uplink, n: int) -> None:
    """f_l <- sqrt(q_l) S^-1 g_l."""
    for i in range(n):
        copy(up.whitened[i], up.filters[i])
        solve_upper(up.factor, up.filters[i])


@kernel()
def _set_loads(up: Uplink, n: int) -> float:
    """Set the downlink's loads, sum_l w_l^H Q_c w_l, and return the largest. Q_0 is the identity."""
    worst, antennas = 0.0, len(up.factor)
    for c in range(len(up.multipliers)):
        load = 0.0
        for i in range(n):
            quadratic = 0.0
            for m in range(antennas):
                total = 0j if c else up.filters[i, m]
                for k in range(antennas if c else 0):
                    total += up.grams[c, m, k] * up.filters[i, k]
                up.filter_slopes[c, i, m] = total
                quadratic += inner(up.filters[i, m], total)
            up.by_multiplier[c, i] = quadratic
            load += up.alpha[i] * quadratic
        up.loads[c], worst = load, max(worst, load)
    return worst


@kernel(inline=True)
def _slope_along(up: Uplink, step: np.ndarray) -> float:
    """The dual's derivative along a step of the multipliers. Its gradient is the loads."""
    slope = 0.0
    for c in range(len(step)):
        slope += step[c] * (up.loads[c] - 1.0)
    return slope


@kernel()
def _multiplier_step(up: Uplink, n: int) -> float:
    """Newton's step in lambda, for the least power that gives these rates, and the q that follow it.

    With D_c the derivative of S in lambda_c, the Hessian is 2 sum_l Re(D_c w_l)^H P_l (D_d w_l), where P_l is
    S^-1 without its part along g_l.
    """
    filter_slopes, whitened, tableau, antennas = up.filter_slopes, up.whitened, up.tableau, len(up.factor)
    for c in range(len(up.multipliers)):
        _solve_jacobian(up.jacobian, n, up.by_multiplier[c])
        for i in range(n):
            slope = filter_slopes[c, i]
            solve_lower(up.factor, slope)
            for j in range(n):
                amount = times(up.overlaps[j, i], up.by_multiplier[c, j] if j != i else 0.0)
                for m in range(antennas):
                    slope[m] += whitened[j, m] * amount
            along = times(vdot(whitened[i], slope), 1.0 / up.overlaps[i, i].real)
            for m in range(antennas):
                slope[m] -= whitened[i, m] * along
        for other in range(c + 1):
            total = 0.0
            for i in range(n):
                for m in range(antennas):
                    total += up.alpha[i] * inner(filter_slopes[c, i, m], filter_slopes[other, i, m])
            tableau[c, other] = tableau[other, c] = 2.0 * total + 1.0  # The 1 holds sum lambda.
        tableau[c, c] += 1e-7 * (1.0 + up.loads[c] ** 2)
        tableau[c, -1] = up.loads[c]
    newton_step(tableau, up.multipliers, up.multiplier_step)
    step, total = up.multiplier_step[CHANGE], 0.0
    for c in range(len(step)):
        total += up.multipliers[c] + step[c]
    for c in range(len(step)):
        step[c] = (up.multipliers[c] + step[c]) / total - up.multipliers[c]
    return abs(_slope_along(up, step))


@kernel()
def balance(up: Uplink, n: int, t: float, exact: bool, tolerance: float) -> float:
    """Return the largest t, starting from this one and the q and multipliers in `up`; 0 if none is found.

    Unless `exact`, the multipliers stay, and the result is an upper bound. It stops when ln q is within
    `tolerance`, and no load is that far above 1. The filters and alpha are then those of the result.
    """
    slope, step, least = math.inf, up.multiplier_step[CHANGE], 1e-7 * t if up.floors[0] > 0.0 else 0.0
    for _ in range(MAX_STEPS):
        normalise(up.q, n)
        set_overlaps(up, n)
        t, size = _power_step(up, n, t)
        if not (t > least and size < math.inf):
            break
        excess = 0.0
        if size < (0.3 if exact else tolerance):
            set_filters(up, n)
            excess = _set_loads(up, n) - 1.0 if exact else 0.0
        if size < tolerance and excess < tolerance:
            return t
        if size < min(0.3, 0.5 * excess):
            share = 1.0
            if _slope_along(up, step) < -0.9 * slope:  # The step went too far: take half of it back.
                share, slope = -1.0, 0.5 * slope
                for c in range(len(step)):
                    step[c] *= 0.5
            else:
                slope = _multiplier_step(up, n)
            for c in range(len(step)):
                up.multipliers[c] += share * step[c]
                for i in range(n if share > 0.0 else 0):
                    up.log_step[i] += up.by_multiplier[c, i] * step[c]
            set_noise(up)
        for i in range(n):  # To second order this is exp, and it tames the long steps at high SNR.
            change = abs(up.log_step[i])
            growth = min(1.0 + change * (1.0 + min(0.5 * change, 1.0)), 1e3)
            up.q[i] *= growth if up.log_step[i] > 0.0 else 1.0 / growth
    return 0.0
