"""The options of the BCD methods, and where they start."""

import dataclasses
from typing import Any, Self

import numpy as np

from star_env import Problem, Surface
from star_env.common.checks import check_array, check_choice, check_count, check_keywords, check_number
from star_env.model.coverage import Condition, Coverage, of_part

from ..solution import Solution
from .convex import Solver

_QUADRATIC = "needs the surface as quadratic constraints"
_COVERAGE = Coverage(
    "The BCD",
    (
        of_part("surface", lambda surface: surface.energy_rule is not None, _QUADRATIC),
        Condition("amplitude_floor", lambda floor: floor is None, _QUADRATIC),
        Condition("phase_bits", lambda bits: not bits, "has continuous phases"),
    ),
    "Use 'joint'.",
)
_INDEPENDENT = of_part(
    "surface", lambda each: not each.coupled, "is the paper's method for independent phases"
)
_COUPLED = of_part("surface", lambda each: each.coupled, "is the paper's method for coupled phases")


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
        _COVERAGE.check(surface, surface=surface)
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
    Coverage("sca", (_INDEPENDENT,), "Use 'pdd'.").check(surface=surface)


def check_pdd(surface: Surface, given: dict[str, Any]) -> None:
    """Refuse a surface that `bcd` would not set by penalty dual decomposition."""
    Options.checked(surface, given)
    Coverage("pdd", (_COUPLED,), "Use 'sca'.").check(surface=surface)
