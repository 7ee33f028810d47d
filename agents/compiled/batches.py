"""The arrays that the kernels work in, and the actor's decisions for a batch of frames."""

import functools
import threading

import numpy as np

from star_env import Surface
from star_env.model.sizes import Sizes

from ..networks.users import N_STATIC
from . import entries
from .mixer import new_activations
from .opening import new_solo
from .outputs import N_OPENING_OUTPUTS, N_OUTPUTS
from .point import N_MOVING, n_variables, new_evaluation, point_length
from .projection import FeasibleSet, new_projections
from .slot import new_slot
from .step import new_step
from .step_back import new_adjoints


class Workspace:
    """One thread's arrays for some sizes and a surface, as the plain tuples that `entries` takes.

    Attributes:
        n_equations: the order of a step's linear system.
    """

    def __init__(self, sizes: Sizes, smooth: Surface, discrete: Surface) -> None:
        if sizes.n_eve:
            raise ValueError("The kernels would ignore the eavesdroppers. Give them as further PUs.")
        smooth_rules, discrete_rules = smooth.rules(sizes.n_elements), discrete.rules(sizes.n_elements)
        feasible = FeasibleSet(
            smooth_project=smooth_rules.project,
            smooth_constants=smooth_rules.constants,
            discrete_project=discrete_rules.project,
            discrete_along=discrete_rules.along,
            discrete_constants=discrete_rules.constants,
            tangents=tangent_maps(smooth),
        )
        slot, step = new_slot(sizes), new_step(sizes, len(feasible.tangents))
        parts = sizes.core, feasible, slot, step, new_projections(sizes), new_evaluation(sizes)
        self.round_fields = (*map(tuple, parts), np.empty(n_variables(sizes), complex))
        self.slot_fields, self.solo_fields = tuple(slot), tuple(new_solo(sizes))
        self.adjoint_fields = tuple(new_adjoints(step))
        self.sizes, self.n_equations = sizes, len(step.jacobian)
        self.starts_shape = sizes.n_su, sizes.n_elements + sizes.sbs_antennas
        self._by_width: dict[int, tuple[tuple, tuple]] = {}

    def decide(self, frames: np.ndarray, weights: np.ndarray, width: int, schedule: np.ndarray) -> np.ndarray:
        """The [B, 2, N] coefficients for float32 frames, from networks of this width."""
        if width not in self._by_width:
            self._by_width[width] = tuple(new_activations(self.sizes.n_users, width)), self._buffers(width)
        activations, buffers = self._by_width[width]
        coefficients = np.empty((len(frames), 2 * self.sizes.n_elements), complex)
        entries.decide(
            self.round_fields, self.solo_fields, activations, buffers, frames, weights, schedule, coefficients
        )
        return coefficients.reshape(len(frames), 2, -1)

    def _buffers(self, width: int) -> tuple[np.ndarray, ...]:
        """One slot's worth of what torch holds in training."""
        flat, factor = np.empty(point_length(self.sizes)), np.empty((self.n_equations, self.n_equations))
        starts = np.empty(self.starts_shape, complex)
        state, static, features, opening_outputs, outputs = (
            np.empty((self.sizes.n_users, columns), np.float32)
            for columns in (width, N_STATIC, N_STATIC + N_MOVING, N_OPENING_OUTPUTS, N_OUTPUTS)
        )
        return flat, factor, starts, state, static, features, opening_outputs, outputs


class _Workspaces(threading.local):
    def __init__(self) -> None:
        self.made = functools.lru_cache(maxsize=8, typed=True)(Workspace)


_workspaces = _Workspaces()


def workspace_for(sizes: Sizes, smooth: Surface, discrete: Surface) -> Workspace:
    """This thread's workspace."""
    return _workspaces.made(sizes, smooth, discrete)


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
