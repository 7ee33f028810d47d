"""Climbing from given beams to a local maximum of any goal, for fixed effective channels.

Each iteration takes the convex step of `goal_step`, from a point extrapolated with momentum, scales the
result into the limits, and keeps it if the goal itself has risen. If not, the next step is more cautious.
"""

import math
import threading
from typing import Any, NamedTuple

import numpy as np

from star_env.common.jit import kernel
from star_env.common.rules import call_rule
from star_env.model.linalg import abs2, cholesky, copy_scaled, energy, solve_lower, solve_upper, times
from star_env.model.physics import BITS_PER_NAT, first_row, mmse_receiver
from star_env.model.sizes import Sizes

from .goal import Climbed, Goal, Links
from .goal_step import Model, heard, new_model, set_totals, solve_step
from .qcqp import priced_limits
from .starts import set_grams, strongest_mode

TOLERANCE = 1e-4
MAX_ITERATIONS, MAX_SETBACKS = 400, 6
BLEND = 0.05
"""With several periods, each piece takes on this share of the pieces' mean.

Periods share no limit, so one whose pieces had room to spare would lose all its multipliers, and its beams
would wander.
"""


class _Slot(NamedTuple):
    """One row of `Links`, with the goal."""

    channels: np.ndarray
    shares: np.ndarray
    limits_w: np.ndarray
    rule: int
    constants: np.ndarray
    blend: float


class _Work(NamedTuple):
    beams: np.ndarray
    """[2, L, M]: the point before the current one, and the one on trial."""
    received: np.ndarray
    receivers: np.ndarray
    covariance: np.ndarray
    sinr: np.ndarray
    loads: np.ndarray
    """[P, K + 1]."""
    metrics: np.ndarray
    """Followed by the weights."""
    pieces: np.ndarray
    whitened: np.ndarray
    """[Us, M]."""


@kernel()
def _receive(sizes: Sizes, slot: _Slot, work: _Work, periods: np.ndarray, beams: np.ndarray) -> None:
    """Set what each antenna receives, and each period's loads."""
    for period in range(len(work.loads)):
        for c in range(sizes.n_pu + 1):
            work.loads[period, c] = 0.0
    for su in range(sizes.n_su):
        period = max(periods[su], 0)
        for row in range(work.received.shape[1]):
            total = 0j
            for m in range(sizes.sbs_antennas):
                total += slot.channels[period, row, m] * beams[su, m]
            work.received[su, row] = total
        work.loads[period, 0] += energy(beams[su])
        for pu in range(sizes.n_pu):
            first = first_row(sizes, sizes.n_su + pu)
            work.loads[period, pu + 1] += energy(work.received[su, first : first + sizes.pu_antennas])


@kernel()
def _scale_to_limits(work: _Work, periods: np.ndarray, beams: np.ndarray, also_up: bool) -> None:
    for period in range(len(work.loads)):
        worst = 0.0
        for c in range(work.loads.shape[1]):
            worst = max(worst, work.loads[period, c])
        if worst > 1.0 or (also_up and worst > 0.0):
            for c in range(work.loads.shape[1]):
                work.loads[period, c] /= worst
            for su in range(len(beams)):
                if periods[su] == period:
                    copy_scaled(beams[su : su + 1], 1.0 / math.sqrt(worst), beams[su : su + 1])
                    copy_scaled(
                        work.received[su : su + 1], 1.0 / math.sqrt(worst), work.received[su : su + 1]
                    )


@kernel()
def _rate(sizes: Sizes, slot: _Slot, work: _Work, periods: np.ndarray) -> tuple[float, int]:
    """Set the metrics and the pieces for what is received.

    Return the goal's value and its number of pieces.
    """
    n_su, metrics, pieces = sizes.n_su, work.metrics, work.pieces
    for su in range(n_su):
        work.sinr[su] = mmse_receiver(work.received, su, work.covariance, work.receivers[su])
        metrics[su] = slot.shares[max(periods[su], 0)] * BITS_PER_NAT * math.log1p(work.sinr[su])
    for c in range(sizes.n_pu + 1):
        total = 0.0
        for period in range(len(work.loads)):
            total += slot.shares[period] * work.loads[period, c]
        metrics[_metric_of(sizes, c)] = total * slot.limits_w[c]
    for i in range(pieces.shape[0]):
        for j in range(pieces.shape[1]):
            pieces[i, j] = 0.0
    count, value = call_rule(slot.rule, metrics, pieces, slot.constants), math.inf
    for j in range(pieces.shape[1] if slot.blend else 0):
        mean = 0.0
        for i in range(count):
            mean += pieces[i, j] / count
        for i in range(count):
            pieces[i, j] += slot.blend * (mean - pieces[i, j])
    for i in range(count):
        value = min(value, pieces[i, 0])
    return value, count


@kernel(inline=True)
def _metric_of(sizes: Sizes, limit: int) -> int:
    """Among limits the power comes first, and among metrics last."""
    return sizes.n_su + (limit - 1 if limit else sizes.n_pu)


@kernel()
def _mix_constraints(sizes: Sizes, slot: _Slot, work: _Work, model: Model, value: float, count: int) -> bool:
    """State the pieces and the limits in the basics. Return whether more of every signal is always better."""
    n_su, n_limits, mix, greedy = sizes.n_su, sizes.n_pu + 1, model.mix, True
    n_loads = work.loads.size
    n_pieces, basics = len(work.pieces) - 1, mix.shape[1] - 1
    for c in range(len(mix)):
        for basic in range(basics):
            mix[c, basic] = -1.0 if c >= n_pieces and basic == n_su + c - n_pieces else 0.0
        mix[c, basics] = 1.0
    for i in range(n_pieces):
        piece = work.pieces[min(i, count - 1)]
        mix[i, basics] = piece[0] - value
        for su in range(n_su):
            mix[i, su] = piece[1 + su]
            greedy = greedy and piece[1 + su] >= 0.0
        for period in range(len(work.loads)):
            for c in range(n_limits):
                slope, basic = piece[1 + _metric_of(sizes, c)], n_su + period * n_limits + c
                mix[i, basic] = share = min(slope, 0.0) * slot.shares[period] * slot.limits_w[c]
                mix[i, basic + n_loads] = max(slope, 0.0) * slot.shares[period] * slot.limits_w[c]
                mix[i, basics] -= share * work.loads[period, c]
                greedy = greedy and share == 0.0
    return greedy


@kernel()
def _model_rates(sizes: Sizes, slot: _Slot, work: _Work, model: Model, caution: float) -> float:
    """Model the rates round the beams last rated. Return the goal's derivative in the log of the power."""
    set_totals(model)
    worth = 0.0
    for su in range(sizes.n_su):
        period, sinr, direction = model.periods[su], work.sinr[su], model.directions[su]
        for m in range(sizes.sbs_antennas):
            total = 0j
            for a in range(sizes.su_antennas):
                total += (
                    slot.channels[max(period, 0), su * sizes.su_antennas + a, m].conjugate()
                    * work.receivers[su, a]
                )
            direction[m] = total
        slope = slot.shares[period] * BITS_PER_NAT / (1.0 + sinr) if period >= 0 else 0.0
        weight, bend = abs(model.totals[0, su]) * slope, 2.0 * work.pieces[-1, 1 + su] * slope * slope
        worth += weight * energy(work.receivers[su])
        for stream in range(sizes.n_su):
            if stream == su:
                gradient, curvature = slope + 0j, weight * min(caution / (1.0 + sinr), 1.0) + bend
            elif model.periods[stream] == period:
                leak = heard(direction, model.centre[stream])
                gradient, curvature = times(leak, -slope), weight + bend * abs2(leak)
            else:
                gradient, curvature = 0j, 0.0
            model.gradients[stream, su], model.curvature[stream, su] = gradient, curvature * caution
    return worth


@kernel()
def _model_wanted_loads(sizes: Sizes, slot: _Slot, work: _Work, model: Model, caution: float) -> float:
    """Set the damping of the loads that the goal wants. Return their part of the goal's derivative."""
    worth, n_limits = 0.0, sizes.n_pu + 1
    for period in range(len(work.loads)):
        for c in range(n_limits):
            at, load = period * n_limits + c, work.loads[period, c]
            wanted = model.totals[0, sizes.n_su + work.loads.size + at]
            bend = work.pieces[-1, 1 + _metric_of(sizes, c)] * (slot.shares[period] * slot.limits_w[c]) ** 2
            model.damping[at] = 2.0 * bend * load * caution + wanted * (caution - 1.0) if wanted else 0.0
            worth += wanted * load
    return worth


@kernel()
def _aim(sizes: Sizes, slot: _Slot, work: _Work, model: Model, beams: np.ndarray) -> None:
    """Point each beam at its SU, away from the PUs and the other SUs, at the amplitude in beams[:, 0]."""
    factor, whitened, antennas = model.factors[0], work.whitened, sizes.su_antennas
    for c in range(len(model.prices)):
        model.prices[c] = 1.0
    for su in range(sizes.n_su):
        period, amplitude = max(model.periods[su], 0), beams[su, 0].real
        channels = slot.channels[period]
        priced_limits(model.grams[period], model.prices, factor)
        for other in range(sizes.n_su):
            for row in range(other * antennas, (other + 1) * antennas if other != su else 0):
                for i in range(sizes.sbs_antennas):
                    for j in range(i + 1):
                        factor[i, j] += times(
                            channels[row, i].conjugate() * channels[row, j], beams[other, 0].imag
                        )
        cholesky(factor)
        for a in range(antennas):
            for m in range(sizes.sbs_antennas):
                whitened[a, m] = channels[su * antennas + a, m].conjugate()
            solve_lower(factor, whitened[a])
        aim = work.beams[1, su]
        gain = strongest_mode(whitened, aim, work.receivers[su]) + 1e-300
        for m in range(sizes.sbs_antennas):
            aim[m] = times(aim[m], amplitude * gain**-0.75 if gain > 1e-200 else 0.0)
        solve_upper(factor, aim)
    copy_scaled(work.beams[1], 1.0, beams)


@kernel()
def _climb(
    sizes: Sizes, slot: _Slot, work: _Work, model: Model, tolerance: float, current: np.ndarray
) -> float:
    """Improve the beams `current`, which are within the limits and were last received. Return their value."""
    previous, trial, periods, multipliers = work.beams[0], work.beams[1], model.periods, model.multipliers
    n_pieces, streak, setbacks = len(work.pieces) - 1, 0, 0
    value, count = _rate(sizes, slot, work, periods)
    total = 0.0
    for i in range(n_pieces):  # Only the lowest pieces matter at first.
        multipliers[i] = 1.0 if work.pieces[min(i, count - 1), 0] <= value + 3.0 * abs(value) else 1e-3
        total += multipliers[i]
    for c in range(len(multipliers)):
        multipliers[c] = multipliers[c] / total if c < n_pieces else 0.0
    for iteration in range(MAX_ITERATIONS):
        momentum, centre_value = streak / (streak + 3.0) if streak > 1 else 0.0, value
        for su in range(sizes.n_su):
            for m in range(sizes.sbs_antennas):
                change = current[su, m] - previous[su, m] if momentum else 0j
                model.centre[su, m] = current[su, m] + times(change, momentum)
        if momentum:
            _receive(sizes, slot, work, periods, model.centre)
            centre_value, count = _rate(sizes, slot, work, periods)
        greedy = _mix_constraints(sizes, slot, work, model, centre_value, count)
        caution = 4.0 ** max(setbacks - 1, 0)
        worth = _model_rates(sizes, slot, work, model, caution)
        worth += _model_wanted_loads(sizes, slot, work, model, caution)
        if not 1e-100 < worth < 1e100:
            break
        for c in range(len(multipliers)):
            share = 1e-14 if iteration else 1.0 / (sizes.n_pu + 1)
            multipliers[c] += 1e-9 if c < n_pieces else share * worth
        solve_step(model, n_pieces, worth, 1e-5 if setbacks or slot.blend else 0.03, trial)
        _receive(sizes, slot, work, periods, trial)
        _scale_to_limits(work, periods, trial, greedy)
        reached, count = _rate(sizes, slot, work, periods)
        settled = abs(reached - value) < tolerance * worth
        if reached > value:
            copy_scaled(current, 1.0, previous)
            copy_scaled(trial, 1.0, current)
            value, streak, setbacks = reached, streak + 1, max(setbacks - 1, min(setbacks, 1))
        else:
            _receive(sizes, slot, work, periods, current)
            count = _rate(sizes, slot, work, periods)[1]
            settled, setbacks, streak = settled and streak < 2 and setbacks > 0, setbacks + (streak < 2), 0
        if settled or setbacks > MAX_SETBACKS:
            break
    _receive(sizes, slot, work, periods, current)
    return _rate(sizes, slot, work, periods)[0]


@kernel(entry=True)
def _climb_slots(
    size_fields: tuple,
    links: tuple,
    goal: tuple,
    scratch: tuple,
    aims: bool,
    tolerance: float,
    climbed: tuple,
) -> None:
    sizes, work, model = Sizes(*size_fields), _Work(*scratch[0]), Model(*scratch[1])
    channels, shares, periods, weights, limits_w = links
    beams, metrics, slopes, values, prices = climbed
    n_su, n_metrics = sizes.n_su, metrics.shape[1]
    for row in range(len(beams)):
        slot = _Slot(channels[row], shares[row], limits_w[row], *goal)
        for period in range(len(slot.shares)):
            set_grams(sizes, slot.channels[period], model.grams[period])
        for su in range(n_su):
            is_on = slot.shares[periods[row, su]] > 0.0 and energy(beams[row, su]) > 0.0
            model.periods[su] = periods[row, su] if is_on else -1
            work.metrics[n_metrics + su] = weights[row, su]
            for m in range(0 if is_on else sizes.sbs_antennas):
                beams[row, su, m] = 0.0
        if aims:
            _aim(sizes, slot, work, model, beams[row])
        _receive(sizes, slot, work, model.periods, beams[row])
        _scale_to_limits(work, model.periods, beams[row], aims)
        values[row] = _climb(sizes, slot, work, model, tolerance, beams[row])
        set_totals(model)
        for i in range(n_metrics):
            metrics[row, i] = work.metrics[i]
        for i in range(n_metrics - 1):
            slopes[row, i] = model.totals[0, i] if i < n_su else -model.totals[0, i + 1]
        prices[row] = 0.0
        for c in range(work.loads.size):
            prices[row] -= model.totals[0, n_su + c]


class _Scratch(threading.local):
    """Each thread's working arrays, for the shapes that it has met. No result depends on them."""

    def __init__(self) -> None:
        self.arrays: dict[Any, tuple] = {}


_scratch = _Scratch()


def _new_scratch(sizes: Sizes, n_periods: int, n_pieces: int) -> tuple:
    _, n_su, n_pu, m, antennas, _ = sizes
    work = _Work(
        np.zeros((2, n_su, m), complex),
        np.empty((n_su, sizes.n_rows), complex),
        np.empty((n_su, antennas), complex),
        np.empty((antennas, antennas), complex),
        np.empty(n_su),
        np.empty((n_periods, n_pu + 1)),
        np.empty(2 * n_su + n_pu + 1),
        np.empty((n_pieces + 1, n_su + n_pu + 2)),
        np.empty((antennas, m), complex),
    )
    return tuple(work), tuple(new_model(n_su, n_pu + 1, n_periods, m, n_pieces))


def climb(links: Links, goal: Goal, start: np.ndarray, tolerance: float = TOLERANCE) -> Climbed:
    """Climb a goal in each of B slots. A stream that starts at zero stays off.

    Args:
        start: [B, L, M] beams; or [L] or [B, L] complex hints, from which each beam is aimed. A hint's real
            part is the stream's amplitude, and its imaginary part how far the others avoid that SU at first.
        tolerance: it stops at a gain below this, relative to what a doubling of the power would bring.
    """
    return priced_climb(links, goal, start, tolerance)[0]


def priced_climb(
    links: Links, goal: Goal, start: np.ndarray, tolerance: float = TOLERANCE
) -> tuple[Climbed, np.ndarray]:
    """`climb`, and each slot's sum of the limits' multipliers: the goal's derivative in their logarithm."""
    sizes, count = links.sizes, len(links.channels)
    key = sizes[1:], links.shares.shape[1], goal.n_pieces
    if key not in _scratch.arrays:
        if len(_scratch.arrays) > 64:
            _scratch.arrays.clear()
        _scratch.arrays[key] = _new_scratch(sizes, *key[1:])
    beams = np.empty((count, sizes.n_su, sizes.sbs_antennas), complex)
    beams[:] = start if start.ndim == 3 else start[..., None]
    users = sizes.n_su + sizes.n_pu
    climbed = beams, np.empty((count, users + 1)), np.empty((count, users)), np.empty(count), np.empty(count)
    rule = goal.rule.address, goal.constants, BLEND if goal.positive and links.shares.shape[1] > 1 else 0.0
    _climb_slots(tuple(sizes), links[1:-1], rule, _scratch.arrays[key], start.ndim < 3, tolerance, climbed)
    return Climbed(*climbed[:-1]), climbed[-1]
