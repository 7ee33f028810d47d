"""The adjoint of `step.take_step`, in its symbols. The floor on the damping counts as a constant.

A prime marks a derivative of the loss, and f the multipliers. For move = P J^T f and z = P move',

    r' = (J P J^T + diag(damping))^-1 (f' + J z),    damping' = -r' f

P has the derivative of (move' - J^T r')^T P gradient, and J that of f^T J (z - P J^T r') - r'^T J move.
"""

import math
from typing import NamedTuple

import numpy as np

from star_env.common.jit import kernel
from star_env.model.linalg import abs2, dot, energy, inner, solve_lower, solve_upper, times
from star_env.model.sizes import Sizes

from .dense import solve
from .outputs import BEAM_STEP, GATE, GROWTH, OWN_PENALTY, PENALTY, POOLED, log_factor_slope, pooled_outputs
from .point import Point, split
from .projection import FeasibleSet
from .slot import Slot, cascade
from .step import (
    Step,
    apply_transpose,
    leakage,
    mean_square_gradient,
    precondition,
    receiver_row,
    remove_radial,
)
from .vectors import add_conjugate, add_multiple, clear, element_inner, normalise_back, vdot


class Adjoints(NamedTuple):
    """The derivatives in the fields of a `Step` that have the same names, and scratch."""

    hyperparameters: np.ndarray
    """In their logarithms."""
    beams: np.ndarray
    effective: np.ndarray
    onward: np.ndarray
    """[L, N]: only the SUs' depend on the point."""
    incident: np.ndarray
    combiner: np.ndarray
    """[Us]: one SU's. It is carried back in place, to that in H_l w_l."""
    residuals: np.ndarray
    """[Q, L]: r'."""
    gradient: np.ndarray
    """z. Once r' is known, z - P J^T r'."""
    transposed: np.ndarray
    """J^T r'. Once that is preconditioned, move' - J^T r'."""
    preconditioned: np.ndarray
    """P J^T r'."""


def new_adjoints(step: Step) -> Adjoints:
    """Scratch for the sizes of `step`."""
    return Adjoints(
        hyperparameters=np.empty_like(step.hyperparameters),
        beams=np.empty_like(step.beams),
        effective=np.empty_like(step.effective),
        onward=np.empty_like(step.incident),
        incident=np.empty_like(step.incident),
        combiner=np.empty(step.combiners.shape[1], complex),
        residuals=np.empty_like(step.multipliers),
        gradient=np.empty_like(step.gradient),
        transposed=np.empty_like(step.gradient),
        preconditioned=np.empty_like(step.gradient),
    )


@kernel()
def _solve_back(
    sizes: Sizes, slot: Slot, step: Step, factor: np.ndarray, after: Point, grad_after: Point, grad: Adjoints
) -> None:
    """Set z and r'. The `gradient_norms` add to z, and the `multiplier_energy` gives f'."""
    n, norms, grad_norms = sizes.n_elements, after.gradient_norms, grad_after.gradient_norms
    (gradient, _), (z_coefficients, z_beams) = split(sizes, step.gradient), split(sizes, grad.gradient)
    precondition(sizes, step, grad_after.variables, grad.gradient)
    mean, common = mean_square_gradient(sizes, step), 0.0
    for element in range(n):
        common += grad_norms[element] / norms[element] * element_inner(gradient, gradient, element)
    for element in range(n):
        share = (grad_norms[element] / norms[element] - common / (n * mean)) / mean
        z_coefficients[0, element] += times(gradient[0, element], share)
        z_coefficients[1, element] += times(gradient[1, element], share)
    for q in range(len(step.users)):
        cascade(slot, step.users[q], step.onward[q], z_coefficients, step.onward_change)
        grad_energy = grad_after.multiplier_energy[step.users[q]]
        for stream in range(sizes.n_su):
            change = dot(step.onward_change, step.incident[stream]) + dot(step.effective[q], z_beams[stream])
            grad.residuals[q, stream] = change + times(step.multipliers[q, stream], 2.0 * grad_energy)
    solve(factor, grad.residuals)


@kernel()
def _jacobian_back(
    sizes: Sizes, slot: Slot, step: Step, sign: float, left: np.ndarray, right: np.ndarray, grad: Adjoints
) -> None:
    """Add the derivatives of sign left^T J right in the h_q, g_q and a_l that J is made of."""
    (coefficients, beams), product = split(sizes, right), step.onward_change
    for q in range(len(step.users)):
        cascade(slot, step.users[q], step.onward[q], coefficients, product)
        for stream in range(sizes.n_su):
            weight = times(left[q, stream], sign)
            add_conjugate(weight, product, grad.incident[stream])
            add_conjugate(weight, beams[stream], grad.effective[q])
        for stream in range(sizes.n_su if q < sizes.n_su else 0):
            cascade(slot, q, step.incident[stream], coefficients, product)
            add_conjugate(times(left[q, stream], sign), product, grad.onward[q])


@kernel()
def _surface_preconditioner_back(
    sizes: Sizes,
    feasible: FeasibleSet,
    point: Point,
    step: Step,
    exponent: float,
    left: np.ndarray,
    grad_point: Point,
) -> tuple[float, float]:
    """Of left^T P gradient over the elements. Return the derivatives in the log step and the exponent."""
    (gradient, _), (other, _) = split(sizes, step.gradient), split(sizes, left)
    grad_v, _ = split(sizes, grad_point.variables)
    grad_log_step = grad_exponent = 0.0
    for n in range(sizes.n_elements):
        squared_step, grad_log_squared = step.squared_steps[n], 0.0
        for t in range(len(step.tangents)):
            linear_map, tangent = feasible.tangents[t], step.tangents[t]
            first, second = element_inner(tangent, gradient, n), element_inner(tangent, other, n)
            grad_log_squared += first * second * squared_step
            grad_t = times(times(other[0, n], first) + times(gradient[0, n], second), squared_step)
            grad_r = times(times(other[1, n], first) + times(gradient[1, n], second), squared_step)
            a, b, c, d = grad_t.real, grad_t.imag, grad_r.real, grad_r.imag
            for side in range(2):
                x, y = linear_map[:, 2 * side], linear_map[:, 2 * side + 1]
                grad_v[side, n] += complex(
                    x[0] * a + x[1] * b + x[2] * c + x[3] * d, y[0] * a + y[1] * b + y[2] * c + y[3] * d
                )
        grad_log_step += 2.0 * grad_log_squared
        grad_exponent -= 2.0 * grad_log_squared * math.log(point.gradient_norms[n] + 0.1)
        grad_point.gradient_norms[n] = -2.0 * grad_log_squared * exponent / (point.gradient_norms[n] + 0.1)
    return grad_log_step, grad_exponent


@kernel()
def _beam_preconditioner_back(sizes: Sizes, step: Step, left: np.ndarray, grad: Adjoints) -> None:
    """The same over the beams. It takes the radial parts out of `left` and the gradient."""
    n, m = sizes.n_elements, sizes.sbs_antennas
    beams, grad_beams, squared_steps = step.beams.reshape(-1), grad.beams.reshape(-1), step.squared_steps[n:]
    gradient, other = step.gradient[2 * n :], left[2 * n :]
    for first, radial, second in (
        (gradient, remove_radial(step.beams, gradient), other),
        (other, remove_radial(step.beams, other), gradient),
    ):
        outward = 0.0
        for i in range(len(beams)):
            outward += inner(beams[i], second[i]) * squared_steps[i // m]
        for i in range(len(beams)):
            whole = first[i] + times(beams[i], radial)
            grad_beams[i] -= times(whole, outward) + times(second[i], squared_steps[i // m] * radial)
    for su in range(sizes.n_su):
        grad_squared = vdot(gradient[su * m : (su + 1) * m], other[su * m : (su + 1) * m]).real
        grad.hyperparameters[su, BEAM_STEP] = grad_squared * squared_steps[su]
        grad_power = grad_squared * step.hyperparameters[su, BEAM_STEP]
        add_multiple(2.0 * grad_power + 0j, step.beams[su], grad.beams[su])


@kernel()
def _residuals_back(sizes: Sizes, step: Step, grad: Adjoints) -> None:
    """From r' and damping' = -r' f to the hyperparameters, and through the signals to the h_q and w_l."""
    n_su, scale, grad_leakage = sizes.n_su, leakage(sizes, step), 0.0
    for q in range(len(step.users)):
        for stream in range(n_su):
            if q != stream:
                grad_damping = -inner(grad.residuals[q, stream], step.multipliers[q, stream])
                grad_log_damping = grad_damping * step.damping[q, stream]
                grad.hyperparameters[step.users[q], PENALTY] -= grad_log_damping
                grad_leakage += grad_log_damping / scale
    for q in range(len(step.users)):  # The leakage is made of the signals of the receivers from L on.
        for stream in range(n_su):
            signal, grad_residual = step.signals[q, stream], grad.residuals[q, stream]
            grad_signal = times(signal, 2.0 * grad_leakage / max(sizes.n_pu, 1) * (q >= n_su)) - grad_residual
            if q == stream:
                power, growth = energy(step.beams[q]) + 1e-20, step.hyperparameters[q, GROWTH]
                grad_log_damping = -inner(grad_residual, step.multipliers[q, q]) * step.damping[q, q]
                grad_own = grad_log_damping / (abs2(signal) + 1e-4 * power + 1e-12)
                grad.hyperparameters[q, OWN_PENALTY] = -grad_log_damping
                grad.hyperparameters[q, GROWTH] = inner(grad_residual, signal) * growth
                grad_signal = times(grad_residual, growth) + times(signal, 2.0 * grad_own)
                grad_power = 1e-4 * grad_own - grad_log_damping / power
                add_multiple(2.0 * grad_power + 0j, step.beams[q], grad.beams[q])
            for m in range(sizes.sbs_antennas):
                grad.effective[q, m] += grad_signal * step.beams[stream, m].conjugate()
                grad.beams[stream, m] += grad_signal * step.effective[q, m].conjugate()


@kernel()
def _signals_back(
    sizes: Sizes, slot: Slot, point: Point, step: Step, grad: Adjoints, grad_point: Point
) -> None:
    """From the h_q, g_q and a_l to H and the w_l, through the filters e = R_l^-1 y_l, with y_j = H_l w_j.

    With b = R_l^-1 e', y_l' = b, and y_j' = -b e^H y_j - e b^H y_j for every other stream.
    """
    n_su, antennas, b = sizes.n_su, sizes.su_antennas, grad.combiner
    for q in range(n_su, len(step.users)):
        add_multiple(1.0 + 0j, grad.effective[q], grad_point.effective[receiver_row(sizes, q)])
    for su in range(n_su):
        first, e, combiner = receiver_row(sizes, su), step.mmse_filters[su], step.combiners[su]
        for m in range(sizes.sbs_antennas):
            grad.beams[su, m] += vdot(slot.feed[m], grad.incident[su])
        for a in range(antennas):
            add_multiple(combiner[a], grad.effective[su], grad_point.effective[first + a])
            b[a] = vdot(grad.effective[su], point.effective[first + a])
            b[a] += vdot(grad.onward[su], slot.onward[first + a])
        normalise_back(combiner, energy(e), b)
        solve_lower(step.covariances[su], b)
        solve_upper(step.covariances[su], b)
        for stream in range(n_su):
            y = step.received[stream, first : first + antennas]
            along_e, along_b = vdot(e, y), vdot(b, y)
            for a in range(antennas):
                grad_y = b[a] if stream == su else -b[a] * along_e - e[a] * along_b
                for m in range(sizes.sbs_antennas):
                    grad_point.effective[first + a, m] += grad_y * step.beams[stream, m].conjugate()
                    grad.beams[stream, m] += grad_y * point.effective[first + a, m].conjugate()


@kernel()
def take_step_back(
    sizes: Sizes,
    slot: Slot,
    feasible: FeasibleSet,
    points: tuple[Point, Point, Point, Point],
    outputs: np.ndarray,
    step: Step,
    factor: np.ndarray,
    grad: Adjoints,
    grad_outputs: np.ndarray,
) -> None:
    """From the derivatives in the proposal and in what `record_step` left, set those in what the step read.

    `points` are those before and after, and then the derivatives in each. Those before start at zero, and
    that in the proposal is `grad_after.variables`.
    """
    point, after, grad_point, grad_after = points
    cut, n_su, grad_move = 2 * sizes.n_elements, sizes.n_su, grad_after.variables
    step_output, exponent = pooled_outputs(n_su, outputs)
    for zeroed in (grad.beams, grad.effective, grad.onward, grad.incident):
        clear(zeroed.reshape(-1))
    for user in range(len(outputs)):
        grad.hyperparameters[user, PENALTY] = 0.0
    add_multiple(1.0 + 0j, grad_move[:cut], grad_point.variables[:cut])
    add_multiple(1.0 + 0j, grad_move[cut:], grad.beams.reshape(-1))

    _solve_back(sizes, slot, step, factor, after, grad_after, grad)
    apply_transpose(sizes, slot, step, grad.residuals, grad.transposed)
    precondition(sizes, step, grad.transposed, grad.preconditioned)
    for i in range(len(grad_move)):
        grad.gradient[i] -= grad.preconditioned[i]
        grad.transposed[i] = grad_move[i] - grad.transposed[i]
    _jacobian_back(sizes, slot, step, 1.0, step.multipliers, grad.gradient, grad)
    _jacobian_back(sizes, slot, step, -1.0, grad.residuals, step.move, grad)
    grad_log_step, grad_exponent = _surface_preconditioner_back(
        sizes, feasible, point, step, exponent, grad.transposed, grad_point
    )
    _beam_preconditioner_back(sizes, step, grad.transposed, grad)
    _residuals_back(sizes, step, grad)
    _signals_back(sizes, slot, point, step, grad, grad_point)

    # Back through the gates, and the factors.
    (_, beams), (_, grad_beams) = split(sizes, point.variables), split(sizes, grad_point.variables)
    gated_power = 0.0
    for su in range(n_su):
        gated_power += step.hyperparameters[su, GATE] * energy(beams[su])
    normalise_back(step.beams.reshape(-1), gated_power, grad.beams.reshape(-1))
    for su in range(n_su):
        root = math.sqrt(step.hyperparameters[su, GATE])
        grad.hyperparameters[su, GATE] = 0.5 * root * vdot(beams[su], grad.beams[su]).real
        add_multiple(root + 0j, grad.beams[su], grad_beams[su])
    for user in range(len(outputs)):
        for column in range(POOLED if user < n_su else PENALTY + 1):
            slope = log_factor_slope(outputs[user, column])
            grad_outputs[user, column] = grad.hyperparameters[user, column] * slope
        if user < n_su:
            grad_outputs[user, POOLED] = grad_log_step * log_factor_slope(step_output) / (2 * n_su)
        else:
            grad_outputs[user, POOLED] = grad_exponent * (1.0 - exponent**2) / sizes.n_pu
