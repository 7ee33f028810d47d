"""Climbing from given beams to a local maximum of the sum rate, for fixed effective channels.

Each iteration maximises a concave quadratic model of the rate within the limits, as WMMSE does.
Two changes remove WMMSE's crawl: a beam's curvature along its own signal is the rate's true one,
1 + SINR times less than WMMSE's, and the model is built at a point extrapolated with momentum.
"""

import math
from typing import NamedTuple

import numpy as np

from star_env.common.jit import kernel
from star_env.common.lanes import WIDTH, conj, get, padded, put, real_sum, scale, spread
from star_env.model.sizes import Sizes

from .qcqp import Qcqp, solve_qcqp
from .side_by_side import choleskys, solve_lowers, solve_uppers

MAX_ITERATIONS = 2000
PATIENCE = 100.0
"""A climb is given up when this many more gains like the last would not reach its rival."""
NEGLIGIBLE = 1e-7
"""An SU with less than this share of the sum rate is no longer served."""


class Climber(NamedTuple):
    """One slot's data, and scratch for the climb. A last axis of L has a lane for each SU or stream."""

    channels: np.ndarray
    """[rows, M]."""
    su_channels: np.ndarray
    """[Us, M, L]: the SUs' rows again."""
    weights: np.ndarray
    beams: np.ndarray
    """[3, M, L]: the point reached, the one before it, and the one on trial."""
    received: np.ndarray
    """[streams, Us, L]."""
    masks: np.ndarray
    """[streams, L]: 1 where it is not the SU's own stream."""
    receivers: np.ndarray
    """[Us, L]."""
    covariance: np.ndarray
    sinr: np.ndarray
    """[2, L], in the real parts: the SINRs, and the receivers' energies."""
    loads: np.ndarray
    """[K]: each PU's, before the beams were last scaled."""
    aims: np.ndarray
    """[L + Us + 1, the larger of M and Us]: each SU's starting beam, then scratch."""
    bounds: np.ndarray
    """[L]: what each SU could reach alone, at most."""


def new_climber(sizes: Sizes) -> Climber:
    """Scratch for these sizes."""
    _, n_su, n_pu, m, antennas, _ = sizes
    lanes = padded(n_su)
    return Climber(
        np.zeros((sizes.n_rows, m), complex),
        np.zeros((antennas, m, lanes), complex),
        np.zeros(n_su),
        np.zeros((3, m, lanes), complex),
        np.zeros((n_su, antennas, lanes), complex),
        1.0 - np.eye(n_su, lanes, dtype=complex),
        np.zeros((antennas, lanes), complex),
        np.zeros((antennas, antennas, lanes), complex),
        np.zeros((2, lanes), complex),
        np.zeros(n_pu),
        np.zeros((n_su + antennas + 1, max(m, antennas)), complex),
        np.zeros(n_su),
    )


@kernel(inline=True)
def sizes_of(climber: Climber) -> Sizes:
    """The sizes, read off the arrays so that they are constants wherever the shapes are."""
    (n_su, su_antennas, _), (rows, sbs_antennas) = climber.received.shape, climber.channels.shape
    n_pu = len(climber.loads)
    return Sizes(0, n_su, n_pu, sbs_antennas, su_antennas, (rows - n_su * su_antennas) // max(n_pu, 1))


@kernel(inline=True)
def _mix(
    current: np.ndarray, factor: float, previous: np.ndarray, momentum: float, target: np.ndarray
) -> None:
    """target <- current + momentum (current - previous); or with no momentum, factor current."""
    for m in range(len(target)):
        for first in range(0, target.shape[1], WIDTH):
            beam = get(current, (m, first))
            moved = (
                beam + scale(beam - get(previous, (m, first)), momentum) if momentum else scale(beam, factor)
            )
            put(target, (m, first), moved)


@kernel()
def _scale_to_limits(climber: Climber, which: np.int64) -> None:
    """Scale `climber.beams[which]` on to the tightest limit."""
    sizes, beams, worst = sizes_of(climber), climber.beams[which], 0.0
    for limit in range(sizes.n_pu + 1):
        load, first_row = spread(0.0), sizes.n_su * sizes.su_antennas + (limit - 1) * sizes.pu_antennas
        for first in range(0, beams.shape[1], WIDTH):
            for row in range(sizes.pu_antennas if limit else sizes.sbs_antennas):
                total = spread(0.0) if limit else get(beams, (row, first))
                for m in range(sizes.sbs_antennas if limit else 0):
                    total += get(beams, (m, first)) * climber.channels[first_row + row, m]
                load += total * conj(total)
        worst = max(worst, real_sum(load))
        if limit:
            climber.loads[limit - 1] = real_sum(load)
    if worst > 0.0:
        _mix(beams, 1.0 / math.sqrt(worst), beams, 0.0, beams)


@kernel()
def _set_receivers(climber: Climber, which: np.int64) -> None:
    """Set the SINRs and the MMSE receivers for `climber.beams[which]`, as `physics.mmse_receiver` does."""
    sizes, beams, received = sizes_of(climber), climber.beams[which], climber.received
    for first in range(0, beams.shape[1], WIDTH):
        for a in range(sizes.su_antennas):
            own = spread(0.0)
            for stream in range(sizes.n_su):
                total = spread(0.0)
                for m in range(sizes.sbs_antennas):
                    total += get(climber.su_channels, (a, m, first)) * beams[m, stream]
                unwanted = scale(total, get(climber.masks, (stream, first)))
                put(received, (stream, a, first), unwanted)
                own += total - unwanted
            put(climber.receivers, (a, first), own)
            for b in range(a + 1):
                total = spread(1.0 if a == b else 0.0)
                for stream in range(sizes.n_su):
                    total += get(received, (stream, a, first)) * conj(get(received, (stream, b, first)))
                put(climber.covariance, (a, b, first), total)
        choleskys(climber.covariance, first)
        put(climber.sinr, (0, first), solve_lowers(climber.covariance, climber.receivers, first))
        solve_uppers(climber.covariance, climber.receivers, first)


@kernel(inline=True)
def _rate(climber: Climber, which: np.int64) -> float:
    """The rate of `climber.beams[which]`, in nats."""
    _set_receivers(climber, which)
    rate = 0.0
    for su in range(len(climber.weights)):
        rate += (
            climber.weights[su] * math.log1p(climber.sinr[0, su].real) if climber.sinr[0, su].real else 0.0
        )
    return rate


@kernel(inline=True)
def _build_model(sizes: Sizes, climber: Climber, qcqp: Qcqp, rate: float, safe: bool) -> None:
    """Model the rate round the beams last rated, and bring the prices to the model's scale."""
    for first in range(0, len(qcqp.pull), WIDTH):
        energies = spread(0.0)
        for a in range(sizes.su_antennas):
            energies += get(climber.receivers, (a, first)) * conj(get(climber.receivers, (a, first)))
        put(climber.sinr, (1, first), energies)
        for m in range(sizes.sbs_antennas):
            total = spread(0.0)
            for a in range(sizes.su_antennas):
                total += get(climber.receivers, (a, first)) * conj(get(climber.su_channels, (a, m, first)))
            put(qcqp.directions, (m, first), total)
    worth = 0.0
    for su in range(sizes.n_su):
        sinr, weight = climber.sinr[0, su].real, climber.weights[su]
        slope = weight / (1.0 + sinr) if weight * sinr > NEGLIGIBLE * rate else 0.0
        own = slope if safe else slope / (1.0 + sinr)
        for first in range(0, len(qcqp.pull), WIDTH):
            mask = get(climber.masks, (su, first))
            put(qcqp.curvature, (su, first), scale(mask, slope) + scale(spread(1.0) - mask, own))
        qcqp.pull[su] = slope + own * sinr
        worth += slope * climber.sinr[1, su].real

    # At a stationary point the prices add up to the rate's derivative in the log of the power.
    total_price = 0.0
    for c in range(len(qcqp.prices)):
        total_price += qcqp.prices[c]
    for c in range(len(qcqp.prices)):
        qcqp.prices[c] = worth * (qcqp.prices[c] / total_price + 1e-14)


@kernel(merged=True)
def climb(sizes: Sizes, climber: Climber, qcqp: Qcqp, tolerance: float, rival: float) -> float:
    """Improve `climber.beams[0]` and return its rate. Give up once the rate `rival` is out of reach.

    It stops at a gain below `tolerance`: relative under 1 nat, absolute above, where gains come slowly.
    """
    current, previous, trial = climber.beams[0], climber.beams[1], climber.beams[2]
    _scale_to_limits(climber, np.int64(0))
    rate = _rate(climber, np.int64(0))
    streak = setbacks = 0
    for _ in range(MAX_ITERATIONS if rate > 1e-100 else 0):
        if streak > 1:
            _mix(current, 1.0, previous, streak / (streak + 3.0), trial)
            _set_receivers(climber, np.int64(2))
        # A plain step that loses is retried with an exact QCQP, then with WMMSE's safe curvature.
        _build_model(sizes, climber, qcqp, rate, setbacks > 1)
        solve_qcqp(qcqp, trial, 0.1 if setbacks == 0 else 1e-5)
        _scale_to_limits(climber, np.int64(2))
        gain = _rate(climber, np.int64(2)) - rate
        settled = abs(gain) < tolerance * min(rate, 1.0)
        if gain > 0.0:
            _mix(current, 1.0, current, 0.0, previous)
            _mix(trial, 1.0, trial, 0.0, current)
            rate, streak = rate + gain, streak + 1
            if settled or rate + PATIENCE * gain < rival:
                break
        else:
            _set_receivers(climber, np.int64(0))
            setbacks, streak = setbacks + (streak < 2), 0
            if settled or setbacks > 2:
                break
    return rate
