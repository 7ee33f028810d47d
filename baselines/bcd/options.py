"""The options of the BCD methods, and where they start."""

import dataclasses
from typing import Any, Self

import numpy as np

from star_env import Problem, Surface
from star_env.common.checks import check_array, check_choice, check_count, check_keywords, check_number

from ..solution import Solution
from .convex import Solver


@dataclasses.dataclass(frozen=True)
class LoopOptions:
    """What `bcd` and `bcd-priced` both take. Tolerances on an objective are shares of the current rate."""

    start: Any = None
    """(2, N) coefficients or a `Solution`; random if None."""
    max_iterations: int = 20
    tolerance: float = 1e-3
    """The loop ends with an iteration that adds less than this."""
    solver: str = "CLARABEL"
    solver_options: dict[str, Any] | None = None

    @classmethod
    def checked(cls, surface: Surface, given: dict[str, Any]) -> Self:
        check_keywords(given, [field.name for field in dataclasses.fields(cls)], "BCD option")
        if surface.energy_rule is None or surface.amplitude_floor is not None:
            what = "amplitude_floor" if surface.energy_rule else f"the surface {surface.name}"
            raise ValueError(
                f"The BCD needs the surface as quadratic constraints, and {what} is not. Use 'joint'."
            )
        if surface.phase_bits:
            raise ValueError(
                f"The BCD has continuous phases; got phase_bits={surface.phase_bits}. Use 'joint'."
            )
        checked = dict(given)
        for name, value in given.items():
            if name.endswith("iterations"):
                checked[name] = check_count(name, value)
            elif name.endswith("tolerance"):
                checked[name] = check_number(name, value, 0.0)
            elif name == "sca_form":
                checked[name] = check_choice(name, value, ("socp", "sdp", "printed"))
            elif name == "solver":
                Solver(value, None)
        return cls(**checked)

    def first_point(
        self, problem: Problem, surface: Surface, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Feasible coefficients, and beamformers in units of sqrt(power_w).

        A random start has random beamformers, a `Solution` its own, and bare coefficients the best for them.
        """
        sizes, start = problem.sizes, self.start
        if start is None:
            coefficients = surface.sample(sizes.n_elements, rng)
            draws = rng.standard_normal((sizes.sbs_antennas, 2 * sizes.n_su)).view(complex)
            beamformers = draws * np.sqrt(problem.power_w) / np.linalg.norm(draws)
        else:
            wanted = start.coefficients if isinstance(start, Solution) else start
            coefficients = surface.project(check_array("start", wanted, complex, (2, sizes.n_elements)))
            beamformers = (
                start.beamformers if isinstance(start, Solution) else problem.best_beamformers(coefficients)
            )
        return coefficients, problem.within_limits(coefficients, beamformers) / np.sqrt(problem.power_w)


@dataclasses.dataclass(frozen=True)
class Options(LoopOptions):
    """What `bcd` takes besides, for its surface step."""

    sca_form: str = "socp"
    """One of "socp", the lifted "sdp" (for small N), or the SDP as "printed", which cannot move."""
    sca_iterations: int = 12
    sca_tolerance: float = 1e-3
    pdd_outer_iterations: int = 80
    pdd_inner_iterations: int = 4
    pdd_inner_tolerance: float = 1e-3
    violation_tolerance: float = 1e-3
    """How far from the feasible set SCA and PDD may end, before their result is projected on to it."""


def check_sca(surface: Surface, given: dict[str, Any]) -> None:
    """Refuse a surface that `bcd` would not set by successive convex approximation."""
    Options.checked(surface, given)
    if surface.coupled:
        raise ValueError(
            f"sca is the paper's method for independent phases; got surface={surface.name!r}. Use 'pdd'."
        )


def check_pdd(surface: Surface, given: dict[str, Any]) -> None:
    """Refuse a surface that `bcd` would not set by penalty dual decomposition."""
    Options.checked(surface, given)
    if not surface.coupled:
        raise ValueError(
            f"pdd is the paper's method for coupled phases; got surface={surface.name!r}. Use 'sca'."
        )
