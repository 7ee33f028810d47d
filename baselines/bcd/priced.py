"""`bcd-priced`: the paper's BCD, with the IT limits as prices in the surface step.

Under hard limits the surface gains nothing by lowering a PU's interference, so the beamformers never
get room to grow. Charged at the beamformer step's multipliers, it does.
"""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from star_env import Problem, Surface

from ..solution import Solution, Status
from .beamformers import update_beamformers
from .convex import Solver, StepFailed
from .options import LoopOptions
from .transforms import SurfaceTerms, emphasis, rate_unit, surface_terms

PRICE_MEMORY = 0.8
"""Prices are a running mean. Raw multipliers drop to 0 whenever a limit is slack, and the loop cycles."""
PATIENCE = 15
"""The rate may dip, so the tolerance applies to what this many iterations add together."""
GRADIENT_STEPS = 10


@dataclasses.dataclass(frozen=True)
class PricedOptions(LoopOptions):
    max_iterations: int = 150
    """For each start."""
    each_su_alone: bool = True
    """Also start from each SU's beamformer alone, as `joint` does."""


def solve_bcd_priced(problem: Problem, surface: Surface, rng: np.random.Generator, **given: Any) -> Solution:
    """`PricedOptions` lists the options. The history is the best rate so far, over all starts."""
    options = PricedOptions.checked(surface, given)
    scaled, solver = problem.scaled(), Solver(options.solver, options.solver_options)
    best = start = options.first_point(problem, surface, rng)
    history, status = [scaled.sum_rate(*start)], Status.CONVERGED
    n_su = problem.sizes.n_su
    alone = np.eye(n_su) if options.each_su_alone and n_su > 1 else ()
    try:
        for beamformers in [
            start[1],
            *(scaled.replace(su_weight=su).best_beamformers(start[0]) for su in alone),
        ]:
            peaks = [0.0]
            for point in _iterates(scaled, surface, start[0], beamformers, solver):
                rate = scaled.sum_rate(*point)
                best = point if rate > history[-1] else best
                history.append(max(rate, history[-1]))
                peaks.append(max(rate, peaks[-1]))
                if len(peaks) > PATIENCE and peaks[-1] <= peaks[-PATIENCE] * (1.0 + options.tolerance):
                    break
                if len(peaks) > options.max_iterations:
                    status = Status.MAX_ITERATIONS
                    break
    except StepFailed:
        status = Status.SOLVER_FAILED
    beamformers = best[1] * math.sqrt(problem.power_w)
    return Solution.of(problem, best[0], beamformers, {"sum_rate": history}, solver.qualify(status))


def _iterates(
    problem: Problem, surface: Surface, coefficients: np.ndarray, beamformers: np.ndarray, solver: Solver
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the feasible point after each beamformer step."""
    prices = None
    while True:
        roots = emphasis(problem, coefficients, beamformers)
        unit = rate_unit(problem.sum_rate(coefficients, beamformers))
        beamformers, multipliers = update_beamformers(problem, coefficients, beamformers, roots, unit, solver)
        yield coefficients, beamformers
        prices = multipliers if prices is None else PRICE_MEMORY * prices + (1.0 - PRICE_MEMORY) * multipliers
        terms = surface_terms(problem, coefficients, beamformers, roots, unit)
        coefficients = _priced_step(surface, terms, prices, coefficients)


def _priced_step(surface: Surface, terms: SurfaceTerms, prices: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Lower the objective plus the priced interference, by accelerated projected gradient steps."""
    n, roots = start.shape[1], np.sqrt(prices)[:, None]
    rows = np.concatenate([terms.factors.reshape(-1, n), (roots[..., None] * terms.leaks).reshape(-1, n)])
    offsets = np.concatenate([np.zeros(len(terms.factors) ** 2), (roots * terms.direct_leaks).ravel()])
    sides = np.concatenate(
        [terms.su_side.repeat(len(terms.factors)), terms.pu_side.repeat(terms.leaks.shape[1])]
    )
    by_side = rows * (sides == np.arange(2)[:, None])[..., None]
    linear = terms.linear - offsets @ by_side.conj()
    curvature = np.linalg.norm(by_side, 2, axis=(1, 2)).max() ** 2 + 1e-3 * np.abs(linear).max() + 1e-300
    point = ahead = start
    for step in range(GRADIENT_STEPS):
        slope = linear - ((by_side @ ahead[..., None]).mT @ by_side.conj())[:, 0]
        point, previous = surface.project(ahead + slope / curvature), point
        ahead = point + step / (step + 3) * (point - previous)
    return point
