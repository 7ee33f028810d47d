"""One stream's problem as a quadratic one, with nothing approximated.

For a beam w, let x = G_s w be what reaches the elements, and u_t = v_t x and u_r = v_r x what leaves them.
Every received signal is linear in z = (w, u_t, u_r). So the SU's SINR, the power, each PU's load and each
element's rule are all sums of squared magnitudes of *features*: linear functions of z.
"""

from typing import NamedTuple

import numpy as np

from star_env import Problem, Surface, get_surface
from star_env.model.coverage import PASSIVE, Condition, Coverage
from star_env.surfaces import EnergyRule

_BUILT_IN = Condition(
    "surface",
    lambda surface: surface.is_built_in,
    "needs the surface as quadratic constraints, as sdr does",
    "If a built-in surface holds all its points, use that one's bound.",
    "one of your own: {0.name} gives only project()".format,
)
QUADRATIC = Coverage("The bound", (PASSIVE, _BUILT_IN), "Leave it out.")


class Lifted(NamedTuple):
    """maximise signal . |F z|^2 such that (forms @ |F z|^2) is <= 1 for each limit, and 0 for each rule."""

    features: np.ndarray
    """F, [features, length of z]."""
    signal: np.ndarray
    """[features]."""
    forms: np.ndarray
    """[constraints, features]: the K + 1 limits, then the elements' rules."""
    n_limits: int
    n_signed: int
    """This many constraints are inequalities, so their multipliers must not be negative."""
    balances: slice
    """The rules that tie each element's output to its input."""
    leaves: np.ndarray
    """[2, N] of bool: which of u_t and u_r are in z. The others are always 0."""


def holding_set(surface: Surface) -> tuple[Surface, bool]:
    """A quadratic model whose bound holds for this one, and whether its elements may absorb energy."""
    QUADRATIC.check(surface=surface)
    absorbs = surface.amplitude_floor is not None and surface.energy_rule is not EnergyRule.ABSENT
    # Each period of time switching is a setting of the independent surface, and a mean is below a maximum.

    return get_surface("independent" if absorbs or surface.energy_rule is None else surface.name), absorbs


def lift(problem: Problem, surface: Surface, su: int) -> Lifted:
    """SU `su`'s problem, for a scaled `problem`."""
    model, absorbs = holding_set(surface)
    n, _, n_pu, m, su_antennas, pu_antennas = problem.sizes.core
    energies = np.abs(model.project(np.ones((2, n)))) ** 2
    is_fixed = model.energy_rule in (EnergyRule.FIXED, EnergyRule.ABSENT)
    leaves = energies > 0.0 if is_fixed else np.ones((2, n), bool)
    unit = np.eye(m + leaves.sum(), dtype=complex)
    outputs = np.zeros((2, n, len(unit)), complex)
    outputs[leaves] = unit[m:]

    def received(direct: np.ndarray, onward: np.ndarray, side: np.ndarray) -> np.ndarray:
        by_element = side.repeat(n // problem.sizes.n_surfaces)
        return direct @ unit[:m] + onward @ outputs[by_element, np.arange(n)]

    own = received(problem.sbs_su[su], problem.ris_su[su], problem.su_side[su])
    leaks = [received(*each) for each in zip(problem.sbs_pu, problem.ris_pu, problem.pu_side, strict=True)]
    # |u_t + u_r|^2 = |u_t|^2 + |u_r|^2 says that the phases are a quarter turn apart. If the same holds of
    # |u_t + j u_r|^2, one of the two is 0.

    turns = (1.0, 1j) if model.energy_rule is EnergyRule.ONE_SIDE else (1.0,) if model.coupled else ()
    mixed = [outputs[0] + turn * outputs[1] for turn in turns]
    features = np.concatenate([unit, problem.sbs_ris @ unit[:m], *mixed, *leaks, own])

    index, picks = np.eye(len(features)), np.zeros((2, n, len(features)))
    picks[leaves], arriving = index[m : len(unit)], index[len(unit) : len(unit) + n]
    first_leak = len(unit) + n * (1 + len(turns))
    limits = [
        index[:m].sum(axis=0),
        *index[first_leak:-su_antennas].reshape(n_pu, pu_antennas, len(features)).sum(axis=1),
    ]
    balances = (picks - energies[..., None] * arriving)[leaves] if is_fixed else picks.sum(axis=0) - arriving
    ties = index[len(unit) + n : first_leak] - np.tile(picks.sum(axis=0), (len(turns), 1))
    return Lifted(
        features,
        index[-su_antennas:].sum(axis=0),
        np.concatenate([limits, balances, ties]),
        n_pu + 1,
        n_pu + 1 + (len(balances) if absorbs else 0),
        slice(n_pu + 1, n_pu + 1 + len(balances)),
        leaves,
    )
