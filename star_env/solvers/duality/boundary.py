"""Ascent along the Pareto boundary of the rate region, by L-BFGS.

A point is a receiver u_l for each SU that is served, and x_l, the root of its share d_l. `uplink.balance`
gives it the rates floor_l + t d_l with the best beams, exactly. So no constraint is left, and deep nulls
do not slow it at high SNR. With a_l the multiplier of rate l, scaled so that sum_l a_l d_l = 1,

    dt = sum_l a_l (d(rate_l), at fixed beams - t d(d_l)).

The value is the logarithm of a utility of the rates: their weighted sum, their weighted geometric mean, or
t itself, with the shares fixed.
"""

import math
from typing import NamedTuple

import numpy as np

from star_env.common.arrays import copy
from star_env.common.jit import kernel
from star_env.model.linalg import times
from star_env.model.sizes import Dimensions

from ..lbfgs import Lbfgs, accept, backtracked, new_lbfgs, set_direction, step_to
from .uplink import Uplink, balance

SUM, GEOMETRIC_MEAN, LOWEST = range(3)
"""The utilities."""
MEMORY, MAX_EVALUATIONS = 12, 300
PATIENCE = 20.0
"""An ascent is given up when this many more gains like the last would not reach the value to beat."""


class Boundary(NamedTuple):
    """One slot's data, a point, and scratch. Only the first n streams are in use."""

    channels: np.ndarray
    """[L, Us, M]: the SUs'."""
    weights: np.ndarray
    """[L]: the SUs', with a sum of 1."""
    users: np.ndarray
    """[L]: each stream's SU."""
    point: np.ndarray
    """For each stream x and, if Us > 1, the real and imaginary parts of u."""
    gradient: np.ndarray
    lbfgs: Lbfgs
    accepted_q: np.ndarray
    """[L]: the powers at its accepted point."""
    beam_mix: np.ndarray
    """[M]: scratch for the mix of beams whose image H_l beam_mix is a receiver's gradient."""
    elasticity: np.ndarray
    """[1]: the value's derivative in the logarithm of all limits together."""


def new_boundary(sizes: Dimensions) -> Boundary:
    """Scratch for these sizes."""
    n_su, antennas, m = sizes.n_su, sizes.su_antennas, sizes.sbs_antennas
    length = n_su * (1 + 2 * antennas)
    return Boundary(
        channels=np.zeros((n_su, antennas, m), complex),
        weights=np.zeros(n_su),
        users=np.zeros(n_su, np.int64),
        point=np.zeros(length),
        gradient=np.zeros(length),
        lbfgs=new_lbfgs(length, MEMORY),
        accepted_q=np.zeros(n_su),
        beam_mix=np.zeros(m, complex),
        elasticity=np.zeros(1),
    )


@kernel(inline=True)
def stride(antennas: int) -> int:
    """How many entries of a point belong to one stream."""
    return 1 + 2 * antennas if antennas > 1 else 1


@kernel(inline=True)
def receiver_entry(point: np.ndarray, antennas: int, stream: int, a: int) -> complex:
    """Entry a of a stream's u."""
    at = stream * stride(antennas) + 1 + 2 * a
    return complex(point[at], point[at + 1]) if antennas > 1 else 1.0 + 0j


@kernel()
def set_stream(boundary: Boundary, up: Uplink, stream: int) -> None:
    """Scale a stream's receiver to unit length, and set its g = H^H u and d = x^2."""
    point, (_, antennas, sbs_antennas) = boundary.point, boundary.channels.shape
    first, length = stream * stride(antennas), 0.0
    up.d[stream] = point[first] ** 2 + 1e-30
    for at in range(first + 1, first + stride(antennas)):
        length += point[at] ** 2
    length = 1.0 / math.sqrt(length or 1.0)
    for at in range(first + 1, first + stride(antennas)):
        point[at] *= length
    for m in range(sbs_antennas):
        total = 0j
        for a in range(antennas):
            total += boundary.channels[boundary.users[stream], a, m].conjugate() * receiver_entry(
                point, antennas, stream, a
            )
        up.g[stream, m] = total


@kernel()
def _receiver_gradient(boundary: Boundary, up: Uplink, n: int, i: int, multiplier: float) -> None:
    """Set the gradient of multiplier ln(u^H T u / u^H R u) in stream i's u, without its part along u.

    T is the covariance of all that the SU receives, and R that of its interference and noise.
    """
    antennas, mse, overlaps = boundary.channels.shape[1], up.mse[i], up.overlaps
    for m in range(len(boundary.beam_mix)):
        total = times(up.filters[i, m], up.alpha[i] * mse)
        for j in range(n):
            total -= up.filters[j, m] * times(overlaps[j, i], up.alpha[j] if j != i else 0.0)
        boundary.beam_mix[m] = total
    factor, first, along = (
        2.0 * multiplier * math.sqrt(up.q[i]) / (up.alpha[i] * mse),
        i * stride(antennas),
        0j,
    )
    for a in range(antennas):
        total = 0j
        for m in range(len(boundary.beam_mix)):
            total += boundary.channels[boundary.users[i], a, m] * boundary.beam_mix[m]
        total = times(total, factor)
        boundary.gradient[first + 1 + 2 * a], boundary.gradient[first + 2 + 2 * a] = total.real, total.imag
        along += receiver_entry(boundary.point, antennas, i, a).conjugate() * total
    for a in range(antennas):
        radial = along * receiver_entry(boundary.point, antennas, i, a)
        boundary.gradient[first + 1 + 2 * a] -= radial.real
        boundary.gradient[first + 2 + 2 * a] -= radial.imag


@kernel(inline=True)
def rate_multiplier(up: Uplink, i: int) -> float:
    """a_i = alpha_i mse_i, up to a factor that all streams share."""
    return up.alpha[i] * up.mse[i]


@kernel()
def evaluate_point(
    boundary: Boundary, up: Uplink, n: int, utility: int, t: float, exact: bool, tolerance: float
) -> tuple[float, float]:
    """Return the point's value and its t, starting from this one. Set its gradient and curvature."""
    antennas = boundary.channels.shape[1]
    for i in range(n):
        set_stream(boundary, up, i)
    t = balance(up, n, t, exact, tolerance)
    if not t > 0.0:
        return -math.inf, 0.0
    total = logs = by_t = normaliser = signals = 0.0
    for i in range(n):
        weight, rate = boundary.weights[boundary.users[i]], up.floors[i] + t * up.d[i]
        total += weight * rate
        logs += weight * math.log(rate) if utility == GEOMETRIC_MEAN else 0.0
        by_t += weight * up.d[i]
        normaliser += rate_multiplier(up, i) * up.d[i]
        signals += rate_multiplier(up, i) * (1.0 - up.mse[i])
    by_t = by_t / total if utility == SUM else 1.0 / t
    for i in range(n):
        weight, first = boundary.weights[boundary.users[i]], i * stride(antennas)
        multiplier, signal = by_t * rate_multiplier(up, i) / normaliser, 1.0 - up.mse[i]
        by_rate = weight / (total if utility == SUM else t * up.d[i])
        boundary.gradient[first] = (
            0.0 if utility == LOWEST else 2.0 * t * boundary.point[first] * (by_rate - multiplier)
        )
        curvature = (
            2.0 * (by_rate + multiplier) * t * (t * up.d[i] + (1.0 if utility == GEOMETRIC_MEAN else 0.1))
        )
        boundary.lbfgs.diagonal[first] = 1.0 / (curvature + 2.0 * t * abs(by_rate - multiplier))
        if antennas > 1:
            _receiver_gradient(boundary, up, n, i, multiplier)
        curvature = 2.0 * signal * (multiplier + signal * by_t * signals / normaliser)
        for at in range(first + 1, first + stride(antennas)):
            boundary.lbfgs.diagonal[at] = 1.0 / (curvature + 1e-6 * by_t * t / n)
    boundary.elasticity[0] = by_t / normaliser
    return math.log(total) if utility == SUM else logs if utility == GEOMETRIC_MEAN else math.log(t), t


@kernel()
def ascend_boundary(
    boundary: Boundary, up: Uplink, n: int, utility: int, t: float, exact: bool, stall: float, to_beat: float
) -> tuple[float, float]:
    """Improve the point, and return its value and its t.

    It stops when steps expected less than `stall`, or once the value `to_beat` is out of reach.
    """
    point, lbfgs, width = boundary.point, boundary.lbfgs, stride(boundary.channels.shape[1])
    length, value, start_t, step, slope, first_step = n * width, -math.inf, t, 0.0, 0.0, 1.0
    pairs, stalls, tolerance = -1, 0, math.sqrt(stall)
    for _ in range(MAX_EVALUATIONS):
        reached, t = evaluate_point(boundary, up, n, utility, start_t, exact, tolerance)
        if pairs < 0 and not reached > -math.inf:
            return reached, t
        if reached > value + 1e-4 * step * slope:  # Armijo's condition.
            is_concave = accept(lbfgs, length, pairs, point, boundary.gradient) > 1e-3 * step * slope
            pairs, first_step = (pairs + 1, 1.0) if is_concave or pairs < 0 else (0, 4.0 * first_step)
            gain, value, start_t = reached - value, reached, t
            copy(up.q, boundary.accepted_q)
            slope, step = set_direction(lbfgs, length, pairs), first_step
            stalls = stalls + 1 if slope < stall else 0
            expected = max(slope * first_step, gain if gain < math.inf else 0.0)
            if stalls > 1 or not slope > 0.01 * stall or value + PATIENCE * expected < to_beat:
                return value, t
            for j in range(length):  # A receiver turns by half a radian at most, and a share by its own size.
                most = 0.5 if j % width else 0.6 * abs(point[j]) + (0.0 if utility == GEOMETRIC_MEAN else 0.1)
                step = min(step, most / (abs(lbfgs.direction[j]) + 1e-300))
        else:
            step, first_step = backtracked(step, slope, reached - value, 0.1), 1.0
            copy(boundary.accepted_q, up.q)
            if step * slope < 0.1 * stall:
                break
        step_to(lbfgs, length, step, point)
    copy(lbfgs.point[:length], point[:length])
    return value, start_t
