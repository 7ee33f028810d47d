"""The arrays that the kernels work in, and the actor's decisions for a batch of frames."""

import functools
import threading

import numpy as np

from star_env import Surface
from star_env.model.sizes import Sizes

from ..networks.rounds import receiver_users
from ..twin.channels import gain_signs
from .arrays import Counts, allocate
from .entries import Decision, decide
from .iterate import Evaluation, flat_length
from .mixer import Activations
from .opening import Solo
from .projection import FeasibleSet, Projections
from .slot import Slot
from .step import Step
from .step_back import Adjoints


class Workspace:
    """One thread's arrays for some sizes, a surface and a width, as the plain tuples that `entries` takes."""

    def __init__(self, sizes: Sizes, smooth: Surface, discrete: Surface, width: int) -> None:
        n, n_su, m, antennas = sizes.n_elements, sizes.n_su, sizes.sbs_antennas, sizes.su_antennas
        smooth_rules, discrete_rules = smooth.rules(n), discrete.rules(n)
        feasible = FeasibleSet(
            smooth_project=smooth_rules.project,
            smooth_constants=smooth_rules.constants,
            discrete_project=discrete_rules.project,
            discrete_along=discrete_rules.along,
            discrete_constants=discrete_rules.constants,
            tangents=tangent_maps(smooth),
        )
        counts, users = (
            Counts(n, n_su, sizes.n_users - n_su, sizes.n_rows, m, antennas),
            receiver_users(sizes),
        )
        symbols = {"N": n, "L": n_su, "M": m, "Us": antennas, "X": max(m, antennas), "R": sizes.n_surfaces}
        symbols |= {"users": sizes.n_users, "rows": sizes.n_rows, "width": width}
        symbols |= {"Q": len(users), "T": len(feasible.tangents)}
        slot = allocate(
            Slot,
            symbols,
            users=np.arange(sizes.n_users).repeat(sizes.user_antennas),
            first_rows=np.cumsum([0, *sizes.user_antennas]),
            gain_signs=np.array(gain_signs(sizes)),
            edges=np.arange(0, n + 1, n // sizes.n_surfaces),
        )
        step = allocate(Step, symbols, users=np.array(users))
        parts = counts, feasible, slot, step, allocate(Projections, symbols), allocate(Evaluation, symbols)
        self.sizes, self.decision = sizes, allocate(Decision, symbols, flat=np.empty(flat_length(counts)))
        self.round_fields = (*map(tuple, parts), np.empty_like(step.move))
        self.reading_fields = tuple(counts), tuple(slot), tuple(allocate(Solo, symbols))
        self.adjoint_fields = tuple(allocate(Adjoints, symbols))
        self._deciding = self.reading_fields[2], tuple(allocate(Activations, symbols)), tuple(self.decision)

    def decide(self, frames: np.ndarray, weights: np.ndarray, schedule: np.ndarray) -> np.ndarray:
        """The [B, 2, N] coefficients for float32 frames."""
        coefficients = np.empty((len(frames), 2 * self.sizes.n_elements), complex)
        decide(self.round_fields, *self._deciding, frames, weights, schedule, coefficients)
        return coefficients.reshape(len(frames), 2, -1)


class _Workspaces(threading.local):
    def __init__(self) -> None:
        self.made = functools.lru_cache(maxsize=8, typed=True)(Workspace)


_workspaces = _Workspaces()


def workspace_for(sizes: Sizes, smooth: Surface, discrete: Surface, width: int) -> Workspace:
    """This thread's workspace."""
    return _workspaces.made(sizes, smooth, discrete, width)


@functools.lru_cache(maxsize=None, typed=True)
def tangent_maps(surface: Surface) -> np.ndarray:
    """[T, 4, 4]: a surface's tangents as linear maps, read off the four axes of an element."""

    def tangents(reals: np.ndarray) -> np.ndarray:
        found = surface.tangents(reals.view(complex)[..., None], np)[..., 0]
        return np.ascontiguousarray(found.swapaxes(1, 2)).view(float)

    maps = np.ascontiguousarray(tangents(np.eye(4)).transpose(1, 2, 0))
    probe = np.array([[0.1, 0.7, -0.5, 0.5]])
    if not np.allclose(maps @ probe[0], tangents(probe)[0]):
        raise ValueError(f"The tangents of {surface.name} are not linear in the point; use backend='torch'.")
    return maps
