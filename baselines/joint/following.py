"""Beams that follow the surface: a change of variables for strong signals.

Any move of the surface breaks the nulls between users, so free beams make a narrow, curved valley. Here a
point holds xi_s in place of each beam, and

    x_s = C_s^-H xi_s,    w_s = argmin_w |w - x_s|^2 + |Z w - Z0 x_s|^2,    Z = L H(v)

So the signals that L picks out stay as they were on the surface where Z was Z0, the *anchor*, and C_s
evens out the curvature in xi_s. `anchors.py` sets L, Z0 and the C_s before each run of L-BFGS.
"""

import math
from typing import NamedTuple

import numpy as np

from star_env.common.arrays import clear, copy
from star_env.common.jit import kernel
from star_env.common.rules import call_back
from star_env.common.structs import struct
from star_env.model.linalg import inner, ridged_cholesky, solve_lower, solve_upper, times, vdot

from .cascade import backpropagate_channels, set_channels
from .model import Model, Variables


class Following(NamedTuple):
    """The change of variables in each of P periods, and its working arrays. Z has up to R rows."""

    callback: int
    """The address of the `Callback` that sets a new anchor."""
    gain: float
    """An active surface's v is this times sech(theta) u, in the units of the cascade."""
    rows: np.ndarray
    """[paths]: each one's row of H."""
    ranks: np.ndarray
    """[P]: how many rows of Z are in use; -1 while there is no anchor, and w = xi."""
    weights: np.ndarray
    """[P, R, R]: L."""
    anchored: np.ndarray
    """[P, R, M]: Z0."""
    factors: np.ndarray
    """[S, M, M]: the C_s, as `cholesky` leaves them."""
    coefficients: np.ndarray
    """(2, N): v."""
    by_coefficient: np.ndarray
    channels: np.ndarray
    """[P, R, M]: H."""
    by_channel: np.ndarray
    """[R, M], for one period at a time."""
    z: np.ndarray
    """[P, R, M]."""
    by_z: np.ndarray
    grams: np.ndarray
    """[P, R, R]: the Cholesky factor of B = I + Z Z^H."""
    beams: np.ndarray
    """[S, M]: the w_s."""
    errors: np.ndarray
    """[S, R]: e_s = Z0 x_s - Z w_s."""
    by_error: np.ndarray
    """[R], for one stream at a time."""

    @staticmethod
    def empty(
        callback: int, gain: float, rows: np.ndarray, n_periods: int, n_streams: int, m: int, n: int
    ) -> "Following":
        """New arrays, with no anchor. The paths have these `rows`, and there are n elements."""
        r = int(rows.max(initial=-1)) + 1
        tall, square = (n_periods, r, m), (n_periods, r, r)
        shapes = square, tall, (n_streams, m, m), (2, n), (2, n), tall, (r, m), tall, (r, m), square
        arrays = [np.zeros(shape, complex) for shape in (*shapes, (n_streams, m), (n_streams, r), r)]
        return Following(callback, gain, rows, np.zeros(n_periods, np.int64), *arrays)


FREE = struct(Following.empty(0, 1.0, np.zeros(0, np.int64), 0, 0, 0, 0))
"""For beams that do not follow."""


@kernel()
def _add_product(matrix: np.ndarray, vector: np.ndarray, factor: float, target: np.ndarray) -> None:
    """target += factor matrix vector, in the first rows."""
    for i in range(len(target)):
        total = 0j
        for j in range(len(vector)):
            total += matrix[i, j] * vector[j]
        target[i] += times(total, factor)


@kernel()
def _add_adjoint(matrix: np.ndarray, vector: np.ndarray, factor: float, target: np.ndarray) -> None:
    """target += factor matrix^H vector, of the first rows."""
    for i in range(len(vector)):
        entry = times(vector[i], factor)
        for j in range(len(target)):
            target[j] += matrix[i, j].conjugate() * entry


@kernel()
def _solve(factor: np.ndarray, vector: np.ndarray) -> None:
    """vector <- (C C^H)^-1 vector."""
    solve_lower(factor, vector)
    solve_upper(factor, vector)


@kernel(inline=True)
def _share(attenuations: np.ndarray, n: int) -> float:
    """sech(theta_n), or 1 for a passive surface."""
    return 1.0 / math.cosh(attenuations.view(np.float64)[n]) if len(attenuations) else 1.0


def follow(model: Model, variables: Variables, exponent: float) -> int:
    """Set w_s = x_s + Z^H e_s, with e_s = B^-1 (Z0 - Z) x_s."""
    following, cascade, periods = model.following, model.cascade, model.limits.periods
    setting, xi, _, _, attenuations = variables
    for n in range(setting.shape[1]):
        gain = following.gain * _share(attenuations, n)
        for side in range(2):
            following.coefficients[side, n] = times(setting[side, n], gain)
    copy(xi, following.beams)
    for period in range(len(following.ranks)):
        rank, channels, z = following.ranks[period], following.channels[period], following.z[period]
        is_open, gram = cascade.is_open[period], following.grams[period]
        set_channels(cascade, model.signals, following.rows, following.coefficients, is_open, channels)
        if rank < 0:
            continue
        for i in range(rank):
            clear(z[i])
            for row in range(len(channels)):
                weight = following.weights[period, i, row]
                for m in range(z.shape[1] if weight else 0):
                    z[i, m] += weight * channels[row, m]
            for j in range(i + 1):
                gram[i, j] = vdot(z[j], z[i]) + (1.0 if i == j else 0.0)
        ridged_cholesky(gram[:rank])
        for stream in range(len(xi)):
            if periods[stream] == period:
                beam, error = following.beams[stream], following.errors[stream, :rank]
                solve_upper(following.factors[stream], beam)
                clear(error)
                _add_product(following.anchored[period], beam, 1.0, error)
                _add_product(z, beam, -1.0, error)
                _solve(gram, error)
                _add_adjoint(z, error, 1.0, beam)
    return 0


def differentiate_following(model: Model, variables: Variables, gradient: Variables) -> int:
    """Turn by_w into by_xi, and add what acts through Z to the gradients in the setting and attenuations.

    With k_s = B^-1 Z by_w_s and p_s = by_w_s - Z^H k_s: by_x_s = p_s + Z0^H k_s, and
    by_Z = sum_s e_s p_s^H - k_s w_s^H.
    """
    following, cascade, periods = model.following, model.cascade, model.limits.periods
    (by_setting, by_beam, _, _, by_attenuation), attenuations = gradient, variables.attenuations
    by_z, by_v, by_channel = following.by_z, following.by_coefficient, following.by_channel
    clear(by_v)
    for period in range(len(following.ranks)):
        rank, z = following.ranks[period], following.z[period]
        if rank < 0:
            return 0
        clear(by_z)
        clear(by_channel)
        for stream in range(len(by_beam)):
            if periods[stream] == period:
                k, p, beam = following.by_error[:rank], by_beam[stream], following.beams[stream]
                clear(k)
                _add_product(z, p, 1.0, k)
                _solve(following.grams[period], k)
                _add_adjoint(z, k, -1.0, p)
                for i in range(rank):
                    for m in range(len(p)):
                        by_z[i, m] += (
                            following.errors[stream, i] * p[m].conjugate() - k[i] * beam[m].conjugate()
                        )
                _add_adjoint(following.anchored[period], k, 1.0, p)
                solve_lower(following.factors[stream], p)
        for i in range(rank):
            for row in range(len(by_channel)):
                weight = following.weights[period, i, row].conjugate()
                for m in range(by_z.shape[1] if weight else 0):
                    by_channel[row, m] += weight * by_z[i, m]
        backpropagate_channels(
            cascade, model.signals, following.rows, by_channel, cascade.is_open[period], by_v
        )
    theta, by_theta = attenuations.view(np.float64), by_attenuation.view(np.float64)
    for n in range(by_v.shape[1]):
        gain = following.gain * _share(attenuations, n)
        for side in range(2):
            by_setting[side, n] += times(by_v[side, n], gain)
            if len(theta):
                by_theta[n] -= math.tanh(theta[n]) * inner(by_v[side, n], following.coefficients[side, n])
    return 0


def set_anchor(model: Model, variables: Variables, least_amplitude: float) -> int:
    """At the point that was last evaluated."""
    return call_back(model.following.callback)
