"""L-BFGS along a surface's feasible set. It is compiled with its objective, which SciPy's cannot be."""

import math
from typing import NamedTuple

import numpy as np

from star_env.common.jit import kernel
from star_env.common.rules import allow_interrupt, call_rule
from star_env.model.linalg import abs2, copy_scaled, times
from star_env.surfaces.surface import Rules

from .following import differentiate_following, follow
from .objective import Model, Variables, smooth_objective, split_point

MEMORY, FIRST_STEP = 6, 0.2


class Manifold(NamedTuple):
    """Where the coefficients move."""

    surface: Rules
    target: Rules
    """A subset that cannot be moved on, and whose distance may be penalised."""
    image: np.ndarray
    """(2, N): what a rule makes of the current setting."""


class Smoothing(NamedTuple):
    """What is fixed during one run. The first two are as in `smooth_objective`."""

    exponent: float
    knee: float
    penalty: float
    """On the mean squared distance to the target."""


class Lbfgs(NamedTuple):
    """The method's vectors. They are real, and so twice as long as a point."""

    gradient: np.ndarray
    direction: np.ndarray
    trial: np.ndarray
    trial_gradient: np.ndarray
    steps: np.ndarray
    """[MEMORY, length]: s_i, the last changes of the point. These and the next two are single precision."""
    changes: np.ndarray
    """[MEMORY, length]: y_i, the falls of the gradient."""
    work: np.ndarray
    """The two-loop recursion's vector."""
    curvatures: np.ndarray
    """[MEMORY]: s_i . y_i."""
    alphas: np.ndarray
    """[MEMORY]: the first loop's coefficients."""

    @staticmethod
    def empty(length: int) -> "Lbfgs":
        """New arrays, for complex points of this length."""
        vector, history = 2 * length, (MEMORY, 2 * length)
        return Lbfgs(
            *[np.zeros(vector) for _ in range(4)],
            *[np.empty(shape, np.float32) for shape in (history, history, vector)],
            *[np.empty(MEMORY) for _ in range(2)],
        )


@kernel(simd=True, inline=True)
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = a[0] - a[0]  # A zero in their own precision.
    for i in range(len(a)):
        total += a[i] * b[i]
    return float(total)


@kernel(inline=True)
def _add(factor: float, vector: np.ndarray, target: np.ndarray) -> None:
    """target += factor * vector, in single precision."""
    single = np.float32(factor)
    for i in range(len(target)):
        target[i] += single * vector[i]


@kernel()
def evaluate(
    model: Model,
    manifold: Manifold,
    smoothing: Smoothing,
    bar: float,
    point: np.ndarray,
    gradient: np.ndarray,
) -> float:
    """Project the point on to the surface, and return F - penalty |v - nearest v of the target|^2 / N.

    If that is above `bar`, it also sets its gradient along the surface.
    """
    surface, target, image, n_elements = (
        manifold.surface,
        manifold.target,
        manifold.image,
        model.sizes.n_elements,
    )
    for i in range(len(gradient)):
        gradient[i] = 0.0
    n_streams, last_length = len(model.limits.periods), model.amplifiers.length
    setting, beams, timing, claims, attenuations = split_point(model.sizes, n_streams, last_length, point)
    by_variables = split_point(model.sizes, n_streams, last_length, gradient)
    by_setting = by_variables.coefficients
    if surface.project:
        call_rule(surface.project, setting, setting, surface.constants)
    if surface.realise:
        call_rule(surface.realise, setting, image, surface.constants)
    coefficients, following, periods = (
        image if surface.realise else setting,
        model.following,
        model.limits.periods,
    )
    if following.anchor:
        follow(following, model.cascade, model.signals, periods, coefficients, attenuations, beams)
        beams = following.beams
    variables = Variables(coefficients, beams, timing, claims, attenuations)
    value = smooth_objective(model, smoothing.exponent, smoothing.knee, bar, variables, by_variables)
    if following.anchor and value > bar:
        wanted = by_setting, by_variables.beams, by_variables.attenuations
        differentiate_following(following, model.cascade, model.signals, periods, attenuations, wanted)
    if surface.realise:
        call_rule(surface.pull_back, setting, by_setting, surface.constants)
    if smoothing.penalty:
        copy_scaled(setting, 1.0, image)
        call_rule(target.project, image, image, target.constants)
        for side in range(2):
            for n in range(n_elements):
                gap = image[side, n] - setting[side, n]
                value -= smoothing.penalty / n_elements * abs2(gap)
                by_setting[side, n] += times(gap, 2.0 * smoothing.penalty / n_elements)
    if surface.along and value > bar:
        call_rule(surface.along, setting, by_setting, surface.constants)
    return value


@kernel(inline=True)
def _two_loops(lbfgs: Lbfgs, pairs: int) -> None:
    """direction <- H gradient, with H the inverse Hessian that the last pairs (s_i, y_i) give."""
    steps, changes, curvatures, alphas = lbfgs.steps, lbfgs.changes, lbfgs.curvatures, lbfgs.alphas
    gradient, direction, work, last = lbfgs.gradient, lbfgs.direction, lbfgs.work, (pairs - 1) % MEMORY
    for j in range(len(work)):
        work[j] = gradient[j]
    for age in range(min(pairs, MEMORY)):
        i = (pairs - 1 - age) % MEMORY
        alphas[i] = _dot(steps[i], work) / curvatures[i]
        _add(-alphas[i], changes[i], work)
    if pairs:
        scale = curvatures[last] / _dot(changes[last], changes[last])
    else:
        scale = FIRST_STEP / math.sqrt(_dot(gradient, gradient) + 1e-300)
    for age in range(min(pairs, MEMORY) - 1, -1, -1):
        i = (pairs - 1 - age) % MEMORY
        _add(alphas[i] / scale - _dot(changes[i], work) / curvatures[i], steps[i], work)
    for j in range(len(work)):
        direction[j] = scale * work[j]


@kernel()
def maximise(
    model: Model,
    manifold: Manifold,
    smoothing: Smoothing,
    lbfgs: Lbfgs,
    max_evaluations: int,
    tolerance: float,
    point: np.ndarray,
) -> float:
    """Improve a point, seen as reals, in place, until three steps each gain less than `tolerance`.

    Each step backtracks until it meets Armijo's condition. The last evaluation is of the point reached,
    whose value it returns.
    """
    gradient, direction, trial = lbfgs.gradient, lbfgs.direction, lbfgs.trial
    trial_gradient, work = lbfgs.trial_gradient, len(point) * len(model.limits.periods)
    value, length, slope, pairs, stalls, used = -math.inf, 0.0, 0.0, -1, 0, 0
    for j in range(len(point)):
        direction[j] = 0.0
    while True:  # The first pass takes a step of zero, to rate the start. So does the last, after a setback.
        for j in range(len(point)):
            trial[j] = point[j] + length * direction[j]
        armijo = value + 1e-4 * length * slope
        reached = evaluate(
            model, manifold, smoothing, armijo, trial.view(np.complex128), trial_gradient.view(np.complex128)
        )
        used += 1
        allow_interrupt(work)
        if length == 0.0 and (pairs >= 0 or not reached > -math.inf):
            break
        if not reached > armijo:
            # The top of the parabola through what is known, within safe bounds.
            shortfall = slope * length - (reached - value)
            length *= min(max(0.5 * slope * length / shortfall, 0.05), 0.5) if shortfall < math.inf else 0.1
            if length < 1e-9 or used > max_evaluations:
                length = 0.0
            continue
        stalls = stalls + 1 if reached - value < tolerance else 0
        i = max(pairs, 0) % MEMORY
        step, change = lbfgs.steps[i], lbfgs.changes[i]
        for j in range(len(point)):
            step[j], point[j] = trial[j] - point[j], trial[j]
        for j in range(len(point)):
            change[j], gradient[j] = gradient[j] - trial_gradient[j], trial_gradient[j]
        lbfgs.curvatures[i] = _dot(step, change)
        # Where it curves upwards, it starts afresh.
        pairs = pairs + 1 if pairs < 0 or lbfgs.curvatures[i] > 1e-30 else 0
        value, length = reached, 1.0
        if stalls > 2 or used > max_evaluations:
            break
        _two_loops(lbfgs, pairs)
        slope = _dot(direction, gradient)
        if not 0.0 < slope < math.inf:
            break
    return value
