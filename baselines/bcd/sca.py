"""Algorithm 1: successive convex approximation, for surfaces with independent phases."""

import numpy as np

from star_env import Surface
from star_env.model.sizes import Sizes
from star_env.surfaces import EnergyRule

from .convex import Solver
from .options import Options
from .surface_programs import ConeProgram, LiftedProgram, PrintedProgram
from .transforms import SurfaceTerms

FIRST_PENALTY, PENALTY_GROWTH = 0.1, 3.0
"""The penalty on the mean slack, against an objective in units of the rate."""
_PROGRAMS: dict[str, type[ConeProgram | LiftedProgram]] = {
    "socp": ConeProgram,
    "sdp": LiftedProgram,
    "printed": PrintedProgram,
}


def sca(
    sizes: Sizes, surface: Surface, terms: SurfaceTerms, start: np.ndarray, options: Options, solver: Solver
) -> np.ndarray:
    """Return coefficients that lower the objective within the IT limits, on or close to the feasible set."""
    fixed_split = surface.energy_rule is EnergyRule.FIXED
    energies = np.abs(start) ** 2 if fixed_split else np.ones(start.shape)
    used = energies > 0.0  # A conventional RIS leaves half of the coefficients out.
    terms = terms._replace(
        factors=terms.factors * used[terms.su_side, None],
        linear=terms.linear * used,
        leaks=terms.leaks * used[terms.pu_side, None],
    )
    program = _PROGRAMS[options.sca_form].loaded(sizes, terms, fixed_split)
    point, value, penalty = start, terms.objective(start), FIRST_PENALTY / sizes.n_elements
    for _ in range(options.sca_iterations):
        linear = terms.linear
        if surface.energy_rule is EnergyRule.ONE_SIDE:
            # The tangent of a concave penalty on the energies rho, which is least where they are 0 or 1.
            linear = linear + 0.5 * penalty * np.abs(point) ** 2 * point
        point = program.step(linear, point, energies, penalty, solver) * used
        previous, value = value, terms.objective(point)
        if np.abs(surface.project(point) - point).max() > options.violation_tolerance:
            penalty *= PENALTY_GROWTH
        elif abs(previous - value) < options.sca_tolerance:
            break
    return point
