"""`solve`: one call for every oracle."""

import inspect
import pkgutil
from typing import Any

import numpy as np

from star_env import Problem, Surface, get_surface
from star_env.checks import check_choice, check_count, check_keywords

from .solution import Solution

METHODS = {
    "joint": "joint:solve_joint",
    "bcd": "bcd:solve_bcd",
    "bcd-priced": "bcd:solve_bcd_priced",
    "random": "methods:solve_random",
}
"""Each is `f(problem, surface, rng, **options)`, imported on first use since cvxpy is slow to load."""


def solve(
    problem: Problem,
    method: str = "joint",
    surface: str = "independent",
    seed: int | np.random.Generator = 0,
    *,
    phase_bits: int | None = None,
    **options: Any,
) -> Solution:
    """Optimise one slot's coefficients and beamformers. `options` go to the method."""
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a star_env.Problem; got {type(problem).__name__}.")
    function = pkgutil.resolve_name(f"{__package__}.{METHODS[check_choice('method', method, METHODS)]}")
    parameters = list(inspect.signature(function).parameters.values())[3:]
    if all(parameter.kind != parameter.VAR_KEYWORD for parameter in parameters):
        check_keywords(options, ["phase_bits", *(p.name for p in parameters)], f"{method} option")
    if not isinstance(seed, np.random.Generator):
        seed = np.random.default_rng(check_count("seed", seed, 0))
    return function(problem, get_surface(surface, phase_bits), seed, **options)


def solve_random(problem: Problem, surface: Surface, rng: np.random.Generator) -> Solution:
    """A random feasible surface, with the beamformers that the environment would set for it."""
    coefficients = surface.sample(problem.sizes.n_elements, rng)
    return Solution.of(problem, coefficients, problem.best_beamformers(coefficients))
