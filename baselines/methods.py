"""`solve`: one call for every oracle."""

import dataclasses
import functools
import inspect
import pkgutil
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from star_env import Problem, StarCREnv, Surface, get_surface, plugins
from star_env.checks import check_choice, check_count, check_keywords

from .solution import Solution


@dataclasses.dataclass(frozen=True)
class Oracle:
    """An optimiser of one slot, as an entry point in the group `star_env.methods` names it.

    Args:
        function: "module:name" of `f(problem, surface, rng, **options)`, which returns a `Solution`. It
            is imported on first use, since cvxpy is slow to load.
        checker: "module:name" of `check(surface, options)`, if `function` takes `**options`.
        scenario_changes: keywords that it is scored under.
    """

    function: str
    checker: str | None = None
    scenario_changes: Mapping[str, Any] = dataclasses.field(default_factory=dict)

    def prepare(self, surface: Surface, options: Mapping[str, Any]) -> Callable[..., Solution]:
        """Check the options, and return the function."""
        function = pkgutil.resolve_name(self.function)
        parameters = list(inspect.signature(function).parameters.values())[3:]
        if self.checker:
            pkgutil.resolve_name(self.checker)(surface, dict(options))
        elif all(parameter.kind != parameter.VAR_KEYWORD for parameter in parameters):
            name = function.__name__.removeprefix("solve_")
            check_keywords(options, [parameter.name for parameter in parameters], f"{name} option")
            for each in parameters:
                if each.name in options and type(each.default) is int:
                    check_count(each.name, options[each.name])
        return function

    def for_environment(self, env: StarCREnv, **options: Any) -> Callable[..., Solution]:
        """What evaluation calls in each slot."""
        surface = env.scenario.surface_model
        return functools.partial(_solve_slot, self.prepare(surface, options), surface, options)


def _solve_slot(
    function: Callable[..., Solution],
    model: Surface,
    options: Any,
    /,
    problem: Problem,
    rng: np.random.Generator,
) -> Solution:
    return function(problem, model, rng, **options)


JOINT = Oracle("star_baselines.joint:solve_joint")
NO_SURFACE = Oracle(JOINT.function, scenario_changes={"surface": "none"})
BCD = Oracle("star_baselines.bcd:solve_bcd", "star_baselines.bcd.options:Options.checked")
BCD_PRICED = Oracle("star_baselines.bcd:solve_bcd_priced", "star_baselines.bcd.priced:PricedOptions.checked")
RANDOM = Oracle("star_baselines.methods:solve_random")

METHODS = {
    name: point.value
    for name, point in plugins.offered(plugins.METHODS_GROUP).items()
    if point.module == __name__ and name != "none"
}
"""This package's oracles by name, with where each is. pyproject.toml registers them."""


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
    oracle, model = _oracle(method), get_surface(surface, phase_bits)
    if not isinstance(seed, np.random.Generator):
        seed = np.random.default_rng(check_count("seed", seed, 0))
    return oracle.prepare(model, options)(problem, model, seed, **options)


def _oracle(name: str) -> Oracle:
    points = plugins.offered(plugins.METHODS_GROUP)
    others = [each for each, point in points.items() if not plugins.is_ours(point)]
    oracle = points[check_choice("method", name, [*METHODS, *others])].load()
    if not isinstance(oracle, Oracle):
        raise TypeError(f"The method {name!r} is not a star_baselines.Oracle; score it with star-evaluate.")
    return oracle


def solve_random(problem: Problem, surface: Surface, rng: np.random.Generator) -> Solution:
    """A random feasible surface, with the beamformers that the environment would set for it."""
    coefficients = surface.sample(problem.sizes.n_elements, rng)
    return Solution.of(problem, coefficients, problem.best_beamformers(coefficients))
