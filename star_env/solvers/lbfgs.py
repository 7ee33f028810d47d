"""The steps of L-BFGS, for an ascent that is compiled with its objective, which SciPy's cannot be.

It is Algorithm 7.4 of Nocedal and Wright, for a maximum. The caller evaluates, and decides when to stop.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from star_env.common.jit import kernel


class Lbfgs(NamedTuple):
    """The method's vectors, which are real. An ascent may use only their first entries."""

    point: np.ndarray
    """The last that was accepted."""
    gradient: np.ndarray
    """At that point."""
    direction: np.ndarray
    diagonal: np.ndarray
    """D: a guess at the inverse Hessian's, up to a factor. It and the next three may be single precision."""
    s: np.ndarray
    """[memory, length]: the last steps."""
    y: np.ndarray
    """The gradient's fall over each."""
    work: np.ndarray
    sy: np.ndarray
    """[memory]: s . y."""
    alphas: np.ndarray
    """[memory]: what the first loop leaves for the second."""


def new_lbfgs(length: int, memory: int, precision: Any = np.float64) -> Lbfgs:
    """For the last `memory` pairs (s, y). Long ones are twice as quick in single precision."""
    diagonal, work = np.ones((2, length), precision)
    s, y = np.zeros((2, memory, length), precision)
    return Lbfgs(
        np.zeros(length), np.zeros(length), np.zeros(length), diagonal, s, y, work, *np.zeros((2, memory))
    )


@kernel(simd=True, inline=True)
def _dot(a: np.ndarray, b: np.ndarray, length: int) -> float:
    total = a[0] - a[0]  # A zero in their own precision.
    for j in range(length):
        total += a[j] * b[j]
    return float(total)


@kernel(inline=True)
def _add(factor: float, vector: np.ndarray, target: np.ndarray, length: int) -> None:
    """target += factor vector, in their own precision."""
    rounded = target.dtype.type(factor)
    for j in range(length):
        target[j] += rounded * vector[j]


@kernel(inline=True)
def accept(lbfgs: Lbfgs, length: int, pairs: int, point: np.ndarray, gradient: np.ndarray) -> float:
    """Move on to a point, and store the step there as the next after so many pairs. Return its s . y."""
    k = pairs % len(lbfgs.sy)
    s, y, last_point, last_gradient = lbfgs.s[k], lbfgs.y[k], lbfgs.point, lbfgs.gradient
    for j in range(length):
        s[j], last_point[j] = point[j] - last_point[j], point[j]
    for j in range(length):
        y[j], last_gradient[j] = last_gradient[j] - gradient[j], gradient[j]
    lbfgs.sy[k] = _dot(s, y, length)
    return lbfgs.sy[k]


@kernel(inline=True)
def set_direction(lbfgs: Lbfgs, length: int, pairs: int) -> float:
    """direction <- H gradient, with H the inverse Hessian from D and the last pairs. Return its slope."""
    s, y, sy, alphas, memory = lbfgs.s, lbfgs.y, lbfgs.sy, lbfgs.alphas, len(lbfgs.sy)
    gradient, direction, diagonal, work = lbfgs.gradient, lbfgs.direction, lbfgs.diagonal, lbfgs.work
    scale, last = 1.0, (pairs - 1) % memory
    if pairs:
        for j in range(length):
            work[j] = diagonal[j] * y[last, j]
        scale = sy[last] / _dot(work, y[last], length)
    for j in range(length):
        work[j] = gradient[j]
    for age in range(min(pairs, memory)):
        k = (pairs - 1 - age) % memory
        alphas[k] = _dot(s[k], work, length) / sy[k]
        _add(-alphas[k], y[k], work, length)
    for j in range(length):
        work[j] *= diagonal[j]
    for age in range(min(pairs, memory) - 1, -1, -1):
        k = (pairs - 1 - age) % memory
        _add(alphas[k] / scale - _dot(y[k], work, length) / sy[k], s[k], work, length)
    for j in range(length):
        direction[j] = scale * work[j]
    return _dot(direction, gradient, length)


@kernel(inline=True)
def step_to(lbfgs: Lbfgs, length: int, step: float, point: np.ndarray) -> None:
    """point <- the accepted point + step direction."""
    for j in range(length):
        point[j] = lbfgs.point[j] + step * lbfgs.direction[j]


@kernel(inline=True)
def backtracked(step: float, slope: float, gain: float, least: float) -> float:
    """After a step that failed Armijo's condition: the top of the parabola through what is known.

    It is from `least` to half of the step.
    """
    shortfall = slope * step - gain
    return step * (
        min(max(0.5 * slope * step / shortfall, least), 0.5) if shortfall < math.inf else 2.5 * least
    )
