"""The adjoint of `step.take_step`, in its symbols. The package's docstring says why it is written by hand.

A prime marks a derivative of the loss, and f the multipliers. The step is

    f = (J P J^T + diag(damping))^-1 r,    gradient = J^T f,    move = P gradient

and `take_step_back` undoes it in five stages:

1. The solve, with the same Cholesky factor. For gradient' = P move',
   r' = (J P J^T + diag(damping))^-1 (f' + J gradient'), and damping' = -r' f.
2. J, whose derivative is that of f^T J (gradient' - P J^T r') - r'^T J move.
3. P, whose derivative is that of (move' - J^T r')^T P gradient.
4. The residuals and the damping, which gives s'. The floor on the damping counts as a constant.
5. The receivers and the gates, which lead to the iterate before; and the factors, to the network's outputs.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from star_env.common.arrays import clear, copy
from star_env.common.jit import kernel
from star_env.model.linalg import abs2, dot, energy, inner, solve_lower, solve_upper, times

from .arrays import Complexes, Counts, Reals
from .dense import solve
from .iterate import Ends, FlatIterate, split
from .outputs import BEAM_STEP, GATE, GROWTH, OWN_PENALTY, PENALTY, POOLED, log_factor_slope, pooled_outputs
from .projection import FeasibleSet
from .slot import Slot, cascade
from .step import Step, apply_transpose, leakage, mean_square_gradient, precondition, receiver_row
from .vectors import add_conjugate, add_multiple, element_inner, map_element, normalise_back, vdot


class Adjoints(NamedTuple):
    """The derivatives in the fields of a `Step` that have the same names, and scratch."""

    hyperparameters: Annotated[Reals, f"users, {POOLED}"]
    """In their logarithms."""
    beams: Annotated[Complexes, "L, M"]
    effective: Annotated[Complexes, "Q, M"]
    onward: Annotated[Complexes, "L, N"]
    """Only the SUs' depend on the iterate."""
    incident: Annotated[Complexes, "L, N"]
    combiner: Annotated[Complexes, "Us"]
    """One SU's. It is carried back in place, to that in H_l w_l."""
    residuals: Annotated[Complexes, "Q, L"]
    gradient: Annotated[Complexes, "2 N + L M"]
    right_of_jacobian: Annotated[Complexes, "2 N + L M"]
    """gradient' - P J^T r', for stage 2."""
    left_of_preconditioner: Annotated[Complexes, "2 N + L M"]
    """move' - J^T r', for stage 3."""


@kernel()
def _solve_back(
    sizes: Counts, slot: Slot, step: Step, factor: np.ndarray, ends: Ends, grad: Adjoints
) -> None:
    """Stage 1. The next iterate's `gradient_norms` add to gradient', and `multiplier_energy` gives f'."""
    n, grad_move = sizes.n_elements, ends.grad_after.variables
    norms, grad_norms = ends.after.gradient_norms, ends.grad_after.gradient_norms
    (gradient, _), (grad_at_elements, grad_at_beams) = (
        split(sizes, step.gradient),
        split(sizes, grad.gradient),
    )
    precondition(sizes, step, grad_move, grad.gradient)
    mean, through_mean = mean_square_gradient(sizes, step), 0.0
    for element in range(n):
        through_mean += grad_norms[element] / norms[element] * element_inner(gradient, gradient, element)
    for element in range(n):
        share = (grad_norms[element] / norms[element] - through_mean / (n * mean)) / mean
        grad_at_elements[0, element] += times(gradient[0, element], share)
        grad_at_elements[1, element] += times(gradient[1, element], share)

    for q in range(len(step.users)):
        cascade(slot, step.users[q], step.onward[q], grad_at_elements, step.onward_change)
        grad_energy = ends.grad_after.multiplier_energy[step.users[q]]
        for stream in range(sizes.n_su):
            by_elements = dot(step.onward_change, step.incident[stream])
            by_beam = dot(step.effective[q], grad_at_beams[stream])
            grad_multiplier = times(step.multipliers[q, stream], 2.0 * grad_energy)
            grad.residuals[q, stream] = grad_multiplier + by_elements + by_beam
    solve(factor, grad.residuals)

    left, right = grad.left_of_preconditioner, grad.right_of_jacobian
    apply_transpose(sizes, slot, step, grad.residuals, left)
    precondition(sizes, step, left, right)
    for i in range(len(grad_move)):
        left[i], right[i] = grad_move[i] - left[i], grad.gradient[i] - right[i]


@kernel()
def _jacobian_back(
    sizes: Counts, slot: Slot, step: Step, sign: float, left: np.ndarray, right: np.ndarray, grad: Adjoints
) -> None:
    """Stage 2. Add the derivatives of sign left^T J right in the h_q, g_q and a_l that J is made of."""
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
def _element_steps_back(
    sizes: Counts, feasible: FeasibleSet, step: Step, exponent: float, ends: Ends, grad: Adjoints
) -> tuple[float, float]:
    """Stage 3 at the elements, each of which adds squared_step sum_t (d_t . left) (d_t . gradient).

    The d_t are its tangents. Return the derivatives in the common step size's logarithm and the exponent.
    """
    (gradient, _), (left, _) = split(sizes, step.gradient), split(sizes, grad.left_of_preconditioner)
    grad_v, _ = split(sizes, ends.grad_before.variables)
    grad_log_step = grad_exponent = 0.0
    for n in range(sizes.n_elements):
        squared_step, product = step.squared_steps[n], 0.0
        for t in range(len(step.tangents)):
            of_left = element_inner(step.tangents[t], left, n)
            of_gradient = element_inner(step.tangents[t], gradient, n)
            product += squared_step * of_left * of_gradient
            grad_t, grad_r = map_element(
                feasible.tangents[t].T,
                times(left[0, n], of_gradient) + times(gradient[0, n], of_left),
                times(left[1, n], of_gradient) + times(gradient[1, n], of_left),
            )
            grad_v[0, n] += times(grad_t, squared_step)
            grad_v[1, n] += times(grad_r, squared_step)
        base = ends.before.gradient_norms[n] + 0.1
        grad_log_step += 2.0 * product
        grad_exponent -= 2.0 * product * math.log(base)
        ends.grad_before.gradient_norms[n] = -2.0 * product * exponent / base
    return grad_log_step, grad_exponent


@kernel()
def _beam_steps_back(sizes: Counts, step: Step, grad: Adjoints) -> None:
    """Stage 3 at the beams, where the product is sum_l squared_step_l (a_l . b_l).

    a and b are `left` and the gradient without their radial parts: a = left - W (W . left).
    """
    (_, gradient), (_, left) = split(sizes, step.gradient), split(sizes, grad.left_of_preconditioner)
    beams, squared_steps = step.beams, step.squared_steps[sizes.n_elements :]
    radial_left = vdot(beams.reshape(-1), left.reshape(-1)).real
    radial_gradient = vdot(beams.reshape(-1), gradient.reshape(-1)).real
    grad_radial_left = grad_radial_gradient = 0.0
    for su in range(sizes.n_su):
        squared_step, product = squared_steps[su], 0.0
        for m in range(sizes.sbs_antennas):
            w = beams[su, m]
            a, b = left[su, m] - times(w, radial_left), gradient[su, m] - times(w, radial_gradient)
            product += inner(a, b)
            grad_radial_left -= squared_step * inner(w, b)
            grad_radial_gradient -= squared_step * inner(w, a)
            grad.beams[su, m] -= times(times(b, radial_left) + times(a, radial_gradient), squared_step)
        grad.hyperparameters[su, BEAM_STEP] = product * squared_step
        grad_power = product * step.hyperparameters[su, BEAM_STEP]
        add_multiple(2.0 * grad_power + 0j, beams[su], grad.beams[su])
    add_multiple(grad_radial_left + 0j, left.reshape(-1), grad.beams.reshape(-1))
    add_multiple(grad_radial_gradient + 0j, gradient.reshape(-1), grad.beams.reshape(-1))


@kernel()
def _residuals_back(sizes: Counts, step: Step, grad: Adjoints) -> None:
    """Stage 4: from r' and damping' to the hyperparameters, and through the signals to the h_q and w_l."""
    n_su, scale, grad_leakage = sizes.n_su, leakage(sizes, step), 0.0
    for q in range(len(step.users)):
        for stream in range(n_su):
            if q != stream:
                grad_damping = -inner(grad.residuals[q, stream], step.multipliers[q, stream])
                grad_log_damping = grad_damping * step.damping[q, stream]
                grad.hyperparameters[step.users[q], PENALTY] -= grad_log_damping
                grad_leakage += grad_log_damping / scale
    grad_leaked_power = grad_leakage / max(sizes.n_unintended, 1)
    for q in range(len(step.users)):  # The leakage is made of the signals of the receivers from L on.
        for stream in range(n_su):
            signal, grad_residual = step.signals[q, stream], grad.residuals[q, stream]
            grad_signal = times(signal, 2.0 * grad_leaked_power * (q >= n_su)) - grad_residual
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
def _receivers_back(
    sizes: Counts, slot: Slot, point: FlatIterate, step: Step, grad: Adjoints, grad_point: FlatIterate
) -> None:
    """Stage 5: from the h_q, g_q and a_l to H and the w_l, through e = R_l^-1 y_l, with y_j = H_l w_j.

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
def _gates_back(sizes: Counts, step: Step, ends: Ends, grad: Adjoints) -> None:
    """Stage 5: from the w_l to the gates and the beams before, through w_l along sqrt(gate_l) beam_l."""
    (_, beams), (_, grad_beams) = (
        split(sizes, ends.before.variables),
        split(sizes, ends.grad_before.variables),
    )
    gated_power = 0.0
    for su in range(sizes.n_su):
        gated_power += step.hyperparameters[su, GATE] * energy(beams[su])
    normalise_back(step.beams.reshape(-1), gated_power, grad.beams.reshape(-1))
    for su in range(sizes.n_su):
        root = math.sqrt(step.hyperparameters[su, GATE])
        grad.hyperparameters[su, GATE] = 0.5 * root * vdot(beams[su], grad.beams[su]).real
        add_multiple(root + 0j, grad.beams[su], grad_beams[su])


@kernel()
def take_step_back(
    sizes: Counts,
    slot: Slot,
    feasible: FeasibleSet,
    ends: Ends,
    outputs: np.ndarray,
    step: Step,
    factor: np.ndarray,
    grad: Adjoints,
    grad_outputs: np.ndarray,
) -> None:
    """Set `ends.grad_before` and `grad_outputs`. The proposal's derivative is `ends.grad_after.variables`."""
    cut, n_su, grad_proposal = 2 * sizes.n_elements, sizes.n_su, ends.grad_after.variables
    step_output, exponent = pooled_outputs(n_su, outputs)
    for zeroed in (grad.effective, grad.onward, grad.incident):
        clear(zeroed)
    clear(grad.hyperparameters)
    copy(grad_proposal[:cut], ends.grad_before.variables[:cut])
    copy(grad_proposal[cut:], grad.beams.reshape(-1))

    _solve_back(sizes, slot, step, factor, ends, grad)
    _jacobian_back(sizes, slot, step, 1.0, step.multipliers, grad.right_of_jacobian, grad)
    _jacobian_back(sizes, slot, step, -1.0, grad.residuals, step.move, grad)
    grad_log_step, grad_exponent = _element_steps_back(sizes, feasible, step, exponent, ends, grad)
    _beam_steps_back(sizes, step, grad)
    _residuals_back(sizes, step, grad)
    _receivers_back(sizes, slot, ends.before, step, grad, ends.grad_before)
    _gates_back(sizes, step, ends, grad)

    for user in range(len(outputs)):
        for column in range(POOLED if user < n_su else PENALTY + 1):
            slope = log_factor_slope(outputs[user, column])
            grad_outputs[user, column] = grad.hyperparameters[user, column] * slope
        if user < n_su:
            grad_outputs[user, POOLED] = grad_log_step * log_factor_slope(step_output) / (2 * n_su)
        else:
            grad_outputs[user, POOLED] = grad_exponent * (1.0 - exponent**2) / sizes.n_unintended
