"""Algorithms 2 and 4: gamma, alpha, the beamformers, beta and the surface, in turn."""

import math
from typing import Any

import numpy as np

from star_env import Problem, Surface
from star_env.surfaces import EnergyRule

from ..solution import Solution, Status
from .beamformers import update_beamformers
from .convex import Solver, StepFailed
from .options import Options
from .pdd import pdd, phase_differences
from .sca import sca
from .transforms import emphasis, rate_unit, surface_terms


def solve_bcd(problem: Problem, surface: Surface, rng: np.random.Generator, **given: Any) -> Solution:
    """The paper's method: SCA for independent phases, PDD for coupled ones. `Options` lists the options."""
    options = Options.checked(surface, given)
    run = _Run(problem.scaled(), surface, options, *options.first_point(problem, surface, rng))
    status = Status.MAX_ITERATIONS
    for _ in range(options.max_iterations):
        before = run.rate
        try:
            run.iterate()
        except StepFailed:
            status = Status.SOLVER_FAILED
        run.record()
        if status != Status.SOLVER_FAILED and run.rate - before <= options.tolerance * before:
            status = Status.CONVERGED
        if status != Status.MAX_ITERATIONS:
            break
    beamformers = run.beamformers * math.sqrt(problem.power_w)
    return Solution.of(problem, run.coefficients, beamformers, run.history, run.solver.qualify(status))


class _Run:
    """The best feasible point so far, in a scaled problem."""

    def __init__(
        self,
        problem: Problem,
        surface: Surface,
        options: Options,
        coefficients: np.ndarray,
        beamformers: np.ndarray,
    ) -> None:
        self.problem, self.surface, self.options = problem, surface, options
        self.solver = Solver(options.solver, options.solver_options)
        self.coefficients, self.beamformers = coefficients, beamformers
        self.rate = problem.sum_rate(coefficients, beamformers)
        self.latest: dict[str, Any] = {"violation": 0.0, "phase_differences": phase_differences(coefficients)}
        self.history: dict[str, list[Any]] = {}
        self.record()

    def iterate(self) -> None:
        problem, surface = self.problem, self.surface
        roots, unit = emphasis(problem, self.coefficients, self.beamformers), rate_unit(self.rate)
        beamformers, _ = update_beamformers(
            problem, self.coefficients, self.beamformers, roots, unit, self.solver
        )
        self._offer(self.coefficients, beamformers)
        if surface.energy_rule is EnergyRule.ABSENT:
            return
        terms = surface_terms(problem, self.coefficients, self.beamformers, roots, unit)
        step = problem.sizes, surface, terms, self.coefficients, self.options, self.solver
        if surface.coupled:
            coefficients, violations, differences = pdd(*step)
            self.latest = {"violation": violations[-1], "phase_differences": differences[-1]}
            self.history.setdefault("first_pdd_violation", violations)
            self.history.setdefault("first_pdd_phase_differences", differences)
        else:
            coefficients = sca(*step)
        coefficients = surface.project(coefficients)
        self._offer(coefficients, problem.within_limits(coefficients, self.beamformers))

    def record(self) -> None:
        for name, value in ({"sum_rate": self.rate} | (self.latest if self.surface.coupled else {})).items():
            self.history.setdefault(name, []).append(value)

    def _offer(self, coefficients: np.ndarray, beamformers: np.ndarray) -> None:
        """A penalty method, unlike an exact step, can end below its start. Such a step is not taken."""
        rate = self.problem.sum_rate(coefficients, beamformers)
        if rate > self.rate:
            self.coefficients, self.beamformers, self.rate = coefficients, beamformers, rate
