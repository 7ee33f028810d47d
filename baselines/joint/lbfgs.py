"""L-BFGS along a surface's feasible set. It is compiled with its objective, which SciPy's cannot be."""

import math
from typing import NamedTuple

import numpy as np

from star_env.kernels.jit import kernel
from star_env.kernels.linalg import abs2, times
from star_env.sizes import Sizes
from star_env.surfaces import Surface, along_surface, nearest, project

from .objective import Landscape, log_rate, split_point

MEMORY = 8


class Stage(NamedTuple):
    """One run of L-BFGS."""

    surface: Surface
    """The set that it moves on."""
    sharpness: float
    """The p of the loads' p-norm."""
    iterations: int
    target: Surface
    pull: float = 0.0
    """The penalty on the mean squared distance to `target`, a subset that cannot be moved on."""


@kernel(simd=True)
def _inner(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel()
def _combine(base: np.ndarray, factor: float, move: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(base)):
        target[i] = base[i] + factor * move[i]


@kernel()
def _add(factor: float, move: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(target)):
        target[i] += factor * move[i]


@kernel(merged=True)
def _evaluate(sizes: Sizes, land: Landscape, stage: Stage, point: np.ndarray, gradient: np.ndarray) -> float:
    """Project the point on to the surface; return its value and set its gradient along the surface."""
    coefficients, slopes = split_point(sizes, point)[0], split_point(sizes, gradient)[0]
    project(stage.surface, coefficients)
    value = log_rate(sizes, land, stage.sharpness, point, gradient)
    pull = stage.pull / sizes.n_elements
    for n in range(sizes.n_elements):
        t, r, slope_t, slope_r = coefficients[0, n], coefficients[1, n], slopes[0, n], slopes[1, n]
        if pull:
            near_t, near_r = nearest(stage.target, t, r, 2 * n < sizes.n_elements)
            value -= pull * (abs2(near_t - t) + abs2(near_r - r))
            slope_t, slope_r = slope_t + times(near_t - t, 2 * pull), slope_r + times(near_r - r, 2 * pull)
        slopes[0, n], slopes[1, n] = along_surface(stage.surface, t, r, slope_t, slope_r)
    return value


@kernel()
def _two_loops(
    moves: np.ndarray, changes: np.ndarray, notes: np.ndarray, pairs: int, direction: np.ndarray
) -> None:
    """Multiply `direction` by the inverse Hessian of the last pairs, whose products are notes[0]."""
    for age in range(min(pairs, MEMORY)):
        i = (pairs - 1 - age) % MEMORY
        notes[1, i] = _inner(moves[i], direction) / notes[0, i]
        _add(-notes[1, i], changes[i], direction)
    last = (pairs - 1) % MEMORY
    if pairs:
        scale = notes[0, last] / _inner(changes[last], changes[last])
    else:
        scale = 0.2 / math.sqrt(_inner(direction, direction) + 1e-300)
    for j in range(len(direction)):
        direction[j] *= scale
    for age in range(min(pairs, MEMORY) - 1, -1, -1):
        i = (pairs - 1 - age) % MEMORY
        _add(notes[1, i] - _inner(changes[i], direction) / notes[0, i], moves[i], direction)


@kernel(entry=True)
def _ascend(
    sizes: Sizes, land: Landscape, stage: Stage, point: np.ndarray, work: np.ndarray, notes: np.ndarray
) -> float:
    gradient, direction, trial, trial_gradient = work[0], work[1], work[2], work[3]
    moves, changes = work[4 : 4 + MEMORY], work[4 + MEMORY :]
    value, step, slope, pairs, stalls = -math.inf, 0.0, 0.0, -1, 0
    for _ in range(stage.iterations + 1):  # The first pass takes a step of zero, to rate the start.
        _combine(point, step, direction, trial)
        reached = _evaluate(sizes, land, stage, trial.view(np.complex128), trial_gradient.view(np.complex128))
        if not reached > value + 1e-4 * step * slope:
            step *= 0.3
            if step < 1e-8:
                break
            continue
        stalls = stalls + 1 if reached - value < 1e-7 else 0
        i = max(pairs, 0) % MEMORY
        _combine(trial, -1.0, point, direction)
        _add(-1.0, trial_gradient, gradient)
        curvature = _inner(direction, gradient)
        if pairs < 0 or curvature > 1e-30:
            _combine(direction, 0.0, direction, moves[i])
            _combine(gradient, 0.0, gradient, changes[i])
            notes[0, i], pairs = curvature, pairs + 1
        for j in range(len(point)):
            point[j] = trial[j]
            gradient[j] = direction[j] = trial_gradient[j]
        value, step = reached, 1.0
        _two_loops(moves, changes, notes, pairs, direction)
        slope = _inner(direction, gradient)
        if stalls > 2 or not slope > 0.0:
            break
    return value


def ascend(sizes: Sizes, land: Landscape, stage: Stage, point: np.ndarray) -> float:
    """Improve a flat complex point in place, within `stage.iterations` evaluations. Return its value."""
    work = np.zeros((4 + 2 * MEMORY, 2 * len(point)))
    return _ascend(sizes, land, stage, point.view(float), work, np.empty((2, MEMORY)))
