"""From a step's proposal to the next iterate: momentum, then the nearest feasible point."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from star_env.common.arrays import copy
from star_env.common.jit import kernel
from star_env.common.rules import call_rule
from star_env.model.linalg import abs2, energy, inner, times

from .arrays import Complexes, Counts
from .iterate import Ends, FlatIterate, split
from .outputs import EXTRA_MOMENTUM, extra_momentum
from .vectors import normalise, normalise_back


class FeasibleSet(NamedTuple):
    """A surface's rules: of the smooth set that the actor moves on, and the discrete one that it ends on."""

    smooth_project: int
    smooth_constants: np.ndarray
    discrete_project: int
    discrete_along: int
    discrete_constants: np.ndarray
    tangents: np.ndarray
    """[T, 4, 4]: each tangent of the smooth set at an element, as a linear map of its four reals."""


class Projections(NamedTuple):
    """Scratch for `project` and its adjoint."""

    discrete: Annotated[Complexes, "2, N"]
    """The nearest point of the discrete set."""
    ahead: Annotated[Complexes, "2, N"]
    """One end of a central difference, of which `behind` is the other."""
    behind: Annotated[Complexes, "2, N"]


@kernel()
def extrapolate(
    sizes: Counts,
    momentum: float,
    outputs: np.ndarray,
    before: FlatIterate,
    proposal: np.ndarray,
    after: FlatIterate,
) -> None:
    """proposal += momentum (1 + extra) (proposal - the last proposal)."""
    share = momentum * (1.0 + extra_momentum(sizes.n_su, outputs))
    for i in range(len(proposal)):
        change = proposal[i] - before.last_proposal[i]
        after.last_proposal[i] = proposal[i]
        proposal[i] += times(change, share)


@kernel()
def extrapolate_back(
    sizes: Counts, momentum: float, outputs: np.ndarray, ends: Ends, grad_outputs: np.ndarray
) -> None:
    """Carry `grad_after.variables` back from the extrapolated proposal to the step's own."""
    before, after, grad_before, grad_after = ends
    extra, grad_share = extra_momentum(sizes.n_su, outputs), 0.0
    for i in range(len(after.last_proposal)):
        grad_share += inner(grad_after.variables[i], after.last_proposal[i] - before.last_proposal[i])
        grad_before.last_proposal[i] = times(grad_after.variables[i], -momentum * (1.0 + extra))
        grad_after.variables[i] += grad_after.last_proposal[i] - grad_before.last_proposal[i]
    for user in range(sizes.n_su, len(outputs)):
        grad_outputs[user, EXTRA_MOMENTUM] = grad_share * momentum * (1.0 - extra**2) / sizes.n_unintended


@kernel()
def project(
    sizes: Counts,
    feasible: FeasibleSet,
    share: float,
    proposal: np.ndarray,
    scratch: Projections,
    point: FlatIterate,
) -> None:
    """x <- the proposal's nearest coefficients on the smooth set, and its beams at unit power.

    An element settles on the discrete set if its squared distance to that is at most `share` of the largest.
    """
    (proposed, _), (smooth, _) = split(sizes, proposal), split(sizes, point.variables)
    discrete, cut = scratch.discrete, proposed.size
    copy(proposed, smooth)
    copy(proposed, discrete)
    call_rule(feasible.smooth_project, smooth, smooth, feasible.smooth_constants)
    if share:
        call_rule(feasible.discrete_project, discrete, discrete, feasible.discrete_constants)
    furthest = 0.0
    for n in range(sizes.n_elements if share else 0):
        furthest = max(furthest, _squared_distance(discrete, smooth, n))
    for n in range(sizes.n_elements):
        point.settled[n] = share > 0.0 and _squared_distance(discrete, smooth, n) <= share * furthest + 1e-9
        if point.settled[n]:
            smooth[0, n], smooth[1, n] = discrete[0, n], discrete[1, n]
    normalise(proposal[cut:], point.variables[cut:])


@kernel(inline=True)
def _squared_distance(a: np.ndarray, b: np.ndarray, n: int) -> float:
    return abs2(a[0, n] - b[0, n]) + abs2(a[1, n] - b[1, n])


@kernel()
def project_back(
    sizes: Counts,
    feasible: FeasibleSet,
    proposal: np.ndarray,
    scratch: Projections,
    point: FlatIterate,
    grad: np.ndarray,
) -> None:
    """Turn the derivative `grad` in x into that in the proposal, straight through any settling.

    A nearest point's Jacobian is symmetric, so the adjoint is a central difference along the derivative:
    (project(v + h grad) - project(v - h grad)) / 2 h, with an h for each element.
    """
    (proposed, _), (grad_v, _) = split(sizes, proposal), split(sizes, grad)
    ahead, behind, cut = scratch.ahead, scratch.behind, proposed.size
    for is_projected in range(2):
        for n in range(sizes.n_elements):
            size = abs2(proposed[0, n]) + abs2(proposed[1, n])
            h = 1e-5 * math.sqrt(size / (abs2(grad_v[0, n]) + abs2(grad_v[1, n]) + 1e-200))
            for side in range(2):
                if is_projected:
                    grad_v[side, n] = times(ahead[side, n] - behind[side, n], 0.5 / h) if size > 1e-20 else 0j
                else:
                    ahead[side, n] = proposed[side, n] + times(grad_v[side, n], h)
                    behind[side, n] = proposed[side, n] - times(grad_v[side, n], h)
        if not is_projected:
            call_rule(feasible.smooth_project, ahead, ahead, feasible.smooth_constants)
            call_rule(feasible.smooth_project, behind, behind, feasible.smooth_constants)
    normalise_back(point.variables[cut:], energy(proposal[cut:]), grad[cut:])
