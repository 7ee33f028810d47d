"""The kernels that Python calls, each over a batch of frames."""

from typing import Annotated, NamedTuple

import numpy as np

from star_env.common.arrays import clear, copy
from star_env.common.jit import kernel

from ..networks.users import N_STATIC
from .arrays import Complexes, Counts, Reals, Singles
from .iterate import N_MOVING, Ends, Evaluation, evaluate, evaluate_back, iterate_in, split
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


class Workspace(NamedTuple):
    """All that the kernels work in, for some sizes, a surface and a width. They take it as a struct."""

    sizes: Counts
    feasible: FeasibleSet
    slot: Slot
    solo: Solo
    step: Step
    projections: Projections
    evaluation: Evaluation
    activations: Activations
    adjoints: Adjoints
    decision: Decision
    proposal: Annotated[Complexes, "2 N + L M"]


@kernel(entry=True)
def decide(
    work: Workspace, frames: np.ndarray, weights: np.ndarray, schedule: np.ndarray, coefficients: np.ndarray
) -> None:
    """Run the whole actor, networks too, and write each frame's [2, N] coefficients."""
    sizes, slot, feasible, proposal, own = work.sizes, work.slot, work.feasible, work.proposal, work.decision
    point, features, outputs = iterate_in(sizes, own.flat), own.features, own.outputs
    for row in range(len(frames)):
        read_frame(sizes, frames[row], slot)
        write_static(sizes, slot, own.static)
        write_solo_starts(sizes, slot, work.solo, own.starts)
        clear(own.state)
        for user in range(len(features)):
            copy(own.static[user], features[user][:N_STATIC])
        used = mix(
            weights, sizes.n_su, slot.sides, own.static, own.state, work.activations, own.opening_outputs
        )
        mix_starts(sizes, slot, own.starts, own.opening_outputs, proposal, point)
        for index in range(len(schedule)):
            if index:
                used += mix(
                    weights[used:], sizes.n_su, slot.sides, features, own.state, work.activations, outputs
                )
                take_step(sizes, slot, feasible, point, outputs, work.step, own.factor, False, proposal)
                record_step(sizes, work.step, point)
                extrapolate(sizes, schedule[index, MOMENTUM], outputs, point, proposal, point)
            project(sizes, feasible, schedule[index, SETTLING_SHARE], proposal, work.projections, point)
            evaluate(sizes, slot, work.evaluation, point, features)
        copy(split(sizes, point.variables)[0], coefficients[row])


@kernel(entry=True)
def read_frames(work: Workspace, frames: np.ndarray, static: np.ndarray, starts: np.ndarray) -> None:
    """Write each frame's static features and its SUs' starts."""
    for row in range(len(frames)):
        read_frame(work.sizes, frames[row], work.slot)
        write_static(work.sizes, work.slot, static[row])
        write_solo_starts(work.sizes, work.slot, work.solo, starts[row])


@kernel(entry=True)
def play_round(work: Workspace, given: tuple, made: tuple, grads: tuple, scheduled: np.ndarray) -> None:
    """One round of a batch, or the opening if there are no points before. With `grads`, its adjoint instead.

    Args:
        given: the frames, their SUs' starts, the flat points before, and the network's outputs.
        made: the flat points after, their features, and the Cholesky factors.
        grads: empty arrays; or the derivatives in the points after, which are overwritten, and in the
            features, and then zeros for those in the points before and in the outputs.
        scheduled: this round's row of the schedule.
    """
    sizes, slot, feasible, step, proposal = work.sizes, work.slot, work.feasible, work.step, work.proposal
    (frames, starts, flat_before, outputs), (flat_after, features, factors) = given, made
    flat_grad_after, grad_features, flat_grad_before, grad_outputs = grads
    opens, backwards = not len(flat_before), len(flat_grad_after) > 0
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
            project(sizes, feasible, scheduled[SETTLING_SHARE], proposal, work.projections, after)
            evaluate(sizes, slot, work.evaluation, after, features[row])
            continue
        grad_after = iterate_in(sizes, flat_grad_after[row])
        evaluate_back(sizes, slot, work.evaluation, after, grad_features[row], grad_after)
        project_back(sizes, feasible, proposal, work.projections, after, grad_after.variables)
        if opens:
            mix_starts_back(sizes, slot, starts[row], outputs[row], grad_after.variables, grad_outputs[row])
        else:
            ends = Ends(before, after, iterate_in(sizes, flat_grad_before[row]), grad_after)
            extrapolate_back(sizes, scheduled[MOMENTUM], outputs[row], ends, grad_outputs[row])
            take_step_back(
                sizes,
                slot,
                feasible,
                ends,
                outputs[row],
                step,
                factors[row],
                work.adjoints,
                grad_outputs[row],
            )
