"""The adjoint of `step.take_step`, in its symbols. The cap on the prices counts as a constant.

For a move y = C K^T f with the derivative y', and z = C y', the multipliers are
m = (K C K^T + slack)^-1 (f' + K z). Then wanted' = m and slack' = -m f, C changes as (y' - K^T m)^T C K^T f
does, and K as f^T K (z - C K^T m) - m^T K y.
"""

import math
from typing import NamedTuple

import numpy as np

from star_env.common.jit import kernel
from star_env.model.linalg import abs2, dot, energy, inner, solve_lower, solve_upper, times
from star_env.model.sizes import Sizes

from .dense import solve
from .point import Ground, Point, along_element, factor_slope, halves, normalise_back
from .slot import Slot, add_multiple, clear, overlap
from .step import (
    BEAM_STEP,
    ELEMENT_STEP,
    GATE,
    GATE_SCALE,
    GROWTH,
    LEAKAGE,
    MEAN_PULL,
    OWN_PRICE,
    PRICE,
    SOFTNESS,
    Step,
    level_beams,
    move_for,
    pull_of,
)


class Slopes(NamedTuple):
    """Derivatives in the fields of a `Step`. Those in the knobs are in their logarithms."""

    knobs: np.ndarray
    beams: np.ndarray
    heard: np.ndarray
    onward: np.ndarray
    """[L, N]: only the SUs' depend on the point."""
    waves: np.ndarray
    multipliers: np.ndarray
    pairs: np.ndarray
    """[3, 2 N + L M] scratch."""
    receiver: np.ndarray
    """[Us] scratch."""


def new_slopes(step: Step) -> Slopes:
    """Room for the sizes of `step`."""
    like = (
        step.knobs,
        step.beams,
        step.heard,
        step.waves,
        step.waves,
        step.forces,
        step.pairs,
        step.filters[0, 0],
    )
    return Slopes(*map(np.empty_like, like))


@kernel()
def _set_multipliers(
    sizes: Sizes, slot: Slot, step: Step, factor: np.ndarray, after: Point, by_after: Point, slopes: Slopes
) -> None:
    """Set m, and leave z in `slopes.pairs[0]`. The stiffness adds to z, since it follows from K^T f."""
    n = sizes.n_elements
    pull, _ = halves(sizes, step.pairs[0])
    z_setting, z_beam = halves(sizes, slopes.pairs[0])
    move_for(sizes, step, by_after.pair, slopes.pairs[0])
    mean, common = step.scalars[MEAN_PULL], 0.0
    for element in range(n):
        common += by_after.stiffness[element] / after.stiffness[element] * along_element(pull, pull, element)
    for element in range(n):
        share = (by_after.stiffness[element] / after.stiffness[element] - common / (n * mean)) / mean
        z_setting[0, element] += times(pull[0, element], share)
        z_setting[1, element] += times(pull[1, element], share)
    for q in range(len(step.owners)):
        moved, onward = z_setting[slot.sides[step.owners[q]]], step.onward[q]
        for element in range(n):
            step.spare[element] = moved[element] * onward[element]
        for stream in range(sizes.n_su):
            change = dot(step.spare[:n], step.waves[stream]) + dot(step.heard[q], z_beam[stream])
            strained = times(step.forces[q, stream], 2.0 * by_after.strain[step.owners[q]])
            slopes.multipliers[q, stream] = change + strained
    solve(factor, slopes.multipliers)


@kernel()
def _add_map_slopes(
    sizes: Sizes, slot: Slot, step: Step, sign: float, forces: np.ndarray, move: np.ndarray, slopes: Slopes
) -> None:
    """Add the derivatives of sign forces^T K move in what K is made of."""
    setting, beams = halves(sizes, move)
    for q in range(len(step.owners)):
        moved, onward = setting[slot.sides[step.owners[q]]], step.onward[q]
        for stream in range(sizes.n_su):
            force, wave, by_wave = times(forces[q, stream], sign), step.waves[stream], slopes.waves[stream]
            for n in range(sizes.n_elements):
                by_wave[n] += force * (onward[n] * moved[n]).conjugate()
            for n in range(sizes.n_elements if q < sizes.n_su else 0):
                slopes.onward[q, n] += force * (wave[n] * moved[n]).conjugate()
            for m in range(sizes.sbs_antennas):
                slopes.heard[q, m] += force * beams[stream, m].conjugate()


@kernel()
def _surface_metric_back(
    sizes: Sizes, ground: Ground, point: Point, step: Step, rest: np.ndarray, by: Point
) -> tuple[float, float]:
    """Of rest^T C pull over the surface. Return the derivatives in the log step size and the softness."""
    pull, _ = halves(sizes, step.pairs[0])
    other, _ = halves(sizes, rest)
    by_setting, _ = halves(sizes, by.pair)
    by_size = by_softness = 0.0
    for n in range(sizes.n_elements):
        by_reach = 0.0
        for t in range(len(step.tangents)):
            maps, tangent = ground.tangents[t], step.tangents[t]
            first, second = along_element(tangent, pull, n), along_element(tangent, other, n)
            by_reach += first * second * step.reaches[n]
            top = times(times(other[0, n], first) + times(pull[0, n], second), step.reaches[n])
            low = times(times(other[1, n], first) + times(pull[1, n], second), step.reaches[n])
            for side in range(2):
                x, y = maps[:, 2 * side], maps[:, 2 * side + 1]
                by_setting[side, n] += complex(
                    x[0] * top.real + x[1] * top.imag + x[2] * low.real + x[3] * low.imag,
                    y[0] * top.real + y[1] * top.imag + y[2] * low.real + y[3] * low.imag,
                )
        by_size += 2.0 * by_reach
        by_softness -= 2.0 * by_reach * math.log(point.stiffness[n] + 0.1)
        by.stiffness[n] = -2.0 * by_reach * step.scalars[SOFTNESS] / (point.stiffness[n] + 0.1)
    return by_size, by_softness


@kernel()
def _beam_metric_back(sizes: Sizes, step: Step, rest: np.ndarray, slopes: Slopes) -> None:
    """The same over the beams. It overwrites `rest` and the pull."""
    n = sizes.n_elements
    m = sizes.sbs_antennas
    beams = step.beams.reshape(-1)
    by_beam = slopes.beams.reshape(-1)
    pull, other = step.pairs[0, 2 * n :], rest[2 * n :]
    radials = level_beams(step, pull), level_beams(step, other)
    for which, (first, second) in enumerate(((pull, other), (other, pull))):
        outward = 0.0
        for i in range(len(beams)):
            outward += inner(beams[i], second[i]) * step.reaches[n + i // m]
        for i in range(len(beams)):
            whole = first[i] + times(beams[i], radials[which])
            by_beam[i] -= times(whole, outward) + times(second[i], step.reaches[n + i // m] * radials[which])
    for su in range(sizes.n_su):
        by_reach = overlap(pull[su * m : (su + 1) * m], other[su * m : (su + 1) * m]).real
        slopes.knobs[su, BEAM_STEP] = by_reach * step.reaches[n + su]
        add_multiple(2.0 * by_reach * step.knobs[su, BEAM_STEP] + 0j, step.beams[su], slopes.beams[su])


@kernel()
def _aims_back(sizes: Sizes, step: Step, slopes: Slopes) -> None:
    n_su, by_leakage = sizes.n_su, 0.0
    for q in range(len(step.owners)):  # The SUs' listeners come first, and the leakage is the PUs'.
        for stream in range(n_su):
            if q != stream:
                by_log_slack = (
                    -inner(slopes.multipliers[q, stream], step.forces[q, stream]) * step.slack[q, stream]
                )
                slopes.knobs[step.owners[q], PRICE] -= by_log_slack
                by_leakage += by_log_slack / step.scalars[LEAKAGE]
    for q in range(len(step.owners)):
        for stream in range(n_su):
            signal, multiplier = step.signals[q, stream], slopes.multipliers[q, stream]
            by_signal = times(signal, 2.0 * by_leakage / max(sizes.n_pu, 1) * (q >= n_su)) - multiplier
            if q == stream:
                power = energy(step.beams[q]) + 1e-20
                by_log_slack = -inner(multiplier, step.forces[q, q]) * step.slack[q, q]
                by_own = by_log_slack / (abs2(signal) + 1e-4 * power + 1e-12)
                slopes.knobs[q, OWN_PRICE] = -by_log_slack
                slopes.knobs[q, GROWTH] = inner(multiplier, signal) * step.knobs[q, GROWTH]
                by_signal = times(multiplier, step.knobs[q, GROWTH]) + times(signal, 2.0 * by_own)
                add_multiple(
                    2.0 * (1e-4 * by_own - by_log_slack / power) + 0j, step.beams[q], slopes.beams[q]
                )
            for m in range(sizes.sbs_antennas):
                slopes.heard[q, m] += by_signal * step.beams[stream, m].conjugate()
                slopes.beams[stream, m] += by_signal * step.heard[q, m].conjugate()


@kernel()
def _listeners_back(sizes: Sizes, slot: Slot, point: Point, step: Step, slopes: Slopes, by: Point) -> None:
    n_su, antennas, back = sizes.n_su, sizes.su_antennas, slopes.receiver
    for q in range(n_su, len(step.owners)):
        add_multiple(1.0 + 0j, slopes.heard[q], by.effective[n_su * (antennas - 1) + q])
    for su in range(n_su):
        first, receiver, unit = su * antennas, step.filters[0, su], step.filters[1, su]
        for m in range(sizes.sbs_antennas):
            slopes.beams[su, m] += overlap(slot.feed[m], slopes.waves[su])
        for a in range(antennas):
            add_multiple(unit[a], slopes.heard[su], by.effective[first + a])
            back[a] = overlap(slopes.heard[su], point.effective[first + a])
            back[a] += overlap(slopes.onward[su], slot.onward[first + a])
        normalise_back(unit, 1.0 / math.sqrt(energy(receiver) + 1e-20), back)
        solve_lower(step.covariances[su], back)
        solve_upper(step.covariances[su], back)
        for stream in range(n_su):
            received = step.received[stream, first : first + antennas]
            in_receiver, in_back = overlap(receiver, received), overlap(back, received)
            for a in range(antennas):
                slope = back[a] if stream == su else -back[a] * in_receiver - receiver[a] * in_back
                for m in range(sizes.sbs_antennas):
                    by.effective[first + a, m] += slope * step.beams[stream, m].conjugate()
                    slopes.beams[stream, m] += slope * point.effective[first + a, m].conjugate()


@kernel()
def take_step_back(
    sizes: Sizes,
    slot: Slot,
    ground: Ground,
    points: tuple[Point, Point, Point, Point],
    outputs: np.ndarray,
    step: Step,
    factor: np.ndarray,
    slopes: Slopes,
    by_output: np.ndarray,
) -> None:
    """From the derivatives in the raw pair and the tension, set those in the point before and in the outputs.

    `points` are those before and after, and then the derivatives in each. Those before start at zero.
    """
    (point, after, by, by_after), n, n_su = points, sizes.n_elements, sizes.n_su
    z, rest, returned = slopes.pairs[0], slopes.pairs[1], slopes.pairs[2]
    for zeroed in (slopes.beams, slopes.heard, slopes.onward, slopes.waves):
        clear(zeroed.reshape(-1))
    for user in range(len(outputs)):
        slopes.knobs[user, PRICE] = 0.0
    add_multiple(1.0 + 0j, by_after.pair[: 2 * n], by.pair[: 2 * n])
    add_multiple(1.0 + 0j, by_after.pair[2 * n :], slopes.beams.reshape(-1))

    _set_multipliers(sizes, slot, step, factor, after, by_after, slopes)
    pull_of(sizes, slot, step, slopes.multipliers, rest)
    move_for(sizes, step, rest, returned)
    for i in range(len(z)):
        z[i], rest[i] = z[i] - returned[i], by_after.pair[i] - rest[i]
    _add_map_slopes(sizes, slot, step, 1.0, step.forces, z, slopes)
    _add_map_slopes(sizes, slot, step, -1.0, slopes.multipliers, step.pairs[1], slopes)
    by_size, by_softness = _surface_metric_back(sizes, ground, point, step, rest, by)
    _beam_metric_back(sizes, step, rest, slopes)
    _aims_back(sizes, step, slopes)
    _listeners_back(sizes, slot, point, step, slopes, by)

    normalise_back(step.beams.reshape(-1), step.scalars[GATE_SCALE], slopes.beams.reshape(-1))
    beams, by_beam = halves(sizes, point.pair)[1], halves(sizes, by.pair)[1]
    for su in range(n_su):
        root = math.sqrt(step.knobs[su, GATE])
        slopes.knobs[su, GATE] = 0.5 * root * overlap(beams[su], slopes.beams[su]).real
        add_multiple(root + 0j, slopes.beams[su], by_beam[su])
    for user in range(len(outputs)):
        for knob in range(5 if user < n_su else 1):
            by_output[user, knob] = slopes.knobs[user, knob] * factor_slope(outputs[user, knob])
        if user < n_su:
            by_output[user, 5] = by_size * factor_slope(step.scalars[ELEMENT_STEP]) / (2 * n_su)
        else:
            by_output[user, 5] = by_softness * (1.0 - step.scalars[SOFTNESS] ** 2) / sizes.n_pu
