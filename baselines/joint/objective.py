"""The smooth objective of `joint`, and its gradient in the coefficients and the beams together.

The beams are divided by the root of a p-norm of the K + 1 loads, so the problem has no constraint left
but the surface's own. A goal of several pieces becomes their soft minimum. Each load and piece has an
`emphasis`: set from the multipliers, it makes both exact at a moderate p.

A point is the (2, N) coefficients and the (L, M) beams, flat. It may go on with two more entries: how far
each period backs off from its limits, and the angle whose squared cosine is the first period's share.
"""

import math

import numpy as np

from star_env.common.jit import kernel
from star_env.common.rules import call_rule
from star_env.model.linalg import copy_scaled, energy, times
from star_env.model.physics import BITS_PER_NAT, first_row, mmse_receiver
from star_env.model.sizes import Sizes

from .landscape import Landscape, backpropagate, propagate

__all__ = ["Landscape", "log_rate", "split_point"]
SHARE, GAIN, BY_SHARE, WORTH = range(4)
"""The rows of `Landscape.per_period`."""


@kernel(inline=True)
def split_point(sizes: Sizes, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """View a flat point as (2, N) coefficients, (L, M) beams, and what follows."""
    cut = 2 * sizes.n_elements
    end = cut + sizes.n_su * sizes.sbs_antennas
    return (
        point[:cut].reshape((2, sizes.n_elements)),
        point[cut:end].reshape((sizes.n_su, sizes.sbs_antennas)),
        point[end:],
    )


@kernel(inline=True)
def _p_norm(values: np.ndarray, sharpness: float) -> float:
    """Return the p-norm of positive values, and overwrite each with its share. p must be a power of two."""
    peak, total = 0.0, 0.0
    for i in range(len(values)):
        peak = max(peak, values[i])
    for i in range(len(values)):
        share, power = values[i] / peak, 1.0
        while power < sharpness:
            share, power = share * share if share > 1e-30 else 0.0, 2.0 * power
        values[i], total = share, total + share
    for i in range(len(values)):
        values[i] /= total
    while sharpness > 1.0:
        total, sharpness = math.sqrt(total), sharpness / 2.0
    return peak * total


@kernel(inline=True)
def _metric_of(sizes: Sizes, limit: int) -> int:
    return sizes.n_su + (limit - 1 if limit else sizes.n_pu)


@kernel(inline=True)
def _set_metrics(sizes: Sizes, land: Landscape, beams: np.ndarray, sharpness: float) -> None:
    """Scale what is received into the soft limits, from each period's back-off in its GAIN, and rate it."""
    n_limits, loads, periods = sizes.n_pu + 1, land.loads[0], land.per_period
    for c in range(len(loads)):
        loads[c] = 1e-200
    for su in range(sizes.n_su):
        first = land.periods[su] * n_limits
        loads[first] += energy(beams[su])
        for pu in range(sizes.n_pu):
            row = first_row(sizes, sizes.n_su + pu)
            loads[first + pu + 1] += energy(land.received[su, row : row + sizes.pu_antennas])
    for c in range(len(loads)):
        land.shares[c] = loads[c] * land.emphasis[c]
    for c in range(n_limits):
        land.metrics[_metric_of(sizes, c)] = 0.0
    for period in range(periods.shape[1]):
        first = period * n_limits
        back_off = math.exp(-periods[GAIN, period]) if periods[GAIN, period] else 1.0
        gain = back_off / _p_norm(land.shares[first : first + n_limits], sharpness)
        periods[GAIN, period] = gain = gain if loads[first] > 1e-200 else 0.0
        for c in range(n_limits):
            land.metrics[_metric_of(sizes, c)] += (
                periods[SHARE, period] * gain * loads[first + c] * land.limits_w[c]
            )
    for su in range(sizes.n_su):
        copy_scaled(
            land.received[su : su + 1], math.sqrt(periods[GAIN, land.periods[su]]), land.received[su : su + 1]
        )
    for su in range(sizes.n_su):
        is_on = energy(beams[su]) > 0.0
        sinr = mmse_receiver(land.received, su, land.covariance, land.receivers[su]) if is_on else 0.0
        land.per_su[0, su], land.per_su[1, su] = sinr, BITS_PER_NAT * math.log1p(sinr) if sinr else 0.0
        land.metrics[su] = periods[SHARE, land.periods[su]] * land.per_su[1, su]


@kernel(inline=True)
def soft_goal(land: Landscape, sharpness: float) -> float:
    """Return the soft minimum of the pieces, and leave its gradient in the metrics in their last row."""
    pieces, unit, first = land.pieces, land.unit[0], land.loads.shape[1]
    for i in range(pieces.shape[0]):
        for j in range(pieces.shape[1]):
            pieces[i, j] = 0.0
    count = call_rule(land.rule, land.metrics, pieces, land.constants)
    shares, lowest = land.shares[first : first + count], math.inf
    for i in range(count):
        if not (unit or pieces[i, 0] > 1e-200):
            return -math.inf
        shares[i] = pieces[i, 0] / unit if unit else math.log(pieces[i, 0])
        lowest = min(lowest, shares[i])
    for i in range(count):
        shares[i] = land.emphasis[first + i] * math.exp(lowest - shares[i]) if count > 1 else 1.0
    value = lowest - math.log(_p_norm(shares, sharpness)) if count > 1 else lowest
    for j in range(1, pieces.shape[1]):
        total = 0.0
        for i in range(count):
            total += shares[i] * pieces[i, j] / (unit or pieces[i, 0])
        pieces[-1, j] = total
    return value


@kernel(inline=True)
def _set_slopes(sizes: Sizes, land: Landscape) -> None:
    """From the gradient in the metrics, set that in what is received, in the loads and in the periods."""
    by_metric = land.pieces[-1, 1:]
    periods = land.per_period
    antennas = sizes.su_antennas
    n_limits = sizes.n_pu + 1
    for period in range(periods.shape[1]):
        periods[BY_SHARE, period] = periods[WORTH, period] = 0.0
    for su in range(sizes.n_su):
        period, sinr, receiver = land.periods[su], land.per_su[0, su], land.receivers[su]
        slope = by_metric[su] * periods[SHARE, period] * BITS_PER_NAT / (1.0 + sinr) if sinr else 0.0
        periods[BY_SHARE, period] += by_metric[su] * land.per_su[1, su]
        periods[WORTH, period] += slope * energy(receiver) if sinr else 0.0
        slope *= 2.0 * math.sqrt(periods[GAIN, period])
        for stream in range(sizes.n_su):
            factor = 1.0 + 0j if stream == su else 0j
            for a in range(antennas if stream != su and sinr else 0):
                factor -= receiver[a].conjugate() * land.received[stream, su * antennas + a]
            for a in range(antennas):
                land.slopes[stream, su * antennas + a] = times(receiver[a] * factor, slope) if sinr else 0j
    for period in range(periods.shape[1]):
        first, share, gain = period * n_limits, periods[SHARE, period], periods[GAIN, period]
        for c in range(n_limits):
            by_load = by_metric[_metric_of(sizes, c)] * land.limits_w[c] * gain
            periods[BY_SHARE, period] += by_load * land.loads[0, first + c]
            periods[WORTH, period] += by_load * share * land.loads[0, first + c]
            land.loads[1, first + c] = by_load * share
        for c in range(first, first + n_limits):
            land.loads[1, c] -= periods[WORTH, period] * land.shares[c] / land.loads[0, c]
    for su in range(sizes.n_su):
        period = land.periods[su]
        unscale = 2.0 / math.sqrt(periods[GAIN, period] + 1e-300)
        for pu in range(sizes.n_pu):
            by_load = land.loads[1, period * n_limits + pu + 1] * unscale
            for row in range(first_row(sizes, sizes.n_su + pu), first_row(sizes, sizes.n_su + pu + 1)):
                land.slopes[su, row] = times(land.received[su, row], by_load)


@kernel(inline=True)
def log_rate(
    sizes: Sizes, land: Landscape, sharpness: float, point: np.ndarray, gradient: np.ndarray
) -> float:
    """Return the goal, as a logarithm if it is positive, and set its gradient.

    A logarithm is as easy to climb at -60 dB as at 60 dB.
    """
    coefficients, beams, extras = split_point(sizes, point)
    by_coefficient, by_beam, by_extra = split_point(sizes, gradient)
    periods, stretch = land.per_period, math.sqrt(2.0 * sizes.n_elements)
    back_off, angle = (
        (times(extras[0], 1.0 / stretch), extras[1].real / stretch) if len(extras) else (0j, 0.0)
    )
    periods[SHARE, 0], periods[GAIN, 0] = 1.0, back_off.real**2
    if periods.shape[1] > 1:
        periods[SHARE, 0] = math.cos(angle) ** 2
        periods[SHARE, 1] = math.sin(angle) ** 2
        periods[GAIN, 1] = back_off.imag**2
    for i in range(len(gradient)):
        gradient[i] = 0.0
    propagate(sizes, land, coefficients, beams)
    _set_metrics(sizes, land, beams, sharpness)
    value = soft_goal(land, sharpness)
    if value == -math.inf:
        return value
    _set_slopes(sizes, land)
    for su in range(sizes.n_su):
        if energy(beams[su]) > 0.0:
            copy_scaled(
                beams[su : su + 1],
                2.0 * land.loads[1, land.periods[su] * (sizes.n_pu + 1)],
                by_beam[su : su + 1],
            )
            backpropagate(sizes, land, coefficients, su, by_coefficient, by_beam[su])
    if len(extras):
        second = back_off.imag * periods[WORTH, -1] if periods.shape[1] > 1 else 0.0
        by_extra[0] = times(complex(back_off.real * periods[WORTH, 0], second), -2.0 / stretch)
        by_extra[1] = math.sin(2.0 * angle) * (periods[BY_SHARE, -1] - periods[BY_SHARE, 0]) / stretch
    return value
