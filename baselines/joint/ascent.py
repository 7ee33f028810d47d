"""L-BFGS on the smooth objective, along a surface's feasible set."""

import math
from typing import NamedTuple

import numpy as np

from star_env.common.arrays import clear, copy
from star_env.common.jit import kernel
from star_env.common.rules import allow_interrupt, call_rule
from star_env.model.linalg import abs2, times
from star_env.solvers.lbfgs import Lbfgs, accept, backtracked, set_direction, step_to
from star_env.surfaces.surface import Rules

from .model import Model, Steps, Variables, split_point
from .objective import smooth_objective

MEMORY, FIRST_STEP = 6, 0.2


class Ascent(NamedTuple):
    """A model with its rules, and scratch."""

    model: Model
    elements: Steps
    following: Steps
    """None of them, if the beams are free."""
    surface: Rules
    """Where the coefficients move."""
    target: Rules
    """A subset that cannot be moved on, and whose distance may be penalised."""
    lbfgs: Lbfgs
    trial: np.ndarray
    """A point."""
    gradient: np.ndarray
    """At the last point evaluated, if it was wanted."""
    image: np.ndarray
    """(2, N): what a rule makes of the current setting."""


class Smoothing(NamedTuple):
    """What is fixed during one run. The first two are as in `smooth_objective`."""

    exponent: float
    knee: float
    penalty: float
    """On the mean squared distance to the target."""


@kernel()
def evaluate(ascent: Ascent, smoothing: Smoothing, bar: float, point: np.ndarray) -> float:
    """Project the point on to the surface, and return F - penalty |v - nearest v of the target|^2 / N.

    If that is above `bar`, it also sets its gradient along the surface.
    """
    model, following, surface, target, image = (
        ascent.model,
        ascent.following,
        ascent.surface,
        ascent.target,
        ascent.image,
    )
    clear(ascent.gradient)
    (setting, beams, timing, claims, attenuations), gradient = (
        split_point(model, point),
        split_point(model, ascent.gradient),
    )
    by_setting, n_elements = gradient.coefficients, model.sizes.n_elements
    if surface.project:
        call_rule(surface.project, setting, setting, surface.constants)
    if surface.realise:
        call_rule(surface.realise, setting, image, surface.constants)
    variables = Variables(image if surface.realise else setting, beams, timing, claims, attenuations)
    if following.forwards:
        call_rule(following.forwards, model, variables, smoothing.exponent)
        variables = Variables(variables.coefficients, model.following.beams, timing, claims, attenuations)
    value = smooth_objective(
        model, ascent.elements, smoothing.exponent, smoothing.knee, bar, variables, gradient
    )
    if following.backwards and value > bar:
        call_rule(following.backwards, model, variables, gradient)
    if surface.realise:
        call_rule(surface.pull_back, setting, by_setting, surface.constants)
    if smoothing.penalty:
        copy(setting, image)
        call_rule(target.project, image, image, target.constants)
        for side in range(2):
            for n in range(n_elements):
                gap = image[side, n] - setting[side, n]
                value -= smoothing.penalty / n_elements * abs2(gap)
                by_setting[side, n] += times(gap, 2.0 * smoothing.penalty / n_elements)
    if surface.along and value > bar:
        call_rule(surface.along, setting, by_setting, surface.constants)
    return value


@kernel()
def maximise(
    ascent: Ascent, smoothing: Smoothing, max_evaluations: float, tolerance: float, point: np.ndarray
) -> float:
    """Improve a point in place, until three steps each gain less than `tolerance`.

    Each step backtracks until it meets Armijo's condition. The last evaluation is of the point reached,
    whose value it returns.
    """
    lbfgs, trial, gradient = ascent.lbfgs, ascent.trial.view(np.float64), ascent.gradient.view(np.float64)
    value, step, slope, pairs, stalls, used, length = -math.inf, 0.0, 0.0, -1, 0, 0, len(trial)
    copy(point.view(np.float64), lbfgs.point)
    clear(lbfgs.direction)
    while True:  # The first pass takes a step of zero, to rate the start. So does the last, after a setback.
        step_to(lbfgs, length, step, trial)
        armijo = value + 1e-4 * step * slope
        reached, used = evaluate(ascent, smoothing, armijo, ascent.trial), used + 1
        allow_interrupt(length * len(ascent.model.limits.periods))
        if step == 0.0 and (pairs >= 0 or not reached > -math.inf):
            break
        if not reached > armijo:
            step = backtracked(step, slope, reached - value, 0.05)
            step = 0.0 if step < 1e-9 or used > max_evaluations else step
            continue
        stalls = stalls + 1 if reached - value < tolerance else 0
        # Where it curves upwards, it starts afresh.
        pairs = pairs + 1 if accept(lbfgs, length, pairs, trial, gradient) > 1e-30 or pairs < 0 else 0
        value = reached
        if stalls > 2 or used > max_evaluations:
            break
        slope = set_direction(lbfgs, length, pairs)
        step = 1.0 if pairs else FIRST_STEP / math.sqrt(slope + 1e-300)
        if not 0.0 < slope < math.inf:
            break
    copy(lbfgs.point, point.view(np.float64))
    return value
