"""The sum rate's first ascents, one from each of a few starts.

Local maxima differ in which SUs are served and which get the most power. The first start serves every SU. If
several then have an SINR above 0 dB, each in turn is the *leader*, and starts with far more power than the
others. Last, each SU starts alone, unless a dual bound shows that it cannot win.
"""

import math
from typing import Any

import numpy as np

from star_env.common.arrays import copy
from star_env.common.jit import kernel
from star_env.model.linalg import ridged_cholesky, solve_upper, times
from star_env.model.physics import set_grams
from star_env.model.sizes import Dimensions

from ..qcqp import Qcqp, priced_limits
from ..starts import MAX_LEADERS, strongest_mode, whiten
from .ascent import Wmmse, run_wmmse, sizes_of


@kernel(inline=True)
def _set_solo_beams(sizes: Dimensions, wmmse: Wmmse, qcqp: Qcqp) -> None:
    """Serve each SU alone, under the one limit w^H Q w <= sum_c lambda_c, which the true limits imply.

    With g the largest eigenvalue of H_l Q^-1 H_l^H and u its vector, the best beam lies along Q^-1 H_l^H u,
    and bound_l = weight_l ln(1 + g sum_c lambda_c). The beam is scaled to w^H Q w = bound_l.
    """
    factor, whitened, multiplier_sum = qcqp.merged_gram, wmmse.whitened, 0.0
    for c in range(len(qcqp.multipliers)):
        multiplier_sum += qcqp.multipliers[c]
    priced_limits(qcqp.grams, qcqp.multipliers, factor)
    ridged_cholesky(factor)
    for su in range(sizes.n_su):
        whiten(wmmse.channels[su * sizes.su_antennas :], factor, whitened)
        beam = wmmse.solo_beams[su]
        gain = strongest_mode(whitened, beam, wmmse.combiner)
        wmmse.solo_bounds[su] = wmmse.weights[su] * math.log1p(gain * multiplier_sum)
        for m in range(sizes.sbs_antennas):
            beam[m] = times(beam[m], math.sqrt(wmmse.solo_bounds[su] / (gain + 1e-300)))
        solve_upper(factor, beam)


@kernel(inline=True)
def _is_leader(bounds: np.ndarray, su: int) -> bool:
    stronger = 0
    for other in range(len(bounds)):
        stronger += bounds[other] > bounds[su]
    return stronger < MAX_LEADERS


@kernel(inline=True)
def _runner_up(wmmse: Wmmse) -> float:
    """The second highest of the rates that the SUs with a weight could reach alone, in nats."""
    first = second = 0.0
    for su in range(len(wmmse.solo_bounds)):
        rate = wmmse.solo_bounds[su] / (wmmse.weights[su] + 1e-300)
        first, second = max(first, rate), max(second, min(first, rate))
    return second


@kernel(inline=True)
def _solve_slot(
    sizes: Dimensions, wmmse: Wmmse, qcqp: Qcqp, tolerance: float, beams: np.ndarray, multipliers: np.ndarray
) -> tuple[float, float]:
    """Set `beams` and their `multipliers` for the channels and weights in `wmmse`.

    Return their rate, and a bound on the runner-up's, in nats.
    """
    n_su = sizes.n_su
    set_grams(sizes, wmmse.channels, qcqp.grams)
    for su in range(n_su):
        for a in range(sizes.su_antennas):
            for m in range(sizes.sbs_antennas):
                wmmse.su_channels[a, m, su] = wmmse.channels[su * sizes.su_antennas + a, m]
    for su in range(n_su, len(qcqp.linear)):  # Another slot's overflow may have reached the spare lanes.
        for m in range(sizes.sbs_antennas):
            wmmse.beams[m, su] = 0.0
    for c in range(len(multipliers)):
        multipliers[c] = 1.0
    best, n_strong, runner_up = -1.0, 0, math.inf
    for start in range(-1, 2 * n_su):  # All SUs alike, then each as the leader, then each alone.
        leader, alone = start % n_su, start >= n_su
        copy(multipliers, qcqp.multipliers)
        if start <= 0:
            _set_solo_beams(sizes, wmmse, qcqp)
            runner_up = min(runner_up, _runner_up(wmmse))
        if start >= 0:
            promising = wmmse.solo_bounds[leader] > 1.005 * best if alone else n_strong > 1
            if not (promising and _is_leader(wmmse.solo_bounds, leader)):
                continue
        followers = 1.0 if start < 0 else 0.0 if alone else 0.05
        for su in range(n_su):
            for m in range(sizes.sbs_antennas):
                wmmse.beams[m, su] = times(wmmse.solo_beams[su, m], 1.0 if su == leader else followers)
        rate = run_wmmse(sizes, wmmse, qcqp, tolerance, best)
        if rate > best:
            best, n_strong = rate, 0
            copy(qcqp.multipliers, multipliers)
            for su in range(n_su):
                n_strong += wmmse.sinr[su].real > 1.0
                for m in range(sizes.sbs_antennas):
                    beams[su, m] = wmmse.beams[m, su]
    return best, runner_up


@kernel(inline=True)
def _set_weights(weights: np.ndarray, wmmse: Wmmse) -> float:
    """Take on the weights over their peak, which frees the tolerance of their unit. Return the peak."""
    peak = 1e-300
    for su in range(len(weights)):
        peak = max(peak, weights[su])
    for su in range(len(weights)):
        wmmse.weights[su] = weights[su] / peak
    return peak


@kernel(entry=True)
def solve_from_starts(
    wmmses: Any,
    qcqps: Any,
    channels: np.ndarray,
    weights: np.ndarray,
    tolerance: float,
    beams: np.ndarray,
    multipliers: np.ndarray,
    runners_up: np.ndarray,
) -> float:
    """Set each slot's beams, multipliers and runner-up's rate. Return the highest of those rates.

    The scratch comes in sequences of one, since Numba is slow to take a bare record.
    """
    wmmse, qcqp, highest = wmmses[0], qcqps[0], 0.0
    for slot in range(len(channels)):
        copy(channels[slot], wmmse.channels)
        peak = _set_weights(weights[slot], wmmse)
        rate, runner_up = _solve_slot(sizes_of(wmmse), wmmse, qcqp, tolerance, beams[slot], multipliers[slot])
        runners_up[slot], highest = runner_up, max(highest, runner_up)
        for c in range(multipliers.shape[1]):
            multipliers[slot, c] *= peak if rate > 1e-100 else 0.0
    return highest
