"""The sum rate's first climbs, one from each of a few starts.

Local maxima differ in who is served and who gives way to whom. The first start serves every SU. If several
SUs then get a strong signal, each in turn starts with far more power than the others. Last, each SU starts
alone, unless a dual bound shows that it cannot win.
"""

import math
from typing import Any

import numpy as np

from star_env.common.jit import kernel
from star_env.model.linalg import cholesky, copy_scaled, energy, solve_lower, solve_upper, times
from star_env.model.physics import first_row
from star_env.model.sizes import Sizes

from .ascent import Climber, climb, sizes_of
from .qcqp import Qcqp, priced_limits

MAX_LEADERS = 8
"""Only this many SUs, the strongest, get starts of their own."""


@kernel(inline=True)
def set_grams(sizes: Sizes, channels: np.ndarray, grams: np.ndarray) -> None:
    """grams <- the Q_c of the power limit and of each PU's."""
    for i in range(sizes.sbs_antennas):
        for j in range(i + 1):
            grams[0, i, j] = grams[0, j, i] = 1.0 if i == j else 0.0
            for pu in range(sizes.n_pu):
                first, total = first_row(sizes, sizes.n_su + pu), 0j
                for a in range(sizes.pu_antennas):
                    total += channels[first + a, i].conjugate() * channels[first + a, j]
                grams[pu + 1, i, j], grams[pu + 1, j, i] = total, total.conjugate()


@kernel(inline=True)
def strongest_mode(rows: np.ndarray, mode: np.ndarray, mix: np.ndarray) -> float:
    """Power iteration: mode <- the strongest unit mix of the rows. Return its energy."""
    strongest = 0
    for a in range(len(rows)):
        if energy(rows[a]) > energy(rows[strongest]):
            strongest = a
    for m in range(len(mode)):
        mode[m] = rows[strongest, m]
    for _ in range(3):
        for a in range(len(rows)):
            total = 0j
            for m in range(len(mode)):
                total += rows[a, m].conjugate() * mode[m]
            mix[a] = total
        scale = 1.0 / math.sqrt(energy(mix) + 1e-300)
        for m in range(len(mode)):
            total = 0j
            for a in range(len(rows)):
                total += rows[a, m] * mix[a]
            mode[m] = times(total, scale)
    return energy(mode)


@kernel(inline=True)
def _aim(sizes: Sizes, climber: Climber, qcqp: Qcqp) -> None:
    """Set each SU's best beam and rate as if it were alone, with the limits merged at today's prices."""
    factor, whitened, total_price = qcqp.priced, climber.aims[sizes.n_su : -1, : sizes.sbs_antennas], 0.0
    for c in range(len(qcqp.prices)):
        total_price += qcqp.prices[c]
    priced_limits(qcqp.grams, qcqp.prices, factor)
    cholesky(factor)
    for su in range(sizes.n_su):
        for a in range(sizes.su_antennas):
            for m in range(sizes.sbs_antennas):
                whitened[a, m] = climber.channels[su * sizes.su_antennas + a, m].conjugate()
            solve_lower(factor, whitened[a])
        aim = climber.aims[su, : sizes.sbs_antennas]
        gain = strongest_mode(whitened, aim, climber.aims[-1, : sizes.su_antennas])
        climber.bounds[su] = climber.weights[su] * math.log1p(gain * total_price)
        for m in range(sizes.sbs_antennas):
            aim[m] = times(aim[m], math.sqrt(climber.bounds[su] / (gain + 1e-300)))
        solve_upper(factor, aim)


@kernel(inline=True)
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for c in range(len(source)):
        target[c] = source[c]


@kernel(inline=True)
def _is_leader(bounds: np.ndarray, su: int) -> bool:
    stronger = 0
    for other in range(len(bounds)):
        stronger += bounds[other] > bounds[su]
    return stronger < MAX_LEADERS


@kernel(inline=True)
def _runner_up(climber: Climber) -> float:
    """The second highest of the rates that the SUs with a weight could reach alone, in nats."""
    first = second = 0.0
    for su in range(len(climber.bounds)):
        rate = climber.bounds[su] / (climber.weights[su] + 1e-300)
        first, second = max(first, rate), max(second, min(first, rate))
    return second


@kernel(merged=True)
def _solve_slot(
    sizes: Sizes, climber: Climber, qcqp: Qcqp, tolerance: float, beams: np.ndarray, prices: np.ndarray
) -> tuple[float, float]:
    """Set `beams` and their `prices` for the channels and weights in `climber`.

    Return their rate, and a bound on the runner-up's, in nats.
    """
    n_su = sizes.n_su
    set_grams(sizes, climber.channels, qcqp.grams)
    for su in range(n_su):
        for a in range(sizes.su_antennas):
            for m in range(sizes.sbs_antennas):
                climber.su_channels[a, m, su] = climber.channels[su * sizes.su_antennas + a, m]
    for su in range(n_su, len(qcqp.pull)):  # An overflow in another slot may have reached the spare lanes.
        for m in range(sizes.sbs_antennas):
            climber.beams[0, m, su] = 0.0
    for c in range(len(prices)):
        prices[c] = 1.0
    best, strong, runner_up = -1.0, 0, math.inf
    for start in range(-1, 2 * n_su):
        leader, alone = start % n_su, start >= n_su
        _copy(prices, qcqp.prices)
        if start <= 0:
            _aim(sizes, climber, qcqp)
            runner_up = min(runner_up, _runner_up(climber))
        if start >= 0:
            promising = climber.bounds[leader] > 1.005 * best if alone else strong > 1
            if not (promising and _is_leader(climber.bounds, leader)):
                continue
        followers = 1.0 if start < 0 else 0.0 if alone else 0.05
        for su in range(n_su):
            for m in range(sizes.sbs_antennas):
                climber.beams[0, m, su] = times(climber.aims[su, m], 1.0 if su == leader else followers)
        rate = climb(sizes, climber, qcqp, tolerance, best)
        if rate > best:
            best, strong = rate, 0
            _copy(qcqp.prices, prices)
            for su in range(n_su):
                strong += climber.sinr[0, su].real > 1.0
                for m in range(sizes.sbs_antennas):
                    beams[su, m] = climber.beams[0, m, su]
    return best, runner_up


@kernel(inline=True)
def _set_weights(weights: np.ndarray, climber: Climber) -> float:
    """Give the climber the weights over their peak, which frees it of their unit. Return the peak."""
    peak = 1e-300
    for su in range(len(weights)):
        peak = max(peak, weights[su])
    for su in range(len(weights)):
        climber.weights[su] = weights[su] / peak
    return peak


@kernel(entry=True)
def climb_from_starts(
    climbers: Any,
    qcqps: Any,
    channels: np.ndarray,
    weights: np.ndarray,
    tolerance: float,
    beams: np.ndarray,
    prices: np.ndarray,
    runners_up: np.ndarray,
) -> float:
    """Set each slot's beams, prices and runner-up's rate. Return the highest of those rates.

    The scratch comes in sequences of one, since Numba is slow to take a bare record.
    """
    climber, qcqp, highest = climbers[0], qcqps[0], 0.0
    for slot in range(len(channels)):
        copy_scaled(channels[slot], 1.0, climber.channels)
        peak = _set_weights(weights[slot], climber)
        rate, runner_up = _solve_slot(sizes_of(climber), climber, qcqp, tolerance, beams[slot], prices[slot])
        runners_up[slot], highest = runner_up, max(highest, runner_up)
        for c in range(prices.shape[1]):
            prices[slot, c] *= peak if rate > 1e-100 else 0.0
    return highest
