"""The kernels that Python calls, each over a batch of frames. Named tuples reach them as plain ones."""

from typing import Annotated, NamedTuple

import numpy as np

from star_env.common.jit import kernel

from ..networks.users import N_STATIC
from .arrays import Complexes, Counts, Reals, Singles
from .iterate import N_MOVING, Ends, Evaluation, evaluate, evaluate_back, iterate_in
from .mixer import Activations, mix
from .opening import Solo, mix_starts, mix_starts_back, write_solo_starts
from .outputs import N_OPENING_OUTPUTS, N_OUTPUTS
from .projection import FeasibleSet, Projections, extrapolate, extrapolate_back, project, project_back
from .slot import Slot, read_frame, write_static
from .step import Step, record_step, take_step
from .step_back import Adjoints, take_step_back

SETTLING_SHARE, MOMENTUM = range(2)
"""The columns of a schedule, which has a row for the opening and one for each round."""


class Decision(NamedTuple):
    """For one slot of `decide`, what torch holds of a batch in training."""

    flat: np.ndarray
    """The iterate."""
    factor: Annotated[Reals, "2 Q L, 2 Q L"]
    starts: Annotated[Complexes, "L, N + M"]
    state: Annotated[Singles, "users, width"]
    static: Annotated[Singles, f"users, {N_STATIC}"]
    features: Annotated[Singles, f"users, {N_STATIC + N_MOVING}"]
    opening_outputs: Annotated[Singles, f"users, {N_OPENING_OUTPUTS}"]
    outputs: Annotated[Singles, f"users, {N_OUTPUTS}"]


@kernel(merged=True)
def _named(
    round_fields: tuple,
) -> tuple[Counts, FeasibleSet, Slot, Step, Projections, Evaluation, np.ndarray]:
    """What every round works on, from `Workspace.round_fields`."""
    sizes, feasible, slot, step, projections, evaluation, proposal = round_fields
    return (
        Counts(*sizes),
        FeasibleSet(*feasible),
        Slot(*slot),
        Step(*step),
        Projections(*projections),
        Evaluation(*evaluation),
        proposal,
    )


@kernel(entry=True)
def decide(
    round_fields: tuple,
    solo_fields: tuple,
    activation_fields: tuple,
    decision_fields: tuple,
    frames: np.ndarray,
    weights: np.ndarray,
    schedule: np.ndarray,
    coefficients: np.ndarray,
) -> None:
    """Run the whole actor, networks too, and write each frame's flat coefficients."""
    sizes, feasible, slot, step, projections, evaluation, proposal = _named(round_fields)
    solo, activations = Solo(*solo_fields), Activations(*activation_fields)
    flat, factor, starts, state, static, features, opening_outputs, outputs = decision_fields
    point = iterate_in(sizes, flat)
    for row in range(len(frames)):
        read_frame(sizes, frames[row], slot)
        write_static(sizes, slot, static)
        write_solo_starts(sizes, slot, solo, starts)
        for user in range(len(state)):
            for i in range(state.shape[1]):
                state[user, i] = 0.0
            for i in range(N_STATIC):
                features[user, i] = static[user, i]
        used = mix(weights, sizes.n_su, slot.sides, static, state, activations, opening_outputs)
        mix_starts(sizes, slot, starts, opening_outputs, proposal, point)
        for index in range(len(schedule)):
            if index:
                used += mix(weights[used:], sizes.n_su, slot.sides, features, state, activations, outputs)
                take_step(sizes, slot, feasible, point, outputs, step, factor, False, proposal)
                record_step(sizes, step, point)
                extrapolate(sizes, schedule[index, MOMENTUM], outputs, point, proposal, point)
            project(sizes, feasible, schedule[index, SETTLING_SHARE], proposal, projections, point)
            evaluate(sizes, slot, evaluation, point, features)
        for i in range(coefficients.shape[1]):
            coefficients[row, i] = point.variables[i]


@kernel(entry=True)
def read_frames(
    size_fields: tuple,
    slot_fields: tuple,
    solo_fields: tuple,
    frames: np.ndarray,
    static: np.ndarray,
    starts: np.ndarray,
) -> None:
    """Write each frame's static features and its SUs' starts."""
    sizes, slot, solo = Counts(*size_fields), Slot(*slot_fields), Solo(*solo_fields)
    for row in range(len(frames)):
        read_frame(sizes, frames[row], slot)
        write_static(sizes, slot, static[row])
        write_solo_starts(sizes, slot, solo, starts[row])


@kernel(entry=True)
def play_round(
    round_fields: tuple, adjoint_fields: tuple, given: tuple, made: tuple, grads: tuple, scheduled: np.ndarray
) -> None:
    """One round of a batch, or the opening if there are no points before. With `grads`, its adjoint instead.

    Args:
        given: the frames, their SUs' starts, the flat points before, and the network's outputs.
        made: the flat points after, their features, and the Cholesky factors.
        grads: empty arrays; or the derivatives in the points after, which are overwritten, and in the
            features, and then zeros for those in the points before and in the outputs.
        scheduled: this round's row of the schedule.
    """
    sizes, feasible, slot, step, projections, evaluation, proposal = _named(round_fields)
    (frames, starts, flat_before, outputs), (flat_after, features, factors) = given, made
    flat_grad_after, grad_features, flat_grad_before, grad_outputs = grads
    adjoints, opens, backwards = Adjoints(*adjoint_fields), not len(flat_before), len(flat_grad_after) > 0
    for row in range(len(frames)):
        read_frame(sizes, frames[row], slot)
        after = iterate_in(sizes, flat_after[row])
        before = after if opens else iterate_in(sizes, flat_before[row])
        if opens:
            mix_starts(sizes, slot, starts[row], outputs[row], proposal, after)
        else:
            take_step(sizes, slot, feasible, before, outputs[row], step, factors[row], backwards, proposal)
            record_step(sizes, step, after)
            extrapolate(sizes, scheduled[MOMENTUM], outputs[row], before, proposal, after)
        if not backwards:
            project(sizes, feasible, scheduled[SETTLING_SHARE], proposal, projections, after)
            evaluate(sizes, slot, evaluation, after, features[row])
            continue
        grad_after = iterate_in(sizes, flat_grad_after[row])
        evaluate_back(sizes, slot, evaluation, after, grad_features[row], grad_after)
        project_back(sizes, feasible, proposal, projections, after, grad_after.variables)
        if opens:
            mix_starts_back(sizes, slot, starts[row], outputs[row], grad_after.variables, grad_outputs[row])
        else:
            ends = Ends(before, after, iterate_in(sizes, flat_grad_before[row]), grad_after)
            extrapolate_back(sizes, scheduled[MOMENTUM], outputs[row], ends, grad_outputs[row])
            take_step_back(
                sizes, slot, feasible, ends, outputs[row], step, factors[row], adjoints, grad_outputs[row]
            )
