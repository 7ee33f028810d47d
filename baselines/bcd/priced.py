"""`bcd-priced`: the paper's BCD, with the IT limits as prices in the surface step.

Under hard limits the surface gains nothing by lowering a PU's interference, so the beamformers never
get room to grow. Charged at the beamformer step's multipliers, it does. The alternation is then no
longer stuck, but it is slow, so the surface is extrapolated between iterations.
"""

import dataclasses
import math
from typing import Any

import numpy as np

from star_env import Problem, Surface

from ..solution import Solution, Status
from .beamformers import update_beamformers
from .convex import Solver, StepFailed
from .options import LoopOptions
from .transforms import SurfaceTerms, emphasis, rate_unit, surface_terms

P=dict(steps=30,mem=.7,mom=.8,pat=15,alone=1,wm=0)


@dataclasses.dataclass(frozen=True)
class PricedOptions(LoopOptions):
    max_iterations: int = 150


def solve_bcd_priced(problem: Problem, surface: Surface, rng: np.random.Generator, **given: Any) -> Solution:
    options = PricedOptions.checked(surface, given)
    scaled, solver = problem.scaled(), Solver(options.solver, options.solver_options)
    v0, w0 = options.first_point(problem, surface, rng)
    best = (scaled.sum_rate(v0, w0), v0, w0); history=[best[0]]
    starts=[w0] if not P['alone'] else [scaled.replace(su_weight=x).best_beamformers(v0) for x in np.eye(problem.sizes.n_su)]
    for w in starts:
        v, previous, prices, rates, wp = v0, v0, None, [scaled.sum_rate(v0,w)], w
        for it in range(options.max_iterations):
            roots, unit = emphasis(scaled, v, w), rate_unit(scaled.sum_rate(v,w))
            w, new = update_beamformers(scaled, v, w, roots, unit, solver)
            rate = scaled.sum_rate(v, w); rates.append(max(rate,rates[-1]))
            if rate > best[0]: best = (rate, v, w)
            history.append(best[0])
            if it>P['pat'] and rates[-1]<rates[-P['pat']]*(1+options.tolerance): break
            prices = new if prices is None else P['mem']*prices+(1-P['mem'])*new
            w,wp=w+P['wm']*(w-wp),w
            stepped = _priced_step(surface, surface_terms(scaled, v, w, emphasis(scaled, v, w), unit), prices, v)
            v, previous = surface.project(stepped + P['mom']*(stepped-previous)), stepped
    return Solution.of(problem, best[1], best[2] * math.sqrt(problem.power_w), {"sum_rate":history})


def _priced_step(surface: Surface, terms: SurfaceTerms, prices: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Lower the objective plus the priced interference, by accelerated projected gradient steps."""
    n, roots = start.shape[1], np.sqrt(prices)[:, None]
    rows = np.concatenate([terms.factors.reshape(-1, n), (roots[..., None] * terms.leaks).reshape(-1, n)])
    offsets = np.concatenate([np.zeros(len(terms.factors) ** 2), (roots * terms.direct_leaks).ravel()])
    sides = np.concatenate([terms.su_side.repeat(len(terms.factors)), terms.pu_side.repeat(terms.leaks.shape[1])])
    by_side = rows * (sides == np.arange(2)[:, None])[..., None]
    linear = terms.linear - offsets @ by_side.conj()
    curvature = np.linalg.norm(by_side, 2, axis=(1, 2)).max() ** 2 + 1e-3 * np.abs(linear).max() + 1e-300
    point = ahead = start
    for step in range(P['steps']):
        slope = linear - ((by_side @ ahead[..., None]).mT @ by_side.conj())[:, 0]
        point, previous = surface.project(ahead + slope / curvature), point
        ahead = point + step / (step + 3) * (point - previous)
    return point
