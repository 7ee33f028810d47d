"""The arrays that the kernels work in, from a system's sizes and its surface."""

import functools

import numpy as np

from star_env import Surface
from star_env.model.sizes import Sizes

from ..networks.rounds import receiver_users
from ..twin.channels import gain_signs
from .arrays import Counts, allocate
from .entries import Decision, Workspace
from .iterate import flat_length
from .projection import FeasibleSet
from .slot import Slot
from .step import Step


def new_workspace(sizes: Sizes, smooth: Surface, discrete: Surface, width: int) -> Workspace:
    """For a surface's smooth and discrete sets, and networks of this width."""
    n, n_su, m, antennas = sizes.n_elements, sizes.n_su, sizes.sbs_antennas, sizes.su_antennas
    smooth_rules, discrete_rules, receivers = smooth.rules(n), discrete.rules(n), receiver_users(sizes)
    feasible = FeasibleSet(
        smooth_project=smooth_rules.project,
        smooth_constants=smooth_rules.constants,
        discrete_project=discrete_rules.project,
        discrete_along=discrete_rules.along,
        discrete_constants=discrete_rules.constants,
        tangents=tangent_maps(smooth),
    )
    counts = Counts(n, n_su, sizes.n_users - n_su, sizes.n_rows, m, antennas)
    symbols = {"N": n, "L": n_su, "M": m, "Us": antennas, "X": max(m, antennas), "R": sizes.n_surfaces}
    symbols |= {"users": sizes.n_users, "rows": sizes.n_rows, "width": width}
    symbols |= {"Q": len(receivers), "T": len(feasible.tangents)}
    slot = allocate(
        Slot,
        symbols,
        users=np.arange(sizes.n_users).repeat(sizes.user_antennas),
        first_rows=np.cumsum([0, *sizes.user_antennas]),
        gain_signs=np.array(gain_signs(sizes)),
        edges=np.arange(0, n + 1, n // sizes.n_surfaces),
    )
    step = allocate(Step, symbols, users=np.array(receivers))
    decision = allocate(Decision, symbols, flat=np.empty(flat_length(counts)))
    return allocate(
        Workspace, symbols, sizes=counts, feasible=feasible, slot=slot, step=step, decision=decision
    )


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
