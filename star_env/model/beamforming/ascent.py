"""Climbing from given beams to a local maximum of the sum rate, for fixed effective channels.

Each iteration maximises a concave quadratic model of the rate within the limits, as WMMSE does.
Two changes remove WMMSE's crawl: a beam's curvature along its own signal is the rate's true one,
1 + SINR times less than WMMSE's, and the model is built at a point extrapolated with momentum.
"""

import math
from typing import NamedTuple

import numpy as np

from star_env.common.jit import kernel
from star_env.model.linalg import copy_scaled, energy, times
from star_env.model.physics import it_load, mmse_receiver, receive
from star_env.model.sizes import Sizes

from .qcqp import Qcqp, solve_qcqp

MAX_ITERATIONS = 2000
PATIENCE = 100.0
"""A climb is given up when this many more gains like the last would not reach its rival."""
NEGLIGIBLE = 1e-7
"""An SU with less than this share of the sum rate is no longer served."""


class Climber(NamedTuple):
    """One slot's data, and scratch for the climb."""

    channels: np.ndarray
    weights: np.ndarray
    beams: np.ndarray
    """[3, L, M]: the point reached, the one before it, and the one on trial."""
    received: np.ndarray
    receivers: np.ndarray
    covariance: np.ndarray
    sinr: np.ndarray
    loads: np.ndarray
    aims: np.ndarray
    """[L + Us, M]: each SU's starting beam, then scratch."""
    bounds: np.ndarray
    """[L]: what each SU could reach alone, at most."""


def new_climber(sizes: Sizes) -> Climber:
    """Scratch for these sizes."""
    rows = sizes.n_rows
    return Climber(
        np.empty((rows, sizes.sbs_antennas), complex),
        np.empty(sizes.n_su),
        np.empty((3, sizes.n_su, sizes.sbs_antennas), complex),
        np.empty((sizes.n_su, rows), complex),
        np.empty((sizes.n_su, sizes.su_antennas), complex),
        np.empty((sizes.su_antennas, sizes.su_antennas), complex),
        np.empty(sizes.n_su),
        np.empty(sizes.n_pu),
        np.empty((sizes.n_su + sizes.su_antennas, sizes.sbs_antennas), complex),
        np.empty(sizes.n_su),
    )


@kernel(inline=True)
def sizes_of(climber: Climber) -> Sizes:
    """The sizes, read off the arrays so that they are constants wherever the shapes are."""
    (n_su, su_antennas), (rows, sbs_antennas) = climber.receivers.shape, climber.channels.shape
    n_pu = len(climber.loads)
    return Sizes(0, n_su, n_pu, sbs_antennas, su_antennas, (rows - n_su * su_antennas) // max(n_pu, 1))


@kernel()
def _scale_to_limits(climber: Climber, which: np.int64) -> None:
    """Scale `climber.beams[which]` on to the tightest limit, and set what each antenna receives."""
    sizes, beams, received = sizes_of(climber), climber.beams[which], climber.received
    receive(climber.channels, beams, received)
    worst = 0.0
    for su in range(sizes.n_su):
        worst += energy(beams[su])
    for pu in range(sizes.n_pu):
        climber.loads[pu] = it_load(sizes, received, pu)
        worst = max(worst, climber.loads[pu])
    if worst > 0.0:
        copy_scaled(beams, 1.0 / math.sqrt(worst), beams)
        copy_scaled(received, 1.0 / math.sqrt(worst), received)


@kernel()
def _rate(climber: Climber) -> float:
    """Set the SINRs and receivers for what is received, and return the rate in nats."""
    rate = 0.0
    for su in range(len(climber.sinr)):
        climber.sinr[su] = mmse_receiver(climber.received, su, climber.covariance, climber.receivers[su])
        rate += climber.weights[su] * math.log1p(climber.sinr[su])
    return rate


@kernel(inline=True)
def _build_model(sizes: Sizes, climber: Climber, qcqp: Qcqp, rate: float, safe: bool) -> None:
    """Model the rate round the beams last rated, and bring the prices to the model's scale."""
    worth = 0.0
    for su in range(sizes.n_su):
        sinr, weight = climber.sinr[su], climber.weights[su]
        slope = weight / (1.0 + sinr) if weight * sinr > NEGLIGIBLE * rate else 0.0
        for other in range(sizes.n_su):
            qcqp.curvature[other, su] = slope
        qcqp.curvature[su, su] = slope if safe else slope / (1.0 + sinr)
        qcqp.pull[su] = slope + qcqp.curvature[su, su] * sinr
        for m in range(sizes.sbs_antennas):
            total = 0j
            for a in range(sizes.su_antennas):
                total += (
                    climber.channels[su * sizes.su_antennas + a, m].conjugate() * climber.receivers[su, a]
                )
            qcqp.directions[su, m] = total
        worth += slope * energy(climber.receivers[su])
    # At a stationary point the prices add up to the rate's derivative in the log of the power.
    total_price = 0.0
    for c in range(len(qcqp.prices)):
        total_price += qcqp.prices[c]
    for c in range(len(qcqp.prices)):
        qcqp.prices[c] = worth * (qcqp.prices[c] / total_price + 1e-14)


@kernel(inline=True)
def _extrapolate(current: np.ndarray, previous: np.ndarray, momentum: float, ahead: np.ndarray) -> None:
    for su in range(current.shape[0]):
        for m in range(current.shape[1]):
            ahead[su, m] = current[su, m] + times(current[su, m] - previous[su, m], momentum)


@kernel(merged=True)
def climb(sizes: Sizes, climber: Climber, qcqp: Qcqp, tolerance: float, rival: float) -> float:
    """Improve `climber.beams[0]` and return its rate. Give up once the rate `rival` is out of reach.

    It stops at a gain below `tolerance`: relative under 1 nat, absolute above, where gains come slowly.
    """
    current, previous, trial = climber.beams[0], climber.beams[1], climber.beams[2]
    su_channels = climber.channels[: sizes.n_su * sizes.su_antennas]
    _scale_to_limits(climber, np.int64(0))
    rate = _rate(climber)
    streak = setbacks = 0
    for _ in range(MAX_ITERATIONS if rate > 1e-100 else 0):
        if streak > 1:
            _extrapolate(current, previous, streak / (streak + 3.0), trial)
            receive(su_channels, trial, climber.received)
            _rate(climber)
        # A plain step that loses is retried with an exact QCQP, then with WMMSE's safe curvature.
        _build_model(sizes, climber, qcqp, rate, setbacks > 1)
        solve_qcqp(qcqp, trial, 0.1 if setbacks == 0 else 1e-5)
        _scale_to_limits(climber, np.int64(2))
        gain = _rate(climber) - rate
        settled = abs(gain) < tolerance * min(rate, 1.0)
        if gain > 0.0:
            copy_scaled(current, 1.0, previous)
            copy_scaled(trial, 1.0, current)
            rate, streak = rate + gain, streak + 1
            if settled or rate + PATIENCE * gain < rival:
                break
        else:
            receive(su_channels, current, climber.received)
            _rate(climber)
            setbacks, streak = setbacks + (streak < 2), 0
            if settled or setbacks > 2:
                break
    return rate
