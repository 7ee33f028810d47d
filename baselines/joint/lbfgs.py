"""L-BFGS along a surface's feasible set. It is compiled with its objective, which SciPy's cannot be."""

import math
from typing import NamedTuple

import numpy as np

from star_env.common.jit import kernel
from star_env.common.rules import allow_interrupt, call_rule
from star_env.model.linalg import abs2, copy_scaled, times
from star_env.model.sizes import Sizes
from star_env.surfaces.surface import Rules

from .landscape import Landscape
from .objective import log_rate, split_point

MEMORY, FIRST_STEP = 6, 0.2


class Path(NamedTuple):
    """Where L-BFGS moves, and its scratch."""

    surface: Rules
    target: Rules
    """A subset that cannot be moved on, and that the point may be pulled towards."""
    vectors: np.ndarray
    """[5, twice the point's length]."""
    history: np.ndarray
    """[2 MEMORY + 1, the same], in single precision: the last moves, the gradient's changes, and scratch."""
    notes: np.ndarray
    """[2, MEMORY]."""


@kernel(simd=True, inline=True)
def _inner(a: np.ndarray, b: np.ndarray) -> float:
    total = a[0] - a[0]  # A zero in their own precision.
    for i in range(len(a)):
        total += a[i] * b[i]
    return float(total)


@kernel(inline=True)
def _combine(base: np.ndarray, factor: float, move: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(base)):
        target[i] = base[i] + factor * move[i]


@kernel(inline=True)
def _add(factor: float, move: np.ndarray, target: np.ndarray) -> None:
    single = np.float32(factor)
    for i in range(len(target)):
        target[i] += single * move[i]


@kernel()
def evaluate(
    sizes: Sizes,
    land: Landscape,
    path: Path,
    sharpness: float,
    pull: float,
    point: np.ndarray,
    gradient: np.ndarray,
) -> float:
    """Project the point on to the surface; return its value and set its gradient along the surface.

    `pull` is the penalty on the mean squared distance to the target.
    """
    surface, spare = path.surface, path.vectors[4].view(np.complex128)
    setting = split_point(sizes, point)[0]
    slopes = split_point(sizes, gradient)[0]
    other = split_point(sizes, spare)[0]
    if surface.project:
        call_rule(surface.project, setting, setting, surface.constants)
    if surface.realise:
        for i in range(len(point)):
            spare[i] = point[i]
        call_rule(surface.realise, setting, other, surface.constants)
    value = log_rate(sizes, land, sharpness, spare if surface.realise else point, gradient)
    if surface.realise:
        call_rule(surface.pull_back, setting, slopes, surface.constants)
    if pull:
        copy_scaled(setting, 1.0, other)
        call_rule(path.target.project, other, other, path.target.constants)
        for side in range(2):
            for n in range(sizes.n_elements):
                value -= pull / sizes.n_elements * abs2(other[side, n] - setting[side, n])
                slopes[side, n] += times(other[side, n] - setting[side, n], 2.0 * pull / sizes.n_elements)
    if surface.along:
        call_rule(surface.along, setting, slopes, surface.constants)
    return value


@kernel(inline=True)
def _two_loops(
    history: np.ndarray, notes: np.ndarray, pairs: int, gradient: np.ndarray, direction: np.ndarray
) -> None:
    """direction <- the gradient times the inverse Hessian of the last pairs, whose products are notes[0]."""
    moves, changes, work, last = history[:MEMORY], history[MEMORY:], history[-1], (pairs - 1) % MEMORY
    for j in range(len(work)):
        work[j] = gradient[j]
    for age in range(min(pairs, MEMORY)):
        i = (pairs - 1 - age) % MEMORY
        notes[1, i] = _inner(moves[i], work) / notes[0, i]
        _add(-notes[1, i], changes[i], work)
    if pairs:
        scale = notes[0, last] / _inner(changes[last], changes[last])
    else:
        scale = FIRST_STEP / math.sqrt(_inner(gradient, gradient) + 1e-300)
    for age in range(min(pairs, MEMORY) - 1, -1, -1):
        i = (pairs - 1 - age) % MEMORY
        _add(notes[1, i] / scale - _inner(changes[i], work) / notes[0, i], moves[i], work)
    for j in range(len(work)):
        direction[j] = scale * work[j]


@kernel()
def ascend(
    sizes: Sizes,
    land: Landscape,
    path: Path,
    sharpness: float,
    pull: float,
    budget: int,
    stall: float,
    point: np.ndarray,
) -> float:
    """Improve a flat point of reals in place, until three steps each gain less than `stall`.

    It uses about `budget` evaluations at most, the last of them of the point reached. Return its value.
    """
    work, notes = path.vectors, path.notes
    gradient, direction, trial, trial_gradient = work[0], work[1], work[2], work[3]
    value, step, slope, pairs, stalls, used = -math.inf, 0.0, 0.0, -1, 0, 0
    for j in range(len(point)):
        direction[j] = 0.0
    while True:  # The first pass takes a step of zero, to rate the start. So does the last, after a setback.
        _combine(point, step, direction, trial)
        reached = evaluate(
            sizes, land, path, sharpness, pull, trial.view(np.complex128), trial_gradient.view(np.complex128)
        )
        used += 1
        allow_interrupt(len(point) * sizes.n_su)
        if step == 0.0 and (pairs >= 0 or not reached > -math.inf):
            break
        if not reached > value + 1e-4 * step * slope:
            # The top of the parabola through what is known, within safe bounds.
            shortfall = slope * step - (reached - value)
            step *= min(max(0.5 * slope * step / shortfall, 0.05), 0.5) if shortfall < math.inf else 0.1
            if step < 1e-9 or used > budget:
                step = 0.0
            continue
        stalls = stalls + 1 if reached - value < stall else 0
        i = max(pairs, 0) % MEMORY
        move, change = path.history[i], path.history[MEMORY + i]
        for j in range(len(point)):
            move[j], point[j] = trial[j] - point[j], trial[j]
        for j in range(len(point)):
            change[j], gradient[j] = gradient[j] - trial_gradient[j], trial_gradient[j]
        notes[0, i] = _inner(move, change)
        # Where it curves upwards, it starts afresh.
        pairs = pairs + 1 if pairs < 0 or notes[0, i] > 1e-30 else 0
        value, step = reached, 1.0
        if stalls > 2 or used > budget:
            break
        _two_loops(path.history, notes, pairs, gradient, direction)
        slope = _inner(direction, gradient)
        if not 0.0 < slope < math.inf:
            break
    return value
