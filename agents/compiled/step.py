"""One round's damped least-squares (Levenberg-Marquardt) step, as `networks.rounds.take_step` takes it.

There are Q single-antenna *receivers*: each SU's combiner, then each antenna of a PU or an eavesdropper.
The signals s are what each gets of each stream, and J is their Jacobian in the variables x. With residuals r
that say how far each signal should move, and a damping that is one over its penalty, the step is

    multipliers = (J P J^T + diag(damping))^-1 r,    gradient = J^T multipliers,    move = P gradient

The preconditioner P holds the squared step sizes, and keeps a move tangent to the surface and to the sphere
of unit power. Complex numbers count as pairs of reals.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from star_env.common.arrays import clear, copy
from star_env.common.jit import kernel
from star_env.common.rules import call_rule
from star_env.model.linalg import abs2, dot, energy, times
from star_env.model.physics import mmse_receiver, receive

from .arrays import Complexes, Counts, Integers, Reals
from .dense import factorise, set_gram, solve
from .iterate import FlatIterate, split
from .outputs import BEAM_STEP, GATE, GROWTH, OWN_PENALTY, PENALTY, POOLED, factor_of, pooled_outputs
from .projection import FeasibleSet
from .slot import Slot, cascade, cascade_back
from .vectors import add_multiple, element_inner, map_element, normalise, vdot


class Step(NamedTuple):
    """What a step works out."""

    hyperparameters: Annotated[Reals, f"users, {POOLED}"]
    """The factors of the network's outputs, in the same columns."""
    beams: Annotated[Complexes, "L, M"]
    """The w_l, after their gates."""
    squared_steps: Annotated[Reals, "N + L"]
    """The squared step size of each element, then of each beam."""
    steps: Annotated[Reals, "N + L"]
    received: Annotated[Complexes, "L, rows"]
    """H w_l."""
    covariances: Annotated[Complexes, "L, Us, Us"]
    """The Cholesky factor of each SU's interference and noise, R_l."""
    mmse_filters: Annotated[Complexes, "L, Us"]
    """R_l^-1 H_l w_l."""
    combiners: Annotated[Complexes, "L, Us"]
    """The same at unit norm, u_l."""
    users: Annotated[Integers, "Q"]
    """Each receiver's user."""
    effective: Annotated[Complexes, "Q, M"]
    """h_q, which is u_l^H H_l or a row of an unintended user's H."""
    onward: Annotated[Complexes, "Q, N"]
    """g_q, the same of G."""
    incident: Annotated[Complexes, "L, N"]
    """a_l = G_s w_l."""
    signals: Annotated[Complexes, "Q, L"]
    """s_ql = h_q w_l."""
    tangents: Annotated[Complexes, "T, 2, N"]
    """The directions in which each element can move."""
    discrete_tangent: Annotated[Complexes, "2, N"]
    """What the discrete set allows of one of those."""
    damping: Annotated[Reals, "Q, L"]
    multipliers: Annotated[Complexes, "Q, L"]
    """They are solved in place from the residuals."""
    jacobian: Annotated[Reals, "2 Q L, T N + 2 L M"]
    """J times a root of P."""
    onward_change: Annotated[Complexes, "N"]
    """Scratch for a row at a time, such as what a step of each element adds to g_q diag(v)."""
    gradient: Annotated[Complexes, "2 N + L M"]
    move: Annotated[Complexes, "2 N + L M"]


@kernel(inline=True)
def receiver_row(sizes: Counts, q: int) -> int:
    """The first of the rows of H that receiver q combines."""
    return min(q, sizes.n_su) * sizes.su_antennas + max(q - sizes.n_su, 0)


@kernel(inline=True)
def leakage(sizes: Counts, step: Step) -> float:
    """1 + the mean power that an unintended user gets, over its limit or its noise."""
    return 1.0 + energy(step.signals[sizes.n_su :].reshape(-1)) / max(sizes.n_unintended, 1)


@kernel(inline=True)
def mean_square_gradient(sizes: Counts, step: Step) -> float:
    """Over the elements."""
    return energy(step.gradient[: 2 * sizes.n_elements]) / sizes.n_elements + 1e-20


@kernel()
def _set_hyperparameters(sizes: Counts, point: FlatIterate, outputs: np.ndarray, step: Step) -> None:
    """Read the network's outputs. Set w_l in proportion to sqrt(gate_l) w_l, and the squared step sizes:

    N step^2 (gradient_norm_n + 0.1)^(-2 exponent) for element n, and beam_step_l |w_l|^2 for beam l.
    """
    n, n_su, hyperparameters = sizes.n_elements, sizes.n_su, step.hyperparameters
    for user in range(len(outputs)):
        for column in range(POOLED if user < n_su else PENALTY + 1):
            hyperparameters[user, column] = factor_of(outputs[user, column])
    _, beams = split(sizes, point.variables)
    for su in range(n_su):
        for m in range(sizes.sbs_antennas):
            step.beams[su, m] = times(beams[su, m], math.sqrt(hyperparameters[su, GATE]))
    normalise(step.beams.reshape(-1), step.beams.reshape(-1))
    step_output, exponent = pooled_outputs(n_su, outputs)
    common = n * factor_of(step_output) ** 2
    for element in range(n):
        step.squared_steps[element] = common * (point.gradient_norms[element] + 0.1) ** (-2.0 * exponent)
    for su in range(n_su):
        step.squared_steps[n + su] = hyperparameters[su, BEAM_STEP] * (energy(step.beams[su]) + 1e-6)


@kernel()
def _set_signals(sizes: Counts, slot: Slot, point: FlatIterate, step: Step) -> None:
    """Set the u_l, and what J is made of: ds_ql = h_q dw_l + sum_n g_qn a_ln dv[side_q, n]."""
    n_su = sizes.n_su
    receive(point.effective, step.beams, step.received)
    for su in range(n_su):
        mmse_receiver(step.received, su, step.covariances[su], step.mmse_filters[su])
        normalise(step.mmse_filters[su], step.combiners[su])
        clear(step.incident[su])
        for m in range(sizes.sbs_antennas):
            add_multiple(step.beams[su, m], slot.feed[m], step.incident[su])
    for q in range(len(step.users)):
        clear(step.effective[q])
        clear(step.onward[q])
        for a in range(sizes.su_antennas if q < n_su else 1):
            row, weight = receiver_row(sizes, q) + a, step.combiners[q, a].conjugate() if q < n_su else 1 + 0j
            add_multiple(weight, point.effective[row], step.effective[q])
            add_multiple(weight, slot.onward[row], step.onward[q])
        for stream in range(n_su):
            step.signals[q, stream] = dot(step.effective[q], step.beams[stream])


@kernel()
def _set_tangents(sizes: Counts, feasible: FeasibleSet, point: FlatIterate, step: Step) -> None:
    """tangent_tn <- map_t v_n. A settled element keeps of each tangent what stays on the discrete set."""
    (v, _), kept = split(sizes, point.variables), step.discrete_tangent
    for t in range(len(step.tangents)):
        linear_map, tangent, any_settled = feasible.tangents[t], step.tangents[t], False
        for n in range(sizes.n_elements):
            tangent[0, n], tangent[1, n] = kept[0, n], kept[1, n] = map_element(linear_map, v[0, n], v[1, n])
            any_settled |= point.settled[n] > 0.0
        if any_settled:
            call_rule(feasible.discrete_along, v, kept, feasible.discrete_constants)
            for n in range(sizes.n_elements):
                if point.settled[n]:
                    tangent[0, n], tangent[1, n] = kept[0, n], kept[1, n]


@kernel()
def _set_residuals(sizes: Counts, step: Step, residuals: np.ndarray) -> None:
    """An SU's own signal should grow, and every other vanish:

    r_ll = growth_l s_ll, with damping |s_ll|^2 / (own_penalty_l |w_l|^2);
    r_ql = -s_ql, with damping leakage / penalty_q.
    """
    hyperparameters, scale = step.hyperparameters, leakage(sizes, step)
    for q in range(len(step.users)):
        for stream in range(sizes.n_su):
            signal, power = step.signals[q, stream], energy(step.beams[stream]) + 1e-20
            if q == stream:
                own = abs2(signal) + 1e-4 * power + 1e-12
                step.damping[q, q] = own / (hyperparameters[q, OWN_PENALTY] * power)
                residuals[q, q] = times(signal, hyperparameters[q, GROWTH])
            else:
                step.damping[q, stream] = scale / hyperparameters[step.users[q], PENALTY]
                residuals[q, stream] = -signal


@kernel()
def _set_jacobian(sizes: Counts, slot: Slot, step: Step) -> None:
    """Set the change in each signal for one step along each tangent, and along each real of the beams.

    A move dw of the beams counts without its radial part, so ds_ql = h_q dw_l - s_ql Re(W^H dw).
    """
    n, n_su, m = sizes.n_elements, sizes.n_su, sizes.sbs_antennas
    steps, onward_change, first_beam_column = step.steps, step.onward_change, len(step.tangents) * n
    for i in range(n + n_su):
        steps[i] = math.sqrt(step.squared_steps[i])
    for q in range(len(step.users)):
        for t in range(len(step.tangents)):
            cascade(slot, step.users[q], step.onward[q], step.tangents[t], onward_change)
            for element in range(n):
                onward_change[element] = times(onward_change[element], steps[element])
            for stream in range(n_su):
                row, incident = 2 * (q * n_su + stream), step.incident[stream]
                real, imag = step.jacobian[row, t * n :], step.jacobian[row + 1, t * n :]
                for element in range(n):
                    change = onward_change[element] * incident[element]
                    real[element], imag[element] = change.real, change.imag
        for stream in range(n_su):
            row, signal = 2 * (q * n_su + stream), step.signals[q, stream]
            for moved in range(n_su):
                for antenna in range(m):
                    h, w = step.effective[q, antenna] if moved == stream else 0j, step.beams[moved, antenna]
                    column = first_beam_column + 2 * (moved * m + antenna)
                    for part, change in enumerate(
                        (h - times(signal, w.real), 1j * h - times(signal, w.imag))
                    ):
                        step.jacobian[row, column + part] = change.real * steps[n + moved]
                        step.jacobian[row + 1, column + part] = change.imag * steps[n + moved]


@kernel()
def _factorise(sizes: Counts, step: Step, factor: np.ndarray) -> None:
    """factor <- the Cholesky factor of J P J^T + diag(damping + floor).

    The floor is 3e-6 of the diagonal's sum over a user's antennas. Below it, torch's float32 would fail.
    """
    n_su = sizes.n_su
    set_gram(step.jacobian, factor)
    for stream in range(n_su):
        floor = 0.0
        for q in range(len(step.users)):
            if q == 0 or step.users[q] != step.users[q - 1]:
                floor = 0.0
                for other in range(q, len(step.users)):
                    i = 2 * (other * n_su + stream)
                    floor += (
                        3e-6 * (factor[i, i] + factor[i + 1, i + 1]) * (step.users[other] == step.users[q])
                    )
            for i in range(2 * (q * n_su + stream), 2 * (q * n_su + stream) + 2):
                factor[i, i] += step.damping[q, stream] + floor
    factorise(factor)


@kernel()
def apply_transpose(
    sizes: Counts, slot: Slot, step: Step, per_signal: np.ndarray, result: np.ndarray
) -> None:
    """result <- J^T per_signal."""
    (on_coefficients, on_beams), weighted = split(sizes, result), step.onward_change
    clear(result)
    for q in range(len(step.users)):
        clear(weighted)
        for stream in range(sizes.n_su):
            weight = per_signal[q, stream]
            add_multiple(weight.conjugate(), step.incident[stream], weighted)
            for m in range(sizes.sbs_antennas):
                on_beams[stream, m] += weight * step.effective[q, m].conjugate()
        cascade_back(slot, step.users[q], step.onward[q], weighted, on_coefficients)


@kernel()
def _remove_radial(beams: np.ndarray, move: np.ndarray) -> None:
    """move -= W Re(W^H move), for a flat move, which then keeps the power."""
    add_multiple(-vdot(beams.reshape(-1), move).real + 0j, beams.reshape(-1), move)


@kernel()
def precondition(sizes: Counts, step: Step, vector: np.ndarray, result: np.ndarray) -> None:
    """result <- P vector.

    At an element, P = squared_step sum_t tangent_t tangent_t^T. On the beams, it is their squared step sizes
    between two removals of the radial part.
    """
    (given, _), (coefficients, _), n = split(sizes, vector), split(sizes, result), sizes.n_elements
    clear(result)
    for t in range(len(step.tangents)):
        tangent = step.tangents[t]
        for element in range(n):
            amount = step.squared_steps[element] * element_inner(tangent, given, element)
            coefficients[0, element] += times(tangent[0, element], amount)
            coefficients[1, element] += times(tangent[1, element], amount)
    beams = result[2 * n :]
    copy(vector[2 * n :], beams)
    _remove_radial(step.beams, beams)
    for i in range(len(beams)):
        beams[i] = times(beams[i], step.squared_steps[n + i // sizes.sbs_antennas])
    _remove_radial(step.beams, beams)


@kernel()
def take_step(
    sizes: Counts,
    slot: Slot,
    feasible: FeasibleSet,
    point: FlatIterate,
    outputs: np.ndarray,
    step: Step,
    factor: np.ndarray,
    is_factorised: bool,
    proposal: np.ndarray,
) -> None:
    """proposal <- (v, gated beams) + move."""
    cut, gated = 2 * sizes.n_elements, step.beams.reshape(-1)
    _set_hyperparameters(sizes, point, outputs, step)
    _set_signals(sizes, slot, point, step)
    _set_tangents(sizes, feasible, point, step)
    _set_residuals(sizes, step, step.multipliers)
    if not is_factorised:
        _set_jacobian(sizes, slot, step)
        _factorise(sizes, step, factor)
    solve(factor, step.multipliers)
    apply_transpose(sizes, slot, step, step.multipliers, step.gradient)
    precondition(sizes, step, step.gradient, step.move)
    for i in range(len(proposal)):
        proposal[i] = step.move[i] + (point.variables[i] if i < cut else gated[i - cut])


@kernel()
def record_step(sizes: Counts, step: Step, point: FlatIterate) -> None:
    """Leave the step's `multiplier_energy` and `gradient_norms` in the next point."""
    (gradient, _), mean_square = split(sizes, step.gradient), mean_square_gradient(sizes, step)
    clear(point.multiplier_energy)
    for q in range(len(step.users)):
        point.multiplier_energy[step.users[q]] += energy(step.multipliers[q])
    for n in range(sizes.n_elements):
        point.gradient_norms[n] = math.sqrt(element_inner(gradient, gradient, n) / mean_square + 1e-6)
