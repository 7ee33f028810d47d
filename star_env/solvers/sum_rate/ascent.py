"""An accelerated WMMSE ascent from given beams to a local maximum of the weighted sum rate.

With the MMSE receivers u_l of the present beams, h_l = H_l^H u_l and s_l = weight_l / (1 + SINR_l), each
iteration maximises a concave quadratic model of the sum rate within the limits (see `qcqp`):

    sum_l  2 b_l Re(h_l^H w_l) - a_l |h_l^H w_l|^2 - s_l sum_(j != l) |h_l^H w_j|^2,    b_l = s_l + a_l SINR_l

Any a_l gives the model the rate's gradient. WMMSE takes a_l = s_l, which makes it a lower bound but crawls at
high SINR. Here a_l = s_l / (1 + SINR_l), and the model is built at a point extrapolated with momentum.

This is the fast path of every default step, so it has its own rates and loads, with one SU in each lane.
`docs/algorithms.md` derives it.
"""

import math
from typing import NamedTuple

import numpy as np

from star_env.common.jit import kernel
from star_env.common.lanes import WIDTH, conj, get, padded, put, real_sum, scale, spread
from star_env.model.physics import limited_row
from star_env.model.sizes import Dimensions

from ..qcqp import Qcqp, solve_qcqp
from ..side_by_side import choleskys, solve_lowers, solve_uppers

MAX_ITERATIONS = 2000
PATIENCE = 100.0
"""An ascent is given up when this many more gains like the last would not reach the rate to beat."""
NEGLIGIBLE = 1e-7
"""An SU with less than this share of the sum rate is no longer served."""


class Wmmse(NamedTuple):
    """One slot's data, the iterates, and scratch. A last axis of L has a lane for each SU or stream."""

    channels: np.ndarray
    """[rows, M]: the H_i."""
    su_channels: np.ndarray
    """[Us, M, L]: the SUs' rows again."""
    weights: np.ndarray
    """[L]."""
    beams: np.ndarray
    """[M, L]: W, the beams that are evaluated. An ascent begins and ends here."""
    accepted: np.ndarray
    """[M, L]: the last iterate that raised the rate,"""
    previous: np.ndarray
    """and the one before it."""
    interference: np.ndarray
    """[streams, Us, L]: H_l w_j, and 0 for j = l."""
    is_other: np.ndarray
    """[streams, L]: 1 for j != l."""
    receivers: np.ndarray
    """[Us, L]: the u_l."""
    covariance: np.ndarray
    """[Us, Us, L]: the Cholesky factors of the R_l."""
    sinr: np.ndarray
    """[L], in the real parts."""
    noise_gains: np.ndarray
    """[L], in the real parts: |u_l|^2."""
    loads: np.ndarray
    """[K]: |H_k W|^2, before the beams were last scaled."""
    solo_beams: np.ndarray
    """[L, M]: each SU's best beam if it is served alone. The starts are made of these."""
    solo_bounds: np.ndarray
    """[L]: an upper bound on its weighted rate then."""
    whitened: np.ndarray
    """[Us, M]: scratch for one SU's whitened channel,"""
    combiner: np.ndarray
    """[Us]: and for the receiver of its strongest mode."""


def new_wmmse(sizes: Dimensions) -> Wmmse:
    """Scratch for these sizes."""
    n_su, m, antennas, lanes = sizes.n_su, sizes.sbs_antennas, sizes.su_antennas, padded(sizes.n_su)
    return Wmmse(
        channels=np.zeros((n_su * antennas + sizes.n_limited * sizes.limited_antennas, m), complex),
        su_channels=np.zeros((antennas, m, lanes), complex),
        weights=np.zeros(n_su),
        beams=np.zeros((m, lanes), complex),
        accepted=np.zeros((m, lanes), complex),
        previous=np.zeros((m, lanes), complex),
        interference=np.zeros((n_su, antennas, lanes), complex),
        is_other=1.0 - np.eye(n_su, lanes, dtype=complex),
        receivers=np.zeros((antennas, lanes), complex),
        covariance=np.zeros((antennas, antennas, lanes), complex),
        sinr=np.zeros(lanes, complex),
        noise_gains=np.zeros(lanes, complex),
        loads=np.zeros(sizes.n_limited),
        solo_beams=np.zeros((n_su, m), complex),
        solo_bounds=np.zeros(n_su),
        whitened=np.zeros((antennas, m), complex),
        combiner=np.zeros(antennas, complex),
    )


@kernel(inline=True)
def sizes_of(wmmse: Wmmse) -> Dimensions:
    """The sizes, read off the arrays so that they are constants wherever the shapes are."""
    n_su, n_limited, su_antennas = len(wmmse.weights), len(wmmse.loads), len(wmmse.receivers)
    return Dimensions(
        n_elements=0,
        n_su=n_su,
        n_limited=n_limited,
        sbs_antennas=len(wmmse.beams),
        su_antennas=su_antennas,
        limited_antennas=(len(wmmse.channels) - n_su * su_antennas) // max(n_limited, 1),
    )


@kernel(inline=True)
def _copy_scaled(source: np.ndarray, factor: float, target: np.ndarray) -> None:
    """target <- factor source, for [M, L] beams."""
    for m in range(len(target)):
        for first in range(0, target.shape[1], WIDTH):
            put(target, (m, first), scale(get(source, (m, first)), factor))


@kernel(inline=True)
def _extrapolate(wmmse: Wmmse, momentum: float) -> None:
    """W <- accepted + momentum (accepted - previous)."""
    for m in range(len(wmmse.beams)):
        for first in range(0, wmmse.beams.shape[1], WIDTH):
            beam = get(wmmse.accepted, (m, first))
            put(wmmse.beams, (m, first), beam + scale(beam - get(wmmse.previous, (m, first)), momentum))


@kernel()
def scale_to_limits(wmmse: Wmmse) -> None:
    """W <- W / sqrt(max(|W|^2, max_k |H_k W|^2)), which just meets the tightest limit."""
    sizes, beams, power = sizes_of(wmmse), wmmse.beams, spread(0.0)
    for first in range(0, beams.shape[1], WIDTH):
        for m in range(sizes.sbs_antennas):
            beam = get(beams, (m, first))
            power += beam * conj(beam)
    worst = max(0.0, real_sum(power))
    for k in range(sizes.n_limited):
        load, row = spread(0.0), limited_row(sizes, k)
        for first in range(0, beams.shape[1], WIDTH):
            for a in range(sizes.limited_antennas):
                received = spread(0.0)
                for m in range(sizes.sbs_antennas):
                    received += get(beams, (m, first)) * wmmse.channels[row + a, m]
                load += received * conj(received)
        wmmse.loads[k] = real_sum(load)
        worst = max(worst, wmmse.loads[k])
    if worst > 0.0:
        _copy_scaled(beams, 1.0 / math.sqrt(worst), beams)


@kernel()
def _set_receivers(wmmse: Wmmse) -> None:
    """u_l <- R_l^-1 H_l w_l and SINR_l <- (H_l w_l)^H u_l, with R_l = I + sum_(j != l) H_l w_j (H_l w_j)^H.

    It is `physics.mmse_receiver` in lanes.
    """
    sizes, beams, interference = sizes_of(wmmse), wmmse.beams, wmmse.interference
    for first in range(0, beams.shape[1], WIDTH):
        for a in range(sizes.su_antennas):
            own = spread(0.0)
            for stream in range(sizes.n_su):
                total = spread(0.0)
                for m in range(sizes.sbs_antennas):
                    total += get(wmmse.su_channels, (a, m, first)) * beams[m, stream]
                unwanted = scale(total, get(wmmse.is_other, (stream, first)))
                put(interference, (stream, a, first), unwanted)
                own += total - unwanted
            put(wmmse.receivers, (a, first), own)
            for b in range(a + 1):
                total = spread(1.0 if a == b else 0.0)
                for j in range(sizes.n_su):
                    total += get(interference, (j, a, first)) * conj(get(interference, (j, b, first)))
                put(wmmse.covariance, (a, b, first), total)
        choleskys(wmmse.covariance, first)
        put(wmmse.sinr, (first,), solve_lowers(wmmse.covariance, wmmse.receivers, first))
        solve_uppers(wmmse.covariance, wmmse.receivers, first)


@kernel(inline=True)
def weighted_sum_rate(wmmse: Wmmse) -> float:
    """sum_l weight_l ln(1 + SINR_l) at W. It sets the receivers."""
    _set_receivers(wmmse)
    rate = 0.0
    for su in range(len(wmmse.weights)):
        rate += wmmse.weights[su] * math.log1p(wmmse.sinr[su].real) if wmmse.sinr[su].real else 0.0
    return rate


@kernel(inline=True)
def _build_model(sizes: Dimensions, wmmse: Wmmse, qcqp: Qcqp, rate: float, as_bound: bool) -> None:
    """Set the h_l, s_l, a_l and b_l of the present receivers. With `as_bound`, a_l is WMMSE's."""
    for first in range(0, len(qcqp.linear), WIDTH):
        energies = spread(0.0)
        for a in range(sizes.su_antennas):
            energies += get(wmmse.receivers, (a, first)) * conj(get(wmmse.receivers, (a, first)))
        put(wmmse.noise_gains, (first,), energies)
        for m in range(sizes.sbs_antennas):
            total = spread(0.0)
            for a in range(sizes.su_antennas):
                total += get(wmmse.receivers, (a, first)) * conj(get(wmmse.su_channels, (a, m, first)))
            put(qcqp.h, (m, first), total)
    power_slope = 0.0
    for su in range(sizes.n_su):
        sinr, weight = wmmse.sinr[su].real, wmmse.weights[su]
        slope = weight / (1.0 + sinr) if weight * sinr > NEGLIGIBLE * rate else 0.0
        own = slope if as_bound else slope / (1.0 + sinr)
        for first in range(0, len(qcqp.linear), WIDTH):
            is_other = get(wmmse.is_other, (su, first))
            put(qcqp.curvature, (su, first), scale(is_other, slope) + scale(spread(1.0) - is_other, own))
        qcqp.linear[su] = slope + own * sinr
        power_slope += slope * wmmse.noise_gains[su].real

    # At a stationary point the multipliers add up to sum_l s_l |u_l|^2, the rate's slope in the log power.
    multipliers, multiplier_sum = qcqp.multipliers, 0.0
    for c in range(len(multipliers)):
        multiplier_sum += multipliers[c]
    for c in range(len(multipliers)):
        multipliers[c] = power_slope * (multipliers[c] / multiplier_sum + 1e-14)


@kernel(inline=True)
def run_wmmse(sizes: Dimensions, wmmse: Wmmse, qcqp: Qcqp, tolerance: float, to_beat: float) -> float:
    """Improve `wmmse.beams` and return their rate in nats. Give up once the rate `to_beat` is out of reach.

    It stops at a gain below `tolerance`: relative under 1 nat, absolute above, where gains come slowly.
    """
    scale_to_limits(wmmse)
    _copy_scaled(wmmse.beams, 1.0, wmmse.accepted)
    rate = weighted_sum_rate(wmmse)
    successes = failures = 0  # Steps that gained, in a row; and steps without momentum that lost, in all.
    for _ in range(MAX_ITERATIONS if rate > 1e-100 else 0):
        if successes > 1:
            _extrapolate(wmmse, successes / (successes + 3.0))
            _set_receivers(wmmse)
        # After one failure the QCQP is solved exactly, and after two the model is a lower bound.
        _build_model(sizes, wmmse, qcqp, rate, failures > 1)
        solve_qcqp(qcqp, wmmse.beams, 0.1 if failures == 0 else 1e-5)
        scale_to_limits(wmmse)
        gain = weighted_sum_rate(wmmse) - rate
        converged = abs(gain) < tolerance * min(rate, 1.0)
        if gain > 0.0:
            _copy_scaled(wmmse.accepted, 1.0, wmmse.previous)
            _copy_scaled(wmmse.beams, 1.0, wmmse.accepted)
            rate, successes = rate + gain, successes + 1
            if converged or rate + PATIENCE * gain < to_beat:
                break
        else:
            _copy_scaled(wmmse.accepted, 1.0, wmmse.beams)
            _set_receivers(wmmse)
            failures, successes = failures + (successes < 2), 0
            if converged or failures > 2:
                break
    return rate
