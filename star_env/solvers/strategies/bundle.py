"""Maximising a Python function of the metrics, by a proximal bundle method round a compiled optimiser.

The function is stood in for by the least of its tangent planes at the points tried so far, which follows
kinks such as a minimum's. Where it drops in a step along one metric, as at a floor, a steep plane goes there.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from star_env.common.rules import goal_rule
from star_env.objectives.goal import Goal

from ..climbed import Ascent

MAX_ROUNDS, TOLERANCE = 16, 3e-4
MARGIN = 1e-3
"""A climb aims to stay this share of the metric away from a step."""
Function = Callable[[np.ndarray], float]
Steps = dict[tuple[int, bool], float]
"""Where the function drops: by the metric's index, and whether it drops below that place."""


class _Plane(NamedTuple):
    point: np.ndarray
    value: float
    gradient: np.ndarray


@goal_rule
def _planes(metrics: np.ndarray, pieces: np.ndarray, constants: np.ndarray) -> int:
    """The constants are rows like the pieces': the centre, the bends, and then each plane at the centre."""
    width = pieces.shape[1]
    count = len(constants) // width - 2
    for i in range(count):
        plane = constants[(i + 2) * width :]
        pieces[i, 0] = plane[0]
        for j in range(1, width):
            change, bend = metrics[j - 1] - constants[j], constants[width + j]
            pieces[i, 0] += change * (plane[j] - 0.5 * bend * change)
            pieces[i, j], pieces[-1, j] = plane[j] - bend * change, bend
    return count


def refine(
    function: Function,
    used: np.ndarray,
    n_su: int,
    ascend: Ascent,
    point: Any,
    metrics: np.ndarray,
    steps: Steps,
) -> tuple[Any, np.ndarray]:
    """Improve an optimiser's point, whose metrics are given. `used` indexes those that `function` reads.

    The steps that it meets are added to `steps`.
    """
    value, reach = function(metrics), 1.0
    planes = _tangents(function, used, metrics, n_su)
    for _ in range(MAX_ROUNDS if planes and math.isfinite(value) else 0):
        table = _table(planes, steps, metrics, value, reach)
        scale = (np.abs(table[2 : 2 + len(planes), 1:]) @ metrics).max()
        trial, reached = ascend(Goal(_planes, table.ravel(), len(table) - 2, positive=False), point)
        change = reached - metrics
        promised = (table[2:, 0] + table[2:, 1:] @ change).min() - 0.5 * table[1, 1:] @ change**2
        promised, gained = promised - table[2:, 0].min(), function(reached) - value
        if promised <= TOLERANCE * scale and gained <= TOLERANCE * scale:
            return (trial, reached) if gained > 0.0 else (point, metrics)
        found = (
            _steps_between(function, used, metrics, reached, scale) if gained < -abs(promised) * 0.1 else {}
        )
        if found.keys() - steps.keys():
            steps |= found
            continue
        if not found:
            planes = [*planes, *_tangents(function, used, reached, n_su)][-(len(used) + 4) :]
        if gained > 0.0:
            point, metrics, value = trial, reached, value + gained
        reach *= 2.0 if gained > 0.5 * promised else 1.0 if gained > 0.0 else 0.4
    return point, metrics


def _sizes(metrics: np.ndarray, n_su: int) -> np.ndarray:
    """What counts as a large change in each metric."""
    return np.concatenate([np.maximum(metrics[:n_su], 1e-3 * metrics[:n_su].max()), metrics[n_su:]]) + 1e-300


def _tangents(function: Function, used: np.ndarray, metrics: np.ndarray, n_su: int) -> list[_Plane]:
    """The tangent plane, if it is finite. It is taken a little to one side, since optima lie on kinks."""
    sizes = _sizes(metrics, n_su)
    point = metrics + sizes * 1e-5 * (1.0 + np.arange(len(metrics)) / len(metrics))
    value, gradient = function(point), np.zeros(len(metrics))
    for index in used:
        moved = point.copy()
        moved[index] += 1e-7 * sizes[index]
        gradient[index] = (function(moved) - value) / (1e-7 * sizes[index])
    return [_Plane(point, value, gradient)] if np.isfinite(gradient).all() else []


def _table(planes: list[_Plane], steps: Steps, centre: np.ndarray, value: float, reach: float) -> np.ndarray:
    """The constants of `_planes`, with values measured from the function's at the centre."""
    # The function need not be concave, so a plane may pass below the centre. It is then lifted as far above.
    rows = [
        [abs(each.value + each.gradient @ (centre - each.point) - value), *each.gradient] for each in planes
    ]
    nearest = np.array(min(rows))
    sizes = np.maximum(centre, 1e-300)
    bends = np.abs(nearest[1:]) / np.maximum(
        sizes, 1e-3 * (np.abs(nearest[1:]) @ centre) / (np.abs(nearest[1:]) + 1e-300)
    )
    for (index, is_floor), place in steps.items():
        slope = 16.0 * max(np.abs(nearest[1:]) @ centre / max(place, 1e-300) / 4.0, abs(nearest[1 + index]))
        wall, side = nearest.copy(), 1.0 if is_floor else -1.0
        wall[0] += side * slope * (centre[index] - place * (1.0 + side * MARGIN))
        wall[1 + index] += side * slope
        rows.append(list(wall))
    return np.array([[0.0, *centre], [0.0, *(bends / reach)], *rows])


def _steps_between(
    function: Function, used: np.ndarray, start: np.ndarray, end: np.ndarray, scale: float
) -> Steps:
    """Where the function drops in a step, as each metric alone goes from `start` to `end`."""
    steps, top = {}, function(start)
    for index in used:
        point = start.copy()
        near, far, point[index] = start[index], end[index], end[index]
        high, low = top, function(point)
        while high - low > 1e-3 * scale and abs(far - near) > 1e-5 * max(start[index], end[index]):
            point[index] = middle = (near + far) / 2.0
            value = function(point)
            near, far, high, low = (
                (near, middle, high, value)
                if high - value >= value - low or value == -math.inf
                else (middle, far, value, low)
            )
        if high - low > 1e-3 * scale:
            steps[int(index), bool(end[index] < start[index])] = float(near)
    return steps
